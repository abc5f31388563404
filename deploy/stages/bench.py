"""The third stage: runs a model on a board, and reports."""

from pathlib import Path

from ...compile.options import CompileOptions
from ...core.console import note
from ...core.errors import InputError
from ...core.files import digest
from ...firmware_bridge.tools import board_tools, find_tool
from ...profiles.board import Board, load_board
from ...profiles.power import has_currents
from ..folder.choices import Choices
from ..folder.compiled import Compiled
from ..folder.run_folder import ELF_FILE, REPORT_FILES, TEST_FILE, RunFolder
from ..report.assemble import full_report
from ..report.baseline import load_baseline
from ..report.hardware import keep_measured_in
from ..report.schema import Report
from ..report.write import report_files
from .compile import claimed_for, compile_into, folder_of, refuse_reading
from .options import BenchOptions
from .trial import try_on_device
from .verdict import failure_as_verdict, sparing_baseline


def bench_run(
    model: Path,
    board: str | Path | Board | None = None,
    options: BenchOptions | None = None,
    *,
    compile: CompileOptions | None = None,
    out: Path | None = None,
    overwrite: bool = False,
) -> Report:
    """Compiles and builds what the options need, and writes the reports. Returns the content of report.json."""
    model, options, named = Path(model), options or BenchOptions(), load_board(board) if board else None
    with claimed_for(model, out, overwrite) as path:
        return _bench(RunFolder(path, options.inputs), model, named, options, compile or CompileOptions())


def _bench(home: RunFolder, model: Path, named: Board | None, options: BenchOptions, reading: CompileOptions) -> Report:
    source = folder_of(model)
    with failure_as_verdict(home, named):
        if source:
            RunFolder(source.path, options.inputs).check()
        choices = source.choices() if source else Choices(board=load_board())
    choices = choices.replace(board=named or choices.board).updated(reading, options.budget)
    if options.stream and not choices.stream_hop:
        choices = choices.replace(stream_hop=default_hop(model))
    check_bench_options(choices.board, options)
    if source:
        refuse_reading(reading)

    def attempt(folder: RunFolder) -> Report:
        in_place = source and source.path.resolve() == home.path.resolve()
        with failure_as_verdict(folder, choices.board):
            folder.check_ready_for("report", REPORT_FILES)
            compiled = compile_into(folder, folder.path if in_place else model, choices, reading)
            return bench_in(folder, compiled, options)

    report = sparing_baseline(home, options.budget, attempt)
    keep_measured_in(home, report)
    return report


def check_bench_options(board: Board, options: BenchOptions) -> None:
    """A mistake here leaves the folder as it is."""
    options.device.target(board)
    load_baseline(options.budget, board)
    if options.budget.min_days and not has_currents(board):
        raise InputError(
            f"{board.name}'s profile gives no currents, so --min-days cannot be checked. "
            "Name a real board, and add --emulate to do without it."
        )
    if options.day and not options.day.expanduser().exists():
        raise InputError(f"--day {options.day} does not exist. Check the path.")
    if options.stream and options.device.runtime == "tflm":
        raise InputError("TFLite Micro cannot stream. Drop --stream or --runtime tflm.")


def find_tools(board: Board, options: BenchOptions) -> None:
    for program in board_tools(options.device.target(board) or board):
        find_tool(program)


def default_hop(folder: Path) -> int:
    if not (run := folder_of(folder)) or not (model := run.described()):
        raise InputError("--stream needs to know how many new samples each step gets. Give that with --stream-hop.")
    signal = model.signal
    return min(signal.hop, signal.window)


def bench_in(folder: RunFolder, compiled: Compiled, options: BenchOptions) -> Report:
    """The report is written only if the folder still holds the very files that ran."""
    folder.check()
    if folder.model_file and not (options.windows or folder.has(TEST_FILE)):
        raise InputError(f"{folder.path / TEST_FILE} is missing. Copy the whole run folder, or give --windows.")
    began, summary = folder.fingerprint(), folder.summary()
    findings = try_on_device(compiled, options)
    report, elf = full_report(findings), findings.firmware.elf
    with folder.locked():
        same_firmware = not elf or folder.digest_of(ELF_FILE) == digest(elf)
        if folder.fingerprint() != began or digest(summary) != digest(compiled.summary) or not same_firmware:
            raise InputError(f"{folder.path} changed while it was benched. Give each job a folder of its own: --out.")
        folder.replace("report", None, report_files(report))
    note(f"Wrote {folder.path / 'report.html'}, and report.json, report.md and junit.xml beside it")
    return report

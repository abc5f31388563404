"""The third stage: runs a model on a board, and reports."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from ..compile.sources import from_file
from ..core.console import note
from ..core.errors import GaitwayError, InputError, RigError
from ..core.model_file import MODEL_FILE, load_model
from ..firmware_bridge.build import Firmware
from ..firmware_bridge.connect import DeviceOptions, connect
from ..firmware_bridge.device import Device
from ..firmware_bridge.tools import board_tools, find_tool
from ..profiles.board import Board, load_board
from ..profiles.budget import Budget, Check, board_checks
from .building import PROJECT_FOLDER, firmware_of, sizes_only
from .compiling import TFLITE_FILE, Choices, Compiled, compile_with, is_run_folder, remembered
from .measured import keep_measured
from .measuring import measure
from .report.baseline import read_baseline
from .report.build import Report, failure_report
from .report.write import write_report
from .windows import load_test_set

STACK_RESERVE = 512  # bytes that a firmware is taken to need, until a run has shown what it does need


def bench(
    model: Path,
    board: str | Path | Board | None = None,
    *,
    device: DeviceOptions | None = None,
    budget: Budget | None = None,
    stream: bool = False,
    stream_hop: int | None = None,
    windows: Path | None = None,
    limit: int | None = None,
    out: Path | None = None,
    calibration: Path | None = None,
) -> dict[str, Any]:
    """Compiles and builds what the options need, and writes the reports. Returns the content of report.json."""
    model, device, budget = Path(model), device or DeviceOptions(), budget or Budget()
    choices = remembered(model) or Choices(board=load_board())
    changes: dict[str, Any] = {"board": load_board(board)} if board else {}
    changes |= budget.model_dump(include={"max_flash", "max_ram"}, exclude_none=True)
    if stream or stream_hop is not None:
        changes["stream_hop"] = stream_hop if stream_hop is not None else choices.stream_hop or default_hop(model)
    choices = choices.model_copy(update=changes)
    check_options(choices.board, device, budget, stream)
    with reporting_failures(Path(out or model), choices.board):
        compiled = compile_with(model, choices, out and Path(out), calibration)
    return bench_compiled(compiled, device, budget, stream, windows and Path(windows), limit)


def check_options(board: Board, device: DeviceOptions, budget: Budget, stream: bool) -> None:
    device.target(board)
    read_baseline(budget, board)
    if stream and device.runtime == "tflm":
        raise InputError("TFLite Micro cannot stream. Drop --stream or --runtime tflm.")


def check_tools(folder: Path, board: Board, device: DeviceOptions) -> None:
    with reporting_failures(folder, board):
        for program in board_tools(device.target(board) or board):
            find_tool(program)


@contextmanager
def reporting_failures(folder: Path, board: Board) -> Iterator[None]:
    """A failure takes the place of the folder's reports, so that none that passed earlier is left standing."""
    try:
        yield
    except GaitwayError as error:
        if is_run_folder(folder) or (isinstance(error, RigError) and not folder.is_file()):
            with suppress(InputError):
                write_report(folder, failure_report(board, str(error)))
        raise


def default_hop(folder: Path) -> int:
    if not (folder / MODEL_FILE).exists():
        raise InputError("--stream needs to know how many samples a push brings. Give that with --stream-hop.")
    signal = load_model(folder / MODEL_FILE).signal
    return min(signal.hop, signal.window)


def bench_compiled(
    compiled: Compiled,
    options: DeviceOptions,
    budget: Budget,
    stream: bool = False,
    windows: Path | None = None,
    limit: int | None = None,
) -> dict[str, Any]:
    with reporting_failures(compiled.folder, compiled.choices.board):
        result = rate(compiled, options, budget, stream, windows, limit).to_dict()
    write_report(compiled.folder, result)
    keep_measured(compiled.folder, result)
    note(f"Wrote {compiled.folder / 'report.html'}, and report.json, report.md and junit.xml beside it")
    return result


def rate(
    compiled: Compiled,
    options: DeviceOptions,
    budget: Budget,
    stream: bool = False,
    windows: Path | None = None,
    limit: int | None = None,
) -> Report:
    board = compiled.choices.board
    target = options.target(board)
    source = from_file(compiled.folder / TFLITE_FILE)  # the reference is the very file that TFLite Micro would run
    graph, signal = source.graph, source.signal
    test = load_test_set(compiled.folder, graph, signal, windows, limit)
    if target is None:
        return Report(compiled, graph, test, budget, options, None, sizes_only(compiled, board))
    report = Report(compiled, graph, test, budget, options, target, firmware_of(compiled, target, options), stream)
    report.refusals = refusals(board, report.firmware)
    if report.refusals:
        note(f"The firmware does not fit {board.name}, so it was not flashed.")
        return report
    moved = signal.hop * len(signal.channels) if signal else 0
    plan = compiled.summary["stream"]
    push = plan["hop"] * graph.input.size // plan["window"] if stream else 0
    with open_device(compiled, target, report.firmware, options) as device:
        report.found = measure(device, graph, test.inputs, moved, push)
    report.found.facts = device.facts
    return report


def refusals(board: Board, firmware: Firmware) -> list[Check]:
    """The checks of the board's memory, if the firmware fails one before it has run."""
    whole = firmware.whole
    checks = board_checks(board, whole.flash, whole.ram + STACK_RESERVE) if whole else []
    return checks if any(check.failure for check in checks) else []


def open_device(
    compiled: Compiled, target: Board, firmware: Firmware, options: DeviceOptions
) -> AbstractContextManager[Device]:
    model_hash = compiled.summary["tflm_hash" if options.runtime == "tflm" else "hash"]
    return connect(target, firmware, model_hash, options, compiled.folder / PROJECT_FOLDER)

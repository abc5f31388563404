"""The second stage: from a run folder or a model file to the stored graph, and to ONNX, TFLite and C."""

from pathlib import Path
from typing import Any

from ...compile.c.package import check_name
from ...compile.graph_file import GRAPH_FILE, pack_source
from ...compile.imported_file import IMPORTED_FILE
from ...compile.learner.lesson import Lesson
from ...compile.options import CompileOptions, Reading
from ...compile.outputs import write_outputs
from ...compile.readers.model import SUFFIXES
from ...compile.sources import Source, from_file, learner_windows, with_detector, with_learner
from ...core.console import note
from ...core.errors import InputError
from ...core.files import digest
from ...core.migrations import SOURCES_OF_AN_IMPORT, first_firmware_hash
from ...core.model_file import MODEL_FILE
from ...profiles.board import DEFAULT_BOARD, Board, load_board, remember_board
from ...profiles.budget import Budget
from ..folder.choices import Choices
from ..folder.compiled import Compiled
from ..folder.run_folder import LESSON_FILE, RECORD_FILE, RECORD_FORMAT, RUNS, TFLITE_FILE, RunFolder
from ..folder.stamps import code_digest, to_json


def compile_run(
    model: Path,
    board: str | Path | Board = DEFAULT_BOARD,
    options: CompileOptions | None = None,
    *,
    budget: Budget | None = None,
    out: Path | None = None,
) -> Compiled:
    """A run folder is compiled in place, and a model file into runs/, unless `out` is given."""
    options = options or CompileOptions()
    choices = Choices(board=load_board(board)).updated(options, budget or Budget())
    return compile_with(Path(model), choices, out, options)


def folder_of(model: Path) -> RunFolder | None:
    """None for a model file from elsewhere."""
    if model.name in (MODEL_FILE, IMPORTED_FILE):
        return RunFolder(model.parent)
    return RunFolder(model) if model.is_dir() else None


def out_for(model: Path, out: Path | None) -> Path:
    return Path(out) if out else folder.path if (folder := folder_of(model)) else RUNS / model.stem


def compile_with(model: Path, choices: Choices, out: Path | None = None, reading: Reading | None = None) -> Compiled:
    return compile_into(RunFolder(out_for(model, out)), model, choices, reading)


def compile_into(out: RunFolder, model: Path, choices: Choices, reading: Reading | None = None) -> Compiled:
    calibration = reading.calibration if reading else None
    check_name(choices.name)
    if not model.exists():
        raise InputError(f"{model} does not exist. Give a run folder, or a {', '.join(SUFFIXES)} file.")
    out = RunFolder(out.path, [*out.inputs, model, calibration])
    out.withdraw_if_stale()
    if folder := folder_of(model):
        refuse_reading(reading)
        folder.check(needs_choices=False)
        return _compile_folder(folder, choices, out, folder.lesson(), calibration)
    _spare_trained(out)
    source = from_file(model, reading, choices.learner_spares is not None)
    source = with_detector(source, None, choices.stream_hop)
    return _write(out, choices, _teachable(source, choices, None, calibration), model.name)


def refuse_reading(reading: Reading | None) -> None:
    if reading and reading.model_dump(include={"activations", "state"}, exclude_defaults=True):
        raise InputError(
            "--activations and --state say how a model file from elsewhere is read. Give one, or drop them."
        )


def compile_lesson(out: RunFolder, folder: RunFolder, choices: Choices, lesson: Lesson | None) -> Compiled:
    """The model of a folder that has been checked, with this lesson in place of its own."""
    out.withdraw_if_stale()
    return _compile_folder(folder, choices, out, lesson)


def _spare_trained(out: RunFolder) -> None:
    if out.is_trained or out.record("train").names:
        kind = "a model with its data" if out.has(IMPORTED_FILE) else "a trained model"
        raise InputError(f"{out.path} holds {kind}, which this would overwrite. Choose another --out.")


def _teachable(source: Source, choices: Choices, lesson: Lesson | None, calibration: Path | None = None) -> Source:
    wanted = calibration and choices.learner_spares is not None
    return with_learner(
        source, choices.learner_spares, learner_windows(source, calibration) if wanted else None, lesson
    )


def _compile_folder(
    folder: RunFolder, choices: Choices, out: RunFolder, lesson: Lesson | None, calibration: Path | None = None
) -> Compiled:
    if not (saved := folder.model_file) or (out.is_trained and not folder.is_trained):
        _spare_trained(out)
    in_place = out.path.resolve() == folder.path.resolve()
    if not in_place:
        out.take_over(folder, ["train"] if saved else [])
    calibration = None if saved else calibration
    key = _key(choices, folder.digest_of(saved or GRAPH_FILE), lesson)
    if out.is_fresh("compile", key) and out.is_ours(LESSON_FILE) == bool(lesson) and not calibration:
        note("The compiled model is up to date.")
        return Compiled(out.path, choices, out.summary())
    if saved:
        source = folder.quantized(choices) if in_place else folder.source(choices)
        return _write(out, choices, _teachable(source, choices, lesson), folder.origin(), lesson=lesson)
    kept = {name: folder.read(name) for name in SOURCES_OF_AN_IMPORT if folder.is_ours(name)}
    source = _teachable(folder.source(choices), choices, lesson, calibration)
    return _write(out, choices, source, folder.summary().get("source"), kept, lesson)


def _key(choices: Choices, model_digest: str | None, lesson: Lesson | None) -> str:
    return digest(model_digest, choices.model_dump(mode="json"), lesson and lesson.to_bytes(), code_digest("compile"))


def _write(
    out: RunFolder,
    choices: Choices,
    source: Source,
    origin: str | None,
    kept: dict[str, bytes] | None = None,
    lesson: Lesson | None = None,
) -> Compiled:
    outputs = write_outputs(source, choices.isa, choices.name, choices.stream_hop)
    files = outputs.files | (kept or {}) | {GRAPH_FILE: pack_source(source)}
    summary: dict[str, Any] = outputs.summary | {"source": origin, "files": sorted(files)}
    same_model = out.digest_of(TFLITE_FILE) == digest(files[TFLITE_FILE])
    if same_model and out.is_ours(RECORD_FILE):
        summary["released_hash"] = first_firmware_hash(out.summary())
    values = choices.model_dump(mode="json") | {"board": remember_board(choices.board)}
    files[RECORD_FILE] = to_json({"format": RECORD_FORMAT, "choices": values, "summary": summary})
    saved, graph = out.model_digest(), digest(files[GRAPH_FILE])
    # A comparison holds for any board, but not for another model.
    compared = [] if saved or same_model else out.record("compare").names
    with out.locked():
        if lesson or out.record("teach").names:
            out.check_ready_for("compile", files)
            out.replace("teach", None, {LESSON_FILE: lesson.to_bytes()} if lesson else {})
        out.replace("compile", _key(choices, saved or graph, lesson), files, {"model": saved}, compared)
    note(f"Compiled for {choices.board.core.name}, with {summary['kernels']} kernels: {out.path / 'c'}")
    if source.imported and (fidelity := source.imported.fidelity):
        if treatment := fidelity.treatment():
            note(treatment)
        note(f"Warning: {warning}" if (warning := fidelity.warning()) else fidelity.summary())
    if (stream := summary["stream"]) and stream["recomputed_from"]:
        note(f"Streaming recomputes from {stream['recomputed_from']} on: {stream['reason']}.")
    return Compiled(out.path, choices, summary)

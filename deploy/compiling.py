"""The second stage: from a run folder or a model file to ONNX, TFLite and C."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..compile.c.isa.catalog import ISAS
from ..compile.c.package import check_name
from ..compile.lego import Form, Limits
from ..compile.outputs import write_outputs
from ..compile.sources import SUFFIXES, Source, from_file, from_saved
from ..core.console import note
from ..core.errors import InputError
from ..core.files import digest, read_bytes
from ..core.model_file import MAX_MODEL_BYTES, MODEL_FILE, load_model
from ..core.settings import Settings, validate
from ..core.signal import Signal
from ..profiles.board import DEFAULT_BOARD, Board, load_board, recall_board, remember_board
from ..profiles.budget import Budget
from .stamps import Stamp, code_digest, read_json, to_json

RECORD_FILE = "compile.json"
TFLITE_FILE = "model.tflite"
RECORD_FORMAT = 1
AGENT_FLASH, AGENT_RAM = 2048, 256  # bytes of a board that the agent takes, apart from its copy of the window
RUNS = Path("runs")


class Choices(Settings):
    """What a folder was compiled with. A bench keeps to these unless it is told otherwise."""

    board: Board
    name: str = "model"
    stream_hop: int | None = None
    lego: Form = "auto"
    max_flash: int | None = None
    max_ram: int | None = None


@dataclass(frozen=True)
class Compiled:
    folder: Path
    choices: Choices
    summary: dict[str, Any]

    def sources(self, subfolder: str = "c") -> dict[str, bytes]:
        names = (name for name in self.summary["files"] if name.startswith(f"{subfolder}/"))
        return {Path(name).name: read_bytes(self.folder / name, 16 * MAX_MODEL_BYTES) for name in names}


def compile_model(
    model: Path,
    board: str | Path | Board = DEFAULT_BOARD,
    *,
    out: Path | None = None,
    name: str = "model",
    stream_hop: int | None = None,
    lego: Form = "auto",
    calibration: Path | None = None,
    budget: Budget | None = None,
) -> Compiled:
    """A run folder is compiled in place, and a model file into runs/, unless `out` is given."""
    budget = budget or Budget()
    values = {"board": load_board(board), "name": name, "stream_hop": stream_hop, "lego": lego}
    choices = validate(Choices, values | {"max_flash": budget.max_flash, "max_ram": budget.max_ram}, "Options")
    return compile_with(Path(model), choices, out and Path(out), calibration)


def is_run_folder(folder: Path) -> bool:
    return (folder / MODEL_FILE).exists() or (folder / RECORD_FILE).exists()


def remembered(folder: Path) -> Choices | None:
    record = read_json(folder / RECORD_FILE)
    if isinstance(record.get("format"), int) and record["format"] > RECORD_FORMAT:
        raise InputError(f"{folder} was compiled by a newer release. Upgrade Gaitway.")
    values, origin = record.get("choices"), str(folder / RECORD_FILE)
    if not isinstance(values, dict) or not isinstance(values.get("board"), dict):
        return None
    return validate(Choices, values | {"board": recall_board(values["board"], origin)}, origin)


def compile_with(model: Path, choices: Choices, out: Path | None = None, calibration: Path | None = None) -> Compiled:
    check_name(choices.name)
    if not model.exists():
        raise InputError(f"{model} does not exist. Give a run folder, or a {', '.join(SUFFIXES)} file.")
    model = model.parent if model.name == MODEL_FILE else model
    if model.is_dir():
        return _compile_folder(model, choices, out or model)
    out = out or RUNS / model.stem
    if (out / MODEL_FILE).exists() or (model.stem.startswith("model") and model.parent.resolve() == out.resolve()):
        raise InputError(f"{out} holds a model that this would overwrite. Choose another folder with --out.")
    source = from_file(model, calibration)
    outputs = write_outputs(source, ISAS[choices.board.core.kernels], choices.name, choices.stream_hop)
    return _write(out, choices, outputs.files, outputs.summary | {"source": model.name}, outputs.files[TFLITE_FILE])


def _compile_folder(folder: Path, choices: Choices, out: Path) -> Compiled:
    """An imported model has no saved model: its model.tflite is the source, and stays as it is."""
    trained = (folder / MODEL_FILE).exists()
    earlier = read_json(folder / RECORD_FILE).get("summary") or {}
    if not trained and not ((folder / TFLITE_FILE).exists() and earlier):
        raise InputError(f"{folder} is no run folder: it has no {MODEL_FILE}. Make one with `gaitway train`.")
    data = read_bytes(folder / (MODEL_FILE if trained else TFLITE_FILE), MAX_MODEL_BYTES)
    if out.resolve() != folder.resolve():
        _copy_inputs(folder, out, (MODEL_FILE, "test.npz") if trained else ())
    if Stamp(out, "compile").is_fresh(_key(choices, data)):
        note("The compiled model is up to date.")
        return Compiled(out, choices, read_json(out / RECORD_FILE)["summary"])
    source = source_of(folder, choices)
    outputs = write_outputs(source, ISAS[choices.board.core.kernels], choices.name, choices.stream_hop)
    if trained:
        return _write(out, choices, outputs.files, outputs.summary | {"source": MODEL_FILE}, data)
    kept = {
        name: read_bytes(folder / name, MAX_MODEL_BYTES)
        for name in (TFLITE_FILE, "model.onnx")
        if (folder / name).exists()
    }
    return _write(out, choices, outputs.files | kept, outputs.summary | {"source": earlier.get("source")}, data)


def source_of(folder: Path, choices: Choices) -> Source:
    if not (folder / MODEL_FILE).exists():
        return from_file(folder / TFLITE_FILE)
    model = load_model(folder / MODEL_FILE)
    isa = ISAS[choices.board.core.kernels]
    return from_saved(model, isa, choices.lego, memory_limits(choices, model.signal), choices.stream_hop)


def memory_limits(choices: Choices, signal: Signal) -> Limits:
    """What the budget and the board leave for the model."""
    board, window_bytes = choices.board, signal.window * len(signal.channels)
    flash = _least(choices.max_flash, board.flash_bytes and board.flash_bytes - AGENT_FLASH)
    ram = _least(choices.max_ram, board.ram_bytes and board.ram_bytes - AGENT_RAM - window_bytes)
    return Limits(flash, ram)


def _least(*limits: int | None) -> int | None:
    return min((limit for limit in limits if limit is not None), default=None)


def _copy_inputs(folder: Path, out: Path, names: tuple[str, ...]) -> None:
    """So that `out` is a whole run folder too."""
    if not names and (out / MODEL_FILE).exists():
        raise InputError(f"{out} holds a trained model. Choose another folder with --out.")
    if names:
        files = {name: read_bytes(folder / name, 8 * MAX_MODEL_BYTES) for name in names if (folder / name).exists()}
        Stamp(out, "train").write("copied", files, Stamp(folder, "train").facts)


def _key(choices: Choices, source: bytes | str) -> str:
    return digest(source, choices.model_dump(mode="json"), code_digest("compile"))


def _write(
    out: Path, choices: Choices, files: dict[str, bytes | str], summary: dict[str, Any], source: bytes | str
) -> Compiled:
    summary |= {"files": sorted(files)}
    values = choices.model_dump(mode="json") | {"board": remember_board(choices.board)}
    record = {"format": RECORD_FORMAT, "choices": values, "summary": summary}
    Stamp(out, "compile").write(_key(choices, source), files | {RECORD_FILE: to_json(record)})
    note(f"Compiled for {choices.board.core.name}, with {summary['kernels']} kernels: {out / 'c'}")
    if (stream := summary["stream"]) and stream["recomputed_from"]:
        note(f"Streaming recomputes from {stream['recomputed_from']} on: {stream['reason']}.")
    return Compiled(out, choices, summary)

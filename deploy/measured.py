"""Reports from real hardware. A run folder keeps each board's last one, and `compare` prefers it to an estimate."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, NonNegativeFloat, NonNegativeInt, ValidationError

from ..core.console import warn
from ..core.errors import InputError, first_line
from ..core.files import MIB, decode, read_bytes, write_files
from ..core.model_file import MODEL_FILE
from .compiling import TFLITE_FILE
from .stamps import read_json, to_json

FOLDER = "measured"
Report = dict[str, Any]


class _Time(BaseModel, allow_inf_nan=False):
    ms: NonNegativeFloat
    ms_range: tuple[NonNegativeFloat, NonNegativeFloat]
    source: Literal["measured"]
    cycles: NonNegativeInt | None = None
    basis: str | None = None
    ms_spread: dict[str, NonNegativeFloat] | None = None


class _Sizes(BaseModel):
    flash_bytes: NonNegativeInt | None
    ram_bytes: NonNegativeInt | None
    stack_bytes: NonNegativeInt | None
    firmware_flash_bytes: NonNegativeInt | None
    firmware_ram_bytes: NonNegativeInt | None


class Measured(BaseModel):
    """The part of a report that `compare` uses."""

    file: str
    subject: tuple[Any, ...]
    hop: int | None  # if it streamed
    latency: _Time  # of a push, if it streamed
    window_latency: _Time
    memory: _Sizes


def subject(report: Report) -> tuple[Any, ...]:
    """Equal for two reports of one model, in one form, on one board."""
    board, hashes = report["board"], report["reproduce"]["sha256"]
    forms = [layer["form"] for layer in report["model"]["lego"]]
    return hashes.get(MODEL_FILE) or hashes[TFLITE_FILE], board["name"], board["core"], board["clock_hz"], *forms


def is_measured(report: Report) -> bool:
    """On a real device, with our own runtime, and without a wrong answer."""
    real = report["board"]["kind"] in ("hardware", "phone") and report["latency"]["source"] == "measured"
    return real and report["model"]["runtime"] == "gaitway" and not report["accuracy"]["mismatched_windows"]


def _hop(report: Report) -> int | None:
    return report["stream"]["hop"] if report["stream"] and report["stream"]["benched"] else None


def keep_measured(folder: Path, report: Report) -> None:
    if is_measured(report):
        name = re.sub(r"[^\w-]", "_", report["board"]["name"])[:100]
        write_files(folder, {f"{FOLDER}/{name}{'.stream' if _hop(report) else ''}.json": to_json(report)})


def read_measured(path: Path) -> Measured:
    try:
        report = json.loads(decode(read_bytes(path, 64 * MIB)))
        if not is_measured(report):
            raise InputError(f"{path} is of no flawless run on real hardware. Give the report.json of one.")
        hop, latency = _hop(report), report["latency"]
        whole = report["stream"]["window_latency"] if hop else latency
        values = {"subject": subject(report), "hop": hop, "latency": latency, "window_latency": whole}
        return Measured(file=str(path), memory=report["memory"], **values)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else first_line(error)
        raise InputError(f"{path} is no report.json ({cause}). Give one that `gaitway bench` wrote.") from error


def find_measured(folders: Sequence[Path]) -> list[Measured]:
    """Those that the folders keep. Of two for one board, the later in the list is the newer."""
    found = []
    for folder in folders:
        last, paths = folder / "report.json", sorted((folder / FOLDER).glob("*.json"))
        with suppress(KeyError, TypeError):  # it may never have been benched
            paths += [last] if is_measured(read_json(last)) else []
        for path in paths:
            try:
                found.append(read_measured(path))
            except InputError as error:
                warn([f"{error} It is left out."])
    return found

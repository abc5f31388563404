"""--baseline: an earlier report, as limits."""

import json
import math
from pathlib import Path
from typing import Any

from ...core.errors import InputError, first_line
from ...core.files import MIB, decode, read_bytes
from ...profiles.board import Board
from ...profiles.budget import Budget, Check

COUNTED_TOLERANCE, MEASURED_TOLERANCE = 0.02, 0.10
_FIGURES = {
    "accuracy": ("accuracy", "device", "accuracy"),
    "instructions": ("latency", "instructions"),
    "ms": ("latency", "ms"),
    "flash": ("memory", "flash_bytes"),
    "ram": ("memory", "ram_bytes"),
}


def _figures(report: Any) -> dict[str, float | None]:
    found = {}
    for name, keys in _FIGURES.items():
        value = report
        for key in keys:
            value = value[key]
        if value is not None and not math.isfinite(value):
            raise ValueError(f"{'.'.join(keys)} is {value}")
        found[name] = value
    return found


def _read(path: Path) -> tuple[dict[str, float | None], str]:
    try:
        report = json.loads(decode(read_bytes(path, 64 * MIB)))
        return _figures(report), report["board"]["name"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is no report.json ({first_line(error)}). Give --baseline an earlier one.") from error


def baseline_board(budget: Budget) -> str | None:
    return _read(budget.baseline)[1] if budget.baseline else None


def read_baseline(budget: Budget, board: Board) -> dict[str, float | None] | None:
    if not (path := budget.baseline):
        return None
    figures, name = _read(path)
    if name != board.name:
        raise InputError(f"{path} is a report of {name}, and this run is on {board.name}. Give one of the same board.")
    if figures["ram"] is None:
        raise InputError(f"{path} is of a run that measured nothing. Give --baseline one that ran to its end.")
    return figures


def baseline_checks(budget: Budget, board: Board, report: dict[str, Any]) -> list[Check]:
    """Every figure that the baseline has must be known again, and no worse than the tolerance allows."""
    if not (before := read_baseline(budget, board)):
        return []
    now, origin, checks = _figures(report), "the baseline's limit", []
    if (accuracy := before["accuracy"]) is not None:
        limit = accuracy - budget.accuracy_tolerance
        checks.append(Check("Accuracy against the baseline", now["accuracy"], limit, "accuracy", origin))
    counted = before["instructions"] is not None
    if (time := before["instructions" if counted else "ms"]) is not None:
        usual = COUNTED_TOLERANCE if counted else MEASURED_TOLERANCE
        limit = time * (1 + (usual if budget.latency_tolerance is None else budget.latency_tolerance))
        value = now["instructions" if counted else "ms"]
        checks.append(Check("Latency against the baseline", value, limit, "instructions" if counted else "ms", origin))
    for key, name in (("flash", "Flash"), ("ram", "RAM")):
        if (size := before[key]) is not None:
            limit = math.floor(size * (1 + budget.memory_tolerance))
            checks.append(Check(f"{name} against the baseline", now[key], limit, "bytes", origin))
    return checks

"""A report's figures against the board, the budget and the baseline."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ...profiles.board import Board
from ...profiles.budget import Budget, Check, board_checks, budget_checks
from .baseline import baseline_checks

MISMATCHES = "Mismatched windows"
Row = dict[str, Any]


def limit_rows(board: Board, budget: Budget, figures: dict[str, Any], refusals: Sequence[Check] = ()) -> list[Row]:
    """`refusals` are the checks that kept a firmware from being flashed. If there are any, they stand alone."""
    memory, spread, checks = figures["memory"], figures["latency"]["ms_range"], list(refusals)
    if not checks:
        flash, ram = memory["flash_bytes"], memory["ram_bytes"]
        # Without a firmware of our own build, the model by itself is held against the board.
        checks = board_checks(board, memory["firmware_flash_bytes"] or flash, memory["firmware_ram_bytes"] or ram)
        checks += budget_checks(budget, flash, ram, spread and spread[1], figures["accuracy"]["device"]["accuracy"])
        checks += baseline_checks(budget, board, figures)
    return [asdict(check) | {"failure": check.failure} for check in checks]


def mismatch_row(count: int, total: int, against: str) -> Row:
    failure = f"The device's outputs differ from {against} on {count:,} of {total:,} windows." if count else None
    return {"name": MISMATCHES, "value": count, "limit": 0, "unit": "windows", "origin": against, "failure": failure}


def verdict(checks: list[Row]) -> dict[str, Any]:
    failures = [check["failure"] for check in checks if check["failure"]]
    return {"passed": not failures, "failures": failures, "checks": checks}

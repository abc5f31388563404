"""--baseline: an earlier report, as limits."""

import math
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import InputError
from ...core.migrations import comparable_scores, had_same_windows
from ...profiles.board import Board
from ...profiles.budget import Budget, Check
from .events import no_events
from .schema import Accuracy, Events, Figures, Latency, Report, Scores, Tally, read_report

COUNTED_TOLERANCE, MEASURED_TOLERANCE = 0.02, 0.10
_ORIGIN = "the baseline's limit"


@dataclass(frozen=True)
class Subject:
    """What a run is scored on."""

    classes: list[str]
    digest: str  # of the test windows and their labels
    origin: str
    test_file_sha256: str | None
    counts: tuple[list[int], list[int]]  # of the windows by class, or of all if they have no labels: scored, and sent
    streams_digest: str | None = None  # of an event model's whole recordings and their events


def baseline_board(budget: Budget) -> str | None:
    return read_report(budget.baseline)["board"]["name"] if budget.baseline else None


def load_baseline(budget: Budget, board: Board) -> Report | None:
    if not (path := budget.baseline):
        return None
    report = read_report(Path(path))
    if not report["passed"] or report["memory"]["ram_bytes"] is None:
        why = "did not pass" if not report["passed"] else "measured nothing"
        raise InputError(f"{path} is of a run that {why}. Give --baseline the report of one that passed.")
    name, core = report["board"]["name"], report["board"]["core"]
    if (name, core) != (board.name, board.core.name):
        raise InputError(
            f"{path} is a report of {name} ({core}), and this run is on {board.name} ({board.core.name}). "
            "Give one of the same board."
        )
    return report


def check_comparable(budget: Budget, board: Board, subject: Subject) -> None:
    if not (baseline := load_baseline(budget, board)):
        return
    if (classes := baseline["model"]["classes"]) != subject.classes:
        raise InputError(
            f"{budget.baseline} is of other classes: {', '.join(classes)[:200]}. Give a baseline with the same ones, "
            "in the same order."
        )
    if not _same_windows(baseline, subject):
        raise InputError(
            f"{budget.baseline} was scored on other test windows, so it cannot be compared. Bench the earlier model "
            "on these with --windows, and give that report."
        )
    if (events := baseline.get("events")) and events["total"] is not None:
        if events.get("digest") != subject.streams_digest:
            raise InputError(f"{budget.baseline} was scored on other recordings or events. Give one of the same.")
        if (tolerance := events.get("tolerance_s")) != budget.tolerance_s:
            raise InputError(f"{budget.baseline} was scored with --tolerance-s {tolerance}. Give the same.")


def _same_windows(baseline: Report, subject: Subject) -> bool:
    accuracy = baseline["accuracy"]
    if "digest" in accuracy:
        return accuracy["digest"] == subject.digest
    return had_same_windows(baseline, subject.origin, subject.test_file_sha256, subject.counts)


def baseline_checks(budget: Budget, board: Board, report: Figures) -> list[Check]:
    """Every figure that the baseline has must be known again, and no worse than the tolerance allows."""
    if not (baseline := load_baseline(budget, board)):
        return []
    checks = _score_checks(budget, baseline["accuracy"], report["accuracy"])
    checks += _event_checks(budget, baseline.get("events"), report.get("events") or no_events())
    alike = _push(baseline) == _push(report)
    then, now = (each["latency"] if alike else _window_latency(each) for each in (baseline, report))
    counted = then["instructions"] is not None
    if (time := then["instructions"] if counted else then["ms"]) is not None:
        usual = COUNTED_TOLERANCE if counted else MEASURED_TOLERANCE
        limit = time * (1 + (usual if budget.latency_tolerance is None else budget.latency_tolerance))
        value = now["instructions"] if counted else now["ms"]
        checks.append(Check("Latency against the baseline", value, limit, "instructions" if counted else "ms", _ORIGIN))
    for name, size, now_size in (
        ("Flash", baseline["memory"]["flash_bytes"], report["memory"]["flash_bytes"]),
        ("RAM", baseline["memory"]["ram_bytes"], report["memory"]["ram_bytes"]),
    ):
        if size is not None:
            limit = math.floor(size * (1 + budget.memory_tolerance))
            checks.append(Check(f"{name} against the baseline", now_size, limit, "bytes", _ORIGIN))
    return checks


def _score_checks(budget: Budget, then: Accuracy, accuracy: Accuracy) -> list[Check]:
    now: Scores = comparable_scores(then, accuracy)
    recalls = {row["class"]: row["recall"] for row in now.get("by_class", [])}
    slack = budget.accuracy_tolerance
    recall_slack = slack if budget.recall_tolerance is None else budget.recall_tolerance
    figures = [
        ("Accuracy", now["device"]["accuracy"], then["device"]["accuracy"], slack),
        ("Macro F1", now["device"]["macro_f1"], then["device"]["macro_f1"], slack),
        *(
            (f"Recall of {row['class']}", recalls.get(row["class"]), row["recall"], recall_slack)
            for row in then.get("by_class", [])
            if row["windows"]
        ),
    ]
    return [
        Check(f"{name} against the baseline", value, max(before - allowed, 0), "accuracy", _ORIGIN)
        for name, value, before, allowed in figures
        if before is not None
    ]


def _event_checks(budget: Budget, then: Events | None, now: Events) -> list[Check]:
    if not then or then["false"] is None or not then["hours"]:
        return []
    slack, by_class = budget.event_tolerance, now.get("by_class", {})
    tallies: list[tuple[str, Tally, Tally | None]] = [("Event recall", then, now)]
    tallies += [(f"Event recall of {name}", old, by_class.get(name)) for name, old in then.get("by_class", {}).items()]
    checks = [
        Check(
            f"{name} against the baseline",
            new["recall"] if new else None,
            max(found - slack, 0) / total,
            "accuracy",
            _ORIGIN,
        )
        for name, old, new in tallies
        if (total := old["total"]) and (found := old["found"]) is not None
    ]
    limit = (then["false"] + slack) / then["hours"]
    checks.append(
        Check("The rate of false triggers against the baseline", now["false_per_hour"], limit, "an hour", _ORIGIN)
    )
    if (delay := then["delay_s"]) is not None:
        limit = delay * (1 + budget.delay_tolerance)
        checks.append(Check("Mean delay against the baseline", now["delay_s"], limit, "s", _ORIGIN))
    return checks


def _push(report: Figures) -> int | None:
    """The samples in each push, if its latency is a push's."""
    return stream["hop"] if (stream := report.get("stream")) and stream["benched"] else None


def _window_latency(report: Figures) -> Latency:
    return stream.get("window_latency", report["latency"]) if (stream := report.get("stream")) else report["latency"]

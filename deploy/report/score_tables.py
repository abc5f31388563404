"""The scores by class and by person, and the comparison with an earlier model, as tables."""

from collections.abc import Callable
from typing import TypeVar

from ...profiles.budget import places_apart
from . import coverage
from .comparison import ACCURACY, EVENT_RECALL, FALSE_TRIGGERS
from .event_rows import rate
from .schema import Change, ClassScore, Comparison, Report
from .words import MISSING, Table, listed, number, percent, places_of, span

Score = TypeVar("Score")
METHOD = (
    "Recall is the share of a class's windows that the model finds. Precision is the share of its predictions of that "
    "class that are correct. The intervals allow for errors being correlated within one person or recording. "
    "Gaitway's docs/methods/accuracy.md explains them."
)


def by_class(report: Report, most: int | None = None) -> Table:
    """With `most`, it is the terminal's short form, which has the worst classes if there are too many."""

    def cells(row: ClassScore) -> list[str]:
        if not row["windows"]:
            return [row["class"], "untested", MISSING, "0", MISSING, MISSING]
        places = places_of(interval := row.get("interval"))
        more = percent(row["precision"], places), percent(row["f1"], places)
        return [row["class"], percent(row["recall"], places), span(interval), number(row["windows"]), *more]

    every = report["accuracy"].get("by_class", [])
    rows = _worst(every, most, lambda row: row["recall"])
    first = "Class" if len(rows) == len(every) else f"Worst classes of {len(every)}"
    heading, width = [first, "Recall", "95% interval", "Windows", "Precision", "F1"], 3 if most else None
    return heading[:width], [cells(row)[:width] for row in rows]


def by_person(report: Report, most: int | None = None) -> Table:
    every = coverage.tested_people(report)
    rows = _worst(every, most, lambda row: row["accuracy"])
    first = "Person" if len(rows) == len(every) else f"Worst people of {len(every)}"
    heading, width = [first, "Accuracy", "95% interval", "Windows"], 3 if most else None
    cells = [
        [
            r["person"],
            percent(r["accuracy"], places_of(r.get("interval"))),
            span(r.get("interval")),
            number(r["windows"]),
        ]
        for r in rows
    ]
    return heading[:width], [row[:width] for row in cells]


def _worst(rows: list[Score], most: int | None, score: Callable[[Score], float]) -> list[Score]:
    return rows if most is None or len(rows) <= most else sorted(rows, key=score)[:most]


def comparison(report: Report, full: bool = True) -> Table:
    """The short form has a class only if it changed by more than chance."""
    changes = compared["changes"] if (compared := report.get("comparison")) else []
    shown = [c for c in changes if full or c["verdict"] != "within chance" or "ecall of " not in c["name"]]
    heading = ["On the same test", "Earlier model", "This model", "Margin of chance", "Verdict"]
    return heading, [[change["name"], *_figures(change), change["verdict"]] for change in shown]


def _figures(change: Change) -> tuple[str, str, str]:
    """The figure before and after, and the margin of chance. A real change never reads as two equal figures."""
    before, after, chance = change["before"], change["after"], change["chance"]
    if change["name"] == FALSE_TRIGGERS:
        return f"{rate(before)} an hour", MISSING if after is None else f"{rate(after)} an hour", f"±{rate(chance)}"
    is_real = after is not None and change["verdict"] != "within chance"
    places = places_apart(before, after or 0) if is_real else 0
    margin = f"{100 * chance:.{1 if 0 < chance < 0.01 else places}f}"
    return percent(before, places), percent(after, places), f"±{margin} point{'s' * (margin != '1')}"


def comparison_note(compared: Comparison) -> str:
    method = (
        "The test is paired: it compares the two models' predictions for each window."
        if compared["paired"]
        else "Its report lacks the prediction for each window, so the test is not paired and the margins are rough."
    )
    return f"The earlier model is that of {compared['against']}. {method} A change within the margin may be chance."


def comparison_rows(report: Report) -> list[list[str]]:
    """The answer to "is the new model better?", in one row."""
    if not (compared := report.get("comparison")):
        return []
    lead = EVENT_RECALL if coverage.scored_events(report) else ACCURACY
    if not (main := next((change for change in compared["changes"] if change["name"] == lead), None)):
        return []
    before, after, _ = _figures(main)
    text = f"{lead} went from {before} ({compared['against']}) to {after}, which is {main['verdict']}"
    for verdict in ("worse", "better"):
        if names := [c["name"] for c in compared["changes"] if c["verdict"] == verdict and c is not main]:
            text += f". This model is {verdict} in {listed([name[0].lower() + name[1:] for name in names])}"
    return [["Earlier model", text]]

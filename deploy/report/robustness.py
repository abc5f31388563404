"""What a model's score is worth to the next wearer: beside a classical baseline, for the worst person, and with the
sensor disturbed."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ...train.disturbances import MAX_WINDOWS, OFF, TILT_DEGREES, disturbed_scores
from ...train.orientation import Choice
from ..device.scorer import Scorer
from ..device.windows import TestSet
from .schema import Accuracy, Classical, Report, Robustness, WorstPerson
from .words import MISSING, Table, percent

MACS, MIN_WINDOWS = 600_000_000, 30  # a large model is scored on fewer windows, so that each case takes about a second
FRAGILE = 0.1  # a loss of this much to turning is worth a word
_NAMES = {
    "as_recorded": "As recorded",
    "tilted": f"Tilted by {TILT_DEGREES} degrees",
    "turned": "Turned half round",
    "upside_down": "Upside down",
    "gain": f"Gain {OFF:.0%} off",
    "rate": f"Rate {OFF:.0%} off",
}
METHOD = (
    "The test windows, changed before they are quantised, in the integer reference. Tilted and upside down are about "
    "the x or the y axis, and turned is about z. Where there are two ways, the worse counts."
)


def robustness_entry(
    scorer: Scorer, test: TestSet, accuracy: Accuracy, training: dict[str, Any] | None, trees: Any, has_events: bool
) -> Robustness | None:
    """`trees` is what training stored of the baseline, if that was scored on these very windows."""
    if test.labels is None or accuracy["device"]["accuracy"] is None:
        return None

    def predict(windows: np.ndarray, indices: np.ndarray) -> np.ndarray:
        return scorer.answers(replace(test.take(indices), floats=windows))

    graph, signal = scorer.shipped.graph, scorer.shipped.signal
    assert signal
    disturbed: Any = None
    if test.floats is not None:
        most = int(np.clip(MACS // max(sum(node.macs for node in graph.nodes), 1), MIN_WINDOWS, MAX_WINDOWS))
        windows = test.floats.reshape(len(test.floats), signal.window, -1)
        disturbed = disturbed_scores(predict, signal.channels, windows, test.labels, most=most)
    people = accuracy.get("by_person", []) if not ((training or {}).get("split") or {}).get("leak") else []
    entry: Robustness = {
        "figure": "macro_f1" if has_events else "accuracy",  # the background would drown the events
        "orientation": (training or {}).get("orientation"),
        "baseline": _classical(trees),
        "worst_person": min(people, key=lambda person: person["accuracy"], default=None),
        "disturbed": disturbed,
        "warnings": [],
    }
    return entry | {"warnings": _warnings(entry, accuracy)}


def _classical(stored: Any) -> Classical | None:
    try:
        return TypeAdapter(Classical).validate_python(stored)
    except ValidationError:
        return None


def _figure_name(entry: Robustness) -> str:
    return "macro F1" if entry["figure"] == "macro_f1" else "accuracy"


def _warnings(entry: Robustness, accuracy: Accuracy) -> list[str]:
    figure, trees = entry["figure"], entry["baseline"]
    if not trees or trees[figure] <= (own := accuracy["device"][figure] or 0):
        return []
    advice = "--orientation any, " * (not _is_any(entry)) + "more epochs, `gaitway fit`, or more people"
    return [
        f"The classical baseline wins: its {_figure_name(entry)} is {percent(trees[figure])}, and the model's "
        f"{percent(own)}. Try {advice}."
    ]


def headline(report: Report) -> list[list[str]]:
    if not (entry := report.get("robustness")):
        return []
    trees, worst, choice = entry["baseline"], entry["worst_person"], entry["orientation"]
    unknown = "Not known for these windows. Training scores it on the run's own test people"
    baseline = trees and f"{percent(trees['accuracy'])} (macro F1 {percent(trees['macro_f1'])}), by {trees['method']}"
    other = f"; the baseline's is {_person(trees['worst_person'])}" if trees else ""
    rows = [
        ("Classical baseline", baseline or (report.get("training") and unknown)),
        *(("Warning", text) for text in entry["warnings"]),
        ("Worst person", worst and _person(worst) + other),
        (
            "Orientation",
            choice and str(Choice(choice["chosen"], choice["by"], choice["reason"] or "")),
        ),
        ("Disturbed sensor", _disturbed(entry)),
    ]
    return [[name, text] for name, text in rows if isinstance(text, str)]


def _person(score: WorstPerson) -> str:
    return f"{percent(score['accuracy'])} (person {score['person']})"


def _disturbed(entry: Robustness) -> str | None:
    if not entry["disturbed"]:
        return None
    scores = {name: each[entry["figure"]] for name, each in entry["disturbed"]["scores"].items()}
    figure, parts = _figure_name(entry), (f"{_NAMES[name].lower()} {score:.1%}" for name, score in scores.items())
    fragile = min(scores.get(name, 1) for name in ("turned", "upside_down")) < scores["as_recorded"] - FRAGILE
    advice = ". If it can be worn another way round, train with --orientation any" * (fragile and not _is_any(entry))
    return f"{figure[0].upper()}{figure[1:]} {', '.join(parts)}{advice}"


def _is_any(entry: Robustness) -> bool:
    return (entry["orientation"] or {}).get("chosen") == "any"


def table(report: Report) -> Table:
    entry = report.get("robustness")
    if not (entry and (disturbed := entry["disturbed"])):
        return [], []
    figure, trees = entry["figure"], entry["baseline"]
    others = trees["disturbed"]["scores"] if trees else {}
    heading = ["Sensor", f"Model {_figure_name(entry)}", "Classical baseline"]
    cells = [
        [_NAMES[name], percent(each[figure]), percent(others[name][figure]) if name in others else MISSING]
        for name, each in disturbed["scores"].items()
    ]
    return heading[: 2 + bool(trees)], [row[: 2 + bool(trees)] for row in cells]

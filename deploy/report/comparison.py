"""Is this model better than an earlier one? Both are scored on the same test, and chance is allowed for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.intervals import blocks_of, chance_margin
from ..device.windows import TestSet
from .schema import Change, Comparison, Events, Scores, Tally

ACCURACY, MACRO_F1, EVENT_RECALL = "Accuracy", "Macro F1", "Event recall"
FALSE_TRIGGERS = "The rate of false triggers"


@dataclass(frozen=True)
class Side:
    scores: Scores
    events: Events | None


def comparison(against: str, before: Side, after: Side, test: TestSet, carried: int | None = None) -> Comparison:
    """`carried` counts the last of the test's windows that are an earlier run's, after --from."""
    changes = [*_of_windows(before.scores, after.scores, test, carried), *_of_events(before.events, after.events)]
    return {"against": against, "paired": "right" in before.scores, "changes": changes}


def _change(name: str, count: float, before: float, after: float | None, chance: float, sign: int = 1) -> Change:
    """`count` is of the windows, the events or the hours. `sign` is -1 where less is better."""
    change: Change = {
        "name": name,
        "each": 1 / max(count, 1e-9),
        "before": before,
        "after": after,
        "chance": chance,
        "verdict": "not known",
    }
    if after is not None:
        gain = sign * (after - before)
        change["verdict"] = "within chance" if abs(gain) <= chance else "better" if gain > 0 else "worse"
    return change


def _unpaired_margin(difference: float, tests: int) -> float:
    """From the least number of answers that can have changed, each by itself."""
    count = round(abs(difference))
    return chance_margin(np.ones(count), np.arange(count), tests)


def _of_windows(before: Scores, after: Scores, test: TestSet, carried: int | None) -> Iterator[Change]:
    if before["device"]["accuracy"] is None:
        return
    rows = [row for row in before.get("by_class", []) if row["windows"]]
    recalls, total = (
        {row["class"]: row["recall"] for row in after.get("by_class", [])},
        sum(row["windows"] for row in rows),
    )
    labels, gains = test.labels, None
    if labels is not None and len(before.get("right", "")) == len(after.get("right", "")) == len(labels):
        was_right, is_right = (np.array(list(each["right"]), int) for each in (before, after))
        gains, blocks = is_right - was_right, blocks_of(labels, test.subjects)

    def margin(weights: np.ndarray | None, count: int, difference: float, tests: int = 1) -> float:
        """`weights` are the windows' shares in the figure."""
        if gains is None or weights is None:
            return _unpaired_margin(difference * count, tests) / max(count, 1)
        return chance_margin(gains * weights / weights.sum(), blocks, tests)

    even = None if labels is None else 1 / np.bincount(labels)[labels]
    for name, then, now, weights in (
        (
            ACCURACY,
            before["device"]["accuracy"],
            after["device"]["accuracy"],
            None if even is None else np.ones(len(even)),
        ),
        (MACRO_F1, before["device"]["macro_f1"] or 0, after["device"]["macro_f1"], even),
    ):
        yield _change(name, total, then, now, margin(weights, total, (now or 0) - then))
    if gains is not None and carried:
        is_old = np.arange(len(gains)) >= len(gains) - carried
        for name, own in (("old", is_old), ("new", ~is_old)):
            if count := int(own.sum()):
                then, now = float(was_right[own].mean()), float(is_right[own].mean())
                yield _change(f"{ACCURACY} on the {name} recordings", count, then, now, margin(own, count, now - then))
    for label, row in enumerate(before.get("by_class", [])):
        if row["windows"]:
            now = recalls.get(row["class"])
            chance = margin(
                None if labels is None else labels == label, row["windows"], (now or 0) - row["recall"], len(rows)
            )
            yield _change(f"Recall of {row['class']}", row["windows"], row["recall"], now, chance)


def _of_events(before: Events | None, after: Events | None) -> Iterator[Change]:
    """Each event is one observation. The false triggers are two Poisson counts."""
    if not before or before["false"] is None or not before["hours"]:
        return
    was, now = _found(before), _found(after)
    by_class = after.get("by_class", {}) if after else {}
    tallies: list[tuple[str, str | None, Tally, Tally | None]] = [(EVENT_RECALL, None, before, after)]
    tallies += [
        (f"{EVENT_RECALL} of {name}", name, old, by_class.get(name)) for name, old in before.get("by_class", {}).items()
    ]
    for title, name, old, new in tallies:
        if (total := old["total"]) and old["recall"] is not None:
            differing = sum(a != b for a, b in zip(was, now, strict=False) if name in (None, a[0]))
            chance = _unpaired_margin(differing, len(tallies) - 1 if name else 1) / total
            yield _change(title, total, old["recall"], new["recall"] if new else None, chance)
    false = after["false"] if after else None
    chance = _unpaired_margin(before["false"] + (false or 0), 1) / before["hours"]
    rate = after["false_per_hour"] if after else None
    yield _change(FALSE_TRIGGERS, before["hours"], before["false"] / before["hours"], rate, chance, -1)


def _found(events: Events | None) -> list[tuple[str, bool]]:
    timeline = events.get("timeline", []) if events else []
    return [(event["class"], event["delay_s"] is not None) for recording in timeline for event in recording["events"]]

"""The detector's decisions on whole recordings, as a report's `events` and `detector.recordings`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...compile.detector.twin import UNKNOWN
from ...compile.sources import Source
from ...core.intervals import interval
from ..events.curve import recall_curve
from ..events.scoring import Detected, EventScores, Rule, Tally, score_events
from . import schema


def no_events() -> schema.Events:
    unknown: Any = dict.fromkeys(schema.Tally.__annotations__)
    return unknown


def events_entry(model: Source, runs: Sequence[Detected], tolerance_s: float) -> schema.Events:
    assert model.signal and model.detector
    if not model.detector.events:
        return no_events()
    rule = Rule.of(model.signal, model.detector, tolerance_s)
    scores = score_events(runs, rule)
    found, labels = np.array([e.delay_s is not None for e in scores.events]), np.array([e.label for e in scores.events])
    people = np.array([runs[event.stream].stream.subject for event in scores.events])
    curve: list[schema.CurvePoint] = [
        {"threshold": p.threshold, "recall": p.scores.overall.recall, "false_per_hour": p.scores.overall.false_per_hour}
        for p in recall_curve(runs, model.detector, rule)
    ]
    return {
        **_tally(scores.overall),
        "recall_interval": interval(found, labels, people) if scores.events else None,
        "tolerance_s": tolerance_s,
        "by_class": {name: _tally(tally) for name, tally in scores.by_class.items()},
        "by_person": {name: _tally(tally) for name, tally in scores.by_person.items()},
        "curve": curve,
        "timeline": [_timeline(index, run, scores, rule) for index, run in enumerate(runs)],
    }


def recordings_entry(model: Source, runs: Sequence[Detected]) -> schema.Recordings:
    """A decision's true state is known if its whole window lies in one labelled range."""
    assert model.signal and model.detector
    signal = model.signal
    steady_classes = [] if model.detector.events else list(enumerate(signal.classes))
    states = np.concatenate([run.decisions.state for run in runs])
    people = np.concatenate([np.full(len(run.decisions), run.stream.subject) for run in runs])
    truth = np.concatenate([true_states(run, signal.window) for run in runs])

    def shares(own: np.ndarray) -> schema.StateShares:
        known = own & (truth != UNKNOWN)
        return {
            "decisions": int(own.sum()),
            "unknown": float((states[own] == UNKNOWN).mean()) if own.any() else None,
            "right": float((states == truth)[known].mean()) if known.any() and steady_classes else None,
        }

    known = (truth != UNKNOWN) & bool(steady_classes)
    samples = sum(len(run.stream.samples) for run in runs)
    return {
        **shares(np.ones(len(states), bool)),
        "right_interval": interval((states == truth)[known], truth[known], people[known]) if known.any() else None,
        "hours": samples / signal.rate_hz / 3600 if signal.rate_hz else None,
        "by_class": {name: shares(truth == label) for label, name in steady_classes},
        "by_person": {name: shares(people == name) for name in dict.fromkeys(run.stream.subject for run in runs)},
    }


def true_states(run: Detected, window: int) -> np.ndarray:
    truth, ends = np.full(len(run.decisions), UNKNOWN), run.decisions.sample + 1
    for span in run.stream.ranges:
        truth[np.searchsorted(ends, span.start + window) : np.searchsorted(ends, span.stop, "right")] = span.label
    return truth


def unknown_spans(run: Detected) -> list[tuple[int, int]]:
    """In samples: from the first decision of each run of unknown ones, to the next that is known."""
    edges = np.flatnonzero(np.diff(run.decisions.state == UNKNOWN, prepend=False, append=False))
    places = np.append(run.decisions.sample, len(run.stream.samples))[edges].tolist()
    return list(zip(places[::2], places[1::2], strict=True))


def _tally(tally: Tally) -> schema.Tally:
    values: Any = tally.as_json()
    return values


def _timeline(index: int, run: Detected, scores: EventScores, rule: Rule) -> schema.Timeline:
    def at(seconds: float) -> float:
        """From the start of its file."""
        return round(run.stream.start + seconds, 2)

    return {
        "name": run.stream.name,
        "person": run.stream.subject,
        "start_s": at(0),
        "end_s": at(len(run.stream.samples) / rule.rate_hz),
        "events": [
            {"class": rule.classes[e.label], "start_s": at(e.start_s), "end_s": at(e.end_s), "delay_s": e.delay_s}
            for e in scores.events
            if e.stream == index
        ],
        "triggers": [
            {"class": rule.classes[t.label], "time_s": at(t.time_s), "confidence": t.confidence, "false": t.false}
            for t in scores.triggers
            if t.stream == index
        ],
        "unknown": [[at(start / rule.rate_hz), at(stop / rule.rate_hz)] for start, stop in unknown_spans(run)],
    }

"""The scoring rule.

An event is found by the first trigger of its class from its start until `tolerance_s` after its end. Every other
trigger is false: also a second one for the same event, and one of the wrong class.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...compile.c.signal import quantize_samples
from ...compile.detector.settings import DetectorSettings
from ...compile.detector.twin import NO_EVENT, UNKNOWN, Decisions, detect
from ...compile.graph import Graph
from ...core.errors import InputError
from ...core.signal import Signal
from ...ingest.dataset import Stream
from ...profiles.budget import TOLERANCE_S

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Detected:
    """A stream whose ranges are its events, labelled as the model's classes, and what a fresh detector made of it."""

    stream: Stream
    decisions: Decisions


@dataclass(frozen=True)
class EventOutcome:
    stream: int  # its index among those that were scored
    label: int
    start_s: float  # from the stream's first sample, as every time here
    end_s: float
    delay_s: float | None  # from its start to its trigger; None if it was missed


@dataclass(frozen=True)
class TriggerOutcome:
    stream: int
    label: int
    time_s: float
    confidence: int
    false: bool


@dataclass(frozen=True)
class Tally:
    total: int
    found: int
    false: int
    hours: float
    delay_s: float | None  # the mean, of those that were found
    max_delay_s: float | None
    unknown: float | None  # the share of decisions; for a class, of those during its events

    @property
    def recall(self) -> float | None:
        return self.found / self.total if self.total else None

    @property
    def false_per_hour(self) -> float | None:
        return self.false / self.hours if self.hours else None

    @property
    def false_per_hour_interval(self) -> tuple[float, float] | None:
        low, high = poisson_interval(self.false)
        return (low / self.hours, high / self.hours) if self.hours else None

    def as_json(self) -> dict[str, Any]:
        interval = self.false_per_hour_interval
        rates = {"recall": self.recall, "false_per_hour": self.false_per_hour}
        return vars(self) | rates | {"false_per_hour_interval": interval and list(interval)}


@dataclass(frozen=True)
class EventScores:
    overall: Tally
    by_class: dict[str, Tally]
    by_person: dict[str, Tally]
    events: tuple[EventOutcome, ...] = field(repr=False)
    triggers: tuple[TriggerOutcome, ...] = field(repr=False)


@dataclass(frozen=True)
class Rule:
    classes: tuple[str, ...]  # the model's
    events: tuple[int, ...]  # which of them are events
    rate_hz: float
    tolerance_s: float = TOLERANCE_S

    def __post_init__(self) -> None:
        if not (math.isfinite(self.tolerance_s) and self.tolerance_s >= 0):
            raise InputError(f"--tolerance-s is {self.tolerance_s}. Give a number of seconds, 0 or more.")

    @staticmethod
    def of(signal: Signal, settings: DetectorSettings, tolerance_s: float = TOLERANCE_S) -> "Rule":
        if not signal.rate_hz:
            raise InputError(
                "Events are scored in seconds and hours, but the data states no rate. Give it with --rate."
            )
        return Rule(signal.classes, settings.events, signal.rate_hz, tolerance_s)


def run_streams(graph: Graph, signal: Signal, settings: DetectorSettings, streams: Sequence[Stream]) -> list[Detected]:
    """With the twin."""
    return [Detected(s, detect(graph, settings, quantize_samples(signal, graph.input.q, s.samples))) for s in streams]


def score_events(runs: Sequence[Detected], rule: Rule) -> EventScores:
    """Of each run's decisions it reads `sample`, `state`, `event` and `confidence`, so a device's may stand there."""
    events: list[EventOutcome] = []
    triggers: list[TriggerOutcome] = []
    for index, run in enumerate(runs):
        own_events, own_triggers = _match(index, run, rule)
        events += own_events
        triggers += own_triggers

    def tally(streams: Sequence[int], label: int | None = None) -> Tally:
        chosen = set(streams)
        own = [e for e in events if e.stream in chosen and label in (None, e.label)]
        delays = [e.delay_s for e in own if e.delay_s is not None]
        unknown = np.concatenate([np.zeros(0), *(_unknown(runs[index], label) for index in streams)])
        return Tally(
            total=len(own),
            found=len(delays),
            false=sum(t.false for t in triggers if t.stream in chosen and label in (None, t.label)),
            hours=sum(len(runs[index].stream.samples) for index in streams) / rule.rate_hz / 3600,
            delay_s=float(np.mean(delays)) if delays else None,
            max_delay_s=max(delays, default=None),
            unknown=float(unknown.mean()) if len(unknown) else None,
        )

    every, people = range(len(runs)), dict.fromkeys(run.stream.subject for run in runs)
    return EventScores(
        overall=tally(every),
        by_class={rule.classes[label]: tally(every, label) for label in rule.events},
        by_person={person: tally([i for i in every if runs[i].stream.subject == person]) for person in people},
        events=tuple(events),
        triggers=tuple(triggers),
    )


def poisson_interval(count: int) -> tuple[float, float]:
    """Garwood's exact interval for the mean of a count."""
    from scipy.special import gammaincinv

    tail = (1 - CONFIDENCE) / 2
    return float(gammaincinv(count, tail)) if count else 0.0, float(gammaincinv(count + 1, 1 - tail))


def _match(index: int, run: Detected, rule: Rule) -> tuple[list[EventOutcome], list[TriggerOutcome]]:
    """A trigger finds one event at most: the earliest that is still open."""
    rate, decisions = rule.rate_hz, run.decisions
    ranges = [r for r in run.stream.ranges if r.label in rule.events]
    events = [EventOutcome(index, r.label, r.start / rate, r.stop / rate, None) for r in ranges]
    triggers, first, tolerance = [], 0, rule.tolerance_s * rate + 1e-6
    for row in np.flatnonzero(decisions.event != NO_EVENT).tolist():
        sample, label, false = int(decisions.sample[row]), int(decisions.event[row]), True
        while first < len(ranges) and ranges[first].stop + tolerance < sample:
            first += 1
        for number in range(first, len(ranges)):
            if ranges[number].start > sample:
                break
            if ranges[number].label == label and events[number].delay_s is None:
                events[number], false = replace(events[number], delay_s=(sample - ranges[number].start) / rate), False
                break
        triggers.append(TriggerOutcome(index, label, sample / rate, int(decisions.confidence[row]), false))
    return events, triggers


def _unknown(run: Detected, label: int | None) -> np.ndarray:
    flags, samples = run.decisions.state == UNKNOWN, run.decisions.sample
    if label is None:
        return flags
    during = (np.searchsorted(samples, [r.start, r.stop]) for r in run.stream.ranges if r.label == label)
    return np.concatenate([flags[:0], *(flags[start:stop] for start, stop in during)])

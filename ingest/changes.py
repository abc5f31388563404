"""Changes of label within a recording: what training sees of them, and what a tracker learns from them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..core.plurals import counted
from ..core.tracking import Tracking
from .dataset import Dataset, Range, Stream
from .streams import recordings_of

NEAR = 1 / 8  # of a window. Two ranges with no more than this between them follow each other
SHORT_PHASE = 2  # windows. If a class usually lasts less, decisions must come more often
PHASE_DECISIONS = 8  # in the time of one window
SHORTEST_SHARE = 0.05  # of a class's ranges may be shorter than its shortest


def changes_in(stream: Stream, window: int) -> Iterator[tuple[Range, Range]]:
    pairs = pairwise(stream.ranges)
    return ((a, b) for a, b in pairs if a.label != b.label and b.start - a.stop <= NEAR * window)


def _lengths(streams: Sequence[Stream], window: int) -> dict[int, list[int]]:
    """By class, of the ranges that lie between two changes."""
    lengths = defaultdict(list)
    for stream in streams:
        for (_, span), (again, _) in pairwise(changes_in(stream, window)):
            if span == again:
                lengths[span.label].append(span.stop - span.start)
    return lengths


def with_hop_for_phases(dataset: Dataset) -> Dataset:
    """A boundary cannot be timed more finely than the decisions come."""
    usual = {label: np.median(own) for label, own in _lengths(dataset.streams, dataset.window).items() if len(own) > 2}
    hop = max(dataset.window // PHASE_DECISIONS, 1)
    if dataset.events or hop >= dataset.hop or min(usual.values(), default=np.inf) >= SHORT_PHASE * dataset.window:
        return dataset
    name = dataset.classes[min(usual, key=lambda label: usual[label])]
    note = (
        f"'{name}' lasts only a short time, so a decision comes every {counted(hop, 'sample')} to time it. --hop "
        "changes that."
    )
    return replace(dataset, hop=hop, notes=(*dataset.notes, note))


def across_changes(dataset: Dataset) -> Dataset:
    """For training: recordings reach half a window past each change, so that a window has the label of its middle."""
    changing = {(s.subject, s.session) for s in dataset.streams if any(changes_in(s, dataset.window))}
    recordings = [r for r in dataset.recordings if (r.subject, r.session) not in changing]
    for stream in (s for s in dataset.streams if (s.subject, s.session) in changing):
        changes, half = list(changes_in(stream, dataset.window)), dataset.window // 2
        ending, starting = {a for a, _ in changes}, {b for _, b in changes}
        margins = {span: (half * (span in starting), half * (span in ending)) for span in stream.ranges}
        recordings += recordings_of(stream, dataset.rate_hz, margins=margins)
    return replace(dataset, recordings=tuple(recordings))


def learn_changes(dataset: Dataset, people: Collection[str], earlier: Tracking) -> Tracking:
    """From these people's recordings, on top of what an `earlier` model has seen."""
    streams, names = dataset.with_streams_of(people).streams, dataset.classes
    changes = defaultdict(Counter[str], {name: Counter(own) for name, own in earlier.changes.items()})
    for before, after in (change for stream in streams for change in changes_in(stream, dataset.window)):
        changes[names[before.label]][names[after.label]] += 1
    shortest = dict(earlier.shortest)
    for label, lengths in _lengths(streams, dataset.window).items():
        own = int(np.quantile(lengths, SHORTEST_SHARE))
        shortest[names[label]] = min(own, shortest.get(names[label], own))
    return Tracking(
        changes={name: dict(own) for name, own in changes.items()}, shortest=shortest, counting=earlier.counting
    )

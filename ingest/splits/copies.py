"""Finds samples that a data set holds more than once, and keeps one of each."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..dataset import Dataset, Stream
from ..names import value_key
from ..streams import part_of, recordings_of
from .fingerprints import RUN, STEPS, run_hashes

TOLERANCE = 0.01  # deviations by which the values of a copy may differ, as rounding makes them
NAMED = 3  # copies that a warning names


def without_copies(dataset: Dataset, test_people: Collection[str] = ()) -> Dataset:
    """Cuts out of each stream what another one holds too, and warns of it.

    The samples stay with the person who has the fewest copies, then with a test person, then where they have labels.
    """
    streams = list(dataset.streams)
    if len(streams) < 2 or not any((sources >= 0).any() for sources in _sources(streams)):
        return dataset
    copied, total = Counter[str](), Counter[str]()
    for stream, later, earlier in zip(streams, _sources(streams), _sources(streams[::-1])[::-1], strict=True):
        copied[stream.subject] += int(((later >= 0) | (earlier >= 0)).sum())
        total[stream.subject] += len(stream.samples)
    tested = set(map(value_key, test_people))

    def claim(stream: Stream) -> tuple[float, bool, bool, int]:
        share = round(copied[stream.subject] / max(total[stream.subject], 1), 2)
        return share, value_key(stream.subject) not in tested, not stream.ranges, total[stream.subject]

    ranked = sorted(streams, key=claim)
    sources = {id(stream): own for stream, own in zip(ranked, _sources(ranked), strict=True)}
    kept = tuple(part for stream in streams for part in _own_parts(stream, sources[id(stream)] < 0, dataset.rate_hz))
    copies = [(stream, ranked[own.max()]) for stream in streams if (own := sources[id(stream)]).max(initial=-1) >= 0]
    gone = sorted({stream.subject for stream in streams} - {stream.subject for stream in kept})
    warning = (
        f"Copied samples count once in training and testing. Recordings that repeat others ({len(copies):,}): "
        + ", ".join(f"{copy.name} repeats {source.name}" for copy, source in copies[:NAMED])
        + ", and more" * (len(copies) > NAMED)
        + f". Nothing else is left of {', '.join(gone)}" * bool(gone)
        + ". Delete the copies."
    )
    recordings = tuple(recording for stream in kept for recording in recordings_of(stream, dataset.rate_hz))
    return replace(dataset, streams=kept, recordings=recordings, warnings=(warning, *dataset.warnings))


def _own_parts(stream: Stream, own: np.ndarray, rate: float | None) -> Iterator[Stream]:
    if own.all():
        yield stream
        return
    for start, stop in np.flatnonzero(np.diff(own, prepend=False, append=False)).reshape(-1, 2).tolist():
        if stop - start >= RUN:
            yield replace(part_of(stream, start, stop, rate), is_take=False)


def _sources(streams: Sequence[Stream]) -> list[np.ndarray]:
    """For each sample of each stream: the index of the earlier stream that it repeats, or -1."""
    samples, lengths = np.concatenate([stream.samples for stream in streams]), [len(s.samples) for s in streams]
    owner, deviation = np.repeat(np.arange(len(streams)), lengths), np.maximum(samples.std(0, dtype=np.float64), 1e-12)
    whole = np.append(owner[: 1 - RUN] == owner[RUN - 1 :], np.zeros(RUN - 1, bool))[: len(owner)]
    shifts = np.zeros(len(samples), np.int64)  # from a run to its first occurrence
    for step in reversed(STEPS):
        hashes = run_hashes(samples, deviation, step)
        places = np.flatnonzero(whole & (hashes > 0))
        _, firsts, groups = np.unique(hashes[places], return_index=True, return_inverse=True)
        sources = places[firsts[groups]]
        repeats = owner[sources] < owner[places]
        shifts[places[repeats]] = (sources - places)[repeats]
    found = np.full(len(samples), -1)
    if shifts.any():
        forwards = _extended(samples, owner, shifts, deviation)
        found = np.maximum(forwards, _extended(samples[::-1], owner[::-1], -shifts[::-1], deviation)[::-1])
    return np.split(found, np.cumsum(lengths)[:-1])


def _extended(samples: np.ndarray, owner: np.ndarray, shifts: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """A match goes on from its hash for as long as the samples agree, which carries it through still stretches."""
    places = np.arange(len(samples))
    last_match = np.maximum.accumulate(np.where(shifts != 0, places, -1))
    sources = (places + shifts[last_match]).clip(0, len(samples) - 1)
    agree = (owner == owner[last_match]) & (owner[sources] < owner)
    agree &= (np.abs(samples - samples[sources]) <= TOLERANCE * deviation).all(1)
    last_difference = np.maximum.accumulate(np.where(agree, -1, places))
    return np.where(last_match > last_difference, owner[sources], -1)

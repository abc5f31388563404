"""Signals that a logger's fault has ruined.

If signed counts were printed as unsigned, so that -1 reads 65,535, Gaitway restores the signs with a warning.
`--exact-values` keeps the values. Gaitway warns if an axis leaps across its whole range, as counts do that wrap around.
It also warns if a sensor reads exactly 0 for 50 rows (a gyroscope for 1,000), or if one channel equals another in every
row. A file that is only a Git LFS pointer is unusable: run `git lfs pull`.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from ....core.plurals import counted
from ....core.signal import Channel
from ...names import sensor_kind, sensor_triples

WORD_BITS = (8, 10, 12, 14, 16, 32)
LEAST_ZEROS, RESTING_ZEROS = 50, 1000  # rows in a run. A gyroscope at rest may read 0 for a while
_NEVER_ZERO = ("acceleration", "magnetism")
ROWS_JUDGED = 20_000


def unsigned_span(axes: Sequence[np.ndarray]) -> int:
    """65,536 for signed counts of 16 bits that were printed as unsigned, and so on; or else 0.

    Such values lie at both ends of the span and hardly between, and leap from one end to the other.
    """
    values = np.nan_to_num(np.stack(axes))
    span = next((1 << bits for bits in WORD_BITS if 0.75 * (1 << bits) < values.max() < 1 << bits), 0)
    if not span or values.min() < 0 or (values % 1).any() or len(np.unique(values[values >= span / 2])) < 3:
        return 0
    steps, signed = np.abs(np.diff(values)), np.abs(np.diff(as_signed(values, span)))
    at_ends = (np.abs(values - span / 2) > span / 5).all() and (values < span / 4).any()
    return span if signed.sum() < 0.3 * steps.sum() or (at_ends and span >= 1 << 16) else 0


def as_signed(values: np.ndarray, span: int) -> np.ndarray:
    return np.where((values >= span / 2) & (values < span), values - span, values)


def ruin_warnings(channels: tuple[Channel, ...], samples: np.ndarray, origin: str) -> Iterator[str]:
    if len(samples) >= 20:
        yield from _zeros(channels, samples, origin)
        yield from _copies(channels, samples, origin)
        yield from _overflows(channels, samples[:ROWS_JUDGED], origin)


@lru_cache(maxsize=64)
def _sensors(channels: tuple[Channel, ...]) -> list[list[int]]:
    return sensor_triples(channels)


def _zeros(channels: tuple[Channel, ...], samples: np.ndarray, origin: str) -> Iterator[str]:
    """A channel that is 0 all along gets another warning."""
    if samples[::LEAST_ZEROS].all():
        return
    is_zero = samples == 0
    kinds = list(map(sensor_kind, channels))
    groups = [("all channels", list(range(len(channels))), any(kind != "rotation" for kind in kinds))]
    for axes in _sensors(channels):
        groups.append((", ".join(channels[at].name for at in axes), axes, kinds[axes[0]] in _NEVER_ZERO))
    for names, columns, is_never_zero in groups:
        least = LEAST_ZEROS if is_never_zero else RESTING_ZEROS
        runs = np.flatnonzero(np.diff(is_zero[:, columns].all(1), prepend=False, append=False)).reshape(-1, 2)
        runs = runs[np.diff(runs)[:, 0] >= least]
        if len(runs) and (count := int(np.diff(runs).sum())) < len(samples):
            end = "on" if runs[0, 1] == len(samples) else f"to {runs[0, 1]:,}"
            yield (
                f"{origin}: {names} are exactly 0 from row {runs[0, 0] + 1:,} {end} ({count:,} of {len(samples):,} "
                "rows), as from a sensor that has stopped. Cut those rows out, or leave the file out with --skip."
            )
            return


def _copies(channels: tuple[Channel, ...], samples: np.ndarray, origin: str) -> Iterator[str]:
    middle = samples[len(samples) // 2].tolist()
    if len(set(middle)) == len(middle):
        return
    for at, value in enumerate(middle):
        for other in (other for other in range(at) if middle[other] == value):
            if np.array_equal(own := samples[:, at], samples[:, other], equal_nan=True) and (own != value).any():
                yield (
                    f"{origin}: '{channels[at].name}' equals '{channels[other].name}' in every row. Fix what the "
                    "logger prints, or leave one out with --channels."
                )
                break


def _overflows(channels: tuple[Channel, ...], samples: np.ndarray, origin: str) -> Iterator[str]:
    """Counts that wrap at the end of their range leap across all of it, between steps that are small."""
    for axes in _sensors(channels):
        values = np.ascontiguousarray(samples[:, axes].T)
        steps, spans = np.abs(np.diff(values)), np.ptp(values, axis=1)
        leaps = (steps > 0.95 * spans[:, None]).sum(1)
        for axis in np.flatnonzero(leaps >= 4):
            middling = ((steps[axis] > 0.3 * spans[axis]) & (steps[axis] < 0.7 * spans[axis])).sum()
            if 4 * middling < leaps[axis] and len(np.unique(values[axis])) > 20:
                yield (
                    f"{origin}: '{channels[axes[axis]].name}' leaps between {values[axis].min():g} and "
                    f"{values[axis].max():g} in {counted(leaps[axis], 'row')}, like an angle or an integer that "
                    "wraps around. Leave an angle out with --channels. For raw readings, check the logger's integer "
                    "type and range."
                )
                return

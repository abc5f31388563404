"""From a column of timestamps to seconds and a sample rate.

Timestamps may be in s, ms, µs or ns, in minutes or hours if their title says so, in days as spreadsheets and MATLAB
count them, or dates. Without a stated unit or `--time-unit`, Gaitway takes the unit that gives from 2 to 2,000 Hz. Of a
date, only the time of day and the change of day are read. A clock may pass midnight, and may overflow 16, 24 or 32
bits.

A clock may also give an epoch once, and then the time since the previous row. If a clock is off for up to 2,000 rows
and then correct again, that stretch is repaired with a note. A rate that jitter makes indistinguishable from a multiple
of 25 Hz is rounded to that, by at most 2%.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from ....core.units import conversion

# A thousandfold range, so that at most one of the units fits.
PLAUSIBLE_HZ = (2, 2000)
UNITS = ("s", "ms", "us", "ns")
BLOCK_ROWS = 50
SETBACK_ROWS = 2000  # for so long a clock may be off, and still be mended
# Spreadsheets, MATLAB and astronomers count days. Each with the number that it gives to 1 January 1970.
DAY_ZEROS = (25_569, 719_529, 2_440_587.5)
WINDOWS_TICK = 15.625  # ms


def is_counter(values: np.ndarray) -> bool:
    steps = np.diff(values[:100_000])
    steps = steps[np.isfinite(steps)]
    return len(steps) > 0 and max((steps == 1).mean(), (steps == -1).mean()) > 0.8


def looks_like_clock(values: np.ndarray) -> bool:
    """For a column with no telling name: it hardly ever falls, and it rises all along."""
    steps = np.diff(values[:100_000])
    if len(steps) < 10 or (steps < 0).mean() > 0.02 or (steps > 0).mean() < 0.1:
        return False
    return bool(np.percentile(steps[steps > 0], 75) < 4 * np.percentile(steps[steps > 0], 25))


def wanders(values: np.ndarray) -> bool:
    """Whether it goes up and down, as no clock and no counter does."""
    steps = np.diff(values[:100_000])
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    return min(rises, falls) > max(0.2 * (rises + falls), 2)


def is_even(values: np.ndarray) -> bool:
    """As a sensor's own stamps are, and those of a phone that receives them are not."""
    steps = np.diff(values[:10_000])
    if not len(steps) or not (middle := np.median(steps)) > 0:
        return False
    even = np.abs(steps - middle) < 0.3 * middle
    return bool(even.mean() > 0.8) and _fill_the_time(steps[even], steps, middle)


def _fill_the_time(chosen: np.ndarray, steps: np.ndarray, usual: float) -> bool:
    """The steps within bursts are many, but take little of the time. Long pauses hardly count."""
    return bool(chosen.sum() > 0.5 * steps[(steps > 0) & (steps < 1000 * usual)].clip(max=50 * usual).sum())


def day_zero(values: np.ndarray) -> float | None:
    """For a clock that counts days, what it reads at the start of 1970."""
    known = values[:100_000][np.isfinite(values[:100_000])]
    steps = np.diff(known)
    if not (steps > 0).any() or np.median(steps[steps > 0]) > 2e-5:
        return None
    return next((zero for zero in DAY_ZEROS if -1 <= known[0] - zero < 50_000), None)


def agrees(values: np.ndarray, step: float, rate: float) -> bool:
    """Whether a column that rises by about `step` could be the clock of samples at this rate."""
    ticks = [86_400.0] if day_zero(values) is not None else map(seconds_in, UNITS)
    return any(
        abs(math.log(each * tick * rate)) < 0.1 for tick in ticks for each in (step, common_step(values) or step)
    )


def unwrapped(values: np.ndarray, spans: Sequence[int]) -> np.ndarray:
    """A clock or a counter that goes back to 0 at one of these spans runs on. One that starts again stays."""
    steps = np.diff(values)
    if not (steps < -spans[0] / 2).any() or not (steps > 0).any():
        return values
    usual = np.median(steps[steps > 0])
    for span in spans:
        wraps = (steps < -span / 2) & (steps + span >= 0) & (steps + span <= 10 * usual) & (values[:-1] <= span)
        if wraps.any():
            return values + span * np.cumsum(np.append(0, wraps))
    return values


def without_setbacks(times: np.ndarray) -> tuple[np.ndarray, int]:
    """Moves back each short stretch in which the clock was off, and then right again. Also counts their rows."""
    steps = np.diff(times)
    backward = np.flatnonzero(steps < 0)
    if not 0 < len(backward) <= len(steps) / 100:
        return times, 0
    usual, moved, mended = np.nanpercentile(steps, 95), 0, times.copy()
    for back in backward[steps[backward] < -3 * usual]:
        near = np.arange(max(back - SETBACK_ROWS, 0), min(back + SETBACK_ROWS, len(steps)))
        undoing = near[np.abs(steps[near] + steps[back] - usual) <= 1.5 * usual]
        if len(undoing):
            first, last = sorted((back, undoing[np.abs(undoing - back).argmin()]))
            mended[first + 1 : last + 1] += (steps[last] - steps[first]) / 2
            steps[[first, last]], moved = usual, moved + last - first
    return mended, int(moved)


def spread_repeats(times: np.ndarray) -> np.ndarray:
    """Rows that share a stamp, as from a coarse clock or a radio packet, are spread evenly up to the next one."""
    starts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
    if len(starts) in (1, len(times)):
        return times
    counts, steps = np.diff(starts, append=len(times)), np.diff(times[starts], append=np.nan)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0
    spacing = np.where((steps > 0) & (steps < 2.5 * usual), steps, usual) / counts
    if np.median(counts) > 2:  # the first and the last stamp may have come for only some of their rows
        spacing[[0, -1]] = np.median(spacing)
        times = np.concatenate([np.full(counts[0], times[starts[1]] - counts[0] * spacing[0]), times[counts[0] :]])
    return times + (np.arange(len(times)) - np.repeat(starts, counts)) * np.repeat(spacing, counts)


def spread_bursts(times: np.ndarray, rate: float) -> np.ndarray:
    """Rows that are stamped as they arrive, several at once, are spread evenly over the time before their arrival."""
    steps = np.diff(times)
    hurried = (steps >= 0) & (steps < 0.25 / rate)
    if hurried.sum() < 0.4 * max(len(steps), 1):
        return times
    lasts = np.flatnonzero(np.append(~hurried, True))
    arrivals = np.repeat(times[lasts], np.diff(lasts, prepend=-1))
    return -spread_repeats(-arrivals[::-1])[::-1]


def zone_of(stamp: str) -> float | None:
    """The seconds by which a written time is ahead of UTC, if it says."""
    match = re.search(r":\d\d(?:[.,]\d+)?\s*(?:Z|(?:UTC|GMT)?([+-])(\d\d):?(\d\d)?|UTC|GMT)\s*$", stamp)
    return match and (-1 if match[1] == "-" else 1) * (3600 * int(match[2] or 0) + 60 * int(match[3] or 0))


def period(times: np.ndarray) -> float | None:
    """The usual step, whatever the jitter, the bursts and the gaps."""
    steps = np.diff(times)
    if not (steps > 0).any():
        return None
    middle = np.median(steps[steps > 0])
    regular = np.abs(steps - middle) <= 0.6 * middle
    if regular.mean() >= 0.8 and _fill_the_time(steps[regular], steps, middle):
        return float(steps[regular].mean())
    rows = max(min(BLOCK_ROWS, len(steps) // 2), 1)
    means = (times[rows:] - times[:-rows]) / rows
    near = np.abs(means - np.median(means)) <= 0.5 * np.median(means)
    return float(means[near].mean()) if np.median(means) > 0 and near.any() else float(middle)


def sensor_period(times: np.ndarray) -> float | None:
    """The step at which the sensor samples, which is shorter than the usual one if many packets are lost."""
    usual, common = period(times), common_step(times)
    return common if usual and common and common < 0.98 * usual and not _is_coarse(times, common) else usual


def common_step(times: np.ndarray) -> float | None:
    """The step of which nearly all are whole multiples, as they are where a steady sensor loses packets."""
    steps = np.diff(times[:1_000_000])
    if len(steps := steps[steps > 0]) < 10:
        return None
    short = np.percentile(steps, 15, method="lower")
    single = np.abs(steps / short - 1) < 0.25
    step = float(steps[single].mean())
    ratios = steps[steps < 6.5 * step] / step
    on_grid = (np.abs(ratios - ratios.round()) < 0.15) & (ratios > 0.5)
    steady = single.mean() > 0.3 and on_grid.mean() > 0.97 and _fill_the_time(ratios * step, steps, step)
    return step if steady else None


def _is_coarse(times: np.ndarray, step: float) -> bool:
    """Whether the step is only the clock's finest. Then double steps come in an even beat, as lost packets do not."""
    mantissa = step / 10 ** round(math.log10(step))
    if not (step < 1.01 and abs(mantissa - 1) < 0.01) and abs(mantissa * 10 / WINDOWS_TICK - 1) > 0.02:
        return False
    rows = min(BLOCK_ROWS, len(times) // 2)
    spans = times[rows:] - times[:-rows]
    return bool(np.subtract(*np.percentile(spans, [85, 15])) < 2.5 * step)


def lost_samples(times: np.ndarray, rate: float, longest: float) -> int:
    """How many are missing from a steady clock, in dropouts of up to `longest` seconds."""
    steps = np.diff(times)
    dropouts = steps[(steps > 1.5 / rate) & (steps <= longest)]
    if not len(dropouts) or abs((common_step(times) or 0) * rate - 1) > 0.05:
        return 0
    return int((dropouts * rate).round().sum()) - len(dropouts)


def plausible_unit(step: float) -> str | None:
    return next((unit for unit in UNITS if PLAUSIBLE_HZ[0] <= 1 / (step * seconds_in(unit)) < PLAUSIBLE_HZ[1]), None)


def seconds_in(unit: str) -> float:
    return conversion(unit, "s") or 1.0


def doubt(times: np.ndarray) -> float:
    """The share by which the rate of a clock is unsure: twice the standard error over eight parts of it."""
    spans = np.diff(times[:: max(len(times) // 8, 1)])
    if len(times) < 8 * BLOCK_ROWS or not 0 < spans.max() < 1.2 * spans.min():
        return 0
    return float(2 * spans.std(ddof=1) / spans.mean() / math.sqrt(len(spans)))


def tidy_rate(rate: float, unsure: float = 0) -> float:
    """A measured 49.9 is 50, since sensors run at such round rates. So is 50.6, if it is that `unsure`."""
    if abs(rate - (roundest := 25.0 * round(rate / 25))) < min(unsure, 0.02) * rate:
        return roundest
    whole = round(rate)
    usual = any(whole % step == 0 for step in (5, 8, 13))
    return float(whole) if abs(rate - whole) < (0.003 if usual else 0.0005) * rate else float(f"{rate:.5g}")

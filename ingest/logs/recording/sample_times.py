"""Gives the rows of a log their times and their order, and finds the unit of its clock and its sample rate.

A line above the data may state the rate, as in `Sample rate: 120 Hz`, `OutputRate:,60Hz` or `Interval = 20 ms`. A
filter's frequency is not mistaken for it. Of several clocks, the sensor's even one is preferred to a receiver's.

- Without timestamps, the rate is the stated one, or else `--rate`. A packet counter then shows which samples were lost.
- With a column that its title or `--time-column` names, the rate is that of the timestamps, or the stated one if they
  are within 3%. A stated or given rate settles the unit, even for ticks such as 100 µs or 1/32,768 s. One that is 10%
  off gets a warning.
- With an unnamed rising column and a stated or given rate, that rate counts. The column is the clock only if it agrees
  within 10%. Otherwise a warning says whether it is kept as a channel or left out.
- With a serial monitor's timestamps, the rate is `--rate`, or else theirs. Samples are spaced evenly between pauses,
  since lines arrive in bursts.

Rows are sorted, copies are dropped, and rows that share a timestamp are spread up to the next one. A row without a
timestamp is left out. If nearly all steps are multiples of one step, packets were lost, and that step gives the rate.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ....core.errors import InputError
from ....core.plurals import counted
from ....core.signal import Channel
from ....core.units import known_unit, quantity
from ...account import Question
from ..parse import timestamps
from ..parse.table import DAY, Column, Table
from .plan import Plan
from .row_times import Clock, Timeline
from .step_clocks import ask_about_steps, from_epoch_and_steps

if TYPE_CHECKING:
    from .log import Log


NOMINAL = 0.03  # a clock this near to the rate that its file states is resampled to that rate
CONTRADICTION = 0.1  # one this far from a given rate gets a warning
_LONG_UNITS = {r"min(ute)?s?": 60, r"h|hrs?|hours?": 3600, r"d|days?": DAY}
_TICKS = (*(10.0**-power for power in range(10)), 1 / 1024, 1 / 32768)


@dataclass(frozen=True)
class Said:
    """A rate that no clock gave."""

    rate: float
    source: str
    by_user: bool = False


@dataclass(frozen=True)
class Pace:
    tick: float  # seconds in a unit of the clock
    rate: float
    source: str


def with_times(log: "Log", table: Table, plan: Plan, said: Said | None, unit: str = "auto") -> "Log":
    """By the best of its clocks: the sensor's own before a receiver's, and one with a unit before one without."""

    def faults(at: int) -> tuple[bool, ...]:
        values, has_unit = clocks[at].values, quantity(clocks[at].title.unit) == "time"
        return timestamps.wanders(values), clocks[at].on_arrival, not timestamps.is_even(values), not has_unit

    clocks = {at: _as_clock(table.columns[at], unit) for at in plan.uses["time"] if table.columns[at].words is None}
    for at in sorted(clocks, key=faults) if len(clocks) > 1 else clocks:
        ask_about_steps(clocks[at], plan.name(at), log.origin)
        guessed = at in plan.guessed and unit == "auto"
        if timed := _with_clock(log, clocks[at], list(clocks.values()), said, guessed):
            entry = replace(plan.entry(at, "time"), reason=f"{plan.reasons[at]}; the rate is {timed.rate_source}")
            others = (plan.unused(other, f"{plan.name(at)} is the clock") for other in plan.uses["time"] if other != at)
            timed.entries += (entry, *others)
            return timed
    for at in plan.uses["time"]:
        reason = "it is empty, counts the rows, or does not step as a clock does at any likely rate"
        log.entries += (plan.unused(at, reason),)
        log.notes.append(f"Column {plan.name(at)} is not used as the clock: {reason}.")
    log = replace(log, timelines=(Timeline(log.origin, log.rows, log.rate_hz),))
    return log if plan.counter is None else _with_counter(log, table.columns[plan.counter])


def _as_clock(column: Column, unit: str) -> Column:
    if unit != "auto" and not column.days:
        column = replace(column, title=Channel(name=column.title.name, unit=unit))
    return plain_clock(from_epoch_and_steps(column) or column)


def _with_counter(log: "Log", counter: Column) -> "Log":
    if not log.rate_hz or not np.isfinite(counter.values).all():
        return log
    counts = timestamps.unwrapped(counter.values, (2**8, 2**16, 2**32))
    steps = np.diff(counts)
    if not (steps > 1).any() or (steps < 1).any() or (steps == 1).mean() < 0.3:
        return log
    times = (counts - counts[0]) / log.rate_hz  # it skips the packets that were lost
    return replace(log, times=times, timelines=(Timeline(log.origin, log.rows, log.rate_hz, times),))


def _with_clock(log: "Log", column: Column, others: Sequence[Column], said: Said | None, guessed: bool) -> "Log | None":
    """None if the column does not tell the time."""
    stamped = np.isfinite(column.values)
    if stamped.sum() < 2 or (not stated_time_unit(column.title) and timestamps.is_counter(column.values)):
        return None
    mended, moved = timestamps.without_setbacks(column.values)
    column = replace(column, values=mended) if moved else column
    timed = replace(log, times=column.values - np.nanmin(column.values))
    timed = timed if stamped.all() else timed.take(stamped)
    if column.on_arrival:
        if not (even := arrival_pace(timestamps.spread_repeats(timed.row_times()), said)):
            return None
        times, pace = even[0] - even[0].min(), even[1]
    else:
        timed = _in_order(timed)
        try:
            found = find_pace(column, timed.row_times(), said, guessed, log.origin)
        except InputError:
            if not log.rate_hz:
                raise
            found = None
        if not found:
            return None
        times, pace = timed.row_times() * found.tick, found
    stamps, notes = times, list(log.notes)
    if len(times) < log.rows or (np.diff(column.values) < 0).any():
        known = np.flatnonzero(stamped)
        stamps = np.interp(np.arange(log.rows), known, column.values[known] - np.nanmin(column.values)) * pace.tick
    if untimed := log.rows - stamped.sum():
        notes.append(f"{log.origin}: {counted(untimed, 'row has', 'rows have')} no time, and cannot be used.")
    if copies := stamped.sum() - len(times):
        notes.append(f"{log.origin}: {counted(copies, 'row is a copy, and is', 'rows are copies, and are')} left out.")
    if moved:
        notes.append(
            f"{log.origin}: its clock jumps for {counted(moved, 'row')} and then recovers, so those timestamps are "
            "corrected."
        )
    clocks = (_clock_of(each, column.values, pace.tick) for each in others)
    timeline = Timeline(log.origin, log.rows, pace.rate, stamps, tuple(filter(None, clocks)))
    return replace(timed, times=times, rate_hz=pace.rate, rate_source=pace.source, notes=notes, timelines=(timeline,))


def _clock_of(column: Column, main: np.ndarray, seconds: float) -> Clock | None:
    """A column of time, by the `main` one, whose unit is so many seconds. None if it does not keep step with it."""
    rows = [int(np.nanargmin(main)), int(np.nanargmax(main))]
    (first, last), elapsed = column.values[rows].tolist(), float(np.ptp(main[rows])) * seconds
    ticks = (
        tick
        for tick in (*map(timestamps.seconds_in, timestamps.UNITS), seconds)
        if 0.5 * elapsed < (last - first) * tick < 2 * elapsed
    )
    return Clock(first * tick, tick, column.days, column.zone) if (tick := next(ticks, None)) else None


def _in_order(log: "Log") -> "Log":
    """Each person's rows together and in order, with none twice. Where the clock starts again, the order stays."""
    assert log.times is not None
    groups = [log.marks[role].values for role in ("recording", "subject") if role in log.marks]
    if any((np.diff(codes) != 0).mean() > 0.1 for codes in groups):
        log = log.take(np.lexsort(groups))
    assert log.times is not None
    steps = np.diff(log.times)
    if (steps < 0).any():
        restarts = steps < -10 * np.median(np.abs(steps)) if (steps < 0).mean() < 0.2 else np.zeros(len(steps), bool)
        restarts |= log.changes_of_wearer()
        log = log.take(np.lexsort((log.times, np.cumsum([0, *restarts]))))
    assert log.times is not None
    repeats = np.flatnonzero(np.diff(log.times) == 0) + 1
    copies = repeats[(log.samples[repeats] == log.samples[repeats - 1]).all(1)]
    if len(copies) and (len(copies) > 0.9 * len(repeats) or len(repeats) < 0.2 * len(log.times)):
        log = log.take(np.delete(np.arange(len(log.times)), copies))
    assert log.times is not None
    return replace(log, times=timestamps.spread_repeats(log.times))


def stated_time_unit(title: Channel) -> str | None:
    unit = title.unit if quantity(title.unit) == "time" else known_unit(title.name.partition("_")[0])
    return unit if quantity(unit or "") == "time" else None


def plain_clock(column: Column) -> Column:
    """In seconds if it was in minutes, hours or days, and running on where it overflows or passes midnight."""
    values, title = column.values, column.title
    if column.days == ("",):
        return replace(column, values=timestamps.unwrapped(values, (DAY,)))
    if not stated_time_unit(title) and (zero := timestamps.day_zero(values)) is not None:
        return replace(
            column, values=(values - zero) * DAY, title=Channel(name=title.name, unit="s"), written_in="days"
        )
    if title.name.lower() in ("second", "sec"):
        return replace(column, values=timestamps.unwrapped(values, (60,)))
    unit = title.unit or re.split(r"[ _]", title.name)[-1]
    for spellings, seconds in _LONG_UNITS.items():
        if re.fullmatch(spellings, unit, re.IGNORECASE):
            return replace(column, values=values * seconds, title=Channel(name=title.name, unit="s"), written_in=unit)
    return replace(column, values=timestamps.unwrapped(values, (2**16, 2**24, 2**32)))


def find_pace(column: Column, times: np.ndarray, said: Said | None, guessed: bool, origin: str) -> Pace | None:
    """`times` are the column's, in order. None if they do not tell the time."""
    if (step := timestamps.sensor_period(times)) is None:
        return None
    name = f"column '{column.title.name}'" if column.title.name else "a rising column"
    stated = stated_time_unit(column.title)
    unit = stated or timestamps.plausible_unit(step)
    if said:
        # Ticks of other lengths are only counted in whole numbers.
        whole = np.array_equal(column.values, column.values.round(), equal_nan=True)
        ticks = [timestamps.seconds_in(each) for each in ([stated] if stated else timestamps.UNITS)]
        ticks += _TICKS if whole and not stated else ()
        for each in filter(None, (step, timestamps.common_step(times))):
            for tick in ticks:
                off = abs(math.log(each * tick * said.rate))
                if off < CONTRADICTION:
                    as_said = guessed or (off < NOMINAL and not said.by_user)
                    source = (
                        f"{said.source}, with times from {name}" if as_said else f"from {name}, {_in(column, tick)}"
                    )
                    return Pace(tick, said.rate if as_said else timestamps.tidy_rate(1 / (each * tick)), source)
        if guessed or not unit:
            return None
    if not unit:
        raise InputError(
            f"{origin}: {name} steps by {step:.3g}, which gives no plausible sample rate in s, ms, us or ns. Give "
            "--time-unit, or --rate and --time-column none."
        )
    tick = timestamps.seconds_in(unit)
    if not stated:
        _ask_about_unit(column.values, step, unit, f"{origin}: {name}")
    source = f"from {name}, {_in(column, tick)}" + ("" if stated else ": the one unit that gives a plausible rate")
    return Pace(tick, timestamps.tidy_rate(1 / (step * tick), timestamps.doubt(times)), source)


def _ask_about_unit(values: np.ndarray, step: float, unit: str, subject: str) -> None:
    """A clock of over 1 kHz may be one of over 1 Hz in the next larger unit, if its digits suit that better."""
    rate = 1 / (step * timestamps.seconds_in(unit))
    if rate < 1000 or unit == "s":
        return
    larger, values = timestamps.UNITS[timestamps.UNITS.index(unit) - 1], values[np.isfinite(values)][:1000]
    is_unix_time = 1e9 < values[0] * timestamps.seconds_in(larger) < 4e9
    if is_unix_time or not np.allclose(values, values.round(3), rtol=0, atol=1e-5):
        raise Question(
            f"{subject} gives {rate:.4g} Hz if it is in {unit}, and {rate / 1000:.4g} Hz if it is in {larger}. Say "
            f"which with --time-unit {unit} or --time-unit {larger}.",
            time_unit=larger,
        )


def _in(column: Column, tick: float) -> str:
    units = (unit for unit in timestamps.UNITS if math.isclose(timestamps.seconds_in(unit), tick))
    return f"in {column.written_in or next(units, f'ticks of {tick:.3g} s')}"


def arrival_pace(times: np.ndarray, said: Said | None) -> tuple[np.ndarray, Pace] | None:
    """A monitor stamps lines as they arrive, in bursts, but a sensor samples evenly. So only the pauses are kept."""
    if (step := timestamps.period(times)) is None:
        return None
    steps = np.diff(times)
    firsts = np.flatnonzero(np.append(True, (steps < 0) | (steps > max(0.25, 4.5 * step))))
    counts = np.diff(firsts, append=len(times))
    starts, places = np.repeat(times[firsts], counts), np.arange(len(times)) - np.repeat(firsts, counts)
    centred = places - np.repeat((counts - 1) / 2, counts)
    step = float(centred @ (times - starts) / (centred @ centred)) if centred.any() else step
    pace = Pace(1, timestamps.tidy_rate(1 / step), "from the serial monitor's timestamps")
    if said and (said.by_user or abs(math.log(step * said.rate)) < NOMINAL):
        pace = Pace(1, said.rate, said.source)
    return starts + places / pace.rate, pace


def contradiction(said: Said, rate: float, source: str, origin: str) -> list[str]:
    """A warning, if another rate than the one that was said is used."""
    if abs(math.log(rate / said.rate)) < CONTRADICTION:
        return []
    what = f"--rate {said.rate:g}" if said.by_user else f"the {said.rate:g} Hz that it states"
    step = "--resample gives the model another rate" if said.by_user else "Check its clock"
    return [f"{origin}: its rate is {rate:g} Hz, {source.partition(':')[0]}, so {what} is not used. {step}."]

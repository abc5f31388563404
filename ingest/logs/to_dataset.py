"""Turns logs into one data set, with common channels, one rate, and each label on its samples."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePosixPath

import numpy as np

from ...core.errors import InputError
from ...core.plurals import counted
from ...core.signal import Channel
from ..checks import STRAY_TAKES, clipping, empty_channels, missing_values
from ..class_names import class_numbers, find_classes
from ..dataset import NOBODY, UNLABELLED, Dataset, Range, Recording, Stream
from ..names import NO_LABEL, name_key, sensor_triples, tidy, value_key
from ..streams import recordings_of, snapped
from ..unit_checks import contradictions
from .labels.placed_counts import counts_in
from .parse.roles import Role
from .parse.timestamps import lost_samples
from .recording.log import Log
from .recording.matching import find_channel, picks
from .recording.resample import Stretch, gap_limit, stretches
from .recording.same_units import in_same_units

WINDOW_SECONDS, WINDOW_SAMPLES = 2.56, (32, 256)  # the default window, and its least and most samples
STRAY_SHARE = 0.2  # of the largest class's samples, up to which a class of few takes does not shorten the window
MANY_LOST = 0.05  # the share of lost packets from which their note is a warning
HALF_UP = 1e-4  # of a sample, so that a range whose ends both lie halfway between samples keeps its length
ALIKE_SHOWN = 3  # of the messages that differ only in their file and their numbers


def _uses(logs: Sequence[Log], role: Role) -> Counter[str]:
    """How often each label or person is written."""
    uses = Counter(tidy(span.label) for log in logs for span in log.spans if role == "label")
    for column in (log.marks[role] for log in logs if role in log.marks):
        for word, count in zip(column.words or (), np.bincount(column.values).tolist(), strict=False):
            uses[tidy(word)] += count
    return +uses


def _people(logs: Sequence[Log]) -> dict[str, str]:
    """Each person's commonest spelling, by their key."""
    names = (re.sub(r"^(\d+)[.,]0+$", r"\1", word) for word, _ in reversed(_uses(logs, "subject").most_common()))
    return {value_key(name): name for name in names if value_key(name) not in NO_LABEL}


def common_channels(logs: Sequence[Log], names: Sequence[str]) -> tuple[Channel, ...]:
    """Those that are named, or else the first file's that all have. Each has the first unit that a file states."""
    first = logs[0]
    channels = [first.channels[index] for index in picks(first.channels, names, first.origin)] or _shared(logs)
    stated = {name_key(c.name): c.unit for log in reversed(logs) for c in log.channels if c.unit}
    units = (stated.get(name_key(channel.name), "") for channel in channels)
    return tuple(c if c.unit == u else Channel(name=c.name, unit=u) for c, u in zip(channels, units, strict=True))


def _shared(logs: Sequence[Log]) -> list[Channel]:
    """All the first file's, unless what the others lack is no axis of a sensor, or some file has only the rest."""
    own, layouts = logs[0].channels, [{name_key(c.name) for c in each} for each in {log.channels for log in logs}]
    shared, axes = set.intersection(*layouts), {name_key(own[at].name) for axes in sensor_triples(own) for at in axes}
    suffices = logs[0].has_header and (shared in layouts or (axes and axes <= shared))
    return [channel for channel in own if name_key(channel.name) in shared or not suffices]


def common_rate(logs: Sequence[Log]) -> float | None:
    """That of the middle row."""
    rated = sorted((log.rate_hz, len(log.samples)) for log in logs if log.rate_hz)
    if not rated:
        return None
    rows = np.cumsum([count for _, count in rated])
    return rated[int(np.searchsorted(rows, rows[-1] / 2))][0]


def to_dataset(
    name: str,
    logs: list[Log],
    channel_names: Sequence[str] = (),
    resample: float | None = None,
    exact_labels: bool = False,
) -> Dataset:
    channels, own_rate = common_channels(logs, channel_names), common_rate(logs)
    rate = resample or own_rate
    if rate and (unrated := [log for log in logs if not log.rate_hz]):
        raise InputError(
            f"{unrated[0].origin} has no clock and states no rate. Give its rate with --rate, or name it in --skip."
        )
    (classes, merges), people = find_classes(_uses(logs, "label"), exact_labels), _people(logs)
    usual = [log for log in logs if log.rate_hz and log.rate_hz == own_rate][:1]
    notes = [f"The rate is {log.rate_hz:g} Hz, {log.rate_source}." for log in usual]
    warnings = [] if rate else ["The files give no sample rate, so the device's rate cannot be checked. Give --rate."]
    warnings += [*(text for log in logs for text in log.warnings), *_stacked_sensors(logs)]
    warnings += (text for log in logs for text in contradictions(log.channels, log.samples, log.rate_hz, log.origin))
    logs, conversions, doubts = in_same_units(in_order(logs, channels, [] if channel_names else warnings), channels)
    notes += [*conversions, *merges, *(note for log in logs for note in log.notes)]
    channels, warnings = logs[0].channels, warnings + doubts
    streams: list[Stream] = []
    losses = []
    if rate:
        warnings += _resampled([log.rate_hz for log in logs if log.rate_hz and log.rate_hz < 0.97 * rate], rate)
        notes += _resampled([log.rate_hz for log in logs if log.rate_hz and log.rate_hz > 1.03 * rate], rate)
    for log in logs:
        warnings += clipping(channels, log.samples, log.origin)
        if np.isnan(log.samples).any():
            left = np.array([stretch.rows[-1] + 1 - stretch.rows[0] for stretch in stretches(log)], int)
            if _is_mostly_lost(log, left):
                losses.append(empty_channels(channels, log.samples, log.origin))
            else:
                notes.append(missing_values(channels, log.samples, len(log.samples) - int(left.sum()), log.origin))
        if log.times is not None and log.rate_hz and (lost := lost_samples(log.times, log.rate_hz, gap_limit(log))):
            share = lost / (lost + len(log.times))
            (warnings if share > MANY_LOST else notes).append(
                f"{log.origin}: {counted(lost, 'sample')} ({share:.1%}) {'was' if lost == 1 else 'were'} lost in short "
                f"dropouts, and {'is' if lost == 1 else 'are'} filled in."
            )
        if lost := lost_spans(log):
            warnings.append(
                f"{log.origin}: {counted(lost, 'range is', 'ranges are')} left out, as a sensor gave no samples there."
            )
        streams += (own := log_streams(log, rate, classes, people))
        if lost := len(log.totals) - sum(len(stream.counts) for stream in own):
            warnings.append(
                f"{log.origin}: {counted(lost, 'count is', 'counts are')} left out, for spanning a gap in the samples."
            )
    recordings = [recording for stream in streams for recording in recordings_of(stream, rate)]
    window, shortest = _default_window(recordings, rate)
    if shortest != UNLABELLED:
        notes.insert(
            bool(rate),
            f"The default window is cut to {window} samples, to fit the short recordings of {classes[shortest]}.",
        )
    found = folded(notes), folded([*losses, *warnings])
    dataset = Dataset(name, "", channels, rate, classes, tuple(recordings), (), window, max(window // 2, 1), *found)
    events = class_numbers(list(_uses([log for log in logs if log.labels_are_events], "label")), classes)
    stated = tuple(name for label, name in enumerate(classes) if label in events)
    dataset = replace(dataset, counts_are_stated=all(log.stated_count is not None for log in logs if log.totals))
    return replace(dataset, losses=tuple(losses), streams=tuple(streams), stated_events=stated)


def _resampled(rates: Sequence[float], rate: float) -> Iterator[str]:
    if rates:
        ends = dict.fromkeys(f"{end(rates):.3g}" for end in (min, max))
        yield f"Files of {' to '.join(ends)} Hz are resampled to {rate:g} Hz."


def in_order(logs: Sequence[Log], channels: tuple[Channel, ...], warnings: list[str]) -> list[Log]:
    """Each log with just these channels, in its own units. It warns of those that are left out."""
    orders: dict[tuple[Channel, ...], list[int]] = {}
    ordered = []
    for log in logs:
        if (order := orders.get(log.channels)) is None:
            order = orders[log.channels] = [find_channel(log.channels, channel, log.origin) for channel in channels]
            if more := [c.name for at, c in enumerate(log.channels) if at not in order]:
                warnings.append(
                    f"{log.origin} also has {', '.join(more[:12])}, which other files lack, so that is left out. "
                    "--channels says which to use."
                )
        samples = log.samples if order == list(range(len(log.channels))) else log.samples[:, order]
        ordered.append(replace(log, channels=tuple(log.channels[index] for index in order), samples=samples))
    return ordered


def folded(messages: Sequence[str]) -> tuple[str, ...]:
    """Where many files give the same message but for its numbers, one stands for them."""
    alike: dict[str, list[str]] = defaultdict(list)
    for message in dict.fromkeys(messages):
        of_file = re.match(r".*?\.\w{2,4}(?=: | states )", message)
        alike[re.sub(r"(?<!\w)-?\d[\d.,]*", "", message[of_file.end() :]) if of_file else message].append(message)
    return tuple(
        text
        for own in alike.values()
        for text in (own if len(own) <= ALIKE_SHOWN else [f"{own[0]} {len(own) - 1:,} more files are like this."])
    )


def _is_mostly_lost(log: Log, left: np.ndarray) -> bool:
    """Whether missing values cost it over half of the rows that could fill a window. `left` are its stretches' rows."""
    filled = replace(log, samples=np.zeros((len(log.samples), 1), np.float32))
    whole = np.array([stretch.rows[-1] + 1 - stretch.rows[0] for stretch in stretches(filled)])
    needed = min(_usual_window(log.rate_hz), whole.max() // 2)
    return bool(2 * left[left >= needed].sum() < whole[whole >= needed].sum())


def _usual_window(rate: float | None) -> int:
    return int(np.clip(round(WINDOW_SECONDS * (rate or 50)), *WINDOW_SAMPLES))


def _stacked_sensors(logs: Sequence[Log]) -> Iterator[str]:
    """Two files of one person and class that were recorded at the same time are two sensors, whatever their names."""
    starts = [(clock.zero, log) for log in logs for t in log.timelines[:1] for clock in t.clocks if clock.is_epoch]
    for (start, log), (next_start, other) in pairwise(sorted(starts, key=lambda item: item[0])):
        words = [{role: column.words for role, column in each.marks.items()} for each in (log, other)]
        if log is not other and words[0] == words[1] and next_start - start < 0.1 * log.row_times().max():
            yield (
                f"{log.origin} and {other.origin} were recorded at the same time, and are read as the same channels. "
                "If they are two sensors, join them by {sensor} in --pattern."
            )
            return


def _default_window(recordings: Sequence[Recording], rate: float | None) -> tuple[int, int]:
    """With the class that shortens it, if one has only short recordings. A stray take or two do not count."""
    lengths = defaultdict(list)
    for recording in (recording for recording in recordings if recording.label != UNLABELLED):
        lengths[recording.label].append(len(recording.samples))
    usual, most = _usual_window(rate), max(map(sum, lengths.values()), default=0)
    typical = [
        (int(np.median(own)), label)
        for label, own in lengths.items()
        if max(own) < 2 * usual and (len(own) > STRAY_TAKES or sum(own) > STRAY_SHARE * most)
    ]
    return min([(usual, UNLABELLED), *(each for each in typical if each[0] >= WINDOW_SAMPLES[0])])


def log_streams(
    log: Log, rate: float | None, classes: Sequence[str], people: Mapping[str, str] | None = None
) -> list[Stream]:
    """One for each unbroken stretch, at `rate` or at the log's own. A label that is not in `classes` gets no range.

    `people` gives the spelling of each person's key.
    """
    column = log.marks.get("label")
    words = [span.label for span in log.spans] or (column and column.words) or []
    labels = np.array(class_numbers(words, classes), np.int32)
    streams = []
    for stretch, own, places in _placed_spans(log, rate):
        row, length = int(stretch.rows[0]), len(stretch.samples)
        if log.spans:
            spans = [(start, stop, int(labels[index])) for index, (start, stop) in zip(own, places, strict=True)]
        else:
            spans = _label_runs(labels[column.values[row : stretch.rows[-1] + 1]], stretch.rows - row) if column else []
        ranges = snapped((span for span in spans if span[2] != UNLABELLED), length)
        person, take = _word(log, "subject", row), _word(log, "take", row)
        if people is not None or value_key(person) in NO_LABEL:
            person = (people or {}).get(value_key(person), NOBODY)
        session = f"{PurePosixPath(log.origin)} {value_key(_word(log, 'recording', row))}" + (take and f" take {take}")
        is_take = bool(take) and all(span == Range(0, length, span.label) for span in ranges)
        name = log.name or PurePosixPath(log.origin).name
        stream = Stream(stretch.samples, ranges, person, session, name, stretch.start, is_take, stretch.recorded)
        counts = (
            counts_in(log, stretch_times(log, stretch, rate), ranges, classes, rate or log.rate_hz)
            if log.totals
            else ()
        )
        streams.append(replace(stream, counts=tuple(counts)))
    return streams


def lost_spans(log: Log) -> int:
    """How many of its ranges lie wholly in gaps."""
    return len(log.spans) and len(log.spans) - len({index for _, own, _ in _placed_spans(log, None) for index in own})


def _word(log: Log, role: Role, row: int) -> str:
    column = log.marks.get(role)
    return tidy(column.words[column.values[row]]) if column and column.words else ""


def _label_runs(labels: np.ndarray, rows: np.ndarray) -> list[tuple[float, float, int]]:
    """From the label of each row, and the row of each sample. A run of rows between two samples has no length."""
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1), len(labels)]
    places = np.searchsorted(rows, edges).tolist()
    return [(start, stop, int(labels[row])) for (start, stop), row in zip(pairwise(places), edges, strict=False)]


def _placed_spans(log: Log, rate: float | None) -> Iterator[tuple[Stretch, list[int], list[list[float]]]]:
    """Each stretch with the indices of the spans that reach into it, and their ends in its samples."""
    ends = np.array([(span.start, span.stop) for span in log.spans]).reshape(-1, 2)
    row_step = 1 / (log.rate_hz or 1)
    step = 1 / rate if rate and log.rate_hz else row_step
    for stretch in stretches(log, rate):
        if not log.spans:
            yield stretch, [], []
            continue
        times = stretch_times(log, stretch, rate)
        first, end = times[0], times[-1]
        inside = np.minimum(ends[:, 1], end) - np.maximum(ends[:, 0], first)
        near = (ends[:, 0] >= first - 1.01 * row_step) & (ends[:, 1] <= end + max(step, 1.01 * row_step))
        own = np.flatnonzero(near | (inside >= row_step / 2))
        yield stretch, own.tolist(), (np.interp(ends[own], times, np.arange(len(times))) + HALF_UP).tolist()


def stretch_times(log: Log, stretch: Stretch, rate: float | None) -> np.ndarray:
    """Of each sample, and of the end. Samples that are taken as they are keep their stamps, which may drift."""
    step = 1 / rate if rate and log.rate_hz else 1 / (log.rate_hz or 1)
    if (np.diff(stretch.rows) != 1).any():
        return stretch.start + np.arange(len(stretch.rows) + 1) * step
    times = stretch.rows / (log.rate_hz or 1) if log.times is None else log.times[stretch.rows]
    return np.append(times, times[-1] + step)

"""Turns logs into one data set, with common channels, one rate, and each label on its samples."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePosixPath

import numpy as np

from ...core.errors import InputError
from ...core.signal import Channel
from ..checks import clipping, empty_channels, gravity, missing_values
from ..dataset import NOBODY, UNLABELLED, Dataset, Range, Recording, Stream
from ..names import NO_LABEL, name_key, natural, tidy, value_key
from ..streams import recordings_of, snapped
from .parse.roles import Role
from .parse.timestamps import lost_samples
from .recording.log import Log
from .recording.matching import find_channel, picks, with_channels
from .recording.resample import Stretch, gap_limit, stretches

WINDOW_SECONDS, WINDOW_SAMPLES = 2.56, (32, 256)  # the default window, and its least and most samples
MANY_LOST = 0.05  # the share of lost packets from which their note is a warning
ALIKE_SHOWN = 3  # of the messages that differ only in their file and their numbers


def spellings(logs: Sequence[Log], role: str) -> dict[str, str]:
    """Each class or person by its key, in order, under its commonest spelling."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    uses = [(span.label, 1) for log in logs for span in log.spans if role == "label"]
    for column in (column for log in logs for its, column in log.marks.items() if its == role):
        uses += zip(map(tidy, column.words or ()), np.bincount(column.values).tolist(), strict=False)
    for word, count in uses:
        if count and value_key(word) not in NO_LABEL:
            counts[value_key(word)][re.sub(r"^(\d+)[.,]0+$", r"\1", word)] += count
    return {key: counts[key].most_common(1)[0][0] for key in sorted(counts, key=natural)}


def common_channels(logs: Sequence[Log], names: Sequence[str]) -> tuple[Channel, ...]:
    """The first file's, or those that are named. Each has the first unit that any file states for it."""
    first = logs[0]
    channels = [first.channels[index] for index in picks(first.channels, names, first.origin)] or list(first.channels)
    stated = {name_key(c.name): c.unit for log in reversed(logs) for c in log.channels if c.unit}
    units = (stated.get(name_key(channel.name), "") for channel in channels)
    return tuple(c if c.unit == u else Channel(name=c.name, unit=u) for c, u in zip(channels, units, strict=True))


def common_rate(logs: Sequence[Log]) -> float | None:
    """That of the middle row."""
    rated = sorted((log.rate_hz, len(log.samples)) for log in logs if log.rate_hz)
    if not rated:
        return None
    rows = np.cumsum([count for _, count in rated])
    return rated[int(np.searchsorted(rows, rows[-1] / 2))][0]


def to_dataset(name: str, logs: list[Log], channel_names: Sequence[str] = (), resample: float | None = None) -> Dataset:
    channels, rate = common_channels(logs, channel_names), resample or common_rate(logs)
    if rate and (unrated := [log for log in logs if not log.rate_hz]):
        raise InputError(f"{unrated[0].origin} has no clock and states no rate. Give its rate with --rate.")
    classes, people = spellings(logs, "label"), spellings(logs, "subject")
    notes = [f"The rate is {log.rate_hz:g} Hz, {log.rate_source}." for log in logs[:1] if log.rate_hz]
    notes += [note for log in logs for note in log.notes]
    warnings = [] if rate else ["The files give no sample rate, so nothing can check the device's. Give --rate."]
    warnings += [*(text for log in logs for text in log.warnings), *_stacked_sensors(logs)]
    streams: list[Stream] = []
    losses = []
    orders: dict[tuple[Channel, ...], list[int]] = {}
    for log in logs:
        warnings += gravity(log.channels, log.samples, log.rate_hz, log.origin)
        if (order := orders.get(log.channels)) is None:
            order = orders[log.channels] = [find_channel(log.channels, channel, log.origin) for channel in channels]
            if not channel_names and (more := [c.name for at, c in enumerate(log.channels) if at not in order]):
                warnings.append(
                    f"{log.origin} also has {', '.join(more[:12])}, which {logs[0].origin} lacks, so that is left out. "
                    "--channels says which to use."
                )
        if open_units := [
            c.name for c, index in zip(channels, order, strict=True) if c.unit and not log.channels[index].unit
        ]:
            warnings.append(
                f"{log.origin} states no unit for {', '.join(open_units)}; it is taken for the other files'."
            )
        if rate and log.rate_hz and abs(log.rate_hz / rate - 1) > 0.03:
            (warnings if log.rate_hz < rate else notes).append(
                f"Files of {log.rate_hz:.3g} Hz are resampled to {rate:g} Hz."
            )
        log = with_channels(log, channels, order)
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
                f"{log.origin}: {lost:,} samples ({share:.1%}) were lost in short dropouts, and are filled in."
            )
        if lost := lost_spans(log):
            warnings.append(f"{log.origin}: {lost:,} ranges lie where a sensor gave no samples, and are left out.")
        streams += log_streams(log, rate, list(classes.values()), people)
    recordings = [recording for stream in streams for recording in recordings_of(stream, rate)]
    window = _default_window(recordings, rate)
    found = _folded(notes), _folded([*losses, *warnings])
    dataset = Dataset(
        name, "", channels, rate, tuple(classes.values()), tuple(recordings), (), window, max(window // 2, 1), *found
    )
    events = spellings([log for log in logs if log.labels_are_events], "label")
    stated = tuple(name for key, name in classes.items() if key in events)
    return replace(dataset, losses=tuple(losses), streams=tuple(streams), stated_events=stated)


def _folded(messages: Sequence[str]) -> tuple[str, ...]:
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


def _default_window(recordings: Sequence[Recording], rate: float | None) -> int:
    """Shorter if some class has only short recordings, as gestures are."""
    lengths = defaultdict(list)
    for recording in recordings:
        lengths[recording.label].append(len(recording.samples))
    usual = _usual_window(rate)
    typical = [int(np.median(each)) for label, each in lengths.items() if label != UNLABELLED and max(each) < 2 * usual]
    return min([usual, *(length for length in typical if length >= WINDOW_SAMPLES[0])])


def log_streams(
    log: Log, rate: float | None, classes: Sequence[str], people: Mapping[str, str] | None = None
) -> list[Stream]:
    """One for each unbroken stretch, at `rate` or at the log's own. A label that is not in `classes` gets no range.

    `people` gives the spelling of each person's key.
    """
    numbers = {value_key(name): index for index, name in enumerate(classes)}
    column = log.marks.get("label")
    words = [span.label for span in log.spans] or (column and column.words) or []
    labels = np.array([numbers.get(value_key(word), UNLABELLED) for word in words], np.int32)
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
        streams.append(Stream(stretch.samples, ranges, person, session, name, stretch.start, is_take))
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
    row_times, row_step = log.row_times(), 1 / (log.rate_hz or 1)
    step = 1 / rate if rate and log.rate_hz else row_step
    for stretch in stretches(log, rate):
        if not log.spans:
            yield stretch, [], []
            continue
        # Samples that are taken as they are keep their stamps, which may drift from the nominal rate.
        as_they_are = (np.diff(stretch.rows) == 1).all()
        times = row_times[stretch.rows] if as_they_are else stretch.start + np.arange(len(stretch.rows)) * step
        first, end = times[0], times[-1] + step
        inside = np.minimum(ends[:, 1], end) - np.maximum(ends[:, 0], first)
        near = (ends[:, 0] >= first - 1.01 * row_step) & (ends[:, 1] <= end + max(step, 1.01 * row_step))
        own = np.flatnonzero(near | (inside >= row_step / 2))
        yield stretch, own.tolist(), np.interp(ends[own], [*times, end], np.arange(len(times) + 1)).tolist()

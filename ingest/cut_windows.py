"""A data set of windows that a user has cut already."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.plurals import counted
from ..core.signal import Channel
from .checks import clipping, empty_channels
from .class_names import class_numbers, find_classes
from .dataset import NOBODY, UNLABELLED, Dataset, Recording
from .options import FileOptions
from .sentinels import mask_sentinels
from .splits.holdout import given_parts, part_named
from .splits.overlap import in_time_order, merged_groups
from .unit_checks import check_people, contradictions


@dataclass(frozen=True)
class CutWindows:
    windows: np.ndarray  # window, time, channel
    channels: tuple[Channel, ...]
    rate_hz: float | None
    labels: list[str]  # for each window: a class's name, or its index in `classes`
    people: list[str]
    parts: list[str]  # for each window, such as train or test if the data comes split
    classes: list[str] | None = None


def windows_as_data(name: str, origin: str, cut: CutWindows, options: FileOptions) -> Dataset:
    (count, length, width), channels, rate, notes = cut.windows.shape, cut.channels, cut.rate_hz, list[str]()
    classes, labels = _classes(cut.labels, cut.classes, origin, options.exact_labels, notes)
    windows = cut.windows.astype(np.float32, order="C")
    samples = windows.reshape(-1, width)
    samples[np.isinf(samples)] = np.nan
    sentinels = [] if options.exact_values else mask_sentinels(channels, samples, origin)
    whole = np.asarray(np.isfinite(windows).all((1, 2)))
    check_people(channels, windows, np.array(cut.people), rate, origin)
    sessions = [f"{name} {part}".strip() for part in cut.parts]
    parts = given_parts({f"{name} {part}".strip(): part_named(part) for part in dict.fromkeys(cut.parts)})
    people, kept, repeats = _each_sample_once(windows, cut.people, whole, merge=not parts)
    order = range(count) if len(set(people)) > 1 else in_time_order(windows)
    span = length / (rate or 1)  # a window's start is where it would lie if all stood end to end
    recordings = tuple(Recording(windows[i], labels[i], people[i], sessions[i], i * span) for i in order if kept[i])
    losses = [empty_channels(channels, samples, origin)] if whole.mean() < 0.5 else []
    warnings = [*losses, *repeats, *sentinels, *contradictions(channels, samples, rate, origin)]
    warnings += clipping(channels, samples, origin)
    if lacking := (~whole).sum():
        warnings.append(f"{counted(lacking, 'window lacks', 'windows lack')} a finite reading, and cannot be used.")
    warnings += [] if rate else [f"{origin} gives no sample rate, so the device's rate cannot be checked. Give --rate."]
    known = name, "", channels, rate, classes, recordings, (), length, length, (*notes,), (*warnings,)
    return Dataset(*known, cut_already=True, losses=tuple(losses), parts=parts)


def _each_sample_once(
    windows: np.ndarray, people: list[str], whole: np.ndarray, merge: bool
) -> tuple[list[str], np.ndarray, list[str]]:
    """Drops copies of windows. With `merge`, groups that were cut from the same recordings become one.

    Returns each window's person, whether it is kept, and warnings.
    """
    firsts = {window.tobytes(): index for index, window in reversed(list(enumerate(windows)))}
    kept = np.isin(np.arange(len(windows)), list(firsts.values())) | (windows == windows[:, :1]).all((1, 2))
    copies = counted((~kept).sum(), "window repeats another, and counts", "windows repeat others, and count")
    warnings = [f"{copies} once. Delete the copies."] * (not kept.all())
    kept &= whole
    if not merge or len(set(np.array(people)[kept])) < 2:
        return people, kept, warnings
    groups = np.array(people, object)
    groups[kept], strays = merged_groups(windows[kept], groups[kept].tolist())
    if merged := sorted(set(groups[kept]) - set(people)):
        warnings.append(f"The windows of the groups {', '.join(merged)} overlap, so they cannot be different people.")
    if strays.any():
        warnings.append(
            f"{counted(strays.sum(), 'window overlaps', 'windows overlap')} another person's, and cannot be used."
        )
    kept[kept] = ~strays
    return [NOBODY] * len(people) if len(set(groups[kept])) < 2 else groups.tolist(), kept, warnings


def _classes(
    labels: list[str], names: list[str] | None, origin: str, exact: bool, notes: list[str]
) -> tuple[tuple[str, ...], list[int]]:
    """A label is a class's name, or its index in `names`. -1 is no label."""
    found, merges = find_classes(Counter(label for label in labels if label != "-1"), exact)
    if not names:
        notes += merges
        return found, class_numbers(labels, found)
    known = names if UNLABELLED not in class_numbers(found, names) else list(map(str, range(len(names))))
    if strays := [name for name, label in zip(found, class_numbers(found, known), strict=True) if label == UNLABELLED]:
        raise InputError(f"{origin}: the label {strays[0]} is neither in 'classes' nor an index into it. Count from 0.")
    return tuple(names), class_numbers(labels, known)

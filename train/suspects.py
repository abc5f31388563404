"""Labels that trees, trained on other people, firmly dispute."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ..core.errors import InputError
from ..ingest.dataset import NOBODY, UNLABELLED, Dataset, Range, Stream, Windows
from .housings import find_housings
from .orientation import blind_channels, turns_in_time
from .trees import fit_trees, group_folds, spectral_features, thinned

FOLDS, TREES = 6, 60
MAX_WINDOWS = 6000  # that each fold is trained on
FIRM = 0.4  # by how much another class must be likelier than the label, on average over a stretch
PAIRED = 0.15  # the same, for two stretches that each look like the other's label
CHUNK = 4096  # windows whose samples are held at once


@dataclass(frozen=True)
class Suspect:
    file: str
    person: str
    start: float  # seconds from the start of its file; samples, where no rate is known
    end: float
    label: str
    looks_like: str
    firmness: float  # from 0 to 1: the share of the trees for `looks_like`, less the share for `label`
    windows: int
    first_window: int | None = None  # in a file of ready-cut windows, from 0
    swapped: bool = False  # whether the same person has a stretch with the two classes the other way round


@dataclass(frozen=True)
class Suspects:
    found: list[Suspect]  # the firmest first
    judged_by: str  # other people, other recordings, or other parts of the recordings
    windows: int
    agreed: float  # the share of the windows whose label the trees agree with
    unjudged: list[str]  # classes with windows that nothing else could speak for


@dataclass(frozen=True)
class _Stretch:
    """One labelled range, and its windows."""

    stream: Stream
    span: Range
    starts: np.ndarray


def find_suspects(dataset: Dataset) -> Suspects:
    stretches = list(_stretches(dataset))
    if len({each.span.label for each in stretches}) < 2:
        raise InputError(
            f"--suspects needs two classes with a window of {dataset.window} samples, and {dataset.name} has fewer. "
            "Give labels by a column, by --pattern or by --ranges."
        )
    windows = _windows(stretches, dataset.window)
    owners = np.repeat(np.arange(len(stretches)), [len(each.starts) for each in stretches])
    groups, judged_by = _groups(stretches, owners, windows)
    features, labels = _features(dataset, windows), windows.labels
    chances = _held_out_chances(features, labels, groups, np.ones(len(labels), bool))
    # Wrong labels also mislead the trees that judge the others, most of all where people are few. So judge again.
    if (doubted := _margins(chances, labels) > PAIRED).any():
        chances = _held_out_chances(features, labels, groups, ~doubted)
    judged = np.isfinite(chances).all(1)
    parts = np.split(chances, np.flatnonzero(np.diff(owners)) + 1)
    found = [each for stretch, own in zip(stretches, parts, strict=True) for each in _disputed(dataset, stretch, own)]
    agreed = float((chances[judged].argmax(1) == labels[judged]).mean()) if judged.any() else 0.0
    unjudged = [dataset.classes[label] for label in np.unique(labels[~judged])]
    return Suspects(
        _ranked(_joined(found) if dataset.cut_already else found), judged_by, int(judged.sum()), agreed, unjudged
    )


def _stretches(dataset: Dataset) -> Iterator[_Stretch]:
    """A range that is shorter than the window gets one, with what lies around it."""
    streams = dataset.streams or (
        Stream(
            r.samples,
            (Range(0, len(r.samples), r.label),),
            r.subject,
            r.session,
            r.session or f"recording {n}",
            r.start,
        )
        for n, r in enumerate(dataset.recordings, 1)
        if r.label != UNLABELLED
    )
    for stream in streams:
        for span in stream.ranges if len(stream.samples) >= dataset.window else ():
            starts = np.arange(span.start, span.stop - dataset.window + 1, dataset.hop)
            around = np.clip([(span.start + span.stop - dataset.window) // 2], 0, len(stream.samples) - dataset.window)
            yield _Stretch(stream, span, starts if len(starts) else around)


def _windows(stretches: list[_Stretch], length: int) -> Windows:
    pieces = [each.stream.samples[each.starts[0] : each.starts[-1] + length] for each in stretches]
    firsts = np.cumsum([0, *map(len, pieces)])
    starts = np.concatenate([first + s.starts - s.starts[0] for first, s in zip(firsts, stretches, strict=False)])
    counts = [len(each.starts) for each in stretches]
    labels, people = (
        np.repeat([s.span.label for s in stretches], counts),
        np.repeat([s.stream.subject for s in stretches], counts),
    )
    return Windows(np.concatenate(pieces), length, starts, starts[:, None] + [0, length - 1], labels, people)


def _groups(stretches: list[_Stretch], owners: np.ndarray, windows: Windows) -> tuple[np.ndarray, str]:
    """What is held out together."""
    if len(set(windows.subjects) - {NOBODY}) > 1:
        return windows.subjects, "other people"
    files = np.array([each.stream.session for each in stretches])[owners]
    if all(len(set(files[windows.labels == label])) > 1 for label in np.unique(windows.labels)):
        # In the order of their first class, so that the folds share out each class's files.
        order = {
            name: number for number, name in enumerate(dict.fromkeys(files[np.argsort(windows.labels, kind="stable")]))
        }
        return np.array([order[name] for name in files]), "other recordings"
    return turns_in_time(windows.labels, FOLDS), "other parts of the recordings"


def _features(dataset: Dataset, windows: Windows) -> np.ndarray:
    """Blind ones too, so that a sensor that sits another way round is less easily taken for a wrong label."""
    housings, rows = find_housings(dataset.channels, windows), []
    for start in range(0, len(windows), CHUNK):
        values = windows.array(slice(start, start + CHUNK))
        rows.append(
            np.hstack(
                [
                    spectral_features(values),
                    *([spectral_features(blind_channels(values, housings))] if housings else []),
                ]
            )
        )
    return np.concatenate(rows)


def _held_out_chances(features: np.ndarray, labels: np.ndarray, groups: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """Not a number for a window whose class the others lack."""
    chances = np.full((len(labels), labels.max() + 1), np.nan)
    for held in group_folds(groups, FOLDS):
        others = np.flatnonzero(~held & (trusted | ~np.isin(labels, labels[trusted & ~held])))
        if (judged := held & np.isin(labels, labels[others])).any():
            others = others[thinned(labels[others], MAX_WINDOWS)]
            trees = fit_trees(features[others], labels[others], most=TREES)
            chances[judged] = trees.predict_proba(features[judged]) @ np.eye(chances.shape[1])[trees.classes_]
    return chances


def _margins(chances: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return chances.max(1) - chances[np.arange(len(labels)), labels]


def _disputed(dataset: Dataset, stretch: _Stretch, chances: np.ndarray) -> Iterator[Suspect]:
    """Runs of windows that look like one other class. A lone window amid others that agree is not one."""
    label, count, rate = stretch.span.label, len(chances), dataset.rate_hz or 1
    near = np.abs(np.arange(-2, 3)[:, None] + np.arange(count)).clip(0, count - 1)
    best = np.where(np.isfinite(chances).all(1), np.nan_to_num(chances)[near].mean(0).argmax(1), label)
    # Where most of a range is disputed, it is one label that is wrong, however the trees waver along it.
    if (best != label).mean() > 0.75:
        best[:] = np.nanmean(chances, 0).argmax()
    for other, run in groupby(range(count), best.__getitem__):
        own = list(run)
        first, last = own[0], own[-1]
        if other == label or len(own) < min(count, 3):
            continue
        start = stretch.span.start if first == 0 else stretch.starts[first]
        stop = stretch.span.stop if last == count - 1 else stretch.starts[last] + dataset.window
        stream = stretch.stream
        yield Suspect(
            file=stream.name,
            person=stream.subject,
            start=round(float(stream.start + start / rate), 3),
            end=round(float(stream.start + stop / rate), 3),
            label=dataset.classes[label],
            looks_like=dataset.classes[other],
            firmness=round(float(np.nanmean(chances[own, other] - chances[own, label])), 3),
            windows=len(own),
            first_window=round(stream.start * rate / len(stream.samples))
            if dataset.cut_already and stream.session
            else None,
        )


def _joined(found: list[Suspect]) -> list[Suspect]:
    """Ready-cut windows that follow each other, and are disputed alike, are one stretch."""
    joined: list[Suspect] = []
    for each in found:
        last = joined[-1] if joined else None
        if last and _kind(last) == _kind(each) and each.first_window == (last.first_window or 0) + last.windows:
            firmness = round((last.firmness * last.windows + each.firmness) / (last.windows + 1), 3)
            joined[-1] = replace(last, end=each.end, windows=last.windows + 1, firmness=firmness)
        else:
            joined.append(each)
    return joined


def _kind(suspect: Suspect) -> tuple[str, str, str, str]:
    return suspect.file, suspect.person, suspect.label, suspect.looks_like


def _weight(suspect: Suspect) -> float:
    """A few windows may be odd by chance."""
    return suspect.firmness * suspect.windows / (suspect.windows + 1)


def _ranked(found: list[Suspect]) -> list[Suspect]:
    """Two stretches that each look like the other's label speak for each other: fully in one file, else by half."""
    best: dict[tuple[str | None, str, str, str], float] = {}
    for each in (each for each in found if each.firmness >= PAIRED):
        for key in (_kind(each), (None, *_kind(each)[1:])):
            best[key] = max(best.get(key, 0), _weight(each))
    ranked = []
    for each in found:
        reverse = each.person, each.looks_like, each.label
        support = max(best.get((each.file, *reverse), 0), best.get((None, *reverse), 0) / 2 * (each.person != NOBODY))
        if each.firmness >= FIRM or (each.firmness >= PAIRED and each.firmness + support >= FIRM):
            ranked.append((_weight(each) + support, replace(each, swapped=bool(support))))
    return [each for _, each in sorted(ranked, key=lambda pair: -pair[0])]

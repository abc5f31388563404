"""The windows and the whole recordings that a model is tested on."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..dataset import Dataset, Stream, Windows, cut_windows
from ..event_windows import clean_windows, event_streams


@dataclass(frozen=True)
class HeldOut:
    """Its labels are indices into the model's classes."""

    windows: np.ndarray  # window, time, channel; in sensor units
    labels: np.ndarray
    subjects: np.ndarray
    streams: tuple[Stream, ...] = ()  # the same people's whole recordings; none if the data came as cut windows
    note: str | None = None  # what to say beside any figure that comes from the streams

    def arrays(self) -> dict[str, np.ndarray]:
        """The content of test.npz."""
        return {"windows": self.windows, "labels": self.labels, "subjects": self.subjects}

    def take(self, windows: np.ndarray, streams: Sequence[bool] | np.ndarray) -> "HeldOut":
        """Keeps the windows and the streams whose flags are set."""
        kept = tuple(compress(self.streams, streams))
        return HeldOut(self.windows[windows], self.labels[windows], self.subjects[windows], kept, self.note)

    def of(self, people: Sequence[str]) -> "HeldOut":
        return self.take(np.isin(self.subjects, people), [stream.subject in people for stream in self.streams])

    @staticmethod
    def join(parts: Sequence["HeldOut"]) -> "HeldOut":
        windows, labels, subjects = map(np.concatenate, zip(*(part.arrays().values() for part in parts), strict=True))
        note = next((part.note for part in parts if part.note), None)
        return HeldOut(windows, labels, subjects, tuple(stream for part in parts for stream in part.streams), note)


def held_out_windows(dataset: Dataset, people: Sequence[str]) -> Windows:
    return clean_windows(dataset, people) if dataset.events else cut_windows(dataset, people)


def held_out(dataset: Dataset, people: Sequence[str]) -> HeldOut:
    windows = held_out_windows(dataset, people)
    if dataset.events:
        whole = event_streams(dataset, people)
        return HeldOut(windows.array(), windows.labels, windows.subjects, whole.streams, whole.note)
    streams = (s for s in dataset.streams if s.subject in people and len(s.samples) >= dataset.window)
    return HeldOut(windows.array(), windows.labels, windows.subjects, () if dataset.cut_already else tuple(streams))

"""Recordings, and the windows cut from them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.errors import InputError
from ..core.signal import Channel
from .names import natural

UNLABELLED = -1
NOBODY = ""


@dataclass(frozen=True)
class Recording:
    """One person doing one activity without a break."""

    samples: np.ndarray  # time, channel; float32 in sensor units
    label: int  # or UNLABELLED
    subject: str  # or NOBODY
    session: str = ""  # the file or the trial that it is part of
    start: float = 0  # as a stream's, where it is known
    unfiltered: np.ndarray | None = None  # if it was resampled: what an IMU without a filter reads at the same times

    def part(self, start: int, stop: int) -> "Recording":
        unfiltered = None if self.unfiltered is None else self.unfiltered[start:stop]
        return replace(self, samples=self.samples[start:stop], unfiltered=unfiltered)


@dataclass(frozen=True)
class Range:
    """The samples from `start` up to `stop` are of one class."""

    start: int
    stop: int
    label: int


@dataclass(frozen=True)
class Count(Range):
    """A set or a walk, with the repetitions or steps in it. Its label is UNLABELLED if none is known."""

    total: int


@dataclass(frozen=True)
class Recorded:
    """Samples as they were before they were filtered for a lower rate."""

    samples: np.ndarray
    rate_hz: float

    def read_at(self, rate_hz: float, count: int) -> np.ndarray:
        """So many samples at a lower rate, with whatever aliases."""
        times, own = np.arange(count) * self.rate_hz / rate_hz, np.arange(len(self.samples))
        return np.stack([np.interp(times, own, column) for column in self.samples.T], 1, dtype=np.float32)


@dataclass(frozen=True)
class Stream:
    """An unbroken run of one person's samples, with all that is labelled in it."""

    samples: np.ndarray  # time, channel; float32 in sensor units
    ranges: tuple[Range, ...]  # in order, and without overlap
    subject: str  # or NOBODY
    session: str = ""  # as that of the recordings that are cut from it
    name: str = ""  # for people: its file's path within the data
    start: float = 0  # seconds from the start of its file; samples, where no rate is known
    is_take: bool = False  # whether the recorder cut it to one example, with nothing before or after
    recorded: Recorded | None = None  # an IMU in a low-power mode has no filter, and would feel all of this
    counts: tuple[Count, ...] = ()  # in order, and without overlap

    def finest(self, rate_hz: float) -> Recorded:
        return self.recorded or Recorded(self.samples, rate_hz)

    def relabel(self, labels: Mapping[int, int]) -> "Stream":
        """Gives each range the new label for its old one. A range without a new label is dropped."""
        ranges = (replace(span, label=labels.get(span.label, UNLABELLED)) for span in self.ranges)
        counts = tuple(replace(count, label=labels.get(count.label, UNLABELLED)) for count in self.counts)
        return replace(self, ranges=tuple(span for span in ranges if span.label != UNLABELLED), counts=counts)


@dataclass(frozen=True)
class Dataset:
    name: str
    credit: str
    channels: tuple[Channel, ...]
    rate_hz: float | None
    classes: tuple[str, ...]
    recordings: tuple[Recording, ...]
    test_subjects: tuple[str, ...]
    window: int
    hop: int
    notes: tuple[str, ...] = ()  # choices that were made in reading it
    warnings: tuple[str, ...] = ()
    cut_already: bool = False  # whether each recording came as one window, which may overlap others
    streams: tuple[Stream, ...] = ()  # the same samples, whole; none if the data came cut
    events: tuple[str, ...] = ()  # the classes that are events
    losses: tuple[str, ...] = ()  # those of the warnings that tell of samples lost to an empty channel
    inherited: tuple[str, ...] = ()  # the classes of a model that training goes on from, which need no recordings
    stated_events: tuple[str, ...] = ()  # those that their files call events, which --events may overrule
    counts_are_stated: bool = False  # whether all its counts come from the files themselves, and none from an option
    people: tuple[str, ...] = ()  # as the data names them, even where a split has given it stand-in people
    parts: Mapping[str, str] = field(
        default_factory=dict
    )  # by session, if the data comes split: train, validation or test

    @property
    def subjects(self) -> list[str]:
        """Everyone, with numbers in numerical order."""
        return sorted({recording.subject for recording in self.recordings}, key=natural)

    @property
    def scorable_subjects(self) -> set[str]:
        """Those with a labelled window, or with an event of any length."""
        windowed = {r.subject for r in self.recordings if r.label != UNLABELLED and len(r.samples) >= self.window}
        return windowed | self.event_subjects

    @property
    def recorders(self) -> dict[int, set[str]]:
        """For each class that can be trained on, the people who recorded it. With events, only the events count."""
        people, events = defaultdict(set), self.event_labels
        for stream in self.streams if events else ():
            for label in events.intersection(span.label for span in stream.ranges):
                people[label].add(stream.subject)
        for recording in () if events else self.recordings:
            if recording.label != UNLABELLED and len(recording.samples) >= self.window:
                people[recording.label].add(recording.subject)
        return dict(people)

    def with_streams_of(self, people: Collection[str]) -> "Dataset":
        return replace(self, streams=tuple(stream for stream in self.streams if stream.subject in people))

    def with_subjects(self, subject_of: Callable[[Recording | Stream], str]) -> "Dataset":
        recordings = tuple(replace(recording, subject=subject_of(recording)) for recording in self.recordings)
        streams = tuple(replace(stream, subject=subject_of(stream)) for stream in self.streams)
        return replace(self, recordings=recordings, streams=streams)

    @property
    def event_labels(self) -> set[int]:
        return {self.classes.index(name) for name in self.events}

    @property
    def counted_labels(self) -> set[int]:
        return {count.label for stream in self.streams for count in stream.counts if count.total} - {UNLABELLED}

    @property
    def event_subjects(self) -> set[str]:
        """Those with an event."""
        events = self.event_labels
        return {stream.subject for stream in self.streams if any(span.label in events for span in stream.ranges)}

    def relabel(self, labels: Mapping[int, int], classes: tuple[str, ...]) -> "Dataset":
        """`labels` maps old labels to indices of the new `classes`. What it leaves out becomes unlabelled."""
        recordings = tuple(replace(r, label=labels.get(r.label, UNLABELLED)) for r in self.recordings)
        streams = tuple(stream.relabel(labels) for stream in self.streams)
        return replace(self, classes=classes, recordings=recordings, streams=streams)


@dataclass(frozen=True)
class Windows:
    """Windows as positions in their recordings, so that training can move each one about in time."""

    samples: np.ndarray  # every recording, end to end
    length: int
    starts: np.ndarray
    bounds: np.ndarray  # window, 2: the first and last sample of the window's recording
    labels: np.ndarray
    subjects: np.ndarray
    unfiltered: np.ndarray | None = None  # beside `samples`, as a recording has it

    def __len__(self) -> int:
        return len(self.starts)

    def array(self, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Window, time, channel."""
        return self.samples[self.starts[which, None] + np.arange(self.length)]

    def take(self, which: np.ndarray) -> "Windows":
        return replace(
            self, **{name: getattr(self, name)[which] for name in ("starts", "bounds", "labels", "subjects")}
        )


def window_count(samples: int, dataset: Dataset) -> int:
    return max((samples - dataset.window) // dataset.hop + 1, 0)


def cut_windows(dataset: Dataset, subjects: Collection[str], unlabelled: bool = False) -> Windows:
    """The labelled windows of these people, or all. None crosses from one recording into the next."""
    kept = [
        r
        for r in dataset.recordings
        if r.subject in subjects and (unlabelled or r.label != UNLABELLED) and len(r.samples) >= dataset.window
    ]
    if not kept:
        people = ", ".join(subjects)
        advice = dataset.losses[0] if dataset.losses else "Use a shorter --window."
        raise InputError(f"No labelled recording of {people} has {dataset.window} samples. {advice}")
    lengths = np.array([len(recording.samples) for recording in kept])
    firsts = np.cumsum(lengths) - lengths
    counts = (lengths - dataset.window) // dataset.hop + 1
    owner = np.repeat(np.arange(len(kept)), counts)
    return Windows(
        samples=np.concatenate([recording.samples for recording in kept]).astype(np.float32, copy=False),
        length=dataset.window,
        starts=firsts[owner] + np.concatenate([np.arange(count) for count in counts]) * dataset.hop,
        bounds=np.stack([firsts, firsts + lengths - 1], axis=1)[owner],
        labels=np.array([recording.label for recording in kept], np.int64)[owner],
        subjects=np.array([recording.subject for recording in kept])[owner],
        unfiltered=np.concatenate([r.samples if r.unfiltered is None else r.unfiltered for r in kept], dtype=np.float32)
        if any(recording.unfiltered is not None for recording in kept)
        else None,
    )

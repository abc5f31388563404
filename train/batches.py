"""Training batches: shuffled, varied as a real wearer and sensor would vary them, and normalised."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from ..core.layers import Housing
from ..core.signal import Signal
from ..ingest.dataset import Windows
from ..ingest.names import sensor_triples
from .event_settings import window_chances
from .housings import random_turns
from .recipe import Augment

LOOSE_DEGREES = 35
AXIS_SHARE = 0.4  # of a sensor's error in gain, by which its axes differ
# Batches in pairs: some windows as they were recorded, and the same with the sensors turned and scaled.
Views = Iterator[tuple[Tensor, Tensor]]


def as_on_device(windows: Tensor, signal: Signal) -> Tensor:
    """Normalised windows on the grid of an int8 input, so that the network leans on no detail that the device lacks."""
    if not signal.limit:
        return windows
    step = 2 * signal.limit / 255
    return (windows / step).round().clamp(-127, 127) * step


class Batches:
    """An epoch is one pass over the windows, or `count` batches."""

    anchor = 0.0  # the place in a window that stays put when it is played faster or slower, as a share of its length
    rehearsal: "Batches | None" = None  # one of these is joined to every batch

    def __init__(
        self,
        windows: Windows,
        signal: Signal,
        augment: Augment,
        size: int,
        seed: int,
        device: torch.device,
        count: int | None = None,
        housings: Sequence[Housing] = (),
        loose: bool = False,
    ) -> None:
        """These `housings` are turned every way, or if they are only `loose`, far about the way they were recorded."""
        self.windows, self.signal, self.augment, self.device = windows, signal, augment, device
        self.size = min(size, len(windows))
        self.count = count or len(windows) // self.size
        self.random = np.random.default_rng(seed)
        self.triples, self.housings = sensor_triples(signal.channels), housings
        self.degrees = max(augment.rotation_degrees, LOOSE_DEGREES) if loose else None
        self.mean, self.deviation = torch.tensor(signal.mean), torch.tensor(signal.deviation)

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        if not self.rehearsal:
            yield from islice(self._endless(), self.count)
            return
        for new, old in islice(zip(self._endless(), self.rehearsal._endless(), strict=True), self.count):
            yield torch.cat([new[0], old[0]]), torch.cat([new[1], old[1]])

    def _endless(self) -> Iterator[tuple[Tensor, Tensor]]:
        for picks in self._picks():
            x = self._normalised(self._cut(picks) @ self._mixing(len(picks)))
            yield x, torch.from_numpy(self.windows.labels[picks]).to(self.device)

    def views(self) -> Views:
        """Without end, and without labels."""
        for picks in self._picks():
            x = self._cut(picks)
            yield self._normalised(x), self._normalised(x @ self._mixing(len(picks)))

    def _picks(self) -> Iterator[np.ndarray]:
        """Pass after pass. The few windows that do not fill a batch wait for a later one."""
        whole = len(self.windows) // self.size * self.size
        while True:
            yield from self.random.permutation(len(self.windows))[:whole].reshape(-1, self.size)

    def _normalised(self, windows: Tensor) -> Tensor:
        return as_on_device((windows - self.mean) / self.deviation, self.signal).to(self.device)

    def _cut(self, picks: np.ndarray) -> Tensor:
        """The windows, each moved and played faster or slower within its own recording."""
        first, last = self.windows.bounds[picks].T
        span = max(self.windows.length - 1, 1)
        starts = self.windows.starts[picks]
        if self.augment.shift:
            starts = starts + self.random.integers(self.signal.hop, size=len(picks)) - self.signal.hop // 2
        speed = 1 + self.augment.stretch * self.random.uniform(-1, 1, len(picks))
        speed = np.minimum(speed, (last - first) / span)
        starts = np.clip(starts + self.anchor * span * (1 - speed), first, last - speed * span)
        times = starts[:, None] + speed[:, None] * np.arange(self.windows.length)
        before = times.astype(np.int64)
        after = np.minimum(before + 1, last[:, None])
        left, right = (torch.from_numpy(self.windows.samples.take(index, axis=0)) for index in (before, after))
        return torch.lerp(left, right, torch.from_numpy(times - before).float().unsqueeze(2))

    def _mixing(self, count: int) -> Tensor:
        """For each window, a matrix that turns all sensors by one rotation and scales each channel."""
        channels = len(self.signal.channels)
        if self.housings:
            return torch.from_numpy(self._any_way(count, channels)).float()
        angles = self.random.normal(0, self.augment.rotation_degrees, (count, 3))
        rotations = Rotation.from_rotvec(angles, degrees=True).as_matrix()
        matrices = np.tile(np.eye(channels), (count, 1, 1))
        for triple in self.triples:
            matrices[:, np.array(triple)[:, None], triple] = rotations
        return torch.from_numpy(matrices * self.random.normal(1, self.augment.scale, (count, 1, channels))).float()

    def _any_way(self, count: int, channels: int) -> np.ndarray:
        """Most of a gain's error is common to a sensor's axes. The rest would blur the direction of gravity."""
        gains = self.random.normal(1, self.augment.scale, (count, 1, channels))
        for first, *others in self.triples:
            gains[:, :, others] = gains[:, :, [first]] + AXIS_SHARE * (gains[:, :, others] - 1)
        return random_turns(self.housings, channels, count, self.random, self.degrees) * gains


class EventBatches(Batches):
    """Windows of streams, drawn by their weight. Each is labelled by its middle, so that stays where it is."""

    anchor = 0.5

    def _picks(self) -> Iterator[np.ndarray]:
        while True:
            yield np.searchsorted(self._cumulative, self.random.random(self.size) * self._cumulative[-1])

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return np.cumsum(window_chances(self.windows, len(self.signal.classes) - 1))

"""Streams that are made up of takes: single examples, which the recorder cut out with nothing before or after."""

from collections.abc import Sequence

import numpy as np

from .dataset import Range, Stream

GAP_TAKES = (1.5, 3.0)  # the time between two takes, in lengths of the usual take
FADE_SHARE = 8  # a take fades in and out over this fraction of the usual take, outside its own samples


def join_takes(takes: Sequence[Stream], background: Sequence[Stream], random: np.random.Generator) -> Stream:
    """One person's takes in a random order. Between them lies rest, or half of the time a piece of `background`.

    Rest holds the level of a take's quietest part, with noise of up to that part's own.
    """
    lengths = [len(take.samples) for take in takes if take.ranges] or [len(take.samples) for take in takes]
    usual = max(int(np.median(lengths)), FADE_SHARE)
    fade = usual // FADE_SHARE
    order = [takes[index] for index in random.permutation(len(takes))]
    quiet = [_quietest(take.samples, max(fade, 3)) for take in order]
    noise = np.quantile([np.diff(part, axis=0, prepend=part[:1]).std(0) for part in quiet], 0.1, axis=0)
    pieces: list[np.ndarray] = []
    ranges: list[Range] = []
    position = 0
    for index in range(len(order) + 1):
        before, after = max(index - 1, 0), min(index, len(order) - 1)
        length = int(usual * (random.uniform(*GAP_TAKES) if 0 < index < len(order) else GAP_TAKES[1]))
        long_enough = [stream.samples for stream in background if len(stream.samples) >= length]
        if long_enough and random.random() < 0.5:
            source = long_enough[random.integers(len(long_enough))]
            gap = source[random.integers(len(source) - length + 1) :][:length].astype(np.float64)
        else:
            gap = np.linspace(quiet[before].mean(0), quiet[after].mean(0), length)
            gap += random.normal(0, noise * random.random(), gap.shape)
        weight = np.linspace(1, 0, fade + 2)[1:-1, None]
        if index > 0:
            gap[:fade] += weight * (order[before].samples[-1] - gap[:fade])
        pieces.append(gap)
        if index < len(order):
            take = order[index]
            gap[-fade:] += weight[::-1] * (take.samples[0] - gap[-fade:])
            position += length
            ranges += (Range(r.start + position, r.stop + position, r.label) for r in take.ranges)
            pieces.append(take.samples)
            position += len(take.samples)
    person = takes[0].subject
    name = f"{len(takes)} takes of {person}, joined" if person else f"{len(takes)} takes, joined"
    return Stream(np.concatenate(pieces).astype(np.float32), tuple(ranges), person, name, name)


def _quietest(samples: np.ndarray, length: int) -> np.ndarray:
    if len(samples) <= length:
        return samples
    parts = np.lib.stride_tricks.sliding_window_view(samples, length, axis=0)
    unrest = (parts.var(2) / np.maximum(samples.var(0), 1e-12)).sum(1)
    return parts[unrest.argmin()].T

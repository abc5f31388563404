"""Which of a person's windows are taught, and which are left to score."""

from dataclasses import dataclass

import numpy as np

from ...ingest.names import natural
from ...ingest.splits.overlap import touches


@dataclass(frozen=True)
class Wearer:
    name: str
    examples: np.ndarray  # indices of windows, in the order of teaching
    later: np.ndarray  # of those that share no sample with any example


def split_wearers(
    windows: np.ndarray, labels: np.ndarray, subjects: np.ndarray, examples: int, to_score: bool = False
) -> list[Wearer]:
    """Each person's first windows of each class. With `to_score`, a class with no more than that gives only half."""
    wearers = []
    for name in sorted(set(subjects.tolist()), key=natural):
        own = np.flatnonzero(subjects == name)
        groups = [own[labels[own] == label] for label in np.unique(labels[own])]
        counts = [(len(group) + 1) // 2 if to_score and len(group) <= examples else examples for group in groups]
        first = np.sort(np.concatenate([group[:count] for group, count in zip(groups, counts, strict=True)]))
        rest = np.setdiff1d(own, first)
        wearers.append(Wearer(name, first, rest[~touches(windows[rest], windows[first])] if len(rest) else rest))
    return wearers

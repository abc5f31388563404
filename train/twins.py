"""Classes that are one motion in two directions, as a swipe to the left and one to the right are.

Training that turns the sensor far would merge them. A classifier cannot find them in one person's recordings, where
any two classes also differ by accident. So the motions themselves are laid over each other.
"""

from collections.abc import Sequence

import numpy as np

from ..core.layers import Housing
from ..ingest.dataset import Windows
from .housings import is_moving
from .trees import thinned

# Two classes are twins if their likeness when turned, plus what the turning added to it, reaches this. Gestures and
# arm exercises reach 1 to 1.5, walking and climbing under 0.8, and eating or drinking up to 1.1.
TWIN_SCORE = 0.98
WINDOWS_A_CLASS, MOST_WINDOWS, MOST_PEOPLE, MOST_STEPS = 8, 160, 3, 128
LOOKED_AT = 2000  # windows of a person


def twin_classes(windows: Windows, housings: Sequence[Housing]) -> tuple[int, int] | None:
    """The labels of the closest twins, if there are any. Each person's classes are compared among themselves."""
    best, twins = TWIN_SCORE, None
    people = sorted(np.unique(windows.subjects), key=lambda p: -len(np.unique(windows.labels[windows.subjects == p])))
    for housing in housings:
        scores: dict[tuple[int, int], list[float]] = {}
        for person in people[:MOST_PEOPLE]:
            for pair, score in _pair_scores(windows.take(windows.subjects == person), housing).items():
                scores.setdefault(pair, []).append(score)
        for pair, own in scores.items():
            if (score := float(np.mean(own))) >= best:
                best, twins = score, pair
    return twins


def _pair_scores(windows: Windows, housing: Housing) -> dict[tuple[int, int], float]:
    windows = windows.take(thinned(windows.labels, LOOKED_AT))
    moving = is_moving(windows.array(), housing)
    is_posture = 2 * np.bincount(windows.labels, moving) < np.bincount(windows.labels)  # whose fidgets are no motion
    windows = windows.take(moving & ~is_posture[windows.labels])
    if len(labels := np.unique(windows.labels).tolist()) < 2:
        return {}
    windows = windows.take(thinned(windows.labels, max(min(WINDOWS_A_CLASS * len(labels), MOST_WINDOWS), len(labels))))
    values = windows.array()[:, :: -(-windows.length // MOST_STEPS), np.array(housing.sensors)]
    as_worn, turned = _likeness(values)
    scores = {}
    for index, first in enumerate(labels):
        for second in labels[index + 1 :]:
            pairs = np.ix_(windows.labels == first, windows.labels == second)
            scores[first, second] = float(2 * np.median(turned[pairs]) - np.median(as_worn[pairs]))
    return scores


def _likeness(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation of each two motions at their best lag: as they are, and with one turned or mirrored to fit.

    `windows` are (window, time, sensor, axis).
    """
    motion = windows - windows.mean(1, keepdims=True)
    for axes in ((0, 1, 3), (1, 2, 3)):  # each sensor gets the same say, and then each window
        motion /= np.sqrt(np.square(motion).sum(axes, keepdims=True)) + 1e-12
    spectra, as_worn, turned = np.fft.rfft(motion, 2 * motion.shape[1], axis=1), [], []
    for own in spectra:
        products = np.fft.irfft(own.swapaxes(1, 2) @ spectra.conj(), axis=1)  # other window, lag, axis, axis
        as_worn.append(products.trace(axis1=2, axis2=3).max(1))
        best = products[np.arange(len(products)), np.square(products).sum((2, 3)).argmax(1)]
        turned.append(np.linalg.norm(best, "nuc", axis=(1, 2)))  # what the best turn reaches, as in Procrustes' problem
    return np.array(as_worn), np.maximum(turned, as_worn)

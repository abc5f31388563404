"""What a new wearer or another unit does to the signal. Reports score a model and its baseline under each."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..core.metrics import macro_f1
from ..core.signal import Channel
from ..ingest.names import sensor_triples

MAX_WINDOWS = 3000
X, Y, Z = range(3)
LOBES = 4
TILT_DEGREES = 20
OFF = 0.1  # the share by which a gain or a rate is wrong
Change = Callable[[np.ndarray], np.ndarray]
Predict = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of windows and their indices, which say whose model answers


def score(labels: np.ndarray, answers: np.ndarray) -> dict[str, float]:
    return {"accuracy": float((labels == answers).mean()), "macro_f1": macro_f1(labels, answers)}


def worst_person(labels: np.ndarray, answers: np.ndarray, people: np.ndarray) -> dict[str, Any]:
    scores = {str(person): float((labels == answers)[people == person].mean()) for person in np.unique(people)}
    worst = min(scores, key=scores.__getitem__)
    return {"person": worst, "accuracy": scores[worst]}


def disturbed_scores(
    predict: Predict,
    channels: tuple[Channel, ...],
    windows: np.ndarray,
    labels: np.ndarray,
    answers: np.ndarray | None = None,
    most: int = MAX_WINDOWS,
) -> dict[str, Any]:
    """Of up to `most` evenly spread windows. `answers` are those for the windows as they are, if they are known."""
    picks = np.unique(np.arange(most) * len(labels) // most)
    windows, labels = windows[picks], labels[picks]
    scores = {"as_recorded": score(labels, predict(windows, picks) if answers is None else answers[picks])}
    for name, cases in disturbances(channels).items():
        each = [score(labels, predict(change(windows), picks)) for change in cases]
        scores[name] = {figure: min(own[figure] for own in each) for figure in each[0]}
    return {"windows": len(picks), "scores": scores}


def disturbances(channels: tuple[Channel, ...]) -> dict[str, list[Change]]:
    """Each with its cases, of which the worst counts. Without a three-axis sensor, there is nothing to turn."""
    triples = sensor_triples(channels)
    turns: dict[str, list[Change]] = {
        "tilted": [partial(_about, triples, axis, TILT_DEGREES) for axis in (X, Y)],
        "turned": [partial(_about, triples, Z, 180)],
        "upside_down": [partial(_about, triples, axis, 180) for axis in (X, Y)],
    }
    return (turns if triples else {}) | {
        "gain": [partial(np.multiply, np.float32(1 + error)) for error in (-OFF, OFF)],
        "rate": [partial(_at_rate, 1 + error) for error in (-OFF, OFF)],
    }


def _about(triples: list[list[int]], axis: int, degrees: float, windows: np.ndarray) -> np.ndarray:
    cos, sin = np.float32(np.cos(np.radians(degrees))), np.float32(np.sin(np.radians(degrees)))
    first, second = ([triple[(axis + step) % 3] for triple in triples] for step in (1, 2))
    result = windows.copy()
    result[..., first] = cos * windows[..., first] - sin * windows[..., second]
    result[..., second] = sin * windows[..., first] + cos * windows[..., second]
    return result


def _at_rate(factor: float, windows: np.ndarray) -> np.ndarray:
    """About the window's middle. A slow clock reaches past both ends, where the window is mirrored.

    It interpolates as Lanczos does. Straight lines would smooth the signal, which a wrong clock does not.
    """
    length = windows.shape[1]
    times = (length - 1) / 2 + (np.arange(length) - (length - 1) / 2) / factor
    reach = math.ceil(-times[0]) * (factor < 1) + LOBES
    padded = np.pad(windows, ((0, 0), (reach, reach), (0, 0)), "reflect")
    places = np.floor(times).astype(np.int64)[:, None] + np.arange(1 - LOBES, LOBES + 1)
    weights = np.sinc(times[:, None] - places) * np.sinc((times[:, None] - places) / LOBES)
    weights = (weights / weights.sum(1, keepdims=True)).astype(np.float32)
    result = np.zeros(windows.shape, np.float32)
    for place, weight in zip(places.T + reach, weights.T, strict=True):
        result += padded[:, place] * weight[:, None]
    return result

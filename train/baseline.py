"""The classical baseline that every trained model is held against: spectral features in extra trees."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.intervals import interval
from ..core.signal import Channel
from ..ingest.dataset import Windows
from ..ingest.names import sensor_triples
from ..ingest.splits.held_out import HeldOut
from .disturbances import disturbed_scores, score, worst_person
from .trees import fit_trees, spectral_features, thinned

MAX_WINDOWS = 10_000  # that it is trained on


def baseline_scores(
    channels: tuple[Channel, ...],
    training: Sequence[Sequence[Windows]],
    test: HeldOut,
    tasks: np.ndarray,
    seed: int = 0,
) -> dict[str, Any]:
    """`training` has the windows of each model that is tested, and `tasks` which of them each test window is for.

    The trees are not kept: only what they score is.
    """
    triples, forests = sensor_triples(channels), {}
    for task in np.unique(tasks):
        picked = [windows.take(thinned(windows.labels, MAX_WINDOWS)) for windows in training[task]]
        features = np.concatenate([spectral_features(windows.array(), triples) for windows in picked])
        forests[task] = fit_trees(features, np.concatenate([windows.labels for windows in picked]), seed)

    def predict(windows: np.ndarray, indices: np.ndarray) -> np.ndarray:
        features, answers = spectral_features(windows, triples), np.zeros(len(windows), np.int64)
        for task in np.unique(tasks[indices]):
            answers[tasks[indices] == task] = forests[task].predict(features[tasks[indices] == task])
        return answers

    labels, answers = test.labels, predict(test.windows, np.arange(len(tasks)))
    return {
        "method": f"spectral features in {max(trees.n_estimators for trees in forests.values())} extra trees",
        **score(labels, answers),
        "interval": interval(labels == answers, labels, test.subjects),
        "worst_person": worst_person(labels, answers, test.subjects),
        "disturbed": disturbed_scores(predict, channels, test.windows, labels, answers),
    }

"""The classical baseline that every trained model is held against: spectral features in extra trees."""

from typing import Any

import numpy as np

from ..core.signal import Channel
from ..ingest.dataset import Windows
from ..ingest.names import sensor_triples
from .disturbances import disturbed_scores, score, worst_person
from .trees import fit_trees, spectral_features, thinned

MAX_WINDOWS = 10_000  # that it is trained on


def baseline_scores(
    channels: tuple[Channel, ...], training: list[Windows], test: dict[str, np.ndarray], seed: int = 0
) -> dict[str, Any]:
    """`test` has the arrays of test.npz. The trees are not kept: only what they score is."""
    triples = sensor_triples(channels)
    picked = [windows.take(thinned(windows.labels, MAX_WINDOWS)) for windows in training]
    features = np.concatenate([spectral_features(windows.array(), triples) for windows in picked])
    trees = fit_trees(features, np.concatenate([windows.labels for windows in picked]), seed)

    def predict(windows: np.ndarray) -> np.ndarray:
        return trees.predict(spectral_features(windows, triples))

    labels, answers = test["labels"], predict(test["windows"])
    return {
        "method": f"spectral features in {trees.n_estimators} extra trees",
        **score(labels, answers),
        "worst_person": worst_person(labels, answers, test["subjects"]),
        "disturbed": disturbed_scores(predict, channels, test["windows"], labels, answers),
    }

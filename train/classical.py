"""Baselines without a network: logistic regression on statistical features, and self-training with it."""

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.semi_supervised import SelfTrainingClassifier

from ..core.signal import Signal
from ..ingest.dataset import UNLABELLED, Windows
from .batches import Batches
from .recipe import Augment

COPIES = 10  # of each labelled window, varied as for a network
THRESHOLD = 0.95


def statistical_features(windows: np.ndarray) -> np.ndarray:
    """Each channel's mean, deviation, maximum and minimum, then the correlation of each pair."""
    mean, deviation = windows.mean(1), windows.std(1)
    scaled = (windows - mean[:, None]) / np.maximum(deviation[:, None], 1e-6)
    first, second = np.triu_indices(windows.shape[2], 1)
    correlations = (scaled.swapaxes(1, 2) @ scaled)[:, first, second] / windows.shape[1]
    return np.concatenate([mean, deviation, windows.max(1), windows.min(1), correlations], axis=1)


def fit_classical(
    pool: Windows, signal: Signal, augment: Augment, self_training: bool, c: float = 1.0, seed: int = 0
) -> Pipeline:
    """It predicts from normalised windows. `c` is the inverse of the weights' penalty."""
    known = pool.take(pool.labels != UNLABELLED)
    augment = augment.model_copy(update={"style": 0.0}) if augment.style == "auto" else augment  # as for many people
    batches = Batches(known, signal, augment, len(known), seed, torch.device("cpu"), COPIES)
    windows, labels = (torch.cat(parts).numpy() for parts in zip(*batches, strict=True))
    classifier = LogisticRegression(C=c, max_iter=1000)
    if self_training:
        unknown = pool.labels == UNLABELLED  # which is scikit-learn's mark too
        windows = np.concatenate([windows, signal.normalise(pool.array(unknown))])
        labels = np.concatenate([labels, pool.labels[unknown]])
        classifier = SelfTrainingClassifier(classifier, threshold=THRESHOLD)
    return make_pipeline(FunctionTransformer(statistical_features), StandardScaler(), classifier).fit(windows, labels)

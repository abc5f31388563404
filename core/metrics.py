"""Scores that training and reports share."""

import numpy as np


def macro_f1(labels: np.ndarray, predicted: np.ndarray) -> float:
    """The mean F1 of the classes that are true or predicted. Each counts alike, so ignoring a rare one costs."""
    from sklearn.metrics import f1_score  # it takes a second to import

    return float(f1_score(labels, predicted, average="macro", zero_division=0))

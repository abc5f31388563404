"""Accuracy figures."""

import warnings
from typing import Any

import numpy as np

from ...compile.graph import Graph, Op, Quant
from ...compile.reference import trace_int8
from ...core.intervals import interval
from ...core.metrics import macro_f1
from .schema import Commonest, Details, Headline, Scores


def classes_of(scores: np.ndarray, threshold: float) -> np.ndarray:
    """The first of the highest scores. A single output means two classes, split at `threshold`."""
    return scores.argmax(1) if scores.shape[1] > 1 else (scores[:, 0] > threshold).astype(int)


def unknown() -> Scores:
    nothing = Headline(accuracy=None, macro_f1=None, weighted_f1=None)
    return {"float": nothing, "device": nothing.copy()}


def headline(labels: np.ndarray, predicted: np.ndarray) -> Headline:
    from sklearn import metrics

    return {
        "accuracy": float(metrics.accuracy_score(labels, predicted)),
        "macro_f1": macro_f1(labels, predicted),
        "weighted_f1": float(metrics.f1_score(labels, predicted, average="weighted", zero_division=0)),
    }


def commonest(labels: np.ndarray, classes: list[str]) -> Commonest:
    """The score of always giving the class with the most windows."""
    always = np.full_like(labels, np.bincount(labels).argmax())
    return {
        "class": classes[always[0]],
        "accuracy": float((labels == always).mean()),
        "macro_f1": macro_f1(labels, always),
    }


def details(labels: np.ndarray, predicted: np.ndarray, classes: list[str], subjects: np.ndarray | None) -> Details:
    from sklearn import metrics

    def interval_of(own: np.ndarray) -> list[float] | None:
        return interval(right[own], labels[own], None if subjects is None else subjects[own]) if own.any() else None

    every, right = np.arange(len(classes)), labels == predicted
    columns = metrics.precision_recall_fscore_support(labels, predicted, labels=every, zero_division=0)
    people = [] if subjects is None else sorted(set(subjects.tolist()), key=lambda name: (len(name), name))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of windows that are all of one class
        confusion = metrics.confusion_matrix(labels, predicted, labels=every)
    return {
        "confusion": confusion.tolist(),
        "commonest": commonest(labels, classes),
        "interval": interval(right, labels, subjects),
        "right": "".join(map(str, right.astype(int))),
        "by_class": [
            {
                "class": name,
                "precision": float(p),
                "recall": float(r),
                "f1": float(f1),
                "windows": int(count),
                "interval": interval_of(labels == label),
            }
            for label, (name, p, r, f1, count) in enumerate(zip(classes, *columns, strict=True))
        ],
        "by_person": [
            {
                "person": name,
                "accuracy": float(right[own].mean()),
                "windows": int(own.sum()),
                "interval": interval(right[own], labels[own]),
            }
            for name in people
            for own in [np.asarray(subjects == name)]
        ],
    }


def routing(graph: Graph, inputs: np.ndarray, labels: np.ndarray, classes: list[str]) -> list[dict[str, Any]]:
    """For each CondConv layer, the mean routing weight of each expert on each class, by the integer reference."""
    mixes = (node for node in graph.nodes if node.op is Op.MIX and not node.name.startswith("gravity"))
    gates = {graph.consumers[node.output][0].name: node.input for node in mixes}
    if not gates:
        return []
    batches = [{layer: values[gate] for layer, gate in gates.items()} for values in trace_int8(graph, inputs)]
    rows = []
    for layer, gate in gates.items():
        weights = _real_rows([batch[layer] for batch in batches], gate.q)
        means = [
            {"class": classes[c], "weights": weights[labels == c].mean(0).round(3).tolist()} for c in np.unique(labels)
        ]
        rows.append({"layer": layer, "classes": means})
    return rows


def similarity(
    graph: Graph, inputs: np.ndarray, labels: np.ndarray, classes: list[str], centre: tuple[np.ndarray, ...] = ()
) -> dict[str, Any] | None:
    """The mean cosine between what the classifier reads for one window and for another, for each pair of classes.

    `centre` is an FCCL head's origin and deviation. A class needs two windows.
    """
    last = graph.producers[graph.root(graph.output)]
    while (
        last.op in (Op.SOFTMAX, Op.LOG_SOFTMAX, Op.LOGISTIC, Op.REQUANTIZE)
        and graph.root(last.input) in graph.producers
    ):
        last = graph.producers[graph.root(last.input)]
    present = [label for label in np.unique(labels) if (labels == label).sum() > 1]
    if last.op is not Op.DENSE or len(present) < 2:
        return None
    features = _real_rows([values[last.input] for values in trace_int8(graph, inputs)], last.input.q)
    if centre:
        features = (features - centre[0]) / centre[1]
    cosines = class_cosines(features, [labels == label for label in present])
    return {"classes": [classes[c] for c in present], "centred": bool(centre), "cosines": cosines.round(3).tolist()}


def class_cosines(features: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """No window is paired with itself."""
    units = features / np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-12)
    sums, counts = np.array([units[own].sum(0) for own in groups]), np.sum(groups, axis=1)
    selves = np.diag([np.square(units[own]).sum() for own in groups])
    return (sums @ sums.T - selves) / (np.outer(counts, counts) - np.diag(counts))


def _real_rows(batches: list[np.ndarray], quant: Quant) -> np.ndarray:
    """A tensor's int8 values as real numbers, with a row for each window."""
    stored = np.concatenate(batches).astype(np.float64)
    return (stored.reshape(len(stored), -1) - quant.zero_point) * quant.scale

"""Runs a float graph in numpy, for calibration."""

from collections.abc import Iterator

import numpy as np

from . import lstm, sliding
from .graph import Graph, Node, Op, Tensor


def trace_float(graph: Graph, inputs: np.ndarray) -> Iterator[dict[Tensor, np.ndarray]]:
    # In float64, the order in which a machine's BLAS sums is far below what a float32 scale can show.
    return sliding.walk(graph, inputs.astype(np.float64), lambda n, x: np.clip(_compute(n, x), *n.activation.limits))


def run_float(graph: Graph, inputs: np.ndarray) -> np.ndarray:
    """One row of outputs for each input."""
    return np.concatenate([values[graph.output] for values in trace_float(graph, inputs)]).reshape(len(inputs), -1)


def _compute(node: Node, inputs: list[np.ndarray]) -> np.ndarray:
    x = inputs[0]
    match node.op:
        case Op.CONV | Op.DEPTHWISE | Op.DENSE:
            return sliding.correlate(node, x, inputs[1].astype(np.float64)) + inputs[2]
        case Op.MIX:
            return np.tensordot(x[:, 0, 0], inputs[1][0], 1)
        case Op.LSTM:
            return lstm.run_float(node, x)
        case Op.BATCH_NORM:
            return x * inputs[1] + inputs[2]
        case Op.MAX_POOL:
            return sliding.pool_maximum(node, x, -np.inf)
        case Op.AVERAGE_POOL:
            return np.divide(*sliding.pool_sums(node, x))
        case Op.MEAN:
            return x.mean(tuple(axis + 1 for axis in node.axes), keepdims=True)
        case Op.ADD:
            return x + inputs[1]
        case Op.MUL:
            return x * inputs[1]
        case Op.RELU:
            return x
        case Op.LEAKY_RELU:
            return np.where(x >= 0, x, x * node.value)
        case Op.LOGISTIC:
            return (1 + np.tanh(x / 2)) / 2
        case Op.SOFTMAX:
            powers = np.exp(node.value * (x - x.max(3, keepdims=True)))
            return powers / powers.sum(3, keepdims=True)
    return sliding.rearrange(node, inputs, node.value)

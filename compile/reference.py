"""The integer reference: an int8 graph in numpy, equal to TFLite Micro bit for bit."""

from collections.abc import Iterator

import numpy as np

from . import fixedpoint as fixed
from . import lstm, scaling, sliding
from .graph import Activation, Graph, Node, Op, Tensor


def trace_int8(graph: Graph, inputs: np.ndarray) -> Iterator[dict[Tensor, np.ndarray]]:
    return sliding.walk(graph, inputs, run_node)


def run_int8(graph: Graph, inputs: np.ndarray) -> np.ndarray:
    """One row of int8 outputs for each int8 input."""
    return np.concatenate([values[graph.output] for values in trace_int8(graph, inputs)]).reshape(len(inputs), -1)


def run_node(node: Node, inputs: list[np.ndarray]) -> np.ndarray:
    if node.op is Op.RELU and node.activation is Activation.RELU6:
        # TFLite Micro's RELU6 clamps in its input's scale, and leaves the output's scale unread.
        return np.clip(inputs[0], *scaling.quantize(np.array([0, 6]), node.input.q))
    return np.clip(_compute(node, [x.astype(np.int64) for x in inputs]), *scaling.output_range(node)).astype(np.int8)


def _compute(node: Node, inputs: list[np.ndarray]) -> np.ndarray:
    stored = inputs[0]
    match node.op:
        case Op.MAX_POOL:
            return sliding.pool_maximum(node, stored, -128)
        case Op.AVERAGE_POOL:
            sums, counts = sliding.pool_sums(node, stored)
            return np.sign(sums) * ((np.abs(sums) + counts // 2) // counts)
        case Op.LOGISTIC:
            return scaling.logistic_table(node)[stored + 128]
        case Op.SOFTMAX:
            return _softmax(node, stored)
        case Op.LSTM:
            return lstm.run_int8(node, stored)
        case Op.PAD | Op.CONCAT | Op.GATHER | Op.RESHAPE:
            return sliding.rearrange(node, inputs, int(scaling.quantize(np.array(node.value), node.output.q)))
    return _arithmetic(node, stored - node.input.q.zero_point, inputs) + node.output.q.zero_point


def _arithmetic(node: Node, x: np.ndarray, inputs: list[np.ndarray]) -> np.ndarray:
    """`x` and the result are counted from their zero points."""
    match node.op:
        case Op.CONV | Op.DEPTHWISE | Op.DENSE:
            # float64 holds these sums exactly, and has a fast matrix product.
            sums = sliding.correlate(node, x.astype(np.float64), inputs[1].astype(np.float64)).astype(np.int64)
            return fixed.rescale(sums + inputs[2], *scaling.filter_multipliers(node))
        case Op.MIX:
            return fixed.rescale(np.tensordot(x[:, 0, 0], inputs[1][0], 1), *scaling.mix_multiplier(node))
        case Op.MEAN:
            sums = x.sum(tuple(axis + 1 for axis in node.axes), keepdims=True)
            return fixed.rescale(sums, *scaling.mean_multiplier(node))
        case Op.ADD:
            y = inputs[1] - node.inputs[1].q.zero_point
            first, second, total = scaling.add_multipliers(node)
            sums = fixed.rescale(x << scaling.ADD_HEADROOM, *first) + fixed.rescale(y << scaling.ADD_HEADROOM, *second)
            return fixed.rescale(sums, *total)
        case Op.MUL:
            return fixed.rescale(x * (inputs[1] - node.inputs[1].q.zero_point), *scaling.mul_multiplier(node))
    rising = fixed.rescale(x, *scaling.slope_multiplier(node, 1))
    if node.op is Op.RELU:
        return rising
    return np.where(x >= 0, rising, fixed.rescale(x, *scaling.slope_multiplier(node, node.value)))


def _softmax(node: Node, x: np.ndarray) -> np.ndarray:
    powers = scaling.softmax_exponentials(node)[x.max(3, keepdims=True) - x]
    total = fixed.shift_right(powers, 12).sum(3, keepdims=True)
    length = np.frexp(total)[1].astype(np.int64)
    inverse = fixed.reciprocal_of_one_plus((total << (32 - length)) - (1 << 31))
    return fixed.shift_right(fixed.multiply(inverse, powers), length + 3) - 128

"""Equalising across layers. A tensor has one scale, so a channel far smaller than the others is lost in it.

A filter's output channel can be multiplied by any positive gain, if the layers that read it divide by as much, and
only operators that commute with a gain lie between. The float function stays the same.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..graph import POOLS, WEIGHTED, Activation, Graph, Node, Op, Tensor, constant
from ..verify import verify

MAX_GAIN = 4096.0
DEAD = 1 / 32  # the size that a channel is taken to have if calibration never saw it move
FIXED = 0  # the gain that stays 1


class _Gains:
    """Gives each channel of each tensor the number of a gain. Channels that must have the same gain are tied."""

    def __init__(self, graph: Graph) -> None:
        from scipy.cluster.hierarchy import DisjointSet  # slow to import, and most models need no equalising

        self._sets = DisjointSet([FIXED])
        self.of = {tensor: np.full(tensor.shape[2], FIXED) for tensor in graph.given}
        for node in graph.nodes:
            if len(node.output.shape) == 3:
                self.of[node.output] = self._follow(node)
            else:
                self._fix(*node.operands)
        self._fix(*graph.results)
        roots = np.empty(len(self._sets), int)
        for tied in self._sets.subsets():
            roots[list(tied)] = min(tied)  # so that all that is tied to FIXED becomes FIXED
        self.count, self.of = len(roots), {tensor: roots[numbers] for tensor, numbers in self.of.items()}

    def _follow(self, node: Node) -> np.ndarray:
        channels, commutes = node.output.shape[2], node.activation in (Activation.NONE, Activation.RELU)
        if _is_filter(node):
            own = np.arange(channels) + len(self._sets)
            for number in own.tolist():
                self._sets.add(number)
            return own if commutes else np.full(channels, FIXED)
        if commutes and _keeps_gains(node):
            numbers = [self.of[tensor] for tensor in node.operands]
            for other in numbers[1:]:
                self._tie(numbers[0], other)
            return numbers[0]
        if node.op in (Op.RESHAPE, Op.GATHER, Op.CONCAT) and node.operands == node.rule.values(node):
            spread = [np.broadcast_to(self.of.get(t, FIXED), (1, *t.shape)) for t in node.operands]
            moved = np.unique(node.rule.run_float(node, spread).reshape(-1, channels), axis=0)
            for other in moved[1:]:
                self._tie(moved[0], other)
            return moved[0]
        self._fix(*node.operands)
        return np.full(channels, FIXED)

    def _tie(self, these: np.ndarray, those: np.ndarray) -> None:
        for pair in zip(these.tolist(), those.tolist(), strict=True):
            self._sets.merge(*pair)

    def _fix(self, *tensors: Tensor) -> None:
        for numbers in (self.of[tensor] for tensor in tensors if tensor in self.of):
            self._tie(numbers, np.full_like(numbers, FIXED))


def equalised(graph: Graph, peaks: Mapping[Tensor, np.ndarray], strength: float) -> Graph | None:
    """None if no channel can be scaled. `peaks` has the size of each channel of each tensor.

    With a `strength` of 1, a tensor's channels all become as large. With 0.5, they meet halfway with the weights that
    read them, which share a scale too.
    """
    numbers = _Gains(graph)
    sizes, weights = np.zeros(numbers.count), np.zeros(numbers.count)  # each against the largest beside it
    for tensor, own in numbers.of.items():
        np.maximum.at(sizes, own, peaks[tensor] / max(peaks[tensor].max(), 1e-30))
    for node in graph.nodes:
        if _is_filter(node) and node.op is not Op.DEPTHWISE:
            taps = np.abs(node.inputs[1].values).max((1, 2))
            np.maximum.at(weights, numbers.of[node.input], (taps / taps.max(1, keepdims=True).clip(1e-30)).max(0))
    sizes[sizes == 0] = DEAD
    gains = np.where(weights > 0, weights ** (1 - strength) / sizes**strength, 1 / sizes).clip(1 / MAX_GAIN, MAX_GAIN)
    gains[FIXED] = 1
    if all((gains[own] == 1).all() for own in numbers.of.values()):
        return None
    nodes = (
        scaled(node, gains[numbers.of[node.input]], gains[numbers.of[node.output]]) if _is_filter(node) else node
        for node in graph.nodes
    )
    return verify(replace(graph, nodes=tuple(nodes)))


def scaled(node: Node, inputs: np.ndarray, outputs: np.ndarray) -> Node:
    """The filter for input channels that have these gains, which gives its outputs those."""
    x, weights, bias = node.inputs
    if node.op is Op.DEPTHWISE:
        factors = outputs / inputs.repeat(len(outputs) // len(inputs))
    else:
        factors = outputs.reshape(-1, 1, 1, 1) / inputs
    return replace(node, inputs=(x, constant(weights.values * factors), constant(bias.values * outputs)))


def _is_filter(node: Node) -> bool:
    return node.op in WEIGHTED and node.inputs[1].data is not None


def _keeps_gains(node: Node) -> bool:
    """Whether a gain on one channel of its inputs is the same gain on that channel of its output."""
    if any(tensor.shape[2] != node.output.shape[2] for tensor in node.operands):
        return False
    if node.op is Op.PAD:
        return node.value in (0, -np.inf)
    by_operands = {Op.ADD: 2, Op.SUB: 2, Op.MAXIMUM: 2, Op.MINIMUM: 2, Op.MUL: 1}
    if node.op is Op.PRELU:
        return node.operands == node.inputs[:1]
    return node.op in (*POOLS, Op.RELU, Op.LEAKY_RELU, Op.MEAN) or by_operands.get(node.op) == len(node.operands)

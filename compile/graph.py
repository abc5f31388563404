"""The compiler's one graph, in float or in int8.

Activations have the shape (time, sensor axis, channel), with no batch. Filters are (output, time, axis, input), and
depthwise ones (1, time, axis, output). An int8 graph means exactly what TFLite Micro computes for the same operators.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

Shape = tuple[int, ...]
Pair = tuple[int, int]


class GraphError(Exception):
    """A graph breaks a rule. Readers turn this into a message about the user's file."""


class Op(StrEnum):
    CONV = "conv"  # x, filter, bias
    DEPTHWISE = "depthwise"  # x, filter, bias
    DENSE = "dense"  # x, filter of 1 x 1, bias
    MIX = "mix"  # routing weights, experts (expert, *filter shape): a filter for this one input
    LSTM = "lstm"  # x, filter, bias, recurrent filter; lstm.py has the rest
    BATCH_NORM = "batch_norm"  # x, gain, offset; float only
    MAX_POOL = "max_pool"
    AVERAGE_POOL = "average_pool"  # over the part of the window that lies inside the input
    MEAN = "mean"  # over `axes`, which keep a length of 1
    ADD = "add"  # a, b; lengths of 1 broadcast
    MUL = "mul"
    PAD = "pad"  # by `pads`, with the real number `value`
    CONCAT = "concat"  # along `axes[0]`
    GATHER = "gather"  # x, indices; along `axes[0]`
    RESHAPE = "reshape"
    RELU = "relu"  # `activation` says which
    LEAKY_RELU = "leaky_relu"  # slope `value`
    LOGISTIC = "logistic"
    SOFTMAX = "softmax"  # over channels, of `value` times x


WEIGHTED = (Op.CONV, Op.DEPTHWISE, Op.DENSE)
POOLS = (Op.MAX_POOL, Op.AVERAGE_POOL)
# These move values without changing them, so their inputs and output share one quantisation.
KEEP_SCALE = (*POOLS, Op.PAD, Op.CONCAT, Op.GATHER, Op.RESHAPE)


class Activation(StrEnum):
    NONE = "none"
    RELU = "relu"
    RELU6 = "relu6"
    RELU_N1_TO_1 = "relu_n1_to_1"

    @property
    def limits(self) -> tuple[float, float]:
        return {"none": (-math.inf, math.inf), "relu": (0, math.inf), "relu6": (0, 6), "relu_n1_to_1": (-1, 1)}[self]


@dataclass(frozen=True)
class Quant:
    """real = scale * (stored - zero_point). A filter may have a scale for each output; all are float32 values."""

    scales: tuple[float, ...]
    zero_point: int = 0

    @property
    def scale(self) -> float:
        return self.scales[0]


def make_quant(scales: float | np.ndarray, zero_point: int = 0) -> Quant:
    return Quant(tuple(np.asarray(scales, np.float32).reshape(-1).tolist()), int(zero_point))


@dataclass(frozen=True, eq=False)
class Tensor:
    shape: Shape
    quant: Quant | None = None
    data: np.ndarray | None = None  # a constant's values

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def row_size(self) -> int:
        """Values in one time step."""
        return self.size // self.shape[0]

    @property
    def q(self) -> Quant:
        if self.quant is None:
            raise GraphError("a tensor is not quantised")
        return self.quant

    @property
    def values(self) -> np.ndarray:
        if self.data is None:
            raise GraphError("an operand that must be constant is computed")
        return self.data


def constant(data: np.ndarray, quant: Quant | None = None) -> Tensor:
    return Tensor(data.shape, quant, data.astype(np.float32) if data.dtype.kind == "f" else data)


@dataclass(frozen=True)
class Window:
    """How a filter or a pool slides. Each pair is (time, sensor axis); `pads` holds (before, after) for both."""

    size: Pair = (1, 1)
    stride: Pair = (1, 1)
    pads: tuple[Pair, Pair] = ((0, 0), (0, 0))
    dilation: Pair = (1, 1)

    @property
    def padded(self) -> bool:
        return self.pads != ((0, 0), (0, 0))

    @property
    def taps(self) -> int:
        return self.size[0] * self.size[1]

    def span(self, axis: int) -> int:
        return (self.size[axis] - 1) * self.dilation[axis] + 1

    def steps(self, shape: Shape, axis: int) -> int:
        return (shape[axis] + sum(self.pads[axis]) - self.span(axis)) // self.stride[axis] + 1

    def same_pads(self, shape: Shape) -> tuple[Pair, Pair]:
        """What TensorFlow's SAME means for an input of this shape."""

        def along(axis: int) -> Pair:
            length, stride = shape[axis], self.stride[axis]
            total = max((math.ceil(length / stride) - 1) * stride + self.span(axis) - length, 0)
            return total // 2, total - total // 2

        return along(0), along(1)


@dataclass(frozen=True, eq=False)
class Node:
    op: Op
    inputs: tuple[Tensor, ...]
    output: Tensor
    name: str = ""  # of the layer that it belongs to; always our own words, never a file's
    window: Window = Window()
    activation: Activation = Activation.NONE
    axes: tuple[int, ...] = ()
    pads: tuple[Pair, ...] = ()
    value: float = 0.0
    cell_bits: int = 0  # fraction bits of an int8 LSTM's cell

    @property
    def input(self) -> Tensor:
        return self.inputs[0]

    @property
    def operands(self) -> tuple[Tensor, ...]:
        """The inputs that are computed."""
        return tuple(tensor for tensor in self.inputs if tensor.data is None)

    @property
    def macs(self) -> int:
        if self.op is Op.MIX:
            return self.inputs[1].size
        if self.op is Op.LSTM:
            return self.output.shape[0] * (self.inputs[1].size + self.inputs[3].size)
        return self.output.size * (self.inputs[1].size // self.output.shape[2]) if self.op in WEIGHTED else 0

    @property
    def params(self) -> int:
        return 0 if self.op is Op.GATHER else sum(tensor.size for tensor in self.inputs if tensor.data is not None)


@dataclass(frozen=True)
class Graph:
    input: Tensor
    output: Tensor
    nodes: tuple[Node, ...]  # each after those that it reads
    input_shape: Shape  # of both ends as model files show them, batch included
    output_shape: Shape

    @cached_property
    def producers(self) -> dict[Tensor, Node]:
        return {node.output: node for node in self.nodes}

    @cached_property
    def consumers(self) -> dict[Tensor, list[Node]]:
        readers = defaultdict(list)
        for node in self.nodes:
            for tensor in node.inputs:
                readers[tensor].append(node)
        return readers

    def only_consumer(self, tensor: Tensor) -> Node | None:
        """The node that reads `tensor`, if nothing else needs it."""
        readers = self.consumers[tensor]
        return readers[0] if len(readers) == 1 and tensor is not self.output else None

    def root(self, tensor: Tensor) -> Tensor:
        """The tensor whose bytes `tensor` is a view of."""
        while (node := self.producers.get(tensor)) and node.op is Op.RESHAPE:
            tensor = node.input
        return tensor

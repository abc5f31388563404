"""What makes a graph legal: each operator's output shape, and the rules of int8."""

import math

import numpy as np

from .graph import KEEP_SCALE, POOLS, WEIGHTED, Activation, Graph, GraphError, Node, Op, Shape, Tensor, make_quant
from .lstm import CELL_BITS, GATES

MAX_NODES = 2000
MAX_ACTIVATION = 1 << 22  # values in one computed tensor, or in one padded input
MAX_MACS = 1 << 32
PROBABILITY = make_quant(1 / 256, -128)  # the output of LOGISTIC and SOFTMAX


def require(condition: object, fault: str) -> None:
    if not condition:
        raise GraphError(fault)


def check_size(shape: Shape) -> None:
    require(min(shape, default=1) >= 1, f"the shape {list(shape)} is empty")
    require(
        math.prod(shape) <= MAX_ACTIVATION, f"the shape {list(shape)} is over the limit of {MAX_ACTIVATION:,} values"
    )


def output_shape(node: Node) -> Shape:
    shape = node.input.shape
    require(len(shape) == 3, "an activation needs three axes")
    match node.op:
        case Op.CONV | Op.DENSE | Op.DEPTHWISE:
            return (*_slide(node), _filters(node))
        case Op.MAX_POOL | Op.AVERAGE_POOL:
            require(node.window.dilation == (1, 1), "a pool cannot be dilated")
            positions = _slide(node)
            require(not node.window.padded or node.window.pads == node.window.same_pads(shape), "a pool pads as SAME")
            return (*positions, shape[2])
        case Op.MIX:
            experts = node.inputs[1].values
            require(experts.ndim == 5 and shape == (1, 1, len(experts)), "there must be a routing weight per expert")
            return experts.shape[1:]
        case Op.LSTM:
            units = node.inputs[3].shape[-1]
            wanted = [(GATES * units, 1, 1, shape[2]), (GATES * units,), (GATES * units, 1, 1, units)]
            require([t.values.shape for t in node.inputs[1:]] == wanted, "its weights do not match its input")
            require(shape[1] == 1, "its input must be one vector for each time step")
            return shape[0], 1, units
        case Op.MEAN:
            require(node.axes in ((0,), (1,), (2,), (0, 1), (1, 2), (0, 1, 2)), "the mean's axes must be adjacent")
            return tuple(1 if axis in node.axes else length for axis, length in enumerate(shape))
        case Op.ADD | Op.MUL:
            pairs = list(zip(shape, node.inputs[1].shape, strict=True))
            require(all(a == b or 1 in (a, b) for a, b in pairs), "the operands' shapes do not broadcast")
            return tuple(max(pair) for pair in pairs)
        case Op.PAD:
            require(len(node.pads) == 3 and np.min(node.pads) >= 0, "padding cannot be negative")
            return tuple(length + sum(pad) for length, pad in zip(shape, node.pads, strict=True))
        case Op.CONCAT:
            axis = node.axes[0]
            require(len({_with(t.shape, axis, 0) for t in node.inputs}) == 1, "the operands' shapes differ")
            return _with(shape, axis, sum(tensor.shape[axis] for tensor in node.inputs))
        case Op.GATHER:
            axis, indices = node.axes[0], node.inputs[1].values
            require(indices.ndim == 1 and 0 <= indices.min() <= indices.max() < shape[axis], "an index is out of range")
            return _with(shape, axis, len(indices))
        case Op.RESHAPE:
            require(node.output.size == node.input.size, "a reshape cannot change the number of values")
            return node.output.shape
        case Op.BATCH_NORM:
            require(node.inputs[1].shape == node.inputs[2].shape == shape[2:], "it needs values for each channel")
    return shape


def verify_node(node: Node) -> None:
    require(node.output.shape == output_shape(node), "the output's shape does not follow from the inputs")
    require(node.operands, "it has no computed input")
    require(node.input.data is None or node.op in (Op.ADD, Op.MUL, Op.CONCAT), "its first input is a constant")
    fusable = node.op in (*WEIGHTED, *POOLS, Op.ADD, Op.MUL, Op.RELU)
    require(fusable or node.activation is Activation.NONE, "it cannot have an activation")
    require(node.macs <= MAX_MACS, f"it is over the limit of {MAX_MACS:,} multiply-accumulates")
    if node.op is not Op.MIX:
        check_size(node.output.shape)
    if node.output.quant:
        _verify_int8(node)
    else:
        require(all(np.isfinite(t.data).all() for t in node.inputs if t.data is not None), "a weight is not finite")


def verify(graph: Graph) -> Graph:
    require(0 < len(graph.nodes) <= MAX_NODES, f"a model needs 1 to {MAX_NODES} operators")
    require(any(node.op is not Op.RESHAPE for node in graph.nodes), "the model computes nothing")
    require(sum(node.macs for node in graph.nodes) <= MAX_MACS, f"the model is over {MAX_MACS:,} multiply-accumulates")
    known = {graph.input}
    for node in graph.nodes:
        try:
            require(known.issuperset(node.operands), "it reads a tensor before that is computed")
            require(node.output not in known, "its output is computed twice")
            require((node.output.quant is None) == (graph.input.quant is None), "float and int8 are mixed")
            verify_node(node)
        except GraphError as error:
            raise GraphError(f"{node.name}: {error}") from None
        known.add(node.output)
    require(graph.output in known, "the output is never computed")
    require(math.prod(graph.input_shape) == graph.input.size, "the input's two shapes differ in size")
    require(math.prod(graph.output_shape) == graph.output.size, "the output's two shapes differ in size")
    return graph


def _with(shape: Shape, axis: int, length: int) -> Shape:
    return (*shape[:axis], length, *shape[axis + 1 :])


def _slide(node: Node) -> tuple[int, int]:
    window, shape = node.window, node.input.shape
    require(min(*window.size, *window.stride, *window.dilation) >= 1, "sizes, strides and dilations start at 1")
    require(max(*window.stride, *window.dilation) < 1 << 15, "a stride or a dilation is over 32,767")
    require(np.min(window.pads) >= 0, "padding cannot be negative")
    check_size((shape[0] + sum(window.pads[0]), shape[1] + sum(window.pads[1]), shape[2]))
    steps = window.steps(shape, 0), window.steps(shape, 1)
    require(min(steps) >= 1, "the window is larger than its input")
    return steps


def _filters(node: Node) -> int:
    x, weights, bias = node.inputs
    require(len(weights.shape) == 4 and weights.shape[1:3] == node.window.size, "the filter's shape is wrong")
    if node.op is Op.DEPTHWISE:
        count = weights.values.shape[3]
        require(weights.shape[0] == 1 and count % x.shape[2] == 0, "the filter does not match the input's channels")
    else:
        count = weights.shape[0]
        require(weights.shape[3] == x.shape[2], "the filter does not span all input channels (groups are unsupported)")
    require(bias.values.shape == (count,), "there must be one bias for each filter")
    return count


def _verify_int8(node: Node) -> None:
    require(node.op is not Op.BATCH_NORM, "BatchNorm must be folded first")
    if node.op is Op.LSTM:
        return _verify_lstm(node)
    values = node.inputs[: 1 if node.op is Op.GATHER else 2 if node.op in WEIGHTED else None]
    filters = {Op.MIX: node.output, **dict.fromkeys(WEIGHTED, values[-1])}.get(node.op)
    for tensor in (*values, node.output):
        _verify_quant(tensor, 1 if tensor is not filters else tensor.shape[3 if node.op is Op.DEPTHWISE else 0])
    if filters:
        require(filters.q.zero_point == 0, "the filter's zero point is not 0")
    if node.op in WEIGHTED:
        require(node.inputs[2].values.dtype == np.int32, "the bias is not int32")
    if node.op in KEEP_SCALE:
        require(all(tensor.q == node.output.q for tensor in values), "its input and output are scaled differently")
    if node.op in (Op.LOGISTIC, Op.SOFTMAX):
        require(node.output.q == PROBABILITY, "its output needs scale 1/256 and zero point -128")


def _verify_lstm(node: Node) -> None:
    x, weights, bias, recurrent = node.inputs
    for tensor in (x, node.output):
        _verify_quant(tensor, 1)
    for tensor in (weights, recurrent):
        _verify_quant(tensor, GATES)
        require(len(tensor.q.scales) == GATES and not tensor.q.zero_point, "each gate needs one scale, about 0")
    require(bias.values.dtype == np.int32, "the bias is not int32")
    require(node.cell_bits in CELL_BITS, "its cell's scale must be a power of two from 2^-15 to 2^-9")
    require(0 <= node.value < math.inf, "its cell's clip is not a positive number")


def _verify_quant(tensor: Tensor, channels: int) -> None:
    quant = tensor.q
    require(tensor.data is None or tensor.data.dtype == np.int8, "a constant is not int8")
    require(len(quant.scales) in (1, channels), "a tensor has the wrong number of scales")
    require(all(1e-30 < scale < 1e30 for scale in quant.scales), "a scale is not a positive number")
    require(-128 <= quant.zero_point <= 127, "a zero point is outside int8")

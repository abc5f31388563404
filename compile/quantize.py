"""From a float graph to int8: activations per tensor from calibration windows, filters per output channel."""

from dataclasses import replace

import numpy as np

from .fixedpoint import round_away
from .floats import trace_float
from .graph import KEEP_SCALE, WEIGHTED, Activation, Graph, GraphError, Node, Op, Quant, Tensor, constant, make_quant
from .lstm import GATES, cell_bits_for
from .scaling import gate_scale, quantize
from .verify import PROBABILITY, verify

# Floors on a filter's scale. They keep a dead channel's bias and multiplier within reach of the tuned kernels.
MAX_BIAS = 2.0**28
MIN_MULTIPLIER = 2.0**-21


def quantize_graph(graph: Graph, calibration: np.ndarray) -> Graph:
    ranges, peaks = _observe(graph, calibration)
    quants = _choose(graph, ranges)
    new = {tensor: Tensor(tensor.shape, quant) for tensor, quant in quants.items() if tensor.data is None}
    nodes = []
    for node in graph.nodes:
        if node.op is Op.MIX:
            continue  # its scales depend on the layer that it feeds
        if node.op is Op.LSTM:
            nodes.append(_lstm(node, new[node.input], new[node.output]))
            continue
        if node.op in WEIGHTED:
            x = new[node.input]
            weights = node.inputs[1]
            floor = _scale_floor(node, x.q, new[node.output].q)
            if weights.data is None:
                mix = graph.producers[weights]
                nodes.append(_mix(mix, new[mix.input], np.maximum(peaks[weights] / 127, floor)))
                weights = nodes[-1].output
            else:
                weights = _filter(node, floor)
            bias = round_away(node.inputs[2].values / (x.q.scale * np.array(weights.q.scales))).astype(np.int32)
            inputs: tuple[Tensor, ...] = (x, weights, constant(bias))
        else:
            inputs = tuple(
                new.get(t) or (constant(quantize(t.values, quants[t]), quants[t]) if t in quants else t)
                for t in node.inputs
            )
        nodes.append(replace(node, inputs=inputs, output=new[node.output]))
    return verify(replace(graph, input=new[graph.input], output=new[graph.output], nodes=tuple(nodes)))


def range_quant(low: float, high: float) -> Quant:
    """The finest int8 grid over this range that holds zero exactly."""
    low, high = min(low, 0), max(high, 0)
    scale = (high - low) / 255 if high - low > 1e-12 else 1 / 255
    return make_quant(scale, int(np.clip(round(-128 - low / scale), -128, 127)))


def _observe(graph: Graph, windows: np.ndarray) -> tuple[dict[Tensor, tuple[float, float]], dict[Tensor, np.ndarray]]:
    """Each activation's range, and the largest weight in each output channel of each mixed filter."""
    ranges: dict[Tensor, tuple[float, float]] = {}
    peaks: dict[Tensor, np.ndarray] = {}
    for values in trace_float(graph, windows):
        for tensor, array in values.items():
            if len(tensor.shape) == 4:
                peaks[tensor] = np.maximum(peaks.get(tensor, 0), np.abs(array).max((0, 2, 3, 4)))
            elif (finite := array[np.isfinite(array)]).size:  # a max-pool's padding is -inf
                low, high = ranges.get(tensor, (0, 0))
                ranges[tensor] = min(low, finite.min()), max(high, finite.max())
            else:
                raise GraphError("the calibration windows give values that are not finite")
    for node in graph.nodes:
        if node.op in (Op.ADD, Op.MUL, Op.CONCAT):
            ranges |= {t: (t.data.min(), t.data.max()) for t in node.inputs if t.data is not None}
    return ranges, peaks


def _choose(graph: Graph, ranges: dict[Tensor, tuple[float, float]]) -> dict[Tensor, Quant]:
    """Tensors that an operator only moves values between get one range, which covers them all."""
    groups = {tensor: [tensor] for tensor in ranges}
    for node in graph.nodes:
        if node.op in KEEP_SCALE or (node.op is Op.RELU and node.activation is Activation.RELU6):
            joined = list({t: None for tensor in (*node.inputs, node.output) for t in groups.get(tensor, ())})
            groups |= dict.fromkeys(joined, joined)
    probabilities = {node.output for node in graph.nodes if node.op in (Op.LOGISTIC, Op.SOFTMAX)}
    quants = {}
    for tensor, group in groups.items():
        low, high = min(ranges[t][0] for t in group), max(ranges[t][1] for t in group)
        quants[tensor] = range_quant(float(low), float(high))
        if probabilities.intersection(group):
            if low < 0 or high > 1:
                raise GraphError("probabilities are joined with values outside 0 to 1, and int8 cannot hold both")
            quants[tensor] = PROBABILITY
    return quants


def _scale_floor(node: Node, x: Quant, output: Quant) -> np.ndarray:
    return np.maximum(np.abs(node.inputs[2].values) / MAX_BIAS, MIN_MULTIPLIER * output.scale) / x.scale


def _filter(node: Node, floor: np.ndarray) -> Tensor:
    weights = node.inputs[1].values
    others = (0, 1, 2) if node.op is Op.DEPTHWISE else (1, 2, 3)
    quant = make_quant(np.maximum(np.abs(weights).max(others) / 127, floor))
    return constant(round_away(weights / np.expand_dims(quant.scales, others)).astype(np.int8), quant)


def _mix(node: Node, routing: Tensor, scales: np.ndarray) -> Node:
    """Each output channel's experts are divided by that channel's peak, so that one scale serves them all."""
    experts = node.inputs[1].values / (127 * scales.reshape(-1, 1, 1, 1))
    quant = make_quant(max(np.abs(experts).max(), 0.01) / 127)
    inputs = (routing, constant(quantize(experts, quant), quant))
    return replace(node, inputs=inputs, output=Tensor(node.output.shape, make_quant(scales)))


def _lstm(node: Node, x: Tensor, output: Tensor) -> Node:
    """TFLite Micro takes one scale for each gate's weights."""
    _, weights, bias, recurrent = node.inputs
    biases = bias.values.reshape(GATES, -1)

    def by_gate(tensor: Tensor, source: Quant, floor: np.ndarray | float = 0) -> Tensor:
        gates = tensor.values.reshape(GATES, -1)
        least = np.maximum(np.abs(gates).max(1) / 127, np.maximum(floor, MIN_MULTIPLIER))
        scales = np.array([gate_scale(source, scale) for scale in least])
        return constant(round_away(gates / scales[:, None]).astype(np.int8).reshape(tensor.shape), make_quant(scales))

    weights = by_gate(weights, x.q, np.abs(biases).max(1) / MAX_BIAS / x.q.scale)
    stored = round_away(biases / (x.q.scale * np.array(weights.q.scales)[:, None])).astype(np.int32)
    inputs = (x, weights, constant(stored.reshape(-1)), by_gate(recurrent, output.q))
    bits = cell_bits_for(x.shape[0])
    # The clip is the cell's whole range. CMSIS-NN would take a clip of 0 at its word, and empty the cell.
    return replace(node, inputs=inputs, output=output, cell_bits=bits, value=2.0 ** (15 - bits))

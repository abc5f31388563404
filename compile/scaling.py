"""The integer constants of each int8 operator. The reference and the C generator both take them from here.

Some are computed in float32 and some in float64. That follows TFLite Micro, and the last bit depends on it.
"""

import numpy as np

from . import fixedpoint as fixed
from .graph import Activation, GraphError, Node, Quant

Multiplier = tuple[int, int]  # mantissa, exponent
ADD_HEADROOM = 20  # bits that ADD shifts its operands up by
GATE_BITS = 12
MIXED_SCALE = float(np.float32(1 / 127))  # of a mixed filter, before each output's own scale
f32 = np.float32


def quantize(values: np.ndarray, quant: Quant) -> np.ndarray:
    steps = np.clip(np.asarray(values, f32) / f32(quant.scale), -512, 512)
    return np.clip(fixed.round_away(steps) + quant.zero_point, -128, 127).astype(np.int8)


def output_range(node: Node) -> tuple[int, int]:
    if node.activation is Activation.NONE:
        return -128, 127
    low, high = quantize(np.array(node.activation.limits), node.output.q)
    return int(low), int(high)


def filter_multipliers(node: Node) -> tuple[np.ndarray, np.ndarray]:
    """Mantissas and exponents, one for each output channel."""
    x, weights = node.input.q, node.inputs[1].q
    pairs = np.array([_split(x.scale * scale / node.output.q.scale) for scale in weights.scales], np.int64)
    mantissas, exponents = np.broadcast_to(pairs, (node.output.shape[2], 2)).T
    return mantissas, exponents


def gate_multipliers(x: Quant, weights: Quant) -> list[Multiplier]:
    """From each of an LSTM's gates' sums to a number with `GATE_BITS` fraction bits."""
    return [_split(x.scale * scale * 2**GATE_BITS) for scale in weights.scales]


def gate_scale(x: Quant, least: float) -> float:
    """A scale for a gate's weights, at most 0.2% above `least`, that gives one multiplier in every TFLite Micro.

    Older releases multiply the two scales in float32, so this looks for a product that float32 holds.
    """
    scales = (np.array(least, f32).view(np.int32) + np.arange(1 << 14, dtype=np.int32)).view(f32)
    exact = scales.astype(np.float64) * x.scale
    return float(scales[(np.abs(exact.astype(f32) / exact - 1) < 2.0**-32).argmax()])


def cell_multipliers(node: Node) -> tuple[Multiplier, Multiplier, Multiplier]:
    """For the part of an LSTM's cell that is kept, for the part that is added, and for its output."""
    return _split(2**-15), _split(2.0 ** (node.cell_bits - 30)), _split(2**-30 / node.output.q.scale)


def mix_multiplier(node: Node) -> Multiplier:
    return _split(node.input.q.scale * node.inputs[1].q.scale / MIXED_SCALE)


def mean_multiplier(node: Node) -> Multiplier:
    """The division by the count is part of it."""
    count = node.input.size // node.output.size
    mantissa, exponent = _split(node.input.q.scale / node.output.q.scale)
    shift = min(count.bit_length() - 1, 32, 31 + exponent)
    return (mantissa << shift) // count, exponent - shift


def add_multipliers(node: Node) -> tuple[Multiplier, Multiplier, Multiplier]:
    """For each operand, then for the sum."""
    a, b = (tensor.q.scale for tensor in node.inputs)
    common = 2 * max(a, b)
    return _split(a / common), _split(b / common), _split(common / ((1 << ADD_HEADROOM) * node.output.q.scale))


def mul_multiplier(node: Node) -> Multiplier:
    return _split(node.inputs[0].q.scale * node.inputs[1].q.scale / node.output.q.scale)


def slope_multiplier(node: Node, slope: float) -> Multiplier:
    return _split(float(f32(node.input.q.scale) * f32(slope) / f32(node.output.q.scale)))


def softmax_exponentials(node: Node) -> np.ndarray:
    """exp of each distance below the largest score, from 0 to 255, with 31 fraction bits."""
    real = min(float(f32(node.value)) * node.input.q.scale * (1 << 26), fixed.INT32_MAX)
    if not real > 1:
        raise GraphError(f"{node.name}: its input scale times beta is too small")
    mantissa, exponent = fixed.split_multiplier(real)
    distances = np.arange(min(fixed.input_radius(5, exponent), 255) + 1)
    table = fixed.exp_negative(fixed.rescale(-distances, mantissa, exponent), 5)
    return np.pad(table, (0, 256 - len(table)))


def logistic_table(node: Node) -> np.ndarray:
    """The output for each input from -128 to 127."""
    x = np.arange(-128, 128) - node.input.q.zero_point
    mantissa, exponent = fixed.split_multiplier(node.input.q.scale * (1 << 27))
    radius = fixed.input_radius(4, exponent)
    scaled = fixed.rescale(np.where(np.abs(x) < radius, x, 0), mantissa, min(exponent, 31))
    upper = fixed.reciprocal_of_one_plus(fixed.exp_negative(-np.abs(scaled), 4))
    result = np.select([scaled > 0, scaled < 0], [upper, fixed.INT32_MAX - upper], 1 << 30)
    return np.select([x <= -radius, x >= radius], [-128, 127], np.minimum(fixed.shift_right(result, 23) - 128, 127))


def _split(real: float) -> Multiplier:
    if not abs(real) < 1 << 30:
        raise GraphError("an operator's scales are more than 2^30 apart")
    return fixed.split_multiplier(real)

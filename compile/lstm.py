"""The LSTM, in float and in TFLite Micro's integers.

It reads (time, 1, channel), starts every window from a state of zeros, and gives its output at each time step. Its
filters and its bias hold four gates, one after the other: input, forget, cell and output. In int8 the gates and the
cell have 16 bits. The node's `value` clips the cell, unless it is 0.
"""

import math
from functools import cache

import numpy as np

from . import fixedpoint as fixed
from . import scaling
from .graph import Node

GATES = 4
CELL_BITS = range(9, 16)
INT16_MAX = (1 << 15) - 1


def cell_bits_for(steps: int) -> int:
    """A cell grows by 1 a step at most, so up to 64 steps these bits never saturate."""
    return min(max(15 - math.ceil(math.log2(steps)), CELL_BITS[0]), scaling.GATE_BITS)


def cell_limits(node: Node) -> tuple[int, int]:
    most = min(int(node.value * 2**node.cell_bits), INT16_MAX)
    return (-most, most) if node.value else (-INT16_MAX - 1, INT16_MAX)


@cache
def sigmoid_table() -> np.ndarray:
    """At steps of 1/24. Each entry is raised by half of what a straight line to the next one misses in its middle."""
    here, middle, after = (65536 / (1 + np.exp(-(np.arange(255) + part) / 24)) for part in (0, 0.5, 1))
    return np.append(fixed.round_away(here + (middle - (here + after) / 2) / 2), 65535)


def _between_entries(place: np.ndarray, bits: int, last: int) -> np.ndarray:
    table, index = sigmoid_table(), np.minimum(place >> bits, 254)
    inside = (table[index] << bits) + (place & ((1 << bits) - 1)) * (table[index + 1] - table[index])
    return np.where(place >> bits >= 255, last, inside)


def sigmoid(x: np.ndarray) -> np.ndarray:
    """From 12 fraction bits to 15."""
    upper = _between_entries(3 * np.abs(x), 9, INT16_MAX << 10)
    return np.where(x >= 0, upper + 512, (1 << 25) - upper + 511) >> 10


def tanh(x: np.ndarray, bits: int = scaling.GATE_BITS) -> np.ndarray:
    """From `bits` fraction bits to 15."""
    extra = bits - scaling.GATE_BITS
    x = (3 * x + (1 << extra - 1)) >> extra if extra > 0 else 3 * x << -extra
    upper = _between_entries(np.abs(x), 8, 0xFFFF << 8)
    return np.where(x >= 0, upper - (1 << 23) + 128, (1 << 23) - upper + 127) >> 8


def run_float(node: Node, x: np.ndarray) -> np.ndarray:
    weights, bias, recurrent = (t.values.astype(np.float64).reshape(t.shape[0], -1).T for t in node.inputs[1:])
    cell = hidden = np.zeros((len(x), len(recurrent)))
    outputs = []
    for sums in (x[:, :, 0] @ weights + bias).swapaxes(0, 1):
        gates = np.split(sums + hidden @ recurrent, GATES, axis=1)
        taken, kept, _, shown = ((1 + np.tanh(gate / 2)) / 2 for gate in gates)
        cell = kept * cell + taken * np.tanh(gates[2])
        hidden = shown * np.tanh(cell)
        outputs.append(hidden)
    return np.stack(outputs, axis=1)[:, :, None]


def run_int8(node: Node, x: np.ndarray) -> np.ndarray:
    source, weights, bias, recurrent = node.inputs
    quant, units = node.output.q, node.output.shape[2]
    matrices = [tensor.values.reshape(GATES * units, -1).T.astype(np.float64) for tensor in (weights, recurrent)]
    multipliers = [scaling.gate_multipliers(*pair) for pair in ((source.q, weights.q), (quant, recurrent.q))]
    keeping, adding, showing = scaling.cell_multipliers(node)

    def project(values: np.ndarray, which: int, offset: np.ndarray | int) -> np.ndarray:
        sums = (values @ matrices[which]).astype(np.int64) + offset  # float64 holds these exactly
        return _saturate(fixed.rescale(sums, *np.repeat(multipliers[which], units, axis=0).T))

    cell = hidden = np.zeros((len(x), units), np.int64)  # the hidden state is counted from its zero point
    outputs = []
    for part in project(x[:, :, 0] - source.q.zero_point, 0, bias.values).swapaxes(0, 1):
        taken, kept, new, shown = np.split(_saturate(part + project(hidden, 1, 0)), GATES, axis=1)
        cell = fixed.rescale(sigmoid(kept) * cell, *keeping) + fixed.rescale(sigmoid(taken) * tanh(new), *adding)
        cell = np.clip(cell, *cell_limits(node))
        scaled = fixed.rescale(sigmoid(shown) * tanh(cell, node.cell_bits), *showing)
        outputs.append(np.clip(scaled + quant.zero_point, -128, 127))
        hidden = outputs[-1] - quant.zero_point
    return np.stack(outputs, axis=1)[:, :, None]


def _saturate(values: np.ndarray) -> np.ndarray:
    return np.clip(values, -INT16_MAX - 1, INT16_MAX)

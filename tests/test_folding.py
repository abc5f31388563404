"""Constant and unread channels are folded away, and no output changes."""

from dataclasses import replace

import numpy as np
import pytest
from support.graphs import Layers, random_network
from support.running import run_c, run_tflm

from gaitway.compile.builder import Builder
from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.folding import constant_channels, fold_channels
from gaitway.compile.graph import WEIGHTED, Activation, End, Op, Window, constant, make_quant
from gaitway.compile.outputs import write_outputs
from gaitway.compile.reference import run_int8, trace_int8
from gaitway.compile.sources import Source
from gaitway.compile.writers.tflite import write_tflite

SAME = Window((3, 1), pads=((1, 1), (0, 0)))


def with_dead_channels(graph, seed):
    """Zeroes some filters and some inputs' weights, and sinks some biases, as training with weight decay does."""
    random, nodes = np.random.default_rng(seed), []
    for node in graph.nodes:
        if node.op in WEIGHTED and node.inputs[1].data is not None:
            weights, bias = node.inputs[1].values.copy(), node.inputs[2].values.copy()
            np.moveaxis(weights, node.rule.output_axis, 0)[random.random(len(bias)) < 0.35] = 0
            weights[..., random.random(weights.shape[3]) < 0.2] = 0
            bias[random.random(len(bias)) < 0.1] = random.choice([-1, 1]) * (1 << 24)
            node = replace(node, inputs=(node.input, constant(weights, node.inputs[1].q), constant(bias)))
        nodes.append(node)
    return replace(graph, nodes=tuple(nodes))


def dead_network(seed):
    """Wide layers, joined by each kind of operator that keeps channels apart, and by some that do not."""
    layers = Layers(seed, (12, 3, 3))

    def wide(x, filters=None):
        filters = filters or layers.choose(9, 16, 20)
        operands = layers.weights(filters, 3, 1, x.shape[2], fan_in=x.shape[2]), layers.weights(filters)
        return layers.build.add(Op.CONV, x, *operands, window=SAME, activation=layers.activation())

    def residual(x):
        return layers.build.add(layers.choose(Op.ADD, Op.MUL), x, wide(wide(x), x.shape[2]))

    between = layers.depthwise, layers.pool, layers.unary, layers.affine, layers.mean, layers.move, residual, residual
    x = wide(layers.build.input)
    for _ in range(3):
        x = layers.choose(wide, layers.conv)(layers.choose(*between)(layers.choose(*between)(x)))
    _, graph, inputs = layers.finish(layers.dense(x))
    return with_dead_channels(graph, seed), inputs


def macs(graph):
    return sum(node.macs for node in graph.nodes)


@pytest.mark.slow
def test_no_output_changes_and_no_constant_varies():
    saved = 0
    for seed in range(70):
        graph, inputs = dead_network(seed)
        folded, values = fold_channels(graph), next(trace_int8(graph, inputs))
        np.testing.assert_array_equal(run_int8(folded, inputs), run_int8(graph, inputs), f"seed {seed}")
        for tensor, known in constant_channels(graph).items():
            assert (values[tensor][..., ~known.mask] == known.compressed()).all(), f"seed {seed}"
        saved += macs(folded) < 0.7 * macs(graph)
    assert saved > 35


def test_networks_of_every_operator():
    for seed in range(25):
        _, graph, inputs = random_network(seed, branches=2)
        graph = with_dead_channels(graph, seed)
        np.testing.assert_array_equal(run_int8(fold_channels(graph), inputs), run_int8(graph, inputs), f"seed {seed}")


@pytest.mark.parametrize(("seed", "board"), [(1, "mps2-an386"), (3, "host")])
def test_the_folded_c_equals_tflite_micro(seed, board):
    graph, inputs = dead_network(seed)
    assert macs(fold_channels(graph)) < macs(graph)
    np.testing.assert_array_equal(run_c(graph, inputs, board), run_tflm(write_tflite(graph), inputs))


def two_layers(window):
    """Of 12 filters, 0 and 1 are always 0, and 2 and 3 always 7. Nothing reads 4."""
    random, build = np.random.default_rng(0), Builder((8, 1, 3), make_quant(1.0))
    first, bias = random.integers(1, 9, (12, 1, 1, 3), np.int8), np.zeros(12, np.int32)
    first[[0, 2, 3]], bias[1], bias[2:4] = 0, -(1 << 20), 7 * 64
    second = random.integers(1, 9, (5, *window.size, 12), np.int8)
    second[..., 4] = 0
    scale, how = make_quant(1 / 64), {"quant": make_quant(1.0, -128), "activation": Activation.RELU}
    hidden = build.add(Op.CONV, build.input, constant(first, scale), constant(bias), **how)
    operands = constant(second, scale), constant(np.zeros(5, np.int32))
    return build.finish(build.add(Op.CONV, hidden, *operands, window=window, **how)), hidden


@pytest.mark.parametrize(("window", "channels"), [(Window((3, 1)), 7), (SAME, 9)])
def test_a_constant_that_differs_from_the_padding_stays(window, channels):
    assert fold_channels(two_layers(window)[0]).nodes[0].output.shape == (8, 1, channels)


def test_a_result_keeps_all_of_its_channels():
    graph, hidden = two_layers(SAME)
    graph = replace(graph, later_outputs=(End(hidden, hidden.shape),))
    assert fold_channels(graph) is graph


def test_the_summary_still_describes_the_model():
    summary = write_outputs(Source(two_layers(Window((3, 1)))[0]), ISAS["dsp"]).summary
    assert (summary["macs"], summary["computed_macs"]) == (12 * (8 * 3 + 6 * 15), 7 * (8 * 3 + 6 * 15))
    assert (summary["layers"][0]["output_shape"], summary["layers"][0]["macs"]) == ([8, 1, 12], 12 * 8 * 3)

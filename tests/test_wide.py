"""Layers with 16-bit activations equal TFLite Micro's 16x8 kernels bit for bit, in the reference and in the C."""

from functools import cache

import numpy as np
import pytest
from support.graphs import random_network, random_streaming_network
from support.running import on_board, roomy, run_c, run_tflm

from gaitway.compile.builder import Builder
from gaitway.compile.floats import run_float, trace_float
from gaitway.compile.graph import Op, constant
from gaitway.compile.onnx_run import run_onnx
from gaitway.compile.ops.wide import WIDE_RULES, can_be_wide
from gaitway.compile.quantize import observe_traces, quantize_within
from gaitway.compile.readers.tflite_file import parse_tflite
from gaitway.compile.reference import real_outputs, run_int8
from gaitway.compile.scaling import dequantize
from gaitway.compile.writers.onnx import write_onnx
from gaitway.compile.writers.tflite import write_tflite
from gaitway.compile.writers.tflm import arena_size
from gaitway.deploy.device.measurement import measure
from gaitway.profiles.board import load_board

SEEDS = range(8)


def widened(floats, windows, share=1.0, seed=0):
    random = np.random.default_rng(seed)
    wide = {node for node in floats.nodes if can_be_wide(node) and random.random() < share}
    return quantize_within(floats, *observe_traces(floats, trace_float(floats, windows)), wide)


@cache
def wide_network(seed):
    """Wide throughout, or in and out of 16 bits at random. The last inputs lie beyond the ranges."""
    floats, narrow, inputs = random_network(seed, branches=5)
    return floats, widened(floats, dequantize(inputs[:5], narrow.input.q), (1, 0.6)[seed % 2], seed), inputs


def test_the_networks_hold_every_wide_operator():
    nodes = [node for seed in SEEDS for node in wide_network(seed)[1].nodes]
    assert {node.op for node in nodes if node.output.dtype == np.int16} >= {*WIDE_RULES, Op.REQUANTIZE} - {Op.SUB}


@pytest.mark.parametrize("seed", SEEDS)
def test_files_of_a_wide_network(seed):
    _, graph, inputs = wide_network(seed)
    expected, data = run_int8(graph, inputs), write_tflite(graph)
    assert graph.input.dtype == graph.output.dtype == np.int8
    np.testing.assert_array_equal(run_tflm(data, inputs, arena=arena_size(parse_tflite(data))), expected)
    scores = run_onnx(write_onnx(graph), dequantize(inputs[:5], graph.input.q))
    assert np.abs(scores - real_outputs(graph, expected[:5])).mean() < graph.output.q.scale


@pytest.mark.slow
@pytest.mark.parametrize(("board", "seed"), [("mps2-an386", 0), ("microbit", 1), ("sifive_e", 2), ("mps3-an547", 3)])
def test_c_of_a_wide_network(board, seed):
    _, graph, inputs = wide_network(seed)
    np.testing.assert_array_equal(run_c(graph, inputs, roomy(board)), run_int8(graph, inputs))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4, 6))
def test_wide_c_under_sanitisers(seed):
    _, graph, inputs = wide_network(seed)
    board, flags = load_board("host"), ("-fsanitize=undefined", "-fno-sanitize-recover=all", "-pedantic")
    board = board.model_copy(update={"core": board.core.model_copy(update={"flags": flags})})
    np.testing.assert_array_equal(run_c(graph, inputs, board), run_int8(graph, inputs))


def test_a_difference_of_sums_beyond_32_bits():
    build, windows = Builder((1, 1, 1200)), np.linspace(-1, 1, 9)[:, None].repeat(1200, 1)
    sums = build.add(Op.DENSE, build.input, constant(np.ones((3, 1, 1, 1200))), constant(np.zeros(3)))
    floats = build.finish(build.add(Op.SUB, constant(np.array([[[900.0, 0, -70]]])), sums))
    graph, inputs = widened(floats, windows), np.array([[-120] * 1200, [100] * 1200], np.int8)
    expected = run_int8(graph, inputs)
    exact = run_float(floats, dequantize(inputs, graph.input.q))
    np.testing.assert_allclose(real_outputs(graph, expected), exact, atol=graph.output.q.scale)
    np.testing.assert_array_equal(run_tflm(write_tflite(graph), inputs), expected)
    np.testing.assert_array_equal(run_c(graph, inputs, "host"), expected)


def test_a_stream_recomputes_its_wide_layers():
    floats, narrow, inputs = random_streaming_network(3)
    graph = widened(floats, dequantize(inputs[:5], narrow.input.q), 0.5, 1)
    assert any(node.op is Op.REQUANTIZE for node in graph.nodes)
    with on_board(graph, "host", hop=4) as device:
        assert not measure(device, graph, inputs[:4], push=4 * graph.input.row_size).wrong.any()

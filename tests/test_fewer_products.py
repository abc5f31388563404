"""The kernels that get several products from one multiply, or need fewer, equal the reference up to their limits."""

import re

import numpy as np
import pytest
from support.forms import FilterLayers, filter_network, use_random_forms
from support.levelled import levelled_network
from support.running import on_board, roomy, run_c

from gaitway.compile.builder import Builder
from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.c.isa.triples import CHUNK_WEIGHT, split_depth
from gaitway.compile.c.program import Program
from gaitway.compile.graph import Activation, End, Op, Window, constant, make_quant
from gaitway.compile.ops.filters import MIXED_SCALE
from gaitway.compile.reference import run_int8
from gaitway.deploy.device.measurement import measure

OWN, SHARED, IN_C, RISCV = r"SMLAL, 3 x 4$", "SMLAL.*shared", "3 x 4, in fields", "3 positions in fields"
FIELDS = [("mps2-an386", OWN), ("mps2-an386", SHARED), ("microbit", IN_C), ("host", IN_C), ("sifive_e", RISCV)]


def check(network, board, wanted, seed, monkeypatch, least):
    graph, inputs = network
    kernels = use_random_forms(monkeypatch, seed, wanted)
    np.testing.assert_array_equal(run_c(graph, inputs, roomy(board)), run_int8(graph, inputs))
    reached = [kernel for kernel in kernels if re.search(wanted, kernel.method)]
    assert len({kernel.name for kernel in reached}) >= least
    return reached


def side_by_side(build, ends):
    return build.add(Op.CONCAT, *(build.reshape(end, (1, 1, end.size)) for end in ends), axes=(2,))


def at_the_limits(build, ends, random):
    """The graph, and its inputs: random; all at one limit; and at the limits row by row, so that fields pull apart."""
    limits, shape = np.array([-128, 127]), build.input.shape
    rows = [np.broadcast_to(random.choice(limits, (shape[0], 1, 1)), shape) for _ in range(3)]
    parts = [random.integers(-128, 128, shape), *(np.full(shape, limit) for limit in limits), *rows]
    graph = build.finish_with(*([End(t, (1, *t.shape)) for t in each] for each in ([build.input], ends)))
    return graph, np.array(parts, np.int8).reshape(len(parts), -1)


def scaled(build, random, weights, sizes, window, activation):
    """A layer whose largest sums just saturate."""
    scales = make_quant(random.uniform(0.6, 1.2, len(sizes)) / sizes)
    bias, quant = (
        constant(random.integers(-999, 999, len(sizes), np.int32)),
        make_quant(1.0, -128 * (activation == "relu")),
    )
    weights = weights(scales) if callable(weights) else constant(weights, scales)
    return build.add(Op.CONV, build.input, weights, bias, window=window, quant=quant, activation=activation)


def full_fields(seed):
    """Filters of one sign that fill half a chunk, a whole one, a little more, and several."""
    random, build, ends = np.random.default_rng(seed), Builder((11, 1, 130), make_quant(1.0, -3 * seed)), []
    for index, total in enumerate((CHUNK_WEIGHT // 2, CHUNK_WEIGHT, CHUNK_WEIGHT + 1, 128 * 260) * 2):
        sizes = np.diff(np.arange(261) * total // 260).reshape(2, 1, 130)
        weights = np.minimum(np.array([-1, -1, 1, -1, 1, 1]).reshape(-1, 1, 1, 1) * sizes, 127).astype(np.int8)
        activation = (Activation.RELU, Activation.NONE)[index // 4]
        ends.append(scaled(build, random, weights, np.full(6, total), Window((2, 1), (1 + index % 2, 1)), activation))
    return at_the_limits(build, ends, random)


def full_experts(seed):
    """The first inputs are the routing weights, so those reach their limits too, and mixed weights saturate."""
    random, build, ends = np.random.default_rng(seed), Builder((10, 1, 44), make_quant(1 / 256, -128)), []
    for count, activation in ((4, Activation.RELU), (2, Activation.NONE), (4, Activation.NONE), (3, Activation.RELU)):
        flat = build.reshape(build.input, (1, 1, build.input.size))
        gates = build.add(Op.GATHER, flat, constant(45 * np.arange(count, dtype=np.int32)), axes=(2,))
        experts = random.integers(-127, 128, (count, 7, 3, 1, 44), np.int8)
        experts[:, :2] = np.reshape([127, -127], (2, 1, 1, 1))

        def mixed(scales, gates=gates, experts=experts):
            return build.add(Op.MIX, gates, constant(experts, make_quant(MIXED_SCALE * 0.7)), quant=scales)

        ends.append(scaled(build, random, mixed, np.full(7, 60.0), Window((3, 1)), activation))
    return at_the_limits(build, ends, random)


def square_filters(seed):
    """3 x 3, on odd and even sizes, with and without padding, and with the weights that make Winograd's largest."""
    random, ends = np.random.default_rng(seed), []
    build = Builder((7 + seed % 3, 6 + seed % 2, (3, 16, 37)[seed % 3]), make_quant(1.0, (-128, 5)[seed % 2]))
    for index, pads in enumerate([((1, 1), (1, 1)), ((0, 0), (0, 0)), ((2, 0), (0, 1))]):
        weights = random.integers(-128, 128, (4 + 3 * index, 3, 3, build.input.shape[2]), np.int8)
        weights[:3] = np.array([np.full((3, 3), -128), np.full((3, 3), 127), np.resize([127, -128], (3, 3))])[..., None]
        sizes, activation = np.abs(weights.astype(int)).sum((1, 2, 3)), (Activation.RELU, Activation.NONE)[index % 2]
        ends.append(scaled(build, random, weights, sizes, Window((3, 3), pads=pads), activation))
    return at_the_limits(build, ends, random)


def random_filters(seed):
    layers = FilterLayers(seed, ((23, 1, 6), (9, 5, 7), (14, 3, 16))[seed % 3])
    kinds = *[layers.conv] * 4, *[layers.condconv] * 3, layers.dense
    return layers.finish(side_by_side(layers.build, [kind(layers.build.input) for kind in kinds]))[1:]


def test_chunks_by_hand():
    sizes = np.full((1, 2, 130), 127)
    assert (split_depth(sizes[..., :64]).count, split_depth(sizes[..., :65]).count) == (1, 2)
    assert (split_depth(sizes, 4).count, split_depth(sizes, 4).length) == (3, 44)


@pytest.mark.parametrize(("seed", "case"), list(enumerate(FIELDS)))
def test_full_fields_do_not_overflow(seed, case, monkeypatch):
    reached = check(full_fields(seed), *case, seed, monkeypatch, 8)
    counts = {getattr(kernel, "tile", kernel).chunks.count for kernel in reached}
    assert {1, 2} < counts


@pytest.mark.parametrize(("seed", "case"), list(enumerate(FIELDS, 1)))
def test_experts_at_their_limits(seed, case, monkeypatch):
    reached = check(full_experts(seed), *case, seed, monkeypatch, 4)
    if case[1] == OWN:
        assert [kernel.has_scales for kernel in reached[:4]] == [
            False,
            False,
            False,
            True,
        ]  # three have their own mixer


@pytest.mark.parametrize(("seed", "case"), list(enumerate([*FIELDS, FIELDS[0]])))
def test_random_filters_in_fields(seed, case, monkeypatch):
    check(random_filters(seed), *case, seed, monkeypatch, 3)


@pytest.mark.parametrize(("seed", "case"), list(enumerate([*FIELDS[1:3], ("sifive_e", IN_C)])))
def test_packed_weights_in_fields(seed, case, monkeypatch):
    reached = check(levelled_network(seed)[1:], *case, seed, monkeypatch, 5)
    assert {kernel.packed.bits for kernel in reached} >= {2, 4}


@pytest.mark.parametrize(("seed", "wanted"), [(3, OWN), (0, SHARED)])
def test_fields_stream(seed, wanted, monkeypatch):
    graph, inputs = filter_network(seed, branches=1, streams=True)
    kernels = use_random_forms(monkeypatch, seed, wanted)
    with on_board(graph, "mps2-an386", hop=12) as device:
        assert not measure(device, graph, inputs[3:7], push=12 * graph.input.row_size).wrong.any()
    assert any("SMLAL" in kernel.method for kernel in kernels)


@pytest.mark.parametrize("seed", range(3))
def test_winograd_at_its_limits(seed, monkeypatch):
    check(square_filters(seed), "mps2-an386", "Winograd", seed, monkeypatch, 3)


def sparse_filters(seed, streams=False):
    """With taps, strides and columns; a filter without weights, two that are alike, and weights of several sizes."""
    layers, ends = FilterLayers(seed, (26, 1 + 2 * (seed % 2), 13), streams), []
    build, columns = layers.build, layers.build.input.shape[1]
    for size, stride, activation in (((1, 1), 1, "relu"), ((2, columns), 2, "none"), ((1, columns), 3, "relu6")):
        weights = layers.random.choice([-1, -0.5, 0, 0.3, 1], (7, *size, 13), p=[0.04, 0.02, 0.88, 0.02, 0.04])
        weights[0], weights[1] = 0, weights[2]
        options = {"window": Window(size, (stride, 1)), "activation": Activation(activation)}
        ends.append(build.add(Op.CONV, build.input, constant(weights), layers.weights(7), **options))
    return layers.finish(ends[1] if streams else side_by_side(build, ends))[1:]


@pytest.mark.parametrize(("seed", "board"), list(enumerate(["mps2-an386", "microbit", "sifive_e", "mps3-an547"])))
def test_sparse_filters(seed, board, monkeypatch):
    check(sparse_filters(seed), board, "sparse", seed, monkeypatch, 3)


def test_a_sparse_layer_is_chosen_and_streams():
    graph, inputs = sparse_filters(4, streams=True)
    assert [kernel.method for kernel in Program(graph, ISAS["dsp"], 12).kernels] == ["sparse"]
    with on_board(graph, "mps2-an386", hop=12) as device:
        assert not measure(device, graph, inputs[3:7], push=12 * graph.input.row_size).wrong.any()


def sliding_filters(seed):
    layers, ends = FilterLayers(seed, (17 + seed % 4, 1, 16 * (1 + seed % 3))), []
    for taps, stride, activation in ((5, 2, Activation.RELU), (3, 1, Activation.NONE), (6, 3, Activation.RELU6)):
        weights = layers.weights(9, taps, 1, layers.build.input.shape[2], fan_in=99), layers.weights(9)
        window = Window((taps, 1), (stride, 1))
        ends.append(layers.build.add(Op.CONV, layers.build.input, *weights, window=window, activation=activation))
    return layers.finish(side_by_side(layers.build, ends))[1:]


@pytest.mark.parametrize("seed", range(2))
def test_helium_slides(seed, monkeypatch):
    check(sliding_filters(seed), "mps3-an547", "sliding", seed, monkeypatch, 3)


def test_heliums_loop_at_every_length(monkeypatch):
    """From 9 vectors of depth on, with each number of them before the loop, and with each number of positions left."""
    layers, ends = FilterLayers(0, (22, 1, 16)), []
    for taps in range(9, 23):
        weights = layers.weights(5, taps, 1, 16, fan_in=99), layers.weights(5)
        ends.append(layers.build.add(Op.CONV, layers.build.input, *weights, window=Window((taps, 1))))
    _, graph, inputs = layers.finish(side_by_side(layers.build, ends))
    kernels = use_random_forms(monkeypatch, 0, "no other form")
    np.testing.assert_array_equal(run_c(graph, inputs, "mps3-an547"), run_int8(graph, inputs))
    assert [kernel.tile.written_out for kernel in kernels if "Helium" in kernel.method] == [False] * 14

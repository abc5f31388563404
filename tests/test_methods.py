"""Local loss, Lego and CondConv, from torch to every output."""

import math
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch
from support.models import quick_fit, waves
from support.running import run_c, run_tflm

from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.c.program import Program
from gaitway.compile.c.signal import quantize_samples
from gaitway.compile.graph import Op
from gaitway.compile.lego import Limits
from gaitway.compile.onnx_run import run_onnx
from gaitway.compile.outputs import write_outputs
from gaitway.compile.readers.saved import read_saved
from gaitway.compile.reference import run_int8
from gaitway.compile.sources import from_saved, layer_params
from gaitway.core.layers import weight_shapes
from gaitway.ingest.dataset import cut_windows
from gaitway.train.architecture import plan_blocks
from gaitway.train.costs import count_operations, training_memory
from gaitway.train.local_loss import LocalHead, similarity
from gaitway.train.methods import phases
from gaitway.train.network import Network
from gaitway.train.recipe import RECIPES, load_recipe

DSP = ISAS["dsp"]
IMAGE = ("layout=image", "head=flatten", "padding=1", "kernels=6", "strides=3,2,1", "slope=0.01")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "lego"),
    [
        (("pools=2,1,1", "strides=1", "padding=same", "hidden=[10]"), "auto"),
        (("pools=1,2,1", "pooling=average", *IMAGE[:3], "strides=1"), "auto"),
        (("o=2",), "merged"),
        (("o=4", "m=0.75"), "shared"),
        (("experts=4,3,2", "classifier_experts=2", "dropout=0.2"), "auto"),
        (("loss=sim", "schedule=one-at-a-time"), "auto"),
        (("o=2", "experts=1,4,2", "alpha=0.5", *IMAGE), "shared"),
        (("o=2", "experts=2", "loss=pred"), "merged"),
    ],
)
def test_every_output_agrees(changes, lego):
    dataset = waves(in_phase=True)
    model, network = quick_fit(*changes, dataset=dataset)
    test = cut_windows(dataset, ["4", "5"])
    windows, source = test.array(), from_saved(model, DSP, lego)
    files = write_outputs(source, DSP).files
    scores = network(torch.from_numpy(model.signal.normalise(windows))).detach().numpy()
    np.testing.assert_allclose(run_onnx(files["model.onnx"], windows), scores, atol=1e-4)
    inputs = quantize_samples(model.signal, source.graph.input.q, windows)
    expected = run_int8(source.graph, inputs)
    np.testing.assert_array_equal(run_tflm(files["model.tflite"], inputs), expected)
    np.testing.assert_array_equal(run_c(source.graph, inputs, "mps2-an386"), expected)
    assert (run_onnx(files["model.int8.onnx"], windows).argmax(1) == expected.argmax(1)).mean() >= 0.98
    assert (expected.argmax(1) == test.labels).mean() > 0.75


@pytest.mark.parametrize("schedule", ["together", "one-at-a-time"])
@pytest.mark.parametrize("loss", ["pred", "sim", "predsim"])
def test_no_gradient_crosses_a_block(loss, schedule):
    recipe = load_recipe("lego-local", [f"loss={loss}", f"schedule={schedule}", "experts=2"])
    network = Network(recipe, 64, 3, 4)
    parts, reached = [*network.blocks, network.head], []
    for phase in phases(network, recipe, 4):
        for value in phase.losses(torch.randn(8, 64, 3), torch.arange(8) % 4):
            network.zero_grad()
            value.backward()
            reached.append(
                [index for index, part in enumerate(parts) if any(p.grad is not None for p in part.parameters())]
            )
    assert reached == [[0], [1], [2], [3]]


def test_auxiliary_heads_are_not_saved():
    local, plain = quick_fit("epochs=1", "loss=predsim")[0], quick_fit("epochs=1")[0]
    assert {k: v.shape for k, v in local.weights.items()} == {k: v.shape for k, v in plain.weights.items()}
    assert local.training["memory"]["layer_wise"]["peak_bytes"] > 0


def test_similarity_is_the_cosine_of_centred_rows():
    rows = torch.tensor([[1.0, 2, 3], [13, 12, 11], [1, 3, 2]])
    np.testing.assert_allclose(similarity(rows)[0], [1, -1, 0.5], atol=1e-6)


def test_activation_memory_of_one_block_at_a_time_does_not_grow_with_depth():
    signal = quick_fit("epochs=1")[0].signal

    def activations(depth):
        shape = [f"widths={[16] * depth}", "kernels=3", "strides=1", "padding=same", "schedule=one-at-a-time"]
        memory = training_memory(load_recipe("local", shape), signal, 32)
        return np.array([memory[method]["activation_bytes"] for method in ("layer_wise", "backpropagation")])

    layer_wise, backpropagation = activations(12) / activations(3)
    assert layer_wise <= 1.3
    assert backpropagation > 2.5


@pytest.mark.parametrize(("recipe", "peak_share"), [("local", 0.9), ("lego-local", 0.95)])
def test_the_shipped_local_recipes_train_in_less_memory_than_backpropagation(recipe, peak_share):
    signal = quick_fit("epochs=1")[0].signal
    signal = signal.model_copy(update={"window": 128, "channels": signal.channels * 3})
    memory = training_memory(load_recipe(recipe), signal, 64)
    local, whole = memory["layer_wise"], memory["backpropagation"]
    assert local["activation_bytes"] < 0.9 * whole["activation_bytes"]
    assert local["peak_bytes"] < peak_share * whole["peak_bytes"]


@pytest.mark.parametrize(("kind", "sees"), [("spread", False), ("pooled", True)])
def test_only_the_pooled_similarity_sees_a_steady_level(kind, sees):
    """Postures differ in little else. Centre taps alone keep the padding from giving the level away."""
    torch.manual_seed(0)
    head = LocalHead((20, 1, 8), 2, load_recipe("local", ["loss=sim", f"similarity={kind}"]))
    if kind == "spread":
        head.matcher.weight.data[..., ::2] = 0
    labels, x = torch.arange(16) % 2, torch.randn(16, 20, 1, 8)
    levels = 5 * torch.randn(2, 1, 1, 8)[labels]
    assert (abs(head(x + levels, labels) - head(x, labels)).item() > 1e-3) == sees


@pytest.mark.parametrize("head", ["mean", "flatten"])
@pytest.mark.parametrize("loss", ["pred", "sim", "predsim"])
def test_a_local_head_takes_any_stride_and_shape(head, loss):
    for stride, shape in product((1, 2, 3, 4, 9), ((1, 1, 4), (7, 1, 4), (12, 3, 4))):
        recipe = load_recipe("local", [f"head={head}", f"loss={loss}", "similarity=pooled", f"head_stride={stride}"])
        module = LocalHead(shape, 3, recipe, 5)
        module(torch.randn(6, *shape), torch.arange(6) % 3).backward()
        assert all(parameter.grad.any() for parameter in module.parameters())


def test_a_recipe_without_the_newer_keys_keeps_the_papers_head():
    recipe = load_recipe("paper/local-uci-har")
    assert set(recipe.model_dump()["local"]) == {"loss", "alpha", "head_width", "schedule"}
    head = LocalHead((9, 1, 4), 3, recipe, 5)
    assert (head.matcher.weight.shape, head.hidden[0].weight.shape) == ((4, 4, 1, 3), (5, 4, 1, 3))
    assert head.hidden[0].stride == (1, 2)


def test_lego_picks_one_brick_and_passes_the_gradient_straight_through():
    layer = Network(load_recipe("lego"), 64, 3, 4).blocks[1][0]
    filters = layer.filters()
    brick = layer.weight[layer.scores[5, 1].argmax()]
    torch.testing.assert_close(filters[5, :, 16:], brick * layer.coefficients[5, 1])
    filters.square().sum().backward()
    assert (layer.scores.grad != 0).all()


def test_auto_takes_the_faster_form_unless_memory_forbids():
    model = quick_fit("epochs=1", "widths=16,64,8", "kernels=5,5,1", "o=2")[0]

    def forms(**limits):
        return [row["form"] for row in from_saved(model, ISAS["helium"], "auto", Limits(**limits)).lego]

    assert from_saved(model, DSP).lego[0]["form"] == "shared"
    assert forms() == ["merged", "merged"]
    assert forms(flash=9000)[0] == "shared"


def test_a_condconv_runs_one_convolution_and_holds_a_few_filters():
    graph = from_saved(quick_fit("epochs=1", "widths=8,64,8", "experts=1,4,1")[0], DSP).graph
    assert sum(node.op is Op.CONV for node in graph.nodes) == 3
    kernel = next(kernel for kernel in Program(graph, DSP).kernels if kernel.name == "condconv1")
    assert kernel.scratch < kernel.node.inputs[1].size / 2


@pytest.mark.parametrize(
    ("recipe", "mebibytes", "macs"),
    [("local", 1.29, None), ("lego-baseline", 3.55, 69.6e6), ("lego", 1.30, 35.0e6)],
)
def test_paper_networks_have_the_published_size(recipe, mebibytes, macs):
    settings = load_recipe(f"paper/{recipe}-uci-har")
    network, small = Network(settings, 128, 9, 6).eval(), quick_fit("epochs=1")[0]
    signal = small.signal.model_copy(update={"window": 128, "channels": small.signal.channels * 3})
    layers = tuple(placed.layer for block in network.plan for placed in block)
    model = replace(small, signal=signal, layout="image", layers=layers, weights=network.weights())
    assert sum(layer_params(model)) * 4 / 2**20 == pytest.approx(mebibytes, rel=0.03)
    assert count_operations(network, signal) == sum(node.macs for node in read_saved(model).nodes)
    if macs:
        assert sum(node.macs for node in read_saved(model, {"lego1", "lego2"}).nodes) == pytest.approx(macs, rel=0.03)


@pytest.mark.parametrize("path", sorted(RECIPES.rglob("*.toml")), ids=lambda path: path.stem)
def test_every_recipe_describes_a_network(path):
    recipe = load_recipe(str(path))
    blocks = plan_blocks(recipe, recipe.data.window or 128, 9, 6)
    assert blocks[-1][-1].output == (1, 1, 6)
    with torch.device("meta"):
        network = Network(recipe, recipe.data.window or 128, 9, 6)
    planned = sum(
        math.prod(shape)
        for block in blocks
        for placed in block
        for name, shape in weight_shapes(placed.layer, placed.shape).items()
        if name in ("weight", "bricks", "recurrent_weight")
    )
    built = dict(network.named_parameters())
    assert planned == sum(p.numel() for name, p in built.items() if re.search(r"\.(weight|bricks|weight_.h_l0)$", name))

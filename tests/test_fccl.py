"""Each formula of FCCL and the hybrid loss, on values worked out beforehand."""

import copy
import math

import numpy as np
import pytest
import torch
from support.models import quick_fit, waves

from gaitway.compile.floats import run_float
from gaitway.compile.graph import Op
from gaitway.compile.readers.saved import read_saved
from gaitway.core.errors import InputError
from gaitway.core.model_file import load_model
from gaitway.deploy.report.scores import class_cosines
from gaitway.ingest.dataset import cut_windows
from gaitway.train.fccl import Fccl, decay, hybrid_loss, margin, memberships, softmax_weight
from gaitway.train.recipe import FuzzySets, load_recipe

SETS = FuzzySets(span=4.0)  # the centres lie at 0, 1, 2, 3 and 4
QUARTER_AWAY = 0.81904  # the membership a quarter of a step from a centre: 0.45 ** (1 / 4)


def test_memberships():
    assert memberships(1, SETS) == pytest.approx([0.04101, 1, 0.04101, 0, 0], abs=1e-5)
    assert memberships(2.5, SETS)[2:4] == pytest.approx([0.45, 0.45])
    assert memberships(99, SETS)[4] == 1


@pytest.mark.parametrize(
    ("rule", "change", "gamma"),
    [
        (1, 0, 0),
        (1, 0.25, 1 - QUARTER_AWAY),
        (2, 0.75, 0.51 + QUARTER_AWAY / 10),
        (3, 1.25, 0.61 + (1 - QUARTER_AWAY) / 10),
        (4, 1.75, 0.6 + QUARTER_AWAY / 7),
        (5, 2.25, 0.74 + (1 - QUARTER_AWAY) / 7),
        (6, 2.75, 0.73 + QUARTER_AWAY / 5),
        (7, 3.25, 0.91 + (1 - QUARTER_AWAY) / 5),
        (8, 3.3, 0.99),
        (8, 1000, 0.99),
    ],
)
def test_each_fuzzy_rule(rule, change, gamma):
    assert decay(change, SETS) == pytest.approx(gamma, abs=1e-5)


def test_margin_and_beta_in_their_three_ranges():
    angles = torch.tensor([math.pi / 2, math.pi / 6, math.pi / 60])
    assert margin(angles).tolist() == pytest.approx([1, 2, 10])
    assert softmax_weight(angles).tolist() == pytest.approx([3, 2, 1.99726], abs=1e-5)


@pytest.mark.parametrize(
    ("degrees", "loss"),
    [
        (90, 2.12693),  # both losses are ln(1 + e^2)
        (30, 0.49283),  # (2 ln(1 + e^(1 - 1.73205)) + ln(1 + e^(1 - 1))) / 3
        (3, 0.15338),  # (1.99726 ln(1 + e^(0.10467 - 1.99726)) + ln(1 + e^(0.10467 - 1.73205))) / 2.99726
    ],
)
def test_hybrid_loss_of_a_feature_of_length_two(degrees, loss):
    feature = 2 * torch.tensor([[math.cos(math.radians(degrees)), math.sin(math.radians(degrees))]])
    assert hybrid_loss(feature, torch.eye(2), torch.tensor([0])).item() == pytest.approx(loss, abs=1e-4)


def test_the_loss_has_a_gradient_at_an_angle_of_zero():
    feature = torch.tensor([[2.0, 0], [0, 0]], requires_grad=True)
    hybrid_loss(feature, torch.eye(2), torch.tensor([0, 1])).backward()
    assert feature.grad.isfinite().all()


def test_running_origin_and_deviation():
    head = Fccl(1, 2, SETS)
    assert head.centre(torch.tensor([[1.0], [5]])).flatten().tolist() == pytest.approx([-1, 1], abs=1e-4)
    early = copy.deepcopy(head)
    early.centre(torch.tensor([[0.0], [8]]))  # the second batch keeps an eleventh at most
    assert early.origin.item() == pytest.approx(4 - 1 / 11)
    head.batches.fill_(1000)
    centred = head.centre(torch.tensor([[0.0], [8]]))  # the mean moves by 1 and the deviation by 2: 0.61 and 0.74286
    assert centred.flatten().tolist() == pytest.approx([-3.39 / 2.51429, 4.61 / 2.51429], abs=1e-4)
    assert (head.origin.item(), head.deviation.item()) == pytest.approx((3.39, 2.51429), abs=1e-4)
    assert head.eval().centre(torch.tensor([[10.0]])).item() == pytest.approx(6.61 / 2.51429, abs=1e-4)
    assert head.origin.item() == pytest.approx(3.39, abs=1e-4)


def test_a_batch_far_from_the_running_values_stays_near_the_origin():
    head = Fccl(1, 2, SETS)
    head.batches.fill_(1000)
    assert head.centre(torch.tensor([[90.0], [110]])).flatten().tolist() == pytest.approx([-1.5, 2.5], abs=1e-3)


def test_a_feature_that_hardly_moves_is_not_magnified():
    head = Fccl(2, 2, SETS)
    head.centre(torch.tensor([[-4.0, 1], [4, 1]]))
    assert head.deviation.tolist() == pytest.approx([4, 0.5], abs=1e-3)


def test_scores_use_class_vectors_of_length_one():
    head = Fccl(2, 2, SETS).eval()
    head.weight.data = torch.tensor([[3.0, 4], [0, -10]])
    assert head(torch.tensor([[1.0, 2]])).flatten().tolist() == pytest.approx([2.2, -2])


@pytest.mark.slow
@pytest.mark.parametrize("changes", [(), ("hidden=[40]",), ("loss=pred", "o=2"), ("method=ladder", "experts=2")])
def test_any_recipe_takes_the_head_and_the_compiler_folds_it(changes):
    dataset = waves(in_phase=True)
    model, network = quick_fit("classifier=fccl", *changes, dataset=dataset)
    graph, windows = read_saved(model), model.signal.normalise(model.calibration)
    plain = read_saved(quick_fit("epochs=1", *changes)[0])
    assert [(n.op, n.macs) for n in graph.nodes] == [(n.op, n.macs) for n in plain.nodes]
    assert graph.nodes[-1].op is Op.DENSE
    np.testing.assert_allclose(run_float(graph, windows), network(torch.from_numpy(windows)).detach(), atol=2e-3)
    test = cut_windows(dataset, list("1234"))
    assert (run_float(graph, model.signal.normalise(test.array())).argmax(1) == test.labels).mean() > 0.9


def test_a_saved_head_without_a_deviation_is_refused(tmp_path):
    model, _ = quick_fit("classifier=fccl", "epochs=1")
    model.weights[f"{len(model.layers) - 1}.deviation"][0] = 0
    (tmp_path / "model").write_bytes(model.to_bytes())
    with pytest.raises(InputError, match="deviation that is not positive"):
        load_model(tmp_path / "model")


def test_the_head_has_no_experts():
    with pytest.raises(InputError, match="classifier_experts"):
        load_recipe("fccl", ["classifier_experts=2"])


def test_cosines_within_and_between_classes():
    features, labels = np.array([[2.0, 0], [0, 3], [-1, 0], [-5, 0]]), np.array([0, 0, 1, 1])
    np.testing.assert_allclose(class_cosines(features, [labels == 0, labels == 1]), [[0, -0.5], [-0.5, 1]])

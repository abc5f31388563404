"""--orientation: what auto chooses, and models that do not care how the sensor sits."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from support import gestures
from support.commands import gaitway, report_of
from support.models import quick_fit, save_windows
from support.running import TUNED_BOARDS, run_c, run_tflm
from support.wearers import QUICK, WINDOW, turn, wearers, with_samples, write_wearers

from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.c.program import Program
from gaitway.compile.c.signal import quantize_samples
from gaitway.compile.detector.settings import detector_settings
from gaitway.compile.floats import run_float
from gaitway.compile.onnx_run import run_onnx
from gaitway.compile.readers.tflite import read_tflite_model
from gaitway.compile.reference import run_int8
from gaitway.compile.sources import from_saved
from gaitway.compile.writers.onnx import write_onnx
from gaitway.compile.writers.tflite import write_tflite
from gaitway.core import gravity
from gaitway.core.errors import InputError
from gaitway.core.layers import Gravity, Housing
from gaitway.core.model_file import load_model
from gaitway.core.signal import Channel
from gaitway.deploy.events.scoring import Rule, run_streams, score_events
from gaitway.deploy.events.tuning import tune_detector
from gaitway.ingest.dataset import cut_windows
from gaitway.ingest.event_windows import event_streams
from gaitway.ingest.splits.split import split_people
from gaitway.train.architecture import Placed
from gaitway.train.event_settings import suit_events
from gaitway.train.fit import fit
from gaitway.train.housings import find_housings
from gaitway.train.modules import build_module
from gaitway.train.orientation import choose_orientation, oriented
from gaitway.train.recipe import load_recipe

SCALAR = ISAS["scalar"]
IMU = Housing(sensors=((0, 1, 2), (3, 4, 5)), gravity=True)


def named(dataset, names):
    return replace(dataset, channels=tuple(Channel(name=name, unit="") for name in names.split()))


def two_places():
    """A wrist's two sensors, a pressure and an ankle's accelerometer."""
    dataset = with_samples(wearers(), lambda x: np.hstack([x, 1000 + x[:, 2:3], turn(x[:, :3], 9)]))
    return named(dataset, "wrist_ax wrist_ay wrist_az wrist_gx wrist_gy wrist_gz pressure ankle_ax ankle_ay ankle_az")


def choice(dataset, asked="auto", recipe="tiny", changes=(), **more):
    """`tiny` goes by the data however few people there are. test_few_people.py has the default's rule for those."""
    return choose_orientation(asked, load_recipe(recipe, changes), dataset, split_people(dataset), **more)


@cache
def trained():
    dataset = wearers(("bounce", "sway", "twist", "rock"))
    model, _ = quick_fit("orientation=any", "epochs=12", dataset=dataset)
    return model, from_saved(model, SCALAR), cut_windows(dataset, split_people(dataset).test)


def test_lengths_hold_in_every_direction():
    vectors = np.random.default_rng(0).normal(size=(5000, 3))
    ratios = np.maximum(vectors @ gravity.DIRECTIONS.T, 0).sum(1) / np.linalg.norm(vectors, axis=1)
    assert ratios.min() > 0.89
    assert ratios.max() < 1.09


def test_the_layer_gives_motion_along_and_across_gravity():
    layer = Gravity(housings=(IMU,), limit=3)
    module, wave = build_module(Placed(layer, (WINDOW, 1, 6))).eval(), np.sin(np.arange(WINDOW) * np.pi / 5)[:, None]
    window = np.array([0, 0, gravity.GRAVITY, 0, 0, 0]) + wave * [0.4, 0, 0.9, 0, 1, -0.6]
    for seed in range(4):
        channels = module(torch.from_numpy(turn(window, seed))[None, :, None])[0, :, 0].numpy()
        np.testing.assert_allclose(channels[:, [0, -4]], wave[1:] * [0.3, -0.2], atol=1e-5)
        np.testing.assert_allclose(2 * channels[:, [1, -2]] + 1, np.abs(wave[1:]) * [0.4, 1], rtol=0.11, atol=1e-5)


@pytest.mark.parametrize(
    ("names", "columns", "housings"),
    [
        ("ax ay az gx gy gz", range(6), [[0, 3]]),
        ("s1_x s1_y s1_z s2_x s2_y s2_z", [3, 4, 5, 0, 1, 2], [[3, 0]]),  # only the values tell
        (
            "a_acc_x a_acc_y a_acc_z b_acc_x b_acc_y b_acc_z a_gyro_x a_gyro_y a_gyro_z",
            [0, 1, 2, *range(6)],
            [[0, 6], [3]],
        ),
        ("acc_x acc_y acc_z mag_x mag_y mag_z", [0, 1, 2] * 2, [[0, 3]]),
    ],
)
def test_which_sensors_turn_together(names, columns, housings):
    dataset = named(with_samples(wearers(), lambda x: x[:, list(columns)]), names)
    found = find_housings(dataset.channels, cut_windows(dataset, dataset.subjects))
    assert [[triple[0] for triple in housing.sensors] for housing in found] == housings
    assert all(housing.gravity for housing in found)


def test_auto_follows_the_training_people():
    same, different = choice(wearers()), choice(wearers(any_way=True))
    assert (same.orientation, different.orientation, different.by) == ("fixed", "any", "auto")
    assert "in 0% of the windows" in same.reason
    dataset = wearers()
    assert choice(with_samples(dataset, lambda x: turn(x, 1), split_people(dataset).test)) == same


def test_auto_keeps_a_usual_way_of_wearing_it():
    assert choice(with_samples(wearers(people=range(1, 10)), lambda x: turn(x, 3), "27")).orientation == "loose"


def test_auto_keeps_axes_that_tell_classes_apart():
    """One wearer in three has it upside down, but a blind model could not tell swaying from sliding."""
    dataset = with_samples(
        wearers(("bounce", "sway", "slide"), range(1, 10)), lambda x: x * [1, -1, -1, 1, -1, -1], "247"
    )
    made = choice(dataset)
    assert (made.orientation, "in 0%" in made.reason) == ("fixed", False)


def wand():
    """Each person holds it at another roll about its x axis. Two of its classes are flicks along +x and -x."""
    dataset = wearers(("bounce", "slide", "twist", "nod", "left", "right"))
    for person in dataset.subjects:
        roll = np.kron(np.eye(2), Rotation.from_rotvec([2.4 * int(person), 0, 0]).as_matrix()).astype(np.float32)
        dataset = with_samples(dataset, lambda x, roll=roll: x @ roll, [person])
    return dataset


def test_auto_does_not_merge_classes_that_differ_in_direction():
    made = choice(wand())
    assert (made.orientation, made.reason.endswith("could not tell 'left' from 'right'")) == ("fixed", True)


@pytest.mark.slow
def test_any_gets_a_warning_that_names_the_classes_that_it_merges(tmp_path):
    assert choice(wearers(any_way=True), "any").warning is None
    assert "cannot tell 'left' from 'right'," in choice(wand(), changes=["orientation=any"]).warning
    data = *write_wearers(tmp_path / "logs", wand()), "--window", WINDOW, "--test-subjects", "6"
    outcome = gaitway("train", *data, *QUICK, "--set=epochs=1", "--orientation", "any", "--out", tmp_path / "run")
    assert "Warning: Orientation 'any' cannot tell 'left' from 'right'," in outcome.err


def test_auto_never_overrules():
    dataset = wearers(any_way=True)
    assert choice(dataset, "fixed", changes=["orientation=any"]).orientation == "fixed"
    assert choice(dataset, changes=["orientation=fixed"]).by == "the recipe"
    assert choice(dataset, recipe="paper/local-wisdm").orientation == "fixed"
    assert choice(wearers(), "any", "paper/local-wisdm").orientation == "any"


def test_without_a_three_axis_sensor(tmp_path):
    file = save_windows(tmp_path / "w.npz", with_samples(wearers(), lambda x: x[:, :4]))
    outcome = gaitway("train", "--data", file, "--orientation", "any", "--out", tmp_path / "run")
    assert (outcome.status, "--columns" in outcome.err) == (2, True)
    assert choice(named(wearers(any_way=True), "a b c d e f")).orientation == "fixed"


def test_it_scores_the_same_however_it_is_turned():
    model, source, test = trained()
    for seed in range(6):
        inputs = quantize_samples(model.signal, source.graph.input.q, turn(test.array(), seed))
        assert (run_int8(source.graph, inputs).argmax(1) == test.labels).mean() > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("board", TUNED_BOARDS)
def test_its_c_is_exact(board):
    graph = trained()[1].graph
    inputs = np.random.default_rng(0).integers(-60, 60, (4, WINDOW, 6)) + np.array([-60, 60, 0, 9])[:, None, None]
    inputs = inputs.astype(np.int8).reshape(4, -1)
    np.testing.assert_array_equal(run_c(graph, inputs, board), run_int8(graph, inputs))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "recipe", "changes"),
    [
        (two_places, "default", []),
        (two_places, "local", ["layout=image"]),
        (lambda: named(with_samples(wearers(), lambda x: x[:, 3:]), "gx gy gz"), "cnn", []),
        (wearers, "default", ["orientation=loose"]),
        (wearers, "ladder", ["pools=1", "batches=4"]),
    ],
)
def test_every_form_agrees(data, recipe, changes):
    dataset = data()
    model, network = quick_fit("orientation=any", "epochs=1", *changes, recipe=recipe, dataset=dataset)
    source, windows = from_saved(model, SCALAR), cut_windows(dataset, ["6"]).array()[::4]
    graph, floats = source.graph, model.signal.normalise(windows)
    scores = network(torch.from_numpy(floats)).detach().numpy()
    np.testing.assert_allclose(run_float(source.float_graph, floats), scores, atol=1e-4)
    np.testing.assert_allclose(run_onnx(write_onnx(source.float_graph, model.signal), windows), scores, atol=1e-4)
    inputs, file = quantize_samples(model.signal, graph.input.q, windows), write_tflite(graph)
    expected = run_int8(graph, inputs)
    np.testing.assert_allclose((expected - float(graph.output.q.zero_point)) * graph.output.q.scale, scores, atol=0.3)
    np.testing.assert_array_equal(run_int8(read_tflite_model(file, "file").graph, inputs), expected)
    np.testing.assert_array_equal(run_c(graph, inputs.reshape(len(inputs), -1), "host"), expected)
    np.testing.assert_array_equal(run_tflm(file, inputs), expected)


def test_a_loose_model_still_reads_the_sensors_own_axes():
    dataset = wearers(("bounce", "bounce"))
    lying = (replace(r, samples=r.samples[:, [2, 0, 1, 5, 3, 4]]) if r.label else r for r in dataset.recordings)
    model, _ = quick_fit("orientation=loose", "refit=false", dataset=replace(dataset, recordings=tuple(lying)))
    assert model.training["curve"][-1]["validation_accuracy"] > 0.9


def test_without_the_gravity_layer_it_streams():
    model, _ = quick_fit("orientation=any", "gravity=false", "epochs=1", dataset=wearers())
    assert model.signal.mean == (0,) * 6
    assert len(Program(from_saved(model, SCALAR).graph, SCALAR, 8).stream.streamed) == 3


def test_a_layer_that_reads_no_channel_is_damage(tmp_path):
    model = trained()[0]
    front = Gravity(housings=(Housing(sensors=((0, 1, 2), (3, 4, 6)), gravity=True),), limit=3)
    (tmp_path / "m").write_bytes(replace(model, layers=(front, *model.layers[1:])).to_bytes())
    with pytest.raises(InputError, match="damaged"):
        load_model(tmp_path / "m")


@pytest.mark.slow
def test_events_are_found_with_the_sensor_turned():
    dataset, recipe = suit_events(gestures.gestures(), gestures.SPLIT, load_recipe("events", gestures.QUICK))
    assert choose_orientation("auto", recipe, dataset, gestures.SPLIT).orientation == "fixed"
    recipe = oriented(recipe, "any", dataset, gestures.SPLIT, limit_given=False)
    model = tune_detector(fit(dataset, gestures.SPLIT, recipe)[0], dataset, gestures.SPLIT)
    graph, (stream,) = from_saved(model, SCALAR).graph, event_streams(dataset, gestures.SPLIT.test).streams
    settings = detector_settings(graph, model.signal, model.detection)
    runs = run_streams(
        graph, model.signal, settings, [replace(stream, samples=turn(stream.samples, n)) for n in range(2)]
    )
    tally = score_events(runs, Rule.of(model.signal, settings, 3)).overall
    assert (tally.found, tally.total, tally.false) == (32, 32, 0)


@pytest.mark.slow
def test_from_logs_to_the_report(tmp_path):
    data = write_wearers(tmp_path / "logs", wearers(any_way=True))
    outcome = gaitway(
        "deploy", *data, *QUICK, "--hold-out", "--window", WINDOW, "--board", "host", "--out", tmp_path / "run"
    )
    assert outcome.status == 0, outcome.err
    assert "Orientation: any, by auto: a linear model scores" in outcome.err
    report = report_of(tmp_path / "run")
    assert report["robustness"]["orientation"]["chosen"] == "any"
    assert min(each["accuracy"] for each in report["robustness"]["disturbed"]["scores"].values()) > 0.9
    assert report["detector"]["recordings"]["unknown"] < 0.1
    assert report["routing"] == []


@pytest.mark.slow
def test_a_search_sizes_and_keeps_the_gravity_layer(tmp_path):
    data = write_wearers(tmp_path / "logs", wearers(any_way=True))
    flags = "--window", WINDOW, "--trials", 1, "--set=epochs=1", "--board", "host", "--out", tmp_path / "run"
    assert gaitway("fit", *data, *QUICK, *flags, "--min-accuracy", 0).status == 0
    sized = json.loads((tmp_path / "run" / "search.json").read_text())["trials"][0]["memory"]["flash_bytes"]
    assert sized == pytest.approx(report_of(tmp_path / "run")["memory"]["flash_bytes"], rel=0.05)
    assert load_recipe(str(tmp_path / "run" / "recipe.toml")).network.orientation == "any"
    assert isinstance(load_model(tmp_path / "run" / "model.safetensors").layers[0], Gravity)

"""The detector: its C against its twin, and what the twin decides."""

import ctypes
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.gestures import motion, rest, trained_detector
from support.models import quick_fit, waves

from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.c.package import write_c
from gaitway.compile.c.signal import quantize_samples
from gaitway.compile.detector.sensors import learn_checks
from gaitway.compile.detector.settings import DetectorSettings, TriggerSettings, detector_settings
from gaitway.compile.detector.source import streaming_hop
from gaitway.compile.detector.trigger import Trigger
from gaitway.compile.detector.twin import UNKNOWN, Decisions, Detector, detect, probabilities
from gaitway.compile.graph import Node, Op, Tensor
from gaitway.compile.ops.elementwise import PROBABILITY
from gaitway.compile.sources import from_saved
from gaitway.core.detection import Detection
from gaitway.core.files import write_files
from gaitway.core.model_file import load_model
from gaitway.deploy.events.tuning import fit_detection, tune_detector
from gaitway.firmware_bridge.elf import footprint
from gaitway.ingest.catalog import read_data
from gaitway.ingest.dataset import Recording
from gaitway.ingest.options import DataOptions
from gaitway.ingest.splits.split import Split, split_people
from gaitway.profiles.board import load_core

STRICT = ["-Wall", "-Wextra", "-Werror"]
SANITISED = ["cc", "-std=c99", "-pedantic", *STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


@pytest.fixture(scope="module")
def events():
    dataset, model, graph, settings = trained_detector()
    return graph, model.signal, settings, dataset.streams[-1].samples


@pytest.fixture(scope="module")
def steady():
    model = quick_fit(dataset=waves())[0]
    return from_saved(model, ISAS["scalar"]), tune_detector(model, waves(), split_people(waves())).detection


def troubled(samples, seed):
    """Int8 samples with each kind of fault, and noise, somewhere in them."""
    random, samples = np.random.default_rng(seed), samples.copy()
    for kind, start in enumerate(random.permutation(len(samples) // 150)[:5] * 150):
        part = samples[start : start + 150]
        noise = random.integers(-128, 128, part.shape)
        part[:, : 3 if kind < 2 else None] = (part[0, :3], 127, part[0], noise, np.where(noise < 0, -128, 127))[kind]
    return samples


def build(folder, graph, signal, settings, hop=None):
    write_files(folder, write_c(graph, ISAS["scalar"], "model", signal, hop, settings, settings.learner).files)
    hooks = ["-Dmodel_input=interrupted_input", "-Dmodel_stream_push=interrupted_push"]
    subprocess.run([*SANITISED, *hooks, "-c", "model_detector.c"], cwd=folder, check=True)
    units = ["model.c", "model_portable.c", "model_signal.c", "model_detector.o", *folder.glob("*_learner.c")]
    feeder = Path(__file__).parent / "support" / "feed_detector.c"
    subprocess.run([*SANITISED, "-I.", feeder, *units, "-o", "feed"], cwd=folder, check=True)

    def feed(samples, *how):
        done = subprocess.run(
            [folder / "feed", *map(str, how)], input=samples.tobytes(), capture_output=True, check=True
        )
        return np.array([line.split() for line in done.stdout.splitlines()], int)

    return feed


def rows(decisions):
    columns = decisions.sample, 0 * decisions.sample, decisions.state, decisions.event, decisions.confidence
    return np.column_stack([*columns, decisions.scores])


@pytest.fixture(scope="module", params=["whole windows", "streaming"])
def fed(request, events, tmp_path_factory):
    graph, signal, settings, recorded = events
    hop = streaming_hop(graph, settings) if request.param == "streaming" else None
    folder = tmp_path_factory.mktemp("c")
    feed = build(folder, graph, signal, settings, hop)
    assert ("DETECTOR_STREAMS 1" in (folder / "model.h").read_text()) == (request.param == "streaming")
    samples = troubled(quantize_samples(signal, graph.input.q, recorded), 0)
    return feed, samples, detect(graph, settings, samples), settings


@pytest.mark.parametrize("how", ["push", "two"])
def test_the_c_equals_the_twin(fed, how):
    feed, samples, expected, _ = fed
    assert set(expected.event) == {-1, 0, 1}
    assert set(expected.state) == {-1, 0, 1, 2}
    np.testing.assert_array_equal(feed(samples, how), rows(expected))


def test_an_interrupt_within_a_hop_changes_nothing(fed):
    feed, samples, expected, settings = fed
    np.testing.assert_array_equal(feed(samples, "torn", settings.hop - 1), rows(expected))


@pytest.mark.parametrize(("how", "hops"), [("late", 3), ("late", 40), ("torn", 3), ("torn", 40)])
def test_an_overrun_leaves_decisions_out_and_spoils_none(fed, how, hops):
    feed, samples, expected, settings = fed
    got = feed(samples, how, hops * settings.hop)
    numbers = (got[:, 0] + 1 - settings.window) // settings.hop
    np.testing.assert_array_equal(got[:, 5:], expected.scores[numbers])
    assert got[-1, 1] == numbers[-1] + 1 - len(got) > 0


@pytest.mark.slow
@pytest.mark.parametrize(("hop", "streamed", "softmax"), [(1, 0, 0), (7, 0, 1), (16, 1, 0), (36, 0, 0), (55, 0, 0)])
def test_any_hop_equals_the_twin(steady, hop, streamed, softmax, tmp_path):
    source, detection = steady
    graph, signal = source.graph, source.signal
    if softmax:
        last = Node(Op.SOFTMAX, (graph.output,), Tensor(graph.output.shape, PROBABILITY), "softmax1", value=1.0)
        graph = replace(graph, output=last.output, nodes=(*graph.nodes, last))
    settings = detector_settings(graph, signal, detection, hop=hop)
    assert (settings.powers is None) == softmax
    triggers = TriggerSettings(thresholds=(100, 0, 150), patience=hop % 3, hold_off=hop % 4, release=hop % 2)
    settings = settings.model_copy(update={"triggers": triggers})
    recorded = np.concatenate([recording.samples for recording in waves().recordings[-6:]])
    samples = troubled(quantize_samples(signal, graph.input.q, recorded), hop)
    feed = build(tmp_path, graph, signal, settings, hop if streamed else None)
    np.testing.assert_array_equal(feed(samples, "push"), rows(detect(graph, settings, samples)))


def test_two_models_take_floats_and_counts_from_cpp(events, steady, tmp_path):
    graph, signal, settings, recorded = events
    source = steady[0]
    write_files(tmp_path, write_c(graph, ISAS["scalar"], "left", signal, settings.hop, settings).files)
    other = detector_settings(source.graph, source.signal)
    write_files(tmp_path, write_c(source.graph, ISAS["scalar"], "right", source.signal, detector=other).files)
    (tmp_path / "main.cc").write_text("""#include "left.h"
#include "right.h"
extern "C" void feed(const float *samples, const int16_t *counts, int count, int *from_floats, int *from_counts) {
    left_detector_t a, b; right_detector_t c; left_decision_t made; right_decision_t ignored; left_sensor_t sensor;
    const int32_t full_scale[] = {16000, 16000, 16000, 16000, 16000, 16000};
    left_sensor_setup(&sensor, full_scale);
    left_detector_init(&a); left_detector_init(&b); right_detector_init(&c);
    for (int i = 0; i < count; ++i) {
        if (left_detector_push(&a, samples + 6 * i, &made) && made.event != LEFT_NO_EVENT) *from_floats++ = made.event;
        if (left_detector_push_counts(&b, &sensor, counts + 6 * i, &made) && made.event >= 0)
            *from_counts++ = made.event;
        right_detector_push(&c, samples + 6 * i, &ignored);
    }
}
""")
    subprocess.run(["cc", *STRICT, "-fPIC", "-c", *tmp_path.glob("*.c")], cwd=tmp_path, check=True)
    subprocess.run(["g++", *STRICT, "-shared", "-fPIC", "main.cc", *tmp_path.glob("*.o")], cwd=tmp_path, check=True)
    arrays = recorded, (recorded / 16 * 32768).round().astype(np.int16), *np.full((2, 1000), -1, np.int32)
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
    ctypes.CDLL(str(tmp_path / "a.out")).feed(*pointers[:2], len(recorded), *pointers[2:])
    expected = detect(graph, settings, quantize_samples(signal, graph.input.q, recorded)).event
    assert [fired[fired >= 0].tolist() for fired in arrays[2:]] == [expected[expected >= 0].tolist()] * 2


@pytest.mark.parametrize("core", ["cortex-m0", "cortex-m4"])
@pytest.mark.parametrize("compiler", [["arm-none-eabi-gcc"], ["clang", "--target=arm-none-eabi", "-ffreestanding"]])
def test_it_calls_no_library_and_is_small(events, core, compiler, tmp_path):
    graph, signal, settings, _ = events
    core = load_core(core)
    write_files(tmp_path, write_c(graph, ISAS[core.kernels], "model", signal, detector=settings).files)
    subprocess.run(
        [*compiler, *core.flags, "-std=c99", "-O2", *STRICT, "-c", "model_detector.c"], cwd=tmp_path, check=True
    )
    needed = subprocess.check_output(["arm-none-eabi-nm", "-uj", "model_detector.o"], cwd=tmp_path, text=True).split()
    divisions = {"__aeabi_idiv", "__aeabi_uidiv", "__aeabi_uidivmod"} if core.name == "cortex-m0" else set()
    assert {name for name in needed if not name.startswith("model_")} <= divisions
    if core.name == "cortex-m4" and len(compiler) == 1:
        assert footprint((tmp_path / "model_detector.o").read_bytes()).flash <= 2048


def test_the_model_and_its_hash_stay_as_they_are(events):
    graph, signal, settings, _ = events
    plain, first, second = (
        write_c(graph, ISAS["dsp"], signal=signal, detector=own)
        for own in (None, settings, settings.model_copy(update={"smoothing": 5}))
    )
    assert {file for file, text in first.files.items() if plain.files.get(file) != text} == {
        "model.h",
        "model_detector.c",
    }
    assert plain.hash == first.hash
    assert first.detector_hash != second.detector_hash


def test_settings_survive_json(events):
    assert DetectorSettings.model_validate_json(events[2].model_dump_json()) == events[2]


def test_the_twin_decides_the_same_in_pieces(events):
    graph, signal, settings, recorded = events
    samples = troubled(quantize_samples(signal, graph.input.q, recorded[:1500]), 1)
    detector, cuts = Detector(graph, settings), np.sort(np.random.default_rng(0).integers(len(samples), size=200))
    pieces = Decisions.join([detector.push(piece) for piece in np.split(samples, cuts)])
    np.testing.assert_array_equal(rows(pieces), rows(detect(graph, settings, samples)))


def test_probabilities_are_the_softmax(events):
    graph, _, settings, _ = events
    scores = np.random.default_rng(0).integers(-128, 128, (500, 3))
    powers = np.exp(scores * graph.output.q.scale)
    np.testing.assert_allclose(probabilities(settings, scores), 255 * powers / powers.sum(1, keepdims=True), atol=0.6)


@pytest.mark.parametrize(
    ("first", "second", "unknown", "fired"),
    [
        ("0577777750", "0000000000", "0000000000", "...0......"),  # once, when it has stopped rising
        ("0567890000", "0000000000", "0000000000", "...0......"),  # or when patience ends
        ("0500000000", "0088000000", "0000000000", "...1......"),  # a better class takes over
        ("0770000000", "0007000770", "0000000000", "..0.....1."),  # the hold-off
        ("0773337700", "0000000000", "0000000000", "..0......."),  # not under half its threshold
        ("0772227700", "0000000000", "0000000000", "..0....0.."),
        ("0777000000", "0000000000", "0011000000", ".........."),
    ],
)
def test_triggers(first, second, unknown, fired):
    levels = np.array([list(first), list(second), ["9"] * 10], int).T
    trigger = Trigger(TriggerSettings(thresholds=(5, 5, 0), patience=2, hold_off=3, release=2))
    events, _ = trigger.push(levels, np.array(list(unknown), int) > 0)
    assert "".join("." if event < 0 else str(event) for event in events) == fired


@pytest.mark.parametrize(
    ("channels", "value"),
    [
        (slice(0, 6), 0),
        (slice(0, 3), 0),
        (slice(3, 6), 0),
        (slice(0, 3), [0.1, 0, 1]),
        (slice(4, 5), 1000),
        (slice(0, 6), [0, 0, 1, 0, 2, 0]),
    ],
    ids=["all dead", "accelerometer dead", "gyroscope dead", "accelerometer stuck", "one axis saturated", "all stuck"],
)
def test_a_faulty_sensor_is_unknown_and_fires_nothing(events, channels, value):
    graph, signal, settings, _ = events
    random = np.random.default_rng(0)
    samples = np.concatenate([part for _ in range(8) for part in (motion("flick", random), motion("knock", random))])
    samples = np.concatenate([samples, rest(200, random), motion("flick", random), rest(100, random)])
    samples[:-300, channels] = value
    decisions = detect(graph, settings, quantize_samples(signal, graph.input.q, samples))
    during = decisions.take((decisions.sample > 300) & (decisions.sample < len(samples) - 350))
    assert during.faulty.all()
    assert set(during.state) == set(during.event) == {-1}
    assert decisions.event[decisions.sample > len(samples) - 140].max() == 0  # it recovers


def test_lying_still_and_impacts_are_no_faults(events):
    graph, signal, settings, recorded = events
    still = rest(3000, np.random.default_rng(0))
    decisions = detect(graph, settings, quantize_samples(signal, graph.input.q, np.concatenate([still, recorded])))
    assert not decisions.faulty.any()
    assert set(decisions.state[decisions.sample < len(still)]) == {2}


def test_a_sensor_whose_noise_is_under_a_step_may_lie_still_for_good(events):
    graph, signal, _, recorded = events
    quiet = quantize_samples(signal, graph.input.q, np.tile([0, 0, 1, 0, 0, 0], (3000, 1)))
    noisy = quantize_samples(signal, graph.input.q, recorded)
    for seen, faulty in (([noisy], True), ([noisy, quiet[:16]], False)):
        detection = Detection(smoothing=1, checks=learn_checks(signal, graph.input.q, seen))
        assert detect(graph, detector_settings(graph, signal, detection), quiet).faulty.any() == faulty


@pytest.mark.parametrize("learnt_from", ["recordings", "calibration windows"])
def test_strange_motion_is_unknown_and_a_new_person_is_not(steady, learnt_from):
    source, detection = steady
    graph, signal = source.graph, source.signal
    settings = detector_settings(graph, signal, detection if learnt_from == "recordings" else None, source.calibration)
    recordings = waves().recordings[-3:]
    strange = recordings[0].samples * [1, 0.1, 0.1] + [0, 1, 0]
    *known, odd, frozen = (
        detect(graph, settings, quantize_samples(signal, graph.input.q, samples))
        for samples in (*(r.samples for r in recordings), strange, recordings[0].samples[:1].repeat(200, 0))
    )
    assert np.mean([own.state == r.label for own, r in zip(known, recordings, strict=True)]) > 0.8
    assert set(odd.state) == {UNKNOWN}
    assert not odd.faulty.any()
    assert frozen.faulty[2:].all()


@pytest.fixture(scope="module")
def demo(trained):
    """Decides with a model of the demo data, whose detector is fitted to some people."""
    model, dataset = load_model(trained / "model.safetensors"), read_data(DataOptions())
    graph = from_saved(model, ISAS["scalar"]).graph

    def fitted_to(people):
        detection = fit_detection(graph, model.signal, dataset, Split(tuple(people), (), ()))
        settings = detector_settings(graph, model.signal, detection)
        return lambda samples: detect(graph, settings, quantize_samples(model.signal, graph.input.q, samples))

    return dataset, fitted_to


@pytest.mark.slow
@pytest.mark.parametrize("people", ["3", "15", "247", "13457"])
def test_the_unknown_state_costs_new_people_few_right_decisions(demo, people):
    dataset, fitted_to = demo
    decide, lost = fitted_to(people), []
    for recording in (r for r in dataset.recordings if r.subject in set("1234567") - set(people)):
        decisions = decide(recording.samples)
        lost += list((decisions.levels.argmax(1) == recording.label) & (decisions.state == UNKNOWN))
    assert len(lost) > 500
    assert np.mean(lost) < 0.015


@pytest.mark.slow
@pytest.mark.parametrize("strength", [0.5, 1, 4])
def test_noise_of_any_strength_is_unknown(demo, strength):
    dataset, fitted_to = demo
    samples = np.concatenate([recording.samples for recording in dataset.recordings])
    noise = np.random.default_rng(0).normal(samples.mean(0), strength * samples.std(0), (1000, 6))
    assert set(fitted_to("13457")(noise).state) == {UNKNOWN}


def test_a_posture_outside_the_inputs_range_is_no_fault_of_the_sensor():
    """One wearer's z axis hardly varies, so the range for it is narrow. The next one lies tilted by 25 degrees."""
    lying = np.random.default_rng(0).normal([0, 1, 0], 0.02, (400, 3)).astype(np.float32)
    swinging = lying + np.outer(np.sin(np.arange(400) / 3), [1, 1, 0]).astype(np.float32)
    recordings = tuple(Recording(own, label, p) for p in "123" for label, own in enumerate((lying, swinging)))
    dataset = replace(waves(("lying", "swinging"), people=3), recordings=recordings)
    model = tune_detector(quick_fit("epochs=1", "input_limit=3", dataset=dataset)[0], dataset, split_people(dataset))
    graph = from_saved(model, ISAS["scalar"]).graph
    settings = detector_settings(graph, model.signal, model.detection)
    tilted = quantize_samples(model.signal, graph.input.q, lying + np.array([0, -0.09, 0.42]))
    assert (tilted[:, 2] == 127).all()
    assert not detect(graph, settings, tilted).faulty.any()
    tilted[:, 0] = 127  # which no posture reaches
    assert detect(graph, settings, tilted).faulty[3:].all()


@pytest.mark.parametrize(
    ("leads", "states"),
    [
        ([3, -0.5, -0.5, 1, -0.5], [0, 0, 0, 0, 0]),  # doubts pass
        ([3, 3, 3, -3, -3], [0, 0, 0, 1, 1]),  # a sure change has no lag, however long the state has lasted
        ([3, -0.7, -0.7, -0.7, -0.7], [0, 0, 0, 1, 1]),  # doubts that last add up
    ],
)
def test_the_state_changes_when_the_evidence_is_enough(steady, leads, states, monkeypatch):
    source, detection = steady
    settings = detector_settings(source.graph, source.signal, detection)
    settings = settings.model_copy(update={"familiar": None, "fault_after": (0,) * len(settings.fault_after)})
    halves = np.round(np.array(leads) / 2 / source.graph.output.q.scale)
    scores = np.stack([halves, -halves, np.full(len(leads), -128)], 1).astype(np.int8)
    monkeypatch.setattr("gaitway.compile.detector.twin.run_int8", lambda *_: scores)
    samples = np.zeros((settings.window + (len(leads) - 1) * settings.hop, 3), np.int8)
    assert detect(source.graph, settings, samples).state.tolist() == states


def test_a_fidget_leaves_a_posture_known_and_another_posture_does_not(tmp_path):
    random, time = np.random.default_rng(0), np.arange(400)[:, None]

    def lying(down=(0, 1, 0), motion=0):
        return (random.normal(down, 0.01, (400, 3)) + np.sin(time / 5) * motion).astype(np.float32)

    recordings = tuple(Recording(lying(motion=label), label, p) for p in "12345678" for label in (0, 1))
    dataset = replace(waves(("lying", "swinging"), people=8), recordings=recordings)
    model = tune_detector(quick_fit("input_limit=3", dataset=dataset)[0], dataset, split_people(dataset))
    graph = from_saved(model, ISAS["scalar"]).graph
    settings = detector_settings(graph, model.signal, model.detection)
    feed = build(tmp_path, graph, model.signal, settings, None)
    for samples, state in ((lying(motion=np.array([0.08, 0, -0.08])), 0), (lying((1, 0, 0)), UNKNOWN)):
        samples = quantize_samples(model.signal, graph.input.q, samples)
        decisions = detect(graph, settings, samples)
        assert set(decisions.state) == {state}
        np.testing.assert_array_equal(feed(samples, "push"), rows(decisions))

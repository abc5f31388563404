"""The portable C where an int has 16 bits, and the Arduino library under Arduino's own builder."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from support import graphs
from support.avr import printed_lines, run_on_avr
from support.commands import gaitway
from support.levelled import LevelledLayers
from support.models import quick_fit, waves
from test_detector import troubled

from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.c.package import write_c
from gaitway.compile.c.signal import quantize_samples
from gaitway.compile.detector.twin import detect
from gaitway.compile.graph import Op, constant
from gaitway.compile.learner.twin import Learner, view
from gaitway.compile.outputs import write_package
from gaitway.compile.reference import run_int8
from gaitway.compile.sources import from_saved, with_detector, with_learner
from gaitway.core.files import write_files
from gaitway.deploy.events.tuning import tune_detector
from gaitway.ingest.splits.split import split_people

ARDUINO = ["-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"]
DETECT = """
    static model_detector_t detector;
    model_decision_t decision;
    int8_t sample[MODEL_CHANNELS];
    model_detector_init(&detector);
    while (take(sample, sizeof sample))
        if (model_detector_push_int8(&detector, sample, &decision))
            say(decision.state), say(decision.event), say(decision.confidence);
"""
TEACH = """
    static model_learner_t learner;
    int8_t scores[MODEL_ALL_CLASSES];
    model_learner_init(&learner);
    for (int turn = 0; take(model_input(), MODEL_INPUT_SIZE); ++turn) {
        if (turn % 2 == 0) {
            model_learn(&learner, turn / 2 % MODEL_ALL_CLASSES);
            say((int32_t)learner.check);
            continue;
        }
        model_recognise_scores(&learner, scores);
        for (int c = 0; c < MODEL_ALL_CLASSES; ++c)
            say(scores[c]);
    }
"""


@pytest.fixture(scope="module")
def model():
    return quick_fit()[0]


@pytest.fixture(scope="module")
def teachable(model):
    tuned = tune_detector(model, waves(), split_people(waves()))
    return with_learner(with_detector(from_saved(tuned, ISAS["scalar"]), tuned, None), 1)


@pytest.mark.slow
def test_every_kind_of_layer(tmp_path, monkeypatch):
    monkeypatch.setattr(graphs, "FILTERS", (2, 3, 5))
    layers = LevelledLayers(0, (7, 2, 3))
    x, add = layers.build.input, layers.build.add
    kinds = layers.conv, layers.condconv, layers.dense, layers.lstm, layers.depthwise, layers.pool, layers.move
    ends = [kind(x) for kind in (*kinds, layers.mean, layers.affine, layers.branch)]
    positive = add(Op.RELU, x, activation=graphs.Activation.RELU)  # less its zero point, it goes up to 255
    ends += [add(Op.MUL, positive, positive), add(Op.ADD, x, positive)]
    ends += [add(Op.MUL, add(Op.SOFTMAX, x, value=1.0), constant(np.full((1, 1, 1), 2.0)))]
    ends += [layers.layer(x, bits, experts) for bits, experts in ((2, 1), (4, 3), (2, 4))]
    flat = [layers.build.reshape(end, (1, 1, end.size)) for end in ends]
    _, graph, inputs = layers.finish(add(Op.CONCAT, *flat, axes=(2,)))
    scores = run_on_avr(tmp_path, write_c(graph, ISAS["dsp"]).files, inputs[-4:])
    np.testing.assert_array_equal(scores, run_int8(graph, inputs[-4:]).reshape(-1))


@pytest.mark.slow
def test_the_detector(teachable, tmp_path):
    source = replace(teachable, learner=None)
    motion = np.concatenate([recording.samples for recording in waves().recordings[:3]])[:900]
    samples = troubled(quantize_samples(source.signal, source.graph.input.q, motion), 0)
    twin = detect(source.graph, source.detector, samples)
    said = run_on_avr(tmp_path, write_package(source, ISAS["dsp"]).files, samples, DETECT)
    np.testing.assert_array_equal(said.reshape(-1, 3), np.column_stack([twin.state, twin.event, twin.confidence]))
    assert len(set(twin.state)) > 1


@pytest.mark.slow
def test_the_learner(teachable, tmp_path):
    noise = np.random.default_rng(0).integers(-128, 128, (5, teachable.graph.input.size))
    inputs = np.vstack([noise, np.where(noise < 0, -128, 127), np.full_like(noise[:2], [[127], [-128]])]).astype(
        np.int8
    )
    twin, views, expected = Learner(teachable.learner), view(teachable.graph, teachable.learner, inputs), []
    for turn in range(0, len(inputs), 2):
        twin.learn(views.take(np.array([turn])), np.array([turn // 2 % teachable.learner.all_classes]))
        expected += [np.uint32(twin.checksum()).view(np.int32), *twin.judge(views.take(np.array([turn + 1])))[0][0]]
    said = run_on_avr(tmp_path, write_package(teachable, ISAS["dsp"]).files, inputs, TEACH)
    np.testing.assert_array_equal(said, expected)


@pytest.mark.slow
def test_the_arduino_library_builds_and_runs_on_a_mega(model, tmp_path):
    write_files(tmp_path / "run", {"model.safetensors": model.to_bytes()})
    library, build = tmp_path / "libraries" / "Gaitway_model", tmp_path / "build"
    assert gaitway("export", tmp_path / "run", "--format", "arduino", "--out", library).status == 0
    build.mkdir()
    command = ["arduino-builder", "-compile", *ARDUINO, "-libraries", library.parent]
    command += ["-fqbn", "arduino:avr:mega:cpu=atmega2560", "-build-path", build, "-warnings", "all"]
    command += [
        "-prefs",
        "compiler.cpp.extra_flags=-DDECIMAL_DIG=9",
    ]  # Debian's compiler lacks it, and the core needs it
    built = subprocess.run([*command, library / "examples/Classify/Classify.ino"], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert [line for line in built.stderr.splitlines() if "warning" in line and "Gaitway_model" in line] == []
    simulator = ["stdbuf", "-oL", "simavr", "-m", "atmega2560", "-f", "16000000", build / "Classify.ino.elf"]
    with subprocess.Popen(
        ["timeout", "120", *simulator], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as running:
        lines = (line for output in running.stdout for line in printed_lines(output))
        first, second = next(lines, None), next(lines, None)
        running.terminate()
    assert (first, second in (*model.signal.classes, "unknown")) == ("self-test passed", True)

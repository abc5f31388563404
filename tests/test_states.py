"""State that a model's file passes from its outputs back to its inputs, and what --state makes of it."""

import numpy as np
import pytest
import torch
from support.commands import gaitway, report_of
from support.imports import FILES, check_quantised, examples, float_outputs
from support.running import run_tflm
from support.torch_models import Lambda
from torch import nn

from gaitway.compile.graph import make_quant
from gaitway.compile.readers.model import read_model
from gaitway.compile.readers.tflite import read_tflite_model
from gaitway.compile.reference import run_int8
from gaitway.compile.writers.tflite_file import TfliteBuilder
from gaitway.core.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore")


def with_cells(m, x, hidden, cell):
    y, state = m.lstm(x, (hidden, cell))
    return m.last(y[:, -1]), *state


def with_delay(m, x, before):
    both = torch.cat([before, x], 2)
    return m.conv(both).flatten(1), both[:, :, -2:]


def exported(network, shapes, folder):
    """The file, and a function that runs windows through the network as one sequence."""
    zeros = [torch.zeros(shape) for shape in shapes]
    names = {"input_names": ["x", "h", "c"][: len(zeros)], "output_names": ["y", "hn", "cn"][: len(zeros)]}
    torch.onnx.export(network.eval(), tuple(zeros), folder / "net.onnx", dynamo=False, **names)

    def run(windows):
        state, rows = zeros[1:], []
        for window in windows:
            y, *state = network(torch.tensor(window, dtype=torch.float32), *state)
            rows.append(y.detach().numpy()[0])
        return np.array(rows)

    return folder / "net.onnx", run


@pytest.fixture(scope="module")
def lstm(tmp_path_factory):
    torch.manual_seed(0)
    network = Lambda(with_cells, lstm=nn.LSTM(3, 4, 2, batch_first=True), last=nn.Linear(4, 3))
    return exported(network, [(1, 2, 3), (2, 1, 4), (2, 1, 4)], tmp_path_factory.mktemp("lstm"))


@pytest.mark.parametrize("state", ["auto", "keep", "h=hn,c=cn"])
def test_a_layers_own_states_are_kept_inside_it(lstm, state):
    path, run = lstm
    model = read_model(path, state=state)
    assert (len(model.graph.inputs), len(model.graph.outputs), model.graph.states) == (1, 1, ())
    np.testing.assert_allclose(float_outputs(model, examples(model, 6)), run(*examples(model, 6)), atol=1e-5)
    check_quantised(model)


def test_reset_starts_each_window_from_zeros(lstm):
    path, run = lstm
    model = read_model(path, state="reset")
    (inputs,) = examples(model)
    np.testing.assert_allclose(float_outputs(model, [inputs]), [run([x])[0] for x in inputs], atol=1e-5)


@pytest.mark.slow
def test_bench_runs_the_windows_as_one_sequence(lstm, tmp_path):
    path, run = lstm
    windows = np.random.default_rng(0).normal(0, 2, (20, 1, 2, 3))
    np.savez(tmp_path / "windows.npz", windows=windows[:, 0], labels=run(windows).argmax(1))
    options = "--calibration", tmp_path / "windows.npz", "--windows", tmp_path / "windows.npz", "--board", "host"
    outcome = gaitway("bench", path, "--out", tmp_path / "run", *options)
    assert outcome.status == 0, outcome.err
    assert report_of(tmp_path / "run")["accuracy"]["mismatched_windows"] == 0


def test_any_input_and_output_can_be_named_as_a_state(tmp_path):
    path, run = exported(Lambda(with_delay, conv=nn.Conv1d(3, 2, 3)), [(1, 3, 4), (1, 3, 2)], tmp_path)
    assert len(read_model(path).graph.inputs) == 2
    model = read_model(path, state="h=hn")
    np.testing.assert_allclose(float_outputs(model, examples(model)), run(*examples(model)), atol=1e-5)
    check_quantised(model)
    with pytest.raises(InputError, match="inputs are x, h, and its outputs y, hn"):
        read_model(path, state="h=out")
    with pytest.raises(InputError, match="no recurrent layer whose state"):
        read_model(path, state="keep")


def test_keep_equals_tflite_micro_without_a_reset():
    path, inputs = FILES / "lstm_time_major.tflite", np.random.default_rng(0).integers(-128, 128, (4, 9))
    expected = run_tflm(path.read_bytes(), inputs)
    np.testing.assert_array_equal(run_int8(read_model(path, state="keep").graph, inputs), expected)
    assert not np.array_equal(run_int8(read_model(path).graph, inputs), expected)


def test_a_resource_variable_is_a_state():
    file, quant = TfliteBuilder(), make_quant(0.1, 7)
    x, before, total = (file.tensor(name, (1, 4), quant) for name in ("x", "before", "total"))
    handle = file.tensor("handle", (), None, kind="RESOURCE")
    file.operator("VAR_HANDLE", [], handle, "VarHandleOptions", container="", sharedName="sum")
    file.operator("READ_VARIABLE", [handle], before)
    file.operator("ADD", [x, before], total, "AddOptions")
    file.operator("ASSIGN_VARIABLE", [handle, total], [])
    data, inputs = file.pack(x, total, {}), np.random.default_rng(0).integers(-20, 30, (6, 4))
    np.testing.assert_array_equal(run_int8(read_tflite_model(data, "file").graph, inputs), run_tflm(data, inputs))

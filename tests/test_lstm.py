"""The LSTM through the whole compiler."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support.graphs import random_lstm_network
from support.imports import litert_interpreter
from support.models import quick_fit
from support.running import TUNED_BOARDS, on_board, roomy, run_c, run_tflm

from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.fixedpoint import split_multiplier
from gaitway.compile.floats import run_float
from gaitway.compile.graph import Op
from gaitway.compile.onnx_run import run_onnx
from gaitway.compile.ops import lstm
from gaitway.compile.ops.lstm import gate_multipliers
from gaitway.compile.options import Reading
from gaitway.compile.readers.tflite import read_tflite_model
from gaitway.compile.readers.tflite_file import parse_tflite
from gaitway.compile.reference import run_int8
from gaitway.compile.scaling import quantize
from gaitway.compile.sources import from_file, from_saved
from gaitway.compile.writers.onnx import write_onnx
from gaitway.compile.writers.tflite import write_tflite
from gaitway.compile.writers.tflm import arena_size
from gaitway.core.errors import InputError
from gaitway.deploy.device.measurement import measure
from gaitway.profiles.board import load_board


def with_cells(graph, **changes):
    return replace(graph, nodes=tuple(replace(n, **changes) if n.op is Op.LSTM else n for n in graph.nodes))


def test_the_activations_follow_their_functions():
    x = np.arange(-32768, 32768)
    assert np.abs(lstm.sigmoid(x) / 32768 - 1 / (1 + np.exp(-x / 4096))).max() < 5e-5
    for bits in (9, 12, 15):
        assert np.abs(lstm.tanh(x, bits) / 32768 - np.tanh(x / 2**bits)).max() < 2e-4


@pytest.mark.parametrize("seed", range(12))
def test_files_of_a_random_network(seed):
    """Nothing resets the interpreter between windows: the file clears its own state."""
    _, graph, inputs = random_lstm_network(seed)
    expected, data = run_int8(graph, inputs), write_tflite(graph)
    np.testing.assert_array_equal(run_tflm(data, inputs, arena=arena_size(parse_tflite(data))), expected)
    np.testing.assert_array_equal(run_int8(read_tflite_model(data, "file").graph, inputs), expected)


@pytest.mark.parametrize("seed", range(4))
def test_onnx_and_litert_follow_the_reference(seed):
    floats, graph, inputs = random_lstm_network(seed, branches=1)
    quant, expected = graph.output.q, run_int8(graph, inputs[:5])
    windows = (inputs[:5].astype(float) - graph.input.q.zero_point) * graph.input.q.scale
    exact = run_float(floats, windows)
    np.testing.assert_allclose(run_onnx(write_onnx(floats), windows), exact, atol=1e-4)
    assert np.abs(exact / quant.scale + quant.zero_point - expected).mean() < 2
    assert np.abs(run_onnx(write_onnx(graph), windows) / quant.scale + quant.zero_point - expected).mean() < 1
    litert = litert_interpreter(write_tflite(graph))
    (first,), (last,) = litert.get_input_details(), litert.get_output_details()
    for window, wanted in zip(inputs, expected, strict=False):
        litert.set_tensor(first["index"], window.reshape(first["shape"]))
        litert.invoke()
        assert np.abs(litert.get_tensor(last["index"]).reshape(-1) - wanted.astype(int)).mean() < 1


@pytest.mark.slow
@pytest.mark.parametrize("board", TUNED_BOARDS)
def test_tuned_c_of_a_random_network(board):
    _, graph, inputs = random_lstm_network(20 + TUNED_BOARDS.index(board))
    np.testing.assert_array_equal(run_c(graph, inputs, roomy(board)), run_int8(graph, inputs))


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "clip"), [(9, 0.0), (11, 10.0), (13, 0.75), (15, 0.0)])
def test_other_converters_cells_in_portable_c(bits, clip):
    _, graph, inputs = random_lstm_network(bits)
    graph, board = with_cells(graph, cell_bits=bits, value=clip), load_board("host")
    flags = ("-fsanitize=undefined", "-fno-sanitize-recover=all", "-pedantic", "-DGAITWAY_PORTABLE")
    board = board.model_copy(update={"core": board.core.model_copy(update={"flags": flags})})
    expected = run_tflm(write_tflite(graph), inputs)
    np.testing.assert_array_equal(run_int8(graph, inputs), expected)
    np.testing.assert_array_equal(run_c(graph, inputs, board), expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_gates_multipliers_are_the_same_from_float32_scales(seed):
    for node in (node for node in random_lstm_network(seed)[1].nodes if node.op is Op.LSTM):
        for x, weights in ((node.input.q, node.inputs[1].q), (node.output.q, node.inputs[3].q)):
            products = np.float32(x.scale) * np.array(weights.scales, np.float32)
            assert gate_multipliers(x, weights) == [split_multiplier(4096 * float(product)) for product in products]


def test_a_cell_that_no_runtime_takes_is_refused():
    graph = with_cells(random_lstm_network(0, branches=1)[1], cell_bits=5)
    with pytest.raises(InputError, match=r"UNIDIRECTIONAL_SEQUENCE_LSTM.*power of two from"):
        read_tflite_model(write_tflite(graph), "file")


@pytest.mark.slow
@pytest.mark.parametrize("changes", [(), ("layout=image", "head=mean", "classifier=softmax")])
def test_a_trained_network_compiles_and_streams(changes):
    model, network = quick_fit("lstm=6,5", "strides=2,1,1", "epochs=4", *changes, recipe="fccl")
    source = from_saved(model, ISAS["dsp"])
    graph, windows = source.graph, source.calibration[:24]
    with torch.no_grad():
        scores = network(torch.from_numpy(windows)).numpy()
    np.testing.assert_allclose(run_float(source.float_graph, windows), scores, atol=1e-3)
    assert model.training["fvcore_macs"] == sum(node.macs for node in graph.nodes)
    inputs = quantize(windows, graph.input.q).reshape(len(windows), -1)
    assert (run_int8(graph, inputs).argmax(1) == scores.argmax(1)).mean() > 0.9
    with on_board(graph, "mps2-an386", hop=8) as device:
        assert not measure(device, graph, inputs[:6], push=8 * 3).wrong.any()


class Recurrent(torch.nn.Module):
    def __init__(self, final_state):
        super().__init__()
        self.final_state, self.cells = final_state, torch.nn.LSTM(3, 5, 2, batch_first=True)

    def forward(self, x):
        every, (last, _) = self.cells(x)
        return last[-1] if self.final_state else every[:, -1]


def exported(network, folder):
    windows = torch.randn(16, 12, 3, generator=torch.Generator().manual_seed(0))
    torch.onnx.export(network.eval(), (windows[:1],), folder / "model.onnx", dynamo=False)
    np.savez(folder / "windows.npz", windows=windows.numpy())
    return from_file(folder / "model.onnx", Reading(calibration=folder / "windows.npz")), network(
        windows
    ).detach().numpy()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("final_state", [False, True])
def test_torchs_lstm_is_imported(final_state, tmp_path):
    source, expected = exported(Recurrent(final_state), tmp_path)
    np.testing.assert_allclose(run_float(source.float_graph, source.calibration), expected, atol=1e-5)

"""tflm/: model.tflite behind the same C interface, for teams that keep TFLite Micro."""

import numpy as np

from ...core.files import digest
from ...core.signal import Signal
from ..c.code import render, round_up
from ..c.planner import Buffer, extent, plan
from ..c.signal import signal_source
from ..graph import Graph
from ..readers.tflite_file import FileOperator, TfliteFile, parse_tflite

ALIGNMENT = 16
# What the interpreter keeps in the arena, rounded up from a 64-bit host. A 32-bit core needs less.
FIXED_BYTES, TENSOR_BYTES, OPERATOR_BYTES = 1024, 32, 192
PLANNING_BYTES = 96  # for each tensor, only while it allocates
LSTM = "UNIDIRECTIONAL_SEQUENCE_LSTM"
LSTM_BYTES = 1280  # the constants of its gates
_RESOLVER_NAMES = {"PADV2": "PadV2", LSTM: "UnidirectionalSequenceLSTM"}


def write_tflm(data: bytes, graph: Graph, name: str, signal: Signal | None) -> tuple[dict[str, str], str]:
    """The files, and the hash in their header."""
    file = parse_tflite(data)
    kinds = dict.fromkeys(operator.name for operator in file.operators)
    methods = [_RESOLVER_NAMES.get(kind, kind.title().replace("_", "")) for kind in kinds]
    code = digest(data, "tflm")[:16]
    files = {
        f"{name}.h": render(
            "tflm.h",
            name=name,
            graph=graph,
            signal=signal,
            hash=code,
            arena=arena_size(file),
            helium=helium_bytes(file),
        ),
        f"{name}.cc": render("tflm.cc", name=name, methods=methods),
        f"{name}_data.cc": render("tflm_data.cc", name=name, data=np.frombuffer(data, np.uint8)),
    }
    if signal:
        files[f"{name}_signal.c"] = signal_source(name, signal, graph.input.q)
    return files, code


def arena_size(file: TfliteFile) -> int:
    """An estimate from above, for the reference kernels and for CMSIS-NN. It places tensors as TFLite Micro does."""
    written = {file.inputs[0]: -1} | {op.outputs[0]: time for time, op in enumerate(file.operators)}
    read = {index: time for time, op in enumerate(file.operators) for index in op.inputs}
    read[file.outputs[0]] = len(file.operators)
    buffers = [
        Buffer(round_up(int(np.prod(file.tensors[index].shape)), ALIGNMENT), time, read.get(index, time))
        for index, time in written.items()
    ]
    # Its planner is greedy too, but breaks ties otherwise. One more tensor covers an unlucky order.
    slack = sorted(buffer.size for buffer in buffers)[-3:][0]
    tensors = extent(buffers, plan(buffers)) + slack + max(_scratch(file, op) for op in file.operators)
    channels = sum(file.tensors[op.outputs[0]].shape[-1] * _channel_bytes(file, op) for op in file.operators)
    widest = max(len(tensor.quant.scales) for tensor in file.tensors if tensor.quant)
    planning = PLANNING_BYTES * len(file.tensors) + 8 * widest + FIXED_BYTES
    kept = FIXED_BYTES + TENSOR_BYTES * len(file.tensors) + OPERATOR_BYTES * len(file.operators) + channels
    kept += LSTM_BYTES * sum(op.name == LSTM for op in file.operators)
    return round_up(max(tensors, planning) + kept, ALIGNMENT)


def helium_bytes(file: TfliteFile) -> int:
    """On Helium, CMSIS-NN also keeps a sum of each dense row."""
    rows = (file.tensors[op.outputs[0]].shape[-1] for op in file.operators if op.name == "FULLY_CONNECTED")
    return sum(round_up(4 * count, ALIGNMENT) for count in rows)


def _channel_bytes(file: TfliteFile, op: FileOperator) -> int:
    """A multiplier and a shift for each channel. An LSTM keeps its two states, and in CMSIS-NN eight sums."""
    if op.name == LSTM:
        return 3 + 8 * 4
    if op.name == "FULLY_CONNECTED":
        quant = file.tensors[op.inputs[1]].quant
        return 8 if quant and len(quant.scales) > 1 else 0
    return 8 if op.name in ("CONV_2D", "DEPTHWISE_CONV_2D") else 0


def _scratch(file: TfliteFile, op: FileOperator) -> int:
    output = file.tensors[op.outputs[0]].shape
    if op.name in ("CONV_2D", "DEPTHWISE_CONV_2D"):
        _, height, width, depth = file.tensors[op.inputs[1]].shape
        return 4 * round_up(height * width * (depth if op.name == "CONV_2D" else max(depth, 124)), ALIGNMENT)
    if op.name == LSTM:
        return 4 * round_up(2 * output[-1], ALIGNMENT)
    return {"MEAN": 4 * int(np.prod(output)) + 64, "AVERAGE_POOL_2D": 4 * output[-1]}.get(op.name, 0)

"""A run folder's model on a device, to call one window at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...compile.c.signal import quantize_samples
from ...compile.reference import quantize_inputs, run_int8
from ...compile.sources import Source
from ...core.errors import InputError, RigError
from ...firmware_bridge.device import Device
from ...firmware_bridge.options import DeviceOptions
from ...profiles.board import Board, load_board
from ..folder.choices import Choices
from ..report.schema import Latency
from ..report.timing import latency
from .compile import compile_with, folder_of
from .trial import build_for, open_device, refusals


@dataclass(frozen=True)
class Inference:
    scores: np.ndarray  # int8, from the device
    reference: np.ndarray  # int8, from the integer reference
    label: str  # of the highest score
    latency: Latency
    stack_bytes: int


@dataclass(frozen=True)
class LiveModel:
    board: Board
    source: Source
    device: Device
    _sent: list[np.ndarray] = field(default_factory=list, init=False, repr=False)  # that the next answer depends on

    def run(self, window: np.ndarray) -> Inference:
        """`window` is (time, channel) in the sensor's units, or the model's input itself if it is int8.

        Several inputs come one after the other. A model with state goes on from the window before.
        """
        graph, signal, window = self.source.graph, self.source.signal, np.asarray(window)
        if window.size != graph.input_size:
            raise InputError(f"The window has the shape {window.shape}, and the model takes {graph.input_shape[1:]}.")
        if window.dtype != np.int8:
            window = quantize_samples(signal, graph.input.q, window) if signal else quantize_inputs(graph, window)[0]
        if not graph.is_stateful:
            self._sent.clear()
        elif not self._sent:
            self.device.reset_stream()
        self._sent.append(window.reshape(-1))
        result = self.device.push(window) if graph.is_stateful else self.device.run(window)
        assert result.scores is not None
        best, board = int(result.scores[: graph.output.size].argmax()), self.board
        timing = latency(
            board, [] if self.device.facts.get("stand_in") else [result.ticks], self.device.ticks_per_instruction
        )
        label = signal.classes[best] if signal else str(best)
        return Inference(result.scores, run_int8(graph, np.stack(self._sent))[-1], label, timing, result.stack_bytes)


@contextmanager
def live_model(
    folder: Path, board: str | Path | Board | None = None, options: DeviceOptions | None = None
) -> Iterator[LiveModel]:
    if run := folder_of(Path(folder)):
        run.check()
    choices, options = run.choices() if run else Choices(board=load_board()), options or DeviceOptions()
    choices = choices.model_copy(update={"board": load_board(board or choices.board)})
    if not (target := options.target(choices.board)):
        raise RigError(f"No emulator has the core of {choices.board.name}. Use the board itself.")
    compiled = compile_with(Path(folder), choices)
    firmware, _ = build_for(compiled, target, options, target)
    for check in refusals(target, firmware):
        if check.failure:
            raise RigError(f"{check.failure} Use a smaller model.")
    with open_device(compiled, target, firmware, options) as device:
        yield LiveModel(target, compiled.model, device)

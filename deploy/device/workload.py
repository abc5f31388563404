"""What a device was timed on, kept so that the timing model can run it again with any board's flash."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...compile.c.signal import quantize_samples
from ...core.console import warn
from ...core.errors import RigError, first_line
from ...firmware_bridge.build import Firmware
from ...firmware_bridge.cycles.cost import Cost
from ...profiles.board import Board
from ...profiles.timing import Flash
from ..folder.compiled import Compiled
from .detection import DetectorProof

if TYPE_CHECKING:
    from ...firmware_bridge.cycles.device import ModelledDevice

Part = Literal["window", "push", "decision"] | int  # a number is a step's
DECISIONS = 3  # that are modelled; the first only warms the caches


@dataclass
class Workload:
    board: Board  # that the firmware was linked for
    firmware: Firmware
    model_hash: str
    layers: list[tuple[int, int]]  # each step's bytes of constants, and its MACs
    window: np.ndarray
    push: int  # bytes in a push; 0 without streaming
    decisions: list[list[np.ndarray]]  # the requests of samples that lead to each
    failure: str | None = None  # why the model could not run here
    _costs: dict[Flash, dict[Part, Cost]] = field(default_factory=dict)

    def costs(self, flash: Flash) -> dict[Part, Cost]:
        """Empty for a core that the model does not cover, or if it cannot run."""
        if self.board.core.timing and not self.failure and flash not in self._costs:
            try:
                from ...firmware_bridge.cycles.device import ModelledDevice

                board = self.board.model_copy(update={"flash": flash})
                self._costs[flash] = self._replay(ModelledDevice(board, self.firmware.elf, self.model_hash))
            except (RigError, ImportError) as error:
                self.failure = first_line(error)
                warn([f"The timing model could not run, so latency is a wider range. {self.failure}"])
        return self._costs.get(flash, {})

    def _replay(self, device: "ModelledDevice") -> dict[Part, Cost]:
        run = device.run_cost(self.window)
        costs: dict[Part, Cost] = {"window": run.whole}
        costs.update(enumerate(run.steps))
        if self.push:
            device.reset_stream()
            hops = -(-self.window.size // self.push) + 1
            for samples in np.resize(self.window, (hops, self.push)):
                device.push(samples)
            costs["push"] = device.costs()[0]
        if len(self.decisions) > 1:
            device.reset_detector()
            spent = [_detect(device, samples) for requests in self.decisions for samples in requests]
            costs["decision"] = sum(spent[len(self.decisions[0]) :], Cost())
        return costs


def workload_of(
    compiled: Compiled,
    board: Board,
    firmware: Firmware,
    model_hash: str,
    window: np.ndarray,
    push: int,
    proof: DetectorProof | None,
) -> Workload:
    layers = [(layer["constant_bytes"], layer["macs"]) for layer in compiled.summary["layers"]]
    model, decisions = compiled.model, []
    if proof and proof.ticks and model.signal:
        run = max(proof.runs, key=lambda run: min(len(run.decisions.sample), DECISIONS))
        ends, most = run.decisions.sample[:DECISIONS] + 1, model.signal.window
        samples = quantize_samples(model.signal, model.graph.input.q, run.stream.samples[: ends[-1]])
        decisions = [np.split(hop, range(most, len(hop), most)) for hop in np.split(samples, ends[:-1])]
    return Workload(board, firmware, model_hash, layers, window, push, decisions)


def _detect(device: "ModelledDevice", samples: np.ndarray) -> Cost:
    device.detect(samples)
    return device.costs()[0]

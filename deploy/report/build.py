"""Gathers a bench's findings into the content of report.json. docs/formats.md explains each key."""

import platform
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from typing import Any

import numpy as np

from ...compile.graph import Graph, Op
from ...compile.lego import STACK_BYTES
from ...compile.outputs import run_onnx
from ...core.files import file_digest, read_bytes
from ...core.layers import Fccl
from ...core.model_file import MAX_MODEL_BYTES, MODEL_FILE, SavedModel, load_model
from ...core.signal import Signal
from ...firmware_bridge.build import Firmware
from ...firmware_bridge.connect import DeviceOptions
from ...profiles.board import Board
from ...profiles.budget import Budget, Check
from ..compiling import TFLITE_FILE, Compiled
from ..measuring import Measurement
from ..stamps import Stamp
from ..windows import TestSet
from . import scores
from .checks import limit_rows, mismatch_row, verdict
from .timing import UNKNOWN, latency

FORMAT = 1
SIMILARITY_WINDOWS = 600
_NO_SCORES = dict.fromkeys(("accuracy", "macro_f1", "weighted_f1"))


def board_entry(board: Board) -> dict[str, Any]:
    keys = {"clock_hz", "kind", "flash_bytes", "ram_bytes", "verified"}
    return {"name": board.name, "core": board.core.name, **board.model_dump(include=keys)}


def failure_report(board: Board, error: str) -> dict[str, Any]:
    """Of a run that came to no figures."""
    sizes = ("flash", "ram", "arena", "stack", "firmware_flash", "firmware_ram")
    return {
        "format": FORMAT,
        "passed": False,
        "failures": [error],
        "rig_error": error,
        "board": board_entry(board),
        "model": dict.fromkeys(("params", "largest_layer_params", "macs")) | {"classes": []},
        "accuracy": {"windows": 0, "mismatched_windows": None, "float": _NO_SCORES, "device": _NO_SCORES},
        "latency": UNKNOWN,
        "memory": {f"{name}_bytes": None for name in sizes},
        "link": {"retries": None},
        "checks": [],
        "layers": [],
    }


@dataclass
class Report:
    compiled: Compiled
    graph: Graph
    test: TestSet
    budget: Budget
    options: DeviceOptions
    target: Board | None  # what ran the model; None if only its sizes are known
    firmware: Firmware
    stream: bool = False
    found: Measurement | None = None
    refusals: list[Check] = field(default_factory=list)  # the checks that kept the firmware from being flashed

    def to_dict(self) -> dict[str, Any]:
        summary, found, target = self.compiled.summary, self.found, self.target
        timing = self._latency(found.ticks if found else [])
        figures = {"accuracy": self._accuracy(), "latency": timing, "memory": self._memory()}
        emulator = target and target.emulator
        return {
            "format": FORMAT,
            **verdict(self._checks(figures)),
            "rig_error": None,
            "board": board_entry(self._board)
            | {"emulator": emulator and (emulator.machine or emulator.program), "sizes_only": target is None},
            "device": (found and found.facts) or None,
            "model": {
                **{key: summary[key] for key in ("params", "largest_layer_params", "macs", "source", "signal")},
                **{key: summary[key] for key in ("lego", "onnx")},
                "classes": self._classes,
                "runtime": self.options.runtime,
                "kernels": found.kernels if found else summary["kernels"],
            },
            **figures,
            "link": {"kind": self._link, "retries": found.retries if found else 0},
            "layers": self._layers(),
            "stream": self._stream(timing),
            "routing": self._routing() if found and self.test.labels is not None else [],
            "similarity": self._similarity() if found and self.test.labels is not None else None,
            "training": self._training(),
            "reproduce": self._reproduce(),
        }

    @property
    def _board(self) -> Board:
        """A phone that is itself emulated counts as an emulated board."""
        if self.target and not (self.found and self.found.facts.get("stand_in")):
            return self.target
        return self.compiled.choices.board.model_copy(update={"kind": "emulated"})

    @property
    def _link(self) -> str | None:
        if not self.target or self.target.core.bare_metal or self.options.no_flash:
            return self.options.link if self.target else None
        return "adb" if self.target.kind == "phone" else "pipe"

    def _latency(self, ticks: list[int]) -> dict[str, Any]:
        return latency(self._board, ticks, self.found.ticks_per_instruction if self.found else 1)

    @property
    def signal(self) -> Signal | None:
        values = self.compiled.summary["signal"]
        return Signal(**values) if values else None

    @property
    def _classes(self) -> list[str]:
        signal = self.compiled.summary["signal"]
        return signal["classes"] if signal else [str(index) for index in range(max(self.graph.output.size, 2))]

    def _accuracy(self) -> dict[str, Any]:
        test, found = self.test, self.found
        result: dict[str, Any] = {
            "origin": test.origin,
            "windows": len(test.inputs) if found else 0,
            "mismatched_windows": None,
            "float": dict(_NO_SCORES),
            "device": dict(_NO_SCORES),
        }
        if not found:
            return result
        wrong = found.wrong if test.expected is None else found.wrong | (found.scores != test.expected).any(1)
        result["mismatched_windows"] = int(wrong.sum())
        return result | self.score(test, found.scores)

    def score(self, test: TestSet, outputs: np.ndarray) -> dict[str, Any]:
        """The accuracy of these int8 outputs, and of the float model. Empty for windows without labels."""
        if test.labels is None:
            return {}
        output = self.graph.output
        middle = 0.5 if self.graph.producers[self.graph.root(output)].op is Op.LOGISTIC else 0.0
        predicted = scores.classes_of(outputs, middle / output.q.scale + output.q.zero_point)
        result = {"device": scores.headline(test.labels, predicted)}
        if test.floats is not None and "model.onnx" in self.compiled.summary["files"]:
            exact = run_onnx(read_bytes(self.compiled.folder / "model.onnx", MAX_MODEL_BYTES), test.floats)
            result["float"] = scores.headline(test.labels, scores.classes_of(exact, middle))
        return result | scores.details(test.labels, predicted, self._classes, test.subjects)

    def _memory(self) -> dict[str, Any]:
        model, whole, found, summary = self.firmware.model, self.firmware.whole, self.found, self.compiled.summary
        arena = found.arena_bytes if found else summary["arena_bytes"]
        # TFLite Micro's arena is sized by an estimate, and only what it used counts as the model's.
        spare = found.spare_arena_bytes if found else 0
        stack = found.stack_bytes if found else None if self.target else STACK_BYTES
        return {
            "flash_bytes": model and model.flash,
            "ram_bytes": model.ram - spare + stack if model and stack is not None else None,
            "arena_bytes": arena,
            "stack_bytes": stack,
            "firmware_flash_bytes": whole and whole.flash,
            "firmware_ram_bytes": whole.ram + found.stack_bytes + found.agent_stack_bytes if whole and found else None,
            "source": "estimated" if self.target is None else "built",
            "arena": summary["arena"] if self.options.runtime == "gaitway" else [],
        }

    def _checks(self, figures: dict[str, Any]) -> list[dict[str, Any]]:
        rows = limit_rows(self.compiled.choices.board, self.budget, figures, self.refusals)
        if self.found:
            accuracy = figures["accuracy"]
            against = "the integer reference" + ("" if self.test.expected is None else f" or from {self.test.origin}")
            rows.append(mismatch_row(accuracy["mismatched_windows"], accuracy["windows"], against))
        return rows

    def _layers(self) -> list[dict[str, Any]]:
        layers, found = self.compiled.summary["layers"], self.found
        if not found or len(found.step_ticks) != len(layers):
            return [layer | dict.fromkeys(("instructions", "ms", "share")) for layer in layers]
        timings = [self._latency([ticks]) for ticks in found.step_ticks]
        costs = [timing["instructions"] or timing["ms"] or 0 for timing in timings]
        return [
            layer
            | {"instructions": t["instructions"], "ms": t["ms"], "share": cost / sum(costs) if any(costs) else None}
            for layer, t, cost in zip(layers, timings, costs, strict=True)
        ]

    def _stream(self, timing: dict[str, Any]) -> dict[str, Any] | None:
        plan, found = self.compiled.summary["stream"], self.found
        if not plan or not (self.stream and found):
            return plan and plan | {"benched": False}
        whole = self._latency([found.window_ticks])
        unit = "instructions" if timing["instructions"] else "ms"
        speedup = whole[unit] / timing[unit] if timing[unit] else None
        return plan | {"benched": True, "results": len(found.ticks), "window_latency": whole, "speedup": speedup}

    def _routing(self) -> list[dict[str, Any]]:
        assert self.test.labels is not None
        rows = scores.routing(self.graph, self.test.inputs, self.test.labels, self._classes)
        names = self.compiled.summary["mixed_layers"]  # as compiled: a .tflite file keeps no names
        return [row | {"layer": name} for row, name in zip(rows, names, strict=True)]

    @cached_property
    def _saved(self) -> SavedModel | None:
        path = self.compiled.folder / MODEL_FILE
        return load_model(path) if path.exists() else None

    def _similarity(self) -> dict[str, Any] | None:
        test, saved = self.test.pick(SIMILARITY_WINDOWS), self._saved
        assert test.labels is not None
        centre: tuple[Any, ...] = ()
        if saved and isinstance(saved.layers[-1], Fccl):
            centre = tuple(saved.weights[f"{len(saved.layers) - 1}.{name}"] for name in ("origin", "deviation"))
        return scores.similarity(self.graph, test.inputs, test.labels, self._classes, centre)

    def _training(self) -> dict[str, Any] | None:
        seconds = (Stamp(self.compiled.folder, "train").facts or {}).get("seconds")
        return self._saved.training | {"seconds": seconds} if self._saved else None

    def _reproduce(self) -> dict[str, Any]:
        folder = self.compiled.folder
        files = [folder / name for name in (MODEL_FILE, "test.npz", TFLITE_FILE, "firmware.elf")]
        return {
            "versions": {
                "python": platform.python_version(),
                **{p: _version(p) for p in ("gaitway", "torch", "numpy", "onnxruntime")},
            },
            "choices": self.compiled.choices.model_dump(exclude={"board"}),
            "model_hash": self.compiled.summary["hash"],
            "sha256": {path.name: file_digest(path) for path in files if path.exists()},
        }


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None

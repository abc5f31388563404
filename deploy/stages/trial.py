"""One trial of a compiled model on a device: build, flash, send the windows, and keep what comes back."""

from contextlib import AbstractContextManager
from pathlib import Path

from ...compile.scaling import dequantize
from ...compile.sources import Source
from ...core.console import note
from ...core.errors import RigError
from ...core.migrations import FIRST_KERNELS
from ...firmware_bridge.build import Firmware, sizes_only
from ...firmware_bridge.connect import connect
from ...firmware_bridge.device import Device
from ...firmware_bridge.options import DeviceOptions
from ...ingest.dataset import NOBODY, Stream
from ...profiles.board import Board
from ...profiles.budget import Check, board_checks
from ..device.choose_windows import load_test_set
from ..device.detection import DetectorProof, part_to_send, prove_detector
from ..device.frontend import prove_frontend
from ..device.measurement import measure
from ..device.teaching import prove_learner, rehearse
from ..device.tracking import TrackerProof
from ..device.windows import TestSet
from ..device.workload import workload_of
from ..events.scoring import run_streams
from ..events.streams_file import ScoredStreams, read_streams
from ..folder.compiled import Compiled
from ..folder.run_folder import PROJECT_FOLDER, STREAMS_FILE
from ..recordings.day import read_day
from ..report.baseline import check_comparable
from ..report.findings import Findings
from .firmware import firmware_of
from .options import BenchOptions

STACK_RESERVE = 512  # bytes that a firmware is taken to need, until a run has shown what it does need


def try_on_device(
    compiled: Compiled, options: BenchOptions, brief: bool = False, room: Board | None = None
) -> Findings:
    """A `brief` trial scores only what the device runs. `room` is the board to fit, if not the compiled one."""
    board, model = compiled.choices.board, compiled.model
    graph, signal, target = model.graph, model.signal, options.device.target(board)
    every = load_test_set(compiled.folder, graph, signal, options.windows and Path(options.windows), None, model.orders)
    sent, streams = every if options.limit is None else every.pick(options.limit), load_streams(compiled)
    if target:
        firmware, detects = build_for(compiled, target, options.device, room or board)
    else:
        firmware, detects = sizes_only(board, compiled.sources(), compiled.choices.name), False
    findings = Findings(compiled, graph, sent, options.budget, options.device, target, firmware, options.stream)
    findings.every, findings.streams = None if brief else every, streams
    findings.battery, findings.day = options, read_day(options.day, signal)
    check_comparable(options.budget, board, findings.subject())
    if target is None:
        return findings
    findings.refusals = refusals(board, firmware)
    if findings.refusals:
        note(f"The firmware does not fit {board.name}, so it was not flashed.")
        return findings
    moved = signal.hop * len(signal.channels) if signal else 0
    plan = compiled.summary["stream"]
    push = plan["hop"] * graph.input.size // plan["window"] if options.stream else 0
    if streams and signal and model.detector:
        slow_link = target.kind == "hardware" or (target.core.bare_metal and options.device.link == "serial")
        part = part_to_send(model, streams, options.limit, slow_link)
        findings.proof = DetectorProof(run_streams(graph, signal, model.detector, (part if brief else streams).streams))
    if model.learner and options.device.runtime == "gaitway":
        findings.teaching = rehearse(model, sent if brief else every)
    with open_device(compiled, target, firmware, options.device) as device:
        findings.found = measure(device, graph, sent.inputs, moved, push)
        if findings.proof and detects and _has_our_detector(device, compiled, findings.has_events):
            findings.tracking = None if brief and not model.counter else _tracker_proof(device, compiled)
            findings.proof = prove_detector(device, model, findings.proof.runs, part, findings.tracking)
        if model.frontend and detects:
            whole = streams or ScoredStreams(tuple(every.as_streams(signal)) or (_known_stream(model, every),))
            most = sum(len(s.samples) for s in part_to_send(model, whole, options.limit, slow_link=True).streams)
            findings.frontend = prove_frontend(device, model, compiled.summary["frontend"]["hash"], whole.streams, most)
        if findings.teaching:
            has_detector = bool(findings.proof and findings.proof.decisions)
            prove_learner(device, findings.teaching, compiled.summary["learner"]["hash"], options.limit, has_detector)
        findings.found.retries = device.retries
    findings.found.facts = device.facts
    if device.model_hash == compiled.summary.get("released_hash") != compiled.summary["hash"]:
        device.facts["kernels"] = FIRST_KERNELS
    held = _model_hash(compiled, options.device)
    findings.workload = workload_of(compiled, target, firmware, held, sent.inputs[0], push, findings.proof)
    return findings


def _known_stream(model: Source, test: TestSet) -> Stream:
    """Windows without labels or units still prove a front end. They go end to end."""
    assert model.signal
    values = dequantize(test.inputs.reshape(-1, len(model.signal.channels)), model.graph.input.q)
    return Stream(values * model.signal.deviation + model.signal.mean, (), NOBODY)


def load_streams(compiled: Compiled) -> ScoredStreams | None:
    """An import has none, nor has a model whose data came as cut windows."""
    path, signal = compiled.folder / STREAMS_FILE, compiled.model.signal
    return read_streams(path, signal) if signal and path.exists() else None


def build_for(compiled: Compiled, target: Board, options: DeviceOptions, room: Board) -> tuple[Firmware, bool]:
    """The firmware, and whether it serves the detector. If room lacks, that is left out unless it is needed."""
    detector = compiled.model.detector
    if (
        detector
        and options.runtime == "gaitway"
        and ((compiled.folder / STREAMS_FILE).exists() or compiled.model.frontend)
    ):
        firmware = firmware_of(compiled, target, options, detects=True)
        is_needed = detector.events or compiled.model.counter or (compiled.model.frontend and compiled.choices.imu)
        if is_needed or not refusals(room, firmware):
            return firmware, True
        note(f"{room.name} has no room for the detector beside the test firmware, so it is left out.")
    return firmware_of(compiled, target, options), False


def _has_our_detector(device: Device, compiled: Compiled, needed: bool) -> bool:
    held = device.reset_detector()
    if held != compiled.summary["detector"]["hash"] and (held or needed):
        what = "another detector" if held else "no detector"
        raise RigError(f"The firmware holds this model, but {what}. Flash this folder's firmware.elf.")
    return bool(held)


def _tracker_proof(device: Device, compiled: Compiled) -> TrackerProof | None:
    """A firmware of an earlier release has no tracker, which matters only if the model counts."""
    if not (settings := compiled.model.tracker):
        return None
    held = device.reset_tracker()
    if held != compiled.summary["tracker"]["hash"] and (held or settings.counter):
        what = "another tracker" if held else "no tracker"
        raise RigError(f"The firmware holds this model, but {what}. Flash this folder's firmware.elf.")
    return TrackerProof(device, settings) if held else None


def refusals(board: Board, firmware: Firmware) -> list[Check]:
    """The checks of the board's memory, if the firmware fails one before it has run."""
    size = firmware.whole
    checks = board_checks(board, size.flash, size.ram + STACK_RESERVE) if size else []
    return checks if any(check.failure for check in checks) else []


def open_device(
    compiled: Compiled, target: Board, firmware: Firmware, options: DeviceOptions
) -> AbstractContextManager[Device]:
    hashes = _model_hash(compiled, options)
    if options.no_flash and options.runtime == "gaitway" and (released := compiled.summary.get("released_hash")):
        hashes += f" {released}"
    return connect(target, firmware, hashes, options, compiled.folder / PROJECT_FOLDER)


def _model_hash(compiled: Compiled, options: DeviceOptions) -> str:
    return compiled.summary["tflm_hash" if options.runtime == "tflm" else "hash"]

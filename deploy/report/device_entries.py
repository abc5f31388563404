"""The entries of report.json that say what each part of the firmware costs, and what the device made of it."""

from ...compile.lego import STACK_BYTES
from ..device.frontend import FrontendProof
from . import schema
from .battery import battery_entry
from .events import recordings_entry
from .findings import Findings
from .imu import clipped_share, setup_entry, through_scores
from .timing import counts_instructions
from .tracking import tracker_entry


def memory(findings: Findings) -> schema.Memory:
    model, firmware = findings.firmware.model, findings.firmware.whole
    measured, summary = findings.found, findings.compiled.summary
    # TFLite Micro's arena is sized by an estimate, and only what it used counts as the model's.
    spare = measured.spare_arena_bytes if measured else 0
    stack = measured.stack_bytes if measured else None if findings.target else STACK_BYTES
    proofs = findings.proof, findings.teaching, findings.frontend, findings.tracking
    deepest = max(stack or 0, *(each.stack_bytes for each in proofs if each), 0)
    stacks = deepest + measured.agent_stack_bytes if measured else 0
    return {
        "flash_bytes": model.flash if model else None,
        "ram_bytes": model.ram - spare + stack if model and stack is not None else None,
        "arena_bytes": measured.arena_bytes if measured else summary["arena_bytes"],
        "stack_bytes": stack,
        "firmware_flash_bytes": firmware.flash if firmware else None,
        "firmware_ram_bytes": firmware.ram + stacks if firmware and measured else None,
        "source": "estimated" if findings.target is None else "built",
        "arena": summary["arena"] if findings.options.runtime == "gaitway" else [],
    }


def layers(findings: Findings) -> list[schema.Layer]:
    layers, measured = findings.compiled.summary["layers"], findings.found
    keys = ("instructions", "cycles", "flash_share", "ms")
    if not measured or len(measured.step_ticks) != len(layers):
        return [layer | dict.fromkeys((*keys, "share")) for layer in layers]
    timings = [findings.latency([ticks], step) for step, ticks in enumerate(measured.step_ticks)]
    costs = [timing["ms"] or timing["instructions"] or 0 for timing in timings]
    return [
        layer | {key: t.get(key) for key in keys} | {"share": cost / sum(costs) if any(costs) else None}
        for layer, t, cost in zip(layers, timings, costs, strict=True)
    ]


def stream(findings: Findings, push: schema.Latency) -> schema.StreamEntry | None:
    plan, measured = findings.compiled.summary["stream"], findings.found
    if not plan or not (findings.stream and measured):
        return plan and plan | {"benched": False}
    window = findings.latency([measured.window_ticks])
    window_cost, push_cost = (each["instructions"] or each["ms"] for each in (window, push))
    speedup = window_cost / push_cost if window_cost and push_cost else None
    return plan | {"benched": True, "results": len(measured.ticks), "window_latency": window, "speedup": speedup}


def detector(findings: Findings) -> schema.Detector | None:
    model, proof, sizes = findings.compiled.model, findings.proof, findings.firmware.detector
    if not model.detector:
        return None
    detection = findings.described.detection if findings.described else None
    ran = proof if proof and proof.decisions else None
    return {
        "hash": findings.compiled.summary["detector"]["hash"],
        "hop": model.detector.hop,
        "streams": findings.compiled.summary["detector"]["streams"],
        "flash_bytes": sizes.flash if sizes else None,
        "ram_bytes": sizes.ram if sizes else None,
        "stack_bytes": ran.stack_bytes if ran else None,
        "latency": findings.latency(ran.ticks if ran else [], "decision"),
        "device_decisions": ran.decisions if ran else 0,
        "mismatched_decisions": ran.wrong if ran else None,
        "recordings": recordings_entry(model, findings.runs) if proof else None,
        "thresholds": detection.triggers.thresholds if detection and detection.triggers else {},
        "tuning": detection.tuning.model_dump(mode="json") if detection and detection.tuning else None,
        "note": findings.streams.note if findings.streams else None,
    }


def tracker(findings: Findings) -> schema.TrackerEntry | None:
    if not findings.compiled.model.tracker:
        return None
    each = findings.found.ticks_per_instruction if findings.found and counts_instructions(findings.board) else None
    recordings = findings.streams.digest() if findings.streams else None
    return tracker_entry(
        findings.compiled.summary["tracker"]["hash"], recordings, findings.firmware.tracker, findings.tracking, each
    )


def imu(findings: Findings) -> schema.ImuEntry | None:
    model, proof, sizes = findings.compiled.model, findings.frontend or FrontendProof(), findings.firmware.frontend
    entry = findings.own_sensing and setup_entry(*findings.own_sensing[1:])
    if not (entry and model.frontend):
        return entry or None
    is_counted = counts_instructions(findings.board) and proof.frame_ticks
    each = round(proof.frame_ticks / findings.found.ticks_per_instruction) if findings.found and is_counted else None
    entry["frontend"] = {
        "hash": findings.compiled.summary["frontend"]["hash"],
        "flash_bytes": sizes.flash if sizes else None,
        "ram_bytes": sizes.ram if sizes else None,
        "frame_instructions": each,
        "device_frames": proof.frames,
        "device_decisions": proof.decisions,
        "mismatched_batches": proof.wrong if proof.frames else None,
    }
    if findings.found and (
        direct := findings.runs or findings.scorer.detect((findings.every or findings.test).as_streams(model.signal))
    ):
        entry["scores"] = through_scores(findings.scorer, direct, findings.tracked, findings.budget.tolerance_s)
        entry["clipped"] = clipped_share(model, [run.stream for run in direct])
    return entry


def battery(findings: Findings, window: schema.Latency, detector: schema.Detector | None) -> schema.BatteryEntry | None:
    if not findings.own_sensing:
        return None
    own = detector["latency"] if detector and detector["latency"]["ms"] is not None else None
    period_ms, sensing, _ = findings.own_sensing
    return battery_entry(findings, own or window, bool(own), period_ms, sensing, findings.battery)

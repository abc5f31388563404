"""Assembles the content of report.json from a bench's findings."""

import platform
from dataclasses import replace
from importlib import metadata
from typing import Any

from ...compile.c.signal import quantize_samples
from ...compile.imported_file import ImportedModel
from ...core.layers import Fccl
from ...profiles.board import Board
from ..device.teaching import TeachingProof, rehearse
from . import device_entries, schema, scores
from .checks import batches_row, decisions_row, limit_rows, mismatch_row, updates_row, verdict
from .events import no_events
from .findings import Findings
from .next_steps import next_steps
from .robustness import robustness_entry
from .teaching import lessons_row, teaching_entry
from .timing import UNKNOWN
from .tracking import counting_entry, segments_entry

SIMILARITY_WINDOWS = 600


def full_report(findings: Findings) -> schema.Report:
    summary, measured, target = findings.compiled.summary, findings.found, findings.target
    timing = findings.latency(measured.ticks if measured else [], "push" if findings.stream else "window")
    accuracy, events, detector = findings.windows.accuracy(), findings.events(), device_entries.detector(findings)
    figures = schema.Figures(
        accuracy=accuracy,
        latency=timing,
        memory=device_entries.memory(findings),
        stream=device_entries.stream(findings, timing),
        events=events,
        robustness=_robustness(findings, accuracy),
        quantising=findings.windows.quantising(accuracy),
        imu=device_entries.imu(findings),
        battery=device_entries.battery(findings, timing, detector),
        tracker=device_entries.tracker(findings),
        segments=segments_entry(findings.compiled.model, findings.tracked) if findings.tracked else None,
        counting=counting_entry(findings.compiled.model, findings.tracked) if findings.tracked else None,
        comparison=findings.comparison(accuracy, events) if measured else None,
    )
    emulator = (target.emulator.machine or target.emulator.program) if target and target.emulator else None
    teaching = teaching_entry(findings.compiled, findings.board, findings.teaching, measured, _rehearsals(findings))
    labelled = measured and findings.test.labels is not None
    report: schema.Report = {
        "format": schema.FORMAT,
        **verdict(_checks(findings, figures), findings.has_events),
        "rig_error": None,
        "board": _board_entry(findings.board) | {"emulator": emulator, "sizes_only": target is None},
        "device": (measured.facts or None) if measured else None,
        "model": schema.ModelEntry(
            params=summary["params"],
            largest_layer_params=summary["largest_layer_params"],
            macs=summary["macs"],
            source=summary["source"],
            signal=summary["signal"],
            lego=summary["lego"],
            optimize=findings.compiled.choices.optimize,
            computed_macs=summary["computed_macs"],
            onnx=summary["onnx"],
            classes=findings.classes,
            runtime=findings.options.runtime,
            kernels=measured.kernels if measured else summary["kernels"],
        ),
        **figures,
        "detector": detector,
        "teaching": teaching,
        "link": {"kind": _link(findings), "retries": measured.retries if measured else 0},
        "layers": device_entries.layers(findings),
        "routing": _routing(findings) if labelled else [],
        "similarity": _similarity(findings) if labelled and not findings.graph.is_stateful else None,
        "training": _training(findings),
        "imported": findings.described.origin if isinstance(findings.described, ImportedModel) else None,
        "reproduce": _reproduce(findings),
    }
    return report | {"next_steps": next_steps(report)}


def failure_report(board: Board | None, error: str) -> schema.Report:
    """Of a run that came to no figures."""
    sizes: Any = dict.fromkeys(key for key in schema.Memory.__annotations__ if key.endswith("_bytes"))
    return {
        "format": schema.FORMAT,
        "passed": False,
        "failures": [error],
        "rig_error": error,
        "board": _board_entry(board) if board else {"name": None, "core": None, "kind": None, "clock_hz": None},
        "model": {"params": None, "largest_layer_params": None, "macs": None, "classes": []},
        "accuracy": {"windows": 0, "mismatched_windows": None, **scores.unknown()},
        "latency": UNKNOWN.copy(),
        "memory": sizes,
        "events": no_events(),
        "imu": None,
        "battery": None,
        "link": {"retries": None},
        "checks": [],
        "layers": [],
        "next_steps": [],
    }


def _board_entry(board: Board) -> schema.BoardEntry:
    return schema.BoardEntry(
        name=board.name,
        core=board.core.name,
        kind=board.kind,
        verified=board.verified,
        clock_hz=board.clock_hz,
        flash_bytes=board.flash_bytes,
        ram_bytes=board.ram_bytes,
    )


def _link(findings: Findings) -> str | None:
    if not findings.target or findings.target.core.bare_metal or findings.options.no_flash:
        return findings.options.link if findings.target else None
    return "adb" if findings.target.kind == "phone" else "pipe"


def _checks(findings: Findings, figures: schema.Figures) -> list[schema.CheckRow]:
    ticks = findings.proof.ticks if findings.proof and findings.has_events else []
    decision = findings.latency(ticks, "decision") if ticks else None  # an event model ships as its detector
    rows = limit_rows(findings.compiled.choices.board, findings.budget, figures, findings.refusals, decision)
    accuracy = figures["accuracy"]
    if (count := accuracy["mismatched_windows"]) is not None:
        against = "the integer reference" + (
            "" if findings.test.expected is None else f" or from {findings.test.origin}"
        )
        rows.append(mismatch_row(count, accuracy["windows"], against))
    if findings.proof and findings.proof.decisions:
        rows.append(decisions_row(findings.proof.wrong, findings.proof.decisions))
    if findings.tracking and findings.tracking.updates:
        rows.append(updates_row(findings.tracking.wrong, findings.tracking.updates))
    if findings.frontend:
        rows.append(batches_row(findings.frontend.wrong, findings.frontend.batches))
    if findings.teaching and findings.teaching.steps:
        rows.append(lessons_row(findings.teaching))
    return rows


def _rehearsals(findings: Findings) -> list[TeachingProof] | None:
    """With folds, each is taught its own test people, whom the shipped model has learnt from."""
    if not (findings.teaching and findings.scorer.folds and findings.teaching.test.folds is not None):
        return None
    test, proofs = findings.teaching.test, []
    for model, own in findings.scorer.parts(test):
        part = test.take(own)
        assert model.signal and part.floats is not None
        windows = part.floats.reshape(len(part.floats), model.signal.window, -1)
        inputs = quantize_samples(model.signal, model.graph.input.q, windows).reshape(len(windows), -1)
        proofs.append(rehearse(model, replace(part, inputs=inputs)))
    return proofs


def _routing(findings: Findings) -> list[dict[str, Any]]:
    assert findings.test.labels is not None
    return scores.routing(findings.graph, findings.test.inputs, findings.test.labels, findings.classes)


def _similarity(findings: Findings) -> dict[str, Any] | None:
    test, saved = findings.test.pick(SIMILARITY_WINDOWS), findings.saved
    assert test.labels is not None
    centre: tuple[Any, ...] = ()
    if saved and isinstance(saved.layers[-1], Fccl):
        centre = tuple(saved.weights[f"{len(saved.layers) - 1}.{name}"] for name in ("origin", "deviation"))
    return scores.similarity(findings.graph, test.inputs, test.labels, findings.classes, centre)


def _robustness(findings: Findings, accuracy: schema.Accuracy) -> schema.Robustness | None:
    if not ((test := findings.every) and findings.signal and findings.graph.is_single):
        return None
    trees, training = (findings.folder.record("train").facts or {}).get("baseline"), _training(findings)
    trees = trees if test.is_own and not (findings.teaching and findings.teaching.is_built_in) else None
    training = findings.described.origin if isinstance(findings.described, ImportedModel) else training
    return robustness_entry(findings.scorer, test, accuracy, training, trees, findings.has_events)


def _training(findings: Findings) -> dict[str, Any] | None:
    seconds = (findings.folder.record("train").facts or {}).get("seconds")
    return findings.saved.training | {"seconds": seconds} if findings.saved else None


def _reproduce(findings: Findings) -> schema.Reproduce:
    packages = {package: _version(package) for package in ("gaitway", "torch", "numpy", "onnxruntime")}
    return {
        "versions": {"python": platform.python_version(), **packages},
        "choices": findings.compiled.choices.model_dump(exclude={"board"}),
        "model_hash": findings.compiled.summary["hash"],
        "sha256": findings.hashes(),
    }


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None

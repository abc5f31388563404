"""A report's `battery`."""

from typing import Any

from ...profiles.power import COUNTER_CYCLES, DETECTOR_CYCLES, Battery, Sensing, battery_life, times_of
from . import schema
from .findings import Findings


def battery_entry(
    findings: Findings, latency: schema.Latency, is_detector: bool, period_ms: float, sensing: Sensing, battery: Battery
) -> schema.BatteryEntry | None:
    """`latency` is of one decision. Unless that `is_detector`'s, the detector's own work comes on top."""
    board = findings.compiled.choices.board
    if not (latency.get("ms_range") and board.clock_hz):
        return None
    detector_ms = 0 if is_detector else 1000 * DETECTOR_CYCLES / board.clock_hz
    times = times_of(latency, _counter_ms(findings, period_ms, board.clock_hz) + detector_ms)
    entry: Any = battery_life(board, times, period_ms, sensing, battery)
    return entry


def _counter_ms(findings: Findings, period_ms: float, clock_hz: int) -> float:
    """The time that counting repetitions takes in such a period. It is 0 for a model that does not count."""
    model, stride = findings.compiled.model, findings.counter_stride
    if not (stride and model.signal and model.signal.rate_hz and model.detector):
        return 0
    samples, proof = period_ms / 1000 * model.signal.rate_hz, findings.proof
    if findings.tracking and proof and any(proof.ticks) and (ms := findings.latency(proof.ticks, "decision")["ms"]):
        return ms * sum(findings.tracking.ticks) / sum(proof.ticks) * samples / model.detector.hop
    return 1000 * COUNTER_CYCLES / clock_hz * samples / stride

"""From the time of one decision to energy, average current and days on a battery. All are estimates.

docs/methods/battery.md gives the method.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import NonNegativeFloat, PositiveFloat

from ..core.options import Flag, Options
from .board import Board, Current
from .imu_setup import ImuSetup

Row = dict[str, Any]
Times = tuple[float, float, float]  # in ms: at best, as expected and at worst
HEADLINE_FACTOR = 2.2  # what MLPerf Tiny measured on the STM32U575, over the first page of its data sheet
BYTE_S = {"i2c": 9 / 400e3, "spi": 8 / 4e6}  # the chip runs while a byte is on the bus
BATCH_BYTES, SLEEP_BYTES = 10, 90  # addresses and status for each batch; the set-up for each sleep and its end
WAKING_S = 100e-6  # assumed: from an interrupt to the first useful instruction, and back to sleep
# The front end's for each three axes of a frame, and the detector's for each decision where that was not timed.
FRAME_CYCLES, DETECTOR_CYCLES = 250, 18_000
COUNTER_CYCLES = 2400  # for each of the repetition counter's samples, where that was not timed


class Battery(Options):
    """What powers the device, and what else draws on it."""

    panel = "Battery"

    battery_mah: Annotated[PositiveFloat, Flag(metavar="MAH")] = 225
    """The battery's capacity. The default is that of a CR2032 coin cell."""
    day: Annotated[Path | None, Flag(metavar="RECORDINGS")] = None
    """Logs of everyday wear, which show how much of the time the IMU can sleep. Without them, the estimate assumes that
    the wearer never stops moving."""
    sensor_ua: Annotated[NonNegativeFloat | None, Flag(metavar="UA")] = None
    """The sensor's own current in microamps, if you know it better than the IMU's profile does."""


@dataclass(frozen=True)
class Sleep:
    """How the IMU spends a day."""

    awake: float = 1  # the share of the time
    wakes_per_s: float = 0
    hours: float | None = None  # of the recordings that this was found on


@dataclass(frozen=True)
class Sensing:
    setup: ImuSetup
    is_assumed: bool = False  # whether it is a typical IMU, because none was named
    parts: int = 1  # how many of them the model's channels need
    sleep: Sleep = Sleep()


def energy(board: Board, latency: Row) -> Row | None:
    """Of the running chip alone."""
    if not (board.current and board.clock_hz and latency["ms_range"]):
        return None
    current, runs = board.current, _run_microamps(board.current, board.clock_hz)
    low, middle, high = (ua * current.volts * ms / 1000 for ua, ms in zip(runs, times_of(latency), strict=True))
    return {
        "microjoules": middle,
        "microjoules_range": [low, high],
        "source": "estimated",
        "basis": f"{current.microamps_per_mhz:g} uA/MHz at {current.volts:g} V: {current.source}",
    }


def times_of(latency: Any, more_ms: float = 0) -> Times:
    return latency["ms_range"][0] + more_ms, latency["ms"] + more_ms, latency["ms_range"][1] + more_ms


def has_currents(board: Board) -> bool:
    return bool(board.current and board.current.sleep_microamps is not None and board.clock_hz)


def battery_life(board: Board, decision: Times, period_ms: float, sensing: Sensing, battery: Battery) -> Row | None:
    """The chip wakes for each batch, runs while it reads that and decides, and sleeps for the rest."""
    if not (has_currents(board) and board.current and board.clock_hz):
        return None
    setup, awake, asleep_ua = sensing.setup, sensing.sleep.awake, board.current.sleep_microamps or 0
    waiting_ua = setup.wake[1] if setup.wake else 0
    sensor_ua = sensing.parts * (awake * setup.microamps + (1 - awake) * waiting_ua)
    sensor_ua = sensor_ua if battery.sensor_ua is None else battery.sensor_ua
    runs, cases = _run_microamps(board.current, board.clock_hz), []
    for run_ua, ms in zip(runs, decision, strict=True):
        shares = _busy_shares(sensing, ms / period_ms, board.clock_hz)
        busy = sum(shares.values())
        own = {name: run_ua * share / max(busy, 1) for name, share in shares.items()}
        cases.append({"sensor": sensor_ua, **own, "sleep": max(1 - busy, 0) * asleep_ua})
    low, middle, high = (sum(case.values()) for case in cases)
    microamp_days = battery.battery_mah * 1000 / 24
    return {
        "average_ua": middle,
        "average_ua_range": [low, high],
        "days": microamp_days / middle,
        "days_range": [microamp_days / high, microamp_days / low],
        "parts_ua": cases[1],
        "awake": awake,
        "day_hours": sensing.sleep.hours,
        "run_ua": runs[1],
        "sleep_ua": asleep_ua,
        "sensor_ua": sensor_ua,
        "sensor_given": battery.sensor_ua is not None,
        "battery_mah": battery.battery_mah,
        "source": "estimated",
    }


def polling_microamps(board: Board, setup: ImuSetup) -> float | None:
    """What it adds to wake for every frame, in place of every batch."""
    if not (board.current and board.clock_hz):
        return None
    each_s = WAKING_S + BATCH_BYTES * BYTE_S[setup.imu.bus]
    return setup.rate_hz * (1 - 1 / setup.watermark) * each_s * _run_microamps(board.current, board.clock_hz)[1]


def _busy_shares(sensing: Sensing, deciding: float, clock_hz: int) -> dict[str, float]:
    """The shares of the time for which the chip runs, by what for."""
    setup, sleep = sensing.setup, sensing.sleep
    frames, batches = (sensing.parts * sleep.awake * setup.rate_hz / each for each in (1, setup.watermark))
    carried = frames * setup.frame_bytes + batches * BATCH_BYTES + sleep.wakes_per_s * SLEEP_BYTES
    return {
        "bus": carried * BYTE_S[setup.imu.bus],
        "waking": (batches + sleep.wakes_per_s) * WAKING_S,
        "compute": sleep.awake * deciding + frames * setup.axes / 3 * FRAME_CYCLES / clock_hz,
    }


def _run_microamps(current: Current, clock_hz: int) -> tuple[float, float, float]:
    """At best, as expected and at worst."""
    microamps = current.microamps_per_mhz * clock_hz / 1e6
    return microamps, microamps, microamps * (HEADLINE_FACTOR if current.headline else 1)

"""From the time of one decision to energy, average current and days on a battery. All are estimates."""

from typing import Annotated, Any

from pydantic import NonNegativeFloat, PositiveFloat

from ..core.options import Flag, Options
from .board import Board, Current

Row = dict[str, Any]
HEADLINE_FACTOR = 2.2  # what MLPerf Tiny measured on the STM32U575, over the first page of its data sheet


class Battery(Options):
    """What powers the device, and what else draws on it."""

    panel = "Battery"

    battery_mah: Annotated[PositiveFloat, Flag(metavar="MAH")] = 225
    """The battery's capacity. The default is that of a CR2032 coin cell."""
    sensor_ua: Annotated[NonNegativeFloat, Flag(metavar="UA")] = 0
    """The current that the sensor draws all the time, in microamps."""


def energy(board: Board, latency: Row) -> Row | None:
    """Of the running chip alone."""
    if not (board.current and board.clock_hz and latency["ms_range"]):
        return None
    current = board.current
    low, middle, high = (
        microamps * current.volts * ms / 1000 for microamps, ms in _running(current, board.clock_hz, latency)
    )
    return {
        "microjoules": middle,
        "microjoules_range": [low, high],
        "source": "estimated",
        "basis": f"{current.microamps_per_mhz:g} uA/MHz at {current.volts:g} V: {current.source}",
    }


def battery_life(board: Board, latency: Row, period_ms: float, battery: Battery) -> Row | None:
    """The chip runs for one decision in each period, and sleeps for the rest."""
    current = board.current
    if not (current and current.sleep_microamps is not None and board.clock_hz):
        return None
    low, middle, high = (
        awake * microamps + (1 - awake) * current.sleep_microamps + battery.sensor_ua
        for microamps, ms in _running(current, board.clock_hz, latency)
        for awake in [min(ms / period_ms, 1)]
    )
    microamp_days = battery.battery_mah * 1000 / 24
    return {
        "average_ua": middle,
        "average_ua_range": [low, high],
        "days": microamp_days / middle,
        "days_range": [microamp_days / high, microamp_days / low],
        "run_ua": current.microamps_per_mhz * board.clock_hz / 1e6,
        "sleep_ua": current.sleep_microamps,
        **battery.model_dump(include=set(Battery.model_fields)),
        "source": "estimated",
    }


def _running(current: Current, clock_hz: int, latency: Row) -> list[tuple[float, float]]:
    """Microamps and milliseconds: at best, as expected and at worst."""
    microamps, (fast, slow) = current.microamps_per_mhz * clock_hz / 1e6, latency["ms_range"]
    worst = microamps * (HEADLINE_FACTOR if current.headline else 1)
    return [(microamps, fast), (microamps, latency["ms"]), (worst, slow)]

"""Finds a log's channels by name or by sensor, and the factors between units."""

from collections.abc import Sequence

import numpy as np

from ....core.errors import InputError, suggest
from ....core.signal import Channel
from ....core.units import conversion, quantity
from ...names import name_key, sensor_axis, sensor_kind, split_unit


def find_channel(channels: Sequence[Channel], wanted: Channel, origin: str, by_kind: bool = False) -> int:
    """By name. With `by_kind`, failing that, the one channel of the same sensor and axis."""
    found = [index for index, channel in enumerate(channels) if name_key(channel.name) == name_key(wanted.name)]
    if not found and by_kind and (kind := _kind_and_axis(wanted)):
        found = [index for index, channel in enumerate(channels) if _kind_and_axis(channel) == kind]
    if len(found) != 1:
        hint = suggest(wanted.name, (channel.name for channel in channels))
        raise InputError(f"{origin} has no channel '{wanted.name}'. {hint} --channels says which to use.")
    return found[0]


def _kind_and_axis(channel: Channel) -> tuple[str, int] | None:
    kind, axis = sensor_kind(channel), sensor_axis(channel.name)
    return (kind, axis[1]) if kind and axis else None


def picks(channels: Sequence[Channel], names: Sequence[str], origin: str) -> list[int]:
    found = [find_channel(channels, split_unit(name), origin) for name in names]
    if twice := [name for name, index in zip(names, found, strict=True) if found.count(index) > 1]:
        raise InputError(f"--channels names '{twice[0]}' twice. Name each channel once.")
    return found


def unit_factors(channels: Sequence[Channel], wanted: Sequence[Channel], origin: str) -> np.ndarray:
    """What to multiply each channel by. It is 1 where either side states no unit that Gaitway knows."""
    for own, other in zip(channels, wanted, strict=True):
        if quantity(own.unit) and quantity(other.unit) and not conversion(own.unit, other.unit):
            raise InputError(
                f"{origin}: '{own.name}' is in {own.unit}, and '{other.name}' in {other.unit}. See --channels, "
                "or join the files of several sensors by {sensor} in --pattern."
            )
    return np.array([conversion(a.unit, b.unit) or 1 for a, b in zip(channels, wanted, strict=True)], np.float32)

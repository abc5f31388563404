"""A log as a model takes it: its channels, in its order and units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.errors import InputError
from ..core.signal import Signal
from ..core.units import conversion
from .checks import gravity_unit, resting_size
from .logs.recording.log import Log
from .logs.recording.matching import conform, find_channel, picks
from .names import sensor_kind, sensor_triples

SCALE_TOLERANCE = 5  # times more or less than in training, beyond which values must be in another unit


def as_model_takes_it(log: Log, signal: Signal, names: Sequence[str] = ()) -> tuple[Log, list[str]]:
    """In the model's order and units, with what had to be changed or assumed. It refuses what it cannot make fit."""
    if names and len(names) != len(signal.channels):
        raise InputError(f"--channels needs a column for each of: {', '.join(c.name for c in signal.channels)}.")
    order = picks(log.channels, names, log.origin) or [
        find_channel(log.channels, c, log.origin, True) for c in signal.channels
    ]
    if len(set(order)) < len(order):
        raise InputError(f"{log.origin} has one column for two of the model's channels. Name each with --channels.")
    if signal.rate_hz and not log.rate_hz:
        raise InputError(
            f"{log.origin} has no clock and states no rate. Give --rate; the model takes {signal.rate_hz:g} Hz."
        )
    channels, notes = list(log.channels), []
    for triple in sensor_triples(signal.channels):  # gravity tells an accelerometer's unit
        axes, wanted = [order[index] for index in triple], signal.channels[triple[0]]
        if sensor_kind(wanted) == "acceleration" and wanted.unit and not channels[axes[0]].unit:
            unit = gravity_unit(resting_size(log.samples[:, axes], log.rate_hz)) or ""
            for index in axes:
                channels[index] = channels[index].model_copy(update={"unit": unit})
    for wanted, own in zip(signal.channels, (channels[index] for index in order), strict=True):
        if (conversion(own.unit, wanted.unit) or 1) != 1:
            notes.append(f"{own.unit} is converted to {wanted.unit}.")
        elif wanted.unit and not own.unit:
            notes.append(f"Columns without a unit are taken to be in the model's, {wanted.unit}.")
    if order != sorted(order) or [log.channels[index].name for index in order] != [c.name for c in signal.channels]:
        notes.append(f"The model reads {', '.join(log.channels[index].name for index in order)}, in that order.")
    if signal.rate_hz and log.rate_hz and abs(log.rate_hz / signal.rate_hz - 1) > 0.003:
        notes.append(f"{log.rate_hz:g} Hz is resampled to {signal.rate_hz:g} Hz.")
    fitted = conform(replace(log, channels=tuple(channels)), signal.channels, order)
    sure = [
        bool(conversion(channels[index].unit, wanted.unit))
        for index, wanted in zip(order, signal.channels, strict=True)
    ]
    _check_scale(fitted, signal, sure)
    return fitted, list(dict.fromkeys(notes))


def _check_scale(log: Log, signal: Signal, sure: list[bool]) -> None:
    """A gyroscope may rest, but an accelerometer always feels gravity."""
    trained = np.square(signal.mean) + np.square(signal.deviation)
    for triple in sensor_triples(signal.channels):
        first, values = signal.channels[triple[0]], np.nan_to_num(log.samples[:, triple].astype(np.float64))
        ratio = np.sqrt(np.square(values).sum(1).mean() / trained[triple].sum())
        has_gravity = (
            sensor_kind(first) == "acceleration" or np.square(signal.mean)[triple].sum() > 0.3 * trained[triple].sum()
        )
        if (ratio > SCALE_TOLERANCE and (has_gravity or not sure[triple[0]])) or (
            has_gravity and ratio < 1 / SCALE_TOLERANCE
        ):
            raise InputError(
                f"{log.origin}: the values for '{first.name}' are {ratio:.2g} times those in training. "
                "Their unit is another, or gravity was taken out. State units in the header, or by --units."
            )

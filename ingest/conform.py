"""Data as a model takes it: its channels, in its order and units. Every command that feeds a model uses this."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.errors import InputError
from ..core.signal import Channel, Signal
from ..core.units import conversion
from .checks import gravity_unit, resting_size
from .dataset import Dataset
from .logs.recording.log import Log
from .logs.recording.matching import find_channel, picks, unit_factors
from .names import sensor_kind, sensor_triples, unnamed_channels

SCALE_TOLERANCE = 4  # times more or less than in training, beyond which values must be in another unit


def conform_logs(logs: Sequence[Log], signal: Signal, names: Sequence[str] = ()) -> tuple[list[Log], list[str]]:
    """Returns the logs, and notes on what was changed or assumed. `names` has a column for each model channel."""
    fitted, notes = [], []
    for log in logs:
        if signal.rate_hz and not log.rate_hz:
            raise InputError(
                f"{log.origin} has no clock and states no rate. Give --rate; the model takes {signal.rate_hz:g} Hz."
            )
        order, factors, changes = _conversion(log, signal, names)
        fitted.append(replace(log, channels=signal.channels, samples=log.samples[:, order] * factors))
        notes += changes
        if signal.rate_hz and log.rate_hz and abs(log.rate_hz / signal.rate_hz - 1) > 0.003:
            notes.append(f"{log.rate_hz:g} Hz is resampled to {signal.rate_hz:g} Hz.")
    return fitted, list(dict.fromkeys(notes))


def conform_dataset(dataset: Dataset, signal: Signal, names: Sequence[str] = ()) -> Dataset:
    """The same for a data set, which gains the notes. Its rate stays as it is."""
    if not dataset.recordings:
        return dataset
    samples = np.concatenate([r.samples[:2000] for r in dataset.recordings[:: len(dataset.recordings) // 200 + 1]])
    excerpt = Log(dataset.name, dataset.channels, samples, None, dataset.rate_hz, "", {}, len(samples), [])
    order, factors, notes = _conversion(excerpt, signal, names)
    return replace(
        dataset,
        channels=signal.channels,
        recordings=tuple(replace(r, samples=r.samples[:, order] * factors) for r in dataset.recordings),
        streams=tuple(replace(s, samples=s.samples[:, order] * factors) for s in dataset.streams),
        notes=(*dataset.notes, *notes),
    )


def _conversion(log: Log, signal: Signal, names: Sequence[str]) -> tuple[list[int], np.ndarray, list[str]]:
    """The column for each of the model's channels, the factor for each, and notes."""
    order, notes = _order(log, signal.channels, names)
    channels, samples = [log.channels[index] for index in order], log.samples[:, order]
    for triple in sensor_triples(signal.channels):  # gravity tells an accelerometer's unit
        wanted = signal.channels[triple[0]]
        if sensor_kind(wanted) == "acceleration" and wanted.unit and not channels[triple[0]].unit:
            unit = gravity_unit(resting_size(samples[:, triple], log.rate_hz)) or ""
            for index in triple:
                channels[index] = channels[index].model_copy(update={"unit": unit})
    factors = unit_factors(channels, signal.channels, log.origin)
    for own, wanted, factor in zip(channels, signal.channels, factors, strict=True):
        if factor != 1:
            notes.append(f"{own.unit} is converted to {wanted.unit}.")
        elif wanted.unit and not own.unit:
            notes.append(f"Columns without a unit are taken to be in the model's, {wanted.unit}.")
    sure = [bool(conversion(own.unit, wanted.unit)) for own, wanted in zip(channels, signal.channels, strict=True)]
    _check_scale(samples * factors, signal, sure, log.origin)
    return order, factors, list(dict.fromkeys(notes))


def _order(log: Log, wanted: tuple[Channel, ...], names: Sequence[str]) -> tuple[list[int], list[str]]:
    """Columns are matched by the user's `names`, else by their own names, else by their sensor and axis."""
    own, needed = [channel.name for channel in log.channels], [channel.name for channel in wanted]
    if names and len(names) != len(wanted):
        fault = f"no channel '{needed[len(names)]}'" if len(names) < len(needed) else "too many"
        raise InputError(f"--channels needs a column for each of: {', '.join(needed)}. It gives {fault}.")
    if not names and own == unnamed_channels(len(wanted)) and set(own) != set(needed):
        return list(range(len(own))), [f"The columns name no sensor, so they are taken to be {', '.join(needed)}."]
    order = picks(log.channels, names, log.origin) or [find_channel(log.channels, c, log.origin, True) for c in wanted]
    if len(set(order)) < len(order):
        raise InputError(f"{log.origin} has one column for two of the model's channels. Name each with --channels.")
    read = [own[index] for index in order]
    return order, [f"The model reads {', '.join(read)}, in that order."] * (order != sorted(order) or read != needed)


def _check_scale(samples: np.ndarray, signal: Signal, sure: list[bool], origin: str) -> None:
    """A gyroscope may rest, but an accelerometer always feels gravity."""
    if not any(signal.mean) and set(signal.deviation) == {1}:  # a model from elsewhere, whose training is not known
        return
    trained = np.square(signal.mean) + np.square(signal.deviation)
    for triple in sensor_triples(signal.channels):
        first, values = signal.channels[triple[0]], np.nan_to_num(samples[:, triple].astype(np.float64))
        ratio = np.sqrt(np.square(values).sum(1).mean() / trained[triple].sum())
        has_gravity = (
            sensor_kind(first) == "acceleration" or np.square(signal.mean)[triple].sum() > 0.3 * trained[triple].sum()
        )
        if (ratio > SCALE_TOLERANCE and (has_gravity or not sure[triple[0]])) or (
            has_gravity and ratio < 1 / SCALE_TOLERANCE
        ):
            raise InputError(
                f"{origin}: the values for '{first.name}' are {ratio:.2g} times those in training. "
                "Their unit is another, or gravity was taken out. State units in the header, or by --units."
            )

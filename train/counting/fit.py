"""Trains the counter: its outputs must add up to each set's total, and to nothing beside the set."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ...core import layers as spec
from ...core.console import progress
from ...core.errors import InputError
from ...core.model_file import SavedModel
from ...core.signal import Channel, Signal
from ...core.tracking import COUNTER_HOP, INPUT_LIMIT, Counting
from ...ingest.dataset import Dataset, cut_windows
from ..fit import repeatable
from ..housings import find_housings
from ..network import Network
from ..recipe import Network as Shape
from ..recipe import Recipe
from .pieces import INSIDE, OUTSIDE, Piece, Pieces
from .sets import Set, class_periods, made_up_sets, sets_of

SHAPE = Shape(widths=(16, 16, 16, 20, 20), strides=(2, 2, 2, 2, 1), head="flatten")
WINDOW = 125  # the samples that one output of that network reads
PERIOD_SAMPLES = 12  # the counter's rate gives the quickest class at least so many for a repetition,
LEAST_RATE_HZ = 10  # and is no lower than this, which bounds its lag
FEW, MANY = 300, 3000  # repetitions. Between the two, the next two go from their first value to their second
UPDATES, VARIETY = (2500, 6000), (2, 1)
MADE_UP = 0.15  # a share of the sets in a batch
QUIET, QUIET_SAMPLES = 0.15, 250  # the share of quiet stretches in a batch, and the length of each
BATCH_SAMPLES, MADE_UP_SETS, CALIBRATION_WINDOWS = 10_000, 3000, 96
LEARNING_RATE, WEIGHT_DECAY, OUTSIDE_COST = 0.01, 0.05, 0.5
SHARPNESS = (5, 100)  # of the softplus that stands in for the last ReLU, at the start and at the end
GOING_ON = 1 / 3  # of the updates and of the learning rate, for a counter that is trained already


def fit_counter(
    model: SavedModel,
    step: float,
    dataset: Dataset,
    people: Sequence[str],
    recipe: Recipe,
    seed: int,
    earlier: tuple[SavedModel, Counting] | None = None,
) -> tuple[SavedModel, Counting]:
    """The counter for a classifier, whose int8 input has this `step`. It goes on from an `earlier` one."""
    counting = counting_for(model.signal, dataset, people, earlier and earlier[1])
    counted = {dataset.classes.index(name) for name in counting.classes}
    sets, quiet = sets_of(dataset.with_streams_of(people).streams, counted, counting.stride)
    repetitions = sum(each.total for each in sets)
    full_updates, variety = (float(np.interp(repetitions, (FEW, MANY), ends)) for ends in (UPDATES, VARIETY))
    pieces = Pieces(model.signal, step, counting.weights, WINDOW, np.random.default_rng(seed), variety)
    share = GOING_ON if earlier else 1
    updates = recipe.counter.updates or round(share * full_updates)
    with repeatable(seed, recipe.training.threads):
        network = Network(Recipe(network=SHAPE), WINDOW, len(model.signal.channels) + 1, 1)
        weight, bias = network.layers[-1].parameters()
        weight.data *= 0.2
        bias.data += 0.3  # so that the ReLU begins alive
        if earlier:
            network.take_over(earlier[0].weights, np.zeros(1, np.int64))
        _train(network, _batches(pieces, sets, quiet, updates), updates, share * LEARNING_RATE)
    signal, layers = _signal(model.signal, counting), (*network.specifications, spec.Relu())
    record = {"sets": max(len(sets), earlier[0].training.get("sets", 0) if earlier else 0), "updates": updates}
    return SavedModel(signal, "channels", layers, network.weights(), _calibration(pieces, sets), record), counting


def counting_for(signal: Signal, dataset: Dataset, people: Sequence[str], earlier: Counting | None = None) -> Counting:
    """Which classes a counter will count, and how it will read the signal, from these people's sets."""
    dataset = dataset.with_streams_of(people)
    names = [name for label, name in enumerate(dataset.classes) if label in dataset.counted_labels]
    if earlier:
        return earlier.model_copy(update={"classes": tuple(dict.fromkeys([*earlier.classes, *names]))})
    if not (names and dataset.rate_hz):
        raise InputError(f"Nobody who is trained on ({', '.join(people)}) has a count. Count more people's sets.")
    weights, windows = np.zeros(len(signal.channels)), cut_windows(dataset, people)
    for housing in [each for each in find_housings(signal.channels, windows) if each.gravity][:1]:
        axes = list(housing.sensors[0])  # so that a small change of the magnitude counts as one of an axis does
        gravity = np.median(np.linalg.norm(windows.samples[:, axes], axis=1))
        weights[axes] = 1 / (2 * gravity * np.mean(np.array(signal.deviation)[axes]))
    periods = class_periods(dataset.streams)
    stride = max(int(min(min(periods) / PERIOD_SAMPLES, dataset.rate_hz / LEAST_RATE_HZ)), 1)
    return Counting(classes=tuple(names), period=float(np.median(periods)), stride=stride, weights=tuple(weights))


def _batches(pieces: Pieces, sets: Sequence[Set], quiet: Sequence[np.ndarray], count: int) -> Iterator[list[Piece]]:
    random = pieces.random
    made_up = made_up_sets(sets, min(MADE_UP_SETS, 10 * count), random)

    def draw() -> Set:
        if quiet and random.random() < QUIET:
            whole = quiet[int(random.integers(len(quiet)))]
            part = whole[random.integers(max(len(whole) - QUIET_SAMPLES, 1)) :][:QUIET_SAMPLES]
            return Set(part, 0, len(part), 0)
        pool = made_up if made_up and random.random() < MADE_UP else sets
        return pool[int(random.integers(len(pool)))]

    for _ in range(count):
        batch = list[Piece]()
        while sum(len(piece.inputs) for piece in batch) < BATCH_SAMPLES:
            batch.append(pieces.varied(draw()))
        yield batch


def _train(network: Network, batches: Iterator[list[Piece]], updates: int, rate: float) -> None:
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=updates, pct_start=0.11)
    with progress("Training the counter", updates) as advance:
        for batch, sharpness in zip(batches, np.geomspace(*SHARPNESS, updates).tolist(), strict=True):
            sums, totals = _sums(network, batch, sharpness), torch.tensor([float(piece.total) for piece in batch])
            error = functional.smooth_l1_loss(sums[:, INSIDE], totals, beta=0.5)
            optimiser.zero_grad()
            (error + OUTSIDE_COST * sums[:, OUTSIDE].mean()).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 5)
            optimiser.step()
            schedule.step()
            advance(f"loss {error.item():.2f}")
    network.eval()


def _sums(network: Network, batch: Sequence[Piece], sharpness: float) -> Tensor:
    """Of each piece's outputs, by zone. The pieces run end to end, as one long signal."""
    inputs = np.pad(np.concatenate([piece.inputs for piece in batch]), ((WINDOW - COUNTER_HOP, 0), (0, 0)))
    x = torch.from_numpy(inputs)[None, :, None]
    for layer in (*network.blocks, network.layers[-1]):
        x = layer(x)
    places = torch.from_numpy(np.concatenate([3 * at + piece.zones for at, piece in enumerate(batch)]))
    return torch.zeros(3 * len(batch)).index_add(0, places, functional.softplus(x.flatten(), sharpness)).view(-1, 3)


def _signal(own: Signal, counting: Counting) -> Signal:
    channels = tuple(Channel(name=name, unit="") for name in (*(c.name for c in own.channels), "magnitude"))
    return Signal(
        channels=channels,
        rate_hz=own.rate_hz and own.rate_hz / counting.stride,
        window=WINDOW,
        hop=COUNTER_HOP,
        mean=(0,) * len(channels),
        deviation=(1,) * len(channels),
        classes=("repetitions",),
    )


def _calibration(pieces: Pieces, sets: Sequence[Set]) -> np.ndarray:
    """Two values are set to the ends of the input's range, so that int8 gives it the steps that the tracker expects."""
    drawn = [pieces.varied(sets[at]).inputs for at in pieces.random.integers(len(sets), size=CALIBRATION_WINDOWS)]
    windows = np.stack([each[pieces.random.integers(len(each) - WINDOW + 1) :][:WINDOW] for each in drawn])
    windows[0, 0, :2] = -INPUT_LIMIT, INPUT_LIMIT
    return windows.clip(-INPUT_LIMIT, INPUT_LIMIT * 127 / 128)

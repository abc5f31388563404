"""From a data set and a recipe to a saved model. No test person's data enters this file."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..core.console import progress
from ..core.errors import InputError
from ..core.layers import Housing
from ..core.metrics import macro_f1
from ..core.model_file import SavedModel
from ..core.signal import Signal
from ..ingest.changes import across_changes
from ..ingest.dataset import UNLABELLED, Dataset, Windows, cut_windows
from ..ingest.event_windows import event_classes, recorded_streams
from ..ingest.splits.fingerprints import fingerprints_of, learnt_by
from ..ingest.splits.split import Split, trained_people, trained_samples
from ..ingest.training_labels import class_by_class, labelled_alone, training_windows
from .batches import Batches, EventBatches, as_on_device
from .checkpoints import Checkpoints
from .costs import count_operations, training_memory
from .distilling import distilling, trained_teachers
from .earlier import Earlier
from .event_settings import check_event_training, clipped_shares, event_windows
from .housings import turned_at_random
from .loop import Trainer
from .methods import Phase, phases
from .network import Network
from .orientation import front_layer, turning_housings
from .recipe import Recipe, Training
from .suiting import epoch_batches, people_count, suited
from .twins import twin_classes
from .variation import Wear

CALIBRATION_WINDOWS = 256
MIN_EVENT_BATCHES = 20
MIN_LATER_BATCHES = 12  # in an epoch that goes on from a trained model, which often has little data
LEAST_REHEARSAL = 0.25  # old windows for each new one
Metric = Callable[[np.ndarray, np.ndarray], float]  # of the labels and the answers


@dataclass(frozen=True)
class _Task:
    """What to train on, and how to judge each epoch."""

    pool: Windows
    batches: int  # in an epoch, unless the recipe says
    validation: Windows | None
    measure: Metric

    @torch.no_grad()
    def score(self, network: Network, signal: Signal) -> float | None:
        if not self.validation:
            return None
        network.eval()
        device, answers = next(network.parameters()).device, []
        for start in range(0, len(self.validation), 256):
            inputs = torch.from_numpy(signal.normalise(self.validation.array(slice(start, start + 256))))
            answers.append(network(as_on_device(inputs, signal).to(device)).argmax(1).cpu())
        return self.measure(self.validation.labels, torch.cat(answers).numpy())


def fit(
    dataset: Dataset,
    split: Split,
    recipe: Recipe,
    seed: int = 0,
    labels: int | None = None,
    watch: Callable[[float | None], None] | None = None,
    metric: Metric | None = None,
    earlier: Earlier | None = None,
    resume: Path | None = None,
) -> tuple[SavedModel, Network]:
    """Trains on the training people, or with `training.refit` on the validation people too.

    `labels` hides all but that many. `watch` takes the place of the progress bar: it gets each epoch's validation
    accuracy, or its `metric` if one is given, and may raise to stop the training.

    With `dataset.events` it trains on whole streams, and never on the validation people, who tune the triggers. Their
    score is then the macro F1 of their windows.

    It goes on from an `earlier` model, if the data and the recipe were made to suit that by earlier.py.

    `resume` is a folder for this training's checkpoints. If it holds some, the training goes on from them.
    """
    training = recipe.training
    task = (
        _event_task(dataset, split, recipe, seed, labels)
        if dataset.events
        else _task(dataset, split, recipe, seed, labels)
    )
    task = replace(task, measure=metric or task.measure)
    pool, housings = task.pool, earlier.housings if earlier else turning_housings(dataset, split, recipe)
    signal, front = describe_signal(dataset, pool, recipe.network.input_limit, housings), front_layer(recipe, housings)
    if earlier:
        signal = signal.model_copy(update=earlier.model.signal.model_dump(include={"mean", "deviation"}))
    windows = pool.take(pool.labels != UNLABELLED)
    count = epoch_batches(training, max(task.batches, MIN_LATER_BATCHES if earlier else 1))
    people = list(dict.fromkeys([*(earlier.people if earlier else ()), *trained_people(dataset, split)]))
    wearers = len(people) if earlier and people else people_count(dataset, split)
    device, wear = _device(), _wear(recipe, dataset, windows, housings, earlier)

    def build(own: Recipe) -> Network:
        return Network(own, signal.window, len(signal.channels), len(signal.classes), front).to(device)

    def batches_of(source: Windows, own: Recipe, size: int, own_seed: int, own_count: int | None = None) -> Batches:
        """Only the labelled `windows` are balanced, or drawn as events."""
        own = suited(own, wearers)
        kind = EventBatches if dataset.events and source is windows else Batches
        balance = float(own.training.class_balance) if source is windows else 0
        return kind(source, signal, own.augment, size, own_seed, device, own_count, housings, wear, balance)

    def batches_for(own: Recipe, own_seed: int) -> Batches:
        size = own.training.batch_size
        return batches_of(
            windows, own, size, own_seed, own.training.batches or max(count * training.batch_size // size, 1)
        )

    with repeatable(seed, training.threads):
        network = build(recipe)
        if earlier:
            network.take_over(earlier.model.weights, earlier.places(signal.classes))
            size, rehearsed = _batch_sizes(training.batch_size, windows.labels, len(signal.classes))
            batches = batches_of(windows, recipe, size, seed, count)
            batches.rehearsal = batches_of(earlier.rehearsal(signal.classes), recipe, rehearsed, seed + 2)
        else:
            batches = batches_for(recipe, seed)
        every = batches_of(pool, recipe, training.batch_size, seed + 1)
        plan = phases(network, recipe, len(signal.classes), every.views())
        checkpoints = Checkpoints(resume, [every.random])
        if recipe.distil and not earlier:  # new teachers would know less than the trained model does
            teachers = trained_teachers(
                recipe, recipe.distil, seed, build, batches_for, every.views(), checkpoints, bool(watch)
            )
            plan = [distilling(network, teachers, recipe.distil, every.views() if len(pool) > len(windows) else None)]
        curve = _run_phases(network, plan, training, batches, checkpoints, partial(task.score, network, signal), watch)
        network.cpu().eval()
        record = {
            "data": dataset.name,
            "credit": dataset.credit,
            "recipe": recipe.model_dump(mode="json"),
            "seed": seed,
            "split": asdict(split),
            "notes": dataset.notes,
            "warnings": dataset.warnings,
            "refit": training.refit and not dataset.events,
            "windows": {"labelled": len(windows), "unlabelled": len(pool) - len(windows), "labels_kept": labels},
            "suited": {"style": batches.style, "class_balance": batches.class_balance, "batches": len(batches)},
            "wear": wear if housings else "fixed",
            "curve": curve,
            "fvcore_macs": count_operations(network, signal),
            "memory": training_memory(recipe, signal, batches.size, front) if recipe.local else None,
        }
    calibration = _calibration([pool, *([earlier.rehearsal(signal.classes)] if earlier else [])], seed)
    if earlier:
        record["from"] = {"model": earlier.origin, "classes": earlier.model.signal.classes, "people": earlier.people}
    if dataset.events:
        record["clipped"] = clipped_shares(dataset, split.train, signal)
        calibration = np.concatenate([calibration[:-2], _extremes(pool, signal)])
    if housings:
        record["housings"] = [housing.model_dump(mode="json") for housing in housings]
        calibration = _every_way(calibration, housings, seed)
    record["people"] = people
    model = SavedModel(signal, recipe.network.layout, network.specifications, network.weights(), calibration, record)
    memory = learnt_by(earlier.model) if earlier else fingerprints_of((), signal)
    return replace(model, learnt=memory.including(trained_samples(dataset, split)).hashes), network


def _run_phases(
    network: Network,
    plan: Sequence[Phase],
    training: Training,
    batches: Batches,
    checkpoints: Checkpoints,
    score: Callable[[], float | None],
    watch: Callable[[float | None], None] | None,
) -> list[dict[str, Any]]:
    """Returns each epoch's loss and score. The last epochs round as the device will, if the recipe says so."""
    curve, epochs = [], len(plan) * training.epochs
    exact_epochs = epochs - math.ceil(training.rounded * training.epochs)
    if not exact_epochs:
        network.start_rounding()
    with nullcontext() if watch else progress("Training", epochs) as advance:
        for phase in plan:
            trainer = Trainer(network, phase, training, next(network.parameters()).device)
            for epoch in trainer.epochs(batches, checkpoints, score):
                curve.append(epoch)
                loss, accuracy = epoch["loss"], epoch["validation_accuracy"]
                if training.rounded and len(curve) == exact_epochs:
                    network.start_rounding()
                if watch:
                    watch(accuracy)
                elif advance:
                    advance(f"loss {loss:.3f}" + ("" if accuracy is None else f", validation {accuracy:.1%}"))
    return curve


def _task(dataset: Dataset, split: Split, recipe: Recipe, seed: int, labels: int | None) -> _Task:
    refit = recipe.training.refit
    if not refit and not split.validation:
        raise InputError("Nobody is left to validate on. Record more people, or set training.refit=true.")
    people = split.train + split.validation if refit else split.train
    seen = across_changes(dataset) if labels is None else dataset  # where a label changes is hidden with it
    pool = training_windows(seen, people, recipe.takes_unlabelled, labels, seed)
    batches = max(len(pool) // recipe.training.batch_size, 1)  # hiding labels does not shorten an epoch
    if labels is not None and not recipe.takes_unlabelled:
        pool = labelled_alone(pool)
    return _Task(pool, batches, None if refit else cut_windows(dataset, split.validation), _accuracy)


def _event_task(dataset: Dataset, split: Split, recipe: Recipe, seed: int, labels: int | None) -> _Task:
    """An epoch draws as many windows as the streams would give if each overlapped the next by half."""
    check_event_training(dataset, split.train, recipe, labels)
    pool = event_windows(dataset, split.train, seed)
    batches = max(2 * len(pool.samples) // dataset.window // recipe.training.batch_size, MIN_EVENT_BATCHES)
    validation = event_windows(dataset, split.validation) if recorded_streams(dataset, split.validation) else None
    return _Task(pool, batches, validation, macro_f1)


def _wear(
    recipe: Recipe, dataset: Dataset, windows: Windows, housings: Sequence[Housing], earlier: Earlier | None
) -> Wear:
    """A loose sensor is turned round only where that is known to merge no classes."""
    if recipe.network.orientation != "loose":
        return "any"
    if dataset.events or (earlier and earlier.model.training.get("wear") != "loose"):
        return "tilted"
    return "tilted" if twin_classes(windows, housings) else "loose"


def _batch_sizes(size: int, labels: np.ndarray, classes: int) -> tuple[int, int]:
    """Of new and of rehearsed windows: about twice `size` at most, and as many for an absent class as for another."""
    present = len(np.unique(labels))
    ratio = max((classes - present) / present, LEAST_REHEARSAL)
    new = min(size, len(labels), math.ceil(2 * size / (1 + ratio)))
    return new, math.ceil(new * ratio)


def _calibration(pools: Sequence[Windows], seed: int) -> np.ndarray:
    """Every class in turn, so that a rare one still sets the ranges that it needs."""
    drawn = [pool.take(class_by_class(pool.labels, seed)[:CALIBRATION_WINDOWS]) for pool in pools]
    if len(drawn) == 1:
        return drawn[0].array()
    order = class_by_class(np.concatenate([each.labels for each in drawn]), seed)
    return np.concatenate([each.array() for each in drawn])[order[:CALIBRATION_WINDOWS]]


def _extremes(windows: Windows, signal: Signal) -> np.ndarray:
    """The windows with the lowest and the highest value, so that the int8 input spans all that was trained on."""
    values = signal.normalise(windows.samples)
    middles = np.array([values.min(1).argmin(), values.max(1).argmax()])
    starts = np.clip(middles - windows.length // 2, 0, len(values) - windows.length)
    return windows.samples[starts[:, None] + np.arange(windows.length)]


def _every_way(windows: np.ndarray, housings: Sequence[Housing], seed: int) -> np.ndarray:
    """Calibration windows, turned. The last two lay each sensor's longest reading along x, one way and the other."""
    ends = np.repeat(windows[:1], 2, axis=0)
    for housing in housings:
        for triple in housing.sensors:
            lengths = np.linalg.norm(windows[:, :, triple], axis=2)
            ends[:, 0, triple] = np.outer([1, -1], [lengths.max(), 0, 0])
    repeated = np.resize(windows, (max(len(windows) - 2, CALIBRATION_WINDOWS // 4), *windows.shape[1:]))
    return np.concatenate([turned_at_random(repeated, housings, seed), ends])


def describe_signal(
    dataset: Dataset, windows: Windows, limit: float | None, housings: Sequence[Housing] = ()
) -> Signal:
    """The axes of a sensor in these `housings` are scaled alike and not shifted, so that turning stays turning."""
    mean, deviation = windows.samples.mean(0, dtype=np.float64), windows.samples.std(0, dtype=np.float64)
    for triple in (list(triple) for housing in housings for triple in housing.sensors):
        mean[triple], deviation[triple] = 0, np.sqrt(np.mean(mean[triple] ** 2 + deviation[triple] ** 2))
    return Signal(
        channels=dataset.channels,
        rate_hz=dataset.rate_hz,
        window=dataset.window,
        hop=dataset.hop,
        mean=mean.tolist(),
        deviation=np.where(deviation > 1e-12, deviation, 1).tolist(),
        classes=event_classes(dataset) if dataset.events else dataset.classes,
        limit=limit,
    )


def _accuracy(truth: np.ndarray, answers: np.ndarray) -> float:
    return float((answers == truth).mean())


def _device() -> torch.device:
    if torch.cuda.is_available():
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # cuBLAS repeats only with a fixed workspace
        return torch.device("cuda")
    return torch.device("mps" if torch.backends.mps.is_available() else "cpu")


@contextmanager
def repeatable(seed: int, threads: int) -> Iterator[None]:
    """Seeds torch and fixes its order of summation, then puts the caller's settings back."""
    threads_before = torch.get_num_threads()
    switches = torch.cuda.is_available() and not torch.are_deterministic_algorithms_enabled()
    torch.set_num_threads(threads or threads_before)
    if switches:  # only a GPU needs it, and the call imports torch's compiler
        torch.use_deterministic_algorithms(True, warn_only=True)
    try:
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads_before)
        if switches:
            torch.use_deterministic_algorithms(False)

"""The first stage: from data and a recipe to a run folder."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...compile.floats import run_float
from ...compile.readers.saved import read_saved
from ...core.arrays import pack_arrays, read_arrays
from ...core.console import note, warn
from ...core.errors import InputError
from ...core.files import digest
from ...core.model_file import MODEL_FILE
from ...ingest.catalog import data_digest, load_data
from ...ingest.dataset import UNLABELLED, Dataset, Windows, cut_windows, window_count
from ...ingest.event_classes import NO_EVENTS
from ...ingest.event_windows import clean_windows, event_streams
from ...ingest.names import value_key
from ...ingest.options import DataOptions
from ...ingest.splits.split import Split
from ...profiles.budget import TOLERANCE_S
from ...train.architecture import plan_blocks
from ...train.baseline import baseline_scores
from ...train.earlier import Earlier, earlier_options, earlier_recipe, load_more
from ...train.event_settings import Given, suit_events
from ...train.orientation import Choice, choose_orientation, known_windows, oriented
from ...train.recipe import DEFAULT_RECIPE, EVENTS_RECIPE, Recipe, load_recipe, sets_input_limit
from ..events.streams_file import pack_streams
from ..events.tuning import tune_detector
from ..folder.run_folder import STREAMS_FILE, TEST_FILE, TRAINED_FILES, RunFolder
from .options import TrainOptions


def train_run(
    out: Path, data: DataOptions | None = None, options: TrainOptions | None = None, *, reuse: bool = False
) -> Path:
    """Writes the saved model and the test windows. With `reuse`, only if the folder's were made from other inputs."""
    train_into(RunFolder(out), data or DataOptions(), options or TrainOptions(), reuse=reuse)
    return Path(out)


def train_into(
    out: RunFolder, data: DataOptions, options: TrainOptions, tolerance_s: float = TOLERANCE_S, *, reuse: bool
) -> None:
    name, seed, labels = recipe_name(options.recipe, data), options.seed, options.labels
    start = _starting_folder(options)
    if earlier := _earlier(start) if start else None:
        recipe, data = earlier_recipe(earlier, options.recipe, options.changes), earlier_options(earlier, data)
    else:
        recipe = load_recipe(name, options.changes)
        data = with_recipe_defaults(data, recipe)
    out = RunFolder(
        out.path, [*out.inputs, data.data, data.source, data.ranges, start.path / MODEL_FILE if start else None]
    )
    values = recipe.model_dump(mode="json", exclude={"description"}, exclude_defaults=True)
    more = [*([] if labels is None else [labels]), *([start.digest_of(MODEL_FILE)] if start else [])]
    key = digest(data_digest(data), values, seed, *more)
    # Whether the data has events is known only once it is read. If it has, these matter too.
    for_events = [options.recipe is None, sets_input_limit(name, options.changes), tolerance_s]
    if reuse and out.is_fresh("train", key) and (out.record("train").facts or {}).get("events") in (None, for_events):
        note("The trained model is up to date.")
        return
    out.check_ready_for("train", TRAINED_FILES)
    dataset, split, recipe, choice = _settled_from(earlier, data, recipe) if earlier else settled(data, options)
    test = _test_arrays(dataset, split, start)
    files = {TEST_FILE: pack_arrays(test), **_streams_file(dataset, split)}
    plan_blocks(recipe, dataset.window, len(dataset.channels), len(dataset.classes))  # fails before torch loads
    describe(dataset, split)
    describe_choice(choice, recipe)
    if labels is None and not dataset.events and (advice := _unlabelled_use(dataset, split, recipe)):
        note(advice)
    started = time.monotonic()
    from ...train.fit import fit

    model, _ = fit(dataset, split, recipe, seed, labels, earlier=earlier)
    model = replace(model, training=model.training | {"orientation": choice.record()})
    model = tune_detector(model, dataset, split, data.false_per_hour, tolerance_s)
    warn(model.detection.tuning.warnings if model.detection and model.detection.tuning else ())
    learnt = [known_windows(dataset, split, recipe, labels, seed)]
    learnt += [earlier.rehearsal(model.signal.classes)] if earlier else []
    # It comes of the test people, so it stands beside the model, and not in it.
    trees = baseline_scores(dataset.channels, learnt, test, seed)
    seconds = round(time.monotonic() - started, 1)
    facts = {"seconds": seconds, "events": for_events if dataset.events else None, "baseline": trees}
    out.replace("train", key, {MODEL_FILE: model.to_bytes(), **files}, facts)
    note(f"Trained in {seconds:.0f} s: {out.path / MODEL_FILE}")


def _starting_folder(options: TrainOptions) -> RunFolder | None:
    if not options.start:
        return None
    path = Path(options.start).expanduser()
    folder = RunFolder(path.parent if path.name == MODEL_FILE else path)
    if not folder.is_trained:
        raise InputError(f"--from {path} has no {MODEL_FILE}. Give a run folder that `gaitway train` wrote.")
    return folder


def _earlier(folder: RunFolder) -> Earlier:
    model = folder.saved_model()
    answers = run_float(read_saved(model), model.signal.normalise(model.calibration)).argmax(1)
    return Earlier(model, answers, folder.path.resolve().name)


def recipe_name(given: str | None, data: DataOptions) -> str:
    named = data.events and [value_key(name) for name in data.events] != [NO_EVENTS]
    return given or (EVENTS_RECIPE if named else DEFAULT_RECIPE)


class Settled(NamedTuple):
    dataset: Dataset
    split: Split
    recipe: Recipe
    choice: Choice


def settled(data: DataOptions, options: TrainOptions) -> Settled:
    """With all settled that the user has left to the data."""
    dataset, split = load_data(data)
    name = options.recipe or (EVENTS_RECIPE if dataset.events else DEFAULT_RECIPE)
    given = Given(bool(data.window), bool(data.hop), sets_input_limit(name, options.changes))
    dataset, recipe = suit_events(dataset, split, load_recipe(name, options.changes), given)
    choice = choose_orientation(data.orientation, recipe, dataset, split, options.labels, options.seed)
    return Settled(dataset, split, oriented(recipe, choice.orientation, dataset, split, given.input_limit), choice)


def _settled_from(earlier: Earlier, data: DataOptions, recipe: Recipe) -> Settled:
    dataset, split = load_more(earlier, data)
    dataset, recipe = suit_events(dataset, split, recipe, Given(window=True, hop=True, input_limit=True))
    return Settled(dataset, split, recipe, Choice(earlier.orientation, "--from"))


def held_out_windows(dataset: Dataset, people: Sequence[str]) -> Windows:
    return clean_windows(dataset, people) if dataset.events else cut_windows(dataset, people)


def _test_arrays(dataset: Dataset, split: Split, start: RunFolder | None) -> dict[str, np.ndarray]:
    """Classes that the new data lacks keep their earlier test windows, so that the report shows any forgetting."""
    test = held_out_windows(dataset, split.test)
    arrays = {"windows": test.array(), "labels": test.labels, "subjects": test.subjects}
    if dataset.events or not (start and start.is_ours(TEST_FILE)):
        return arrays
    before = read_arrays(start.path / TEST_FILE)
    trained = () if split.leak else split.train + split.validation
    kept = ~np.isin(before["labels"], test.labels) & ~np.isin(before["subjects"], trained)
    return {name: np.concatenate([array, before[name][kept]]) for name, array in arrays.items()}


def _streams_file(dataset: Dataset, split: Split) -> dict[str, bytes]:
    if dataset.events:
        whole = event_streams(dataset, split.test)
        return {STREAMS_FILE: pack_streams(whole.streams, whole.note)}
    streams = [s for s in dataset.streams if s.subject in split.test and len(s.samples) >= dataset.window]
    return {STREAMS_FILE: pack_streams(streams)} if streams and not dataset.cut_already else {}


def _unlabelled_use(dataset: Dataset, split: Split, recipe: Recipe) -> str | None:
    """A word for a user whose recipe does not suit the data."""
    own = (r for r in dataset.recordings if r.label == UNLABELLED and r.subject in split.train)
    count = sum(window_count(len(recording.samples), dataset) for recording in own)
    if recipe.semi and not count:
        return "Every training window has a label, so this recipe has no other ones to learn from."
    if count and not recipe.takes_unlabelled:
        return f"{count:,} windows have no label. --recipe ladder or pseudo-label learns from those too."
    return None


def with_recipe_defaults(data: DataOptions, recipe: Recipe) -> DataOptions:
    """A recipe's rate, window and hop go together, so --window sets them all aside."""
    own = recipe.data
    if data.window:
        return data
    return data.replace(window=own.window, hop=data.hop or own.hop, resample=data.resample or own.resample)


def describe(dataset: Dataset, split: Split) -> None:
    note(f"{dataset.name}: {len(dataset.classes)} classes, {dataset.window} samples a window. {dataset.credit}".strip())
    for text in dataset.notes:
        note(text)
    people = f": train {' '.join(split.train)}; validation {' '.join(split.validation)}; test {' '.join(split.test)}"
    note(f"Split {split.method}{'' if split.leak else people}.")
    warn([*filter(None, [split.leak]), *dataset.warnings])


def describe_choice(choice: Choice, recipe: Recipe) -> None:
    note(f"Orientation: {choice}.")
    network = recipe.network
    if choice.orientation != "fixed" and network.gravity and network.experts[0] == 1 and choice.by == "auto":
        note("Gravity is found anew in each window, so this model will not stream. With --set gravity=false it does.")

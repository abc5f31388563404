"""The first stage: from data and a recipe to a run folder."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..core.console import note, warn
from ..core.errors import InputError
from ..core.files import check_writable, digest, pack_arrays
from ..core.model_file import MODEL_FILE
from ..train.architecture import plan_blocks
from ..train.data.catalog import DataOptions, data_digest, load_data
from ..train.data.dataset import UNLABELLED, Dataset, cut_windows, window_count
from ..train.data.split import Split
from ..train.recipe import DEFAULT_RECIPE, Recipe, load_recipe
from .stamps import Stamp

TEST_FILE = "test.npz"


def train(
    out: Path,
    data: DataOptions | None = None,
    recipe: str = DEFAULT_RECIPE,
    changes: Sequence[str] = (),
    seed: int = 0,
    *,
    reuse: bool = False,
    labels: int | None = None,
) -> Path:
    """Writes the saved model and the test windows. With `reuse`, only if the folder's were made from other inputs.

    `labels` keeps that many, in equal numbers from each class, and hides the rest.
    """
    check_seed(seed)
    out, settings = Path(out), load_recipe(recipe, changes)
    data = with_recipe_defaults(data or DataOptions(), settings)
    stamp = Stamp(out, "train")
    values = settings.model_dump(mode="json", exclude={"description"}, exclude_defaults=True)
    key = digest(data_digest(data), values, seed, *([] if labels is None else [labels]))
    if reuse and stamp.is_fresh(key):
        note("The trained model is up to date.")
        return out
    check_writable(out)
    dataset, split = load_data(data)
    test = cut_windows(dataset, split.test)
    plan_blocks(settings, dataset.window, len(dataset.channels), len(dataset.classes))  # fails before torch loads
    describe(dataset, split)
    if labels is None and (advice := _unlabelled_use(dataset, split, settings)):
        note(advice)
    started = time.monotonic()
    from ..train.fit import fit

    model, _ = fit(dataset, split, settings, seed, labels)
    arrays = {"windows": test.array(), "labels": test.labels, "subjects": test.subjects}
    seconds = round(time.monotonic() - started, 1)
    stamp.write(key, {MODEL_FILE: model.to_bytes(), TEST_FILE: pack_arrays(arrays)}, {"seconds": seconds})
    note(f"Trained in {seconds:.0f} s: {out / MODEL_FILE}")
    return out


def check_seed(seed: int) -> None:
    if not 0 <= seed < 1 << 32:
        raise InputError(f"--seed is {seed}. Give a number from 0 to 4294967295.")


def _unlabelled_use(dataset: Dataset, split: Split, recipe: Recipe) -> str | None:
    """A word for a user whose recipe does not suit the data."""
    own = (r for r in dataset.recordings if r.label == UNLABELLED and r.subject in split.train)
    count = sum(window_count(len(recording.samples), dataset) for recording in own)
    if recipe.semi and not count:
        return "Every training window has a label, so this recipe has no other ones to learn from."
    if count and not recipe.semi:
        return f"{count:,} windows have no label. --recipe ladder or pseudo-label learns from those too."
    return None


def with_recipe_defaults(data: DataOptions, recipe: Recipe) -> DataOptions:
    """A recipe's rate, window and hop go together, so --window sets them all aside."""
    own = recipe.data
    if data.window:
        return data
    return replace(data, window=own.window, hop=data.hop or own.hop, resample=data.resample or own.resample)


def describe(dataset: Dataset, split: Split) -> None:
    note(f"{dataset.name}: {len(dataset.classes)} classes, {dataset.window} samples a window. {dataset.credit}".strip())
    for text in dataset.notes:
        note(text)
    people = f": train {' '.join(split.train)}; validation {' '.join(split.validation)}; test {' '.join(split.test)}"
    note(f"Split {split.method}{'' if split.leak else people}.")
    warn([*filter(None, [split.leak]), *dataset.warnings])

"""Scores a recipe without its test people: four folds over everyone else. The shipped settings were chosen with it."""

from pathlib import Path

import numpy as np
import typer
from arguments import Changes

from gaitway.ingest.catalog import load_data
from gaitway.ingest.dataset import Dataset, cut_windows
from gaitway.ingest.options import DataOptions
from gaitway.ingest.splits.split import Split, folds
from gaitway.train.fit import fit
from gaitway.train.recipe import Recipe, load_recipe

FOLDS = 4


def cross_validate(
    dataset: Dataset, split: Split, recipe: Recipe, seed: int = 0, labels: int | None = None
) -> list[tuple[float, int]]:
    """Each fold's float accuracy after the last epoch, and its number of windows."""
    recipe = recipe.model_copy(update={"training": recipe.training.model_copy(update={"refit": False})})
    scores = []
    for number, fold in enumerate(folds(dataset, split, FOLDS)):
        model, _ = fit(dataset, fold, recipe, seed + number, labels)
        scores.append((model.training["curve"][-1]["validation_accuracy"], len(cut_windows(dataset, fold.validation))))
    return scores


def main(
    recipe: str,
    data: str = "demo",
    source: Path | None = None,
    seed: int = 0,
    labels: int | None = None,
    changes: Changes = None,
) -> None:
    dataset, split = load_data(DataOptions(data=data, source=source))
    scores = cross_validate(dataset, split, load_recipe(recipe, changes or ()), seed, labels)
    accuracies, windows = zip(*scores, strict=True)
    print(f"{np.average(accuracies, weights=windows):.2%} (folds: {', '.join(f'{a:.1%}' for a in accuracies)})")


if __name__ == "__main__":
    typer.run(main)

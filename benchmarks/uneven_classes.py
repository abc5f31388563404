"""The shipped ladder against the same labels alone, both with the orientation that `auto` chooses for the ladder.

The figure is the float macro F1. The labels alone are also trained as `auto` chooses from just those.

With --validate it scores folds of the other people in place of the test people. It can be stopped and resumed.
"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
import torch
import typer
from tables import print_markdown

from gaitway.core.files import digest, write_files
from gaitway.deploy.report.scores import headline
from gaitway.ingest.catalog import data_digest, load_data
from gaitway.ingest.dataset import Dataset, cut_windows
from gaitway.ingest.options import DataOptions
from gaitway.ingest.splits.split import Split, folds
from gaitway.train.fit import fit
from gaitway.train.orientation import choose_orientation, oriented
from gaitway.train.recipe import Recipe, load_recipe

LABELS = (50, 100, 200)
FOLDS = 3


def macro_f1(folder: Path, dataset: Dataset, split: Split, recipe: Recipe, labels: int, seed: int) -> float:
    """From the data set's `folder`, if it has been run before."""
    name = digest(asdict(split), recipe.model_dump(), labels, seed)
    if not (folder / name).exists():
        model, network = fit(dataset, split, recipe, seed, labels, watch=lambda _: None)
        test = cut_windows(dataset, split.test)
        with torch.no_grad():
            answers = network(torch.from_numpy(model.signal.normalise(test.array()))).argmax(1).numpy()
        write_files(folder, {name: str(100 * headline(test.labels, answers)["macro_f1"])})
    return float((folder / name).read_text())


def main(
    data: str = "wisdm",
    source: Path | None = None,
    labels: Annotated[list[int] | None, typer.Option(help="Repeat it for several. Else 50, 100 and 200.")] = None,
    changes: Annotated[list[str] | None, typer.Option("--set", help="For the ladder.")] = None,
    validate: bool = False,
    out: Path = Path("runs/uneven-classes"),
    seeds: int = 3,
    epochs: Annotated[int | None, typer.Option(help="For both recipes, in place of their own.")] = None,
) -> None:
    options = DataOptions(data=data, source=source)
    dataset, whole = load_data(options)
    splits = [Split(fold.train, (), fold.validation) for fold in folds(dataset, whole, FOLDS)] if validate else [whole]
    folder, rows = out / data_digest(options)[:16], []
    both = [f"epochs={epochs}"] if epochs else []
    recipes = load_recipe("ladder-baseline", both), load_recipe("ladder", [*both, *(changes or ())])
    for count in labels or LABELS:
        scores, ways = np.zeros((3, seeds)), []
        for seed in range(seeds):
            split = splits[seed % len(splits)]
            own, way = (choose_orientation("auto", each, dataset, split, count, seed).orientation for each in recipes)
            for index, (recipe, asked) in enumerate([(recipes[0], own), (recipes[0], way), (recipes[1], way)]):
                settled = oriented(recipe, asked, dataset, split, limit_given=False)
                scores[index, seed] = macro_f1(folder, dataset, split, settled, count, seed)
            ways.append(way)
        cells = (f"{each.mean():.1f} ({each.min():.1f} to {each.max():.1f})" for each in scores)
        rows.append([count, ", ".join(dict.fromkeys(ways)), *cells, f"{scores[2].mean() - scores[1].mean():+.1f}"])
    heading = ["`ladder-baseline`", "With that orientation", "`ladder`", "Gain"]
    print_markdown(["Labels", "The ladder's orientation", *heading], rows, text=2)


if __name__ == "__main__":
    typer.run(main)

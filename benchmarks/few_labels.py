"""The semi-supervised paper's table, and a plot of macro F1 against the number of labels.

Every method gets the same labels and augmentation, and three tries of one setting on validation people. Runs are kept
in the output folder, so it can be stopped and resumed. The methods are the paper's: the sensor counts as fixed, and
unlabelled windows are drawn as they come. uneven_classes.py scores the shipped ladder.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import joblib
import numpy as np
import torch
import typer
from arguments import Changes
from tables import print_markdown

from gaitway.core.files import digest, write_files
from gaitway.deploy.plots import figure
from gaitway.deploy.report.scores import headline
from gaitway.ingest.catalog import data_digest, load_data
from gaitway.ingest.dataset import Dataset, cut_windows
from gaitway.ingest.options import DataOptions
from gaitway.ingest.splits.split import Split, folds
from gaitway.ingest.training_labels import labelled_alone, training_windows
from gaitway.train.classical import fit_classical
from gaitway.train.fit import describe_signal, fit
from gaitway.train.recipe import Recipe, load_recipe

# Each with its recipe, its setting, and the values that are tried. `c` is that of the logistic regression.
METHODS = {
    "LR": ("ladder-baseline", "c", (0.03, 0.3, 3.0)),
    "CNN": ("ladder-baseline", "block_dropout", (0.0, 0.1, 0.2)),
    "Pretrained": ("pretrain", "noise", (0.1, 0.3, 0.5)),
    "Self-training": ("ladder-baseline", "c", (0.03, 0.3, 3.0)),
    "Pseudo-label": ("pseudo-label", "threshold", (0.6, 0.75, 0.9)),
    "Encoder-decoder": ("encoder-decoder", "noise", (0.1, 0.3, 0.5)),
    "Ladder": ("ladder", "noise", (0.1, 0.3, 0.5)),
}
SUPERVISED, SEMI, OURS = ("LR", "CNN"), ("Pretrained", "Self-training", "Pseudo-label"), ("Encoder-decoder", "Ladder")
LABELS = (50, 100, 200, 500, 1000)
TUNING_LABELS, TUNING_FOLDS = 100, 2  # of four
PASSES = 80  # over its labels, that a network makes at the least


def recipe_for(method: str, value: float, labels: int, given: Sequence[str]) -> Recipe:
    name, key, _ = METHODS[method]
    training = load_recipe(name).training
    epochs = max(training.epochs, math.ceil(PASSES * labels / training.batch_size / (training.batches or 1)))
    changes = [f"epochs={epochs}", *([] if key == "c" else [f"{key}={value}"]), *given]
    return load_recipe(name, [*changes, "even_classes=false"] if name == "ladder" else changes)


def macro_f1(
    dataset: Dataset, split: Split, method: str, value: float, recipe: Recipe, labels: int, seed: int
) -> float:
    """In float, on the people that `split` tests."""
    test = cut_windows(dataset, split.test)
    if METHODS[method][1] == "c":
        pool = training_windows(dataset, split.train + split.validation, method in SEMI, labels, seed)
        pool = pool if method in SEMI else labelled_alone(pool)
        signal = describe_signal(dataset, pool, recipe.network.input_limit)
        classifier = fit_classical(pool, signal, recipe.augment, method in SEMI, value, seed)
        predicted = classifier.predict(signal.normalise(test.array()))
    else:
        model, network = fit(dataset, split, recipe, seed, labels, watch=lambda _: None)
        predicted = network(torch.from_numpy(model.signal.normalise(test.array()))).argmax(1).numpy()
    return 100 * headline(test.labels, predicted)["macro_f1"]


def kept(
    folder: Path,
    dataset: Dataset,
    changes: Sequence[str],
    split: Split,
    method: str,
    value: float,
    labels: int,
    seed: int,
) -> float:
    """From the data set's `folder`, if it has been run before."""
    recipe = recipe_for(method, value, labels, changes)
    name = digest(asdict(split), method, value, recipe.model_dump(), labels, seed)
    if not (folder / name).exists():
        write_files(folder, {name: str(macro_f1(dataset, split, method, value, recipe, labels, seed))})
    return float((folder / name).read_text())


def measure(
    data: DataOptions, counts: Sequence[int], changes: Sequence[str], seeds: int, out: Path, jobs: int
) -> dict[str, np.ndarray]:
    """For each method: labels, seed."""
    dataset, split = load_data(data)
    run, parallel = joblib.delayed(partial(kept, out / data_digest(data)[:16], dataset, changes)), joblib.Parallel(jobs)
    tuning, scores = [Split(fold.train, (), fold.validation) for fold in folds(dataset, split, 4)[:TUNING_FOLDS]], {}
    for method, (_, key, values) in METHODS.items():
        tries = (run(fold, method, v, TUNING_LABELS, seed) for v in values for seed, fold in enumerate(tuning))
        means = np.reshape(parallel(tries), (len(values), -1)).mean(1)
        best = values[means.argmax()]
        print(f"{method}: {key} = {best}; validation people gave {means.round(1)} for {values}", flush=True)
        tested = parallel(run(split, method, best, labels, seed) for labels in counts for seed in range(seeds))
        scores[method] = np.reshape(tested, (len(counts), seeds))
    return scores


def plot(results: dict[str, dict[str, np.ndarray]], counts: Sequence[int], path: Path) -> None:
    with figure(path, 1, len(results)) as panels:
        panels[0].figure.set_figheight(4.6)
        for panel, (name, scores) in zip(panels, results.items(), strict=True):
            for method, values in scores.items():
                style = {
                    "linestyle": "--" if method in SUPERVISED else "-",
                    "linewidth": 2.5 if method == "Ladder" else 1.2,
                }
                panel.plot(counts, values.mean(1), marker="o", markersize=3, label=method, **style)
            panel.set(title=name, xlabel="Labelled windows", ylabel="Macro F1 on test people, %", xscale="log")
            panel.set_xticks(counts, map(str, counts))
            panel.minorticks_off()
            panel.grid(alpha=0.3)
        panels[0].figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(METHODS))


def main(
    uci_har: Annotated[Path | None, typer.Option(help="Its folder or archive. Without it, it is downloaded.")] = None,
    wisdm: Annotated[Path | None, typer.Option(help="An .npz of its windows. Without it, the raw set.")] = None,
    out: Path = Path("runs/few-labels"),
    seeds: int = 3,
    jobs: int = -1,
    counts: Annotated[list[int] | None, typer.Option("--labels", help="One or more. Else 50 to 1000.")] = None,
    changes: Changes = None,
) -> None:
    counts = counts or list(LABELS)
    sets = {"UCI HAR": DataOptions(data="uci-har", source=uci_har), "WISDM": DataOptions(data=str(wisdm or "wisdm"))}
    results = {name: measure(data, counts, changes or (), seeds, out, jobs) for name, data in sets.items()}
    rows = []
    for name, scores in results.items():
        for index, labels in enumerate(counts):
            mean = {method: values[index].mean() for method, values in scores.items()}
            gains = (max(mean[m] for m in OURS) - max(mean[m] for m in others) for others in (SUPERVISED, SEMI))
            rows.append([name, labels, *(f"{v:.1f}" for v in mean.values()), *(f"{gain:+.1f}" for gain in gains)])
        spread = np.mean([values.std(1, ddof=min(seeds - 1, 1)) for values in scores.values()])
        print(f"{name}: one seed differs from the next by a deviation of {spread:.1f} points, on average.")
    print_markdown(["Data", "Labels", *METHODS, "Over supervised", "Over semi-supervised"], rows)
    plot(results, counts, out / "few-labels.svg")
    print(f"Wrote {out / 'few-labels.svg'}")


if __name__ == "__main__":
    typer.run(main)

"""What a model gives strangers, after a minute of each class from one person or from three.

The figure is the int8 model's mean recall over the classes, beside the classical baseline's. It is of each set's test
people. With --validate it is of the others, with other draws, and only that may steer a setting.
It can be stopped and resumed.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from arguments import Changes
from intervals import answers_of
from joblib import Parallel, delayed
from people_sets import a_minute_each, uhh_gestures, wisdm_2019
from sklearn.metrics import recall_score
from tables import print_markdown

from gaitway import DataOptions, TrainOptions
from gaitway.core.files import digest, write_files
from gaitway.deploy.stages.train_models import recipe_for, with_orientation
from gaitway.ingest.catalog import load_data
from gaitway.ingest.dataset import Dataset, Windows, cut_windows
from gaitway.ingest.names import sensor_triples
from gaitway.ingest.splits.split import Split, split_people
from gaitway.train.fit import fit
from gaitway.train.trees import fit_trees, spectral_features, thinned

SIZES = (1, 3)
MOST_WINDOWS = 2000  # that are scored
GESTURES = "UHH gestures"  # a check that directions are kept apart, and no part of the mean


def draws(dataset: Dataset, size: int, count: int, validate: bool) -> Iterator[tuple[Dataset, Windows]]:
    """The recordings of `size` people who have every class, and the windows to score."""
    test = set(split_people(dataset).test)
    complete = set.intersection(*dataset.recorders.values()) - test
    order = np.random.default_rng([size, validate]).permutation(sorted(complete))
    for draw in range(count):
        people = order.take(range(draw * size, (draw + 1) * size), mode="wrap").tolist()
        others = cut_windows(dataset, set(dataset.subjects) - test - set(people) if validate else test)
        yield a_minute_each(dataset, people), others.take(thinned(others.labels, MOST_WINDOWS))


def recalls(own: Dataset, others: Windows, options: TrainOptions) -> list[float]:
    """Of the model, and of the classical baseline."""
    data, split = DataOptions(), Split(own.people, (), ())
    recipe, _ = with_orientation(recipe_for(own, data, options)[0], own, split, data, options)
    model, _ = fit(own, split, recipe, options.seed, watch=lambda _: None)
    known, triples = cut_windows(own, own.people), sensor_triples(own.channels)
    trees = fit_trees(spectral_features(known.array(), triples), known.labels, options.seed)
    answers = answers_of(model, others.array()), trees.predict(spectral_features(others.array(), triples))
    return [100 * recall_score(others.labels, each, average="macro", zero_division=0) for each in answers]


def stored_recalls(folder: Path, own: Dataset, others: Windows, options: TrainOptions) -> list[float]:
    recipe = recipe_for(own, DataOptions(), options)[0]
    name = digest(own.name, own.people, sorted(set(others.subjects.tolist())), recipe.model_dump(), options.seed)
    if not (folder / name).exists():
        write_files(folder, {name: " ".join(map(str, recalls(own, others, options)))})
    return [float(word) for word in (folder / name).read_text().split()]


def main(
    hapt: Annotated[Path | None, typer.Option(help="Its folder or archive.")] = None,
    wisdm: Annotated[Path | None, typer.Option(help="An .npz of its windows, at 20 Hz.")] = None,
    wisdm_2019_folder: Annotated[Path | None, typer.Option("--wisdm-2019", help="It holds acc_w, gyr_w...")] = None,
    uhh: Annotated[Path | None, typer.Option(help="The UHH gestures' folder dataSets.")] = None,
    count: Annotated[int, typer.Option("--draws", help="For each set and number of people.")] = 4,
    validate: bool = False,
    recipe: str | None = None,
    changes: Changes = None,
    jobs: int = -1,
    out: Path = Path("runs/few-people"),
) -> None:
    sets = {"Demo": load_data(DataOptions())[0]}
    sets |= {"HAPT": load_data(DataOptions(data="hapt", source=hapt))[0]} if hapt else {}
    sets |= {"WISDM": load_data(DataOptions(data=str(wisdm), rate=20))[0]} if wisdm else {}
    for device in ("watch", "phone") if wisdm_2019_folder else ():
        sets[f"WISDM 2019, {device}"] = wisdm_2019(wisdm_2019_folder, device)
    sets |= {GESTURES: uhh_gestures(uhh)} if uhh else {}
    scores = Parallel(jobs)(
        delayed(stored_recalls)(out, own, others, TrainOptions(recipe=recipe, changes=changes or (), seed=seed))
        for dataset in sets.values()
        for size in SIZES
        for seed, (own, others) in enumerate(draws(dataset, size, count, validate))
    )
    by_set = dict(zip(sets, np.reshape(scores, (len(sets), len(SIZES), count, 2)), strict=True))
    by_set["Mean of the activities"] = np.mean([own for name, own in by_set.items() if name != GESTURES], 0)
    rows = [[name, *(cell for size in own for cell in cells(*size.T))] for name, own in by_set.items()]
    print_markdown(["Data", "One person %", "Baseline of one %", "Three people %", "Baseline of three %"], rows)


def cells(model: np.ndarray, baseline: np.ndarray) -> list[str]:
    return [f"{model.mean():.1f} ({model.min():.0f} to {model.max():.0f})", f"{baseline.mean():.1f}"]


if __name__ == "__main__":
    typer.run(main)

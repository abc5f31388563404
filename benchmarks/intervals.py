"""Does the report's 95% interval hold the accuracy that new people really get?

Each draw trains on 3 to 5 people, as `gaitway train` would, and takes the interval from its folds. The shipped
int8 model is then scored on all the other people of the set.

    python benchmarks/intervals.py --hapt PATH [--draws 12] [--keep FOLDER]
"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from tables import print_markdown

from gaitway import DataOptions, TrainOptions
from gaitway.compile.c.isa.scalar import PORTABLE
from gaitway.compile.c.signal import quantize_samples
from gaitway.compile.reference import run_int8
from gaitway.compile.sources import from_saved
from gaitway.core.console import quiet
from gaitway.core.intervals import interval
from gaitway.core.model_file import SavedModel
from gaitway.deploy.events.tuning import FALSE_PER_HOUR, Aim
from gaitway.deploy.stages.train_models import recipe_for, train_models
from gaitway.ingest.catalog import load_data
from gaitway.ingest.dataset import Dataset, cut_windows
from gaitway.ingest.splits.split import split_people
from gaitway.profiles.budget import TOLERANCE_S
from gaitway.train.plan import Wishes, plan_run

SIZES = (3, 4, 5)
WANTED = 0.85  # of the draws


def answers_of(model: SavedModel, windows: np.ndarray) -> np.ndarray:
    graph = from_saved(model, PORTABLE).graph
    return run_int8(graph, quantize_samples(model.signal, graph.input.q, windows)).argmax(1)


def one_draw(whole: Dataset, draw: int, options: TrainOptions) -> dict[str, np.ndarray]:
    """The folds' answers for the people who were drawn, and the shipped model's accuracy on all the others."""
    people = np.random.default_rng(draw).choice(whole.people, SIZES[draw % len(SIZES)], replace=False).tolist()
    own = replace(
        whole,
        recordings=tuple(recording for recording in whole.recordings if recording.subject in people),
        streams=tuple(stream for stream in whole.streams if stream.subject in people),
        people=tuple(people),
        test_subjects=(),
    )
    plan, data = plan_run(own, split_people(own), Wishes()), DataOptions()
    with quiet():
        models, _ = train_models(
            plan, recipe_for(own, data, options)[0], data, options, Aim(FALSE_PER_HOUR, TOLERANCE_S)
        )
    test, right = plan.test, np.zeros(len(plan.test.labels), bool)
    for fold, model in zip(plan.folds, models, strict=False):
        tested = np.isin(test.subjects, fold.split.test)
        right[tested] = answers_of(model, test.windows[tested]) == test.labels[tested]
    others = cut_windows(whole, set(whole.people) - set(people))
    truth = np.mean(answers_of(models[-1], others.array()) == others.labels)
    return {"right": right, "labels": test.labels, "subjects": test.subjects, "truth": truth}


def main(
    hapt: Annotated[Path | None, typer.Option(help="HAPT's folder or archive.")] = None,
    draws: Annotated[int, typer.Option(help="For each data set.")] = 12,
    keep: Annotated[
        Path | None, typer.Option(help="A folder for each draw's answers, so that a run can resume.")
    ] = None,
    changes: Annotated[list[str] | None, typer.Option("--set", help="Changes a key of the recipe.")] = None,
) -> None:
    sets = {"demo": DataOptions()} | ({"hapt": DataOptions(data="hapt", source=hapt)} if hapt else {})
    rows, held = [], []
    for name, data in sets.items():
        whole, figures = load_data(data)[0], []
        for draw in range(draws):
            if not (file := keep and keep / f"{name}-{draw}.npz") or not file.exists():
                found = one_draw(whole, draw, TrainOptions(seed=draw, changes=changes or ()))
                if file:
                    file.parent.mkdir(parents=True, exist_ok=True)
                    np.savez(file, **found)
            else:
                found = dict(np.load(file))
            low, high = interval(found["right"], found["labels"], found["subjects"])
            figures.append((found["right"].mean(), found["truth"], low, high))
            held.append(low <= found["truth"] <= high)
        means = [f"{mean:.1%}" for mean in np.mean(figures, axis=0)]
        rows.append([name, f"{sum(held[-draws:])} of {draws}", *means])
    print_markdown(["Data", "Intervals that hold", "Reported", "On the others", "Low end", "High end"], rows)
    if np.mean(held) < WANTED:
        raise SystemExit(f"The interval holds in {np.mean(held):.0%} of the draws, and should in {WANTED:.0%}.")


if __name__ == "__main__":
    typer.run(main)

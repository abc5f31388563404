"""What teaching gains, and what it costs. The emulated Cortex-M4 is checked against the reference at every step.

A model that is in --out already is not trained again.
"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from arguments import Changes
from recipes import ANY_ACCURACY, FAST
from tables import print_markdown

from gaitway.compile.c.signal import quantize_samples
from gaitway.compile.learner.twin import Learner, view
from gaitway.compile.options import EXAMPLES, CompileOptions
from gaitway.compile.reference import run_int8
from gaitway.core.arrays import pack_arrays
from gaitway.core.console import quiet
from gaitway.core.files import write_files
from gaitway.core.model_file import MODEL_FILE
from gaitway.deploy.device.wearers import split_wearers
from gaitway.deploy.report.schema import Report
from gaitway.deploy.stages.bench import bench_run
from gaitway.deploy.stages.compile import compile_run
from gaitway.deploy.stages.live_model import LiveModel, live_model
from gaitway.deploy.stages.options import BenchOptions, TrainOptions
from gaitway.deploy.stages.train import train_run
from gaitway.ingest.catalog import load_data
from gaitway.ingest.dataset import Dataset, cut_windows
from gaitway.ingest.options import DataOptions
from gaitway.ingest.splits.split import Split
from gaitway.train.fit import fit
from gaitway.train.recipe import DEFAULT_RECIPE, Recipe, load_recipe

SENT = 60  # examples for the device; the reference teaches the other people
HALF_ROUND = np.array([-1, -1, 1] * 2, np.float32)  # about z, for the accelerometer and the gyroscope


def trained(folder: Path, data: DataOptions, changes: list[str], seed: int) -> Path:
    return (
        folder if (folder / MODEL_FILE).exists() else train_run(folder, data, TrainOptions(changes=changes, seed=seed))
    )


def benched(folder: Path, how: CompileOptions, windows: Path | None = None, limit: int = SENT) -> Report:
    compile_run(folder, options=how)
    report = bench_run(folder, options=BenchOptions(device=FAST, budget=ANY_ACCURACY, windows=windows, limit=limit))
    assert report["passed"], report["failures"]
    return report


def turned(folder: Path) -> Path:
    test = dict(np.load(folder / "test.npz"))
    write_files(folder.parent, {"turned.npz": pack_arrays(test | {"windows": test["windows"] * HALF_ROUND})})
    return folder.parent / "turned.npz"


def spread(values: list[float]) -> str:
    return f"{100 * np.mean(values):.1f} ({100 * min(values):.1f} to {100 * max(values):.1f})"


def wearer_row(name: str, reports: list[Report]) -> list[str]:
    people = [report["teaching"]["by_person"] for report in reports]
    means = ([np.mean([row[key] for row in rows]) for rows in people] for key in ("before", "after"))
    worst = (np.mean([min(row[key] for row in rows) for rows in people]) for key in ("before", "after"))
    return [name, str(len(people[0])), *map(spread, means), *(f"{100 * value:.1f}" for value in worst)]


def cost_row(name: str, folder: Path) -> list[object]:
    """With spare classes up to eight in all."""
    plain = benched(folder, CompileOptions(), limit=24)
    report = benched(folder, CompileOptions(teachable=True, spare_classes=8 - len(plain["model"]["classes"])), limit=24)
    more = [report[part]["flash_bytes"] - plain[part]["flash_bytes"] for part in ("memory", "detector")]
    teaching, run = report["teaching"], plain["latency"]["instructions"]
    work = (f"{teaching[key]['instructions'] / run - 1:.1%}" for key in ("recognise", "learn"))
    return [name, *more, teaching["ram_bytes"], teaching["stack_bytes"] - plain["memory"]["stack_bytes"], run, *work]


def without_class(folder: Path, dataset: Dataset, split: Split, recipe: Recipe, left_out: int, seed: int) -> Path:
    if not (folder / MODEL_FILE).exists():
        rest = tuple(
            replace(r, label=r.label - (r.label > left_out)) for r in dataset.recordings if r.label != left_out
        )
        classes = tuple(name for label, name in enumerate(dataset.classes) if label != left_out)
        model, _ = fit(replace(dataset, classes=classes, recordings=rest, streams=()), split, recipe, seed)
        write_files(folder, {MODEL_FILE: model.to_bytes()})
    return compile_run(folder, options=CompileOptions(spare_classes=1)).folder


def answers(live: LiveModel, examples: np.ndarray, labels: np.ndarray, later: np.ndarray) -> np.ndarray:
    model, device = live.source, live.device
    twin, moved = Learner(model.learner), model.signal.hop * len(model.signal.channels)
    twin.learn(view(model.graph, model.learner, examples), labels)
    device.reset_learner()
    for window, label in zip(examples, labels.tolist(), strict=True):
        device.learn(window, label)
    given = np.array([device.recognise(window, moved).learnt[0] for window in later])
    assert np.array_equal(given, twin.recognise(view(model.graph, model.learner, later)))
    return given


def new_class_scores(folder: Path, dataset: Dataset, split: Split, left_out: int) -> np.ndarray:
    """The others' accuracy before; then the new class's recall and the others', with all taught and with it alone."""
    test, new, rows = cut_windows(dataset, split.test), len(dataset.classes) - 1, []
    labels = np.where(test.labels == left_out, new, test.labels - (test.labels > left_out))
    with live_model(folder, options=FAST) as live:
        inputs = quantize_samples(live.source.signal, live.source.graph.input.q, test.array())
        for wearer in split_wearers(test.array(), labels, test.subjects, EXAMPLES):
            every, truth = wearer.examples, labels[wearer.later]
            later, lessons = inputs[wearer.later], (every, every[labels[every] == new])
            right = [run_int8(live.source.graph, later).argmax(1) == truth]
            right += [answers(live, inputs[own], labels[own], later) == truth for own in lessons]
            rows.append([each[part].mean() for each in right for part in (truth == new, truth != new)][1:])
    return np.mean(rows, axis=0)


def new_class_rows(out: Path, data: DataOptions, recipe: Recipe, seeds: int) -> list[list[str]]:
    (dataset, split), scores = load_data(data), []
    for label, name in enumerate(dataset.classes):
        folders = (without_class(out / f"without-{name}-{s}", dataset, split, recipe, label, s) for s in range(seeds))
        scores.append(np.mean([new_class_scores(folder, dataset, split, label) for folder in folders], axis=0))
    named = zip((*dataset.classes, "Mean"), (*scores, np.mean(scores, axis=0)), strict=True)
    return [[name, *(f"{100 * value:.1f}" for value in row)] for name, row in named]


def main(
    wisdm: Annotated[Path | None, typer.Option(help="WISDM as an .npz file of windows.")] = None,
    hapt: Annotated[Path | None, typer.Option(help="HAPT's folder or archive.")] = None,
    out: Path = Path("runs/teaching"),
    seeds: int = 3,
    tables: Annotated[str, typer.Option(help="Which to print.")] = "wearers,costs,new",
    own: Annotated[str, typer.Option("--data", help="An accelerometer's and a gyroscope's six channels.")] = "demo",
    changes: Changes = None,
) -> None:
    own_name, changes = Path(own).stem, changes or []
    pockets = DataOptions(data=str(wisdm))
    sets = {"wisdm": pockets, "wisdm-fixed": pockets.replace(orientation="fixed")} if wisdm else {}
    sets |= {"hapt": DataOptions(data="hapt", source=hapt)} if hapt else {}
    sets |= {own_name: DataOptions(data=own)}
    with quiet():
        runs = {
            name: [trained(out / f"{name}-{s}", data, changes, s) for s in range(seeds)] for name, data in sets.items()
        }
        if "wearers" in tables:
            how = CompileOptions(teachable=True)
            rows = [wearer_row(name, [benched(folder, how) for folder in folders]) for name, folders in runs.items()]
            reports = [benched(folder, how, turned(folder)) for folder in runs[own_name]]
            rows.append(wearer_row(f"{own_name}, turned", reports))
            print_markdown(["Data", "People", "Before %", "After %", "Worst before %", "Worst after %"], rows)
        if "costs" in tables:
            heading = [
                "Data",
                "More flash B",
                "In the detector B",
                "Struct B",
                "More stack B",
                "Run",
                "Recognise",
                "Learn",
            ]
            print_markdown(heading, [cost_row(name, folders[0]) for name, folders in runs.items()])
        if "new" in tables:
            heading = ["Left out", "Others before %", "Recall %", "Others %", "Alone: recall %", "Alone: others %"]
            print_markdown(heading, new_class_rows(out, sets[own_name], load_recipe(DEFAULT_RECIPE, changes), seeds))


if __name__ == "__main__":
    typer.run(main)

"""Searches, then deploys the winner."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w
from sqlalchemy import URL

from ...core.console import note
from ...core.errors import InputError
from ...core.files import digest
from ...ingest.catalog import data_digest, load_data
from ...ingest.options import DataOptions
from ...ingest.splits.held_out import held_out_windows
from ...ingest.splits.split import folds
from ...ingest.training_labels import training_windows
from ...profiles.board import Board
from ...profiles.budget import Budget
from ...train.event_settings import event_windows, suit_events
from ...train.orientation import front_layer, turning_housings
from ...train.recipe import EVENTS_RECIPE, SEARCH_RECIPE, Recipe, load_recipe
from ..events.tuning import FALSE_PER_HOUR, Aim
from ..folder.claim import claimed, reserve
from ..folder.project import Project
from ..folder.run_folder import TRAINED_FILES, RunFolder
from ..folder.stamps import Files, to_json
from ..report.hardware import keep_measured_in
from ..report.schema import Report
from ..stages.bench import check_bench_options, find_tools
from ..stages.deploy import deploy_into
from ..stages.options import BenchOptions, DeployOptions, TrainOptions
from ..stages.train import describe, recipe_name, with_recipe_defaults
from ..stages.train_models import describe_choice, recipe_for, with_orientation
from ..stages.verdict import failure_as_verdict, sparing_baseline
from .options import FitOptions
from .plot import plot_search
from .space import parameters_of
from .study import open_study, run_trials, storage_url

FORMAT = 1
RECIPE_FILE, RESULT_FILE, PLOT_FILE = "recipe.toml", "search.json", "search.svg"
STARTS = (SEARCH_RECIPE, "condconv", "cnn", "lego")
FOLDS, TRIAL_SHARE = 3, 1 / 5  # the share is of the recipe's epochs
SCORE = "macro F1"  # part of a study's name, as trials that were ranked otherwise cannot be compared
MAX_DEPLOYED = 3


def fit_run(
    board: Board, data: DataOptions, options: FitOptions, out: Path | None = None, overwrite: bool = False
) -> dict[str, Any]:
    """Every candidate trains as the recipe does. Returns the content of search.json, with the winner's `report`."""
    recipe, budget = options.recipe, options.budget
    data = with_recipe_defaults(data, load_recipe(recipe_name(recipe, data), options.changes))
    bench = BenchOptions(device=options.device, budget=budget, limit=options.limit)
    check_bench_options(board, bench)
    project, name = Project(data), f"{Path(data.data).stem}-fit-{Path(board.name).name}"
    with claimed(project, out, name, overwrite) as path:
        url = storage_url(options.storage, path)
        home = RunFolder(path, [recipe, data.data, data.source, data.ranges, board.path, budget.baseline])
        with failure_as_verdict(home, board):
            home.check_ready_for("train", (*TRAINED_FILES, RECIPE_FILE, RESULT_FILE, PLOT_FILE))
            find_tools(board, bench)
    with failure_as_verdict(home, board):  # workers may share the folder, so the search does not lock it
        result = _search(board, data, options, url, path)
    with claimed(project, out, name, overwrite) as path:
        home = RunFolder(path, home.inputs)
        for winner in _ranked(result["trials"])[:MAX_DEPLOYED]:
            note(f"Deploying trial {winner['number']}, trained in full: {winner['network']}")
            result["winner"] = winner["number"]
            files = _search_files(result, winner, board, budget)
            # The trials were ranked on everyone but the test people, so only those can test the winner.
            training = TrainOptions(seed=options.seed, hold_out=True, train_on_all=options.train_on_all)
            in_full = DeployOptions(data=data, train=training, bench=bench)
            report = sparing_baseline(home, budget, partial(_deploy_winner, files, board, in_full))
            keep_measured_in(home, report)
            # Only size and speed may send it on to the next best. Accuracy would be choosing on test people.
            if not any(c["failure"] and c["value"] and c["unit"] in ("bytes", "ms") for c in report["checks"]):
                break
    note(f"Wrote {path / RECIPE_FILE}, and {RESULT_FILE} and {PLOT_FILE} beside it")
    return result | {"report": report}


def _search(board: Board, data: DataOptions, search: FitOptions, url: URL, out: Path) -> dict[str, Any]:
    """The content of search.json, as yet without a winner."""
    seed = search.seed
    dataset, split = load_data(data)
    recipe = search.recipe or (EVENTS_RECIPE if dataset.events else SEARCH_RECIPE)
    training = TrainOptions(recipe=recipe, changes=search.changes, seed=seed)
    dataset, base = suit_events(dataset, split, *recipe_for(dataset, data, training))
    base, choice = with_orientation(base, dataset, split, data, training)
    epochs = search.trial_epochs or math.ceil(base.training.epochs * TRIAL_SHARE)
    named = data.validation_subjects or split.leak  # then there are no people to take turns
    parts = [split] if named else folds(dataset, split, FOLDS)
    if not parts or not parts[0].validation:
        raise InputError(
            "Nobody is left to rank the trials on. Name people with --validation-subjects, or record more."
        )
    validation = [(part, held_out_windows(dataset, part.validation)) for part in parts]
    held_out_windows(dataset, split.test)  # fails now, if the winner could not be tested
    describe(dataset, split)
    describe_choice(choice, base)
    from ...train.fit import describe_signal  # these load torch
    from .sizing import Sizer
    from .trials import Objective, entry

    pool = event_windows(dataset, split.train) if dataset.events else training_windows(dataset, split.train, False)
    housings = turning_housings(dataset, split, base)
    signal = describe_signal(dataset, pool, base.network.input_limit, housings)
    sizer = Sizer(board, search.budget, base, signal, dataset.events, front_layer(base, housings))
    sizer.check_possible()
    hardware = board.model_dump(mode="json", include={"core", "clock_hz", "flash_bytes", "ram_bytes"})
    settings = [each.model_dump(mode="json", exclude_defaults=True) for each in (sizer.budget, base)]
    aim = Aim(data.false_per_hour or FALSE_PER_HOUR, search.budget.tolerance_s) if dataset.events else None
    score = aim._asdict() if aim else SCORE
    name = f"gaitway-{digest(FORMAT, score, data_digest(data), hardware, settings, seed, epochs)[:16]}"
    reserve(Project(data), out)
    with open_study(url, name, warm_up=min(epochs, epochs * len(parts) // 2)) as study:
        note(f"Search {name}: {search.trials} trials, of which {len(study.trials)} were begun before.")
        turns = "; then ".join(" ".join(part.validation) for part in parts)
        note(f"Each trains for {epochs} epochs, and validates on: {turns}.")
        starts = _starts(recipe, base, sizer.packs)
        objective = Objective(dataset, validation, sizer, epochs, seed, aim)
        entries = list(map(entry, run_trials(study, objective, search.trials, starts, seed)))
    people = [list(part.validation) for part in parts]
    return {"format": FORMAT, "study": name, "winner": None, "trials": entries, "validation_people": people}


def _search_files(result: dict[str, Any], winner: dict[str, Any], board: Board, budget: Budget) -> Files:
    plots: dict[Path, bytes] = {}
    plot_search(result["trials"], winner["number"], board.name, budget, Path(PLOT_FILE), plots.update)
    return {
        RECIPE_FILE: tomli_w.dumps(winner["recipe"]),
        RESULT_FILE: to_json(result),
        PLOT_FILE: plots[Path(PLOT_FILE)],
    }


def _deploy_winner(files: Files, board: Board, options: DeployOptions, folder: RunFolder) -> Report:
    folder.replace("search", None, files)
    training = options.train.replace(recipe=str(folder.path / RECIPE_FILE))
    return deploy_into(folder, board, options.replace(train=training))


def _starts(name: str, base: Recipe, packs: bool) -> dict[str, dict[str, Any]]:
    """The user's recipe, then the shipped ones that differ from it."""
    starts = {name: parameters_of(base)}
    for other in (*["tiny"] * packs, *STARTS):
        if (values := parameters_of(load_recipe(other))) not in starts.values():
            starts.setdefault(other, values)
    return starts


def _ranked(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each network once. Of two that score alike, the smaller comes first."""
    scored = {each["network"]: each for each in reversed(entries) if each["state"] == "complete"}
    if not scored:
        raise InputError("No trial trained to its end. Lower training.learning_rate.")
    return sorted(scored.values(), key=lambda each: (-each["score"], each["memory"]["flash_bytes"] or 0))

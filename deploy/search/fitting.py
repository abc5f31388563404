"""Searches, then deploys the winner.

search.json has `format` (1), the `winner`'s number, and all `trials`, each with its `validation_macro_f1` and
`validation_accuracy`. A search of the signal adds `signals`: those that were `tried`, the `chosen` one, its `flags`,
and what the `gyroscope` gains.
"""

from functools import partial
from pathlib import Path
from typing import Any

import tomli_w
from sqlalchemy import URL

from ...compile.options import CodeOptions, CompileOptions
from ...core.console import note
from ...core.errors import InputError
from ...core.files import digest, read_json
from ...core.migrations import searched_recipe
from ...ingest.catalog import data_digest, load_data
from ...ingest.options import DataOptions
from ...profiles.board import Board
from ...profiles.budget import Budget
from ...profiles.imu import load_imu
from ...profiles.power import Battery
from ...train.recipe import DEFAULT_RECIPE, Recipe, load_recipe
from ..folder.choices import Choices
from ..folder.claim import claimed, reserve
from ..folder.project import Project
from ..folder.run_folder import TRAINED_FILES, RunFolder
from ..folder.stamps import Files, to_json
from ..report.hardware import keep_measured_in
from ..report.schema import Report
from ..report.words import listed
from ..sensing.planning import check_imu_options, named_imu
from ..sensing.supply import TYPICAL_IMU
from ..stages.bench import check_bench_options, find_tools
from ..stages.deploy import deploy_into
from ..stages.options import BenchOptions, DeployOptions, TrainOptions, TrialOptions
from ..stages.train import recipe_name, with_recipe_defaults
from ..stages.verdict import failure_as_verdict, sparing_baseline
from .options import FitOptions, sizing_budget
from .plot import plot_days, plot_search
from .ranking import best_first
from .space import parameters_of
from .study import open_study, run_trials, storage_url

FORMAT = 1
RECIPE_FILE, RESULT_FILE, PLOT_FILE, DAYS_FILE = "recipe.toml", "search.json", "search.svg", "battery.svg"
STARTS = ("experts", "condconv", "cnn", "lego")
SCORE = "macro F1"  # part of a study's name, as trials that were ranked otherwise cannot be compared
MAX_DEPLOYED = 3
Result = dict[str, Any]


def fit_run(
    board: Board, data: DataOptions, options: FitOptions, out: Path | None = None, overwrite: bool = False
) -> dict[str, Any]:
    """Every candidate trains as the recipe does. Returns the content of search.json, with the winner's `report`."""
    recipe, budget = options.recipe, options.budget
    data = with_recipe_defaults(data, load_recipe(recipe_name(recipe, data), options.changes))
    bench = BenchOptions(**{key: value for key, value in options.given().items() if key in TrialOptions.model_fields})
    compiling = CompileOptions(**options.imu.given())
    check_bench_options(board, bench)
    check_imu_options(Choices(board=board).updated(compiling, budget))
    project, name = Project(data), f"{Path(data.data).stem}-fit-{Path(board.name).name}"
    with claimed(project, out, name, overwrite) as path:
        url = storage_url(options.storage, path)
        home = RunFolder(
            path, [recipe, data.data, data.source, *data.label_files, board.path, budget.baseline, options.day]
        )
        with failure_as_verdict(home, board):
            home.check_ready_for("train", (*TRAINED_FILES, RECIPE_FILE, RESULT_FILE, PLOT_FILE, DAYS_FILE))
            find_tools(board, bench)
    with failure_as_verdict(home, board):  # workers may share the folder, so the search does not lock it
        data, result = _search(board, data, options, url, path)
    with claimed(project, out, name, overwrite) as path:
        home = RunFolder(path, home.inputs)
        for winner in _ranked(result["trials"], options.minds_battery)[:MAX_DEPLOYED]:
            note(f"Deploying trial {winner['number']}, trained in full: {winner['network']}")
            result["winner"] = winner["number"]
            files = _search_files(result, winner, board, budget)
            # The trials were ranked on everyone but the test people, so only those can test the winner.
            training = TrainOptions(seed=options.seed, hold_out=True, train_on_all=options.train_on_all)
            in_full = DeployOptions(data=data, train=training, compile=compiling, bench=bench)
            report = sparing_baseline(home, budget, partial(_deploy_winner, files, board, in_full))
            keep_measured_in(home, report)
            # Only its costs may send it on to the next best. Accuracy would be choosing on test people.
            if not any(c["failure"] and c["value"] and c["unit"] in ("bytes", "ms", "days") for c in report["checks"]):
                break
    note(f"Wrote {path / RECIPE_FILE}, and {listed([name for name in files if name != RECIPE_FILE])} beside it")
    return result | {"report": report}


def _search(board: Board, data: DataOptions, search: FitOptions, url: URL, out: Path) -> tuple[DataOptions, Result]:
    """The data options to train the winner with, and the content of search.json, as yet without a winner."""
    from .objectives import objective_for  # these load torch
    from .signals import SignalSearch
    from .trials import entry

    usual = searched_recipe(read_json(out / RESULT_FILE), DEFAULT_RECIPE)
    prepare = partial(objective_for, board, usual_recipe=usual)
    result: Result = {"format": FORMAT, "study": None, "winner": None, "usual_recipe": usual}
    project = Project(data)
    if search.minds_battery and (dataset := load_data(data)[0]).rate_hz:
        imu = named_imu(Choices(board=board).updated(CodeOptions(**search.imu.given()), search.budget))
        signals = SignalSearch(dataset, data, search, imu or load_imu(TYPICAL_IMU), prepare)
        reserve(project, out)
        recipe = load_recipe(search.recipe or usual, search.changes)
        name = _study_name(board, data, search, search.budget.tolerance_s, recipe, search.trial_epochs)
        data, result["signals"] = signals.run(url, name)
        note(f"These data options suit the budget best: {result['signals']['flags'] or 'the data as it is'}")
    objective = prepare(data, search)
    sizer, parts = objective.sizer, [part for part, _ in objective.folds]
    sizer.check_possible()
    score = objective.aim._asdict() if objective.aim else SCORE
    name = _study_name(board, data, search, score, sizer.base, objective.epochs)
    reserve(project, out)
    with open_study(url, name, warm_up=min(objective.epochs, objective.epochs * len(parts) // 2)) as study:
        note(f"Search {name}: {search.trials} trials, of which {len(study.trials)} were started earlier.")
        turns = "; then ".join(" ".join(part.validation) for part in parts)
        note(f"Each trains for {objective.epochs} epochs, and validates on: {turns}.")
        starts = _starts(objective.recipe, sizer.base, sizer.packs)
        entries = list(map(entry, run_trials(study, objective, search.trials, starts, search.seed)))
    return data, result | {"study": name, "trials": entries, "validation_people": [list(p.validation) for p in parts]}


def _study_name(
    board: Board, data: DataOptions, search: FitOptions, score: Any, recipe: Recipe, epochs: int | None
) -> str:
    """It changes with all that makes trials incomparable."""
    hardware = board.model_dump(mode="json", include={"core", "clock_hz", "flash_bytes", "ram_bytes"})
    settings = [each.model_dump(mode="json", exclude_defaults=True) for each in (sizing_budget(search.budget), recipe)]
    if search.minds_battery:
        settings += [
            search.model_dump(mode="json", include={"imu", *Battery.model_fields}),
            board.model_dump(mode="json"),
        ]
        settings += [search.budget.model_dump(include={"max_delay_s"})]
    return f"gaitway-{digest(FORMAT, score, data_digest(data), hardware, settings, search.seed, epochs)[:16]}"


def _search_files(result: Result, winner: dict[str, Any], board: Board, budget: Budget) -> Files:
    plots: dict[Path, bytes] = {}
    plot_search(result["trials"], winner["number"], board.name, budget, Path(PLOT_FILE), plots.update)
    if (signals := result.get("signals")) and winner["days"]:
        plot_days(signals["tried"], result["trials"], winner, budget, Path(DAYS_FILE), plots.update)
    files: Files = {RECIPE_FILE: tomli_w.dumps(winner["recipe"]), RESULT_FILE: to_json(result)}
    return {**files, **{path.name: content for path, content in plots.items()}}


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


def _ranked(entries: list[dict[str, Any]], by_days: bool) -> list[dict[str, Any]]:
    """Each network once. Of two that score alike, the smaller comes first."""
    scored = {each["network"]: each for each in reversed(entries) if each["state"] == "complete"}
    if not scored:
        raise InputError("No trial finished training. Lower training.learning_rate.")
    ranked = sorted(scored.values(), key=lambda each: (-each["score"], each["memory"]["flash_bytes"] or 0))
    return best_first(ranked) if by_days else ranked

"""Searches, then deploys the winner."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import filelock
import tomli_w

from ...core.console import note
from ...core.errors import InputError
from ...core.files import check_writable, digest, write_files
from ...firmware_bridge.connect import DeviceOptions
from ...profiles.board import Board, load_board
from ...profiles.budget import Budget
from ...train.data.catalog import DataOptions, data_digest, load_data
from ...train.data.dataset import cut_windows
from ...train.data.labels import training_windows
from ...train.data.split import folds
from ...train.recipe import DEFAULT_RECIPE, Recipe, load_recipe
from ..benching import check_options, check_tools, reporting_failures
from ..compiling import RUNS
from ..deploying import deploy
from ..stamps import to_json
from ..training import check_seed, describe, with_recipe_defaults
from .plot import plot_search
from .space import parameters_of
from .study import open_study, run_trials, storage_url

FORMAT = 1
RECIPE_FILE, RESULT_FILE, PLOT_FILE = "recipe.toml", "search.json", "search.svg"
STARTS = ("default", "condconv", "cnn", "lego")
FOLDS, TRIAL_SHARE = 3, 1 / 5  # the share is of the recipe's epochs
MAX_TRIALS, MAX_DEPLOYED = 10_000, 3


def fit_to_board(
    board: str | Path | Board,
    *,
    out: Path | None = None,
    data: DataOptions | None = None,
    recipe: str = DEFAULT_RECIPE,
    changes: Sequence[str] = (),
    seed: int = 0,
    trials: int = 20,
    trial_epochs: int | None = None,
    storage: str | None = None,
    device: DeviceOptions | None = None,
    budget: Budget | None = None,
    limit: int | None = None,
) -> dict[str, Any]:
    """Every candidate trains as `recipe` does. Returns the content of search.json, with the winner's `report`."""
    board, base, device, budget = (
        load_board(board),
        load_recipe(recipe, changes),
        device or DeviceOptions(),
        budget or Budget(),
    )
    data = with_recipe_defaults(data or DataOptions(), base)
    out = Path(out) if out else RUNS / f"{Path(data.data).stem}-fit-{Path(board.name).name}"
    epochs = math.ceil(base.training.epochs * TRIAL_SHARE) if trial_epochs is None else trial_epochs
    if not 1 <= trials <= MAX_TRIALS or epochs < 1:
        raise InputError(f"Give from 1 to {MAX_TRIALS:,} --trials, and --trial-epochs of 1 or more.")
    url = storage_url(storage, out)
    check_seed(seed)
    check_options(board, device, budget, stream=False)
    check_writable(out)
    check_tools(out, board, device)
    dataset, split = load_data(data)
    named = data.validation_subjects or split.leak  # then there are no people to take turns
    parts = [split] if named else folds(dataset, split, FOLDS)
    if not parts or not parts[0].validation:
        raise InputError(
            "Nobody is left to rank the trials on. Name people with --validation-subjects, or record more."
        )
    validation = [(part, cut_windows(dataset, part.validation)) for part in parts]
    cut_windows(dataset, split.test)  # fails now, if the winner could not be tested
    describe(dataset, split)
    from ...train.fit import describe_signal  # these load torch
    from .sizing import Sizer
    from .trials import Objective, entry

    signal = describe_signal(dataset, training_windows(dataset, split.train, False), base.network.input_limit)
    sizer = Sizer(board, budget, base, signal)
    with reporting_failures(out, board):
        sizer.check_possible()
    hardware = board.model_dump(mode="json", include={"core", "clock_hz", "flash_bytes", "ram_bytes"})
    settings = [each.model_dump(mode="json", exclude_defaults=True) for each in (sizer.budget, base)]
    name = f"gaitway-{digest(FORMAT, data_digest(data), hardware, settings, seed, epochs)[:16]}"
    write_files(out, {})
    with open_study(url, name, warm_up=min(epochs, epochs * len(parts) // 2)) as study:
        note(f"Search {name}: {trials} trials, of which {len(study.trials)} were begun before.")
        turns = "; then ".join(" ".join(part.validation) for part in parts)
        note(f"Each trains for {epochs} epochs, and validates on: {turns}.")
        objective = Objective(dataset, validation, sizer, epochs, seed)
        entries = list(map(entry, run_trials(study, objective, trials, _starts(recipe, base), seed)))
    with filelock.FileLock(out / ".search.lock"):  # workers on one machine may share the folder
        for winner in _ranked(entries)[:MAX_DEPLOYED]:
            note(f"Deploying trial {winner['number']}, with {base.training.epochs} epochs: {winner['network']}")
            write_files(out, {RECIPE_FILE: tomli_w.dumps(winner["recipe"])})
            result = {"format": FORMAT, "study": name, "winner": winner["number"], "trials": entries}
            result["validation_people"] = [list(part.validation) for part in parts]
            write_files(out, {RESULT_FILE: to_json(result)})
            plot_search(entries, winner["number"], board.name, budget, out / PLOT_FILE)
            options: dict[str, Any] = {"seed": seed, "device": device, "budget": budget, "limit": limit}
            report = deploy(board, out=out, data=data, recipe=str(out / RECIPE_FILE), **options)
            # Only size and speed may send it on to the next best. Accuracy would be choosing on test people.
            if not any(c["failure"] and c["value"] and c["unit"] in ("bytes", "ms") for c in report["checks"]):
                break
    note(f"Wrote {out / RECIPE_FILE}, and {RESULT_FILE} and {PLOT_FILE} beside it")
    return result | {"report": report}


def _starts(name: str, base: Recipe) -> dict[str, dict[str, Any]]:
    """The user's recipe, then the shipped ones that differ from it."""
    starts = {name: parameters_of(base)}
    for other in STARTS:
        if (values := parameters_of(load_recipe(other))) not in starts.values():
            starts.setdefault(other, values)
    return starts


def _ranked(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each network once. Of two that score alike, the smaller comes first."""
    scored = {each["network"]: each for each in reversed(entries) if each["state"] == "complete"}
    if not scored:
        raise InputError("No trial trained to its end. Lower training.learning_rate.")
    return sorted(scored.values(), key=lambda each: (-each["validation_accuracy"], each["memory"]["flash_bytes"] or 0))

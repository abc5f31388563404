"""From the data and the options to what a trial needs: the folds, the recipe to train by, and the budget's sizer."""

import math
from contextlib import suppress

from ...core.errors import BudgetError, InputError
from ...ingest.catalog import load_data
from ...ingest.dataset import Dataset
from ...ingest.options import DataOptions
from ...ingest.splits.held_out import held_out_windows
from ...ingest.splits.split import Split, folds
from ...ingest.training_labels import training_windows
from ...profiles.board import Board
from ...train.counting.fit import counting_for
from ...train.event_settings import event_windows, suit_events
from ...train.fit import describe_signal
from ...train.orientation import Choice, front_layer, turning_housings
from ...train.recipe import EVENTS_RECIPE, Recipe
from ..events.tuning import FALSE_PER_HOUR, Aim, filtered_out
from ..stages.options import TrainOptions
from ..stages.train import describe
from ..stages.train_models import describe_choice, recipe_for, with_orientation
from .options import FitOptions
from .sizing import Sizer
from .space import Shape
from .trials import Objective

FOLDS, TRIAL_SHARE = 3, 1 / 5  # the share is of the recipe's epochs
NO_ROOM = Choice("fixed", "auto", "the budget leaves too little room for the gravity layer")


def objective_for(board: Board, data: DataOptions, search: FitOptions, usual_recipe: str) -> Objective:
    """`usual_recipe` serves if the options name none, and the data has no events."""
    dataset, split = load_data(data)
    name = search.recipe or (EVENTS_RECIPE if dataset.events else usual_recipe)
    training = TrainOptions(recipe=name, changes=search.changes, seed=search.seed)
    dataset, plain = suit_events(dataset, split, *recipe_for(dataset, data, training))
    base, choice = with_orientation(plain, dataset, split, data, training)
    named = data.validation_subjects or split.leak  # then there are no people to take turns
    parts = [split] if named else folds(dataset, split, FOLDS)
    if not parts or not parts[0].validation:
        raise InputError(
            "Nobody is left to rank the trials on. Name people with --validation-subjects, or record more."
        )
    held_out_windows(dataset, split.test)  # fails now, if the winner could not be tested
    describe(dataset, split)
    sizer = _sizer(board, search, base, dataset, split)
    if choice.is_precaution and not _has_room(sizer):
        base, choice = (
            plain.model_copy(update={"network": plain.network.model_copy(update={"orientation": "fixed"})}),
            NO_ROOM,
        )
        sizer = _sizer(board, search, base, dataset, split)
    describe_choice(choice, base)
    return Objective(
        name,
        dataset,
        [(part, held_out_windows(dataset, part.validation)) for part in parts],
        sizer,
        search.trial_epochs or math.ceil(base.training.epochs * TRIAL_SHARE),
        search.seed,
        Aim(data.false_per_hour or FALSE_PER_HOUR, search.budget.tolerance_s) if dataset.events else None,
    )


def _sizer(board: Board, search: FitOptions, base: Recipe, dataset: Dataset, split: Split) -> Sizer:
    pool = event_windows(dataset, split.train) if dataset.events else training_windows(dataset, split.train, False)
    housings = turning_housings(dataset, split, base)
    signal = describe_signal(dataset, pool, base.network.input_limit, housings)
    counts = dataset.counted_labels and not dataset.events
    counting = counting_for(signal, dataset, split.train + split.validation) if counts else None
    front = front_layer(base, housings)
    return Sizer(board, search, base, signal, dataset.events, front, filtered_out(dataset, split), counting)


def _has_room(sizer: Sizer) -> bool:
    """Whether the recipe's own network keeps at least half of its width."""
    shape = Shape.of(sizer.base)
    with suppress(BudgetError):
        return 2 * sizer.largest_that_fits(shape).shape.blocks[0][0] >= shape.blocks[0][0]
    return False

"""What `fit` can be told."""

from typing import Annotated

from pydantic import Field, PositiveInt

from ...core.options import Flag
from ..stages.options import RecipeOptions, TrialOptions


class FitOptions(TrialOptions, RecipeOptions):
    """How long to search, how every candidate trains, and the budget that the winner must meet."""

    panel = "Search"

    trials: Annotated[int, Field(ge=1, le=10_000)] = 20
    """How many networks to train, by all workers together."""
    trial_epochs: PositiveInt | None = None
    """The epochs of a trial in each fold. By default, a fifth of the recipe's."""
    storage: Annotated[str | None, Flag(metavar="URL", envvar="GAITWAY_STORAGE")] = None
    """A database that workers share, such as postgresql://user@host/name."""

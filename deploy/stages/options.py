"""What each stage can be told. The data, the device and the budget have types of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...compile.c.tuning import Goal
from ...compile.curing.search import Activations
from ...compile.importing import Reading
from ...compile.lego import Form
from ...compile.signal_ends import AxisOrder
from ...core.errors import InputError
from ...firmware_bridge.connect import DeviceOptions
from ...profiles.budget import Budget
from ..events.scoring import TOLERANCE_S


@dataclass(frozen=True, kw_only=True)
class TrainOptions:
    recipe: str | None = None  # by default `default`, or `events` for data that has some
    changes: Sequence[str] = ()  # KEY=VALUE
    seed: int = 0
    labels: int | None = None  # keep this many, in equal numbers from each class, and hide the rest
    tolerance_s: float = TOLERANCE_S  # of the scoring rule, which the triggers are tuned by
    start: Path | None = None  # a run folder, whose model training goes on from

    def __post_init__(self) -> None:
        check_seed(self.seed)


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """A model from elsewhere, in place of training. It sees (sample - mean) / deviation."""

    file: Path
    classes: tuple[str, ...] = ()  # in the order of its outputs; by default, the data's
    mean: tuple[float, ...] = ()  # one for all channels, or one for each
    deviation: tuple[float, ...] = ()
    standardise: bool = False  # whether both come from the calibration people's samples
    layout: AxisOrder = "auto"

    def __post_init__(self) -> None:
        if self.standardise and (self.mean or self.deviation):
            raise InputError("--standardise takes the mean and the deviation from the data. Drop it, or those.")
        if not all(abs(value) < 1e30 for value in self.mean):
            raise InputError("--mean must hold finite numbers. Check it.")
        if not all(1e-30 < value < 1e30 for value in self.deviation):
            raise InputError("--deviation must hold finite numbers above 0. Check it.")


@dataclass(frozen=True, kw_only=True)
class CompileOptions:
    name: str = "model"
    stream_hop: int | None = None
    lego: Form = "auto"
    calibration: Path | None = None  # for a float model from elsewhere
    optimize: Goal = "auto"
    teachable: bool = False
    spare_classes: int = 0  # that can be taught beside the model's own; any makes it teachable
    activations: Activations = "auto"  # their bits, in a float model from elsewhere
    state: str = "auto"  # of a recurrent model from elsewhere

    @property
    def reading(self) -> Reading:
        return Reading(activations=self.activations, state=self.state)


@dataclass(frozen=True, kw_only=True)
class BenchOptions:
    device: DeviceOptions = field(default_factory=DeviceOptions)
    budget: Budget = field(default_factory=Budget)
    stream: bool = False
    windows: Path | None = None  # in place of the folder's test windows
    limit: int | None = None  # of the windows that the device is sent

    @property
    def inputs(self) -> tuple[Path | None, ...]:
        return self.windows, self.budget.baseline


def check_seed(seed: int) -> None:
    if not 0 <= seed < 1 << 32:
        raise InputError(f"--seed is {seed}. Give a number from 0 to 4294967295.")

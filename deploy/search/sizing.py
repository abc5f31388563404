"""Whether a network will meet the budget, found before it trains.

The compiler's own figures take milliseconds, and rule most candidates out. One that passes is built and counted.
"""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...compile.c.isa.catalog import ISAS
from ...compile.c.program import Program
from ...compile.options import CodeOptions
from ...compile.sources import from_saved
from ...core.detection import Detection, Triggers
from ...core.errors import BudgetError
from ...core.files import write_files
from ...core.layers import Gravity
from ...core.model_file import MODEL_FILE, SavedModel
from ...core.signal import Signal
from ...core.tracking import Counting
from ...profiles.board import Board
from ...profiles.budget import FLOORS
from ...train.recipe import Recipe
from ...train.untrained import untrained_model
from ..events.tuning import INERTIA
from ..folder.choices import Choices, memory_limits
from ..recordings.day import read_day
from ..report.assemble import full_report
from ..report.schema import BatteryEntry, CheckRow, Report
from ..stages.emulated_core import count_on_core, on_board
from .options import FitOptions, sizing_budget
from .space import TIGHT_FLASH, Shape, smallest

HEADROOM = 0.01  # trained constants change the code a little
LEAST_CODE_BYTES = 150  # of a kernel
LEAST_COST_SHARE = 0.5  # of the compiler's rough instructions


@dataclass(frozen=True)
class Sized:
    shape: Shape
    figures: dict[str, Any]  # `memory` and `latency` as in a report, and the battery's `days`
    discarded: int  # larger forms that came before it


@dataclass(frozen=True)
class _Rough:
    constant_bytes: int
    arena_bytes: int
    instructions: float
    kernels: int


class Sizer:
    def __init__(
        self,
        board: Board,
        search: FitOptions,
        base: Recipe,
        signal: Signal,
        events: Sequence[str] = (),
        front: Gravity | None = None,
        filtered_out: float = 0,
        counting: Counting | None = None,
    ) -> None:
        # An event model is built to stream, which takes more memory. Its thresholds do not matter to that.
        triggers = Triggers(thresholds=dict.fromkeys(events, 1), patience=0, hold_off=0, release=1) if events else None
        self.detection = Detection(
            smoothing=1, inertia=None if events else INERTIA, triggers=triggers, filtered_out=filtered_out
        )
        self.board, self.base, self.signal, self.counting = board, base, signal, counting
        self.front, self.steps = front, signal.window - bool(front)  # the time steps that the first block gets
        self.budget, self.battery, self.day = sizing_budget(search.budget), search, read_day(search.day, signal)
        self.choices = Choices(board=board).updated(CodeOptions(optimize="ram", **search.imu.given()), search.budget)
        self.isa, self.limits = ISAS[board.core.kernels], memory_limits(self.choices, signal)

    @property
    def packs(self) -> bool:
        """Whether weights of fewer than 8 bits are worth trying."""
        return min(self.base.network.bits) < 8 or (self.limits.flash or math.inf) <= TIGHT_FLASH

    def check_possible(self) -> None:
        self.largest_that_fits(smallest(self.steps))

    def largest_that_fits(self, shape: Shape) -> Sized:
        """Each build that is too large corrects the rough figures for the smaller forms after it."""
        forms = list(dict.fromkeys(shape.narrower(self.steps)))
        code, stack, ms_each = None, 0, LEAST_COST_SHARE * self._ms_for_an_instruction()
        most_ms = self.budget.max_latency_ms
        for discarded, form in enumerate(forms):
            rough = self._rough(model := self._model(form))
            needs = (
                (rough.constant_bytes + rough.kernels * (code or LEAST_CODE_BYTES), self.limits.flash),
                (rough.arena_bytes + stack, self.limits.ram),
                (rough.instructions * ms_each, most_ms),
            )
            if form is not forms[-1] and any(limit is not None and need > limit for need, limit in needs):
                continue
            report = self._count(model)
            memory, spread = report["memory"], report["latency"]["ms_range"]
            # What no emulator can tell, such as a phone's speed, is left to the device.
            known = [check for check in report["checks"] if check["value"]]
            failures = [check["failure"] for check in known if check["failure"]]
            tight = any(_share(check) > 1 - HEADROOM for check in known)
            if not failures and (not tight or form is forms[-1]):
                return _sized(form, report, discarded)
            code = ((memory["flash_bytes"] or 0) - rough.constant_bytes) / rough.kernels
            stack, ms_each = int(memory["stack_bytes"] or 0), spread[1] / rough.instructions if spread else 0
            if spread and (battery := report["battery"]) and self.budget.min_days:
                most_ms = min(spread[1] * _affordable(battery, self.budget.min_days), most_ms or math.inf)
        raise BudgetError(
            f"No model meets this budget on {self.board.name}. The smallest ({form}) still misses it: "
            f"{' '.join(failures)} Raise the budget, or use a shorter --window or fewer --channels."
            + " --orientation fixed saves the gravity layer."
            * bool(self.front)
        )

    def as_it_is(self, shape: Shape) -> Sized:
        """Whatever the budget."""
        form = next(shape.narrower(self.steps))
        return _sized(form, self._count(self._model(form)), 0)

    def _model(self, shape: Shape) -> SavedModel:
        return replace(untrained_model(shape.recipe(self.base), self.signal, self.front), detection=self.detection)

    def _ms_for_an_instruction(self) -> float:
        cycles, clock = self.board.core.cycles_per_instruction, self.board.clock_hz
        return 1000 * cycles[1] / clock if cycles and clock else 0

    def _rough(self, model: SavedModel) -> _Rough:
        program = Program(from_saved(model, self.isa, limits=self.limits).graph, self.isa)
        kernels = program.kernels
        constants, cost = sum(k.constant_bytes for k in kernels), sum(k.cost for k in kernels)
        return _Rough(constants, program.arena_bytes, cost, len(kernels))

    def _count(self, model: SavedModel) -> Report:
        with tempfile.TemporaryDirectory(prefix="gaitway-") as scratch:
            write_files(Path(scratch), {MODEL_FILE: model.to_bytes()})
            found = on_board(
                count_on_core(Path(scratch), self.choices, Path(scratch), limit=2), self.board, self.budget
            )
            return full_report(replace(found, battery=self.battery, day=self.day, planned_counting=self.counting))


def _sized(shape: Shape, report: Report, discarded: int) -> Sized:
    days = battery["days"] if (battery := report["battery"]) else None
    return Sized(shape, {"memory": report["memory"], "latency": report["latency"], "days": days}, discarded)


def _share(check: CheckRow) -> float:
    """Of its limit that a figure takes."""
    assert check["value"]
    return check["limit"] / check["value"] if check["unit"] in FLOORS else check["value"] / max(check["limit"], 1e-9)


def _affordable(battery: BatteryEntry, days: float) -> float:
    """How much computing the battery can feed for so many days, as a share of this network's."""
    worst, expected = battery["average_ua_range"][1], battery["average_ua"]
    spare = worst * (battery["days_range"][0] / days - 1)
    return 1 + spare / (battery["parts_ua"]["compute"] + worst - expected)

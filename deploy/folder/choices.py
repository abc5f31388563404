"""What a folder is compiled with."""

from ...compile.c.isa.base import Isa
from ...compile.c.isa.catalog import isa_for
from ...compile.lego import Limits
from ...compile.options import CodeOptions
from ...core.signal import Signal
from ...profiles.board import Board
from ...profiles.budget import Budget

AGENT_FLASH, AGENT_RAM = 2048, 256  # bytes of a board that the agent takes, apart from its copy of the window


class Choices(CodeOptions):
    """The compiler's options, with the board and the limits that they were applied for. compile.json stores them."""

    board: Board
    max_flash: int | None = None
    max_ram: int | None = None

    @property
    def isa(self) -> Isa:
        return isa_for(self.board, self.optimize, self.max_flash, self.max_ram)

    def updated(self, options: CodeOptions, budget: Budget) -> "Choices":
        """Changes only what the options and the budget give."""
        given = options.model_dump(include=set(CodeOptions.model_fields), exclude_unset=True)
        choices = self.replace(**given, **budget.model_dump(include={"max_flash", "max_ram"}, exclude_none=True))
        return choices.replace(teachable=choices.learner_spares is not None)


def memory_limits(choices: Choices, signal: Signal) -> Limits:
    """What the budget and the board leave for the model."""
    board, window_bytes = choices.board, signal.window * len(signal.channels)
    flash = _least(choices.max_flash, board.flash_bytes and board.flash_bytes - AGENT_FLASH)
    ram = _least(choices.max_ram, board.ram_bytes and board.ram_bytes - AGENT_RAM - window_bytes)
    return Limits(flash, ram)


def _least(*limits: int | None) -> int | None:
    return min((limit for limit in limits if limit is not None), default=None)

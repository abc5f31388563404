"""What became of each file and column of some data, and the ways in which reading it can stop.

`inspect` prints the role of each file, sheet, part of a path and column, or the reason why it is left out. With
`--json`, that table is `account`. A guess is marked, and comes with its evidence. Each guess has an option that
overrides it. Where two readings are likely, Gaitway stops and names the option for each:

- `--pattern` says which folder, or which part of a file's name, is the class or the person.
- `--row-channels x,y,z` or `none` says whether each row is a whole window.
- `--class-columns walk,run` or `none` says whether columns of 0 and 1 mark classes. Gaitway asks if several are 1 in a
  row, or if most rows have no 1.
- `--sensor-column` says whether a column of codes gives each row's sensor.
- `--step-column` or `--time-column none` says what a time column holds that looks like the time since the previous row.
- `--time-unit` says whether a clock runs at over 1 kHz, or at a thousandth of that.
- `--label-column` says which of several untitled columns is the label.
- `--sheets` or `--sheet NAME` says how to read a workbook with samples on several sheets.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ..core.errors import InputError
from .names import listed

LEFT_OUT = "left out"
NONE = "none"  # as the value of an option, it turns a guess off
ROLE_WORDS = {"label": "class", "subject": "person", "time": "clock"}  # where users know a role by another word


@dataclass(frozen=True)
class Entry:
    """One row of the table that `inspect` shows."""

    kind: Literal["file", "sheet", "path", "column"]
    name: str
    role: str  # what it is used as, or LEFT_OUT
    reason: str  # for a guess, its evidence
    guessed: bool = False
    option: tuple[str, Any] | None = None  # the field and the value that would say the same


class Question(InputError):
    """Two readings are likely, and the message names the option for each. `likelier` holds the options for one."""

    def __init__(self, text: str, **likelier: Any) -> None:
        super().__init__(text)
        self.likelier = likelier


class NotALog(InputError):
    """A file holds no samples at all. Beside logs, that is no fault."""


class OddRecordings(InputError):
    """Some recordings do not fit the others, which could be used without them."""

    def __init__(self, origins: Sequence[str], fault: Callable[[str], str]) -> None:
        """`fault` gives the message for the names of some of them."""
        super().__init__(fault(listed(origins)))
        self.faults = {origin: InputError(fault(origin)) for origin in origins}

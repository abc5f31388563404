"""What the user says of some logs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..parse.roles import Role, Roles


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    rate: float | None = None  # of a file that has no clock and states none
    columns: Sequence[str] = ()  # titles, in place of the file's own
    units: Sequence[str] = ()  # each PATTERN=UNIT
    roles: Roles = field(default_factory=Roles)
    channels: Sequence[str] = ()  # titles of columns that are channels, whatever they look like
    given: Sequence[Role] = ()  # what paths or ranges give, so that no column is guessed to
    usual_rate: float | None = None  # as `rate`, but only assumed, so that it overrules and contradicts nothing

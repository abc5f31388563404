"""What each column is for. That is decided once for a set of like files, and a guess must hold in most of them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ....core.errors import InputError, suggest
from ...names import SENSOR_WORD, name_key, sensor_triples, split_unit
from ..parse import timestamps
from ..parse.roles import MARKS, Role, named_role
from ..parse.table import Column, Table
from ..parse.text import is_missing, is_number
from .options import LogOptions
from .row_times import EPOCH_SECONDS

MIN_RUN_ROWS = 20  # of a column of whole numbers, for it to be taken for labels or people
MANY_FILES = 3  # no sensor's column rises all along in so many
_ALMOST_A_NUMBER = re.compile(r"(\(|.*[:=>] *)?[+-]?\d*[.,]?\d+\D{0,8}")  # (1.5), 1.5-, 1.5 g or 20: 1.5
_NO_CLASS_TITLE = re.compile(
    r".*(orientation|status|accuracy|quality|calib|battery|charg|device|sensor|serial|address|version|units?$|zone"
    r"|comment|note|remark|message|error|flag|valid|uuid|date|day|gender|hand$|side$|position|location|model|fix).*"
    r"|mac|sex|os|id|split|source|provider|screen.*"
)
# A date, an address, a serial number, a key such as `a/g:`, or the name of a message.
_NO_CLASS = re.compile(
    r"\d{1,4}[-/.](\d\d?|[a-z]{3})[-/.]\d{1,4}|(\w\w[:-]){5}\w\w|(0x|(?=.*\d)[\da-f-]{8})[\da-f-]*|.*[:=>]|[$#*@].*"
    r"|data|imu|raw|ok|[\W_]+",
    re.IGNORECASE,
)
_ONE_HOT = re.compile(r"(?i:label|class|activity)(?:[ _:.-]+|(?=[A-Z]))(.+)")
_PACKET_COUNTER = re.compile(r".*counter|(seq|sequence|frame|sample)(id|no|nr|num|number|count)?|packet(id|count)?")


@dataclass
class Plan:
    """Columns by their positions. One that is in none of these is left out."""

    uses: dict[Role, list[int]] = field(default_factory=lambda: {use: [] for use in ("channel", "time", *MARKS)})
    guessed_clock: bool = False  # whether only its values say that it is one
    counter: int | None = None  # of the samples that the sensor took, lost ones included
    one_hot: dict[int, str] = field(default_factory=dict)  # a column for each class
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def likeness(table: Table) -> tuple[object, ...]:
    """The same for files that share a plan."""
    return table.has_header, *((c.title.name, c.title.unit, c.words is None) for c in table.columns)


def position_of(name: str, titles: Sequence[str]) -> int | None:
    """By its title, or else by its number from 1."""
    keys = [name_key(title) for title in titles]
    if name_key(name) in keys:
        return keys.index(name_key(name))
    return int(name) - 1 if re.fullmatch(r"[0-9]{1,4}", name) and 0 < int(name) <= len(titles) else None


def no_such_column(origin: str, role: str, name: str, titles: Sequence[str]) -> InputError:
    advice = suggest(name, filter(None, titles)) if any(titles) else f"Give its number, from 1 to {len(titles)}."
    return InputError(f"{origin} has no column '{name}' for --{role}-column. {advice}")


def plan_columns(tables: Sequence[Table], origin: str, options: LogOptions) -> Plan:
    """`origin` names the first of the tables."""
    return _Planner(tables, origin, options).plan


class _Planner:
    def __init__(self, tables: Sequence[Table], origin: str, options: LogOptions) -> None:
        self.first, self.origin, self.options = tables[0], origin, options
        self.tables = [table for table in tables if len(table.columns[0].values) > 10] or tables
        self.titles = [column.title.name for column in self.first.columns]
        self.plan, self.left_out = Plan(), dict[int, str]()
        self.axes = {at for triple in sensor_triples(tuple(c.title for c in self.first.columns)) for at in triple}
        self.given = {role for role in MARKS if role in options.given or getattr(options.roles, role, None)}
        named = self._named_by_user()
        untold = []
        for at in range(len(self.titles)):
            role = named.get(at) or self._by_title(at, named)
            if role == "index":
                self._leave_out_index(at)
            elif role:
                self.plan.uses[role].append(at)
            else:
                untold.append(at)
        self.plan.one_hot = self._one_hot(untold)
        self._guess([at for at in untold if at not in self.plan.one_hot])
        self.plan.uses["channel"].sort()
        if self.left_out:
            listed = ", ".join(f"{self._name(at)} ({why})" for at, why in sorted(self.left_out.items())[:20])
            self.plan.notes.append(f"Columns that are left out: {listed}{', and more' * (len(self.left_out) > 20)}.")

    def _name(self, at: int) -> str:
        return f"'{self.titles[at]}'" if self.titles[at] else str(at + 1)

    def _columns(self, at: int) -> Iterator[Column]:
        return (table.columns[at] for table in self.tables)

    def _most(self, at: int, test: Callable[[np.ndarray], object]) -> bool:
        return 2 * sum(bool(test(column.values)) for column in self._columns(at)) > len(self.tables)

    def _words(self, at: int) -> list[str]:
        return list(dict.fromkeys(w for c in self._columns(at) for w in (c.words or ())[:1000] if not is_missing(w)))

    def _named_by_user(self) -> dict[int, Role]:
        """A label or a person may also be in the file of another sensor, so their lack is no fault yet."""
        picked = {name_key(split_unit(name).name) for name in self.options.channels}
        named: dict[int, Role] = {at: "channel" for at, title in enumerate(self.titles) if name_key(title) in picked}
        for role, name in vars(self.options.roles).items():
            if name and (at := position_of(name, self.titles)) is not None:
                named[at] = role  # type: ignore[assignment]
            elif name and role == "time":
                raise no_such_column(self.origin, role, name, self.titles)
        for at in (at for at, role in named.items() if role == "channel"):
            self._check_numbers(at)
        return named

    def _check_numbers(self, at: int) -> None:
        if odd := [word for word in self._words(at) if not is_number(word)]:
            raise InputError(
                f"{self.origin}: column {self._name(at)} holds text such as {odd[0][:40]!r}. Keep plain numbers in it."
            )

    def _by_title(self, at: int, named: dict[int, Role]) -> Role | None:
        """Short titles may also be a sensor's: T for a temperature, or i in a quaternion."""
        column = self.first.columns[at]
        role = named_role(column.title, self.options.roles)
        if role == "time" and "time" in named.values():
            return "index"
        if role == "channel" and column.words is not None and not column.title.unit and at not in self.axes:
            return None  # `Battery` only ends as an axis does
        if role == "channel":
            self._check_numbers(at)
        elif role in MARKS:
            words = self._words(at)
            if len(words) > 50 and all(map(is_number, words)) and sum(map(_has_fraction, words)) > len(words) / 2:
                return "channel"
        elif column.words is not None:
            return None if role is None else "index"
        elif role == "index" and self._most(at, lambda values: timestamps.wanders(values) and not _is_whole(values)):
            return "channel"
        elif role == "time" and len(column.title.name) == 1 and self._most(at, timestamps.wanders):
            others = (c for c in self.first.columns if c is not column)
            return "channel" if any(named_role(c.title, self.options.roles) == "time" for c in others) else role
        return role

    def _leave_out_index(self, at: int) -> None:
        column = self.first.columns[at]
        self.left_out[at] = "by its title" if column.words is None else "text"
        if column.words is None and _PACKET_COUNTER.fullmatch(name_key(column.title.name)):
            self.left_out[at], self.plan.counter = "a counter", at

    def _one_hot(self, untold: list[int]) -> dict[int, str]:
        """Columns such as `label_walk` and `label_run` would give the answer away as channels."""
        found = {
            at: match[1]
            for at in untold
            if (match := _ONE_HOT.fullmatch(self.titles[at]))
            and all(c.words is None and np.isin(np.nan_to_num(c.values), (0, 1)).all() for c in self._columns(at))
        }
        if len(found) < 2:
            return {}
        self.plan.notes.append(f"The columns {', '.join(self.titles[at] for at in list(found)[:8])} mark classes.")
        return found

    def _guess(self, untold: list[int]) -> None:
        texts, steady = [], []
        for at in untold:
            column = self.first.columns[at]
            if column.words is not None:
                if sum(bool(_ALMOST_A_NUMBER.fullmatch(word)) for word in self._words(at)[:40]) > 20:
                    self._check_numbers(at)
                texts.append(at)
                self.left_out[at] = "text"
            elif all(np.isnan(each.values).all() for each in self._columns(at)):
                self.left_out |= {at: "empty"} if self.titles[at] else {}
            elif self._most(at, timestamps.is_counter) or (self.first.has_header and not self.titles[at] and at == 0):
                self.left_out[at] = "a counter"
            elif not column.title.unit and self._most(at, timestamps.looks_like_clock):
                self._guess_clock(at)
            elif (not self.first.has_header or name_key(self.titles[at]) == "id") and self._most(at, _is_steady):
                steady.append(at)
            else:
                self.plan.uses["channel"].append(at)
        self._guess_marks(texts, steady)

    def _guess_clock(self, at: int) -> None:
        """Of a column that rises. A sensor's may do so too, for a while."""
        values = next(column.values for column in self._columns(at) if timestamps.looks_like_clock(column.values))
        step = timestamps.sensor_period(timestamps.spread_repeats(values[np.isfinite(values)][:100_000])) or 1.0
        dated = np.nanmin(values) > EPOCH_SECONDS or timestamps.day_zero(values) is not None
        whole, many = _is_whole(values), len(self.tables) >= MANY_FILES
        clocks, rate = self.plan.uses["time"], self.first.rate_hz or self.options.rate
        at_edge = at in (0, 1, len(self.titles) - 1) and not (np.diff(values) < 0).any()
        if any(not self.first.columns[each].on_arrival for each in clocks):
            if dated or whole:
                clocks.append(at)
                self.left_out[at] = "another clock"
                return
        elif rate and not timestamps.agrees(values, step, rate):
            said = f"the file's {rate:g} Hz" if self.first.rate_hz else f"--rate {rate:g}"
            is_clock = dated or many or (whole and at == 0)
            self.plan.warnings.append(
                f"{self.origin}: column {self._name(at)} rises like a clock, but not at {said}, so it is "
                f"{'left out' if is_clock else 'kept as a channel'}. If it is the clock, give it as --time-column."
            )
            if is_clock:
                return
        elif dated or ((whole or many or at_edge) and timestamps.plausible_unit(step)):
            clocks.append(at)
            self.plan.guessed_clock = True
            return
        self.plan.uses["channel"].append(at)

    def _guess_marks(self, texts: list[int], steady: list[int]) -> None:
        """Text may be the label. Steady whole numbers may be the label, or the person beside a label of text."""
        uses = self.plan.uses
        varied = [at for at in steady if len({value for c in self._columns(at) for value in np.unique(c.values)}) > 1]
        # A sensor that is slow or at rest is steady too, in three columns side by side.
        sensors = {at + axis for at in varied if {at + 1, at + 2} <= {*varied} for axis in range(3)}
        sensors = sensors if uses["channel"] else {*steady}
        uses["channel"] += sensors
        self.left_out |= {at: "steady whole numbers" for at in steady if at not in sensors}
        alone = len(self.tables) == 1
        marks = [at for at in steady if at not in sensors and (at in varied or (alone and self._is_nonzero(at)))]
        labels = [at for at in texts if self._could_be_classes(at)]
        numbered = [at for at in marks if not self.titles[at]]
        last = max([*uses["channel"], *steady], default=0)
        numbered *= any(at < 3 or at == last for at in numbered)  # a label stands before the readings, or after them
        if "label" not in self.given and not uses["label"] and not self.plan.one_hot:
            if not labels and len(numbered) > 1:
                raise InputError(
                    f"{self.origin} has no header, and columns {' and '.join(map(self._name, numbered))} could each "
                    "be its labels. Give one as --label-column, or name them all by --columns."
                )
            self._take("label", labels or numbered)
        marks = [at for at in marks if at not in uses["label"] and (self.titles[at] or labels)]
        if "subject" not in self.given and not uses["subject"]:
            self._take("subject", marks)

    def _is_nonzero(self, at: int) -> bool:
        return bool(np.nan_to_num(self.first.columns[at].values).any())

    def _could_be_classes(self, at: int) -> bool:
        words = self._words(at)
        if _NO_CLASS_TITLE.fullmatch(name_key(self.titles[at])) or len(words) < 1 + self.first.has_header:
            return False
        odd = sum(bool(_NO_CLASS.fullmatch(word) or SENSOR_WORD.fullmatch(word)) for word in words)
        return 2 * odd <= len(words) and self._most(at, lambda codes: 4 * np.count_nonzero(np.diff(codes)) < len(codes))

    def _take(self, role: Role, candidates: list[int]) -> None:
        if len(candidates) == 1:
            (at,) = candidates
            self.plan.uses[role].append(at)
            del self.left_out[at]
            self.plan.notes.append(f"Column {self.titles[at] or at + 1} is taken for the {role}.")


def _has_fraction(word: str) -> bool:
    return bool(re.search(r"[.,]\d*[1-9]", word))


def _is_whole(values: np.ndarray) -> bool:
    return np.array_equal(values, np.round(values), equal_nan=True)


def _is_steady(values: np.ndarray) -> bool:
    """A sensor at rest flickers between two counts, and so has many short runs among its long ones."""
    if not _is_whole(values):
        return False
    changes = np.flatnonzero(np.diff(np.nan_to_num(values, nan=-1)))
    return MIN_RUN_ROWS * (len(changes) + 1) <= len(values) and 4 * (np.diff(changes) < 4).sum() <= len(changes)

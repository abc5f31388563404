"""What each column is for. That is decided once for a set of like files, and a guess must hold in most of them.

An option such as `--time-column` sets a column's role, by its title or by its number from 1. Otherwise, these rules
apply:

- A title that names a time, a counter, a label, a person or a session gives that role. `T`, `i` or `target` is still a
  channel if its values look like a sensor's.
- Columns that hold only 0 and 1, with at most one 1 in a row, mark classes. `label_walk` and `walk` both mark the class
  `walk`.
- A column that holds one unit, such as `m/s^2`, gives the unit of the values beside it.
- A column that counts by 1 is a counter. A `sample_id` that holds each number for many rows numbers the recordings,
  unless `--columns` gives it another title, such as `index`.
- If no title names the timestamps, they are a column without a unit that keeps rising from 0 or more. It must also hold
  whole numbers or dates, or rise in three files, or stand first, second or last and never fall.
- The label is the only column of text that could be classes. Without a header, it may be whole numbers that seldom
  change, in one of the first three columns or the last. Dates, addresses, sensors' names and titles such as
  `orientation` or `status` are not classes.
- The person is a column titled `id`. Without a header, it is whole numbers that seldom change, beside a label of text.
- Any other column of numbers is a channel. Without a header, three, six or nine channels are read as three-axis
  sensors.

Files with the same titles are judged together, and so are files without a header that have the same kinds of columns. A
guess must be true of most of up to 32 of them, spread over the first 8 million values. So a sensor that happens to rise
or to rest in one file stays a channel.

Text and seldom-changing numbers that get no role are left out. So are second timestamps, a clock's own step, other
columns of 0 and 1, and latitude and longitude, since those can give the class away. `--channels` brings any column of
numbers back.
"""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ....core.errors import InputError
from ....core.units import known_unit, quantity
from ...account import NONE, Question
from ...names import SENSOR_WORD, listed, name_key, sensor_triples, split_unit
from ..parse import timestamps
from ..parse.roles import MARKS, Role, named_role, no_such_column, position_of
from ..parse.table import Column, Table
from ..parse.text import is_missing, is_number
from .class_columns import guess_class_columns, named_class_columns
from .options import LogOptions
from .plan import BY_TITLE, BY_USER, Plan
from .row_times import EPOCH_SECONDS
from .row_windows import ask_about_windows
from .ruined import ROWS_JUDGED, unsigned_span
from .sensor_codes import ask_about_sensors
from .step_clocks import is_step_of

MIN_RUN_ROWS = 20  # of a column of whole numbers, for it to be taken for labels or people
_NUMBERS = "it holds numbers, and has no other role"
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
_PLACE = re.compile(r"(gps|location)?(lat(itude)?|lo?ng(itude)?|lon)")
_TAKE_NUMBER = re.compile(r"sample(id|no|nr|num|number|index)?")
_PACKET_COUNTER = re.compile(r".*counter|(seq|sequence|frame|sample)(id|no|nr|num|number|count)?|packet(id|count)?")


def likeness(table: Table) -> tuple[object, ...]:
    """The same for files that share a plan."""
    return table.has_header, bool(table.window), *((c.title.name, c.title.unit, c.words is None) for c in table.columns)


def plan_columns(tables: Sequence[Table], origin: str, options: LogOptions) -> Plan:
    """`origin` names the first of the tables."""
    return _Planner(tables, origin, options).plan


class _Planner:
    def __init__(self, tables: Sequence[Table], origin: str, options: LogOptions) -> None:
        self.first, self.origin, self.options = tables[0], origin, options
        self.tables = [table for table in tables if len(table.columns[0].values) > 10] or tables
        self.titles = self.first.titles
        self.plan = plan = Plan(self.titles)
        self.axes = {at for triple in sensor_triples(tuple(c.title for c in self.first.columns)) for at in triple}
        self.given = {role for role in MARKS if role in options.elsewhere or getattr(options.roles, role, None)}
        named = self._named_by_user()
        self._find_class_columns(named)
        untold = []
        for at in (at for at in range(len(self.titles)) if at not in plan.one_hot and at not in plan.left_out):
            role = named.get(at) or self._by_title(at, named)
            if role == "index" and self._numbers_takes(at):
                plan.use(at, "recording", "it numbers samples by its title, but holds each for many rows", guessed=True)
            elif role == "index":
                self._leave_out_index(at)
            elif role:
                plan.use(at, role, BY_USER if at in named else BY_TITLE)
            else:
                untold.append(at)
        self._ask_about_rows([at for at in (*plan.uses["channel"], *untold) if at not in named])
        self._guess(untold)
        self._leave_out_steps(named)
        plan.uses["channel"].sort()
        self._find_units()
        self._find_unsigned()
        if left_out := [(at, why) for at, why in sorted(plan.left_out.items()) if self.titles[at] or why != "empty"]:
            columns = ", ".join(f"{self._name(at)} ({why})" for at, why in left_out[:20])
            plan.notes.append(f"Columns that are left out: {columns}{', and more' * (len(left_out) > 20)}.")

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
            elif name and name != NONE and role == "time":
                raise no_such_column(self.origin, "--time-column", name, self.titles)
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
        if role == "time" and self.options.roles.time:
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

    def _numbers_takes(self, at: int) -> bool:
        """People who train classifiers call a whole take a sample."""
        column = self.first.columns[at]
        is_titled = column.words is None and _TAKE_NUMBER.fullmatch(name_key(column.title.name))
        return bool(is_titled) and self._most(at, lambda values: _is_steady(values) and np.ptp(values) > 0)

    def _leave_out_index(self, at: int) -> None:
        column = self.first.columns[at]
        self.plan.left_out[at] = "by its title" if column.words is None else "text"
        if column.words is None and _PACKET_COUNTER.fullmatch(name_key(column.title.name)):
            self.plan.left_out[at], self.plan.counter = "a counter", at

    def _find_class_columns(self, named: dict[int, Role]) -> None:
        plan, said = self.plan, self.options.class_columns
        plan.one_hot = named_class_columns(self.first, said, self.origin)
        roles = [named.get(at) or named_role(c.title, self.options.roles) for at, c in enumerate(self.first.columns)]
        free = [  # a class may be called `run`, which is also the title of a recording's number
            at
            for at, role in enumerate(roles)
            if role not in ("label", "subject", "time") and not self.first.columns[at].title.unit
            if at not in named and at not in self.axes and at not in plan.one_hot
        ]
        has_labels = bool(said) or "label" in self.given or "label" in roles
        marks, others = guess_class_columns(self.tables, free, has_labels, self.origin)
        if said or "label" in self.given:
            marks, others = {}, [*marks, *others]
        plan.left_out |= {at: "only 0 and 1" for at in others if roles[at] != "recording"}
        plan.one_hot |= marks
        plan.guessed |= set(marks)
        if marks:
            plan.notes.append(f"The columns {listed([self.titles[at] for at in marks])} mark classes.")

    def _ask_about_rows(self, free: list[int]) -> None:
        """Each row should be one sample of all the sensors."""
        if self.first.window:
            return
        numbers = [at for at in sorted(free) if self.first.columns[at].words is None]
        if not self.options.row_channels:
            ask_about_windows(self.tables, numbers, self.origin)
        if not self.options.sensor_column:
            ask_about_sensors(self.tables, [at for at in free if at not in self.axes], numbers, self.origin)

    def _leave_out_steps(self, named: dict[int, Role]) -> None:
        columns, plan = self.tables[0].columns, self.plan
        for at in (*plan.uses["channel"], *plan.left_out) if plan.uses["time"] else ():
            could_be = at not in named and at not in self.axes and columns[at].words is None
            if could_be and any(is_step_of(columns[at].values, columns[clock].values) for clock in plan.uses["time"]):
                plan.left_out[at] = "the clock's own step"
        plan.uses["channel"] = [at for at in plan.uses["channel"] if at not in plan.left_out]

    def _find_units(self) -> None:
        """A column that holds one unit gives it to the channels after it. At the end of a row, it follows them."""
        plan = self.plan
        units = [at for at, why in sorted(plan.left_out.items()) if why == "text" and self._is_unit(at)]
        for at in plan.uses["channel"] if units else ():
            near = (
                [u for u in units if u > at][:1]
                if units[-1] > plan.uses["channel"][-1]
                else [u for u in units if u < at]
            )
            plan.unit_columns |= {at: near[-1]} if near else {}
        for at in set(plan.unit_columns.values()):
            del plan.left_out[at]

    def _is_unit(self, at: int) -> bool:
        own = [{known_unit(word) for word in column.words or () if word} for column in self._columns(at)]
        return all(len(units) == 1 and quantity(units.pop() or "") not in (None, "time") for units in own)

    def _find_unsigned(self) -> None:
        plan, columns = self.plan, self.first.columns
        channels = [at for at in plan.uses["channel"] if columns[at].words is None]
        plan.axes = [at for at in channels if at in self.axes or not self.first.has_header]
        if plan.axes and not self.options.exact_values:
            spans = (unsigned_span([t.columns[at].values[:ROWS_JUDGED] for at in plan.axes]) for t in self.tables)
            plan.unsigned = max(spans)
        if span := plan.unsigned:
            plan.warnings.append(
                f"{self.origin}: its values lie near 0 and near {span - 1:,}, like signed integers that were printed "
                f"as unsigned. So {span:,} is subtracted from each value of {span // 2:,} or more. --exact-values "
                "keeps them."
            )

    def _guess(self, untold: list[int]) -> None:
        texts, steady = [], []
        for at in untold:
            column = self.first.columns[at]
            if column.words is not None:
                if sum(bool(_ALMOST_A_NUMBER.fullmatch(word)) for word in self._words(at)[:40]) > 20:
                    self._check_numbers(at)
                texts.append(at)
                self.plan.left_out[at] = "text"
            elif all(np.isnan(each.values).all() for each in self._columns(at)):
                self.plan.left_out[at] = "empty"
            elif self.axes and _PLACE.fullmatch(name_key(self.titles[at])):
                self.plan.left_out[at] = "a place"
            elif self._most(at, timestamps.is_counter) or (self.first.has_header and not self.titles[at] and at == 0):
                self.plan.left_out[at] = "a counter"
            elif not column.title.unit and self._most(at, _could_be_clock):
                self._guess_clock(at)
            elif (not self.first.has_header or name_key(self.titles[at]) == "id") and self._most(at, _is_steady):
                steady.append(at)
            else:
                self.plan.use(at, "channel", _NUMBERS)
        self._guess_marks(texts, steady)

    def _guess_clock(self, at: int) -> None:
        """Of a column that rises. A sensor's may do so too, for a while."""
        values = next(column.values for column in self._columns(at) if _could_be_clock(column.values))
        step = timestamps.sensor_period(timestamps.spread_repeats(values[np.isfinite(values)][:100_000])) or 1.0
        dated = np.nanmin(values) > EPOCH_SECONDS or timestamps.day_zero(values) is not None
        whole, many = _is_whole(values), len(self.tables) >= MANY_FILES
        clocks, rate = self.plan.uses["time"], self.first.rate_hz or self.options.rate
        at_edge = at in (0, 1, len(self.titles) - 1) and not (np.diff(values) < 0).any()
        evidence = f"it rises throughout, by about {step:.2g} a row"
        if self.options.roles.time == NONE:
            if dated or whole or many or at_edge:
                self.plan.left_out[at] = "no clock"
                return
        elif any(not self.first.columns[each].on_arrival for each in clocks):
            if dated or whole or many or any(_keeps_time(self.tables[0], at, clock) for clock in clocks):
                self.plan.use(at, "time", evidence)
                return
        elif rate and not timestamps.agrees(values, step, rate):
            said = f"the file's {rate:g} Hz" if self.first.rate_hz else f"--rate {rate:g}"
            is_clock = dated or many or (whole and at == 0)
            self.plan.warnings.append(
                f"{self.origin}: column {self._name(at)} rises like a clock, but not at {said}, so it is "
                f"{'left out' if is_clock else 'kept as a channel'}. If it is the clock, give it as --time-column."
            )
            if is_clock:
                self.plan.left_out[at] = "no clock"
                return
        elif dated or ((whole or many or at_edge) and timestamps.plausible_unit(step)):
            self.plan.use(at, "time", evidence, guessed=True)
            return
        self.plan.use(at, "channel", _NUMBERS)

    def _guess_marks(self, texts: list[int], steady: list[int]) -> None:
        """Text may be the label. Steady whole numbers may be the label, or the person beside a label of text."""
        uses = self.plan.uses
        varied = [at for at in steady if len({value for c in self._columns(at) for value in np.unique(c.values)}) > 1]
        # A sensor that is slow or at rest is steady too, in three columns side by side.
        axes = {at for at in varied if not self._most(at, _is_running_count)}
        sensors = {at + axis for at in axes if {at + 1, at + 2} <= axes for axis in range(3)}
        sensors = sensors if uses["channel"] else {*steady}
        for at in sensors:
            self.plan.use(at, "channel", _NUMBERS)
        self.plan.left_out |= {at: "steady whole numbers" for at in steady if at not in sensors}
        alone = len(self.tables) == 1
        marks = [at for at in steady if at not in sensors and (at in varied or (alone and self._is_nonzero(at)))]
        labels = [at for at in texts if self._could_be_classes(at)]
        numbered = [at for at in marks if not self.titles[at] and at in varied]
        last = max([*uses["channel"], *steady], default=0)
        numbered *= any(at < 3 or at == last for at in numbered)  # a label stands before the readings, or after them
        if "label" not in self.given and not uses["label"] and not self.plan.one_hot:
            if not labels and len(numbered) > 1:
                raise Question(
                    f"{self.origin} has no header, and columns {' and '.join(map(self._name, numbered))} could each "
                    "be its labels. Give one or none as --label-column, or name them all by --columns."
                )
            kind = "text" if labels else "steady whole numbers"
            self._take("label", labels or numbered, f"it is the only column of {kind} that could hold classes")
        marks = [at for at in marks if at not in uses["label"] and (self.titles[at] or labels)]
        if "subject" not in self.given and not uses["subject"]:
            # A number after the readings counts the trials more often than the people.
            marks = [at for at in marks if self.titles[at] or at < min(uses["channel"], default=0)]
            self._take(
                "subject", marks, "it holds steady whole numbers, and is titled id or stands before the readings"
            )

    def _is_nonzero(self, at: int) -> bool:
        return bool(np.nan_to_num(self.first.columns[at].values).any())

    def _could_be_classes(self, at: int) -> bool:
        words = self._words(at)
        if (
            _NO_CLASS_TITLE.fullmatch(name_key(self.titles[at]))
            or words == ["g"]
            or len(words) < 1 + self.first.has_header
        ):
            return False
        if len(words) == 1 and not all(column.words == words for column in self._columns(at)):
            return False  # a stray note in an empty column
        odd = sum(bool(_NO_CLASS.fullmatch(word) or SENSOR_WORD.fullmatch(word) or _is_a_unit(word)) for word in words)
        return 2 * odd <= len(words) and self._most(at, lambda codes: 4 * np.count_nonzero(np.diff(codes)) < len(codes))

    def _take(self, role: Role, candidates: list[int], evidence: str) -> None:
        if len(candidates) == 1:
            (at,) = candidates
            found = self._words(at) or [f"{value:g}" for c in self._columns(at) for value in np.unique(c.values)]
            self.plan.use(at, role, f"{evidence}: {listed(found, 4)}", guessed=True)
            self.plan.notes.append(f"Column {self.titles[at] or at + 1} is read as the {role}.")


def _could_be_clock(values: np.ndarray) -> bool:
    """No reading is as large as an epoch, so that is a clock even where its stamps come in bursts.

    An axis may rise all through a short gesture, but a clock does not start below 0.
    """
    steps = np.diff(values[:1000])
    is_epoch = values[0] > 10 * EPOCH_SECONDS and (steps > 0).any() and (steps < 0).mean() < 0.02
    return bool(is_epoch) or (not values[0] < 0 and timestamps.looks_like_clock(values))


def _keeps_time(table: Table, at: int, clock: int) -> bool:
    """Whether a column rises by as much as the clock does, in its unit or in another."""
    own, its = (np.fmax.reduce(c.values) - np.fmin.reduce(c.values) for c in (table.columns[at], table.columns[clock]))
    return any(np.isclose(own * 1000.0**power, its, rtol=0.05, atol=0) for power in range(-3, 4))


def _is_a_unit(word: str) -> bool:
    """A letter such as g may as well be a class."""
    return len(word) > 1 and bool(known_unit(word))


def _has_fraction(word: str) -> bool:
    return bool(re.search(r"[.,]\d*[1-9]", word))


def _is_whole(values: np.ndarray) -> bool:
    return np.array_equal(values, np.round(values), equal_nan=True)


def _is_running_count(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).sum() > 4 and not (steps < 0).any())


def _is_steady(values: np.ndarray) -> bool:
    """A sensor at rest flickers between two counts, and so has many short runs among its long ones."""
    if not _is_whole(values):
        return False
    changes = np.flatnonzero(np.diff(np.nan_to_num(values, nan=-1)))
    return MIN_RUN_ROWS * (len(changes) + 1) <= len(values) and 4 * (np.diff(changes) < 4).sum() <= len(changes)

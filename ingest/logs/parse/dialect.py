"""Works out from its first lines how a text log is laid out.

Columns may be separated by commas, semicolons, tabs, bars or blanks, and numbers may have decimal commas and grouped
thousands. `--separator` and `--decimal` state the layout. Gaitway also accepts any line ends; title, comment and unit
rows; a row of groups above repeated titles; a header after `# columns:` or `# Data format:`; Empatica's rows of start
and rate; a `sep=` line; trailing separators; blank lines; a repeated header; and a last row of totals.

Two lines above the header, which the phone app writes, carry labels. `# labels: events` says that the file's classes
are events. `# count: 12` gives its repetitions, if its last two columns are `subject` and `label`.

The header must be within the first 150 lines. A file may have $MAX_COLUMNS columns, or $MAX_WINDOW_COLUMNS with
`--row-channels`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

from ....core.errors import InputError
from ....core.signal import Channel
from ...account import NotALog
from ...names import SENSOR_WORD, split_unit
from ...options import FileOptions
from .header import find_titles, stated_rate
from .text import (
    BLANKS,
    COMMENT,
    MARKER,
    MAX_LINE_BYTES,
    SPACES,
    is_missing,
    is_number,
    logical_lines,
    parse_number,
    split_line,
)

SAMPLE_LINES = 300  # the header must lie within the first half of these
MAX_COLUMNS, MAX_WINDOW_COLUMNS = 1024, 8192  # of a row that is a sample, and of one that is a window
LONG_HEADER = 20  # titles
SIGNS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "blank": SPACES, "point": "."}
SEPARATORS = ("\t", ";", ",", "|", SPACES)
CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d{2})(?:[.,:](\d+))?\s*([AaPp][Mm])?")
# A Bluetooth address may hold what looks like a time.
_ADDRESS = re.compile(r"(?:[0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2}(?![0-9.])")
_EVENTS = re.compile(r"\W*labels\s*:\s*events\W*", re.IGNORECASE)
_COUNT = re.compile(r"# count: (\d{1,5})[\s,;]*")  # a spreadsheet pads the line with separators

Kind = Literal["number", "clock", "text", "empty"]
Line = tuple[int, str]


@dataclass(frozen=True)
class Dialect:
    separator: str
    kinds: tuple[Kind, ...]  # one for each column
    marks: tuple[str, ...]  # each column's decimal mark
    titles: tuple[Channel, ...] | None  # None without a header
    preamble: frozenset[str]  # the lines above the data, which a logger writes again when it restarts
    first_line: int  # of the data
    rate_hz: float | None  # if a line above the data states one
    opens_with_marker: bool = False  # whether the line just above the data is one that parts takes
    sensor_column: int | None = None  # if each row names its sensor, and the sensors' rows differ in length

    @property
    def labels_are_events(self) -> bool:
        """Whether a line above the data says so, as `# labels: events`."""
        return any(map(_EVENTS.fullmatch, self.preamble))

    @property
    def stated_count(self) -> int | None:
        """The repetitions of a phone take, from its line `# count: 12`. Another logger may mean its rows by that."""
        if [title.name for title in self.titles or ()][-2:] != ["subject", "label"]:
            return None
        return max((int(match[1]) for match in map(_COUNT.fullmatch, self.preamble) if match), default=None)


def find_dialect(head: str, origin: str, options: FileOptions) -> Dialect:
    given_titles = options.columns
    lines = list(
        islice(((number, text) for number, text in logical_lines(head, 1) if text.strip(BLANKS)), SAMPLE_LINES)
    )
    if any(len(text) > MAX_LINE_BYTES for _, text in lines[:20]):
        raise InputError(f"{origin} has a line of over {MAX_LINE_BYTES >> 10} KiB. Check that it is a text log.")
    if not lines:
        raise NotALog(f"{origin} is empty. Check that the logger closed it, and that it was copied whole.")
    plain = [line for line in lines if not COMMENT.match(line[1])]
    stated = lines and re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0][1].strip(" "), re.IGNORECASE)
    tail = [text for _, text in plain[len(plain) // 2 :]]
    # A file that was saved again may have kept the line, and changed its separator.
    kept = stated[1] if stated and any(stated[1] in text for text in tail) else None
    separator = SIGNS.get(options.separator) or kept or max(SEPARATORS, key=lambda each: _score(tail, each))
    rows = {number: split_line(text, separator) for number, text in plain}
    numeric = [row for row in list(rows.values())[len(rows) // 2 :] if any(map(is_number, row))]
    numeric = numeric or [row for row in rows.values() if any(map(is_number, row))]
    if not numeric:
        raise NotALog(
            f"{origin} has no rows of numbers in its first {SAMPLE_LINES} lines. Check that it is a sensor log."
        )
    words = (
        [cell for row in rows.values() for cell in row] if separator == SPACES or len(numeric) < len(rows) / 8 else []
    )
    if len(plain) > 20 and len({*map(len, numeric)}) > 4 and 5 * sum(map(is_number, words)) < len(words):
        raise NotALog(f"{origin} holds prose, not a table of numbers. Check that it is a sensor log.")
    width = Counter(map(len, numeric)).most_common(1)[0][0]
    if (sensor_column := _ragged(numeric)) is not None:
        rows = {number: row for number, row in rows.items() if not is_foreign(row, sensor_column) or row not in numeric}
        numeric = [row for row in numeric if not is_foreign(row, sensor_column)]
        width = max(map(len, numeric))
        for row in rows.values():
            row += [""] * (width - len(row))
    if width > (MAX_WINDOW_COLUMNS if options.row_channels else MAX_COLUMNS):
        raise InputError(
            f"{origin} has {width:,} columns, and the limit is {MAX_COLUMNS:,}. If each row is a window of up to "
            f"{MAX_WINDOW_COLUMNS:,} values, name its channels with --row-channels."
        )
    kinds = [_kind([row[column] for row in numeric if len(row) == width]) for column in range(width)]
    required = kinds if sensor_column is None else kinds[: sensor_column + 2]
    data = {number: row for number, row in rows.items() if _is_data(row, required)}
    if start := _start_and_rate(list(data.values())[:2]):
        data = dict(list(data.items())[2:])
    first = next(iter(data), None)
    if first is None:
        raise InputError(f"{origin}, line {plain[-1][0]}: its columns mix numbers and text. Keep one kind in each.")
    above = [line for line in lines if line[0] < first]
    titles = [split_unit(title) for title in given_titles] or _titles([] if start else above, separator, kinds, origin)
    if given_titles and any(kind != "empty" for kind in kinds[len(given_titles) :]):
        raise InputError(f"{origin} has {width} columns, and --columns names {len(given_titles)}. Name each one.")
    columns = [[row[at] for row in data.values() if at < len(row)] for at in range(max(width, len(titles or ())))]
    return Dialect(
        separator,
        tuple(map(_kind, columns)),
        decimal_marks(columns, separator) if options.decimal == "auto" else (SIGNS[options.decimal],) * len(columns),
        tuple(titles + [Channel(name="", unit="")] * (len(columns) - len(titles))) if titles else None,
        frozenset(text.strip() for _, text in above),
        first,
        start or stated_rate([text for _, text in above]),
        bool(above and MARKER.fullmatch(above[-1][1])),
        sensor_column,
    )


def like_dialect(known: Dialect, head: str, origin: str) -> Dialect | None:
    """Another file's dialect, if this one starts as that did. The lines above the data may differ in their numbers."""
    *top, first = head.split("\n", known.first_line)[: known.first_line]
    above = [(number, text) for number, text in enumerate(top, 1) if text.strip(BLANKS)]
    preamble, cells = frozenset(text.strip() for _, text in above), split_line(first, known.separator)
    if len(top) < known.first_line - 1 or not _is_data(cells, known.kinds):
        return None
    # Reading the file shows whether its numbers are numbers, but anything passes for text.
    others = ((cell, kind) for cell, kind in zip(cells, known.kinds, strict=False) if kind != "number")
    if any(not is_missing(cell) and _kind([cell]) != kind for cell, kind in others):
        return None
    if preamble == known.preamble:
        return known
    if _start_and_rate([split_line(text, known.separator) for _, text in above]):
        return None
    if {re.sub(r"\d+", "0", text) for text in preamble} != {re.sub(r"\d+", "0", text) for text in known.preamble}:
        return None
    if tuple(_titles(above, known.separator, known.kinds, origin) or ()) != tuple(
        t for t in known.titles or () if t.name
    ):
        return None
    return replace(known, preamble=preamble, rate_hz=stated_rate([text for _, text in above]))


def is_row(cells: list[str], dialect: Dialect) -> bool:
    """Whether these are a whole row of data."""
    kinds = dialect.kinds
    if any(cells[len(kinds) :]) or (dialect.sensor_column is None and {"number", "clock"} & {*kinds[len(cells) :]}):
        return False
    return any(map(is_number, cells)) and all(
        is_missing(cell) or (parse_number(cell, mark) is not None if kind == "number" else CLOCK.search(cell))
        for cell, kind, mark in zip(cells, kinds, dialect.marks, strict=False)
        if kind in ("number", "clock")
    )


def _start_and_rate(rows: list[list[str]]) -> float | None:
    """Empatica's files open with a row of the start time and a row of the rate, each once for every column."""
    if len(rows) != 2 or any(len({*row}) != 1 or len(row) < 2 for row in rows):
        return None
    start, rate = (parse_number(row[0], ".") or 0 for row in rows)
    return rate if 1e9 < start < 1e10 and 0 < rate <= 2000 else None


def _ragged(rows: list[list[str]]) -> int | None:
    """The column that names each row's sensor, if the rows of different sensors differ in length."""
    for at in range(3):
        shapes = Counter((row[at], len(row)) for row in rows if len(row) > at + 1)
        motion = [name for name, _ in shapes if SENSOR_WORD.search(name)]
        if motion and len({length for _, length in shapes}) > 1 and len({name for name, _ in shapes}) > 1:
            return at if len(motion) == len({*motion}) else None
    return None


def is_foreign(row: list[str], sensor_column: int) -> bool:
    """Among the rows of several sensors, whether it is no motion sensor's and holds more than numbers."""
    name, *values = row[sensor_column:] or [""]
    return not SENSOR_WORD.search(name) and not all(is_number(cell) or is_missing(cell) for cell in values)


def _score(lines: list[str], separator: str) -> float:
    """Numbers count for a separator. Cells that another separator would cut into numbers count against it."""
    if separator != SPACES and not any(separator in line for line in lines[:40]):
        return 0
    cells = [cell for line in lines[:40] for cell in split_line(line, separator)]
    if len(cells) < 1.5 * len(lines[:40]) or not cells:
        return 0
    marks = (1 if is_number(cell) else -bool(re.search(r"\d[;|\t]|[;|\t]-?\d|\d,.*,", cell)) for cell in cells)
    return sum(marks) / max(len(cells) - cells.count(""), 1)


def _kind(cells: list[str]) -> Kind:
    given = [cell for cell in cells if not is_missing(cell)]
    if not given:
        return "empty"
    if 2 * sum(map(is_number, given)) > len(given):
        return "number"
    times = (cell for cell in given if CLOCK.search(cell) and ">" not in cell and not _ADDRESS.search(cell))
    return "clock" if 2 * len(list(times)) > len(given) else "text"


def _is_data(row: list[str], kinds: Sequence[Kind]) -> bool:
    measured = [index for index, kind in enumerate(kinds) if kind in ("number", "clock")]
    if not measured or len(row) <= measured[-1] or _counts_columns(row):
        return False
    good = [is_number(row[i]) if kinds[i] == "number" else bool(CLOCK.search(row[i])) for i in measured]
    return 2 * sum(good) >= len(good) and (
        sum(good) > 1 or len(good) == 1 or all(is_missing(row[i]) or ok for i, ok in zip(measured, good, strict=True))
    )


def _counts_columns(row: list[str]) -> bool:
    """pandas names columns 0, 1, 2. A long header may also count from 1, and have a title such as `label` too."""
    numbers = list(filter(str.isdecimal, row))
    if len(row) > 2 and row in (numbers, ["", *numbers]) and numbers == [*map(str, range(len(numbers)))]:
        return True
    is_long = len(numbers) >= max(LONG_HEADER, len(row) - 3) and numbers[0] in ("0", "1")
    return is_long and numbers == [str(number) for number, _ in enumerate(numbers, int(numbers[0]))]


def _titles(above: list[Line], separator: str, kinds: Sequence[Kind], origin: str) -> list[Channel] | None:
    width = max(index for index, kind in enumerate(kinds) if kind != "empty") + 1
    return find_titles(above, separator, width, len(kinds), origin)


def decimal_marks(columns: list[list[str]], separator: str) -> tuple[str, ...]:
    """`1,234` may be either. A column with no cell that settles it follows the rest of the file."""

    def settled(cells: list[str]) -> list[str]:
        return [
            m
            for m, other in (".,", ",.")
            for c in cells
            if parse_number(c, m) is not None and parse_number(c, other) is None
        ]

    if not any("," in cell for cells in columns for cell in cells) and separator in (",", SPACES):
        return (".",) * len(columns)
    votes = [Counter(settled(cells)) for cells in columns]
    numbers = "".join(cell for cells in columns for cell in cells if is_number(cell))
    usual = "," if separator != "," and "," in numbers and "." not in numbers else "."
    usual = max(total := sum(votes, Counter()), key=lambda mark: total[mark], default=usual)
    return tuple(max(vote, key=lambda mark: vote[mark], default=usual) for vote in votes)

"""The rows of a text log, as columns. numpy or pandas reads each tidy block; any other is read line by line.

Up to $MAX_BROKEN_LINES broken lines at the end of a file are ignored. In one of several files, up to $MAX_MENDED_LINES
broken lines are left out with a warning. Any other bad line is refused, with its number and the cause.
"""

import io
import re
import warnings
from bisect import bisect_left
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ....core.errors import InputError
from ....core.lazy import pandas as pd
from ....core.plurals import counted
from ....core.signal import Channel
from .dialect import CLOCK, Dialect, is_foreign
from .roles import MARKS, Roles, named_role
from .table import DAY, Column, Table, as_numbers, check_values
from .text import BLANKS, COMMENT, MARKER, SPACES, is_missing, logical_lines, parse_number, split_line
from .timestamps import zone_of

MAX_BROKEN_LINES = 5  # in a row, as at the end of a file: a line that was cut off, or a footer
MAX_MENDED_LINES, MAX_MENDED_SHARE = 20, 0.05  # that are left out within one of many files
SMALL_BYTES = 256 << 10  # up to this, starting pandas costs more than it saves
_DATE_AND_TIME = re.compile(f"(.*?){CLOCK.pattern}", re.ASCII)
_TOTAL = re.compile(r"((grand )?total|sum|mean|average):? *", re.IGNORECASE)

Cells = list[np.ndarray]  # one array for each column


class RowReader:
    """With `mend`, a few broken lines are left out wherever they lie."""

    def __init__(self, dialect: Dialect, origin: str, roles: Roles, mend: bool = False) -> None:
        self.origin, self.mend = origin, mend
        self.titles = dialect.titles or (Channel(name="", unit=""),) * len(dialect.kinds)
        kinds = list(dialect.kinds)
        self.unknown = []  # the columns that start empty, and may turn out to hold text or numbers
        for index, title in enumerate(self.titles):
            role = named_role(title, roles) if title.name or title.unit else None
            if role in MARKS:
                kinds[index] = "text"
            elif kinds[index] == "empty":
                kinds[index] = "number" if title.unit or role else "text"
                self.unknown += [index] * (kinds[index] == "text")
        self.dialect = replace(dialect, kinds=tuple(kinds))
        measured = (i for i, kind in enumerate(dialect.kinds) if kind in ("number", "clock") and kinds[i] != "text")
        self.needed = max(measured, default=0) + 1 if dialect.sensor_column is None else dialect.sensor_column + 2
        self.foreign = Counter[str]()  # the rows of sensors that give no numbers
        self.parts: list[list[np.ndarray]] = [[] for _ in kinds]
        self.words: list[dict[str, int]] = [{} for _ in kinds]
        self.broken: list[str] = []  # what is wrong with each line since the last good one
        self.mended: list[str] = []  # and with the earlier ones that were left out
        self.rows = 0
        self.breaks = [0] * dialect.opens_with_marker
        self.markers = len(self.breaks)
        self.zones: dict[int, float | None] = {}

    def read(self, text: str, first: int) -> None:
        cut = text.rfind("\n") + 1
        if cut and (self.broken or not (self._add_if_tidy(text[:cut]) or self._add_if_marked(text[:cut]))):
            self._add(self._line_by_line(text[:cut], first))
        if cut < len(text):
            self._add(self._line_by_line(text[cut:], first + text.count("\n")))

    def read_if_tidy(self, text: str) -> bool:
        """A whole file, whose dialect is only supposed. False if anything in it casts doubt on that."""
        return self._add_if_tidy(text.removesuffix("\n") + "\n") and bool(self.rows)

    def _add_if_tidy(self, text: str) -> bool:
        if (cells := self._tidy(text)) is None:
            return False
        if len(cells[0]) < text.count("\n"):
            blanks = [index for index, line in enumerate(text.split("\n")[:-1]) if not line.strip()]
            self.breaks += (self.rows + index - earlier for earlier, index in enumerate(blanks))
        self._add(cells)
        return True

    def _add_if_marked(self, text: str) -> bool:
        """A block that is tidy but for its marker rows."""
        lines = text.split("\n")[:-1]
        parting = [at for at, line in enumerate(lines) if not line or MARKER.fullmatch(line)]
        lost = [at for at in parting if self._is_lost_row(lines[at])]
        rest = np.delete(np.array(lines, object), parting)
        if not (parting and len(rest)) or (cells := self._tidy("\n".join(rest) + "\n")) is None:
            return False
        if len(cells[0]) != len(rest):
            return False
        if lost:
            places = lost - np.searchsorted(parting, lost)
            rows = zip(*(self._row(split_line(lines[at], self.dialect.separator)) for at in lost), strict=True)
            cells = [np.insert(column, places, own) for column, own in zip(cells, rows, strict=True)]
        self.breaks += (
            self.rows + parting_at - earlier + bisect_left(lost, parting_at)
            for earlier, parting_at in enumerate(parting)
        )
        self.markers += sum(bool(lines[at].strip(BLANKS)) for at in parting)
        self._add(cells)
        return True

    def _tidy(self, text: str) -> Cells | None:
        dialect, count = self.dialect, len(self.dialect.kinds)
        marks = {mark for mark, kind in zip(dialect.marks, dialect.kinds, strict=True) if kind == "number"} or {"."}
        text = text if dialect.separator == ";" or ";" not in text else text.replace(";\n", "\n")
        numeric = [index for index, kind in enumerate(dialect.kinds) if kind == "number"]
        if len(numeric) == count and marks == {"."} and len(text) < SMALL_BYTES and (cells := self._numbers(text)):
            return cells
        if len(marks) > 1 or any(sign in text for sign in ("#", "//", "%", "\0")):
            return None
        types = {"number": np.float64, "text": object, "clock": object}  # a category would turn 01 into a number
        try:
            with warnings.catch_warnings(action="error"):
                frame = pd.read_csv(
                    io.BytesIO(text.encode()),
                    sep=r"\s+" if dialect.separator == SPACES else dialect.separator,
                    names=range(count),
                    index_col=False,
                    dtype={index: types[kind] for index, kind in enumerate(dialect.kinds)},
                    decimal=marks.pop(),
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=dict.fromkeys(numeric, ("", "nan", "NaN", "NA", "null")),
                )
        except (ValueError, Warning):
            return None
        # pandas fills a short row without a word, so make sure that there was none.
        cells = [column.to_numpy() for _, column in frame.items()]
        if dialect.sensor_column is not None:
            whole = True
        elif dialect.separator == SPACES:
            whole = not pd.isna(cells[-1]).any() and not (cells[-1] == "").any()
        else:
            whole = text.count(dialect.separator) == len(frame) * (count - 1)
        return cells if whole and not np.isnan([cells[index] for index in numeric]).all(0).any() else None

    def _numbers(self, text: str) -> Cells | None:
        separator = None if self.dialect.separator == SPACES else self.dialect.separator
        try:
            with warnings.catch_warnings(action="error"):
                rows = np.loadtxt(text.split("\n"), delimiter=separator, comments=None, ndmin=2)
        except (ValueError, Warning):
            return None
        return list(rows.T) if rows.shape[1] == len(self.dialect.kinds) and not np.isnan(rows).all(1).any() else None

    def _line_by_line(self, text: str, first: int) -> Cells:
        rows: list[list[Any]] = []
        for number, line in logical_lines(text, first):
            if not line.strip(BLANKS) or MARKER.fullmatch(line):
                self.breaks.append(self.rows + len(rows))
                self.markers += bool(line.strip(BLANKS))
                if not self._is_lost_row(line):
                    continue
            if COMMENT.match(line) or line.strip() in self.dialect.preamble:
                continue
            cells, at = split_line(line, self.dialect.separator), self.dialect.sensor_column
            try:
                rows.append(self._row(cells))
            except ValueError as error:
                if at is not None and len(cells) > at + 1 and (is_foreign(cells, at) or len(cells) > len(self.parts)):
                    self.foreign[cells[at][:20]] += 1
                    continue
                self.broken.append(f"{self.origin}, line {number}: {error}")
                if len(self.broken) <= MAX_BROKEN_LINES:
                    continue
            if self.mend and 0 < len(self.broken) <= min(MAX_BROKEN_LINES, MAX_MENDED_LINES - len(self.mended)):
                self.mended, self.broken = self.mended + self.broken, []
            if self.broken:
                raise InputError(f"{self.broken[0]}. Fix or delete that line.")
        return list(np.array(rows, object).reshape(-1, len(self.dialect.kinds)).T)

    def _is_lost_row(self, line: str) -> bool:
        """A row of dashes may also stand for a sample that was lost, so it keeps its place in time."""
        cells = split_line(line, self.dialect.separator)
        return len(cells) == len(self.dialect.kinds) and any(cells) and all(map(is_missing, cells))

    def _row(self, cells: list[str]) -> list[Any]:
        count = len(self.dialect.kinds)
        if len(cells) < self.needed or any(cells[count:]):
            raise ValueError(f"it has {counted(len(cells), 'value')}, and the other rows have {count}")
        row: list[Any] = [*cells[:count], *[""] * (count - len(cells))]
        for index, (cell, kind) in enumerate(zip(row, self.dialect.kinds, strict=True)):
            if kind == "number":
                row[index] = np.nan if is_missing(cell) else parse_number(cell, self.dialect.marks[index])
            if row[index] is None or (kind == "clock" and not is_missing(cell) and not CLOCK.search(cell)):
                column = f"column '{self.titles[index].name}'" if self.titles[index].name else f"column {index + 1}"
                raise ValueError(
                    f"{cell[:40]!r} in {column} is not a {'time' if kind == 'clock' else 'number'} like those above it"
                )
        return row

    def _add(self, cells: Cells) -> None:
        if not len(cells[0]):
            return
        self.rows += len(cells[0])
        check_values(self.rows * len(self.parts), self.origin)
        for index, (kind, values) in enumerate(zip(self.dialect.kinds, cells, strict=True)):
            if kind == "text":
                values = self._codes(index, values)
            elif kind == "clock":
                values = self._seconds(index, values)
            else:
                values = np.array(values, np.float64)
            self.parts[index].append(values)

    def _codes(self, index: int, cells: np.ndarray) -> np.ndarray:
        codes, found = pd.factorize(cells, use_na_sentinel=False)
        words = self.words[index]
        return np.array(
            [words.setdefault(word if isinstance(word, str) else "", len(words)) for word in found], np.int32
        )[codes]

    def _seconds(self, index: int, cells: np.ndarray) -> np.ndarray:
        """Only the time of day is read, and each new date adds a day. So 01/02 needs no guess."""
        self.zones.setdefault(index, zone_of(str(cells[0])))
        days, seconds = self.words[index], np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if match := _DATE_AND_TIME.match(str(cell)):
                day, hours, minutes, whole, fraction, noon = match.groups()
                hour = int(hours or 0) % 12 + 12 * (noon.lower() == "pm") if noon else int(hours or 0)
                before = DAY * days.setdefault(day, len(days)) + 3600 * hour + 60 * int(minutes)
                seconds[row] = before + float(f"{whole}.{fraction or 0}")
        return seconds

    def finish(self, complete: bool) -> Table:
        if not self.rows:
            raise InputError(f"{self.broken[0] if self.broken else f'{self.origin} has no rows'}. Check the file.")
        if len(self.mended) > MAX_MENDED_SHARE * self.rows:
            raise InputError(f"{self.mended[0]}. Fix or delete that line.")
        columns = []
        for index, (title, kind, parts) in enumerate(zip(self.titles, self.dialect.kinds, self.parts, strict=True)):
            values = parts[0] if len(parts) == 1 else np.concatenate(parts)
            column = Column(title, values, list(self.words[index]) if kind == "text" else None)
            if index in self.unknown:
                column = as_numbers(column) or column
            if kind == "clock":
                title = Channel(name=title.name or "time", unit="s")
                column = replace(column, title=title, days=tuple(self.words[index]), zone=self.zones[index])
            columns.append(column)
            parts.clear()
        notes = [f"{fault}, so that last line is left out." for fault in self.broken[:1]]
        if self.foreign:
            names = ", ".join(sorted(self.foreign)[:8])
            notes.append(f"{self.origin}: {self.foreign.total():,} rows of {names} hold no motion, and are left out.")
        if not complete and not self.broken and any(map(_is_cut_short, columns)):
            columns = [replace(column, values=column.values[:-1]) for column in columns]
            notes.append(f"{self.origin}: the last line is cut off, so it is left out.")
        elif any(map(_ends_with_a_total, columns)):
            columns = [replace(column, values=column.values[:-1]) for column in columns]
            notes.append(f"{self.origin}: the last line sums up the others, so it is left out.")
        table = Table(columns, self.dialect.titles is not None, self.dialect.rate_hz, notes, self.breaks, self.markers)
        more = f", and so are {len(self.mended) - 1} more" * (len(self.mended) > 1)
        table.warnings += (f"{fault}. That line is left out{more}." for fault in self.mended[:1])
        return replace(table, labels_are_events=self.dialect.labels_are_events, stated_count=self.dialect.stated_count)


def _ends_with_a_total(column: Column) -> bool:
    if column.words is None or len(column.values) < 3 or not _TOTAL.fullmatch(column.words[column.values[-1]]):
        return False
    return bool((column.values == column.values[-1]).sum() == 1)


def _is_cut_short(column: Column) -> bool:
    """Whether its last word is new, and the start of the one before it."""
    if column.words is None or len(column.values) < 2:
        return False
    before, last = (column.words[code] for code in column.values[-2:])
    return before.startswith(last) and (column.values == column.values[-1]).sum() == 1

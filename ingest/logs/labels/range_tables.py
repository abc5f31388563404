"""Ranges and counts in a table, as people and spreadsheets save it, and in Audacity's label tracks."""

import math
import re
from collections.abc import Callable, Iterator, Sequence

from ....core.errors import InputError
from ....core.plurals import counted
from ....core.units import conversion, known_unit
from ...account import Question
from ...names import listed, name_key, split_unit, tidy
from ...options import FileOptions
from ..parse.dialect import CLOCK, SAMPLE_LINES, SEPARATORS, Line, decimal_marks
from ..parse.roles import Roles, named_role
from ..parse.text import COMMENT, is_number, logical_lines, parse_number, split_line
from .annotation import UNLABELLED_RANGE, Annotation, Scale

_EDGES = {
    "start": r"start|begin|from|onset|first",
    "end": r"end|stop|to|until|offset|finish|last",
    "duration": r"duration|length",
}
_FILE = re.compile(r"(file|path|recording|log|csv|source)(name|path|id|file)?")
_LABEL = re.compile(r"event(name|type|label)?|behaviou?r|name|type|description|text")
_TIER = re.compile(r"(tier|track|layer)(name|id)?")
_DASHED = re.compile(r'\s*"?(\d[\d.:]*) ?[-\u2013] ?(\d[\d.:]*)"?[,;:\s]+"?(.*?)"?[,;\s]*')  # 1.2 - 9, graze
_ROWS = {"row": 1, "sample": 0, "index": 0, "idx": 0}  # each with the number of the first
_COUNT = re.compile(r"(n|num|numberof|total|true)?(counts?|reps?|repetitions?|steps?)(count)?")
_FORM = "Give it the header file,start,end,label."
_COUNTS_FORM = "Give it the header file,count, or file,start,end,count."


def read_range_table(text: str, origin: str, options: FileOptions, notes: list[str]) -> list[Annotation]:
    if titled := below_header(text, is_range_header):
        lines, separator, titles, number = titled
        titles = _with_label(titles, [split_line(line, separator) for _, line in lines[:50]], origin, options, notes)
        ranges = list(_rows(lines, separator, titles, origin, f"{origin}, line {number}", options))
        if ranges and "label" in titles and not (options.range_label or any(span.label for span in ranges)):
            raise ranges[0].fault(UNLABELLED_RANGE)
        return ranges
    return _without_header(lines, origin, options) if (lines := content_lines(text)) else []


def _with_label(
    titles: list[str], rows: list[list[str]], origin: str, options: FileOptions, notes: list[str]
) -> list[str]:
    """The titles, of which at most one is the label's. --tier may name that column."""
    roles = list(map(_role, titles))
    texts = [
        at
        for at, role in enumerate(roles)
        if role is None and named_role(split_unit(titles[at]), Roles()) != "subject"
        if any(row[at:] and row[at] and not is_number(row[at]) for row in rows)
    ]
    chosen = [at for at, title in enumerate(titles) if name_key(title) in map(name_key, options.tier)]
    likely = [at for at, role in enumerate(roles) if role == "label"]
    likely = likely or [at for at, title in enumerate(titles) if _LABEL.fullmatch(name_key(title))][:1]
    if len(labels := chosen or likely or ([] if options.range_label else texts)) > 1:
        names = [titles[at] for at in labels]
        raise Question(f"{origin}: the columns {listed(names)} could each be the label. Pick one with --tier.")
    if labels and not (chosen or likely):
        notes.append(f"{origin}: the column {titles[labels[0]]} is its only text, and is read as the label.")
    unused = [at for at, role in enumerate(roles) if role in (None, "label") and at not in labels]
    if names := [titles[at] for at in unused if titles[at]]:
        notes.append(f"{origin}: these columns are not used: {listed(names)}.")
    return ["label" if at in labels else "" if at in unused else title for at, title in enumerate(titles)]


def read_count_table(text: str, origin: str, options: FileOptions) -> list[Annotation]:
    """A row without a start and an end is of all its recording."""
    if titled := below_header(text, has_count):
        rows, separator, titles, number = titled
        return list(_rows(rows, separator, titles, origin, f"{origin}, line {number}", options, "count"))
    lines = content_lines(text)
    for separator in SEPARATORS[:-1] if lines else ():
        if [is_number(cell) for cell in split_line(lines[0][1], separator) if cell] == [False, True]:
            return list(_rows(lines, separator, ["file", "count"], origin, origin, options, "count"))
    raise InputError(f"{origin}, line {lines[0][0] if lines else 1}: no column is titled as the count. {_COUNTS_FORM}")


def has_count(titles: Sequence[str]) -> bool:
    return any(_COUNT.fullmatch(name_key(title)) for title in titles)


def is_count_header(titles: Sequence[str]) -> bool:
    return {"file", "count"} <= set(map(_role, titles))


def _lines(text: str) -> list[Line]:
    return [(number, line) for number, line in logical_lines(text, 1) if line.strip(' \t,;|"')]


def content_lines(text: str) -> list[Line]:
    return [line for line in _lines(text) if not COMMENT.match(line[1]) and not line[1].lower().startswith("sep=")]


def below_header(text: str, is_header: Callable[[list[str]], bool]) -> tuple[list[Line], str, list[str], int] | None:
    """The rows, their separator, their titles, and the line of those."""
    lines = _lines(text)
    for position, (number, line) in enumerate(lines[: SAMPLE_LINES // 2]):
        comment = COMMENT.match(line)
        for separator in SEPARATORS:
            titles = split_line(line[comment.end() :] if comment else line, separator)
            if len(titles) > 1 and is_header(titles):
                return (
                    [row for row in lines[position + 1 :] if row[1].strip() != line.strip()],
                    separator,
                    titles,
                    number,
                )
    return None


def _without_header(lines: list[Line], origin: str, options: FileOptions) -> list[Annotation]:
    """A label track, or the plain table without its titles."""
    # In a track, a line that starts with a backslash holds the frequencies of the label above it.
    lines = [line for line in lines if not line[1].lstrip('"').startswith("\\")] or lines
    if dashed := _dashed(lines, origin, options):
        lines = dashed
    for position, (_, line) in enumerate(lines[: SAMPLE_LINES // 2]):
        for separator in SEPARATORS[:-1]:
            cells = split_line(line, separator)
            times = [is_number(cell) or bool(CLOCK.search(cell)) for cell in cells]
            titles = ["start", "end", "label"] if times[:2] == [True, True] else ["file", "start", "end", "label"]
            if times[: len(titles) - 1] in ([True, True], [False, True, True]) and not any(cells[len(titles) :]):
                rows = _below_titles(lines, position, separator, len(titles), origin)
                titles = titles[: max(len(split_line(row, separator)) for _, row in rows)]
                return list(_rows(rows, separator, titles, origin, origin, options))
    blanks = [(number, line.split(maxsplit=2)) for number, line in lines]
    has_times = any(
        len(cells) > 1 and all(is_number(c) or CLOCK.fullmatch(c) for c in cells[:2]) for _, cells in blanks
    )
    if has_times and not any("\t" in line for _, line in lines):
        return _without_header([(n, "\t".join(cells)) for n, cells in blanks], origin, options)
    raise InputError(f"{origin}, line {lines[0][0]}: it has no columns for a start and an end. {_FORM}")


def _dashed(lines: list[Line], origin: str, options: FileOptions) -> list[Line]:
    """Lines such as `60 - 450, graze`, with tabs between their parts. Empty for any others."""
    matches = [_DASHED.fullmatch(line) for _, line in lines]
    if 2 * len(found := [match for match in matches if match]) <= len(lines):
        return []
    if options.range_unit == "auto" and all(match[1].isdecimal() and match[2].isdecimal() for match in found):
        raise Question(
            f"{origin}: whole numbers such as {found[0][1]} - {found[0][2]} could be seconds or rows. Say which with "
            "--range-unit s, ms, row (from 1, with the last) or sample (from 0, without the last)."
        )
    return [(n, "\t".join(match.groups()) if match else line) for (n, line), match in zip(lines, matches, strict=True)]


def _below_titles(lines: list[Line], first_good: int, separator: str, width: int, origin: str) -> list[Line]:
    """Neither a row with a broken time nor a header of unknown words may pass for a title."""
    for position, (number, line) in enumerate(lines[:first_good]):
        cells = [cell for cell in split_line(line, separator) if cell]
        if any(map(is_number, cells)):
            return lines[position:]
        if len(cells) >= width:
            raise InputError(f"{origin}, line {number}: its titles name no start and end. {_FORM}")
    return lines[first_good:]


def is_range_header(titles: Sequence[str]) -> bool:
    edges = {edge[0] for title in titles if (edge := _edge(title))}
    return "start" in edges and len(edges) > 1


def _edge(title: str) -> tuple[str, str] | None:
    """Which end of a range the column holds, and the word for its unit."""
    key = re.sub("time(stamp)?|date|^t(?=start|end|stop)", "", name_key(title))
    for edge, words in _EDGES.items():
        if match := re.fullmatch(f"(?:{words})(?:in(?!dex))?(.*)|(.*?)(?:{words})", key):
            unit = match[1] or match[2] or ""
            if not unit or unit.removesuffix("s") in (*_ROWS, "frame", "line", "min", "minute") or _seconds_in(unit):
                return edge, unit
    return None


def _seconds_in(unit: str) -> float | None:
    return 60.0 if unit in ("min", "mins", "minute", "minutes") else conversion(known_unit(unit or "s") or "", "s")


def _role(title: str) -> str | None:
    if edge := _edge(title):
        return edge[0]
    patterns = {"file": _FILE, "count": _COUNT, "tier": _TIER}
    role = next((role for role, pattern in patterns.items() if pattern.fullmatch(name_key(title))), None)
    return role or ("label" if named_role(split_unit(title), Roles()) == "label" else None)


def _columns(titles: Sequence[str], header: str, usual_unit: str) -> tuple[dict[str, int], str]:
    """The position of each column that matters, and the unit of the times."""
    columns: dict[str, int] = {}
    for index, title in enumerate(titles):
        if (role := _role(title)) and columns.setdefault(role, index) != index:
            raise InputError(f"{header}: '{titles[columns[role]]}' and '{title}' could both be the {role}. Keep one.")
    units = {edge[0]: edge[1] or usual_unit for edge in map(_edge, titles) if edge}
    if not is_range_header(titles):
        if "start" in columns or "end" in columns:
            raise InputError(f"{header}: it has only one of a start and an end. {_COUNTS_FORM}")
        return {role: index for role, index in columns.items() if role != "duration"}, ""
    if "end" in columns:
        columns.pop("duration", None)
    used = {_seconds_in(unit) or unit.removesuffix("s") for edge, unit in units.items() if edge in columns}
    if len(used) > 1 or not (_seconds_in(units["start"]) or used <= _ROWS.keys()):
        raise InputError(
            f"{header}: it is not clear what unit the start and the end are in. Title them start and end for seconds "
            "or dates, start_ms and end_ms, or start_row and end_row."
        )
    return columns, units["start"]


def _rows(
    lines: Sequence[Line],
    separator: str,
    titles: list[str],
    origin: str,
    header: str,
    options: FileOptions,
    needed: str = "label",
) -> Iterator[Annotation]:
    """`needed` is "label" or "count"."""
    columns, unit = _columns(titles, header, options.range_unit.replace("auto", ""))
    scale: Scale = "rows" if unit.removesuffix("s") in _ROWS else "seconds"
    # Editors leave out the empty cells that end a row. One without its label is then refused as such.
    optional = [columns.get(role) for role in (("label", "count") if needed == "label" else (*_EDGES, "label"))]
    rows = []
    for number, cells in ((number, split_line(line, separator)) for number, line in lines if not COMMENT.match(line)):
        if any(index not in optional for index in columns.values() if index >= len(cells)) or any(cells[len(titles) :]):
            raise InputError(
                f"{origin}, line {number}: it has {counted(len(cells), 'value')}, and needs {len(titles)}. Fix it; "
                "decimal commas need quotes, or semicolons between the columns."
            )
        rows.append((number, {role: cells[index] if index < len(cells) else "" for role, index in columns.items()}))
    mark = _mark([row[edge] for _, row in rows for edge in _EDGES if edge in row], separator, whole=scale == "rows")
    count_mark = _mark([row["count"] for _, row in rows if row.get("count")], separator, whole=True)
    for number, row in rows:
        place, file = f"{origin}, line {number}", tidy(row.get("file", ""))
        is_whole = needed == "count" and not any(row.get(edge) for edge in _EDGES)
        start, end = (0, math.inf) if is_whole else _ends(row, mark, unit, place)
        if "file" in row and not file:
            raise InputError(f"{place}: it names no file. Give each row its file.")
        count = whole_count(row["count"], place, count_mark) if row.get("count", "") not in ("", "-") else None
        label, tier = tidy(row.get("label", "")), tidy(row.get("tier", "")) if options.tier else ""
        yield Annotation(place, file, start, end, label, "rows" if is_whole else scale, count=count, tier=tier)


def _mark(cells: list[str], separator: str, whole: bool) -> str:
    """The decimal mark. In `whole` numbers, 1.234 has a separator of thousands."""
    (mark,) = decimal_marks([cells], separator)
    if whole and not all((parse_number(cell, mark) or 0.0).is_integer() for cell in cells):
        other = ".,".replace(mark, "")
        return other if all(parse_number(cell, other) is not None for cell in cells) else mark
    return mark


def _ends(row: dict[str, str], mark: str, unit: str, place: str) -> tuple[float | str, float | str]:
    first_row = _ROWS.get(unit.removesuffix("s"), 0)
    start, end = (
        cell_time(cell, mark, unit, place) for cell in (row["start"], row.get("end", row.get("duration", "")))
    )
    if "duration" in row:
        if isinstance(start, str) or isinstance(end, str):
            raise InputError(f"{place}: a duration needs numbers, and not dates. Give an end in its place.")
        return start - first_row, start - first_row + end
    if first_row and not isinstance(start, str):
        start -= first_row
        if not isinstance(end, str) and end <= start:  # counted from 0, it would seem a point
            raise InputError(f"{place}: it ends before it starts. Swap the two.")
    return start, end


def whole_count(text: str, place: str, mark: str = ".") -> int:
    count = parse_number(tidy(text), mark)
    if count is None or not count.is_integer():
        raise InputError(f"{place}: the count {text[:40]!r} is not a whole number. Fix it, or leave it empty.")
    if count < 0:
        raise InputError(f"{place}: the count {text[:40]} is negative. Fix it, or leave it empty.")
    return int(count)


def cell_time(cell: str, mark: str, unit: str, place: str) -> float | str:
    if (seconds := _seconds_in(unit)) is None:
        if (row := parse_number(cell, mark)) is not None and row.is_integer():
            return row
        raise InputError(f"{place}: {cell[:40]!r} is not a row number. Fix it, or title the columns start and end.")
    number, own_unit = re.fullmatch(r"(.*?)\s*([a-zµ]*)", tidy(cell)).groups()  # type: ignore[union-attr]
    value, factor = parse_number(number, mark), _seconds_in(own_unit) if own_unit else seconds
    if value is not None and factor and abs(value) < 1e30:
        return value * factor
    if CLOCK.search(cell):
        return tidy(cell)
    raise InputError(
        f"{place}: {cell[:40]!r} is neither a number like the others nor a time such as 10:20:01.5. Fix it."
    )

"""What the lines above a log's data say: the titles of its columns, their units, and the sample rate."""

import re
from collections.abc import Iterator, Sequence

from ....core.errors import InputError
from ....core.signal import Channel
from ....core.units import conversion, known_unit
from ...names import name_key, split_unit, stated_unit
from .text import COMMENT, SPACES, is_number, split_line

_SETTING = re.compile(r"[=:]\s*\d(?!\d\))")  # as in `range: 8`, but not the time zone of `time (01:00)`
_LEAD_IN = re.compile(r"(?:;?[\w ]{0,20}(?:format|columns|fields|headers?)\s*[:=]|;headers,)\s*(.*)", re.IGNORECASE)
_TYPED_NAME = re.compile(r"%\w+\(([^()]+)\)")  # %float(AccelX)
_OTHER_UNIT = re.compile(  # of what is logged beside motion
    r"[mkuµμ]?(v|volts?|a|ohms?|m|n|pa|bar|hz)|hpa|m/s|km/h|(deg|°) ?[cf]?|degrees?( c)?|celsius|rad|%|dbm?|bpm|lu?x"
    r"|no[ _]?units?|none|n/a|a\.?u\.?|local([ _]flux)?\*?|raw|lsb|counts?|ticks?|bits?|[iu]\d+r?",
    re.IGNORECASE,
)
_VALUE = r"(?<![\d.])(?P<value>\d+(?:[.,]\d+)?)[\s,;\"]*"
_HERTZ = r"(?P<unit>k?hz|sps|samples? ?(?:/|per) ?s(?:ec(?:ond)?)?)\b"
_TIME = r"(?P<unit>[muµμ]?s|msec|sec|(?:milli|micro)?seconds?)\b"
_SAMPLE_RATE = r"(?:sampl\w*|output|update|data|log\w*|measurement)[ _]?(?:rate|freq)|\bfs\b|(?<![a-z])odr"
_SAMPLE_STEP = r"sampl\w*[ _]?(?:rate|interval|period|time)|\binterval|\bdt\b"
# The clearest first. A unit may also stand before the value, as in `Rate (Hz): 50`.
_RATES = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:{_SAMPLE_RATE})\D{{0,30}}?{_VALUE}{_HERTZ}",
        rf"(?:{_SAMPLE_STEP})\D{{0,30}}?{_VALUE}{_TIME}",
        rf"(?:{_SAMPLE_STEP})[ _(\[]+{_TIME}\W{{1,6}}{_VALUE}",
        rf"(?:rate|freq)\w*?[ _(\[]*{_HERTZ}\W{{1,6}}{_VALUE}",
        rf"(?:(?:rate|freq|sampl)\D{{0,30}}?|(?:\bat|@)\s*|^\W*){_VALUE}{_HERTZ}",
        rf"(?:sampl\w*[ _]?(?:rate|freq)|\bfs\b|\bodr\b)[a-z]*\W{{1,6}}{_VALUE}(?P<unit>)(?:$|(?<=[,;]))",
    )
)
_NO_SAMPLE_RATE = re.compile(
    r"(filter|cut-?off|bandwidth|[lh]pf|pass|notch|mains|line|cpu|clock|i2c|spi|baud|heart|gps)[\W_]*\w*[\W_]*$",
    re.IGNORECASE,
)


def find_titles(
    above: Sequence[tuple[int, str]], separator: str, width: int, most: int, origin: str
) -> list[Channel] | None:
    """From the nearest line that has a name for each of `width` to `most` columns. A row of units may lie below it."""
    rows = [(number, *_cells(text, separator, width)) for number, text in reversed(above)]
    units: list[str] = []
    misfit = None
    for index, (number, cells, commented) in enumerate(rows):
        named = [cell for cell in cells if cell.strip("-")]  # a dash stands for no unit
        upper = rows[index + 1][1] if index + 1 < len(rows) else []
        if not units and _are_units(named, below_names=sum(map(bool, upper)) >= width):
            units = cells
        elif 2 * len(named) > width and not any(map(_SETTING.search, named)):
            if all(cell.isdecimal() for cell in named):
                return None
            while cells and not cells[-1]:
                cells.pop()
            if width <= len(cells) <= max(most, width + 2 * (separator != SPACES and not commented)):
                titles = map(split_unit, _under_groups(cells, [row[1] for row in rows[index + 1 : index + 3]]))
                return [
                    Channel(name=title.name, unit=title.unit or stated_unit(unit))
                    for title, unit in zip(titles, [*units, *[""] * len(cells)], strict=False)
                ]
            if not commented and separator != SPACES and not any(map(is_number, named)):
                misfit = (
                    misfit or f"line {number}: the header has {len(cells)} names, and the rows below it {width} values"
                )
    if misfit:
        raise InputError(f"{origin}, {misfit}. Fix the header, or put decimal commas between semicolons.")
    return None


def _cells(line: str, separator: str, width: int) -> tuple[list[str], bool]:
    """And whether the line is a comment."""
    text = _TYPED_NAME.sub(r"\1", line)
    comment = COMMENT.match(text)
    text = text[comment.end() :] if comment else text
    if lead_in := _LEAD_IN.fullmatch(text.strip()):
        text = re.sub(r'^"([^"]*)"$', r"\1", lead_in[1])
    cells = split_line(text, separator)
    if comment and text.startswith(separator) and separator != SPACES:
        cells[0] = "index"  # its title is the # itself
    if separator == SPACES and len(cells) > width and '"' not in text:  # a unit in brackets belongs to the word before
        cells = re.findall(r"\S+(?: [(\[]\S*[)\]])?", " ".join(cells))
    return cells, bool(comment or lead_in)


def _are_units(cells: list[str], below_names: bool) -> bool:
    def is_unit(cell: str) -> bool:
        return cell[0] in "([" or bool(known_unit(cell) or (below_names and _OTHER_UNIT.fullmatch(cell)))

    return 2 * sum(map(is_unit, cells)) > len(cells) > 0


def _under_groups(cells: list[str], uppers: list[list[str]]) -> list[str]:
    """Names that repeat are told apart by the lines above them, such as `Acc,,,Gyro,,` above `x,y,z,x,y,z`."""

    def unique(names: list[str]) -> bool:
        keys = [name_key(split_unit(name).name) for name in names if name]
        return len(set(keys)) == len(keys)

    names = cells
    for upper in uppers:
        if sum(map(bool, upper)) < 2 or any(upper[len(cells) :]) or unique(names):
            break
        joined, group = [], ""
        for above, name in zip([*upper, *[""] * len(names)], names, strict=False):
            group = above or group
            joined.append(f"{group} {name}".strip())
        names = joined
    return names if unique(names) else cells


def stated_rate(lines: Sequence[str]) -> float | None:
    """In Hz, from lines such as `Sample rate: 120 Hz`, `Interval, 20 ms` or `recorded at 30 Hz`."""
    return next((rate for pattern in _RATES for line in lines for rate in _rates(pattern, line[:1000])), None)


def _rates(pattern: re.Pattern[str], line: str) -> Iterator[float]:
    for match in pattern.finditer(line):
        value, unit = float(match["value"].replace(",", ".")), match["unit"].lower()
        if value and not _NO_SAMPLE_RATE.search(line[: match.start("value")]):
            seconds = conversion(known_unit(unit) or "", "s")
            yield 1 / (value * seconds) if seconds else value * (1000 if unit == "khz" else 1)

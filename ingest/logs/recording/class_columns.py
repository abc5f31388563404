"""Columns of 0 and 1, which mark a class each. As channels they would give the answer away."""

import re
from collections.abc import Sequence

import numpy as np

from ....core.errors import InputError
from ....core.plurals import counted
from ...account import NONE, Question
from ...names import listed, name_key
from ..parse.roles import column_at, position_of
from ..parse.table import Column, Table
from ..parse.text import is_missing

_PREFIXED = re.compile(r"(?i:label|class|activity)(?:[ _:.-]+|(?=[A-Z]))(.+)")
_SWITCH = re.compile(r".*(button|btn|switch|led|trigger|sync|valid|charg|connect|calib|error|flag|status|fix).*")
_ON, _OFF = re.compile(r"(?i)1([.,]0+)?|true|yes"), re.compile(r"(?i)0([.,]0+)?|false|no")
MOSTLY = 0.5  # of the rows have a class, if untitled columns are taken for classes unasked


def hot_rows(column: Column) -> np.ndarray | None:
    """Where it holds 1. None if it holds more than 0 and 1."""
    if column.words is None:
        return column.values == 1 if np.isin(np.nan_to_num(column.values), (0, 1)).all() else None
    words = [word.strip() for word in column.words]
    if all(_ON.fullmatch(word) or _OFF.fullmatch(word) or is_missing(word) for word in words):
        return np.array([bool(_ON.fullmatch(word)) for word in words])[column.values]
    return None


def named_class_columns(table: Table, names: Sequence[str], origin: str) -> dict[int, str]:
    """Each with its class. The file of another sensor may have them instead."""
    if list(names) == [NONE] or all(position_of(name, table.titles) is None for name in names):
        return {}
    return {(at := column_at(name, table.titles, "--class-columns", origin)): _class_of(table, at) for name in names}


def guess_class_columns(
    tables: Sequence[Table], free: Sequence[int], has_labels: bool, origin: str
) -> tuple[dict[int, str], list[int]]:
    """Among the `free` columns: those that mark classes, and other columns of 0 and 1, which are no motion either."""
    first, hot = tables[0], dict[int, np.ndarray]()
    for at in free:
        if hot_rows(_start_of(first.columns[at])) is not None:
            own = [hot_rows(table.columns[at]) for table in tables]
            if all(rows is not None for rows in own):
                hot[at] = np.concatenate(own)  # type: ignore[arg-type]
    varied = [at for at, rows in hot.items() if rows.any() and not rows.all()]
    marks = [at for at in hot if _PREFIXED.fullmatch(first.titles[at])]
    is_titled = len(marks) > 1
    if not is_titled:
        marks = [at for at in hot if not hot[at].all() and not _SWITCH.fullmatch(name_key(first.titles[at]))]
        if has_labels or len({*marks} & {*varied}) < 2:
            return {}, varied if first.has_header else []
    counts = np.sum([hot[at] for at in marks], 0)
    if not has_labels and ((counts > 1).any() or not (is_titled or (first.has_header and counts.mean() >= MOSTLY))):
        names = [first.titles[at] or str(at + 1) for at in marks]
        doubt = f", and several are 1 in {counted((counts > 1).sum(), 'row')}" if (counts > 1).any() else ""
        raise Question(
            f"{origin}: the columns {listed(names)} hold only 0 and 1{doubt}. If they mark classes, name those to use, "
            f'as in --class-columns "{",".join(names)}"; a row with several then has no label. If they do not, give '
            f"--class-columns {NONE}.",
            class_columns=names,
        )
    return {at: _class_of(first, at) for at in marks}, [at for at in varied if at not in marks]


def hot_labels(table: Table, classes: dict[int, str], origin: str) -> tuple[Column, list[str]]:
    """The label of each row, and a warning of the rows that have several and so get none."""
    hot = {at: hot_rows(table.columns[at]) for at in classes}
    if odd := [table.titles[at] or at + 1 for at, rows in hot.items() if rows is None]:
        raise InputError(f"{origin}: column '{odd[0]}' marks a class, and holds more than 0 and 1. Fix it.")
    rows = np.array(list(hot.values()))
    counts, first = rows.sum(0), table.columns[min(classes)]
    warnings = [
        f"{origin}: {counted((counts > 1).sum(), 'row marks', 'rows mark')} several classes. No label is used there."
    ]
    labels = Column(first.title, np.where(counts == 1, rows.argmax(0) + 1, 0), ["", *classes.values()])
    return labels, warnings * bool((counts > 1).any())


def _start_of(column: Column) -> Column:
    return Column(column.title, column.values[:50], column.words)


def _class_of(table: Table, at: int) -> str:
    return match[1] if (match := _PREFIXED.fullmatch(table.titles[at])) else table.titles[at] or str(at + 1)

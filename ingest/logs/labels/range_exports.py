"""Ranges as Label Studio and Edge Impulse export them."""

import io
import math
import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from ....core.errors import InputError
from ....core.lazy import pandas as pd
from ....core.plurals import counted
from ...names import tidy
from ..parse.dialect import CLOCK
from ..parse.formats import SUFFIXES
from ..parse.text import MAX_LINE_BYTES
from .annotation import Annotation, exported_by, finite_number, parse_json

REGIONS = re.compile(r'\s*\[\s*\{.*"start"', re.DOTALL)  # the cell in which a Label Studio table holds its ranges


def read_range_json(document: Any, origin: str, notes: list[str]) -> list[Annotation]:
    if isinstance(document, dict) and ("structuredLabels" in document or "files" in document):
        return list(_edge_impulse(document, origin))
    tasks = document if isinstance(document, list) else [document]
    return _label_studio([(f"{origin}, task {number}", task) for number, task in enumerate(tasks, 1)], notes)


def read_label_studio_table(text: str, origin: str, notes: list[str]) -> list[Annotation]:
    """A row for each annotation, with its ranges as JSON in one cell."""
    header = re.search(r'(?im)^(.*[,;\t])?[ "]*id[ "]*([,;\t]|$)', text[:MAX_LINE_BYTES])  # titles may stand above it
    above, text = text.count("\n", 0, header.start() if header else 0), text[header.start() if header else 0 :]
    with exported_by("Label Studio", origin):
        separator = max(",;\t", key=text.partition("\n")[0].count)
        rows = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False, skip_blank_lines=False)
    tasks = []
    for number, row in enumerate(rows.fillna("").to_dict("records"), above + 2):
        place = f"{origin}, line {number}"
        tasks.append((place, {key: parse_json(v, place) if REGIONS.match(v) else v for key, v in row.items()}))
    return _label_studio(tasks, notes)


def _label_studio(tasks: list[tuple[str, Any]], notes: list[str]) -> list[Annotation]:
    """Of several annotations of one task, the one marked as ground truth counts, or else the last."""
    versions: dict[str, list[tuple[bool, list[Annotation]]]] = {}
    for place, task in tasks:
        with exported_by("Label Studio", place):
            for is_truth, regions in _versions(task):
                files = _files(task) if regions else []
                if len(files) > 1 and len({region.get("to_name") for region in regions}) > 1:
                    raise InputError(f"{place} labels several files apart. Export a task for each file.")
                ranges = [
                    _region(region.get("value", region), f"{place}, range {number}", next(iter(files), ""))
                    for number, region in enumerate(regions, 1)
                ]
                if ranges:
                    versions.setdefault(str(task.get("id") or place), []).append((is_truth, ranges))
    if repeats := sum(len(own) > 1 for own in versions.values()):
        tasks_have = counted(repeats, "task has", "tasks have")
        notes.append(f"{tasks_have} several annotations. The ground truth counts, or else the last one.")
    return [span for own in versions.values() for span in max(reversed(own), key=lambda version: version[0])[1]]


def _versions(task: dict[str, Any]) -> Iterator[tuple[bool, list[dict[str, Any]]]]:
    whole = task.get("annotations", task.get("completions"))
    if isinstance(whole, list) and all("result" in annotation for annotation in whole):
        for annotation in whole:
            if not annotation.get("was_cancelled"):
                regions = [result for result in annotation["result"] if _label_key(result.get("value", {}))]
                yield bool(annotation.get("ground_truth")), regions
    else:  # JSON-MIN and CSV
        lists = [value for value in task.values() if isinstance(value, list)]
        yield False, [item for items in lists for item in items if isinstance(item, dict) and _label_key(item)]


def _label_key(region: dict[str, Any]) -> str | None:
    return next((key for key in ("timeserieslabels", "labels") if key in region), None)


def _files(task: dict[str, Any]) -> list[str]:
    """The logs that its data names: by an upload's path, a URL, or the d= of local storage."""
    data = task["data"] if isinstance(task.get("data"), dict) else task
    for values in (data.values(), [task.get("file_upload")]):
        paths = [re.sub(r"^.*\?d=|\?.*$", "", unquote(value)).strip() for value in values if isinstance(value, str)]
        if logs := [path for path in paths if PurePosixPath(path.lower().removesuffix(".gz")).suffix in SUFFIXES]:
            return logs
    return []


def _region(value: dict[str, Any], place: str, file: str) -> Annotation:
    with exported_by("Label Studio", place):
        labels = value[_label_key(value) or "timeserieslabels"]
        labels = labels if isinstance(labels, list) else [labels]
        if len(labels) > 1:
            raise InputError(f"{place} has {len(labels)} labels. Give each range one.")
        start, end = (
            edge if isinstance(edge, str) and CLOCK.search(edge) else finite_number(edge)
            for edge in (value["start"], value["start" if value.get("instant") is True else "end"])
        )
        return Annotation(place, file, start, end, _label(next(iter(labels), "")), "axis", foreign=True, drawn=True)


def _label(value: object) -> str:
    if isinstance(value, list | dict):
        raise ValueError("a label is not text")
    return "" if value is None else tidy(str(value))


def _edge_impulse(document: dict[str, Any], origin: str) -> Iterator[Annotation]:
    """From structured_labels.labels or info.labels. An endIndex is the last sample of its range."""
    with exported_by("Edge Impulse", origin):
        if "structuredLabels" in document:
            files = [(path, {"labels": ranges}) for path, ranges in document["structuredLabels"].items()]
        else:
            files = [(entry["path"], entry["label"]) for entry in document["files"]]
    for path, label in files:
        with exported_by("Edge Impulse", f"{origin}, at {path}"):
            file, kind = tidy(path), label.get("type", "multi-label")
            if kind == "label":
                yield Annotation(f"{origin}, at {path}", file, 0, math.inf, _label(label["label"]), "rows")
            for number, span in enumerate(label["labels"] if kind == "multi-label" else (), 1):
                place = f"{origin}, range {number} of {path}"
                first, last = finite_number(span["startIndex"]), finite_number(span["endIndex"])
                yield Annotation(place, file, first, last + (last >= first), _label(span["label"]), "rows")

"""Edge Impulse's data acquisition format, in JSON."""

import json
from typing import IO, Any

import numpy as np

from ....core.errors import InputError, first_line
from ....core.files import MIB, decode
from ....core.signal import Channel
from ...archives import read_all
from ...names import stated_unit, tidy
from .table import Column, Table

MAX_JSON_BYTES = 256 * MIB


def read_edge_impulse(file: IO[bytes], origin: str) -> Table:
    try:
        document = json.loads(decode(read_all(file, origin, MAX_JSON_BYTES)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin} is not valid JSON: {first_line(error)}. Export it again.") from error
    try:
        payload = document.get("payload", document)
        titles = [Channel(name=tidy(s["name"]), unit=stated_unit(s.get("units") or "")) for s in payload["sensors"]]
        rows = [row if isinstance(row, list) else [row] for row in payload["values"]]
        interval = float(payload.get("interval_ms") or 0)
        if short := [number for number, row in enumerate(rows, 1) if len(row) != len(titles)]:
            raise ValueError(f"sample {short[0]} has {len(rows[short[0] - 1])} values for {len(titles)} sensors")
        values = np.array(rows, np.float64)
        if values.ndim != 2 or not values.size or not 0 <= interval < 1e9:
            raise ValueError("it needs rows of numbers, and a positive interval_ms")
        labels = [_labels(ranges, len(values))] if (ranges := payload.get("structured_labels")) else []
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else first_line(error)
        raise InputError(f"{origin} is not in Edge Impulse's format: {cause}. Export it again, or use CSV.") from error
    columns = [Column(title, column) for title, column in zip(titles, values.T, strict=True)]
    return Table([*columns, *labels], True, 1000 / interval if interval else None)


def _labels(ranges: list[dict[str, Any]], count: int) -> Column:
    """An endIndex is the last sample of its range."""
    codes = np.zeros(count, np.int32)
    for number, span in enumerate(ranges, 1):
        first, last = int(span["startIndex"]), int(span["endIndex"])
        if not 0 <= first <= last < count or codes[first : last + 1].any():
            raise ValueError(f"range {number} is reversed, overlaps another or lies outside its {count} samples")
        codes[first : last + 1] = number
    return Column(Channel(name="label", unit=""), codes, ["", *(str(span["label"]) for span in ranges)])

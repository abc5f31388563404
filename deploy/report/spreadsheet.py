"""CSV files that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Sequence


def as_text(cell: str) -> str:
    """So that a spreadsheet does not take it for a formula."""
    return f"'{cell}" if re.match(r"\s*[=+@-]", cell) else cell


def to_csv(rows: Sequence[Sequence[object]]) -> bytes:
    """With the byte-order mark by which Excel knows UTF-8, if there is more than ASCII."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", "replace")

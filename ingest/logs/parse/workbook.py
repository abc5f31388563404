"""A spreadsheet's workbook as CSV text, which is then read as any other log is."""

import csv
import io
from typing import IO

from ....core.errors import InputError, first_line
from ....core.files import MIB
from ...archives import read_all
from ...names import listed

SUFFIXES = (".xlsx", ".xls", ".ods")
MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_BYTES = 256 * MIB


def workbook_as_csv(file: IO[bytes], origin: str) -> tuple[io.BytesIO, list[str]]:
    """Its one sheet of samples, and a note of the others. A sheet with far fewer rows of numbers holds no samples."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(read_all(file, origin, MAX_BYTES)))
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=False).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except CalamineError as error:
        raise InputError(f"{origin} is no readable workbook ({first_line(error)}). Save it as CSV.") from error
    counts = {name: sum(any(isinstance(c, int | float) for c in row) for row in rows) for name, rows in sheets.items()}
    chosen = max(sheets, key=lambda name: (counts[name], len(sheets[name])), default="")
    if len(full := [name for name in sheets if counts[name] > max(counts[chosen] / 100, 20)]) > 1:
        raise InputError(f"{origin} has samples on several sheets: {listed(full)}. Save each as a CSV file.")
    text = io.StringIO()
    csv.writer(text).writerows(sheets.get(chosen, ()))
    others = [name for name, rows in sheets.items() if rows and name != chosen]
    notes = [f"{origin}: the sheet {chosen} is read, and not {listed(others)}."] if others else []
    return io.BytesIO(text.getvalue().encode()), notes

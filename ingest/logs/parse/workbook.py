"""The sheets of a workbook as CSV text, which is then read as any other is.

A sheet of an `.xlsx`, `.xls` or `.ods` workbook is read as a text file is, and sheets that are named after sensors are
joined. A workbook may have $MAX_CELLS cells, $MAX_BYTES, and $MAX_UNPACKED_BYTES unpacked. This was tested on
generated files, and on real `.xlsx` and `.xls` files.
"""

import csv
import io
import re
import zipfile
from typing import Any

from ....core.errors import InputError, first_line
from ....core.files import MIB

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_BYTES, MAX_UNPACKED_BYTES = 256 * MIB, 1024 * MIB
MAX_CELLS = 30_000_000  # of the rectangles around each sheet's values, all of which the reader holds in memory
_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>""")
_FAR_CELL = re.compile(rb"""r=["'](?:[A-Za-z]{2,}\d|[A-Za-z]\d{8})""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*)>")
_REPEATS = re.compile(rb"""-repeated\s*=\s*["']\+?(\d+)""")

Sheet = list[list[Any]]


def read_sheets(data: bytes, origin: str) -> dict[str, Sheet]:
    """Those that are not empty, by name."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(MAGIC[0]):
            _check_sizes(zipfile.ZipFile(io.BytesIO(data)), origin)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names]
        _check_cells(sum(sheet.height * sheet.width for sheet in sheets), origin)
        return {sheet.name: sheet.to_python() for sheet in sheets if sheet.height}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{origin} is not a readable workbook ({first_line(error)}). Save it as CSV.") from error


def _check_sizes(book: zipfile.ZipFile, origin: str) -> None:
    """Reading each part also shows that it is no longer than the zip says."""
    if sum(part.file_size for part in book.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"{origin} unpacks to over {MAX_UNPACKED_BYTES // MIB:,} MiB. Save its samples as CSV.")
    _check_cells(sum(_xlsx_cells(part) + _ods_cells(part) for part in map(book.read, book.infolist())), origin)


def _check_cells(count: int, origin: str) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{origin} has over {MAX_CELLS:,} cells. Save its samples as CSV.")


def _xlsx_cells(sheet: bytes) -> int:
    rows = columns = 0
    for letters, row in map(re.Match.groups, _CELL.finditer(sheet) if _FAR_CELL.search(sheet) else ()):
        column = sum((letter - 64) * 26**power for power, letter in enumerate(letters.upper()[:8][::-1]))
        rows, columns = max(rows, int(row[:18])), max(columns, column)
    return rows * columns


def _ods_cells(sheets: bytes) -> int:
    """A row or a cell may say that it is repeated any number of times."""
    sizes, row, column = [(0, 0)], 0, 0
    for tag, attributes in map(re.Match.groups, _ODS_TAG.finditer(sheets) if _REPEATS.search(sheets) else ()):
        count = int(repeats[1][:18]) if (repeats := _REPEATS.search(attributes)) else 1
        if tag == b"table":
            sizes.append((0, 0))
            row = 0
        elif tag == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"office:" in attributes:  # it has a value
                sizes[-1] = row, max(sizes[-1][1], column)
    return sum(rows * columns for rows, columns in sizes)


def rows_of_numbers(sheet: Sheet) -> int:
    return sum(any(isinstance(cell, int | float) for cell in row) for row in sheet)


def as_csv(sheet: Sheet) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(sheet)
    return text.getvalue()

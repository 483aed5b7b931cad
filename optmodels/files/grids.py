"""From a CSV file, a TSV file or a workbook to grids of cells, with nothing interpreted."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from optmodels.files import text
from solvers.errors import InputError, suggest

Cells = NDArray[np.object_]

HEAD_ROWS = 100  # the header must be among these
MOST_COLUMNS = 2_000
LARGEST_WORKBOOK = 512 * text.MEGABYTE  # unpacked
_MOST_CELLS = 100_000_000
_DELIMITERS = ("\t", ";", ",", "|")
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_SHEET_ERRORS = ("#REF!", "#N/A", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!")


@dataclass(frozen=True, eq=False)
class Grid:
    """Row i of `cells` is the file's row i + 1. An empty cell is the empty string."""

    name: str
    cells: Cells
    delimiter: str = ""


def read_grids(path: Path, is_header: Callable[[Sequence[Any]], bool]) -> list[Grid]:
    """A text file's one grid, or a workbook's sheets. `book.xlsx#Sheet` names one sheet."""
    sheet = None
    if (marked := re.fullmatch(r"(.*\.xls[xm])#(.+)", path.name, re.IGNORECASE)) and not path.exists():
        path = path.with_name(marked[1])
        sheet = marked[2]
    data = text.read_bytes(path)
    if data.startswith(_OLD_WORKBOOK):
        raise InputError(f"{path.name} is an old or protected workbook. Save it as plain .xlsx or as CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, path.name, sheet)
    return [_delimited(text.decode(data, path.name), path.name, is_header)]


def _delimited(content: str, name: str, is_header: Callable[[Sequence[Any]], bool]) -> Grid:
    if not content.strip():
        raise InputError(f"{name} is empty. Give it a header and at least one row.")
    lines = [found[0] for found in islice(re.finditer(".*\n?", content), HEAD_ROWS)]
    try:
        heads = {mark: list(csv.reader(lines, delimiter=mark, skipinitialspace=True)) for mark in _DELIMITERS}
    except csv.Error as error:
        raise InputError(f"{name} is not a table ({error}). Save it as CSV.") from None
    delimiter = _delimiter(heads, is_header)
    if declared := re.match(r'"?sep=(.)"?\s*\n', content):  # Excel's own hint
        delimiter = declared[1]
        content = "\n" + content[declared.end() :]
    width = max(map(len, heads.get(delimiter, heads[","]))) + 1
    while True:
        _require_size(name, content.count("\n"), width)
        try:
            frame = pd.read_csv(
                io.BytesIO(content.encode()),
                sep=delimiter,
                names=range(width),
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        except pd.errors.ParserError as error:
            if longer := re.search(r"saw (\d+)", str(error)):
                width = max(int(longer[1]), 2 * width)
                continue
            row = re.search(r"row (\d+)", str(error))
            place = f"{name}, row {int(row[1]) + 1}" if row else name
            raise InputError(f"{place}: a quotation mark is never closed. Close it or remove it.") from None
        return Grid(name, frame.to_numpy(), delimiter)


def _delimiter(heads: dict[str, list[list[str]]], is_header: Callable[[Sequence[Any]], bool]) -> str:
    """The mark that shows the header as several cells; failing that, the first to split most rows alike."""
    for mark, rows in heads.items():
        if any(len(row) > 1 and is_header(row) for row in rows):
            return mark
    if any(len(row) == 1 and is_header(row) for row in heads[";"]):
        return ";"  # one column, in which a comma belongs to the number
    for mark, rows in heads.items():
        widths = Counter(len(row) for row in rows if row)
        if widths and widths.most_common(1)[0][0] > 1:
            return mark
    return ";"


def _sheets(data: bytes, name: str, wanted: str | None) -> list[Grid]:
    formulas = _load(data, name, computed=False)
    if wanted is not None and wanted not in formulas:
        raise InputError(f"{name} has no sheet '{wanted}'. {suggest(wanted, formulas)}")
    has_formula = np.frompyfunc(lambda cell: isinstance(cell, str) and cell.startswith("="), 1, 1)
    needed = any(has_formula(cells).any() for cells in formulas.values())
    grids = []
    for sheet, cells in (_load(data, name, computed=True) if needed else formulas).items():
        if cells.size and wanted in (None, sheet):
            # A formula that was never computed reads as empty, which could pass for a merged cell.
            cells = np.where(cells == "", formulas[sheet], cells) if needed else cells
            grids.append(Grid(f"{name}#{sheet}" if len(formulas) > 1 else name, cells))
    if not grids:
        raise InputError(f"{name} is empty. Give it a header and at least one row.")
    return grids


def _load(data: bytes, name: str, *, computed: bool) -> dict[str, Cells]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > LARGEST_WORKBOOK:
            limit = LARGEST_WORKBOOK // text.MEGABYTE
            raise InputError(f"{name} unpacks to more than the {limit} MB that we read. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not use
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
            return {sheet.title: _cells(sheet, name, computed=computed) for sheet in book.worksheets}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in whichever parser meets the damage
        raise InputError(f"{name} is not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from None


def _cells(sheet: Any, name: str, *, computed: bool) -> Cells:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    rows = [[_content(cell, computed=computed) for cell in row] for row in sheet.iter_rows()]
    for row in rows:
        while row and row[-1] is None:
            row.pop()
    width = max(map(len, rows), default=0)
    _require_size(name, len(rows), width)
    cells = np.full((len(rows), width), "", dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = ["" if cell is None else cell for cell in row]
    return cells


class Unusable(str):
    """A workbook's cell that holds an error, or a formula with no stored result."""


def _content(cell: Any, *, computed: bool) -> Any:
    if cell.data_type == "f" or (cell.data_type == "e" and cell.value in _SHEET_ERRORS):
        return Unusable(cell.value if isinstance(cell.value, str) else "=...")
    if cell.data_type == "n" and isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # shown as 007
    return " " if computed and cell.data_type == "str" and cell.value is None else cell.value


def _require_size(name: str, rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows * columns > _MOST_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows of up to {columns:,} cells; we read {MOST_COLUMNS:,} columns and "
            f"{_MOST_CELLS:,} cells at most. Delete what is not part of the table."
        )

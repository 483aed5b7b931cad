"""The cells of an .xlsx workbook's sheets."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optmodels.files import text
from optmodels.files.cells import Grid, Merge, Unusable
from solvers.errors import InputError, suggest

LARGEST_WORKBOOK = 512 * text.MEGABYTE  # unpacked
_SHEET_ERRORS = ("#REF!", "#N/A", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!")
# A program that writes formulas without computing them leaves this request, and stores 0 for each.
_NEVER_COMPUTED = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""")

_Rows = dict[int, dict[int, Any]]


@dataclass(frozen=True, eq=False)
class Workbook:
    """`sheets` are those that were read. `hidden` ones were left out."""

    sheets: dict[str, Grid]
    hidden: tuple[str, ...]
    has_several: bool


def read(data: bytes, name: str, wanted: str | None) -> Workbook:
    """The `wanted` sheet, or else every visible one that is not empty."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not use
            return _read(data, name, wanted)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in whichever parser meets the damage
        raise InputError(f"{name} is not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from None


def _read(data: bytes, name: str, wanted: str | None) -> Workbook:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > LARGEST_WORKBOOK:
        limit = LARGEST_WORKBOOK // text.MEGABYTE
        raise InputError(f"{name} unpacks to more than the {limit} MB that we read. Save it as CSV.")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is not None and wanted not in titles:
        raise InputError(f"{name} has no sheet '{wanted}'. {suggest(wanted, titles)}")
    visible = [title for title in titles if book[title].sheet_state == "visible"]
    settings = [archive.read(part) for part in archive.namelist() if part.endswith("workbook.xml")]
    distrusts_zero = any(map(_NEVER_COMPUTED.search, settings))
    chosen = [wanted] if wanted else visible
    sheets = {title: _grid(book[title], name, distrusts_zero=distrusts_zero) for title in chosen}
    hidden = () if wanted else tuple(title for title in titles if title not in visible)
    return Workbook({title: grid for title, grid in sheets.items() if grid.cells.size}, hidden, len(titles) > 1)


def _grid(sheet: Any, name: str, *, distrusts_zero: bool) -> Grid:
    rows, merged = _parsed(sheet, computed=False)
    formulas = [
        (number, column)
        for number, row in rows.items()
        for column, cell in row.items()
        if isinstance(cell, Unusable) and cell.startswith("=")
    ]
    results = _parsed(sheet, computed=True)[0] if formulas else {}
    for number, column in formulas:
        stored = results.get(number, {}).get(column)
        # A formula with no result stays as it is, since an empty cell could pass for a merged one.
        if stored is not None and not (distrusts_zero and stored == 0):
            rows[number][column] = stored
    grid = Grid.of_filled(name, rows)
    return _with_merges(grid, merged, rows) if merged else grid


def _parsed(sheet: Any, *, computed: bool) -> tuple[_Rows, list[Any]]:
    """The cells that hold something, by row and column from 0; and the merged ranges.

    This uses the parser behind openpyxl's `iter_rows`. That method pads each row out to its last formatted cell, which
    may be the 16,384th, and does not report merges.
    """
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    rows: _Rows = {}
    with sheet._get_source() as source:
        formats = book._date_formats, book._timedelta_formats
        parser: Any = WorkSheetParser(source, sheet._shared_strings, computed, book.epoch, *formats)
        for number, cells in parser.parse():
            contents = ((cell["column"] - 1, _content(sheet, cell, computed=computed)) for cell in cells)
            if filled := {column: content for column, content in contents if content not in (None, "")}:
                rows[number - 1] = filled
    return rows, list(parser.merged_cells.mergeCell) if parser.merged_cells else []


def _content(sheet: Any, cell: dict[str, Any], *, computed: bool) -> Any:
    kind = cell["data_type"]
    value = cell["value"]
    if kind == "f" or (kind == "e" and value in _SHEET_ERRORS):
        return Unusable(value if isinstance(value, str) else "=...")
    if kind == "n" and isinstance(value, int) and cell["style_id"]:
        from openpyxl.cell.read_only import ReadOnlyCell

        shown = ReadOnlyCell(sheet, **cell).number_format or ""
        return str(value).zfill(len(shown)) if re.fullmatch("00+", shown) else value  # shown as 007
    return " " if computed and kind == "str" and value is None else value


def _with_merges(grid: Grid, ranges: Iterable[Any], rows: _Rows) -> Grid:
    """A number or a date holds in every cell of its range. Text holds only down its column, as it may be a title."""
    merges = np.full(grid.cells.shape, None, dtype=object)
    for merged in ranges:
        top = merged.min_row - 1
        value = rows.get(top, {}).get(merged.min_col - 1)
        if value is None:
            continue
        last = merged.min_col if isinstance(value, str) else merged.max_col
        left, right = np.searchsorted(grid.columns, [merged.min_col - 1, last])
        merges[top : merged.max_row, left:right] = Merge(top, value)
        merges[top, left] = None
    return replace(grid, merges=merges)

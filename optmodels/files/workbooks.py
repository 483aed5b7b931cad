"""The cells of an .xlsx workbook's sheets."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from optmodels.files import text
from optmodels.files.columns import Cells, require_size
from solvers.errors import InputError, suggest

LARGEST_WORKBOOK = 512 * text.MEGABYTE  # unpacked
_SHEET_ERRORS = ("#REF!", "#N/A", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!")
# A program that writes formulas without computing them leaves this request, and stores 0 for each.
_NEVER_COMPUTED = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""")


class Unusable(str):
    """A workbook's cell that holds an error, or a formula with no stored result."""


@dataclass(frozen=True, eq=False)
class Workbook:
    """`sheets` are those that were read. `hidden` ones were left out."""

    sheets: dict[str, Cells]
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
    sheets = {title: _cells(book[title], name, computed=False) for title in ([wanted] if wanted else visible)}

    is_formula = np.vectorize(lambda cell: isinstance(cell, Unusable) and cell.startswith("="), otypes=[bool])
    formulas = {title: is_formula(cells) for title, cells in sheets.items()}
    if any(found.any() for found in formulas.values()):
        settings = [archive.read(part) for part in archive.namelist() if part.endswith("workbook.xml")]
        distrusts_zero = any(map(_NEVER_COMPUTED.search, settings))
        results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for title, found in formulas.items():
            stored = np.full(found.shape, "", dtype=object)
            computed = _cells(results[title], name, computed=True)
            stored[: computed.shape[0], : computed.shape[1]] = computed
            # A formula with no result stays as it is, since an empty cell could pass for a merged one.
            known = found & (stored != "") & ~((stored == 0) & distrusts_zero)
            sheets[title] = np.where(known, stored, sheets[title])
    hidden = () if wanted else tuple(title for title in titles if title not in visible)
    return Workbook({title: cells for title, cells in sheets.items() if cells.size}, hidden, len(titles) > 1)


def _cells(sheet: Any, name: str, *, computed: bool) -> Cells:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    rows = [[_content(cell, computed=computed) for cell in row] for row in sheet.iter_rows()]
    for row in rows:
        while row and row[-1] is None:
            row.pop()
    width = max(map(len, rows), default=0)
    require_size(name, len(rows), width)
    cells = np.full((len(rows), width), "", dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = ["" if cell is None else cell for cell in row]
    return cells


def _content(cell: Any, *, computed: bool) -> Any:
    if cell.data_type == "f" or (cell.data_type == "e" and cell.value in _SHEET_ERRORS):
        return Unusable(cell.value if isinstance(cell.value, str) else "=...")
    if cell.data_type == "n" and isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # shown as 007
    return " " if computed and cell.data_type == "str" and cell.value is None else cell.value

"""From a CSV file, a TSV file or a workbook to grids of cells, with nothing interpreted."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress, count, islice
from pathlib import Path
from typing import Any

import pandas as pd

from optmodels.files import text, workbooks
from optmodels.files.cells import Grid
from optmodels.files.columns import require_size
from solvers.errors import InputError

HEAD_ROWS = 100  # the header must be among these
_DELIMITERS = ("\t", ";", ",", "|")
_WIDE = 200  # with more columns than this, most may be empty, so only the filled cells are kept
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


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
    short = {mark: [row if len(row) <= _WIDE else [*filter(None, row), ""] for row in heads[mark]] for mark in heads}
    delimiter = _delimiter(short, is_header)
    if declared := re.match(r'"?sep=(.)"?\s*\n', content):  # Excel's own hint
        delimiter = declared[1]
        content = "\n" + content[declared.end() :]
    width = max(map(len, heads.get(delimiter, heads[","]))) + 1
    while width <= _WIDE:
        require_size(name, content.count("\n"), width)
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
            raise _unclosed(f"{name}, row {int(row[1]) + 1}" if row else name) from None
        return Grid(name, frame.to_numpy(), delimiter)
    return _wide(content, name, delimiter)


def _wide(content: str, name: str, delimiter: str) -> Grid:
    """Parse row by row, keeping only the cells that hold something."""
    rows: dict[int, dict[int, str]] = {}
    number = -1
    row: list[str] = []
    try:
        # The empty line that is added is lost only inside an open quotation.
        reader = csv.reader(io.StringIO(content + "\n\n"), delimiter=delimiter, skipinitialspace=True)
        for number, row in enumerate(reader):
            if filled := {column: row[column] for column in compress(count(), row)}:
                require_size(name, number + 1, len(filled))
                rows[number] = filled
    except csv.Error:
        raise _unclosed(f"{name}, row {number + 2}") from None
    if row:
        raise _unclosed(f"{name}, row {number + 1}")
    if not rows:
        raise InputError(f"{name} is empty. Give it a header and at least one row.")
    return replace(Grid.of_filled(name, rows), delimiter=delimiter)


def _unclosed(place: str) -> InputError:
    return InputError(f"{place}: a quotation mark is never closed. Close it or remove it.")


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
    for mark, rows in heads.items():
        if {1, 2, 3} <= set(map(len, rows)):  # a triangle, in which no two rows are alike
            return mark
    return ";"


def _sheets(data: bytes, name: str, wanted: str | None) -> list[Grid]:
    book = workbooks.read(data, name, wanted)
    hint = ""
    if book.hidden:
        hint = f' A hidden sheet is read only if it is named, as "{name}#{book.hidden[0]}".'
    if not book.sheets:
        raise InputError(f"{name} is empty. Give it a header and at least one row.{hint}")
    return [
        replace(grid, name=f"{name}#{title}" if book.has_several else name, sheet=title, hint=hint)
        for title, grid in book.sheets.items()
    ]

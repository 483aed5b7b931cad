"""A series of amounts, one for each year of a life."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import periods, reading, tables, totals
from optmodels.files.grids import HEAD_ROWS, Grid, read_grids
from optmodels.files.tables import Table, is_dash, is_number, key, label
from optmodels.files.workbooks import Unusable
from solvers.errors import InputError
from solvers.program import Mask

_NOT_YEARLY = re.compile(
    r"\b(cum|cumul\w*|accumulated|to date|running total|monthly|quarterly|weekly|per (month|quarter|week))\b"
)
# A formula, a spreadsheet's error, or a number with a slip in it: 1O0, 12..5, 100x. Not so £'000, or 2019-2023.
_FAULTY_AMOUNT = re.compile(r"=.+|#[A-Z/0]+[!?]|#N/A|(?=.*[1-9])(?!\d{4}\W+\d\d)[\W\dOolI]+[^\W\d]?|\d+[^\W\d]\d+")


def read(source: Any, names: Sequence[str], others: Collection[str] = ()) -> Any:
    """The column with the first of `names` that the table has, or else its only column of numbers.

    A heading with one of the words `others` rules a column out. One that counts the years puts the rows in order.
    What is neither a file nor a pandas object is returned as it is.
    """
    if isinstance(source, pd.Series | pd.DataFrame):
        table = _from_pandas(source, names[0])
    elif isinstance(source, str | PathLike):
        table = _from_file(source, names)
    else:
        return source
    counter = periods.headed_counter(table)
    table = totals.without_summaries(table, _has_a_period(table, counter), counter)
    of_years = periods.about_years(table, names)
    if counter is None:
        periods.require_yearly(table)
        counter = next((column for column in of_years if column.isdecimal()), None)  # years with no heading

    chosen = _amounts_column(table, names, others, [counter, *of_years])
    [amounts] = table.with_dashes_as(0, chosen).numbers(chosen)
    if counter is not None:
        return amounts[periods.order(table, counter)]
    if of_years:
        reading.notice(
            f"{table.name}: the rows were read as they stand, from the first year of life on. If the column "
            f"'{table.heading(of_years[0])}' should put them in order, head it 'year'."
        )
    if is_dash(table.columns[chosen][0]):
        reading.notice(f"{table.place([0])}: the dash was read as 0 for the first year. If it is a line, delete it.")
    if table.from_file and len(table.columns) == 1 and (gaps := np.append(False, np.diff(table.rows) > 1)).any():
        reading.notice(f"{table.place([int(gaps.argmax())])} follows an empty row, which was not counted as a period.")
    if len(amounts) > 3 and amounts[-1] > 0 and np.isclose(amounts[-1], amounts[:-1].sum(), rtol=1e-9):
        reading.notice(f"{table.place([len(table) - 1])} is the sum of those above. If it is a total, delete it.")
    return amounts


def _has_a_period(table: Table, counter: str | None) -> Mask:
    if counter is None:
        return np.zeros(len(table), dtype=bool)
    return ~table.empty(counter) & ~table.columns[counter].where(totals.may_be_summary)


def _amounts_column(table: Table, names: Sequence[str], others: Collection[str], years: Collection[str | None]) -> str:
    def is_yearly(column: str) -> bool:
        return not _NOT_YEARLY.search(table.heading(column).casefold().replace("_", " "))

    numeric = [column for column in table.columns if table.with_dashes_as(0, column).is_numeric(column)]
    numeric = [column for column in numeric if not periods.is_counter(column)]
    possible = [column for column in numeric if not set(key(table.heading(column)).split("_")) & set(others)]
    possible = [column for column in possible if not table.columns[column].where(is_dash).all()]
    possible = [column for column in possible if column not in years]
    named = [name for name in names if name in table.columns]
    chosen = list(filter(is_yearly, named))[:1] or named[:1] or list(filter(is_yearly, possible)) or possible
    if len(chosen) != 1:
        found = f" It has {', '.join(map(table.heading, numeric))}." if numeric else ""
        raise InputError(f"{table.name}: head the column to read '{names[0]}', and put one period in each row.{found}")
    if not is_yearly(chosen[0]):
        raise InputError(
            f"{table.name}: the column '{table.heading(chosen[0])}' does not hold each year's own amount. Give that, "
            f"in a column headed '{names[0]}'."
        )
    return chosen[0]


def _from_file(path: str | PathLike[str], names: Collection[str]) -> Table:
    def score(row: Sequence[Any]) -> int:
        headings = [key(cell) for cell in row]
        counts_periods = any(map(periods.is_counter, headings)) and sum(map(bool, headings)) > 1
        return 2 * any(heading in names for heading in headings) + (counts_periods and not any(map(is_number, row)))

    grids = [_upright(grid, names) for grid in read_grids(reading.locate(path), lambda row: score(row) > 0)]
    found = [(grid, row) for grid in grids if (row := tables.best_row(grid, score)) is not None]
    if not found:
        return _without_known_header(*tables.only_sheet([(grid, _first_amount(grid)) for grid in grids]))
    grid, row = tables.only_sheet(found)
    headings = [key(cell) for cell in grid.cells[row]]
    left = [cell for cell in grid.cells[row + 1 :, 0] if label(cell)]
    if not headings[0] and "year" not in headings and left and all(map(periods.is_calendar_year, left)):
        headings[0] = "year"
    return tables.below(grid, row, headings)


def _upright(grid: Grid, names: Collection[str]) -> Grid:
    """A series that runs along a row is turned, to run down a column."""
    if len(grid.cells) > HEAD_ROWS:
        return grid
    filled = np.array([[bool(label(cell)) for cell in row] for row in grid.cells])
    numeric = np.array([[is_number(cell) for cell in row] for row in grid.cells])
    left = int(filled.any(axis=0).argmax())
    long_rows = numeric.sum(axis=1) > 1
    headings = [key(cell) for cell in grid.cells[long_rows, left]]
    headed_on_left = any(heading in names or periods.is_counter(heading) for heading in headings)
    wide_rows = filled.sum(axis=1) > 1
    headed_on_top = any(key(cell) in names for cell in grid.cells[:, left + 1 :].ravel())
    lone_row = wide_rows.sum() == 1 and numeric[wide_rows].sum() == numeric.sum() > 2
    if not lone_row and (not headed_on_left or headed_on_top or numeric[:, left].any()):
        return grid
    return replace(grid, name=f"{grid.name} (rows and columns exchanged)", cells=grid.cells[wide_rows].T)


def _first_amount(grid: Grid) -> int:
    """The first row of a series whose header, if it has one, is not known. Its amount may not be a number."""
    first = tables.first_numeric_row(grid) or 0
    columns = [is_number(cell) for cell in grid.cells[first]]
    for row in reversed(range(first)):
        cells = [cell for cell in grid.cells[row, columns] if label(cell)]
        if not all(isinstance(c, Unusable) or is_dash(c) or _FAULTY_AMOUNT.fullmatch(label(c)) for c in cells):
            break
        first = row if cells else first
    return first


def _without_known_header(grid: Grid, first: int) -> Table:
    """A column goes by the heading above it, or else by its number."""
    numbers = tables.numbered(grid.cells[first:])
    header = next((row for row in reversed(range(first)) if any(map(label, grid.cells[row]))), None)
    if header is None:
        return tables.below(grid, first - 1, numbers)
    typed = [label(cell) for cell in grid.cells[header]]
    reading.notice(
        f"{grid.name}, row {header + 1}: '{', '.join(filter(None, typed))}' was taken for a heading. If it is the "
        "first year, write its amount as a number."
    )
    headings = [key(text) for text in typed]
    # A title above several columns is not the heading of the first.
    is_header = all(heading for heading, number in zip(headings, numbers, strict=True) if number)
    if not is_header or len(set(filter(None, headings))) < sum(map(bool, headings)):
        table = tables.below(grid, header, numbers)
        return replace(table, typed={column: typed[int(column) - 1] or column for column in table.columns})
    return tables.below(grid, header, [number and heading for heading, number in zip(headings, numbers, strict=True)])


def _from_pandas(given: pd.Series | pd.DataFrame, name: str) -> Table:
    """An index is read only if it is of years or the like. Row numbers may be in any order."""
    if isinstance(given, pd.Series):
        given = given.to_frame(given.name if _NOT_YEARLY.search(key(given.name).replace("_", " ")) else name)
    heading = key(given.index.name or "")
    of_years = all(year in periods.CALENDAR for year in given.index)
    headings = [key(column) for column in given.columns]
    if (of_years or periods.is_counter(heading) or heading in periods.SHORTER) and (heading or "year") not in headings:
        given = given.reset_index(names=heading or "year")
    return tables.of_frame(given, [key(column) for column in given.columns])

"""A series of amounts, one for each year of a life."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import reading, tables
from optmodels.files.grids import read_grids
from optmodels.files.tables import Table, is_number, key, label
from solvers.errors import InputError
from solvers.program import Floats, Integers

_PERIOD = re.compile(r"n|date|((?!.*(per|cost|this|last))\w+_)?(years?|yr|fy|age|period)(_(of|in|no|number|end)\w*)?")
_CALENDAR = range(1800, 2300)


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
    table = table.without_totals(next(iter(table.columns)))
    counter = _counter(table, names)
    table = table if counter is None else table.without_totals(counter)

    numeric = [column for column in table.columns if column != counter and table.is_numeric(column)]
    possible = [column for column in numeric if not set(key(table.heading(column)).split("_")) & set(others)]
    chosen = [name for name in names if name in table.columns][:1] or possible
    if len(chosen) != 1:
        found = f" It has {', '.join(map(table.heading, numeric))}." if numeric else ""
        raise InputError(f"{table.name}: head the column to read '{names[0]}', and put one period in each row.{found}")
    [amounts] = table.with_dashes_as(0, *chosen).numbers(*chosen)
    if counter is not None:
        return amounts[_order(table, counter)]
    if table.from_file and len(table.columns) == 1 and (gaps := np.append(False, np.diff(table.rows) > 1)).any():
        reading.notice(f"{table.place([int(gaps.argmax())])} follows an empty row, which was not counted as a period.")
    if len(amounts) > 3 and amounts[-1] > 0 and np.isclose(amounts[-1], amounts[:-1].sum(), rtol=1e-9):
        reading.notice(f"{table.place([len(table) - 1])} is the sum of those above. If it is a total, delete it.")
    return amounts


def _from_file(path: str | PathLike[str], names: Collection[str]) -> Table:
    def score(row: Sequence[Any]) -> int:
        headings = [key(cell) for cell in row]
        counts_periods = any(map(_PERIOD.fullmatch, headings)) and sum(map(bool, headings)) > 1
        return 2 * any(heading in names for heading in headings) + (counts_periods and not any(map(is_number, row)))

    grids = read_grids(reading.locate(path), lambda row: score(row) > 0)
    found = [(grid, row) for grid in grids if (row := tables.best_row(grid, score)) is not None]
    if found:
        return tables.headed(*tables.only_sheet(found))
    grid, row = tables.only_sheet([(grid, tables.first_numeric_row(grid) or 0) for grid in grids])
    table = tables.below(grid, row - 1, tables.numbered(grid.cells[row:]))
    return replace(table, typed={column: table.headers[int(column) - 1] for column in table.columns if row})


def _from_pandas(given: pd.Series | pd.DataFrame, name: str) -> Table:
    """An index is read only if it counts years. Row numbers may be in any order."""
    frame = given.to_frame(name) if isinstance(given, pd.Series) else given
    heading = key(frame.index.name or "")
    if _PERIOD.fullmatch(heading) or all(year in _CALENDAR for year in frame.index):
        frame = frame.reset_index(names="year", allow_duplicates=True) if "year" not in frame.columns else frame
    return tables.of_frame(frame, [key(column) for column in frame.columns])


def _counter(table: Table, names: Collection[str]) -> str | None:
    """The column that counts the periods: by its heading, or as it holds calendar years."""
    rest = [column for column in table.columns if column not in names]
    headed = [column for column in rest if _PERIOD.fullmatch(column)]
    if len(table.columns) == 1:
        return None
    if headed:
        return min(headed, key=len)
    for column in rest:
        words = table.words(column).tolist()
        years = sorted(int(word) for word in words if word.isdecimal() and int(word) in _CALENDAR)
        if len(years) == len(words) > 1 and (np.diff(years) == 1).all():
            return column
    return None


def _order(table: Table, counter: str) -> Integers:
    periods = _periods(table, counter)
    order = np.argsort(periods, kind="stable")
    steps = np.diff(periods[order])
    if (steps != 1).any():
        at = int(np.argmax(steps != 1))
        earlier, later = periods[order[at : at + 2]]
        fault = f"{later:g} comes twice" if earlier == later else f"{later:g} follows {earlier:g}"
        raise InputError(
            f"{table.place([order[at + 1]], counter)}: the periods must rise one by one, but {fault}. "
            "Give each one row."
        )
    first = periods.min()
    if first != 1 and first < _CALENDAR[0]:
        remedy = " If that row is the purchase, delete it." if first == 0 else ""
        reading.notice(f"{table.name} begins at {first:g}, which was taken for the first year of life.{remedy}")
    return order


def _periods(table: Table, counter: str) -> Floats:
    """`Year 3` is 3. `FY2019`, `2019/20` and a date in 2019 are 2019."""
    cells = table.usable(counter)
    texts = [label(cells.shown(row)) for row in range(len(table))]
    if all(is_number(text) and "/" not in text for text in texts):
        return table.numbers(counter)[0]
    found = [re.search(r"\d{4}", text) or re.search(r"\d+", text) for text in texts]
    unread = np.array([match is None for match in found])
    table.refuse(unread, counter, lambda row: f"'{texts[row]}' is not a period. Number it, or delete the row.")
    return np.array([float(match[0]) for match in found if match])

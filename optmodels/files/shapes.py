"""Tables that need not have a fixed header: a series of numbers, and a matrix of comparisons."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import numbers, reading
from optmodels.files.grids import Grid, read_grids
from optmodels.files.tables import below, header_row, key, label, only_sheet
from solvers.errors import InputError
from solvers.program import Floats

_COUNTERS = ("year", "age", "period", "n")


def read_series(path: str | PathLike[str], names: Sequence[str]) -> Floats:
    """The column with the first of `names` that the file has, or else its only column of numbers.

    A column that counts the years must count them in order, with none missing.
    """

    def is_header(row: Sequence[Any]) -> bool:
        return bool({key(cell) for cell in row} & {*names, *_COUNTERS})

    grids = read_grids(reading.locate(path), is_header)
    found = [(grid, row) for grid in grids if (row := header_row(grid, is_header)) is not None]
    grid, row = only_sheet(found or [(grid, _first_numeric_row(grid) - 1) for grid in grids])
    table = below(grid, row, [key(cell) for cell in grid.cells[row]] if found else _numbered(grid, row))
    counter = next((column for column in table.columns if column in _COUNTERS), None)
    chosen = [name for name in names if name in table.columns][:1]
    chosen = chosen or [column for column in table.columns if column != counter and table.is_numeric(column)]
    if len(chosen) != 1:
        raise InputError(f"{table.name}: head the column to read '{names[0]}', and put one period in each row.")
    if counter is not None:
        [count] = table.numbers(counter)
        problem = "the periods must rise one by one. Sort the rows, and fill in any that is missing."
        table.refuse(np.append(False, np.diff(count) != 1), counter, problem)
    elif len(table.columns) == 1 and (gaps := np.append(False, np.diff(table.rows) > 1)).any():
        reading.notice(f"{table.place([int(gaps.argmax())])} follows an empty row, which was not counted as a period.")
    return table.numbers(*chosen)[0]


def read_matrix(path: str | PathLike[str]) -> pd.DataFrame:
    """A square matrix with its labels down the left, along the top, or absent. Empty cells are NaN."""
    grids = read_grids(reading.locate(path), lambda row: False)
    grid, top = only_sheet([(grid, _first_wide_row(grid)) for grid in grids])
    headed = not any(_is_number(cell) for cell in grid.cells[top])
    table = below(grid, top - (not headed), _numbered(grid, top - (not headed), with_header=headed))
    columns = [column for column in table.columns if table.is_numeric(column)]
    texts = [column for column in table.columns if column not in columns]
    if len(columns) != len(table):
        raise InputError(
            f"{table.name} has {len(table)} rows and {len(columns)} columns of judgements; they must be as many."
        )
    for column in texts[1:]:
        reading.notice(f"{table.name}: column {column} is not one of numbers, so it is not used.")
    rows = table.labels(texts[0]).tolist() if texts else None
    heads = [label(grid.cells[top, int(column) - 1]) for column in columns] if headed else rows
    return pd.DataFrame(np.column_stack(table.numbers(*columns, blank=np.nan)), rows or heads, heads)


def _is_number(cell: object) -> bool:
    return not np.isnan(numbers.parse(cell)).all()


def _first_numeric_row(grid: Grid) -> int:
    return header_row(grid, lambda row: any(map(_is_number, row))) or 0


def _first_wide_row(grid: Grid) -> int:
    """The first row that is not a title."""
    return header_row(grid, lambda row: sum(bool(label(cell)) for cell in row) > 1) or 0


def _numbered(grid: Grid, header: int, *, with_header: bool = False) -> list[str]:
    """Column numbers as names, for the columns in use."""
    used = grid.cells[header + (not with_header) :]
    return [str(j + 1) if any(map(label, column)) else "" for j, column in enumerate(used.T)]

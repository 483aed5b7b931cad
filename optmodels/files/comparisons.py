"""A square matrix of pairwise judgements, with its labels down the left, along the top, both or neither."""

from collections.abc import Iterable
from os import PathLike

import numpy as np
import pandas as pd

from optmodels.files import numbers, reading, tables
from optmodels.files.cells import Grid
from optmodels.files.grids import read_grids
from optmodels.files.tables import Table, is_number, label
from solvers.errors import InputError
from solvers.program import Floats


def read(path: str | PathLike[str]) -> pd.DataFrame:
    """Empty cells and dashes are NaN."""
    grids = read_grids(reading.locate(path), lambda row: len(row) > 1 and all(map(is_number, row)))
    grid, top = tables.only_sheet([(grid, _first_wide_row(grid)) for grid in grids])
    numbered_items = _repeats_the_left_column(grid, top)
    headed = numbered_items or (not any(map(is_number, grid.cells[top])) and _width(grid.cells[top]) > 1)
    table = tables.below(grid, top - (not headed), tables.numbered(grid.cells[top:]))
    table = table.with_dashes_as("", *table.columns)
    heads = {column: label(grid.cells[top, int(column) - 1]) if headed else "" for column in table.columns}

    texts = [column for column in table.columns if not table.is_numeric(column) and not table.empty(column).all()]
    left = next(iter(table.columns if numbered_items else texts), None)
    rows = None if left is None else table.labels(left).tolist()
    others = [column for column in table.columns if column != left]
    known = {text.casefold() for text in rows or ()}

    def holds_judgements(column: str) -> bool:
        is_item = heads[column].casefold() in known or not rows
        return table.is_numeric(column) or (is_item and bool(table.empty(column).all()))

    columns = list(filter(holds_judgements, others))
    for column in others:
        if column not in columns:
            reading.notice(f"{table.name}: column {column} is not one of numbers, so it is not used.")
    if not columns:
        raise InputError(f"{table.name} holds no judgements. Give a square matrix of numbers.")
    matrix = _square(table, np.column_stack(table.numbers(*columns, blank=np.nan)), has_rows=bool(rows), headed=headed)
    names = [heads[column] for column in columns] if headed else rows
    return pd.DataFrame(matrix, rows or names, names)


def _first_wide_row(grid: Grid) -> int:
    """The first row that is not a title. A lower triangle begins with a row of one cell."""
    top = tables.header_row(grid, lambda row: _width(row) > 1) or 0
    if any(map(is_number, grid.cells[top])) and top and any(map(is_number, grid.cells[top - 1])):
        return top - 1
    # With labels on the left and no diagonal, the rows hold 1, 2, 3, ... cells, and the last has none for itself.
    widths = list(filter(None, map(_width, grid.cells[max(top - 1, 0) :])))
    last_cells = [[cell for cell in row if label(cell)][-1:] for row in grid.cells[top:]]
    has_diagonal = all(1 in numbers.parse(cell) for cells in last_cells for cell in cells)
    if top and label(grid.cells[top - 1, 0]) and widths == list(range(1, len(widths) + 1)) and not has_diagonal:
        return top - 1
    return top


def _width(row: Iterable[object]) -> int:
    return sum(bool(label(cell)) for cell in row)


def _repeats_the_left_column(grid: Grid, top: int) -> bool:
    """Items that are called 1, 2, 3 show by standing both along the top and down the left."""
    first = int(next(name for name in [*tables.numbered(grid.cells[top:]), "1"] if name)) - 1
    along = [text for text in map(label, grid.cells[top, first + 1 :]) if text]
    down = [text for text in map(label, grid.cells[top + 1 :, first]) if text]
    return not is_number(grid.cells[top, first]) and along == down and len(set(along)) == len(along) > 1


def _square(table: Table, matrix: Floats, *, has_rows: bool, headed: bool) -> Floats:
    """A triangle with an empty diagonal has an empty row and an empty column. Without labels, they were not seen."""
    rows, columns = matrix.shape
    if rows == columns and (has_rows or headed or not (np.abs(matrix.diagonal() - 1) > 0).any()):
        return matrix
    size = max(rows, columns) + (rows == columns)
    if (rows == size or not has_rows) and (columns == size or not headed) and min(rows, columns) == size - 1:
        upper = np.pad(matrix, ((0, size - rows), (size - columns, 0)), constant_values=np.nan)
        if np.isnan(upper[np.tril_indices(size)]).all():
            return upper
        lower = np.pad(matrix, ((size - rows, 0), (0, size - columns)), constant_values=np.nan)
        if np.isnan(lower[np.triu_indices(size)]).all():
            return lower
    if rows != columns:
        raise InputError(f"{table.name} has {rows} rows and {columns} columns of judgements; they must be as many.")
    return matrix

"""Tables with labels down the left and along the top. A sheet may hold several, one under another."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import tables
from optmodels.files.columns import Cells
from optmodels.files.grids import Grid
from optmodels.files.tables import Table, is_dash, is_number, is_total, key, label
from optmodels.files.workbooks import Unusable
from solvers.errors import InputError

_BRACKETS = str.maketrans("()[]", "    ")


@dataclass(frozen=True, eq=False)
class Crosstab:
    """The table's first column is the left one. Its columns go by their labels as typed.

    `names` are what it may be called, the likeliest first: its corner cell, the titles above it, and its sheet.
    """

    names: tuple[str, ...]
    table: Table

    @property
    def left(self) -> str:
        return next(iter(self.table.columns))

    @property
    def across(self) -> list[str]:
        return [name for name in self.table.columns if name != self.left and not is_total(name)]

    @property
    def down(self) -> list[str]:
        return [label(cell) for cell in self.table.columns[self.left].tolist() if not is_total(cell)]

    @property
    def place(self) -> str:
        return self.table.place(range(len(self.table))) if self.table.from_file else self.table.name

    def column(self, *headings: str) -> str | None:
        return next((name for name in self.table.columns if key(name) in headings), None)

    def others(self, *headings: str) -> list[str]:
        return [name for name in self.table.columns if key(name) not in headings and not is_total(name)]

    def labels(self, heading: str) -> list[str]:
        return [label(cell) for cell in self.table.labels(str(self.column(heading)), fill_down=True).tolist()]

    def named(self, choices: Collection[Hashable]) -> Any:
        """The choice that it is called by, as `repair` in `Action: repair`; or None. The longest that fits wins."""
        for name in self.names:
            if exact := [choice for choice in choices if label(choice) == name]:
                return exact[0]
        for name in self.names:
            fitting = [choice for choice in choices if f"_{_words(choice)}_" in f"_{_words(name)}_"]
            longest = max((len(_words(choice)) for choice in fitting), default=0)
            fitting = [choice for choice in fitting if len(_words(choice)) == longest]
            if len(fitting) == 1:
                return fitting[0]
        return None


def split(grid: Grid) -> tuple[list[Crosstab], list[InputError]]:
    """The tables, and what is wrong with each block of cells that is not one. Such a block may be only a remark."""
    cells = grid.cells[:, [bool(name) for name in tables.numbered(grid.cells)]]
    grid = replace(grid, cells=cells)
    found: list[tuple[tuple[str, ...], int, int]] = []  # each one's titles, header and last row
    titles: list[str] = []
    for number, row in enumerate(cells.tolist()):
        filled = [text for text in map(label, row) if text]
        header = cells[found[-1][1]] if found and not titles else None
        if not filled:
            continue
        if header is not None and _continues(row, header, cells[found[-1][1] + 1 : number, 0]):
            found[-1] = (*found[-1][:2], number)
        elif len(filled) == 1 and label(row[0]):
            titles.insert(0, filled[0])
        else:
            if found and found[-1][1] == found[-1][2]:  # two headers in a row: the first was a title
                titles += [*filter(None, map(label, cells[found[-1][1]])), *found.pop()[0]]
            found.append((tuple(titles), number, number))
            titles = []
    crosstabs, faults = [], []
    for names, top, last in found:
        try:
            crosstabs += [_crosstab(grid, names, top, last)] if last > top else []
        except InputError as fault:
            faults.append(fault)
    return crosstabs, faults


def of_frame(frame: pd.DataFrame, name: str) -> Crosstab:
    """The labels on the left are its index, or else its first column."""
    in_column = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))) and len(frame.columns) > 1
    in_column = in_column and (frame.iloc[:, 0].dtype.kind not in "biuf" or key(frame.columns[0]) in ("state", "from"))
    frame = frame if in_column else frame.reset_index(allow_duplicates=True)
    names = [label(column) for column in frame.columns]
    return Crosstab((name,), tables.of_frame(frame, names, f"The table '{name}'"))


def _continues(row: Sequence[Any], header: Sequence[Any], labels_above: Cells) -> bool:
    """Whether a row belongs to the table above it, and is neither a title nor another header."""
    first = label(row[0])
    rest = [cell for cell in row[1:] if label(cell)]
    if not rest:  # a state whose row is empty, or a title
        return first in map(label, header[1:])
    if not any(is_number(cell) or is_dash(cell) or isinstance(cell, Unusable) for cell in rest):
        return key(row[1]) in map(key, header[2:]) and len(rest) == 1  # `action, state` and no numbers
    if {"action", "state"} <= set(map(key, header)):
        return key(first) not in ("state", "action", "cost", "costs", "reward", "rewards")
    above = [cell for cell in labels_above if label(cell) and not is_total(cell)]
    numbered = bool(above) and all(map(is_number, above))
    repeats_corner = first == label(header[0]) or key(first) in ("cost", "costs", "reward", "rewards")
    return bool(first) and not repeats_corner and (is_number(first) or is_total(first) or not numbered)


def _crosstab(grid: Grid, titles: tuple[str, ...], header: int, last: int) -> Crosstab:
    corner, *across = map(label, grid.cells[header])
    only = np.full((last + 1, grid.cells.shape[1]), "", dtype=object)
    only[header:] = grid.cells[header : last + 1]
    left = corner if corner and corner not in across else "(left)"
    names = tuple(name for name in (corner, *titles, grid.sheet) if name)
    return Crosstab(names, tables.below(replace(grid, cells=only), header, [left, *across]))


def _words(name: Hashable) -> str:
    return key(label(name).translate(_BRACKETS)) or label(name)

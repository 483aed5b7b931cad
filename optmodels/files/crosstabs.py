"""Tables with labels down the left and along the top. A sheet may hold several, one under or beside another."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import numbers, tables, totals
from optmodels.files.columns import Cells
from optmodels.files.grids import Grid
from optmodels.files.tables import Table, is_dash, is_number, key, label
from optmodels.files.totals import is_total
from optmodels.files.workbooks import Unusable
from solvers.errors import InputError
from solvers.program import Mask

_BRACKETS = str.maketrans("()[]", "    ")
_STATE = ("state", "from", "from_state", "current_state", "present_state")
_ACTION = ("action", "decision")


class SideBySide(InputError):
    """Tables stand beside one another, and could not be told apart."""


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

    @cached_property
    def across(self) -> list[str]:
        return [name for name in self.table.columns if name != self.left and not self._is_total_column(name)]

    @property
    def down(self) -> list[str]:
        cells = self.table.columns[self.left].taken(np.flatnonzero(~self._total_rows(self.across)))
        return [label(cell) for cell in cells.tolist()]

    @property
    def has_pairs(self) -> bool:
        return bool(self.column("state") and self.column("action"))

    @property
    def place(self) -> str:
        return self.table.place(range(len(self.table))) if self.table.from_file else self.table.name

    def column(self, *headings: str) -> str | None:
        return next((name for name in self.table.columns if key(name) in headings), None)

    def others(self, *headings: str) -> list[str]:
        return [name for name in self.table.columns if key(name) not in headings and not self._is_total_column(name)]

    def without_totals(self, states: Collection[str]) -> Table:
        """One of the `states` may be called `total`."""
        return totals.without(self.table, self._total_rows(states))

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

    def _total_rows(self, states: Collection[str]) -> Mask:
        known = {state.casefold() for state in states}
        return self.table.columns[self.left].where(lambda cell: is_total(cell) and label(cell).casefold() not in known)

    def _is_total_column(self, name: str) -> bool:
        """A total is never less than a number to its left. The column of a state that is called `total` is."""
        if not is_total(name):
            return False
        names = list(self.table.columns)
        parts = [other for other in names[1 : names.index(name)] if key(other) not in ("state", "action")]
        values = np.array(
            [[np.fmin(*numbers.parse(c)) for c in self.table.columns[n].tolist()] for n in (name, *parts)]
        )
        return bool((values < 0).any() or not (values[0] < values[1:]).any())


def split(grid: Grid) -> tuple[list[Crosstab], list[InputError]]:
    """The tables, and what is wrong with each block of cells that is not one. Such a block may be only a remark."""
    edges = [0, *_further_left_columns(grid.cells), grid.cells.shape[1]]
    parts = [_stacked(replace(grid, cells=grid.cells[:, left:right])) for left, right in pairwise(edges)]
    return [crosstab for own, _ in parts for crosstab in own], [fault for _, own in parts for fault in own]


def _further_left_columns(cells: Cells) -> list[int]:
    """Where a table begins beside another: after an empty column, with some of the same labels."""
    used = [int(name) - 1 for name in tables.numbered(cells) if name]

    def names_in(column: int) -> set[str]:
        return {label(cell) for cell in cells[:, column] if label(cell) and not is_number(cell) and not is_dash(cell)}

    after_gaps = [column for before, column in pairwise(used) if column > before + 1]
    return [column for column in after_gaps if len(names_in(column) & names_in(used[0])) > 1]


def _stacked(grid: Grid) -> tuple[list[Crosstab], list[InputError]]:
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
    in_column = in_column and (frame.iloc[:, 0].dtype.kind not in "biuf" or key(frame.columns[0]) in _STATE + _ACTION)
    frame = frame if in_column else frame.reset_index(allow_duplicates=True)
    names = _headings(frame.columns)
    return Crosstab((name,), tables.of_frame(frame, names, f"The table '{name}'"))


def _continues(row: Sequence[Any], header: Sequence[Any], labels_above: Cells) -> bool:
    """Whether a row belongs to the table above it, and is neither a title nor another header."""
    first = label(row[0])
    rest = [cell for cell in row[1:] if label(cell)]
    if not rest:  # a state whose row is empty, or a title
        return first in map(label, header[1:])
    if not any(is_number(cell) or is_dash(cell) or isinstance(cell, Unusable) for cell in rest):
        return key(row[1]) in map(key, header[2:]) and len(rest) == 1  # `action, state` and no numbers
    if {"action", "state"} <= set(map(key, _headings(header))):
        return key(first) not in (*_STATE, *_ACTION, "cost", "costs", "reward", "rewards")
    above = [cell for cell in labels_above if label(cell) and not is_total(cell)]
    if is_number(first) and is_number(header[0]):
        return not _heads_numbered_matrix(row, header, labels_above)
    numbered = bool(above) and all(map(is_number, above))
    repeats_corner = first == label(header[0]) or key(first) in ("cost", "costs", "reward", "rewards")
    return bool(first) and not repeats_corner and (is_number(first) or is_total(first) or not numbered)


def _heads_numbered_matrix(row: Sequence[Any], header: Sequence[Any], labels_above: Cells) -> bool:
    """Where states and actions are numbers, `1,0,1` may be the header of action 1, or the row of state 1."""
    states = [label(cell) for cell in header[1:]]
    above = [label(cell) for cell in labels_above]
    if [label(cell) for cell in row[1:]] != states or not any(above):
        return False
    set_apart = bool(above[0]) and not above[-1]
    return set_apart or label(row[0]) in above or label(row[0]) not in states


def _headings(header: Iterable[Any]) -> list[str]:
    """As they were typed, except that `From` beside `Decision` is `state` beside `action`."""
    typed = [label(cell) for cell in header]
    keys = [key(text) for text in typed]
    state = next((keys.index(name) for name in _STATE if name in keys), None)
    action = next((keys.index(name) for name in _ACTION if name in keys), None)
    if state is not None and action is not None:
        typed[state] = "state"
        typed[action] = "action"
    return typed


def _crosstab(grid: Grid, titles: tuple[str, ...], header: int, last: int) -> Crosstab:
    corner, *across = _headings(grid.cells[header])
    down = set(map(label, grid.cells[header + 1 : last + 1, 0])) - {""}
    if sum(across.count(name) > 1 for name in down) > 1:
        raise SideBySide(
            f"{grid.name}, row {header + 1}: the states are listed more than once. If these are several matrices, "
            "put them one under another, or each on a sheet of its own."
        )
    only = np.full((last + 1, grid.cells.shape[1]), "", dtype=object)
    only[header:] = grid.cells[header : last + 1]
    left = corner if corner and corner not in across else "(left)"
    names = tuple(name for name in (corner, *titles, grid.sheet) if name)
    return Crosstab(names, tables.below(replace(grid, cells=only), header, [left, *across]))


def words(name: Hashable) -> list[str]:
    """In lower case, with those in brackets."""
    return _words(name).split("_")


def _words(name: Hashable) -> str:
    return key(label(name).translate(_BRACKETS)) or label(name)

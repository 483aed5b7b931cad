"""Tables with labels down the left and along the top. A sheet may hold several, one under or beside another."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import numbers, tables, totals
from optmodels.files.cells import Grid, Unusable
from optmodels.files.columns import Cells
from optmodels.files.tables import Table, is_dash, is_number, key, label
from optmodels.files.totals import is_total
from solvers.errors import InputError
from solvers.program import Mask

_BRACKETS = str.maketrans("()[]", "    ")
STATE_HEADINGS = ("state", "from", "from_state", "current_state", "present_state", "start_state")
_ACTION = ("action", "decision")
_SIDES = (*STATE_HEADINGS, *_ACTION)
_AMOUNTS = ("cost", "costs", "reward", "rewards")
_MOST_TITLES = 100  # a table is not called by a line further above it than this


class SideBySide(InputError):
    """Tables stand beside one another, and could not be told apart."""


class Choices:
    """The names that a table may be called by, indexed by their words."""

    def __init__(self, names: Collection[str]) -> None:
        self.names = dict.fromkeys(names)
        self._by_words: dict[str, list[str]] = {}
        for name in names:
            self._by_words.setdefault(_words(name), []).append(name)
        self._lengths = {spelling.count("_") + 1 for spelling in self._by_words}

    def longest_in(self, title: str) -> str | None:
        """The longest name among a title's words. None if there is none, or a tie."""
        own = words(title)
        runs = {"_".join(own[start : start + length]) for length in self._lengths for start in range(len(own))}
        runs &= self._by_words.keys()
        longest = max(map(len, runs), default=0)
        fitting = [name for run in runs if len(run) == longest for name in self._by_words[run]]
        return fitting[0] if len(fitting) == 1 else None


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

    @cached_property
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

    def named(self, choices: Choices) -> str | None:
        """The choice that it is called by, as `repair` in `Action: repair`; or None. The longest that fits wins."""
        exact = (name for name in self.names if name in choices.names)
        within = filter(None, map(choices.longest_in, self.names))
        return next(exact, None) or next(within, None)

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
    parts = [_stacked(grid.part(columns=slice(left, right))) for left, right in pairwise(edges)]
    return [crosstab for own, _ in parts for crosstab in own], [fault for _, own in parts for fault in own]


def _further_left_columns(cells: Cells) -> list[int]:
    """Where a table begins beside another: after an empty column, with some of the same labels."""
    used = [int(name) - 1 for name in tables.numbered(cells) if name]

    def names_in(column: int) -> set[str]:
        return {label(cell) for cell in cells[:, column] if label(cell) and not is_number(cell) and not is_dash(cell)}

    after_gaps = [column for before, column in pairwise(used) if column > before + 1]
    first = names_in(used[0]) if after_gaps else set()
    return [column for column in after_gaps if len(names_in(column) & first) > 1]


def _stacked(grid: Grid) -> tuple[list[Crosstab], list[InputError]]:
    grid = grid.part(columns=[bool(name) for name in tables.numbered(grid.cells)])
    blocks: list[_Block] = []
    titles: list[str] = []
    for number, row in enumerate(grid.cells.tolist()):
        filled = [text for text in map(label, row) if text]
        if not filled:
            continue
        if blocks and not titles and blocks[-1].is_continued_by(row, number):
            blocks[-1].add(row, number)
        elif len(filled) == 1 and label(row[0]):
            titles = [filled[0], *titles[:_MOST_TITLES]]
        else:
            if blocks and blocks[-1].top == blocks[-1].last:  # two headers in a row: the first was a title
                title = blocks.pop()
                titles += [*filter(None, title.header), *title.titles[:_MOST_TITLES]]
            blocks.append(_Block(tuple(titles), [label(cell) for cell in row], number, number))
            titles = []
    crosstabs, faults = [], []
    for block in (block for block in blocks if block.last > block.top):
        try:
            crosstabs.append(_crosstab(grid.part(slice(block.top, block.last + 1)), block.titles))
        except InputError as fault:
            faults.append(fault)
    return crosstabs, faults


def of_frame(frame: pd.DataFrame, name: str) -> Crosstab:
    """The labels on the left are its index, or else its first column."""
    if _has_labels_last(frame.columns):
        frame = frame.iloc[:, ::-1]
    in_column = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))) and len(frame.columns) > 1
    in_column = in_column and (frame.iloc[:, 0].dtype.kind not in "biuf" or key(frame.columns[0]) in _SIDES)
    frame = frame if in_column else frame.reset_index(allow_duplicates=True)
    names = _headings(frame.columns)
    return Crosstab((name,), tables.of_frame(frame, names, f"The table '{name}'"))


@dataclass(eq=False)
class _Block:
    """The rows from `top` to `last` that make one table, and what is known of its left column so far."""

    titles: tuple[str, ...]
    header: list[str]
    top: int
    last: int
    down: set[str] = field(default_factory=set)
    has_numbers: bool = False
    has_names: bool = False
    begins_at_once: bool = False  # whether a label stands right below the header

    def add(self, row: Sequence[Any], number: int) -> None:
        self.last = number
        first = label(row[0])
        self.begins_at_once |= bool(first) and number == self.top + 1
        if first and first not in self.down:
            self.down.add(first)
            numeric = is_number(row[0])
            self.has_numbers |= numeric
            self.has_names |= not numeric and not is_total(row[0])

    def is_continued_by(self, row: Sequence[Any], number: int) -> bool:
        """Whether a row belongs to this table, and is neither a title nor another header."""
        first = label(row[0])
        rest = [cell for cell in row[1:] if label(cell)]
        if self._is_list and number == self.last + 1 and key(first) not in (*_SIDES, *_AMOUNTS):
            return sum(bool(label(cell)) for cell in row) <= 2
        if not rest:  # a state whose row is empty, or a title
            return first in self.header[1:]
        if not any(is_number(cell) or is_dash(cell) or isinstance(cell, Unusable) for cell in rest):
            return len(rest) == 1 and key(row[1]) in map(key, self.header[2:])  # `action, state` and no numbers
        if self._has_pairs:
            return key(first) not in (*STATE_HEADINGS, *_ACTION, *_AMOUNTS)
        if is_number(first) and is_number(self.header[0]):
            return not self._heads_numbered_matrix(row, number)
        numbered = self.has_numbers and not self.has_names
        repeats_corner = first == self.header[0] or key(first) in _AMOUNTS
        return bool(first) and not repeats_corner and (is_number(first) or is_total(first) or not numbered)

    @cached_property
    def _is_list(self) -> bool:
        """Whether the header is like `state,reward`. Its rows then need no number to be known as rows."""
        headings = [key(text) for text in self.header if text]
        return len(headings) == 2 and all(set(headings) & set(kind) for kind in (_SIDES, _AMOUNTS))

    @cached_property
    def _has_pairs(self) -> bool:
        return {"action", "state"} <= set(map(key, _headings(self.header)))

    def _heads_numbered_matrix(self, row: Sequence[Any], number: int) -> bool:
        """Where states and actions are numbers, `1,0,1` may be the header of action 1, or the row of state 1."""
        states = self.header[1:]
        if [label(cell) for cell in row[1:]] != states or not self.down:
            return False
        set_apart = self.begins_at_once and number > self.last + 1
        return set_apart or label(row[0]) in self.down or label(row[0]) not in states


def _has_labels_last(header: Iterable[Any]) -> bool:
    """Whether the whole header is like `reward,state`."""
    headings = list(map(key, header))
    return len(headings) > 1 and not any(headings[2:]) and headings[0] in _AMOUNTS and headings[1] in _SIDES


def _headings(header: Iterable[Any]) -> list[str]:
    """As they were typed, except that `From` beside `Decision` is `state` beside `action`."""
    typed = [label(cell) for cell in header]
    keys = [key(text) for text in typed]
    state = next((keys.index(name) for name in STATE_HEADINGS if name in keys), None)
    action = next((keys.index(name) for name in _ACTION if name in keys), None)
    if state is not None and action is not None:
        typed[state] = "state"
        typed[action] = "action"
    return typed


def _crosstab(grid: Grid, titles: tuple[str, ...]) -> Crosstab:
    """The grid's first row is the header."""
    if _has_labels_last(grid.cells[0]):
        grid = grid.part(columns=[1, 0, *range(2, grid.cells.shape[1])])
    corner, *across = _headings(grid.cells[0])
    repeated = {name for name, times in Counter(across).items() if name and times > 1}
    if len(repeated & set(map(label, grid.cells[1:, 0]))) > 1:
        raise SideBySide(
            f"{grid.name}, row {grid.top + 1}: the states are listed more than once. If these are several matrices, "
            "put them one under another, or each on a sheet of its own."
        )
    left = corner if corner and corner not in across else "(left)"
    names = tuple(name for name in (corner, *titles, grid.sheet) if name)
    return Crosstab(names, tables.below(grid, 0, [left, *across]))


def words(name: Hashable) -> list[str]:
    """In lower case, with those in brackets."""
    return _words(name).split("_")


def _words(name: Hashable) -> str:
    return key(label(name).translate(_BRACKETS)) or label(name)

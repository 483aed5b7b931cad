"""A table's states: one column of labels, or a column for each variable, such as `wear` with `next_wear`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import numbers
from optmodels.files.columns import Column
from optmodels.files.tables import Table
from optmodels.markov.dynamics import labelled_states, state_index
from solvers.program import Integers, Mask

NEXT = "next_"
# A quantity whose name would be taken for a variable's goes in a column with this before it.
AMOUNT = "amount_"


def variables(names: Collection[str]) -> list[str]:
    """Those of a table's columns that have a partner for the next state."""
    return [name for name in names if NEXT + name in names and name not in ("action", "epoch")]


def needs_prefix(quantity: str, variables: Sequence[str]) -> bool:
    return quantity in variables or (quantity.startswith(NEXT) and "state" not in variables)


@dataclass(frozen=True, eq=False)
class Listed:
    """One epoch's states: as `cells` of the table, and as `labels`."""

    cells: np.ndarray
    labels: pd.Index

    def find(self, column: Column) -> Integers:
        """The position of each row's state, or -1."""
        used = column.used()
        return np.asarray(pd.Index(self.cells).get_indexer(pd.Index(used.distinct))[used.codes])


@dataclass(frozen=True, eq=False)
class States:
    """Each row's `state` and `next_state`. With variables, a state is a tuple of positions in the `levels`."""

    state: Column
    next_state: Column
    levels: Sequence[pd.Index] = field(default_factory=list)

    @classmethod
    def read(cls, table: Table, names: Sequence[str], ends: Mask, as_text: Collection[str] = ()) -> States:
        """A row that `ends` needs no next state. The variables `as_text` are labels, even if they look like numbers."""
        going_on = np.flatnonzero(~ends)
        onward = table.taken(going_on) if ends.any() else table

        def spread(column: Column) -> Column:
            codes = np.zeros(len(table), dtype=np.intp)
            codes[going_on] = column.codes
            return Column(codes, column.distinct)

        if list(names) == ["state"]:
            return cls(table.labels("state", fill_down=True), spread(onward.labels("next_state")))
        levels, positions = zip(
            *(_variable(table, onward, name, is_text=name in as_text) for name in names), strict=True
        )
        combined = np.zeros(len(positions[0]), dtype=np.int64)
        for level, column in zip(levels, positions, strict=True):
            combined = pd.factorize(combined * len(level) + column, sort=True)[0]
        examples = np.unique(combined, return_index=True)[1]
        tuples = np.fromiter(zip(*(column[examples].tolist() for column in positions), strict=True), object)
        return cls(Column(combined[: len(table)], tuples), spread(Column(combined[len(table) :], tuples)), levels)

    def listed(self, column: Column, rows: Integers) -> Listed:
        """The states in some rows. Plain labels keep the table's order, and those of variables are sorted."""
        if not self.levels:
            cells = column.taken(rows).used().distinct
            return Listed(cells, state_index(cells.tolist()))
        cells = column.distinct[np.unique(column.codes[rows])]
        return Listed(cells, labelled_states(self.levels, list(np.array(cells.tolist()).T)))

    def words(self, cell: Any) -> str:
        if not self.levels:
            return f"'{cell}'"
        return ", ".join(
            f"{level.name} {level[[place]].item()!r}" for level, place in zip(self.levels, cell, strict=True)
        )


def _variable(table: Table, onward: Table, name: str, *, is_text: bool) -> tuple[pd.Index, Integers]:
    """A variable's values, and their positions: first in each row's state, then in its next state."""
    now = table.labels(name, fill_down=True).used()
    later = onward.labels(NEXT + name).used()
    cells = [*now.distinct.tolist(), *later.distinct.tolist()]
    values = _typed(cells, decimal_comma=table.delimiter == ";") if table.from_file and not is_text else cells
    codes, level = pd.factorize(pd.Index(values, tupleize_cols=False), sort=all(isinstance(v, Real) for v in values))
    return level.rename(name), codes[np.append(now.codes, len(now.distinct) + later.codes)]


def _typed(cells: list[str], *, decimal_comma: bool) -> list[Any]:
    """A file's cells as flags or as numbers, if all of them are."""
    if {text.casefold() for text in cells} <= {"true", "false"}:
        return [text.casefold() == "true" for text in cells]
    readings = np.array([numbers.parse(text) for text in cells]).T
    for values in readings[::-1] if decimal_comma else readings:
        if not np.isnan(values).any():
            whole = (values % 1 == 0).all() and np.abs(values).max() < 2**53
            return list((values.astype(np.int64) if whole else values).tolist())
    return cells

"""A column of a table, held as its distinct cells, so that each is looked at only once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from solvers.errors import InputError
from solvers.program import Integers, Mask

Cells = NDArray[np.object_]

_MOST_COLUMNS = 2_000
_MOST_CELLS = 100_000_000


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `distinct[codes[i]]`."""

    codes: Integers
    distinct: Cells

    @classmethod
    def of(cls, cells: Cells) -> Column:
        return cls(*pd.factorize(cells, use_na_sentinel=False))

    def __getitem__(self, row: int) -> Any:
        return self.distinct.item(self.codes[row])

    def shown(self, row: int) -> str:
        return str(self.distinct[self.codes[row]])

    def tolist(self) -> list[Any]:
        return list(self.distinct[self.codes].tolist())

    def where(self, test: Callable[[Any], object]) -> Mask:
        return np.asarray(np.fromiter(map(test, self.distinct), bool, len(self.distinct))[self.codes])

    def blank(self) -> Mask:
        return self.where(lambda cell: isinstance(cell, str) and not cell.strip())

    def missing(self) -> Mask:
        return np.asarray(pd.isna(self.distinct)[self.codes])

    def taken(self, rows: Integers) -> Column:
        return Column(self.codes[rows], self.distinct)

    def mapped(self, change: Callable[[Any], Any]) -> Column:
        """Cells that become the same are merged."""
        changed = np.fromiter(map(change, self.distinct), object, len(self.distinct))
        if (changed == self.distinct).all():
            return Column(self.codes, changed)
        merged = Column.of(changed)
        return merged.taken(self.codes)

    def used(self) -> Column:
        """With only the cells that its rows hold, in the order in which they first appear."""
        codes, kept = pd.factorize(self.codes)
        return Column(codes, self.distinct[kept])


def require_size(name: str, rows: int, columns: int) -> None:
    if columns > _MOST_COLUMNS or rows * columns > _MOST_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows of up to {columns:,} cells; we read {_MOST_COLUMNS:,} columns and "
            f"{_MOST_CELLS:,} cells at most. Delete what is not part of the table."
        )

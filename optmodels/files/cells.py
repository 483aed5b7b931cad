"""A sheet's cells, with nothing interpreted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optmodels.files.columns import Cells, require_size
from solvers.program import Integers, Mask


class Unusable(str):
    """A workbook's cell that holds an error, or a formula with no stored result."""


@dataclass(frozen=True)
class Merge:
    """A workbook's merged range: its first row, counted from 0, and what it shows."""

    top: int
    value: Any


@dataclass(frozen=True, eq=False)
class Grid:
    """Row i of `cells` is the file's row `top` + i + 1. An empty cell is the empty string."""

    name: str
    cells: Cells
    delimiter: str = ""
    sheet: str = ""
    hint: str = ""  # for when the table is not found
    top: int = 0
    places: Integers | None = None  # each column's place in the file, if some were left out
    merges: Cells | None = None  # the Merge that covers each cell, or None

    @classmethod
    def of_filled(cls, name: str, rows: Mapping[int, Mapping[int, Any]]) -> Grid:
        """From the cells that hold something, by row and column. A run of empty columns becomes one."""
        used = np.array(sorted({column for row in rows.values() for column in row}), dtype=np.intp)
        places = np.union1d(used, used[used > 0] - 1)
        height = max(rows, default=-1) + 1
        require_size(name, height, len(places))
        cells = np.full((height, len(places)), "", dtype=object)
        for number, row in rows.items():
            cells[number, np.searchsorted(places, list(row))] = list(row.values())
        return cls(name, cells, places=places)

    def part(self, rows: slice = slice(None), columns: slice | Sequence[int] = slice(None)) -> Grid:
        merges = None if self.merges is None else self.merges[rows][:, columns]
        top = self.top + (rows.start or 0)
        return replace(self, cells=self.cells[rows][:, columns], top=top, places=self.columns[columns], merges=merges)

    @property
    def columns(self) -> Integers:
        """Each column's place in the file, counted from 0."""
        return np.arange(self.cells.shape[1]) if self.places is None else self.places

    def unmerged(self, header: int, column: int) -> tuple[Cells, Mask]:
        """A column's cells below the header, each with the value that it shows; and which are part of a merge."""
        cells = self.cells[header + 1 :, column]
        if self.merges is None:
            return cells, np.zeros(len(cells), dtype=bool)
        merges = self.merges[header + 1 :, column]
        covered = np.array([merge is not None and merge.top > self.top + header for merge in merges], dtype=bool)
        cells = cells.copy()
        cells[covered] = [merge.value for merge in merges[covered]]
        return cells, covered

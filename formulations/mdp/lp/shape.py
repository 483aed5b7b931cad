"""The order of the occupancy LP's columns and rows. Each group goes by its name in the Pyomo model.

The value LP is the dual: it has a row for each of these columns, and a variable for each of these rows.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from formulations.mdp.process import Criterion, Process


@dataclass(frozen=True)
class Groups:
    """Named runs of columns or of rows, one after another."""

    sizes: Mapping[str, int]

    def __len__(self) -> int:
        return sum(self.sizes.values())

    def __contains__(self, name: str) -> bool:
        return name in self.sizes

    def __getitem__(self, name: str) -> slice:
        end = dict(zip(self.sizes, accumulate(self.sizes.values()), strict=True))[name]
        return slice(end - self.sizes[name], end)

    def locate(self, position: int) -> tuple[str, int]:
        """The group that holds a position, and the place within it."""
        name = next(name for name in self.sizes if position < self[name].stop)
        return name, position - self[name].start

    def join(self, dtype: Any = float, /, **parts: ArrayLike) -> Any:
        """One vector from a number or a vector for each group. Parts for groups that are not here are ignored."""
        return np.concatenate([np.full(size, parts[name], dtype) for name, size in self.sizes.items()])


@dataclass(frozen=True)
class Shape:
    """`dual_names` gives each group's name in the value LP."""

    columns: Groups
    rows: Groups
    dual_names: Mapping[str, str]

    @classmethod
    def of(cls, process: Process) -> Shape:
        average = process.criterion == Criterion.AVERAGE
        columns = {"occupancy": process.pairs}
        rows = {"flow": process.size}
        if process.multichain:
            columns["transient"] = process.pairs
            rows["transient_flow"] = process.size
        elif average:
            rows["normalisation"] = 1
        elif process.stages[0].move is not None:
            columns["post_occupancy"] = process.size
            rows["post_flow"] = process.size
        dual_names = {
            "occupancy": "bellman",
            "transient": "gain_bound",
            "post_occupancy": "drift",
            "flow": "bias" if average else "value",
            "transient_flow": "gain",
            "normalisation": "gain",
            "post_flow": "post_value",
        }
        return cls(Groups(columns), Groups(rows), dual_names)

    def matrix(self, blocks: Mapping[tuple[str, str], sparse.csr_array]) -> sparse.csc_array:
        """From a block for each (columns, rows) that is not zero. Each is given transposed, which spares a copy."""
        grid = [
            [blocks.get((column, row), sparse.csr_array((width, height))) for row, height in self.rows.sizes.items()]
            for column, width in self.columns.sizes.items()
        ]
        return sparse.block_array(grid, format="csr").T

"""A program as it is gathered from an MPS or LP file, line by line."""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from optmodels.files import reading
from solvers import tolerances
from solvers.errors import InputError
from solvers.program import Program

# By convention, a bound of this size or more is infinite.
_INFINITE = 1e20


class Fault(InputError):
    """What is wrong with a `line` of the file."""

    def __init__(self, name: str, line: int, problem: str) -> None:
        super().__init__(f"{name}, line {line}: {problem}")
        self.line = line


@dataclass(eq=False)
class Draft:
    """Rows and columns are numbered in the order in which the file names them.

    In a file that `is_ours`, a coefficient counts whatever its size. Elsewhere, readers differ on the extreme ones.
    """

    name: str
    is_ours: bool
    maximise: bool = False
    offset: float = 0.0
    columns: dict[str, int] = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)
    row_bounds: list[tuple[float, float]] = field(default_factory=list)
    cost: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    _places: array[int] = field(default_factory=lambda: array("i"))  # each entry's row, column and line
    _values: array[float] = field(default_factory=lambda: array("d"))

    def column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))

    def add_entry(self, row: int, column: int, value: float, line: int) -> None:
        self._places.extend((row, column, line))
        self._values.append(value)

    def repeated_entry(self) -> int | None:
        """The line of the first entry whose row and column had one already."""
        row, column, line = np.asarray(self._places, dtype=np.int64).reshape(-1, 3).T
        _, first = np.unique(row * len(self.columns) + column, return_index=True)
        return int(np.delete(line, first)[0]) if len(first) < len(line) else None

    def program(self) -> Program:
        """Entries with the same row and column are added up."""
        if not self.columns:
            raise InputError(f"{self.name} has no variables. Check that it is the right file.")
        row, column, line = np.asarray(self._places).reshape(-1, 3).T
        values = np.asarray(self._values)
        sizes = np.abs(values)
        extreme = (sizes > 0) & ((sizes <= tolerances.SMALLEST_ENTRY) | (sizes >= tolerances.LARGEST_ENTRY))
        if extreme.any() and not self.is_ours:
            raise Fault(
                self.name,
                int(line[extreme][0]),
                f"the file cannot be read whole: solvers drop or refuse the coefficient {values[extreme][0]:g}. Keep "
                "them from 1e-12 to 1e15 in size, by a change of units if need be.",
            )
        matrix = sparse.csc_array((values, (row, column)), shape=(len(self.rows), len(self.columns)))
        matrix.eliminate_zeros()
        row_lower, row_upper = _bounds(np.array(self.row_bounds, dtype=float).reshape(-1, 2).T)
        lower, upper = _bounds(np.array([self._by_column(self.lower, 0.0), self._by_column(self.upper, math.inf)]))
        self._notice_negative_upper()
        integer = self._by_column(dict.fromkeys(self.integers, 1.0), 0.0)
        cost = self._by_column(self.cost, 0.0)
        return Program.of(
            cost, matrix, row_lower, row_upper, lower, upper, integer, maximise=self.maximise, offset=self.offset
        )

    def _by_column(self, given: dict[int, float], otherwise: float) -> np.ndarray:
        numbers = np.full(len(self.columns), otherwise)
        numbers[list(given)] = list(given.values())
        return numbers

    def _notice_negative_upper(self) -> None:
        """Readers disagree on this, so the user is told what was taken."""
        column = next((j for j, upper in self.upper.items() if upper < 0 and j not in self.lower), None)
        if column is not None:
            reading.notice(
                f"{self.name}: '{list(self.columns)[column]}' has an upper bound below 0, and keeps the lower bound 0. "
                "To remove that, add the bound MI, or in an LP file the lower bound -inf."
            )


def _bounds(stated: np.ndarray) -> np.ndarray:
    return np.where(np.abs(stated) >= _INFINITE, np.copysign(np.inf, stated), stated)

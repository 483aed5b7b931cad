"""A sparse program, the settings for solving it, and its solution."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
# A function of the columns, and of a module with exp, log and the like: numbers and NumPy, or a solver's own.
Term = Callable[[Any, Any], Any]


def dot(one: Floats, other: Floats) -> float:
    """Not through BLAS, whose last digit depends on its number of threads, and whose threads would fight ours."""
    return float(np.einsum("i,i", one, other))


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"  # a valid answer that is not proved best
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"  # stopped with no valid answer


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise `cost @ x + offset` over `row_lower <= matrix @ x <= row_upper`, `lower <= x <= upper`.

    A row listed in `nonlinear` has that term added to it.
    """

    cost: Floats
    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    maximise: bool = False
    offset: float = 0.0
    nonlinear: Mapping[int, Term] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        cost: ArrayLike,
        matrix: Any,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
        *,
        maximise: bool = False,
        offset: float = 0.0,
    ) -> Program:
        """Build a program from any matrix. A scalar stands for every row or column."""
        matrix = sparse.csc_array(matrix, dtype=float)
        matrix.sum_duplicates()
        rows, columns = matrix.shape
        return cls(
            _spread(cost, columns),
            matrix,
            _spread(row_lower, rows),
            _spread(row_upper, rows),
            _spread(lower, columns),
            _spread(upper, columns),
            np.broadcast_to(np.asarray(integer, dtype=bool), columns),
            maximise,
            offset,
        )

    @property
    def rows(self) -> int:
        return len(self.row_lower)

    @property
    def columns(self) -> int:
        return len(self.cost)

    @property
    def is_lp(self) -> bool:
        return not (self.integer.any() or self.nonlinear)

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximise else 1.0

    def activity(self, values: Floats) -> Floats:
        """Each row's level at a point."""
        levels = np.asarray(self.matrix @ values)
        for row, term in self.nonlinear.items():
            with np.errstate(all="ignore"):  # outside its domain a term is NaN, which no bound admits
                levels[row] += term(values, np)
        return levels

    def with_rows(self, matrix: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Program:
        added = sparse.csc_array(matrix)
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, added], format="csc"),
            row_lower=np.append(self.row_lower, _spread(lower, added.shape[0])),
            row_upper=np.append(self.row_upper, _spread(upper, added.shape[0])),
        )

    def with_columns(
        self, matrix: Any, cost: ArrayLike = 0.0, *, lower: float = 0.0, upper: float = np.inf, integer: bool = False
    ) -> Program:
        added = sparse.csc_array(matrix)
        count = added.shape[1]
        return replace(
            self,
            matrix=sparse.hstack([self.matrix, added], format="csc"),
            cost=np.append(self.cost, _spread(cost, count)),
            lower=np.append(self.lower, _spread(lower, count)),
            upper=np.append(self.upper, _spread(upper, count)),
            integer=np.append(self.integer, np.full(count, integer)),
        )

    def with_objective(self, cost: ArrayLike, *, maximise: bool = False) -> Program:
        return replace(self, cost=_spread(cost, self.columns), maximise=maximise, offset=0.0)


def _spread(values: ArrayLike, size: int) -> Floats:
    return np.broadcast_to(np.asarray(values, dtype=float), size)


class Place(IntEnum):
    """Where a column or row stands in a simplex basis."""

    LOWER = 0
    BASIC = 1
    UPPER = 2


@dataclass(frozen=True, eq=False)
class Basis:
    """A `Place` for each column and row. The solver mends one that is singular or not square."""

    columns: NDArray[np.int8]
    rows: NDArray[np.int8]

    @property
    def square(self) -> bool:
        return bool(np.count_nonzero(self.columns == Place.BASIC) == np.count_nonzero(self.rows != Place.BASIC))

    def extended(self, program: Program) -> Basis:
        """For a program with more rows and columns. The new rows are slack and the new columns unused."""
        return Basis(
            np.pad(self.columns, (0, program.columns - len(self.columns)), constant_values=Place.LOWER),
            np.pad(self.rows, (0, program.rows - len(self.rows)), constant_values=Place.BASIC),
        )


@dataclass(frozen=True)
class Settings:
    """How to solve. The time limit runs from this object's creation, over every solve that uses it."""

    solver: str = "highs"
    algorithm: str | None = None
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    pivot_limit: int | None = None
    created: float = field(default_factory=time.monotonic, compare=False)

    @property
    def remaining(self) -> float:
        if self.time_limit is None:
            return math.inf
        return max(0.0, self.created + self.time_limit - time.monotonic())


@dataclass(frozen=True, eq=False)
class Claim:
    """An adapter's unverified answer to a minimisation."""

    status: Status
    values: Floats | None = None
    duals: Floats | None = None
    basis: Basis | None = None
    seconds: float = 0.0
    iterations: int = 0
    message: str = ""


@dataclass(frozen=True)
class Residuals:
    """Relative violations, recomputed from the program. A point without duals has the first only."""

    primal: float
    dual: float | None = None
    gap: float | None = None

    @property
    def worst(self) -> float:
        return float(np.max([self.primal, self.dual or 0.0, self.gap or 0.0]))


@dataclass(frozen=True, eq=False)
class Solution:
    """A verified answer. A dual is the change in the objective per unit rise of its row's bound."""

    status: Status
    claimed: Status
    values: Floats | None = None
    duals: Floats | None = None
    objective: float | None = None
    residuals: Residuals | None = None
    basis: Basis | None = None
    seconds: float = 0.0
    iterations: int = 0
    message: str = ""

    def after(self, earlier: Solution | None) -> Solution:
        """This solution, with the effort of an `earlier` step added to its own."""
        if earlier is None:
            return self
        return replace(self, seconds=self.seconds + earlier.seconds, iterations=self.iterations + earlier.iterations)

"""A sparse program, and a basis or a point of it."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from solvers.terms import Term

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def dot(one: Floats, other: Floats) -> float:
    """Added in pairs, so that a long sum does not drift. With BLAS, the last digit would depend on its threads."""
    with np.errstate(all="ignore"):
        return float((one * other).sum())


def least_in_groups(count: int, groups: Integers, numbers: Floats) -> Floats:
    """The least of the `numbers` in each of `count` groups, and infinity in an empty one."""
    least = np.full(count, np.inf)
    np.minimum.at(least, groups, numbers)
    return least


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise `cost @ x + offset` over `row_lower <= matrix @ x <= row_upper`, `lower <= x <= upper`.

    A row listed in `nonlinear` has that term added to it. The rows listed in `locks` hold what an earlier solve
    reached. They are verified more strictly, and their bounds say nothing about how small an amount can matter.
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
    locks: tuple[int, ...] = ()

    def digest(self) -> str:
        """Changes whenever any number of the program does."""
        matrix = self.matrix
        arrays = (self.cost, self.row_lower, self.row_upper, self.lower, self.upper, self.integer, matrix.data)
        digest = hashlib.sha256(repr((self.maximise, self.offset, dict(self.nonlinear))).encode())
        for array in (*arrays, matrix.indices, matrix.indptr):
            digest.update(array.tobytes())
        return digest.hexdigest()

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
    def cost_sign(self) -> float:
        """The factor that turns the objective into a cost, to be minimised."""
        return -1.0 if self.maximise else 1.0

    def activity(self, values: Floats) -> Floats:
        """Each row's level at a point."""
        levels = np.asarray(self.matrix @ values)
        for row, term in self.nonlinear.items():
            levels[row] += term(values)
        return levels

    def objective(self, values: Floats) -> float:
        return dot(self.cost, values) + self.offset

    def objective_terms(self, values: Floats) -> float:
        """The sum of the objective's terms without their signs, which its errors are measured against."""
        return dot(np.abs(self.cost), np.abs(values))

    @cached_property
    def fixed(self) -> Mask:
        return np.asarray(self.lower == self.upper)

    @property
    def sizes(self) -> sparse.csc_array:
        """The matrix without its signs."""
        matrix = self.matrix
        return sparse.csc_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)

    def minimising(self) -> Program:
        if not self.maximise:
            return self
        return replace(self, cost=-self.cost, offset=-self.offset, maximise=False)

    def relaxed(self) -> Program:
        return replace(self, integer=np.zeros(self.columns, dtype=bool))

    def with_integers_at(self, values: Floats) -> Program:
        """The LP that is left when each integer column is fixed at its value, rounded."""
        whole = np.round(values)
        lower = np.where(self.integer, whole, self.lower)
        upper = np.where(self.integer, whole, self.upper)
        return replace(self, lower=lower, upper=upper).relaxed()

    def with_rows(self, matrix: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Program:
        added = sparse.csc_array(matrix)
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, added], format="csc"),
            row_lower=np.append(self.row_lower, _spread(lower, added.shape[0])),
            row_upper=np.append(self.row_upper, _spread(upper, added.shape[0])),
        )

    def taken(self, rows: Integers, columns: Integers) -> Program:
        """The linear program of these rows and columns alone."""
        return Program(
            self.cost[columns],
            self.matrix[:, columns][rows],
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            self.maximise,
            self.offset,
        )

    def with_free_rows(self, rows: Collection[int]) -> Program:
        """These rows keep their places, and lose their bounds and their nonlinear terms."""
        free = np.isin(np.arange(self.rows), list(rows))
        return replace(
            self,
            row_lower=np.where(free, -np.inf, self.row_lower),
            row_upper=np.where(free, np.inf, self.row_upper),
            nonlinear={row: term for row, term in self.nonlinear.items() if not free[row]},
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


@dataclass(frozen=True, eq=False)
class Point:
    """Values and duals that are believed to be optimal."""

    values: Floats
    duals: Floats

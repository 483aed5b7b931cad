"""A sparse program, the settings for solving it, and its solution."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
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


class Tuning(StrEnum):
    """How an adapter sets its solver up. A failed attempt is followed by one with another tuning."""

    TIGHT = "tight"  # our tolerances
    DEFAULT = "default"  # the solver's own
    PLAIN = "plain"  # our tolerances, with no presolve and no cuts


@dataclass(frozen=True)
class Settings:
    """How to solve. The time limit runs from this object's creation, over every solve that uses it.

    A search may stop once its relative gap is within `gap`.

    `normwise` measures an LP's residuals against its largest value or price, instead of each row's own terms.
    That forgives the tiny occupancies that solvers round to zero, but it can be fooled by mixed units. It is for
    callers that check the answer by a second method.
    """

    solver: str = "highs"
    algorithm: str | None = None
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    gap: float = 0.0
    pivot_limit: int | None = None
    normwise: bool = False
    tuning: Tuning = Tuning.TIGHT
    created: float = field(default_factory=time.monotonic, compare=False)

    @property
    def remaining(self) -> float:
        if self.time_limit is None:
            return math.inf
        return max(0.0, self.created + self.time_limit - time.monotonic())

    @property
    def may_leave_gap(self) -> bool:
        """Whether the user may have asked a search to stop early. We cannot tell what a solver's options mean."""
        return bool(self.gap or self.options)

    def on_highs(self) -> Settings:
        """For work of our own around the user's solve. It shares the clock, and nothing that is the solver's."""
        return replace(self, solver="highs", algorithm=None, options={}, tuning=Tuning.TIGHT)

    def for_evidence(self) -> Settings:
        """For a proof, which holds whoever finds it. Each of its rows is verified against its own terms."""
        return replace(self.on_highs(), normwise=False)

    def with_at_least(self, seconds: float) -> Settings:
        """For verifying what a solver had found when its time ran out."""
        if self.remaining >= seconds:
            return self
        return replace(self, time_limit=seconds, created=time.monotonic())


@dataclass(frozen=True)
class Offers:
    """What a solver can do: give `duals`, start from a `basis`, and take `integers` or `nonlinear` rows.

    A solver that can `confirm` tests a given point and its prices for optimality, without a factorisation.
    """

    duals: bool
    basis: bool
    integers: bool
    nonlinear: bool
    confirm: bool = False


@dataclass(frozen=True)
class Effort:
    """Time inside the solver, its iterations, and the nodes of its search."""

    seconds: float = 0.0
    iterations: int = 0
    nodes: int = 0

    def __add__(self, other: Effort) -> Effort:
        return Effort(self.seconds + other.seconds, self.iterations + other.iterations, self.nodes + other.nodes)


@dataclass(frozen=True, eq=False)
class Claim:
    """An adapter's unverified answer to a minimisation.

    A search gives a `bound` on the objective. `failed` tells a solver that broke down from one that met a limit.
    """

    status: Status
    values: Floats | None = None
    duals: Floats | None = None
    basis: Basis | None = None
    effort: Effort = Effort()
    message: str = ""
    bound: float | None = None
    failed: bool = False

    @classmethod
    def failure(cls, message: str, effort: Effort | None = None) -> Claim:
        return cls(Status.LIMIT, effort=effort or Effort(), message=message, failed=True)


@dataclass(frozen=True)
class Residuals:
    """Relative violations, recomputed from the program. A point without duals has the first only."""

    primal: float
    dual: float | None = None
    gap: float | None = None

    @property
    def worst(self) -> float:
        return float(np.max([self.primal, self.dual or 0.0, self.gap or 0.0]))


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """The distance from the objective to the bound, as a share of the objective."""
    if objective is None or bound is None:
        return None
    if objective == bound:
        return 0.0
    return abs(objective - bound) / abs(objective) if objective else math.inf


@dataclass(frozen=True, eq=False)
class Solution:
    """A verified answer. A dual is the change in the objective per unit rise of its row's bound.

    A search has a `bound` that no point can beat, and `rests_on` says whose search that is. `big_m` lists the
    rows that kept it from being trusted.
    """

    status: Status
    claimed: Status
    values: Floats | None = None
    duals: Floats | None = None
    objective: float | None = None
    residuals: Residuals | None = None
    basis: Basis | None = None
    effort: Effort = Effort()
    message: str = ""
    bound: float | None = None
    rests_on: str = ""
    big_m: tuple[int, ...] = ()

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)

    def after(self, earlier: Solution | None) -> Solution:
        """This solution, with the effort of an `earlier` step added to its own."""
        return self if earlier is None else replace(self, effort=self.effort + earlier.effort)

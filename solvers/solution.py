"""A solver's claim, and the solution that is left of it once it is verified."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from solvers.program import Basis, Floats


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"  # a valid answer that is not proved best
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"  # stopped with no valid answer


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
        """Infinite if any is NaN, which would pass every test of being too large."""
        worst = float(np.max([self.primal, self.dual or 0.0, self.gap or 0.0]))
        return math.inf if math.isnan(worst) else worst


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

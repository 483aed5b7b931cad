"""A solver's claim, and the solution that is left of it once it is verified."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from solvers.program import Basis, Floats
from solvers.record import Effort


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"  # a valid answer that is not proved best
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"  # stopped with no valid answer


PROVED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


@dataclass(frozen=True, eq=False)
class Claim:
    """An adapter's unverified answer to a minimisation.

    A search gives a `bound` on the objective. `failed` tells a solver that broke down from one that met a limit.
    The `duals` of an infeasible LP are a dual ray. `options` are all that the solver was given, but its time limit.
    """

    status: Status
    values: Floats | None = None
    duals: Floats | None = None
    basis: Basis | None = None
    effort: Effort = field(default_factory=Effort)
    message: str = ""
    bound: float | None = None
    failed: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)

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
    rows that kept it from being trusted. It was `stopped` if the solver met a limit that it was given.
    The `certificate` of an infeasible LP holds the multiples of its rows that prove it.
    """

    status: Status
    claimed: Status
    values: Floats | None = None
    duals: Floats | None = None
    objective: float | None = None
    residuals: Residuals | None = None
    basis: Basis | None = None
    message: str = ""
    bound: float | None = None
    rests_on: str = ""
    big_m: tuple[int, ...] = ()
    stopped: bool = False
    certificate: Floats | None = None

    @classmethod
    def ending(cls, status: Status, message: str = "") -> Solution:
        """A status with no point."""
        return cls(status, status, message=message)

    @classmethod
    def unverified(cls, claim: Claim) -> Solution:
        """What is left of a claim before any of it is verified."""
        if claim.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return cls(Status.LIMIT, claim.status, message=f"We could not confirm the solver's '{claim.status}'.")
        stopped = claim.status == Status.LIMIT and not claim.failed
        return cls(Status.LIMIT, claim.status, message=claim.message, bound=claim.bound, stopped=stopped)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)


def better(earlier: Solution | None, later: Solution) -> Solution:
    """Of two solutions of a minimisation: one that is proved, or else the cheaper point. A tie goes to the earlier."""

    def rank(solution: Solution) -> tuple[bool, float]:
        return solution.status not in PROVED, math.inf if solution.objective is None else solution.objective

    return later if earlier is None else min(earlier, later, key=rank)

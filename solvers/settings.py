"""What a solver is asked to do, and what it can do."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from solvers.record import Record

OUT_OF_TIME = "The time limit was reached."
# A point that the solver had found when time ran out gets this long to be verified.
_VERIFYING_SECONDS = 2.0


class Tuning(StrEnum):
    """How an adapter sets its solver up. A failed attempt is followed by one with another tuning."""

    TIGHT = "tight"  # our tolerances
    DEFAULT = "default"  # the solver's own
    PLAIN = "plain"  # our tolerances, with no presolve and no cuts
    RAW = "raw"  # no option of ours at all, but for a gap that was asked for
    RAW_GAP = "raw, with the solver's own gap"


@dataclass(frozen=True)
class Settings:
    """How to solve. The time limit runs from this object's creation, over every solve that uses it.

    A search may stop once its relative gap is within `gap`. With `log`, the solver's log goes to standard error.

    `normwise` measures an LP's residuals against its largest value or price, instead of each row's own terms.
    That forgives the tiny occupancies that solvers round to zero, but it can be fooled by mixed units. It is for
    callers that check the answer by a second method. With `has_optimum`, the caller knows that an LP is neither
    infeasible nor unbounded. Every copy of these settings adds to the same `record`.
    """

    solver: str = "highs"
    algorithm: str | None = None
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    gap: float = 0.0
    log: bool = False
    pivot_limit: int | None = None
    normwise: bool = False
    has_optimum: bool = False
    tuning: Tuning = Tuning.TIGHT
    created: float = field(default_factory=time.monotonic, compare=False)
    record: Record = field(default_factory=Record, compare=False, repr=False)

    @property
    def raw(self) -> bool:
        """Whether the solver gets the program as it stands, once."""
        return self.tuning in (Tuning.RAW, Tuning.RAW_GAP)

    @property
    def remaining(self) -> float:
        if self.time_limit is None:
            return math.inf
        return max(0.0, self.created + self.time_limit - time.monotonic())

    @property
    def may_leave_gap(self) -> bool:
        """Whether the user may have asked a search to stop early. We cannot tell what a solver's options mean."""
        return bool(self.gap or self.options or own_options(self.solver) or self.tuning == Tuning.RAW_GAP)

    def write_log(self, text: str) -> None:
        if self.log:
            sys.stderr.write(text)
            sys.stderr.flush()

    def for_evidence(self, *, has_optimum: bool = False) -> Settings:
        """For work of our own, by HiGHS and strictly verified. It shares the limits, but not the record."""
        return Settings(
            time_limit=self.time_limit,
            gap=self.gap,
            pivot_limit=self.pivot_limit,
            has_optimum=has_optimum,
            created=self.created,
        )

    def for_verifying(self) -> Settings:
        """For evidence on a point that the solver has found. It may run a little past the time limit."""
        return self.for_evidence().with_at_least(_VERIFYING_SECONDS)

    def with_at_least(self, seconds: float) -> Settings:
        return self if self.remaining >= seconds else replace(self, time_limit=seconds, created=time.monotonic())

    def with_at_most(self, seconds: float) -> Settings:
        return self if self.remaining <= seconds else replace(self, time_limit=seconds, created=time.monotonic())

    def afresh(self) -> Settings:
        """With the clock started again, and an empty record."""
        return replace(self, created=time.monotonic(), record=Record())


def own_options(solver: str) -> dict[str, str]:
    """What the user has set on a solver of their own making, which travels with its name."""
    given = getattr(solver, "solver", None)
    options = {**dict(getattr(given, "options", None) or {}), **own_limits(given)}
    return {str(key): repr(value) for key, value in options.items()}


def own_limits(solver: Any) -> dict[str, float]:
    """The time limit and the gaps in the `config` that one of Pyomo's newer solver objects has."""
    config = getattr(solver, "config", None)
    limits = {name: getattr(config, name, None) for name in ("time_limit", "rel_gap", "abs_gap", "mip_gap")}
    return {name: limit for name, limit in limits.items() if isinstance(limit, int | float)}


@dataclass(frozen=True)
class Offers:
    """What a solver can do: give `duals`, start from a `basis`, and take `integers` or `nonlinear` rows.

    A solver that can `confirm` tests a given point and its prices for optimality, without a factorisation.
    One that takes no nonlinear rows may still take a convex `quadratic` objective.
    A search may miss a gain below `resolution`, as a share of the objective.
    """

    duals: bool
    basis: bool
    integers: bool
    nonlinear: bool
    confirm: bool = False
    quadratic: bool = False
    resolution: float = 0.0

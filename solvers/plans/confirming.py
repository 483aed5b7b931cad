"""Have a solver test a given optimum of an LP, instead of searching for one. Nothing is factorised."""

from dataclasses import replace
from typing import Protocol, cast

import numpy as np

from solvers import tolerances
from solvers.adapters import registry, running
from solvers.program import Floats, Point, Program
from solvers.settings import Settings
from solvers.solution import Claim, Solution, Status
from solvers.transforms import scaling
from solvers.verify import kkt


class _Confirming(Protocol):
    def confirm(self, program: Program, settings: Settings, point: Point) -> Claim: ...


def confirm(program: Program, settings: Settings, point: Point) -> Solution:
    """`optimal` if both the solver and our own normwise residuals accept the point, and else `limit`."""
    if not (np.isfinite(point.values).all() and np.isfinite(point.duals).all()):
        return Solution.ending(Status.LIMIT, "The policy's point has numbers that are not finite.")
    minimisation = program.minimising()
    values = kkt.within_bounds(program, point.values)
    duals = program.cost_sign * point.duals
    unit = _size(values)
    price = _size(duals)
    # A value that is lost beside the largest belongs on its bound, if its reduced cost says so.
    bound = np.where(kkt.reduced_costs(minimisation, duals) > tolerances.ROUGH * price, program.lower, np.nan)
    values = np.where(values - bound <= tolerances.VERIFIED * unit, bound, values)
    scaled = replace(
        minimisation,
        cost=minimisation.cost / price,
        row_lower=program.row_lower / unit,
        row_upper=program.row_upper / unit,
        lower=program.lower / unit,
        upper=program.upper / unit,
    )
    claim = cast(_Confirming, registry.require(settings)).confirm(scaled, settings, Point(values / unit, duals / price))
    unconfirmed = Solution.unverified(running.recorded(claim, program, settings))
    if claim.status != Status.OPTIMAL:
        return unconfirmed
    residuals = kkt.residuals(minimisation, values, duals, normwise=True)
    if residuals.worst > tolerances.ROUGH:
        return replace(unconfirmed, message=f"The policy's point misses optimality by {residuals.worst:.1e}.")
    objective = program.objective(values)
    return Solution(Status.OPTIMAL, claim.status, values, point.duals, objective, residuals)


def _size(numbers: Floats) -> float:
    return float(scaling.power_of_two(np.abs(numbers).max(initial=0.0) or 1.0))

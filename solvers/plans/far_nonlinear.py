"""Solve a nonlinear minimisation, and put a verdict that was reached far from zero to a second search from nearby.

A shift can make a nonlinear term harder as well as easier. So the program is first solved as it was stated, and
that verdict stands unless the second search speaks against it.
"""

from dataclasses import replace

import numpy as np

from solvers import tolerances
from solvers.plans import nonlinear, origins
from solvers.program import Floats, Program
from solvers.settings import Settings
from solvers.solution import Solution, Status
from solvers.transforms.shifting import Shift
from solvers.verify import kkt

# Near the answer the objective is close to 0, where a relative gap may never close. So the second search gets
# as long as the first took, and this much more.
_SPARE_SECONDS = 1.0


def solve(program: Program, settings: Settings) -> Solution:
    first = nonlinear.solve(program, settings)
    if first.status in (Status.FEASIBLE, Status.LIMIT) or settings.raw:
        return first
    origin = _origin(program, first, settings)
    if not origin.any():
        return first
    shift = Shift(program, origin)
    near = shift.widened(shift.noise)
    brief = settings.with_at_most(settings.record.effort.seconds + _SPARE_SECONDS).with_at_least(_SPARE_SECONDS)
    second = shift.undo(nonlinear.solve(near, replace(brief, gap=0.0)), near)

    if first.values is None:
        if second.values is None:
            return first
        return replace(second, status=Status.FEASIBLE, bound=None, message=origins.TOO_FAR)
    linear_rows = shift.widened(shift.excused).with_free_rows(program.nonlinear)
    allowed = tolerances.ROUGH * (program.sizes @ (np.abs(first.values - origin) + (origin != 0)))
    broken = kkt.violations(linear_rows, first.values - origin) > allowed
    broken &= program.sizes @ np.abs(origin) > 0
    return second if broken.any() or _is_better(second, first) else first


def _origin(program: Program, found: Solution, settings: Settings) -> Floats:
    """The far values of the point; or, if there is none, of a point that keeps the linear rows."""
    values = found.values
    if values is None:
        linear_rows = program.with_free_rows(program.nonlinear).relaxed().with_objective(0.0)
        values = origins.solve(linear_rows, settings.for_evidence()).values
    if values is None:
        return np.zeros(program.columns)
    # A free column that is in no term and no linear row only names a term, such as the objective.
    is_linear = ~np.isin(np.arange(program.rows), list(program.nonlinear))
    placed = np.isfinite(program.lower) | np.isfinite(program.upper) | (program.sizes.T @ is_linear > 0)
    placed[[column for term in program.nonlinear.values() for column in term.columns]] = True
    far = (np.abs(values) >= tolerances.RESOLUTION) & (np.abs(values) <= tolerances.LARGEST_WHOLE)
    return np.where(placed & far, np.round(values), 0.0)


def _is_better(second: Solution, first: Solution) -> bool:
    if second.objective is None or first.objective is None:
        return False
    return second.objective < first.objective - tolerances.ROUGH * max(abs(first.objective), abs(second.objective))

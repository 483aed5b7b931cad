"""Solve a linear or mixed-integer minimisation from an origin near its answer.

A residual is a share of its row's terms. Where the columns live far from zero, as timestamps do, a tiny share of
those terms can be the whole problem. So a column is measured from its bound, if that keeps it far from zero. If
the answer still lies far away, it is tested in exact sums; and if it fails, it is the origin of another solve.
"""

from dataclasses import dataclass, replace

import numpy as np

from solvers import tolerances
from solvers.plans import attempts, integer, linear
from solvers.program import Basis, Floats, Mask, Program, dot
from solvers.settings import Settings
from solvers.solution import Solution, Status
from solvers.transforms import big_m, scaling
from solvers.transforms.shifting import Shift
from solvers.verify import kkt

TOO_FAR = (
    "Some variables are so far from zero that rounding could hide a better answer or a broken row. "
    "Measure them from a nearer origin."
)
# One move of the origin is usually enough. More are needed if the solver leaps between optima that are far apart.
_MOST_ORIGINS = 4
# The relaxation only places the origin, so it leaves most of the time to the search.
_RELAXATION_SHARE = 0.25
# Rows give way by these shares of their likely noise in turn. The first is under a unit in the last place.
_SHARES_OF_NOISE = (1 / 16, 1 / 4, 1.0)


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A solution in the user's columns, and its point as `distances` from the origin of the program `solved`."""

    solution: Solution
    solved: Program
    distances: Floats | None


def solve(program: Program, settings: Settings, start: Basis | None = None) -> Solution:
    if not program.is_lp:
        program = integer.with_whole_bounds(program)
        if (program.lower > program.upper).any():
            return Solution(Status.INFEASIBLE, Status.INFEASIBLE)
    if settings.normwise:  # the caller vouches for the units, and checks the answer by a second method
        return _as_stated(program, settings, start)
    return _solve_linear(program, settings, start) if program.is_lp else _solve_integer(program, settings)


def _solve_linear(program: Program, settings: Settings, start: Basis | None) -> Solution:
    origin = _origin_from_bounds(program)
    attempt = _from_origin(program, origin, settings, start)
    doubted = None
    for moves_left in reversed(range(_MOST_ORIGINS)):
        found = attempt.solution
        if found.status == Status.UNBOUNDED and _has_far_bounds(attempt.solved):
            return _if_feasible(program, found, settings)
        if found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return found
        point = found.values
        if attempt.distances is not None:
            if not _any_far(attempt.distances):
                return found
            if found.status == Status.OPTIMAL and _holds(attempt, found.duals):
                return _with_exact_objective(attempt)
            doubted = _doubted(attempt)
        elif settings.remaining and _has_far_bounds(attempt.solved):
            elastic = kkt.elastic(program)
            closest = _from_origin(elastic, np.pad(origin, (0, 2 * program.rows)), settings.for_evidence(), None)
            found = found.after(closest.solution)
            point = closest.solution.values
        if point is None or not moves_left or not settings.remaining:
            break
        nearer = _origin_near(program, point[: program.columns])
        if (nearer == origin).all():
            break
        origin = nearer
        attempt = _from_origin(program, origin, settings, found.basis)
        attempt = replace(attempt, solution=attempt.solution.after(found))
    return found if doubted is None else replace(doubted, effort=found.effort)


def _solve_integer(program: Program, settings: Settings) -> Solution:
    """Searches go astray, or never end, far from zero. So the relaxation is asked first where the columns live."""
    origin = _origin_from_bounds(program)
    bounded = Shift(program, origin).program if origin.any() else program
    relaxed = None
    if _has_far_bounds(bounded):
        relaxed = _relaxation(program, settings)
        if relaxed.status == Status.INFEASIBLE:
            return relaxed
        if relaxed.values is not None and _dwarfs_a_step(bounded, relaxed.values - origin):
            origin = _origin_near(program, relaxed.values)

    earlier = relaxed
    centre = None
    for moves_left in reversed(range(_MOST_ORIGINS)):
        attempt = _from_origin(program, origin, settings, None)
        found = attempt.solution.after(earlier)
        if found.status == Status.UNBOUNDED and _has_far_bounds(attempt.solved):
            return _if_feasible(program, found, settings)
        if found.values is None or attempt.distances is None or not _any_far(attempt.distances):
            return found
        if centre is not None and _ties(attempt, centre - origin):
            return found
        if not _dwarfs_a_step(attempt.solved, attempt.distances):
            if _holds(attempt, None):
                return found
            rest = _solve_linear(program.with_integers_at(found.values), _verifying(settings), None)
            found = _with_continuous_part(found, rest)
            if rest.status == Status.OPTIMAL:
                return found
        if not moves_left or not settings.remaining:
            break
        assert found.values is not None
        origin = _origin_near(program, found.values)
        centre = found.values
        earlier = found
    return replace(_doubted(attempt), effort=found.effort)


def _from_origin(program: Program, origin: Floats, settings: Settings, start: Basis | None) -> _Attempt:
    if not origin.any():
        found = _as_stated(program, settings, start)
        return _Attempt(found, program, found.values)
    shift = Shift(program, origin)
    return _shifted_linear(shift, settings, start) if program.is_lp else _shifted_integer(shift, settings)


def _shifted_linear(shift: Shift, settings: Settings, start: Basis | None) -> _Attempt:
    """If rounding in the user's numbers is all that makes it infeasible, the rows give way as little as will do."""
    solved = shift.tidied(widen=False)
    found = linear.solve(solved, settings, start)
    if found.status in (Status.INFEASIBLE, Status.LIMIT) and settings.remaining and shift.noise.any():
        solved = shift.widened(shift.excused)
        found = linear.solve(solved, settings, start).after(found)
        for share in _SHARES_OF_NOISE if found.values is not None else ():
            narrower = shift.widened(share * shift.noise)
            trial = linear.solve(narrower, settings, start).after(found)
            if trial.status == Status.OPTIMAL:
                solved, found = narrower, trial
                break
            found = replace(found, effort=trial.effort)
    return _Attempt(shift.restored(found, shift.constant), solved, found.values)


def _shifted_integer(shift: Shift, settings: Settings) -> _Attempt:
    """Rows with rounded numbers give way from the start, since one that cuts the best point off leaves no sign."""
    program = shift.original
    kept = shift.constant if settings.may_leave_gap else 0.0  # a gap is a share of the whole objective
    solved = replace(shift.tidied(widen=True), offset=kept)
    found = integer.solve(solved, settings)
    if found.status == Status.INFEASIBLE and shift.noise.any():
        solved = replace(shift.widened(shift.excused), offset=kept)
        found = integer.solve(solved, settings).after(found)
    attempt = _Attempt(shift.restored(found, shift.constant - kept), solved, found.values)
    if found.values is not None and not program.integer.all() and shift.noise.any():
        attempt = _without_room(shift, attempt, settings)
    if attempt.distances is not None and _loses_a_step(shift, attempt.distances):
        lost = Solution(Status.LIMIT, found.claimed, effort=attempt.solution.effort, message=TOO_FAR)
        return _Attempt(lost, solved, None)
    return attempt


def _without_room(shift: Shift, attempt: _Attempt, settings: Settings) -> _Attempt:
    """The continuous columns must not profit from the room that the rows gave to the integers."""
    program = shift.original
    found = attempt.solution
    assert found.values is not None
    assert attempt.distances is not None
    rest = _from_origin(program.with_integers_at(found.values), shift.origin, _verifying(settings), None)
    completed = _with_continuous_part(found, rest.solution)
    if rest.distances is None or rest.solution.status != Status.OPTIMAL:
        return replace(attempt, solution=completed)
    loss = dot(program.cost, rest.distances - attempt.distances)
    if loss > tolerances.PART_OF_A_STEP * scaling.nonzero_sizes(program.cost).min(initial=np.inf):
        completed = replace(completed, status=Status.FEASIBLE, bound=found.bound, message=TOO_FAR)
    return _Attempt(completed, attempt.solved, rest.distances)


def _verifying(settings: Settings) -> Settings:
    return settings.for_evidence().with_at_least(integer.VERIFYING_SECONDS)


def _with_continuous_part(found: Solution, rest: Solution) -> Solution:
    """A search's answer, with the optimum of the LP that its integers leave, if that was found."""
    found = found.after(rest)
    if rest.status != Status.OPTIMAL or rest.objective is None:
        return found
    if found.status == Status.OPTIMAL or (found.bound is not None and found.bound > rest.objective):
        found = replace(found, bound=rest.objective)
    return replace(found, values=rest.values, objective=rest.objective)


def _as_stated(program: Program, settings: Settings, start: Basis | None) -> Solution:
    return linear.solve(program, settings, start) if program.is_lp else integer.solve(program, settings)


def _relaxation(program: Program, settings: Settings) -> Solution:
    """Its optimum, or any point of it if it is unbounded."""
    evidence = settings.for_evidence()
    if settings.time_limit:
        evidence = replace(evidence, time_limit=settings.time_limit - (1 - _RELAXATION_SHARE) * settings.remaining)
    found = _solve_linear(program.relaxed(), evidence, None)
    if found.status != Status.UNBOUNDED:
        return found
    return _solve_linear(program.relaxed().with_objective(0.0), evidence, None).after(found)


def _if_feasible(program: Program, unbounded: Solution, settings: Settings) -> Solution:
    """A direction is the same from any origin, but the point that it starts from may only have seemed feasible."""
    found = solve(program.with_objective(0.0), settings.for_evidence()).after(unbounded)
    if found.values is None:
        return replace(found, claimed=unbounded.claimed, bound=None)
    return replace(unbounded, effort=found.effort)


def _origin_from_bounds(program: Program) -> Floats:
    """The bound nearest to zero, for each column that it keeps far from zero; or far for the width of its range."""
    origin = np.zeros(program.columns)
    away = np.flatnonzero((program.lower > 0) | (program.upper < 0))
    lower = program.lower[away]
    upper = program.upper[away]
    nearest = np.where(lower > 0, lower, upper)
    narrow = (lower < upper) & (upper - lower < np.abs(nearest) / tolerances.FAR)
    origin[away] = np.where(_far(nearest) | narrow, nearest, 0.0)
    return origin


def _origin_near(program: Program, values: Floats) -> Floats:
    """Whole numbers keep the shifted bounds as simple as the user's."""
    origin = _origin_from_bounds(program)
    return np.where(_far(values - origin), np.round(values), origin)


def _far(numbers: Floats) -> Mask:
    """Beyond `INFINITE` a bound is not a place, and the solvers either ignore it or refuse it."""
    sizes = np.abs(numbers)
    return np.asarray((sizes >= tolerances.FAR) & (sizes < tolerances.INFINITE))


def _any_far(numbers: Floats) -> bool:
    return bool(_far(numbers).any())


def _has_far_bounds(program: Program) -> bool:
    """Of a column, or of a row when it is measured in one of its columns."""
    matrix = program.matrix
    sides = (program.row_lower, program.row_upper)
    with np.errstate(all="ignore"):
        by_rows = any(_any_far(side[matrix.indices] / matrix.data) for side in sides)
    return by_rows or _any_far(program.lower) or _any_far(program.upper)


def _holds(attempt: _Attempt, duals: Floats | None) -> bool:
    """Whether the point keeps its rows, and those with a price are tight, when far columns excuse next to nothing."""
    assert attempt.distances is not None
    program = attempt.solved
    far = _far(attempt.distances)
    shift = Shift(program, np.where(far, attempt.distances, 0.0))
    near = np.where(far, 0.0, attempt.distances)
    errors = kkt.violations(shift.program, near)
    if duals is not None:
        errors = np.maximum(errors, kkt.priced_slack(shift.program, program.activity(near), duals))
    allowed = tolerances.VERIFIED * np.abs(near) + tolerances.STRICT * tolerances.FAR * far
    return bool((errors <= program.sizes @ allowed + shift.noise).all())


def _ties(attempt: _Attempt, earlier: Floats) -> bool:
    """Whether a search from beside an `earlier` point leapt to a far one that is valid, and just as good."""
    assert attempt.distances is not None
    program = attempt.solved
    change = Shift(replace(program, offset=0.0), attempt.distances).constant - dot(program.cost, earlier)
    least = scaling.nonzero_sizes(program.cost).min(initial=np.inf)
    return bool(abs(change) <= tolerances.ROUGH * least) and _holds(attempt, None)


def _with_exact_objective(attempt: _Attempt) -> Solution:
    assert attempt.distances is not None
    assert attempt.solution.objective is not None
    rest = attempt.solution.objective - attempt.solved.objective(attempt.distances)
    return replace(attempt.solution, objective=rest + Shift(attempt.solved, attempt.distances).constant)


def _dwarfs_a_step(program: Program, values: Floats) -> bool:
    """Whether a far column's term is beyond comparison with the least change in its row, or in the objective.

    If not, the column is only stated in a small unit, which is a matter for scaling.
    """
    far = _far(values)
    if not far.any():
        return False
    entries = program.with_rows(program.cost[np.newaxis]).sizes.tocoo()
    steps = np.full(program.rows + 1, np.inf)
    np.minimum.at(steps, entries.row, entries.data * big_m.least_amounts(program)[entries.col])
    terms = entries.data * np.abs(values * far)[entries.col]
    return bool((terms > tolerances.RESOLUTION * steps[entries.row]).any())


def _loses_a_step(shift: Shift, distances: Floats) -> bool:
    """Whether floats cannot hold the integers, or the point owes a telling part of a step to rounding.

    The slack of a lock is rounding too: it is a share of the goals' terms, however far those are from zero.
    """
    program = shift.program
    if (shift.values(distances) - shift.origin != distances)[program.integer].any():
        return True
    entries = program.sizes.tocoo()
    is_level = np.isin(np.arange(program.rows), program.locks) & np.isinf(program.row_lower)
    slack = np.where(is_level & np.isfinite(program.row_upper), shift.original.row_upper, 0.0)
    leaked = np.minimum(slack, slack - program.row_upper + program.activity(distances))
    if (leaked[entries.row] > tolerances.PART_OF_A_STEP * entries.data).any():
        return True
    broken = np.minimum(kkt.violations(program, distances), shift.excused)
    stepping = (program.integer & ~program.fixed)[entries.col] & (entries.data > 0)
    return bool((broken[entries.row] > tolerances.PART_OF_A_STEP * entries.data)[stepping].any())


def _doubted(attempt: _Attempt) -> Solution:
    """What is left of an answer that could not be confirmed from nearby."""
    found = attempt.solution
    message = TOO_FAR if found.claimed != Status.LIMIT else found.message or attempts.OUT_OF_TIME
    if not _holds(attempt, None):
        return Solution(Status.LIMIT, found.claimed, effort=found.effort, message=message)
    return replace(found, status=Status.FEASIBLE, duals=None, basis=None, bound=None, message=message)

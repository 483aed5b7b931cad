"""Solve a linear or mixed-integer minimisation from an origin near its answer.

A residual is a share of its row's terms. Where the columns live far from zero, as timestamps do, a tiny share of
those terms can be the whole problem. So there is one shift: each such column is measured from a nearby origin. And
there is one guard: an answer that still lies far from the origin is tested in exact sums.
"""

from dataclasses import replace

import numpy as np

from solvers import tolerances
from solvers.plans import integer, linear, loop
from solvers.plans.loop import Outcome, Step
from solvers.program import Basis, Floats, Mask, Program, dot, least_in_groups
from solvers.settings import Settings
from solvers.solution import Solution, Status
from solvers.transforms import big_m, scaling
from solvers.transforms.shifting import Shift
from solvers.verify import certificates, kkt

TOO_FAR = (
    "Some variables are so far from zero that rounding could hide a better answer or a broken row. "
    "Measure them from a nearer origin."
)
# The relaxation only places the origin, so it leaves most of the time to the search.
_RELAXATION_SHARE = 0.25


def plan(*, is_lp: bool) -> list[Step[None]]:
    what = "the LP" if is_lp else "the integer program"
    first = Step(None, what, "A variable whose bounds keep it far from zero is measured from the nearer bound.")
    again = Step(
        None, f"{what}, measured from the last answer", "That answer lay too far from the origin to be sure of."
    )
    return [first, again, again]


def solve(program: Program, settings: Settings, start: Basis | None = None) -> Solution:
    if not program.is_lp:
        program = integer.with_whole_bounds(program)
        if (program.lower > program.upper).any():
            return Solution.ending(Status.INFEASIBLE)
    guarded = not settings.normwise  # a caller that asks for that checks the answer by a second method
    origin = _first_origin(program, settings) if guarded else np.zeros(program.columns)

    def take(_: None, doubted: Solution | None) -> Outcome[Solution]:
        nonlocal origin, start
        shift = Shift(program, origin)
        solved, found = _from_origin(shift, settings, start)
        answer, point = _guard(shift, solved, found, doubted, settings) if guarded else (found, None)
        answer = doubted if doubted is not None and answer.status == Status.LIMIT else answer
        nearer = origin if point is None else _origin_near(program, point)
        final = bool((nearer == origin).all())
        origin, start = nearer, found.basis
        return Outcome(answer, answer.status, answer.message, final)

    return loop.follow(plan(is_lp=program.is_lp), take, settings)


def _from_origin(shift: Shift, settings: Settings, start: Basis | None) -> tuple[Program, Solution]:
    """The program in distances from the origin, and its solution.

    If rounding in the user's numbers may be all that makes it infeasible, the rows give way. Those of an integer
    program do so from the start, since a row that cuts the best point off leaves no sign.
    """
    for solved in shift.programs(keep_constant=settings.may_leave_gap):
        found = linear.solve(solved, settings, start) if solved.is_lp else integer.solve(solved, settings)
        if found.status not in (Status.INFEASIBLE, Status.LIMIT) or not settings.remaining:
            break
    if found.values is not None and solved.integer.any() and not solved.integer.all() and shift.noise.any():
        found = _without_room(shift, found, settings)
    return solved, found


def _without_room(shift: Shift, found: Solution, settings: Settings) -> Solution:
    """Solve for the continuous columns again, so that they do not profit from the room given to the integers."""
    assert found.values is not None
    assert found.objective is not None
    program = shift.original
    fixed = Shift(program.with_integers_at(shift.values(found.values)), shift.origin)
    rest = _from_origin(fixed, settings.for_verifying(), None)[1]
    if rest.values is None or rest.status != Status.OPTIMAL:
        return found
    loss = dot(program.cost, rest.values - found.values)
    found = replace(found, values=rest.values, objective=found.objective + loss)
    if loss > tolerances.PART_OF_A_STEP * scaling.nonzero_sizes(program.cost).min(initial=np.inf):
        return replace(found, status=Status.FEASIBLE, message=TOO_FAR)
    return replace(found, bound=found.objective) if found.status == Status.OPTIMAL else found


def _guard(
    shift: Shift, solved: Program, found: Solution, earlier: Solution | None, settings: Settings
) -> tuple[Solution, Floats | None]:
    """What stands of a solution of the `solved` program, in the user's columns; and a point to start again from."""
    program = shift.original
    answer = shift.undo(found, solved)
    distances = found.values
    if distances is None:
        if found.status == Status.INFEASIBLE or found.stopped or not _has_far_bounds(solved):
            return answer, None
        if found.status == Status.UNBOUNDED:  # its direction holds from any origin, but its point may not
            point = solve(program.with_objective(0.0), settings.for_evidence())
            return (replace(point, claimed=found.claimed, bound=None) if point.values is None else answer), None
        closest = linear.solve(certificates.elastic(solved.relaxed()), settings.for_evidence(has_optimum=True)).values
        return answer, None if closest is None else shift.origin + closest[: program.columns]
    if not program.is_lp and shift.origin.any() and _loses_a_step(shift, distances):
        return Solution(Status.LIMIT, found.claimed, message=TOO_FAR), None
    if not _far(distances).any():
        return answer, None
    is_resolved = program.is_lp or not _dwarfs_a_step(solved, distances) or _ties(program, answer, earlier)
    if is_resolved and _holds(solved, distances, found.duals):
        return (shift.undo(_with_exact_objective(solved, found), solved) if program.is_lp else answer), None
    if not _holds(solved, distances, None):
        return Solution(Status.LIMIT, found.claimed, message=TOO_FAR), answer.values
    return replace(answer, status=Status.FEASIBLE, duals=None, basis=None, bound=None, message=TOO_FAR), answer.values


def _first_origin(program: Program, settings: Settings) -> Floats:
    """From the bounds. A search goes astray far from zero, so an integer program's relaxation is asked too."""
    origin = _origin_from_bounds(program)
    if program.is_lp or not _has_far_bounds(bounded := Shift(program, origin).program):
        return origin
    brief = settings.for_evidence().with_at_most(_RELAXATION_SHARE * settings.remaining)
    relaxed = solve(program.relaxed(), brief)
    if relaxed.status == Status.UNBOUNDED:
        relaxed = solve(program.relaxed().with_objective(0.0), brief)
    if relaxed.values is not None and _dwarfs_a_step(bounded, relaxed.values - origin):
        return _origin_near(program, relaxed.values)
    return origin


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
    """Beyond `INFINITE`, the solvers either ignore a bound or refuse it."""
    sizes = np.abs(numbers)
    return np.asarray((sizes >= tolerances.FAR) & (sizes < tolerances.INFINITE))


def _has_far_bounds(program: Program) -> bool:
    """Of a column, or of a row when it is measured in one of its columns."""
    matrix = program.matrix
    with np.errstate(all="ignore"):
        by_rows = [side[matrix.indices] / matrix.data for side in (program.row_lower, program.row_upper)]
    return any(_far(bounds).any() for bounds in (*by_rows, program.lower, program.upper))


def _holds(program: Program, values: Floats, duals: Floats | None) -> bool:
    """Whether a point keeps its rows, and those with a price are tight, when far columns excuse next to nothing."""
    far = _far(values)
    shift = Shift(program, np.where(far, values, 0.0))
    near = np.where(far, 0.0, values)
    errors = kkt.violations(shift.program, near)
    if duals is not None:
        errors = np.maximum(errors, kkt.priced_slack(shift.program, program.activity(near), duals))
    allowed = tolerances.VERIFIED * np.abs(near) + tolerances.STRICT * tolerances.FAR * far
    return bool((errors <= program.sizes @ allowed + shift.noise).all())


def _ties(program: Program, found: Solution, earlier: Solution | None) -> bool:
    """Whether a search from beside an `earlier` point leapt to a far one that is just as good."""
    if earlier is None or earlier.values is None or found.values is None:
        return False
    least = scaling.nonzero_sizes(program.cost).min(initial=np.inf)
    return bool(abs(dot(program.cost, found.values - earlier.values)) <= tolerances.ROUGH * least)


def _with_exact_objective(program: Program, found: Solution) -> Solution:
    assert found.values is not None
    return replace(found, objective=Shift(program, found.values).constant)


def _dwarfs_a_step(program: Program, values: Floats) -> bool:
    """Whether a far column's term is beyond comparison with the least change in its row, or in the objective.

    If not, the column is only stated in a small unit, which is a matter for scaling.
    """
    entries = program.with_rows(program.cost[np.newaxis]).sizes.tocoo()
    steps = least_in_groups(program.rows + 1, entries.row, entries.data * big_m.least_amounts(program)[entries.col])
    terms = entries.data * np.abs(values * _far(values))[entries.col]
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

"""Solve a nonlinear minimisation.

Its point is verified row by row, but its optimality rests on the solver's global search. That search works to
absolute tolerances, treats 1e20 as infinite and keeps 1e-9 away from a pole. So rows with small terms are
solved again magnified, and a point at the edge of the solver's world is not called optimal.
"""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

import numpy as np
from scipy import sparse

from solvers import tolerances
from solvers.adapters import running
from solvers.plans import linear, loop
from solvers.plans.loop import Outcome, Step
from solvers.plans.searches import ON_THE_SOLVER
from solvers.program import Floats, Integers, Program, dot, least_in_groups
from solvers.settings import Settings, Tuning
from solvers.solution import Solution, Status
from solvers.transforms import big_m, scaling
from solvers.transforms.scaling import Scaling
from solvers.verify import kkt, refinement

# Beyond this a value is running off to the solver's infinity, and within this of zero it is up against a pole.
_HUGE = 1e15
_POLE = 1e-8
# A row that varies by less than this near the point is solved again, magnified.
_SMALL_ROW = 1e-2
_SMALL_RANGE = 0.1
_MOST_PROBED_COLUMNS = 100
_TOO_SMALL = "Some nonlinear terms are too small for the solver to resolve. State them in a smaller unit."


class Way(Enum):
    OWN_UNITS = auto()
    MAGNIFIED = auto()
    AS_STATED = auto()


def plan(*, raw: bool = False) -> list[Step[Way]]:
    if raw:
        return [Step(Way.AS_STATED, "the nonlinear program as it stands", "Only the solver's own run is timed.")]
    return [
        Step(Way.OWN_UNITS, "the nonlinear program", "Tiny variables and rows get units of their own."),
        Step(Way.MAGNIFIED, "the nonlinear program, magnified", "Some terms vary too little near the first point."),
        Step(Way.AS_STATED, "the nonlinear program as stated", "There is no point yet. Two claims of none must agree."),
    ]


def solve(program: Program, settings: Settings) -> Solution:
    magnified = None

    def take(way: Way, earlier: Solution | None) -> Outcome[Solution] | None:
        nonlocal magnified
        if way == Way.OWN_UNITS:
            scaled = _in_own_units(program)
            found, point = _search(scaled, settings)
            magnified = None if point is None else _magnified(scaled, point)
            if magnified is not None:
                return Outcome(_unresolved_terms(found), found.status, _TOO_SMALL, final=False)
        elif way == Way.MAGNIFIED:
            if magnified is None or earlier is None:
                return None
            found = _search(magnified, settings)[0]
            found = earlier if found.values is None and earlier.values is not None else found
        else:
            tuned = settings if settings.raw else replace(settings, tuning=Tuning.DEFAULT)
            found = _search(scaling.as_stated(program), tuned)[0]
            if earlier is not None and earlier.claimed == found.claimed in (Status.INFEASIBLE, Status.UNBOUNDED):
                found = replace(found, status=found.claimed, message="")
        return Outcome(found, found.status, found.message, found.values is not None or way == Way.AS_STATED)

    found = loop.follow(plan(raw=settings.raw), take, settings)
    return _unless_big_m(program, found, settings) if found.status in (Status.OPTIMAL, Status.INFEASIBLE) else found


def _in_own_units(program: Program) -> Scaling:
    """A column whose whole range is tiny gets a unit of that size, and so does each row that it makes tiny."""
    lower, upper = big_m.implied_bounds(_linear_part(program))
    reach = np.maximum(np.abs(lower), np.abs(upper))
    small = (reach > 0) & (reach < _SMALL_RANGE) & ~program.integer & ~program.fixed
    units = scaling.power_of_two(np.where(small, reach, 1.0))
    in_units = replace(scaling.as_stated(program), units=units)
    light = scaling.lightly(in_units.program)
    scaled = Scaling(program, light.rows, units, light.cost)

    sizes = np.abs(np.nan_to_num([program.row_lower, program.row_upper], posinf=0.0, neginf=0.0)).max(axis=0)
    sample = np.clip(np.where(small, reach / np.e, 1.0), lower, upper)
    rows = light.rows.copy()
    for row, term in program.nonlinear.items():
        size = max(sizes[row], abs(term(sample)) if small[term.columns].any() else 0.0)
        if 0 < size < _SMALL_ROW:
            rows[row] = scaling.power_of_two(1 / size)
    return _with_row_factors(scaled, rows)


def _with_row_factors(scaled: Scaling, rows: Floats) -> Scaling:
    """A column that only names a row's term takes that row's unit."""
    program = scaled.original
    defined = _defined_columns(program)
    units = scaled.units.copy()
    units[defined] = 1 / rows[program.matrix.indices[program.matrix.indptr[defined]]]
    return Scaling(program, rows, units, scaling.factor_to_one(program.cost * units))


def _linear_part(program: Program) -> Program:
    return program.with_free_rows(program.nonlinear)


def _search(scaled: Scaling, settings: Settings) -> tuple[Solution, Floats | None]:
    """As much of the solver's claim as holds up, and its point even if that does not."""
    program = scaled.original
    claim = running.search(scaled, settings)
    bound = claim.bound
    unsolved = replace(Solution.unverified(claim), rests_on=ON_THE_SOLVER)
    if claim.values is None or claim.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return unsolved, None
    values = _with_definitions(program, refinement.cleaned(scaled, claim.values))
    if not kkt.is_feasible(program, values):
        values = _onto_linear_rows(scaled, values, settings)
    residuals = kkt.residuals(program, values)
    if residuals.primal > tolerances.ROUGH:
        message = f"The solver's point breaks a row by {residuals.primal:.1e} of its terms."
        return replace(unsolved, residuals=residuals, message=message), values

    objective = program.objective(values)
    found = replace(unsolved, status=Status.FEASIBLE, values=values, objective=objective, residuals=residuals)
    nearby = [program.objective(point) for point in _probes(program, values)]
    size = dot(np.abs(program.cost), np.abs(values) + _unresolved(program, values)) + _spread(nearby, objective)
    if doubt := _doubt(program, values, tolerances.ROUGH * size):
        return replace(found, bound=None, message=doubt), values
    closed = 2 * tolerances.NONLINEAR_GAP if settings.may_leave_gap else tolerances.ROUGH
    if bound is not None and abs(objective - bound) <= closed * size + tolerances.ROUNDING * abs(objective):
        return replace(found, status=Status.OPTIMAL, bound=objective, message=""), values
    if bound is not None and bound > objective:
        return replace(found, bound=None, message="The solver's own point beats its bound, so that is false."), values
    return found, values


def _onto_linear_rows(scaled: Scaling, values: Floats, settings: Settings) -> Floats:
    """The nearest point with the same integers that keeps the linear rows exactly, if there is one.

    A solver leaves noise where a value should be 0, and that breaks any row whose terms are all 0.
    """
    program = scaled.original
    rows = _linear_part(program).with_integers_at(values).with_objective(0.0)
    same = sparse.eye_array(program.columns)
    rows = rows.with_columns(sparse.csc_array((rows.rows, 2 * program.columns)), np.tile(1 / scaled.units, 2))
    distances = rows.with_rows(sparse.hstack([same, same, -same]), values, values)
    nearest = linear.solve(distances, settings.for_verifying()).values
    return values if nearest is None else _with_definitions(program, nearest[: program.columns])


def _unresolved(program: Program, values: Floats) -> Floats:
    """For each column, an amount that is lost among the terms of all its rows. It stands in for a value of 0."""
    entries = program.sizes.tocoo()
    sizes = kkt.row_sizes(program.relaxed(), values)
    amounts = least_in_groups(program.columns, entries.col, sizes[entries.row] / entries.data)
    amounts = np.where(program.integer, 1.0, np.nan_to_num(amounts, posinf=0.0))
    return np.asarray(amounts * tolerances.VERIFIED / tolerances.ROUGH)


def _doubt(program: Program, values: Floats, margin: float) -> str:
    """Why a point that the solver calls optimal may not be."""
    if np.abs(values).max() >= _HUGE:
        return (
            "The solver's point is near its idea of infinity, so the objective may be unbounded. Bound the variables."
        )
    if min(term.nearest_pole(values) for term in program.nonlinear.values()) <= _POLE:
        return (
            "The solver's point is next to a division by 0 or the logarithm of 0, so the objective may be "
            "unbounded. Bound that quantity away from 0, or state it in a smaller unit."
        )
    accurate = max(kkt.residuals(program, values).primal, tolerances.ACCURATE)
    for point in _probes(program, values):
        better = program.objective(point) < program.objective(values) - margin
        if better and kkt.residuals(program, point).primal <= accurate:
            return (
                "A point near the solver's is better, so its search is not to be trusted. Bound or rescale the model."
            )
    return ""


def _probes(program: Program, values: Floats) -> Iterator[Floats]:
    """Points that differ from this one in one column of a nonlinear term."""
    columns = sorted({column for term in program.nonlinear.values() for column in term.columns})
    for column in columns[:_MOST_PROBED_COLUMNS]:
        value = values[column]
        step = 1.0 if program.integer[column] or abs(value) < tolerances.ROUGH**0.5 else abs(value) / 2
        for moved in (value - step, value + step):
            point = values.copy()
            point[column] = moved
            yield _with_definitions(program, kkt.within_bounds(program, point))


def _with_definitions(program: Program, values: Floats) -> Floats:
    """The point, with each free column that only names a nonlinear term, such as the objective, set to match it."""
    values = values.copy()
    matrix = program.matrix
    for column in _defined_columns(program):
        row, coefficient = matrix.indices[matrix.indptr[column]], matrix.data[matrix.indptr[column]]
        values[column] = 0.0
        values[column] = (program.row_lower[row] - program.activity(values)[row]) / coefficient
    return values


def _defined_columns(program: Program) -> Integers:
    lone = (np.diff(program.matrix.indptr) == 1) & np.isinf(program.lower) & np.isinf(program.upper) & ~program.integer
    lone[[column for term in program.nonlinear.values() for column in term.columns]] = False
    columns = np.flatnonzero(lone)
    rows = program.matrix.indices[program.matrix.indptr[columns]]
    defining = np.isin(rows, list(program.nonlinear)) & (program.row_lower == program.row_upper)[rows]
    return np.asarray(columns[defining])


def _magnified(scaled: Scaling, values: Floats) -> Scaling | None:
    """A scaling under which each nonlinear row varies by about 1 near the point, if some row varies much less."""
    program = scaled.original
    rows = scaled.rows.copy()
    points = list(_probes(program, values))
    for row, term in program.nonlinear.items():
        spread = _spread([term(point) for point in points], term(values))
        if 0 < spread * rows[row] < _SMALL_ROW:
            rows[row] = scaling.power_of_two(1 / max(spread, 1 / tolerances.LARGEST_SCALED**2))
    return None if (rows == scaled.rows).all() else _with_row_factors(scaled, rows)


def _spread(nearby: list[float], level: float) -> float:
    """The typical change from a level to those nearby."""
    changes = scaling.nonzero_sizes(np.array(nearby) - level)
    return float(np.median(changes)) if changes.size else 0.0


def _unresolved_terms(found: Solution) -> Solution:
    """A search that could not resolve the small rows gives only its point."""
    return found if found.values is None else replace(found, status=Status.FEASIBLE, bound=None, message=_TOO_SMALL)


def _unless_big_m(program: Program, found: Solution, settings: Settings) -> Solution:
    """An equality has no M to switch it off. Its terms may nearly tie, but the point has been verified."""
    suspects = big_m.big_m_rows(program)
    rows = tuple(suspects[(program.row_lower != program.row_upper)[suspects]].tolist())
    if not rows:
        return found
    if found.values is not None:
        return replace(found, status=Status.FEASIBLE, bound=None, big_m=rows)
    # The linear rows may be infeasible by themselves, which needs no search.
    rest = _linear_part(program).relaxed().with_objective(0.0)
    if linear.solve(rest, settings.for_evidence()).status == Status.INFEASIBLE:
        return found
    return replace(found, status=Status.LIMIT, big_m=rows)

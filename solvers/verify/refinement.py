"""Turn a solver's nearly optimal answer to an LP into one that passes verification.

A solver works to absolute tolerances. It leaves noise where there should be zeros, and zeros where there should
be tiny values. The noise is removed here. For the rest, the solver is given what is still wrong, magnified, and
its correction is added (iterative refinement, after Gleixner, Steffy and Wolter). Either way the new point is
verified afresh, so nothing here can make a wrong answer pass.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from solvers import tolerances
from solvers.program import Basis, Floats, Mask, Place, Program
from solvers.solution import Claim, Residuals, Status
from solvers.transforms.scaling import Scaling, power_of_two
from solvers.verify import kkt

# Each round reaches about nine orders of magnitude further down.
_MOST_ROUNDS = 40
# Rounds in a row that may fail to shrink the error.
_PATIENCE = 2
# In the solver's units, a number below this may be noise, and one this close to a bound may belong on it.
_NOISE = 1e-7
_MOST_CLEANING_PASSES = 20
# Magnified bounds and costs are cut off here, where they no longer bear on the correction.
_FAR = 1e9
# Magnifying a smaller error would overflow.
_SMALLEST_ERROR = 1e-290


@dataclass(frozen=True, eq=False)
class Refined:
    """The best point found, in the user's units. `suspect` if a correction showed signs of infeasibility."""

    values: Floats
    duals: Floats | None
    residuals: Residuals
    basis: Basis | None = None
    suspect: bool = False


def refine(
    scaling: Scaling, claim: Claim, run: Callable[[Program, Basis | None], Claim], *, normwise: bool = False
) -> Refined:
    """`claim` is an optimum of the scaled program. `run` solves a correction, from a basis."""
    assert claim.values is not None
    assert claim.duals is not None
    program = scaling.original
    scaled = scaling.program
    aim = tolerances.ROUGH if normwise else tolerances.ACCURATE
    values = claim.values
    duals = claim.duals
    basis = claim.basis
    zoom = _Zoom()
    best: Refined | None = None
    for _ in range(_MOST_ROUNDS):
        values, duals = _complementary(scaled, values, duals, zoom)
        point = _unscaled(scaling, values, duals, basis, normwise)
        if point.residuals.worst > aim and not normwise:
            values, duals = _without_noise(scaled, values, duals, zoom)
            point = _unscaled(scaling, values, duals, basis, normwise)
        if best is None or _rank(point, program) < _rank(best, program):
            best = point
        if best.residuals.worst <= aim:
            break
        zoom = _next_zoom(scaled, values, duals, zoom)
        if zoom.stalls > _PATIENCE:
            break
        correction = run(_correction(scaled, values, duals, zoom), _with_slacks(basis))
        if correction.status != Status.OPTIMAL or correction.values is None or correction.duals is None:
            return replace(best, suspect=correction.status == Status.INFEASIBLE)
        values = _corrected(values, correction.values[: scaled.columns] / zoom.primal)
        duals = _corrected(duals, correction.duals / zoom.dual)
        basis = _without_slacks(correction.basis, scaled.columns)
    assert best is not None
    return best


def cleaned(scaling: Scaling, values: Floats) -> Floats:
    """A scaled program's point in the user's units: within its bounds, and without noise that breaks a row."""
    values = kkt.within_bounds(scaling.program, values)
    values = _values_without_noise(scaling.program, values, _NOISE)
    return kkt.within_bounds(scaling.original, scaling.values(values))


@dataclass(frozen=True)
class _Zoom:
    """By how much the last correction's bounds and costs were magnified."""

    primal: float = 1.0
    dual: float = 1.0
    stalls: int = 0


def _unscaled(scaling: Scaling, values: Floats, duals: Floats, basis: Basis | None, normwise: bool) -> Refined:
    values = kkt.within_bounds(scaling.original, scaling.values(values))
    duals = scaling.duals(duals)
    residuals = kkt.residuals(scaling.original, values, duals, normwise=normwise)
    return Refined(values, duals, residuals, basis)


def _rank(point: Refined, program: Program) -> tuple[bool, float]:
    return point.residuals.primal > kkt.tolerance(program), point.residuals.worst


def _complementary(program: Program, values: Floats, duals: Floats, zoom: _Zoom) -> tuple[Floats, Floats]:
    """Of a price and its slack, one should be zero. Take it to be the smaller, where that may be noise."""
    values = np.clip(values, program.lower, program.upper)
    slack = kkt.priced_slack(program, program.activity(values), duals)
    loose = slack * zoom.primal > np.clip(np.abs(duals) * zoom.dual, _NOISE, _FAR)
    if loose.any():  # magnified, a rounding error looks like slack
        loose &= (slack > tolerances.ACCURATE * kkt.row_sizes(program, values)) & (
            program.row_lower < program.row_upper
        )
        duals = np.where(loose, 0.0, duals)
    reduced = kkt.reduced_costs(program, duals)
    bound = np.where(reduced > 0, program.lower, program.upper)
    room = np.abs(values - bound)
    lands = room * zoom.primal <= np.minimum(np.abs(reduced) * zoom.dual, _NOISE)
    lands |= room <= tolerances.ROUNDING * np.abs(values)
    return np.where(lands, bound, values), duals


def _without_noise(program: Program, values: Floats, duals: Floats, zoom: _Zoom) -> tuple[Floats, Floats]:
    values = _values_without_noise(program, values, _NOISE / zoom.primal)
    sizes = program.sizes

    def at_fault(trial: Floats, allowed: float) -> Mask:
        return np.asarray(sizes @ (kkt.column_errors(program, values, trial) > allowed) > 0)

    duals = _zeroed(duals, np.abs(duals) <= _NOISE / zoom.dual, at_fault)
    # A row whose terms have all gone may now be slack, or have a price of no consequence.
    slack = kkt.priced_slack(program, kkt.fine_activity(program, values), duals)
    loose = slack > tolerances.ACCURATE * kkt.row_sizes(program, values)
    trial = np.where(loose, 0.0, duals)
    return values, (trial if loose.any() and not at_fault(trial, tolerances.ACCURATE).any() else duals)


def _values_without_noise(program: Program, values: Floats, noise: float) -> Floats:
    sizes = program.sizes

    def at_fault(trial: Floats, allowed: float) -> Mask:
        broken = kkt.row_errors(program, trial) > allowed
        involved = np.asarray(sizes.T @ broken > 0)
        for row, term in program.nonlinear.items():
            involved[term.columns] |= broken[row]
        return involved

    return _zeroed(values, (np.abs(values) <= noise) & (program.lower <= 0) & (program.upper >= 0), at_fault)


def _zeroed(numbers: Floats, small: Mask, at_fault: Callable[[Floats, float], Mask]) -> Floats:
    """Set to zero the small numbers that take part in an error. If that does not mend it, they were not noise."""
    trial = numbers
    for _ in range(_MOST_CLEANING_PASSES):
        involved = at_fault(trial, tolerances.ACCURATE)
        if not involved.any():
            return trial
        noise = involved & small & (trial != 0)
        if not noise.any():
            break
        trial = np.where(noise, 0.0, trial)
    return numbers if trial is numbers or at_fault(trial, tolerances.VERIFIED).any() else trial


def _next_zoom(program: Program, values: Floats, duals: Floats, last: _Zoom) -> _Zoom:
    """Prices are mended first, since mending them can move the point a long way."""
    wrong = kkt.column_errors(program, values, duals) > tolerances.ACCURATE
    if wrong.any():
        gain = kkt.missed_gains(program, values, kkt.reduced_costs(program, duals))[wrong].max()
        dual = _magnification(gain)
        return _Zoom(1.0, dual, last.stalls + 1 if dual <= last.dual else last.stalls)
    errors = np.maximum(
        kkt.violations(program, values), kkt.priced_slack(program, kkt.fine_activity(program, values), duals)
    )
    primal = _magnification(errors.max(initial=0.0, where=errors > kkt.negligible(program, values)))
    return _Zoom(primal, last.dual, last.stalls + 1 if primal <= last.primal else last.stalls)


def _magnification(error: float) -> float:
    return float(power_of_two(1 / np.clip(error, _SMALLEST_ERROR, 1.0))) if error else 1.0


def _correction(program: Program, values: Floats, duals: Floats, zoom: _Zoom) -> Program:
    """The LP in the changes of the columns and of the rows' levels, whose prices are the changes of the duals."""
    activity = kkt.fine_activity(program, values)
    tolerated = kkt.negligible(program, values)

    def room(row_bounds: Floats, bounds: Floats) -> Floats:
        distance = row_bounds - activity
        distance = np.append(bounds - values, np.where(np.abs(distance) <= tolerated, 0.0, distance))
        return np.clip(distance, -_FAR * _FAR / zoom.primal, _FAR * _FAR / zoom.primal) * zoom.primal

    lower, upper = room(program.row_lower, program.lower), room(program.row_upper, program.upper)
    if zoom.primal > 1:
        lower, upper = np.where(lower < -_FAR, -np.inf, lower), np.where(upper > _FAR, np.inf, upper)
    else:
        lower = np.where(np.isinf(np.append(program.lower, program.row_lower)), -np.inf, lower)
        upper = np.where(np.isinf(np.append(program.upper, program.row_upper)), np.inf, upper)
    reduced = kkt.reduced_costs(program, duals)
    reduced[np.abs(reduced) <= tolerances.ACCURATE / 2 * kkt.column_sizes(program, duals)] = 0.0
    cost = np.clip(np.append(reduced, duals), -_FAR / zoom.dual, _FAR / zoom.dual) * zoom.dual
    matrix = sparse.hstack([program.matrix, -sparse.eye_array(program.rows)], format="csc")
    return Program.of(np.where(lower == upper, 0.0, cost), matrix, 0.0, 0.0, lower, upper)


def _corrected(numbers: Floats, change: Floats) -> Floats:
    """A number that its correction all but cancels was noise."""
    total = numbers + change
    return np.where(np.abs(total) <= tolerances.FEASIBILITY * np.abs(numbers), 0.0, total)


def _with_slacks(basis: Basis | None) -> Basis | None:
    if basis is None:
        return None
    return Basis(np.append(basis.columns, basis.rows), np.full_like(basis.rows, Place.LOWER))


def _without_slacks(basis: Basis | None, columns: int) -> Basis | None:
    if basis is None:
        return None
    rows = np.where(basis.rows == Place.BASIC, Place.BASIC, basis.columns[columns:])
    return Basis(basis.columns[:columns], rows.astype(np.int8))

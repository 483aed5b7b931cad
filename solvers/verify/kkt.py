"""Evidence for a solver's claim, computed from the user's own program. Every program here is a minimisation.

Each violation is measured against the terms of its own row or column. A residual of e then says that the answer
is exact for a program whose numbers each differ from the user's by a share of about e (Oettli and Prager).
Rescaling a row or a column, or adding an unrelated one, changes no verdict, unless the program is within 1e-9 of
being another: there, a row that the solver alone would call broken is broken for us too.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from solvers import digits, tolerances
from solvers.program import Floats, Mask, Program, dot
from solvers.solution import Residuals

# Integer and fixed columns are known exactly, so their terms excuse rounding and nothing more. Otherwise the M
# of x <= 5 + M (1 - z) would excuse any x.
_EXACT_SHARE = tolerances.ROUNDING / tolerances.VERIFIED
# A lock may add up large and small goals. The large terms must not excuse a change in the small ones.
_LOCK_SHARE = tolerances.STRICT / tolerances.VERIFIED
# Against this share of its terms, a residual that is not `ACCURATE` is not accepted either.
_STRICTER = tolerances.ACCURATE / tolerances.VERIFIED
# The relative step with which a nonlinear term's sensitivity to a column is measured.
_STEP = 1e-6
# Sharpening a proof aims to shrink its errors by this factor.
_SHARPER = 1e-6
_SHARPENING_STEPS = 2_000


def residuals(program: Program, values: Floats, duals: Floats | None = None, *, normwise: bool = False) -> Residuals:
    """How far a point is from feasible and, with its duals, from optimal. It must lie within its own bounds."""
    activity = program.activity(values) if normwise else fine_activity(program, values)
    sizes = row_sizes(program, values, normwise=normwise)
    outside = _outside(program, activity)
    primal = _largest(_shares(outside, sizes)) if normwise else _row_residual(program, values, outside, sizes)
    if duals is None:
        return Residuals(primal)
    dual = _largest(column_errors(program, values, duals, normwise=normwise))
    slack = priced_slack(program, activity, duals)
    if normwise:
        worth = dot(np.abs(duals), sizes)
        return Residuals(primal, dual, dot(np.abs(duals), slack) / worth if worth else 0.0)
    return Residuals(primal, dual, _row_residual(program, values, slack, sizes))


def is_feasible(program: Program, values: Floats, *, normwise: bool = False) -> bool:
    return residuals(program, values, normwise=normwise).primal <= tolerance(program, normwise=normwise)


def tolerance(program: Program, *, normwise: bool = False) -> float:
    return tolerances.ROUGH if normwise or program.nonlinear else tolerances.VERIFIED


def within_bounds(program: Program, values: Floats) -> Floats:
    """The nearest point that has whole integers and keeps the columns' bounds exactly."""
    values = np.clip(values, program.lower, program.upper)
    if program.integer.any():
        whole = np.clip(np.round(values), np.ceil(program.lower), np.floor(program.upper))
        values = np.where(program.integer, whole, values)
    return np.asarray(values + 0.0)  # adding zero turns -0.0 into 0.0


def fine_activity(program: Program, values: Floats) -> Floats:
    """Each row's level, right to rounding however long the row is."""
    return program.activity(values) if program.nonlinear else digits.product(program.matrix, values)


def row_sizes(program: Program, values: Floats, *, normwise: bool = False) -> Floats:
    """What each row's violation is measured against."""
    amounts = np.abs(values)
    exact = program.integer | program.fixed
    if normwise:
        amounts = np.where(exact, amounts, amounts.max(initial=0.0, where=~exact))
    sizes = np.asarray(program.sizes @ np.where(exact, _EXACT_SHARE * amounts, amounts))
    sizes *= _leniency(program)
    for row, term in program.nonlinear.items():
        level = term(values)
        sizes[row] += abs(level)
        for column in term.columns:
            moved = values.copy()
            moved[column] *= 1 - _STEP
            sizes[row] += np.nan_to_num(abs(term(moved) - level)) / _STEP * (_EXACT_SHARE if exact[column] else 1.0)
    return sizes


def negligible(program: Program, values: Floats) -> Floats:
    """For each row, a violation that is well inside what would be accepted in any units."""
    sizes = row_sizes(program, values) / _leniency(program)
    return sizes * tolerances.STRICT * tolerances.ACCURATE / tolerances.VERIFIED / 2


def row_errors(program: Program, values: Floats) -> Floats:
    """Each row's violation, as a share of its terms."""
    return _shares(violations(program, values), row_sizes(program, values))


def violations(program: Program, values: Floats) -> Floats:
    return _outside(program, fine_activity(program, values))


def priced_slack(program: Program, activity: Floats, duals: Floats) -> Floats:
    """How far each row that has a price is from the bound that the price belongs to."""
    bound = np.where(duals > 0, program.row_lower, program.row_upper)
    return np.where(duals == 0, 0.0, np.abs(activity - bound))


def reduced_costs(program: Program, duals: Floats) -> Floats:
    return np.asarray(program.cost - program.matrix.T @ duals)


def column_sizes(program: Program, duals: Floats) -> Floats:
    """The terms that make up each reduced cost."""
    return np.asarray(np.abs(program.cost) + program.sizes.T @ np.abs(duals))


def missed_gains(program: Program, values: Floats, reduced: Floats) -> Floats:
    """What a unit move of each column would gain, if its bounds leave it room to move."""
    blocked = values == np.where(reduced > 0, program.lower, program.upper)
    return np.where(blocked, 0.0, np.abs(reduced))


def column_errors(program: Program, values: Floats, duals: Floats, *, normwise: bool = False) -> Floats:
    """Each column's missed gain, as a share of its terms."""
    gains = missed_gains(program, values, reduced_costs(program, duals))
    prices = np.full(program.rows, _largest(np.abs(duals))) if normwise else duals
    sizes = column_sizes(program, prices)
    if not normwise:  # a margin of 1 between two prices of 1e9 is a gain, though it is a small share of them
        telling = gains > np.maximum(tolerances.SOLVERS_OWN, tolerances.ACCURATE * sizes)
        sizes = np.where(telling, _STRICTER * sizes, sizes)
    return _shares(gains, sizes)


def proves_infeasible(program: Program, multiples: Floats) -> bool:
    """Whether these multiples of the rows add up to one that no point within the bounds can meet (Farkas)."""
    demands = np.where(multiples > 0, program.row_lower, program.row_upper)
    multiples = np.where(np.isfinite(demands), multiples, 0.0)
    multiples = _sharpened(program.matrix.T, multiples, ~program.fixed)
    demands = np.where(multiples == 0, 0.0, demands)
    combined = np.asarray(program.matrix.T @ multiples)
    terms = np.asarray(program.sizes.T @ np.abs(multiples))
    cancels = (np.abs(combined) <= tolerances.ROUNDING * terms) & ~program.fixed
    extremes = np.where(combined > 0, program.upper, program.lower)
    extremes = np.where(cancels | (combined == 0), 0.0, extremes)
    if not np.isfinite(extremes).all():
        return False
    shortfall = dot(multiples, demands) - dot(combined, extremes)
    # A fixed column's term is exact, and is as good as part of the row's bound.
    settled = digits.product(program.matrix, np.where(program.fixed, program.lower, 0.0))
    unsettled = np.abs(demands - settled) + program.sizes @ np.abs(extremes * ~program.fixed)
    inexact = dot(np.abs(multiples), _capped(program, unsettled * _leniency(program)))
    if not (terms * ~program.fixed).any():
        inexact = 0.0
    everything = dot(np.abs(multiples), np.abs(demands)) + dot(terms, np.abs(extremes))
    return shortfall > tolerances.VERIFIED * inexact + tolerances.ROUNDING * everything


def proves_unbounded(program: Program, direction: Floats) -> bool:
    """Whether a feasible point can move in this direction for ever, and gain all the way."""
    directions = recession(program)
    direction = within_bounds(directions, direction)
    direction = _sharpened(program.matrix, direction, np.ones(program.rows, dtype=bool))
    gain = -dot(program.cost, direction)
    endless = (violations(directions, direction) <= tolerances.ROUNDING * (program.sizes @ np.abs(direction))).all()
    return bool(endless) and gain > tolerances.ACCURATE * dot(np.abs(program.cost), np.abs(direction))


def elastic(program: Program) -> Program:
    """Minimise the total violation of the rows. If that is positive, the duals prove infeasibility."""
    stretch = sparse.eye_array(program.rows)
    return program.with_objective(0.0).with_columns(sparse.hstack([stretch, -stretch]), cost=1.0)


def recession(program: Program, longest: Floats | float = np.inf) -> Program:
    """Optimise over the directions in which one can move for ever, with no entry above `longest`."""

    def closed(bounds: Floats, otherwise: Floats | float) -> Floats:
        return np.where(np.isfinite(bounds), 0.0, otherwise)

    return replace(
        program.relaxed(),
        row_lower=closed(program.row_lower, -np.inf),
        row_upper=closed(program.row_upper, np.inf),
        lower=closed(program.lower, -longest),
        upper=closed(program.upper, longest),
        offset=0.0,
    )


def _sharpened(matrix: sparse.sparray, weights: Floats, wanted: Mask) -> Floats:
    """Slightly changed weights, under which the `wanted` rows that nearly add up to 0 do so to within rounding.

    A proof that reaches to infinity needs that. Rows that are only nearly parallel meet far away, and no slight
    change makes them cancel.
    """
    sums = matrix @ weights
    terms = abs(matrix) @ np.abs(weights)
    nearly = wanted & (terms > 0) & (np.abs(sums) <= tolerances.ACCURATE * terms)
    if (np.abs(sums) <= tolerances.ROUNDING * terms)[nearly].all():
        return weights
    shares = sparse.diags_array(1 / terms[nearly]) @ sparse.csr_array(matrix)[nearly] @ sparse.diags_array(weights)
    change = lsqr(shares, sums[nearly] / terms[nearly], atol=0.0, btol=_SHARPER, iter_lim=_SHARPENING_STEPS)[0]
    return np.asarray(weights * (1 - change)) if _largest(np.abs(change)) <= tolerances.ROUGH else weights


def _row_residual(program: Program, values: Floats, errors: Floats, sizes: Floats) -> float:
    """The largest error as a share of its row's terms; or of the capped terms, if only they show it to be too large."""
    residual = _largest(_shares(errors, sizes))
    if residual > tolerances.VERIFIED:
        return residual
    shares = _shares(errors, _capped(program, sizes))
    if _largest(shares) > tolerances.VERIFIED:
        shares[errors <= _data_rounding(program, values)] = 0.0
    strict = _largest(shares)
    return strict if strict > tolerances.VERIFIED else residual


def _data_rounding(program: Program, values: Floats) -> Floats:
    """By how much each row's exact columns may miss because its numbers, such as sums in cents, are not floats."""
    entries = program.matrix.tocoo()
    terms = np.abs(entries.data * values[entries.col]) * (program.integer | program.fixed)[entries.col]
    rounded = (terms > 0) & ~(digits.looks_exact(entries.data) & digits.looks_exact(values)[entries.col])
    inexact = np.bincount(entries.row, rounded, program.rows) > 0
    for bounds in (program.row_lower, program.row_upper):
        inexact |= ~digits.looks_exact(np.where(np.isfinite(bounds), bounds, 0.0))
    # The errors of a long sum partly cancel, and so grow as the root of its length.
    growth = np.sqrt(np.bincount(entries.row, terms > 0, program.rows)) / 2
    return np.asarray(inexact * growth * tolerances.DATA_ROUNDING * np.bincount(entries.row, terms, program.rows))


def _capped(program: Program, sizes: Floats) -> Floats:
    """Large terms may cancel, as two timestamps do. They excuse no more than a solver would, or than rounding must."""
    if program.nonlinear:
        return sizes
    rounding = tolerances.ROUNDING * sizes / _leniency(program)
    return np.minimum(sizes, np.maximum(rounding, tolerances.SOLVERS_OWN) / tolerances.VERIFIED)


def _leniency(program: Program) -> Floats:
    shares = np.ones(program.rows)
    if not program.nonlinear:
        shares[list(program.locks)] = _LOCK_SHARE
    return shares


def _outside(program: Program, activity: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.maximum(np.maximum(program.row_lower - activity, activity - program.row_upper), 0.0)


def _shares(errors: Floats, sizes: Floats) -> Floats:
    """From 0 to 1. An error that is NaN or infinite counts as 1."""
    with np.errstate(invalid="ignore"):
        return np.where(errors == 0, 0.0, np.nan_to_num(errors / (sizes + errors), nan=1.0))


def _largest(array: Floats) -> float:
    return float(array.max(initial=0.0))

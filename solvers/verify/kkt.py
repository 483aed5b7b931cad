"""The residuals of the optimality (KKT) conditions of a minimisation, computed from the user's own program.

Each violation is measured against the terms of its own row or column. A residual of e then says that the answer
is exact for a program whose numbers each differ from the user's by a share of about e (Oettli and Prager).
Rescaling a row or a column, or adding an unrelated one, changes no verdict, unless the program is within 1e-9 of
being another: there, a row that the solver alone would call broken is broken for us too.
"""

import numpy as np

from solvers import digits, tolerances
from solvers.program import Floats, Program, dot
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
    sizes *= leniency(program)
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
    sizes = row_sizes(program, values) / leniency(program)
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


def _row_residual(program: Program, values: Floats, errors: Floats, sizes: Floats) -> float:
    """The largest error as a share of its row's terms; or of the capped terms, if only they show it to be too large."""
    residual = _largest(_shares(errors, sizes))
    if residual > tolerances.VERIFIED:
        return residual
    shares = _shares(errors, capped(program, sizes))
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


def capped(program: Program, sizes: Floats) -> Floats:
    """Cap the allowed violation at the larger of 1e-7 and 1e-14 of the row's terms, since large terms may cancel."""
    if program.nonlinear:
        return sizes
    rounding = tolerances.ROUNDING * sizes / leniency(program)
    return np.minimum(sizes, np.maximum(rounding, tolerances.SOLVERS_OWN) / tolerances.VERIFIED)


def leniency(program: Program) -> Floats:
    """The share of each row's terms that counts towards its allowed violation."""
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

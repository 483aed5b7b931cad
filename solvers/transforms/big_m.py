"""Big-M rows: find those that a solver's search cannot resolve, and shrink their M where the bounds allow.

A solver takes z = 1e-9 for 0. In the row x <= 1e9 z that lets x = 1 through for free, or makes the solver discard
the branch in which x = 1 is paid for. Its search is then wrong in either direction, and no residual shows it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers import tolerances
from solvers.program import Floats, Integers, Mask, Program, least_in_groups

_MOST_PASSES = 20
# Implied bounds are loosened by this share, so that they never come close to binding.
_MARGIN = 0.01
# A size is propagated only if it falls by this factor. One that falls this often is going round a cycle of rows.
_LEAST_FALL = 1e3
_MOST_FALLS = 2


def unresolved_rows(program: Program) -> Integers:
    """The rows in which one step of an integer dwarfs the smallest amount that matters there."""
    entries = program.matrix.tocoo()
    rows = entries.row
    columns = entries.col
    sizes = np.abs(entries.data)
    stepping = (program.integer & ~program.fixed)[columns]
    largest_step = np.zeros(program.rows)
    np.maximum.at(largest_step, rows[stepping], sizes[stepping])
    smallest_term = least_in_groups(program.rows, rows, sizes * least_amounts(program)[columns])
    return np.flatnonzero(largest_step / tolerances.RESOLUTION > smallest_term)


def big_m_rows(program: Program) -> Integers:
    """The unresolved rows in which the step dwarfs most of the terms. In the others, a few are merely negligible."""
    rows = unresolved_rows(program)
    matrix = program.sizes.tocsr()
    amounts = least_amounts(program)
    dwarfed = np.zeros(len(rows), dtype=bool)
    for position, row in enumerate(rows):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns, sizes = matrix.indices[entries], matrix.data[entries]
        terms = sizes * amounts[columns]
        stepping = (program.integer & ~program.fixed)[columns]
        small = terms < sizes[stepping].max() / tolerances.RESOLUTION
        # A wide gap in the sizes is the mark of an M, however many terms stand on each side of it.
        gap = terms[~small].min() / tolerances.RESOLUTION > terms[small].max()
        dwarfed[position] = gap or 2 * small.sum() >= len(terms)
    return rows[dwarfed]


def tightened(program: Program, cutoff: float = np.inf) -> Program:
    """A minimisation with the same integer solutions up to the objective `cutoff`, and smaller Ms.

    If the rest of a row can exceed its bound by at most e, then no integer there needs a coefficient above e.
    """
    rows = unresolved_rows(program)
    if not rows.size:
        return program
    lower, upper = implied_bounds(program, cutoff)
    involved = np.asarray(program.sizes.T @ np.isin(np.arange(program.rows), rows) > 0) & (lower <= upper)
    program = replace(
        program, lower=np.where(involved, lower, program.lower), upper=np.where(involved, upper, program.upper)
    )
    matrix = program.matrix.tocsr(copy=True)
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    for row in rows[np.isinf(row_lower[rows]) != np.isinf(row_upper[rows])]:
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        sign, bounds = (1.0, row_upper) if np.isfinite(row_upper[row]) else (-1.0, row_lower)
        coefficients, bound = _tightened_row(
            program, matrix.indices[entries], sign * matrix.data[entries], sign * bounds[row]
        )
        matrix.data[entries], bounds[row] = sign * coefficients, sign * bound
    matrix.eliminate_zeros()
    return replace(program, matrix=sparse.csc_array(matrix), row_lower=row_lower, row_upper=row_upper)


def _tightened_row(program: Program, columns: Integers, coefficients: Floats, bound: float) -> tuple[Floats, float]:
    """For the row `coefficients @ x <= bound`."""
    extremes = np.where(coefficients > 0, program.upper[columns], program.lower[columns])
    terms = coefficients * extremes
    if not np.isfinite(terms).all():
        return coefficients, bound
    noise = tolerances.ROUNDING / 10 * (abs(bound) + np.abs(terms).sum())
    if terms.sum() + noise < bound:  # the row can never bind
        return np.zeros_like(coefficients), np.inf
    excess = max(terms.sum() - bound, 0.0) + noise
    shrinks = program.integer[columns] & (np.abs(coefficients) > 2 * excess)
    if not shrinks.any():
        return coefficients, bound
    # Where the large terms cancel the bound, their rounding error must not cut a point off.
    room = bound - terms[shrinks].sum() + tolerances.ROUNDING / 10 * np.abs(terms[shrinks]).sum()
    coefficients = np.where(shrinks, np.sign(coefficients) * excess, coefficients)
    return coefficients, float(room + (coefficients * extremes)[shrinks].sum())


def implied_bounds(program: Program, cutoff: float = np.inf) -> tuple[Floats, Floats]:
    """The columns' bounds that follow from any one row, or from an objective of at most `cutoff`."""
    program = program.with_rows(program.cost[np.newaxis], upper=cutoff - program.offset)
    both = sparse.vstack([program.matrix, -program.matrix], format="coo")
    sides = np.append(program.row_upper, -program.row_lower)
    kept = np.isfinite(sides)[both.row] & (both.data != 0)
    rows = both.row[kept]
    columns = both.col[kept]
    coefficients = both.data[kept]
    caps = coefficients > 0
    rounding = tolerances.ROUNDING + np.finfo(float).eps * np.bincount(rows, minlength=len(sides))
    lower, upper = program.lower.copy(), program.upper.copy()
    for _ in range(_MOST_PASSES):
        least = coefficients * np.where(caps, lower[columns], upper[columns])
        endless = np.isinf(least)
        least[endless] = 0.0
        known = np.bincount(rows, endless, len(sides))[rows] == endless
        noise = rounding * (np.abs(sides) + np.bincount(rows, np.abs(least), len(sides)))
        others = np.bincount(rows, least, len(sides))[rows] - least
        noise = np.where((others == 0) & (sides[rows] == 0), 0.0, noise[rows])
        limit = (sides[rows] - others + noise) / np.abs(coefficients)  # of x where `caps`, else of -x
        limit = np.where(program.integer[columns], np.floor(limit), limit + _MARGIN * np.abs(limit))
        new_upper = np.minimum(upper, least_in_groups(program.columns, columns[known & caps], limit[known & caps]))
        new_lower = np.maximum(lower, -least_in_groups(program.columns, columns[known & ~caps], limit[known & ~caps]))
        rises = _much_tighter(-new_lower, -lower, program)
        falls = _much_tighter(new_upper, upper, program)
        lower, upper = np.where(rises, new_lower, lower), np.where(falls, new_upper, upper)
        if not (rises | falls).any() or (lower > upper).any():
            break
    return lower, upper


def _much_tighter(new: Floats, old: Floats, program: Program) -> Mask:
    """Of upper bounds. Small steps could go on for ever, and would leave bounds that are tiny for no reason."""
    with np.errstate(invalid="ignore"):
        return np.asarray((new < old) & (program.integer | np.isinf(old) | (old - new > np.abs(old) / 2)))


def least_amounts(program: Program) -> Floats:
    """For each column, the smallest change in it that some bound or row can tell from none.

    That is one step for an integer. A continuous column takes it from its own bounds, from the bounds and the
    integer steps in its rows, and from the other columns of a row that has neither.
    """
    entries = program.matrix.tocoo()
    rows = entries.row
    columns = entries.col
    sizes = np.abs(entries.data)
    continuous = ~program.integer[columns] & ~program.fixed[columns]
    stepping = program.integer[columns] & ~program.fixed[columns]
    is_lock = np.isin(np.arange(program.rows), program.locks)

    stated = least_in_groups(program.rows, rows[stepping], sizes[stepping])
    for bounds in (program.row_lower, program.row_upper):
        stated = np.minimum(stated, np.where(is_lock, np.inf, _nonzero(bounds)))
        # With z = 1, the row x + M z <= M + 5 says x <= 5.
        left = np.abs(bounds[rows] - entries.data)
        counts = stepping & (left > tolerances.ROUNDING * sizes)
        stated = np.minimum(stated, least_in_groups(program.rows, rows[counts], left[counts]))

    amounts = np.where(program.integer, 1.0, np.minimum(_nonzero(program.lower), _nonzero(program.upper)))
    amounts[program.fixed] = np.inf
    by_row = stated
    falls = np.zeros(program.rows)
    for _ in range(_MOST_PASSES):
        told = least_in_groups(program.columns, columns[continuous], (by_row[rows] / sizes)[continuous])
        amounts = np.minimum(amounts, told)
        passed_on = least_in_groups(program.rows, rows, sizes * amounts[columns])
        falling = np.isinf(stated) & (passed_on < by_row / _LEAST_FALL)
        falls += falling & np.isfinite(by_row)
        if not falling.any() or falls.max() > _MOST_FALLS:
            break
        by_row = np.where(falling, passed_on, by_row)
    return amounts


def _nonzero(bounds: Floats) -> Floats:
    return np.where(bounds == 0, np.inf, np.abs(bounds))

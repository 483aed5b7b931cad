"""Find rows such as 2000000063 x + 1000000032 y <= 5000000122, in which only the last digits decide what fits.

A solver takes such numbers for exact multiples in one place and not in another, and its cuts then remove good points.
"""

from dataclasses import replace

import numpy as np

from solvers import tolerances
from solvers.program import Floats, Integers, Program

# Multiples are counted in sixtieths, which covers halves to sixths, and up to this many times the unit.
_PARTS = 60
_LARGEST_MULTIPLE = 100
# Among many arbitrary numbers a few are near a multiple by chance, so this share of a row's must be.
_TELLING_SHARE = 1 / 3
# A row is round if its numbers all end within this many digits of the start of its largest.
_ROUND_DIGITS = 6


def with_reachable_limits(program: Program) -> Program:
    """The same integer solutions, with each row of integers and round numbers limited to a sum that it can reach.

    So 1700000 x + 1300000 y <= 7999999 gets the limit 7900000, and no longer nearly admits a sum of 8000000.
    """
    rows = program.matrix.tocsr()
    filled = np.flatnonzero(np.diff(rows.indptr))
    if not filled.size:
        return program
    starts = rows.indptr[filled]
    sizes = np.abs(rows.data)
    largest = np.maximum(np.maximum.reduceat(sizes, starts), np.finfo(float).tiny)
    unit = 10 ** (np.floor(np.log10(largest)) + 1 - _ROUND_DIGITS)
    multiples = sizes / np.repeat(unit, np.diff(rows.indptr)[filled])
    whole = np.round(multiples)
    is_round = program.integer[rows.indices] & (np.abs(multiples - whole) <= tolerances.DATA_ROUNDING * whole)
    step = np.zeros(program.rows)
    step[filled] = unit * np.gcd.reduceat(whole.astype(np.int64), starts) * np.logical_and.reduceat(is_round, starts)

    lower = -_floored(-program.row_lower, step)
    upper = _floored(program.row_upper, step)
    possible = lower <= upper
    lower = np.where(possible, lower, program.row_lower)
    upper = np.where(possible, upper, program.row_upper)
    return replace(program, row_lower=lower, row_upper=upper)


def _floored(limits: Floats, step: Floats) -> Floats:
    """Down to a multiple of the step. A limit that is one but for rounding, or that has no step, is left alone."""
    with np.errstate(all="ignore"):
        steps = limits / step
        between = np.abs(steps - np.round(steps)) > tolerances.STRICT * (1 + np.abs(steps))
        return np.where(between, np.floor(steps) * step, limits)


def any_in(program: Program) -> bool:
    """In a row or the objective, whether the integers' coefficients are nearly, but not quite, simple multiples."""
    rows, sizes = _steps(program)
    _, first, row, counts = np.unique(rows, return_index=True, return_inverse=True, return_counts=True)
    # Any one entry may be unrelated to the others, so each row's smallest, middle and largest are tried as the unit.
    for unit in (first, first + counts // 2, first + counts - 1):
        parts = _PARTS * sizes / sizes[unit][row]
        off = np.abs(parts - np.round(parts)) / parts
        near = (off > tolerances.STRICT) & (off < 1 / tolerances.RESOLUTION) & (parts <= _PARTS * _LARGEST_MULTIPLE)
        if (np.bincount(row, near) >= np.maximum(1, _TELLING_SHARE * counts)).any():
            return True
    return False


def _steps(program: Program) -> tuple[Integers, Floats]:
    """The rows and sizes of the integers' coefficients, sorted by both. The objective is the last row."""
    entries = program.with_rows(program.cost[np.newaxis]).sizes.tocoo()
    stepping = (program.integer & ~program.fixed)[entries.col] & (entries.data > 0)
    rows = entries.row[stepping]
    sizes = entries.data[stepping]
    order = np.lexsort((sizes, rows))
    return rows[order], sizes[order]

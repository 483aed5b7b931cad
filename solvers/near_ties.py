"""Find rows such as 2000000063 x + 1000000032 y <= 5000000122, in which only the last digits decide what fits.

A solver takes such numbers for exact multiples in one place and not in another, and its cuts then remove good points.
"""

import numpy as np

from solvers import tolerances
from solvers.program import Floats, Integers, Program

# Multiples are counted in sixtieths, which covers halves to sixths, and up to this many times the unit.
_PARTS = 60
_LARGEST_MULTIPLE = 100
# Among many arbitrary numbers a few are near a multiple by chance, so this share of a row's must be.
_TELLING_SHARE = 1 / 3
# Sums of numbers with no more digits than this are equal, or else apart by more than a solver's tolerances.
_FEW_DIGITS = 4


def are_possible(program: Program) -> bool:
    """Whether some integer's coefficient or cost has enough digits for sums of them to come close and yet differ."""
    _, sizes = _steps(program)
    leading = sizes / 10 ** (np.floor(np.log10(sizes)) + 1 - _FEW_DIGITS)
    return bool((np.abs(leading - np.round(leading)) > tolerances.STRICT * leading).any())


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

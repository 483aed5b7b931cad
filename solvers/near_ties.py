"""Find rows such as 2000000063 x + 1000000032 y <= 5000000122, in which only the last digits decide what fits.

A solver takes such numbers for exact multiples in one place and not in another, and its cuts then remove good points.
"""

import numpy as np

from solvers import tolerances
from solvers.program import Program

# Multiples are counted in sixtieths, which covers halves to sixths, and up to this many times the smallest entry.
_PARTS = 60
_LARGEST_MULTIPLE = 100
# Among many arbitrary numbers a few are near a multiple by chance, so this share of a row's must be.
_TELLING_SHARE = 1 / 3


def any_in(program: Program) -> bool:
    """In a row or the objective, whether the integers' coefficients are nearly, but not quite, simple multiples."""
    whole = program.with_rows(program.cost[np.newaxis])
    entries = whole.sizes.tocoo()
    stepping = (whole.integer & ~whole.fixed)[entries.col] & (entries.data > 0)
    rows = entries.row[stepping]
    sizes = entries.data[stepping]
    smallest = np.full(whole.rows, np.inf)
    np.minimum.at(smallest, rows, sizes)

    parts = _PARTS * sizes / smallest[rows]
    off = np.abs(parts - np.round(parts)) / parts
    near = (off > tolerances.STRICT) & (off < 1 / tolerances.RESOLUTION) & (parts <= _PARTS * _LARGEST_MULTIPLE)
    counts = np.bincount(rows, minlength=whole.rows)
    return bool((np.bincount(rows, near, whole.rows) >= np.maximum(1, _TELLING_SHARE * counts)).any())

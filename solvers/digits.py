"""Sums that lose no digits when their terms cancel, and a test for numbers that have lost none."""

import numpy as np
from scipy import sparse

from solvers import tolerances
from solvers.program import Floats, Mask

# Two numbers of this many bits have an exact product.
_HALF_BITS = 26


def remainders(totals: Floats, matrix: sparse.sparray, values: Floats) -> Floats:
    """`totals - matrix @ values`, as if in twice the precision. `totals` may hold several vectors, one to a line.

    Each product is split into a rounded part and its error (Dekker). The rounded parts are split again on a grid
    so coarse that their sum is exact (Rump, Ogita and Oishi).
    """
    count = matrix.shape[0]
    used = np.flatnonzero(values)
    entries = sparse.csc_array(matrix)[:, used].tocoo()
    rows = entries.row
    products, errors = _products(entries.data, values[used][entries.col])
    _, exponents = np.frexp(np.bincount(rows, np.abs(products), count))
    ceilings = np.ldexp(2.0, exponents)[rows]
    coarse = (ceilings + products) - ceilings
    fine = (products - coarse) + errors
    return np.asarray((totals - np.bincount(rows, coarse, count)) - np.bincount(rows, fine, count))


def looks_exact(numbers: Floats) -> Mask:
    """Whole numbers and short binary fractions are taken as meant. Any other, such as 0.1, has been rounded."""
    whole = (numbers == np.round(numbers)) & (np.abs(numbers) <= tolerances.LARGEST_WHOLE)
    return np.asarray(whole | (numbers == _leading(numbers, tolerances.EXACT_BITS)))


def _products(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """The rounded products, and what each lacks."""
    products = one * other
    one_high = _leading(one, _HALF_BITS)
    other_high = _leading(other, _HALF_BITS)
    one_low = one - one_high
    other_low = other - other_high
    errors = one_high * other_high - products
    errors += one_high * other_low
    errors += one_low * other_high
    errors += one_low * other_low
    return products, errors


def _leading(numbers: Floats, bits: int) -> Floats:
    fractions, exponents = np.frexp(numbers)
    return np.asarray(np.ldexp(np.round(np.ldexp(fractions, bits)), exponents - bits))

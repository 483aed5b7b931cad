"""Sums that lose no digits when their terms cancel, and a test for numbers that have lost none."""

import numpy as np
from scipy import sparse

from solvers import tolerances
from solvers.program import Floats, Mask, least_in_groups

# Two numbers of this many bits have an exact product.
_HALF_BITS = 26
# A plain sum of this many terms stays well within `ROUNDING`.
_SHORT_ROW = 32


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


def product(matrix: sparse.csc_array, values: Floats) -> Floats:
    """`matrix @ values`, without the drift of a long row. Adding 6.59 a thousand times is out by 2e-14 of the sum."""
    is_short = matrix.nnz <= _SHORT_ROW or np.bincount(matrix.indices).max() <= _SHORT_ROW
    if is_short or not np.isfinite(values).all():
        return np.asarray(matrix @ values)
    return 0.0 - remainders(np.zeros(matrix.shape[0]), matrix, values)


def short_decimals(numbers: Floats, noise: Floats, matrix: sparse.csc_array) -> Floats:
    """For a number in each row: the short decimal that it is but for its `noise`; or NaN.

    The decimal must be as fine as the row's smallest entry.
    """
    smallest = least_in_groups(matrix.shape[0], matrix.indices, np.where(matrix.data == 0, np.inf, np.abs(matrix.data)))
    noisy = noise > 0
    places = -np.ceil(np.log10(np.where(noisy, noise, 1.0) * tolerances.COINCIDENCE))
    with np.errstate(over="ignore", invalid="ignore"):
        factors = 10.0**places
        decimals = np.round(numbers * factors) / factors
        recovered = noisy & (np.abs(decimals - numbers) <= noise) & (factors * smallest >= 1)
    return np.where(recovered, decimals, np.nan)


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

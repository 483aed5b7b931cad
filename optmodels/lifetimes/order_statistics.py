"""The successive failures X_1 <= X_2 <= ... of a fleet, and their integrals over a period [a, b].

    F_i = P(X_i <= b)      M_i = E min(X_i, b) - a      R_i = E[w(X_i); X_i <= b]

where w(u) is what a failure at time u goes on to cost.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, special

from optmodels import tolerances
from solvers.errors import SolverError
from solvers.program import Floats, Integers

_DEGREE = 12
_POINTS = chebyshev.chebpts2(_DEGREE + 1)
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))
_WEIGHTS = chebyshev.chebval(1, chebyshev.chebint(_FIT, lbnd=-1))
_DERIVATIVE = chebyshev.chebval(_POINTS, chebyshev.chebder(_FIT)).T
_PANELS_AT_ONCE = 16
_MOST_PANELS = 20_000


class Integrals(NamedTuple):
    failed: Floats  # F
    time: Floats  # M
    later: Floats  # R


def pending_alike(survival: Floats, units: Integers, failure: Integers) -> Floats:
    """P(X_i > u) among n like units, for each (n, i) and then each time: a binomial tail."""
    shape = (-1,) + (1,) * survival.ndim
    return np.asarray(special.betainc((units - failure + 1).reshape(shape), failure.reshape(shape), survival))


def pending_unlike(survivals: Floats) -> Floats:
    """P(X_i > u) from each unit's own survival, by multiplying the units' generating polynomials in pairs."""
    units = len(survivals)
    padded = np.ones((1 << (units - 1).bit_length(), *survivals.shape[1:]))
    padded[:units] = survivals
    counts = np.stack([padded, 1 - padded], axis=-1)
    while len(counts) > 1:
        length = 2 * counts.shape[-1] - 1
        size = fft.next_fast_len(length, real=True)
        spectra = fft.rfft(counts, size)
        counts = fft.irfft(spectra[::2] * spectra[1::2], size)[..., :length]
    at_most = np.moveaxis(np.cumsum(counts[0, ..., :units], axis=-1), -1, 0)
    return np.asarray(np.clip(at_most, 0.0, survivals.sum(axis=0)))  # the bound removes rounding noise in the tail


def integrate(
    pending: Callable[[Floats], Floats], edges: Floats, later: Callable[[Floats], Floats], unit: float
) -> Integrals:
    """Halve each panel between `edges` until its polynomial fits. `unit` is a typical lifetime."""
    waiting = np.column_stack([edges[:-1], edges[1:]])
    at_start, at_end = np.moveaxis(pending(edges[[0, -1]]), -1, 0)
    time = np.zeros(len(at_end))
    cost = later(edges[:1]) * (1 - at_start)
    for _ in range(_MOST_PANELS // _PANELS_AT_ONCE):
        if not waiting.size:
            return Integrals(1 - at_end, time, cost)
        (low, high) = waiting[:_PANELS_AT_ONCE].T
        waiting = waiting[_PANELS_AT_ONCE:]
        half = (high - low) / 2
        times = low[:, None] + half[:, None] * (_POINTS + 1)
        chances, weights = pending(times), later(times)

        # Each function's misfit matters only as far as the other one moves.
        misfit = np.abs(chances @ _FIT[-2:].T).sum(axis=-1).max(axis=0)
        drop = (chances[..., 0] - chances[..., -1]).max(axis=0)
        rise = np.ptp(weights, axis=1)
        size = 1 + np.abs(weights).max(axis=1)
        error = (
            misfit * (np.minimum(half / unit, 1) + rise / size)
            + np.abs(weights @ _FIT[-2:].T).sum(axis=1) * drop / size
        )
        fits = (error <= tolerances.INTEGRAL * 10) | (half <= tolerances.INTEGRAL * high)

        time += (chances[:, fits] @ _WEIGHTS) @ half[fits]
        cost -= np.einsum("ipn,pn->i", chances[:, fits], (weights[fits] * _WEIGHTS) @ _DERIVATIVE)
        low, middle, high = low[~fits], (low + half)[~fits], high[~fits]
        waiting = np.vstack([waiting, np.column_stack([low, middle]), np.column_stack([middle, high])])
    raise SolverError("The fleet's integrals did not converge. Use a smoother lifetime.")

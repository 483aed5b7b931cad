"""The renewal function, to a stated accuracy at any horizon and for any hazard.

It solves r(x) = F(x) + integral of r(x - u) dF(u) by collocation: r is a polynomial on each of a chain of
panels, and a panel is halved until its last Chebyshev coefficients are negligible. So panels are short near
0, where a falling hazard makes r steep, and grow without limit where r has become a straight line.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev, legendre

from optmodels import tolerances
from solvers.errors import SolverError
from solvers.program import Floats

_DEGREE = 14
_POINTS = chebyshev.chebpts2(_DEGREE + 1)
_NODES, _WEIGHTS = legendre.leggauss(12)
_MOST_TRIALS = 5_000


class Life(Protocol):
    """What is needed of a lifetime. Its `mesh` holds ages between which its distribution is smooth."""

    @property
    def mesh(self) -> Floats: ...

    def failed_by(self, ages: Floats, /) -> Floats: ...

    def survival(self, ages: Floats, /) -> Floats: ...

    def density(self, ages: Floats, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Renewal:
    edges: Floats
    coefficients: Floats  # one row of Chebyshev coefficients for each panel

    def __call__(self, time: Floats) -> Floats:
        panel = np.clip(np.searchsorted(self.edges, time) - 1, 0, len(self.coefficients) - 1)
        start, end = self.edges[panel], self.edges[panel + 1]
        local = np.clip((2 * time - start - end) / (end - start), -1, 1)
        return np.asarray(chebyshev.chebval(local, np.moveaxis(self.coefficients[panel], -1, 0), tensor=False))


def solve(life: Life, horizon: float) -> Renewal:
    """The function on [0, horizon], or further."""
    failed, alive = life.failed_by(life.mesh), life.survival(life.mesh)
    first = max(1, int(np.searchsorted(failed, tolerances.RENEWAL / 100)) - 1)
    breaks = np.append(0.0, life.mesh[first : np.count_nonzero(alive > tolerances.NEGLIGIBLE / 100) + 1])
    known = Renewal(breaks[:2], np.zeros((1, _DEGREE + 1)))  # nothing fails before the first break
    width = breaks[2] - breaks[1]
    for _ in range(_MOST_TRIALS):
        start = known.edges[-1]
        if start >= horizon:
            return known
        piece = _collocate(life, known, breaks, start + width)
        error = np.abs(piece[-2:]).sum() / (tolerances.RENEWAL * (1 + abs(piece[0])))
        if error <= 1 or width <= tolerances.INTEGRAL * start:
            known = Renewal(np.append(known.edges, start + width), np.vstack([known.coefficients, piece]))
            width *= 3 if error < 1e-3 else 1.5 if error < 0.1 else 1
        else:
            width /= 2
    raise SolverError(
        f"The renewal function could be resolved only up to time {known.edges[-1]:.6g}. "
        "Shorten the horizon, or use a smoother lifetime."
    )


def _collocate(life: Life, known: Renewal, breaks: Floats, end: float) -> Floats:
    """The polynomial that continues `known` and meets the renewal equation at the panel's other points."""
    start = known.edges[-1]
    offsets = (end - start) * (_POINTS[1:, None] + 1) / 2
    times = start + offsets
    # Integrate piece by piece, so that neither F nor r has a break inside a piece.
    recent = known.edges[max(0, np.searchsorted(known.edges, start - breaks[-1]) - 1) :]
    own = breaks[: np.searchsorted(breaks, end) + 1]
    cuts = np.hstack([np.broadcast_to(own, (_DEGREE, len(own))), offsets + (start - recent)])
    cuts = np.sort(np.minimum(cuts, np.minimum(times, breaks[-1])), axis=1)
    row, piece = np.nonzero(np.diff(cuts, axis=1))
    low, high = cuts[row, piece], cuts[row, piece + 1]
    lives = low[:, None] + (high - low)[:, None] * (_NODES + 1) / 2
    # Each piece gets its exact probability, which also tames a density that is infinite at 0.
    weights = life.density(lives) * _WEIGHTS + np.finfo(float).tiny
    weights *= (np.diff(life.failed_by(cuts), axis=1)[row, piece] / weights.sum(axis=1))[:, None]

    past = low >= offsets[row, 0]
    history = (known(times[row[past]] - lives[past]) * weights[past]).sum(axis=1)
    local = 2 * (offsets[row[~past]] - lives[~past]) / (end - start) - 1
    system = chebyshev.chebvander(_POINTS, _DEGREE)
    np.subtract.at(
        system, 1 + row[~past], np.einsum("pn,pnd->pd", weights[~past], chebyshev.chebvander(local, _DEGREE))
    )
    sides = life.failed_by(times[:, 0]) + np.bincount(row[past], history, _DEGREE)
    return np.asarray(np.linalg.solve(system, np.append(known.coefficients[-1].sum(), sides)))

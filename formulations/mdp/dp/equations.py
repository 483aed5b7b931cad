"""Solve `x = b + discount * chain @ x` and its transpose, the one linear system behind values and occupancies.

Chains that mix well are quick for Krylov steps, and their LU factors fill in. Chains that mix slowly are narrow, and
factorise cheaply. Either way the answer is refined until it is right to rounding.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse import csgraph, linalg

from formulations.mdp import graph
from formulations.mdp.dp.moves import Moves
from solvers.errors import SolverError
from solvers.program import Floats

# Solves roughly for a right-hand side; of the transposed system, if told so. None if it cannot.
Attempt = Callable[[Floats, bool], Floats | None]

# Dense elimination is the quickest up to the first size, and a last resort up to the second.
_TINY, _DENSE = 30, 1_500
# A factorisation whose dense core is below the first size is cheap, and above the second out of reach.
_NARROW, _HOPELESS = 300, 8_000
# Chains with this many moves from each state usually mix well, and get a few Krylov steps before anything else.
_MANY_MOVES = 4
_FEW_STEPS, _SOME_STEPS, _MANY_STEPS = 40, 150, 2_000
_KRYLOV_REDUCTION = 1e-8
_MOST_REFINEMENTS = 12
_FAINT = 1e-30
# A correction this small leaves an error below rounding. It is relative to each entry, or to a share of the largest.
_LAST_CORRECTION, _SMALLEST_SHARE = 1e-7, 1e-6
# A state with this many times the usual number of moves is a hub, which is eliminated last and causes no fill.
_HUB = 10


class Unsolvable(SolverError):
    """The chain is singular in double precision, or too large to factorise and too slow to iterate."""


class Equations:
    def __init__(self, moves: Moves) -> None:
        self._moves = moves
        self._size = len(moves.state)

    @classmethod
    def of(cls, chain: sparse.csr_array, discount: float = 1.0) -> Equations:
        return cls(Moves.of(chain, np.arange(chain.shape[0]), discount))

    def values(self, reward: Floats, guess: Floats | None = None) -> Floats:
        return self._solve(reward, guess, transposed=False)

    def visits(self, start: Floats) -> Floats:
        return self._solve(start, None, transposed=True)

    def _solve(self, b: Floats, guess: Floats | None, *, transposed: bool) -> Floats:
        if not b.any():
            return np.zeros(self._size)
        with np.errstate(all="ignore"):  # a breakdown leaves numbers that are not finite
            if self._size > _TINY:
                for attempt, iterates in self._attempts():
                    if iterates:
                        x = self._by_size(attempt, b, guess, transposed)
                    else:
                        x = self._refined(attempt, b, None, transposed)
                    if x is not None:
                        return x
            x = self._eliminated(b, transposed) if self._size <= _DENSE else None
        if x is None or not np.isfinite(x).all():
            raise Unsolvable(
                "A policy's equations cannot be solved in double precision: it takes too many steps to settle. "
                "Use a discount below 1, or one further from 1."
            )
        return x

    def _attempts(self) -> Iterator[tuple[Attempt, bool]]:
        """Each with whether it iterates."""
        if self._size > _NARROW and self._moves.away.nnz >= _MANY_MOVES * self._size and "_factors" not in vars(self):
            yield partial(self._krylov, _FEW_STEPS), True
        if self._core > _DENSE:
            yield partial(self._krylov, _MANY_STEPS), True
        elif self._size > _DENSE and self._core > _NARROW and "_factors" not in vars(self):
            yield partial(self._krylov, _SOME_STEPS), True
        if self._core <= _HOPELESS:
            yield self._by_factors, False

    def _by_size(self, attempt: Attempt, b: Floats, guess: Floats | None, transposed: bool) -> Floats | None:
        """Krylov steps let errors grow in entries far below the largest, so those are solved apart."""
        faint = np.where(np.abs(b) < _FAINT * np.abs(b).max(), b, 0.0)
        if not faint.any():
            return self._refined(attempt, b, guess, transposed)
        most = self._refined(attempt, b - faint, None, transposed)
        rest = None if most is None else self._by_size(attempt, faint, None, transposed)
        return None if most is None or rest is None else most + rest

    def _refined(self, attempt: Attempt, b: Floats, guess: Floats | None, transposed: bool) -> Floats | None:
        x = attempt(b, transposed) if guess is None else guess
        for _ in range(_MOST_REFINEMENTS):
            if x is None or not np.isfinite(x).all():
                return None
            residual = self._residual(b, x, transposed)
            correction = attempt(residual, transposed) if residual.any() else residual
            if correction is None:
                return None
            x = x + correction
            if (np.abs(correction) <= _LAST_CORRECTION * (np.abs(x) + _SMALLEST_SHARE * np.abs(x).max())).all():
                return x
        return None

    def _residual(self, b: Floats, x: Floats, transposed: bool) -> Floats:
        moves = self._moves
        if not transposed:
            return b + moves.fine_change(x)[0]
        # What enters and leaves a state nearly cancels, so the sums need more digits, where the machine has them.
        away = sparse.csr_array(
            (moves.away.data.astype(np.longdouble), moves.away.indices, moves.away.indptr), moves.away.shape
        )
        leaving = moves.lost + away @ np.ones(self._size, dtype=np.longdouble)
        return np.asarray(b + x @ away - leaving * x, dtype=float)

    def _krylov(self, steps: int, b: Floats, transposed: bool) -> Floats | None:
        away = self._moves.away.T if transposed else self._moves.away
        leaving = self._moves.leaving
        scale = np.abs(b / leaving).max()
        sides = b / leaving / scale
        # From zero, the method breaks down on a right-hand side of ones.
        start = sides * np.random.default_rng(0).random(self._size)
        x = _bicgstab(lambda x: x - (away @ x) / leaving, sides, start, steps)
        return None if x is None else np.asarray(scale * x)

    def _by_factors(self, b: Floats, transposed: bool) -> Floats | None:
        if self._factors is None:
            return None
        factors, of_transpose = self._factors
        return np.asarray(factors.solve(b, "N" if transposed == of_transpose else "T"))

    @cached_property
    def _factors(self) -> tuple[linalg.SuperLU, bool] | None:
        """With the diagonal as the pivots, no term changes sign, and tiny values keep their digits.

        SuperLU copes with a full column but not with a full row, so it gets whichever way round has the shorter rows.
        """
        system = sparse.csr_array(sparse.diags_array(self._moves.leaving) - self._moves.away)
        of_transpose = bool(np.bincount(system.indices).max() <= max(np.diff(system.indptr).max(), _NARROW))
        try:
            given = system.T if of_transpose else system.tocsc()
            return linalg.splu(given, diag_pivot_thresh=0.0, relax=1, panel_size=2), of_transpose
        except RuntimeError:
            return None

    @cached_property
    def _core(self) -> int:
        return self._size if self._size <= _DENSE else dense_core(self._moves.away)

    def _eliminated(self, b: Floats, transposed: bool) -> Floats | None:
        factors = self._dense_factors
        if not (np.isfinite(factors).all() and factors.diagonal().all()):
            return None
        return np.asarray(
            scipy.linalg.lu_solve((factors, np.arange(self._size)), b, int(transposed), check_finite=False)
        )

    @cached_property
    def _dense_factors(self) -> Floats:
        """Each pivot is a sum of chances of leaving, so nothing is subtracted (Grassmann, Taksar and Heyman)."""
        size = self._size
        chances = np.column_stack([self._moves.away.toarray(), self._moves.lost])
        pivots = np.empty(size)
        for k in range(size):
            pivots[k] = chances[k, k + 1 :].sum()
            chances[k + 1 :, k] /= pivots[k]
            chances[k + 1 :, k + 1 :] += np.outer(chances[k + 1 :, k], chances[k, k + 1 :])
        factors = -chances[:, :size]
        np.fill_diagonal(factors, pivots)
        return factors


def _bicgstab(times: Callable[[Floats], Floats], b: Floats, x: Floats, steps: int) -> Floats | None:
    """Solve `times(x) = b` by van der Vorst's method, or give up after so many steps.

    SciPy's takes its dot products from BLAS, whose threads make it several times slower when another core is busy.
    """
    dot = partial(np.einsum, "i,i")
    enough = _KRYLOV_REDUCTION**2 * dot(b, b)
    residual = shadow = direction = b - times(x)
    overlap = dot(shadow, residual)
    for _ in range(steps):
        moved = times(direction)
        alpha = overlap / dot(shadow, moved)
        half = residual - alpha * moved
        if not (left := dot(half, half)) > enough:
            return x + alpha * direction if np.isfinite(left) else None
        turned = times(half)
        omega = dot(turned, half) / dot(turned, turned)
        x = x + alpha * direction + omega * half
        residual = half - omega * turned
        last_overlap, overlap = overlap, dot(shadow, residual)
        direction = residual + overlap / last_overlap * alpha / omega * (direction - omega * moved)
    return None


def dense_core(chain: sparse.csr_array) -> int:
    """About how many states fill in completely when the chain is factorised. The time goes as the cube of that.

    It is the widest front of a breadth-first search through the largest strongly connected block, hubs left out.
    """
    size = chain.shape[0]
    moves = np.diff(chain.indptr) + np.bincount(chain.indices, minlength=size)
    ordinary = moves <= _HUB * (1 + moves.mean())
    if not ordinary.all():
        chain = chain[ordinary][:, ordinary]
    block = graph.strong_blocks(chain)
    members = np.flatnonzero(block == np.bincount(block).argmax())
    if len(members) <= _NARROW:
        return len(members)
    order, parent = csgraph.breadth_first_order(chain[members][:, members], 0)
    found = np.bincount(parent[order[1:]], minlength=len(members))[order].cumsum()
    return int((found - np.arange(len(order))).max())

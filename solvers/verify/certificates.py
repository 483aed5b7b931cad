"""Proofs that a minimisation is infeasible or unbounded, and the LPs that find them."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import lstsq
from scipy.sparse.linalg import lsqr

from solvers import digits, tolerances
from solvers.program import Floats, Mask, Program, dot
from solvers.verify import kkt

# Sharpening a proof aims to shrink its errors by this factor.
_SHARPER = 1e-6
_SHARPENING_STEPS = 2_000
_DENSE_ENTRIES = 50_000


def proves_infeasible(program: Program, multiples: Floats) -> bool:
    """Whether these multiples of the rows add up to one that no point within the bounds can meet (Farkas)."""
    demands = np.where(multiples > 0, program.row_lower, program.row_upper)
    multiples = np.where(np.isfinite(demands), multiples, 0.0)
    multiples = _sharpened(program.matrix.T, multiples, ~program.fixed)
    demands = np.where(multiples == 0, 0.0, demands)
    combined = np.asarray(program.matrix.T @ multiples)
    terms = np.asarray(program.sizes.T @ np.abs(multiples))
    cancels = (np.abs(combined) <= tolerances.ROUNDING * terms) & ~program.fixed
    extremes = np.where(combined > 0, program.upper, program.lower)
    extremes = np.where(cancels | (combined == 0), 0.0, extremes)
    if not np.isfinite(extremes).all():
        return False
    shortfall = dot(multiples, demands) - dot(combined, extremes)
    # A fixed column's term is exact, and is as good as part of the row's bound.
    settled = digits.product(program.matrix, np.where(program.fixed, program.lower, 0.0))
    unsettled = np.abs(demands - settled) + program.sizes @ np.abs(extremes * ~program.fixed)
    inexact = dot(np.abs(multiples), kkt.capped(program, unsettled * kkt.leniency(program)))
    if not (terms * ~program.fixed).any():
        inexact = 0.0
    everything = dot(np.abs(multiples), np.abs(demands)) + dot(terms, np.abs(extremes))
    return shortfall > tolerances.VERIFIED * inexact + tolerances.ROUNDING * everything


def proves_unbounded(program: Program, direction: Floats) -> bool:
    """Whether a feasible point can move in this direction for ever, and gain all the way."""
    directions = recession(program)
    direction = kkt.within_bounds(directions, direction)
    direction = _sharpened(program.matrix, direction, np.ones(program.rows, dtype=bool))
    gain = -dot(program.cost, direction)
    endless = (kkt.violations(directions, direction) <= tolerances.ROUNDING * (program.sizes @ np.abs(direction))).all()
    return bool(endless) and gain > tolerances.ACCURATE * program.objective_terms(direction)


def elastic(program: Program) -> Program:
    """Minimise the total violation of the rows. If that is positive, the duals prove infeasibility."""
    stretch = sparse.eye_array(program.rows)
    return program.with_objective(0.0).with_columns(sparse.hstack([stretch, -stretch]), cost=1.0)


def recession(program: Program, longest: Floats | float = np.inf) -> Program:
    """Optimise over the directions in which one can move for ever, with no entry above `longest`."""

    def closed(bounds: Floats, otherwise: Floats | float) -> Floats:
        return np.where(np.isfinite(bounds), 0.0, otherwise)

    return replace(
        program.relaxed(),
        row_lower=closed(program.row_lower, -np.inf),
        row_upper=closed(program.row_upper, np.inf),
        lower=closed(program.lower, -longest),
        upper=closed(program.upper, longest),
        offset=0.0,
    )


def _sharpened(matrix: sparse.sparray, weights: Floats, wanted: Mask) -> Floats:
    """Slightly changed weights, under which the `wanted` rows that nearly add up to 0 do so to within rounding.

    A proof that reaches to infinity needs that. Rows that are only nearly parallel meet far away, and no slight
    change makes them cancel.
    """
    sums = matrix @ weights
    terms = abs(matrix) @ np.abs(weights)
    nearly = wanted & (terms > 0) & (np.abs(sums) <= tolerances.ACCURATE * terms)
    if (np.abs(sums) <= tolerances.ROUNDING * terms)[nearly].all():
        return weights
    shares = sparse.diags_array(1 / terms[nearly]) @ sparse.csr_array(matrix)[nearly] @ sparse.diags_array(weights)
    errors = sums[nearly] / terms[nearly]
    used = np.flatnonzero(weights)
    if len(errors) * len(used) <= _DENSE_ENTRIES:
        change = np.zeros(len(weights))
        change[used] = lstsq(shares[:, used].toarray(), errors, _SHARPER**2, lapack_driver="gelsy")[0]
    else:
        change = lsqr(shares, errors, atol=0.0, btol=_SHARPER, iter_lim=_SHARPENING_STEPS)[0]
    return np.asarray(weights * (1 - change)) if np.abs(change).max(initial=0.0) <= tolerances.ROUGH else weights

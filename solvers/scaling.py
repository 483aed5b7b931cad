"""Rescale a program so that the solvers' absolute tolerances mean the same in any unit.

Every factor is a power of two, so scaling and unscaling lose no digit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from solvers import tolerances
from solvers.program import Floats, Program

_SAMPLE = 10_000


@dataclass(frozen=True, eq=False)
class Scaled:
    """An equivalent minimisation, and the factors that were applied to get it."""

    program: Program
    cost: float
    bounds: float
    rows: Floats

    def values(self, scaled: Floats) -> Floats:
        return scaled / self.bounds

    def duals(self, scaled: Floats) -> Floats:
        return scaled * self.rows / self.cost + 0.0  # adding zero turns -0.0 into 0.0


def scale(program: Program) -> Scaled:
    matrix, rows = program.matrix, _row_factors(program)
    if (rows != 1).any():
        data = matrix.data * rows[matrix.indices]
        matrix = sparse.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
    row_lower, row_upper = _times(program.row_lower, rows), _times(program.row_upper, rows)
    # Scaling the bounds changes the unit of x, which an integer variable cannot do.
    bounds = _bound_factor(np.append(row_lower, row_upper), program) if program.is_lp else 1.0
    cost = program.sign * factor_to_one(program.cost)
    scaled = replace(
        program,
        cost=program.cost * cost,
        matrix=matrix,
        row_lower=_times(row_lower, bounds),
        row_upper=_times(row_upper, bounds),
        lower=_times(program.lower, bounds),
        upper=_times(program.upper, bounds),
        maximise=False,
        offset=0.0,
    )
    return Scaled(scaled, cost, bounds, rows)


def _times(numbers: Floats, factor: Floats | float) -> Floats:
    """With no copy in the usual case, where nothing changes."""
    return numbers if np.all(factor == 1) else numbers * factor


def factor_to_one(numbers: Floats) -> float:
    """The power of two that brings the typical non-zero number near 1.

    The lower median stands for "typical", so that a few huge penalties do not crush the ordinary costs.
    """
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    if not sizes.size:
        return 1.0
    typical = np.quantile(sizes[:: 1 + sizes.size // _SAMPLE], 0.5, method="lower")
    return float(2.0 ** -np.round(np.log2(max(typical, sizes.max() / tolerances.LARGEST_SCALED))))


def _bound_factor(row_bounds: Floats, program: Program) -> float:
    factor = factor_to_one(row_bounds)
    # Equalities fix the size of x. A large inequality may be slack, so it gives no licence to shrink x.
    fixing = np.tile(program.row_lower == program.row_upper, 2) & (row_bounds != 0)
    if fixing.any():
        factor = factor_to_one(row_bounds[fixing])
    if factor <= 1:
        return factor
    every = np.abs(np.concatenate([row_bounds, program.lower, program.upper]))
    largest = every[np.isfinite(every)].max(initial=0.0)
    if largest * factor > tolerances.LARGEST_SCALED:
        return float(2.0 ** max(0.0, np.floor(np.log2(tolerances.LARGEST_SCALED / largest))))
    return factor


def _row_factors(program: Program) -> Floats:
    largest = np.zeros(program.rows)
    np.maximum.at(largest, program.matrix.indices, np.abs(program.matrix.data))
    far = (largest > tolerances.ROW_SPREAD) | ((largest > 0) & (largest < 1 / tolerances.ROW_SPREAD))
    far[list(program.nonlinear)] = False
    factors = np.ones(program.rows)
    factors[far] = 2.0 ** -np.round(np.log2(largest[far]))
    return factors

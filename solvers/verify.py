"""Evidence for a solver's claim, computed from the program alone."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.program import Floats, Program, Residuals


def residuals(program: Program, values: Floats, duals: Floats | None) -> Residuals:
    """How far a point is from feasible and, with its duals, from optimal in a minimisation.

    Each violation is divided by one plus the size of the terms that make it up.
    """
    matrix = program.matrix
    sizes = sparse.csc_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)
    activity = program.activity(values)
    terms = np.maximum(sizes @ np.abs(values), np.abs(activity))
    primal = _largest(
        _outside(activity, program.row_lower, program.row_upper) / (1 + terms),
        _outside(values, program.lower, program.upper) / (1 + np.abs(values)),
        np.abs(values[program.integer] - np.round(values[program.integer])),
    )
    if duals is None:
        return Residuals(primal)
    reduced = reduced_costs(program, duals)
    row_wrong, row_gap = _price_faults(duals, activity, program.row_lower, program.row_upper)
    column_wrong, column_gap = _price_faults(reduced, values, program.lower, program.upper)
    dual = _largest(row_wrong, column_wrong / (1 + np.abs(program.cost) + sizes.T @ np.abs(duals)))
    return Residuals(primal, dual, (row_gap + column_gap) / float(1 + np.abs(program.cost) @ np.abs(values)))


def reduced_costs(program: Program, duals: Floats) -> Floats:
    return np.asarray(program.cost - program.matrix.T @ duals)


def elastic(program: Program, first_row: int = 0) -> Program:
    """Minimise the total violation of the rows from `first_row` on. A positive optimum proves infeasibility."""
    stretch = sparse.eye_array(program.rows, program.rows - first_row, k=-first_row)
    return program.with_objective(0.0).with_columns(sparse.hstack([stretch, -stretch]), cost=1.0)


def recession(program: Program) -> Program:
    """Optimise over the directions in which one can move for ever. Any gain proves unboundedness."""

    def closed(bounds: Floats, otherwise: float) -> Floats:
        return np.where(np.isfinite(bounds), 0.0, otherwise)

    return replace(
        program,
        row_lower=closed(program.row_lower, -np.inf),
        row_upper=closed(program.row_upper, np.inf),
        lower=closed(program.lower, -1.0),
        upper=closed(program.upper, 1.0),
        integer=np.zeros(program.columns, dtype=bool),
    )


def _outside(levels: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(lower - levels, levels - upper)


def _price_faults(prices: Floats, levels: Floats, lower: Floats, upper: Floats) -> tuple[Floats, float]:
    """Prices on bounds that do not exist, and the duality gap that the others leave."""
    bound = np.where(prices > 0, lower, upper)
    exists = np.isfinite(bound)
    slack = np.where(exists, levels - bound, 0.0)
    return np.where(exists, 0.0, np.abs(prices)), float(np.abs(prices) @ np.abs(slack))


def _largest(*arrays: Floats) -> float:
    return float(np.max([array.max(initial=0.0) for array in arrays]))

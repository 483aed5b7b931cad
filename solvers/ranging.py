"""How far an LP's data can move before its answer changes.

A solver's own ranging holds for one basis, and a degenerate optimum has many. These ranges are exact: each
end is the optimum of an LP over the face of optimal points, or of optimal prices.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers import tolerances, verify
from solvers.errors import SolverError
from solvers.program import Basis, Floats, Mask, Program, Settings, Solution, Status
from solvers.solve import Solve, solve

Range = tuple[float, float]


def solve_plainly(program: Program, start: Basis | None) -> Solution:
    return solve(program, Settings(), start)


def price_range(program: Program, solution: Solution, row: int, solver: Solve = solve_plainly) -> Range:
    """The right-hand sides of `row` for which its shadow price stays as it is."""
    assert solution.values is not None
    assert solution.duals is not None
    values, duals = solution.values, solution.duals
    terms = np.abs(program.cost) + abs(program.matrix).T @ np.abs(duals)
    pinned = np.abs(verify.reduced_costs(program, duals)) > tolerances.FEASIBILITY * terms
    priced = _priced_rows(program, duals, terms)
    lower, upper = _tightened(pinned, values, program.lower, program.upper)
    row_lower, row_upper = _tightened(priced, program.activity(values), program.row_lower, program.row_upper)
    row_lower[row], row_upper[row] = -np.inf, np.inf
    face = replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
    low, high = _extent(face, program.matrix[[row]].toarray()[0], solution.basis, solver)
    if priced[row]:
        return low, high
    return (low if np.isfinite(program.row_upper[row]) else -np.inf), (
        high if np.isfinite(program.row_lower[row]) else np.inf
    )


def cost_range(program: Program, solution: Solution, column: int) -> Range:
    """The objective coefficients of `column` for which the solution stays optimal.

    It stays so while some prices y are complementary to it. The unknowns are y and the coefficient.
    """
    assert solution.values is not None
    least, most = _price_signs(program, program.activity(solution.values), program.row_lower, program.row_upper)
    below, above = _price_signs(program, solution.values, program.lower, program.upper)
    cost = np.where(np.arange(program.columns) == column, 0.0, program.cost)
    matrix = sparse.hstack([-program.matrix.T, sparse.eye_array(program.columns, 1, k=-column)])
    prices = Program.of(0.0, matrix, below - cost, above - cost, [*least, -np.inf], [*most, np.inf])
    return _extent(prices, np.eye(1, program.rows + 1, program.rows)[0])


def _priced_rows(program: Program, duals: Floats, terms: Floats) -> Mask:
    """The rows whose price makes a difference to some column's reduced cost."""
    reach = abs(program.matrix) @ np.divide(1, terms, out=np.zeros(len(terms)), where=terms > 0)
    return np.asarray(np.abs(duals) * reach > tolerances.FEASIBILITY)


def _tightened(held: Mask, levels: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds, closed onto the nearer of the two wherever `held`."""
    nearer = np.where(upper - levels < levels - lower, upper, lower)
    held = held & np.isfinite(nearer)
    return np.where(held, nearer, lower), np.where(held, nearer, upper)


def _price_signs(program: Program, levels: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and greatest price that complementary slackness allows each level."""
    margin = tolerances.FEASIBILITY * (1 + np.abs(levels))
    positive, negative = levels - lower <= margin, upper - levels <= margin
    if program.maximise:
        positive, negative = negative, positive
    return np.where(negative, -np.inf, 0.0), np.where(positive, np.inf, 0.0)


def _extent(program: Program, direction: Floats, start: Basis | None = None, solver: Solve = solve_plainly) -> Range:
    def end(*, maximise: bool) -> float:
        solution = solver(program.with_objective(direction, maximise=maximise), start)
        if solution.status == Status.UNBOUNDED:
            return np.inf if maximise else -np.inf
        if solution.objective is None:
            raise SolverError(f"The range could not be found: its LP ended as {solution.status}.")
        return solution.objective

    return end(maximise=False), end(maximise=True)

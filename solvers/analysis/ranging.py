"""How far an LP's data can move before its answer changes.

A solver's own ranging holds for one basis, and a degenerate optimum has many. These ranges are exact: each
end is the optimum of an LP over the face of optimal points, or of optimal prices.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from solvers import tolerances
from solvers.errors import SolverError
from solvers.program import Basis, Floats, Mask, Program
from solvers.search.branching import Solve
from solvers.settings import Settings
from solvers.solution import Solution, Status
from solvers.solve import solve
from solvers.verify import kkt

Range = tuple[float, float]


def solve_plainly(program: Program, start: Basis | None) -> Solution:
    return solve(program, Settings(), start)


def optimal_face(program: Program, solution: Solution) -> Program:
    """The LP whose points are exactly this one's optima: whatever has a price is held at its bound."""
    assert solution.values is not None
    assert solution.duals is not None
    values = solution.values
    duals = without_stray_prices(program, solution.duals)
    reduced = kkt.reduced_costs(program, duals)
    pinned = np.abs(reduced) > tolerances.ACCURATE * kkt.column_sizes(program, duals)
    pinned &= kkt.missed_gains(program, values, program.cost_sign * reduced) == 0
    lower, upper = _tightened(pinned, values, program.lower, program.upper)
    row_lower, row_upper = _tightened(duals != 0, program.activity(values), program.row_lower, program.row_upper)
    return replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def without_stray_prices(program: Program, duals: Floats) -> Floats:
    """A price is real if it offsets a cost, or another real price, in some column. The others are noise."""
    terms = sparse.vstack([sparse.diags_array(np.abs(duals)) @ program.sizes, np.abs(program.cost)[np.newaxis]]).tocoo()
    telling = terms.data > tolerances.ACCURATE * kkt.column_sizes(program, duals)[terms.col]
    # The nodes are the rows, the objective, and then the columns.
    edges = (terms.row[telling], program.rows + 1 + terms.col[telling])
    nodes = program.rows + 1 + program.columns
    _, group = csgraph.connected_components(sparse.csr_array((terms.data[telling], edges), shape=(nodes, nodes)), False)
    return np.where(group[: program.rows] == group[program.rows], duals, 0.0)


def price_range(program: Program, solution: Solution, row: int, solver: Solve = solve_plainly) -> Range:
    """The right-hand sides of `row` for which its shadow price stays as it is."""
    return range_on_face(program, optimal_face(program, solution), row, solver, solution.basis)


def range_on_face(program: Program, face: Program, row: int, solver: Solve, start: Basis | None = None) -> Range:
    """The same, from the program's optimal `face`."""
    low, high = _extent(face.with_free_rows([row]), program.matrix[[row]].toarray()[0], start, solver)
    if face.row_lower[row] == face.row_upper[row]:
        return low, high
    low = low if np.isfinite(program.row_upper[row]) else -np.inf
    high = high if np.isfinite(program.row_lower[row]) else np.inf
    return low, high


def cost_range(program: Program, solution: Solution, column: int) -> Range:
    """The objective coefficients of `column` for which the solution stays optimal.

    It stays so while some prices y are complementary to it. The unknowns are y and the coefficient.
    """
    assert solution.values is not None
    assert solution.duals is not None
    values = solution.values
    # A column that is far from zero is doubtful only by its rounding. A row that has a price is tight in any case.
    doubt = tolerances.VERIFIED * np.minimum(np.abs(values), tolerances.FAR) + tolerances.ROUNDING * np.abs(values)
    margins = np.where(solution.duals != 0, tolerances.VERIFIED * kkt.row_sizes(program, values), 0.0)
    margins = np.maximum(margins, program.sizes @ doubt)
    least, most = _price_signs(program, program.activity(values), margins, program.row_lower, program.row_upper)
    below, above = _price_signs(program, values, doubt, program.lower, program.upper)
    cost = np.where(np.arange(program.columns) == column, 0.0, program.cost)
    matrix = sparse.hstack([-program.matrix.T, sparse.eye_array(program.columns, 1, k=-column)])
    prices = Program.of(0.0, matrix, below - cost, above - cost, [*least, -np.inf], [*most, np.inf])
    return _extent(prices, np.eye(1, program.rows + 1, program.rows)[0])


def _tightened(held: Mask, levels: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds, closed onto the nearer of the two wherever `held`."""
    nearer = np.where(upper - levels < levels - lower, upper, lower)
    held = held & np.isfinite(nearer)
    return np.where(held, nearer, lower), np.where(held, nearer, upper)


def _price_signs(
    program: Program, levels: Floats, margin: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """The least and greatest price that complementary slackness allows each level."""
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

"""Explain linking rows that cannot hold: which of them conflict, and how near each can come."""

from collections.abc import Sequence

from formulations.mdp.constrained import LinkedSolver
from solvers import conflict
from solvers.program import Program, Status


def conflicting_rows(solver: LinkedSolver, side: Program) -> list[int]:
    """Rows of an infeasible side that cannot hold together."""

    def infeasible(rows: Sequence[int]) -> bool:
        return solver.quick(conflict.keeping(side, rows).with_objective(0.0)).solution.status == Status.INFEASIBLE

    return conflict.minimal(range(side.rows), infeasible)


def nearest(solver: LinkedSolver, side: Program, row: int, holding: Sequence[int]) -> float | None:
    """The level of `row` closest to its bounds, while the rows `holding` hold. None if they cannot."""
    rest, amounts = conflict.keeping(side, holding), side.matrix[[row]].toarray()[0]
    least = solver.quick(rest.with_objective(amounts)).solution.objective
    if least is not None and least > side.row_upper[row]:
        return least
    most = solver.quick(rest.with_objective(amounts, maximise=True)).solution.objective
    if most is not None and most < side.row_lower[row]:
        return most
    return None

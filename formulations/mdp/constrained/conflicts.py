"""Explain linking rows that cannot hold: which of them conflict, and how near each can come."""

from collections.abc import Sequence

from formulations.mdp.constrained.solver import LinkedSolver
from solvers.analysis import conflict
from solvers.program import Program
from solvers.solution import Status


def conflicting_rows(solver: LinkedSolver, linking: Program) -> list[int]:
    """Rows of an infeasible linking program that cannot hold together."""

    def infeasible(rows: Sequence[int]) -> bool:
        return solver.quick(conflict.keeping(linking, rows).with_objective(0.0)).solution.status == Status.INFEASIBLE

    return conflict.minimal(range(linking.rows), infeasible)


def nearest(solver: LinkedSolver, linking: Program, row: int, holding: Sequence[int]) -> float | None:
    """The level of `row` closest to its bounds, while the rows `holding` hold. None if they cannot."""
    rest = conflict.keeping(linking, holding)
    amounts = linking.matrix[[row]].toarray()[0]
    least = solver.quick(rest.with_objective(amounts)).solution.objective
    if least is not None and least > linking.row_upper[row]:
        return least
    most = solver.quick(rest.with_objective(amounts, maximise=True)).solution.objective
    if most is not None and most < linking.row_lower[row]:
        return most
    return None

"""Explain linking rows that cannot hold: which of them conflict, and how near each can come."""

import math
from collections.abc import Sequence

from formulations.mdp.constrained.solver import LinkedSolver
from solvers.analysis import conflict
from solvers.program import Program
from solvers.solution import Status


def conflicting_rows(solver: LinkedSolver, linking: Program) -> list[int]:
    """Rows of an infeasible linking program that cannot hold together."""

    def infeasible(rows: Sequence[int]) -> bool:
        if not solver.settings.remaining:
            return False
        return solver.quick(conflict.keeping(linking, rows).with_objective(0.0)).solution.status == Status.INFEASIBLE

    return conflict.minimal(range(linking.rows), infeasible)


def nearest(solver: LinkedSolver, linking: Program, row: int, holding: Sequence[int]) -> float | None:
    """The level of `row` closest to its bounds, while the rows `holding` hold. None if they cannot."""
    rest = conflict.keeping(linking, holding)
    amounts = linking.matrix[[row]].toarray()[0]
    for maximise, bound in ((False, linking.row_upper[row]), (True, linking.row_lower[row])):
        if not (math.isfinite(bound) and solver.settings.remaining):
            continue
        found = solver.quick(rest.with_objective(amounts, maximise=maximise)).solution
        if found.status == Status.OPTIMAL and found.objective is not None and (found.objective < bound) == maximise:
            return None if found.objective == bound else found.objective
    return None

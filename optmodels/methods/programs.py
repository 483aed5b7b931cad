"""Solve a program whose rows and columns have names, and explain any conflict among them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from formulations.check import SKIPPED
from formulations.mdp.routes import Route
from optmodels.core.records import Solved, SolverRun
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods.evidence import residual_check, solver_notes
from solvers.analysis import conflict
from solvers.errors import InputError
from solvers.program import Program
from solvers.solution import Solution, Status
from solvers.solve import crossed, solve

# Unless time is given for it, a conflict is narrowed only if it has no proof, or one of three to this many rows.
_FEW_ROWS = 10
_MOST_CONFLICT_ENTRIES = 200_000
_CONFLICT_SECONDS = 2.0


def require_plain(request: Request) -> None:
    if request.route not in (None, Route.PYOMO):
        raise InputError("A program is solved as it stands. Leave out `route`.")


def answer(program: Program, columns: Sequence[str], rows: Sequence[str], request: Request) -> Result:
    solution = solve(program, request.settings)
    run = SolverRun.of(solution, request.settings, "cold", "file", None)
    result = result_of(Solved(program, solution, _positions(rows), _positions(columns), solution), run, request)
    return (
        with_conflict(result, program, solution, columns, rows, request)
        if result.status == Status.INFEASIBLE
        else result
    )


def result_of(solved: Solved, run: SolverRun, request: Request) -> Result:
    solution = solved.solution
    notes = solver_notes(solution, {row: name for name, row in solved.rows.items()})
    result = Result(solution.status, solution.objective, run, notes=notes)
    if solution.values is None:
        return result
    check = residual_check(solved.program, solution) if request.check else SKIPPED
    return replace(result, check=check, shadow_prices=_prices(solution, solved), solved=solved)


def with_conflict(
    result: Result, program: Program, solution: Solution, columns: Sequence[str], rows: Sequence[str], request: Request
) -> Result:
    empty = crossed(program.lower, program.upper) | (program.integer & (np.ceil(program.lower) > program.upper))
    if empty.any():
        return replace(result, conflict=(f"the bounds of {columns[int(empty.argmax())]}",))
    if request.conflict_time == 0:
        return result
    found = conflict.rows_of_proof(solution)
    if found is None and program.matrix.nnz > _MOST_CONFLICT_ENTRIES and request.conflict_time is None:
        note = "The model is too large to search for the conflicting rows, unless you give a `conflict_time`."
        return replace(result, notes=(*result.notes, note))
    settings = request.settings.with_at_most(request.conflict_time or _CONFLICT_SECONDS)
    narrows = found is None or len(found) <= _FEW_ROWS or request.conflict_time is not None
    if found is None or (narrows and len(found) > (1 if request.conflict_time else 2)):
        found = conflict.narrowed(program, found, settings)
    note = "The conflict takes the variables' bounds and integrality as given."
    if not (narrows and settings.remaining):
        note += " Fewer rows may be at fault. To narrow it down, give `conflict_time` some seconds."
    return replace(result, conflict=tuple(rows[row] for row in found if row < len(rows)), notes=(*result.notes, note))


def _prices(solution: Solution, solved: Solved) -> dict[str, float]:
    return {} if solution.duals is None else {name: float(solution.duals[row]) for name, row in solved.rows.items()}


def _positions(names: Sequence[str]) -> dict[str, int]:
    return {name: position for position, name in enumerate(names)}

"""Solve a program whose rows and columns have names, and explain any conflict among them."""

import time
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

# Finding a conflict takes a few dozen cold solves.
_MOST_CONFLICT_ENTRIES = 200_000
# How long that may take when no time limit is given. The status is known by then.
_CONFLICT_SECONDS = 10.0


def require_plain(request: Request) -> None:
    if request.route not in (None, Route.PYOMO):
        raise InputError("A program is solved as it stands. Leave out `route`.")


def answer(program: Program, columns: Sequence[str], rows: Sequence[str], request: Request) -> Result:
    solution = solve(program, request.settings)
    run = SolverRun.of(solution, request.settings, "cold", "file", None)
    result = result_of(Solved(program, solution, _positions(rows), _positions(columns), solution), run, request)
    return with_conflict(result, program, columns, rows, request) if result.status == Status.INFEASIBLE else result


def result_of(solved: Solved, run: SolverRun, request: Request) -> Result:
    solution = solved.solution
    notes = solver_notes(solution, {row: name for name, row in solved.rows.items()})
    result = Result(solution.status, solution.objective, run, notes=notes)
    if solution.values is None:
        return result
    check = residual_check(solved.program, solution) if request.check else SKIPPED
    return replace(result, check=check, shadow_prices=_prices(solution, solved), solved=solved)


def with_conflict(
    result: Result, program: Program, columns: Sequence[str], rows: Sequence[str], request: Request
) -> Result:
    empty = crossed(program.lower, program.upper) | (program.integer & (np.ceil(program.lower) > program.upper))
    if empty.any():
        return replace(result, conflict=(f"the bounds of {columns[int(empty.argmax())]}",))
    if not request.find_conflict:
        return result
    if program.matrix.nnz > _MOST_CONFLICT_ENTRIES:
        return replace(result, notes=(*result.notes, "The model is too large to search for the conflicting rows."))
    seconds = request.settings.remaining if request.settings.time_limit else _CONFLICT_SECONDS
    settings = replace(request.settings, log=False, time_limit=max(seconds, 1e-3), created=time.monotonic())
    found = conflict.conflicting_rows(program, settings)
    note = "The conflict takes the variables' bounds and integrality as given."
    if not settings.remaining:
        note += " Time ran out while it was narrowed down, so fewer rows may be at fault. A time limit allows longer."
    return replace(result, conflict=tuple(rows[row] for row in found if row < len(rows)), notes=(*result.notes, note))


def _prices(solution: Solution, solved: Solved) -> dict[str, float]:
    return {} if solution.duals is None else {name: float(solution.duals[row]) for name, row in solved.rows.items()}


def _positions(names: Sequence[str]) -> dict[str, int]:
    return {name: position for position, name in enumerate(names)}

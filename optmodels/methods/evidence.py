"""What a solution shows, as a check and as notes for the user."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from formulations.check import Check
from optmodels.core.result import NOTHING_TO_CHECK
from solvers.program import Program
from solvers.solution import Solution, Status
from solvers.verify import kkt

_MOST_NAMED_ROWS = 3


def residual_check(program: Program, solution: Solution) -> Check:
    if solution.residuals is None or solution.values is None:
        return NOTHING_TO_CHECK
    method = "residuals" if solution.residuals.dual is None else "residuals and duality gap"
    check = Check.of(method, solution.residuals.worst, kkt.tolerance(program), solution.message)
    return with_search(check, solution)


def with_search(check: Check, solution: Solution) -> Check:
    """The check, saying what it does not cover."""
    if not (solution.rests_on and check.passed):
        return check
    if solution.status == Status.OPTIMAL:
        detail = f"The answer is feasible; that none is better rests on {solution.rests_on}."
    elif solution.bound is not None:
        detail = f"The answer is feasible; the bound on a better one rests on {solution.rests_on}."
    else:
        detail = "The answer is feasible; nothing is known of better ones."
    return replace(check, detail=f"{check.detail} {detail}".strip())


def solver_notes(solution: Solution, row_names: Mapping[int, str]) -> tuple[str, ...]:
    """What the user should know of how a solve ended."""
    notes = [solution.message]
    if solution.status == Status.INFEASIBLE and solution.rests_on:
        notes.append(f"That there is no answer rests on {solution.rests_on}.")
    if solution.big_m:
        names = [f"'{row_names[row]}'" if row in row_names else "the goals" for row in solution.big_m]
        names = list(dict.fromkeys(names))
        more = f" and {len(names) - _MOST_NAMED_ROWS:,} more" if len(names) > _MOST_NAMED_ROWS else ""
        notes.append(
            f"The big-M in {', '.join(names[:_MOST_NAMED_ROWS])}{more} is beyond what the solver can resolve, so its "
            "search proves nothing. Use the smallest M that will do, or bound the other variables of the row."
        )
    return tuple(filter(None, notes))

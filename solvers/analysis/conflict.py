"""Explain infeasibility: find rows that cannot hold together, though any fewer of them can."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import highspy
import numpy as np

from solvers.adapters import highs
from solvers.program import Program
from solvers.record import Record
from solvers.settings import Settings
from solvers.solution import Solution, Status
from solvers.solve import solve
from solvers.verify import certificates


def rows_of_proof(solution: Solution) -> list[int] | None:
    """The rows of the certificate that proved a program infeasible, if it has one. Few of them are needless."""
    return None if solution.certificate is None else np.flatnonzero(solution.certificate).tolist()


def narrowed(program: Program, suspects: list[int] | None, settings: Settings) -> list[int]:
    """An irreducible conflict among the `suspects`, or else among all rows. Bounds and integrality are taken as given.

    The rows are tested by HiGHS, unless only the chosen solver can take them.
    """
    settings = replace(settings, log=False, record=Record()) if program.nonlinear else settings.for_evidence()

    def infeasible(rows: Sequence[int]) -> bool:
        if not settings.remaining:
            return False
        return solve(keeping(program, rows).with_objective(0.0), settings).status == Status.INFEASIBLE

    if suspects is None and not program.is_lp and not program.nonlinear:
        suspects = rows_of_proof(solve(program.relaxed().with_objective(0.0), settings))
    if suspects is not None and program.is_lp:
        return _by_deletion(program, suspects, settings)
    return minimal(suspects or range(program.rows), infeasible)


def _by_deletion(program: Program, rows: list[int], settings: Settings) -> list[int]:
    """Free each row of an LP in turn, and leave it free if a dual ray proves the rest infeasible."""
    part = keeping(program, rows).with_objective(0.0)
    solver = highs.load(part, replace(settings, options={"presolve": "off"}))
    needed = []
    with highs.own_scheduler():
        for row in rows:
            if solver is None or not settings.remaining:
                needed.append(row)
                continue
            solver.changeRowBounds(row, -np.inf, np.inf)
            solver.run()
            without = part.with_free_rows([row])
            has_ray = solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible and solver.getDualRay()[1]
            if has_ray and certificates.proves_infeasible(without, solver.getDualRay()[2]):
                part = without
            else:
                needed.append(row)
                solver.changeRowBounds(row, part.row_lower[row], part.row_upper[row])
    return needed


def keeping(program: Program, rows: Sequence[int]) -> Program:
    """The program with every other row left without bounds."""
    return program.with_free_rows(set(range(program.rows)) - set(rows))


def minimal(suspects: Sequence[int], infeasible: Callable[[Sequence[int]], bool]) -> list[int]:
    """An irreducible subset of infeasible `suspects`, by halving (Junker's QuickXplain).

    It takes about 2 k log(n / k) tests to find k rows among n. A test that runs out of time counts as
    feasible, so the subset may then be larger than it need be.
    """

    def needed(given: list[int], rest: list[int], *, changed: bool) -> list[int]:
        if changed and infeasible(given):
            return []
        if len(rest) <= 1:
            return rest
        first = rest[: len(rest) // 2]
        second = rest[len(rest) // 2 :]
        of_second = needed(given + first, second, changed=True)
        return needed(given + of_second, first, changed=bool(of_second)) + of_second

    return needed([], list(suspects), changed=True)

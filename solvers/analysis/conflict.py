"""Explain infeasibility: find rows that cannot hold together, though any fewer of them can."""

from collections.abc import Callable, Sequence

import numpy as np

from solvers.program import Program
from solvers.settings import Settings
from solvers.solution import Status
from solvers.solve import solve
from solvers.verify import certificates


def conflicting_rows(program: Program, settings: Settings) -> list[int]:
    """Bounds and integrality are taken as given. Empty if they are at fault alone."""

    def infeasible(rows: Sequence[int]) -> bool:
        if not settings.remaining:
            return False
        return solve(keeping(program, rows).with_objective(0.0), settings).status == Status.INFEASIBLE

    priced = [] if program.nonlinear else _priced_rows(program, settings)
    return minimal(priced if priced and infeasible(priced) else range(program.rows), infeasible)


def _priced_rows(program: Program, settings: Settings) -> list[int]:
    """The rows that have a price when the total violation is minimised. In an LP they alone are in conflict."""
    duals = solve(certificates.elastic(program.relaxed()), settings.for_evidence()).duals
    return [] if duals is None else np.flatnonzero(duals).tolist()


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

"""Solve one of an MDP's own programs, verified as strictly as its size allows.

Occupancies and values can be far smaller than anything that a solver resolves. Refining them row by row takes a
solve for each nine orders of magnitude, which only a small LP can afford. A large one is verified normwise, and
the check on the MDP itself does the rest.
"""

from dataclasses import replace

from solvers import solve as solving
from solvers.program import Basis, Program
from solvers.settings import Settings
from solvers.solution import Solution, Status

_MOST_STRICT_ENTRIES = 20_000


def solve(program: Program, settings: Settings, start: Basis | None = None) -> Solution:
    strict = None
    if is_strict(program):
        strict = solving.solve(program, settings, start)
        if strict.status not in (Status.FEASIBLE, Status.LIMIT) or not program.is_lp or _stopped(strict, settings):
            return strict
    return solving.solve(program, replace(settings, normwise=True), start).after(strict)


def is_strict(program: Program) -> bool:
    return bool(program.matrix.nnz <= _MOST_STRICT_ENTRIES)


def _stopped(solution: Solution, settings: Settings) -> bool:
    """Whether the solver met a limit that it was given."""
    limited = settings.options or settings.pivot_limit is not None or not settings.remaining
    return solution.claimed == Status.LIMIT and bool(limited)

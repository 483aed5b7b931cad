"""Solve one of an MDP's own programs, verified as strictly as its size allows.

Occupancies and values can be far smaller than anything that a solver resolves. Refining them row by row takes a
solve for each nine orders of magnitude, which only a small LP can afford. A large one is verified normwise, and
the check on the MDP itself does the rest.
"""

from dataclasses import replace

from solvers import solve as solving
from solvers.program import Basis, Program
from solvers.settings import Settings
from solvers.solution import PROVED, Solution

_MOST_STRICT_ENTRIES = 20_000


def solve(program: Program, settings: Settings, start: Basis | None = None) -> Solution:
    if is_strict(program) and not settings.raw:
        strict = solving.solve(program, settings, start)
        if strict.status in PROVED or strict.stopped or not program.is_lp:
            return strict
    return solving.solve(program, replace(settings, normwise=True), start)


def is_strict(program: Program) -> bool:
    return bool(program.matrix.nnz <= _MOST_STRICT_ENTRIES)

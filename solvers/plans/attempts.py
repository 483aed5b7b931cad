"""One run of a solver, and the other ways to run it when an answer fails verification."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from solvers import tolerances
from solvers.adapters import registry
from solvers.program import Basis, Program
from solvers.settings import Settings, Tuning
from solvers.solution import Claim, Status
from solvers.transforms import scaling
from solvers.transforms.scaling import Scaling

OUT_OF_TIME = "The time limit was reached."
_FAR = 1e8


def ways(program: Program, settings: Settings) -> Iterator[tuple[Scaling, Settings]]:
    """Each suits some programs that defeat the others. The user's choice of solver and algorithm always stands."""
    yield scaling.lightly(program), settings
    balanced = scaling.equilibrated(program)
    yield balanced, settings
    yield scaling.as_stated(program), replace(settings, tuning=Tuning.DEFAULT)
    yield replace(balanced, far=_FAR), replace(settings, tuning=Tuning.PLAIN)
    if "primal" in registry.adapter(settings.solver).ALGORITHMS:
        settings = replace(settings, algorithm=settings.algorithm or "primal")
    yield balanced, replace(settings, tuning=Tuning.DEFAULT)


def search(scaled: Scaling, settings: Settings) -> Claim:
    """The solver's word on a program that needs a search. Its bound is in the user's objective."""
    given = scaled.program
    resolution = registry.adapter(settings.solver).OFFERS.resolution
    # The constant bears only on a relative gap. It costs digits, and a search may miss a share of it.
    if not (settings.gap if resolution else settings.may_leave_gap):
        given = replace(given, offset=0.0)
    settings.write_log(
        f"--- The objective is multiplied by {scaled.cost:g}{'' if given.offset else ', without its constant'}\n"
    )
    claim = run(given, settings)
    if claim.bound is None or abs(claim.bound) >= tolerances.INFINITE:
        return replace(claim, bound=None)
    bound = claim.bound - resolution * abs(given.offset)
    return replace(claim, bound=(bound - given.offset + scaled.program.offset) / scaled.cost)


def run(program: Program, settings: Settings, start: Basis | None = None) -> Claim:
    """The solver's word on a minimisation."""
    adapter = registry.require(settings)
    if not program.columns:
        holds = (program.row_lower <= 0).all() and (program.row_upper >= 0).all()
        status = Status.OPTIMAL if holds else Status.INFEASIBLE
        return Claim(status, np.zeros(0), np.zeros(program.rows), bound=program.offset)
    if not settings.remaining:
        return Claim(Status.LIMIT, message=OUT_OF_TIME)
    if not _within_range(program):
        return Claim.failure("The program's numbers span too many orders of magnitude for the solver.")
    size = f"{program.rows:,} rows and {program.columns:,} columns"
    settings.write_log(f"--- {settings.solver} is given {size}, rescaled and as a minimisation\n")
    claim = adapter.run(program, settings, start if program.is_lp else None)
    if any(numbers is not None and not np.isfinite(numbers).all() for numbers in (claim.values, claim.duals)):
        return Claim.failure("The solver returned numbers that are not finite.", claim.effort)
    return claim


def _within_range(program: Program) -> bool:
    """A huge bound that only permits is harmless, since a solver ignores it. One that demands is not."""
    demands = (program.lower, -program.upper, program.row_lower, -program.row_upper, np.abs(program.cost))
    entries = program.matrix.data
    largest = max(entries.max(initial=0.0), -entries.min(initial=0.0))
    return largest < tolerances.LARGEST_ENTRY and all(d.max(initial=0.0) < tolerances.INFINITE for d in demands)

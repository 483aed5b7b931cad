"""Run a solver once on a minimisation, and record what that took."""

from dataclasses import replace

import numpy as np

from solvers import tolerances
from solvers.adapters import registry
from solvers.program import Basis, Program
from solvers.settings import OUT_OF_TIME, Settings
from solvers.solution import Claim, Status
from solvers.transforms.scaling import Scaling


def run(program: Program, settings: Settings, start: Basis | None = None) -> Claim:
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
    settings.write_log(
        f"--- {settings.solver} is given {size}, {'rescaled and ' * (not settings.raw)}as a minimisation\n"
    )
    return recorded(adapter.run(program, settings, start if program.is_lp else None), program, settings)


def recorded(claim: Claim, program: Program, settings: Settings) -> Claim:
    """Add a run to the call's record. A claim with numbers that are not finite becomes a failure."""
    size = {"rows": program.rows, "columns": program.columns, "nonzeros": int(program.matrix.nnz)}
    settings.record.add_run(claim.effort, claim.options, {**size, "integers": int(program.integer.sum())})
    if any(numbers is not None and not np.isfinite(numbers).all() for numbers in (claim.values, claim.duals)):
        return Claim.failure("The solver returned numbers that are not finite.")
    return claim


def search(scaled: Scaling, settings: Settings) -> Claim:
    """Run an integer or nonlinear program. The claim's bound is in the unscaled objective."""
    given = scaled.original if settings.raw else scaled.program
    constant = given.offset
    resolution = registry.adapter(settings.solver).OFFERS.resolution
    # The constant matters only to a relative gap. It costs digits, and a search may miss a share of it.
    if not (settings.raw or (settings.gap if resolution else settings.may_leave_gap)):
        given = replace(given, offset=0.0)
    settings.write_log(
        f"--- The objective is multiplied by {scaled.cost:g}{'' if given.offset else ', without its constant'}\n"
    )
    claim = run(given, settings)
    if claim.bound is None or abs(claim.bound) >= tolerances.INFINITE:
        return replace(claim, bound=None)
    bound = claim.bound - resolution * abs(given.offset)
    return replace(claim, bound=(bound - given.offset + constant) / scaled.cost)


def _within_range(program: Program) -> bool:
    """A huge upper bound is read as infinite; a huge lower bound, cost or entry cannot be represented."""
    demands = (program.lower, -program.upper, program.row_lower, -program.row_upper, np.abs(program.cost))
    entries = program.matrix.data
    largest = max(entries.max(initial=0.0), -entries.min(initial=0.0))
    return largest < tolerances.LARGEST_ENTRY and all(d.max(initial=0.0) < tolerances.INFINITE for d in demands)

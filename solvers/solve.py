"""Solve a program and verify the answer: a status here is our finding, not the solver's word."""

import math
from dataclasses import replace

import numpy as np

from solvers import digits, tolerances
from solvers.adapters import registry
from solvers.errors import InputError
from solvers.plans import far_nonlinear, origins, quadratic, raw
from solvers.program import Basis, Floats, Mask, Program
from solvers.settings import Settings
from solvers.solution import Solution, Status


def solve(program: Program, settings: Settings, start: Basis | None = None) -> Solution:
    offers = registry.require(settings).OFFERS
    if program.integer.any() and not offers.integers:
        raise InputError(f"{settings.solver} takes no integer variables. Use another solver, such as highs.")
    _require_numbers(program)
    if crossed(program.lower, program.upper).any() or crossed(program.row_lower, program.row_upper).any():
        return Solution.ending(Status.INFEASIBLE)
    minimisation = _uncrossed(program.minimising())
    if program.nonlinear and not offers.nonlinear:
        solution = quadratic.solve(minimisation, settings)
    elif program.nonlinear:
        solution = far_nonlinear.solve(minimisation, settings)
    elif settings.raw:
        solution = raw.solve(minimisation, settings)
    else:
        solution = origins.solve(minimisation, settings, start)
    if not program.maximise:
        return solution
    return replace(
        solution,
        objective=None if solution.objective is None else 0.0 - solution.objective,
        bound=None if solution.bound is None else 0.0 - solution.bound,
        duals=None if solution.duals is None else 0.0 - solution.duals,
    )


def crossed(lower: Floats, upper: Floats) -> Mask:
    """The pairs of bounds that nothing can meet. Those that cross by a rounding error are taken to be equal."""
    if not ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        return np.zeros(len(lower), dtype=bool)
    with np.errstate(invalid="ignore"):
        apart = lower - upper > tolerances.ROUNDING * np.abs(lower)
    close = np.flatnonzero((lower > upper) & ~apart)
    apart[close] = digits.looks_exact(lower[close]) & digits.looks_exact(upper[close])
    return np.asarray(apart | (lower == np.inf) | (upper == -np.inf))


def _uncrossed(program: Program) -> Program:
    if (program.lower <= program.upper).all() and (program.row_lower <= program.row_upper).all():
        return program
    upper, row_upper = np.maximum(program.lower, program.upper), np.maximum(program.row_lower, program.row_upper)
    return replace(program, upper=upper, row_upper=row_upper)


def _require_numbers(program: Program) -> None:
    """Refuse NaN, which HiGHS accepts and then calls optimal."""
    if not np.isfinite(program.cost).all():
        column = int(np.argmin(np.isfinite(program.cost)))
        raise InputError(f"The cost of column {column} is {program.cost[column]}; it must be finite.")
    if not math.isfinite(program.offset):
        raise InputError(f"The objective's constant is {program.offset}; it must be finite.")
    if not np.isfinite(program.matrix.data).all():
        row = program.matrix.indices[np.argmin(np.isfinite(program.matrix.data))]
        raise InputError(f"Row {row} has a coefficient that is NaN or infinite; each must be finite.")
    bounds = (program.lower, program.upper, program.row_lower, program.row_upper)
    if any(np.isnan(bound).any() for bound in bounds):
        raise InputError("A bound is NaN; give a number, or infinity for no bound.")

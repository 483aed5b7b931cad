"""Solve a program and verify the answer: a status here is our finding, not the solver's word."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solvers import registry, tolerances, verify
from solvers.errors import InputError
from solvers.program import Basis, Claim, Program, Settings, Solution, Status, dot
from solvers.scaling import scale

Solve = Callable[[Program, Basis | None], Solution]

_OUT_OF_TIME = "The time limit was reached."


def solve(program: Program, settings: Settings, start: Basis | None = None) -> Solution:
    _require_numbers(program)
    scaled = scale(program)
    solution = _attempt(scaled.program, settings, start)
    if solution.claimed in (Status.INFEASIBLE, Status.UNBOUNDED):
        status = _settle(scaled.program, settings, solution.claimed, start)
        message = "" if status != Status.LIMIT else f"We could not confirm the solver's '{solution.claimed}'."
        return replace(solution, status=status, message=message)
    if solution.values is None:
        return solution
    values = scaled.values(solution.values)
    return replace(
        solution,
        values=values,
        duals=None if solution.duals is None else scaled.duals(solution.duals),
        objective=dot(program.cost, values) + program.offset,
    )


def _attempt(program: Program, settings: Settings, start: Basis | None = None) -> Solution:
    """Run the solver on a minimisation, and keep only as much of its claim as the residuals bear out."""
    claim = _claim(program, settings, start)
    unsolved = Solution(
        Status.LIMIT, claim.status, seconds=claim.seconds, iterations=claim.iterations, message=claim.message
    )
    if claim.values is None or claim.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return unsolved
    values = np.where(program.integer, np.round(claim.values), claim.values) + 0.0
    duals = claim.duals if claim.status == Status.OPTIMAL and program.is_lp else None
    residuals = verify.residuals(program, values, duals)
    if not residuals.primal <= tolerances.VERIFIED:
        message = claim.message or f"The solver's point breaks a row or bound by {residuals.primal:.1e}."
        return replace(unsolved, residuals=residuals, message=message)
    feasible = replace(
        unsolved, status=Status.FEASIBLE, values=values, objective=float(program.cost @ values), residuals=residuals
    )
    if claim.status != Status.OPTIMAL:
        return feasible
    if not residuals.worst <= tolerances.VERIFIED:
        return replace(feasible, message=f"The solver's prices miss optimality by {residuals.worst:.1e}.")
    return replace(feasible, status=Status.OPTIMAL, duals=duals, basis=claim.basis)


def _claim(program: Program, settings: Settings, start: Basis | None) -> Claim:
    adapter = registry.require(settings)
    if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
        return Claim(Status.INFEASIBLE)
    if not program.columns:
        holds = (program.row_lower <= 0).all() and (program.row_upper >= 0).all()
        return Claim(Status.OPTIMAL if holds else Status.INFEASIBLE, np.zeros(0), np.zeros(program.rows))
    if settings.remaining == 0:
        return Claim(Status.LIMIT, message=_OUT_OF_TIME)
    return adapter.run(program, settings, start if program.is_lp else None)


def _settle(program: Program, settings: Settings, claimed: Status, start: Basis | None) -> Status:
    """Prove that a program with no optimum is infeasible or unbounded. Solvers confuse the two."""
    elastic = verify.elastic(program)
    closest = _attempt(elastic, settings, start and start.extended(elastic))
    if closest.claimed == Status.INFEASIBLE:  # with every row elastic, only the bounds can be at fault
        return Status.INFEASIBLE
    if closest.status != Status.OPTIMAL or closest.objective is None:
        return Status.LIMIT
    if closest.objective > tolerances.INFEASIBLE:
        return Status.INFEASIBLE
    if program.nonlinear:  # no ray can be asked for, so the solver's word has to do
        return Status.UNBOUNDED if claimed == Status.UNBOUNDED else Status.LIMIT
    ray = _attempt(verify.recession(program), settings)
    escapes = ray.objective is not None and ray.objective < -tolerances.INFEASIBLE
    return Status.UNBOUNDED if escapes else Status.LIMIT


def _require_numbers(program: Program) -> None:
    """Refuse NaN, which HiGHS accepts and then calls optimal."""
    if not np.isfinite(program.cost).all():
        column = int(np.argmin(np.isfinite(program.cost)))
        raise InputError(f"The cost of column {column} is {program.cost[column]}; it must be finite.")
    if not np.isfinite(program.matrix.data).all():
        row = program.matrix.indices[np.argmin(np.isfinite(program.matrix.data))]
        raise InputError(f"Row {row} has a coefficient that is NaN or infinite; each must be finite.")
    bounds = (program.lower, program.upper, program.row_lower, program.row_upper)
    if any(np.isnan(bound).any() for bound in bounds):
        raise InputError("A bound is NaN; give a number, or infinity for no bound.")

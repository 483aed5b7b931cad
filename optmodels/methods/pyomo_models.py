"""Solve any Pyomo model as it stands: with its goals, from its last basis, explaining any conflict."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from formulations import goal_model
from formulations.goals import level_sign, without_goals
from formulations.lexicographic import solve_levels
from optmodels.core.origin import Origin
from optmodels.core.records import Solved, SolverRun
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods import programs
from solvers import tolerances
from solvers.adapters import registry
from solvers.io.pyomo_io import Compiled, active_objective, compile_model
from solvers.io.pyomo_rows import not_linear
from solvers.plans.quadratic import NotQuadratic, Quadratic
from solvers.program import Basis, Place, Program
from solvers.solution import Solution, Status, relative_gap
from solvers.solve import solve

# Each model's last basis, with the variables and constraints that it refers to.
_bases: WeakKeyDictionary[Any, tuple[list[Any], list[Any], Basis]] = WeakKeyDictionary()


def compiled_for(model: Any, request: Request) -> Compiled:
    """The model's program, if the solver can take it."""
    offers = registry.adapter(request.settings.solver).OFFERS
    compiled = compile_model(model, linear_only=not (offers.nonlinear or offers.quadratic))
    if offers.nonlinear or not compiled.program.nonlinear:
        return compiled
    if (row := min(compiled.program.nonlinear)) < len(compiled.constraints):
        raise not_linear(compiled.constraints[row], "is nonlinear")
    try:
        Quadratic.of(compiled.program.minimising())
    except NotQuadratic as fault:
        raise not_linear(active_objective(model), str(fault)) from None
    return compiled


def answer_any(model: Any, request: Request) -> Result:
    """A model from `formulate` is answered by the problem that it came from."""
    origin = Origin.of(model)
    # Each garbage collection would walk the millions of objects of a large model, and find nothing.
    with PauseGC():
        if origin is None:
            return answer(compiled_for(model, request), request)
        return origin.problem.answer_model(model, replace(request, form=origin.form))


def answer(compiled: Compiled, request: Request, start: Basis | None = None) -> Result:
    """`start` is a policy's basis, for a model that has no last one."""
    settings = request.settings
    model = compiled.model
    last = last_basis(compiled)
    basis = (last or start) if compiled.program.is_lp and registry.takes_basis(settings) and not request.cold else None
    levels = goal_model.levels(compiled)

    def step(program: Program, is_last: bool) -> Solution:
        return solve(program, settings, basis and basis.extended(program))

    attained = solve_levels(compiled.program, levels, step, has_objective=active_objective(model) is not None)
    program = attained.program
    solution = attained.solution
    load(compiled, solution)

    started = "cold" if basis is None else "last basis" if last else "policy basis"
    run = SolverRun.of(solution, settings, started, "pyomo", request.form)
    rows, columns = positions(compiled.constraints), positions(compiled.variables)
    first = attained.earlier[0][1] if attained.earlier else solution
    result = programs.result_of(Solved(program, solution, rows, columns, first), run, request)
    result = replace(result, notes=(*result.notes, *_fixed_outside(compiled)))
    if solution.status == Status.INFEASIBLE:
        variables = [variable.name for variable in compiled.variables]
        constraints = [constraint.name for constraint in compiled.constraints]
        plain = without_goals(compiled.program, levels)
        return programs.with_conflict(result, plain, solution, variables, constraints, request)
    return result if solution.values is None else with_goals(result, model)


def with_goals(result: Result, model: Any) -> Result:
    """In a model with goals and no objective, the first level stands for one."""
    result = replace(result, goals=goal_model.outcomes(model))
    if not result.goals or active_objective(model) is not None:
        return result
    return at_first_level(result, result.solver.bound, closed=result.solver.gap == 0)


def at_first_level(result: Result, bound: float | None, *, closed: bool) -> Result:
    """The result with its first level as the objective. `bound` is on that level, as a minimisation."""
    first = min(goal.priority for goal in result.goals.values())
    sign = level_sign(goal for goal in result.goals.values() if goal.priority == first)
    objective = result.levels[0]
    if bound is not None:
        bound = objective if closed else sign * bound
    run = replace(result.solver, bound=bound, gap=relative_gap(objective, bound))
    return replace(result, objective=objective, solver=run)


def positions(components: list[Any]) -> dict[str, int]:
    """By name, leaving out those of goals that are in the model only for this solve."""
    return {
        name: i for i, name in enumerate(c.name for c in components) if not name.startswith(goal_model.TEMPORARY_BLOCK)
    }


def minimises(model: Any, expression: Any) -> bool:
    """Whether the model's objective is still to minimise this named expression."""
    objective = active_objective(model)
    return objective is not None and objective.expr is expression and objective.is_minimizing()


def load(compiled: Compiled, solution: Solution) -> None:
    """Leave a solution in its model. It may be of a program with further rows, such as locks."""
    program = compiled.program
    compiled.load(replace(solution, duals=None if solution.duals is None else solution.duals[: program.rows]))
    if solution.basis is not None:
        _bases[compiled.model] = compiled.variables, compiled.constraints, solution.basis


def last_basis(compiled: Compiled) -> Basis | None:
    return carried_over(compiled, *_bases[compiled.model]) if compiled.model in _bases else None


def carried_over(compiled: Compiled, variables: list[Any], constraints: list[Any], basis: Basis) -> Basis:
    """A basis over the given components, for the model as it now is. New rows are slack."""

    def matched(old: list[Any], new: list[Any], places: np.ndarray, otherwise: Place) -> np.ndarray:
        old_ids, new_ids = (np.fromiter(map(id, items), np.uint64, len(items)) for items in (old, new))
        return np.asarray(np.append(places, otherwise)[pd.Index(old_ids).get_indexer(new_ids)], dtype=np.int8)

    return Basis(
        matched(variables, compiled.variables, basis.columns, Place.LOWER),
        matched(constraints, compiled.constraints, basis.rows, Place.BASIC),
    )


def _fixed_outside(compiled: Compiled) -> tuple[str, ...]:
    """As in Pyomo's LP writer, a fixed variable is a constant, whatever its bounds say."""
    for variable in compiled.variables:
        if variable.fixed:
            value = variable.value
            lower, upper = variable.bounds
            nearest = round(value) if variable.is_integer() else value
            nearest = np.clip(nearest, -np.inf if lower is None else lower, np.inf if upper is None else upper)
            if not np.isclose(value, nearest, rtol=tolerances.ROUGH, atol=tolerances.ROUGH):
                return (f"'{variable.name}' is fixed at {value:g}, outside its bounds or domain. That value was used.",)
    return ()

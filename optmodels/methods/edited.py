"""An MDP's Pyomo model: hand it to the analyst, and answer it as it comes back."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations import goal_model
from formulations.goals import GoalRow, Level
from formulations.mdp.constrained import deterministic, linked, recovery
from formulations.mdp.constrained.solver import NO_VALUE_LP, LinkedSolver
from formulations.mdp.dp import greedy, iteration
from formulations.mdp.lp import matrix, models
from formulations.mdp.lp.routes import Form, Route
from formulations.mdp.process import Criterion, Process
from formulations.targets import Target
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.markov.problem import MarkovProblem
from optmodels.methods import limited, pyomo_models
from solvers.errors import InputError
from solvers.program import Basis, Floats, Program, Solution
from solvers.pyomo_io import Compiled, active_objective

# Up to this many rows, `shadow_prices` names the MDP's own rows too. Beyond it, read `values` instead.
_NAMED_ROWS = 10_000
_COLUMNS: tuple[str, ...] = ("occupancy", "post_occupancy", "transient")
_ROWS: tuple[str, ...] = ("flow", "post_flow", "normalisation", "transient_flow")


def formulate(problem: MarkovProblem, form: Form) -> Any:
    """The start distribution flows in, so the model's objective and totals are the problem's."""
    problem.size.require(Route.PYOMO)
    process = problem.process
    pure = problem.deterministic and bool(problem.limits or problem.goals)
    if form == Form.VALUE:
        if problem.goals or pure:
            raise InputError(NO_VALUE_LP)
        return models.value_model(process, process.initial, problem.limits)
    model = models.occupancy_model(process, process.initial, problem.limits)
    if problem.goals:
        goal_model.add_goals(
            model, {name: replace(goal, expr=model.total[name]) for name, goal in problem.goals.items()}
        )
    if pure:
        solver = LinkedSolver(process, Request().settings)
        most = deterministic.occupancy_bounds(solver, linked.linking_program(process, problem.limits))
        if most is None:
            raise InputError("No policy meets the limits, so no occupancy has a bound. Solve it to see the conflict.")
        models.add_choice(model, process, most)
    return model


def answer(problem: MarkovProblem, model: Any, request: Request) -> Result:
    compiled, form = pyomo_models.compiled_for(model, request), Form(request.form or Form.OCCUPANCY)
    last = pyomo_models.last_basis(compiled) if form == Form.OCCUPANCY else None
    solver = LinkedSolver(problem.process, request.settings, form, Route.MATRIX, cold=request.cold, last=last)
    if form == Form.OCCUPANCY and (linking := solver.layout.split(compiled.program)) is not None:
        result = _with_flow_intact(problem, compiled, request, solver, linking)
    elif form == Form.VALUE and _is_unedited_value_lp(problem, compiled, solver):
        result = _unedited_value_lp(problem, compiled, request, solver)
    else:
        result = _reshaped(problem, compiled, request, form)
    return replace(result, solver=replace(result.solver, route=Route.PYOMO))


def _with_flow_intact(
    problem: MarkovProblem, compiled: Compiled, request: Request, solver: LinkedSolver, linking: Program
) -> Result:
    layout, model = solver.layout, compiled.model
    own, added = compiled.constraints[: layout.base.rows], compiled.constraints[layout.base.rows :]
    rows, limits = pyomo_models.positions(added), {}
    for name in problem.limits:  # a limit goes by its quantity's name, as it does in the problem
        if f"limit[{name}]" in rows and (target := _target(model.limit[name])):
            rows[name], limits[name] = rows.pop(f"limit[{name}]"), target

    linking, bounded, banned = linked.bounds_as_rows(linking, layout.pairs)
    bounds = [f"the bounds of {compiled.variables[pair].name}" for pair in bounded]
    bounds += ["the occupancies fixed at 0"] * bool(banned.size)
    rows |= {name: len(added) + j for j, name in enumerate(bounds)}
    levels = [_on_side(level, layout, compiled.program) for level in goal_model.levels(compiled)]

    has_objective = active_objective(model) is not None
    result, found = limited.linked_result(
        problem, request, solver, linking, levels, rows, limits, has_objective=has_objective
    )
    if result.plan is None:
        return result
    if found.full_lp is None:
        whole = _without_whole_lp(result.plan, layout, found.solution, compiled.program)
    else:
        whole = found.full_lp[1]
    pyomo_models.load(compiled, whole)
    prices = {**result.shadow_prices, **_own_prices(own, whole)}
    return pyomo_models.with_goals(replace(result, shadow_prices=prices), model)


def _on_side(level: Level, layout: linked.Layout, whole: Program) -> Level:
    inner, own_rows = layout.base.columns - layout.pairs, layout.base.rows
    goals = tuple(GoalRow(goal.row - own_rows, goal.under - inner, goal.over - inner) for goal in level.goals)
    return Level(level.cost[layout.columns(whole.columns)], goals)


def _without_whole_lp(plan: EvaluatedPolicy, layout: linked.Layout, solution: Solution, whole: Program) -> Solution:
    """A side's solution over the model's own columns, where the solver never saw the flow rows."""
    assert solution.values is not None
    values, move = np.zeros(whole.columns), plan.process.stacked.move
    values[layout.columns(whole.columns)] = solution.values
    if move is not None:
        values[layout.pairs : layout.base.columns] = solution.values[: layout.pairs] @ move
    return replace(solution, values=values, duals=None)


def _target(row: Any) -> Target | None:
    """What a `limit` row now asks, unless it has become a range."""
    if row.equality:
        return Target(equal_to=row.ub)
    return Target(at_most=row.ub, at_least=row.lb) if (row.lb is None) != (row.ub is None) else None


def _own_prices(rows: list[Any], solution: Solution) -> dict[str, float]:
    if solution.duals is None or len(rows) > _NAMED_ROWS:
        return {}
    return {row.name: price for row, price in zip(rows, solution.duals.tolist(), strict=False)}


def _is_unedited_value_lp(problem: MarkovProblem, compiled: Compiled, solver: LinkedSolver) -> bool:
    primal = solver.layout.join(linked.linking_program(problem.process, problem.limits))
    return linked.same(matrix.dual_program(primal), compiled.program)


def _unedited_value_lp(problem: MarkovProblem, compiled: Compiled, request: Request, solver: LinkedSolver) -> Result:
    linking, rows = (
        linked.linking_program(problem.process, problem.limits),
        {name: i for i, name in enumerate(problem.limits)},
    )
    result, found = limited.linked_result(problem, request, solver, linking, (), rows, problem.limits)
    if found.solution.values is None:
        return result
    if found.full_lp is None:  # decomposition has no values for the model's variables
        return _reshaped(problem, compiled, request, Form.VALUE)
    own = matrix.dual_solution(found.full_lp[1])
    pyomo_models.load(compiled, own)
    return replace(result, shadow_prices={**result.shadow_prices, **_own_prices(compiled.constraints, own)})


def _reshaped(problem: MarkovProblem, compiled: Compiled, request: Request, form: Form) -> Result:
    """The model no longer states the MDP's dynamics, so it is solved and checked as any other model."""
    process, model = problem.process, compiled.model
    optimum = iteration.fastest_optimum(process)
    result = pyomo_models.answer(compiled, request, _policy_start(process, compiled, optimum, form))
    if result.objective is None:
        return replace(result, problem=problem)
    if form == Form.OCCUPANCY:
        visits = _values(model, "occupancy", process.pairs)
        plan = EvaluatedPolicy.evaluated(
            process, recovery.in_proportion(process, np.maximum(visits, 0), process.as_policy(optimum.choice))
        )
        source = "in proportion to its occupancies; values and totals are that policy's on the original MDP"
    else:
        plan, source = _greedy_plan(process, model), "greedy for its values"
    detail = (
        "The edits change the MDP's own rows, so only the program's residuals could be checked. "
        f"The policy is {source}."
    )
    check = replace(result.check, detail=f"{detail} {result.check.detail}".strip())
    return replace(result, problem=problem, plan=plan, decision=problem.decide(plan), check=check)


def _greedy_plan(process: Process, model: Any) -> EvaluatedPolicy:
    if process.criterion != Criterion.AVERAGE:
        values = process.reward_sign * _values(model, "value", process.size)
        return EvaluatedPolicy(process, process.as_policy(greedy.greedy(process, values)), values)
    action_values = process.backup(process.reward_sign * _values(model, "bias", process.size))
    return EvaluatedPolicy.evaluated(process, process.as_policy(process.stacked.argmax(action_values)))


def _values(model: Any, name: str, count: int) -> Floats:
    variable = model.component(name)
    if not isinstance(variable, pyo.Var) or len(variable) != count:
        raise InputError(f"The model's variable '{name}' was removed or resized, so no policy can be read. Keep it.")
    return np.array([member.value or 0.0 for member in variable.values()])


def _policy_start(process: Process, compiled: Compiled, optimum: iteration.Optimum, form: Form) -> Basis | None:
    """The unedited optimum's basis, on whichever of its rows and columns are still there."""
    basis, model = matrix.policy_basis(process, optimum.choice), compiled.model
    columns, rows = _COLUMNS, _ROWS
    if form == Form.VALUE:
        basis = matrix.dual_basis(basis, maximise=process.reward_sign > 0)
        columns, rows = ("value", "post_value", "bias", "gain"), ("bellman", "drift", "gain_bound")
    variables, constraints = (
        [member for name in names if model.component(name) is not None for member in model.component(name).values()]
        for names in (columns, rows)
    )
    if (len(variables), len(constraints)) != (len(basis.columns), len(basis.rows)):
        return None
    return pyomo_models.carried_over(compiled, variables, constraints, basis)

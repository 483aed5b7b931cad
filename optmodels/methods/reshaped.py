"""An MDP's Pyomo model that is more than its LP with linking rows. It is solved as any model is.

A policy is then read from the solution, and run on the problem's own MDP.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from formulations import goal_model, tolerances
from formulations.mdp.constrained import recovery
from formulations.mdp.constrained.linking import linking_program
from formulations.mdp.constrained.solver import LinkedSolver
from formulations.mdp.dp import iteration
from formulations.mdp.dp.absorption import made_to_end
from formulations.mdp.lp import matrix, points
from formulations.mdp.lp.shape import Shape
from formulations.mdp.process import Criterion, Process
from formulations.mdp.routes import Form
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.records import LimitUse
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods import components, outcome, pyomo_models
from solvers.errors import InputError
from solvers.io.pyomo_io import Compiled
from solvers.program import Basis, Floats, Integers, Program, dot
from solvers.solution import Solution, Status
from solvers.verify import kkt

_OWN_ROWS = ("flow", "post_flow", "normalisation", "transient_flow", "affordable")


def answer(mdp: ConstrainedMDP, compiled: Compiled, request: Request) -> Result:
    process = mdp.process
    unedited = iteration.fastest_optimum(process).choice
    result = pyomo_models.answer(compiled, request, _policy_start(process, compiled, unedited, request.lp_form))
    if result.objective is None or result.solved is None:
        return result
    solution = result.solved.solution
    if request.lp_form == Form.OCCUPANCY:
        result, broken, own_objective = _from_occupancies(mdp, compiled, result, solution)
    else:
        result, own_objective = _from_values(mdp, compiled, result, solution)
        broken = []
    if own_objective and _is_only_a_bound(mdp, result, request):
        result = replace(result, bound=result.objective)
    return outcome.of_policy(result, broken, keep_policy=True)


def _from_occupancies(
    mdp: ConstrainedMDP, compiled: Compiled, result: Result, solution: Solution
) -> tuple[Result, list[str], bool]:
    """The result with its policy; the analyst's rows that this breaks; and whether the objective is the problem's."""
    process = mdp.process
    model = compiled.model
    visits = np.maximum(_values(model, "occupancy", process.pairs), 0)
    if mdp.deterministic and model.component("chosen") is not None and _is_intact(model, "only_if_chosen"):
        policy = made_to_end(
            process, process.as_policy(process.stacked.argmax(_values(model, "chosen", process.pairs)))
        )
    else:
        policy = _following(process, visits)
    plan = EvaluatedPolicy.evaluated(process, policy)

    assert solution.values is not None
    point = solution.values.copy()
    own = points.columns(process, plan.occupancy, points.passing(process, policy, plan.occupancy))
    columns = components.positions(compiled.variables, _members(model, Shape.of(process).columns.sizes))
    point[columns] = own[: len(columns)]
    errors = kkt.row_errors(compiled.program, point)
    tolerance = max(tolerances.CHECK, 10 * kkt.tolerance(compiled.program))
    suspects = (row for row, error in zip(compiled.constraints, errors, strict=False) if error > tolerance)
    broken = [row.name for row in suspects if _is_the_analysts(row, mdp)]

    result = _with_plan(result, mdp, plan, "in proportion to its occupancies", compiled)
    return result, broken, _agree(result.objective, dot(process.quantity(process.objective_name), visits))


def _from_values(mdp: ConstrainedMDP, compiled: Compiled, result: Result, solution: Solution) -> tuple[Result, bool]:
    """The result with its policy, and whether the objective is the problem's."""
    process = mdp.process
    model = compiled.model
    stated = model.component("price")
    limits = {name: limit for name, limit in mdp.limits.items() if stated is not None and name in stated}
    prices = np.array([stated[name].value or 0.0 for name in limits])
    plans = [
        EvaluatedPolicy.evaluated(process, policy) for policy in _policies(process, compiled, solution, bool(limits))
    ]
    keeps = [all(plan.excess(name, limit) <= tolerances.CHECK for name, limit in limits.items()) for plan in plans]
    best = max(range(len(plans)), key=lambda place: (keeps[place], process.reward_sign * plans[place].objective))
    source = "greedy for its values" if best == 0 else "in proportion to the prices of its Bellman rows"
    result = _with_plan(result, replace(mdp, limits=limits), plans[best], source, compiled)

    name = "gain" if process.criterion == Criterion.AVERAGE else "value"
    count = 1 if name == "gain" and not process.multichain else process.size
    values = np.broadcast_to(_values(model, name, count), process.size)
    own_objective = dot(process.initial, values) + dot(prices, np.array([limit.target for limit in limits.values()]))
    if name == "value" and mdp.units is None:
        result = replace(result, model_values=pd.Series(values, process.states, name="value"))
    return result, _agree(result.objective, own_objective)


def _policies(process: Process, compiled: Compiled, solution: Solution, has_limits: bool) -> Iterator[Floats]:
    """The greedy policy: each state's first action whose Bellman row, as it now stands, has the least slack.

    Under limits, also the policy whose occupancies are the prices of those rows.
    """
    stage = process.stacked
    candidates = np.ones(process.pairs, dtype=bool)
    for name in ("gain_bound", "bellman") if process.multichain else ("bellman",):
        rows = components.positions(compiled.constraints, _members(compiled.model, [name]))
        if len(rows) != process.pairs:
            raise InputError(f"The model's rows '{name}' were removed or resized, so no policy can be read. Keep them.")
        slack, doubt = (np.append(numbers, np.inf)[rows] for numbers in _slacks(compiled.program, solution))
        least = -stage.best(np.where(candidates, -slack - doubt, -np.inf))
        candidates &= slack <= least[stage.state]
    yield made_to_end(process, process.as_policy(stage.argmax(candidates.astype(float))))
    if has_limits and solution.duals is not None:
        yield _following(process, np.abs(np.append(solution.duals, 0.0)[rows]))


def _slacks(program: Program, solution: Solution) -> tuple[Floats, Floats]:
    """Each row's slack, and by how much of it two actions are tied."""
    assert solution.values is not None
    levels = program.activity(solution.values)
    slack = np.minimum(levels - program.row_lower, program.row_upper - levels)
    return slack, tolerances.TIE * (program.sizes @ np.abs(solution.values))


def _following(process: Process, visits: Floats) -> Floats:
    """The policy that follows the visits, as it would be read from a solution of the MDP's own LP."""
    return recovery.read(
        process, linking_program(process, {}), Solution(Status.FEASIBLE, Status.FEASIBLE, visits)
    ).policy


def _with_plan(result: Result, mdp: ConstrainedMDP, plan: EvaluatedPolicy, source: str, compiled: Compiled) -> Result:
    cause = "The model is not linear" if compiled.program.nonlinear else "The edits change the MDP's own rows"
    detail = (
        f"{cause}, so only the program's residuals could be checked. The policy is {source}; its cost and its "
        "totals are those on the problem's own MDP."
    )
    limits = {
        name: LimitUse(limit.relation, limit.target, shadow_price=result.shadow_prices.get(f"limit[{name}]"))
        for name, limit in mdp.limits.items()
    }
    check = replace(result.check, detail=f"{detail} {result.check.detail}".strip())
    return replace(result, plan=plan, limits=limits, check=check)


def _is_only_a_bound(mdp: ConstrainedMDP, result: Result, request: Request) -> bool:
    """Whether the model's optimum is better than its policy does, and at least as good as any policy could do."""
    assert result.plan is not None
    assert result.objective is not None
    process = mdp.process
    if _agree(result.objective, result.plan.objective):
        return False
    linking = linking_program(process, {name: limit.as_target for name, limit in result.limits.items()})
    best = LinkedSolver(process, request.settings.for_evidence()).quick(linking).solution
    if best.status != Status.OPTIMAL or best.objective is None:
        return False
    return _agree(result.objective, best.objective) or process.reward_sign * (result.objective - best.objective) > 0


def _agree(one: float | None, other: float) -> bool:
    return one is not None and bool(np.isclose(one, other, rtol=10 * tolerances.CHECK, atol=0))


def _is_intact(model: Any, name: str) -> bool:
    rows = model.component(name)
    return rows is not None and all(row.active for row in rows.values())


def _is_the_analysts(row: Any, mdp: ConstrainedMDP) -> bool:
    """Limits are tested apart, and a goal may be missed."""
    block = row.parent_block()
    component = row.parent_component().local_name if block is row.model() else block.local_name
    is_limit = component == "limit" and row.index() in mdp.limits
    return not (is_limit or component in _OWN_ROWS or goal_model.is_goal_block(block))


def _values(model: Any, name: str, count: int) -> Floats:
    variable = model.component(name)
    if not isinstance(variable, pyo.Var) or len(variable) != count:
        raise InputError(f"The model's variable '{name}' was removed or resized, so no policy can be read. Keep it.")
    return np.array([member.value or 0.0 for member in variable.values()])


def _policy_start(process: Process, compiled: Compiled, choice: Integers, form: Form) -> Basis | None:
    """The unedited optimum's basis, if its rows and columns are all still there."""
    shape = Shape.of(process)
    basis = matrix.policy_basis(process, choice)
    if form == Form.OCCUPANCY:
        variables = _members(compiled.model, shape.columns.sizes)
        constraints = _members(compiled.model, shape.rows.sizes)
    else:
        basis = matrix.dual_basis(basis, maximise=process.reward_sign > 0)
        variables = _members(compiled.model, (shape.dual_names[name] for name in shape.rows.sizes))
        constraints = _members(compiled.model, (shape.dual_names[name] for name in shape.columns.sizes))
    if (len(variables), len(constraints)) != (len(basis.columns), len(basis.rows)):
        return None
    return pyomo_models.carried_over(compiled, variables, constraints, basis)


def _members(model: Any, names: Iterable[str]) -> list[Any]:
    components = (model.component(name) for name in names)
    return [member for component in components if component is not None for member in component.values()]

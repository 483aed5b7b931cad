"""An MDP's Pyomo model whose own rows were edited. It no longer states the MDP, so it is solved as any model is."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations import tolerances
from formulations.mdp.constrained.recovery import in_proportion
from formulations.mdp.dp import iteration
from formulations.mdp.dp.absorption import made_to_end
from formulations.mdp.lp import matrix
from formulations.mdp.lp.routes import Form
from formulations.mdp.lp.shape import Shape
from formulations.mdp.process import Criterion, Process
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods import pyomo_models
from solvers.errors import InputError
from solvers.program import Basis, Floats, Integers
from solvers.pyomo_io import Compiled


def answer(process: Process, compiled: Compiled, request: Request) -> Result:
    unedited = iteration.fastest_optimum(process).choice
    result = pyomo_models.answer(compiled, request, _policy_start(process, compiled, unedited, request.lp_form))
    if result.objective is None:
        return result
    if request.lp_form == Form.OCCUPANCY:
        visits = np.maximum(_values(compiled.model, "occupancy", process.pairs), 0)
        plan = EvaluatedPolicy.evaluated(process, in_proportion(process, visits, process.as_policy(unedited)))
        source = "in proportion to its occupancies; values and totals are that policy's on the original MDP"
    else:
        plan = _greedy_policy(process, compiled.model)
        source = "greedy for its values"
    detail = (
        "The edits change the MDP's own rows, so only the program's residuals could be checked. "
        f"The policy is {source}."
    )
    check = replace(result.check, detail=f"{detail} {result.check.detail}".strip())
    return replace(result, plan=plan, check=check)


def _greedy_policy(process: Process, model: Any) -> EvaluatedPolicy:
    if process.criterion != Criterion.AVERAGE:
        values = process.reward_sign * _values(model, "value", process.size)
        return EvaluatedPolicy(process, made_to_end(process, process.as_policy(_greedy(process, values))), values)
    action_values = process.backup(process.reward_sign * _values(model, "bias", process.size))
    return EvaluatedPolicy.evaluated(process, process.as_policy(process.stacked.argmax(action_values)))


def _greedy(process: Process, values: Floats) -> Integers:
    """Each state's first action that is as good as any."""
    action_values = process.backup(values)
    best = process.stacked.best(action_values)
    return process.stacked.first_reaching(action_values, best - tolerances.TIE * np.abs(best))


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

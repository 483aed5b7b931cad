"""An MDP's Pyomo model with everything that its problem states: limits, goals, and a deterministic policy."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from formulations import goal_model
from formulations.mdp.constrained.deterministic import occupancy_bounds
from formulations.mdp.constrained.linking import linking_program
from formulations.mdp.constrained.solver import NO_VALUE_LP, LinkedSolver
from formulations.mdp.lp import models
from formulations.mdp.process import Process
from formulations.mdp.routes import Form
from formulations.targets import Goal, Limits
from solvers.errors import InputError
from solvers.settings import Settings


def model(process: Process, form: Form, limits: Limits, goals: Mapping[str, Goal], *, deterministic: bool) -> Any:
    """The start distribution flows in, so the model's objective and totals are the problem's."""
    if form == Form.VALUE:
        if goals or (deterministic and limits):
            raise InputError(NO_VALUE_LP)
        return models.value_model(process, process.initial, limits)
    lp = models.occupancy_model(process, process.initial, limits)
    if goals:
        goal_model.add_goals(lp, {name: replace(goal, expr=lp.total[name]) for name, goal in goals.items()})
    # If only the analyst's rows can bound the occupancies, the binaries are left for the solve to add.
    if deterministic and (limits or goals or not process.may_cycle):
        most = occupancy_bounds(LinkedSolver(process, Settings()), linking_program(process, limits))
        if most is None:
            raise InputError("No policy meets the limits, so no occupancy has a bound. Solve it to see the conflict.")
        models.add_choice(lp, process, most)
    return lp

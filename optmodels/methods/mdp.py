"""The way in for an MDP: choose its method.

Pyomo takes a second to import, so the modules that need it are imported only when a model is asked for.
"""

from typing import Any

from formulations.mdp.dp.equations import Unsolvable
from formulations.mdp.routes import Form
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.records import SolverRun
from optmodels.core.request import POLICY_ITERATION, VALUE_ITERATION, Request
from optmodels.core.result import Result
from optmodels.methods import barred, limited, outcome, plain
from optmodels.version import VERSION
from solvers.solution import Status


def answer(mdp: ConstrainedMDP, request: Request) -> Result:
    split = mdp.split()
    try:
        return outcome.of_problem(barred.merged(_answer(mdp.parted(split), request), mdp, split), mdp)
    except Unsolvable as error:
        return _unsolved(error)


def _answer(mdp: ConstrainedMDP, request: Request) -> Result:
    if request.method == VALUE_ITERATION:
        return plain.by_value_iteration(mdp.process, request)
    if request.method == POLICY_ITERATION:
        return plain.by_policy_iteration(mdp.process, request)
    if mdp.is_linked:
        return limited.answer(mdp, request)
    return plain.by_lp(mdp.process, request, mdp.size)


def formulate(mdp: ConstrainedMDP, form: Form) -> Any:
    from formulations.mdp.constrained import models
    from formulations.mdp.fleets import affordable

    split = mdp.split()
    process = mdp.parted(split).process if form == Form.VALUE else mdp.process
    model = models.model(process, form, mdp.limits, mdp.goals, deterministic=mdp.deterministic)
    if mdp.units is not None and form == Form.OCCUPANCY:
        affordable.write(model, split, mdp.limits)
    return model


def answer_model(mdp: ConstrainedMDP, model: Any, request: Request) -> Result:
    from optmodels.methods import edited

    try:
        return edited.answer(mdp, model, request)
    except Unsolvable as error:
        return _unsolved(error)


def _unsolved(error: Unsolvable) -> Result:
    run = SolverRun(POLICY_ITERATION, VERSION, 0.0, 0, "cold", "iteration")
    return Result(Status.LIMIT, None, run, notes=(str(error),))

"""The two central calls: write a problem as a Pyomo model, and solve a problem or a model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any

from formulations.mdp.routes import Route
from formulations.targets import Goal
from optmodels.core.origin import Origin
from optmodels.core.problem import Problem
from optmodels.core.request import LP, METHODS, Request, flags
from optmodels.core.result import Result
from optmodels.models.general import General
from solvers.adapters import registry
from solvers.errors import InputError, require_choice
from solvers.settings import Settings
from solvers.solution import Status


def formulate(problem: Any, form: str | None = None, *, goals: Iterable[Goal] | None = None) -> Any:
    """A problem's `pyo.ConcreteModel`, to read or edit and then pass to `solve`.

    Given a Pyomo model and `goals`, it returns a copy that holds the goal program in its block `goals`.
    """
    if isinstance(problem, General) and goals is not None:
        return formulate(formulate(problem, form), goals=goals)
    if isinstance(problem, Problem):
        problem = _with_goals(problem, goals)
        form = _form(problem, form, "highs")
        model = problem.build(form)
        if not isinstance(problem, General):
            Origin(problem, form).mark(model)
        return model
    _require_model(problem)
    with _goals_added(problem, goals, "more_goals" if problem.component("goals") else "goals"):
        return problem.clone()


def solve(
    problem: Any,
    solver: Any = "highs",
    *,
    method: str = LP,
    form: str | None = None,
    route: str | None = None,
    cold: bool = False,
    check: bool = True,
    time_limit: float | None = None,
    gap: float | None = None,
    algorithm: str | None = None,
    options: Mapping[str, Any] | None = None,
    goals: Iterable[Goal] | None = None,
    log: bool = False,
    conflict_time: float | None = None,
) -> Result:
    """Solve a problem or a Pyomo model, and check the answer by a second method.

    `solver` is any name that Pyomo's SolverFactory knows, or such an object. With `log`, its log goes to standard
    error. A search over integers may stop within the relative `gap`, and is then `feasible`. If the problem is
    infeasible, up to `conflict_time` seconds go to narrowing down which rows or limits are at fault.

    Bad input raises `InputError`. Anything that a solve can end in is the result's `status`.
    """
    solver = registry.name_of(solver)
    settings = Settings(solver, algorithm, time_limit, dict(options or {}), 0.0 if gap is None else gap, log)
    registry.require(settings)
    require_choice("method", method, METHODS)
    if route is not None:
        require_choice("route", route, Route)
    if conflict_time is not None and not (isinstance(conflict_time, Real) and conflict_time >= 0):
        raise InputError(f"conflict_time is {conflict_time!r}; give a number of seconds.")
    request = Request(settings, method, form, None if route is None else Route(route), cold, check, conflict_time)
    result: Result
    if isinstance(problem, General) and goals is not None:
        problem = formulate(problem)
    if isinstance(problem, Problem):
        problem = _with_goals(problem, goals)
        _require_method(method, problem.methods)
        result = problem.answer(replace(request, form=_form(problem, form, solver)))
        how = {"solver": solver, "method": method, "form": form, "route": route, "cold": cold, "no_check": not check}
        how |= {"time_limit": time_limit, "gap": gap, "algorithm": algorithm, "options": options}
        how |= {"conflict_time": conflict_time}
        if result.problem is problem:
            result = replace(result, command=("solve", *flags(how)))
    else:
        _require_model(problem)
        _require_method(method, (LP,))
        result = _answer_model(problem, request, goals)
    notices = () if result.problem is None else result.problem.notices
    return replace(result, notes=(*notices, *registry.unheeded(settings), *result.notes, *_wider_gap(result, settings)))


def _wider_gap(result: Result, settings: Settings) -> list[str]:
    """A note, if the solver says that it reached the gap that was asked for, and it did not."""
    run = result.solver
    if run.claimed != Status.OPTIMAL or run.gap is None or not 0 < settings.gap < run.gap or result.notes:
        return []
    return [f"The solver stopped at a gap of {run.gap:.1%}. It may measure gaps without the objective's constant."]


def _answer_model(model: Any, request: Request, goals: Iterable[Goal] | None) -> Result:
    from formulations import goal_model
    from optmodels.methods import pyomo_models

    origin = Origin.of(model)
    if request.form not in (None, origin and origin.form) or request.route not in (None, Route.PYOMO):
        raise InputError("A Pyomo model is solved as it stands. Leave out `form` and `route`.")
    with _goals_added(model, goals, goal_model.TEMPORARY_BLOCK):
        return pyomo_models.answer_any(model, request)


def _form(problem: Problem, form: str | None, solver: str) -> str:
    form = form or problem.default_form(solver)
    require_choice(f"{problem.model} form", form, problem.forms)
    return form


def _require_method(method: str, offered: tuple[str, ...]) -> None:
    if method not in offered:
        raise InputError(f"The method '{method}' is for an MDP with no limits, goals or edits. Use the method 'lp'.")


def _require_model(model: Any) -> None:
    from solvers.io import pyomo_support

    pyomo_support.require_model(model)


def _with_goals(problem: Problem, goals: Iterable[Goal] | None) -> Problem:
    """For a problem, each goal's expression is the name of a quantity. They take the place of its own goals."""
    if goals is None:
        return problem
    goals = [goals] if isinstance(goals, Goal) else list(goals)
    by_name = {goal.expr: goal for goal in goals if isinstance(goal, Goal) and isinstance(goal.expr, str)}
    if len(by_name) != len(goals):
        raise InputError('Each of a problem\'s goals names a different quantity: om.Goal("spending", at_most=900).')
    return problem.replace(goals=by_name)


@contextmanager
def _goals_added(model: Any, goals: Iterable[Goal] | None, name: str) -> Iterator[None]:
    """Lend the model a goal block, and leave it as it was."""
    from formulations import goal_model

    stated = goal_model.named([goals] if isinstance(goals, Goal) else goals or ())
    try:
        if stated:
            goal_model.add_goals(model, stated, name)
        yield
    finally:
        if stated:
            model.del_component(name)

"""Solve an MDP's two LPs apart, and set their solutions against each other."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from formulations.mdp.constrained.linking import linking_program
from formulations.mdp.constrained.solver import LinkedSolver
from formulations.mdp.process import Process
from formulations.mdp.routes import Form, Route
from optmodels.core.policy import MergedPolicy
from optmodels.core.problem import Problem
from optmodels.core.request import flags
from optmodels.core.result import Result
from optmodels.duality import lesson
from optmodels.duality.comparing import WHOLE_PAIRS, Duality
from optmodels.duality.notation import Names
from optmodels.reports.blocks import cell, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable
from optmodels.solving import solve
from solvers.adapters import registry
from solvers.errors import InputError, suggest
from solvers.program import Integers
from solvers.settings import Settings
from solvers.solution import Status

_DEFAULT_STATES = 3
_MOST_STATES = 40


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Reportable):
    """`states` numbers the states that are shown. Without an optimum there is only the `result`."""

    problem: Problem
    result: Result
    states: Integers
    duality: Duality | None
    notes: tuple[str, ...] = ()
    command: tuple[str, ...] = ("explain",)

    @property
    def occupancy_objective(self) -> float | None:
        return self.duality.primal.objective if self.duality else None

    @property
    def value_objective(self) -> float | None:
        return self.duality.dual.objective if self.duality else None

    @property
    def prices(self) -> pd.DataFrame:
        """Each flow row's price in the occupancy LP, beside its variable's value in the value LP."""
        return self._solved().prices

    @property
    def slackness(self) -> pd.DataFrame:
        """Each pair's occupancy, beside the price and the slack of its row in the value LP."""
        return self._solved().slackness

    @property
    def pivots(self) -> pd.DataFrame:
        """Policy iteration's steps."""
        return self._solved().pivots

    @property
    def bounds(self) -> pd.DataFrame:
        """Value iteration's bounds on the objective, sweep by sweep."""
        return self._solved().bounds

    @property
    def succeeded(self) -> bool:
        return self.result.succeeded and self.duality is not None

    def report(self) -> Document:
        return self.result.report() if self.duality is None else lesson.document(self.duality, self.notes, self.command)

    @property
    def _sources(self) -> Collection[Path]:
        return self.problem.sources

    def _solved(self) -> Duality:
        if self.duality is None:
            raise InputError(f"The problem has no optimum to explain: its status is {self.result.status}.")
        return self.duality

    def _data(self) -> dict[str, Any]:
        tables = ("prices", "slackness", "pivots", "bounds") if self.duality else ()
        objectives = {"occupancy_objective": self.occupancy_objective, "value_objective": self.value_objective}
        return {
            **self.result._data(),
            **objectives,
            **{name: getattr(self, name).to_dict("records") for name in tables},
        }

    def __repr__(self) -> str:
        objectives = [number(value) for value in (self.occupancy_objective, self.value_objective) if value is not None]
        return f"<Explanation of {self.result.model}: {' = '.join(objectives) or self.result.status}>"


def explain(problem: Problem, solver: Any = "highs", *, states: Iterable[Any] | None = None) -> Explanation:
    """Both LPs of an MDP, their solutions, and the duality between them.

    A large MDP is shown through a few `states`. Each is a label, or a mapping from some of the state's
    columns to their values, such as `{"epoch": 1, "spares": 2}`.
    """
    mdp = getattr(problem, "markov", None)
    if mdp is None:
        raise InputError("Only an MDP has these two LPs, and this problem is not solved as one. Try: --example mdp.")
    notes: tuple[str, ...] = ()
    if mdp.goals or mdp.deterministic:
        problem = problem.replace(goals=None, deterministic=None)
        notes = ("Goals and `deterministic` are left out here, since they are not one LP.",)
    mdp.size.require(Route.MATRIX)
    mdp = mdp.parted(mdp.split())
    shown = _slice(mdp.process, states)
    solver = registry.name_of(solver)
    result = solve(problem, solver)
    plan = result.plan.parted if isinstance(result.plan, MergedPolicy) else result.plan
    if plan is None or plan.pricing is None:
        return Explanation(problem, result, shown, None)

    # Post-decision states are a device for speed. The programs that a textbook writes have none.
    stages = tuple(stage.in_one_step() for stage in mdp.process.stages)
    process = replace(mdp.process, stages=stages)
    solutions = []
    for form in Form:
        found = LinkedSolver(process, Settings(solver), form, Route.MATRIX).solve(linking_program(process, mdp.limits))
        if found.full_lp is None or found.full_lp[1].status != Status.OPTIMAL:
            failed = replace(result, notes=(f"{solver} could not solve the {form} LP.",))
            return Explanation(problem, failed, shown, None)
        program, solution = found.full_lp
        solutions.append(solution)
    duality = Duality(
        Names(process, mdp.limits), program, solutions[0], solutions[1], replace(result, plan=plan), shown
    )
    labels = [process.state_label(state) for state in shown.tolist()] if states is not None else []
    chosen = ["--state=" + ",".join(f"{name}={cell(value)}" for name, value in label.items()) for label in labels]
    return Explanation(problem, result, shown, duality, notes, ("explain", *flags({"solver": solver}), *chosen))


def _slice(process: Process, states: Iterable[Any] | None) -> Integers:
    if states is None:
        likeliest = np.argsort(-process.initial, kind="stable")
        return np.arange(process.size) if process.pairs <= WHOLE_PAIRS else np.sort(likeliest[:_DEFAULT_STATES])
    wanted = [states] if isinstance(states, str | Mapping) else list(states)
    if not wanted:
        raise InputError("Name at least one state to show.")
    return np.unique(np.concatenate([_matching(process.states, state) for state in wanted]))[:_MOST_STATES]


def _matching(states: pd.Index, wanted: Any) -> Integers:
    if not isinstance(wanted, Mapping):
        parts = wanted if isinstance(wanted, tuple) and states.nlevels > 1 else (wanted,)
        wanted = dict(zip(reversed(states.names), reversed(parts), strict=False))
    matches = np.ones(len(states), dtype=bool)
    for name, value in wanted.items():
        if name not in states.names:
            raise InputError(f"The states have no column '{name}'. {suggest(name, states.names)}")
        known = states.unique(name)
        same = [label for label in known if cell(label, 6) == cell(value, 6)]
        if not same:
            raise InputError(
                f"No state has {name} = {value}. {suggest(value, [cell(label, 6) for label in known[:10_000]])}"
            )
        matches &= states.get_level_values(name).isin(same)
    if not matches.any():
        raise InputError(f"No state has all of {dict(wanted)}. Leave one of them out.")
    return np.flatnonzero(matches)

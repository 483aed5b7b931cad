"""Solve an MDP's two LPs apart, and set their solutions against each other."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from formulations.mdp.constrained.linked import linking_program
from formulations.mdp.constrained.solver import LinkedSolver
from formulations.mdp.lp.routes import Form, Route
from formulations.mdp.process import Process
from formulations.mdp.stage import compact
from optmodels.core.problem import Problem
from optmodels.core.result import Result
from optmodels.duality import iterating
from optmodels.duality.notation import Names
from optmodels.markov.problem import MarkovProblem
from optmodels.reports.blocks import cell, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable
from optmodels.solving import solve
from solvers.errors import InputError, suggest
from solvers.program import Integers, Program, Settings, Solution, Status
from solvers.verify import reduced_costs

WHOLE_PAIRS = 48  # up to this size, both LPs are written out in full
_DEFAULT_STATES, _MOST_STATES = 3, 40


@dataclass(frozen=True, eq=False)
class Duality:
    """The occupancy LP, its own solution, and the value LP's solution with values and prices traded back."""

    names: Names
    program: Program
    primal: Solution
    dual: Solution


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Reportable):
    """`states` numbers the states that are shown. Without an optimum there is only the `result`."""

    problem: MarkovProblem
    result: Result
    states: Integers
    duality: Duality | None
    notes: tuple[str, ...] = ()

    @property
    def occupancy_objective(self) -> float | None:
        return self.duality.primal.objective if self.duality else None

    @property
    def value_objective(self) -> float | None:
        return self.duality.dual.objective if self.duality else None

    @cached_property
    def rows(self) -> Integers:
        """The occupancy LP's rows that are shown: those of the states, then any that belong to none."""
        duality, process = self._solved(), self.problem.process
        per_state = [self.states, self.states + process.size] if process.multichain else [self.states]
        return np.concatenate([*per_state, np.arange(len(per_state) * process.size, duality.program.rows)])

    @cached_property
    def columns(self) -> Integers:
        process = self.problem.process
        pairs = np.flatnonzero(np.isin(process.pair_states, self.states))
        return np.append(pairs, pairs + process.pairs) if process.multichain else pairs

    @cached_property
    def prices(self) -> pd.DataFrame:
        """Each flow row's price in the occupancy LP, beside its variable's value in the value LP."""
        duality = self._solved()
        assert duality.primal.duals is not None
        assert duality.dual.duals is not None
        named = [duality.names.row(int(i)) for i in self.rows]
        columns = {"row": [row for row, _ in named], "price": _tidy(duality.primal.duals[self.rows])}
        return pd.DataFrame(
            {**columns, "variable": [s.text for _, s in named], "value": _tidy(duality.dual.duals[self.rows])}
        )

    @cached_property
    def slackness(self) -> pd.DataFrame:
        """Each pair's occupancy, beside the price and the slack of its row in the value LP."""
        duality = self._solved()
        assert duality.primal.values is not None
        assert duality.dual.values is not None
        assert duality.dual.duals is not None
        symbols = [duality.names.column(int(j)) for j in self.columns]
        slack = duality.program.cost_sign * reduced_costs(duality.program, duality.dual.duals)[self.columns]
        table = pd.DataFrame(
            {
                "variable": [symbol.letter for symbol in symbols],
                "state": [cell(symbol.index[:-1], 6) for symbol in symbols],
                "action": [symbol.index[-1] for symbol in symbols],
                "occupancy": _tidy(duality.primal.values[self.columns]),
                "price": _tidy(duality.dual.values[self.columns]),
                "slack": _tidy(slack, np.abs(duality.dual.duals[self.rows]).max()),
            }
        )
        return table.assign(product=table["occupancy"] * table["slack"])

    @cached_property
    def pivots(self) -> pd.DataFrame:
        """Policy iteration's steps; with limits, on the rewards net of the limits' prices."""
        return iterating.pivots(self._lagrangian, self._solved().names, self._allowance)

    @cached_property
    def bounds(self) -> pd.DataFrame:
        """Value iteration's bounds on the objective, sweep by sweep."""
        return iterating.bounds(self._lagrangian, self._allowance)

    @property
    def succeeded(self) -> bool:
        return self.result.succeeded and self.duality is not None

    def report(self) -> Document:
        from optmodels.duality import lesson

        return self.result.report() if self.duality is None else lesson.document(self, self.duality)

    @property
    def _sources(self) -> Collection[Path]:
        return self.problem.sources

    @property
    def _lagrangian(self) -> Process:
        assert self.result.plan is not None
        assert self.result.plan.pricing is not None
        return self.result.plan.pricing.lagrangian

    @property
    def _allowance(self) -> float:
        return sum(self.result.shadow_prices[name] * limit.target for name, limit in self.problem.limits.items())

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


def explain(problem: Problem, solver: str = "highs", *, states: Iterable[Any] | None = None) -> Explanation:
    """Both LPs of an MDP, their solutions, and the duality between them.

    A large MDP is shown through a few `states`. Each is a label, or a mapping from some of the state's
    columns to their values, such as `{"epoch": 1, "spares": 2}`.
    """
    if (markov := getattr(problem, "markov", None)) is None:
        raise InputError(
            "Only an MDP has these two LPs: mdp, spare-parts, investment, economic-life, or adaptive obsolescence."
        )
    notes: tuple[str, ...] = ()
    if markov.goals or markov.deterministic:
        markov = problem = markov.replace(goals=None, deterministic=None)
        notes = ("Goals and `deterministic` are left out here, since they are not one LP.",)
    markov.size.require(Route.MATRIX)
    shown, result = _slice(markov.process, states), solve(problem, solver)
    if result.plan is None or result.plan.pricing is None:
        return Explanation(markov, result, shown, None)

    # Post-decision states are a device for speed. The programs that a textbook writes have none.
    process = markov.process
    process = replace(
        process, stages=tuple(replace(s, transition=compact(s.successors()), move=None) for s in process.stages)
    )
    solved = []
    for form in Form:
        linked = LinkedSolver(process, Settings(solver), form, Route.MATRIX).solve(
            linking_program(process, markov.limits)
        )
        if linked.full_lp is None or linked.full_lp[1].status != Status.OPTIMAL:
            return Explanation(
                markov, replace(result, notes=(f"{solver} could not solve the {form} LP.",)), shown, None
            )
        solved.append(linked.full_lp)
    return Explanation(markov, result, shown, Duality(Names(process, markov.limits), *solved[0], solved[1][1]), notes)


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


def _tidy(numbers: np.ndarray, size: float = 0.0) -> np.ndarray:
    """Rounding error shown as the zero that it is."""
    return np.where(np.abs(numbers) <= 1e-12 * max(size, np.abs(numbers).max()), 0.0, numbers)

"""The answer to a solve."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations.check import Check
from formulations.goals import GoalOutcome, level_values
from optmodels.core import labelled, periods, sections
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.records import LimitUse, Solved, SolverRun
from optmodels.core.simulation import Simulation
from optmodels.reports.blocks import Block, Paragraph, Pictures, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable, record
from solvers.analysis import ranging
from solvers.errors import InputError, suggest
from solvers.solution import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from optmodels.core.problem import Problem

NOTHING_TO_CHECK = Check("none", None, detail="There is no solution to check.")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Reportable):
    """`status` is `optimal` only if the optimum was verified and no check failed.

    `bound` is the program's optimum, where the policy does not attain it. A fleet has a `forecast` of whole assets.
    """

    _replaces_tables = True

    status: Status
    objective: float | None
    solver: SolverRun
    check: Check = NOTHING_TO_CHECK
    problem: Problem | None = None
    decision: Mapping[str, Any] = field(default_factory=dict)
    shadow_prices: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, LimitUse] = field(default_factory=dict)
    goals: Mapping[str, GoalOutcome] = field(default_factory=dict)
    conflict: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    plan: EvaluatedPolicy | None = None
    solved: Solved | None = None
    command: tuple[str, ...] | None = None  # the name and flags of one that repeats the solve. An edited model has none
    bound: float | None = None
    forecast: Simulation | None = None
    model_values: pd.Series | None = None  # an edited value LP's own, which need not be its policy's

    def __post_init__(self) -> None:
        if self.status == Status.OPTIMAL and self.check.passed is False:
            object.__setattr__(self, "status", Status.FEASIBLE)

    @property
    def model(self) -> str:
        return "pyomo" if self.problem is None else self.problem.model

    @property
    def succeeded(self) -> bool:
        return self.status == Status.OPTIMAL

    @property
    def levels(self) -> tuple[float, ...]:
        """The weighted miss of each priority of goals, most important first."""
        return level_values(self.goals.values())

    @cached_property
    def values(self) -> pd.Series | None:
        """An MDP's value in each state (its gain, under the average criterion); else each variable's value."""
        if self.model_values is not None:
            return self.model_values
        if self.plan is not None:
            return labelled.values(self.plan)
        if self.solved is None or self.solved.solution.values is None:
            return None
        columns = self.solved.columns
        return pd.Series(self.solved.solution.values[list(columns.values())], list(columns), name="value")

    @cached_property
    def relative_values(self) -> pd.Series | None:
        """Under the average criterion: what starting in each state adds in total, against the most visited one."""
        return self.plan and labelled.relative_values(self.plan)

    @cached_property
    def policy(self) -> pd.DataFrame | None:
        """States by actions: the probability of each action."""
        return self.plan and labelled.probabilities(self.plan)

    @cached_property
    def actions(self) -> pd.Series | None:
        """Each state's action; its likeliest one, where the policy randomises."""
        return self.plan and labelled.actions(self.plan)

    @cached_property
    def occupancy(self) -> pd.Series | None:
        """By state and action: expected discounted visits from the start, or the long-run share of time."""
        return self.plan and labelled.by_pair(self.plan, self.plan.occupancy, "occupancy")

    @cached_property
    def regret(self) -> pd.Series | None:
        """By state and action: the reduced cost, which is the loss from taking that action once."""
        return self.plan and labelled.by_pair(self.plan, self.plan.regret, "regret")

    @property
    def totals(self) -> Mapping[str, float]:
        """The expectation of an MDP's reward or cost, and of each named quantity."""
        return {} if self.plan is None else self.plan.totals

    @cached_property
    def by_epoch(self) -> pd.DataFrame | None:
        """With a horizon: the undiscounted expectation of the reward or cost, and of each quantity, at each epoch."""
        return self.plan and labelled.by_epoch(self.plan)

    def price_range(self, name: str) -> tuple[float, float]:
        """The right-hand sides of a limit or constraint for which its shadow price holds."""
        solved = self._priced()
        if name not in solved.rows:
            raise InputError(f"There is no limit or constraint '{name}'. {suggest(name, solved.rows)}")
        find = solved.price_range or partial(ranging.price_range, solved.program, solved.solution)
        return find(solved.rows[name])

    def cost_range(self, of: Any, action: Hashable | None = None) -> tuple[float, float]:
        """The range of one cost or reward over which the answer stays optimal.

        For an MDP give a state and an action. For another model give a variable, or its name.
        """
        if self.plan is not None:
            return self.plan.cost_range(np.array([labelled.pair_number(self.plan.process, of, action)]))
        solved = self._priced()
        name = getattr(of, "name", of)
        if name not in solved.columns:
            raise InputError(f"There is no variable '{name}'. {suggest(name, solved.columns)}")
        return ranging.cost_range(solved.program, solved.solution, solved.columns[name])

    @property
    def headline(self) -> str:
        """The decision in a sentence or two."""
        if self.objective is None:
            return sections.WITHOUT_ANSWER[self.status]
        words = self.problem.headline(self) if self.problem else f"The objective is {number(self.objective)}."
        return sections.BEFORE_ANSWER[self.status] + words

    def viewed(self, **view: Any) -> Result:
        """The same answer, whose report shows another `epoch`, or other variables: `x`, `y` and `at`."""
        if self.problem is None or "view" not in type(self.problem).model_fields:
            raise InputError("Only the policy of an MDP can be viewed by epoch and variable.")
        return replace(self, problem=self.problem.replace(view=view))

    def report(self) -> Document:
        """The decision, the status and the check, a picture, the tables, and how to repeat it."""
        problem = self.problem
        blocks: list[Block] = [Paragraph(self.headline, "lead")]
        blocks += [Paragraph(note, "note") for note in self.notes]
        if self.conflict:
            blocks.append(Paragraph(f"These cannot all hold: {', '.join(self.conflict)}."))
        blocks += sections.verdict(self.status, self.solver, self.check)
        by_period = {} if self.plan is None else self.plan.process.periods
        whole = {name: use for name, use in self._limits_shown.items() if name not in by_period}
        blocks += sections.limits(whole, met=self.objective is not None)
        blocks += sections.goals(self.goals)
        if problem and self.objective is not None:
            blocks += problem.opening(self)
        blocks.append(Pictures(self._pictures))
        if self.objective is not None:
            blocks += problem.details(self) if problem else [sections.variables(self.values)]
        blocks += periods.tables(self.plan, self._limits_shown) if self.plan else []
        blocks += sections.prices({name: p for name, p in self.shadow_prices.items() if name not in self.limits})
        blocks += problem.provenance(self.command) if problem else record()
        return Document(problem.title if problem else "A Pyomo model", blocks)

    @property
    def _limits_shown(self) -> Mapping[str, LimitUse]:
        """A fleet sets its limits against its forecast itself."""
        return self.limits if self.forecast is None else {}

    @property
    def _sources(self) -> Collection[Path]:
        return () if self.problem is None else self.problem.sources

    def _tables(self) -> Mapping[str, Callable[[], pd.DataFrame]]:
        if self.plan is None:
            return {}
        tables: dict[str, Callable[[], pd.DataFrame]] = {"policy.csv": partial(labelled.table, self.plan)}
        if self.plan.process.periods and self.by_epoch is not None:
            tables["by_epoch.csv"] = self.by_epoch.reset_index
        return tables | (self.problem.more_tables(self) if self.problem else {})

    def _data(self) -> dict[str, Any]:
        shared = ("model", "status", "objective", "bound", "solver", "check", "shadow_prices", "decision")
        data = {name: getattr(self, name) for name in (*shared, "limits", "goals", "levels", "totals", "conflict")}
        if self.plan is not None and self.plan.process.periods:
            data["by_epoch"] = self.plan.by_epoch
        if self.problem is None:
            data["variables"] = None if self.values is None else self.values.to_dict()
        else:
            data |= self.problem.more_data(self)
        return data | {"notes": self.notes, "inputs": self.problem and self.problem.inputs()}

    def _pictures(self) -> list[Figure]:
        if self.objective is None:
            return sections.picture_of_conflict(self.limits)
        figures = self.problem.pictures(self) if self.problem else [sections.picture_of_variables(self.values)]
        if self.plan is not None:
            figures = [*figures[:1], *periods.pictures(self.plan, self._limits_shown), *figures[1:]]
        return figures + sections.picture_of_misses(self.goals)

    def _priced(self) -> Solved:
        if self.solved is None or self.solved.solution.duals is None or self.solved.program.nonlinear:
            raise InputError(
                "Ranges need the prices of an LP. This result has none: its model has no limit, is not linear, has "
                "integer variables, or has no optimum."
            )
        return self.solved

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {number(self.objective)}"
        check = {True: ", check passed", False: ", check FAILED", None: ""}[self.check.passed]
        return f"<Result {self.model}: {self.status}{objective}{check}>"

"""The answer to a solve."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from formulations.check import Check
from formulations.goals import GoalOutcome, level_values
from formulations.mdp.constrained import elimination
from formulations.mdp.lp import verified
from optmodels.reports.blocks import number
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable
from solvers import ranging, registry, verify
from solvers.branching import Solve
from solvers.errors import InputError, suggest
from solvers.program import Program, Residuals, Settings, Solution, Status

if TYPE_CHECKING:
    from optmodels.core.policy import EvaluatedPolicy
    from optmodels.core.problem import Problem

NOTHING_TO_CHECK = Check("none", None, detail="There is no solution to check.")
_MOST_NAMED_ROWS = 3


def residual_check(program: Program, solution: Solution) -> Check:
    if solution.residuals is None or solution.values is None:
        return NOTHING_TO_CHECK
    method = "residuals" if solution.residuals.dual is None else "residuals and duality gap"
    check = Check.of(method, solution.residuals.worst, verify.tolerance(program), solution.message)
    return with_search(check, solution)


def with_search(check: Check, solution: Solution) -> Check:
    """The check, saying what it does not cover."""
    if not (solution.rests_on and check.passed):
        return check
    if solution.status == Status.OPTIMAL:
        detail = f"The answer is feasible; that none is better rests on {solution.rests_on}."
    elif solution.bound is not None:
        detail = f"The answer is feasible; the bound on a better one rests on {solution.rests_on}."
    else:
        detail = "The answer is feasible; nothing is known of better ones."
    return replace(check, detail=f"{check.detail} {detail}".strip())


def solver_notes(solution: Solution, row_names: Mapping[int, str]) -> tuple[str, ...]:
    """What the user should know of how a solve ended."""
    notes = [solution.message]
    if solution.status == Status.INFEASIBLE and solution.rests_on:
        notes.append(f"That there is no answer rests on {solution.rests_on}.")
    if solution.big_m:
        names = [f"'{row_names[row]}'" if row in row_names else "the goals" for row in solution.big_m]
        names = list(dict.fromkeys(names))
        more = f" and {len(names) - _MOST_NAMED_ROWS:,} more" if len(names) > _MOST_NAMED_ROWS else ""
        notes.append(
            f"The big-M in {', '.join(names[:_MOST_NAMED_ROWS])}{more} is beyond what the solver can resolve, so its "
            "search proves nothing. Use the smallest M that will do, or bound the other variables of the row."
        )
    return tuple(filter(None, notes))


@dataclass(frozen=True)
class SolverRun:
    """`seconds` is the time inside the solver, and `claimed` its own status before we verified it.

    A search over integers or a nonlinear model has a `bound` that no answer can beat, in the user's objective;
    the `gap` from the objective to it, as a share of the objective; and a count of `nodes`.
    """

    name: str
    version: str
    seconds: float
    iterations: int
    start: str
    route: str
    form: str | None = None
    claimed: Status | None = None
    residuals: Residuals | None = None
    bound: float | None = None
    gap: float | None = None
    nodes: int | None = None

    @classmethod
    def of(cls, solution: Solution, settings: Settings, start: str, route: str, form: str | None) -> SolverRun:
        return cls(
            settings.solver,
            registry.adapter(settings.solver).version(),
            solution.effort.seconds,
            solution.effort.iterations,
            start,
            route,
            form,
            solution.claimed,
            solution.residuals,
            solution.bound,
            solution.gap,
            solution.effort.nodes if solution.rests_on else None,
        )


@dataclass(frozen=True)
class LimitUse:
    """If the limits conflict, `nearest` is the closest that this one's quantity can come to its target."""

    relation: str
    target: float
    use: float | None = None
    slack: float | None = None
    shadow_price: float | None = None
    nearest: float | None = None


@dataclass(frozen=True, eq=False)
class Solved:
    """The program behind a result, with its named rows and, for a Pyomo model, columns.

    With goals, `first` is the solution of their first level.
    """

    program: Program
    solution: Solution
    rows: Mapping[str, int]
    columns: Mapping[str, int] = field(default_factory=dict)
    first: Solution | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result(Reportable):
    """`status` is `optimal` only if the optimum was verified and no check failed."""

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
        if self.plan is not None:
            return self.plan.labelled_values()
        if self.solved is None or self.solved.solution.values is None:
            return None
        columns = self.solved.columns
        return pd.Series(self.solved.solution.values[list(columns.values())], list(columns), name="value")

    @cached_property
    def policy(self) -> pd.DataFrame | None:
        """States by actions: the probability of each action."""
        return self.plan and self.plan.labelled_policy()

    @cached_property
    def actions(self) -> pd.Series | None:
        """Each state's action; its likeliest one, where the policy randomises."""
        return self.plan and self.plan.labelled_actions()

    @cached_property
    def occupancy(self) -> pd.Series | None:
        """By state and action: expected discounted visits from the start, or the long-run share of time."""
        return self.plan and self.plan.by_pair(self.plan.occupancy, "occupancy")

    @cached_property
    def regret(self) -> pd.Series | None:
        """By state and action: the reduced cost, which is the loss from taking that action once."""
        return self.plan and self.plan.by_pair(self.plan.regret, "regret")

    @property
    def totals(self) -> Mapping[str, float]:
        """The expectation of an MDP's reward or cost, and of each named quantity."""
        return {} if self.plan is None else self.plan.totals

    def price_range(self, name: str) -> tuple[float, float]:
        """The right-hand sides of a limit or constraint for which its shadow price holds."""
        solved = self._priced()
        if name not in solved.rows:
            raise InputError(f"There is no limit or constraint '{name}'. {suggest(name, solved.rows)}")
        solver: Solve = ranging.solve_plainly
        if self.plan is not None and self.plan.pricing is not None:
            solver = elimination.with_rewritten_rows(
                lambda lp, start: verified.solve(lp, Settings(), start), self.plan.process
            )
        return ranging.price_range(solved.program, solved.solution, solved.rows[name], solver)

    def cost_range(self, of: Any, action: Hashable | None = None) -> tuple[float, float]:
        """The range of one cost or reward over which the answer stays optimal.

        For an MDP give a state and an action. For another model give a variable, or its name.
        """
        if self.plan is not None:
            return self.plan.cost_range(of, action)
        solved, name = self._priced(), getattr(of, "name", of)
        if name not in solved.columns:
            raise InputError(f"There is no variable '{name}'. {suggest(name, solved.columns)}")
        return ranging.cost_range(solved.program, solved.solution, solved.columns[name])

    def report(self) -> Document:
        from optmodels.core import report

        return report.document(self)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write result.json, report.html and, for an MDP, policy.csv."""
        earlier, policy = Path(folder, "result.json").exists(), Path(folder, "policy.csv")
        super().save(folder)
        # An earlier run's policy would pass for this one's.
        stale = earlier and self.plan is None and policy.is_file() and policy.resolve() not in self._sources
        if stale and policy.read_bytes().partition(b"\n")[0].endswith(b"action,probability,value,occupancy"):
            policy.unlink()

    @property
    def _sources(self) -> Collection[Path]:
        return () if self.problem is None else self.problem.sources

    def _tables(self) -> Mapping[str, Callable[[], pd.DataFrame]]:
        return {} if self.plan is None else {"policy.csv": self.plan.table}

    def _data(self) -> dict[str, Any]:
        shared = ("model", "status", "objective", "solver", "check", "shadow_prices", "decision")
        data = {name: getattr(self, name) for name in (*shared, "limits", "goals", "levels", "totals", "conflict")}
        if self.problem is None:
            data["variables"] = None if self.values is None else self.values.to_dict()
        elif self.model == "mdp":
            data |= self.plan.first_epoch() if self.plan else {"values": None, "policy": None}
        return data | {"notes": self.notes, "inputs": self.problem and self.problem.inputs()}

    def _priced(self) -> Solved:
        if self.solved is None or self.solved.solution.duals is None:
            raise InputError(
                "Ranges need the optimum of a whole LP. This result has none: its model has no limit, has "
                'integer variables or no optimum, or took the route "decomposition".'
            )
        return self.solved

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {number(self.objective)}"
        check = {True: ", check passed", False: ", check FAILED", None: ""}[self.check.passed]
        return f"<Result {self.model}: {self.status}{objective}{check}>"

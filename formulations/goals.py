"""Lexicographic goal programming: minimise each level's misses in turn, locking it before the next."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.targets import Goal
from solvers.program import Floats, Program, Solution, Status

# Solves one step. It is told whether the step is the last.
Step = Callable[[Program, bool], Solution]
# Above 1, a lock's slack grows this much more slowly than its level, so that large goals hide no small ones.
_SLOW_GROWTH = 1e-3


@dataclass(frozen=True, eq=False)
class Level:
    """The weighted misses of one priority, as costs on a program's columns."""

    cost: Floats
    size: float  # of its weighted targets

    @classmethod
    def of(cls, cost: Floats, goals: Iterable[Goal]) -> "Level":
        return cls(cost, sum(goal.weight * abs(goal.target) / goal.unit for goal in goals))


@dataclass(frozen=True)
class GoalOutcome:
    """`miss` is how far `value` falls on the wrong side of `target`; as a share of it, if `relative`."""

    relation: str
    target: float
    value: float
    miss: float
    priority: int
    weight: float
    relative: bool

    @classmethod
    def of(cls, goal: Goal, value: float) -> "GoalOutcome":
        return cls(goal.relation, goal.target, value, goal.miss(value), goal.priority, goal.weight, goal.relative)

    def at(self, value: float) -> "GoalOutcome":
        """The same goal's outcome at another value."""
        stated: dict[str, Any] = {self.relation: self.target}
        return self.of(Goal(**stated, priority=self.priority, weight=self.weight, relative=self.relative), value)


def level_misses(outcomes: Iterable[GoalOutcome]) -> tuple[float, ...]:
    misses: dict[int, float] = {}
    for outcome in outcomes:
        misses[outcome.priority] = misses.get(outcome.priority, 0.0) + outcome.weight * outcome.miss
    return tuple(misses[priority] for priority in sorted(misses))


def with_goals(program: Program, goals: Mapping[str, Goal], amounts: Floats) -> tuple[Program, list[Level]]:
    """Add the row `amounts[i] @ x + unit (under - over) = target` and its two columns for each goal."""
    stated = list(goals.values())
    targets, units = [goal.target for goal in stated], np.diag([goal.unit for goal in stated])
    deviations = sparse.vstack([sparse.csr_array((program.rows, 2 * len(stated))), np.hstack([units, -units])])
    under = np.array([goal.weight * (goal.at_most is None) for goal in stated])
    over = np.array([goal.weight * (goal.at_least is None) for goal in stated])
    levels = []
    for priority in sorted({goal.priority for goal in stated}):
        member = np.array([goal.priority == priority for goal in stated])
        cost = np.concatenate([np.zeros(program.columns), under * member, over * member])
        levels.append(Level.of(cost, (goal for goal in stated if goal.priority == priority)))
    return program.with_rows(amounts, targets, targets).with_columns(deviations), levels


def solve_levels(
    program: Program, levels: Sequence[Level], solve: Step, least_slack: float = 0.0
) -> tuple[Program, Solution]:
    """The last program solved, and its solution. The program's own objective, if any, is the last level."""
    aims = [program.with_objective(level.cost) for level in levels]
    if program.cost.any() or not levels:
        aims.append(program)
    loose = 0.0 if program.is_lp else tolerances.LOOSE_LOCK

    locked, solution = aims[0], solve(aims[0], len(aims) == 1)
    for number, (level, aim) in enumerate(zip(levels, aims[1:], strict=False), start=1):
        if solution.status != Status.OPTIMAL:
            break
        assert solution.objective is not None
        aimed = replace(locked, cost=aim.cost, maximise=aim.maximise, offset=aim.offset)
        for lock in _locks(level, solution.objective, max(loose, least_slack if solution.objective else 0.0)):
            trial = aimed.with_rows(level.cost[np.newaxis], upper=lock)
            attempt = solve(trial, aim is aims[-1]).after(solution)
            if attempt.status in (Status.OPTIMAL, Status.UNBOUNDED):
                break
        if attempt.values is None and attempt.status != Status.UNBOUNDED:
            message = f"Only the first {number} of the levels could be solved. {attempt.message}".strip()
            solution = replace(solution, status=Status.FEASIBLE, message=message, duals=None)
            break
        locked, solution = trial, attempt
    if solution.values is not None and aims[-1] is program:  # the objective, even if it was never reached
        locked = replace(locked, cost=program.cost, maximise=program.maximise, offset=program.offset)
        solution = replace(solution, objective=float(program.cost @ solution.values + program.offset))
    return locked, solution


def _locks(level: Level, miss: float, least_slack: float) -> Iterator[float]:
    """Bounds on a level, tightest first. In an LP, a level that is met is first held exactly."""
    size = level.size + abs(miss) or 1.0
    for slack in (slack for slack in (0.0, *tolerances.LOCKS) if slack >= least_slack and (slack or not miss)):
        yield miss + slack * (min(size, 1.0) + _SLOW_GROWTH * size)

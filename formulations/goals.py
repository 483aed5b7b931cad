"""Goals as the rows and columns of a program, and how far an answer meets them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from formulations.targets import SENSES, Goal
from solvers.program import Floats, Program


@dataclass(frozen=True)
class GoalRow:
    """Where a goal stands in a program: the row `achieved + unit (under - over) = target`, and those two columns."""

    row: int
    under: int
    over: int


@dataclass(frozen=True, eq=False)
class Level:
    """The goals of one priority, and their weighted misses as costs on the program's columns."""

    cost: Floats
    goals: tuple[GoalRow, ...]


@dataclass(frozen=True)
class GoalOutcome:
    """`miss` is how far `value` falls on the wrong side of `target`; as a share of it, if `relative`.

    A goal whose `relation` is "min" or "max" has neither a target nor a miss.
    """

    relation: str
    target: float | None
    value: float
    miss: float | None
    priority: int
    weight: float
    relative: bool

    @classmethod
    def of(cls, goal: Goal, value: float) -> "GoalOutcome":
        target, miss = (None, None) if goal.sense else (goal.target, goal.miss(value))
        return cls(goal.relation, target, value, miss, goal.priority, goal.weight, goal.relative)

    def at(self, value: float) -> "GoalOutcome":
        """The same goal's outcome at another value."""
        stated: dict[str, Any] = {"sense": self.relation} if self.relation in SENSES else {self.relation: self.target}
        return self.of(Goal(**stated, priority=self.priority, weight=self.weight, relative=self.relative), value)

    @property
    def penalty(self) -> float:
        """What the goal adds to its level."""
        if self.miss is not None:
            return self.weight * self.miss
        return self.weight * (self.value if self.relation == "min" else -self.value)


def level_penalties(outcomes: Iterable[GoalOutcome]) -> tuple[float, ...]:
    """What is minimised at each priority, most important first."""
    return tuple(sum(outcome.penalty for outcome in level) for level in _by_priority(outcomes))


def level_values(outcomes: Iterable[GoalOutcome]) -> tuple[float, ...]:
    """The same, except that a level which only maximises shows its maximum."""
    levels = _by_priority(outcomes)
    return tuple(level_sign(level) * sum(outcome.penalty for outcome in level) + 0.0 for level in levels)


def level_sign(level: Iterable[GoalOutcome]) -> float:
    return -1.0 if all(outcome.relation == "max" for outcome in level) else 1.0


def with_goals(program: Program, goals: Mapping[str, Goal], amounts: Floats) -> tuple[Program, list[Level]]:
    """Add the row `amounts[i] @ x + unit (under - over) = target` and its two columns for each goal."""
    stated = list(goals.values())
    count = len(goals)
    places = [GoalRow(program.rows + i, program.columns + i, program.columns + count + i) for i in range(count)]
    levels = []
    for priority in sorted({goal.priority for goal in stated}):
        members = [(goal, place) for goal, place in zip(stated, places, strict=True) if goal.priority == priority]
        cost = np.zeros(program.columns + 2 * count)
        for goal, place in members:
            cost[[place.under, place.over]] = goal.weight * np.array(goal.penalties)
        levels.append(Level(cost, tuple(place for _, place in members)))
    targets = [goal.target for goal in stated]
    units = np.diag([goal.unit for goal in stated])
    deviations = sparse.vstack([sparse.csr_array((program.rows, 2 * count)), np.hstack([units, -units])])
    return program.with_rows(amounts, targets, targets).with_columns(deviations), levels


def without_goals(program: Program, levels: Sequence[Level]) -> Program:
    """The program with the goals' rows left free."""
    return program.with_free_rows([goal.row for level in levels for goal in level.goals])


def _by_priority(outcomes: Iterable[GoalOutcome]) -> list[list[GoalOutcome]]:
    levels: dict[int, list[GoalOutcome]] = {}
    for outcome in outcomes:
        levels.setdefault(outcome.priority, []).append(outcome)
    return [levels[priority] for priority in sorted(levels)]

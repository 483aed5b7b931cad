"""A goal program as a block of a Pyomo model. Its component names are public."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from formulations.goals import GoalOutcome, GoalRow, Level
from formulations.targets import Goal
from solvers.errors import InputError
from solvers.io.pyomo_io import Compiled

# The name of a block that is lent to a user's model for one solve.
TEMPORARY_BLOCK = "_lent_goals"


def named(goals: Iterable[Goal]) -> dict[str, Goal]:
    """Each goal under its own name, or else as goal_1, goal_2, ..."""
    by_name: dict[str, Goal] = {}
    for number, goal in enumerate(goals, start=1):
        if not isinstance(goal, Goal):
            raise InputError(f"Goal {number} is a {type(goal).__name__}; write om.Goal(expr, at_most=...).")
        name = goal.name or (goal.expr if isinstance(goal.expr, str) else f"goal_{number}")
        if name in by_name:
            raise InputError(f"Two goals are named '{name}'; give each its own name.")
        by_name[name] = goal
    return by_name


def add_goals(model: Any, goals: Mapping[str, Goal], name: str = "goals") -> Any:
    """Add the block, and return it. With u the target's size for a relative goal, and 1 otherwise:

    achieved + u (under - over) = target,   under, over >= 0
    level[p] = sum of weight * miss over the goals of priority p

    A goal with no target has the target 0, and its miss is over - under for a minimum, or the reverse.
    The product under * over need not be held at zero: lowering both keeps the row and worsens no level.
    """
    for goal_name, goal in goals.items():
        _require_expression(goal_name, goal.expr)
    block = pyo.Block(concrete=True)
    model.add_component(name, block)
    block.optmodels_goals = {goal_name: replace(goal, expr=None) for goal_name, goal in goals.items()}
    block.names = pyo.Set(initialize=list(goals))
    block.priorities = pyo.Set(initialize=sorted({goal.priority for goal in goals.values()}))
    block.target = pyo.Param(block.names, mutable=True, initialize={n: g.target for n, g in goals.items()})
    block.achieved = pyo.Expression(block.names, initialize={n: g.expr for n, g in goals.items()})
    block.under = pyo.Var(block.names, domain=pyo.NonNegativeReals)
    block.over = pyo.Var(block.names, domain=pyo.NonNegativeReals)

    @block.Constraint(block.names)
    def balance(b: Any, n: str) -> Any:
        unit = abs(b.target[n]) if goals[n].relative else 1
        return b.achieved[n] + unit * (b.under[n] - b.over[n]) == b.target[n]

    @block.Expression(block.names)
    def miss(b: Any, n: str) -> Any:
        deviations = zip(goals[n].penalties, (b.under[n], b.over[n]), strict=True)
        return sum(penalty * deviation for penalty, deviation in deviations if penalty)

    @block.Expression(block.priorities)
    def level(b: Any, priority: int) -> Any:
        return sum(goal.weight * b.miss[n] for n, goal in goals.items() if goal.priority == priority)

    return block


def levels(compiled: Compiled) -> list[Level]:
    """The levels of every active goal block in a model, most important first."""
    blocks = _blocks(compiled.model)
    if not blocks:
        return []
    rows = _positions(compiled.constraints, [row for block in blocks for row in block.balance.values()])
    columns = _positions(
        compiled.variables, [v for block in blocks for v in (*block.under.values(), *block.over.values())]
    )
    found = []
    for priority in sorted({priority for block in blocks for priority in block.priorities}):
        cost = compiled.coefficients(block.level[priority] for block in blocks if priority in block.priorities).sum(0)
        members = []
        for block, name in ((b, n) for b in blocks for n, g in b.optmodels_goals.items() if g.priority == priority):
            under, over = columns[id(block.under[name])], columns[id(block.over[name])]
            if block.balance[name].active:
                members.append(GoalRow(rows[id(block.balance[name])], under, over))
            else:
                cost[[under, over]] = 0.0
        found.append(Level(cost, tuple(members)))
    return found


def stated(model: Any) -> dict[str, Goal]:
    """The goals in force, with the targets that the model now has."""
    return {
        name: _with_target(replace(goal, expr=block.achieved[name]), block.target[name])
        for block in _blocks(model)
        for name, goal in block.optmodels_goals.items()
        if block.balance[name].active
    }


def outcomes(model: Any) -> dict[str, GoalOutcome]:
    """From the values in the model's own variables, not from the deviations."""
    return {name: GoalOutcome.of(goal, float(pyo.value(goal.expr))) for name, goal in stated(model).items()}


def is_goal_block(block: Any) -> bool:
    return hasattr(block, "optmodels_goals")


def _blocks(model: Any) -> list[Any]:
    return list(filter(is_goal_block, model.block_data_objects(active=True)))


def _positions(components: list[Any], wanted: list[Any]) -> dict[int, int]:
    """By id."""
    ids = set(map(id, wanted))
    return {id(component): position for position, component in enumerate(components) if id(component) in ids}


def _with_target(goal: Goal, target: Any) -> Goal:
    return goal if goal.sense else replace(goal, **{goal.relation: pyo.value(target)})


def _require_expression(name: str, expression: Any) -> None:
    numeric = getattr(expression, "is_numeric_type", lambda: False)()
    if not numeric or expression.is_indexed():
        raise InputError(
            f"The goal '{name}' needs one Pyomo expression, with its target apart: om.Goal(x + y, at_most=10)."
        )

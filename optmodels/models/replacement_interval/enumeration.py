"""The goal program that picks an interval and an order quantity: in two forms, and by enumeration."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations.check import Check, timed
from formulations.goals import GoalOutcome, level_penalties
from optmodels import tolerances
from optmodels.models.replacement_interval.criteria import CRITERIA, fewest_parts, inventory_cost
from solvers.errors import InputError

if TYPE_CHECKING:
    from optmodels.models.replacement_interval.problem import ReplacementInterval

MEASURES = (*CRITERIA, "score", "inventory_cost")
_LARGEST_ORDER = 2**22


def build(p: ReplacementInterval, form: str) -> Any:
    """With x_t binary, Q whole, and K(x) = order cost * demand(x):

        sum x_t = 1,     part price * demand(x) <= budget,     Q * sum t x_t >= horizon
        inventory cost = K(x) / Q + holding cost * Q / 2

    The goals come first, and the least inventory cost breaks their ties. That is the MINLP. The MILP has
    Q >= sum ceil(horizon / t) x_t, and writes K(x) / Q exactly in the bits of Q.
    """
    import pyomo.environ as pyo

    from formulations import goal_model, linearise

    table = p.candidates
    # Twice what an optimum can need, to leave room for an analyst's own rows.
    most = 2 * int(largest_useful(p, table).max())
    model = pyo.ConcreteModel("replacement interval")
    model.intervals = pyo.Set(initialize=table.index.tolist())
    model.choose = pyo.Var(model.intervals, domain=pyo.Binary)
    model.order_quantity = pyo.Var(domain=pyo.Integers, bounds=(1, most))

    def chosen(numbers: Any) -> Any:
        return sum(number * x for number, x in zip(numbers.tolist(), model.choose.values(), strict=True))

    model.interval = pyo.Expression(expr=chosen(table.index))
    model.demand = pyo.Expression(expr=chosen(table["demand"]))
    model.one_interval = pyo.Constraint(expr=sum(model.choose.values()) == 1)
    if p.budget is not None:
        model.budget = pyo.Constraint(expr=p.part_price * model.demand <= p.budget)
    if form == "minlp":
        model.cover = pyo.Constraint(expr=model.order_quantity * model.interval >= p.horizon * (1 - tolerances.WHOLE))
        orders = model.demand / model.order_quantity
    else:
        fewest = fewest_parts(p, table.index.to_numpy())
        model.cover = pyo.Constraint(expr=model.order_quantity >= chosen(fewest))
        model.orders = pyo.Block()
        largest = float((table["demand"] / fewest).max())
        orders = linearise.quotient(model.orders, model.demand, model.order_quantity, largest=largest, most=most)

    measures = {name: chosen(table[name]) for name in MEASURES[:-1]}
    measures["inventory_cost"] = p.order_cost * orders + p.holding_cost * model.order_quantity / 2
    model.measure = pyo.Expression(MEASURES, initialize=measures)
    model.objective = pyo.Objective(expr=model.measure["inventory_cost"])
    goal_model.add_goals(model, {name: replace(goal, expr=model.measure[name]) for name, goal in p.goals.items()})
    return model


def largest_useful(p: ReplacementInterval, table: pd.DataFrame) -> np.ndarray:
    """For each interval, an order beyond which the inventory cost only rises, and moves away from its goal."""
    economic = np.sqrt(2 * p.order_cost * table["demand"].to_numpy() / p.holding_cost)
    goal = p.goals.get("inventory_cost")
    reaching = 2 * goal.lower / p.holding_cost if goal else -math.inf
    if reaching == math.inf:
        raise InputError("goals.inventory_cost: it has no maximum, since an order can always be larger. Give a target.")
    largest = np.maximum(fewest_parts(p, table.index.to_numpy()), np.ceil(np.maximum(economic, reaching)))
    if largest.max() > _LARGEST_ORDER:
        raise InputError(
            f"An order could run to {largest.max():,.0f} parts, and we search up to {_LARGEST_ORDER:,}. Drop the "
            "shortest intervals, shorten the horizon, or count parts by the box."
        )
    return np.asarray(largest, dtype=int)


def outcomes(p: ReplacementInterval, table: pd.DataFrame, interval: float, order: int) -> dict[str, GoalOutcome]:
    """The goals at a decision, from the formulas."""
    row = table.loc[interval]
    values = {**row, "inventory_cost": inventory_cost(p, row["demand"], order)}
    return {name: GoalOutcome.of(goal, float(values[name])) for name, goal in p.goals.items()}


def ranking(p: ReplacementInterval, table: pd.DataFrame, interval: float, order: int) -> tuple[float, ...]:
    """What is minimised, in turn: each level's miss, then the inventory cost."""
    cost = float(inventory_cost(p, table.loc[interval, "demand"], order))
    return (*level_penalties(outcomes(p, table, interval, order).values()), cost)


def enumerate_all(p: ReplacementInterval, table: pd.DataFrame) -> dict[tuple[float, int], tuple[float, ...]]:
    """Every affordable interval with the best of all its orders, and that decision's ranking."""
    goal, found = p.goals.get("inventory_cost"), {}
    bounds = zip(fewest_parts(p, table.index.to_numpy()), largest_useful(p, table), strict=True)
    for (interval, demand), (fewest, most) in zip(table["demand"].items(), bounds, strict=True):
        if p.budget is None or p.part_price * demand <= p.budget * (1 + tolerances.WHOLE):
            costs = inventory_cost(p, demand, np.arange(fewest, most + 1))
            aimed = goal is not None and goal.sense is None  # the least cost is what breaks ties anyway
            misses = (
                goal.weight * np.abs(costs - np.clip(costs, goal.lower, goal.upper)) if goal and aimed else 0 * costs
            )
            order = int(fewest + np.argmin(np.where(misses == misses.min(), costs, np.inf)))
            found[interval, order] = ranking(p, table, interval, order)
    return found


@timed
def check(p: ReplacementInterval, interval: float, order: int) -> Check:
    """No decision may do better at a level while doing as well at the levels before it."""
    everything = enumerate_all(p, p.candidates)
    ours, rivals = np.array(ranking(p, p.candidates, interval, order)), np.array(list(everything.values()))
    contending, error = np.ones(len(rivals), dtype=bool), 0.0
    for level, reached in enumerate(ours):
        size = max(1.0, abs(reached))
        error = max(error, (reached - rivals[contending, level].min(initial=reached)) / size)
        contending &= rivals[:, level] <= reached + tolerances.INTEGRAL * size
    best = min(everything, key=everything.__getitem__)
    return Check.of(
        "enumeration", error, tolerances.LEVEL, f"The interval {best[0]:g} with {best[1]} parts does better."
    )

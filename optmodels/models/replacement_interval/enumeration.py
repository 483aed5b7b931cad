"""Check a choice of interval and order quantity against every other."""

import numpy as np

from formulations.check import Check, timed
from formulations.goals import GoalOutcome, level_penalties
from formulations.ordering import Ordering
from formulations.tolerances import WHOLE
from optmodels import tolerances

Decision = tuple[float, int]


def ranking(data: Ordering, interval: float, order: int) -> tuple[float, ...]:
    """What is minimised, in turn: each level's miss, then the inventory cost."""
    row = data.candidates.loc[interval]
    cost = float(data.inventory_cost(row["demand"], order))
    values = {**row, "inventory_cost": cost}
    outcomes = [GoalOutcome.of(goal, float(values[name])) for name, goal in data.goals.items()]
    return (*level_penalties(outcomes), cost)


def contenders(data: Ordering) -> dict[Decision, tuple[float, ...]]:
    """Every affordable interval with the best of all its orders, and that decision's ranking."""
    goal = data.goals.get("inventory_cost")
    found = {}
    demands = data.candidates["demand"].items()
    for (interval, demand), fewest, most in zip(demands, data.fewest_parts(), data.largest_useful(), strict=True):
        if data.budget is not None and data.part_price * demand > data.budget * (1 + WHOLE):
            continue
        costs = data.inventory_cost(demand, np.arange(fewest, most + 1))
        misses = np.zeros(len(costs))
        if goal is not None and goal.sense is None:  # the least cost is what breaks ties anyway
            misses = goal.weight * np.abs(costs - np.clip(costs, goal.lower, goal.upper))
        order = int(fewest + np.argmin(np.where(misses == misses.min(), costs, np.inf)))
        found[interval, order] = ranking(data, interval, order)
    return found


@timed
def check(data: Ordering, interval: float, order: int) -> Check:
    """The decision must be allowed. No other may do better at a level, while doing as well at those before it."""
    everything = contenders(data)
    place = data.candidates.index.get_loc(interval)
    if interval not in {affordable for affordable, _ in everything}:
        return Check.of("enumeration", 1.0, cause=f"The interval {interval:g} is over the budget.")
    if order < data.fewest_parts()[place]:
        return Check.of("enumeration", 1.0, cause=f"An order of {order} parts does not cover the horizon.")
    rivals = np.array(list(everything.values()))
    contending = np.ones(len(rivals), dtype=bool)
    error = 0.0
    for level, reached in enumerate(ranking(data, interval, order)):
        size = max(1.0, abs(reached))
        error = max(error, (reached - rivals[contending, level].min(initial=reached)) / size)
        contending &= rivals[:, level] <= reached + tolerances.SAME_LEVEL * size
    best = min(everything, key=everything.__getitem__)
    cause = f"The interval {best[0]:g} with {best[1]} parts does better."
    return Check.of("enumeration", error, tolerances.LEVEL, cause)

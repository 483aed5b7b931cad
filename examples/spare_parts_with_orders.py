"""The spare-parts model, where a period without maintenance can be used to order spares. See the lines marked `new`.

The defaults are the paper's Example 1, with its symbols on the right. Each rule gets arrays: one entry for each state.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import optmodels as om

NOTHING, IMPERFECT, PERFECT = "do nothing", "imperfect maintenance", "perfect maintenance"
ORDER = "order spares"  # new


def problem(
    horizon: int = 200,  # N, decision epochs
    period: float = 1.0,  # tau
    discount: float = 0.98,  # lambda
    components: int = 5,
    components_needed: int = 2,  # the machine is down with fewer
    failure_rate: float = 0.0769,  # a, per component of the first generation
    failure_rate_ratio: float = 0.9,  # b, next generation over this one
    generations: int = 5,
    no_arrival_probability: float = 0.99,  # delta
    no_arrival_decay: float = 0.999,  # epsilon
    base_profit: float = 415,  # g0
    wear_loss: float = 15,  # a1
    profit_ceiling: float = 1.5,  # a2
    profit_growth: float = 0.05,  # r1
    imperfect_cost: float = 80,  # c1
    imperfect_restores: int = 1,  # d
    imperfect_spares: int = 1,  # theta
    perfect_cost: float = 120,  # c2
    holding_cost: float = 1,  # cs
    spares_per_machine: int = 15,  # n
    spares_capacity: int = 20,
    price: float = 750,  # c11
    price_decay: float = 0.998,  # v
    price_step: float = 1.2,  # u
    resale_share: float = 0.7,  # h
    resale_obsolescence: float = 0.8,  # r
    order_size: int = 5,  # new: 0 switches ordering off
    order_cost: float = 60,  # new
    lead_time: int = 2,  # new: periods until an order arrives, 1 or more
    start: Mapping[str, int] | None = None,  # spares and failed; by default, those of a new machine
    wear: Any = None,  # your own table, in place of wear_matrices()
    profit: Any = None,  # your own table, in place of profit_table()
    **keys: Any,  # limits, goals, and any other key of an MDP
) -> om.MDP:
    if wear is None:
        wear = wear_matrices(components, generations, failure_rate * period, failure_rate_ratio)
    if profit is None:
        profit_curve = base_profit, wear_loss, profit_ceiling, profit_growth
        profit = profit_table(components, components_needed, generations, *profit_curve)
    wear, profit = np.asarray(wear), np.asarray(profit)
    life = life_left(components, components_needed)
    first_prices = price * price_step ** np.arange(min(generations, horizon), dtype=float)
    purchases = {f"buy generation {number}": number for number in range(1, min(generations, horizon) + 1)}

    def bought(a: Any) -> Any:
        """The generation that an action buys, or 0."""
        return sum(number * (a == name) for name, number in purchases.items())

    def spares_used(s: Any, a: Any) -> Any:
        return (a == IMPERFECT) * imperfect_spares + (a == PERFECT) * s.failed

    def allowed(s: Any, a: Any) -> Any:
        on_offer = (s.generation <= bought(a)) & (bought(a) <= s.newest)
        may_order = (a != ORDER) | ((s.due == 0) & (order_size > 0))  # new: one order at a time
        return (spares_used(s, a) <= s.spares) & ((bought(a) == 0) | on_offer) & may_order  # new

    def act(s: Any, a: Any) -> dict[str, Any]:
        """An action takes no time. Spares fit only their own generation."""
        new = bought(a)
        restocked = np.minimum(s.spares * (new == s.generation) + spares_per_machine, spares_capacity)
        repaired = np.maximum(s.failed - (a == IMPERFECT) * imperfect_restores, 0)
        return {
            "generation": np.where(new, new, s.generation),
            "spares": np.where(new, restocked, s.spares - spares_used(s, a)),
            "failed": np.where((new > 0) | (a == PERFECT), 0, repaired),
            "due": np.where(a == ORDER, lead_time, s.due * (new <= s.generation)),  # new: an upgrade cancels the order
        }

    def drift(s: Any) -> Any:
        """In the period that follows, components fail and a new generation may arrive."""
        no_arrival = no_arrival_probability * no_arrival_decay ** (s.epoch - s.newest)
        no_arrival = np.where(s.newest < generations, no_arrival, 1.0)
        stock = np.minimum(s.spares + order_size * (s.due == 1), spares_capacity)  # new
        delivery = {"spares": stock, "due": np.maximum(s.due - 1, 0)}  # new
        for failed in range(components + 1):
            chance = wear[s.generation - 1, s.failed, failed]
            yield chance * no_arrival, {"failed": failed, **delivery}  # new
            yield chance * (1 - no_arrival), {"failed": failed, "newest": s.newest + 1, **delivery}  # new

    def price_now(s: Any, generation: Any) -> Any:
        return price_decay ** (s.epoch - 1) * first_prices[generation - 1]

    def spending(s: Any, a: Any) -> Any:
        new = bought(a)
        work = (a == IMPERFECT) * imperfect_cost + (a == PERFECT) * perfect_cost + (a == ORDER) * order_cost  # new
        return work + (new > 0) * price_now(s, new)  # new

    def reward(s: Any, a: Any) -> Any:
        after = act(s, a)
        running = profit[after["generation"] - 1, after["failed"]] - holding_cost * after["spares"]
        share = resale_share * resale_obsolescence ** (s.newest - s.generation) * life[s.failed]
        resale = (bought(a) > 0) * share * price_now(s, s.generation)
        return running + resale - spending(s, a)

    idle = {"due": 0}  # new
    return om.MDP.from_rules(
        states={
            "newest": range(1, min(generations, horizon + 1) + 1),  # the newest generation on sale
            "generation": range(1, min(generations, horizon) + 1),  # the one in use
            "spares": range(spares_capacity + 1),
            "failed": range(components + 1),
            "due": range(lead_time + 1),  # new: periods until the order arrives, or 0 if there is none
        },
        valid=lambda s: (s.generation <= s.newest) & (s.newest <= s.epoch),
        actions=[NOTHING, IMPERFECT, PERFECT, *purchases, ORDER],  # new
        allowed=allowed,
        act=act,
        drift=drift,
        reward=reward,
        quantities={
            "spending": spending,
            "replacements": lambda s, a: bought(a) > 0,
            "downtime": lambda s, a: components - act(s, a)["failed"] < components_needed,
            "spares_used": spares_used,
        },
        start={"newest": 1, "generation": 1, "spares": spares_per_machine, "failed": 0, **(start or {})} | idle,  # new
        horizon=horizon,
        discount=discount,
        vectorised=True,
        **keys,
    )


def wear_matrices(components: int, generations: int, exposure: float, ratio: float) -> np.ndarray:
    """By generation: the chance of going from one number of failed components to another in a period."""
    exposures = exposure * ratio ** np.arange(generations, dtype=float)
    wear = np.zeros((generations, components + 1, components + 1))
    for before in range(components + 1):
        for after in range(before, components + 1):
            ways = float(math.comb(components - before, after - before))
            survive = np.exp(-exposures * (components - after))
            wear[:, before, after] = ways * (-np.expm1(-exposures)) ** (after - before) * survive
    return wear


def profit_table(
    components: int, needed: int, generations: int, base: float, loss: float, ceiling: float, growth: float
) -> np.ndarray:
    """By generation and failed components: a period's profit, which is nothing while the machine is down."""
    failed = np.arange(components + 1)
    technology = ceiling - np.exp(-growth * np.arange(generations))
    return np.outer(technology, np.where(components - failed >= needed, base - loss * np.exp(failed), 0.0))


def life_left(components: int, needed: int) -> np.ndarray:
    """By failed components: the mean time until the machine is down, as a share of a new one's."""
    left = [sum(1 / good for good in range(needed, components - failed + 1)) for failed in range(components + 1)]
    return np.array([time / left[0] for time in left])

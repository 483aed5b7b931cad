"""Maintenance and replacement while a new technology is awaited (Nguyen, Yeung and Castanier, 2011), as rules.

This is the built-in model `investment`, with the keys and the numbers of its example. Each rule gets arrays.
"""

import math

import numpy as np

import optmodels as om


def problem(
    horizon=25,
    period=30,
    interest=3e-4,
    no_arrival_probability=0.9,
    no_arrival_decay=0.9,
    old_price=330,
    obsolete_price=300,
    new_price=495,
    price_volatility=5.2e-3,
    price_drift=2.80155e-4,
    old_profit=10,
    new_profit=10.5,
    old_drift=-3e-3,
    new_drift=-2.7e-3,
    profit_volatility=6.3e-3,
    profit_step=0.1,
    maintenance=True,
    maintenance_efficiency=0.6,
    maintenance_fixed_cost=40,
    maintenance_unit_cost=7,
    junk_value=5,
    old_resale_slope=10,
    new_resale_slope=12,
    start=None,
    **keys,
):
    def arrival_prices(steps):
        """The new technology's price after so many binomial steps, by the number of them that went down."""
        spread = (steps - 2 * np.arange(steps + 1)) * price_volatility * math.sqrt(period)
        return rounded(new_price * np.exp(steps * price_drift * period + spread))

    def profit_grid(fresh):
        return np.append(rounded(profit_step * np.arange(max(1, math.ceil(fresh / profit_step - 1e-9)))), fresh)

    old_grid = profit_grid(old_profit)
    new_grid = profit_grid(new_profit)
    prices = [arrival_prices(steps) for steps in range(1, horizon + 1)]

    def valid(s):
        """In `wait` nothing has arrived. In `old` and `new` it has, at `price`, and we own that technology."""
        on_grid = np.where(s.regime == "new", np.isin(s.profit, new_grid), np.isin(s.profit, old_grid))
        seen = np.concatenate([[], *prices[: s.epoch - 1]])
        return on_grid & np.where(s.regime == "wait", s.price == 0, np.isin(s.price, seen))

    def allowed(s, a):
        return ((a != "buy old") | (s.regime != "new")) & ((a != "buy new") | (s.regime != "wait"))

    def on_the_grid(profit, is_new):
        """A profit between two nodes is a lottery over those two."""
        for old, new in zip(lottery(old_grid, profit), lottery(new_grid, profit), strict=True):
            yield np.where(is_new, new, old)

    def owns_new(s, a):
        return (s.regime == "new") | (a == "buy new")

    def profit_after(s, a):
        fresh = np.where(owns_new(s, a), new_profit, old_profit)
        restored = np.select([a == "keep", a == "maintain"], [0, maintenance_efficiency], 1)
        return s.profit + restored * (fresh - s.profit)

    def act(s, a):
        regime = np.where(a == "buy new", "new", s.regime)
        nodes = on_the_grid(profit_after(s, a), owns_new(s, a))
        return [(chance, {"regime": regime, "profit": node}) for chance, node in nodes]

    def drift(s):
        """The profit moves up or down a step, and the new technology may arrive."""
        is_new = s.regime == "new"
        arrives = (s.regime == "wait") * (1 - no_arrival_probability * no_arrival_decay ** (s.epoch - 1.0))
        trend = (np.where(is_new, new_drift, old_drift) - profit_volatility**2 / 2) * period
        shock = profit_volatility * math.sqrt(period)
        for step in (trend + shock, trend - shock):
            for chance, node in on_the_grid(s.profit * np.exp(step), is_new):
                yield chance / 2 * (1 - arrives), {"profit": node}
                for downs, price in enumerate(prices[s.epoch - 1]):
                    at_this_price = math.comb(s.epoch, downs) / 2.0**s.epoch
                    yield chance / 2 * arrives * at_this_price, {"profit": node, "regime": "old", "price": price}

    def spending(s, a):
        fresh = np.where(s.regime == "new", new_profit, old_profit)
        upkeep = maintenance_fixed_cost + maintenance_unit_cost * (fresh - s.profit)
        old = np.where(s.regime == "wait", old_price, obsolete_price)
        return np.select([a == "maintain", a == "buy old", a == "buy new"], [upkeep, old, s.price])

    def buys(s, a):
        return (a == "buy old") | (a == "buy new")

    def earning(drift):
        """What a profit rate of 1 earns over a period."""
        return period if drift == interest else math.expm1((drift - interest) * period) / (drift - interest)

    def reward(s, a):
        earned = np.where(owns_new(s, a), earning(new_drift), earning(old_drift)) * profit_after(s, a)
        resale = junk_value + np.where(s.regime == "new", new_resale_slope, old_resale_slope) * s.profit
        return earned + buys(s, a) * resale - spending(s, a)

    first = lottery(old_grid, (start or {}).get("profit", old_profit))
    return om.MDP.from_rules(
        states={
            "regime": ["wait", "old", "new"],
            "price": np.unique(np.concatenate([[0], *prices])),
            "profit": np.union1d(old_grid, new_grid),
        },
        valid=valid,
        actions=["keep", *["maintain"] * maintenance, "buy old", "buy new"],
        allowed=allowed,
        act=act,
        drift=drift,
        reward=reward,
        quantities={"spending": spending, "replacements": buys},
        start={("wait", 0.0, node): chance for chance, node in first},
        horizon=horizon,
        discount=math.exp(-interest * period),
        vectorised=True,
        **keys,
    )


def lottery(grid, points):
    """The node below each point and the node above it, each with its chance. Points are clipped to the grid."""
    below = np.clip(np.searchsorted(grid, points, side="right") - 1, 0, len(grid) - 2)
    share = np.round(np.clip((points - grid[below]) / (grid[below + 1] - grid[below]), 0, 1), 11)
    return (1 - share, grid[below]), (share, grid[below + 1])


def rounded(numbers):
    """Prices and profits that agree to twelve digits are the same."""
    return np.array([float(f"{number:.12g}") for number in numbers])

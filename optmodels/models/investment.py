"""Maintenance and replacement while a new technology is awaited (Nguyen, Yeung and Castanier).

A state is (regime, price, profit). In `wait` nothing has arrived. In `old` and `new` the technology has
arrived at `price`, and we own the old or the new one. An action takes no time and leads to a profit rate g
that earns R g over the period, with R = (exp((drift - interest) period) - 1) / (drift - interest). Then g
moves up or down a binomial step. A profit between two nodes of the grid is a lottery over those two.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import sparse

from formulations import tolerances
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from optmodels.core import fields, sizing
from optmodels.core.fields import Count, NonNegative, Number, Positive, Share
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.result import Result
from optmodels.markov import bands, describing, wording
from optmodels.markov.problem import MarkovProblem
from optmodels.markov.view import View
from optmodels.reports.blocks import Block, Paragraph, number
from solvers.errors import InputError
from solvers.program import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ACTIONS = ("keep", "maintain", "buy old", "buy new")
KEEP, MAINTAIN, BUY_OLD, BUY_NEW = range(4)
REGIMES = ("wait", "old", "new")
_MAINTENANCE_KEYS = ("maintenance_efficiency", "maintenance_fixed_cost", "maintenance_unit_cost")
_DIGITS = 12  # prices and profits that agree to this many are the same
_LONGEST_WAIT = 1_000_000  # epochs summed for the mean arrival


class Start(fields.Section):
    profit: NonNegative | None = None  # by default, a fresh asset's


class Investment(MarkovProblem):
    model: ClassVar[str] = "investment"
    title: ClassVar[str] = "Maintenance and investment while a new technology is awaited"

    horizon: Annotated[Count, Field(le=1_000)]
    period: Positive
    interest: NonNegative
    no_arrival_probability: Share
    no_arrival_decay: Share
    old_price: NonNegative
    obsolete_price: NonNegative
    new_price: Positive
    price_volatility: NonNegative
    price_drift: Number | None = None
    old_profit: Positive
    new_profit: Positive
    old_drift: Number
    new_drift: Number
    profit_volatility: NonNegative
    profit_step: Positive
    maintenance: bool = True
    maintenance_efficiency: Share | None = None
    maintenance_fixed_cost: NonNegative | None = None
    maintenance_unit_cost: NonNegative | None = None
    junk_value: Number
    old_resale_slope: Number
    new_resale_slope: Number
    start: Start = Start()

    @property
    def notices(self) -> tuple[str, ...]:
        junk = fields.doubts_about_sign("junk_value", self.junk_value, "a cost of disposal")
        return (*super().notices, *fields.doubts_about_interest(self.interest), *junk)

    @property
    def size(self) -> sizing.Size:
        old, new = (self._nodes(fresh) for fresh in (self.old_profit, self.new_profit))
        prices = sum((t - 1) * (t + 2) // 2 for t in range(1, self.horizon + 1))
        states = self.horizon * old + prices * (old + new)
        pairs = (2 + self.maintenance) * states + prices * old
        return sizing.Size(states, pairs, 4 * pairs, "horizon (as its cube) and profit_step")

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("reward", "spending", "replacements")

    @property
    def mean_arrival(self) -> float:
        """The mean epoch at which the new technology arrives, whatever the horizon."""
        if self.no_arrival_decay == 1:
            return 1 + 1 / (1 - self.no_arrival_probability) if self.no_arrival_probability < 1 else math.inf
        waits = self.no_arrival_probability * self.no_arrival_decay ** np.arange(_LONGEST_WAIT)
        return 2 + float(np.cumprod(waits).sum())

    def arrival_prices(self, steps: int) -> Floats:
        """The new technology's possible prices if it arrives at epoch `steps` + 1, highest first."""
        drift = self.interest - self.price_volatility**2 / 2 if self.price_drift is None else self.price_drift
        spread = (steps - 2 * np.arange(steps + 1)) * self.price_volatility * math.sqrt(self.period)
        return _rounded(self.new_price * np.exp(steps * drift * self.period + spread))

    def grid(self, fresh: float) -> Floats:
        return np.append(_rounded(np.multiply(range(self._nodes(fresh) - 1), self.profit_step)), fresh)

    def build_process(self) -> Process:
        stages = []
        prices = np.zeros(0)
        for epoch in range(1, self.horizon + 1):
            following = np.union1d(prices, self.arrival_prices(epoch))
            stages.append(self._stage(epoch, prices, following))
            prices = following
        profit = self.old_profit if self.start.profit is None else self.start.profit
        start = _lottery(self.grid(self.old_profit), np.array([profit])).toarray()[0]
        return Process(tuple(stages), Criterion.FINITE, math.exp(-self.interest * self.period), start)

    def _stage(self, epoch: int, prices: Floats, following: Floats) -> Stage:
        """The states are those of `wait`, then of `old` at each price, then of `new` at each price."""
        old = self.grid(self.old_profit)
        new = self.grid(self.new_profit)
        count = len(prices)
        sizes = np.array([len(old)] * (1 + count) + [len(new)] * count)
        firsts = np.cumsum(sizes) - sizes
        block = np.repeat(np.arange(len(sizes)), sizes)
        regime = np.repeat([0, 1, 2], [1, count, count])[block]
        listed = np.concatenate([[0], *2 * [1 + np.arange(count)]])[block]
        profit = np.concatenate([np.tile(old, 1 + count), np.tile(new, count)])
        nodes = np.union1d(old, new)
        levels = [REGIMES, np.append(0.0, prices), nodes]
        codes = [regime, listed, np.searchsorted(nodes, profit)]
        states = pd.MultiIndex(levels, codes, names=["regime", "price", "profit"])

        state, action = np.nonzero(
            np.column_stack([regime >= 0, (regime >= 0) & self.maintenance, regime < 2, regime > 0])
        )
        regime = regime[state]
        block = block[state]
        g = profit[state]
        had_new = regime == 2
        has_new = (regime == 2) | (action == BUY_NEW)
        fresh = np.where(has_new, self.new_profit, self.old_profit)
        efficiency, fixed, unit = (getattr(self, key) or 0.0 for key in _MAINTENANCE_KEYS)
        after = np.choose(action, [g, g + efficiency * (fresh - g), fresh, fresh])
        old_price = np.where(regime == 0, self.old_price, self.obsolete_price)
        spending = np.choose(
            action, [0.0, fixed + unit * (fresh - g), old_price, np.append(0.0, prices)[listed[state]]]
        )
        buys = action >= BUY_OLD
        salvage = buys * (self.junk_value + np.where(had_new, self.new_resale_slope, self.old_resale_slope) * g)
        earned = np.where(has_new, self._earning(self.new_drift), self._earning(self.old_drift)) * after

        (old_node, old_share), (new_node, new_share) = _between(old, after), _between(new, after)
        node = firsts[block + count * (has_new & ~had_new)] + np.where(has_new, new_node, old_node)
        move = _two_point(node, np.where(has_new, new_share, old_share), len(states))
        drift = self._drift(epoch, prices, following)
        quantities = {"spending": spending, "replacements": buys}
        # Post-decision states would save few entries here, and double the rows.
        return Stage.of(
            states, ACTIONS, state, action, earned + salvage - spending, move @ drift, quantities=quantities
        )

    def _drift(self, epoch: int, prices: Floats, following: Floats) -> sparse.csr_array:
        """Arrival, price and profit are independent, so each regime's block is a Kronecker product."""
        waits = self.no_arrival_probability * self.no_arrival_decay ** (epoch - 1)
        chances = [(1 - waits) * (math.comb(epoch, downs) / 2**epoch) for downs in range(epoch + 1)]
        arrivals = np.bincount(np.searchsorted(following, self.arrival_prices(epoch)), chances, len(following))
        stays = sparse.eye_array(len(following), format="csr")[np.searchsorted(following, prices)]
        owning_old = sparse.vstack(
            [np.append(waits, arrivals)[np.newaxis], sparse.hstack([np.zeros((len(prices), 1)), stays])]
        )
        old, new = self._step(self.old_profit, self.old_drift), self._step(self.new_profit, self.new_drift)
        return sparse.block_diag([sparse.kron(owning_old, old, "csr"), sparse.kron(stays, new, "csr")], "csr")

    def _step(self, fresh: float, drift: float) -> sparse.csr_array:
        grid = self.grid(fresh)
        shock = self.profit_volatility * math.sqrt(self.period)
        trend = (drift - self.profit_volatility**2 / 2) * self.period
        return (_lottery(grid, grid * np.exp(trend + shock)) + _lottery(grid, grid * np.exp(trend - shock))) / 2

    def _earning(self, drift: float) -> float:
        rate = drift - self.interest
        return float(np.expm1(rate * self.period) / rate) if rate else self.period

    def _nodes(self, fresh: float) -> int:
        return max(1, math.ceil(min(fresh / self.profit_step, 1e18) - tolerances.WHOLE)) + 1

    def decide(self, plan: EvaluatedPolicy) -> dict[str, Any]:
        return {"action": wording.first_action(plan), "mean_arrival": self.mean_arrival, "rules": bands.as_data(plan)}

    def headline(self, result: Result) -> str:
        profit = number(self.old_profit if self.start.profit is None else self.start.profit)
        return f"Now, at a profit rate of {profit}: {result.decision['action']}. {describing.worth(result, 'profit')}"

    def brief(self, result: Result) -> str:
        now = [(tuple(rule["profit"]), rule["action"]) for rule in result.decision["rules"] if rule["epoch"][0] == 1]
        return bands.bands_text(tuple(now))

    def details(self, result: Result) -> list[Block]:
        arrival = (
            f"arrives at epoch {self.mean_arrival:.2f} on average" if self.mean_arrival < math.inf else "never arrives"
        )
        caption = (
            "Policy. In `wait` nothing has arrived; "
            "in `old` and `new` it has, at that price, and we own that technology."
        )
        table = bands.as_table(result.decision["rules"], caption.replace("`", "'"), hidden=(0.0, 0.0))
        return [Paragraph(f"The new technology {arrival}."), table, *describing.extras(result)]

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.markov import heat_maps
        from optmodels.reports import plots

        assert result.plan is not None
        if self.view != View():
            return heat_maps.pictures(result.plan, self.view)
        grid = self.grid(self.old_profit)
        epochs = np.arange(1, self.horizon + 1)
        cases = {"nothing has arrived": None}
        cases |= {
            f"arrived at epoch 2,\nat the price {price:.4g}": price
            for price in self.arrival_prices(1)
            if self.horizon > 1
        }
        figure, panels = plots.panels("What an owner of the old technology does", 1, len(cases), sharey=True)
        shown = []
        for axes, (title, price) in zip(panels, cases.items(), strict=True):
            chosen = np.full((len(grid), self.horizon), -1)
            for epoch, (stage, states, _) in enumerate(result.plan.process.spans):
                if price is None or epoch:
                    chosen[:, epoch] = result.plan.actions[states][
                        stage.states.get_loc(("old", price) if price else ("wait", 0.0))
                    ]
            plots.action_map(axes, epochs, grid, chosen)
            axes.set(xlabel="epoch", ylabel="profit rate")
            axes.set_title(title, fontsize=10)
            axes.label_outer()
            shown += np.unique(chosen[chosen >= 0]).tolist()
        plots.action_legend(figure, ACTIONS, shown)
        return [figure]

    def _complete(self) -> None:
        missing = [key for key in _MAINTENANCE_KEYS if getattr(self, key) is None]
        if self.maintenance and missing:
            raise InputError(f"Missing keys: {', '.join(missing)}. Add each one, or set maintenance = false.")
        if (self.start.profit or 0) > self.old_profit:
            raise InputError(
                f"start.profit is {self.start.profit:g}; it must be at most old_profit, {self.old_profit:g}."
            )


def _between(grid: Floats, points: Floats) -> tuple[np.ndarray, Floats]:
    """The node below each point, and the point's share of the way to the next. Points are clipped to the grid."""
    node = np.clip(np.searchsorted(grid, points, side="right") - 1, 0, len(grid) - 2)
    share = np.clip((points - grid[node]) / np.diff(grid)[node], 0.0, 1.0)
    return node, np.where(np.abs(share - np.round(share)) < tolerances.TIE, np.round(share), share)


def _two_point(node: np.ndarray, share: Floats, size: int) -> sparse.csr_array:
    entries = np.column_stack([1 - share, share]).ravel(), np.column_stack([node, node + 1]).ravel()
    return sparse.csr_array((*entries, 2 * np.arange(len(node) + 1)), shape=(len(node), size))


def _lottery(grid: Floats, points: Floats) -> sparse.csr_array:
    return _two_point(*_between(grid, points), len(grid))


def _rounded(numbers: Floats) -> Floats:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in numbers.tolist()])

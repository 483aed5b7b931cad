"""Maintenance and replacement with spare parts under technological change (Nguyen, Yeung and Castanier).

A state is (k, j, s, x): the newest generation on sale, the generation in use, the spares in stock and the
failed components. An action takes no time. Running for the period that follows it is worth

    D(k,j,s,x) = g_j(x) - holding * s + discount * E[V(k', j, s, x')],

where x' follows the wear matrix of generation j, and k' = k + 1 if a new generation arrives.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy import sparse

from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage, compact
from optmodels.core import fields, sizing
from optmodels.core.fields import Count, NonNegative, Number, Positive, Share, Whole
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.result import Result
from optmodels.markov import describing, rules, wording
from optmodels.markov.dynamics import normalised
from optmodels.markov.problem import MarkovProblem
from optmodels.reports.blocks import Block
from solvers.errors import InputError
from solvers.program import Floats, Integers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOTHING, IMPERFECT, PERFECT, BUY = range(4)  # buying generation m is action BUY + m - 1
_FORMULA_KEYS = {
    "wear": ("failure_rate", "failure_rate_ratio", "period"),
    "profit": ("base_profit", "wear_loss", "profit_ceiling", "profit_growth"),
}
_MOST_PANELS = 6


class Start(fields.Section):
    spares: Whole | None = None  # by default, those that come with a machine
    failed: Whole = 0


class SpareParts(MarkovProblem):
    """`wear[j][x][y]` and `profit[j][x]`, by generation and failed components, may replace the formulas."""

    model: ClassVar[str] = "spare-parts"
    title: ClassVar[str] = "Maintenance, replacement and spare parts"

    horizon: Annotated[Count, Field(le=sizing.MOST_EPOCHS)]
    period: Positive | None = None
    discount: Share
    components: Annotated[Count, Field(le=500)]
    components_needed: Count
    failure_rate: Positive | None = None
    failure_rate_ratio: Positive | None = None
    generations: Count
    no_arrival_probability: Share
    no_arrival_decay: Share
    base_profit: Number | None = None
    wear_loss: Number | None = None
    profit_ceiling: Number | None = None
    profit_growth: Number | None = None
    imperfect_cost: NonNegative
    imperfect_restores: Whole
    imperfect_spares: Whole
    perfect_cost: NonNegative
    holding_cost: NonNegative
    spares_per_machine: Whole
    spares_capacity: Whole
    price: NonNegative
    price_decay: Positive
    price_step: Positive
    resale_share: NonNegative
    resale_obsolescence: NonNegative
    start: Start = Start()
    wear: Annotated[tuple[tuple[tuple[NonNegative, ...], ...], ...], fields.ARRAY] | None = None
    profit: Annotated[tuple[tuple[Number, ...], ...], fields.ARRAY] | None = None

    @property
    def size(self) -> sizing.Size:
        levels = self.components + 1
        top = min(self.generations, self.horizon)
        block = (self.spares_capacity + 1) * levels
        late = self.horizon - top
        states = block * (top * (top + 1) * (top + 2) // 6 + late * top * (top + 1) // 2)
        purchases = block * (top * (top + 1) * (top + 2) * (top + 3) // 24 + late * top * (top + 1) * (top + 2) // 6)
        pairs = 3 * states + purchases - _forbidden(self) * states // block
        return sizing.Size(
            states, pairs, pairs + states * (levels + 1), "horizon, generations, spares_capacity and components"
        )

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("reward", "spending", "replacements", "downtime", "spares_used")

    def build_process(self) -> Process:
        shapes = [_Shape.of(self, newest) for newest in range(1, min(self.generations, self.horizon) + 1)]
        stages = tuple(shapes[min(epoch, len(shapes)) - 1].at(self, epoch) for epoch in range(1, self.horizon + 1))
        spares = self.spares_per_machine if self.start.spares is None else self.start.spares
        start = 1.0 * (np.arange(stages[0].size) == spares * (self.components + 1) + self.start.failed)
        return Process(stages, Criterion.FINITE, self.discount, start)

    def wear_matrices(self) -> Floats:
        """By generation: the chance of going from x to y failed components in a period."""
        levels = self.components + 1
        if self.wear is not None:
            rows = sparse.csr_array(np.reshape(self.wear, (-1, levels)))
            rows = normalised(
                rows, lambda row: f"wear: generation {row // levels + 1}, {row % levels} failed: probabilities"
            )
            return np.asarray(rows.toarray().reshape(-1, levels, levels))
        assert self.failure_rate and self.failure_rate_ratio and self.period  # noqa: PT018
        exposure = self.failure_rate * self.period * self.failure_rate_ratio ** np.arange(self.generations)[:, None]
        # With one more good component, either it survives or it adds a failure: the binomial recursion.
        wear = np.zeros((self.generations, levels, levels))
        wear[:, -1, -1] = 1.0
        for failed in reversed(range(self.components)):
            wear[:, failed] = -np.expm1(-exposure) * wear[:, failed + 1]
            wear[:, failed, :-1] += np.exp(-exposure) * wear[:, failed + 1, 1:]
        return wear

    def profit_table(self) -> Floats:
        """By generation and failed components: a period's profit, which is nothing while the machine is down."""
        if self.profit is not None:
            return np.array(self.profit)
        base, loss, ceiling, growth = (getattr(self, key) for key in _FORMULA_KEYS["profit"])
        failed = np.arange(self.components + 1)
        older = np.arange(self.generations)[:, None]
        return np.where(self.is_down(failed), 0.0, (base - loss * np.exp(failed)) * (ceiling - np.exp(-growth * older)))

    def is_down(self, failed: Integers) -> np.ndarray:
        return failed > self.components - self.components_needed

    def life_left(self) -> Floats:
        """By failed components: the mean time until the machine is down, as a share of a new one's."""
        good = self.components - np.arange(self.components + 1)
        left = np.cumsum(np.where(good >= self.components_needed, 1 / np.maximum(good, 1), 0.0)[::-1])[::-1]
        return np.asarray(left / left[0])

    def decide(self, plan: EvaluatedPolicy) -> dict[str, Any]:
        return {"action": wording.first_action(plan), "rules": rules.as_data(plan)}

    def headline(self, result: Result) -> str:
        assert result.plan is not None
        state = result.plan.process.state_label(result.plan.start_state)
        now = (
            f"Now, with {state['spares']} spares and {state['failed']} failed components: {result.decision['action']}."
        )
        return f"{now} {describing.worth(result, 'profit')}"

    def details(self, result: Result) -> list[Block]:
        assert result.plan is not None
        caption = (
            "Policy, by the newest generation on sale, the generation in use, spares in stock and failed components"
        )
        return [rules.as_table(result.plan, caption), *describing.extras(result)]

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.reports import plots

        assert result.plan is not None
        epoch = min(3, self.horizon)
        stage, states, _ = result.plan.process.spans[epoch - 1]
        maps = result.plan.actions[states].reshape(-1, self.spares_capacity + 1, self.components + 1)[:_MOST_PANELS]
        rows, columns = (2, 3) if len(maps) > 3 else (1, len(maps))
        figure, panels = plots.panels(
            f"The policy at epoch {epoch}", rows, columns, 2 + 1.8 * rows, sharex=True, sharey=True
        )
        for axes, actions, (newest, used, *_) in zip(panels, maps, stage.states[:: maps[0].size], strict=False):
            plots.action_map(axes, range(actions.shape[0]), range(actions.shape[1]), actions.T)
            plots.whole_ticks(axes.yaxis)
            axes.set(xlabel="spares in stock", ylabel="failed components")
            axes.set_title(f"newest {newest}, in use {used}", fontsize=10)
            axes.label_outer()
        plots.action_legend(figure, stage.actions, maps.ravel())
        return [figure]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for table, keys in _FORMULA_KEYS.items():
            missing = [key for key in keys if getattr(self, key) is None]
            if missing and getattr(self, table) is None:
                raise InputError(f"Missing keys: {', '.join(missing)}. Add each one, or give `{table}` instead.")
        for name, value, bound in (
            ("components_needed", self.components_needed, "components"),
            ("start.failed", self.start.failed, "components"),
            ("spares_per_machine", self.spares_per_machine, "spares_capacity"),
            ("start.spares", self.start.spares or 0, "spares_capacity"),
        ):
            if value > getattr(self, bound):
                raise InputError(f"{name} is {value}; it must be at most {bound}, which is {getattr(self, bound)}.")
        levels = self.components + 1
        for name, shape in (("wear", (self.generations, levels, levels)), ("profit", (self.generations, levels))):
            if getattr(self, name) is not None and np.array(getattr(self, name), dtype=object).shape != shape:
                raise InputError(f"{name} must have shape {shape}: generations, then 0 to {self.components} failed.")
        if self.wear is not None:
            self.wear_matrices()
        return self


def _forbidden(problem: SpareParts) -> int:
    """The maintenance actions that lack spares, over the (spares, failed) of one generation."""
    stocks, levels = problem.spares_capacity + 1, problem.components + 1
    return min(problem.imperfect_spares, stocks) * levels + sum(min(failed, stocks) for failed in range(levels))


def _states(p: SpareParts, on_sale: int) -> list[Integers]:
    """The columns k, j, s and x of every state, in order."""
    newest, in_use = np.tril_indices(on_sale)
    block, spares, failed = np.indices((len(newest), p.spares_capacity + 1, p.components + 1)).reshape(3, -1)
    return [newest[block] + 1, in_use[block] + 1, spares, failed]


def _number(p: SpareParts, k: Integers, j: Integers | int, s: Integers | int, x: Integers | int) -> Integers:
    """A state's place in that order, which does not depend on how many generations are on sale."""
    return np.asarray(((k * (k - 1) // 2 + j - 1) * (p.spares_capacity + 1) + s) * (p.components + 1) + x)


def _drift(p: SpareParts, on_sale: int) -> sparse.csr_array:
    """The wear probabilities, entered twice: without an arrival, and with one where one can come."""
    (k, j, s, x) = _states(p, on_sale)
    following = min(on_sale + 1, p.generations)
    chances = p.wear_matrices()[j - 1, x]
    source, y = np.tile(np.nonzero(chances), 2)
    newest = k[source] + np.repeat([0, 1], len(source) // 2)
    source, y, newest = (column[newest <= following] for column in (source, y, newest))
    entries = chances[source, y], (source, _number(p, newest, j[source], s[source], y))
    return compact(sparse.csr_array(entries, shape=(len(k), len(_states(p, following)[0]))))


@dataclass(frozen=True, eq=False)
class _Shape:
    """What the epochs with the same generations on offer share. Only prices and the chance of an arrival move."""

    stage: Stage  # with the rewards that do not depend on prices, and both branches of the drift
    maintenance: Floats
    purchase: Floats  # at the first epoch's prices
    resale: Floats
    newest: Integers  # for each entry of the drift
    arrives: np.ndarray

    @classmethod
    def of(cls, p: SpareParts, on_sale: int) -> _Shape:
        columns = _states(p, on_sale)
        states = pd.MultiIndex.from_arrays(columns, names=["newest", "generation", "spares", "failed"])
        k, j, s, x = (column[:, np.newaxis] for column in columns)
        offered = np.arange(1, on_sale + 1)
        state, action = np.nonzero(
            np.hstack([s >= 0, s >= p.imperfect_spares, s >= x, (j <= offered) & (offered <= k)])
        )

        # From here on, each array has one entry for each pair.
        k, j, s, x = (column[state] for column in columns)
        imperfect = action == IMPERFECT
        perfect = action == PERFECT
        buys = action >= BUY
        m = np.where(buys, action - BUY + 1, j)
        used = imperfect * p.imperfect_spares + perfect * x
        stock = np.where(buys, np.minimum(s * (m == j) + p.spares_per_machine, p.spares_capacity), s - used)
        failed = np.where(buys | perfect, 0, np.maximum(x - imperfect * p.imperfect_restores, 0))
        move = sparse.eye_array(len(states), format="csr")[_number(p, k, m, stock, failed)]

        prices = p.price * p.price_step ** np.arange(on_sale)
        maintenance = 1.0 * imperfect * p.imperfect_cost + perfect * p.perfect_cost
        reward = p.profit_table()[m - 1, failed] - p.holding_cost * stock - maintenance
        resale = p.resale_share * p.resale_obsolescence ** (k - j) * prices[j - 1] * p.life_left()[x]
        quantities = {"replacements": 1.0 * buys, "downtime": 1.0 * p.is_down(failed), "spares_used": 1.0 * used}

        names = ["do nothing", "imperfect maintenance", "perfect maintenance"]
        names += [f"buy generation {generation}" for generation in range(1, min(p.generations, p.horizon) + 1)]
        drift = _drift(p, on_sale)
        stage = Stage.of(states, names, state, action, reward, drift, move, quantities)
        newest = np.repeat(columns[0], np.diff(drift.indptr))
        arrives = drift.indices >= _number(p, newest + 1, 1, 0, 0)
        return cls(stage, maintenance, buys * prices[m - 1], buys * resale, newest, arrives)

    def at(self, p: SpareParts, epoch: int) -> Stage:
        stage = self.stage
        drift = self.stage.transition
        cheaper = p.price_decay ** (epoch - 1)
        generations = np.arange(self.newest[-1] + 1)
        waits = p.no_arrival_probability * p.no_arrival_decay ** np.maximum(epoch - generations, 0)
        waits = np.where(generations < p.generations, waits, 1.0)[self.newest]
        chances = drift.data * np.where(self.arrives, 1 - waits, waits)
        return replace(
            stage,
            reward=stage.reward + cheaper * (self.resale - self.purchase),
            transition=compact(sparse.csr_array((chances, drift.indices, drift.indptr), shape=drift.shape)),
            quantities={"spending": self.maintenance + cheaper * self.purchase, **stage.quantities},
        )

"""The solutions of an MDP's two LPs, set against each other in tables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from formulations.mdp.process import Process
from formulations.tolerances import UNVISITED
from optmodels import tolerances
from optmodels.core.result import Result
from optmodels.duality import iterating
from optmodels.duality.notation import Names
from optmodels.reports.blocks import cell
from solvers.program import Integers, Program
from solvers.solution import Solution
from solvers.verify.kkt import column_sizes, reduced_costs

WHOLE_PAIRS = 48  # up to this size, both LPs are written out in full


@dataclass(frozen=True, eq=False)
class Duality:
    """The occupancy LP, its own solution, and the value LP's solution with values and prices traded back.

    `result` is the problem's answer, and `states` numbers the states that are shown.
    """

    names: Names
    program: Program
    primal: Solution
    dual: Solution
    result: Result
    states: Integers

    @property
    def is_fleet(self) -> bool:
        return self.names.process.groups is not None

    @cached_property
    def used(self) -> Integers:
        """The pairs that have an occupancy."""
        assert self.primal.values is not None
        return np.flatnonzero(self.primal.values[: self.names.process.pairs] > UNVISITED)

    @cached_property
    def visited(self) -> Integers:
        return np.unique(self.names.process.pair_states[self.used])

    @property
    def is_degenerate(self) -> bool:
        """Whether too few columns are in use to settle every price. A limit that is not reached uses its slack."""
        process = self.names.process
        binding = sum(not use.slack for use in self.result.limits.values())
        return process.multichain or len(self.used) < process.size + binding

    @cached_property
    def rows(self) -> Integers:
        """The occupancy LP's rows that are shown: those of the states, then any that belong to none."""
        own = self.names.shape.rows
        by_state = [own[name].start + self.states for name in ("flow", "transient_flow") if name in own]
        first_other = sum(own.sizes.get(name, 0) for name in ("flow", "transient_flow"))
        return np.concatenate([*by_state, np.arange(first_other, self.program.rows)])

    @cached_property
    def columns(self) -> Integers:
        own = self.names.shape.columns
        pairs = np.flatnonzero(np.isin(self.names.process.pair_states, self.states))
        return np.concatenate([own[name].start + pairs for name in own.sizes])

    @cached_property
    def prices(self) -> pd.DataFrame:
        """Each flow row's price in the occupancy LP, beside its variable's value in the value LP."""
        assert self.primal.duals is not None
        assert self.dual.duals is not None
        named = [self.names.row(int(i)) for i in self.rows]
        columns = {"row": [row for row, _ in named], "price": _tidy(self.primal.duals[self.rows])}
        return pd.DataFrame(
            {**columns, "variable": [s.text for _, s in named], "value": _tidy(self.dual.duals[self.rows])}
        )

    @cached_property
    def slackness(self) -> pd.DataFrame:
        """Each pair's occupancy, beside the price and the slack of its row in the value LP."""
        assert self.primal.values is not None
        assert self.dual.values is not None
        assert self.dual.duals is not None
        symbols = [self.names.column(int(j)) for j in self.columns]
        slack = self.program.cost_sign * reduced_costs(self.program, self.dual.duals)[self.columns]
        terms = column_sizes(self.program, self.dual.duals)[self.columns]
        table = pd.DataFrame(
            {
                "variable": [symbol.letter for symbol in symbols],
                "state": [cell(symbol.index[:-1], 6) for symbol in symbols],
                "action": [symbol.index[-1] for symbol in symbols],
                "occupancy": _tidy(self.primal.values[self.columns]),
                "price": _tidy(self.dual.values[self.columns]),
                "slack": np.where(np.abs(slack) <= tolerances.SHOWN_AS_ZERO * terms, 0.0, slack),
            }
        )
        return table.assign(product=table["occupancy"] * table["slack"])

    @cached_property
    def pivots(self) -> pd.DataFrame:
        """Policy iteration's steps; with limits, on the rewards net of the limits' prices."""
        return iterating.pivots(self._lagrangian, self.names, self._allowance)

    @cached_property
    def bounds(self) -> pd.DataFrame:
        """Value iteration's bounds on the objective, sweep by sweep."""
        return iterating.bounds(self._lagrangian, self._allowance)

    @property
    def value_lp_allowance(self) -> float:
        """The part of the value LP's objective that comes from the limits."""
        assert self.dual.duals is not None
        targets = [limit.target for limit in self.names.limits.values()]
        return float(_tidy(self.dual.duals)[len(self.names.shape.rows) :] @ targets)

    @property
    def _lagrangian(self) -> Process:
        assert self.result.plan is not None
        assert self.result.plan.pricing is not None
        return self.result.plan.pricing.lagrangian

    @property
    def _allowance(self) -> float:
        return sum(self.result.shadow_prices[name] * limit.target for name, limit in self.names.limits.items())


def _tidy(numbers: np.ndarray) -> np.ndarray:
    """Rounding error shown as the zero that it is. A number is not noise just because another is huge."""
    return np.where(np.abs(numbers) <= tolerances.SHOWN_AS_ZERO * min(1.0, np.abs(numbers).max()), 0.0, numbers)

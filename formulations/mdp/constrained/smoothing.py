"""Find the policies that decomposition needs, when there are many linking rows.

The master's prices swing wildly from round to round, and most of the policies that they ask for are useless. So we
price at a point between them and the prices that have given the best bound so far (Wentges), and adjust how far
between as we go (Pessoa and others). Nothing here is verified: it only proposes columns and prices.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp.constrained.pricing import Columns, Pricer
from solvers.adapters.growing import GrowingProgram
from solvers.program import Floats, Program
from solvers.settings import Settings
from solvers.verify import certificates, kkt

log = logging.getLogger("optmodels")

_FIRST_SMOOTHING = 0.5
_MOST_SMOOTHING = 0.97
_ADJUSTMENT = 0.1
# The master keeps at most this many columns for each of its rows, and then drops the worse half.
_COLUMNS_PER_ROW = 8
# The objective is scaled to about this, which leaves room above the solver's absolute tolerances.
_OBJECTIVE_SIZE = 1e4


@dataclass(frozen=True, eq=False)
class Proposal:
    """Columns for the master; and the best `prices` found, with the `bound` that they put on the objective.

    If the rows are `infeasible`, no policy comes within reach of them.
    """

    columns: Columns
    prices: Floats | None = None
    bound: float = np.nan
    infeasible: bool = False


def propose(pricer: Pricer, columns: Columns, row_sizes: Floats, settings: Settings) -> Proposal:
    """First bring the rows within reach, and then improve the objective."""
    meeting = _Search(pricer, columns, row_sizes, with_cost=False)
    meeting.run(settings)
    if not meeting.objective <= tolerances.SOLVED:
        return Proposal(meeting.columns, infeasible=meeting.bound > tolerances.CHECK)
    improving = _Search(pricer, meeting.columns, row_sizes, with_cost=True)
    improving.run(settings)
    prices = improving.centre / row_sizes / improving.scale
    return Proposal(improving.columns, prices, improving.bound / improving.scale)


class _Search:
    """A minimisation in scaled rows. Without the cost, it minimises by how much the rows are missed."""

    def __init__(self, pricer: Pricer, columns: Columns, row_sizes: Floats, *, with_cost: bool) -> None:
        linking = pricer.linking
        pairs = pricer.process.pairs
        self.pricer = pricer
        self.columns = columns
        self.row_sizes = row_sizes
        self.with_cost = with_cost
        typical = pricer.groups * np.abs(columns.cost).mean()
        self.scale = with_cost * linking.cost_sign * _OBJECTIVE_SIZE / (typical or 1.0)
        self.centre = np.zeros(linking.rows)
        self.bound = -np.inf
        self.objective = np.inf

        self.extras = Program.of(
            self.scale * linking.cost[pairs:],
            sparse.diags_array(1 / row_sizes) @ linking.matrix[:, pairs:],
            linking.row_lower / row_sizes,
            linking.row_upper / row_sizes,
            linking.lower[pairs:],
            linking.upper[pairs:],
        )
        fixed = self.extras if with_cost else certificates.elastic(self.extras)
        self.fixed = fixed.with_rows(sparse.csc_array((pricer.groups, fixed.columns)), 1.0, 1.0)
        self.master = GrowingProgram(self.fixed.with_columns(self._matrix(columns), self.scale * columns.cost))

    def run(self, settings: Settings) -> None:
        if self.with_cost:
            self._price(self.centre)
        smoothing = _FIRST_SMOOTHING
        rounds = 0
        while settings.remaining and (point := self.master.solve()) is not None:
            own, weights = np.split(point.values, [self.fixed.columns])
            costs = self.scale * self.columns.cost
            self.objective = float(self.fixed.cost @ own + costs @ weights)
            size = float(np.abs(self.fixed.cost) @ np.abs(own) + np.abs(costs) @ weights)
            if self._finished(size):
                return
            rounds += 1
            gap = (self.objective - self.bound) / (size or 1.0)
            log.info("Pricing the linking rows: round %d, gap %.1e", rounds, gap)
            duals = self._signed(point.duals[: self.extras.rows])
            self._prune(point.duals, weights)

            # If the smoothed prices find nothing that the master wants, move them towards its own.
            share = smoothing if self.bound > -np.inf else 0.0
            while True:
                towards = duals - self.centre
                found, slope = self._price(duals - share * towards)
                wanted = np.flatnonzero(self._reduced_costs(found, point.duals) < -self._noise(size))
                if wanted.size or not share or self._finished(size):
                    break
                share = max(0.0, 2 * share - 1 - _ADJUSTMENT / 10)
            if not wanted.size:
                return
            self.master.add(self.scale * found.cost[wanted], self._matrix(found[wanted]))
            self.columns = Columns.joined([self.columns, found[wanted]])
            if slope @ towards > 0:
                smoothing = max(0.0, smoothing - _ADJUSTMENT)
            else:
                smoothing = min(_MOST_SMOOTHING, smoothing + _ADJUSTMENT * (1 - smoothing))

    def _finished(self, size: float) -> bool:
        if self.with_cost:
            return self.objective - self.bound <= tolerances.DECOMPOSED / 2 * size
        return self.objective <= tolerances.SOLVED or self.bound > tolerances.CHECK

    def _noise(self, size: float) -> float:
        """A reduced cost that the master would take for zero."""
        return max(tolerances.DECOMPOSED / 10 * size / self.pricer.groups, 2 * tolerances.SOLVED)

    def _price(self, prices: Floats) -> tuple[Columns, Floats]:
        """The best policy at these prices, and the direction in which they would give a better bound."""
        pricer = self.pricer
        unscaled = prices / self.row_sizes / (self.scale or pricer.linking.cost_sign)
        found = pricer.columns(pricer.best(unscaled, with_cost=self.with_cost))
        usage = found.usage.sum(axis=0) / self.row_sizes

        extras = self.extras
        net = kkt.reduced_costs(extras, prices)
        matters = np.abs(net) > tolerances.SOLVED * kkt.column_sizes(extras, prices)
        best_extras = np.where(matters, np.where(net > 0, extras.lower, extras.upper), 0.0)
        nearest = np.clip(usage, extras.row_lower, extras.row_upper)
        allowed = np.select([prices > 0, prices < 0], [extras.row_lower, extras.row_upper], nearest)
        bound = self.scale * found.cost.sum() + prices @ (allowed - usage) + net @ best_extras
        if bound > self.bound:
            self.bound = float(bound)
            self.centre = prices
        return found, allowed - usage

    def _signed(self, prices: Floats) -> Floats:
        """A price of the wrong sign is rounding."""
        return np.where(np.isfinite(np.where(prices > 0, self.extras.row_lower, self.extras.row_upper)), prices, 0.0)

    def _reduced_costs(self, columns: Columns, duals: Floats) -> Floats:
        prices, group_prices = np.split(duals, [self.extras.rows])
        return np.asarray(
            self.scale * columns.cost - columns.usage @ (prices / self.row_sizes) - group_prices[columns.group]
        )

    def _prune(self, duals: Floats, weights: Floats) -> None:
        if len(self.columns) <= _COLUMNS_PER_ROW * self.fixed.rows:
            return
        reduced = np.where(weights > 0, 0.0, self._reduced_costs(self.columns, duals))
        dropped = reduced > max(float(np.median(reduced)), 10 * tolerances.SOLVED)
        self.master.remove(self.fixed.columns + np.flatnonzero(dropped))
        self.columns = self.columns[np.flatnonzero(~dropped)]

    def _matrix(self, columns: Columns) -> sparse.csc_array:
        return replace(columns, usage=columns.usage / self.row_sizes).matrix(self.pricer.groups)

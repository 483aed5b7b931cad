"""What the LP's solution says of each action in one epoch: what it uses of each limit, and what it is worth.

Each bound of a row that the epoch's actions can change is a *cap*; a lower bound is a cap on the row's negative. A run
keeps all the caps if it can. If it cannot, the *budgets* come first: the upper bounds that are kept by doing less.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formulations.mdp.dp.evaluation import evaluate, occupancy
from formulations.mdp.fleets.barring import is_relieved_by_work
from formulations.mdp.process import Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers, Mask, Program


@dataclass(frozen=True, eq=False)
class Options:
    """One epoch's pairs, for a unit of size 1. `use` and `charge` have a column for each of the linking `rows`."""

    stage: Stage
    shares: Floats  # of each state's units, in the LP's plan
    regret: Floats  # the loss from a pair, with every row charged at its price
    rows: Integers
    use: Floats
    charge: Floats  # the use, at the row's price
    closing: Mask  # the rows that end with this epoch
    caps: Integers  # as places in `rows`, the most important first
    signs: Floats  # of each cap: 1 for an upper bound, and -1 for a lower one
    budgets: Integers  # the first of the caps

    def loss(self, kept: Integers) -> Floats:
        """The regret, if these rows are kept instead of charged. A row that goes on must still be charged."""
        kept = np.unique(kept)
        return np.asarray(self.regret - self.charge[:, kept[self.closing[kept]]].sum(axis=1))

    @property
    def cap_use(self) -> Floats:
        """Pairs by caps."""
        return np.asarray(self.use[:, self.caps] * self.signs)

    @cached_property
    def frugal(self) -> Integers:
        """Each state's pair that uses the least of the first budget; of those, the least of the next; and so on."""
        stage = self.stage
        eligible = np.ones(stage.pairs, dtype=bool)
        for budget in self.budgets:
            saving = np.where(eligible, -self.use[:, budget], -np.inf)
            eligible = saving == stage.best(saving)[stage.state]
        return stage.argmax(np.where(eligible, -self.regret, -np.inf))


@dataclass(frozen=True, eq=False)
class Outlook:
    """A policy under `linking` rows, of which some are `limits`, by name.

    With the rows' `prices` comes the `lagrangian`, and a `choice` that is best for it.
    """

    process: Process
    policy: Floats
    linking: Program
    limits: Mapping[str, int]
    prices: Floats
    lagrangian: Process
    choice: Integers | None

    def options(self, epoch: int) -> Options:
        stage, _, pairs = self.process.spans[epoch]
        rows, coefficients = self._coefficients(epoch)
        shares = self.policy[pairs]
        charged, states, _ = self.lagrangian.spans[epoch]
        action_values = charged.backup(self._following(self.charged_values, epoch), self.process.discount)
        regret = np.where(shares > 0, 0.0, np.abs(self.charged_values[states][stage.state] - action_values))
        return Options(
            stage,
            shares,
            regret,
            rows,
            coefficients * self.process.discount**epoch,
            coefficients * -self.linking.cost_sign * self.prices[rows],
            self._last_epochs[rows] == epoch,
            *self._caps(stage, rows, coefficients),
        )

    def bounds(self, epoch: int) -> tuple[Floats, Floats]:
        """The least and the most that each row should have used by the end of an epoch.

        The least allows for what the LP plans to use later, and the most for what later epochs cannot avoid.
        """
        planned, unavoidable = self._expected[:, epoch + 1 :].sum(axis=1)
        return self.linking.row_lower - planned, self.linking.row_upper - unavoidable

    def action_values(self, epoch: int) -> Floats:
        """Each pair's own reward, and then the policy's."""
        return self.process.stages[epoch].backup(self._following(self.values, epoch), self.process.discount)

    @cached_property
    def values(self) -> Floats:
        return evaluate(self.process, self.policy)

    @cached_property
    def charged_values(self) -> Floats:
        """The best values, with every row charged at its price."""
        return self.values if self.choice is None else evaluate(self.lagrangian, self.process.as_policy(self.choice))

    def _caps(self, stage: Stage, rows: Integers, use: Floats) -> tuple[Integers, Floats, Integers]:
        """The caps with their signs, and the budgets. Their order does not depend on that of the rows."""
        lower, upper = self.linking.row_lower[rows], self.linking.row_upper[rows]
        changeable = (stage.best(use) > -stage.best(-use)).any(axis=0)
        relieved = is_relieved_by_work(stage, use, self.charged_values[: stage.size])
        order = np.lexsort((use.sum(axis=0), lower, upper, relieved))
        uppers, lowers = (order[(changeable & np.isfinite(bound))[order]] for bound in (upper, lower))
        return np.append(uppers, lowers), np.repeat([1.0, -1.0], [len(uppers), len(lowers)]), uppers[~relieved[uppers]]

    def _following(self, values: Floats, epoch: int) -> Floats:
        if epoch + 1 == len(self.process.stages):
            return np.zeros(self.process.stages[-1].transition.shape[1])
        return values[self.process.spans[epoch + 1][1]]

    def _coefficients(self, epoch: int) -> tuple[Integers, Floats]:
        """The rows that count something in this epoch and hold no extra variable; and those, as pairs by rows."""
        block = self.linking.matrix[:, self.process.spans[epoch][2]]
        counting = np.bincount(block.indices, minlength=self.linking.rows) > 0
        counting[self.linking.matrix[:, self.process.pairs :].indices] = False
        rows = np.flatnonzero(counting)
        return rows, block[rows].toarray().T

    @cached_property
    def _last_epochs(self) -> Integers:
        matrix = self.linking.matrix
        last = np.zeros(self.linking.rows, dtype=int)
        for epoch, (_, _, pairs) in enumerate(self.process.spans):
            last[matrix.indices[matrix.indptr[pairs.start] : matrix.indptr[pairs.stop]]] = epoch
        return last

    @cached_property
    def _expected(self) -> Floats:
        """Twice epochs by rows: what the LP plans to use, and what it would if each unit used the least that it can."""
        visits = occupancy(self.process, self.policy)
        amounts = np.zeros((2, len(self.process.stages), self.linking.rows))
        for epoch, (stage, _, pairs) in enumerate(self.process.spans):
            rows, coefficients = self._coefficients(epoch)
            amounts[0, epoch, rows] = visits[pairs] @ coefficients
            amounts[1, epoch, rows] = stage.total(visits[pairs]) @ -stage.best(-coefficients)
        return amounts

"""What the LP's solution says of each action in one epoch: what it uses of each limit, and what it is worth.

A *budget* is a limit that a run can keep by doing less. Each state has a *frugal* action, which uses the least of
every budget at once. A limit that pulls the other way, such as one on failures, can only be kept on average.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formulations.mdp.dp.evaluation import evaluate, occupancy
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
    budgets: Integers  # as places in `rows`
    frugal: Integers  # a pair for each state

    def loss(self, kept: Integers) -> Floats:
        """The regret, if these rows are kept instead of charged. A row that goes on must still be charged."""
        return np.asarray(self.regret - self.charge[:, kept[self.closing[kept]]].sum(axis=1))


@dataclass(frozen=True, eq=False)
class Outlook:
    """A policy under `linking` rows. With their `prices` comes the `lagrangian`, and a `choice` that is best for it."""

    process: Process
    policy: Floats
    linking: Program
    prices: Floats
    lagrangian: Process
    choice: Integers | None

    def options(self, epoch: int) -> Options:
        stage, _, pairs = self.process.spans[epoch]
        rows, coefficients = self._coefficients(epoch)
        shares = self.policy[pairs]
        charged, states, _ = self.lagrangian.spans[epoch]
        action_values = charged.backup(self._following(self._charged_values, epoch), self.process.discount)
        regret = np.where(shares > 0, 0.0, np.abs(self._charged_values[states][stage.state] - action_values))
        limited = np.isfinite(self.linking.row_upper[rows])
        budgets, eligible = _budgets(stage, coefficients, limited, stage.expect(self._following(self.values, epoch)))
        return Options(
            stage,
            shares,
            regret,
            rows,
            coefficients * self.process.discount**epoch,
            coefficients * -self.linking.cost_sign * self.prices[rows],
            self._last_epochs[rows] == epoch,
            budgets,
            stage.argmax(np.where(eligible, -regret, -np.inf)),
        )

    def room(self, epoch: int) -> Floats:
        """Each row's upper bound, less the use that its later epochs are expected to be unable to avoid."""
        return np.asarray(self.linking.row_upper - self._unavoidable[epoch + 1 :].sum(axis=0))

    def action_values(self, epoch: int) -> Floats:
        """Each pair's own reward, and then the policy's."""
        return self.process.stages[epoch].backup(self._following(self.values, epoch), self.process.discount)

    @cached_property
    def values(self) -> Floats:
        return evaluate(self.process, self.policy)

    @cached_property
    def _charged_values(self) -> Floats:
        return self.values if self.choice is None else evaluate(self.lagrangian, self.process.as_policy(self.choice))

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
    def _unavoidable(self) -> Floats:
        """Epochs by rows: what the units would use even if each took the action that uses the least."""
        visits = occupancy(self.process, self.policy)
        amounts = np.zeros((len(self.process.stages), self.linking.rows))
        for epoch, (stage, _, pairs) in enumerate(self.process.spans):
            rows, coefficients = self._coefficients(epoch)
            amounts[epoch, rows] = stage.total(visits[pairs]) @ -stage.best(-coefficients)
        return amounts


def _budgets(stage: Stage, use: Floats, limited: Mask, future: Floats) -> tuple[Integers, Mask]:
    """The columns of `use` that are budgets, and the pairs that use the least of them all.

    Where two limits pull against each other, the budget is the one that the actions with the best `future` use more.
    """
    least = use == -stage.best(-use)[stage.state]
    is_relieved_by_work = use[stage.argmax(future)].sum(axis=0) < use[stage.argmax(-future)].sum(axis=0)
    budgets = []
    eligible = np.ones(stage.pairs, dtype=bool)
    for column in np.argsort(is_relieved_by_work, kind="stable"):
        jointly = eligible & least[:, column]
        if limited[column] and not least[:, column].all() and stage.best(1.0 * jointly).all():
            budgets.append(column)
            eligible = jointly
    return np.array(budgets, dtype=int), eligible

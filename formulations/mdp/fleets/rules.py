"""Two ways to run a fleet that keep its budgets: by the LP's plan, and worst first.

Each gives every unit a first action, and then *switches* units to other actions, in order. A *cut* is made while its
budget is overspent. A *fill* is made wherever it still fits.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from formulations.mdp.dp import iteration
from formulations.mdp.fleets.outlook import Options
from formulations.mdp.process import Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers


@dataclass(frozen=True, eq=False)
class Orders:
    """For one epoch. A switch is a row of two pairs: from, and to. There is an array of `cuts` for each budget."""

    shares: Floats
    cuts: list[Integers]
    fills: Integers


Rule = Callable[[int, Options], Orders]


def by_plan(epoch: int, options: Options) -> Orders:
    """Follow the LP. Cut what loses least for each unit saved, and fill with what gains most for each unit spent."""
    switches = _switches(options.stage)
    loss = options.loss(options.budgets)

    def change(amounts: Floats) -> Floats:
        return np.asarray(amounts[switches[:, 1]] - amounts[switches[:, 0]])

    cuts = []
    harmless = np.ones(len(switches), dtype=bool)  # to the budgets that have been kept already
    for budget in options.budgets:
        saving = -change(options.use[:, budget])
        useful = harmless & (saving > 0)
        cuts.append(switches[useful][np.argsort(change(options.regret)[useful] / saving[useful], kind="stable")])
        harmless &= saving >= 0

    gain = -change(loss)
    useful = gain > 0
    spent = np.maximum(change(options.regret - loss)[useful], 0.0)
    return Orders(options.shares, cuts, switches[useful][np.lexsort((-gain[useful], spent / gain[useful]))])


def worst_first(process: Process, types: Integers) -> Rule:
    """Give units the actions that would be best with no limits, from the worst state on, while the budgets last.

    A state is the worse, the lower its value ranks among those of its type.
    """
    unlimited = iteration.fastest_optimum(process)
    by_value = np.lexsort((unlimited.values[: len(types)], types))
    rank = np.arange(len(types)) - np.searchsorted(types, types)
    worst_on = by_value[np.argsort(rank / np.maximum(np.bincount(types)[types] - 1, 1), kind="stable")]

    def orders(epoch: int, options: Options) -> Orders:
        stage, states, pairs = process.spans[epoch]
        shares = np.zeros(stage.pairs)
        shares[options.frugal] = 1.0
        fills = np.column_stack([options.frugal, unlimited.choice[states] - pairs.start])[worst_on]
        return Orders(shares, [], fills[fills[:, 0] != fills[:, 1]])

    return orders


def _switches(stage: Stage) -> Integers:
    """Every two different pairs of one state."""
    to, away = stage.pairs_of(stage.state)
    return np.asarray(np.column_stack([away, to])[away != to])

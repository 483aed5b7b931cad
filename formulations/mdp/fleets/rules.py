"""Two ways to run a fleet within its caps: by the LP's plan, and worst first.

Each gives every unit a first action, and then *switches* units to other actions, in order. A *cut* is made while its
cap is exceeded. A *fill* is made wherever it still fits.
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
    """For one epoch. A switch is a column of two pairs: from, and to. There is an array of `cuts` for each cap."""

    shares: Floats
    cuts: list[Integers]
    fills: Integers


Rule = Callable[[int, Options], Orders]


def by_plan(epoch: int, options: Options) -> Orders:
    """Follow the LP. Cut what loses least for each unit saved, and fill with what gains most for each unit spent."""
    switches = _switches(options.stage)
    loss = options.loss(options.caps)
    gain = -_change(loss, switches)
    useful = switches.compress(gain > 0, axis=1)
    gain = gain[gain > 0]
    spent = np.maximum(_change(options.regret - loss, useful), 0.0)
    return Orders(options.shares, _cuts(options, switches), useful.take(np.lexsort((-gain, spent / gain)), axis=1))


def worst_first(process: Process, types: Integers) -> Rule:
    """Give units the actions that would be best with no limits, from the worst state on, while the budgets last.

    A state is the worse, the lower its value ranks among those of its type. Only the budgets are cut to fit.
    """
    unlimited = iteration.fastest_optimum(process)
    by_value = np.lexsort((unlimited.values[: len(types)], types))
    rank = np.arange(len(types)) - np.searchsorted(types, types)
    worst_on = by_value[np.argsort(rank / np.maximum(np.bincount(types)[types] - 1, 1), kind="stable")]

    def orders(epoch: int, options: Options) -> Orders:
        stage, states, pairs = process.spans[epoch]
        shares = np.zeros(stage.pairs)
        shares[options.frugal] = 1.0
        fills = np.array([options.frugal, unlimited.choice[states] - pairs.start], dtype=np.int32)[:, worst_on]
        # With a single budget, the frugal actions leave nothing to cut.
        cuts = _cuts(options, _switches(stage))[: len(options.budgets)] if len(options.budgets) > 1 else []
        cuts += [fills[:, :0]] * (len(options.caps) - len(cuts))
        return Orders(shares, cuts, fills.compress(fills[0] != fills[1], axis=1))

    return orders


def _cuts(options: Options, switches: Integers) -> list[Integers]:
    """For each cap, the switches that use less of it, from the least loss for each unit saved."""
    cuts = []
    for use in options.cap_use.T:
        saving = -_change(use, switches)
        useful = switches.compress(saving > 0, axis=1)
        cuts.append(
            useful.take(np.argsort(_change(options.regret, useful) / saving[saving > 0], kind="stable"), axis=1)
        )
    return cuts


def _change(amounts: Floats, switches: Integers) -> Floats:
    return np.asarray(amounts.take(switches[1]) - amounts.take(switches[0]))


def _switches(stage: Stage) -> Integers:
    """Every two different pairs of one state."""
    to, away = stage.pairs_of(stage.state)
    return np.array([away, to], dtype=np.int32).compress(away != to, axis=1)

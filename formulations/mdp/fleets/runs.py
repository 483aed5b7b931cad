"""Run a fleet of whole units many times, under a rule that keeps its budgets."""

import logging
from typing import Any

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp.compiling import Kernel
from formulations.mdp.fleets.outlook import Outlook
from formulations.mdp.fleets.rules import Orders, Rule
from formulations.mdp.fleets.units import Copies, Work
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

log = logging.getLogger("optmodels")

# Runs go in batches of at most this many counts.
_COUNTS_AT_ONCE = 30_000_000
# With fewer pairs than this over all epochs and runs, the loop is not worth compiling.
_WORTH_COMPILING = 300_000


def simulate(outlook: Outlook, copies: Copies, rule: Rule, runs: int, seed: int, first: Work | None = None) -> Floats:
    """Runs by epochs by amounts, undiscounted: the process's quantities, and last its terminal value.

    The `first` epoch's work may be given.
    """
    generator = np.random.default_rng(seed)
    process = outlook.process
    amounts = np.zeros((len(process.stages), runs, len(process.quantity_names) + 1))
    steps = runs * len(process.stages) * len(copies.original) * len(process.actions)
    loop = _run_epoch.compiled if steps > _WORTH_COMPILING else _run_epoch.loop
    batch = max(1, _COUNTS_AT_ONCE // len(copies.original))
    for done in range(0, runs, batch):
        log.info("Running the fleet", extra={"done": done, "total": runs})
        _run_batch(outlook, copies, rule, first, loop, generator, amounts[:, done : done + batch])
    return amounts.swapaxes(0, 1)


def _run_batch(
    outlook: Outlook,
    copies: Copies,
    rule: Rule,
    first: Work | None,
    loop: Any,
    generator: np.random.Generator,
    amounts: Floats,
) -> None:
    runs = amounts.shape[1]
    used = np.zeros((runs, outlook.linking.rows))
    held = _counts(copies.of_lots, copies.lots.count, len(copies.original))
    for epoch, original in enumerate(outlook.process.stages):
        options = outlook.options(epoch)
        stage, pairs = copies.stage(original)
        orders = _copied(rule(epoch, options), original, stage, pairs)
        allotment = sparse.csr_array((orders.shares, np.arange(stage.pairs), stage.first))
        if epoch == 0 and first is not None:
            done = stage.first[copies.of_lots[first.lot]] + first.pair - original.first[original.state[first.pair]]
            held = _counts(done, first.count, stage.pairs)
            allotment = sparse.eye_array(stage.pairs, format="csr")
            orders = Orders(orders.shares, [], orders.fills[:0])

        size = copies.size[stage.state, np.newaxis]
        budgets = options.rows[options.budgets]
        room = outlook.room(epoch)[budgets]
        left = np.ascontiguousarray(room + tolerances.ROUNDING * np.abs(room) - used[:, budgets])
        counted = np.column_stack([_amounts(outlook, epoch), options.use])
        totals = np.zeros((runs, counted.shape[1]))
        onward = np.zeros((runs, stage.size), dtype=np.int32)
        cuts = np.concatenate([orders.fills[:0], *orders.cuts]), np.cumsum([0, *map(len, orders.cuts)])
        uses = np.ascontiguousarray(size * options.use[pairs][:, options.budgets]), size * counted[pairs]
        loop(
            held, _rows(allotment), cuts, orders.fills, *uses, _rows(stage.transition), generator, left, totals, onward
        )

        amounts[epoch] = totals[:, : amounts.shape[2]]
        used[:, options.rows] += totals[:, amounts.shape[2] :]
        held = onward


def _counts(places: Integers, counts: Integers, length: int) -> Integers:
    """One row, which all runs share."""
    return np.bincount(places, counts, length).astype(np.int32)[np.newaxis]


def _amounts(outlook: Outlook, epoch: int) -> Floats:
    process = outlook.process
    ending = np.zeros(process.stages[epoch].pairs)
    if process.terminal is not None and epoch == len(process.stages) - 1:
        ending = process.reward_sign * process.terminal
    return np.column_stack([*(process.in_epoch(name, epoch) for name in process.quantity_names), ending])


def _copied(orders: Orders, original: Stage, stage: Stage, pairs: Integers) -> Orders:
    """The same orders for the copied `stage`, whose `pairs` have these originals."""
    copies_of = sparse.csr_array((np.ones(stage.pairs), (pairs, np.arange(stage.pairs))), (original.pairs, stage.pairs))

    def copied(switches: Integers) -> Integers:
        return np.column_stack([copies_of[switches[:, end]].indices for end in (0, 1)]).astype(np.int64)

    return Orders(orders.shares[pairs], [copied(cuts) for cuts in orders.cuts], copied(orders.fills))


def _rows(matrix: sparse.csr_array) -> tuple[Integers, Integers, Floats]:
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


@Kernel
def _run_epoch(
    held: Integers,
    allotment: tuple[Integers, Integers, Floats],
    cuts: tuple[Integers, Integers],
    fills: Integers,
    use: Floats,
    amounts: Floats,
    transition: tuple[Integers, Integers, Floats],
    generator: np.random.Generator,
    left: Floats,
    totals: Floats,
    onward: Integers,
) -> None:
    """One epoch of each run: allot actions to the units `held`, cut, fill, add up the amounts, and move on."""
    switches, cut_starts = cuts
    budgets = use.shape[1]
    doing = np.zeros(len(use), dtype=np.int32)

    def scatter(counts: Integers, rows: tuple[Integers, Integers, Floats], into: Integers) -> None:
        """Send the units of each row to its targets at random."""
        starts, targets, chances = rows
        for row in range(len(counts)):
            units = int(counts[row])
            unspent = 1.0
            k = starts[row]
            while units:
                sent = units
                if k + 1 < starts[row + 1] and chances[k] < unspent:
                    chance = chances[k] / unspent
                    sent = int(generator.random() < chance) if units == 1 else generator.binomial(units, chance)
                into[targets[k]] += sent
                units -= sent
                unspent -= chances[k]
                k += 1

    def switch(room: Floats, away: int, to: int, units: int) -> None:
        doing[away] -= units
        doing[to] += units
        for b in range(budgets):
            room[b] -= units * (use[to, b] - use[away, b])

    def cut(room: Floats, budget: int) -> bool:
        """Whether this pass over the budget's cuts found any to make."""
        found = False
        for k in range(cut_starts[budget], cut_starts[budget + 1]):
            away, to = switches[k, 0], switches[k, 1]
            if room[budget] >= 0:
                break
            if doing[away]:
                needed = np.ceil(room[budget] / (use[to, budget] - use[away, budget]))
                switch(room, away, to, int(min(doing[away], needed)))
                found = True
        return found

    def fill(room: Floats, away: int, to: int) -> None:
        units = float(doing[away])
        for b in range(budgets):
            if use[to, b] > use[away, b]:
                units = min(units, room[b] / (use[to, b] - use[away, b]))
        if units >= 1:
            switch(room, away, to, int(units))

    for run in range(len(onward)):
        room = left[run]
        doing[:] = 0
        scatter(held[run % len(held)], allotment, doing)
        for pair in range(len(doing)):
            if doing[pair]:
                for b in range(budgets):
                    room[b] -= doing[pair] * use[pair, b]
        for budget in range(len(cut_starts) - 1):
            while cut(room, budget):
                pass
        for k in range(len(fills)):
            if doing[fills[k, 0]]:
                fill(room, fills[k, 0], fills[k, 1])
        for pair in range(len(doing)):
            if doing[pair]:
                for column in range(amounts.shape[1]):
                    totals[run, column] += doing[pair] * amounts[pair, column]
        scatter(doing, transition, onward[run])

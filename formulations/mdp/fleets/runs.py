"""Run a fleet of whole units many times, under a rule that keeps its caps."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from formulations import tolerances
from formulations.mdp.compiling import Kernel
from formulations.mdp.fleets import loops
from formulations.mdp.fleets.barring import Split
from formulations.mdp.fleets.outlook import Options, Outlook
from formulations.mdp.fleets.rules import Orders, Rule
from formulations.mdp.fleets.units import Lots, Units, Work
from formulations.mdp.outcomes import Lotteries
from solvers.program import Floats, Integers

log = logging.getLogger("optmodels")

# Runs go in batches of at most this many slots.
_SLOTS_AT_ONCE = 5_000_000
# With fewer slots than this over all epochs and runs, the loops are not worth compiling.
_WORTH_COMPILING = 10_000


@dataclass(frozen=True, eq=False)
class Runs:
    """`paid` is runs by epochs by quantities, undiscounted. `planned` is the same with each action's mean amounts.

    `terminal` is each run's terminal value. For each epoch, `on_pairs` is the mean size that takes each pair.
    """

    paid: Floats
    planned: Floats
    terminal: Floats
    on_pairs: list[Floats]


@dataclass(frozen=True, eq=False)
class Slots:
    """A *kind* of unit has one type and one size. It gets a slot for each unit or for each state, whichever is fewer.

    A type's slots are in rising order of size. The arrays give each slot's size, and its kind's first slot and count.
    """

    size: Floats
    kind_start: Integers
    kind_slots: Integers
    lots: Lots  # in the slots, at the start
    of_lots: Integers  # the slot of each of the fleet's own lots

    @classmethod
    def of(cls, units: Units) -> Slots:
        lots = units.lots
        kinds, kind = Lots(units.types[lots.state], lots.size, lots.count).merged()
        _, examples, group = np.unique([kind, lots.state], axis=1, return_index=True, return_inverse=True)
        lengths = np.minimum(kinds.count, np.bincount(units.types)[kinds.state])
        lengths = np.maximum(lengths, np.bincount(kind[examples]))  # a lot may have no units
        starts = np.cumsum(lengths) - lengths
        rank = np.arange(len(examples)) - np.searchsorted(kind[examples], kind[examples])
        slot = (starts[kind[examples]] + rank)[group.ravel()]
        size = np.repeat(kinds.size, lengths)
        state = np.zeros(len(size), dtype=np.int32)
        state[slot] = lots.state
        held = Lots(state, size, np.bincount(slot, lots.count, len(size)).astype(np.int32))
        return cls(size, np.repeat(starts, lengths), np.repeat(lengths, lengths), held, slot)


@dataclass(frozen=True, eq=False)
class Simulator:
    """The `outlook` is on the process of the `split` fleet."""

    outlook: Outlook
    split: Split

    @cached_property
    def slots(self) -> Slots:
        return Slots.of(self.split.units)

    def run(self, rule: Rule, runs: int, seed: int, first: Work | None = None) -> Runs:
        """The `first` epoch's work may be given."""
        process = self.outlook.process
        generator = np.random.default_rng(seed)
        shape = runs, len(process.stages), len(process.quantity_names)
        found = Runs(np.zeros(shape), np.zeros(shape), np.zeros(runs), [np.zeros(s.pairs) for s in process.stages])
        batch = max(1, _SLOTS_AT_ONCE // len(self.slots.size))
        for done in range(0, runs, batch):
            log.info("Running the fleet", extra={"done": done, "total": runs})
            some = slice(done, done + batch)
            own = Runs(found.paid[some], found.planned[some], found.terminal[some], found.on_pairs)
            _Batch(self, generator, own).run(rule, first)
        for sizes in found.on_pairs:
            sizes /= runs
        return found

    @cached_property
    def lotteries(self) -> list[tuple[Integers, Floats, Integers, Floats]]:
        """For each epoch's outcomes: where each pair's start, their chances, their next states, and their excess."""
        stages = self.split.process.stages
        made = {key: self._lotteries(epoch) for key, epoch in {id(s): epoch for epoch, s in enumerate(stages)}.items()}
        return [made[id(stage)] for stage in stages]

    def _lotteries(self, epoch: int) -> tuple[Integers, Floats, Integers, Floats]:
        split = self.split
        whole = split.whole
        varying = whole.varying(epoch)
        own = Lotteries.of(whole.stages[epoch], varying, whole.quantity_names if varying else [])
        chances = own.chances[split.pairs[epoch]]
        owner = split.process.stages[epoch].state
        shifts = np.repeat(owner - split.state[owner], np.diff(chances.indptr))
        targets = own.next_state[chances.indices] + shifts
        return chances.indptr.astype(np.int64), chances.data, targets, own.excess[chances.indices]


class _Batch:
    """Some runs, side by side. What they pay is written into `runs`."""

    def __init__(self, simulator: Simulator, generator: np.random.Generator, runs: Runs) -> None:
        self.simulator = simulator
        self.outlook = simulator.outlook
        self.slots = simulator.slots
        self.generator = generator
        self.runs = runs
        count = len(runs.terminal)
        self.state = np.tile(self.slots.lots.state, (count, 1))
        self.count = np.tile(self.slots.lots.count, (count, 1))
        self.used = np.zeros((count, self.outlook.linking.rows))

    def run(self, rule: Rule, first: Work | None) -> None:
        process = self.outlook.process
        for epoch, stage in enumerate(process.stages):
            options = self.outlook.options(epoch)
            doing = np.zeros((*self.state.shape, np.diff(stage.first).max()), dtype=np.int32)
            if epoch == 0 and first is not None:
                actions = first.pair - stage.first[stage.state[first.pair]]
                np.add.at(doing[0], (self.slots.of_lots[first.lot], actions), first.count)
                doing[1:] = doing[0]
            else:
                self._decide(epoch, options, rule(epoch, options), doing)
            self._advance(epoch, options, doing)
        assert process.terminal_values is not None
        self.runs.terminal[:] = (self.count * process.terminal_values[self.state]) @ self.slots.size

    def _decide(self, epoch: int, options: Options, orders: Orders, doing: Integers) -> None:
        stage = options.stage
        shares = np.zeros((stage.size, doing.shape[2]))
        shares[stage.state, np.arange(stage.pairs) - stage.first[stage.state]] = orders.shares
        undrawn = shares[:, ::-1].cumsum(axis=1)[:, ::-1]
        chances = np.divide(shares, undrawn, out=np.zeros_like(shares), where=shares > 0)
        self._loop(loops.allot)(self.state, self.count, chances, self.generator, doing)
        if not (options.caps.size or orders.fills.size):
            return
        rows = options.rows[options.caps]
        least, most = self.outlook.bounds(epoch)
        bound = np.where(options.signs > 0, most[rows], -least[rows])
        allowed = np.ascontiguousarray(bound + tolerances.MET * np.abs(bound) - options.signs * self.used[:, rows])
        cuts = np.hstack([orders.fills[:, :0], *orders.cuts]), np.cumsum([0, *(own.shape[1] for own in orders.cuts)])
        use = np.ascontiguousarray(options.cap_use)
        pairs = stage.first, stage.state
        self._loop(loops.fit)(self.state, self.slots.size, pairs, use, cuts, orders.fills, allowed, doing)

    def _advance(self, epoch: int, options: Options, doing: Integers) -> None:
        process = self.outlook.process
        names = process.quantity_names
        means = np.ascontiguousarray(np.column_stack([*(process.in_epoch(n, epoch) for n in names), options.use]))
        planned = np.zeros((len(doing), means.shape[1]))
        surprise = np.zeros((len(doing), len(names)))
        onward = np.zeros_like(self.state), np.zeros_like(self.count)
        slots = self.slots.size, self.slots.kind_start, self.slots.kind_slots
        sums = planned, surprise, self.runs.on_pairs[epoch]
        lotteries = self.simulator.lotteries[epoch]
        advance = self._loop(loops.advance)
        advance(self.state, doing, slots, options.stage.first, means, lotteries, self.generator, sums, onward)
        self.state, self.count = onward

        self.runs.planned[:, epoch] = planned[:, : len(names)]
        self.runs.paid[:, epoch] = planned[:, : len(names)] + surprise
        self.used[:, options.rows] += planned[:, len(names) :]
        for name, row in self.outlook.limits.items():
            period = process.periods.get(name)
            if period is None:
                self.used[:, row] += process.discount**epoch * surprise[:, names.index(name)]
            elif epoch in period.epochs:
                self.used[:, row] += surprise[:, names.index(period.quantity)]

    def _loop(self, kernel: Kernel) -> Any:
        worth_compiling = self.state.size * len(self.outlook.process.stages) > _WORTH_COMPILING
        return kernel.compiled if worth_compiling else kernel.loop

"""A fleet that is run in whole units, set against the LP's bound and against repairing the worst assets first."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from formulations import tolerances
from formulations.mdp.fleets import rules
from formulations.mdp.fleets.runs import Runs, Simulator
from formulations.mdp.fleets.units import Work
from formulations.mdp.process import Process
from optmodels.core.records import LimitUse
from optmodels.core.simulation import Simulation
from optmodels.core.sizing import require_memory
from optmodels.markov.describing import measure
from optmodels.reports.blocks import Block, Paragraph, Table, cell, number
from optmodels.reports.document import Document
from solvers.program import Floats, Integers, Mask

_BYTES_PER_AMOUNT = 60
# A forecast's runs fall as the root of the fleet's units, between these bounds: a large fleet varies little.
_RUNS_FOR_ONE_UNIT = 4_000
_FEWEST_RUNS, _MOST_RUNS = 20, 1_000
# The range of an amount leaves out this share of the runs at each end.
_TAIL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class FleetSimulation(Simulation):
    """`bound` is the LP's expected cost, which `is_bound` unless the model had another objective.

    `amounts` is runs by epochs by quantities, undiscounted.

    By limit, `uses` has each run's use; `missed`, the share of the runs that miss it; and `missed_by_chance`, the share
    that miss it although their actions' mean amounts kept it. By epoch, `conditions` and `actions` have the mean share
    of the fleet's size that is in each state, and that takes each action.
    """

    bound: float
    is_bound: bool
    reward_sign: float
    amounts: Floats
    uses: Mapping[str, Floats]
    missed: Mapping[str, float]
    missed_by_chance: Mapping[str, float]
    conditions: pd.DataFrame
    actions: pd.DataFrame
    _run_worst_first: Callable[[], FleetSimulation | None] | None = None

    @cached_property
    def worst_first(self) -> FleetSimulation | None:
        """The same for repairing the worst assets first, which is run when asked for. None if there is no budget."""
        return self._run_worst_first and self._run_worst_first()

    @property
    def gap(self) -> float | None:
        """By what share of the bound the mean is worse."""
        return self.reward_sign * (self.bound - self.mean) / abs(self.bound) if self.bound else None

    @property
    def by_epoch(self) -> pd.DataFrame:
        """For each run and epoch: the undiscounted cost or reward, and each quantity."""
        run_count, epochs, _ = self.amounts.shape
        index = pd.MultiIndex.from_product([range(run_count), range(1, epochs + 1)], names=["run", "epoch"])
        return pd.DataFrame(self.amounts.reshape(len(index), -1), index, self.samples.columns)

    @cached_property
    def ranges(self) -> pd.DataFrame:
        """By epoch, each amount's `mean`; and the `low` and `high` between which nine runs in ten lie."""
        figures = np.stack(mean_and_range(self.amounts), axis=-1)
        columns = pd.MultiIndex.from_product([self.samples.columns, ["mean", "low", "high"]])
        return pd.DataFrame(figures.reshape(len(figures), -1), self.conditions.index, columns)

    def as_forecast(self) -> dict[str, Any]:
        """What a solve's JSON holds of it."""
        by_epoch = {name: self.ranges[name].to_dict("list") for name in self.samples.columns}
        return self._own_data() | {"by_epoch": by_epoch, "conditions": self.conditions.to_dict("list")}

    def report(self) -> Document:
        lead, *rest = super().report().blocks
        return Document("Simulation of a fleet", [lead, *self._comparisons(), *self._limits(), *rest])

    def _comparisons(self) -> list[Block]:
        figure = "bound" if self.is_bound else "own figure"
        words = f"The LP's {figure}, which holds the limits only on average, is {number(self.bound, 6)}"
        blocks: list[Block] = [Paragraph(f"{words}{_gap(self)}.")]
        if self.worst_first is not None:
            words = f"Treating the worst assets first, within the same budget, gives {number(self.worst_first.mean, 6)}"
            blocks.append(Paragraph(f"{words}{_gap(self.worst_first)}."))
        return blocks

    def _limits(self) -> list[Block]:
        other = {} if self.worst_first is None else self.worst_first.missed
        rows = [
            (name, 100 * share, 100 * self.missed_by_chance[name], 100 * other.get(name, np.nan))
            for name, share in self.missed.items()
        ]
        missed = [row for row in rows if row[1] > 0 or row[3] > 0]
        if not missed:
            return [Paragraph("Every limit was kept in every run.")] if rows else []
        caption = (
            "The share of the runs that miss a limit, in %. In a miss by chance, the work fitted when it was chosen, "
            "and its outcomes, such as failures, did not. In the others, the assets had come to states in which no "
            "work was found that fitted. The plan cannot avoid either, once it has come to that."
        )
        caption += " The other limits were always kept." * (len(missed) < len(rows))
        return [
            Table.of(caption, ["limit", "this plan", "of which by chance", "worst first"], missed, brief=True, digits=3)
        ]

    def _own_data(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("bound", "gap", "missed", "missed_by_chance")}
        return super()._data() | own

    def _data(self) -> dict[str, Any]:
        other = self.worst_first
        worst_first = other and {name: getattr(other, name) for name in ("mean", "interval", "gap", "missed")}
        return self._own_data() | {"worst_first": worst_first}


@dataclass(frozen=True, eq=False)
class Experiment:
    """A fleet's plan, ready to be run. `places` gives each state's place among the `conditions`, whatever its type."""

    simulator: Simulator
    work: Work
    limits: Mapping[str, LimitUse]
    bound: float
    is_bound: bool
    places: Integers
    conditions: pd.Index

    def forecast(self, *, out_of_time: bool = False) -> FleetSimulation:
        units = int(self.simulator.split.units.lots.count.sum())
        runs = int(np.clip(_RUNS_FOR_ONE_UNIT / math.sqrt(units), _FEWEST_RUNS, _MOST_RUNS))
        return self.simulate(_FEWEST_RUNS if out_of_time else runs, 0, 0.95)

    def simulate(self, run_count: int, seed: int, confidence: float) -> FleetSimulation:
        process = self.simulator.outlook.process
        amounts_each = len(process.stages) * len(process.quantity_names) + len(self.limits)
        require_memory(f"{run_count:,} runs", _BYTES_PER_AMOUNT * run_count * amounts_each, "runs")
        runs = self.simulator.run(rules.by_plan, run_count, seed, self.work)
        return self._summed_up(runs, seed, confidence, partial(self._worst_first, run_count, seed, confidence))

    def _worst_first(self, run_count: int, seed: int, confidence: float) -> FleetSimulation | None:
        outlook = self.simulator.outlook
        if not any(outlook.options(epoch).budgets.size for epoch in range(len(outlook.process.stages))):
            return None
        rule = rules.worst_first(outlook.process, self.simulator.split.units.types)
        return self._summed_up(self.simulator.run(rule, run_count, seed), seed, confidence, None)

    def _summed_up(
        self, runs: Runs, seed: int, confidence: float, worst_first: Callable[[], FleetSimulation | None] | None
    ) -> FleetSimulation:
        process = self.simulator.outlook.process
        uses, missed, by_chance = {}, {}, {}
        for name, limit in self.limits.items():
            uses[name] = _use(process, name, runs.paid, runs.terminal)
            misses = is_missed(limit, uses[name])
            planned = _use(process, name, runs.planned, np.full_like(runs.terminal, runs.terminal.mean()))
            missed[name] = float(misses.mean())
            by_chance[name] = float((misses & ~is_missed(limit, planned)).mean())
        totals = pd.DataFrame({name: _use(process, name, runs.paid, runs.terminal) for name in process.quantity_names})
        places = self.places[self.simulator.split.state]
        conditions = shares(process, runs.on_pairs, [places[stage.state] for stage in process.stages], self.conditions)
        actions = shares(process, runs.on_pairs, [stage.action for stage in process.stages], process.actions)
        stated = totals, measure(process), seed, confidence, self.bound, self.is_bound, process.reward_sign
        return FleetSimulation(*stated, runs.paid, uses, missed, by_chance, conditions, actions, worst_first)


def is_missed(limit: LimitUse, amounts: Floats) -> Mask:
    margin = tolerances.SOLVED * np.maximum(abs(limit.target), np.abs(amounts))
    over = (amounts > limit.target + margin) & (limit.relation != "at_least")
    under = (amounts < limit.target - margin) & (limit.relation != "at_most")
    return np.asarray(over | under)


def mean_and_range(by_run: Floats) -> tuple[Floats, Floats, Floats]:
    """Over the runs, which are the first axis."""
    low, high = np.quantile(by_run, [_TAIL, 1 - _TAIL], axis=0)
    return by_run.mean(axis=0), low, high


def shares(process: Process, on_pairs: list[Floats], groups: list[Integers], labels: Any) -> pd.DataFrame:
    """Epochs by groups of pairs: the share of the fleet's size in each."""
    sizes = [np.bincount(group, size, len(labels)) for group, size in zip(groups, on_pairs, strict=True)]
    epochs = pd.RangeIndex(1, len(sizes) + 1, name="epoch")
    return pd.DataFrame(sizes, epochs, list(map(cell, labels))) / process.start.sum()


def _use(process: Process, name: str, amounts: Floats, terminal: Floats) -> Floats:
    """Each run's amount in a period, or its discounted total. The terminal value is part of the cost or reward."""
    period = process.periods.get(name)
    if period is not None:
        return np.asarray(amounts[:, period.epochs, process.quantity_names.index(period.quantity)].sum(axis=1))
    horizon = len(process.stages)
    total = amounts[:, :, process.quantity_names.index(name)] @ process.discount ** np.arange(horizon)
    return np.asarray(total + (name == process.objective_name) * process.discount**horizon * terminal)


def _gap(simulation: FleetSimulation) -> str:
    return "" if simulation.gap is None else f": a gap of {simulation.gap:.2%}"

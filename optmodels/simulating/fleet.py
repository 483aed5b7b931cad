"""A fleet that is run in whole units, set against the LP's bound and against repairing the worst assets first."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from formulations.mdp.fleets import rules, runs
from formulations.mdp.fleets.units import Copies
from formulations.mdp.process import Process
from optmodels.core.records import LimitUse
from optmodels.core.result import Result
from optmodels.core.sizing import require_memory
from optmodels.markov.describing import measure
from optmodels.models.fleet import Fleet
from optmodels.models.fleet.describing import is_missed
from optmodels.reports.blocks import Block, Paragraph, Table, number
from optmodels.reports.document import Document
from optmodels.simulating.samples import Simulation
from solvers.program import Floats

_BYTES_PER_AMOUNT = 40


@dataclass(frozen=True, eq=False, repr=False)
class FleetSimulation(Simulation):
    """`bound` is the LP's objective. `missed` gives the share of the runs that miss each limit.

    `amounts` is runs by epochs by quantities, undiscounted. `worst_first` is None if there is no budget.
    """

    bound: float
    reward_sign: float
    amounts: Floats
    missed: Mapping[str, float] = field(default_factory=dict)
    worst_first: FleetSimulation | None = None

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

    def report(self) -> Document:
        lead, *rest = super().report().blocks
        return Document("Simulation of a fleet", [lead, *self._comparisons(), *self._limits(), *rest])

    def _comparisons(self) -> list[Block]:
        words = f"The LP's bound, which holds the limits only on average, is {number(self.bound, 6)}"
        blocks: list[Block] = [Paragraph(f"{words}{_gap(self)}.")]
        if self.worst_first is not None:
            words = f"Treating the worst assets first, within the same budget, gives {number(self.worst_first.mean, 6)}"
            blocks.append(Paragraph(f"{words}{_gap(self.worst_first)}."))
        return blocks

    def _limits(self) -> list[Block]:
        other = {} if self.worst_first is None else self.worst_first.missed
        rows = [(name, 100 * share, 100 * other.get(name, np.nan)) for name, share in self.missed.items()]
        missed = [row for row in rows if row[1] > 0 or row[2] > 0]
        if not missed:
            return [Paragraph("Every limit was kept in every run.")] if rows else []
        caption = "The share of the runs that miss a limit, in %." + " The others were always kept." * (missed != rows)
        return [Table.of(caption, ["limit", "this plan", "worst first"], missed, brief=True, digits=3)]

    def _data(self) -> dict[str, Any]:
        other = self.worst_first
        worst_first = other and {
            "mean": other.mean,
            "interval": other.interval,
            "gap": other.gap,
            "missed": other.missed,
        }
        return super()._data() | {
            "bound": self.bound,
            "gap": self.gap,
            "missed": self.missed,
            "worst_first": worst_first,
        }


def simulate(fleet: Fleet, result: Result, run_count: int, seed: int, confidence: float) -> FleetSimulation:
    assert result.plan is not None
    process = result.plan.process
    bound = result.plan.objective
    amounts_each = len(process.stages) * (len(process.quantity_names) + 1)
    require_memory(f"{run_count:,} runs", _BYTES_PER_AMOUNT * run_count * amounts_each, "runs")
    outlook = fleet.outlook(result.plan)
    copies = Copies(fleet.assets.lots, fleet.types)

    def summed_up(amounts: Floats, worst_first: FleetSimulation | None = None) -> FleetSimulation:
        totals = _totals(process, amounts)
        missed = {name: _share_missed(process, name, limit, totals, amounts) for name, limit in result.limits.items()}
        stated = measure(process), seed, confidence, bound, process.reward_sign
        return FleetSimulation(totals, *stated, amounts[..., :-1], missed, worst_first)

    worst_first = None
    if any(outlook.options(epoch).budgets.size for epoch in range(len(process.stages))):
        worst_first = summed_up(
            runs.simulate(outlook, copies, rules.worst_first(process, fleet.types), run_count, seed)
        )
    work = fleet.work_of(result).work
    return summed_up(runs.simulate(outlook, copies, rules.by_plan, run_count, seed, work), worst_first)


def _totals(process: Process, amounts: Floats) -> pd.DataFrame:
    """Each run's discounted amounts. The terminal value is part of the cost or reward."""
    totals = np.einsum("req,e->rq", amounts, process.discount ** np.arange(len(process.stages)))
    totals[:, 0] += totals[:, -1]
    return pd.DataFrame(totals[:, :-1], columns=process.quantity_names)


def _share_missed(process: Process, name: str, limit: LimitUse, totals: pd.DataFrame, amounts: Floats) -> float:
    period = process.periods.get(name)
    if period is None:
        return float(is_missed(limit, totals[name].to_numpy()).mean())
    used = amounts[:, period.epochs, process.quantity_names.index(period.quantity)].sum(axis=1)
    return float(is_missed(limit, used).mean())


def _gap(simulation: FleetSimulation) -> str:
    return "" if simulation.gap is None else f": a gap of {simulation.gap:.2%}"

"""A fleet's report: the work to do now, which is exact; and the mix of states and actions that follows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations.mdp.fleets.outlook import Options
from optmodels.core.records import LimitUse
from optmodels.core.result import Result
from optmodels.core.sections import asked
from optmodels.markov.describing import has_other_objective, measure, worth
from optmodels.models.fleet import forecasting
from optmodels.models.fleet.simulation import FleetSimulation, is_missed
from optmodels.models.fleet.worklist import WorkList
from optmodels.reports.blocks import Block, Cut, Paragraph, Table, cell, counted, number
from solvers.program import Integers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CONDITIONS = 12


def headline(result: Result, work: WorkList, *, is_exact: bool) -> str:
    """The LP `is_exact` if the units share no row, so that each follows its own optimum."""
    uses = work.uses()
    within = [
        f"{quantity} {number(uses[quantity], 6)} ({asked(limit)}{f' over {epochs} epochs' * (epochs > 1)})"
        for quantity, limit, epochs in _first_limits(result, work)
    ]
    words = f"Now: {work.summary()}."
    words += f" That makes {', '.join(within)}." if within else ""
    plan = result.plan
    assert plan is not None
    if is_exact:
        return f"{words} {worth(result)}"
    if isinstance(result.forecast, FleetSimulation):
        return f"{words} {forecasting.headline(result, result.forecast)}"
    if has_other_objective(result):
        return f"{words} For assets that can be divided at will: {worth(result)}"
    return f"{words} The LP's bound on the {measure(plan.process)} is {number(plan.objective)}."


def misses(result: Result, work: WorkList) -> Iterator[str]:
    uses = work.uses()
    for quantity, limit, epochs in _first_limits(result, work):
        if epochs == 1 and is_missed(limit, np.array(uses[quantity])):
            yield (
                f"No work list in whole units was found that meets every limit of the first epoch. This one makes "
                f"{quantity} {number(uses[quantity])}, against {asked(limit)}."
            )


def work_tables(work: WorkList, options: Options, pairs: Integers) -> list[Block]:
    """The lines that draw on a budget, largest first; or all, if there is none. `pairs` are theirs in `options`."""
    lines = work.frame()
    if not options.budgets.size:
        cut = Cut(len(lines), "work.csv")
        return [Table.of("The work to do now", lines, lines.itertuples(index=False), cut=cut, digits=6)]
    use = options.use[:, options.budgets]
    extra = (use + options.stage.best(-use)[options.stage.state])[pairs]
    weight = work.work.count * work.register.lots.size[work.work.lot]
    largest_first = np.argsort(-weight * extra[:, 0], kind="stable")
    drawing = lines.iloc[largest_first[extra[largest_first].sum(axis=1) > 0]]
    rest = lines.drop(drawing.index)
    blocks: list[Block] = []
    if len(drawing):
        rows = drawing.itertuples(index=False)
        blocks.append(
            Table.of("The work to do now, in whole units", lines, rows, cut=Cut(len(drawing), "work.csv"), digits=6)
        )
    if len(rest):
        actions = " or ".join(map(cell, rest["action"].unique()[:_MOST_CONDITIONS]))
        others = counted(int(rest["count"].sum()), "other unit" if len(drawing) else "unit")
        blocks.append(Paragraph(f"For {others}: {actions}. A saved result lists every asset in work.csv."))
    return blocks


def mixes(conditions: pd.DataFrame, actions: pd.DataFrame, *, of_whole_assets: bool) -> list[Block]:
    """From the shares of the fleet, by epoch."""
    caution = "" if of_whole_assets else "These are the LP's figures, for assets that can be divided at will. "
    return [
        Paragraph(
            f"{caution}What is done in a later epoch depends on the states that the assets reach, so solve again each "
            "epoch with the new register."
        ),
        _shares("Expected share of the fleet in each state, in % by size", _few(conditions)),
        _shares("Expected share of the fleet given each action, in % by size", _few(actions)),
    ]


def work_picture(work: WorkList) -> Figure:
    from optmodels.reports import plots

    units = work.frame().groupby("action", sort=False, observed=True)["count"].sum().sort_values()
    return plots.bars("The work to do now", "units", "action", units.tail(_MOST_CONDITIONS).to_dict())


def mix_picture(conditions: pd.DataFrame) -> Figure:
    from matplotlib import colormaps

    from optmodels.reports import plots

    shares = 100 * _few(conditions)
    figure, axes = plots.chart("The expected mix of states", "epoch", "% of the fleet, by size")
    colours = colormaps["viridis"](np.linspace(0.95, 0.05, shares.shape[1]))
    below = shares.cumsum(axis=1) - shares
    for name, colour in zip(shares, colours, strict=True):
        axes.bar(shares.index, shares[name], 0.9, below[name], color=colour, label=plots.text(name))
    axes.set_ylim(0, 100)
    plots.whole_ticks(axes.xaxis)
    plots.legend(figure, columns=5)
    return figure


def _first_limits(result: Result, work: WorkList) -> list[tuple[str, LimitUse, int]]:
    """The limits for the first period, each with its quantity and its number of epochs."""
    periods = [(name, period) for name, period in work.process.periods.items() if name in result.limits]
    return [(p.quantity, result.limits[name], len(p.epochs)) for name, p in periods if p.epochs.start == 0]


def _few(shares: pd.DataFrame) -> pd.DataFrame:
    """The rarest columns are added together."""
    if shares.shape[1] <= _MOST_CONDITIONS:
        return shares
    rare = shares.sum().nsmallest(shares.shape[1] - _MOST_CONDITIONS + 1).index
    return shares.drop(columns=rare).assign(**{"(others)": shares[rare].sum(axis=1)})


def _shares(caption: str, shares: pd.DataFrame) -> Table:
    rows = ((epoch, *row) for epoch, row in enumerate((100 * shares).round(1).to_numpy().tolist(), start=1))
    return Table.of(caption, ["epoch", *map(cell, shares)], rows, brief=True)

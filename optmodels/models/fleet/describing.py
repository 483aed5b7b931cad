"""A fleet's report: the work to do now, which is exact; and the later epochs, which are expectations."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations import tolerances
from formulations.mdp.fleets.outlook import Options
from optmodels.core.records import LimitUse
from optmodels.core.result import Result
from optmodels.core.sections import asked
from optmodels.markov.describing import worth
from optmodels.models.fleet.worklist import WorkList
from optmodels.reports.blocks import Block, Cut, Paragraph, Table, cell, counted, number
from solvers.program import Integers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CONDITIONS = 12


def headline(result: Result, work: WorkList) -> str:
    uses = work.uses()
    within = [
        f"{quantity} {number(uses[quantity], 6)} ({asked(limit)})" for quantity, limit in _first_limits(result, work)
    ]
    words = f"Now: {work.summary()}."
    words += f" That makes {', '.join(within)}." if within else ""
    if not result.limits:
        return f"{words} {worth(result)}"
    return f"{words} {worth(result).removesuffix('.')}, if the limits need hold only on average."


def misses(result: Result, work: WorkList) -> Iterator[str]:
    uses = work.uses()
    for quantity, limit in _first_limits(result, work):
        if is_missed(limit, np.array(uses[quantity])):
            yield (
                f"No work list in whole units was found that meets every limit of the first epoch. This one makes "
                f"{quantity} {number(uses[quantity])}, against {asked(limit)}."
            )


def is_missed(limit: LimitUse, amounts: np.ndarray) -> np.ndarray:
    margin = tolerances.SOLVED * np.maximum(abs(limit.target), np.abs(amounts))
    over = (amounts > limit.target + margin) & (limit.relation != "at_least")
    under = (amounts < limit.target - margin) & (limit.relation != "at_most")
    return np.asarray(over | under)


def work_tables(result: Result, work: WorkList, options: Options) -> list[Block]:
    """The lines that draw on a budget, largest first. With no budget, all of them."""
    lines = work.frame()
    if not options.budgets.size:
        cut = Cut(len(lines), "work.csv")
        return [Table.of("The work to do now", lines, lines.itertuples(index=False), cut=cut, digits=6)]
    use = options.use[:, options.budgets]
    extra = (use - use[options.frugal][options.stage.state])[work.work.pair]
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


def expectations(result: Result, places: Integers, conditions: pd.Index) -> list[Block]:
    plan = result.plan
    assert plan is not None
    process = plan.process
    actions = [
        np.bincount(stage.action, plan.undiscounted[pairs], len(process.actions)) / process.start.sum()
        for stage, _, pairs in process.spans
    ]
    return [
        Paragraph(
            "From here on, every figure is an expectation. What is done in a later epoch depends on the states that "
            "the assets reach, so solve again each epoch with the new register. A simulation shows what keeping the "
            "budget in every run costs."
        ),
        _shares("Expected share of the fleet in each state, in % by size", _few(mix(result, places, conditions))),
        _shares(
            "Expected share of the fleet given each action, in % by size",
            _few(pd.DataFrame(actions, None, process.actions)),
        ),
    ]


def mix(result: Result, places: Integers, conditions: pd.Index) -> pd.DataFrame:
    """Epochs by states, whatever their type: the expected share of the fleet's size."""
    plan = result.plan
    assert plan is not None
    sizes = [
        np.bincount(places[stage.state], plan.undiscounted[pairs], len(conditions))
        for stage, _, pairs in plan.process.spans
    ]
    return pd.DataFrame(sizes, columns=list(map(cell, conditions))) / plan.process.start.sum()


def work_picture(work: WorkList) -> Figure:
    from optmodels.reports import plots

    units = work.frame().groupby("action", sort=False, observed=True)["count"].sum().sort_values()
    return plots.bars("The work to do now", "units", "action", units.tail(_MOST_CONDITIONS).to_dict())


def mix_picture(result: Result, places: Integers, conditions: pd.Index) -> Figure:
    from matplotlib import colormaps

    from optmodels.reports import plots

    shares = 100 * _few(mix(result, places, conditions))
    figure, axes = plots.chart("The expected mix of states", "epoch", "% of the fleet, by size")
    colours = colormaps["viridis"](np.linspace(0.95, 0.05, shares.shape[1]))
    below = shares.cumsum(axis=1) - shares
    for name, colour in zip(shares, colours, strict=True):
        axes.bar(shares.index + 1, shares[name], 0.9, below[name], color=colour, label=plots.text(name))
    axes.set_ylim(0, 100)
    plots.whole_ticks(axes.xaxis)
    plots.legend(figure, columns=5)
    return figure


def _first_limits(result: Result, work: WorkList) -> list[tuple[str, LimitUse]]:
    """The limits that are for the first epoch alone, each with its quantity."""
    periods = work.process.periods.items()
    return [(p.quantity, result.limits[name]) for name, p in periods if p.epochs == range(1) and name in result.limits]


def _few(shares: pd.DataFrame) -> pd.DataFrame:
    """The rarest columns are added together."""
    if shares.shape[1] <= _MOST_CONDITIONS:
        return shares
    rare = shares.sum().nsmallest(shares.shape[1] - _MOST_CONDITIONS + 1).index
    return shares.drop(columns=rare).assign(**{"(others)": shares[rare].sum(axis=1)})


def _shares(caption: str, shares: pd.DataFrame) -> Table:
    rows = ((epoch, *row) for epoch, row in enumerate((100 * shares).round(1).to_numpy().tolist(), start=1))
    return Table.of(caption, ["epoch", *map(cell, shares)], rows, brief=True)

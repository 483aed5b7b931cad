"""What whole assets do in the years ahead, in a fleet's report: their cost, their misses, and their amounts by year."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations.mdp.process import Process
from optmodels.core import periods
from optmodels.core.records import LimitUse
from optmodels.core.result import Result
from optmodels.core.sections import asked
from optmodels.markov.describing import other_objective
from optmodels.models.fleet.simulation import FleetSimulation, is_missed, mean_and_range
from optmodels.reports.blocks import Block, Table, number
from optmodels.tolerances import SAME_FIGURE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_AMOUNTS = 4
# A mean is beyond a limit only if it is so by this many standard errors.
_STANDARD_ERRORS = 3
_MARGIN = (
    " The plan aims at the limit on average, and keeps no reserve. A tighter limit can leave one; but a tighter budget "
    "also means less preventive work, so compare the forecasts."
)


def headline(result: Result, forecast: FleetSimulation) -> str:
    """Runs that miss a limit may cost less than the LP's optimum, so that is then not called a bound."""
    words = f"Run as whole assets, the {forecast.measure} is {_estimate(forecast)}"
    if not forecast.is_bound:
        words += f".{other_objective(result)}"
    elif any(forecast.missed.values()):
        words += f"; the LP, which holds the limits on average, gives {number(forecast.bound)}."
    else:
        words += f"; the LP's bound is {number(forecast.bound)}."
    missed = [
        f"{quantity} in {_percentage(forecast.missed[name])} of the runs{_when(result, name, many)}"
        for quantity, name, many in _worst_misses(result, forecast)
    ]
    return f"{words} The plan misses the limit on {', and on '.join(missed)}." if missed else words


def misses(result: Result, forecast: FleetSimulation) -> Iterator[str]:
    """For each quantity whose limit is missed: why the plan does not avoid that, and what would."""
    for quantity, name, many in _worst_misses(result, forecast):
        limit = result.limits[name]
        mean, low, high = mean_and_range(forecast.uses[name])
        by_chance = forecast.missed_by_chance[name]
        forced = forecast.missed[name] - by_chance
        causes = [
            f"in {_percentage(by_chance)} of the runs the work fits when it is chosen, but its outcomes, such as "
            "failures, do not",
            f"in {_percentage(forced)} of the runs the assets have come to states in which no work was found that fits",
        ]
        cause = ", and ".join(words for words, share in zip(causes, (by_chance, forced), strict=True) if share > 0)
        on_average = " Even the mean misses the limit." * _misses_on_average(limit, forecast.uses[name])
        yield (
            f"The plan cannot always keep {quantity} {asked(limit)}{_when(result, name, many)}: {cause}. Nine runs "
            f"in ten lie between {number(float(low), 6)} and {number(float(high), 6)}, with a mean of "
            f"{number(float(mean), 6)}.{on_average}{_MARGIN * (limit.relation != 'equal_to')}"
        )


def tables(result: Result, forecast: FleetSimulation) -> list[Block]:
    assert result.plan is not None
    process = result.plan.process
    names = _amounts_shown(process, result.limits)
    header = ["epoch", *(label for name in names for label in (name, "from", "to"))]
    caption = (
        f"What whole assets do, in {len(forecast.samples):,} runs: the mean of each amount, not discounted, and the "
        "range that holds nine runs in ten."
    )
    blocks: list[Block] = [Table.of(caption, header, forecast.ranges[names].itertuples(), digits=5, brief=True)]
    if result.limits:
        rows = (
            (name, asked(limit), float(forecast.uses[name].mean()), 100 * forecast.missed[name], limit.shadow_price)
            for name, limit in result.limits.items()
        )
        caption = (
            "The limits, against whole assets. A shadow price is the change in the LP's bound per unit rise of the "
            "limit, for a small rise."
        )
        blocks.append(
            Table.of(
                caption, ["limit", "asks", "mean", "% of runs that miss", "shadow price"], rows, digits=6, brief=True
            )
        )
    return blocks


def by_epoch(forecast: FleetSimulation) -> pd.DataFrame:
    """For forecast.csv."""
    table = forecast.ranges.copy()
    table.columns = [f"{name}_{figure}" for name, figure in table.columns]
    return table.reset_index()


def picture(result: Result, forecast: FleetSimulation) -> Figure:
    """A panel for each amount, with its limit; and below them, the worth of more room under each limit."""
    from optmodels.reports import plots

    assert result.plan is not None
    process = result.plan.process
    limited = periods.by_quantity(result.plan, result.limits)
    names = _amounts_shown(process, result.limits)
    priced = [name for name in names if any(use.shadow_price for _, use in limited.get(name, []))]
    count = len(names) + len(priced)
    title = "What whole assets do: the mean, and the range of nine runs in ten"
    figure, panels = plots.panels(title, count, 1, 1.2 + 1.9 * count, sharex=True)
    for name, axes in zip(names, panels, strict=False):
        _draw_amount(axes, forecast, process, name, result.limits)
    for name, axes in zip(priced, panels[len(names) :], strict=True):
        periods.draw_worth(axes, result.plan, limited[name], f"one more unit\nof {plots.words(name)}")
    panels[-1].set_xlabel("epoch")
    plots.whole_ticks(panels[-1].xaxis)
    handles = {handle.get_label(): handle for axes in panels for handle in axes.get_legend_handles_labels()[0]}
    plots.legend(figure, list(handles.values()))
    return figure


def _draw_amount(
    axes: Axes, forecast: FleetSimulation, process: Process, name: str, limits: Mapping[str, LimitUse]
) -> None:
    """By epoch; or by period, if the amount has a limit for each."""
    from optmodels.reports import plots

    own = [limit for limit, period in process.periods.items() if period.quantity == name and limit in limits]
    if own:
        edges = np.array([0, *(process.periods[limit].epochs.stop for limit in own)]) + 0.5
        mean, low, high = mean_and_range(np.column_stack([forecast.uses[limit] for limit in own]))
    else:
        edges = np.arange(len(process.stages) + 1) + 0.5
        mean, low, high = forecast.ranges[name].to_numpy().T
    axes.stairs(high, edges, baseline=low, fill=True, color=plots.PALETTE[5], alpha=0.5, label="nine runs in ten")
    axes.stairs(mean, edges, baseline=None, color=plots.PALETTE[0], linewidth=2, label="mean")
    least, most = min(0.0, low.min(), mean.min()), max(0.0, high.max(), mean.max())
    if own:
        targets = np.array([limits[limit].target for limit in own])
        axes.stairs(targets, edges, baseline=None, color="black", linestyle="--", label="limit")
        most = max(most, targets[targets <= 3 * most].max(initial=most))  # a very loose limit would flatten the rest
    axes.set(ylabel=plots.words(name), ylim=(least, most + 0.08 * (most - least) or 1.0))


def _amounts_shown(process: Process, limits: Mapping[str, LimitUse]) -> list[str]:
    """The limited ones first, and the cost or reward last."""
    own, *others = process.quantity_names
    limited = [_quantity(process, name) for name in limits]
    return list(dict.fromkeys([*limited, *others, own]))[: max(_MOST_AMOUNTS, len(set(limited)))]


def _worst_misses(result: Result, forecast: FleetSimulation) -> Iterator[tuple[str, str, bool]]:
    """For each quantity: the limit that is missed most often, and whether others are missed too."""
    assert result.plan is not None
    by_quantity: dict[str, list[str]] = {}
    for name in (name for name, share in forecast.missed.items() if share):
        by_quantity.setdefault(_quantity(result.plan.process, name), []).append(name)
    for quantity, names in by_quantity.items():
        yield quantity, max(names, key=forecast.missed.__getitem__), len(names) > 1


def _when(result: Result, name: str, is_worst: bool) -> str:
    assert result.plan is not None
    period = result.plan.process.periods.get(name)
    if period is None:
        return ""
    epochs = f"epoch{'s' * (len(period.epochs) > 1)} {periods.span(period.epochs)}"
    return f" (in {epochs}, the worst of several)" if is_worst else f" (in {epochs})"


def _misses_on_average(limit: LimitUse, uses: np.ndarray) -> bool:
    doubt = _STANDARD_ERRORS * uses.std() / np.sqrt(len(uses))
    return bool(is_missed(limit, np.clip(limit.target, uses.mean() - doubt, uses.mean() + doubt)))


def _quantity(process: Process, name: str) -> str:
    return process.periods[name].quantity if name in process.periods else name


def _percentage(share: float) -> str:
    return f"{share:.0%}" if 0.1 <= share <= 0.99 or share == 1 else f"{share:.1%}"


def _estimate(forecast: FleetSimulation) -> str:
    """The mean with its error of sampling, both rounded to two digits of that error."""
    error = forecast.interval[1] - forecast.mean
    if not error > SAME_FIGURE * abs(forecast.mean):
        return number(forecast.mean)
    decimals = 1 - math.floor(math.log10(error))
    return f"{number(round(forecast.mean, decimals))}, give or take {number(round(error, decimals))}"

"""Limits for each period in a report: what is used against what is allowed, and what more would be worth."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.records import LimitUse
from optmodels.reports.blocks import Block, Table
from solvers.program import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Runs = list[tuple[range, LimitUse]]


def tables(plan: EvaluatedPolicy, uses: Mapping[str, LimitUse]) -> list[Block]:
    blocks: list[Block] = []
    for quantity, runs in by_quantity(plan, uses).items():
        caption = (
            f"Expected {quantity} in each period, not discounted. The limit holds on average, not in every case. "
            "A shadow price is the change in the objective per unit rise of the limit, for a small rise."
        )
        rows = ((span(run), use.target, use.use, use.shadow_price) for run, use in runs)
        header = ["epochs", runs[0][1].relation.replace("_", " "), "expected", "shadow price"]
        blocks.append(Table.of(caption, header, rows, digits=6))
    return blocks


def pictures(plan: EvaluatedPolicy, uses: Mapping[str, LimitUse]) -> list[Figure]:
    from optmodels.reports import plots

    figures = []
    for quantity, runs in by_quantity(plan, uses).items():
        name = plots.words(quantity)
        title = f"Expected {name} against its limit, and what more room is worth"
        figure, (above, below) = plots.panels(title, 2, 1, 5.6, sharex=True)
        edges = _edges(runs)
        above.bar(height=[use.use or 0.0 for _, use in runs], label="expected", **_bars(edges))
        above.stairs([use.target for _, use in runs], edges, baseline=None, color="black", linewidth=1.5, label="limit")
        above.set_ylabel(name)
        draw_worth(below, plan, runs, "one unit of room")
        below.set_xlabel("epoch")
        plots.whole_ticks(below.xaxis)
        plots.legend(figure)
        figures.append(figure)
    return figures


def draw_worth(axes: Axes, plan: EvaluatedPolicy, runs: Runs, room: str) -> None:
    """Each period's shadow price, as the gain from more `room`."""
    from optmodels.reports import plots

    axes.bar(height=[_worth(plan, use) or 0.0 for _, use in runs], color=plots.PALETTE[1], **_bars(_edges(runs)))
    axes.set_ylabel(f"{_gain(plan)}\nfrom {room}")


def by_quantity(plan: EvaluatedPolicy, uses: Mapping[str, LimitUse]) -> dict[str, Runs]:
    found: dict[str, Runs] = {}
    for name, period in plan.process.periods.items():
        if name in uses:
            found.setdefault(period.quantity, []).append((period.epochs, uses[name]))
    return found


def _edges(runs: Runs) -> Floats:
    return np.array([runs[0][0].start + 0.5, *(run.stop + 0.5 for run, _ in runs)])


def _bars(edges: Floats) -> dict[str, Any]:
    return {"x": (edges[:-1] + edges[1:]) / 2, "width": 0.8 * np.diff(edges)}


def _gain(plan: EvaluatedPolicy) -> str:
    discounted = "discounted " if plan.process.discount < 1 else ""
    return f"{discounted}{'reward' if plan.process.reward_sign > 0 else 'saving'}"


def _worth(plan: EvaluatedPolicy, use: LimitUse) -> float | None:
    """The shadow price, as a gain. More room under `at_least` is a lower limit."""
    if use.shadow_price is None:
        return None
    return plan.process.reward_sign * use.shadow_price * (-1 if use.relation == "at_least" else 1)


def span(run: range) -> str:
    return str(run.stop) if len(run) == 1 else f"{run.start + 1}-{run.stop}"

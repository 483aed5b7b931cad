"""A policy over named variables, drawn: one cell for each state, in the colour of its action."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from optmodels.core.policy import EvaluatedPolicy
from optmodels.markov import choices
from optmodels.markov.choices import ActionParts, Choices
from optmodels.markov.conditions import Axis
from optmodels.markov.view import View
from optmodels.reports import plots
from solvers.program import Floats, Integers

_MOST_PANELS = 6
_MOST_DOTS = 2_000
_MOST_IN_A_LEGEND = 15
_EVERY_TICK = 12
_COLOURS = plots.PALETTE[:-1]  # black is for the dots


def pictures(
    plan: EvaluatedPolicy, view: View, parts: ActionParts = None, names: Mapping[str, str] | None = None
) -> list[Figure]:
    """A figure for each variable of the actions. The panels are the most visited values of the other variables.

    `names` gives the words for a variable's name.
    """
    process = plan.process
    if process.finite and process.stages[0].states.nlevels == 1 and view == View():
        view = View(x="epoch")
    states = view.states(process)
    epochs = range(1, len(process.stages) + 1) if "epoch" in states.names else [view.epoch or 1]
    numbers = slice(process.state_starts[epochs[0] - 1], process.state_starts[epochs[-1]])
    visits = np.concatenate([plan.visit_shares(epoch) for epoch in epochs])

    x, y, others = _roles(Axis.all_of(states), view)
    panels, hidden = _panels(others, np.flatnonzero(view.held(states)), visits)
    x, *others = (replace(axis, name=(names or {}).get(axis.name, axis.name)) for axis in (x, *others))
    y = y and replace(y, name=(names or {}).get(y.name, y.name))
    title = "The policy" + (f" at epoch {epochs[0]}" if process.finite and len(epochs) == 1 else "")
    title += (
        f", for the {len(panels)} most visited of {len(panels) + hidden:,} cases (view.at picks others)"
        if hidden
        else ""
    )
    return [
        _figure(title, x, y, others, panels, Choices(each.words, each.codes[numbers]), visits)
        for each in choices.of(plan, parts)
    ]


def _roles(axes: list[Axis], view: View) -> tuple[Axis, Axis | None, list[Axis]]:
    """The axes that the view does not name are the variables with the most values."""
    named = {axis.name: axis for axis in axes}
    free = [axis for axis in axes if axis.name not in (view.x, view.y, *view.at)]
    free.sort(key=lambda axis: -len(axis.values))
    x = named[view.x] if view.x else free.pop(0) if free else next((a for a in axes if a.name != view.y), axes[0])
    y = named[view.y] if view.y else free.pop(0) if free else None
    return x, None if y is x else y, [axis for axis in axes if axis is not x and axis is not y]


def _panels(others: Sequence[Axis], shown: Integers, visits: Floats) -> tuple[list[Integers], int]:
    """The states of each panel, and how many panels are left out."""
    group = np.zeros(len(shown), dtype=np.int64)
    for axis in others:
        group = np.unique(group * len(axis.values) + axis.codes[shown], return_inverse=True)[1]
    weights = np.bincount(group, visits[shown])
    busiest = np.sort(np.argsort(-weights, kind="stable")[:_MOST_PANELS])
    return [shown[group == number] for number in busiest], len(weights) - len(busiest)


def _figure(
    title: str, x: Axis, y: Axis | None, others: list[Axis], panels: list[Integers], chosen: Choices, visits: Floats
) -> Figure:
    used = np.unique(chosen.codes[np.concatenate(panels)])
    colours = _colours(used)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    height = 2.4 if y is None and rows == 1 else 2.2 + 1.8 * rows
    figure, grid = plots.panels(title, rows, columns, height, sharex=True, sharey=True)
    for place, (axes, states) in enumerate(zip(grid, panels, strict=False)):
        across = x.codes[states]
        up = np.zeros_like(across) if y is None else y.codes[states]
        cells = np.full((1 if y is None else len(y.values), len(x.values)), np.nan)
        cells[up, across] = np.searchsorted(used, chosen.codes[states])
        look: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        axes.imshow(cells, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(used) - 0.5, **look)
        room = min(400 / columns / cells.shape[1], 130 / cells.shape[0], 16)
        _dots(axes, across, up, visits[states] / (visits.max() or 1.0), room)
        _label(axes.xaxis, x, named=place + columns >= len(panels), crowded=columns > 1)
        _label(axes.yaxis, y, named=place % columns == 0, crowded=False)
        held = (
            f"{plots.words(axis.name)} {plots.text(axis.values[axis.codes[states[:1]]].item(), 16)}" for axis in others
        )
        axes.set_title(("\n" if len(others) > 2 else ", ").join(held), fontsize=10)
    for axes in grid[len(panels) :]:
        axes.remove()

    listed = np.unique(np.linspace(0, len(used) - 1, _MOST_IN_A_LEGEND).round().astype(int))
    handles: list[Any] = [Patch(color=colours[k], label=plots.text(chosen.words[used[k]], 44)) for k in listed]
    handles.append(Line2D([], [], color="black", marker="o", linestyle="", label="visited (larger: more often)"))
    plots.legend(figure, handles)
    return figure


def _colours(used: Integers) -> list[Any]:
    """An action keeps its colour from one view to the next, where the palette is long enough."""
    if used[-1] < len(_COLOURS):
        return [_COLOURS[code] for code in used]
    if len(used) <= len(_COLOURS):
        return list(_COLOURS[: len(used)])
    return list(colormaps["viridis"](np.linspace(1, 0.2, len(used))))


def _dots(axes: Axes, across: Integers, up: Integers, visits: Floats, room: float) -> None:
    """`room` is the width of a cell in points, roughly."""
    busiest = np.argsort(-visits, kind="stable")[: min(_MOST_DOTS, np.count_nonzero(visits))]
    widths = max(0.7 * room, 1.5) * (0.2 + 0.8 * np.sqrt(visits[busiest]))
    axes.scatter(across[busiest], up[busiest], s=widths**2, color="black", linewidths=0)


def _label(ticks: Any, axis: Axis | None, *, named: bool, crowded: bool) -> None:
    if axis is None:
        ticks.set_ticks([])
        return
    labels = axis.values.tolist()
    if len(labels) <= _EVERY_TICK // (1 + crowded) or (len(labels) <= 2 * _EVERY_TICK and not axis.is_numeric):
        ticks.set_ticks(range(len(labels)))
    else:
        plots.whole_ticks(ticks)

    def words(place: float, _: int) -> str:
        return plots.text(labels[int(place)], 12) if 0 <= place < len(labels) else ""

    ticks.set_major_formatter(FuncFormatter(words))
    if named:
        ticks.set_label_text(plots.words(axis.name))
    if ticks.axis_name == "x":
        ticks.set_tick_params(labelbottom=named, rotation=0 if axis.is_numeric else 30)

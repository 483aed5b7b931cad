"""The figures of a comparison. Each line has a dash and a marker of its own, so they print in black and white."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from optmodels.studies.standings import CONFIGURATION, Standings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STARTS = {"cold": "from a cold start", "structured": "from a structured start", "iteration": "without an LP"}
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS_ON_A_LINE = 4


def names(runs: pd.DataFrame, *, with_start: bool = False) -> list[str]:
    """Each row's configuration in words, without a start or a form that all of them share."""
    form = ["form"] if len(set(runs["form"]) - {""}) > 1 else []
    start = ["start"] if with_start and runs["start"].nunique() > 1 else []
    rows = runs.replace({"start": {"iteration": ""}})[[*start, "solver", "algorithm", *form]].to_numpy()
    return [" ".join(filter(None, parts)) for parts in rows]


def figures(study: Standings, suffix: str) -> list[Figure]:
    """Each has the stem of its file's name as its `gid`. A profile needs something solved."""
    summary = study.summary
    drawn = {"times": _times(study)} if summary["solved"].any() else {}
    for start in summary["start"][summary["solved"] > 0].unique():
        drawn[f"profile-{start}"] = _profile(study, start)
    if study.medians["nodes"].notna().any() and summary["gap"].notna().any():
        drawn["gaps"] = _gaps(study)
    for name, figure in drawn.items():
        figure.set_gid(name + suffix)
    return list(drawn.values())


def _times(study: Standings) -> Figure:
    from optmodels.reports import plots

    summary = study.summary
    title = "Total time (an open marker did not solve every problem)"
    figure, axes = plots.chart(title, "shifted geometric mean, in seconds", "", height=1.8 + 0.24 * len(summary))
    for position, (start, rows) in enumerate(summary.groupby("start")):
        colour = plots.colour(position)
        complete = rows["solved"] == rows["problems"]
        style: dict[str, Any] = {"marker": plots.MARKERS[position], "edgecolors": colour, "zorder": 3}
        axes.scatter(rows["mean_s"][complete], rows.index[complete], color=colour, label=STARTS[start], **style)
        axes.scatter(rows["mean_s"][~complete], rows.index[~complete], facecolors="none", **style)
    axes.set_yticks(summary.index, [plots.text(name) for name in names(summary)], fontsize=9)
    axes.set(xscale="log", ylim=(len(summary) - 0.5, -0.5))
    plots.plain_log_ticks(axes.xaxis)
    axes.grid(alpha=0.3)
    plots.legend(figure)
    return figure


def _gaps(study: Standings) -> Figure:
    from optmodels.reports import plots

    summary = study.summary
    gaps = dict(zip(names(summary, with_start=True), 100 * summary["gap"].fillna(0.0), strict=True))
    return plots.bars("The gap that is left", "mean over the unsolved runs, in percent", "", gaps)


def _profile(study: Standings, start: str) -> Figure:
    """Markers are staggered along the lines, so that two lines which coincide both show."""
    from optmodels.reports import plots

    ratios = study.profile(start)
    count = len(ratios.columns)
    title = f"Performance profile, {STARTS[start]}"
    height = 3.8 + 0.07 * count
    figure, axes = plots.chart(title, "time, as a multiple of the fastest", "share of problems solved", height)
    reach = 1.5 * ratios.to_numpy().max(initial=1.0, where=np.isfinite(ratios.to_numpy()))
    labels = names(ratios.columns.to_frame(index=False, name=CONFIGURATION[1:]))
    for position, (_, column) in enumerate(ratios.items()):
        marks = reach ** ((np.arange(_MARKERS_ON_A_LINE) + (position + 0.5) / count) / _MARKERS_ON_A_LINE)
        steps = np.unique([1.0, *column[np.isfinite(column)], *marks, reach])
        axes.step(
            steps,
            [(column <= step).mean() for step in steps],
            where="post",
            label=plots.text(labels[position]),
            color=plots.DARK[position % len(plots.DARK)],
            linestyle=_DASHES[position % len(_DASHES)],
            marker=plots.MARKERS[position % len(plots.MARKERS)],
            markevery=np.searchsorted(steps, marks).tolist(),
            markerfacecolor="white",
            markersize=7,
        )
    axes.set(xscale="log", xlim=(1, reach), ylim=(-0.03, 1.03))
    plots.plain_log_ticks(axes.xaxis)
    plots.legend(figure)
    return figure

"""A comparison in words, tables and performance profiles. Starts are never pooled."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from optmodels.reports.blocks import Block, Paragraph, Pictures, Table, counted, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import provenance, versions
from optmodels.studies.standings import CONFIGURATION, SHIFT_SECONDS, Standings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STARTS = {"cold": "from a cold start", "structured": "from a structured start", "iteration": "without an LP"}
_DASHES = ("-", "--", ":")
_HEADER = ["build s", "solve s", "total s", "iterations", "peak MB", "residual", "error"]


def document(study: Standings, inputs: Mapping[str, Any]) -> Document:
    summary = study.summary
    table = study.table
    leaders = summary[summary["solved"] > 0].groupby("start").head(1).itertuples()
    fastest = "; ".join(f"{_STARTS[r.start]}, {_name(r[2:5])} ({r.mean_s:.3g} s)" for r in leaders)
    verified = f"{(table['verified'] == 'optimal').sum()} of {counted(len(table), 'run')} reached a verified optimum."
    blocks: list[Block] = [Paragraph(f"{verified} Fastest: {fastest}." if fastest else verified, "lead")]
    blocks.append(Pictures(lambda: [_times(study), *(_profile(study, start) for start in summary["start"].unique())]))

    repeats = int(table["repeat"].max())
    for name, runs in study.medians.groupby("problem", sort=False):
        rows = [(*row[1:7], *_figures(row)) for row in runs.itertuples(index=False)]
        caption = f"{name}" + (f": medians of {repeats} repeats" if repeats > 1 else "")
        blocks.append(Table.of(caption, [*CONFIGURATION, "claimed", "verified", *_HEADER], rows, digits=3))
    caption = (
        f"Geometric mean of the total time, shifted by {SHIFT_SECONDS:g} s. A run that was not verified counts as the "
        f"time limit of {number(study.time_limit)} s. The ratio is to the best with the same start."
    )
    header = [*CONFIGURATION, "problems", "solved", "mean s", "ratio"]
    blocks.append(Table.of(caption, header, summary.itertuples(index=False), digits=3))
    for run in table[table["verified"] != "optimal"].drop_duplicates(["problem", *CONFIGURATION]).head(20).itertuples():
        blocks.append(
            Paragraph(
                f"{run.problem}, {run.start}, {_name((run.solver, run.algorithm, run.form))}: "
                f"{run.verified}. {run.note}",
                "note",
            )
        )
    blocks.append(Paragraph(_conditions(study)))
    return Document("A comparison of solvers", blocks + provenance(lambda: inputs))


def _figures(row: Any) -> list[Any]:
    whole = [None if pd.isna(count) else round(count) for count in (row.iterations, row.peak_mb)]
    small = [float(f"{value:.0e}") for value in (row.residual, row.error)]
    return [*(round(seconds, 4) for seconds in (row.build_s, row.solve_s, row.total_s)), *whole, *small]


def _conditions(study: Standings) -> str:
    solvers = {run["solver"]["name"]: run["solver"]["version"] for run in study.runs if run["solver"]}
    machines = {
        "{processor}, {cores} cores, {memory_gb} GB".format(**run["hardware"])
        for run in study.runs
        if "hardware" in run
    }
    software = ", ".join(f"{name} {version}" for name, version in solvers.items())
    return (
        "Each run had its own process. 'build' is all but the solver's own time and the check, a structured start "
        f"included. {software}; Python {versions()['python']}; {'; '.join(sorted(machines))}."
    )


def _name(parts: Iterable[str]) -> str:
    return " ".join(filter(None, parts))


def _times(study: Standings) -> Figure:
    from optmodels.reports import plots

    summary = study.summary
    title = "Total time by configuration (an open marker did not verify every problem)"
    figure, axes = plots.chart(
        title, "shifted geometric mean, in seconds", "configuration", height=1.8 + 0.24 * len(summary)
    )
    for position, (start, rows) in enumerate(summary.groupby("start")):
        colour = plots.colour(position)
        complete = rows["solved"] == rows["problems"]
        style: dict[str, Any] = {"marker": plots.MARKERS[position], "edgecolors": colour, "zorder": 3}
        axes.scatter(rows["mean_s"][complete], rows.index[complete], color=colour, label=_STARTS[start], **style)
        axes.scatter(rows["mean_s"][~complete], rows.index[~complete], facecolors="none", **style)
    axes.set_yticks(summary.index, [_name(row) for row in summary[CONFIGURATION[1:]].to_numpy()], fontsize=8)
    axes.set(xscale="log", ylim=(len(summary) - 0.5, -0.5))
    axes.grid(alpha=0.3)
    plots.legend(figure)
    return figure


def _profile(study: Standings, start: str) -> Figure:
    from optmodels.reports import plots

    ratios = study.profile(start)
    title = f"Performance profile, {_STARTS[start]}"
    height = 3.8 + 0.07 * len(ratios.columns)
    figure, axes = plots.chart(title, "time, as a multiple of the fastest", "share of problems verified", height)
    reach = 2 * ratios.to_numpy().max(initial=1.0, where=np.isfinite(ratios.to_numpy()))
    for position, (name, column) in enumerate(ratios.items()):
        steps = np.concatenate([[1.0], np.sort(column[np.isfinite(column)]), [reach]])
        dash, colour = divmod(position, len(plots.PALETTE))
        shares = [(column <= step).mean() for step in steps]
        axes.step(
            steps, shares, _DASHES[dash % len(_DASHES)], where="post", color=plots.colour(colour), label=_name(name)
        )
    axes.set_xscale("log", base=2)
    axes.set_ylim(-0.03, 1.03)
    plots.legend(figure)
    return figure

"""A comparison in words and tables. Times are pooled only over runs with the same start and the same problems."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from optmodels.reports.blocks import Block, Heading, Paragraph, Pictures, Table, counted, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import record, versions
from optmodels.studies import profiles, runner
from optmodels.studies.profiles import STARTS
from optmodels.studies.standings import CONFIGURATION, PROVED, SHIFT_SECONDS, SIZE, Standings

_WIDTH = 80
_MOST_NOTES = 20
_MOST_NAMED = 3
_RAW = (
    "This measures the solvers alone. Each got the program as it stands, with its own defaults but for the options "
    "listed below. Only its run was timed; its claim was verified afterwards."
)
_WHOLE = (
    "This measures whole verified solves, and not the solvers alone, as a raw study would. The total includes building "
    "and rescaling the solver's input, any structured start, verifying, and any further attempts. We set the options "
    "listed below."
)
_WORST = ("residual", "error", "peak_mb")


def document(study: Standings, inputs: Mapping[str, Any]) -> Document:
    classes = study.classes()
    blocks: list[Block] = [Paragraph(_outcome(study), "lead"), Paragraph(_RAW if study.raw else _WHOLE)]
    blocks += runner.earlier_runs(study.runs)
    if disputed := study.disputed():
        words = f"Verified runs disagree on {', '.join(disputed)}. Trust none of them before you know why."
        blocks.append(Paragraph(words, "bad"))
    for position, part in enumerate(classes, start=1):
        blocks += [Heading(_title(part)), *_fastest(part), _summary(part), _accuracy(part)]
        blocks.append(Pictures(partial(profiles.figures, part, f"-{position}" if len(classes) > 1 else "")))
    blocks.append(Heading("Each problem"))
    repeats = int(study.table["repeat"].max())
    for name in study.medians["problem"].unique():
        runs = study.ranked[study.ranked["problem"] == name]
        blocks.append(_runs(name + (f": medians of {repeats} repeats" if repeats > 1 else ""), runs))
    blocks += [*_failures(study), *_sizes(study), *_options(study)]
    blocks.append(Paragraph(_conditions(study)))
    return Document("A comparison of solvers", blocks + record(lambda: inputs))


def _outcome(study: Standings) -> str:
    table = study.table
    count = table["verified"].value_counts()
    words = f"{count.get('optimal', 0)} of {counted(len(table), 'run')} reached a verified optimum."
    if proofs := count.get("infeasible", 0) + count.get("unbounded", 0):
        words += f" {proofs} showed that there is none."
    gap = f"the gap of {_percent(study.gap)} that was asked for" if study.gap else "the solver's own gap"
    if within := (table["solved"] & (table["verified"] == "feasible")).sum():
        words += f" {within} stopped within {gap}."
    return words


def _title(part: Standings) -> str:
    names = list(part.medians["problem"].unique())
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"Summary of {', '.join(names[:_MOST_NAMED])}{more}"


def _fastest(part: Standings) -> list[Block]:
    summary = part.summary
    leaders = summary.assign(name=profiles.names(summary))[summary["solved"] > 0].groupby("start").head(1)
    words = "; ".join(f"{STARTS[row.start]}, {row.name} ({row.mean_s:.3g} s)" for row in leaders.itertuples())
    return [Paragraph(f"Fastest: {words}.")] if words else []


def _summary(part: Standings) -> Table:
    summary = part.summary
    caption = (
        f"The geometric mean of the total time, shifted by {SHIFT_SECONDS:g} s. An unsolved run counts as the time "
        f"limit of {number(part.time_limit)} s. The ratio is to the best with the same start."
    )
    columns = {
        "solved": [f"{row.solved}/{row.problems}" for row in summary.itertuples()],
        "mean s": summary["mean_s"].map(_seconds),
        "ratio": summary["ratio"].map("{:.2f}".format, na_action="ignore"),
    }
    if part.medians["nodes"].notna().any() and summary["gap"].notna().any():
        caption += " The gap is the mean over the unsolved runs, and is 100% for one with no answer."
        columns["gap"] = summary["gap"].map(_percent, na_action="ignore")
    return _table(caption, summary, columns)


def _accuracy(part: Standings) -> Table:
    table = part.table
    unconfirmed = table["claimed"].isin(PROVED) & ~table["solved"]
    groups = table.assign(unconfirmed=unconfirmed, error=table["error"].where(table["verified"] == "optimal"))
    worst = groups.groupby(CONFIGURATION).agg({"unconfirmed": "sum", **dict.fromkeys(_WORST, "max")})
    worst = part.summary[CONFIGURATION].join(worst, on=CONFIGURATION)
    columns = {
        "unconfirmed": worst["unconfirmed"],
        "residual": worst["residual"].map(_small, na_action="ignore"),
        "error": worst["error"].map(_small, na_action="ignore"),
        "peak MB": _whole(worst["peak_mb"]),
    }
    return _table("How many of the solver's claims we could not confirm, and the worst of its runs.", worst, columns)


def _runs(caption: str, runs: pd.DataFrame) -> Table:
    statuses = [
        row.verified
        if row.claimed in (row.verified, "limit") or row.solved
        else f"{row.verified} (claimed {row.claimed})"
        for row in runs.itertuples()
    ]
    columns = {"status": statuses, "objective": runs["objective"]}
    if runs["nodes"].notna().any():
        gaps = runs["gap"].map(_percent, na_action="ignore")
        columns |= {"bound": runs["bound"], "gap": gaps, "nodes": _whole(runs["nodes"])}
    else:
        solving = runs["solve_s"].map(_seconds, na_action="ignore")
        columns |= {"iterations": _whole(runs["iterations"]), "solve s": solving}
    times = {"total s": runs["total_s"], "CPU s": runs["cpu_s"]}
    return _table(caption, runs, columns | {name: s.map(_seconds, na_action="ignore") for name, s in times.items()})


def _table(caption: str, runs: pd.DataFrame, columns: Mapping[str, Any]) -> Table:
    rows = zip(profiles.names(runs, with_start=True), *columns.values(), strict=True)
    table = Table.of(caption, ["run", *columns], rows, even=False, width=_WIDTH)
    return replace(table, numeric=tuple(name not in ("run", "status") for name in table.header))


def _failures(study: Standings) -> list[Block]:
    table = study.table.assign(name=profiles.names(study.table, with_start=True))
    failed = table[~table["solved"] & (table["note"] != "")].drop_duplicates(["problem", *CONFIGURATION])
    notes = [f"{run.problem}, {run.name}: {run.verified}. {run.note}" for run in failed.head(_MOST_NOTES).itertuples()]
    if len(failed) > _MOST_NOTES:
        notes.append(f"... and {len(failed) - _MOST_NOTES} more. With --out, runs.csv has every note.")
    return [Paragraph(note, "note") for note in notes]


def _sizes(study: Standings) -> list[Block]:
    """A structured start may hand the solver only a part of the program, so the largest is shown."""
    table = study.table.dropna(subset=SIZE).sort_values("nonzeros", kind="stable")
    largest = table.drop_duplicates(["problem", "form"], keep="last").sort_index()
    rows = ([row.problem, row.form, *(int(getattr(row, name)) for name in SIZE)] for row in largest.itertuples())
    return [Table.of("The programs that the solvers were given.", ["problem", "form", *SIZE], rows)] * (not table.empty)


def _options(study: Standings) -> list[Block]:
    """For each solver, every value that each option had in any run. runs.csv has them run by run."""
    values: dict[str, dict[str, dict[str, None]]] = {}
    for run in study.runs:
        for options in run.get("solver_options", ()):
            by_name = values.setdefault(run["settings"]["solver"], {})
            for name, value in options.items():
                by_name.setdefault(name, {})[str(value)] = None
    lists = {
        solver: "; ".join(f"{name} = {' or '.join(seen)}" for name, seen in by_name.items()) or "none"
        for solver, by_name in values.items()
    }
    return [
        Paragraph(f"Options of {solver}, beside the time limit and the log: {words}.")
        for solver, words in lists.items()
    ]


def _conditions(study: Standings) -> str:
    solvers = {run["solver"]["name"]: run["solver"]["version"] for run in study.runs if run["solver"]}
    machines = {
        "{processor}, {cores} cores, {memory_gb} GB".format(**run["hardware"])
        for run in study.runs
        if "hardware" in run
    }
    software = ", ".join(f"{name} {version}" for name, version in solvers.items())
    return f"Each run had its own process. {software}; Python {versions()['python']}; {'; '.join(sorted(machines))}."


def _seconds(seconds: float) -> str:
    return f"{seconds:.3f}"


def _small(error: float) -> str:
    return f"{error:.0e}" if error else "0"


def _percent(share: float) -> str:
    return f"{number(100 * share, 3)}%" if math.isfinite(share) else ""


def _whole(counts: pd.Series) -> list[int | None]:
    return [None if pd.isna(count) else round(count) for count in counts]

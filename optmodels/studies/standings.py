"""The runs of a comparison as tables: medians, a summary, and performance profiles. Starts are never pooled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from optmodels.studies.runner import Run

CONFIGURATION = ["start", "solver", "algorithm", "form"]
MEASURES = ["build_s", "solve_s", "total_s", "cpu_s", "iterations", "peak_mb", "residual", "error"]
SEARCH = ["objective", "bound", "gap", "nodes"]
SIZE = ["rows", "columns", "nonzeros", "integers"]
SHIFT_SECONDS = 1.0
PROVED = ("optimal", "infeasible", "unbounded")
# Two optima that are each within a millionth may be this far apart.
_AGREEMENT = 2e-6
# Most solvers stop a search at this gap, unless they are told otherwise.
_USUAL_GAP = 1.001e-4


@dataclass(frozen=True, eq=False)
class Standings:
    """A run has solved its problem if its ending is proved, or if it came within the `gap` that was asked for.

    If none was, a `raw` run may stop within the solver's own usual gap.
    """

    runs: Sequence[Run]
    time_limit: float
    gap: float = 0.0
    raw: bool = False

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each run. `error` is relative to the problem's reference objective."""
        table = pd.DataFrame([_row(run) for run in self.runs]).astype(dict.fromkeys(SEARCH, float))
        verified = table[table["verified"] == "optimal"]
        exact = verified[verified["solver"] == "policy-iteration"]
        medians = (part.groupby("problem")["objective"].median() for part in (exact, verified))
        reference = table["problem"].map(next(medians).combine_first(next(medians)))
        error = (table["objective"] - reference).abs() / reference.abs().replace(0, 1)
        table.insert(table.columns.get_loc("note"), "error", error)
        within = (table["verified"] == "feasible") & (table["gap"] <= self.gap) & (self.gap > 0)
        if self.raw and not self.gap:
            within = (table["verified"] == "feasible") & (table["claimed"] == "optimal") & (table["gap"] <= _USUAL_GAP)
        return table.astype(dict.fromkeys(MEASURES, float)).assign(solved=table["verified"].isin(PROVED) | within)

    @cached_property
    def medians(self) -> pd.DataFrame:
        """One row for each problem and configuration: the median of its repeats, and their worst status."""
        worst = dict.fromkeys(["claimed", "verified"], lambda seen: min(seen, key=_standing))
        groups = self.table.groupby(["problem", *CONFIGURATION], sort=False)
        return groups.agg({**worst, **dict.fromkeys(MEASURES + SEARCH, "median"), "solved": "all"}).reset_index()

    @cached_property
    def ranked(self) -> pd.DataFrame:
        """The medians, each start's best first: the solved by their time, then the rest by their gap."""
        runs = self.medians
        keys = runs.assign(
            unsolved=~runs["solved"],
            score=runs["total_s"].where(runs["solved"], runs["gap"]),
            unanswered=runs["objective"].isna(),
        )
        return runs.loc[keys.sort_values(["start", "unsolved", "score", "unanswered"], kind="stable").index]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each configuration's shifted geometric mean time, in which an unsolved run counts as the time limit.

        `gap` is the mean over its unsolved runs, each at most 1. `ratio` is to the best that ran the same problems.
        """
        runs = self.medians
        solved = runs["solved"]
        logs = np.log(runs["total_s"].where(solved, self.time_limit) + SHIFT_SECONDS)
        gaps = runs["gap"].fillna(1.0).clip(upper=1.0).mask(solved)
        groups = runs.assign(logs=logs, gap=gaps).groupby(CONFIGURATION, sort=False)
        summary = groups.agg(problems=("solved", "size"), solved=("solved", "sum"), mean_s=("logs", "mean"))
        summary["mean_s"] = (np.exp(summary["mean_s"]) - SHIFT_SECONDS).where(summary["solved"] > 0, self.time_limit)
        timed = summary["mean_s"].where(summary["solved"] > 0)
        rivals = [summary.index.get_level_values("start"), groups["problem"].agg(lambda names: repr(sorted(names)))]
        summary["ratio"] = timed / timed.groupby(rivals).transform("min")
        summary["gap"] = groups["gap"].mean()
        return summary.reset_index().sort_values(["start", "mean_s", "gap"], ignore_index=True)

    def profile(self, start: str) -> pd.DataFrame:
        """Problems by configurations of one start: the time over the best such one's, infinite if not solved."""
        runs = self.medians[self.medians["start"] == start]
        seconds = runs.assign(total_s=runs["total_s"].where(runs["solved"]))
        seconds = seconds.set_index(["problem", *CONFIGURATION[1:]])["total_s"].unstack(CONFIGURATION[1:])
        return seconds.div(seconds.min(axis=1), axis=0).fillna(np.inf)

    def classes(self) -> list[Standings]:
        """The study in parts, within each of which every configuration ran every problem."""
        tried: dict[str, set[tuple[str, ...]]] = {}
        for problem, *configuration in self.medians[["problem", *CONFIGURATION]].itertuples(index=False):
            tried.setdefault(problem, set()).add(tuple(configuration))
        parts: dict[frozenset[tuple[str, ...]], list[Run]] = {}
        for run in self.runs:
            parts.setdefault(frozenset(tried[run["settings"]["problem"]]), []).append(run)
        return [replace(self, runs=runs) for runs in parts.values()]

    def disputed(self) -> list[str]:
        """The problems whose runs cannot all be right: their proved endings differ, or their optima do."""
        proved = self.table[self.table["verified"].isin(PROVED)].groupby("problem", sort=False)
        spread = proved["objective"].max() - proved["objective"].min()
        size = proved["objective"].max().abs().clip(lower=1.0)
        differ = (proved["verified"].nunique() > 1) | (spread > _AGREEMENT * size)
        return list(differ.index[differ])


def _standing(status: str) -> tuple[bool, bool]:
    """Worst first."""
    return status in PROVED, status == "feasible"


def _in_words(options: Mapping[str, Any]) -> str:
    return ", ".join(name if value is None else f"{name}={value}" for name, value in options.items()) or "none"


def _row(run: Run) -> dict[str, Any]:
    solver = run["solver"] or {}
    seconds = run.get("seconds", {})
    settings = run["settings"]
    residuals = [value for value in (solver.get("residuals") or {}).values() if value is not None]
    failed = run["check"] is not None and run["check"]["passed"] is False
    return {
        **{key: "" if value is None else value for key, value in settings.items()},
        "route": solver.get("route", ""),
        "claimed": solver.get("claimed") or ("optimal" if run["objective"] is not None else run["status"]),
        "verified": run["status"],
        "objective": run["objective"],
        **{f"{part}_s": seconds.get(part) for part in ("build", "solve", "total")},
        "iterations": solver.get("iterations"),
        "peak_mb": run.get("peak_mb"),
        "residual": max(residuals, default=None),
        "note": " ".join([*run["notes"], run["check"]["detail"] if failed else ""]).strip(),
        **{name: solver.get(name) for name in ("bound", "gap", "nodes")},
        "log": run.get("log") or "",
        "cpu_s": seconds.get("cpu"),
        **{name: run.get("size", {}).get(name) for name in SIZE},
        "options": " | ".join(_in_words(options) for options in run.get("solver_options", ())),
    }

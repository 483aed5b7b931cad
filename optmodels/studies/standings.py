"""The runs of a comparison as tables: medians, a summary, and performance profiles. Starts are never pooled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from optmodels.studies.runner import Run

CONFIGURATION = ["start", "solver", "algorithm", "form"]
MEASURES = ["build_s", "solve_s", "total_s", "iterations", "peak_mb", "residual", "error"]
SHIFT_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class Standings:
    runs: Sequence[Run]
    time_limit: float

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each run. `error` is relative to the problem's reference objective."""
        table = pd.DataFrame([_row(run) for run in self.runs]).astype({"objective": float})
        verified = table[table["verified"] == "optimal"]
        exact = verified[verified["solver"] == "policy-iteration"]
        medians = (part.groupby("problem")["objective"].median() for part in (exact, verified))
        reference = table["problem"].map(next(medians).combine_first(next(medians)))
        table.insert(
            table.columns.get_loc("note"),
            "error",
            (table["objective"] - reference).abs() / reference.abs().replace(0, 1),
        )
        return table.astype(dict.fromkeys(MEASURES, float))

    @cached_property
    def medians(self) -> pd.DataFrame:
        """One row for each problem and configuration: the median of its repeats, and their worst status."""
        worst = dict.fromkeys(
            ["claimed", "verified"], lambda seen: next((s for s in seen if s != "optimal"), "optimal")
        )
        groups = self.table.groupby(["problem", *CONFIGURATION], sort=False)
        return groups.agg({**worst, **dict.fromkeys(MEASURES, "median")}).reset_index()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each configuration's shifted geometric mean time, in which a run not verified counts as the time limit."""
        solved = self.medians["verified"] == "optimal"
        logs = np.log(self.medians["total_s"].where(solved, self.time_limit) + SHIFT_SECONDS)
        groups = self.medians.assign(solved=solved, logs=logs).groupby(CONFIGURATION, sort=False)
        summary = groups.agg(
            problems=("solved", "size"), solved=("solved", "sum"), mean_s=("logs", "mean")
        ).reset_index()
        summary["mean_s"] = np.exp(summary["mean_s"]) - SHIFT_SECONDS
        summary["ratio"] = summary["mean_s"] / summary.groupby("start")["mean_s"].transform("min")
        return summary.sort_values(["start", "mean_s"], ignore_index=True)

    def profile(self, start: str) -> pd.DataFrame:
        """Problems by configurations of one start: the time over the best such one's, infinite if not verified."""
        runs = self.medians[self.medians["start"] == start]
        seconds = runs.assign(total_s=runs["total_s"].where(runs["verified"] == "optimal"))
        seconds = seconds.set_index(["problem", *CONFIGURATION[1:]])["total_s"].unstack(CONFIGURATION[1:])
        return seconds.div(seconds.min(axis=1), axis=0).fillna(np.inf)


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
    }

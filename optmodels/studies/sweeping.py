"""Solve a problem over a grid of its keys."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise, product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from optmodels import scripts
from optmodels.core.origin import is_pyomo_model
from optmodels.core.problem import Problem
from optmodels.core.request import METHODS, flags
from optmodels.files import output, toml
from optmodels.reports.blocks import Block, Cut, Paragraph, Pictures, Table, cell, counted
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable
from optmodels.solving import solve
from optmodels.studies import runner
from optmodels.studies.runner import Run, Task, Venue
from solvers.adapters import registry
from solvers.errors import InputError, require_choice
from solvers.settings import Settings, own_options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_POINTS = 100_000
_MOST_LINES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Reportable):
    """`runs` holds each point's JSON, with its `settings`. The last key varies fastest."""

    _replaces_tables = True

    problem: Problem
    vary: Mapping[str, Sequence[Any]]
    runs: Sequence[Run]
    flags: Sequence[str] = ()

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each point. It has no timings, so the same sweep always gives the same table."""
        return pd.DataFrame([_row(run) for run in self.runs])

    @cached_property
    def changes(self) -> pd.DataFrame:
        """Each pair of points, next to each other along one key, whose decisions differ."""
        keys = list(self.vary)
        found = []
        for key in keys:
            others = [other for other in keys if other != key]
            for line in self._lines(others):
                for before, after in pairwise(line.to_dict("records")):
                    if before["decision"] != after["decision"]:
                        where = ", ".join(f"{other} = {cell(after[other])}" for other in others)
                        found.append((key, before[key], after[key], where, before["decision"], after["decision"]))
        return pd.DataFrame(found, columns=["key", "from", "to", "where", "before", "after"])

    @property
    def succeeded(self) -> bool:
        return all(run["status"] == "optimal" for run in self.runs)

    @property
    def _sources(self) -> Collection[Path]:
        return self.problem.sources

    def report(self) -> Document:
        solved = sum(run["status"] == "optimal" for run in self.runs)
        changes = self.changes
        moved = (
            f"The decision changes in {counted(len(changes), 'place')}."
            if len(changes)
            else "The decision never changes."
        )
        words = (
            f"{solved} of {counted(len(self.runs), 'point')} over {' and '.join(self.vary)} gave a checked "
            f"optimum. {moved}"
        )
        shown = [column for column in self.table if column != "note" and not column.startswith("total_")]
        blocks: list[Block] = [
            Paragraph(words, "lead"),
            *runner.earlier_runs(self.runs),
            Pictures(lambda: [self._picture()]),
        ]
        if len(changes):
            changes = changes if len(self.vary) > 1 else changes.drop(columns="where")
            cut = Cut(len(changes), "result.json")
            blocks.append(
                Table.of("Where the decision changes", changes, changes.itertuples(index=False), cut=cut, even=False)
            )
        header = [name if name in self.vary else name.replace("price_", "price of ", 1) for name in shown]
        points = self.table[shown].astype(dict.fromkeys(self.vary, object))
        points[list(self.vary)] = points[list(self.vary)].map(cell)  # as they were given
        blocks.append(
            Table.of("Every point", header, points.itertuples(index=False), cut=Cut(len(points), "sweep.csv"))
        )
        failed = self.table[self.table["status"] != "optimal"].drop_duplicates("note").head(_MOST_LINES)
        for row in failed.to_dict("records"):
            place = ", ".join(f"{key} = {cell(row[key])}" for key in self.vary)
            blocks.append(Paragraph(f"At {place}: {row['status']}. {row['note']}", "note"))
        command = ["sweep", *(f"--vary={key}={toml.value(values)}" for key, values in self.vary.items()), *self.flags]
        return Document(f"A sweep: {self.problem.title}", blocks + self.problem.provenance(command))

    def _tables(self) -> Mapping[str, Callable[[], pd.DataFrame]]:
        return {"sweep.csv": lambda: self.table}

    def _data(self) -> dict[str, Any]:
        return {
            "model": self.problem.model,
            "vary": self.vary,
            "runs": self.runs,
            "changes": self.changes.to_dict("records"),
        }

    def _lines(self, fixed: list[str]) -> list[pd.DataFrame]:
        """The points, in groups that share the `fixed` keys."""
        return [line for _, line in self.table.groupby(fixed, sort=False, dropna=False)] if fixed else [self.table]

    def _picture(self) -> Figure:
        from optmodels.reports import plots

        key = max(reversed(list(self.vary)), key=lambda name: len(self.vary[name]))
        others = [other for other in self.vary if other != key]
        table = self.table
        x = (
            table[key]
            if table[key].dtype.kind in "iuf" and table[key].abs().max() < math.inf
            else table[key].map(plots.text)
        )
        words = plots.words(key)
        hidden = len(self._lines(others)) > _MOST_LINES
        title = f"The objective against {words}" + f", for the first {_MOST_LINES} cases" * hidden
        figure, axes = plots.chart(title, words, "objective")
        for number, line in enumerate(self._lines(others)[:_MOST_LINES]):
            label = ", ".join(f"{plots.words(other)} = {plots.text(line[other].iloc[0])}" for other in others)
            objective = line["objective"].astype(float)
            axes.plot(x[line.index], objective, marker=plots.MARKERS[number], markersize=4, label=label or "objective")
            changed = line["decision"].ne(line["decision"].shift()) & (line.index != line.index[0])
            ring: dict[str, Any] = {
                "facecolors": "none",
                "edgecolors": "black",
                "label": "" if number else "the decision has changed",
            }
            axes.scatter(x[line.index][changed], objective[changed], s=110, **ring)
        plots.legend(figure, columns=2)
        return figure

    def __repr__(self) -> str:
        return f"<Sweep of {self.problem.model} over {', '.join(self.vary)}: {counted(len(self.runs), 'point')}>"


def sweep(
    problem: Problem | Callable[..., Any],
    vary: Mapping[str, Iterable[Any]],
    solver: Any = "highs",
    *,
    method: str = "lp",
    form: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    log: bool = False,
    jobs: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
) -> Sweep:
    """Solve at every combination of the values in `vary`, whose keys may be dotted.

    `problem` may be a function that takes those keys and returns a problem or a Pyomo model.
    With `out`, each run is saved there as it ends, and the same call resumes where it stopped.
    """
    solver = registry.name_of(solver)
    registry.require(Settings(solver, time_limit=time_limit, gap=gap or 0.0))
    require_choice("method", method, METHODS)
    make = _maker(problem)
    grid = _grid(vary)
    venue = Venue(jobs, executor, scheduler, out, log)
    options = {"solver": solver, "method": method, "form": form, "time_limit": time_limit}
    options |= {"gap": gap} if gap else {}
    stated = {**options, **own_options(solver)}
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    swept = problem if isinstance(problem, Problem) else None
    refused = {}

    def tasks() -> Iterator[Task]:
        nonlocal swept
        for position, point in enumerate(points):
            settings = {key: _shown(value) for key, value in point.items()}
            try:
                variant = make(point)
                identity = variant.fingerprint(), stated
            except InputError as error:
                refused[position] = settings, str(error)
                continue
            swept = swept or variant
            yield Task(settings, identity, _solve, (variant, {**options, "log": log}))

    finished = runner.run_all(tasks(), len(points), venue)
    if swept is None or not finished:
        raise InputError(refused[0][1])
    for position, (settings, message) in refused.items():
        finished.insert(position, {"settings": settings, **runner.unsolved(swept.model, message)})
    study = Sweep(
        swept, {key: [_shown(value) for value in values] for key, values in grid.items()}, finished, flags(options)
    )
    if out is not None:
        study.save(out)
    return study


def _maker(problem: Any) -> Callable[[Mapping[str, Any]], Problem]:
    if isinstance(problem, Problem):
        return lambda point: problem.replace(**point)
    if not callable(problem) or is_pyomo_model(problem):  # a Pyomo model can be called too
        raise InputError(
            f"A sweep needs a problem, not {type(problem).__name__}. Read a file with om.load(path), or give a "
            "function that takes the keys to vary and returns a Pyomo model."
        )
    return partial(scripts.call, problem)


def _grid(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    listed = isinstance(vary, Mapping) and all(
        isinstance(v, Iterable) and not isinstance(v, str) for v in vary.values()
    )
    grid = {key: list(values) for key, values in vary.items()} if listed else {}
    points = math.prod(map(len, grid.values()))
    if not grid or not 0 < points <= MOST_POINTS:
        raise InputError(f"Give each key to vary a list of values, making 1 to {MOST_POINTS:,} points in all.")
    return grid


def _solve(problem: Problem, options: Mapping[str, Any]) -> Run:
    result = solve(problem.replace(), **options)  # on a copy, so that what it builds is freed with it
    brief = None if result.objective is None else (result.problem or problem).brief(result)
    return {**result.to_dict(), "brief": brief}


def _shown(value: Any) -> Any:
    return "inf" if isinstance(value, float) and value == math.inf else output.plain(value)


def _row(run: Run) -> dict[str, Any]:
    settings = {key: str(value) if isinstance(value, list | dict) else value for key, value in run["settings"].items()}
    return {
        **settings,
        "status": run["status"],
        "objective": run["objective"],
        "decision": run.get("brief") or run["status"],
        **{f"price_{name}": price for name, price in run["shadow_prices"].items() if name in run["limits"]},
        **{f"total_{name}": total for name, total in list(run.get("totals", {}).items())[1:]},
        "note": " ".join(run["notes"]),
    }

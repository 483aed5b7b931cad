"""Solvers, algorithms, formulations and starts side by side."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from formulations.mdp.routes import Form
from optmodels.core.problem import Problem
from optmodels.core.request import LP
from optmodels.files import output
from optmodels.models.general import General
from optmodels.reports.blocks import counted
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable
from optmodels.studies import comparison_report, entrants, runner, trials
from optmodels.studies.runner import Run, Task, Venue
from optmodels.studies.standings import CONFIGURATION, Standings
from optmodels.studies.trials import BASELINE, COLD, STRUCTURED
from solvers.adapters import registry, workers
from solvers.errors import InputError, require_choice
from solvers.settings import Settings, Tuning, own_options

DEFAULT = "default"
_SETTINGS = ("problem", *CONFIGURATION, "repeat")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reportable):
    """`runs` holds each run's JSON, with its `settings`."""

    _replaces_tables = True

    subjects: Mapping[str, Problem]
    time_limit: float
    options: Mapping[str, Mapping[str, Any]]
    runs: Sequence[Run]
    gap: float = 0.0
    raw: bool = False

    @cached_property
    def _standings(self) -> Standings:
        return Standings(self.runs, self.time_limit, self.gap, self.raw)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each run."""
        return self._standings.table

    @property
    def medians(self) -> pd.DataFrame:
        """One row for each problem and configuration."""
        return self._standings.medians

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each configuration."""
        return self._standings.summary

    def profile(self, start: str) -> pd.DataFrame:
        """Problems by the configurations of one start: the time over the best one's."""
        return self._standings.profile(start)

    @property
    def succeeded(self) -> bool:
        """Whether every problem has a verified optimum. Runs that fail are a study's findings."""
        table = self.table
        reached = table["solved"] & table["objective"].notna() if self.raw else table["verified"] == "optimal"
        return set(table["problem"][reached]) == set(self.subjects)

    @property
    def _sources(self) -> Collection[Path]:
        return [source for subject in self.subjects.values() for source in subject.sources]

    def report(self) -> Document:
        inputs = {name: subject.inputs() for name, subject in self.subjects.items()}
        return comparison_report.document(self._standings, {**inputs, "options": self.options})

    def _tables(self) -> Mapping[str, Callable[[], pd.DataFrame]]:
        return {"runs.csv": lambda: self.table, "summary.csv": lambda: self.summary}

    def _more_files(self) -> Mapping[str, output.Writer]:
        return self.report().for_print()

    def _data(self) -> dict[str, Any]:
        return {
            "problems": {name: subject.inputs() for name, subject in self.subjects.items()},
            "time_limit": self.time_limit,
            "gap": self.gap,
            "raw": self.raw,
            "options": self.options,
            "runs": [{**run, "error": error} for run, error in zip(self.runs, self.table["error"], strict=True)],
            "summary": self.summary.to_dict("records"),
            "hardware": next((run["hardware"] for run in self.runs if "hardware" in run), None),
        }

    def __repr__(self) -> str:
        return f"<Comparison of {counted(len(self.runs), 'run')} on {counted(len(self.subjects), 'problem')}>"


def compare(
    problems: Any,
    solvers: Iterable[Any] | None = None,
    *,
    algorithms: Iterable[str] | None = None,
    forms: Iterable[str] | None = None,
    starts: Iterable[str] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    repeats: int = 1,
    time_limit: float = 60.0,
    gap: float | None = None,
    log: bool = False,
    jobs: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    raw: bool = False,
) -> Comparison:
    """Run every combination that makes sense; by default, all that are offered.

    `problems` is a problem, a path, a Pyomo model or a function that returns one; or a list of them, or a mapping
    from names to them. `solvers` are names or Pyomo's solver objects, in a list or by the names to show.
    `options` holds each solver's own options, under the solver's name. The starts are `cold`, `structured` and
    `iteration`, which stands for value and policy iteration.

    With `raw`, each solver gets the program as it stands, with its own defaults, and only its run is timed.
    """
    subjects = entrants.problems(problems)
    named = entrants.solvers(solvers)
    options = dict(options or {})
    venue = Venue(jobs, executor, scheduler, out, log)
    offered = [DEFAULT, *dict.fromkeys(name for s in named.values() for name in registry.adapter(s).ALGORITHMS)]
    algorithms = None if algorithms is None else _chosen("algorithm", algorithms, offered)
    forms = _chosen("form", forms, list(dict.fromkeys(form for s in subjects.values() for form in s.forms)))
    starts = _chosen("start", [COLD] if raw and starts is None else starts, [COLD, STRUCTURED, BASELINE])
    if raw and starts != [COLD]:
        raise InputError("A raw study gives the solvers no help, so every start is cold. Leave out the starts.")
    algorithms = [DEFAULT] if raw and algorithms is None else algorithms
    if repeats < 1:
        raise InputError(f"repeats is {repeats}; give 1 or more.")
    tuning = Tuning.TIGHT if not raw else Tuning.RAW_GAP if gap is None else Tuning.RAW
    asked = Settings(time_limit=time_limit, gap=gap or 0.0, log=log or out is not None, tuning=tuning)
    registry.require(asked)
    by_label = _settings_by_label(named, options, asked)

    tasks = []
    for name, subject in subjects.items():
        fingerprint = subject.fingerprint()
        configurations = list(_configurations(subject, named, algorithms, forms, starts))
        for repeat, (start, label, algorithm, form) in product(range(1, repeats + 1), configurations):
            shown = dict(zip(_SETTINGS, (name, start, label, algorithm, form, repeat), strict=True))
            own = replace(asked, solver=label) if start == BASELINE else replace(by_label[label], algorithm=algorithm)
            identity = fingerprint, _stated(label, own), time_limit
            tasks.append(Task(shown, identity, trials.isolated, (subject, start, form, own)))
    if not tasks:
        raise InputError("No combination of these solvers, algorithms, forms and starts applies. Allow more of them.")
    study = Comparison(subjects, time_limit, options, runner.run_all(tasks, len(tasks), venue), asked.gap, raw)
    if out is not None:
        study.save(out)
    return study


def _settings_by_label(
    solvers: Mapping[str, str], options: Mapping[str, Mapping[str, Any]], asked: Settings
) -> dict[str, Settings]:
    """Each is tried once, so that a misspelt option is found now and not in every run."""
    for label in options:
        require_choice("solver in the options", label, solvers)
    for label, solver in solvers.items():
        on_a_copy = workers.Packed(trials.try_solver, Settings(solver, options=options.get(label, {})))
        on_a_copy()
    return {label: replace(asked, solver=solver, options=options.get(label, {})) for label, solver in solvers.items()}


def _stated(label: str, settings: Settings) -> dict[str, Any]:
    """What a saved run must share with this one. What is as usual is left out, as it is in older folders."""
    stated = {**own_options(settings.solver), **settings.options}
    if settings.gap:
        stated["--gap"] = settings.gap
    if settings.raw:
        stated["--raw"] = settings.tuning.value
    if settings.solver != label:
        stated["--solver"] = settings.solver
    return stated


def _configurations(
    subject: Problem, solvers: Mapping[str, str], algorithms: list[str] | None, forms: list[str], starts: list[str]
) -> Iterator[tuple[str, str, str | None, str | None]]:
    is_mdp = Form.OCCUPANCY in subject.forms
    linear = subject.program.is_lp if isinstance(subject, General) else is_mdp
    structured = subject.has_structured_start if isinstance(subject, General) else is_mdp
    for start, label, form in product(starts, solvers, (form for form in subject.usable_forms if form in forms)):
        solver = solvers[label]
        if start == BASELINE or (form == "minlp" and not registry.adapter(solver).OFFERS.nonlinear):
            continue
        for algorithm in _algorithms(solver, algorithms) if linear else [None]:
            if start == COLD or (structured and registry.takes_basis(Settings(solver, algorithm))):
                yield start, label, algorithm, form
    if BASELINE in starts:
        yield from ((BASELINE, method, None, None) for method in subject.methods if method != LP)


def _algorithms(solver: str, wanted: list[str] | None) -> list[str | None]:
    """None leaves the choice to the solver, and is all that there is for one whose algorithms we do not know."""
    known = registry.adapter(solver).ALGORITHMS
    if not known:
        return [None]
    return [None if name == DEFAULT else name for name in wanted or known if name in (DEFAULT, *known)]


def _chosen(what: str, given: Iterable[str] | None, known: list[str]) -> list[str]:
    chosen = known if given is None else [given] if isinstance(given, str) else list(dict.fromkeys(given))
    for word in chosen:
        require_choice(what, word, known)
    return chosen

"""Solvers, algorithms, formulations and starts side by side."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from formulations.mdp.lp.routes import Form
from optmodels.core.problem import Problem
from optmodels.core.request import LP
from optmodels.loading import load
from optmodels.reports.blocks import counted
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable
from optmodels.studies import comparison_report, runner, trials
from optmodels.studies.runner import Run, Task, Venue
from optmodels.studies.standings import CONFIGURATION, Standings
from optmodels.studies.trials import BASELINE, COLD, STRUCTURED, ProgramFile, Subject
from solvers import registry
from solvers.errors import InputError, require_choice
from solvers.program import Program
from solvers.settings import Settings
from solvers.solve import solve

DEFAULT = "default"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reportable):
    """`runs` holds each run's JSON, with its `settings`."""

    subjects: Mapping[str, Subject]
    time_limit: float
    options: Mapping[str, Mapping[str, Any]]
    runs: Sequence[Run]

    @cached_property
    def _standings(self) -> Standings:
        return Standings(self.runs, self.time_limit)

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
        return set(self.table["problem"][self.table["verified"] == "optimal"]) == set(self.subjects)

    @property
    def _sources(self) -> Collection[Path]:
        return [source for subject in self.subjects.values() for source in subject.sources]

    def report(self) -> Document:
        inputs = {name: subject.inputs() for name, subject in self.subjects.items()}
        return comparison_report.document(self._standings, {**inputs, "options": self.options})

    def _tables(self) -> Mapping[str, Callable[[], pd.DataFrame]]:
        return {"runs.csv": lambda: self.table, "summary.csv": lambda: self.summary}

    def _data(self) -> dict[str, Any]:
        return {
            "problems": {name: subject.inputs() for name, subject in self.subjects.items()},
            "time_limit": self.time_limit,
            "options": self.options,
            "runs": [{**run, "error": error} for run, error in zip(self.runs, self.table["error"], strict=True)],
            "summary": self.summary.to_dict("records"),
            "hardware": next((run["hardware"] for run in self.runs if "hardware" in run), None),
        }

    def __repr__(self) -> str:
        return f"<Comparison of {counted(len(self.runs), 'run')} on {counted(len(self.subjects), 'problem')}>"


def compare(
    problems: Any,
    solvers: Iterable[str] | None = None,
    *,
    algorithms: Iterable[str] | None = None,
    forms: Iterable[str] | None = None,
    starts: Iterable[str] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    repeats: int = 1,
    time_limit: float = 60.0,
    jobs: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
) -> Comparison:
    """Run every combination that makes sense; by default, all that are offered.

    `problems` is a problem or a path (to a problem file, or an MPS or LP file), a list of them, or a mapping
    from names to them. `options` holds each solver's own options, under the solver's name. The starts are
    `cold`, `structured` and `iteration`, which stands for value and policy iteration.
    """
    subjects = _subjects(problems)
    options = dict(options or {})
    venue = Venue(jobs, executor, scheduler, out)
    solvers = _chosen("solver", solvers, registry.available(), registry.adapter)
    offered = [DEFAULT, *dict.fromkeys(name for solver in solvers for name in registry.adapter(solver).ALGORITHMS)]
    algorithms = None if algorithms is None else _chosen("algorithm", algorithms, offered)
    forms = _chosen("form", forms, list(dict.fromkeys(form for s in subjects.values() for form in _forms(s))))
    starts = _chosen("start", starts, [COLD, STRUCTURED, BASELINE])
    if repeats < 1:
        raise InputError(f"repeats is {repeats}; give 1 or more.")
    for solver in {*solvers, *options}:  # a misspelt option is found now, and not in every run
        require_choice("solver in the options", solver, solvers)
        registry.require(Settings(solver, time_limit=time_limit))
        solve(Program.of([1.0], np.ones((1, 1)), 1.0), Settings(solver, options=options.get(solver, {})))

    tasks = []
    for (name, subject), repeat in product(subjects.items(), range(1, repeats + 1)):
        for configuration in _configurations(subject, solvers, algorithms, forms, starts):
            settings = {"problem": name, **dict(zip(CONFIGURATION, configuration, strict=True)), "repeat": repeat}
            own = options.get(configuration[1], {})
            identity = subject.fingerprint(), own, time_limit
            tasks.append(Task(settings, identity, trials.isolated, (subject, settings, own, time_limit)))
    if not tasks:
        raise InputError("No combination of these solvers, algorithms, forms and starts applies. Allow more of them.")
    study = Comparison(subjects, time_limit, options, runner.run_all(tasks, len(tasks), venue))
    if out is not None:
        study.save(out)
    return study


def _configurations(
    subject: Subject, solvers: list[str], algorithms: list[str] | None, forms: list[str], starts: list[str]
) -> Iterator[tuple[str, str, str | None, str | None]]:
    is_mdp = Form.OCCUPANCY in _forms(subject)
    linear = subject.program.is_lp if isinstance(subject, ProgramFile) else is_mdp
    usable = _forms(subject) if isinstance(subject, ProgramFile) else subject.usable_forms
    for start, solver, form in product(starts, solvers, (form for form in usable if form in forms)):
        adapter = registry.adapter(solver)
        if start == BASELINE or (form == "minlp" and not adapter.OFFERS.nonlinear):
            continue
        named = [name for name in algorithms or adapter.ALGORITHMS if name in (DEFAULT, *adapter.ALGORITHMS)]
        for algorithm in [None if name == DEFAULT else name for name in named] if linear else [None]:
            if start == COLD or (is_mdp and registry.takes_basis(Settings(solver, algorithm))):
                yield start, solver, algorithm, form
    if BASELINE in starts and isinstance(subject, Problem):
        yield from ((BASELINE, method, None, None) for method in subject.methods if method != LP)


def _forms(subject: Subject) -> tuple[str, ...]:
    return ("file",) if isinstance(subject, ProgramFile) else subject.forms


def _chosen(
    what: str, given: Iterable[str] | None, known: list[str], check: Callable[[str], Any] | None = None
) -> list[str]:
    chosen = known if given is None else [given] if isinstance(given, str) else list(dict.fromkeys(given))
    for word in chosen:
        check(word) if check else require_choice(what, word, known)
    return chosen


def read_subject(path: Path, overrides: Mapping[str, Any]) -> Subject:
    return ProgramFile.read(path) if path.suffix.lower() in (".mps", ".lp") else load(path, **overrides)


def _subjects(problems: Any) -> dict[str, Subject]:
    if isinstance(problems, Mapping):
        named = list(problems.items())
    else:
        listed = list(problems) if isinstance(problems, list | tuple) else [problems]
        named = [
            (Path(item).name if isinstance(item, str | PathLike) else getattr(item, "model", ""), item)
            for item in listed
        ]
    subjects: dict[str, Subject] = {}
    for position, (name, item) in enumerate(named, start=1):
        subject = read_subject(Path(item), {}) if isinstance(item, str | PathLike) else item
        if not isinstance(subject, Subject):
            raise InputError(
                f"Problem {position} is a {type(item).__name__}. Give a problem, or export a model to MPS first."
            )
        subjects[f"{name} ({position})" if name in subjects else str(name)] = subject
    if not subjects:
        raise InputError("There is nothing to compare. Give problem files, --example NAME or --family NAME:SIZE.")
    return subjects

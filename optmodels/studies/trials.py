"""One timed run of a comparison, in a process of its own."""

from __future__ import annotations

import os
import platform
import time
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from formulations.mdp.routes import Route
from optmodels.core.problem import Problem
from optmodels.core.records import SolverRun
from optmodels.core.request import Request
from optmodels.files import text
from optmodels.models.general import General
from optmodels.solving import solve
from optmodels.studies import runner
from optmodels.studies.runner import Run
from solvers import solve as verified
from solvers.adapters import registry, workers
from solvers.errors import InputError
from solvers.program import Program
from solvers.settings import Settings
from solvers.solution import Status

COLD = "cold"
STRUCTURED = "structured"
BASELINE = "iteration"
# A run gets this long past its time limit to check and return what it has. Then it is killed.
GRACE_SECONDS = 5.0
_BULKY = ("values", "policy", "variables", "inputs")


def isolated(problem: Problem, start: str, form: str | None, asked: Settings) -> Run:
    """A run that hangs or crashes is a row like any other. For the start `iteration`, the solver is the method."""
    assert asked.time_limit is not None
    printed: list[str] = []
    with workers.Worker() as worker:
        try:
            worker.call(_warm_up, None if start == BASELINE else asked.solver, asked.algorithm)
            patience = asked.time_limit * (1 + asked.raw) + GRACE_SECONDS  # a raw claim is judged afterwards
            run: Run = worker.call(_measure, problem, start, form, asked, patience=patience, log=printed.append)
        except TimeoutError:
            run = runner.unsolved(problem.model, "Killed at the hard time limit.", "limit")
        except (workers.Crashed, InputError) as error:
            run = runner.unsolved(problem.model, str(error))
    return {**run, "hardware": hardware(), **({"log": "".join(printed)} if asked.log else {})}


def hardware() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        described = Path("/proc/cpuinfo").read_text().partition("model name")[2]
        processor = described.partition("\n")[0].strip("\t :") or processor
    memory = round(psutil.virtual_memory().total / 2**30, 1)
    return {"processor": processor, "cores": os.cpu_count(), "memory_gb": memory, "system": platform.system()}


def _warm_up(solver: str | None, algorithm: str | None) -> None:
    """Imports, and the start of a solver's own process, are no part of a solve's time."""
    for module in ("formulations.mdp.constrained.models", "optmodels.methods.edited", "optmodels.loading"):
        import_module(module)
    if solver is not None:
        try_solver(Settings(solver, algorithm))


def try_solver(settings: Settings) -> None:
    """Solve a program of one row, which raises if the solver is missing or an option is misspelt."""
    verified.solve(Program.of([1.0], np.ones((1, 1)), 1.0), settings)


def _measure(problem: Problem, start: str, form: str | None, asked: Settings) -> Run:
    settings = asked.afresh()
    began, cpu_began = time.perf_counter(), _cpu_seconds()
    if start == BASELINE:
        result = solve(problem, method=settings.solver, time_limit=settings.time_limit)
    else:
        result = problem.answer(Request(settings, form=form, cold=start == COLD, conflict_time=0))
        result = replace(result, notes=(*problem.notices, *registry.unheeded(settings), *result.notes))
    total = time.perf_counter() - began - result.check.seconds
    cpu = max(0.0, _cpu_seconds() - cpu_began - result.check.seconds)
    solving = result.solver.seconds
    seconds = {"build": total - solving, "solve": solving, "total": total, "check": result.check.seconds, "cpu": cpu}
    if settings.raw:
        seconds |= {"build": 0.0, "total": solving, "cpu": settings.record.effort.cpu_seconds}
    peak = workers.peak_memory() / text.MEGABYTE

    if start != BASELINE and _stepped_in(result.solver):
        result = replace(result, status=Status.LIMIT, objective=None)
    if isinstance(problem, General):  # a price for every row
        result = replace(result, shadow_prices={})
    data = {key: value for key, value in result.to_dict().items() if key not in _BULKY}
    data["decision"] = {key: value for key, value in data["decision"].items() if key not in ("rules", "candidates")}
    given = {"size": settings.record.size, "solver_options": settings.record.options}
    return {**data, "model": problem.model, "seconds": seconds, "peak_mb": peak, **given}


def _stepped_in(run: SolverRun) -> bool:
    """Whether the solver failed, and the answer is that of a method of ours."""
    asked_for_more = any(attempt.what.startswith((Route.PYOMO, Route.MATRIX)) for attempt in run.attempts[:-1])
    return run.route == "iteration" or (run.route == Route.DECOMPOSITION and asked_for_more)


def _cpu_seconds() -> float:
    """Of this process, and of the solvers' processes, whether or not they have ended."""
    own = psutil.Process()
    seconds = time.process_time() + own.cpu_times().children_user + own.cpu_times().children_system
    for child in own.children(recursive=True):
        with suppress(psutil.Error):
            seconds += sum(child.cpu_times()[:4])
    return float(seconds)

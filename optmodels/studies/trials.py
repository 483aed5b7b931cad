"""One timed run of a comparison, in a process of its own."""

from __future__ import annotations

import hashlib
import os
import platform
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

import psutil

from optmodels.core.problem import Problem
from optmodels.core.records import SolverRun
from optmodels.core.result import Result
from optmodels.files import text
from optmodels.methods.evidence import residual_check, solver_notes
from optmodels.solving import solve
from optmodels.studies import runner
from optmodels.studies.runner import Run
from solvers import highs, isolation, registry, workers
from solvers import solve as verified
from solvers.errors import InputError
from solvers.program import Program
from solvers.settings import Settings
from solvers.solution import Status

COLD = "cold"
STRUCTURED = "structured"
BASELINE = "iteration"
# A run gets this long past its time limit to check and return what it has. Then it is killed.
GRACE_SECONDS = 5.0


@dataclass(frozen=True, eq=False)
class ProgramFile:
    """A user's MPS or LP file. It travels as a matrix, so that workers need no shared disk."""

    model: ClassVar[str] = "program"
    program: Program
    digest: str
    sources: tuple[Path, ...]

    @classmethod
    def read(cls, path: Path) -> ProgramFile:
        content = text.decode(text.read_bytes(path), path.name).encode()
        with tempfile.TemporaryDirectory(prefix="optmodels-") as folder:
            plain = Path(folder, f"program{path.suffix.lower()}")
            plain.write_bytes(content)
            program = highs.read(plain).program
        if program is None:
            raise InputError(
                f"{path.name} holds no linear or mixed-integer program that HiGHS can read. Check its format."
            )
        return cls(program, hashlib.sha256(content).hexdigest(), (path.resolve(),))

    def fingerprint(self) -> str:
        return self.digest

    def inputs(self) -> dict[str, Any]:
        return {
            "file": self.sources[0].name,
            "rows": self.program.rows,
            "columns": self.program.columns,
            "sha256": self.digest,
        }


Subject = Problem | ProgramFile


def isolated(subject: Subject, settings: Mapping[str, Any], options: Mapping[str, Any], time_limit: float) -> Run:
    """A run that hangs or crashes is a row like any other."""
    with workers.Worker() as worker:
        try:
            worker.call(_warm_up, settings["solver"], settings["algorithm"])
            run: Run = worker.call(
                _measure, subject, settings, options, time_limit, patience=time_limit + GRACE_SECONDS
            )
        except TimeoutError:
            run = runner.unsolved(subject.model, "Killed at the hard time limit.", "limit")
        except (workers.Crashed, InputError) as error:
            run = runner.unsolved(subject.model, str(error))
    return {**run, "hardware": hardware()}


def hardware() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        described = Path("/proc/cpuinfo").read_text().partition("model name")[2]
        processor = described.partition("\n")[0].strip("\t :") or processor
    memory = round(psutil.virtual_memory().total / 2**30, 1)
    return {"processor": processor, "cores": os.cpu_count(), "memory_gb": memory, "system": platform.system()}


def _warm_up(solver: str, algorithm: str | None) -> None:
    """Imports are no part of a solve's time."""
    for module in ("formulations.mdp.constrained.models", "optmodels.methods.edited", "optmodels.loading"):
        import_module(module)
    if solver in registry.available():
        registry.adapter(solver)
    if solver == "scip" or algorithm == "pdlp":
        isolation.warm_up(f"solvers.{solver}")


def _measure(subject: Subject, settings: Mapping[str, Any], options: Mapping[str, Any], time_limit: float) -> Run:
    solver = settings["solver"]
    algorithm = settings["algorithm"]
    began = time.perf_counter()
    if isinstance(subject, ProgramFile):
        asked = Settings(solver, algorithm, time_limit, options)
        solution = verified.solve(subject.program, asked)
        run = SolverRun.of(solution, asked, COLD, "file", None)
        notes = solver_notes(solution, {row: f"row {row + 1}" for row in solution.big_m})
        result = Result(
            solution.status, solution.objective, run, residual_check(subject.program, solution), notes=notes
        )
    elif settings["start"] == BASELINE:
        result = solve(subject, method=solver, time_limit=time_limit)
    else:
        cold = settings["start"] == COLD
        form = settings["form"]
        result = solve(
            subject, solver, form=form, cold=cold, algorithm=algorithm, options=options, time_limit=time_limit
        )
    if settings["start"] != BASELINE and result.solver.route == "iteration":  # the solver failed, and we stepped in
        result = replace(result, status=Status.LIMIT, objective=None)
    total = time.perf_counter() - began - result.check.seconds
    seconds = {
        "build": total - result.solver.seconds,
        "solve": result.solver.seconds,
        "total": total,
        "check": result.check.seconds,
    }
    peak = workers.peak_memory() / text.MEGABYTE
    data = {
        key: value for key, value in result.to_dict().items() if key not in ("values", "policy", "variables", "inputs")
    }
    data["decision"] = {key: value for key, value in data["decision"].items() if key not in ("rules", "candidates")}
    return {**data, "model": subject.model, "seconds": seconds, "peak_mb": peak}

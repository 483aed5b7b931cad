"""CBC: the executable that PuLP ships.

We write its input and read its output ourselves. PuLP's own exchange keeps 13 digits going in and 8 coming
out, reports a time limit as optimal, and fails when the temporary folder's path has a space.
"""

import math
import re
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pulp

from solvers import tolerances
from solvers.errors import InputError, SolverError, temporary_files_explained
from solvers.io import mps
from solvers.program import Basis, Floats, Place, Program
from solvers.record import Effort, Stopwatch
from solvers.settings import Offers, Settings, Tuning
from solvers.solution import Claim, Status

OFFERS = Offers(duals=True, basis=True, integers=True, nonlinear=False)
ALGORITHMS = {"primal": "-primalSimplex", "dual": "-dualSimplex", "interior": "-barrier"}

_ALWAYS: dict[str, object] = {
    "allowableGap": 0,
    "increment": tolerances.FEASIBILITY,  # by default a new incumbent must be better by 1e-5
    "preprocess": "off",  # it declares some feasible programs infeasible
    "probingCuts": "off",  # they cut off the optimum of about one small knapsack in 300
}
_TIGHT = {
    **_ALWAYS,
    "primalTolerance": tolerances.FEASIBILITY,
    "dualTolerance": tolerances.FEASIBILITY,
    "integerTolerance": tolerances.INTEGRALITY,
}
_TUNINGS: dict[Tuning, dict[str, object]] = {
    Tuning.TIGHT: {**_TIGHT},
    Tuning.DEFAULT: _ALWAYS,
    Tuning.PLAIN: {**_TIGHT, "presolve": "off", "cuts": "off"},
    Tuning.RAW: {},
    Tuning.RAW_GAP: {},
}
_STATUSES = {
    "Optimal": Status.OPTIMAL,
    "Infeasible": Status.INFEASIBLE,
    "Integer infeasible": Status.INFEASIBLE,
    "Unbounded": Status.UNBOUNDED,
}
# CBC looks at its clock rarely, so it is stopped this long after its time limit.
_GRACE_SECONDS = 2.0
_LAST_PRINTED_DIGIT = 1e-3


@cache
def version() -> str:
    found = re.search(r"Version: (\S+)", _call(["-quit"], None, Settings()))
    return found[1] if found else "unknown"


def run(program: Program, settings: Settings, start: Basis | None) -> Claim:
    # CBC drops a row with no bounds, and fails on a program with no rows; one empty row spares it that.
    kept = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    given = replace(program, offset=0.0) if program.is_lp else program
    if not kept.all() or not program.rows:
        start = None
        given = replace(
            given, matrix=program.matrix[kept], row_lower=program.row_lower[kept], row_upper=program.row_upper[kept]
        ).with_rows(np.zeros((1, program.columns)), upper=1.0)

    with temporary_files_explained(), tempfile.TemporaryDirectory(prefix="optmodels-") as name:
        folder = Path(name)
        columns, rows = [f"x{j}" for j in range(given.columns)], [f"r{i}" for i in range(given.rows)]
        with (folder / "program.mps").open("w") as file:
            file.writelines(mps.lines(given, columns, rows))
        if start is not None:
            (folder / "start.bas").write_text("".join(_basis_lines(start)))
        watch = Stopwatch()
        try:
            log = _call(_arguments(given, settings, start), folder, settings)
        except TimeoutError:
            return Claim(Status.LIMIT, effort=watch.effort(), message="CBC ran out of time.")
        effort = _counted(log, watch.effort())
        answer = _read(folder, given)
    if answer is None and re.search("infeasible", log, re.IGNORECASE):
        return Claim(Status.INFEASIBLE, effort=effort)  # it crashes on writing an answer that bounds alone rule out
    if answer is None:
        return Claim.failure(f"CBC ended without an answer. Its last words: {log[-300:].strip()}", effort)

    verdict, values, given_duals = answer
    duals = np.zeros(program.rows)
    duals[kept] = given_duals[: np.count_nonzero(kept)]
    status = next((status for word, status in _STATUSES.items() if verdict.startswith(word)), Status.LIMIT)
    reason = verdict.partition(" - ")[0].partition(" (")[0]
    message = f"CBC: {reason}." if status == Status.LIMIT else ""
    failed = status == Status.LIMIT and not verdict.startswith(("Stopped on time", "Stopped on iterations"))
    bound = None if program.is_lp else _bound(log, status, program.objective(values), settings)
    claim = Claim(status, None, None, None, effort, message, bound, failed, _options(settings, start))
    return claim if "no integer solution" in verdict else replace(claim, values=values, duals=duals)


def _counted(log: str, effort: Effort) -> Effort:
    iterations = re.findall(r"Total iterations: +(\d+)", log) or re.findall(r"- (\d+) iterations time", log)
    nodes = re.findall(r"Enumerated nodes: +(\d+)", log)
    return replace(effort, iterations=sum(map(int, iterations)), nodes=sum(map(int, nodes)))


def _bound(log: str, status: Status, objective: float, settings: Settings) -> float | None:
    """The search's bound is only in the log, so it is lowered by whatever the printing may have rounded away."""
    if status != Status.OPTIMAL:
        printed = re.search(r"Lower bound: +(-?[\d.]+)", log)
        return float(printed[1]) - _LAST_PRINTED_DIGIT if printed else None
    # A restarted search that stops on the gap still ends as plain "Optimal".
    gaps = [float(gap) for gap in re.findall(r"Exiting as integer gap of (\S+) ", log)]
    steps = [float(step) for name, step in settings.options.items() if name.lower().startswith("inc")]
    return objective - max([0.0, *gaps, *steps]) * (1 + tolerances.ROUGH)


def _options(settings: Settings, start: Basis | None) -> dict[str, object]:
    return {
        **_TUNINGS[settings.tuning],
        # CBC's gap is a share of the larger of the objective and the bound, and ours of the objective.
        **({} if settings.tuning == Tuning.RAW_GAP else {"ratioGap": settings.gap / (1 + settings.gap)}),
        **settings.options,
        **({} if settings.pivot_limit is None else {"maxIterations": settings.pivot_limit}),
        **({} if start is None else {"presolve": "off"}),
    }


def _arguments(program: Program, settings: Settings, start: Basis | None) -> list[str]:
    options = {"timeMode": "elapsed", **_options(settings, start)}
    if math.isfinite(settings.remaining):
        options["seconds"] = settings.remaining
    arguments = ["program.mps"]
    for name, value in options.items():
        arguments += [f"-{name}", str(value)]
    if start is not None:
        arguments += ["-basisIn", "start.bas"]
    if settings.algorithm or program.is_lp:
        arguments.append(ALGORITHMS.get(settings.algorithm or "", "-dualSimplex" if start else "-initialSolve"))
    if not program.is_lp:
        arguments.append("-branchAndCut")
    return [*arguments, "-solution", "solution.txt", "-saveSolution", "solution.bin"]


def executable() -> str:
    return str(pulp.PULP_CBC_CMD.pulp_cbc_path)


def _call(arguments: list[str], folder: Path | None, settings: Settings) -> str:
    """Run CBC and return its log. It is killed on Ctrl-C, and after the time limit."""
    try:
        process = subprocess.Popen(
            [executable(), *arguments],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except (OSError, AttributeError) as error:
        raise SolverError(
            f'PuLP\'s CBC does not run here ({error}). Use HiGHS, or: pip install "pulp>=3.3.2,<4"'
        ) from error
    timer = threading.Timer(min(settings.remaining + _GRACE_SECONDS, threading.TIMEOUT_MAX), process.kill)
    lines = []
    with process:
        try:
            timer.start()
            for line in process.stdout or ():
                lines.append(line)
                settings.write_log(line)
            process.wait()
        finally:
            timer.cancel()
            process.kill()
    if process.returncode and not settings.remaining:
        raise TimeoutError
    log = "".join(lines)
    complaint = r"No match for .*|(?:Short|Multiple) match.* for .*|.*was provided for .*|.* is illegal for .*"
    if refused := re.search(f"{complaint}|<Possible options for .*", log):
        raise InputError(f"CBC refuses an option: {refused[0].strip()}. Check its name and value.")
    return log


def _read(folder: Path, program: Program) -> tuple[str, Floats, Floats] | None:
    """The verdict, values and duals, if CBC wrote them.

    After two counts and the objective, the binary file holds activities, duals, values and reduced costs.
    """
    try:
        with (folder / "solution.txt").open() as file:
            verdict = file.readline()
        numbers = np.fromfile(folder / "solution.bin", offset=16)
    except FileNotFoundError:
        return None
    if len(numbers) != 2 * (program.rows + program.columns):
        return None
    _, duals, values, _ = np.split(numbers, np.cumsum([program.rows, program.rows, program.columns]))
    return verdict, values, duals


def _basis_lines(basis: Basis) -> Iterator[str]:
    """An MPS basis file, which pairs each basic column with a row that is not basic."""
    yield "NAME start FREE\n"
    tight = np.flatnonzero(basis.rows != Place.BASIC)
    for column, row in zip(np.flatnonzero(basis.columns == Place.BASIC), tight, strict=False):
        yield f" {'XU' if basis.rows[row] == Place.UPPER else 'XL'} x{column} r{row}\n"
    yield from (f" UL x{column} _dummy_\n" for column in np.flatnonzero(basis.columns == Place.UPPER))
    yield "ENDATA\n"

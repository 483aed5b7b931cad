"""The commands that run many solves: sweep, frontier and compare."""

import math
import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

import optmodels as om
from optmodels.cli import options, running
from solvers.errors import InputError

_RANGE = re.compile(
    r"([-+]?[\d.]+(?:e[-+]?\d+)?):([-+]?[\d.]+(?:e[-+]?\d+)?)(?::([-+]?[\d.]+(?:e[-+]?\d+)?))?", re.IGNORECASE
)
_LONGEST_RANGE = 100_000


def _names(flag: str, choices: str) -> Any:
    return typer.Option(flag, f"{flag}s", metavar="A,B", help=f"{choices} Default: all that apply.")


def sweep(
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=A,B,C", help="A list, or KEY=FIRST:LAST:STEP. Repeat for a grid.")
    ],
    path: options.ProblemPath = None,
    example: options.Example = None,
    settings: options.Set = None,
    solver: options.Solver = "highs",
    method: options.Method = "lp",
    form: options.Form = None,
    time_limit: options.TimeLimit = None,
    gap: options.Gap = None,
    log: options.Log = False,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve over a grid of parameters. With --out, running it again resumes."""
    with running.command():
        with running.working():
            grid = {key: _values(text) for key, text in map(options.split, vary)}
            # The first point's values may complete the problem, as a discount completes a bare table.
            try:
                problem = options.problem(path, example, settings)
            except InputError:
                problem = options.problem(path, example, settings, {key: values[0] for key, values in grid.items()})
            running.prepare(out, problem.sources, "sweep.csv")
            study = om.sweep(
                problem,
                grid,
                solver,
                method=method,
                form=form,
                time_limit=time_limit,
                gap=gap,
                log=log,
                jobs=jobs,
                scheduler=scheduler,
                out=out,
            )
        running.deliver(study, json=json, out=None)


def frontier(
    against: Annotated[str, typer.Option(metavar="QUANTITY", help="What the objective is traded against.")],
    path: options.ProblemPath = None,
    example: options.Example = None,
    settings: options.Set = None,
    solver: options.Solver = "highs",
    sense: Annotated[str | None, typer.Option(metavar="NAME", help="min, or max if more of it is better.")] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Stop within this share of the objective's range.")
    ] = None,
    time_limit: options.TimeLimit = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Find the corners of the trade-off between the objective and a quantity, with the policy at each."""
    with running.command():
        with running.working():
            problem = options.problem(path, example, settings)
            running.prepare(out, problem.sources, "frontier.csv", "policies.csv")
            curve = om.frontier(problem, against, solver, sense=sense, tolerance=tolerance, time_limit=time_limit)
        running.deliver(curve, json=json, out=out)


def compare(
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="[PROBLEM]...", help="Problem, table, .mps, .lp or .gz files.")
    ] = None,
    example: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A built-in example. Repeatable.")] = None,
    family: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME:SIZE,SIZE", help="bridges, machine-fleet, random-sparse or spare-parts. Repeatable."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the families.")] = 0,
    settings: options.Set = None,
    solver: Annotated[list[str] | None, _names("--solver", "highs, cbc, scip, or any that Pyomo knows.")] = None,
    algorithm: Annotated[list[str] | None, _names("--algorithm", "primal, dual, interior, pdlp, default.")] = None,
    form: Annotated[list[str] | None, _names("--form", "occupancy, value, milp, minlp.")] = None,
    start: Annotated[list[str] | None, _names("--start", "cold, structured, iteration.")] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="SOLVER.NAME=VALUE", help="A solver's own option. Repeatable.")
    ] = None,
    repeats: Annotated[int, typer.Option(metavar="N", min=1, help="Report medians of N runs.")] = 1,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each run.")] = 60.0,
    gap: options.Gap = None,
    raw: Annotated[bool, typer.Option("--raw", help="Time each solver alone, with its own defaults.")] = False,
    log: options.Log = False,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Set solvers, algorithms and formulations side by side. With --out, running it again resumes."""
    with running.command():
        with running.working():
            subjects = _subjects(paths or [], example or [], family or [], seed, options.assignments(settings))
            running.prepare(out, [source for s in subjects.values() for source in s.sources], "runs.csv", "summary.csv")
            study = om.compare(
                subjects,
                options.words(solver),
                algorithms=options.words(algorithm),
                forms=options.words(form),
                starts=options.words(start),
                options=_by_solver(options.assignments(option), options.words(solver) or []),
                repeats=repeats,
                raw=raw,
                time_limit=time_limit,
                gap=gap,
                log=log,
                jobs=jobs,
                scheduler=scheduler,
                out=out,
            )
        running.deliver(study, json=json, out=None)


def _values(text: str) -> list[Any]:
    """A range includes both its ends. It is counted in decimals, so that 0.1 + 0.2 is 0.3."""
    if ranged := _RANGE.fullmatch(text):
        try:
            first, last, step = (Decimal(part) for part in ranged.groups("1"))
            count = math.floor((last - first) / step) + 1
        except ArithmeticError:
            count = 0
        if not 0 < count <= _LONGEST_RANGE:
            raise InputError(f"The range {text} must be FIRST:LAST:STEP, with 1 to {_LONGEST_RANGE:,} values.")
        kind = int if first % 1 == step % 1 == 0 else float
        return [kind(first + number * step) for number in range(count)]
    if text.startswith(("[", "{", '"')):
        values: list[Any] = options.value(f"[{text}]")
        return values[0] if len(values) == 1 and isinstance(values[0], list) else values
    return [options.value(item.strip()) for item in text.split(",")]


def _subjects(
    paths: list[Path], examples: list[str], families: list[str], seed: int, overrides: dict[str, Any]
) -> dict[str, Any]:
    from optmodels.files.programs import is_program

    subjects = {str(path): om.load(path, **({} if is_program(path) else overrides)) for path in paths}
    subjects |= {name: om.example(name, **overrides) for name in examples}
    for text in families:
        name, _, sizes = text.partition(":")
        if not sizes:
            raise InputError(f"'{text}' has no size. Write it like {name}:1000, or {name}:100,1000.")
        for size in sizes.split(","):
            subjects[f"{name} {size}"] = om.family(name, options.value(size), seed=seed).replace(**overrides)
    return subjects


def _by_solver(assignments: dict[str, Any], solvers: list[str]) -> dict[str, dict[str, Any]]:
    grouped: dict[str, dict[str, Any]] = {}
    for key, value in assignments.items():
        solver, dot, name = key.partition(".")
        if not dot and len(solvers) != 1:
            raise InputError(f"Say whose option '{key}' is: --option highs.{key}={value}.")
        grouped.setdefault(solver if dot else solvers[0], {})[name or key] = value
    return grouped

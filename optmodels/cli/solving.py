"""The commands that take one problem: solve, export, explain and evaluate."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import optmodels as om
from optmodels.cli import options, running
from optmodels.files import output
from solvers.errors import InputError, require_choice

_RENDERINGS = ("text", "markdown", "latex", "html")


def solve(
    path: options.ProblemPath = None,
    example: options.Example = None,
    settings: options.Set = None,
    solver: options.Solver = "highs",
    method: options.Method = "lp",
    form: options.Form = None,
    route: Annotated[
        str | None, typer.Option(metavar="NAME", help="pyomo, matrix, confirm, epochs, blocks or decomposition.")
    ] = None,
    cold: options.Cold = False,
    time_limit: options.TimeLimit = None,
    gap: options.Gap = None,
    log: options.Log = False,
    algorithm: Annotated[str | None, typer.Option(metavar="NAME", help="primal, dual, interior or pdlp.")] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A solver's own option. Repeatable.")
    ] = None,
    check: Annotated[bool, typer.Option(help="Check the answer by a second method.")] = True,
    conflict_time: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="If infeasible, narrow down the conflict for this long.")
    ] = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve a problem, check the answer, and print the decision in words."""
    with running.command():
        with running.working():
            problem = options.problem(path, example, settings)
            running.prepare(out, problem.sources, "policy.csv", *problem.table_names)
            result = om.solve(
                problem,
                solver,
                method=method,
                form=form,
                route=route,
                cold=cold,
                check=check,
                time_limit=time_limit,
                gap=gap,
                log=log,
                algorithm=algorithm,
                options=options.assignments(option),
                conflict_time=conflict_time,
            )
        running.deliver(result, json=json, out=out)


def export(
    to: Annotated[Path, typer.Option(metavar="FILE", help="The file to write: .lp or .mps.")],
    path: options.ProblemPath = None,
    example: options.Example = None,
    settings: options.Set = None,
    form: options.Form = None,
    json: options.Json = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder that FILE is relative to.")] = None,
) -> None:
    """Write the model as an LP or MPS file."""
    with running.command():
        with running.working():
            written = om.export(options.problem(path, example, settings), (out or Path()) / to, form)
        words = "Wrote {file}: {sense} over {columns:,} columns and {rows:,} rows.\n".format(**written)
        sys.stdout.write(output.to_json({"format_version": output.FORMAT_VERSION, **written}) if json else words)


def explain(
    path: options.ProblemPath = None,
    example: options.Example = None,
    settings: options.Set = None,
    solver: options.Solver = "highs",
    state: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="Show this state, or those with KEY=VALUE,... Repeatable.")
    ] = None,
    rendering: Annotated[str, typer.Option("--format", metavar="NAME", help="text, markdown, latex or html.")] = "text",
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Show an MDP's two LPs, their solutions, and the duality between them."""
    with running.command():
        require_choice("format", rendering, _RENDERINGS)
        with running.working():
            problem = options.problem(path, example, settings)
            running.prepare(out, problem.sources)
            states = [options.assignments(text.split(",")) if "=" in text[1:] else text for text in state or ()]
            explanation = om.explain(problem, solver, states=states or None)
            text = None if rendering == "text" else getattr(explanation.report(), rendering)()
        running.deliver(explanation, json=json, out=out, text=text)


def evaluate(
    path: options.ProblemPath = None,
    example: options.Example = None,
    settings: options.Set = None,
    policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of states and actions, like policy.csv.")
    ] = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="Simulate N runs; of the optimum, if there is no --policy.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the simulation.")] = 0,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Price a policy exactly against the optimum, or simulate one."""
    with running.command():
        if policy is None and runs is None:
            raise InputError("Give --policy FILE to evaluate, --runs N to simulate, or both.")
        with running.working():
            problem = options.problem(path, example, settings)
            running.prepare(out, [*problem.sources, *filter(None, [policy])])
            subject = om.solve(problem) if policy is None else om.evaluate(problem, policy)
            answer = subject if runs is None or subject.plan is None else om.simulate(subject, runs, seed=seed)
        running.deliver(answer, json=json, out=out)

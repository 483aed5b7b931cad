"""The command that takes failure records."""

from pathlib import Path
from typing import Annotated, Any

import typer

import optmodels as om
from optmodels.cli import options, running
from solvers.errors import InputError, require_choice


def fit(
    records: Annotated[Path, typer.Argument(metavar="RECORDS", help="A table of the units' ages or dates.")],
    distribution: Annotated[
        str, typer.Option(metavar="NAME", help="weibull, exponential, lognormal or gamma.")
    ] = "weibull",
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="Of the intervals.")] = 0.95,
    preventive_cost: Annotated[
        float | None, typer.Option(metavar="COST", help="Of replacing a part that still works.")
    ] = None,
    failure_cost: Annotated[
        float | None, typer.Option(metavar="COST", help="Of a failure, the new part included.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="NAME", help="For dates: minutes, hours, days, weeks, months or years.")
    ] = None,
    as_of: Annotated[str | None, typer.Option(metavar="DATE", help="When the records end.")] = None,
    observed_from: Annotated[str | None, typer.Option(metavar="DATE", help="When the records begin.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read a date like 03/04/2021.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADING", help="What a column holds, such as time=Hours or unused=Cost. Repeatable."
        ),
    ] = None,
    failed_when: Annotated[
        list[str] | None, typer.Option(metavar="WORD", help="A word that means a failure, such as CM. Repeatable.")
    ] = None,
    running_when: Annotated[
        list[str] | None, typer.Option(metavar="WORD", help="A word that means no failure, or (blank). Repeatable.")
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any of the options above, as a key.")
    ] = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Fit a lifetime to failure records. With the two costs, find the best age of replacement."""
    from optmodels.core.problem import overridden

    with running.command():
        keys: dict[str, Any] = {
            "distribution": distribution,
            "confidence": confidence,
            "preventive_cost": preventive_cost,
            "failure_cost": failure_cost,
            "time_unit": time_unit,
            "as_of": as_of,
            "observed_from": observed_from,
            "day_first": day_first,
            "columns": _columns(column or []),
            "failed_when": failed_when,
            "running_when": running_when,
        }
        changes = options.assignments(settings)
        for key in changes:
            require_choice("key", key.partition(".")[0], keys)
        keys = overridden(keys, changes)
        running.prepare(out, [records])
        with running.working("Fitting"):
            fitted = om.fit(records, **keys)
        running.deliver(fitted, json=json, out=out)


def _columns(texts: list[str]) -> dict[str, Any]:
    """Only `unused` may be given more than once."""
    columns: dict[str, Any] = {}
    for text in texts:
        role, _, heading = (part.strip() for part in text.partition("="))
        if not (role and heading):
            raise InputError(f"'{text}' is not ROLE=HEADING. Write it like --column time=Hours.")
        if role == "unused":
            columns.setdefault(role, []).append(heading)
        elif columns.setdefault(role, heading) != heading:
            raise InputError(f"--column gives {role} as both '{columns[role]}' and '{heading}'. Keep one.")
    return columns

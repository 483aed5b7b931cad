"""The command that takes failure records."""

from pathlib import Path
from typing import Annotated, Any

import typer

import optmodels as om
from optmodels.cli import options, running
from solvers.errors import require_choice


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
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any of the options above, as a key.")
    ] = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Fit a lifetime to failure records. With the two costs, find the best age of replacement."""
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
        }
        for key, value in options.assignments(settings).items():
            require_choice("key", key, keys)
            keys[key] = value
        running.prepare(out, [records])
        with running.working("Fitting"):
            fitted = om.fit(records, **keys)
        running.deliver(fitted, json=json, out=out)

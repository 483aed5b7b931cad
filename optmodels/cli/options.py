"""The options that commands share, and how their text becomes values."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import optmodels
from optmodels import loading
from optmodels.files import toml
from solvers.errors import InputError

if TYPE_CHECKING:
    from optmodels.core.problem import Problem


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"optmodels {optmodels.__version__}")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")]
ProblemPath = Annotated[
    Path | None, typer.Argument(metavar="[PROBLEM]", help="A TOML, Python, MPS or LP file, or an MDP table.")
]
Example = Annotated[str | None, typer.Option(metavar="NAME", help="A built-in example, in place of PROBLEM.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key: dotted keys, TOML values. Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of words.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write result.json, report.html and any tables here.")]
Solver = Annotated[str, typer.Option(metavar="NAME", help="highs, cbc, scip, or any that Pyomo knows, such as glpk.")]
Method = Annotated[str, typer.Option(metavar="NAME", help="lp, value-iteration or policy-iteration.")]
Form = Annotated[str | None, typer.Option(metavar="NAME", help="occupancy or value for an MDP; else milp or minlp.")]
Cold = Annotated[bool, typer.Option("--cold", help="Give the solver one LP and no starting basis.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop solving after this long.")]
Gap = Annotated[
    float | None, typer.Option(metavar="SHARE", help="Stop a search over integers within this gap, such as 0.01.")
]
Log = Annotated[bool, typer.Option("--log", help="Show the solver's log on standard error.")]
Jobs = Annotated[int, typer.Option(metavar="N", min=1, help="Run in N local processes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def problem(
    path: Path | None, example: str | None, settings: Iterable[str] | None, more: dict[str, Any] | None = None
) -> "Problem":
    if (path is None) == (example is None):
        raise InputError("Give either a problem file or --example NAME. `optmodels example` lists the examples.")
    return loading.load(path or loading.example_path(str(example)), **assignments(settings) | (more or {}))


def assignments(texts: Iterable[str] | None) -> dict[str, Any]:
    return {key: value(text) for key, text in map(split, texts or ())}


def split(text: str) -> tuple[str, str]:
    key, equals, rest = text.partition("=")
    if not (equals and key.strip() and rest.strip()):
        raise InputError(f"'{text}' is not KEY=VALUE. Write it like horizon=20.")
    return key.strip(), rest.strip()


def value(text: str) -> Any:
    """A TOML value; or a number or flag as people type it, such as .5 or True; or else the text itself."""
    if text in ("True", "False"):
        return text == "True"
    try:
        return toml.parse(f"value = {text}", "A value on the command line")["value"]
    except InputError:
        raise
    except ValueError as error:
        if text.startswith(("[", "{")):
            raise InputError(f"'{text}' is not a valid TOML list or table: {error}. Quote any text in it.") from None
    try:
        return float(text) if "." in text else text
    except ValueError:
        return text


def words(texts: Iterable[str] | None) -> list[str] | None:
    """The items of a repeatable option, each of which may also be a comma-separated list."""
    return [word.strip() for text in texts for word in text.split(",")] if texts else None

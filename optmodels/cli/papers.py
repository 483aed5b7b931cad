"""The commands about the built-in models: example and reproduce."""

import sys
import tomllib
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import optmodels as om
from optmodels import loading
from optmodels.cli import options, running
from optmodels.files import output
from optmodels.reports import terminal
from optmodels.reports.blocks import Paragraph, Table
from solvers.errors import InputError

Name = Annotated[str | None, typer.Argument(metavar="[NAME]")]


def example(
    name: Name = None,
    json: options.Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the example, with any table it needs, here.")
    ] = None,
    python: Annotated[
        bool, typer.Option("--python", help="Print the model's rules, as a Python problem file.")
    ] = False,
) -> None:
    """List the examples, or print one as a commented file to start from."""
    with running.command():
        if name is None:
            _list(json=json)
            return
        if python:
            _print_rules(name, json=json, out=out)
            return
        path = loading.example_path(name)
        text = path.read_text(encoding="utf-8")
        if out is not None:
            tables = [name for key, name in tomllib.loads(text).items() if key in ("table", "assets")]
            _copy({name: path.with_name(name) for name in (path.name, *tables)}, out)
        sys.stdout.write(output.to_json(tomllib.loads(text)) if json else text)


def reproduce(
    name: Name = None, solver: options.Solver = "highs", json: options.Json = False, out: options.Out = None
) -> None:
    """Solve each paper's examples, and print its published tables beside ours."""
    with running.command():
        running.prepare(out)
        with running.working():
            reproduction = om.reproduce(name, solver)
        running.deliver(reproduction, json=json, out=out)


def _list(*, json: bool) -> None:
    if json:
        sys.stdout.write(output.to_json({"examples": loading.examples()}))
        return
    advice = Paragraph(
        "Solve one with `optmodels solve --example NAME`; copy one with `optmodels example NAME --out DIR`."
    )
    terminal.show([Table.of("", ["example", "for"], loading.examples().items()), advice])


def _print_rules(name: str, *, json: bool, out: Path | None) -> None:
    path = loading.rules_path(name)
    if out is not None:
        _copy({"problem.py": path}, out)
    code = path.read_text(encoding="utf-8")
    sys.stdout.write(output.to_json({"model": name, "python": code}) if json else code)


def _copy(files: dict[str, Path], out: Path) -> None:
    taken = [out / name for name in files if (out / name).exists()]
    if taken:
        raise InputError(f"{taken[0]} exists, and may hold your own changes. Move it, or choose another folder.")
    output.write_files(out, {name: output.text_writer(partial(f.read_text, "utf-8")) for name, f in files.items()})

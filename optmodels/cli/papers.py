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
) -> None:
    """List the examples, or print one as a commented file to start from."""
    with running.command():
        if name is None:
            _list(json=json)
            return
        path = loading.example_path(name)
        text = path.read_text(encoding="utf-8")
        if out is not None:
            _copy([path, *(path.with_name(table) for table in [tomllib.loads(text).get("table")] if table)], out)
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


def _copy(files: list[Path], out: Path) -> None:
    taken = [out / file.name for file in files if (out / file.name).exists()]
    if taken:
        existing = taken[0]
        raise InputError(f"{existing} exists, and may hold your own changes. Move it, or choose another folder.")
    output.write_files(out, {file.name: output.text_writer(partial(file.read_text, "utf-8")) for file in files})

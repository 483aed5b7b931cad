"""What users' scripts and stored files depend on. Lines may be added to the pinned files, never changed."""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import pytest
import typer

import optmodels as om
from optmodels.cli import app

PINNED = Path(__file__).parent / "pinned"


def signature(function):
    """Each parameter on a line of its own, with its position if it can be passed by position."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = position if parameter.kind < parameter.VAR_POSITIONAL else parameter.kind.description
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"({parameter.name}{default}) {place}"


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.split(".")[0] in ("optmodels", "formulations", "solvers")]
    names = {name for base in own for name in vars(base)} | set(getattr(kind, "model_fields", ()))
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def surface():
    for name in om.__all__:
        subject = getattr(om, name)
        yield name
        if inspect.isfunction(subject) or subject is om.Goal:
            yield from (name + line for line in signature(subject))
        for member in members(subject) if inspect.isclass(subject) else ():
            yield f"{name}.{member}"
            if member.startswith("from_"):
                yield from (f"{name}.{member}{line}" for line in signature(getattr(subject, member)))
    for name, command in typer.main.get_command(app).commands.items():
        yield from (
            f"optmodels {name} {flag}" for option in command.params for flag in option.opts if flag.startswith("-")
        )


def test_no_public_name_signature_or_flag_has_gone():
    assert set((PINNED / "interface.txt").read_text().splitlines()) <= set(surface())


def test_the_lazy_names_are_the_exported_ones():
    assert {name for names in om._HOMES.values() for name in names} == set(om.__all__)


def keys(data):
    if not isinstance(data, dict):
        return set()
    return {(name, *inner) for name, value in data.items() for inner in {(), *keys(value)}}


def test_a_stored_problem_still_gives_its_stored_result(cli):
    shutil.copytree(PINNED / "format-1", "stored")
    stored, now = json.loads(Path("stored/result.json").read_text()), cli("solve stored/problem.toml --json").json
    assert keys(stored) <= keys(now)
    assert round(now["objective"], 8) == round(stored["objective"], 8)


@pytest.mark.parametrize("name", sorted(path.name for path in (PINNED / "format-1-kinds").glob("*.json")))
def test_a_stored_file_of_each_kind_still_gives_its_stored_result(cli, name):
    shutil.copytree(PINNED / "format-1-kinds", ".", dirs_exist_ok=True)
    stored = json.loads(Path(name).read_text())
    now = cli(f"{stored['command']} --json").json
    assert keys(stored["result"]) <= keys(now)
    assert figures(now) == pytest.approx(figures(stored["result"]))


def figures(result):
    if "parameters" in result:
        return list(result["parameters"].values())
    return [each["objective"] for each in result.get("corners", [result])]

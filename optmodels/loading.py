"""Problems from files, and the examples that ship with the package."""

import re
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optmodels.files import reading, text, toml
from optmodels.models import registry
from solvers.errors import InputError, require_choice

if TYPE_CHECKING:
    from optmodels.core.problem import Problem

_LARGEST_PROBLEM_FILE = 16 * text.MEGABYTE
_TABLE = re.compile(r".*\.(csv|tsv|tab|txt|xlsx?|xlsm|ods)(#.+)?", re.IGNORECASE)


def load(path: str | PathLike[str], /, **overrides: Any) -> "Problem":
    """The problem in a TOML, Python, MPS or LP file, or the MDP in a table. Keywords override the file's keys.

    A Python file is run, so load only one that you trust.
    """
    from optmodels import scripts
    from optmodels.core.problem import overridden
    from optmodels.files import programs
    from optmodels.models.general import ProgramFile

    path = Path(path)
    if path.suffix.lower() == ".py":
        return scripts.load(path, _read_text(path), overrides)
    if programs.is_program(path):
        if overrides:
            raise InputError(f"{path.name} has no keys, so '{next(iter(overrides))}' cannot be set. Edit the file.")
        return ProgramFile.read(path)
    with reading.reading(path.parent):
        keys = {"model": "mdp", "table": path.name} if _TABLE.fullmatch(path.name) else _read_toml(path)
        try:
            keys = overridden(keys, overrides)
            if "model" not in keys:
                raise InputError(f"Missing key: model. Add it, as one of: {', '.join(registry.MODELS)}.")
            return registry.model_class(str(keys.pop("model")))(**keys)
        except InputError as error:
            message = str(error).removeprefix("table: ")
            raise InputError(message if message.startswith(path.name) else f"{path.name}: {message}") from None


def example(name: str, /, **overrides: Any) -> "Problem":
    """A paper's problem. Keywords override its keys."""
    return load(example_path(name), **overrides)


def examples() -> dict[str, str]:
    """Each example's name, and what its model is for."""
    return {name: entry.summary for name, entry in registry.MODELS.items()}


def example_path(name: str) -> Path:
    require_choice("example", name, registry.MODELS)
    return Path(__file__).parent / "papers" / registry.module_name(name) / "problem.toml"


def rules_path(name: str) -> Path:
    """The Python file that a built-in model is built from."""
    require_choice("example", name, registry.MODELS)
    written = [model for model, entry in registry.MODELS.items() if entry.has_rules]
    if name not in written:
        raise InputError(
            f"The example '{name}' has no Python file. Leave out --python, or choose {', '.join(written)}."
        )
    return Path(__file__).parent / "models" / registry.module_name(name) / "rules.py"


def _read_text(path: Path) -> str:
    return text.decode(text.read_bytes(path, _LARGEST_PROBLEM_FILE), path.name)


def _read_toml(path: Path) -> dict[str, Any]:
    content = _read_text(path)
    try:
        return toml.parse(content, path.name)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Text needs straight quotation marks, numbers a decimal "
            "point, and a Windows path forward slashes."
        ) from None

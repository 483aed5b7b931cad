"""What a comparison is given, as problems and solvers that each have a name of their own."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from optmodels import scripts
from optmodels.core.origin import is_pyomo_model
from optmodels.core.problem import Problem
from optmodels.loading import load
from optmodels.models.general import PyomoProblem
from solvers.adapters import registry
from solvers.errors import InputError

_T = TypeVar("_T")


def problems(given: Any) -> dict[str, Problem]:
    items = list(given.values()) if isinstance(given, Mapping) else _listed(given)
    if not items:
        raise InputError("There is nothing to compare. Give problem files, --example NAME or --family NAME:SIZE.")
    found = [_problem(item, position) for position, item in enumerate(items, start=1)]
    names = list(given) if isinstance(given, Mapping) else [name for name, _ in found]
    return _by_name(names, [problem for _, problem in found])


def solvers(given: Any) -> dict[str, str]:
    """By the name to show, what `Settings` takes for each."""
    if given is None:
        given = registry.available()
    if isinstance(given, Mapping):
        return _by_name(given, [registry.name_of(solver) for solver in given.values()])
    distinct = {solver if isinstance(solver, str) else id(solver): solver for solver in _listed(given)}
    names = [registry.name_of(solver) for solver in distinct.values()]
    return _by_name(names, names)


def _problem(item: Any, position: int) -> tuple[str, Problem]:
    if isinstance(item, Problem):
        return item.model, item
    if isinstance(item, str | PathLike):
        return Path(item).name, load(item)
    if is_pyomo_model(item):
        return "model" if item.name == "unknown" else item.name.strip("'"), PyomoProblem.of(item)
    if callable(item):
        return scripts.name_of(item), scripts.call(item, {})
    raise InputError(
        f"Problem {position} is a {type(item).__name__}. Give a problem, a path, a Pyomo model or a function that "
        "returns one."
    )


def _listed(given: Any) -> list[Any]:
    is_one = isinstance(given, str | Problem) or is_pyomo_model(given) or not isinstance(given, Iterable)
    return [given] if is_one else list(given)


def _by_name(names: Iterable[Any], items: list[_T]) -> dict[str, _T]:
    named: dict[str, _T] = {}
    for position, (name, item) in enumerate(zip(map(str, names), items, strict=True), start=1):
        named[f"{name} ({position})" if name in named else name] = item
    return named

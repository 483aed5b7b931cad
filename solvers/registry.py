"""The solvers that we can drive. A new one is an adapter module and a line in `_SOLVERS`."""

import math
from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from numbers import Real
from typing import Any, NamedTuple, Protocol, cast

from solvers.errors import InputError, suggest
from solvers.program import Basis, Program
from solvers.settings import Offers, Settings
from solvers.solution import Claim


class Adapter(Protocol):
    """What an adapter module defines."""

    OFFERS: Offers
    ALGORITHMS: Mapping[str, Any]

    def version(self) -> str: ...

    def run(self, program: Program, settings: Settings, start: Basis | None) -> Claim:
        """Minimise. Duals are the change in the objective per unit rise of a row's bound."""


class _Source(NamedTuple):
    package: str
    requirement: str


_SOLVERS = {
    "highs": _Source("highspy", "highspy"),
    "cbc": _Source("pulp", '"pulp>=3.3.2,<4"'),
    "scip": _Source("pyscipopt", "pyscipopt"),
}


def available() -> list[str]:
    return [name for name, source in _SOLVERS.items() if find_spec(source.package)]


def adapter(name: str) -> Adapter:
    if name in _SOLVERS and find_spec(_SOLVERS[name].package):
        return cast(Adapter, import_module(f"solvers.{name}"))
    installed = available()
    problem = f"The solver '{name}' is not installed" if name in _SOLVERS else f"Unknown solver '{name}'"
    advice = [
        f" Install {other} with: pip install {source.requirement}"
        for other, source in _SOLVERS.items()
        if other not in installed
    ]
    raise InputError(
        f"{problem}. Available: {', '.join(installed)}."
        + ("".join(advice) or " Those are all that we support (pip install highspy pulp pyscipopt).")
    )


def require(settings: Settings) -> Adapter:
    """The adapter that `settings` asks for, once the request is known to make sense."""
    found = adapter(settings.solver)
    if settings.algorithm is not None and settings.algorithm not in found.ALGORITHMS:
        hint = suggest(settings.algorithm, found.ALGORITHMS)
        raise InputError(f"{settings.solver} has no algorithm '{settings.algorithm}'. {hint}")
    if settings.time_limit is not None and not settings.time_limit > 0:
        raise InputError(f"The time limit is {settings.time_limit}; give a positive number of seconds.")
    if not (isinstance(settings.gap, Real) and 0 <= settings.gap < math.inf):
        raise InputError(f"The gap is {settings.gap!r}; give a share of the objective, such as 0.01 for 1%.")
    return found


def takes_basis(settings: Settings) -> bool:
    """Whether a starting basis would be used. Interior-point and first-order methods ignore one."""
    return adapter(settings.solver).OFFERS.basis and settings.algorithm in (None, "primal", "dual")

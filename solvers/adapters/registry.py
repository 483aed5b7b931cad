"""The solvers that we can drive. Those in `_SOLVERS` have adapters of their own; any other goes through Pyomo."""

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

    @property
    def OFFERS(self) -> Offers: ...

    @property
    def ALGORITHMS(self) -> Mapping[str, Any]: ...

    def version(self) -> str: ...

    def run(self, program: Program, settings: Settings, start: Basis | None) -> Claim:
        """Minimise. Duals are the change in the objective per unit rise of a row's bound."""


class _Source(NamedTuple):
    package: str
    requirement: str


# "pyomo:cbc" is Pyomo's interface to CBC, and "cbc" ours.
PREFIX = "pyomo:"

_SOLVERS = {
    "highs": _Source("highspy", "highspy"),
    "cbc": _Source("pulp", '"pulp>=3.3.2,<4"'),
    "scip": _Source("pyscipopt", "pyscipopt"),
}


class Given(str):
    """The name of a Pyomo solver that the user has made, together with that `solver`."""

    solver: Any

    def __reduce__(self) -> tuple[Any, ...]:
        from solvers.adapters import through_pyomo

        return Given, (str(self),), {"solver": through_pyomo.for_travel(self.solver)}


def available() -> list[str]:
    """Those of our own adapters whose solver is installed."""
    return [name for name, source in _SOLVERS.items() if find_spec(source.package)]


def name_of(solver: Any) -> str:
    """What `Settings` takes for a solver's name, or for an object from Pyomo's SolverFactory."""
    if isinstance(solver, Given) or (isinstance(solver, str) and solver in _SOLVERS):
        return solver
    from solvers.adapters import through_pyomo

    own = through_pyomo.users_own(solver)
    if own is None:
        return str(solver)
    name = solver if isinstance(solver, str) else through_pyomo.called(own)
    given = Given(PREFIX + name if name in _SOLVERS else name)
    given.solver = own
    return given


def adapter(name: str) -> Adapter:
    if name not in _SOLVERS:
        from solvers.adapters import through_pyomo

        if isinstance(name, Given):
            return through_pyomo.PyomoSolver(str(name), name.solver)
        return through_pyomo.by_name(name.removeprefix(PREFIX), tuple(available()))
    if not find_spec(_SOLVERS[name].package):
        raise InputError(
            f"The solver '{name}' is not installed. Available: {', '.join(available())}. "
            f"Install {name} with: pip install {_SOLVERS[name].requirement}"
        )
    return cast(Adapter, import_module(f"solvers.adapters.{name}"))


def require(settings: Settings) -> Adapter:
    """The adapter that `settings` asks for, once the request is known to make sense."""
    found = adapter(settings.solver)
    if settings.algorithm is not None and settings.algorithm not in found.ALGORITHMS:
        hint = suggest(settings.algorithm, found.ALGORITHMS) if found.ALGORITHMS else "Choose one by its own options."
        raise InputError(f"{settings.solver} has no algorithm '{settings.algorithm}'. {hint}")
    if settings.time_limit is not None and not settings.time_limit > 0:
        raise InputError(f"The time limit is {settings.time_limit}; give a positive number of seconds.")
    if not (isinstance(settings.gap, Real) and 0 <= settings.gap < math.inf):
        raise InputError(f"The gap is {settings.gap!r}; give a share of the objective, such as 0.01 for 1%.")
    return found


def unheeded(settings: Settings) -> list[str]:
    """Notes on the settings that do not reach the solver. Our own adapters pass on all of them."""
    return list(getattr(adapter(settings.solver), "unheeded", lambda settings: [])(settings))


def takes_basis(settings: Settings) -> bool:
    """Whether a starting basis would be used. Interior-point and first-order methods ignore one."""
    return adapter(settings.solver).OFFERS.basis and settings.algorithm in (None, "primal", "dual")

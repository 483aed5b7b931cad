"""Any solver that Pyomo knows. It is given the scaled program as a Pyomo model, and its claim is verified as any is.

One that is asked for by name runs in a process of its own. An object that the user has made runs here, as it is.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.base import LegacySolverInterface, Solver
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.opt.solver import SystemCallSolver

from solvers import tolerances
from solvers.adapters import dialects, isolation, pyomo_runs
from solvers.adapters.pyomo_runs import quietly
from solvers.errors import InputError, suggest
from solvers.program import Basis, Program
from solvers.settings import Offers, Settings, Tuning
from solvers.solution import Claim

# Its one row has a price, if the solver gives any.
_PROBE = Program.of([1.0, 2.0], np.ones((1, 2)), 1.0)
_WRAPPERS = (LegacySolverInterface, LegacySolverWrapper)
_gives_duals: WeakKeyDictionary[Any, bool] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class PyomoSolver:
    name: str
    solver: Any
    isolated: bool = False

    @property
    def ALGORITHMS(self) -> Mapping[str, Any]:
        return dialects.of(self.name).algorithms

    @property
    def OFFERS(self) -> Offers:
        dialect = dialects.of(self.name)
        return Offers(self._duals(), False, dialect.integers, dialect.nonlinear, resolution=tolerances.FOREIGN_SEARCH)

    def version(self) -> str:
        with suppress(Exception), quietly():  # not every solver has one
            found = self.solver.version()
            text = found if isinstance(found, str) else ".".join(map(str, found))
            return re.sub(r"(?<=\.\d)(\.0)+$", "", text)
        return "unknown"

    def unheeded(self, settings: Settings) -> list[str]:
        """A note for the gap and for the time limit, if they cannot be passed on."""
        dialect = dialects.of(self.name)
        takes_seconds = dialect.seconds or isinstance(self.solver, (*_WRAPPERS, SystemCallSolver))
        lost = [
            *(["gap"] if settings.gap and not dialect.gap else []),
            *(["time limit"] if settings.time_limit and not takes_seconds else []),
        ]
        return [f"The {what} could not be passed to {self.name}. Give it by the solver's own option." for what in lost]

    def run(self, program: Program, settings: Settings, start: Basis | None) -> Claim:
        """A solver that fails on one row too has a fault in how it is set up, and not in the program."""
        claim = self._run(program, settings)
        if claim.failed and (settings.tuning == Tuning.TIGHT or settings.raw) and settings.remaining:
            probed = self._run(_PROBE, replace(settings, log=False))
            if probed.failed:
                raise InputError(f"{probed.message} Check its options, and how it is installed.")
        return claim

    def _run(self, program: Program, settings: Settings) -> Claim:
        wants_duals = program.is_lp and self._duals()
        if self.isolated:
            return isolation.run(partial(_elsewhere, self.name, wants_duals), program, settings, None)
        printed: list[str] = []
        claim = pyomo_runs.run(self.name, self.solver, program, settings, wants_duals=wants_duals, echo=printed.append)
        settings.write_log("".join(printed))
        return claim

    def _duals(self) -> bool:
        """Whether it gives shadow prices. Some fail outright when they are asked for any."""
        if self.solver not in _gives_duals:
            claim = pyomo_runs.run(self.name, self.solver, _PROBE, Settings(), wants_duals=True)
            _gives_duals[self.solver] = claim.duals is not None and bool(claim.duals.any())
        return _gives_duals[self.solver]


@cache
def by_name(name: str, ours: tuple[str, ...]) -> PyomoSolver:
    """`ours` are the solvers with adapters of their own, for the message."""
    solver = _made(name)
    if name not in pyo.SolverFactory and not _is_available(solver):  # any AMPL solver on the PATH goes by its name
        hint = suggest(name, [*ours, *(known for known in pyo.SolverFactory if not known.startswith("_"))])
        guess = f" {hint}" if "?" in hint else ""
        raise InputError(
            f"Unknown solver '{name}'.{guess} Available: {', '.join(ours)}, and any other that Pyomo knows and that is "
            "installed, such as glpk (apt install glpk-utils) or gurobi (pip install gurobipy)."
        )
    _require_available(f"pyomo:{name}" if name in ours else name, solver, f" Available: {', '.join(ours)}.")
    return PyomoSolver(name, solver, isolated=True)


def users_own(solver: Any) -> Any:
    """The solver as an object, unless it is one that another process could make from its name."""
    if isinstance(solver, str):
        kind = pyo.SolverFactory.get_class(solver) if solver in pyo.SolverFactory else None
        return None if kind is None or kind.__module__.startswith("pyomo.") else _made(solver)
    # Pyomo's newer classes have calls of their own. The factory wraps them in the one that all solvers share.
    unwrapped = isinstance(solver, Solver | SolverBase) and not isinstance(solver, _WRAPPERS)
    if isinstance(solver, type) or unwrapped or not hasattr(type(solver), "solve"):
        raise InputError(f"The solver is {solver!r}; give a name, such as 'glpk', or pyo.SolverFactory('glpk').")
    _require_available(called(solver), solver)
    return solver


def called(solver: Any) -> str:
    """Its name. One of Pyomo's wrappers has none, and goes by the class that it wraps."""
    name = vars(solver).get("name") or vars(solver).get("type") or getattr(type(solver), "name", None)
    kind = type(solver).__bases__[-1] if isinstance(solver, _WRAPPERS) else type(solver)
    return name if isinstance(name, str) else str(kind.__name__).lower()


def for_travel(solver: Any) -> Any:
    """What unpickles as the solver. Pyomo's wrappers do not pickle, so one is made anew with the same settings."""
    names = [name for name in pyo.SolverFactory if pyo.SolverFactory.get_class(name) is type(solver)]
    if not (names and isinstance(solver, _WRAPPERS)):
        return solver
    config = {key: value for key, value in solver.config.items() if isinstance(value, int | float | str)}
    return _Recipe(names[0], dict(solver.options), config)


@dataclass(frozen=True)
class _Recipe:
    name: str
    options: dict[str, Any]
    config: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (self.name, self.options, self.config)


def _remade(name: str, options: dict[str, Any], config: dict[str, Any]) -> Any:
    solver = _made(name)
    for key in config.keys() & set(solver.config):  # a solve adds others
        solver.config[key] = config[key]
    for key, value in options.items():
        solver.options[key] = value
    return solver


def _elsewhere(name: str, wants_duals: bool, program: Program, settings: Settings, start: Basis | None) -> Claim:
    """In a worker, whose standard error is the log."""
    with os.fdopen(os.dup(2), "w", buffering=1, encoding="utf-8") as log:
        return pyomo_runs.run(name, _made(name), program, settings, wants_duals=wants_duals, echo=log.write)


def _made(name: str) -> Any:
    with quietly():
        return pyo.SolverFactory(name)


def _is_available(solver: Any) -> bool:
    with suppress(Exception), quietly():  # each interface has its own way to fail
        return not hasattr(solver, "available") or bool(solver.available())
    return False


def _require_available(name: str, solver: Any, others: str = "") -> None:
    if not _is_available(solver):
        remedy = dialects.of(name).install
        raise InputError(f"The solver '{name}' is not installed, or has no licence.{others} {remedy}")

"""Maintenance, replacement and spare-parts decisions as Pyomo models, solved and independently checked.

Names are imported when first used, so that `optmodels --help` loads neither Pyomo nor SciPy.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optmodels.version import VERSION

if TYPE_CHECKING:
    from formulations.ahp import Priorities
    from formulations.check import Check
    from formulations.targets import Goal
    from optmodels.core.problem import Problem
    from optmodels.core.result import Result
    from optmodels.duality.explanation import Explanation, explain
    from optmodels.evaluation import Evaluation, evaluate
    from optmodels.exporting import export
    from optmodels.judgements import ahp
    from optmodels.lifetimes.fitting import Fit, fit
    from optmodels.lifetimes.lifetime import Lifetime
    from optmodels.loading import example, examples, load
    from optmodels.models.economic_life import EconomicLife
    from optmodels.models.fleet import Fleet
    from optmodels.models.investment import Investment
    from optmodels.models.mdp.problem import MDP
    from optmodels.models.obsolescence.problem import Obsolescence
    from optmodels.models.replacement_interval.problem import ReplacementInterval
    from optmodels.models.spare_parts.problem import SpareParts
    from optmodels.papers.reproduction import Reproduction, reproduce
    from optmodels.simulating import FleetSimulation, Simulation, simulate
    from optmodels.solving import formulate, solve
    from optmodels.studies.comparison import Comparison, compare
    from optmodels.studies.families import family
    from optmodels.studies.frontiers import Frontier, frontier
    from optmodels.studies.sweeping import Sweep, sweep
    from solvers.errors import InputError, SolverError
    from solvers.solution import Status

__version__ = VERSION

_HOMES = {
    "formulations.ahp": ("Priorities",),
    "formulations.check": ("Check",),
    "formulations.targets": ("Goal",),
    "optmodels.duality.explanation": ("Explanation", "explain"),
    "optmodels.exporting": ("export",),
    "optmodels.judgements": ("ahp",),
    "optmodels.lifetimes.fitting": ("Fit", "fit"),
    "optmodels.lifetimes.lifetime": ("Lifetime",),
    "optmodels.loading": ("example", "examples", "load"),
    "optmodels.evaluation": ("Evaluation", "evaluate"),
    "optmodels.simulating": ("FleetSimulation", "Simulation", "simulate"),
    "optmodels.models.economic_life": ("EconomicLife",),
    "optmodels.models.fleet": ("Fleet",),
    "optmodels.models.investment": ("Investment",),
    "optmodels.models.mdp": ("MDP",),
    "optmodels.models.obsolescence": ("Obsolescence",),
    "optmodels.models.replacement_interval": ("ReplacementInterval",),
    "optmodels.models.spare_parts": ("SpareParts",),
    "optmodels.papers.reproduction": ("Reproduction", "reproduce"),
    "optmodels.core.problem": ("Problem",),
    "optmodels.core.result": ("Result",),
    "optmodels.solving": ("formulate", "solve"),
    "optmodels.studies.comparison": ("Comparison", "compare"),
    "optmodels.studies.families": ("family",),
    "optmodels.studies.frontiers": ("Frontier", "frontier"),
    "optmodels.studies.sweeping": ("Sweep", "sweep"),
    "solvers.errors": ("InputError", "SolverError"),
    "solvers.solution": ("Status",),
}

__all__ = [
    "MDP", "Check", "Comparison", "EconomicLife", "Evaluation", "Explanation", "Fit", "Fleet", "FleetSimulation",
    "Frontier", "Goal", "InputError", "Investment", "Lifetime", "Obsolescence", "Priorities", "Problem",
    "ReplacementInterval", "Reproduction", "Result", "Simulation", "SolverError", "SpareParts", "Status", "Sweep",
    "ahp", "compare", "evaluate", "example", "examples", "explain", "export", "family", "fit", "formulate",
    "frontier", "load", "reproduce", "simulate", "solve", "sweep",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'optmodels' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _refuse_shadowing() -> None:
    """Two of our packages have common names, and a user's own module of such a name would hide them."""
    for package in ("solvers", "formulations"):
        spec = find_spec(package)
        ours = Path(__file__).resolve().parent.parent / package / "__init__.py"
        if spec and spec.origin and Path(spec.origin).resolve() != ours:
            raise ImportError(
                f"optmodels needs its own package '{package}', but {spec.origin} shadows it. "
                "Rename that file or folder, or run from another directory."
            )


_refuse_shadowing()

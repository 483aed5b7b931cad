"""The models. A new one is a module and a line here; no command has a branch per model."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, cast

from solvers.errors import require_choice

if TYPE_CHECKING:
    from optmodels.core.problem import Problem


class Entry(NamedTuple):
    """The class lives in `optmodels.models.<name>`, its example and paper in `optmodels.papers.<name>`."""

    class_name: str
    summary: str
    has_paper: bool = True
    has_rules: bool = False  # whether it is built from `optmodels.models.<name>.rules`


MODELS = {
    "mdp": Entry("MDP", "Your own Markov decision process, from a table", has_paper=False),
    "fleet": Entry("Fleet", "Many assets that share a budget for each year", has_paper=False),
    "spare-parts": Entry("SpareParts", "Maintain or replace a machine whose spares fit one generation", has_rules=True),
    "investment": Entry("Investment", "Maintain or replace while a new technology is awaited"),
    "obsolescence": Entry("Obsolescence", "When to swap the rest of a fleet of obsolete units"),
    "economic-life": Entry("EconomicLife", "How long to keep a machine whose upkeep rises"),
    "replacement-interval": Entry("ReplacementInterval", "A replacement age and order quantity, by AHP and goals"),
}


def module_name(model: str) -> str:
    return model.replace("-", "_")


def model_class(model: str) -> type["Problem"]:
    require_choice("model", model, MODELS)
    module = import_module(f"optmodels.models.{module_name(model)}")
    return cast("type[Problem]", getattr(module, MODELS[model].class_name))

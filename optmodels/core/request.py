"""How a problem is to be solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from formulations.mdp.routes import Form, Route
from optmodels.files import toml
from solvers.settings import Settings

LP, VALUE_ITERATION, POLICY_ITERATION = METHODS = ("lp", "value-iteration", "policy-iteration")
_USUAL = {"solver": "highs", "method": LP}


@dataclass(frozen=True)
class Request:
    settings: Settings = field(default_factory=Settings)
    method: str = LP
    form: str | None = None
    route: Route | None = None
    cold: bool = False
    check: bool = True
    conflict_time: float | None = None  # seconds for explaining infeasibility; by default, a few

    @property
    def lp_form(self) -> Form:
        """For an MDP."""
        return Form(self.form or Form.OCCUPANCY)


def flags(options: Mapping[str, Any]) -> tuple[str, ...]:
    """A call's keywords as the command line takes them, without those that are as usual."""
    words = []
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if name == "options":
            words += [f"--option={key}={toml.value(item)}" for key, item in (value or {}).items()]
        elif value is not None and value is not False and value != _USUAL.get(name):
            words.append(flag if value is True else f"{flag}={value}")
    return tuple(words)

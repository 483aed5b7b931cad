"""How a problem is to be solved."""

from dataclasses import dataclass, field

from formulations.mdp.lp.routes import Form, Route
from solvers.settings import Settings

LP, VALUE_ITERATION, POLICY_ITERATION = METHODS = ("lp", "value-iteration", "policy-iteration")


@dataclass(frozen=True)
class Request:
    settings: Settings = field(default_factory=Settings)
    method: str = LP
    form: str | None = None
    route: Route | None = None
    cold: bool = False
    check: bool = True
    find_conflict: bool = True  # in an infeasible program

    @property
    def lp_form(self) -> Form:
        """For an MDP."""
        return Form(self.form or Form.OCCUPANCY)

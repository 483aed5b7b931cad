"""An MDP's objective weighed against one quantity: the solves that a trade-off curve is made of."""

from dataclasses import replace

from formulations.mdp import plan
from formulations.mdp.constrained.solver import LinkedSolver
from formulations.mdp.routes import Route
from formulations.targets import Goal
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods import barred, limited, linked, outcome
from optmodels.methods.linked import Links


class Weighing:
    """`sense` says whether the quantity should be small or large. Each solve starts from the last one's policies."""

    def __init__(self, mdp: ConstrainedMDP, quantity: str, sense: str, request: Request) -> None:
        mdp.size.require(Route.DECOMPOSITION)
        self._whole = replace(mdp, goals={}, deterministic=False)
        self._split = mdp.split()
        self._mdp = mdp = self._whole.parted(self._split)
        self._quantity = quantity
        self._sense = sense
        self._request = request
        self._links = limited.links_of(self._mdp)
        self._solver = LinkedSolver(mdp.process, request.settings, route=Route.MATRIX)
        if plan.decomposes(self._solver.facts(self._links.program), self._solver.asked):
            self._solver = LinkedSolver(mdp.process, request.settings, route=Route.DECOMPOSITION)

    def quantity_first(self) -> Result:
        return self._in_order({self._quantity: Goal(sense=self._sense)})

    def objective_first(self) -> Result:
        process = self._mdp.process
        own = Goal(sense="max" if process.reward_sign > 0 else "min")
        return self._in_order({process.objective_name: own, self._quantity: Goal(sense=self._sense, priority=2)})

    def at(self, price: float) -> Result:
        """The best policy when a unit of the quantity, in its worse direction, costs `price`."""
        program = self._links.program
        charge = program.cost_sign * price * (1 if self._sense == "min" else -1)
        cost = program.cost + charge * self._mdp.process.quantity(self._quantity)
        return self._answer(replace(self._links, program=replace(program, cost=cost)))

    def _in_order(self, goals: dict[str, Goal]) -> Result:
        return self._answer(limited.links_of(replace(self._mdp, goals=goals)))

    def _answer(self, links: Links) -> Result:
        result = linked.answer(self._solver, links, self._request).result
        return outcome.of_policy(barred.merged(result, self._whole, self._split))

"""The paper's strategies, which count failures and ignore the clock."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from formulations import tolerances
from formulations.check import Check, timed
from optmodels.core.request import LP, Request
from optmodels.core.result import Result
from optmodels.lifetimes.order_statistics import Integrals
from optmodels.models.obsolescence import costs
from optmodels.models.obsolescence.costs import Fleet
from optmodels.reports.blocks import Block, Paragraph, Table, number
from solvers.program import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_STRATEGIES = 20
_NOT_COVERED = (
    "Only the cost of never swapping is worked out a second way. The check does not cover the formula for the others."
)


@dataclass(frozen=True, eq=False)
class FixedStrategies:
    forms: ClassVar[tuple[str, ...]] = ("milp",)
    methods: ClassVar[tuple[str, ...]] = (LP,)
    markov: ClassVar[None] = None

    fleet: Fleet

    @cached_property
    def integrals(self) -> Integrals:
        return costs.fleet_integrals(self.fleet)

    @cached_property
    def costs(self) -> Floats:
        return costs.strategy_costs(self.fleet, self.integrals)

    @cached_property
    def best(self) -> int:
        """The first of the cheapest, by enumeration."""
        return int(np.argmax(self.costs <= self.costs.min() + tolerances.ROUNDING * np.abs(self.costs).max()))

    def build(self, form: str) -> Any:
        from formulations.obsolescence import strategy_model

        return strategy_model(self.costs)

    def answer(self, request: Request) -> Result:
        result = self.answer_model(self.build("milp"), request)
        if result.objective is None:
            return result
        check = self._as_cheap("enumeration", result.decision["strategy"], f"Strategy {self.best} costs less.")
        theorem = result.decision.get("theorem")
        if theorem is not None:
            check &= self._as_cheap("the threshold theorem", theorem, f"It gives strategy {theorem}.")
        if check.passed:  # of strategies that tie, every solver reports the first
            result = replace(result, decision={**result.decision, "strategy": self.best})
        return replace(result, check=check & result.check) if request.check and result.check.passed else result

    def answer_model(self, model: Any, request: Request) -> Result:
        from optmodels.methods import pyomo_models

        result = pyomo_models.answer(pyomo_models.compiled_for(model, request), request)
        if result.objective is None:
            return result
        chosen = int(np.argmax([variable.value for variable in model.choose.values()]))
        decision: dict[str, Any] = {"strategy": chosen, "costs": self.costs.tolist()}
        if self._endless:
            decision["theorem"] = costs.threshold_strategy(self.fleet, self.integrals)
        if pyomo_models.minimises(model, model.cost):  # re-priced by formula, not left to the solver's rounding
            result = self._repriced(result, chosen)
        check = result.check
        if request.check:
            error = abs(model.cost() - self.costs[chosen]) / self._size
            repriced = Check.of("re-pricing", error, cause="The solution is not one strategy at its own cost.")
            check = replace(check, detail="") & repriced & self.integrals_check()
        return replace(result, check=check, decision=decision, shadow_prices={})

    @timed
    def integrals_check(self) -> Check:
        expected = costs.never_swapping(self.fleet)
        cause = f"Never swapping costs {self.costs[-1]:.10g}, but {expected:.10g} when each unit is integrated alone."
        check = Check.of("unit-by-unit quadrature", abs(expected - self.costs[-1]) / self._size, cause=cause)
        return replace(check, detail=_NOT_COVERED) if check.passed else check

    def headline(self, result: Result) -> str:
        strategy = result.decision["strategy"]
        if strategy == 0:
            words = "swap every old unit now"
        elif strategy == self.fleet.units:
            words = "never swap; replace each old unit when it fails"
        else:
            others = self.fleet.units - strategy
            words = f"replace failures only; at failure {strategy} of an old unit, swap the other {others}"
        if self._endless:
            cost = f"Every strategy ends up costing {number(costs.long_run_rate(self.fleet))} per unit of time."
        else:
            cost = f"The expected cost is {number(self.costs[strategy])}."
        return f"Strategy K = {strategy}: {words}. {cost}"

    def details(self, result: Result) -> list[Block]:
        chosen = result.decision["strategy"]
        units = self.fleet.units
        first = max(0, min(chosen - _SHOWN_STRATEGIES // 2, units - _SHOWN_STRATEGIES))
        shown = range(first, min(units, first + _SHOWN_STRATEGIES) + 1)
        rows = [(k, self.costs[k], self.costs[k] - self.costs.min(), "chosen" if k == chosen else "") for k in shown]
        caption = "Cost by strategy" + (", near the chosen one" if len(shown) <= units else "")
        blocks: list[Block] = [Table.of(caption, ["K", self._cost_name, "above the least", ""], rows)]
        if self._endless:
            theorem = result.decision["theorem"]
            outside = "The threshold theorem does not apply: it needs like units whose hazard never falls."
            blocks.append(Paragraph(outside if theorem is None else f"The threshold theorem gives K = {theorem}."))
        return blocks

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.reports import plots

        chosen = result.decision["strategy"]
        axes = "strategy K: the failure at which the rest are swapped", self._cost_name
        return [plots.best_of("Cost by strategy", *axes, dict(enumerate(self.costs)), chosen, f"K = {chosen}")]

    def _repriced(self, result: Result, chosen: int) -> Result:
        """In the long run every strategy has the same cost rate, which is then the objective and its own bound."""
        objective = costs.long_run_rate(self.fleet) if self._endless else float(self.costs[chosen])
        if self._endless or result.solver.gap == 0:
            result = replace(result, solver=replace(result.solver, bound=objective, gap=0.0))
        return replace(result, objective=objective)

    def _as_cheap(self, method: str, strategy: int, cause: str) -> Check:
        return Check.of(method, (self.costs[strategy] - self.costs.min()) / self._size, cause=cause)

    @property
    def _endless(self) -> bool:
        return self.fleet.horizon == math.inf

    @property
    def _cost_name(self) -> str:
        return "total above K = 0" if self._endless else "expected cost"

    @property
    def _size(self) -> float:
        return float(max(np.abs(self.costs).max(), self.fleet.units * self.fleet.preventive_cost)) or 1.0

"""When to swap the rest of a fleet of obsolete units (Mercier).

Strategy 0 swaps all n old units at once. Strategy K replaces failures only, until the K-th failure of an old
unit, and on that visit swaps the survivors. Strategy n never swaps.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, ValidationError, model_validator

from formulations import tolerances
from formulations.check import Check, timed
from formulations.mdp.process import Process
from optmodels.core import fields, sizing
from optmodels.core.fields import Count, NonNegative, Number
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.problem import Problem
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.lifetimes.lifetime import Lifetime
from optmodels.lifetimes.order_statistics import Integrals
from optmodels.markov import rules
from optmodels.markov.problem import MarkovProblem
from optmodels.models.obsolescence import costs as formulas
from optmodels.reports.blocks import Block, Paragraph, Table, counted, number
from solvers.errors import InputError
from solvers.program import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_UNITS = 20_000
_AGES = TypeAdapter(Annotated[tuple[Annotated[NonNegative, Field(allow_inf_nan=False)], ...], fields.ARRAY])


def _ages(given: Any) -> Any:
    try:
        return (
            given
            if given is None or (isinstance(given, str) and given == "stationary")
            else _AGES.validate_python(given)
        )
    except ValidationError:
        raise InputError('Give a list with each unit\'s age (0 or more), or "stationary".') from None


def _horizon(given: Any) -> float:
    if given != "inf" and (isinstance(given, bool) or not (isinstance(given, Real) and float(given) > 0)):
        raise InputError(f"It is {given!r}; give a positive time, or inf for the long run.")
    return float(given)


class Obsolescence(Problem):
    """Without `old_ages`, `old_lifetime` is the life that an old unit has left. With it, it is the whole life."""

    model: ClassVar[str] = "obsolescence"
    title: ClassVar[str] = "Replacing a fleet of obsolete units"

    units: Annotated[Count, Field(le=_MOST_UNITS)]
    horizon: Annotated[float, PlainValidator(_horizon)]
    callout_cost: NonNegative = 0.0
    failure_cost: NonNegative
    preventive_cost: NonNegative
    running_cost: Number = 0.0
    old_extra_running_cost: Number = 0.0
    old_lifetime: Lifetime
    new_lifetime: Lifetime
    old_ages: Annotated[tuple[float, ...] | Literal["stationary"] | None, PlainValidator(_ages)] = None
    adaptive: bool = False
    cells: Annotated[Count, Field(le=sizing.MOST_EPOCHS)] = 50

    @property
    def alike(self) -> bool:
        return not isinstance(self.old_ages, tuple) or len(set(self.old_ages)) == 1

    @cached_property
    def integrals(self) -> Integrals:
        return formulas.fleet_integrals(self)

    @cached_property
    def costs(self) -> Floats:
        """By strategy K = 0..n. In the long run, each one's total above strategy 0's."""
        return formulas.strategy_costs(self, self.integrals)

    @cached_property
    def best_strategy(self) -> int:
        """The first of the cheapest, by enumeration."""
        return int(np.argmax(self.costs <= self.costs.min() + tolerances.ROUNDING * np.abs(self.costs).max()))

    @cached_property
    def stopping(self) -> _Stopping:
        return _Stopping(fleet=self)

    @property
    def markov(self) -> MarkovProblem | None:
        return self.stopping if self.adaptive else None

    @property
    def forms(self) -> tuple[str, ...]:
        return self.stopping.forms if self.adaptive else ("milp",)

    @property
    def methods(self) -> tuple[str, ...]:
        return self.stopping.methods if self.adaptive else super().methods

    def build(self, form: str) -> Any:
        """min sum C_K z_K,  sum z_K = 1,  z binary."""
        if self.adaptive:
            return self.stopping.build(form)
        import pyomo.environ as pyo

        # Costs are measured from the least, so that the solver's tolerance applies to their differences.
        least, excess = float(self.costs.min()), (self.costs - self.costs.min()).tolist()
        model = pyo.ConcreteModel("obsolescence")
        model.strategies = pyo.RangeSet(0, self.units)
        model.choose = pyo.Var(model.strategies, domain=pyo.Binary)
        model.strategy = pyo.Expression(expr=sum(k * model.choose[k] for k in model.strategies))
        model.cost = pyo.Expression(expr=least + sum(excess[k] * model.choose[k] for k in model.strategies))
        model.one_strategy = pyo.Constraint(expr=sum(model.choose.values()) == 1)
        model.objective = pyo.Objective(expr=model.cost)
        return model

    def answer(self, request: Request) -> Result:
        if self.adaptive:
            result = self._beside_fixed(self.stopping.answer(request), request)
            excess = -result.decision["saving"] / (abs(self.costs.min()) or 1.0) if result.plan else 0.0
            check = Check.of("the best fixed strategy", max(excess, 0.0), cause="A fixed strategy costs less.")
        else:
            result = self.answer_model(self.build("milp"), request)
            if result.objective is None:
                return result
            regret = self.costs[result.decision["strategy"]] - self.costs.min()
            check = Check.of("enumeration", regret / self._size, cause=f"Strategy {self.best_strategy} costs less.")
            if (theorem := result.decision.get("theorem")) is not None:
                regret = self.costs[theorem] - self.costs.min()
                check &= Check.of("the threshold theorem", regret / self._size, cause=f"It gives strategy {theorem}.")
            if check.passed:  # of strategies that tie, every solver reports the first
                result = replace(result, decision={**result.decision, "strategy": self.best_strategy})
        return replace(result, check=check & result.check) if request.check and result.check.passed else result

    def answer_model(self, model: Any, request: Request) -> Result:
        if self.adaptive:
            return self._beside_fixed(self.stopping.answer_model(model, request), request)
        from optmodels.methods import pyomo_models

        result = replace(pyomo_models.answer(pyomo_models.compiled_for(model, request), request), problem=self)
        if result.objective is None:
            return result
        chosen = int(np.argmax([variable.value for variable in model.choose.values()]))
        decision: dict[str, Any] = {"strategy": chosen, "costs": self.costs.tolist()}
        objective = result.objective
        if pyomo_models.minimises(model, model.cost):  # re-priced by formula, not left to the solver's rounding
            objective = float(self.costs[chosen]) if self.horizon < math.inf else formulas.long_run_rate(self)
        if self.horizon == math.inf:
            decision["theorem"] = formulas.threshold_strategy(self, self.integrals)
        check = result.check
        if request.check:
            error = abs(model.cost() - self.costs[chosen]) / self._size
            repriced = Check.of("re-pricing", error, cause="The solution is not one strategy at its own cost.")
            check = replace(check, detail="") & repriced & self._integrals_check()
        return replace(result, objective=objective, check=check, decision=decision, shadow_prices={})

    def headline(self, result: Result) -> str:
        assert result.objective is not None
        if self.adaptive:
            saving, fixed = result.decision["saving"], result.decision["strategy"]
            return (
                f"Watching the clock costs {number(result.objective)}, which saves {number(saving, 4)} "
                f"({saving / (self.costs[fixed] or 1.0):.3%}) over the best fixed strategy, K = {fixed}."
            )
        strategy = result.decision["strategy"]
        words = f"replace failures only; at failure {strategy} of an old unit, swap the other {self.units - strategy}"
        words = {self.units: "never swap; replace each old unit when it fails", 0: "swap every old unit now"}.get(
            strategy, words
        )
        cost = f"The expected cost is {number(self.costs[strategy])}."
        if self.horizon == math.inf:
            cost = f"Every strategy ends up costing {number(formulas.long_run_rate(self))} per unit of time."
        return f"Strategy K = {strategy}: {words}. {cost}"

    def brief(self, result: Result) -> str:
        return f"K = {result.decision['strategy']}"

    def details(self, result: Result) -> list[Block]:
        chosen = result.decision["strategy"]
        first = max(0, min(chosen - 10, self.units - 20))
        shown = range(first, min(self.units, first + 20) + 1)
        rows = [(k, self.costs[k], self.costs[k] - self.costs.min(), "chosen" if k == chosen else "") for k in shown]
        caption = "Cost by strategy" + (", near the chosen one" if len(shown) <= self.units else "")
        blocks: list[Block] = [Table.of(caption, ["K", self._cost_name, "above the least", ""], rows)]
        if self.horizon == math.inf:
            theorem = result.decision["theorem"]
            outside = "The threshold theorem does not apply: it needs like units whose hazard never falls."
            blocks.append(Paragraph(outside if theorem is None else f"The threshold theorem gives K = {theorem}."))
        return [*self.stopping.details(result), *blocks] if self.adaptive else blocks

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.reports import plots

        axes = "strategy K: the failure at which the rest are swapped", self._cost_name
        figure = plots.best_of(
            "Cost by strategy", *axes, dict(enumerate(self.costs)), result.decision["strategy"], self.brief(result)
        )
        return [*self.stopping.pictures(result), figure] if self.adaptive else [figure]

    @property
    def _cost_name(self) -> str:
        return "expected cost" if self.horizon < math.inf else "total above K = 0"

    @property
    def _size(self) -> float:
        return float(max(np.abs(self.costs).max(), self.units * self.preventive_cost)) or 1.0

    @timed
    def _integrals_check(self) -> Check:
        expected = formulas.never_swapping(self)
        cause = f"Never swapping costs {self.costs[-1]:.10g}, but {expected:.10g} when each unit is integrated alone."
        return Check.of("unit-by-unit quadrature", abs(expected - self.costs[-1]) / self._size, cause=cause)

    def _beside_fixed(self, result: Result, request: Request) -> Result:
        if result.plan is None:
            return replace(result, problem=self)
        saving = float(self.costs.min() - result.plan.objective)
        decision = {"strategy": self.best_strategy, "costs": self.costs.tolist(), "saving": saving, **result.decision}
        check = result.check & self._integrals_check() if request.check else result.check
        return replace(result, problem=self, decision=decision, check=check)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.old_ages, tuple):
            if len(self.old_ages) != self.units:
                raise InputError(
                    f"old_ages lists {counted(len(self.old_ages), 'age')}; give one for each of the {self.units} units."
                )
            if not self.old_lifetime.survival(0.0, max(self.old_ages)):
                raise InputError(
                    f"old_ages: no unit can reach age {max(self.old_ages):g} under old_lifetime. Check both."
                )
        if self.adaptive and not (self.alike and self.horizon < math.inf):
            raise InputError(
                "adaptive needs a finite horizon and like units. Set a horizon, and drop differing old_ages."
            )
        return self


class _Stopping(MarkovProblem):
    """The adaptive policy's MDP."""

    model: ClassVar[str] = "obsolescence"
    title: ClassVar[str] = Obsolescence.title

    fleet: Obsolescence

    @property
    def size(self) -> sizing.Size:
        n, cells = self.fleet.units, self.fleet.cells
        return sizing.Size(
            cells * n, cells * n * (n + 3) // 2, (cells + 20) * n**3 // 6, "units (as its cube) and cells"
        )

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("cost",)

    def build_process(self) -> Process:
        return formulas.stopping_process(self.fleet)

    def decide(self, plan: EvaluatedPolicy) -> dict[str, Any]:
        return {"action": plan.words(plan.start_state), "rules": rules.as_data(plan)}

    def headline(self, result: Result) -> str:
        return self.fleet.headline(result)

    def details(self, result: Result) -> list[Block]:
        assert result.plan is not None
        length = number(self.fleet.horizon / self.fleet.cells, 4)
        return [
            rules.as_table(
                result.plan, f"Policy, by old units left. An epoch lasts {length}; failures count from the start."
            )
        ]

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.reports import plots

        assert result.plan is not None
        fleet = self.fleet
        figure, axes = plots.chart("The policy that watches the clock", "time", "old units left")
        kinds = np.minimum(result.plan.actions.reshape(fleet.cells, fleet.units).T, 2)
        plots.action_map(
            axes, (np.arange(fleet.cells) + 0.5) * fleet.horizon / fleet.cells, range(1, fleet.units + 1), kinds
        )
        plots.whole_ticks(axes.yaxis)
        plots.action_legend(figure, ("wait", "swap now", "swap at a coming failure"), kinds.ravel())
        return [figure]

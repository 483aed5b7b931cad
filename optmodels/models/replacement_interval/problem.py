"""A preventive replacement age and an order quantity, by AHP and goal programming (Hoseini and others)."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from formulations.ahp import ACCEPTABLE_RATIO
from formulations.check import Check
from formulations.ordering import Ordering
from optmodels import tolerances
from optmodels.core import fields
from optmodels.core.fields import NonNegative, Positive
from optmodels.core.problem import Problem
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.files import reading, tables
from optmodels.judgements import ahp
from optmodels.lifetimes.age_replacement import BestAge
from optmodels.lifetimes.lifetime import Lifetime
from optmodels.models.replacement_interval import criteria as formulas
from optmodels.models.replacement_interval import enumeration
from optmodels.models.replacement_interval.criteria import CRITERIA, Part
from optmodels.reports.blocks import Block, Paragraph, Table, number
from solvers.errors import InputError, require_choice, suggest
from solvers.solution import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = (*CRITERIA, "score", "inventory_cost")
_MOST_INTERVALS = 5_000


def _weights(given: Any) -> dict[str, float]:
    """Weights as they are given, or from pairwise judgements in any shape that `om.ahp` takes."""
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        given = {(first, second): ratio for first, row in given.items() for second, ratio in row.items()}
    if not (isinstance(given, Mapping | pd.Series) and all(isinstance(name, str) for name in given.keys())):  # noqa: SIM118
        found = given if hasattr(given, "consistency_ratio") else ahp(given)
        if not found.consistent:
            ratio = f"{found.consistency_ratio:.2f}, above {ACCEPTABLE_RATIO}"
            reading.notice(
                f"The judgements of the criteria are inconsistent (ratio {ratio}). Revisit: {found.revisit}."
            )
        unlabelled = isinstance(found.weights.index, pd.RangeIndex) and len(found.weights) == len(CRITERIA)
        given = found.weights.set_axis(CRITERIA) if unlabelled else found.weights.rename(tables.key)
    for name, weight in given.items():
        require_choice("criterion", name, CRITERIA)
        if not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            raise InputError(f"{name} is {weight!r}; give a finite number, 0 or more.")
    if not any(weight for _, weight in given.items()):
        raise InputError("Give at least one criterion a positive weight.")
    return {name: float(weight) for name, weight in given.items()}


class ReplacementInterval(Problem):
    """`weights` is a number for each criterion, or pairwise judgements of the criteria."""

    model: ClassVar[str] = "replacement-interval"
    title: ClassVar[str] = "A replacement interval and an order quantity"

    horizon: Positive
    intervals: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=_MOST_INTERVALS), fields.ARRAY]
    lifetime: Lifetime
    preventive_cost: Positive
    failure_cost: Positive
    preventive_downtime: NonNegative = 0.0
    failure_downtime: NonNegative = 0.0
    order_cost: NonNegative
    holding_cost: Positive
    part_price: NonNegative = 0.0
    budget: NonNegative | None = None
    weights: Annotated[dict[str, float], PlainValidator(_weights)]
    goals: Annotated[dict[str, fields.GoalEntry], Field(min_length=1)]

    @property
    def part(self) -> Part:
        return Part(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Part)})

    @property
    def ordering(self) -> Ordering:
        costs = self.order_cost, self.holding_cost, self.part_price
        return Ordering(self.candidates, MEASURES[:-1], self.horizon, *costs, self.budget, self.goals)

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """Each interval's criteria, cycle length, demand and AHP score."""
        table = formulas.criteria(self.part, np.sort(self.intervals))
        return table.assign(score=formulas.scores(formulas.local_weights(table), self.weights))

    @property
    def forms(self) -> tuple[str, ...]:
        return ("milp", "minlp")

    def default_form(self, solver: str) -> str:
        return "minlp" if solver == "scip" else "milp"

    def build(self, form: str) -> Any:
        from formulations.ordering_model import ordering_model

        return ordering_model(self.ordering, linear=form == "milp")

    def answer(self, request: Request) -> Result:
        result = self.answer_model(self.build(request.form or "milp"), request)
        if result.objective is None or not request.check:
            return result
        check = enumeration.check(self.ordering, result.decision["interval"], result.decision["order_quantity"])
        return replace(
            result, check=check & replace(result.check, detail="" if result.check.passed else result.check.detail)
        )

    def answer_model(self, model: Any, request: Request) -> Result:
        from optmodels.methods import pyomo_models

        result = replace(pyomo_models.answer(pyomo_models.compiled_for(model, request), request), problem=self)
        if result.objective is None:
            return self._short_of_budget(result)
        interval = max(model.intervals, key=lambda t: model.choose[t].value)
        order = round(model.order_quantity.value)
        row = self.candidates.loc[interval]
        cost = float(self.ordering.inventory_cost(row["demand"], order))
        # The solver's values carry its tolerances. Those of the formulas take their place.
        exact = {**row, "inventory_cost": cost}
        goals = {
            name: goal.at(float(exact[name])) if name in self.goals else goal for name, goal in result.goals.items()
        }
        result = replace(result, goals=goals)
        best = self.lifetime.best_age(
            self.preventive_cost,
            self.failure_cost,
            preventive_downtime=self.preventive_downtime,
            failure_downtime=self.failure_downtime,
        )
        decision = {
            "interval": interval,
            "order_quantity": order,
            "time_between_orders": order * row["cycle"],
            "inventory_cost": cost,
            "levels": result.levels,
            "goals": goals,
            "optimal_age": None if best.run_to_failure else best.age,
            "optimal_cost_rate": best.cost_rate,
            "run_to_failure_cost_rate": best.run_to_failure_cost_rate,
            "candidates": self.candidates.reset_index().to_dict("records"),
        }
        check = result.check
        if request.check:
            check &= Check.agreement("re-pricing", model.measure["inventory_cost"](), cost, tolerances.LEVEL)
        notes = (*result.notes, *_cautions(best, interval, row["cost_rate"]))
        result = replace(result, check=check, decision=decision, notes=notes)
        first = result.solved and result.solved.first
        return pyomo_models.at_first_level(result, first.bound, closed=first.gap == 0) if goals and first else result

    def headline(self, result: Result) -> str:
        decision = result.decision
        return (
            f"Replace the part at age {number(decision['interval'])}, or at failure. Order "
            f"{decision['order_quantity']} at a time, every {number(decision['time_between_orders'], 4)} units of time."
        )

    def brief(self, result: Result) -> str:
        return f"interval {number(result.decision['interval'])}, order {result.decision['order_quantity']}"

    def details(self, result: Result) -> list[Block]:
        decision = result.decision
        table = self.candidates
        first = max(0, min(table.index.get_loc(decision["interval"]) - 10, len(table) - 21))
        shown = table.iloc[first : first + 21]
        over = self.part_price * shown["demand"] > (np.inf if self.budget is None else self.budget)
        marks = np.select([shown.index == decision["interval"], over], ["chosen", "over budget"], "")
        rows = shown[[*CRITERIA, "score"]].assign(mark=marks).itertuples()
        near = ", near the chosen interval. With --out DIR, result.json has every candidate"
        caption = "Criteria and AHP scores" + near * (len(shown) < len(table))
        header = ["interval", *(name.replace("_", " ") for name in CRITERIA), "score", ""]
        blocks: list[Block] = [Table.of(caption, header, rows, digits=4)]
        if self.lifetime.fit is not None:
            blocks.append(Paragraph(self.lifetime.fit.sentence()))
        if decision["optimal_age"] is not None:
            keys = "optimal_age", "optimal_cost_rate", "run_to_failure_cost_rate"
            age, rate, to_failure = (number(decision[key], 6) for key in keys)
            blocks.append(
                Paragraph(
                    f"On cost alone the best age is {age}, at a rate of {rate}; running to failure costs {to_failure}."
                )
            )
        return blocks

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.reports import plots

        interval = result.decision["interval"]
        table = self.candidates
        table = table[[*CRITERIA, "score", "demand"]]
        figure, panels = plots.panels("The criteria by interval", 2, 3, height=5, sharex=True)
        for axes, (name, column) in zip(panels, table.items(), strict=True):
            axes.plot(column.round(12), marker="o" if len(table) <= 30 else "", markersize=4)
            chosen = axes.plot(
                interval, column[interval], "*", markersize=13, color=plots.PALETTE[3], label="chosen interval"
            )
            axes.set(ylabel=name.replace("_", " "), xlabel="interval" if axes in panels[3:] else "")
        plots.legend(figure, chosen)
        return [figure, self.lifetime.fit.picture()] if self.lifetime.fit else [figure]

    def _short_of_budget(self, result: Result) -> Result:
        spending = self.part_price * self.candidates["demand"]
        if result.status != Status.INFEASIBLE or self.budget is None or spending.min() <= self.budget:
            return result
        least = float(spending.min())
        note = (
            f"No interval fits the budget of {number(self.budget)}. The least budget that would do is "
            f"{number(least * (1 + tolerances.LAST_PRINTED_DIGIT))}, with the interval {spending.idxmin():g}."
        )
        return replace(result, decision={"least_budget": least}, notes=(note,))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        unknown = [name for name in self.goals if name not in MEASURES]
        if unknown:
            raise InputError(f"goals.{unknown[0]}: there is no such measure. {suggest(unknown[0], MEASURES)}")
        repeated = [interval for interval, count in Counter(self.intervals).items() if count > 1]
        if repeated:
            raise InputError(f"intervals lists {repeated[0]:g} twice. Keep one.")
        if self.budget is not None and "part_price" not in self.model_fields_set:
            raise InputError("Missing key: part_price. Add it, or remove the budget.")
        return self


def _cautions(best: BestAge, interval: float, cost_rate: float) -> list[str]:
    to_failure = best.run_to_failure_cost_rate
    rate = number(to_failure, 6)
    notes = []
    if best.run_to_failure:
        notes.append(
            f"Preventive replacement does not pay: running to failure is cheapest, at {rate} per unit of time."
        )
    if cost_rate > to_failure * (1 + tolerances.SAME_FIGURE):
        excess = f"{number(100 * (cost_rate / to_failure - 1), 2)}% " if to_failure else ""
        notes.append(
            f"Warning: replacing at age {number(interval)} costs {excess}more than running to failure "
            f"({number(cost_rate, 6)} against {rate} per unit of time). The goals and the candidate intervals chose "
            "it, not the cost rate."
        )
    return notes

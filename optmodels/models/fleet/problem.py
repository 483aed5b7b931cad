"""A fleet: the units of each type follow one MDP, and all share the limits."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, ValidationInfo

from formulations.mdp.constrained.linking import linking_program
from formulations.mdp.fleets.barring import Split
from formulations.mdp.fleets.outlook import Outlook
from formulations.mdp.fleets.runs import Simulator
from formulations.mdp.fleets.units import Units, Work, groups_of
from formulations.mdp.fleets.work import work_list
from formulations.mdp.process import Process
from optmodels.core import fields, sizing
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.policy import EvaluatedPolicy, MergedPolicy
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.files import tables
from optmodels.markov.describing import has_other_objective
from optmodels.markov.dynamics import Dynamics
from optmodels.markov.problem import MarkovProblem
from optmodels.markov.view import View
from optmodels.models.fleet import describing, forecasting
from optmodels.models.fleet.register import TYPE, Register
from optmodels.models.fleet.simulation import Experiment, FleetSimulation, shares
from optmodels.models.fleet.worklist import WorkList
from optmodels.models.mdp import by_state, long_table
from optmodels.reports.blocks import Block
from solvers.errors import InputError
from solvers.program import Floats, Integers
from solvers.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _types(given: Any, others: ValidationInfo) -> Dynamics:
    if isinstance(given, Dynamics):
        return given
    return long_table.read_by(TYPE, tables.as_source(given), others.data.get("columns"))


def _register(given: Any, others: ValidationInfo) -> Register | None:
    if "table" not in others.data:  # its own error is on the way
        return None
    return Register.read(
        given if isinstance(given, Register) else tables.as_source(given), others.data["table"].stages[0].states
    )


class Fleet(MarkovProblem):
    """`table` is an MDP's, with a `type` column if there are several. `assets` lists each asset's type and state.

    `terminal` is `{state: value}`, for every type. `columns` is `{role: heading}`, for `table`.
    """

    model: ClassVar[str] = "fleet"
    title: ClassVar[str] = "A fleet that shares its limits"
    table_names: ClassVar[tuple[str, ...]] = ("work.csv", "forecast.csv")
    read_by_columns: ClassVar[tuple[str, ...]] = ("table",)

    columns: fields.Columns = None
    table: Annotated[Dynamics, PlainValidator(_types)]
    assets: Annotated[Register, PlainValidator(_register)]
    horizon: Annotated[fields.Count, Field(le=sizing.MOST_EPOCHS)]
    discount: fields.Share = 1.0
    terminal: Any = None

    @cached_property
    def types(self) -> Integers:
        """Each state's type, as a number. A type's states stand together."""
        states = self.table.stages[0].states
        return np.asarray(states.codes[0], dtype=np.int32) if TYPE in states.names else np.zeros(len(states), np.int32)

    @cached_property
    def conditions(self) -> tuple[Integers, pd.Index]:
        """The states whatever their type, and the place of each type's states among them."""
        states = self.table.stages[0].states
        own = states.droplevel(TYPE) if TYPE in states.names else states
        places, distinct = own.factorize()
        return places, distinct.set_names(own.names)

    @property
    def size(self) -> sizing.Size:
        stage = self.table.stages[0]
        states, pairs, entries = (self.horizon * count for count in (stage.size, stage.pairs, stage.entries))
        return sizing.Size(states, pairs, entries, "horizon and the number of types", not self.table.by_epoch)

    @property
    def quantities(self) -> tuple[str, ...]:
        return self.table.quantity_names(self.limits)

    def build_process(self) -> Process:
        stages = self.table.spelt_as(self.limits)
        stages = stages[: self.horizon] if self.table.by_epoch else stages * self.horizon
        start = self.assets.lots.weights(stages[0].size)
        process = Process.with_horizon(stages, self.discount, start, self.table.sign, self._terminal())
        return replace(
            process, groups=groups_of(self.types), outcomes=self.table.outcomes_of(self.horizon, self.limits)
        )

    @property
    def markov(self) -> ConstrainedMDP:
        return replace(super().markov, units=self._units)

    def outlook(self, plan: EvaluatedPolicy) -> Outlook:
        """On the fleet with its parts. An edited model may have rows of its own, or no prices."""
        plan = plan.parted if isinstance(plan, MergedPolicy) else plan
        process = plan.process
        pricing = plan.pricing
        if pricing is not None and pricing.linking is not None and pricing.prices is not None:
            priced = pricing.prices, pricing.lagrangian, pricing.choice
            return Outlook(process, plan.policy, pricing.linking, pricing.limits, *priced)
        limits = self.markov.limits
        rows = {name: row for row, name in enumerate(limits)}
        return Outlook(process, plan.policy, linking_program(process, limits), rows, np.zeros(len(rows)), process, None)

    def decide(self, plan: EvaluatedPolicy, settings: Settings | None = None) -> dict[str, Any]:
        split = self._split(plan)
        work = work_list(self.outlook(plan), split.units.lots, settings or Settings())
        return {"work": WorkList(self.assets, split.process, work).entries()}

    def work_of(self, result: Result) -> WorkList:
        assert result.plan is not None
        return WorkList.from_entries(self.assets, result.plan.process, self.assets.lots.state, result.decision["work"])

    def experiment(self, result: Result) -> Experiment:
        """A result's plan, ready to be run in whole units."""
        plan = result.plan
        assert plan is not None
        simulator = Simulator(self.outlook(plan), self._split(plan))
        bound = plan.objective, not has_other_objective(result)
        return Experiment(simulator, self._parted_work(result), result.limits, *bound, *self.conditions)

    def headline(self, result: Result) -> str:
        assert result.plan is not None
        is_exact = not (result.limits or self.outlook(result.plan).linking.rows)
        return describing.headline(result, self.work_of(result), is_exact=is_exact)

    def brief(self, result: Result) -> str:
        return self.work_of(result).summary()

    def outline(self, result: Result, request: Request) -> tuple[str, Callable[[], Mapping[str, Any]]]:
        """The LP's first epoch in words. The work list takes a search, so it is made only when asked for."""
        first = self._planned_mixes(result)[1].iloc[0]
        words = ", ".join(f"{action} {share:.0%}" for action, share in first[first > 0].items())
        return words, cache(lambda: self.decided(result, replace(request, settings=request.settings.afresh())).decision)

    def opening(self, result: Result) -> list[Block]:
        assert result.plan is not None
        options = self.outlook(result.plan).options(0)
        return describing.work_tables(self.work_of(result), options, self._parted_work(result).pair)

    def details(self, result: Result) -> list[Block]:
        forecast = result.forecast
        if not isinstance(forecast, FleetSimulation):
            return describing.mixes(*self._planned_mixes(result), of_whole_assets=False)
        mixes = describing.mixes(forecast.conditions, forecast.actions, of_whole_assets=True)
        return [*forecasting.tables(result, forecast), *mixes]

    def pictures(self, result: Result) -> list[Figure]:
        work = describing.work_picture(self.work_of(result))
        forecast = result.forecast
        if not isinstance(forecast, FleetSimulation):
            return [work, describing.mix_picture(self._planned_mixes(result)[0])]
        return [forecasting.picture(result, forecast), describing.mix_picture(forecast.conditions), work]

    def more_data(self, result: Result) -> dict[str, Any]:
        if result.plan is None:
            return {"work_uses": None, "conditions": None, "forecast": None}
        return {
            "work_uses": self.work_of(result).uses(),
            "conditions": self._planned_mixes(result)[0].to_dict("list"),
            "forecast": result.forecast.as_forecast() if isinstance(result.forecast, FleetSimulation) else None,
        }

    def more_tables(self, result: Result) -> dict[str, Callable[[], Any]]:
        tables: dict[str, Callable[[], Any]] = {"work.csv": self.work_of(result).frame}
        if isinstance(result.forecast, FleetSimulation):
            tables["forecast.csv"] = partial(forecasting.by_epoch, result.forecast)
        return tables

    def decided(self, result: Result, request: Request) -> Result:
        """Where the LP splits a state between actions, it means shares of the fleet, so no lottery is reported."""
        if result.plan is None:
            return replace(result, problem=self)
        result = replace(result, problem=self, decision=self.decide(result.plan, request.settings))
        notes = (*describing.misses(result, self.work_of(result)), *result.notes)
        if not request.check:
            return replace(result, notes=notes)
        forecast = self.experiment(result).forecast(out_of_time=not request.settings.remaining)
        return replace(result, forecast=forecast, notes=(*notes, *forecasting.misses(result, forecast)))

    @property
    def _units(self) -> Units:
        return Units(self.assets.lots, self.assets.assets, self.types)

    def _split(self, plan: EvaluatedPolicy) -> Split:
        return plan.split if isinstance(plan, MergedPolicy) else Split.trivial(plan.process, self._units)

    def _parted_work(self, result: Result) -> Work:
        assert result.plan is not None
        split = self._split(result.plan)
        return WorkList.from_entries(self.assets, split.process, split.units.lots.state, result.decision["work"]).work

    def _planned_mixes(self, result: Result) -> tuple[pd.DataFrame, pd.DataFrame]:
        """By epoch, the LP's shares of the fleet in each state, and with each action."""
        plan = result.plan
        assert plan is not None
        process = plan.process
        places, conditions = self.conditions
        sizes = [plan.undiscounted[pairs] for _, _, pairs in process.spans]
        return (
            shares(process, sizes, [places[stage.state] for stage in process.stages], conditions),
            shares(process, sizes, [stage.action for stage in process.stages], process.actions),
        )

    def _complete(self) -> None:
        if self.goals:
            raise InputError("A fleet takes no goals. Make the aim the table's `cost` column, and the rest limits.")
        if self.deterministic:
            raise InputError("A fleet needs no `deterministic`: its work list is in whole units. Remove the key.")
        if self.view != View():
            raise InputError("A fleet's report has no `view`. Remove the key.")
        if self.table.by_epoch:
            self._require_epochs()
        self._terminal()

    def _require_epochs(self) -> None:
        stages = self.table.stages
        self.table.require_horizon(self.horizon)
        for epoch, states in enumerate([*(stage.states for stage in stages), self.table.ends], start=1):
            if not states.equals(stages[0].states):
                raise InputError(f"table: epoch {epoch} has other states than epoch 1. Give each epoch all of them.")

    def _terminal(self) -> Floats:
        places, conditions = self.conditions
        return by_state.numbers("terminal", {} if self.terminal is None else self.terminal, conditions)[places]

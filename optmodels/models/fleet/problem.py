"""A fleet: the units of each type follow one MDP, and all share the limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, ValidationInfo

from formulations.mdp.constrained.linked import linking_program
from formulations.mdp.fleets.outlook import Outlook
from formulations.mdp.fleets.work import work_list
from formulations.mdp.process import Process
from optmodels.core import fields, sizing
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.files import tables
from optmodels.markov.dynamics import Dynamics
from optmodels.markov.problem import MarkovProblem
from optmodels.markov.view import View
from optmodels.models.fleet import describing
from optmodels.models.fleet.register import TYPE, Register
from optmodels.models.fleet.worklist import WorkList
from optmodels.models.mdp import by_state, long_table
from optmodels.reports.blocks import Block
from solvers.errors import InputError
from solvers.program import Floats, Integers
from solvers.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Decomposition mixes the policies of each of this many groups of types. Fewer need more rounds; more slow each down.
_GROUPS = 100


def _types(given: Any) -> Dynamics:
    return given if isinstance(given, Dynamics) else long_table.read_by(TYPE, tables.as_source(given))


def _register(given: Any, others: ValidationInfo) -> Register | None:
    if "table" not in others.data:  # its own error is on the way
        return None
    return Register.read(
        given if isinstance(given, Register) else tables.as_source(given), others.data["table"].stages[0].states
    )


class Fleet(MarkovProblem):
    """`table` is an MDP's, with a `type` column if there are several. `assets` lists each asset's type and state.

    `terminal` is `{state: value}`, for every type.
    """

    model: ClassVar[str] = "fleet"
    title: ClassVar[str] = "A fleet that shares its limits"
    table_names: ClassVar[tuple[str, ...]] = ("work.csv",)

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
        return replace(process, groups=self.types % _GROUPS)

    def outlook(self, plan: EvaluatedPolicy) -> Outlook:
        """An edited model may have rows of its own, or no prices."""
        process = plan.process
        pricing = plan.pricing
        if pricing is not None and pricing.linking is not None and pricing.prices is not None:
            return Outlook(process, plan.policy, pricing.linking, pricing.prices, pricing.lagrangian, pricing.choice)
        linking = linking_program(process, self.markov.limits)
        return Outlook(process, plan.policy, linking, np.zeros(linking.rows), process, None)

    def decide(self, plan: EvaluatedPolicy, settings: Settings | None = None) -> dict[str, Any]:
        work = work_list(self.outlook(plan), self.assets.lots, settings or Settings())
        return {"work": WorkList(self.assets, plan.process, work).entries()}

    def work_of(self, result: Result) -> WorkList:
        assert result.plan is not None
        return WorkList.from_entries(self.assets, result.plan.process, result.decision["work"])

    def headline(self, result: Result) -> str:
        return describing.headline(result, self.work_of(result))

    def brief(self, result: Result) -> str:
        return self.work_of(result).summary()

    def opening(self, result: Result) -> list[Block]:
        assert result.plan is not None
        return describing.work_tables(result, self.work_of(result), self.outlook(result.plan).options(0))

    def details(self, result: Result) -> list[Block]:
        return describing.expectations(result, *self.conditions)

    def pictures(self, result: Result) -> list[Figure]:
        return [describing.work_picture(self.work_of(result)), describing.mix_picture(result, *self.conditions)]

    def more_data(self, result: Result) -> dict[str, Any]:
        if result.plan is None:
            return {"work_uses": None, "conditions": None}
        mix = describing.mix(result, *self.conditions)
        return {"work_uses": self.work_of(result).uses(), "conditions": mix.to_dict("list")}

    def more_tables(self, result: Result) -> dict[str, Callable[[], Any]]:
        return {"work.csv": partial(WorkList.frame, self.work_of(result))}

    def decided(self, result: Result, request: Request) -> Result:
        """Where the LP splits a state between actions, it means shares of the fleet, so no lottery is reported."""
        if result.plan is None:
            return replace(result, problem=self)
        result = replace(result, problem=self, decision=self.decide(result.plan, request.settings))
        return replace(result, notes=(*result.notes, *describing.misses(result, self.work_of(result))))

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

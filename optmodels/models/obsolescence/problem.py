"""When to swap the rest of a fleet of obsolete units (Mercier).

Strategy 0 swaps all n old units at once. Strategy K replaces failures only, until the K-th failure of an old
unit, and on that visit swaps the survivors. Strategy n never swaps.
"""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PlainValidator, TypeAdapter, ValidationError, model_validator

from optmodels.core import fields, sizing
from optmodels.core.fields import Count, NonNegative, Number
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.problem import Problem
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.lifetimes.lifetime import Lifetime
from optmodels.models.obsolescence.adaptive import AdaptivePolicy
from optmodels.models.obsolescence.costs import Fleet
from optmodels.models.obsolescence.fixed import FixedStrategies
from optmodels.reports.blocks import Block, counted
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
    def notices(self) -> tuple[str, ...]:
        return (
            *super().notices,
            *fields.doubts_about_sign("running_cost", self.running_cost, "income"),
            *fields.doubts_about_sign("old_extra_running_cost", self.old_extra_running_cost, "a saving"),
        )

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Fleet)})

    @cached_property
    def fixed(self) -> FixedStrategies:
        return FixedStrategies(self.fleet)

    @cached_property
    def _policies(self) -> FixedStrategies | AdaptivePolicy:
        return AdaptivePolicy(self.fixed, self.cells) if self.adaptive else self.fixed

    @property
    def costs(self) -> Floats:
        """By strategy K = 0..n. In the long run, each one's total above strategy 0's."""
        return self.fixed.costs

    @property
    def best_strategy(self) -> int:
        return self.fixed.best

    @property
    def markov(self) -> ConstrainedMDP | None:
        return self._policies.markov

    @property
    def forms(self) -> tuple[str, ...]:
        return self._policies.forms

    @property
    def methods(self) -> tuple[str, ...]:
        return self._policies.methods

    def build(self, form: str) -> Any:
        return self._policies.build(form)

    def answer(self, request: Request) -> Result:
        return dataclasses.replace(self._policies.answer(request), problem=self)

    def answer_model(self, model: Any, request: Request) -> Result:
        return dataclasses.replace(self._policies.answer_model(model, request), problem=self)

    def headline(self, result: Result) -> str:
        return self._policies.headline(result)

    def brief(self, result: Result) -> str:
        return f"K = {result.decision['strategy']}"

    def details(self, result: Result) -> list[Block]:
        return self._policies.details(result)

    def pictures(self, result: Result) -> list[Figure]:
        return self._policies.pictures(result)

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
        if self.adaptive and not (self.fleet.alike and self.horizon < math.inf):
            raise InputError(
                "adaptive needs a finite horizon and like units. Set a horizon, and drop differing old_ages."
            )
        return self

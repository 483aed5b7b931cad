"""A problem that is an MDP. A model supplies the process and the words; the rest is here."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from formulations import tolerances
from formulations.mdp.process import Period, Process
from formulations.mdp.routes import FORMS, Form, Route
from formulations.targets import PeriodLimit, Target
from optmodels.core import fields
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.problem import Problem
from optmodels.core.request import LP, METHODS, Request
from optmodels.core.result import Result
from optmodels.core.sizing import Size
from optmodels.markov import wording
from optmodels.markov.view import View
from optmodels.methods import mdp
from solvers.errors import InputError, suggest

if TYPE_CHECKING:
    from optmodels.core.policy import EvaluatedPolicy


class MarkovProblem(Problem):
    limits: dict[str, fields.LimitEntry] = Field(default_factory=dict)
    goals: dict[str, fields.GoalEntry] = Field(default_factory=dict)
    deterministic: bool = False
    view: View = View()

    @property
    @abstractmethod
    def size(self) -> Size:
        """Worked out without building anything."""

    @property
    @abstractmethod
    def quantities(self) -> tuple[str, ...]:
        """What limits and goals may refer to."""

    @abstractmethod
    def build_process(self) -> Process: ...

    @abstractmethod
    def decide(self, plan: EvaluatedPolicy) -> dict[str, Any]:
        """The result's `decision`."""

    @cached_property
    def process(self) -> Process:
        self.size.require("iteration")
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                process = self.build_process()
        except (FloatingPointError, OverflowError):
            raise InputError(
                "These parameters overflow double precision. Check the rates, drifts and ratios, and their units."
            ) from None
        periods = {name: period for name, period, _ in self._limit_rows(process) if period is not None}
        if periods and process.discount ** (len(process.stages) - 1) < tolerances.VANISHING:
            raise InputError(
                "The discount is so small that late epochs vanish, so `every` cannot limit them. Raise it."
            )
        return replace(process, periods=periods) if periods else process

    @property
    def markov(self) -> ConstrainedMDP:
        limits = {name: target for name, _, target in self._limit_rows(self.process)}
        return ConstrainedMDP(self.process, self.size, limits, self.goals, self.deterministic)

    @property
    def forms(self) -> tuple[str, ...]:
        return FORMS

    @property
    def usable_forms(self) -> tuple[str, ...]:
        return (Form.OCCUPANCY.value,) if self.goals or self.deterministic else FORMS

    @property
    def methods(self) -> tuple[str, ...]:
        return (LP,) if self.limits or self.goals else METHODS

    def build(self, form: str) -> Any:
        self.size.require(Route.PYOMO)
        return mdp.formulate(self.markov, Form(form))

    def answer(self, request: Request) -> Result:
        return self.decided(mdp.answer(self.markov, request), request)

    def answer_model(self, model: Any, request: Request) -> Result:
        return self.decided(mdp.answer_model(self.markov, model, request), request)

    def decided(self, result: Result, request: Request) -> Result:
        """A method's result, as this problem's."""
        decision = {} if result.plan is None else self.decide(result.plan)
        return replace(result, problem=self, decision={**decision, **result.decision})

    def brief(self, result: Result) -> str:
        assert result.plan is not None
        return wording.summary(result.plan)

    def outline(self, result: Result, request: Request) -> tuple[str, Callable[[], Mapping[str, Any]]]:
        """For one of many results, which is not kept: its policy in brief, and a function that gives its decision."""
        result = self.decided(result, request)
        return self.brief(result), partial(dict, result.decision)

    def with_limit_at(self, name: str, target: float) -> Self:
        """A copy with one limit moved. It may be one period's, such as `spending[2]`."""
        rows = self.markov.limits
        relation = rows[name].relation
        periods = self.process.periods
        if name not in periods:
            return self.replace(**{f"limits.{name}.{relation}": target})
        quantity = periods[name].quantity
        targets = [target if row == name else rows[row].target for row in periods if periods[row].quantity == quantity]
        return self.replace(**{f"limits.{quantity}.{relation}": targets})

    def _limit_rows(self, process: Process) -> Iterator[tuple[str, Period | None, Target]]:
        """A limit for each period is one row for each: `spending[1]`, `spending[2]` and so on."""
        for name, limit in self.limits.items():
            if not isinstance(limit, PeriodLimit):
                yield name, None, limit
                continue
            if not process.finite:
                raise InputError(f"limits.{name}: `every` needs a horizon. Set one, or remove `every`.")
            try:
                runs = limit.by_period(len(process.stages))
            except InputError as error:
                raise InputError(f"limits.{name}: {error}") from None
            for number, (epochs, target) in enumerate(runs, start=1):
                yield f"{name}[{number}]", Period(name, epochs), target

    def _complete(self) -> None:
        """A model's own checks of its keys, where `quantities` or `process` depend on them."""

    @field_validator("limits", "goals", mode="before")
    @classmethod
    def _none_is_empty(cls, entries: Any) -> Any:
        return {} if entries is None else entries

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self._complete()
        for table, names in (("limits", self.limits), ("goals", self.goals)):
            unknown = [name for name in names if name not in self.quantities]
            if unknown:
                hint = suggest(unknown[0], self.quantities)
                raise InputError(f"{table}.{unknown[0]}: there is no such quantity. {hint}")
        if any(isinstance(limit, PeriodLimit) for limit in self.limits.values()):
            self.process  # noqa: B018 - building it checks the periods
        if self.view != View():
            self.view.require_fit(self.process)
        return self

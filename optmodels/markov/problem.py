"""A problem that is an MDP. A model supplies the process and the words; the rest is here."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from formulations.mdp.lp.routes import Form
from formulations.mdp.process import Process
from optmodels.core import fields
from optmodels.core.problem import Problem
from optmodels.core.request import LP, METHODS, Request
from optmodels.core.result import Result
from optmodels.core.sizing import Size
from solvers.errors import InputError, suggest

if TYPE_CHECKING:
    from optmodels.core.policy import EvaluatedPolicy


class MarkovProblem(Problem):
    limits: dict[str, fields.LimitEntry] = Field(default_factory=dict)
    goals: dict[str, fields.GoalEntry] = Field(default_factory=dict)
    deterministic: bool = False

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
                return self.build_process()
        except (FloatingPointError, OverflowError):
            raise InputError(
                "These parameters overflow double precision. Check the rates, drifts and ratios, and their units."
            ) from None

    @property
    def markov(self) -> MarkovProblem:
        return self

    @property
    def forms(self) -> tuple[str, ...]:
        return tuple(form.value for form in Form)

    @property
    def methods(self) -> tuple[str, ...]:
        return (LP,) if self.limits or self.goals else METHODS

    def build(self, form: str) -> Any:
        from optmodels.methods import edited

        return edited.formulate(self, Form(form))

    def answer(self, request: Request) -> Result:
        from optmodels.methods import limited

        return limited.answer(self, request)

    def answer_model(self, model: Any, request: Request) -> Result:
        from optmodels.methods import edited

        return edited.answer(self, model, request)

    def brief(self, result: Result) -> str:
        assert result.plan is not None
        return result.plan.summary()

    @model_validator(mode="after")
    def _known_quantities(self) -> Self:
        for table, names in (("limits", self.limits), ("goals", self.goals)):
            for name in (name for name in names if name not in self.quantities):
                raise InputError(f"{table}.{name}: there is no such quantity. {suggest(name, self.quantities)}")
        return self

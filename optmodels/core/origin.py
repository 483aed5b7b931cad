"""Recognise a Pyomo model, and the problem that it was formulated from, without importing Pyomo."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from optmodels.core.problem import Problem


def is_pyomo_model(thing: Any) -> bool:
    return hasattr(thing, "component_objects")


@dataclass(frozen=True, eq=False)
class Origin:
    """What a model was formulated from. A clone of the model shares it."""

    problem: Problem
    form: str

    @staticmethod
    def of(model: Any) -> Origin | None:
        return getattr(model, "optmodels_origin", None)

    def mark(self, model: Any) -> None:
        model.optmodels_origin = self

    def __deepcopy__(self, memo: Any) -> Origin:
        return self

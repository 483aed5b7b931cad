"""A nonlinear function of a program's columns, as plain data that works on numbers and on a solver's variables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos")


class Step(NamedTuple):
    """`inputs` are the positions of earlier steps. `constant` is a number, a column or a fixed exponent."""

    operation: str
    inputs: tuple[int, ...] = ()
    constant: float = 0.0


@dataclass(frozen=True)
class Term:
    """Its value is that of the last step."""

    steps: tuple[Step, ...]

    @cached_property
    def columns(self) -> list[int]:
        return sorted({int(step.constant) for step in self.steps if step.operation == "column"})

    def __call__(self, columns: Any, library: Any = np) -> Any:
        """`library` is a module with exp, log and the like: NumPy, or a solver's own."""
        return self._results(columns, library)[-1]

    def times(self, factor: float) -> "Term":
        last = len(self.steps) - 1
        return Term((*self.steps, Step("number", constant=factor), Step("product", (last, last + 1))))

    def in_units(self, units: Any) -> "Term":
        """The same function, of columns that are measured in these units."""
        steps: list[Step] = []
        places: list[int] = []
        for step in self.steps:
            steps.append(step._replace(inputs=tuple(places[i] for i in step.inputs)))
            if step.operation == "column" and (unit := float(units[int(step.constant)])) != 1:
                steps += [Step("number", constant=unit), Step("product", (len(steps) - 1, len(steps)))]
            places.append(len(steps) - 1)
        return Term(tuple(steps))

    def nearest_pole(self, columns: Any) -> float:
        """How close to 0 is anything that is divided by, or whose logarithm is taken."""
        results = self._results(columns, np)
        distances = [np.inf]
        for step in self.steps:
            if step.operation in ("log", "quotient") or (step.operation == "power" and step.constant < 0):
                distances.append(abs(results[step.inputs[-1]]))
        return float(min(distances))

    def _results(self, columns: Any, library: Any) -> list[Any]:
        results: list[Any] = []
        with np.errstate(all="ignore"):  # outside its domain a term is NaN, which no bound admits
            for step in self.steps:
                results.append(_apply(step, [results[i] for i in step.inputs], columns, library))
        return results


def _apply(step: Step, inputs: list[Any], columns: Any, library: Any) -> Any:
    match step.operation:
        case "number":
            return step.constant
        case "column":
            return columns[int(step.constant)]
        case "sum":
            return sum(inputs[1:], inputs[0])
        case "product":
            return inputs[0] * inputs[1]
        case "quotient":
            return inputs[0] / inputs[1]
        case "power":
            return inputs[0] ** step.constant
        case "negation":
            return -inputs[0]
        case "abs":
            return abs(inputs[0])
        case function:
            return getattr(library, function)(inputs[0])

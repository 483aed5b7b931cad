"""From a program to a Pyomo model."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression

from solvers import tolerances
from solvers.program import Floats, Program


def model_of(program: Program, columns: Sequence[Hashable], rows: Sequence[Hashable]) -> Any:
    """The variables `x`, the constraints `row` and the `objective`, under these names. A free row is left out."""
    model = pyo.ConcreteModel()
    matrix = program.matrix.tocsr()
    with PauseGC():
        model.x = pyo.Var(columns)
        variables = list(model.x.values())
        stated = zip(variables, _bounds(program.lower), _bounds(program.upper), program.integer.tolist(), strict=True)
        for variable, lower, upper, integer in stated:
            variable.domain = pyo.Integers if integer else pyo.Reals
            variable.bounds = lower, upper

        def total(coefficients: Floats, places: Any) -> Any:
            terms = [variables[place] for place in places.tolist()]
            return LinearExpression(linear_coefs=coefficients.tolist() or [0.0], linear_vars=terms or variables[:1])

        model.row = pyo.Constraint(rows)
        for row, sides in enumerate(zip(_bounds(program.row_lower), _bounds(program.row_upper), strict=True)):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            body = total(matrix.data[entries], matrix.indices[entries])
            if row in program.nonlinear:
                body = body + program.nonlinear[row](variables, pyo)
            lower, upper = sides
            if sides != (None, None):
                model.row[rows[row]] = (body, lower) if lower == upper else (lower, body, upper)
        priced = np.flatnonzero(program.cost)
        sense = pyo.maximize if program.maximise else pyo.minimize
        model.objective = pyo.Objective(expr=total(program.cost[priced], priced) + program.offset, sense=sense)
    return model


def _bounds(numbers: Floats) -> list[float | None]:
    return [number if abs(number) < tolerances.INFINITE else None for number in numbers.tolist()]

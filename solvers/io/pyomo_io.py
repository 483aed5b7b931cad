"""From a Pyomo model to a program, and from a solution back into the model."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from solvers import digits, tolerances
from solvers.errors import InputError
from solvers.io import pyomo_rows, pyomo_support
from solvers.io.pyomo_logging import silenced
from solvers.io.pyomo_rows import RowReader
from solvers.program import Floats, Mask, Program
from solvers.solution import Solution
from solvers.verify.kkt import reduced_costs


@dataclass(frozen=True, eq=False)
class Compiled:
    """A model's program. Column j is `variables[j]` and row i is `constraints[i]`, in declaration order.

    A nonlinear objective adds one last column, and one last row that defines it.
    """

    model: Any
    program: Program
    variables: list[Any]
    constraints: list[Any]

    def load(self, solution: Solution) -> None:
        """Put the values into the variables, and prices into the `dual` and `rc` suffixes if there are any."""
        if solution.values is not None:
            with PauseGC():
                for variable, value in zip(self.variables, solution.values.tolist(), strict=False):
                    if not variable.fixed:
                        variable.set_value(value, skip_validation=True)
        for name, keys in (("dual", self.constraints), ("rc", self.variables)):
            suffix = self.model.component(name)
            if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
                suffix.clear()
                if solution.duals is not None and (name == "dual" or not self.program.nonlinear):
                    prices = solution.duals if name == "dual" else reduced_costs(self.program, solution.duals)
                    suffix.update(zip(keys, prices.tolist(), strict=False))

    def coefficients(self, expressions: Iterable[Any]) -> Floats:
        """One row for each named linear expression, over the program's columns."""
        named = list(expressions)
        rows, _ = RowReader(self.model, self.variables, linear_only=True).read(named, named)
        rows = rows.toarray()[:, : len(self.variables)]
        return np.pad(rows, ((0, 0), (0, self.program.columns - len(self.variables))))


def compile_model(model: Any, *, linear_only: bool = True) -> Compiled:
    """The model as it stands.

    Pyomo's standard-form compiler drops unused and fixed variables and splits ranged rows. Here every
    variable keeps its column and every constraint its row, so a basis still fits after an edit.
    """
    pyomo_support.require_understood(model)
    objective = active_objective(model)
    with PauseGC():
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        bodies, row_bounds = _bodies_and_bounds(constraints)
        # A variable in a deactivated block counts only if an active row uses it.
        reader = RowReader(model, model.component_data_objects(pyo.Var, active=True), linear_only=linear_only)
        owners = [*constraints, objective]
        matrix, constants = reader.read([*bodies, 0.0 if objective is None else objective.expr], owners)
        lower, upper, integer = _domains(reader.variables)

    faulty = ~np.isfinite(constants) | np.append(np.isnan(row_bounds).any(axis=0), False)
    if not np.isfinite(matrix.data).all():
        faulty |= ~np.isfinite(abs(matrix).sum(axis=1))
    if faulty.any():
        name = owners[int(np.argmax(faulty))].name
        raise InputError(f"'{name}' holds a number that is NaN or infinite; check the data behind it.")

    row_lower, row_upper = _less(row_bounds, constants[:-1], matrix[:-1])
    maximise = objective is not None and objective.sense == pyo.maximize
    cost = matrix[[-1]].toarray()[0]
    offset = float(constants[-1])
    program = Program.of(
        cost, matrix[:-1], row_lower, row_upper, lower, upper, integer, maximise=maximise, offset=offset
    )
    if program.rows in reader.terms:
        program = _with_objective_column(program)
    return Compiled(model, replace(program, nonlinear=reader.terms), reader.variables, constraints)


def active_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives)
        raise InputError(f"The objectives {names} are all active; call deactivate() on all but one.")
    return objectives[0] if objectives else None


def _with_objective_column(program: Program) -> Program:
    """A free column z in the objective, and the row `term - z = 0` for the objective's nonlinear term."""
    program = program.with_columns(sparse.csc_array((program.rows, 1)), cost=1.0, lower=-np.inf)
    return program.with_rows(-np.eye(1, program.columns, program.columns - 1), 0.0, 0.0)


def _bodies_and_bounds(constraints: list[Any]) -> tuple[list[Any], Floats]:
    bodies = []
    bounds = np.empty((2, len(constraints)))
    with silenced():
        for row, constraint in enumerate(constraints):
            try:
                lower, body, upper = constraint.to_bounded_expression()
                bounds[:, row] = _number(lower, -math.inf), _number(upper, math.inf)
            except pyomo_rows.UNREADABLE as error:
                raise pyomo_rows.refusal(constraint, getattr(constraint, "_expr", None), error) from None
            bodies.append(body)
    return bodies, bounds


def _less(bounds: Floats, constants: Floats, matrix: sparse.csr_array) -> Floats:
    """A bound that its row's constant cancels but for rounding is zero; and 1000000019.77 less 1e9 is 19.77."""
    left = bounds - constants
    if not constants.any():
        return left
    finite = np.where(np.isfinite(bounds), bounds, 0.0)
    rounded = ~(digits.looks_exact(finite) & digits.looks_exact(constants))
    noise = 2 * np.finfo(float).eps * np.abs(constants) * rounded
    decimals = digits.short_decimals(left, noise, sparse.csc_array(matrix))
    left = np.where(np.isnan(decimals), left, decimals)
    return np.where(np.abs(left) <= tolerances.ROUNDING / 10 * np.abs(constants), 0.0, left)


def _number(bound: Any, default: float) -> float:
    return default if bound is None else float(pyo.value(bound))


def _domains(variables: list[Any]) -> tuple[Floats, Floats, Mask]:
    """The columns' bounds and integrality."""
    bounds, integer = [], []
    whole: dict[int, bool] = {}  # by domain, of which there are few
    with silenced():
        for variable in variables:
            if variable.fixed:
                bounds.append((_fixed_value(variable),) * 2)
                integer.append(False)
                continue
            if id(variable.domain) not in whole:
                whole[id(variable.domain)] = pyomo_support.is_integer(variable)
            integer.append(whole[id(variable.domain)])
            try:
                lower, upper = variable.bounds
            except pyomo_rows.UNREADABLE as error:
                stated = [bound for bound in (variable._lb, variable._ub) if bound is not None]
                raise pyomo_rows.refusal(variable, sum(stated), error) from None
            bounds.append((-math.inf if lower is None else lower, math.inf if upper is None else upper))
    table = np.array(bounds, dtype=float).reshape(-1, 2)
    if np.isnan(table).any():
        name = variables[int(np.argmax(np.isnan(table).any(axis=1)))].name
        raise InputError(f"'{name}' has a bound that is NaN; give a number, or None for no bound.")
    return table[:, 0], table[:, 1], np.array(integer, dtype=bool)


def _fixed_value(variable: Any) -> float:
    if variable.value is None or not math.isfinite(variable.value):
        raise InputError(f"'{variable.name}' is fixed but has no finite value; call fix(value).")
    return float(variable.value)

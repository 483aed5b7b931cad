"""From a Pyomo model to a program, and from a solution back into the model."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_types
from pyomo.core import expr
from pyomo.repn import generate_standard_repn
from scipy import sparse

from solvers import nonlinear
from solvers.errors import InputError
from solvers.program import Floats, Program, Solution, Term
from solvers.verify import reduced_costs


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
                if solution.duals is not None:
                    prices = solution.duals if name == "dual" else reduced_costs(self.program, solution.duals)
                    suffix.update(zip(keys, prices.tolist(), strict=True))

    def coefficients(self, expressions: Iterable[Any]) -> Floats:
        """One row for each named linear expression, over the program's columns."""
        reader = _RowReader(self.variables, linear_only=True)
        with _fixed_as(reader.fixed, False):
            for expression in expressions:
                reader.read(expression, expression)
        rows = reader.matrix().toarray()
        return np.pad(rows, ((0, 0), (0, self.program.columns - len(self.variables))))


def compile_model(model: Any, *, linear_only: bool = True) -> Compiled:
    """The model as it stands.

    Pyomo's standard-form compiler drops unused and fixed variables and splits ranged rows. Here every
    variable keeps its column and every constraint its row, so a basis still fits after an edit.
    """
    objective = active_objective(model)
    for special in model.component_data_objects(pyo.SOSConstraint, active=True):
        raise InputError(f"'{special.name}' is an SOS constraint; write it with binary variables instead.")
    with PauseGC():
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        reader = _RowReader(model.component_data_objects(pyo.Var), linear_only)
        bounds = np.empty((len(constraints), 2))
        with _fixed_as(reader.fixed, False):
            for row, constraint in enumerate(constraints):
                lower, body, upper = constraint.to_bounded_expression()
                constant = reader.read(body, constraint)
                bounds[row] = _number(lower, -math.inf) - constant, _number(upper, math.inf) - constant
            offset = reader.read(0.0 if objective is None else objective.expr, objective)
        domains = _domains(reader.variables)

    matrix = reader.matrix()
    if not np.isfinite(matrix.data).all() or np.isnan(bounds).any():
        faulty = np.append(np.isnan(bounds).any(axis=1), False) | ~np.isfinite(abs(matrix).sum(axis=1))
        name = [*constraints, objective][int(np.argmax(faulty))].name
        raise InputError(f"'{name}' holds a number that is NaN or infinite; check the data behind it.")
    maximise = objective is not None and objective.sense == pyo.maximize
    cost, sides = matrix[[-1]].toarray()[0], (bounds[:, 0], bounds[:, 1])
    program = Program.of(cost, matrix[:-1], *sides, *domains, maximise=maximise, offset=offset)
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


class _RowReader:
    """Collects expressions as the rows of a sparse matrix, and what is left of them as terms."""

    def __init__(self, variables: Iterable[Any], linear_only: bool) -> None:
        self.variables = list(variables)
        self.fixed = [variable for variable in self.variables if variable.fixed]
        self._parts: dict[int, list[Term]] = {}
        self._linear_only = linear_only
        self._column = {id(variable): j for j, variable in enumerate(self.variables)}
        self._starts, self._indices, self._data = array("q", [0]), array("i"), array("d")

    def read(self, expression: Any, owner: Any) -> float:
        """Add a row, and return its constant."""
        try:
            constant = self._collect(expression, 1.0, owner)
        except KeyError:
            raise InputError(f"'{owner.name}' uses a variable of another model; use this one's.") from None
        self._starts.append(len(self._data))
        return constant

    def _collect(self, node: Any, sign: float, owner: Any) -> float:
        """Plain sums are read directly, at three times the speed of Pyomo's general walker."""
        kind = node.__class__
        if kind is expr.NegationExpression:
            return self._collect(node.args[0], -sign, owner)
        if kind is not expr.LinearExpression and kind is not expr.SumExpression:
            named = kind not in native_types and node.is_named_expression_type()
            return self._collect(node.expr, sign, owner) if named else self._collect_any(sign * node, owner)
        constant, column, indices, data = 0.0, self._column, self._indices, self._data
        for term in node.args:
            factor, variable = term.args if term.__class__ is expr.MonomialTermExpression else (1.0, term)
            if factor.__class__ in (float, int) and (j := column.get(id(variable))) is not None:
                indices.append(j)
                data.append(sign * factor)
            else:
                constant += self._collect(term, sign, owner)
        return constant

    def _collect_any(self, expression: Any, owner: Any) -> float:
        parts = generate_standard_repn(expression, quadratic=False)
        if not parts.is_linear():
            with _fixed_as(self.fixed, True):  # a product is linear if one factor is fixed
                parts = generate_standard_repn(expression, quadratic=False)
                if not parts.is_linear():
                    self._add_term(parts.nonlinear_expr, owner.name)
        self._indices.extend([self._column[id(variable)] for variable in parts.linear_vars])
        self._data.extend(parts.linear_coefs)
        return float(parts.constant)

    def _add_term(self, expression: Any, owner: str) -> None:
        if self._linear_only:
            raise InputError(
                f"'{owner}' is nonlinear, and HiGHS, CBC and MPS or LP files take linear models only. "
                'Use solver="scip" (pip install pyscipopt), or a linear form of the model such as "milp".'
            )
        row = len(self._starts) - 1
        self._parts.setdefault(row, []).append(nonlinear.term(expression, lambda v: self._column[id(v)], owner))

    @property
    def terms(self) -> dict[int, Term]:
        return {row: nonlinear.added(parts) for row, parts in self._parts.items()}

    def matrix(self) -> sparse.csr_array:
        parts = np.asarray(self._data), np.asarray(self._indices), np.asarray(self._starts, dtype=np.int32)
        matrix = sparse.csr_array(parts, shape=(len(self._starts) - 1, len(self.variables)))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix


@contextmanager
def _fixed_as(variables: list[Any], fixed: bool) -> Iterator[None]:
    for variable in variables:
        variable.fixed = fixed
    try:
        yield
    finally:
        for variable in variables:
            variable.fixed = not fixed


def _number(bound: Any, default: float) -> float:
    return default if bound is None else float(pyo.value(bound))


def _domains(variables: list[Any]) -> tuple[Floats, Floats, list[bool]]:
    bounds = np.array([variable.bounds for variable in variables], dtype=float).reshape(-1, 2)
    bounds = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds)
    for j, variable in enumerate(variables):
        if variable.fixed:
            if variable.value is None:
                raise InputError(f"'{variable.name}' is fixed but has no value; call fix(value).")
            bounds[j] = variable.value
    return (bounds[:, 0], bounds[:, 1], [variable.is_integer() and not variable.fixed for variable in variables])

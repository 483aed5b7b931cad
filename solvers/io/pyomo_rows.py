"""Read Pyomo expressions as the rows of a sparse matrix, and what is left of them as nonlinear terms."""

from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.common.numeric_types import native_types
from pyomo.core import expr
from pyomo.core.base.expression import NamedExpressionData
from pyomo.repn.linear import LinearRepnVisitor
from scipy import sparse

from solvers import tolerances
from solvers.errors import InputError
from solvers.io import pyomo_terms
from solvers.io.pyomo_logging import silenced
from solvers.program import Floats
from solvers.terms import Term

# What Pyomo raises for an expression that has no value or no algebraic form.
UNREADABLE = (PyomoException, ArithmeticError, AssertionError, AttributeError, RuntimeError, TypeError, ValueError)
# Deeper expressions go to Pyomo's walker, which needs no recursion and reads a shared part once.
_DEEPEST = 6
_NUMBERS = (float, int)


class _Nonlinear(Exception):
    """The expression is not linear while its fixed variables count as variables."""


class RowReader:
    """Column j is `variables[j]`. A variable that is met in an expression, and is not yet listed, is added.

    A fixed variable keeps its column wherever it enters linearly, so that a basis survives fixing it.
    """

    def __init__(self, model: Any, variables: Iterable[Any], *, linear_only: bool) -> None:
        self.variables = list(variables)
        self.terms: dict[int, Term] = {}
        self._model, self._linear_only = model, linear_only
        self._columns = {id(variable): j for j, variable in enumerate(self.variables)}
        self._indices, self._data = array("i"), array("d")
        self._walker = LinearRepnVisitor({})

    def read(self, expressions: list[Any], owners: list[Any]) -> tuple[sparse.csr_array, Floats]:
        """The expressions' coefficients and constants. The `owners` name them in messages."""
        constants = np.zeros(len(expressions))
        starts = array("q", [0])
        later = []
        with _unfixed(self.variables), silenced():
            for row, expression in enumerate(expressions):
                try:
                    constants[row] = self._collect(expression, 1.0, owners[row], 0)
                except InputError:
                    raise
                except (_Nonlinear, *UNREADABLE):
                    del self._indices[starts[-1] :], self._data[starts[-1] :]
                    later.append(row)
                starts.append(len(self._data))
        linear = self._taken(starts)

        # A product is linear if one factor is fixed.
        self._walker = LinearRepnVisitor({})
        counts = np.zeros(len(expressions) + 1, dtype=int)
        with silenced():
            for row in later:
                before = len(self._data)
                with _explained(owners[row], expressions[row]):
                    constants[row] = self._read_with_fixed(expressions[row], row, owners[row])
                counts[row + 1] = len(self._data) - before
        shape = len(expressions), len(self.variables)
        matrix = _summed(sparse.csr_array(linear, shape=shape))
        if later:
            matrix = matrix + sparse.csr_array(self._taken(counts.cumsum()), shape=shape)
        matrix.eliminate_zeros()
        return matrix, constants

    def _taken(self, starts: Any) -> tuple[Any, Any, Any]:
        parts = np.asarray(self._data), np.asarray(self._indices), np.asarray(starts, dtype=np.int32)
        self._indices, self._data = array("i"), array("d")
        return parts

    def _collect(self, node: Any, factor: float, owner: Any, depth: int) -> float:
        """Add `factor * node` to the row, and return its constant. Sums are read at thrice the walker's speed."""
        kind = node.__class__
        if kind in _NUMBERS:
            return float(factor * node)
        if depth > _DEEPEST:
            return self._walk(node, factor, owner)
        if kind is expr.NegationExpression:
            return self._collect(node.args[0], -factor, owner, depth + 1)
        if kind is expr.ProductExpression and node.args[0].__class__ in _NUMBERS:
            return self._collect(node.args[1], factor * node.args[0], owner, depth + 1)
        if kind is not expr.LinearExpression and kind is not expr.SumExpression:
            if isinstance(node, NamedExpressionData):
                return self._collect(node.expr, factor, owner, depth + 1)
            return self._walk(node, factor, owner)
        constant = 0.0
        columns = self._columns
        indices = self._indices
        data = self._data
        for term in node.args:
            coefficient, variable = term.args if term.__class__ is expr.MonomialTermExpression else (1.0, term)
            if coefficient.__class__ in _NUMBERS and (j := columns.get(id(variable))) is not None:
                indices.append(j)
                data.append(factor * coefficient)
            else:
                constant += self._collect(term, factor, owner, depth + 1)
        return constant

    def _walk(self, node: Any, factor: float, owner: Any) -> float:
        parts = self._walker.walk_expression(node)
        if parts.nonlinear is not None:
            raise _Nonlinear
        return self._add_linear(parts, factor, owner)

    def _read_with_fixed(self, expression: Any, row: int, owner: Any) -> float:
        parts = self._walker.walk_expression(expression)
        if parts.nonlinear is not None and self._linear_only:
            raise not_linear(owner, "is nonlinear")
        if parts.nonlinear is not None:
            self.terms[row] = pyomo_terms.term(parts.nonlinear, lambda v: self._column(v, owner), owner.name)
        return self._add_linear(parts, 1.0, owner)

    def _add_linear(self, parts: Any, factor: float, owner: Any) -> float:
        for key, coefficient in parts.linear.items():
            self._indices.append(self._column(self._walker.var_map[key], owner))
            self._data.append(factor * _number(coefficient))
        return factor * _number(parts.constant)

    def _column(self, variable: Any, owner: Any) -> int:
        if id(variable) not in self._columns:
            if variable.ctype is not pyo.Var or variable.model() is not self._model.model():
                raise InputError(
                    f"'{owner.name}' uses '{variable.name}', which is a variable of another model or of none; "
                    "use this one's."
                )
            self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._columns[id(variable)]


def _summed(terms: sparse.csr_array) -> sparse.csr_array:
    """One entry for each variable of a row. In 0.1 y + 0.2 y - 0.3 y, what is left is only rounding."""
    if terms.has_canonical_format:
        return terms
    sizes = sparse.csr_array((np.abs(terms.data), terms.indices.copy(), terms.indptr.copy()), shape=terms.shape)
    terms.sum_duplicates()
    sizes.sum_duplicates()
    terms.data[(np.abs(terms.data) <= tolerances.ROUNDING / 10 * sizes.data) & np.isfinite(sizes.data)] = 0.0
    return terms


@contextmanager
def _explained(owner: Any, expression: Any) -> Iterator[None]:
    """Turn Pyomo's own complaint about a component into one that names it."""
    try:
        yield
    except InputError:
        raise
    except UNREADABLE as error:
        raise refusal(owner, expression, error) from None


def not_linear(owner: Any, fault: str) -> InputError:
    return InputError(
        f"'{owner.name}' {fault}. CBC and MPS or LP files take linear models only, and HiGHS also a convex quadratic "
        'objective. Use solver="scip" (pip install pyscipopt), or a linear form of the model such as "milp".'
    )


def refusal(owner: Any, expression: Any, error: Exception) -> InputError:
    unset = [leaf.name for leaf in _leaves(expression) if _lacks_value(leaf)]
    if unset:
        return InputError(f"'{owner.name}' uses '{unset[0]}', which has no value. Give it one.")
    reason = " ".join(str(error).split()).rstrip(".")
    return InputError(f"'{owner.name}' cannot be read: {reason}. Check its expression and the data behind it.")


def _leaves(expression: Any) -> Iterator[Any]:
    pending = [expression]
    seen = set()
    while pending:
        node = pending.pop()
        if node.__class__ in native_types or id(node) in seen or not hasattr(node, "is_expression_type"):
            continue
        seen.add(id(node))
        if node.is_expression_type():
            pending += node.args
        if not node.is_expression_type() or node.is_named_expression_type():
            yield node


def _lacks_value(leaf: Any) -> bool:
    if leaf.is_named_expression_type():
        return leaf.expr is None
    return bool(hasattr(leaf, "name") and pyo.is_fixed(leaf) and pyo.value(leaf, exception=False) is None)


def _number(value: Any) -> float:
    """The walker stands an object in for a number that is NaN, complex or missing."""
    if value.__class__ not in native_types:
        raise ValueError("it holds a number that is NaN, complex or missing")
    return float(value)


@contextmanager
def _unfixed(variables: list[Any]) -> Iterator[None]:
    fixed = [variable for variable in variables if variable.fixed]
    for variable in fixed:
        variable.fixed = False
    try:
        yield
    finally:
        for variable in fixed:
            variable.fixed = True

"""Turn a nonlinear Pyomo expression into a `Term`, which works on numbers and on a solver's variables."""

from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr

from solvers.errors import InputError
from solvers.program import Term

_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos")


def term(node: Any, column: Callable[[Any], int], owner: str) -> Term:
    """`column` gives a variable's position, and `owner` names the row in messages."""
    if pyo.is_fixed(node):
        constant = pyo.value(node)
        return lambda x, library: constant
    if node.is_variable_type():
        position = column(node)
        return lambda x, library: x[position]
    operation = _operation(node, owner)
    parts = [term(argument, column, owner) for argument in node.args]
    return lambda x, library: operation(library, *(part(x, library) for part in parts))


def added(terms: Sequence[Term]) -> Term:
    return lambda x, library: sum((part(x, library) for part in terms[1:]), terms[0](x, library))


def _operation(node: Any, owner: str) -> Callable[..., Any]:
    if node.is_named_expression_type() or isinstance(node, expr.SumExpression):
        return lambda library, *parts: sum(parts[1:], parts[0])
    if isinstance(node, expr.ProductExpression):
        return lambda library, left, right: left * right
    if isinstance(node, expr.DivisionExpression):
        return lambda library, top, bottom: top / bottom
    if isinstance(node, expr.NegationExpression):
        return lambda library, part: -part
    if isinstance(node, expr.AbsExpression):
        return lambda library, part: abs(part)
    if isinstance(node, expr.PowExpression):
        if pyo.is_fixed(node.args[1]):
            return lambda library, base, power: base**power
        return lambda library, base, power: library.exp(power * library.log(base))
    if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
        return lambda library, part: getattr(library, node.getname())(part)
    raise InputError(
        f"'{owner}' uses {node.getname()}, which SCIP does not take. "
        f"Write it with arithmetic, powers, abs, {', '.join(_FUNCTIONS)}."
    )

"""Turn a nonlinear Pyomo expression into a `Term`. No recursion is used, since expressions can nest deeply."""

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr

from solvers.errors import InputError
from solvers.terms import FUNCTIONS, Step, Term

_OPERATIONS = {
    expr.SumExpression: "sum",
    expr.ProductExpression: "product",
    expr.DivisionExpression: "quotient",
    expr.NegationExpression: "negation",
    expr.AbsExpression: "abs",
}


def term(expression: Any, column: Callable[[Any], int], owner: str) -> Term:
    """`column` gives a variable's position, and `owner` names the row in messages."""
    steps: list[Step] = []
    places: dict[int, int] = {}
    pending = [expression]
    while pending:
        node = pending[-1]
        if isinstance(node, expr.Expr_ifExpression) and not pyo.is_fixed(node):
            raise InputError(f"'{owner}' uses Expr_if on a variable. Write the two cases with a binary variable.")
        parts = () if _is_leaf(node) else node.args
        unread = [part for part in parts if id(part) not in places]
        if unread:
            pending += unread
            continue
        pending.pop()
        if id(node) not in places:
            steps += _steps(node, tuple(places[id(part)] for part in parts), steps, column, owner)
            places[id(node)] = len(steps) - 1
    return Term(tuple(steps))


def _is_leaf(node: Any) -> bool:
    return node.__class__ in native_types or not node.is_expression_type() or not node.is_potentially_variable()


def _steps(
    node: Any, inputs: tuple[int, ...], steps: list[Step], column: Callable[[Any], int], owner: str
) -> list[Step]:
    if _is_leaf(node) and not pyo.is_fixed(node):
        return [Step("column", constant=column(node))]
    if all(steps[place].operation == "number" for place in inputs):
        number = float(pyo.value(node))
        if not math.isfinite(number):
            raise ValueError(f"it holds the number {number}")
        return [Step("number", constant=number)]
    if node.is_named_expression_type():
        return [Step("sum", inputs)]
    if isinstance(node, expr.PowExpression):
        return _power(inputs[0], inputs[1], steps)
    for kind, operation in _OPERATIONS.items():
        if isinstance(node, kind):
            return [Step(operation, inputs)]
    if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
        return [Step(node.getname(), inputs)]
    raise InputError(
        f"'{owner}' uses {node.getname()}, which SCIP does not take. "
        f"Write it with arithmetic, powers, abs, {', '.join(FUNCTIONS)}."
    )


def _power(base: int, exponent: int, steps: list[Step]) -> list[Step]:
    """A power with a variable exponent is exp(exponent * log(base))."""
    if steps[exponent].operation == "number":
        return [Step("power", (base,), steps[exponent].constant)]
    is_number = steps[base].operation == "number"
    logarithm = Step("number", constant=math.log(steps[base].constant)) if is_number else Step("log", (base,))
    return [logarithm, Step("product", (exponent, len(steps))), Step("exp", (len(steps) + 1,))]

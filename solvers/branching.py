"""Our own branch and bound, for the integer programs on which a solver's search cannot be trusted.

It is slow, with no cuts and no heuristics. But every node is an LP with a verified status, and it has no
integrality tolerance: a point counts only once its integers are fixed and the LP that is left is solved.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solvers import tolerances
from solvers.program import Basis, Floats, Program, dot
from solvers.solution import Effort, Solution, Status

RESTS_ON = "a branch and bound of our own, in which every LP was verified"

Solve = Callable[[Program, Basis | None], Solution]


@dataclass(frozen=True, eq=False)
class _Node:
    lower: Floats
    upper: Floats
    bound: float  # its parent's objective, as a minimisation
    basis: Basis | None = None


def search(
    program: Program,
    solve: Solve,
    incumbent: Solution | None = None,
    *,
    gap: float = 0.0,
    go_on: Callable[[int], bool] = lambda nodes: True,
) -> Solution:
    """`solve` solves an LP. The search ends when it is complete, or when `go_on` says so at a count of nodes."""
    best = incumbent if incumbent is not None and incumbent.values is not None else None
    pending = [_Node(program.lower, program.upper, -math.inf)]
    unsettled = [math.inf]
    effort = Effort()
    while pending and go_on(effort.nodes):
        node = pending.pop()
        if _beaten(program, node.bound, best):
            continue
        if _within_gap(program, node.bound, best, gap):
            unsettled.append(node.bound)
            continue
        part = replace(program, lower=node.lower, upper=node.upper)
        relaxed = solve(part.relaxed(), node.basis)
        effort += replace(relaxed.effort, nodes=1)
        if relaxed.status == Status.INFEASIBLE:
            continue
        if relaxed.status == Status.UNBOUNDED and effort.nodes == 1:
            return replace(relaxed, effort=effort)
        if relaxed.status == Status.OPTIMAL:
            assert relaxed.objective is not None
            node = replace(node, bound=program.cost_sign * relaxed.objective, basis=relaxed.basis)
        if (
            relaxed.values is not None
            and not _beaten(program, node.bound, best)
            and _nearly_whole(part, relaxed.values)
        ):
            settled = (part.fixed | ~part.integer).all()
            whole = relaxed if settled else solve(part.with_integers_at(relaxed.values), relaxed.basis)
            effort += Effort() if settled else whole.effort
            best = _better(program, best, whole)
        if not _beaten(program, node.bound, best):
            children = _children(part, node, relaxed.values)
            pending += children
            unsettled += [] if children else [node.bound]

    open_bounds = [*unsettled, *(node.bound for node in pending)]
    bound = min((bound for bound in open_bounds if not _beaten(program, bound, best)), default=math.inf)
    return replace(_concluded(program, best, bound), effort=effort, rests_on=RESTS_ON)


def _concluded(program: Program, best: Solution | None, bound: float) -> Solution:
    """`bound` is that of the nodes left open, and infinite if there are none."""
    stated = program.cost_sign * bound if math.isfinite(bound) else None
    if best is None:
        status = Status.INFEASIBLE if bound == math.inf else Status.LIMIT
        return Solution(status, status, bound=stated)
    best = replace(best, duals=None, basis=None, message="")
    if bound == math.inf:
        return replace(best, status=Status.OPTIMAL, bound=best.objective)
    return replace(best, status=Status.FEASIBLE, bound=stated)


def _beaten(program: Program, bound: float, best: Solution | None) -> bool:
    if best is None:
        return False
    assert best.values is not None
    assert best.objective is not None
    noise = tolerances.ROUNDING * (dot(np.abs(program.cost), np.abs(best.values)) + abs(program.offset))
    return bound >= program.cost_sign * best.objective - noise


def _within_gap(program: Program, bound: float, best: Solution | None, gap: float) -> bool:
    if best is None or best.objective is None:
        return False
    return program.cost_sign * best.objective - bound <= gap * abs(best.objective)


def _better(program: Program, best: Solution | None, found: Solution) -> Solution | None:
    if found.objective is None or _beaten(program, program.cost_sign * found.objective, best):
        return best
    return found


def _nearly_whole(program: Program, values: Floats) -> bool:
    return bool((np.abs(values - np.round(values))[program.integer] <= tolerances.ROUGH).all())


def _children(program: Program, node: _Node, values: Floats | None) -> list[_Node]:
    """Split on the integer furthest from whole. The child to explore first comes last.

    If all are whole and the node is still open, one of them is fixed, which makes its terms exact.
    """
    free = program.integer & ~program.fixed
    if values is None:
        free &= np.isfinite(node.lower) & np.isfinite(node.upper)
        values = node.lower
    if not free.any():
        return []
    fractions = np.abs(values[free] - np.round(values[free]))
    column = int(np.flatnonzero(free)[np.argmax(fractions)])
    value = values[column]
    if value % 1:
        ranges = [(-np.inf, np.floor(value)), (np.ceil(value), np.inf)]
    else:
        ranges = [(-np.inf, value - 1), (value + 1, np.inf), (value, value)]
    children = []
    for least, most in ranges:
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[column], upper[column] = max(lower[column], least), min(upper[column], most)
        if lower[column] <= upper[column]:
            children.append(replace(node, lower=lower, upper=upper))
    return children

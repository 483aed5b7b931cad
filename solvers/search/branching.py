"""Our own branch and bound, for the integer programs on which a solver's search cannot be trusted.

It is slow, with no cuts and no heuristics. But every node's bound is proved, and it has no integrality
tolerance: a point counts only once its integers are fixed and the LP that is left is solved.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solvers import tolerances
from solvers.program import Basis, Floats, Program
from solvers.record import Effort
from solvers.settings import Settings
from solvers.solution import Solution, Status

RESTS_ON = "a branch and bound of our own, in which every bound was verified"

Solve = Callable[[Program, Basis | None], Solution]


@dataclass(frozen=True, eq=False)
class _Node:
    lower: Floats
    upper: Floats
    bound: float  # its parent's objective, as a minimisation
    basis: Basis | None = None


@dataclass(eq=False)
class _Best:
    """The best point so far. A better one costs at least a `step` less, and so less than the `cutoff`."""

    program: Program
    step: float
    found: Solution | None = None
    cutoff: float = math.inf

    def offer(self, found: Solution | None) -> None:
        if found is None or found.values is None or found.objective is None:
            return
        program = self.program
        cost = program.cost_sign * found.objective
        if self.beats(cost):
            return
        noise = tolerances.ROUNDING * (program.objective_terms(found.values) + abs(program.offset))
        self.found = found
        self.cutoff = cost - max(noise, (1 - tolerances.PART_OF_A_STEP) * self.step - noise)

    def beats(self, bound: float) -> bool:
        return self.found is not None and bound >= self.cutoff

    def is_within(self, gap: float, bound: float) -> bool:
        if self.found is None or self.found.objective is None:
            return False
        return self.program.cost_sign * self.found.objective - bound <= gap * abs(self.found.objective)


def objective_step(program: Program) -> float:
    """What any two objectives differ by a multiple of, if only integers have costs and those are whole; or else 0."""
    moving = (program.cost != 0) & ~program.fixed
    costs = np.abs(program.cost[moving])
    if not program.integer[moving].all() or (costs % 1).any() or (costs > tolerances.LARGEST_WHOLE).any():
        return 0.0
    return float(np.gcd.reduce(costs.astype(np.int64)))


def search(
    program: Program,
    solve: Solve,
    settings: Settings,
    go_on: Callable[[int], bool],
    incumbent: Solution | None = None,
) -> Solution:
    """Search until the gap is closed, time is up, or `go_on` says to stop at a count of nodes.

    `solve` solves an LP. Until every integer is fixed, it may give just a `bound`, and `values` to branch on.
    """
    best = _Best(program, objective_step(program))
    best.offer(incumbent)
    pending = [_Node(program.lower, program.upper, -math.inf)]
    unsettled = [math.inf]
    nodes = 0
    while pending and settings.remaining and go_on(nodes):
        node = pending.pop()
        if best.beats(node.bound):
            continue
        if best.is_within(settings.gap, node.bound):
            unsettled.append(node.bound)
            continue
        part = replace(program, lower=node.lower, upper=node.upper)
        relaxed = solve(part.relaxed(), node.basis)
        nodes += 1
        if relaxed.status == Status.INFEASIBLE:
            continue
        if relaxed.status == Status.UNBOUNDED and nodes == 1:
            return relaxed
        proved = relaxed.objective if relaxed.bound is None and relaxed.status == Status.OPTIMAL else relaxed.bound
        if proved is not None:
            node = replace(node, bound=max(node.bound, program.cost_sign * proved), basis=relaxed.basis)
        if relaxed.values is not None and not best.beats(node.bound) and _nearly_whole(part, relaxed.values):
            settled = (part.fixed | ~part.integer).all()
            best.offer(relaxed if settled else solve(part.with_integers_at(relaxed.values), relaxed.basis))
        if not best.beats(node.bound):
            children = _children(part, node, relaxed.values)
            pending += children
            unsettled += [] if children else [node.bound]

    open_bounds = [*unsettled, *(node.bound for node in pending)]
    bound = min((bound for bound in open_bounds if not best.beats(bound)), default=math.inf)
    settings.record.effort += Effort(nodes=nodes)
    return replace(_concluded(program, best.found, bound), rests_on=RESTS_ON)


def _concluded(program: Program, best: Solution | None, bound: float) -> Solution:
    """`bound` is that of the nodes left open, and infinite if there are none."""
    stated = program.cost_sign * bound if math.isfinite(bound) else None
    if best is None:
        status = Status.INFEASIBLE if bound == math.inf else Status.LIMIT
        return Solution(status, status, bound=stated)
    best = replace(best, duals=None, basis=None, message="", stopped=False)
    if bound == math.inf:
        return replace(best, status=Status.OPTIMAL, bound=best.objective)
    return replace(best, status=Status.FEASIBLE, bound=stated)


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

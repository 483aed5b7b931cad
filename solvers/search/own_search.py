"""Run our own branch and bound on a minimisation, within an allowance of work.

Work is counted in matrix entries and not in seconds, so that an answer does not depend on the machine.
"""

from dataclasses import replace

import numpy as np

from solvers.program import Basis, Program
from solvers.search import branching
from solvers.search.relaxations import Relaxations
from solvers.settings import Settings
from solvers.solution import Solution, Status
from solvers.transforms import big_m
from solvers.transforms.scaling import Scaling
from solvers.verify import kkt

# Beyond its entries, each LP has a fixed cost. This many quick bounds are charged as one verified LP.
_LP_ENTRIES = 2_000
_QUICKER = 20


class OwnSearch:
    """Points are verified on the user's `program`. Bounds come from `tight`, which has the same integer solutions.

    `solve_lp` gives an LP's verified solution.
    """

    def __init__(self, program: Program, tight: Scaling, settings: Settings, solve_lp: branching.Solve) -> None:
        self._program = program
        self._tight = tight.original
        self._settings = settings
        self._solve_lp = solve_lp
        self._relaxations = Relaxations(tight)
        self._has_step = branching.objective_step(self._tight) > 0
        self._lps = 0.0

    def with_dual_bounds(self, incumbent: Solution, work: int) -> Solution:
        """Bound each node by unverified prices. That is quick, but weak where the numbers are hard for HiGHS."""
        return self._search(self._boxed(incumbent), self._quick_node, incumbent, work)

    def with_verified_lps(self, incumbent: Solution, work: int) -> Solution:
        """Bound each node by its LP, solved until it is verified."""
        return self._search(self._tight, self._verified_node, incumbent, work)

    def _boxed(self, incumbent: Solution) -> Program:
        """A quick bound needs finite ranges. The rows, and the cost of a known point, often imply them."""
        tight = self._tight
        lower, upper = big_m.implied_bounds(tight, np.inf if incumbent.objective is None else incumbent.objective)
        if (lower > upper).any():
            return tight
        lower = np.where(np.isinf(tight.lower), lower, tight.lower)
        upper = np.where(np.isinf(tight.upper), upper, tight.upper)
        return replace(tight, lower=lower, upper=upper)

    def _search(self, root: Program, solve: branching.Solve, incumbent: Solution, work: int) -> Solution:
        """It gets half the time that is left."""
        settings = self._settings
        reserve = settings.remaining / 2 if settings.time_limit else 0.0
        most = self._lps + work // (_LP_ENTRIES + self._program.matrix.nnz)

        def solve_node(node: Program, start: Basis | None) -> Solution:
            settled = (node.fixed | ~self._program.integer).all()
            return self._point(node) if settled else solve(node, start)

        def go_on(nodes: int) -> bool:
            return self._lps <= most and settings.remaining > reserve

        found = branching.search(root, solve_node, settings, go_on, incumbent)
        message = "" if found.status == Status.OPTIMAL else incumbent.message
        found = replace(found, claimed=incumbent.claimed, message=message)
        if found.values is None:
            return found
        return replace(found, residuals=kkt.residuals(self._program, found.values, normwise=settings.normwise))

    def _quick_node(self, node: Program, start: Basis | None) -> Solution:
        self._lps += 1 / _QUICKER
        return self._relaxations.solve(node)

    def _verified_node(self, node: Program, start: Basis | None) -> Solution:
        self._lps += 1
        found = self._solve_lp(node, start)
        if not self._has_step or found.values is None or found.duals is None:
            return found
        # An LP is verified to a share of its terms, and that can be several steps of a large objective.
        bound = self._relaxations.bound(node, found.values, found.duals)
        return replace(found, bound=bound) if np.isfinite(bound) else found

    def _point(self, node: Program) -> Solution:
        """The best point with the integers that the node has fixed."""
        rest = self._program.with_integers_at(np.where(self._program.integer, node.lower, 0.0))
        if not rest.fixed.all():
            self._lps += 1
            return self._solve_lp(rest, None)
        self._lps += 1 / _QUICKER
        if not kkt.is_feasible(rest, rest.lower):
            return Solution.ending(Status.INFEASIBLE)
        return Solution(Status.OPTIMAL, Status.OPTIMAL, rest.lower + 0.0, objective=rest.objective(rest.lower))

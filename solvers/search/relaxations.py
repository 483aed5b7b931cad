"""Bounds for the nodes of a search, at a fraction of the cost of verifying each node's LP.

Any prices at all give a true bound, by weak duality. So the LP need not be solved well,
and nothing rests on HiGHS's word: poor prices only make the bound weak.
"""

from dataclasses import replace

import highspy
import numpy as np

from solvers import tolerances
from solvers.adapters import highs
from solvers.program import Floats, Program, dot
from solvers.settings import Settings
from solvers.solution import Solution, Status
from solvers.transforms.scaling import Scaling
from solvers.verify import certificates

_FROM_LAST_BASIS = {"presolve": "off", **highs.ALGORITHMS["dual"]}
# A node that takes more pivots is left without a bound of its own. This also keeps Ctrl-C from being held back.
_MOST_PIVOTS = 1_000


class Relaxations:
    """The LPs of one minimisation, which differ only in the bounds of its integers."""

    def __init__(self, scaled: Scaling) -> None:
        self._scaled = scaled
        program = scaled.original
        self._columns = program.matrix.T
        self._sizes = program.sizes.T
        self._branching = np.flatnonzero(program.integer & ~program.fixed).astype(np.int32)
        self._highs = highs.load(scaled.program.relaxed(), Settings(options=_FROM_LAST_BASIS, pivot_limit=_MOST_PIVOTS))

    @highs.own_scheduler()
    def solve(self, node: Program) -> Solution:
        """Proved `infeasible`; or else `limit`, with any bound that is proved and a point that is only a hint."""
        unknown = Solution.ending(Status.LIMIT)
        if self._highs is None:
            return unknown
        bounds = ((side / self._scaled.units)[self._branching] for side in (node.lower, node.upper))
        self._highs.changeColsBounds(len(self._branching), self._branching, *bounds)
        self._highs.run()

        status = self._highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            _, has_ray, ray = self._highs.getDualRay()
            proved = has_ray and certificates.proves_infeasible(node, self._scaled.duals(ray))
            return replace(unknown, status=Status.INFEASIBLE) if proved else unknown
        if status != highspy.HighsModelStatus.kOptimal:
            return unknown
        solution = self._highs.getSolution()
        values = np.clip(self._scaled.values(np.array(solution.col_value)), node.lower, node.upper)
        duals = self._scaled.duals(np.array(solution.row_dual))
        return replace(unknown, values=values, bound=self.bound(node, values, duals))

    def bound(self, node: Program, values: Floats, duals: Floats) -> float:
        """Charge each row at its price, and let each column go to whichever of its bounds is then cheaper."""
        demands = np.where(duals > 0, node.row_lower, node.row_upper)
        priced = np.isfinite(demands)
        duals = np.where(priced, duals, 0.0)
        demands = np.where(priced, demands, 0.0)
        reduced = node.cost - self._columns @ duals
        terms = np.abs(node.cost) + self._sizes @ np.abs(duals)
        cheapest = np.where(reduced > 0, node.lower, node.upper)
        # A reduced cost that should be 0 is left with some error, which a far bound would magnify.
        error = np.where(np.isinf(cheapest), tolerances.ROUNDING, tolerances.DATA_ROUNDING) * terms
        cheapest = np.where(np.abs(reduced) <= error, values, cheapest)
        rounding = tolerances.DATA_ROUNDING * (dot(np.abs(duals), np.abs(demands)) + dot(terms, np.abs(cheapest)))
        bound = dot(duals, demands) + dot(reduced, cheapest) + node.offset - rounding
        return bound if np.isfinite(bound) else -np.inf

"""A small LP that gains and loses columns, and is solved again and again from its last basis.

Its answers are HiGHS's own word. They are for guiding a search whose result is verified afterwards.
"""

import highspy
import numpy as np
from scipy import sparse

from solvers import tolerances
from solvers.adapters import highs
from solvers.program import Floats, Integers, Point, Program
from solvers.settings import Settings

# A new column leaves the last basis feasible, which suits the primal simplex method.
_PRIMAL = {"presolve": "off", "small_matrix_value": tolerances.SMALLEST_ENTRY, **highs.ALGORITHMS["primal"]}
# A solve that takes this many pivots for each row is going round in circles.
_PIVOTS_PER_ROW = 1000


class GrowingProgram:
    """A minimisation."""

    def __init__(self, program: Program) -> None:
        self._highs = highs.load(program, Settings(options=_PRIMAL, pivot_limit=_PIVOTS_PER_ROW * program.rows))

    @highs.own_scheduler()
    def solve(self) -> Point | None:
        """None if there is no optimum, or HiGHS cannot find it even from a cold start."""
        for _ in range(2 if self._highs else 0):
            self._highs.run()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = self._highs.getSolution()
                return Point(np.array(solution.col_value), np.array(solution.row_dual))
            self._highs.clearSolver()
        return None

    def add(self, cost: Floats, columns: sparse.csc_array) -> None:
        """Each new variable is at least 0. If HiGHS refuses them, the program has no answer from then on."""
        count = len(cost)
        entries = columns.nnz, columns.indptr[:-1], columns.indices, columns.data
        added = self._highs.addCols(count, cost, np.zeros(count), np.full(count, np.inf), *entries)
        if added == highspy.HighsStatus.kError:
            self._highs = None

    def remove(self, columns: Integers) -> None:
        """In rising order."""
        self._highs.deleteCols(len(columns), columns.astype(np.int32))

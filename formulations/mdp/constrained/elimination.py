"""Keep a policy's basis easy to factorise when linking rows are added to it.

On a finite horizon a policy's columns are triangular. A linking row runs across all of them, and with it
HiGHS's LU factorisation takes minutes and loses every digit. But adding multiples of the flow rows to a
linking row changes nothing. With the policy's own totals of the row's quantity as the multiples, the row
becomes zero on the policy's columns: it counts only what each other action adds to the policy's use.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations.mdp.dp.evaluation import evaluate
from formulations.mdp.lp.shape import Shape
from formulations.mdp.plan import LARGE_PAIRS
from formulations.mdp.process import Criterion, Process
from solvers.program import Basis, Floats, Place, Program
from solvers.search.branching import Solve
from solvers.solution import Solution

# Above this many rows, the rewritten ones are too dense.
_MOST_ROWS = 20


def with_rewritten_rows(solve: Solve, process: Process) -> Solve:
    """`solve`, for a whole occupancy LP of the process, with the linking rows rewritten on the way."""
    if process.pairs <= LARGE_PAIRS or process.criterion == Criterion.AVERAGE or process.may_cycle:
        return solve
    shape = Shape.of(process)
    own = len(shape.rows)
    pairs = shape.columns["occupancy"]

    def rewritten(program: Program, basis: Basis | None) -> Solution:
        if basis is None or not 0 < program.rows - own <= _MOST_ROWS:
            return solve(program, basis)
        choice = process.stacked.argmax(1.0 * (basis.columns[pairs] == Place.BASIC))
        policy = process.as_policy(choice)
        flows = program.matrix[:own]
        links = program.matrix[own:].toarray()
        multiples = np.array([_totals(process, shape, policy, row[pairs]) for row in links])
        links -= multiples @ flows
        # But for rounding, these are zero already.
        links[:, choice] = 0.0
        links[:, pairs.stop : len(shape.columns)] = 0.0
        shift = np.append(np.zeros(own), multiples @ program.row_lower[:own])
        matrix = sparse.vstack([flows, sparse.csc_array(links)], format="csc")
        del flows, links
        shifted = replace(
            program, matrix=matrix, row_lower=program.row_lower - shift, row_upper=program.row_upper - shift
        )
        solution = solve(shifted, basis)
        if solution.duals is None:
            return solution
        prices = solution.duals[own:]
        return replace(solution, duals=np.append(solution.duals[:own] - prices @ multiples, prices))

    return rewritten


def _totals(process: Process, shape: Shape, policy: Floats, amounts: Floats) -> Floats:
    """The policy's total of the amounts, from the state of each of the LP's own rows."""
    totals = evaluate(process.with_reward(amounts), policy)
    if "post_flow" not in shape.rows:
        return totals
    return np.asarray(shape.rows.join(flow=totals, post_flow=process.discount * (process.stacked.transition @ totals)))

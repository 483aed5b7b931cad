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
from formulations.mdp.process import Criterion, Process
from solvers.branching import Solve
from solvers.program import Basis, Floats, Place, Program, Solution

# Up to this size a solver can be left to find its own way, and factorises quickly.
LARGE_PAIRS = 20_000
# Above this many rows, the rewritten ones are too dense.
_MOST_ROWS = 20


def with_rewritten_rows(solve: Solve, process: Process) -> Solve:
    """`solve`, for a whole occupancy LP of the process, with the linking rows rewritten on the way."""
    if process.pairs <= LARGE_PAIRS or process.criterion == Criterion.AVERAGE or process.may_cycle:
        return solve
    inner = 0 if process.stacked.move is None else process.size
    own = process.size + inner

    def rewritten(program: Program, basis: Basis | None) -> Solution:
        if basis is None or not 0 < program.rows - own <= _MOST_ROWS:
            return solve(program, basis)
        choice = process.stacked.argmax(1.0 * (basis.columns[: process.pairs] == Place.BASIC))
        flows, links = program.matrix[:own], program.matrix[own:].toarray()
        multiples = np.array([_totals(process, process.as_policy(choice), row[: process.pairs]) for row in links])
        links -= multiples @ flows
        links[:, choice] = links[:, process.pairs : process.pairs + inner] = 0.0  # but for rounding, they are
        shift = np.append(np.zeros(own), multiples @ program.row_lower[:own])
        matrix = sparse.vstack([flows, sparse.csc_array(links)], format="csc")
        del flows, links
        solution = solve(
            replace(program, matrix=matrix, row_lower=program.row_lower - shift, row_upper=program.row_upper - shift),
            basis,
        )
        if solution.duals is None:
            return solution
        prices = solution.duals[own:]
        return replace(solution, duals=np.append(solution.duals[:own] - prices @ multiples, prices))

    return rewritten


def _totals(process: Process, policy: Floats, amounts: Floats) -> Floats:
    """From each state, and then from each post-decision state."""
    stage, totals = process.stacked, evaluate(process.with_reward(amounts), policy)
    return totals if stage.move is None else np.append(totals, process.discount * (stage.transition @ totals))

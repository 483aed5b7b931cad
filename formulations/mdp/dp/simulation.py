"""Run a policy many times at once."""

import math

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp.dp.evaluation import evaluate, occupancy
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers

AVERAGE_STEPS = 1_000
MOST_STEPS = 10_000


@np.errstate(invalid="ignore")  # a quantity's total may be infinite
def simulate(process: Process, policy: Floats, runs: int, seed: int, steps: int | None = None) -> Floats:
    """Runs by quantities: each run's total under the criterion.

    Under the average criterion a run starts from the long-run distribution, so that its mean has no bias.
    Otherwise a run that is still going after `steps` is credited with the expectation of its remainder.
    """
    random = np.random.default_rng(seed)
    stage = process.stacked
    average = process.criterion == Criterion.AVERAGE
    steps = steps or _default_steps(process)
    amounts = np.column_stack([process.quantity(name) for name in process.quantity_names])
    act = _Lottery(sparse.csr_array((policy, np.arange(stage.pairs), stage.first)), random)
    moves = [_Lottery(matrix, random) for matrix in (stage.move, stage.transition) if matrix is not None]

    start = stage.total(occupancy(process, policy)) if average else process.initial
    state: Integers = random.choice(len(start), runs, p=start / start.sum())
    alive = np.arange(runs)
    totals = np.zeros((runs, amounts.shape[1]))
    weight = 1 / steps if average else 1.0
    for _ in range(steps):
        state = act.draw(state)
        totals[alive] += weight * amounts[state]
        for move in moves:
            going_on = move.possible[state]
            alive = alive[going_on]
            state = move.draw(state[going_on])
        weight *= process.discount
        if not alive.size:
            return totals
    if not average:
        remainders = np.column_stack([evaluate(process.with_reward(column), policy) for column in amounts.T])
        totals[alive] += weight * remainders[state]
    return totals


def _default_steps(process: Process) -> int:
    if process.criterion == Criterion.DISCOUNTED and process.discount > 0:
        return min(MOST_STEPS, math.ceil(math.log(tolerances.CHECK, process.discount)))
    return {Criterion.FINITE: len(process.stages), Criterion.AVERAGE: AVERAGE_STEPS}.get(process.criterion, MOST_STEPS)


class _Lottery:
    """Draws a column from each given row of a matrix of probabilities."""

    def __init__(self, matrix: sparse.csr_array, random: np.random.Generator) -> None:
        self._matrix = matrix.copy()
        self._random = random
        self._matrix.eliminate_zeros()
        self._cumulative = np.append(0.0, np.cumsum(self._matrix.data))
        self.possible = np.diff(self._matrix.indptr) > 0

    def draw(self, rows: Integers) -> Integers:
        first, last = self._matrix.indptr[rows], self._matrix.indptr[rows + 1]
        point = self._random.uniform(self._cumulative[first], self._cumulative[last])
        entry = np.searchsorted(self._cumulative, point, side="right") - 1
        return np.asarray(self._matrix.indices[np.clip(entry, first, last - 1)])

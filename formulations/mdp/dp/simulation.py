"""Run a policy many times at once."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp import durations
from formulations.mdp.dp.evaluation import evaluate, occupancy
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers, Mask

AVERAGE_STEPS = 1_000
MOST_STEPS = 10_000


@np.errstate(invalid="ignore")  # a quantity's total may be infinite
def simulate(process: Process, policy: Floats, runs: int, seed: int, steps: int | None = None) -> Floats:
    """Runs by quantities: each run's total under the criterion."""
    random = np.random.default_rng(seed)
    walk = _Walk(process, durations.by_decision(process, policy), random)
    steps = steps or _default_steps(process)
    if process.criterion == Criterion.AVERAGE:
        return _averages(process, policy, walk, runs, steps)
    return _totals(process, policy, walk, runs, steps)


class _Walk:
    """Draws the process as it was stated: each action's own amounts, duration and next state."""

    def __init__(self, process: Process, chances: Floats, random: np.random.Generator) -> None:
        timing = process.timing
        stage = timing.stage if timing else process.stacked
        stated = replace(process, stages=(stage,)) if timing else process
        self.random = random
        self.amounts = np.column_stack([stated.quantity(name) for name in stated.quantity_names])
        self.duration = timing.duration if timing else np.ones(stage.pairs)
        self.discount = timing.discount if timing else process.discount
        self.action = _Lottery(sparse.csr_array((chances, np.arange(stage.pairs), stage.first)), random)
        self._moves = [_Lottery(matrix, random) for matrix in (stage.move, stage.transition) if matrix is not None]

    def onward(self, pairs: Integers) -> tuple[Integers, Integers]:
        """The places among `pairs` of the runs that go on, and their next states."""
        going_on = np.arange(len(pairs))
        rows = pairs
        for move in self._moves:
            survives = move.survives(rows)
            going_on = going_on[survives]
            rows = move.draw(rows[survives])
        return going_on, rows


def _totals(process: Process, policy: Floats, walk: _Walk, runs: int, steps: int) -> Floats:
    """A run that is still going after `steps` is credited with the expectation of its remainder."""
    start = process.initial
    state: Integers = walk.random.choice(len(start), runs, p=start / start.sum())
    alive = np.arange(runs)
    weight = np.ones((runs, 1))
    totals = np.zeros((runs, walk.amounts.shape[1]))
    for _ in range(steps):
        pair = walk.action.draw(state)
        totals[alive] += weight * walk.amounts[pair]
        weight *= walk.discount ** walk.duration[pair, np.newaxis]
        going_on, state = walk.onward(pair)
        alive = alive[going_on]
        weight = weight[going_on]
        if not alive.size:
            return totals
    remainders = np.column_stack([evaluate(process.with_reward(column), policy) for column in walk.amounts.T])
    totals[alive] += weight * remainders[state]
    return totals


def _averages(process: Process, policy: Floats, walk: _Walk, runs: int, steps: int) -> Floats:
    """Each run lasts as long as `steps` actions do on average, and an action's amounts accrue evenly over it.

    It starts at a random moment of the long run, so that its mean has no bias.
    """
    shares = occupancy(process, policy)
    length = steps * shares.sum() / (shares / walk.duration).sum()
    pair: Integers = walk.random.choice(len(shares), runs, p=shares / shares.sum())
    lasting = walk.duration[pair] * (walk.random.random(runs) if process.timing else 1.0)
    alive = np.arange(runs)
    left = np.full(runs, length)
    totals = np.zeros((runs, walk.amounts.shape[1]))
    while alive.size:
        counted = np.minimum(lasting, left) / walk.duration[pair]
        totals[alive] += counted[:, np.newaxis] * walk.amounts[pair]
        left -= lasting
        unfinished = left > tolerances.SOLVED * length
        alive = alive[unfinished]
        left = left[unfinished]
        pair = walk.action.draw(walk.onward(pair[unfinished])[1])
        lasting = walk.duration[pair]
    return np.asarray(totals / length)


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
        self._sums = self._matrix.sum(axis=1)
        self._partly_ends = ((self._sums > 0) & (self._sums < 1 - tolerances.ENDING)).any()

    def survives(self, rows: Integers) -> Mask:
        """Whatever a row lacks of 1 is the chance that the process ends."""
        return np.asarray(self._sums[rows] > (self._random.random(len(rows)) if self._partly_ends else 0.0))

    def draw(self, rows: Integers) -> Integers:
        first, last = self._matrix.indptr[rows], self._matrix.indptr[rows + 1]
        point = self._random.uniform(self._cumulative[first], self._cumulative[last])
        entry = np.searchsorted(self._cumulative, point, side="right") - 1
        return np.asarray(self._matrix.indices[np.clip(entry, first, last - 1)])

"""Run a policy many times at once."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp import durations
from formulations.mdp.dp.evaluation import evaluate, occupancy
from formulations.mdp.outcomes import ENDS, Lotteries
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers, Mask

AVERAGE_STEPS = 1_000
MOST_STEPS = 10_000


@np.errstate(invalid="ignore")  # a quantity's total may be infinite
def simulate(process: Process, policy: Floats, runs: int, seed: int, steps: int | None = None) -> Floats:
    """Runs by quantities: each run's total under the criterion."""
    random = np.random.default_rng(seed)
    steps = steps or _default_steps(process)
    if process.criterion == Criterion.AVERAGE:
        return _averages(process, policy, random, runs, steps)
    return _totals(process, policy, random, runs, steps)


class _Epoch:
    """Draws one epoch of the process as it was stated: each action, its duration, and its outcome's own amounts."""

    def __init__(self, process: Process, policy: Floats, epoch: int, random: np.random.Generator) -> None:
        timing = process.timing
        stated = replace(process, stages=(timing.stage,)) if timing else process
        stage, _, pairs = stated.spans[epoch]
        names = process.quantity_names
        chances = durations.by_decision(process, policy)[pairs]
        self.action = _Lottery(sparse.csr_array((chances, np.arange(stage.pairs), stage.first)), random)
        self.duration = timing.duration if timing else np.ones(stage.pairs)
        self.discount = timing.discount if timing else process.discount
        self._means = np.column_stack([stated.in_epoch(name, epoch) for name in names])
        varying = process.varying(epoch)
        self._outcomes = None if varying is None else Lotteries.of(stage, varying, names)
        matrices = (self._outcomes.chances,) if self._outcomes else (stage.move, stage.transition)
        self._moves = [_Lottery(matrix, random) for matrix in matrices if matrix is not None]

    def take(self, pairs: Integers) -> tuple[Floats, Integers, Integers]:
        """What each of the pairs pays; the places among them of the runs that go on; and those runs' next states."""
        amounts = self._means[pairs]
        going_on = np.arange(len(pairs))
        drawn = pairs
        for move in self._moves:
            survives = move.survives(drawn)
            going_on = going_on[survives]
            drawn = move.draw(drawn[survives])
        if self._outcomes is None:
            return amounts, going_on, drawn
        amounts[going_on] += self._outcomes.excess[drawn]
        state = self._outcomes.next_state[drawn]
        return amounts, going_on[state != ENDS], state[state != ENDS]


def _totals(process: Process, policy: Floats, random: np.random.Generator, runs: int, steps: int) -> Floats:
    """A run that is still going after `steps` is credited with the expectation of its remainder."""
    state: Integers = random.choice(len(process.start), runs, p=process.start / process.start.sum())
    alive = np.arange(runs)
    weight = np.ones((runs, 1))
    totals = np.zeros((runs, len(process.quantity_names)))
    horizon = len(process.stages)
    for step in range(min(steps, horizon) if process.finite else steps):
        if process.finite or step == 0:
            epoch = _Epoch(process, policy, step, random)
        pair = epoch.action.draw(state)
        amounts, going_on, state = epoch.take(pair)
        totals[alive] += weight * amounts
        weight = (weight * epoch.discount ** epoch.duration[pair, np.newaxis])[going_on]
        alive = alive[going_on]
        if not alive.size:
            return totals
    if process.finite and steps >= horizon:
        if process.terminal_values is not None:
            totals[alive, 0] += weight[:, 0] * process.terminal_values[state]
        return totals
    remainders = [evaluate(process.with_reward(process.quantity(name)), policy) for name in process.quantity_names]
    totals[alive] += weight * np.column_stack(remainders)[state + process.state_starts[steps * process.finite]]
    return totals


def _averages(process: Process, policy: Floats, random: np.random.Generator, runs: int, steps: int) -> Floats:
    """Each run lasts as long as `steps` actions do on average, and an action's amounts accrue evenly over it.

    It starts at a random moment of the long run, so that its mean has no bias.
    """
    epoch = _Epoch(process, policy, 0, random)
    shares = occupancy(process, policy)
    length = steps * shares.sum() / (shares / epoch.duration).sum()
    pair: Integers = random.choice(len(shares), runs, p=shares / shares.sum())
    lasting = epoch.duration[pair] * (random.random(runs) if process.timing else 1.0)
    alive = np.arange(runs)
    left = np.full(runs, length)
    totals = np.zeros((runs, len(process.quantity_names)))
    while alive.size:
        amounts, _, state = epoch.take(pair)
        totals[alive] += (np.minimum(lasting, left) / epoch.duration[pair])[:, np.newaxis] * amounts
        left -= lasting
        unfinished = left > tolerances.SOLVED * length
        alive = alive[unfinished]
        left = left[unfinished]
        pair = epoch.action.draw(state[unfinished])
        lasting = epoch.duration[pair]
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

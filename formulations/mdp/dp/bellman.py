"""The Bellman operator of one stage, made cheap to apply many times.

If an action trails the best by some gap, it still trails until the values have moved apart by that gap (Hastings).
So it can sleep until then, and once the values settle only the best actions are evaluated.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from formulations import tolerances
from formulations.mdp import compiling
from formulations.mdp.compiling import Kernel
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

# Starting a thread takes about as long as a tenth of this many entries.
_ENTRIES_PER_THREAD = 1_000_000
_MOST_THREADS = 8


class Bellman:
    """After a call, `choice` holds each state's first action that is within `tie` (relative) of the best.

    `least` and `most` are then the extremes of what the call added to the values. Only an operator that will be
    `reused` is compiled.
    """

    def __init__(self, stage: Stage, discount: float, tie: float = tolerances.TIE, *, reused: bool = True) -> None:
        self.stage = stage
        self.discount = discount
        self.choice: Integers = stage.first[:-1].copy()
        self.least = self.most = 0.0
        self._tie = tie
        self._compiled = reused and is_compiled(stage)
        self._last: Floats | None = None
        self._clock = 0.0
        if self._compiled:
            self._wake = np.zeros(stage.pairs)
            self._widest = int(np.diff(stage.first).max())

    def __call__(self, values: Floats, out: Floats | None = None) -> Floats:
        """The `values` must not be changed before the next call."""
        best = np.empty(self.stage.size) if out is None else out
        if self._compiled:
            self._by_loop(values, best)
            return best
        action_values = self.stage.backup(values, self.discount)
        best[:] = self.stage.best(action_values)
        # A value near zero may be a difference of larger terms, of which its reward is a measure.
        action_values += self._tie * np.abs(self.stage.reward)
        self.choice = self.stage.first_reaching(action_values, best - self._tie * np.abs(best))
        if len(values) == len(best):
            change = best - values
            self.least, self.most = float(change.min()), float(change.max())
        return best

    def _by_loop(self, values: Floats, best: Floats) -> None:
        stage = self.stage
        if self._last is not None:
            self._clock += self.discount * _span.compiled(values, self._last)
        self._last = values
        rows = stage.transition
        arrays = stage.first, rows.indptr.view(np.uint32), rows.indices.view(np.uint32), rows.data, stage.reward

        def sweep(states: tuple[int, int]) -> tuple[float, float]:
            numbers = self.discount, self._tie, self._clock, self._widest
            extremes: tuple[float, float] = _backup.compiled(
                *states, *arrays, *numbers, values, self._wake, best, self.choice
            )
            return extremes

        threads = min(_threads(), rows.nnz // _ENTRIES_PER_THREAD) if rows.nnz >= 2 * _ENTRIES_PER_THREAD else 1
        first, *others = pairwise(stage.size * part // threads for part in range(threads + 1))
        if others:
            with ThreadPoolExecutor(len(others)) as pool:
                pending = pool.map(sweep, others)
                extremes = [sweep(first), *pending]
        else:
            extremes = [sweep(first)]
        self.least = min(least for least, _ in extremes)
        self.most = max(most for _, most in extremes)


def is_compiled(stage: Stage) -> bool:
    """The loop takes a stage that leads back to its own states, with certainty and in one step."""
    square = stage.move is None and stage.transition.shape[1] == stage.size
    return square and compiling.pays(stage) and not stage.may_end


def tie_tolerance(discount: float) -> float:
    """With no horizon, a wrong action may be taken 1 / (1 - discount) times."""
    return max(min(tolerances.TIE, tolerances.ITERATION * (1 - discount) / 10), tolerances.ROUNDING)


def _threads() -> int:
    """OMP_NUM_THREADS is the usual way to ask numerical libraries for fewer."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(int(asked) if asked.isdigit() else cores, cores, _MOST_THREADS))


@Kernel
def _backup(
    begin: int,
    end: int,
    first: Integers,
    indptr: Integers,
    indices: Integers,
    chances: Floats,
    reward: Floats,
    discount: float,
    tie: float,
    clock: float,
    widest: int,
    values: Floats,
    wake: Floats,
    best: Floats,
    choice: Integers,
) -> tuple[float, float]:
    """For the states from `begin` up to `end`. A pair sleeps until the `clock` reaches its `wake`."""
    awake = np.empty(widest, dtype=np.uint32)
    action_values = np.empty(widest)
    least, most = np.inf, -np.inf
    for s in range(begin, end):
        count = np.uint32(0)
        for pair in range(np.uint32(first[s]), np.uint32(first[s + 1])):
            awake[count] = pair
            count += np.uint32(wake[pair] <= clock)
        top = -np.inf
        for i in range(count):
            pair = awake[i]
            ahead = 0.0
            for k in range(indptr[pair], indptr[pair + np.uint32(1)]):
                ahead += chances[k] * values[indices[k]]
            action_values[i] = reward[pair] + discount * ahead
            top = max(top, action_values[i])
        chosen = awake[0]
        if count > 1:
            for i in range(count - 1, -1, -1):
                pair = awake[i]
                gap = top - action_values[i] - tie * (abs(top) + abs(reward[pair]))
                wake[pair] = clock + gap
                chosen = pair if gap <= 0 else chosen
        choice[s] = chosen
        best[s] = top
        least = min(least, top - values[s])
        most = max(most, top - values[s])
    return least, most


@Kernel
def _span(one: Floats, other: Floats) -> float:
    least, most = np.inf, -np.inf
    for s in range(len(one)):
        least = min(least, one[s] - other[s])
        most = max(most, one[s] - other[s])
    return most - least

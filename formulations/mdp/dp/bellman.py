"""The Bellman operator of one stage, made cheap to apply many times.

If a state's best action leads by some gap, it still leads until the values have moved apart by that gap (Hastings).
Until then the state's other actions sleep, and only a copy of the best one's row is read.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from formulations import tolerances
from formulations.mdp import compiling
from formulations.mdp.compiling import Kernel
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

# Starting a thread takes about as long as a tenth of this many entries.
_ENTRIES_PER_THREAD = 1_000_000
_MOST_THREADS = 8

# A copy of each state's chosen row: where it starts and ends among the next states and their chances, and its reward.
ChosenRows = tuple[Integers, Integers, Integers, Floats, Floats]


class Bellman:
    """After a call, `choice` holds each state's first action that is within `tie` (relative) of the best.

    `least` and `most` are then the extremes of what the call added to the values. Only an operator that will be
    `reused` is compiled, and only that has `chosen_rows`.
    """

    def __init__(self, stage: Stage, discount: float, tie: float = tolerances.TIE, *, reused: bool = True) -> None:
        self.stage = stage
        self.discount = discount
        self.choice: Integers = np.full(stage.size, -1)
        self.least = self.most = 0.0
        self._tie = tie
        self._compiled = reused and is_compiled(stage)
        if not self._compiled:
            return
        rows = stage.transition
        self._clock = 0.0
        self._wake = np.zeros(stage.size)
        self._table = stage.first, rows.indptr.view(np.uint32), rows.indices.view(np.uint32), rows.data, stage.reward
        room = np.maximum.reduceat(np.diff(rows.indptr), stage.first[:-1]).astype(np.uint32)
        ends = np.cumsum(room, dtype=np.uint32)
        self.chosen_rows: ChosenRows = (
            ends - room,
            ends,
            np.empty(ends[-1], np.uint32),
            np.empty(ends[-1]),
            np.empty(stage.size),
        )
        threads = max(1, min(_threads(), rows.nnz // _ENTRIES_PER_THREAD))
        self._parts = list(pairwise(stage.size * part // threads for part in range(threads + 1)))

    def __call__(self, values: Floats, out: Floats | None = None) -> Floats:
        """The `values` are those that the last call returned, unless `moved` has been told otherwise."""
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

    def moved(self, change: Floats) -> None:
        """The next values differ by this from those that the last call was given."""
        self._clock += self.discount * (float(np.ptp(change)) - (self.most - self.least))

    def _by_loop(self, values: Floats, best: Floats) -> None:
        numbers = self.discount, self._tie, self._clock
        arguments = self._table, self.chosen_rows, *numbers, values, self._wake, best, self.choice
        first, *others = self._parts
        if others:
            with ThreadPoolExecutor(len(others)) as pool:
                pending = [pool.submit(_backup.compiled, *part, *arguments) for part in others]
                extremes = [_backup.compiled(*first, *arguments), *(future.result() for future in pending)]
            self.least, self.most = float(np.min(extremes)), float(np.max(extremes))
        else:
            self.least, self.most = _backup.compiled(*first, *arguments)
        self._clock += self.discount * (self.most - self.least)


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
    table: tuple[Integers, Integers, Integers, Floats, Floats],
    copy: ChosenRows,
    discount: float,
    tie: float,
    clock: float,
    values: Floats,
    wake: Floats,
    best: Floats,
    choice: Integers,
) -> tuple[float, float]:
    """For the states from `begin` up to `end`. A state's other actions sleep until the `clock` reaches its `wake`."""
    first, indptr, indices, chances, reward = table
    copy_starts, copy_ends, copy_indices, copy_chances, copy_reward = copy
    one = np.uint32(1)  # an unsigned index needs no test for counting from the end
    least, most = np.inf, -np.inf
    for s in range(np.uint32(begin), np.uint32(end)):
        if wake[s] > clock:
            ahead = 0.0
            for k in range(copy_starts[s], copy_ends[s]):
                ahead += copy_chances[k] * values[copy_indices[k]]
            top = copy_reward[s] + discount * ahead
        else:
            top = second = to_beat = -np.inf
            chosen: Any = one
            for pair in range(np.uint32(first[s]), np.uint32(first[s + one])):
                ahead = 0.0
                for k in range(indptr[pair], indptr[pair + one]):
                    ahead += chances[k] * values[indices[k]]
                value = reward[pair] + discount * ahead
                better = value > to_beat
                chosen = pair if better else chosen
                to_beat = value + tie * (abs(value) + abs(reward[pair])) if better else to_beat
                second = max(second, min(top, value))
                top = max(top, value)
            wake[s] = clock + (top - second) - 2 * tie * (abs(top) + abs(reward[chosen]))
            if choice[s] != np.int64(chosen):
                choice[s] = chosen
                copy_reward[s] = reward[chosen]
                place = copy_starts[s]
                for k in range(indptr[chosen], indptr[chosen + one]):
                    copy_indices[place] = indices[k]
                    copy_chances[place] = chances[k]
                    place += one
                copy_ends[s] = place
        best[s] = top
        least = min(least, top - values[s])
        most = max(most, top - values[s])
    return least, most

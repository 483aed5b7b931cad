"""Solve a total, discounted or not, one strongly connected block at a time, downstream first.

Most real models are nearly acyclic. A block of one state then takes one step, which solves for its self-loop. Larger
blocks get Gauss-Seidel sweeps, and those that mix slowly get policy iteration.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from formulations import tolerances
from formulations.mdp.compiling import Kernel
from formulations.mdp.dp import policy_iteration
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers
from solvers.settings import Settings

_ENDING = tolerances.ENDING
_TIE = tolerances.IMPROVEMENT
# A block gets this many sweeps before policy iteration takes over; a small one, this many entries' worth.
_SWEEPS, _ENTRIES = 20, 300_000
# Sweeps go on beyond that while each shrinks the change by this factor.
_QUICK = 0.8
# Policy iteration has a fixed cost, so it takes the next blocks along until it has this many states.
_BATCH_STATES = 1_000


class Blocks:
    """Block b holds the states `order[starts[b] : starts[b + 1]]`, and leads only to the blocks before it."""

    def __init__(self, stage: Stage, discount: float) -> None:
        self._stage = stage
        self._discount = discount
        self._rows = stage.successors()
        self._order, self._starts = _strong_blocks.compiled(self._rows.indptr[stage.first], self._rows.indices)

    def solve(self, reward: Floats, settings: Settings, precision: float) -> Optimum:
        """Sweeps stop once no value changes by more than `precision` of its terms."""
        values = np.zeros(self._stage.size)
        choice = self._stage.first[:-1].copy()
        block, iterations = 0, 1
        while (block := self._sweep(block, reward, precision, values, choice)) < len(self._starts) - 1:
            end = min(int(np.searchsorted(self._starts, self._starts[block] + _BATCH_STATES)), len(self._starts) - 1)
            exact = self._exactly(
                self._order[self._starts[block] : self._starts[end]], reward, settings, values, choice
            )
            iterations += exact.iterations
            if not exact.converged:
                return Optimum(values, choice, iterations, converged=False)
            block = end
        return Optimum(values, choice, iterations)

    def by_sweeps(self, reward: Floats, settings: Settings, most: int) -> Optimum:
        """Value iteration alone, with at most about `most` sweeps of any block."""
        values = np.zeros(self._stage.size)
        choice = self._stage.first[:-1].copy()
        block, sweeps, longest = 0, 0, 1
        while (stuck := self._sweep(block, reward, tolerances.ROUNDING / 10, values, choice)) < len(self._starts) - 1:
            sweeps = self._sweeps_allowed(stuck) + (sweeps if stuck == block else 0)
            longest = max(longest, sweeps)
            block = stuck
            if sweeps >= most or not settings.remaining:
                return Optimum(values, choice, longest, converged=False)
        return Optimum(values, choice, longest)

    def _sweep(self, block: int, reward: Floats, precision: float, values: Floats, choice: Integers) -> int:
        rows = self._rows
        arrays = self._stage.first, rows.indptr.view(np.uint32), rows.indices.view(np.uint32), rows.data, reward
        return int(
            _sweep_blocks.compiled(self._order, self._starts, block, *arrays, self._discount, precision, values, choice)
        )

    def _sweeps_allowed(self, block: int) -> int:
        return _SWEEPS + _ENTRIES // (10 * int(self._starts[block + 1] - self._starts[block]))

    def _exactly(
        self, states: Integers, reward: Floats, settings: Settings, values: Floats, choice: Integers
    ) -> Optimum:
        """Solve these states as an MDP of their own, in which whatever leaves them goes to one last state."""
        pairs, owner = self._stage.pairs_of(states)
        rows = self._rows[pairs]
        values[states] = 0.0
        own_reward = np.append(reward[pairs] + self._discount * (rows @ values), 0.0)
        size = len(states) + 1
        place = np.full(self._stage.size, size - 1, dtype=np.int32)
        place[states] = np.arange(size - 1)
        moves = sparse.csr_array(
            (rows.data, place[rows.indices], np.append(rows.indptr, rows.nnz)), (len(pairs) + 1, size)
        )
        part = Stage.of(
            pd.RangeIndex(size), (0,), np.append(owner, size - 1), np.zeros(len(pairs) + 1, int), own_reward, moves
        )

        offset = self._stage.first[states] - part.first[:-2]
        guess = np.append(choice[states] - offset, len(pairs))
        found = policy_iteration.best_total(part, self._discount, own_reward, settings, guess)
        values[states] = found.values[:-1]
        choice[states] = found.choice[:-1] + offset
        return found


@Kernel
def _sweep_blocks(
    order: Integers,
    starts: Integers,
    first_block: int,
    first: Integers,
    indptr: Integers,
    indices: Integers,
    chances: Floats,
    reward: Floats,
    discount: float,
    precision: float,
    values: Floats,
    choice: Integers,
) -> int:
    """Returns the first block that did not settle, or the number of blocks."""
    for block in range(first_block, len(starts) - 1):
        size = starts[block + 1] - starts[block]
        sweeps = 0
        moved = np.inf  # the largest change of a value in the last sweep, as a share of its terms
        while moved > precision:
            before = moved
            moved = 0.0
            for place in range(starts[block], starts[block + 1]):
                s = order[place]
                best = -np.inf
                to_beat = -np.inf
                best_terms = 0.0
                for pair in range(first[s], first[s + 1]):
                    ahead = 0.0
                    terms = 0.0
                    away = 0.0
                    staying = 0.0
                    for k in range(indptr[pair], indptr[pair + 1]):
                        if indices[k] == s:
                            staying += chances[k]
                        else:
                            term = chances[k] * values[indices[k]]
                            ahead += term
                            terms += abs(term)
                            away += chances[k]
                    value = reward[pair] + discount * ahead
                    terms += abs(reward[pair])
                    if staying:  # the action is repeated until the state is left
                        ending = 1 - away - staying
                        leaving = 1 - discount + discount * (away + ending if ending > _ENDING else away)
                        if not leaving:
                            continue
                        value /= leaving
                        terms /= leaving
                    if value - _TIE * terms > to_beat:
                        to_beat = value
                        best_terms = terms
                        choice[s] = pair
                    best = max(best, value)
                if size > 1 and abs(best - values[s]) > moved * best_terms:
                    moved = abs(best - values[s]) / best_terms if best_terms else np.inf
                values[s] = best
            sweeps += 1
            if moved > precision and not moved < _QUICK * before and sweeps >= _SWEEPS + _ENTRIES // (10 * size):
                return block
    return len(starts) - 1


@Kernel
def _strong_blocks(indptr: Integers, indices: Integers) -> tuple[Integers, Integers]:
    """Tarjan's search, without recursion. Within a block, a state comes after those that were found from it."""
    size = len(indptr) - 1
    found = np.zeros(size, dtype=np.int32)  # when each state was first seen; and past every such time once it is placed
    low = np.empty(size, dtype=np.int32)
    edge = np.empty(size, dtype=np.int32)
    path = np.empty(size, dtype=np.int32)
    waiting = np.empty(size, dtype=np.int32)
    order = np.empty(size, dtype=np.int32)
    starts = np.zeros(size + 1, dtype=np.int32)
    clock = waiting_count = blocks = 0
    for root in range(size):
        if found[root]:
            continue
        depth = 0
        path[0] = root
        while depth >= 0:
            s = path[depth]
            if not found[s]:
                clock += 1
                found[s] = low[s] = clock
                edge[s] = indptr[s]
            k = edge[s]
            while k < indptr[s + 1] and found[indices[k]]:
                if found[indices[k]] <= size:
                    low[s] = min(low[s], low[indices[k]])
                k += 1
            edge[s] = k
            if k < indptr[s + 1]:
                depth += 1
                path[depth] = indices[k]
                continue
            depth -= 1
            waiting[waiting_count] = s
            waiting_count += 1
            if low[s] == found[s]:
                begin = waiting_count - 1
                while begin and found[waiting[begin - 1]] > found[s]:
                    begin -= 1
                for place in range(begin, waiting_count):
                    order[starts[blocks] + place - begin] = waiting[place]
                    found[waiting[place]] = size + 1
                starts[blocks + 1] = starts[blocks] + waiting_count - begin
                blocks += 1
                waiting_count = begin
    return order, starts[: blocks + 1]

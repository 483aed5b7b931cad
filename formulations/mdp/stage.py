"""One decision epoch: its feasible state-action pairs and where they lead."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from formulations import tolerances
from solvers.program import Floats, Integers


@dataclass(frozen=True, eq=False)
class Stage:
    """Pairs are sorted by state, and within a state by the order that breaks ties.

    Without `move`, `transition` has one row per pair. With it, an action takes no time: `move` (pairs by
    states) leads to a post-decision state, and `transition` (states by next states) drifts on from there.
    Whatever a row lacks of 1 is the probability that the process ends.
    """

    states: pd.Index
    actions: Sequence[Hashable]
    state: Integers  # of each pair
    action: Integers  # of each pair, as a position in `actions`
    first: Integers  # state s owns the pairs first[s] up to first[s + 1]
    reward: Floats
    transition: sparse.csr_array
    move: sparse.csr_array | None = None
    quantities: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        states: pd.Index,
        actions: Sequence[Hashable],
        state: Integers,
        action: Integers,
        reward: Floats,
        transition: Any,
        move: Any = None,
        quantities: Mapping[str, Floats] | None = None,
    ) -> Stage:
        """Build from pairs that are sorted by state, at least one for each."""
        return cls(
            states,
            tuple(actions),
            state.astype(np.int32, copy=False),
            action.astype(np.min_scalar_type(-len(actions)), copy=False),
            np.append(0, np.bincount(state, minlength=len(states)).cumsum()),
            np.asarray(reward, dtype=float),
            compact(transition),
            None if move is None else compact(move),
            dict(quantities or {}),
        )

    @property
    def size(self) -> int:
        return len(self.first) - 1

    @property
    def pairs(self) -> int:
        return len(self.state)

    @property
    def entries(self) -> int:
        """How many probabilities are stored."""
        return int(self.transition.nnz + (0 if self.move is None else self.move.nnz))

    @cached_property
    def ending(self) -> Floats:
        """Each pair's chance of ending the process."""
        lacking = 1 - self.expect(np.ones(self.transition.shape[1]))
        return np.where(lacking > tolerances.ENDING, lacking, 0.0)

    @cached_property
    def may_end(self) -> bool:
        """Whether some pair's probabilities add up to less than 1. One sum tells, which is quicker than `ending`."""
        return bool(self.pairs - self.successors().data.sum() > tolerances.ENDING + tolerances.ROUNDING * self.pairs)

    @cached_property
    def predecessors(self) -> sparse.csc_array:
        """The same as `successors()`, stored by next state."""
        return self.successors().tocsc()

    def restricted(self, pairs: Integers, states: Integers | None = None) -> Stage:
        """The stage of some pairs, in rising order, which lead only to these `states`; by default, to any."""
        owner = self.state[pairs]
        rows = self.successors(pairs)
        if states is None:
            return Stage.of(self.states, self.actions, owner, self.action[pairs], self.reward[pairs], rows)
        owner = np.searchsorted(states, owner)
        return Stage.of(
            self.states[states], self.actions, owner, self.action[pairs], self.reward[pairs], rows[:, states]
        )

    def in_one_step(self) -> Stage:
        """The same stage, without post-decision states."""
        return replace(self, transition=compact(self.successors()), move=None)

    def going_on(self, chances: Floats) -> Stage:
        """The stage in which each pair leads on with this chance, and otherwise ends the process."""
        scale = sparse.diags_array(chances)
        if self.move is None:
            return replace(self, transition=compact(scale @ self.transition))
        return replace(self, move=compact(scale @ self.move))

    def pairs_of(self, states: Integers) -> tuple[Integers, Integers]:
        """The pairs of these states, and the place in `states` of each one's owner."""
        counts = self.first[states + 1] - self.first[states]
        owner = np.repeat(np.arange(len(states)), counts)
        return np.arange(len(owner)) + (self.first[states] - np.cumsum(counts) + counts)[owner], owner

    def expect(self, values: Floats) -> Floats:
        """Each pair's mean of `values` over its next states."""
        drifted = self.transition @ values
        return np.asarray(drifted if self.move is None else self.move @ drifted)

    def advance(self, occupancy: Floats) -> Floats:
        """The weight that the pairs' `occupancy` sends to each next state."""
        return np.asarray((occupancy if self.move is None else occupancy @ self.move) @ self.transition)

    def backup(self, values: Floats, discount: float) -> Floats:
        """Each pair's value, given the values of the next states."""
        action_values = self.expect(discount * values)
        action_values += self.reward
        return action_values

    def best(self, action_values: Floats) -> Floats:
        """Each state's largest entry."""
        return np.maximum.reduceat(action_values, self.first[:-1])

    def total(self, amounts: Floats) -> Floats:
        """Each state's sum."""
        return np.add.reduceat(amounts, self.first[:-1])

    def first_reaching(self, action_values: Floats, floor: Floats) -> Integers:
        """Each state's first pair whose value is at least the state's `floor`. There must be one."""
        reaching = np.flatnonzero(action_values >= floor[self.state])
        owners = self.state[reaching]
        leads = np.ones(len(reaching), dtype=bool)
        np.not_equal(owners[1:], owners[:-1], out=leads[1:])
        return reaching[leads]

    def argmax(self, action_values: Floats) -> Integers:
        return self.first_reaching(action_values, self.best(action_values))

    def membership(self) -> sparse.csr_array:
        """Pairs by states: 1 where the pair belongs to the state."""
        starts = np.arange(self.pairs + 1, dtype=np.int32)
        return sparse.csr_array((np.ones(self.pairs), self.state, starts), shape=(self.pairs, self.size))

    def successors(self, pairs: Integers | None = None) -> sparse.csr_array:
        """Pairs by next states, for the given pairs or all of them."""
        rows = self.transition if self.move is None else self.move
        rows = rows if pairs is None else rows[pairs]
        return rows if self.move is None else rows @ self.transition

    def outflow(self, discount: float) -> sparse.csr_array:
        """Pairs by states: `membership() - discount * successors()`, without the rounding of that subtraction.

        If a pair leaves its state once in 1e10 steps, then 1 less its chance of staying has six good digits. The
        sum of its chances of leaving has them all.
        """
        moves = self.successors()
        owner = np.repeat(self.state, np.diff(moves.indptr))
        stays = moves.indices == owner
        if not stays.any():
            return self.membership() - discount * moves
        away = sparse.csr_array((np.where(stays, 0.0, moves.data), moves.indices, moves.indptr), shape=moves.shape)
        leaving = away.sum(axis=1) + self.ending
        own = self.membership()
        own.data = (1 - discount) + discount * leaving
        return own - discount * away

    @cached_property
    def has_rare_exits(self) -> bool:
        """Whether some pair nearly always stays put, so that `outflow` matters."""
        chances = self.transition.data
        return bool(((chances > 1 - tolerances.RARE) & (chances < 1)).any())

    def chain(self, policy: Floats) -> sparse.csr_array:
        """States by next states, under a policy."""
        used = np.flatnonzero(policy)
        if len(used) == self.size:
            return self.successors(used)
        mix = sparse.csr_array((policy[used], (self.state[used], np.arange(len(used)))))
        return mix @ self.successors(used)


def compact(matrix: Any) -> sparse.csr_array:
    """A matrix by rows, with 32-bit indices and no zero or repeated entry. Products read less memory."""
    matrix = sparse.csr_array(matrix, dtype=float)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix

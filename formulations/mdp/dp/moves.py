"""Transitions with the chance of staying put left out.

If a state is left once in 1e9 steps, then 1 less its chance of staying has only seven good digits. Sums over the
moves to other states have them all, so rare events need no special care.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers


@dataclass(frozen=True, eq=False)
class Moves:
    """For each row: its `state`, its discounted chances of going `away`, and what is `lost` to discount or ending."""

    state: Integers
    away: sparse.csr_array
    lost: Floats

    @classmethod
    def of(cls, rows: sparse.csr_array, state: Integers, discount: float = 1.0) -> Moves:
        stays = rows.indices == np.repeat(state, np.diff(rows.indptr))
        away = sparse.csr_array((np.where(stays, 0.0, discount * rows.data), rows.indices, rows.indptr), rows.shape)
        ending = 1 - rows @ np.ones(rows.shape[1])
        return cls(state, away, 1 - discount + discount * np.where(ending > tolerances.ENDING, ending, 0.0))

    @classmethod
    def of_stage(cls, stage: Stage, discount: float = 1.0) -> Moves:
        return cls.of(stage.successors(), stage.state, discount)

    def chosen(self, choice: Integers) -> Moves:
        return Moves(self.state[choice], self.away[choice], self.lost[choice])

    @cached_property
    def leaving(self) -> Floats:
        return np.asarray(self.lost + self.away @ np.ones(self.away.shape[1]))

    def change(self, values: Floats) -> Floats:
        """discount * P v - v, for each row."""
        return np.asarray(self.away @ values - self.leaving * values[self.state])

    def terms(self, values: Floats) -> Floats:
        """The size of what `change` adds up."""
        sizes = np.abs(values)
        return np.asarray(self.away @ sizes + self.leaving * sizes[self.state])

    def fine_change(self, values: Floats) -> tuple[Floats, Floats]:
        """`change` and its terms, from the differences between states. Large values that agree then cost no digits."""
        away = self.away
        steps = away.data * (values[away.indices] - np.repeat(values[self.state], np.diff(away.indptr)))
        weighted = sparse.csr_array((steps, away.indices, away.indptr), away.shape)
        absolute = sparse.csr_array((np.abs(steps), away.indices, away.indptr), away.shape)
        ones = np.ones(away.shape[1])
        leak = self.lost * values[self.state]
        return weighted @ ones - leak, absolute @ ones + np.abs(leak)

"""The units of a fleet, in lots of like ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers


@dataclass(frozen=True, eq=False)
class Lots:
    """Lot i has `count[i]` units in `state[i]`. Every amount of such a unit is multiplied by `size[i]`."""

    state: Integers
    size: Floats
    count: Integers

    def weights(self, states: int) -> Floats:
        """The total size in each state."""
        return np.bincount(self.state, self.size * self.count, states).astype(float)

    def merged(self) -> tuple[Lots, Integers]:
        """One lot for each state and size, by state; and the place of each of these lots among them."""
        _, examples, place = np.unique([self.state, self.size], axis=1, return_index=True, return_inverse=True)
        count = np.bincount(place.ravel(), self.count).astype(np.int64)
        return Lots(self.state[examples], self.size[examples], count), place.ravel()


@dataclass(frozen=True, eq=False)
class Work:
    """`count[i]` units of `lot[i]` take the action of `pair[i]`."""

    lot: Integers
    pair: Integers
    count: Integers


@dataclass(frozen=True, eq=False)
class Copies:
    """A copy of a type's states for each size that its units come in. A run counts the units in each copied state.

    `types` gives each state's type, in rising order.
    """

    lots: Lots
    types: Integers

    @cached_property
    def _kinds(self) -> tuple[Lots, Integers]:
        first_of_type = np.searchsorted(self.types, self.types[self.lots.state])
        return Lots(first_of_type, self.lots.size, self.lots.count).merged()

    @cached_property
    def _lengths(self) -> Integers:
        return np.bincount(self.types)[self.types[self._kinds[0].state]]

    @cached_property
    def _shifts(self) -> Integers:
        """For each kind of unit: the number of a copied state, less that of its original."""
        return np.cumsum(self._lengths) - self._lengths - self._kinds[0].state

    @cached_property
    def original(self) -> Integers:
        """Each copied state's original."""
        return np.arange(self._lengths.sum()) - np.repeat(self._shifts, self._lengths)

    @cached_property
    def size(self) -> Floats:
        """The size of the units in each copied state."""
        return np.repeat(self._kinds[0].size, self._lengths)

    @property
    def of_lots(self) -> Integers:
        """The copied state that each lot starts in."""
        return self.lots.state + self._shifts[self._kinds[1]]

    def stage(self, stage: Stage) -> tuple[Stage, Integers]:
        """The copied states as a stage, and each of its pairs' original."""
        pairs, owner = stage.pairs_of(self.original)
        rows = stage.successors(pairs)
        shifts = np.repeat(np.repeat(self._shifts, self._lengths)[owner], np.diff(rows.indptr))
        shape = len(pairs), len(self.original)
        transition = sparse.csr_array((rows.data, rows.indices + shifts, rows.indptr), shape=shape)
        labels = stage.states[self.original]
        return Stage.of(labels, stage.actions, owner, stage.action[pairs], stage.reward[pairs], transition), pairs

"""The units of a fleet, in lots of like ones."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.program import Floats, Integers

# Decomposition mixes the policies of each of this many groups of types. Fewer need more rounds; more slow each down.
_GROUPS = 100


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
class Units:
    """A fleet's `lots`, with their `names`. `types` gives each state's type, in rising order."""

    lots: Lots
    names: Sequence[Hashable]
    types: Integers


@dataclass(frozen=True, eq=False)
class Work:
    """`count[i]` units of `lot[i]` take the action of `pair[i]`."""

    lot: Integers
    pair: Integers
    count: Integers


def groups_of(types: Integers) -> Integers:
    """Each state's group for decomposition."""
    return types % _GROUPS

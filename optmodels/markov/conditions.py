"""Describe a set of states by a few conditions, such as `wear >= 3 and stock >= 1`.

Each condition is a box, grown from one state as far as it can go without taking in a state from outside the set. A
combination of values that is no state may fall on either side.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from optmodels.reports.blocks import cell
from solvers.program import Floats, Integers, Mask

# With more states than this, a box is grown in one order of the variables only.
_THOROUGH_STATES = 20_000


@dataclass(frozen=True, eq=False)
class Axis:
    """One variable: state s has the value `values[codes[s]]`. Numbers are in rising order."""

    name: str
    values: pd.Index
    codes: Integers

    @classmethod
    def all_of(cls, states: pd.Index) -> list[Axis]:
        if not isinstance(states, pd.MultiIndex):
            states = pd.MultiIndex([states], [np.arange(len(states))], names=states.names)
        axes = []
        for name, level, codes in zip(states.names, states.levels, states.codes, strict=True):
            used = np.flatnonzero(np.bincount(codes))
            used = used[level[used].argsort()] if level.dtype.kind in "iuf" else used
            renumbered = np.zeros(len(level), dtype=np.int32)
            renumbered[used] = np.arange(len(used))
            axes.append(cls(name, level[used], renumbered[codes]))
        return axes

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"

    def widest(self, code: int, blocked: Mask) -> Mask:
        """The values that can join this one. Numbers join only as an unbroken run."""
        if not self.is_numeric:
            return ~blocked
        run = np.cumsum(blocked)
        return np.asarray((run == run[code]) & ~blocked)

    def words(self, allowed: Mask, members: Mask) -> str:
        """The condition that this variable is one of the `allowed` values, naming only those that `members` have."""
        present = self.values[np.unique(self.codes[members])].tolist()
        if self.values.dtype.kind == "b":
            return self.name if present[0] else f"not {self.name}"
        if not self.is_numeric:
            others = self.values[~allowed].tolist()
            if len(others) == 1 < len(present):
                return f"{self.name} is not {cell(others[0])}"
            return f"{self.name} is {' or '.join(map(cell, present))}"
        low, high = cell(present[0]), cell(present[-1])
        if np.count_nonzero(allowed) == 1:
            return f"{self.name} = {low}"
        if allowed[-1]:
            return f"{self.name} >= {low}"
        if allowed[0]:
            return f"{self.name} <= {high}"
        return f"{self.name} = {low}" if low == high else f"{low} <= {self.name} <= {high}"


@dataclass(frozen=True, eq=False)
class Condition:
    """`terms` has the words for each variable that matters, and `members` marks the states that meet them all."""

    terms: dict[str, str]
    members: Mask

    def __str__(self) -> str:
        return " and ".join(self.terms.values())


def cover(axes: Sequence[Axis], inside: Mask, visits: Floats, most: int) -> list[Condition]:
    """Up to `most` conditions, each true only of states `inside`. The most visited states are covered first."""
    turns = range(len(axes) if len(inside) <= _THOROUGH_STATES else 1)
    orders = [np.roll(np.arange(len(axes))[::-1], turn).tolist() for turn in turns]
    found: list[Condition] = []
    left = inside.copy()
    while left.any() and len(found) < most:
        seed = int(np.argmax(np.where(left, visits, -1.0)))
        boxes = [_grown(axes, inside, seed, order) for order in orders]
        found.append(max(boxes, key=lambda box: (np.count_nonzero(box.members & left), -len(box.terms))))
        left &= ~found[-1].members

    times_covered = np.sum([condition.members for condition in found], axis=0)
    for condition in reversed(list(found)):
        if (times_covered[condition.members] > 1).all():
            times_covered -= condition.members
            found.remove(condition)
    return found


def _grown(axes: Sequence[Axis], inside: Mask, seed: int, order: list[int]) -> Condition:
    misses = [axis.codes != axis.codes[seed] for axis in axes]
    missed = np.sum(misses, axis=0, dtype=np.int8)
    allowed = {}
    for place in order:
        axis = axes[place]
        missed -= misses[place]
        blocked = np.zeros(len(axis.values), dtype=bool)
        blocked[axis.codes[(missed == 0) & ~inside]] = True
        allowed[place] = axis.widest(axis.codes[seed], blocked)
        missed += ~allowed[place][axis.codes]
    members = missed == 0
    terms = {a.name: a.words(allowed[place], members) for place, a in enumerate(axes) if not allowed[place].all()}
    return Condition(terms, members)

"""Failure records: what is known of each unit's life."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from solvers.program import Floats, Integers, Mask

# The estimate for failures between inspections is for a picture, so this is close enough.
_SETTLED = 1e-8
_MOST_ROUNDS = 5_000
_NEARLY_CERTAIN = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Records:
    """Each row stands for `count` like units, which came under observation at the age `entry`.

    They were last seen working at the age `last_ok`. If they `failed`, that was after `last_ok` and by `time`; the
    two are equal if the age at failure is known. For units that are still running, both are their present age.
    """

    source: str
    time: Floats
    failed: Mask
    count: Floats
    entry: Floats
    last_ok: Floats
    time_unit: str | None = None  # if the ages were worked out from dates or durations
    files: tuple[Path, ...] = ()
    notices: tuple[str, ...] = ()

    @property
    def units(self) -> int:
        return int(self.count.sum())

    @property
    def failures(self) -> int:
        return int(self.count[self.failed].sum())

    @property
    def between_inspections(self) -> Mask:
        return self.last_ok < self.time

    def taken(self, rows: Integers | Mask) -> Records:
        columns = ("time", "failed", "count", "entry", "last_ok")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def stretches(self) -> list[Records]:
        """Split at each age at which no unit was under observation. Nothing is known of survival across those."""
        order = np.argsort(self.entry, kind="stable")
        reached = np.maximum.accumulate(self.time[order])
        gaps = np.flatnonzero(self.entry[order][1:] >= reached[:-1]) + 1
        return [self.taken(rows) for rows in np.split(order, gaps)]

    def kaplan_meier(self) -> tuple[Floats, Floats]:
        """Each distinct time, and the estimated survival just after it, of a unit that has reached the first entry.

        A unit is at risk only from its entry. A failure between inspections is shared among the times at which it
        may have happened, in proportion to the estimate itself, until that settles (Turnbull's method).
        """
        vague = self.between_inspections
        times = np.unique(np.append(self.time, self.entry[self.entry > 0]) if vague.any() else self.time)
        last = np.searchsorted(times, self.time)
        first = np.minimum(np.searchsorted(times, self.entry, side="right"), last + ~self.failed)
        earliest = np.searchsorted(times, self.last_ok[vague], side="right")

        def tally(positions: Integers, amounts: Floats) -> Floats:
            return np.bincount(positions, amounts, len(times) + 1).astype(float)

        exact = tally(last, self.count * (self.failed & ~vague))[:-1]
        # Those at risk at each time, leaving aside the departures of the vague failures.
        present = np.cumsum(tally(first, self.count) - tally(last + 1, self.count * ~vague))[:-1]
        hazard = np.full(len(times), 1 / (len(times) + 1))
        for _ in range(_MOST_ROUNDS):
            before = np.append(1.0, np.cumprod(1 - np.minimum(hazard, _NEARLY_CERTAIN)))
            weights = self.count[vague] / np.maximum(before[earliest] - before[last[vague] + 1], np.finfo(float).tiny)
            covering = np.cumsum(tally(earliest, weights) - tally(last[vague] + 1, weights))[:-1]
            shared = np.maximum(-np.diff(before) * covering, 0.0)
            at_risk = present - (np.cumsum(shared) - shared)
            earlier = hazard
            hazard = np.divide(exact + shared, at_risk, out=np.zeros(len(times)), where=at_risk > _SETTLED)
            if np.abs(hazard - earlier).max() <= _SETTLED:
                break
        return times, np.cumprod(1 - np.minimum(hazard, 1.0), dtype=float)

"""Failure records, in which a unit that is still running is censored on the right."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from optmodels.files import reading
from optmodels.files.tables import Source, read_table
from solvers.program import Floats, Mask


@dataclass(frozen=True, eq=False)
class Records:
    source: str
    time: Floats
    failed: Mask
    files: tuple[Path, ...] = ()
    notices: tuple[str, ...] = ()

    @classmethod
    def read(cls, source: Source) -> Records:
        with reading.reading() as found:
            table = read_table(source, ("time", "failed"))
            [time] = table.numbers("time")
            table.refuse(
                time <= 0, "time", lambda row: f"the time is {time[row]:g}; it must be positive. Correct or remove it."
            )
            for column in [column for column in table.columns if column not in ("time", "failed")]:
                reading.notice(f"{table.name}: the column '{column}' is not used; each row counts as one unit.")
            return cls(table.name, time, table.flags("failed"), tuple(found.sources), tuple(found.notices))

    @property
    def failures(self) -> int:
        return int(self.failed.sum())

    def kaplan_meier(self) -> tuple[Floats, Floats]:
        """Each distinct time, and the estimated survival just after it."""
        times, group, counts = np.unique(self.time, return_inverse=True, return_counts=True)
        at_risk = np.cumsum(counts[::-1])[::-1]
        return times, np.cumprod(1 - np.bincount(group, self.failed) / at_risk, dtype=float)

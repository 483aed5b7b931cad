"""One published table, or a set of claims, beside our own figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import pandas as pd

from optmodels.core.result import Result
from optmodels.reports.blocks import Table
from solvers.errors import SolverError


@dataclass(frozen=True)
class Entry:
    """A difference is a recorded one only if it has a `reason`."""

    item: str
    published: Any
    ours: Any
    agrees: bool
    reason: str = ""

    @classmethod
    def printed(cls, item: str, published: str, ours: float, reason: str = "") -> "Entry":
        return cls(item, published, ours, matches(published, ours), reason)


@dataclass(frozen=True)
class Agreement:
    """`layout` shows the entries as the paper does. Without one they are listed."""

    title: str
    entries: Sequence[Entry]
    layout: Table | None = None
    remark: str = ""

    @property
    def differences(self) -> list[Entry]:
        return [entry for entry in self.entries if not entry.agrees]

    @property
    def agreeing(self) -> int:
        return len(self.entries) - len(self.differences)

    @property
    def unexplained(self) -> list[Entry]:
        return [entry for entry in self.differences if not entry.reason]


def matches(printed: str, value: float) -> bool:
    """Whether `value` rounds to every digit that is printed."""
    decimals = len(printed.partition(".")[2])
    return bool(abs(value - float(printed)) <= 0.5000001 * 10.0**-decimals)


def published(package: str, name: str) -> pd.DataFrame:
    """One of a paper's tables, as text, so that its printed digits are kept."""
    with (resources.files(package) / name).open(encoding="utf-8") as file:
        return pd.read_csv(file, dtype=str, keep_default_na=False)


def checked(result: Result) -> Result:
    if not result.succeeded:
        raise SolverError(f"A paper's example ended as {result.status}. {' '.join(result.notes)} {result.check.detail}")
    return result

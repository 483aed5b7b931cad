"""Age replacement: the criteria of each candidate interval, and their AHP scores.

A part is renewed at failure or at age t. With R = 1 - F its survival and U its mean uptime at t:

    cycle = U + preventive downtime * R + failure downtime * F
    cost rate = (preventive cost * R + failure cost * F) / cycle,      availability = U / cycle
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from formulations import ahp
from optmodels.lifetimes.lifetime import Lifetime
from solvers.program import Floats

CRITERIA = ("cost_rate", "availability", "remaining_life", "reliability")


@dataclass(frozen=True, eq=False)
class Part:
    """A part that is needed for the `horizon`, and what it takes to replace it."""

    lifetime: Lifetime
    horizon: float
    preventive_cost: float
    failure_cost: float
    preventive_downtime: float
    failure_downtime: float


def criteria(part: Part, ages: Floats, uptime: Floats | None = None) -> pd.DataFrame:
    """The four criteria at each age, with the cycle's length and the demand for parts over the horizon."""
    alive, failed = part.lifetime.survival(ages), part.lifetime.failed_by(ages)
    uptime = part.lifetime.uptime(ages) if uptime is None else uptime
    cycle = uptime + part.preventive_downtime * alive + part.failure_downtime * failed
    columns = {
        "cost_rate": (part.preventive_cost * alive + part.failure_cost * failed) / cycle,
        "availability": uptime / cycle,
        "remaining_life": part.lifetime.remaining_life(ages),
        "reliability": alive,
        "cycle": cycle,
        "demand": part.horizon / cycle,
    }
    return pd.DataFrame(columns, pd.Index(ages, name="interval"))


def local_weights(table: pd.DataFrame) -> pd.DataFrame:
    """The intervals' AHP weights under each criterion, by the column-mean method.

    Three of the matrices are ratios, whose weights are the numbers themselves. Less life thrown away is
    preferred by 1 + |m_i - m_j| / max(m_i, m_j).
    """
    life = table["remaining_life"].to_numpy()
    gap = np.subtract.outer(life, life) / np.maximum(np.maximum.outer(life, life), np.finfo(float).tiny)
    raw = table[list(CRITERIA)].assign(
        cost_rate=1 / table["cost_rate"],
        remaining_life=preferring_less(gap),
    )
    return (raw / raw.sum()).fillna(1 / len(table))


def preferring_less(gap: Floats) -> Floats:
    """Weights from the matrix that prefers the smaller of each pair by 1 + |gap|."""
    return ahp.column_mean(np.where(gap <= 0, 1 - gap, 1 / (1 + abs(gap))))


def scores(local: pd.DataFrame, weights: Mapping[str, float]) -> pd.Series:
    return local @ pd.Series(weights).reindex(CRITERIA, fill_value=0.0) / sum(weights.values())

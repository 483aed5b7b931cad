"""Age replacement: the criteria of each candidate interval, their AHP scores, and the best age of all.

A part is renewed at failure or at age t. With R = 1 - F its survival and U its mean uptime at t:

    cycle = U + preventive downtime * R + failure downtime * F
    cost rate = (preventive cost * R + failure cost * F) / cycle,      availability = U / cycle
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from formulations import ahp
from formulations import tolerances as numerics
from optmodels import tolerances
from solvers.program import Floats

if TYPE_CHECKING:
    from optmodels.models.replacement_interval.problem import ReplacementInterval

CRITERIA = ("cost_rate", "availability", "remaining_life", "reliability")


class AgePolicy(NamedTuple):
    """The age with the least cost rate, which is None when no age beats running to failure."""

    optimal_age: float | None
    optimal_cost_rate: float
    run_to_failure_cost_rate: float


def criteria(p: ReplacementInterval, ages: Floats, uptime: Floats | None = None) -> pd.DataFrame:
    """The four criteria at each age, with the cycle's length and the demand for parts over the horizon."""
    alive, failed = p.lifetime.survival(ages), p.lifetime.failed_by(ages)
    uptime = p.lifetime.uptime(ages) if uptime is None else uptime
    cycle = uptime + p.preventive_downtime * alive + p.failure_downtime * failed
    columns = {
        "cost_rate": (p.preventive_cost * alive + p.failure_cost * failed) / cycle,
        "availability": uptime / cycle,
        "remaining_life": p.lifetime.remaining_life(ages),
        "reliability": alive,
        "cycle": cycle,
        "demand": p.horizon / cycle,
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


def fewest_parts(p: ReplacementInterval, intervals: Floats) -> Floats:
    """The least order that covers the horizon."""
    return np.maximum(np.ceil(p.horizon / intervals - tolerances.WHOLE), 1.0)


def inventory_cost(p: ReplacementInterval, demand: Floats | float, order: Floats | float) -> Floats:
    return np.asarray(p.order_cost * demand / order + p.holding_cost * order / 2)


def age_policy(p: ReplacementInterval) -> AgePolicy:
    """Scan the lifetime's quantiles, which cannot miss a dip, and then close in on the lowest."""
    mesh = p.lifetime.mesh[1:]
    mesh = mesh[p.lifetime.survival(mesh) > tolerances.NEGLIGIBLE]
    ages = np.unique(np.linspace(mesh[:-1], mesh[1:], 5))
    rates = criteria(p, ages)["cost_rate"].to_numpy()
    to_failure, lowest = p.failure_cost / (p.lifetime.mean + p.failure_downtime), int(rates.argmin())
    if rates[lowest] >= to_failure * (1 - numerics.ITERATION):
        return AgePolicy(None, to_failure, to_failure)
    bracket = ages[max(lowest - 1, 0)], ages[min(lowest + 1, len(ages) - 1)]
    found = optimize.minimize_scalar(
        lambda age: criteria(p, np.array([age]))["cost_rate"].iloc[0],
        bounds=bracket,
        options={"xatol": 1e-9 * bracket[1]},
    )
    return AgePolicy(float(found.x) if lowest else 0.0, float(found.fun), to_failure)

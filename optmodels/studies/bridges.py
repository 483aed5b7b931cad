"""A synthetic stock of bridges, of any size. Its numbers are made up, and describe no real structure."""

import numpy as np
import pandas as pd

from optmodels.models.fleet import Fleet

# A rating runs from 9, as new, down to 1. From `_POOR` down, a bridge is poor.
_RATINGS = np.arange(9, 0, -1)
_POOR = 4
_USUAL_SHARES = np.array([4, 12, 22, 24, 17, 10, 6, 3, 2]) / 100
# For each action: the ratings that it adds, by what it multiplies the wear, its price at 9, and what each rating
# below that adds to the price.
_ACTIONS = {
    "wait": (0, 1.0, 0, 0),
    "maintain": (0, 0.3, 1, 0.5),
    "repair": (3, 1.0, 12, 7),
    "replace": (9, 1.0, 100, 0),
}
_BUDGET_PER_SIZE = 3.0


def stock(types: int, assets: int, random: np.random.Generator, discount: float = 0.96) -> Fleet:
    """Thirty years, with a budget for each that is well short of what the bridges could use."""
    listed = register(types, assets, random)
    limits = {"spending": {"at_most": round(_BUDGET_PER_SIZE * listed["size"].sum()), "every": 1}}
    return Fleet(table=table(types, random), assets=listed, horizon=30, discount=discount, limits=limits)


def table(types: int, random: np.random.Generator) -> pd.DataFrame:
    """Types differ in how fast they wear, what work costs, and what a low rating costs their users."""
    wear, prices, traffic = (random.uniform(low, high, types) for low, high in ((0.1, 0.3), (0.7, 1.4), (0.5, 2.0)))
    kind, rating, drop = (grid.ravel() for grid in np.meshgrid(np.arange(types), _RATINGS, [0, 1, 2], indexing="ij"))
    parts = []
    for action, (added, slowing, price, surcharge) in _ACTIONS.items():
        after = np.minimum(rating + added, 9)
        falling = np.round(wear[kind] * slowing, 2)
        spending = np.round(prices[kind] * (price + surcharge * (9 - rating)), 1)
        columns = {
            "type": kind + 1,
            "state": rating,
            "action": action,
            "next_state": np.maximum(after - drop, 1),
            "probability": np.round(np.choose(drop, [1 - falling, 0.9 * falling, 0.1 * falling]), 3),
            "cost": np.round(spending + traffic[kind] * 0.06 * (9 - after) ** 3, 1),
            "spending": spending,
            "poor": 1 * (rating <= _POOR),
        }
        parts.append(pd.DataFrame(columns))
    rows = pd.concat(parts)
    merged = rows.groupby(list(rows.columns.drop("probability")), sort=False, as_index=False).sum()[rows.columns]
    return merged.sort_values(["type", "state"], ascending=[True, False], kind="stable", ignore_index=True)


def register(types: int, assets: int, random: np.random.Generator) -> pd.DataFrame:
    columns = {
        "asset": [f"B{number:03d}" for number in range(1, assets + 1)],
        "type": np.arange(assets) % types + 1,
        "state": random.choice(_RATINGS, assets, p=_USUAL_SHARES),
        "size": np.round(0.5 + random.lognormal(1.0, 0.5, assets), 1),
    }
    return pd.DataFrame(columns)

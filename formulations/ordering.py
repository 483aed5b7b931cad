"""The data for choosing a replacement interval and an order quantity, and the formulas that follow from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from formulations import tolerances
from formulations.targets import Goal
from solvers.errors import InputError
from solvers.program import Floats, Integers

_LARGEST_ORDER = 2**22


@dataclass(frozen=True, eq=False)
class Ordering:
    """`candidates` has a row for each interval, with its `demand` for parts and each of the `criteria`."""

    candidates: pd.DataFrame
    criteria: tuple[str, ...]
    horizon: float
    order_cost: float
    holding_cost: float
    part_price: float
    budget: float | None
    goals: Mapping[str, Goal]

    def inventory_cost(self, demand: Floats | float, order: Floats | Integers | float) -> Floats:
        return np.asarray(self.order_cost * demand / order + self.holding_cost * order / 2)

    def fewest_parts(self) -> Floats:
        """For each interval, the least order that covers the horizon."""
        return np.asarray(np.maximum(np.ceil(self.horizon / self.candidates.index.to_numpy() - tolerances.WHOLE), 1.0))

    def largest_useful(self) -> Integers:
        """For each interval, an order beyond which the inventory cost only rises, and moves away from its goal."""
        economic = np.sqrt(2 * self.order_cost * self.candidates["demand"].to_numpy() / self.holding_cost)
        goal = self.goals.get("inventory_cost")
        reaching = 2 * goal.lower / self.holding_cost if goal else -math.inf
        if reaching == math.inf:
            raise InputError(
                "goals.inventory_cost: it has no maximum, since an order can always be larger. Give a target."
            )
        largest = np.maximum(self.fewest_parts(), np.ceil(np.maximum(economic, reaching)))
        if largest.max() > _LARGEST_ORDER:
            raise InputError(
                f"An order could run to {largest.max():,.0f} parts, and we search up to {_LARGEST_ORDER:,}. Drop the "
                "shortest intervals, shorten the horizon, or count parts by the box."
            )
        return np.asarray(largest, dtype=int)

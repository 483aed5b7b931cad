"""The age at which to replace a part that has not failed.

A part is renewed at failure or at age t. With S its survival and U its mean uptime by t, the cost per unit of time is

    (preventive cost * S + failure cost * (1 - S)) / (U + preventive downtime * S + failure downtime * (1 - S))
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import optimize

from optmodels import tolerances
from solvers.errors import InputError
from solvers.program import Floats


@dataclass(frozen=True)
class BestAge:
    """`age` is infinite if no age beats running to failure. The rates are costs per unit of time."""

    age: float
    cost_rate: float
    run_to_failure_cost_rate: float

    @property
    def run_to_failure(self) -> bool:
        return math.isinf(self.age)

    @property
    def saving(self) -> float:
        """As a share of the cost of running to failure."""
        return 0.0 if self.run_to_failure else 1 - self.cost_rate / self.run_to_failure_cost_rate


def require_amounts(**amounts: object) -> None:
    for name, amount in amounts.items():
        if isinstance(amount, bool) or not isinstance(amount, Real) or not 0 <= float(amount) < math.inf:
            raise InputError(f"{name} is {amount!r}; give a finite number, 0 or more.")


def best(cost_rate: Callable[[Floats], Floats], mesh: Floats, to_failure: float) -> BestAge:
    """Scan a `mesh` of the lifetime's quantiles, which cannot miss a dip, and then close in on the lowest."""
    ages = np.unique(np.linspace(mesh[:-1], mesh[1:], 5))
    rates = cost_rate(ages)
    lowest = int(rates.argmin())
    if rates[lowest] >= to_failure * (1 - tolerances.WORTH_REPLACING):
        return BestAge(math.inf, to_failure, to_failure)
    bracket = ages[max(lowest - 1, 0)], ages[min(lowest + 1, len(ages) - 1)]
    found = optimize.minimize_scalar(
        lambda age: cost_rate(np.array([age]))[0], bounds=bracket, options={"xatol": tolerances.AGE * bracket[1]}
    )
    if not lowest and cost_rate(ages[:1] / 2)[0] <= rates[0]:  # the sooner the better, as when prevention is free
        return BestAge(0.0, float(found.fun), to_failure)
    if found.fun > rates[lowest]:  # the dip is a corner, as where a life's guaranteed part ends
        return BestAge(float(ages[lowest]), float(rates[lowest]), to_failure)
    return BestAge(float(found.x), float(found.fun), to_failure)

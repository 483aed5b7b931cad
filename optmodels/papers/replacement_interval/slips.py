"""The four slips that produce the paper's printed numbers. They are inferred from those numbers.

1. The Weibull uptime is (sqrt(3.14) / 2) erf(5 t), with erf rounded to four places, for (sqrt(pi) / 2) erf(t).
2. The Weibull remaining life uses the same erf, and has t subtracted from it.
3. Remaining lives are compared by 1 + |m_i - m_j|, without the divisor.
4. Entry (2, 3) of the cost matrix is C_5 / C_2, for C_3 / C_2.

The model itself has none of them.
"""

import numpy as np
import pandas as pd
from scipy import special

from formulations import ahp
from optmodels.models.replacement_interval import criteria as formulas
from optmodels.models.replacement_interval.problem import ReplacementInterval


def replay(problem: ReplacementInterval) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The candidates' table and their local weights, as the authors had them."""
    table = problem.candidates
    if problem.lifetime.distribution == "weibull":
        ages = table.index.to_numpy()
        half_root = np.sqrt(3.14) / 2
        erf = np.round(special.erf(5 * ages), 4)
        table = formulas.criteria(problem.part, ages, uptime=half_root * erf)
        table["remaining_life"] = half_root * (1 - erf) / table["reliability"] - ages

    life, cost = table["remaining_life"].to_numpy(), table["cost_rate"].to_numpy()
    gap = np.subtract.outer(life, life)
    costs = 1 / np.divide.outer(cost, cost)
    costs[1, 2] = cost[4] / cost[1]
    local = formulas.local_weights(table).assign(
        cost_rate=ahp.column_mean(costs),
        remaining_life=formulas.preferring_less(gap),
    )
    return table.assign(score=formulas.scores(local, problem.weights)), local

"""Table 2 of the economic-life paper, and the rounding that explains its printed digits."""

import numpy as np

from optmodels.loading import example
from optmodels.models.economic_life import EconomicLife
from optmodels.papers.agreement import Agreement, Entry, checked, matches, published
from optmodels.solving import solve

CITATION = (
    "Ogba and Osagiede (2007), A single-item replacement decision model for repairable spare parts over an "
    "infinite time horizon: an analytical solution."
)
_ROUNDED = (
    "The paper rounds each discount factor to three decimals and each running cost to a whole number. "
    "Doing so gives its figure."
)
_CARRIED = "The paper has 0.526 for the eleventh discount factor (0.527), and carries it into 0.496 for the twelfth."


def reproduce(solver: str) -> list[Agreement]:
    problem = example("economic-life")
    table = published(__name__, "table2.csv")
    assert isinstance(problem, EconomicLife)
    decision = checked(solve(problem, solver)).decision
    costs, means = [], []
    for row, cost, mean in zip(table.itertuples(), decision["costs"], decision["weighted_means"], strict=True):
        running = float(row.cum_cost)
        factor = problem.discount ** int(row.year)
        reason = _ROUNDED if matches(row.f, running / (1 - np.round(factor, 3))) else ""
        if not reason and matches(row.f, running / (1 - np.round(float(row.discount) * 0.943, 3))):
            reason = _CARRIED
        costs.append(Entry.printed(f"f({row.year})", row.f, cost, reason))
        reason = _ROUNDED if matches(row.weighted_mean, running / float(row.cum_discount)) else ""
        means.append(Entry.printed(f"W({row.year})", row.weighted_mean, mean, reason))
    lives = [
        Entry(f"economic life, by the {by}", 9, decision[key], decision[key] == 9)
        for by, key in (("LP", "life"), ("rule", "rule_life"))
    ]
    return [
        Agreement("The decision", lives),
        Agreement("Table 2, present costs", costs),
        Agreement("Table 2, weighted means", means),
    ]

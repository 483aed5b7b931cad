"""Table 1 of the obsolescence paper, and the trends that its figures show."""

import numpy as np

from optmodels.lifetimes.lifetime import Lifetime
from optmodels.loading import example
from optmodels.models.obsolescence import costs as formulas
from optmodels.models.obsolescence.problem import Obsolescence
from optmodels.papers.agreement import Agreement, Entry, checked, published
from optmodels.reports.blocks import Table
from optmodels.solving import solve

CITATION = "Mercier, Optimal replacement policy for components with general failure rates submitted to obsolescence."
_RECORDED = {
    (
        "35",
        "1500",
        8,
    ): "Strategy 8 is cheaper than 7 by 6e-6 of the cost; numerical error in the paper is the likely cause."
}
_TRENDS = {
    "failure_cost": (np.linspace(1, 20, 400), "falls"),
    "old_extra_running_cost": (np.linspace(0, 0.5, 400), "falls"),
    "callout_cost": (np.linspace(0, 20, 400), "falls"),
    "preventive_cost": (np.linspace(0.01, 1.1, 400), "rises"),
}


def reproduce(solver: str) -> list[Agreement]:
    base = example("obsolescence")
    assert isinstance(base, Obsolescence)
    table = published(__name__, "table1.csv").set_index("t")
    lives = {column: Lifetime.of({**base.new_lifetime.keys_given(), "rate": 1 / float(column)}) for column in table}
    for life in lives.values():
        life.renewal(100.0)  # once, for the longest horizon

    entries, rows = [], []
    for horizon, printed in table.iterrows():
        rows.append([horizon])
        for column, life in lives.items():
            ours = checked(solve(base.replace(horizon=float(horizon), new_lifetime=life), solver)).decision["strategy"]
            agrees = ours == int(printed[column])
            reason = _RECORDED.get((horizon, column, ours), "")
            entries.append(Entry(f"horizon {horizon}, 1/rate {column}", printed[column], ours, agrees, reason))
            rows[-1].append(f"{printed[column]} {'=' if agrees else 'vs'} {ours}")
    layout = Table.of(
        "The best K, published and ours, by horizon and by the new units' 1/rate", ["horizon", *table], rows
    )
    return [
        Agreement("Table 1", entries, layout),
        Agreement("Claims and figures", [*_trends(base), _settling(base, lives)]),
    ]


def _trends(base: Obsolescence) -> list[Entry]:
    entries = []
    for key, (values, claimed) in _TRENDS.items():
        steps = np.diff(
            [
                formulas.strategy_costs(base.replace(**{key: value}).fleet, base.fixed.integrals).argmin()
                for value in values
            ]
        )
        ours = "falls" if steps.max() <= 0 > steps.min() else "rises" if steps.min() >= 0 < steps.max() else "neither"
        entries.append(Entry(f"the best K as {key} rises", claimed, ours, ours == claimed))
    return entries


def _settling(base: Obsolescence, lives: dict[str, Lifetime]) -> Entry:
    latest = 0.0
    for life in lives.values():
        long_run = base.replace(horizon=np.inf, new_lifetime=life).best_strategy
        differing = (
            t for t in range(100, 29, -1) if base.replace(horizon=t, new_lifetime=life).best_strategy != long_run
        )
        latest = max(latest, next(differing, 0) / life.mean)
    return Entry.printed("the horizon, in mean new lives, beyond which the long-run K is best", "3.5", latest)

"""The thresholds of the investment paper's Tables 2 and 3, and the figures quoted in its prose."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from optmodels.core.policy import EvaluatedPolicy
from optmodels.loading import example
from optmodels.models.investment import BUY_OLD, KEEP, Investment
from optmodels.papers.agreement import Agreement, Entry, checked, published
from optmodels.solving import solve

CITATION = (
    "Nguyen, Yeung and Castanier (2011), Impact of maintenance on replacement investment under technological "
    "improvement. ESREL 2011, 869-876, hal-00728079."
)
_STEP = 0.1
_GRID = (
    "One grid step apart. The paper does not describe its grid, and no scheme that we tried matches every threshold."
)
_MISPRINT = "The paper's own Table 3 has 5.45 here."
# The thresholds known to differ by one step, as (efficiency, decay, maintenance, epoch, price, threshold).
_ONE_STEP = {
    ("0.6", "0.9", "1", "4", "533", "act"),
    *(("0.8", "0.9", "1", "3", price, "invest") for price in ("533", "514")),
    *(("0.8", "0.9", "1", "4", price, "invest") for price in ("553", "533", "522", "503")),
    ("0.6", "0.1", "1", "1", "0", "invest"),
    ("0.6", "0.999", "1", "3", "0", "invest"),
    *(("0.6", "0.95", "1", epoch, "0", "invest") for epoch in "1234"),
    *(("0.6", "0.9", "0", "4", price, "invest") for price in ("553", "466")),
    ("0.4", "0.9", "1", "4", "0", "invest"),
}
_TITLES = {
    "table2": "Table 2",
    "table3": "Table 3",
    "blank": "Empty maintenance cells",
    "text": "Thresholds in the prose",
}
_REMARK = (
    "An owner of the old technology keeps above 'act' and buys below 'invest'. The price drift, the terminal value "
    "and the grid were inferred by fitting these tables. "
    "The base case is solved as an LP, its variants by backward induction."
)


def reproduce(solver: str) -> list[Agreement]:
    @cache
    def plan(**overrides: Any) -> EvaluatedPolicy:
        problem = example("investment", **overrides)
        base = problem.inputs() == example("investment").inputs()
        found = checked(solve(problem, solver, method="lp" if base else "value-iteration")).plan
        assert found is not None
        return found

    def entry(row: Any) -> Entry:
        case = plan(
            maintenance_efficiency=float(row.d), no_arrival_decay=float(row.eps), maintenance=row.maintenance == "1"
        )
        ours = thresholds(case, int(row.t), int(row.price))[row.quantity]
        gap = abs(ours - float(row.published))
        key = (row.d, row.eps, row.maintenance, row.t, row.price, row.quantity)
        reason = (_MISPRINT if row.d == "0.4" else _GRID) if key in _ONE_STEP and gap < 1.5 * _STEP else ""
        setting = f"efficiency {row.d}" if row.maintenance == "1" else "no maintenance"
        place = f"{setting}, decay {row.eps}, epoch {row.t}, {f'price {row.price}' if int(row.price) else 'waiting'}"
        return Entry(f"{row.quantity}: {place}", row.published, ours, gap < _STEP / 4, reason)

    table = published(__name__, "published.csv")
    agreements = [
        Agreement(
            title,
            [entry(row) for row in table[table["group"] == group].itertuples()],
            remark=_REMARK if group == "table2" else "",
        )
        for group, title in _TITLES.items()
    ]
    return [*agreements, Agreement("Other claims", [*_arrivals(), *_claims(plan)])]


def thresholds(plan: EvaluatedPolicy, epoch: int, price: int = 0) -> dict[str, float]:
    """Half a step above the highest profit at which an owner of the old technology acts, and buys."""
    stage, states, _ = plan.process.spans[epoch - 1]
    frame = stage.states.to_frame(index=False).assign(action=plan.actions[states])
    frame = frame[(frame["regime"] != "new") & (frame["price"].round() == price)]
    edges = (
        frame["profit"][chosen].max() + _STEP / 2 for chosen in (frame["action"] != KEEP, frame["action"] >= BUY_OLD)
    )
    act, invest = (0.0 if pd.isna(edge) else round(float(edge), 2) for edge in edges)
    return {"act": act, "invest": invest, "maintain_width": round(act - invest, 2)}


def _arrivals() -> list[Entry]:
    unknown = "The paper gives the means but not their decays, which we inferred. No round decay gives this one."
    entries = []
    for decay, printed in ((0.1, "2.98"), (0.65, "3.67"), (0.9, "4.91"), (0.95, "5.77"), (0.999, "10.35")):
        problem = example("investment", no_arrival_decay=decay)
        assert isinstance(problem, Investment)
        entries.append(
            Entry.printed(
                f"mean arrival at decay {decay}", printed, problem.mean_arrival, unknown if decay == 0.65 else ""
            )
        )
    return entries


def _claims(plan: Any) -> list[Entry]:
    def variant(efficiency: float = 0.6, *, maintenance: bool = True) -> EvaluatedPolicy:
        return plan(maintenance_efficiency=efficiency, no_arrival_decay=0.9, maintenance=maintenance)  # type: ignore[no-any-return]

    undefined = "The paper does not define it. Ours is along the paths on which nothing arrives."
    entries = [Entry.printed("mean epoch of first maintenance", "3.34", _first_maintenance(variant()), undefined)]
    never = plan(no_arrival_probability=1.0, no_arrival_decay=1.0)
    narrower = all(
        thresholds(never, t)["maintain_width"] < thresholds(variant(), t)["maintain_width"] for t in range(1, 5)
    )
    entries.append(Entry("Figure 2: the maintenance band is narrower with no new technology", True, narrower, narrower))
    cases = {"no maintenance": variant(maintenance=False), "efficiency 0.4": variant(0.4), "efficiency 0.6": variant()}
    for name, case in cases.items():
        equal = sum(thresholds(case, t, 514)["invest"] == thresholds(case, t, 485)["invest"] for t in range(2, 7))
        reason = "They are equal up to epoch 5; at epoch 6 the dearer price has 8.05 against 8.55."
        item = f"Figure 6, {name}: epochs with the same threshold at prices 514 and 485"
        entries.append(Entry(item, 5, equal, equal == 5, reason if (name, equal) == ("efficiency 0.6", 4) else ""))
    return entries


def _first_maintenance(plan: EvaluatedPolicy) -> float:
    waiting = plan.process.start
    mean = 0.0
    nodes = len(waiting)
    for epoch, (stage, states, _) in enumerate(plan.process.spans, start=1):
        keeps = plan.actions[states][:nodes] == KEEP
        mean += epoch * waiting[~keeps].sum()
        if not np.any(kept := waiting * keeps):
            break
        waiting = kept @ stage.transition[:nodes, :nodes]
        waiting *= kept.sum() / waiting.sum()
    return float(mean)

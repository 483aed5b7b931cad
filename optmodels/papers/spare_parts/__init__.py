"""Tables 2 and 3 of the spare-parts paper, one published cell to a row, and the claims in its prose."""

from itertools import groupby

import pandas as pd

from optmodels.core.problem import Problem
from optmodels.loading import example
from optmodels.papers.agreement import Agreement, Entry, checked, published
from optmodels.reports.blocks import Table
from optmodels.solving import solve

CITATION = (
    "Nguyen, Yeung and Castanier (2013), Optimal maintenance and replacement decisions under technological change "
    "with consideration of spare parts inventories. Int. J. "
    "Production Economics 143(2), doi:10.1016/j.ijpe.2012.12.003."
)
_TABULATED_EPOCHS = 10
_STATE = ["i", "k", "j", "s", "x"]
_SHORT = {"do nothing": "DN", "imperfect maintenance": "IM", "perfect maintenance": "PM"}
_RECORDED = {
    (
        "0.99",
        3,
        3,
        2,
        13,
        0,
        "R",
    ): "Replacing leads by only 1e-5 of the value; rounding in the published constants could explain it."
}
_KEY = "DN: do nothing. IM, PM: imperfect and perfect maintenance. R: replace."


def reproduce(solver: str) -> list[Agreement]:
    second, third = (published(__name__, f"table{n}.csv").astype(dict.fromkeys(_STATE, int)) for n in (2, 3))
    results = {
        delta: _early_actions(example("spare-parts", no_arrival_probability=float(delta)), solver)
        for delta in third["delta"].unique()
    }
    second, third = (
        pd.concat(_beside(part, results[delta]) for delta, part in t.groupby("delta", sort=False))
        for t in (second, third)
    )
    clear = second["ambiguous"] == "0"
    inferred = (
        "The price (750, printed as 50) was inferred by fitting this table; "
        "the failure-rate ratio 0.9 is from the prose."
    )
    unclear = "Cells that the printed rules omit or list twice. Either of two listed actions counts."
    return [
        _agreement("Table 2", second[clear], f"{_KEY} {inferred}"),
        _agreement("Table 2, unclear cells", second[~clear], unclear),
        _agreement("Table 3", third, "The columns for 0.8 and 0.6 played no part in the fit."),
        Agreement("Claims in the prose", _claims(second, third)),
    ]


def _early_actions(problem: Problem, solver: str = "highs", method: str = "lp") -> pd.Series:
    actions = checked(solve(problem, solver, method=method)).actions
    assert actions is not None
    return actions.loc[:_TABULATED_EPOCHS]


def _beside(table: pd.DataFrame, actions: pd.Series) -> pd.DataFrame:
    ours = actions.reindex(pd.MultiIndex.from_frame(table[_STATE])).to_numpy()
    return table.assign(full=ours, ours=[_SHORT.get(action, "R") for action in ours])


def _agreement(title: str, table: pd.DataFrame, remark: str) -> Agreement:
    entries = [
        Entry(
            f"delta {c.delta}, epoch {c.i}, newest {c.k}, in use {c.j}, {c.s} spares, {c.x} failed",
            c.action,
            c.ours,
            c.ours in (c.action, c.alternative),
            _RECORDED.get((c.delta, c.i, c.k, c.j, c.s, c.x, c.ours), ""),
        )
        for c in table.itertuples()
    ]
    return Agreement(title, entries, _as_rules(table), remark)


def _as_rules(table: pd.DataFrame) -> Table:
    """Rows that hold over a range of stocks and of epochs, as the paper prints them."""
    lines = table.sort_values("x").groupby(["delta", "k", "j", "i", "s"])[["x", "action", "ours"]]
    lines = lines.agg(lambda column: " ".join(map(str, column)))
    merged: dict[tuple[object, ...], list[int]] = {}
    for (delta, k, j, epoch, *patterns), run in groupby(
        lines.itertuples(), key=lambda line: (*line[0][:-1], *line[1:])
    ):
        stocks = [line[0][-1] for line in run]
        merged.setdefault((delta, k, j, _span(stocks), *patterns), []).append(epoch)
    rows = [(*key[:3], _span(epochs), *key[3:]) for key, epochs in merged.items()]
    return Table.of("", ["delta", "newest", "in use", "epochs", "spares", "failed", "published", "ours"], rows)


def _span(numbers: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _claims(second: pd.DataFrame, third: pd.DataFrame) -> list[Entry]:
    entries = []
    for horizon in (190, 250, 400):
        actions = _early_actions(example("spare-parts", horizon=horizon), method="value-iteration")
        count = int((_beside(second, actions)["ours"] != second["ours"]).sum())
        entries.append(
            Entry(f"Table 2 is stable from horizon 190: cells that change at {horizon}", 0, count, count == 0)
        )
    bought = pd.concat([second, third]).query("ours == 'R'")
    older = int((bought["full"] != "buy generation " + bought["k"].astype(str)).sum())
    return [*entries, Entry("Tabulated replacements that do not buy the newest generation", 0, older, older == 0)]

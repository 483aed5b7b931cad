"""Tables 7 to 13 of the replacement-interval paper, with correct formulas and with the authors' slips replayed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from optmodels.loading import example
from optmodels.models.replacement_interval import criteria as formulas
from optmodels.models.replacement_interval import enumeration
from optmodels.models.replacement_interval.problem import ReplacementInterval
from optmodels.papers.agreement import Agreement, Entry, checked, matches, published
from optmodels.papers.replacement_interval import slips
from optmodels.reports.blocks import Table, number
from optmodels.solving import solve

CITATION = (
    "Hoseini, Mollaverdi, Hejazi and Rezvan, A multi-attribute approach to simultaneous determination of "
    "preventive replacement times and order quantity of spare parts."
)
EXPONENTIAL = {
    "lifetime": {"distribution": "exponential", "rate": 2},
    "weights": {"cost_rate": 1, "availability": 1, "reliability": 1},
}
_SLIP = "The authors' slips, replayed, give the printed figure."
_MISPRINTS = {
    ("M", "0.10"): "The remaining life is 0.5; 0.10 is its AHP weight.",
    ("C", "13953"): "A leading digit is lost: 113953.",
    ("score", "0.063"): "It is 0.0639 truncated, or comes from weights of 0.33.",
}
_COLUMNS = {"C": "cost_rate", "A": "availability", "M": "remaining_life", "R": "reliability", "score": "score"}
_GOAL_ORDER = (*formulas.CRITERIA, "score", "inventory_cost")


def reproduce(solver: str) -> list[Agreement]:
    problems = {"weibull": _problem(), "exponential": _problem(**EXPONENTIAL)}
    correct, replayed, rows = _weights_and_scores(problems)
    remark = "Each cell is the published figure, then ours with correct formulas."
    layout = Table.of("", ["example", "interval", *formulas.CRITERIA, "score"], rows)
    decisions, figures = list[Entry](), list[Entry]()
    for place, problem, row in _printed_solutions(problems):
        decisions.append(_decision(place, problem, row, solver))
        figures += _figures(place, problem, row)
    return [
        Agreement("Tables 7 and 8", correct, layout, remark),
        Agreement(
            "Tables 7 and 8, slips replayed", replayed, Table.of("", ["slips replayed"], [[line] for line in _slips()])
        ),
        Agreement("Table 9, the goals", list(_goals(problems))),
        Agreement("Tables 10 to 13, decisions", decisions),
        Agreement("Tables 10 to 13, criteria", figures),
        Agreement("Claims in the prose", [_priorities(problems["exponential"], solver)]),
    ]


def _problem(**overrides: Any) -> ReplacementInterval:
    problem = example("replacement-interval", **overrides)
    assert isinstance(problem, ReplacementInterval)
    return problem


def _slips() -> list[str]:
    return [
        "The Weibull uptime uses erf(5t), rounded, for erf(t).",
        "The Weibull remaining life uses the same erf, and subtracts t.",
        "Remaining lives are compared without their divisor.",
        "One entry of the cost matrix uses the wrong interval's cost.",
    ]


def _weights_and_scores(problems: dict[str, ReplacementInterval]) -> tuple[list[Entry], list[Entry], list[list[Any]]]:
    table = published(__name__, "table07.csv").merge(published(__name__, "table08.csv"))
    table.columns = ["example", "interval", *formulas.CRITERIA, "score"]
    correct = []
    replayed = []
    rows = []
    for name, part in table.groupby("example", sort=False):
        candidates = problems[name].candidates
        (their_candidates, their_local) = slips.replay(problems[name])
        ours = formulas.local_weights(candidates).assign(score=candidates["score"])
        theirs = their_local.assign(score=their_candidates["score"])
        for _, row in part.iterrows():
            rows.append([name, row["interval"]])
            for column in ours:
                item = f"{name} {column} at {row['interval']}"
                at = (float(row["interval"]), column)
                replayed.append(Entry.printed(item, row[column], theirs.loc[at]))
                correct.append(Entry.printed(item, row[column], ours.loc[at], _SLIP if replayed[-1].agrees else ""))
                rows[-1].append(f"{row[column]} {'=' if correct[-1].agrees else 'vs'} {ours.loc[at]:.6f}")
    return correct, replayed, rows


def _goals(problems: dict[str, ReplacementInterval]) -> Iterator[Entry]:
    reason = "A remaining life cannot be negative; any target below the smallest gives the same decision."
    for name, *targets in published(__name__, "table09.csv").itertuples(index=False):
        for goal, printed in zip(_GOAL_ORDER, targets, strict=True):
            yield Entry.printed(
                f"{name} {goal}", printed, problems[name].goals[goal].target, reason if printed == "-1" else ""
            )


def _printed_solutions(problems: dict[str, ReplacementInterval]) -> Iterator[tuple[str, ReplacementInterval, Any]]:
    for row in published(__name__, "table10.csv").itertuples():
        yield f"Table 10, {row.example}", problems[row.example], row
    for table, name in ((11, "weibull"), (12, "exponential")):
        for row in published(__name__, f"table{table}.csv").itertuples():
            changed = problems[name].replace(**{"goals.inventory_cost.at_most": float(row.g6)})
            yield f"Table {table}, inventory goal {row.g6}", changed, row
    for row in published(__name__, "table13.csv").itertuples():
        yield "Table 13", problems["exponential"].replace(intervals=np.arange(1, 16) / 20), row


def _decision(place: str, problem: ReplacementInterval, row: Any, solver: str) -> Entry:
    decision = checked(solve(problem, solver)).decision
    printed = (float(row.t_p), int(row.Q))
    ours = (decision["interval"], decision["order_quantity"])
    their_rank, our_rank = (enumeration.ranking(problem.ordering, *pair) for pair in (printed, ours))
    ours_text, theirs_text = (", ".join(number(level, 6) for level in rank[:-1]) for rank in (our_rank, their_rank))
    reason = (
        f"Ours is better under the paper's own objective: its levels miss by ({ours_text}) against ({theirs_text})."
    )
    if our_rank[:-1] == their_rank[:-1]:
        reason = (
            "Both are optimal under the paper's objective, which many orders tie; ours has the least inventory cost."
        )
    return Entry(place, printed, ours, printed == ours, reason if our_rank <= their_rank else "")


def _figures(place: str, problem: ReplacementInterval, row: Any) -> Iterator[Entry]:
    """The criteria at the printed decision."""

    def values(table: Any) -> dict[str, float]:
        at = table.loc[float(row.t_p)]
        cost = float(problem.ordering.inventory_cost(at["demand"], int(row.Q)))
        return {"TC": cost, **{column: at[name] for column, name in _COLUMNS.items()}}

    ours = values(problem.candidates)
    theirs = values(slips.replay(problem)[0])
    for column, printed in row._asdict().items():
        if column in ours:
            reason = _SLIP if matches(printed, theirs[column]) else _MISPRINTS.get((column, printed), "")
            yield Entry.printed(f"{place}: {column}", printed, ours[column], reason)


def _priorities(problem: ReplacementInterval, solver: str) -> Entry:
    swapped = problem.replace(**{f"goals.{name}.priority": 3 - goal.priority for name, goal in problem.goals.items()})
    before, after = (problem.brief(checked(solve(case, solver))) for case in (problem, swapped))
    reason = "The paper says that the order of the levels changes nothing, but it does."
    reason = reason if after == "interval 0.35, order 35" else ""
    return Entry("the exponential example with its two levels swapped", before, after, before == after, reason)

"""An explanation in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations import tolerances
from formulations.mdp.lp.matrix import dual_program
from formulations.mdp.process import Criterion
from optmodels.core import report
from optmodels.duality import iterating, notation
from optmodels.duality.explanation import WHOLE_PAIRS, Duality, Explanation
from optmodels.markov import describing
from optmodels.reports.blocks import Block, Heading, Paragraph, Pictures, Table, counted, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import provenance
from optmodels.solving import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TERMS_IN_A_SLICE = 6


def document(shown: Explanation, duality: Duality) -> Document:
    result = shown.result
    blocks: list[Block] = [Paragraph(report.headline(result), "lead")]
    blocks += [Paragraph(note, "note") for note in (*shown.notes, *result.notes)]
    blocks += [Pictures(lambda: (result.problem or shown.problem).pictures(result))]
    for section in (_programs, _prices, _slackness, _basis, _limits, _iterations):
        blocks += section(shown, duality)
    blocks += [*report.verdict(result), *provenance((result.problem or shown.problem).inputs)]
    return Document(f"{shown.problem.title}: its two LPs", blocks)


def _programs(shown: Explanation, duality: Duality) -> list[Block]:
    process, names, limits = shown.problem.process, duality.names, shown.problem.limits
    whole = len(shown.states) == process.size
    most = 2 * WHOLE_PAIRS if whole else _TERMS_IN_A_SLICE
    primal, dual = notation.symbolic(process, limited=bool(limits))
    average = process.criterion == Criterion.AVERAGE
    meaning = (
        "the long-run share of time spent"
        if average
        else f"the expected {'discounted ' if process.discount < 1 else ''}number of times"
    )
    symbols = ["w is the start distribution"]
    symbols += [f"d = {number(process.discount)} is the discount"] if process.discount < 1 else []
    symbols += ["a state includes its epoch, and the last epoch leads nowhere"] if process.finite else []
    symbols += ["P leaves out the moves that end the process"] if process.criterion == Criterion.TOTAL else []
    symbols += ["y carries the start to the class in which it settles"] if process.multichain else []
    symbols += ["limit k bounds the total of q(k) by b(k), from above or as its row shows"] if limits else []
    extent = (
        "With this problem's numbers:"
        if whole
        else f"With this problem's numbers, for {len(shown.states)} of its {process.size:,} states:"
    )
    values = (
        "the gain g is the average per period, and the bias h(s) the advantage of starting in s"
        if average
        else "v(s) is the value of starting in s"
    )
    return [
        Heading("The occupancy LP"),
        Paragraph(
            f"x(s,a) is {meaning} taking action a in state s. "
            f"Each flow row balances what leaves a state with what arrives. Here {'; '.join(symbols)}."
        ),
        primal,
        Paragraph(extent),
        notation.written_out(duality.program, shown.rows, shown.columns, lambda i: names.row(i)[0], names.column, most),
        Heading("The value LP"),
        Paragraph(
            f"Its dual has a variable for each row above and a row for each variable: {values}. "
            "A Bellman row says that no action can beat these values."
        ),
        dual,
        Paragraph(extent),
        notation.written_out(
            dual_program(duality.program), shown.columns, shown.rows, names.dual_row, lambda i: names.row(i)[1], most
        ),
    ]


def _prices(shown: Explanation, duality: Duality) -> list[Block]:
    assert shown.occupancy_objective is not None
    assert shown.value_objective is not None
    gap = abs(shown.occupancy_objective - shown.value_objective)
    blocks: list[Block] = [
        Heading("The objectives are equal"),
        Paragraph(
            f"Solved apart, the occupancy LP gives {number(shown.occupancy_objective, 10)} and the value LP "
            f"{number(shown.value_objective, 10)}. They differ by {gap:.2g}. "
            "Each bounds the other, so both are optimal."
        ),
        Heading("Values are the prices of the flow rows"),
        Paragraph("A row's price is what one more unit flowing into its state would add to the objective."),
        _table(shown.prices, ["occupancy LP's row", "its price", "value LP's variable", "its value"]),
    ]
    if not np.allclose(shown.prices["price"], shown.prices["value"], rtol=1e-6):
        blocks.append(
            Paragraph("Where these differ, the LP has several optima: the start does not settle that price.", "note")
        )
    return blocks


def _slackness(shown: Explanation, duality: Duality) -> list[Block]:
    table = shown.slackness if shown.problem.process.multichain else shown.slackness.drop(columns="variable")
    return [
        Heading("Occupancies are the prices of the Bellman rows"),
        Paragraph(
            "A row's slack is what its action loses against the best one. By complementary slackness an action is "
            "used only if its row has no slack, so every product is zero; "
            f"the largest here is {number(table['product'].abs().max(), 2)}."
        ),
        _table(table, [*table.columns[:-3], "row's price", "row's slack", "product"]),
    ]


def _basis(shown: Explanation, duality: Duality) -> list[Block]:
    assert duality.primal.values is not None
    process = duality.names.process
    used = duality.primal.values[: process.pairs] > tolerances.UNVISITED
    visited, limits = len(np.unique(process.stacked.state[used])), len(shown.problem.limits)
    words = (
        "A basis has as many columns as the LP has independent rows: "
        f"one for each state{', and one for each limit' if limits else ''}. "
        "A state that is visited needs a column of its own, to carry its flow out. "
        + (
            "That leaves one spare column for each limit. "
            if limits
            else "That leaves none for a second action, so a basis picks one action in each state. "
        )
        + f"Here {counted(int(used.sum()), 'pair')} of {process.pairs:,} are in use, in {counted(visited, 'state')}."
    )
    if visited < process.size:
        words += (
            f" The other {process.size - visited:,} have no occupancy, so the basis is degenerate there; "
            "we give them their best action."
        )
    return [Heading("A basis is a policy"), Paragraph(words)]


def _limits(shown: Explanation, duality: Duality) -> list[Block]:
    result, blocks = shown.result, list[Block]()
    assert result.plan is not None
    for name, use in result.limits.items():
        if not use.shadow_price:
            blocks.append(
                Paragraph(
                    f"The limit on {name} has the price 0: "
                    f"the policy uses {number(use.use or 0)}, and moving the limit a little changes nothing."
                )
            )
            continue
        words = (
            f"The limit on {name} binds at {number(use.target)}. Its price is {number(use.shadow_price)}: "
            "the change in the objective for each unit that the limit rises."
        )
        blocks.append(Paragraph(words + (_trial(shown, name) if duality.names.process.pairs <= WHOLE_PAIRS else "")))
    for state in list(result.plan.mixtures)[: len(result.limits)]:
        blocks.append(
            Paragraph(
                f"The policy randomises at {result.plan.process.state_name(state)}: {result.plan.words(state)}. "
                "Once each action is "
                "charged for its use of the limits, at their prices, these are equally good: "
                "their Bellman rows have no slack. "
                "Always taking the same one would break a limit or leave it partly unused, and this mixture "
                "meets it exactly."
            )
        )
    return [Heading("What a limit changes"), *blocks] if blocks else []


def _trial(shown: Explanation, name: str) -> str:
    """Move a limit, within the range of its price, and solve again."""
    result, limit = shown.result, shown.problem.limits[name]
    if result.solved is None or result.objective is None:
        return ""
    low, high = result.price_range(name)
    moved = limit.target + (max(low, high, key=lambda end: abs(end - limit.target)) - limit.target) / 2
    again = solve(shown.problem.replace(**{f"limits.{name}.{limit.relation}": moved})).objective
    if again is None or moved == limit.target:
        return ""
    slope = (again - result.objective) / (moved - limit.target)
    return (
        f" It holds from {number(low, 6)} to {number(high, 6)}. Solving again at {number(moved, 6)} gives "
        f"{number(again)}, a change of {number(slope)} for each unit."
    )


def _iterations(shown: Explanation, duality: Duality) -> list[Block]:
    process = shown.problem.process
    net = " Both run on the rewards net of the limits' prices." if shown.problem.limits else ""
    sweeps = (
        "Each sweep solves one more epoch, from the last."
        if process.finite
        else "Each sweep applies the Bellman equation once, from zero."
    )
    closing = iterating.selection(shown.bounds)
    return [
        Heading("Policy iteration is block pivoting"),
        Paragraph(
            "Evaluating a policy solves for its basis's prices. An action that beats those prices has a favourable "
            "reduced cost. The simplex method would bring in one such column; "
            f"policy iteration brings in one for every state at once.{net}"
        ),
        _table(shown.pivots, list(shown.pivots)),
        Heading("Value iteration closes on the LP's answer"),
        Paragraph(
            f"{sweeps} The bounds are proved without the LP, whose answer is "
            f"{number(shown.occupancy_objective or 0, 10)}. A blank is no bound yet."
        ),
        _table(closing.assign(width=closing["upper"] - closing["lower"]), ["sweep", "lower", "upper", "width"]),
        Pictures(lambda: [_closing(shown)]),
    ]


def _closing(shown: Explanation) -> Figure:
    from optmodels.reports import plots

    figure, axes = plots.chart(
        "Value iteration's bounds", "sweep", describing.measure(shown.problem.process), height=3.8
    )
    for end, marker in (("upper", "v"), ("lower", "^")):
        axes.plot(
            shown.bounds["sweep"],
            shown.bounds[end],
            marker=marker if len(shown.bounds) <= 40 else "",
            label=f"{end} bound",
        )
    axes.axhline(shown.occupancy_objective or 0, color="black", linestyle=":", label="the LP's answer")
    plots.whole_ticks(axes.xaxis)
    plots.legend(figure)
    return figure


def _table(frame: pd.DataFrame, header: list[str]) -> Table:
    return Table.of("", header, frame.itertuples(index=False))

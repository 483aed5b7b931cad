"""An explanation in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations.mdp.process import Criterion
from optmodels.core import sections
from optmodels.duality import iterating, limits
from optmodels.duality.comparing import WHOLE_PAIRS, Duality
from optmodels.duality.symbolic import Symbolic
from optmodels.duality.written import Written
from optmodels.markov import describing
from optmodels.reports.blocks import Block, Heading, Paragraph, Pictures, Table, counted, number
from optmodels.reports.document import Document
from optmodels.tolerances import SAME_FIGURE, SHOWN_AS_ZERO

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TERMS_IN_A_SLICE = 6


def document(duality: Duality, notes: Sequence[str], command: Sequence[str]) -> Document:
    result = duality.result
    problem = result.problem
    assert problem is not None
    blocks: list[Block] = [Paragraph(result.headline, "lead")]
    blocks += [Paragraph(note, "note") for note in (*notes, *result.notes)]
    blocks += sections.verdict(result.status, result.solver, result.check)
    blocks += [Pictures(lambda: problem.pictures(result))]
    for section in (_programs, _objectives, _prices, _slackness, _basis, limits.section, _pivoting, _sweeping):
        blocks += section(duality)
    return Document(f"{problem.title}: its two LPs", blocks + problem.provenance(command))


def _programs(duality: Duality) -> list[Block]:
    process = duality.names.process
    whole = len(duality.states) == process.size
    symbolic = Symbolic(process, duality.names.limits, duality.is_fleet)
    written = Written(duality, 2 * WHOLE_PAIRS if whole else _TERMS_IN_A_SLICE)
    extent = "" if whole else f", for {len(duality.states)} of its {process.size:,} states"
    numbers = Paragraph(f"With this problem's numbers{extent}:")
    if process.criterion == Criterion.AVERAGE:
        balance = "in the long run, as much leaves it as arrives"
    else:
        balance = "what leaves it is what starts there and what arrives"
    blocks: list[Block] = [
        Heading("The occupancy LP"),
        Paragraph(f"It chooses how often to take each action. Each state has a flow row: {balance}."),
        symbolic.occupancy_lp(),
        Table.of("", ["symbol", "meaning"], symbolic.occupancy_symbols()),
        numbers,
        written.occupancy_lp(),
        Heading("The value LP"),
        Paragraph(
            "It is the dual: it has a variable for each row above, and a row for each variable. A state with one of "
            "its actions is called a pair. Each pair has a Bellman row, which says that it cannot beat these values."
        ),
        symbolic.value_lp(),
        Table.of("", ["symbol", "meaning"], symbolic.value_symbols()),
    ]
    if len(duality.visited) < process.size:
        blocks.append(
            Paragraph("These meanings hold in the states that are visited. Elsewhere the LP only bounds them.")
        )
    return [*blocks, numbers, written.value_lp()]


def _objectives(duality: Duality) -> list[Block]:
    primal, dual = duality.primal.objective, duality.dual.objective
    assert primal is not None
    assert dual is not None
    process = duality.names.process
    side = "above" if process.reward_sign > 0 else "below"
    words = (
        f"Solved apart, the occupancy LP gives {number(primal)} and the value LP {number(dual)}. Every point of the "
        f"value LP bounds the occupancy LP from {side}, so two that meet are both optimal."
    )
    blocks: list[Block] = [Heading("The objectives are equal"), Paragraph(words)]
    if duality.names.limits:
        allowance = duality.value_lp_allowance
        gain = process.criterion == Criterion.AVERAGE and not process.multichain
        first = "the gain g" if gain else "the first sum"
        words = (
            f"In the value LP's objective, {first} is {number(_rest(dual, allowance))} and the limits' sum is "
            f"{number(allowance)}. Only both together are the {describing.measure(process)}: {first} includes what "
            "the actions are charged for the limits, and the limits' sum takes that out again."
        )
        blocks += [Paragraph(words)] if allowance else []
    answer = duality.result.objective or 0.0
    if not np.isclose(primal, answer, rtol=SAME_FIGURE, atol=SHOWN_AS_ZERO):
        short = duality.result.bound is not None
        why = "No stationary policy attains their optimum" if short else "They leave out the policies that never end"
        words = f"The problem's own answer is {number(answer)}, and not that of these LPs. {why}."
        blocks.append(Paragraph(words, "note"))
    return blocks


def _rest(total: float, part: float) -> float:
    return 0.0 if abs(total - part) <= SHOWN_AS_ZERO * abs(total) else total - part


def _prices(duality: Duality) -> list[Block]:
    process = duality.names.process
    fixed = ", while the limits stay as they are" if duality.names.limits else ""
    words = "A row's price is the rate at which the objective changes as that row's right-hand side rises. "
    if process.criterion != Criterion.AVERAGE:
        heading = "Values are the prices of the flow rows"
        words += f"So a little more start in a state s changes it by v(s) for each unit{fixed}."
    else:
        heading = "The gain and the bias are the prices of the rows"
        words += "The flow rows add up to 0 = 0, so one of them cannot rise alone. "
        if process.multichain:
            words += f"A little more start in a state s changes the objective by g(s) for each unit{fixed}."
        else:
            words += (
                "If that of s rises a little and that of u falls by as much, the objective changes by h(s) - h(u) "
                f"for each unit. Raising the 1 of the normalisation changes it by g for each unit{fixed}."
            )
    blocks: list[Block] = [
        Heading(heading),
        Paragraph(words),
        _table(duality.prices, ["occupancy LP's row", "its price", "value LP's variable", "its value"]),
    ]
    if process.criterion == Criterion.AVERAGE:
        blocks.append(Paragraph("Adding the same number to every h changes no row, so only their differences matter."))
    if duality.is_degenerate:
        words = (
            "This solution is degenerate: too few variables are in use to settle every price. Where several prices "
            "would do, the two LPs may pick different ones, and a change may be impossible or worse than they say."
        )
        blocks.append(Paragraph(words))
    return blocks


def _slackness(duality: Duality) -> list[Block]:
    table = duality.slackness if duality.names.process.multichain else duality.slackness.drop(columns="variable")
    words = (
        "A Bellman row's slack is the distance between its two sides. It is also the reduced cost of the pair: "
        "each unit of occupancy that is forced on the pair worsens the objective by at least that much. So a pair is "
        "used only if its row has no slack, and occupancy times slack is zero. This is complementary slackness."
    )
    blocks: list[Block] = [
        Heading("Occupancies are the prices of the Bellman rows"),
        Paragraph(words),
        _table(table, [*table.columns[:-3], "row's price", "row's slack", "product"]),
    ]
    if not np.allclose(table["occupancy"], table["price"], rtol=SAME_FIGURE, atol=0):
        blocks.append(Paragraph("Where an occupancy and a price differ, the occupancy LP has several optima."))
    return blocks


def _basis(duality: Duality) -> list[Block]:
    process = duality.names.process
    words = "The simplex method ends at a basis: a set of variables, one for each independent row, with all others 0. "
    if process.multichain:
        words += "Here x gives the actions in the states where the process settles, and y those on the way there. "
    elif duality.names.limits:
        words += (
            "A state that is visited needs one of them, to carry its flow out. That leaves at most one for each "
            "limit, to give some state a further action. "
        )
    else:
        words += (
            "A state that is visited needs one of them, to carry its flow out. That leaves none for a second action, "
            "so a basis picks one action in each such state. "
        )
    words += (
        f"This solution uses {len(duality.used):,} of the {counted(process.pairs, 'pair')}, in "
        f"{len(duality.visited):,} of the {counted(process.size, 'state')}."
    )
    return [Heading("A basis is a policy"), Paragraph(words)]


def _pivoting(duality: Duality) -> list[Block]:
    process = duality.names.process
    words = (
        "Evaluating a policy gives the prices of its basis. An action that beats those prices has a favourable "
        "reduced cost. The simplex method would bring in one such variable, which is called a pivot. Policy iteration "
        "brings in one for every state that has any, all at once."
    )
    if duality.names.limits:
        words += (
            f" It cannot hold a limit, so here it runs on the charged {process.objective_name}, with the LP's shadow "
            "prices, and the limits' sum is added to its objective. Its last policy need not meet the limits."
        )
    return [
        Heading("Policy iteration is block pivoting"),
        Paragraph(words),
        _table(duality.pivots, list(duality.pivots)),
    ]


def _sweeping(duality: Duality) -> list[Block]:
    process = duality.names.process
    if process.finite:
        words = "Each sweep solves one more epoch, from the last."
    elif process.criterion == Criterion.AVERAGE:
        words = "The biases start at zero. Each sweep moves them most of the way to what the best action gives."
    else:
        words = "The values start at zero. Each sweep replaces them by what the best action gives."
    source = "use the LP's shadow prices, as above, and nothing else of it" if duality.names.limits else "need no LP"
    words += f" The bounds on the objective {source}. The LP's answer is {number(duality.primal.objective or 0)}."
    closing = iterating.selection(duality.bounds)
    if closing[["lower", "upper"]].isna().all(axis=None):
        words = "Some policy never ends here, and then a sweep of value iteration proves no bound by itself."
        return [Heading("Value iteration"), Paragraph(words)]
    if closing.isna().any(axis=None):
        words += " A blank is no bound yet."
    widths = [float(number(_rest(row.upper, row.lower), 3)) for row in closing.itertuples()]
    return [
        Heading("Value iteration bounds the LP's answer"),
        Paragraph(words),
        Table.of("", [*closing, "width"], closing.assign(width=widths).itertuples(index=False), digits=10, even=False),
        Pictures(lambda: [_closing(duality)]),
    ]


def _closing(duality: Duality) -> Figure:
    from optmodels.reports import plots

    figure, axes = plots.chart(
        "Value iteration's bounds", "sweep", describing.measure(duality.names.process), height=3.8
    )
    for end, marker in (("upper", "v"), ("lower", "^")):
        axes.plot(
            duality.bounds["sweep"],
            duality.bounds[end],
            marker=marker if len(duality.bounds) <= 40 else "",
            label=f"{end} bound",
        )
    axes.axhline(duality.primal.objective or 0, color="black", linestyle=":", label="the LP's answer")
    plots.whole_ticks(axes.xaxis)
    plots.legend(figure)
    return figure


def _table(frame: pd.DataFrame, header: list[str]) -> Table:
    return Table.of("", header, frame.itertuples(index=False))

"""An explanation in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations import tolerances
from formulations.mdp.lp.matrix import dual_program
from formulations.mdp.process import Criterion, Process
from optmodels.core import sections
from optmodels.duality import iterating, notation
from optmodels.duality.comparing import WHOLE_PAIRS, Duality
from optmodels.markov import describing, wording
from optmodels.markov.problem import MarkovProblem
from optmodels.reports.blocks import Block, Heading, Paragraph, Pictures, Table, counted, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import provenance
from optmodels.solving import solve
from optmodels.tolerances import SAME_FIGURE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TERMS_IN_A_SLICE = 6


def document(duality: Duality, notes: Sequence[str]) -> Document:
    result = duality.result
    problem = result.problem
    assert problem is not None
    blocks: list[Block] = [Paragraph(result.headline, "lead")]
    blocks += [Paragraph(note, "note") for note in (*notes, *result.notes)]
    blocks += [Pictures(lambda: problem.pictures(result))]
    for section in (_programs, _prices, _slackness, _basis, _limits, _iterations):
        blocks += section(duality)
    blocks += [*sections.verdict(result.status, result.solver, result.check), *provenance(problem.inputs)]
    return Document(f"{problem.title}: its two LPs", blocks)


def _programs(duality: Duality) -> list[Block]:
    process = duality.names.process
    names = duality.names
    limits = duality.names.limits
    whole = len(duality.states) == process.size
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
    symbols += [_durations(process)] if process.timing else []
    extent = (
        "With this problem's numbers:"
        if whole
        else f"With this problem's numbers, for {len(duality.states)} of its {process.size:,} states:"
    )
    unit = process.timing.unit if process.timing else "period"
    values = (
        f"the gain g is the average per {unit}, and the bias h(s) the advantage of starting in s"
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
        notation.written_out(
            duality.program, duality.rows, duality.columns, lambda i: names.row(i)[0], names.column, most
        ),
        Heading("The value LP"),
        Paragraph(
            f"Its dual has a variable for each row above and a row for each variable: {values}. "
            "A Bellman row says that no action can beat these values."
        ),
        dual,
        Paragraph(extent),
        notation.written_out(
            dual_program(duality.program),
            duality.columns,
            duality.rows,
            names.dual_row,
            lambda i: names.row(i)[1],
            most,
        ),
    ]


def _durations(process: Process) -> str:
    assert process.timing is not None
    shortest = number(process.timing.duration.min())
    if process.criterion == Criterion.AVERAGE:
        return (
            f"an action that takes the time t has its amounts divided by t, and P makes its move with probability "
            f"{shortest}/t, and otherwise stays put"
        )
    discount = number(process.timing.discount)
    return (
        f"d is for the shortest action, and one that takes the time t has its P scaled by {discount}^(t - {shortest})"
    )


def _prices(duality: Duality) -> list[Block]:
    assert duality.primal.objective is not None
    assert duality.dual.objective is not None
    gap = abs(duality.primal.objective - duality.dual.objective)
    blocks: list[Block] = [
        Heading("The objectives are equal"),
        Paragraph(
            f"Solved apart, the occupancy LP gives {number(duality.primal.objective, 10)} and the value LP "
            f"{number(duality.dual.objective, 10)}. They differ by {gap:.2g}. "
            "Each bounds the other, so both are optimal."
        ),
        Heading("Values are the prices of the flow rows"),
        Paragraph("A row's price is what one more unit flowing into its state would add to the objective."),
        _table(duality.prices, ["occupancy LP's row", "its price", "value LP's variable", "its value"]),
    ]
    if not np.allclose(duality.prices["price"], duality.prices["value"], rtol=SAME_FIGURE):
        blocks.append(
            Paragraph("Where these differ, the LP has several optima: the start does not settle that price.", "note")
        )
    return blocks


def _slackness(duality: Duality) -> list[Block]:
    table = duality.slackness if duality.names.process.multichain else duality.slackness.drop(columns="variable")
    return [
        Heading("Occupancies are the prices of the Bellman rows"),
        Paragraph(
            "A row's slack is what its action loses against the best one. By complementary slackness an action is "
            "used only if its row has no slack, so every product is zero; "
            f"the largest here is {number(table['product'].abs().max(), 2)}."
        ),
        _table(table, [*table.columns[:-3], "row's price", "row's slack", "product"]),
    ]


def _basis(duality: Duality) -> list[Block]:
    assert duality.primal.values is not None
    process = duality.names.process
    used = duality.primal.values[: process.pairs] > tolerances.UNVISITED
    visited = len(np.unique(process.stacked.state[used]))
    limits = len(duality.names.limits)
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


def _limits(duality: Duality) -> list[Block]:
    result = duality.result
    blocks = list[Block]()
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
        blocks.append(Paragraph(words + (_trial(duality, name) if duality.names.process.pairs <= WHOLE_PAIRS else "")))
    for state in list(result.plan.mixtures)[: len(result.limits)]:
        blocks.append(
            Paragraph(
                f"The policy randomises at {result.plan.process.state_name(state)}: "
                f"{wording.action(result.plan, state)}. "
                "Once each action is "
                "charged for its use of the limits, at their prices, these are equally good: "
                "their Bellman rows have no slack. "
                "Always taking the same one would break a limit or leave it partly unused, and this mixture "
                "meets it exactly."
            )
        )
    return [Heading("What a limit changes"), *blocks] if blocks else []


def _trial(duality: Duality, name: str) -> str:
    """Move a limit, within the range of its price, and solve again."""
    result = duality.result
    limit = duality.names.limits[name]
    if result.problem is None or result.solved is None or result.objective is None:
        return ""
    low, high = result.price_range(name)
    moved = limit.target + (max(low, high, key=lambda end: abs(end - limit.target)) - limit.target) / 2
    if not (isinstance(result.problem, MarkovProblem) and np.isfinite(moved)):
        return ""
    again = solve(result.problem.with_limit_at(name, moved)).objective
    if again is None or moved == limit.target:
        return ""
    slope = (again - result.objective) / (moved - limit.target)
    return (
        f" It holds from {number(low, 6)} to {number(high, 6)}. Solving again at {number(moved, 6)} gives "
        f"{number(again)}, a change of {number(slope)} for each unit."
    )


def _iterations(duality: Duality) -> list[Block]:
    process = duality.names.process
    net = " Both run on the rewards net of the limits' prices." if duality.names.limits else ""
    sweeps = (
        "Each sweep solves one more epoch, from the last."
        if process.finite
        else "Each sweep applies the Bellman equation once, from zero."
    )
    closing = iterating.selection(duality.bounds)
    return [
        Heading("Policy iteration is block pivoting"),
        Paragraph(
            "Evaluating a policy solves for its basis's prices. An action that beats those prices has a favourable "
            "reduced cost. The simplex method would bring in one such column; "
            f"policy iteration brings in one for every state at once.{net}"
        ),
        _table(duality.pivots, list(duality.pivots)),
        Heading("Value iteration closes on the LP's answer"),
        Paragraph(
            f"{sweeps} The bounds are proved without the LP, whose answer is "
            f"{number(duality.primal.objective or 0, 10)}. A blank is no bound yet."
        ),
        _table(closing.assign(width=closing["upper"] - closing["lower"]), ["sweep", "lower", "upper", "width"]),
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

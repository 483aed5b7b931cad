"""The report of a solve: the decision, a picture, the tables, the check, and how to repeat it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from optmodels.reports.blocks import Block, Paragraph, Pictures, Table, counted, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import provenance
from solvers.program import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from formulations.goals import GoalOutcome
    from optmodels.core.result import Result

_VERDICTS = {
    Status.INFEASIBLE: "Infeasible: no decision meets every constraint.",
    Status.UNBOUNDED: "Unbounded: the objective can be improved without end.",
    Status.LIMIT: "Stopped without an answer.",
}
_ROUTES = {
    "pyomo": "as a Pyomo model",
    "matrix": "as one LP, assembled directly",
    "epochs": "epoch by epoch",
    "blocks": "block by block",
    "decomposition": "by decomposition",
}
_MOST_BARS = 20


def document(result: Result) -> Document:
    problem, answered = result.problem, result.objective is not None
    blocks: list[Block] = [Paragraph(headline(result), "lead")]
    blocks += [Paragraph(note, "note") for note in result.notes]
    if result.conflict:
        blocks.append(Paragraph(f"These cannot all hold: {', '.join(result.conflict)}."))
    blocks.append(Pictures(lambda: _pictures(result)))
    if answered:
        blocks += problem.details(result) if problem else [_variables(result)]
    blocks += [*_limits(result), *_goals(result), *_prices(result), *verdict(result)]
    blocks += provenance(lambda: {**(problem.inputs() if problem else {}), "solver": result.solver.name})
    return Document(problem.title if problem else "A Pyomo model", blocks)


def headline(result: Result) -> str:
    if result.objective is None:
        return _VERDICTS[result.status]
    words = result.problem.headline(result) if result.problem else f"The objective is {number(result.objective)}."
    return words if result.status == Status.OPTIMAL else f"Not proved optimal. {words}"


def verdict(result: Result) -> list[Block]:
    """Who solved it and how, and what the check found."""
    run, check = result.solver, result.check
    how = f"{run.name} {run.version}, {_ROUTES[run.route]}, {run.start} start" if run.route in _ROUTES else run.name
    effort = f"{counted(run.iterations, 'iteration')} in {run.seconds:.2f} s"
    if run.nodes is not None:
        effort = f"{counted(run.nodes, 'node')} and {effort}"
    blocks: list[Block] = [Paragraph(f"Status: {result.status}. Solver: {how}; {effort}.")]
    if run.bound is not None and run.gap != 0:
        gap = "" if run.gap is None or math.isinf(run.gap) else f", which leaves a gap of {100 * run.gap:.3g}%"
        blocks.append(Paragraph(f"No answer can be better than {number(run.bound)}{gap}."))
    if check.passed is None:
        return [*blocks, Paragraph(check.detail)]
    outcome = f"Check {'passed' if check.passed else 'FAILED'}: {check.method}"
    words = f"{outcome}; error {check.error:.1e}, tolerance {check.tolerance:.0e}. {check.detail}".strip()
    return [*blocks, Paragraph(words, "good" if check.passed else "bad")]


def _variables(result: Result) -> Table:
    assert result.values is not None
    return Table.of("Variables", ["variable", "value"], result.values.items(), total=len(result.values))


def _limits(result: Result) -> list[Block]:
    stated = [(name, f"{u.relation.replace('_', ' ')} {number(u.target)}", u) for name, u in result.limits.items()]
    if not stated:
        return []
    if result.objective is None:
        return [Table.of("Limits", ["limit", "asks", "nearest attainable"], [(n, a, u.nearest) for n, a, u in stated])]
    caption = "Limits. A shadow price is the change in the objective per unit rise of the limit."
    rows = [(name, asks, use.use, use.slack, use.shadow_price) for name, asks, use in stated]
    return [Table.of(caption, ["limit", "asks", "use", "slack", "shadow price"], rows)]


def _goals(result: Result) -> list[Block]:
    rows = [
        (name, g.priority, g.weight, _asked(g), g.value, g.miss, g.relative)
        for name, g in sorted(result.goals.items(), key=lambda item: item[1].priority)
    ]
    caption = f"Goals. By priority, the weighted sums are {', '.join(number(miss, 6) for miss in result.levels)}."
    header = ["goal", "priority", "weight", "asks", "value", "miss", "relative"]
    return [Table.of(caption, header, rows)] if rows else []


def _asked(goal: GoalOutcome) -> str:
    if goal.target is None:
        return "the least" if goal.relation == "min" else "the most"
    return f"{goal.relation.replace('_', ' ')} {number(goal.target)}"


def _prices(result: Result) -> list[Block]:
    prices = [(name, price) for name, price in result.shadow_prices.items() if name not in result.limits]
    return [Table.of("Shadow prices", ["constraint", "price"], prices, total=len(prices))] if prices else []


def _pictures(result: Result) -> list[Figure]:
    from optmodels.reports import plots

    if result.objective is None:
        gaps = {name: use.nearest - use.target for name, use in result.limits.items() if use.nearest is not None}
        return (
            [plots.bars("How far each limit must move", "nearest attainable less target", "limit", gaps)]
            if gaps
            else []
        )
    if result.problem is not None:
        figures = result.problem.pictures(result)
    else:
        assert result.values is not None
        largest = result.values[result.values.abs().nlargest(_MOST_BARS).index]
        figures = [plots.bars("The largest variables", "value", "variable", largest.to_dict())]
    misses = {f"{name} (priority {g.priority})": g.penalty for name, g in result.goals.items() if g.miss is not None}
    if misses:
        figures.append(plots.bars("How far each goal is missed", "weighted miss", "goal", misses))
    return figures

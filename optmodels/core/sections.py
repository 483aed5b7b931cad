"""The sections of a solve's report that every model shares."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from formulations.check import Check
from formulations.goals import GoalOutcome, level_values
from optmodels.core.records import LimitUse, SolverRun
from optmodels.reports.blocks import Block, Cut, Paragraph, Table, counted, number
from optmodels.tolerances import SHOWN_AS_ZERO
from solvers.solution import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WITHOUT_ANSWER = {
    Status.INFEASIBLE: "Infeasible: no decision meets every constraint.",
    Status.UNBOUNDED: "Unbounded: the objective can be improved without end.",
    Status.LIMIT: "Stopped without an answer.",
}
BEFORE_ANSWER = {
    Status.OPTIMAL: "",
    Status.FEASIBLE: "Not proved optimal. ",
    Status.LIMIT: "Not feasible: the model is solved, but its policy breaks a limit or a row. ",
}
_ROUTES = {
    "pyomo": "as a Pyomo model",
    "file": "as the file states it",
    "matrix": "as one LP, assembled directly",
    "epochs": "epoch by epoch",
    "blocks": "block by block",
    "decomposition": "by decomposition",
}
_MOST_BARS = 20


def verdict(status: Status, run: SolverRun, check: Check) -> list[Block]:
    """Who solved it and how, and what the check found."""
    how = f"{run.name} {run.version}, {_ROUTES[run.route]}, {run.start} start" if run.route in _ROUTES else run.name
    if run.route == "confirm":
        how = f"{run.name} {run.version}, which confirmed a given policy's point of the LP and did not search"
    effort = f"{counted(run.iterations, 'iteration')} in {run.seconds:.2f} s"
    if run.nodes is not None:
        effort = f"{counted(run.nodes, 'node')} and {effort}"
    blocks: list[Block] = [Paragraph(f"Status: {status}. Solver: {how}; {effort}.")]
    if run.bound is not None and run.gap != 0:
        gap = "" if run.gap is None or math.isinf(run.gap) else f", which leaves a gap of {100 * run.gap:.3g}%"
        blocks.append(Paragraph(f"No answer can be better than {number(run.bound)}{gap}."))
    if check.passed is None:
        return [*blocks, Paragraph(check.detail)]
    outcome = f"Check {'passed' if check.passed else 'FAILED'}: {check.method}"
    error = f"{check.error:.1e}" if check.error else "0"
    words = f"{outcome}; error {error}, tolerance {check.tolerance:.0e}. {check.detail}".strip()
    return [*blocks, Paragraph(words, "good" if check.passed else "bad")]


def variables(values: pd.Series) -> Table:
    """Those that are not 0 come first."""
    unused = values.abs() <= SHOWN_AS_ZERO * min(values.abs().max(), 1.0)
    rows = pd.concat([values[~unused], values[unused]]).items()
    caption = "Variables, those that are not 0 first" if 0 < unused.sum() < len(values) else "Variables"
    return Table.of(caption, ["variable", "value"], rows, cut=Cut(len(values), "result.json"), even=False)


def limits(uses: Mapping[str, LimitUse], *, met: bool) -> list[Block]:
    if not uses:
        return []
    if not met:
        nearest = [(name, asked(use), use.nearest) for name, use in uses.items()]
        return [Table.of("Limits", ["limit", "asks", "nearest attainable"], nearest, even=False)]
    caption = "Limits. A shadow price is the change in the objective per unit rise of the limit, for a small rise."
    rows = [(name, asked(use), use.use, use.slack, use.shadow_price) for name, use in uses.items()]
    return [Table.of(caption, ["limit", "asks", "use", "slack", "shadow price"], rows, even=False)]


def goals(outcomes: Mapping[str, GoalOutcome]) -> list[Block]:
    if not outcomes:
        return []
    in_order = sorted(outcomes.items(), key=lambda item: item[1].priority)
    rows = [(name, g.priority, g.weight, asked(g), g.value, g.miss, g.relative) for name, g in in_order]
    levels = ", ".join(number(level, 6) for level in level_values(outcomes.values()))
    header = ["goal", "priority", "weight", "asks", "value", "miss", "relative"]
    return [Table.of(f"Goals. By priority, the weighted sums are {levels}.", header, rows, digits=6, even=False)]


def prices(by_row: Mapping[str, float]) -> list[Block]:
    """Those that are not 0 come first."""
    rows = sorted(by_row.items(), key=lambda row: row[1] == 0)
    cut = Cut(len(by_row), "result.json")
    return [Table.of("Shadow prices", ["constraint", "price"], rows, cut=cut, even=False)] if by_row else []


def picture_of_conflict(uses: Mapping[str, LimitUse]) -> list[Figure]:
    from optmodels.reports import plots

    gaps = {name: use.nearest - use.target for name, use in uses.items() if use.nearest is not None}
    if not gaps:
        return []
    return [plots.bars("How far each limit must move", "nearest attainable less target", "limit", gaps)]


def picture_of_variables(values: pd.Series) -> Figure:
    from optmodels.reports import plots

    largest = values[values.abs().nlargest(_MOST_BARS).index]
    return plots.bars("The largest variables", "value", "variable", largest.to_dict())


def picture_of_misses(outcomes: Mapping[str, GoalOutcome]) -> list[Figure]:
    from optmodels.reports import plots

    misses = {
        f"{plots.words(name)} (priority {g.priority})": g.penalty for name, g in outcomes.items() if g.miss is not None
    }
    return [plots.bars("How far each goal is missed", "weighted miss", "goal", misses)] if misses else []


def asked(aim: GoalOutcome | LimitUse) -> str:
    if aim.target is None:
        return "the least" if aim.relation == "min" else "the most"
    return f"{aim.relation.replace('_', ' ')} {number(aim.target)}"

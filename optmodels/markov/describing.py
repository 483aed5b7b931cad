"""Tables and pictures that suit any MDP."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.mdp.process import Criterion, Process
from optmodels import tolerances
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.result import Result
from optmodels.markov import wording
from optmodels.markov.rules import span_text
from optmodels.reports.blocks import MOST_ROWS, Block, Paragraph, Table, cell, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMED_STATES = 30
_MOST_POINTS = 5_000


def measure(process: Process, what: str | None = None) -> str:
    """What the objective, or the total of `what`, is under the process's criterion."""
    what = what or process.objective_name
    if process.criterion == Criterion.AVERAGE:
        return f"long-run average {what} per period"
    return f"expected {'discounted' if process.discount < 1 else 'total'} {what}"


def worth(result: Result, what: str | None = None) -> str:
    """The objective in a sentence. An edited model's may be something other than the problem's own."""
    assert result.plan is not None
    assert result.objective is not None
    if (
        not np.isclose(result.objective, result.plan.objective, rtol=tolerances.SAME_FIGURE, atol=0)
        and result.check.passed is not False
    ):
        return f"The model's objective is {number(result.objective)}."
    return f"The {measure(result.plan.process, what)} is {number(result.objective)}."


def extras(result: Result) -> list[Block]:
    """Where the policy randomises, what determinism costs, and the totals of the named quantities."""
    plan = result.plan
    blocks = list[Block]()
    assert plan is not None
    if plan.mixtures:
        rows = ((*plan.process.state_label(state).values(), wording.action(plan, state)) for state in plan.mixtures)
        header = [*plan.process.state_label(0), "draw the action by lot"]
        blocks.append(Table.of("Where the policy randomises", header, rows, total=len(plan.mixtures)))
    if "cost_of_determinism" in result.decision:
        loss, mixed = (number(result.decision[key]) for key in ("cost_of_determinism", "randomised_objective"))
        blocks.append(Paragraph(f"Never randomising costs {loss}: the best randomised policy reaches {mixed}."))
    if totals := list(result.totals.items())[1:]:
        listed = ", ".join(f"{name} {number(total, 6)}" for name, total in totals)
        blocks.append(Paragraph(f"{measure(plan.process, 'amounts').capitalize()}: {listed}."))
    return blocks


def state_table(plan: EvaluatedPolicy) -> Table:
    """Each state's action and value. On a finite horizon, the first epoch's, and how the action changes."""
    process = plan.process
    stage = plan.process.stages[0]
    shown = range(min(stage.size, MOST_ROWS))
    columns: dict[str, Any] = {
        "state": stage.states[: len(shown)],
        "action": (wording.action(plan, state) for state in shown),
        "gain" if process.criterion == Criterion.AVERAGE else "value": plan.stated_values[: len(shown)],
    }
    if process.finite:
        columns["by epoch"] = _timelines(plan, stage.states[: len(shown)])
    else:
        share = "share of time" if process.criterion == Criterion.AVERAGE else "occupancy"
        columns[share] = stage.total(plan.occupancy)[: len(shown)]
    caption = "Policy and values" + (" at the first epoch" if process.finite else "")
    return Table.of(caption, columns, zip(*columns.values(), strict=True), total=stage.size)


def value_picture(plan: EvaluatedPolicy) -> Figure:
    from optmodels.reports import plots

    process = plan.process
    stage = plan.process.stages[0]
    shown = np.arange(0, stage.size, 1 + stage.size // _MOST_POINTS)
    values = process.reward_sign * plan.values[shown]
    actions = plan.actions[shown]
    title = "Value and action by state" + (" at the first epoch" if process.finite else "")
    if process.criterion == Criterion.AVERAGE:
        title = "Long-run share of time and action by state"
        values = stage.total(plan.occupancy)[shown]
    quantity = "share of time" if process.criterion == Criterion.AVERAGE else measure(process)
    colours = [plots.colour(action) for action in actions]
    if stage.size <= _NAMED_STATES:
        figure, axes = plots.chart(title, quantity, "state", height=max(3.0, 1.8 + 0.28 * stage.size))
        drawn = axes.barh(shown, values, color=colours)
        axes.bar_label(
            drawn, [plots.text(wording.action(plan, state)) for state in shown.tolist()], padding=3, fontsize=9
        )
        axes.set_yticks(shown, map(plots.text, stage.states))
        axes.invert_yaxis()
        axes.margins(x=0.4)
    else:
        figure, axes = plots.chart(title, "state, in the order listed", quantity)
        axes.scatter(shown, values, s=8, c=colours)
    plots.action_legend(figure, process.actions, actions)
    return figure


def _timelines(plan: EvaluatedPolicy, labels: Any) -> Iterator[str]:
    distinct = {id(stage.states): stage.states for stage in plan.process.stages}
    places = {key: states.get_indexer(labels) for key, states in distinct.items()}
    for row in range(len(labels)):
        visits = (
            (epoch, wording.action(plan, states.start + place))
            for epoch, (stage, states, _) in enumerate(plan.process.spans, start=1)
            if (place := int(places[id(stage.states)][row])) >= 0
        )
        runs = [(words, [epoch for epoch, _ in run]) for words, run in groupby(visits, key=lambda visit: visit[1])]
        parts = [f"{span_text((epochs[0], epochs[-1]))}: {cell(words)}" for words, epochs in runs]
        yield "; ".join(parts if len(parts) <= 8 else [*parts[:7], "..."])

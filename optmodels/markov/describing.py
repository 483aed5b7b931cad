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
from optmodels.markov.bands import span_text
from optmodels.reports.blocks import MOST_ROWS, Block, Cut, Paragraph, Table, cell, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMED_STATES = 30
_MOST_POINTS = 5_000


def measure(process: Process, what: str | None = None) -> str:
    """What the objective, or the total of `what`, is under the process's criterion."""
    what = what or process.objective_name
    if process.criterion == Criterion.AVERAGE:
        return f"long-run average {what} per {process.timing.unit if process.timing else 'period'}"
    return f"expected {'discounted' if process.discount < 1 else 'total'} {what}"


def worth(result: Result, what: str | None = None) -> str:
    """The policy's own cost or reward in a sentence; and the model's objective, if that is something else."""
    assert result.plan is not None
    words = f"The {measure(result.plan.process, what)} is {number(result.plan.objective)}."
    if result.bound is not None and result.bound == result.objective:
        return f"{words} The program's optimum, {number(result.bound)}, is only a bound."
    words += other_objective(result)
    if result.bound is None:
        return words
    of_what = " for that" if has_other_objective(result) else ""
    return f"{words} The program's optimum{of_what}, {number(result.bound)}, is only a bound."


def has_other_objective(result: Result) -> bool:
    """Whether an edited model's objective is something other than its policy's cost or reward."""
    assert result.plan is not None
    assert result.objective is not None
    return not np.isclose(result.objective, result.plan.objective, rtol=tolerances.SAME_FIGURE, atol=0)


def other_objective(result: Result) -> str:
    """A sentence to follow that on the cost, if there is such an objective."""
    return f" The model's objective is {number(result.objective or 0.0)}." if has_other_objective(result) else ""


def extras(result: Result) -> list[Block]:
    """Where the policy randomises, what determinism costs, and the totals of the named quantities."""
    plan = result.plan
    blocks = list[Block]()
    assert plan is not None
    if plan.mixtures:
        rows = ((*plan.process.state_label(state).values(), wording.action(plan, state)) for state in plan.mixtures)
        header = [*plan.process.state_label(0), "draw the action by lot"]
        blocks.append(Table.of("Where the policy randomises", header, rows, cut=Cut(len(plan.mixtures), "policy.csv")))
    if "cost_of_determinism" in result.decision:
        loss, mixed = (number(result.decision[key]) for key in ("cost_of_determinism", "randomised_objective"))
        blocks.append(Paragraph(f"Never randomising costs {loss}: the best randomised policy reaches {mixed}."))
    if totals := list(result.totals.items())[1:]:
        listed = ", ".join(f"{name} {number(_without_noise(plan.process, name, total), 6)}" for name, total in totals)
        blocks.append(Paragraph(f"{measure(plan.process, 'amounts').capitalize()}: {listed}."))
    return blocks


def _without_noise(process: Process, name: str, total: float) -> float:
    """A total that is nothing beside one use of its quantity is shown as 0."""
    return 0.0 if abs(total) <= tolerances.SHOWN_AS_ZERO * np.abs(process.in_epoch(name, 0)).max() else total


def state_table(plan: EvaluatedPolicy, epoch: int = 1) -> Table:
    """Each state's action and value. In a long table, or one of variables, the most visited states come first."""
    process = plan.process
    stage, states, pairs = process.spans[epoch - 1]
    shares = plan.visit_shares(epoch)
    by_visits = stage.size > _NAMED_STATES or stage.states.nlevels > 1
    shown = (np.argsort(-shares, kind="stable") if by_visits else np.arange(stage.size))[:MOST_ROWS]
    numbers = states.start + shown
    labels = stage.states[shown]
    columns: list[tuple[str, Any]] = [(name, _as_stated(labels.get_level_values(name))) for name in labels.names]
    columns.append(("action", [wording.action(plan, state) for state in numbers.tolist()]))

    caption = "Policy and values" + (f" at epoch {epoch}" if process.finite else "")
    caption += ", the most visited states first" * by_visits
    if plan.relative_values is None:
        columns.append(("value", plan.stated_values[numbers]))
    else:
        if np.ptp(plan.values) > tolerances.SAME_FIGURE * np.abs(plan.values).max():
            columns.append(("gain", plan.stated_values[numbers]))
        columns.append(("relative value", plan.relative_values[numbers]))
        caption += (
            f". A relative value is the extra {process.objective_name}, in total, of starting in that state and not at "
            f"{process.state_name(int(shares.argmax()))}."
        )
    if by_visits:
        columns.append((wording.visits(process), map(wording.percentage, shares[shown])))
    elif not process.finite:
        share = "share of time" if process.criterion == Criterion.AVERAGE else "occupancy"
        columns.append((share, stage.total(plan.occupancy[pairs])[shown]))
    if process.finite and labels.nlevels == 1:
        columns.append(("by epoch", _timelines(plan, labels)))
    header, cells = zip(*columns, strict=True)
    return Table.of(caption, header, zip(*cells, strict=True), cut=Cut(stage.size, "policy.csv"))


def _as_stated(labels: Any) -> list[Any]:
    """A label is not rounded to suit its column, as an amount is."""
    return [cell(label) if isinstance(label, float) else label for label in labels.tolist()]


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
        for state in plan.mixtures.keys() & set(shown.tolist()):
            pairs = slice(stage.first[state], stage.first[state + 1])
            taken = stage.action[pairs][plan.policy[pairs] > 0]
            parts = values[state] * plan.policy[pairs][plan.policy[pairs] > 0]
            axes.barh(state, parts, left=parts.cumsum() - parts, color=[plots.colour(action) for action in taken])
            actions = np.append(actions, taken)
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

"""From the result for a fleet with parts, which lack the work that no budget can afford, to that for the whole."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.mdp.dp.evaluation import evaluate
from formulations.mdp.fleets import barring
from formulations.mdp.fleets.barring import Split
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.policy import EvaluatedPolicy, MergedPolicy
from optmodels.core.result import Result
from optmodels.reports.blocks import cell, counted
from solvers.analysis.ranging import Range
from solvers.program import Integers

_MOST_NAMED = 8


def merged(result: Result, mdp: ConstrainedMDP, split: Split | None) -> Result:
    """The result under the fleet's own types, with a note on what was barred. `mdp` has the limits in force."""
    if mdp.units is not None and result.solved is not None and result.solved.price_range is not None:
        names = {row: name for name, row in result.solved.rows.items() if name in mdp.limits}
        clipped = partial(_while_the_same_is_barred, result.solved.price_range, mdp, names)
        result = replace(result, solved=replace(result.solved, price_range=clipped))
    result = replace(result, notes=(*result.notes, *_unavoidable(mdp)))
    if split is None:
        return result
    notes = (*result.notes, _note(split, _held_back(split, result.plan)))
    return replace(result, plan=result.plan and MergedPolicy.of(result.plan, split), notes=notes)


def _held_back(split: Split, plan: EvaluatedPolicy | None) -> Integers:
    """The lots that have work barred: those that lose most by it at the prices first, and then the largest."""
    lots = split.units.lots
    barred = split.barred_lots
    size = (lots.size * lots.count)[barred]
    loss = np.zeros(len(barred))
    if plan is not None and plan.pricing is not None:
        values = evaluate(plan.pricing.lagrangian, plan.process.as_policy(plan.pricing.choice))
        loss = size * (values[split.state[lots.state[barred]]] - values[lots.state[barred]])
    return barred[np.lexsort((-size, -loss))]


def _note(split: Split, lots: Integers) -> str:
    actions = split.process.actions
    named = [
        f"{cell(split.units.names[lot])} ({', '.join(cell(actions[action]) for action in split.barred_actions(lot))})"
        for lot in lots[:_MOST_NAMED].tolist()
    ]
    return (
        f"Some work on {counted(len(lots), 'asset')} would exceed a budget on its own: {_listed(named, len(lots))}. It "
        "is left out in the states and epochs in which it would, wherever there is a cheaper action. To allow it, "
        "raise the budget, or list the asset as sections that can be done apart."
    )


def _unavoidable(mdp: ConstrainedMDP) -> Iterator[str]:
    forced = {} if mdp.units is None else barring.forced(mdp.process, mdp.units, mdp.limits)
    if mdp.units is not None and forced:
        labels = mdp.process.stages[0].states
        named = [f"{cell(mdp.units.names[lot])} ({cell(labels[state])})" for lot, state in forced.items()]
        yield (
            f"For {counted(len(forced), 'asset')} there is a state in which even the cheapest action exceeds a budget "
            f"on its own: {_listed(named, len(named))}. A run that comes to it overspends."
        )


def _listed(names: list[str], count: int) -> str:
    more = [f"and {count - _MOST_NAMED:,} more"] if count > _MOST_NAMED else []
    return "; ".join([*names[:_MOST_NAMED], *more])


def _while_the_same_is_barred(
    price_range: Callable[[int], Range], mdp: ConstrainedMDP, names: dict[int, str], row: int
) -> Range:
    """A price holds only until the limit passes the cost of some single job."""
    low, high = price_range(row)
    if row not in names:
        return low, high
    assert mdp.units is not None
    least, most = barring.unchanged_between(mdp.process, mdp.units, mdp.limits, names[row])
    return max(low, least), min(high, most)

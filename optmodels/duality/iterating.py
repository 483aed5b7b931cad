"""Policy iteration and value iteration, step by step, as the LP sees them."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from formulations import tolerances
from formulations.mdp.dp import iteration, policy_iteration, value_iteration
from formulations.mdp.process import Criterion, Process
from optmodels.duality.notation import Names
from solvers.program import Floats, Integers

_LISTED_PIVOTS = 3
_MOST_ROUNDS = 30
_MOST_SWEEPS = 2_000
_SHOWN = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1_000)


def pivots(process: Process, names: Names, offset: float) -> pd.DataFrame:
    """From the first action everywhere, where that is a basis. `offset` is what the limits' prices add."""
    stage = process.stacked
    rows = []
    first = None if process.may_cycle else stage.first[:-1]
    for number, step in enumerate(islice(_rounds(process, first), _MOST_ROUNDS), start=1):
        switched = np.flatnonzero(step.choice != step.improved)
        swaps = [
            f"{names.column(step.improved[s]).text} for {names.column(step.choice[s]).text}"
            for s in switched[:_LISTED_PIVOTS]
        ]
        more = [f"{len(switched) - len(swaps):,} more"] if len(switched) > len(swaps) else []
        objective = process.reward_sign * process.initial @ step.values + offset
        rows.append((number, objective, len(switched), "; ".join(swaps + more) or "none: this basis is optimal"))
    return pd.DataFrame(rows, columns=["step", "objective", "pivots", "entering for leaving"])


def bounds(process: Process, offset: float) -> pd.DataFrame:
    """Value iteration's proved bounds on the objective, after each sweep. An infinite one is NaN."""
    rows = []
    swept = _backward(process) if process.finite else _forward(process)
    for number, ends in enumerate(swept, start=1):
        lower, upper = sorted(process.reward_sign * end + offset for end in ends)
        rows.append((number, lower, upper))
        if not process.finite and upper - lower <= tolerances.CHECK * abs(upper) < np.inf:
            break
    return pd.DataFrame(rows, columns=["sweep", "lower", "upper"]).replace([np.inf, -np.inf], np.nan)


def selection(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["sweep"].isin([*_SHOWN, len(table)])]


def _rounds(process: Process, first: Integers | None) -> Iterator[policy_iteration.Round]:
    if process.criterion == Criterion.AVERAGE:
        return policy_iteration.average_rounds(process.stacked, process.reward, first)
    return policy_iteration.total_rounds(process.stacked, process.discount, process.reward, first)


def _forward(process: Process) -> Iterator[tuple[float, float]]:
    started = process.start > 0
    for sweep in islice(value_iteration.sweeps(process), _MOST_SWEEPS):
        lower, upper = sweep.lower[started], sweep.upper[started]
        if process.criterion == Criterion.TOTAL:
            lower, upper = _while_unproved(process, sweep.iterate, lower, upper)
        yield float(process.start[started] @ lower), float(process.start[started] @ upper)


def _while_unproved(process: Process, values: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """If every policy ends within m steps on average, the values are within m times one sweep's change."""
    if process.may_cycle:
        return lower, upper
    steps = iteration.fastest_optimum(process.with_reward(np.ones(process.pairs))).values
    change = process.stacked.best(process.backup(values)) - values
    started = process.start > 0
    return (values + min(change.min(), 0) * steps)[started], (values + max(change.max(), 0) * steps)[started]


def _backward(process: Process) -> Iterator[tuple[float, float]]:
    """Each sweep solves one more epoch. The epochs before it are bounded by their extreme rewards."""
    values = iteration.fastest_optimum(process).values
    weights = process.discount ** np.arange(len(process.stages))
    units = process.start.sum()  # more than 1 in a fleet
    # Where the process can end early, the rest may also be worth nothing.
    ends = any(
        (stage.expect(np.ones(stage.transition.shape[1])) < 1 - tolerances.CHECK).any() for stage in process.stages
    )

    def extremes(numbers: Floats) -> Floats:
        return np.array([min(numbers.min(), 0), max(numbers.max(), 0)] if ends else [numbers.min(), numbers.max()])

    before = np.cumsum(
        [weight * extremes(stage.reward) for weight, stage in zip(weights, process.stages, strict=True)], axis=0
    )
    for epoch in range(len(process.stages) - 1, 0, -1):
        lower, upper = before[epoch - 1] + weights[epoch] * extremes(values[process.spans[epoch][1]])
        yield units * lower, units * upper
    exact = float(process.initial @ values)
    yield exact, exact

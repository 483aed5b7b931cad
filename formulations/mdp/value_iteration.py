"""Value iteration, with proved bounds on the optimal values after every sweep.

Write T for the Bellman operator and d = Tv - v. For any v:

- discounted: Tv + k min d <= v* <= Tv + k max d, where k = discount / (1 - discount) (MacQueen);
- finite horizon: one backward pass is exact;
- total: if Tu <= u then v* <= u, and if Tl >= l then l <= v*. Adding a small bonus to every reward, or
  taking it away, and iterating until d is smaller than the bonus gives such a u and l;
- average: within an end component, min d <= gain <= max d (Odoni). A state's gain is then the best mean of
  the gains of the components in which it can settle, which is squeezed from both sides.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from formulations import tolerances
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from solvers.program import Floats

# Staying put with this probability changes no gain, and stops a periodic chain from oscillating.
_DAMPING = 0.25


@dataclass(frozen=True, eq=False)
class Sweep:
    """An iterate, and bounds that the optimal values are proved to lie between."""

    iterate: Floats
    lower: Floats
    upper: Floats

    @property
    def values(self) -> Floats:
        return (self.lower + self.upper) / 2 if np.isfinite(self.bound) else self.iterate

    @property
    def bound(self) -> float:
        return float((self.upper - self.lower).max()) / 2


def sweeps(process: Process, guess: Floats | None = None) -> Iterator[Sweep]:
    """Sweeps from zero or from a `guess` (of the bias, under the average criterion), without end if need be."""
    values = np.zeros(process.size) if guess is None else guess
    match process.criterion:
        case Criterion.FINITE:
            values = backward_induction(process)
            return iter([Sweep(values, values, values)])
        case Criterion.DISCOUNTED:
            return _discounted(process.whole, process.discount, values)
        case Criterion.TOTAL:
            return _total(process.whole, values)
        case Criterion.AVERAGE:
            return _average(process, values)


def backward_induction(process: Process) -> Floats:
    values = np.empty(process.size)
    for stage, states, _, following in process.with_next(values):
        values[states] = stage.best(stage.backup(following, process.discount))
    return values


def _discounted(stage: Stage, discount: float, values: Floats) -> Iterator[Sweep]:
    reach = discount / (1 - discount)
    while True:
        updated = stage.best(stage.backup(values, discount))
        change = updated - values
        yield Sweep(updated, updated + reach * change.min(), updated + reach * change.max())
        values = updated


def _total(stage: Stage, values: Floats) -> Iterator[Sweep]:
    lower, upper = np.full(stage.size, -np.inf), np.full(stage.size, np.inf)
    low = high = values
    while True:
        next_low, next_high = stage.best(stage.backup(low, 1.0)), stage.best(stage.backup(high, 1.0))
        if (next_low >= low).all():
            lower = np.maximum(lower, next_low)
        if (next_high <= high).all():
            upper = np.minimum(upper, next_high)
        yield Sweep(next_high, lower, upper)
        # The bonus only has to outweigh the rounding error of a backup.
        bonus = tolerances.ROUNDING * np.abs(next_high).max()
        low, high = next_low - bonus, next_high + bonus


def _average(process: Process, bias: Floats) -> Iterator[Sweep]:
    stage, components = process.whole, process.components
    members = np.flatnonzero(components.label >= 0)
    members = members[np.argsort(components.label[members], kind="stable")]
    label = components.label[members]
    starts = np.searchsorted(label, np.arange(components.count))

    def settle(gains: Floats, own: Floats) -> Floats:
        """Each state's best prospect one step on. A component may keep its `own` gain or take any exit."""
        ahead = stage.best(np.where(components.inside, -np.inf, stage.expect(gains)))
        ahead[members] = np.maximum(own, np.maximum.reduceat(ahead[members], starts))[label]
        return ahead

    lower, upper = np.full(stage.size, stage.reward.min()), np.full(stage.size, stage.reward.max())
    bias = bias.copy()
    while True:
        worth = np.where(components.inside, stage.backup(bias, 1.0), -np.inf)
        change = stage.best(worth)[members] - bias[members]
        least, most = np.minimum.reduceat(change, starts), np.maximum.reduceat(change, starts)
        lower = np.maximum(settle(lower, least), least.min())
        upper = np.minimum(settle(upper, most), most.max())
        bias[members] += (1 - _DAMPING) * (change - least[label])
        yield Sweep(bias.copy(), lower, upper)

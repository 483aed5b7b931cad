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
from functools import cached_property

import numpy as np

from formulations import tolerances
from formulations.mdp.dp.bellman import Bellman
from formulations.mdp.dp.greedy import tie_tolerance
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

# Staying put with this probability changes no gain, and stops a periodic chain from oscillating.
_DAMPING = 0.25


@dataclass(frozen=True, eq=False)
class Sweep:
    """An iterate, and how far `below` and `above` it the optimal values are proved to lie."""

    iterate: Floats
    below: Floats | float = 0.0
    above: Floats | float = 0.0
    choice: Integers | None = None  # greedy for these values, if the sweep found one on its way
    bias: Floats | None = None

    @classmethod
    def discounted(cls, before: Floats, after: Floats, discount: float, choice: Integers) -> "Sweep":
        change = after - before
        reach = discount / (1 - discount)
        return cls(after, -reach * change.min(), reach * change.max(), choice)

    @property
    def lower(self) -> Floats:
        return self.iterate - self.below

    @property
    def upper(self) -> Floats:
        return self.iterate + self.above

    @cached_property
    def bound(self) -> float:
        return float(np.max(self.below + self.above)) / 2

    @cached_property
    def values(self) -> Floats:
        """The middle of the bounds."""
        shift = (self.above - self.below) / 2 if np.isfinite(self.bound) else 0.0
        return self.iterate + shift if np.any(shift) else self.iterate


def precision(process: Process, values: Floats) -> float:
    """The bound to stop at: small against the smallest value, but no smaller than rounding allows."""
    sizes = np.abs(values)
    floor = tolerances.ROUNDING * sizes.max()
    if process.criterion == Criterion.AVERAGE:
        floor = tolerances.ROUNDING * np.abs(process.stacked.reward).max()
    elif process.criterion == Criterion.DISCOUNTED:
        floor /= 10 * (1 - process.discount)
    smallest = sizes.min()
    if smallest <= floor:
        smallest = sizes.min(where=sizes > floor, initial=sizes.max())
    return float(max(tolerances.ITERATION * smallest, floor))


def sweeps(process: Process, guess: Floats | None = None) -> Iterator[Sweep]:
    """Sweeps from zero or from a `guess` (of the bias, under the average criterion). They may never end."""
    if process.finite:
        return iter([backward_induction(process)])
    values = np.zeros(process.size) if guess is None else guess
    if process.criterion == Criterion.DISCOUNTED:
        return _discounted(process, values)
    return _total(process.stacked, values) if process.criterion == Criterion.TOTAL else _average(process, values)


def backward_induction(process: Process) -> Sweep:
    values = np.empty(process.size)
    choice = np.empty(process.size, dtype=np.int32)
    bellman = None
    for stage, states, pairs, following in process.with_next(values):
        if bellman is None or bellman.stage is not stage:
            bellman = Bellman(stage, process.discount)
        values[states] = bellman(following)
        np.add(bellman.choice, pairs.start, out=choice[states], casting="unsafe")
    return Sweep(values, choice=choice)


def _discounted(process: Process, values: Floats) -> Iterator[Sweep]:
    bellman = Bellman(process.stacked, process.discount, tie_tolerance(process), may_end=False)
    while True:
        before = values
        values = bellman(values)
        yield Sweep.discounted(before, values, process.discount, bellman.choice)


def _total(stage: Stage, values: Floats) -> Iterator[Sweep]:
    lower, upper = np.full(stage.size, -np.inf), np.full(stage.size, np.inf)
    low = high = values
    while True:
        next_low, next_high = stage.best(stage.backup(low, 1.0)), stage.best(stage.backup(high, 1.0))
        if (next_low >= low).all():
            lower = np.maximum(lower, next_low)
        if (next_high <= high).all():
            upper = np.minimum(upper, next_high)
        yield Sweep(next_high, next_high - lower, upper - next_high)
        # The bonus only has to outweigh the rounding error of a backup.
        bonus = tolerances.ROUNDING * np.abs(next_high).max()
        low, high = next_low - bonus, next_high + bonus


def _average(process: Process, bias: Floats) -> Iterator[Sweep]:
    stage = process.stacked
    components = process.components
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
        action_values = np.where(components.inside, stage.backup(bias, 1.0), -np.inf)
        change = stage.best(action_values)[members] - bias[members]
        least, most = np.minimum.reduceat(change, starts), np.maximum.reduceat(change, starts)
        lower = np.maximum(settle(lower, least), least.min())
        upper = np.minimum(settle(upper, most), most.max())
        bias[members] += (1 - _DAMPING) * (change - least[label])
        yield Sweep(lower, above=upper - lower, bias=bias.copy())

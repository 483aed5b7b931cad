"""Value iteration, sweep by sweep, with the bounds that a textbook proves after each.

Write T for the Bellman operator and d = Tv - v. For any v:

- discounted: Tv + k min d <= v* <= Tv + k max d, where k = discount / (1 - discount) (MacQueen);
- total: no sweep bounds the values by itself;
- average: within an end component, min d <= gain <= max d (Odoni). A state's gain is then the best mean of
  the gains of the components in which it can settle, which is squeezed from both sides.

These bounds leave rounding out. They say when to stop, and the check says whether the answer is right.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from formulations import tolerances
from formulations.mdp import compiling
from formulations.mdp.dp import iteration
from formulations.mdp.dp.bellman import Bellman, tie_tolerance
from formulations.mdp.dp.moves import Moves
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.dp.totals import Totals
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers
from solvers.settings import Settings

MOST_SWEEPS = 200_000
# Staying put with this probability changes no gain, and stops a periodic chain from oscillating.
_DAMPING = 0.25
# Progress is judged only after this many sweeps, and four for each state, since news travels one state a sweep.
_PATIENCE = 2_000


@dataclass(frozen=True, eq=False)
class Sweep:
    """An iterate, and how far `below` and `above` it the optimal values lie.

    `unrest` is what is left to converge, as a multiple of what may be left at the end.
    """

    iterate: Floats
    below: Floats | float
    above: Floats | float
    unrest: float
    choice: Integers | None = None
    bias: Floats | None = None

    @property
    def lower(self) -> Floats:
        return self.iterate - self.below

    @property
    def upper(self) -> Floats:
        return self.iterate + self.above

    @property
    def values(self) -> Floats:
        """The middle of the bounds."""
        return self.iterate + (self.above - self.below) / 2 if np.isfinite(self.above).all() else self.iterate


def solve(process: Process, settings: Settings, most: int = MOST_SWEEPS) -> Optimum:
    """It ends early, as not converged, once its progress shows that `most` sweeps will not be enough."""
    if process.finite:
        return iteration.backward_induction(process, settings)
    if process.criterion != Criterion.TOTAL:
        return _converged(process.stacked, sweeps(process), settings, most)
    totals = Totals.of(process)
    if compiling.pays(totals.stage):
        return totals.expanded(totals.blocks.by_sweeps(totals.stage.reward, settings, most))
    return totals.expanded(_converged(totals.stage, _total(totals.stage), settings, most))


def sweeps(process: Process) -> Iterator[Sweep]:
    """From zero, for a process with no horizon. They never end."""
    if process.criterion == Criterion.DISCOUNTED:
        return _discounted(process.stacked, process.discount)
    return _total(process.stacked) if process.criterion == Criterion.TOTAL else _average(process)


def _converged(stage: Stage, swept: Iterator[Sweep], settings: Settings, most: int) -> Optimum:
    checkpoint = _PATIENCE + 4 * stage.size
    earlier = np.inf
    last_rate = np.nan
    for count, sweep in enumerate(swept, start=1):
        if sweep.unrest <= 1 or count >= most or not settings.remaining:
            break
        if count % checkpoint == 0:
            width = float(np.max(sweep.below + sweep.above))
            left = width if np.isfinite(width) else sweep.unrest
            rate = np.log(earlier / left) / checkpoint
            fastest = rate if np.isclose(rate, last_rate, rtol=0.01, atol=0) else 2 * rate  # it may yet speed up
            if fastest * (most - count) < np.log(sweep.unrest):
                break
            earlier, last_rate = left, rate
    choice = sweep.choice
    if choice is None:
        choice = stage.argmax(stage.backup(sweep.values if sweep.bias is None else sweep.bias, 1.0))
    return Optimum(sweep.values, choice, count, sweep.unrest <= 1, sweep.bias)


def _discounted(stage: Stage, discount: float) -> Iterator[Sweep]:
    bellman = Bellman(stage, discount, tie_tolerance(discount))
    reach = discount / (1 - discount)
    values = np.zeros(stage.size)
    while True:
        values = bellman(values)
        least, most = bellman.least, bellman.most
        if stage.may_end:
            least, most = min(least, 0.0), max(most, 0.0)
        low, high = (float(end) + reach * (least + most) / 2 for end in (values.min(), values.max()))
        enough = max((1 - discount) * tolerances.ITERATION * max(low, -high), tolerances.ROUNDING * max(high, -low))
        yield Sweep(values, -reach * least, reach * most, _times(most - least, enough), bellman.choice)


def _total(stage: Stage) -> Iterator[Sweep]:
    """Each action is repeated until it leaves its state, so a rare exit takes one sweep."""
    moves = Moves.of_stage(stage)
    leaves = moves.leaving > 0
    held = 1 / np.where(leaves, moves.leaving, 1.0)
    earned = np.where(leaves, stage.reward * held, -np.inf)
    floor = _cancelled(stage)
    values = np.zeros(stage.size)
    while True:
        before, values = values, stage.best(earned + held * (moves.away @ values))
        unrest = np.max(np.abs(values - before) / (np.abs(values) + floor)) / (tolerances.ROUNDING / 10)
        yield Sweep(values, np.inf, np.inf, float(unrest))


def _average(process: Process) -> Iterator[Sweep]:
    stage = process.stacked
    components = process.components
    members = np.flatnonzero(components.label >= 0)
    members = members[np.argsort(components.label[members], kind="stable")]
    label = components.label[members]
    starts = np.searchsorted(label, np.arange(components.count))
    moves = Moves.of_stage(stage)
    held = 1 / np.where(components.inside, 1.0, moves.leaving)
    staying = np.where(components.inside, stage.reward, -np.inf)
    leaving = np.where(components.inside, -np.inf, 0.0)

    def settle(gains: Floats, own: Floats) -> Floats:
        """Each state's best prospect once it is left. A component may keep its `own` gain or take any exit."""
        ahead = stage.best(leaving + held * (moves.away @ gains))
        ahead[members] = np.maximum(own, np.maximum.reduceat(ahead[members], starts))[label]
        return ahead

    lower = np.full(stage.size, stage.reward.min())
    upper = np.full(stage.size, stage.reward.max())
    bias = np.zeros(stage.size)
    while True:
        change = stage.best(staying + moves.change(bias))[members]
        least, most = np.minimum.reduceat(change, starts), np.maximum.reduceat(change, starts)
        lower = np.maximum(settle(lower, least), least.min())
        upper = np.minimum(settle(upper, most), most.max())
        bias = bias.copy()
        bias[members] += (1 - _DAMPING) * (change - least[label])
        noise = tolerances.ROUNDING * (np.abs(bias).max() + max(most.max(), -least.min())) + tolerances.VANISHING
        unrest = np.max((upper - lower) / (tolerances.ITERATION * np.abs(lower) + noise))
        yield Sweep(lower, 0.0, upper - lower, float(unrest), bias=bias)


def _cancelled(stage: Stage) -> float:
    """The size of a value that is zero because rewards of both signs cancel."""
    reward = stage.reward
    return float(np.abs(reward[reward != 0]).min()) if reward.min() < 0 < reward.max() else tolerances.VANISHING


def _times(amount: float, unit: float) -> float:
    return amount / max(unit, tolerances.VANISHING)

"""A quicker backward induction, for epochs that all share one table. It gives one bound for all the states of an epoch.

A pair's *gain* is its action value less its state's value. From one epoch to the one before, no gain can rise by more
than the values have moved apart. So after one full sweep, only the pairs that came close need to be watched.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp.checks.proof import Proof
from formulations.mdp.process import Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

# A watch list is made to last about this many epochs, once it would hold at most this share of the pairs not chosen.
_EPOCHS_AHEAD = 12
_MOST_RIVALS = 0.5
_VALUES_AT_ONCE = 30_000


def errors(process: Process, proof: Proof, last_error: float, rounding: float) -> Floats | None:
    """For each epoch but the last; or None if such a bound is too coarse for some value."""
    stage = process.stages[0]
    epochs = len(process.stages) - 1
    if stage.move is not None or process.stages[-1].size != stage.size:
        return None
    values = proof.values.reshape(epochs + 1, -1)
    choices = proof.choice.reshape(epochs + 1, -1)
    sums = stage.transition @ np.ones(stage.size)
    least_weight, most_weight = process.discount * float(sums.min()), process.discount * float(sums.max())

    bounds = np.empty(epochs)
    error, last_rise, slack = last_error, 0.0, 0.0
    size = float(np.abs(values[-1]).max())
    watch = None
    owners = stage.state.astype(np.intp)
    for epoch, (low, high, least_rise, most_rise) in zip(reversed(range(epochs)), _extremes(values), strict=True):
        own = values[epoch]
        size = max(size, high, -low)
        slack -= max(least_weight * last_rise, most_weight * last_rise) - least_rise + 4 * rounding * size
        last_rise = most_rise
        reach = _EPOCHS_AHEAD * (most_rise - least_rise) + 8 * (epoch + 1) * rounding * size

        ahead = values[epoch + 1]
        choice = choices[epoch] - int(process.pair_starts[epoch])
        residual = watch.residual(own, ahead, choice) if watch and slack > 0 and not watch.is_stale(reach) else None
        if residual is None:
            residual, watch = _swept(stage, process.discount, owners, own, ahead, choice, reach)
            slack = reach
        error = process.discount * error + residual + rounding * (residual + 4 * size)
        if not error <= tolerances.CHECK / 10 * max(low, -high):
            return None
        bounds[epoch] = error
    return bounds


def _extremes(values: Floats) -> Iterator[list[float]]:
    """From the last epoch but one to the first: the least and most of its values, and of their rise on the next's."""
    together = max(1, _VALUES_AT_ONCE // values.shape[1])
    for end in range(len(values) - 1, 0, -together):
        begin = max(end - together, 0)
        own = values[begin:end]
        rise = own - values[begin + 1 : end + 1]
        yield from np.column_stack([own.min(axis=1), own.max(axis=1), rise.min(axis=1), rise.max(axis=1)])[
            ::-1
        ].tolist()


@dataclass(frozen=True, eq=False)
class _Watch:
    """A choice, and then the `rivals` whose gains were within `reach` of zero. The `rows` include the discount."""

    choice: Integers
    rivals: Integers
    rival_states: Integers
    rows: sparse.csr_array
    reward: Floats
    reach: float

    def is_stale(self, reach: float) -> bool:
        """Whether a new list would be much shorter."""
        return reach * _EPOCHS_AHEAD < self.reach and len(self.rivals) > _MOST_RIVALS * len(self.choice)

    def residual(self, values: Floats, ahead: Floats, choice: Integers) -> float | None:
        """The most that a pair gains or a chosen one loses; or None if a chosen pair is not on the list."""
        gains = self.rows @ ahead
        gains += self.reward
        own, rivals = gains[: len(values)], gains[len(values) :]
        own -= values
        rivals -= values.take(self.rival_states)
        most = gains.max()
        changed = np.flatnonzero(choice != self.choice)
        if changed.size:
            places = np.searchsorted(self.rivals, choice[changed])
            if places.max() == len(self.rivals) or (self.rivals[places] != choice[changed]).any():
                return None
            if (self.rival_states[places] != changed).any():
                return np.inf
            own[changed] = rivals[places]
        return float(np.maximum(most, -own.min()))


def _swept(
    stage: Stage, discount: float, owners: Integers, values: Floats, ahead: Floats, choice: Integers, reach: float
) -> tuple[float, _Watch | None]:
    if (choice < stage.first[:-1]).any() or (choice >= stage.first[1:]).any():
        return np.inf, None
    gains = stage.transition @ (discount * ahead)
    gains += stage.reward
    gains -= values.take(owners, mode="clip")
    residual = float(np.maximum(gains.max(), -gains.take(choice).min()))
    close = gains > -reach
    if np.count_nonzero(close) - stage.size > _MOST_RIVALS * (stage.pairs - stage.size):
        return residual, None
    close[choice] = False
    rivals = np.flatnonzero(close)
    listed = np.append(choice, rivals)
    rows = stage.transition[listed]
    rows.data *= discount
    return residual, _Watch(choice, rivals, owners[rivals], rows, stage.reward[listed], reach)

"""What a method hands to the check, and what an error is measured against."""

from dataclasses import dataclass

import numpy as np

from formulations import tolerances
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers


@dataclass(frozen=True, eq=False)
class Margin:
    """How far beyond the values the truth may lie, on one side. Under `average`, the bias may need a shift too."""

    values: Floats
    bias: Floats | None = None


@dataclass(frozen=True, eq=False)
class Proof:
    """The claim that no policy earns more than `values + above`, and that `choice` earns `values - below`.

    Nothing in it is trusted. Finding the margins can take a solve, but testing them takes one sweep. They are left
    out with a horizon, or where a discount bounds the error well enough. Under `average` the values are gains.
    """

    values: Floats
    choice: Integers
    above: Margin | None = None
    below: Margin | None = None
    bias: Floats | None = None

    @property
    def middle(self) -> Floats:
        """The best estimate of the optimal values."""
        if self.above is None or self.below is None or self.above is self.below:
            return self.values
        shift = (self.above.values - self.below.values) / 2
        return self.values + np.where(np.abs(shift) > (self.above.values + self.below.values) / 2, shift, 0.0)


def relative(process: Process, proof: Proof, errors: Floats | float, epoch: int = 0) -> Floats:
    """The errors in one stage's values, as shares of those values."""
    stage, states, pairs = process.spans[epoch]
    sizes = np.maximum(np.abs(proof.values[states]), tolerances.VANISHING)
    shares = np.asarray(errors / sizes)
    if shares.max() <= tolerances.ITERATION:
        return shares

    earned = np.concatenate([later.reward[proof.choice[own] - at.start] for later, own, at in process.spans[epoch:]])
    if earned.min() >= 0 or earned.max() <= 0:
        if process.criterion != Criterion.AVERAGE or not stage.reward.any():
            return shares
        # A gain is a difference of biases. One of exactly 0 is known only to their rounding.
        return np.where(proof.values == 0, errors / (tolerances.CANCELLED * np.abs(stage.reward).max()), shares)
    # Gains and losses can cancel to nothing, and no value can be known more finely than its terms.
    terms = np.full(stage.size, np.abs(earned[earned != 0]).min())
    following = process.spans[epoch + 1 : epoch + 2] if process.finite else process.spans
    if process.criterion != Criterion.AVERAGE:
        terms += np.abs(earned[: stage.size])
    for _, next_states, _ in following:
        ahead = stage.transition @ np.abs(proof.values[next_states])
        terms += (ahead if stage.move is None else stage.move @ ahead)[proof.choice[states] - pairs.start]
    return np.asarray(errors / np.maximum(sizes, tolerances.CANCELLED * terms))

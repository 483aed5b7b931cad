"""Bound the optimal values of an MDP with no horizon, by one sweep of value iteration that counts its rounding.

Write D(x) = r + discount * P x - x for what each pair gains on a vector x.

- Discounted: the values are within max D(v) / (1 - discount) of v, on either side (MacQueen).
- Total: if D(U) < 0 for every pair, no policy earns more than U. A pair with no reward that leaves U exactly as it is
  may be repeated for ever and earn 0, so there U >= 0 must hold instead.
- Average: no policy's gain exceeds G if no pair raises G, and each pair that does not lower it has D(h) <= G.

The lower bound is the same argument, for the chosen pairs alone and with every sign turned.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from formulations import tolerances
from formulations.mdp.checks.proof import Margin, Proof
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers, Mask

_EPSILON = float(np.finfo(float).eps)


def bounds(process: Process, proof: Proof) -> tuple[Floats | float, Floats | float]:
    """How far above, and below, the proof's values the truth is shown to lie. Infinite if the proof is false."""
    stage = process.stages[0]
    rows = stage.transition if stage.move is None else stage.move @ stage.transition
    every = _Pairs(rows, stage.state, stage.reward, process.discount)
    if not np.array_equal(stage.state[proof.choice], np.arange(stage.size)):
        return np.inf, np.inf
    if proof.above is None or proof.below is None:
        return _macqueen(every, np.diff(stage.first), proof)

    chosen = _Pairs(rows[proof.choice], np.arange(stage.size), -stage.reward[proof.choice], process.discount)
    if process.criterion == Criterion.AVERAGE:
        assert proof.bias is not None
        capped = _caps_gain(every, proof.values, proof.bias, proof.above)
        earned = _caps_gain(chosen, -proof.values, -proof.bias, proof.below)
    else:
        capped = _caps_total(every, proof.values, proof.above.values)
        earned = _is_earned(chosen, -proof.values, proof.below.values)
    return (proof.above.values if capped else np.inf), (proof.below.values if earned else np.inf)


@dataclass(frozen=True, eq=False)
class _Pairs:
    rows: sparse.csr_array
    state: Integers
    reward: Floats
    discount: float

    @property
    def rounding(self) -> float:
        """The most by which rounding can change a row's sum, as a share of its terms."""
        return (int(np.diff(self.rows.indptr).max()) + 8) * _EPSILON

    def gain(self, values: Floats, margin: Floats) -> Floats:
        """At least D(values + margin), and exactly 0 for a pair with no reward that changes nothing."""
        level = values + margin
        noise = self.rounding * np.abs(level)
        gains = self.rows @ (self.discount * (level + noise))
        gains += self.reward + self.rounding * np.abs(self.reward)
        gains -= (level - noise)[self.state]
        doubtful = np.flatnonzero(gains >= 0)
        if doubtful.size:
            close = _Pairs(self.rows[doubtful], self.state[doubtful], self.reward[doubtful], self.discount)
            gains[doubtful] = close.fine_gain(values, margin)
        return np.asarray(gains)

    def fine_gain(self, values: Floats, margin: Floats) -> Floats:
        """The same, from the differences between states. Those keep their digits however rarely a state is left."""
        rows = self.rows
        lengths = np.diff(rows.indptr)
        source = np.repeat(self.state, lengths)
        steps = values[rows.indices] - values[source]
        margin_steps = margin[rows.indices] - margin[source]

        def mean(numbers: Floats | float) -> Floats:
            weighted = sparse.csr_array((rows.data * numbers, rows.indices, rows.indptr), shape=rows.shape)
            return np.asarray(weighted @ np.ones(rows.shape[1]))

        ending = 1 - mean(1.0)
        lost = 1 - self.discount + self.discount * np.where(ending > tolerances.ENDING, ending, 0.0)
        gains = self.reward + self.discount * mean(steps + margin_steps) - lost * (values + margin)[self.state]
        terms = np.abs(self.reward) + mean(np.abs(steps) + np.abs(margin_steps))
        terms += lost * (np.abs(values) + np.abs(margin))[self.state]
        return np.asarray(gains + (lengths + 8) * _EPSILON * terms)


def _macqueen(pairs: _Pairs, counts: Integers, proof: Proof) -> tuple[float, float]:
    if pairs.discount == 1:
        return np.inf, np.inf
    gains = pairs.rows @ (pairs.discount * proof.values)
    gains += pairs.reward
    gains -= np.repeat(proof.values, counts)
    most = max(gains.max(), 0.0)
    least = max(-gains[proof.choice].min(), 0.0)
    noise = pairs.rounding * (4 * np.abs(proof.values).max() + most + least)
    return (most + noise) / (1 - pairs.discount), (least + noise) / (1 - pairs.discount)


def _caps_total(pairs: _Pairs, values: Floats, margin: Floats) -> bool:
    gains = pairs.gain(values, margin)
    flat = pairs.state[gains == 0]
    return bool((gains <= 0).all() and (pairs.discount < 1 or (values[flat] + margin[flat] >= 0).all()))


def _is_earned(chosen: _Pairs, values: Floats, margin: Floats) -> bool:
    """With the signs turned. A policy may pass through pairs that change nothing, as long as it does leave them."""
    gains = chosen.gain(values, margin)
    flat = gains == 0
    if not (gains <= 0).all():
        return False
    return not flat.any() or bool((values + margin >= 0)[_stuck(chosen.rows, flat)].all())


def _stuck(chain: sparse.csr_array, among: Mask) -> Mask:
    """The states of the classes that the chain never leaves, and that lie wholly `among` some states."""
    _, block = csgraph.connected_components(chain, connection="strong")
    source, target = chain.tocoo().coords
    left = np.append(block[source][block[source] != block[target]], block[~among])
    return ~np.isin(block, left)


def _caps_gain(pairs: _Pairs, gains: Floats, bias: Floats, margin: Margin) -> bool:
    unpaid = _Pairs(pairs.rows, pairs.state, np.zeros(len(pairs.state)), 1.0)
    drift = unpaid.fine_gain(gains, margin.values)
    earning = pairs.fine_gain(bias, np.zeros(len(bias)) if margin.bias is None else margin.bias)
    ceiling = (gains + margin.values)[pairs.state]
    return bool(((drift < 0) | ((drift == 0) & (earning <= ceiling - _EPSILON * np.abs(ceiling)))).all())

"""The limiting behaviour of any finite Markov chain, periodic or with several classes.

Each recurrent class has one *anchor* state. Stopping the chain at the anchors leaves a transient system, and
everything follows from that by renewal arguments.
"""

import numpy as np
from scipy import sparse

from formulations.mdp import graph
from formulations.mdp.dp.equations import Equations
from solvers.program import Floats, Integers

_WARM_UP_STEPS = 20
# An anchor must be visited at least this often for each visit to its class's busiest state.
_BUSY_ENOUGH = 1e-2


class LongRun:
    """`stationary` holds every class's stationary distribution at once."""

    def __init__(self, chain: sparse.csr_array) -> None:
        self.classes = graph.recurrent_classes(chain)
        self._chain = chain
        weight = (self.classes >= 0).astype(float)
        arriving = chain.T
        for _ in range(_WARM_UP_STEPS):
            weight = (weight + arriving @ weight) / 2
        self._anchor_at(self._busiest(weight))
        # A rare anchor makes the cycles long, and the bias a difference of huge sums.
        busiest = self._busiest(self.stationary)
        if (self.stationary[self.anchors] < _BUSY_ENOUGH * self.stationary[busiest]).any():
            self._anchor_at(busiest)

    def gain(self, reward: Floats) -> Floats:
        """Each state's mean, over the classes in which it may end, of their average reward."""
        by_class = self._per_class(self.stationary * reward)
        if (by_class == by_class[0]).all():
            return np.full(len(self.classes), by_class[0])
        spread = self._stopped.values(self._at_anchors(by_class))
        return np.where(self.classes >= 0, by_class[self.classes], spread)

    def bias(self, reward: Floats, gain: Floats) -> Floats:
        """The expected total of reward less gain, which has mean zero in each class."""
        excess = reward - gain
        excess[self.anchors] = 0.0
        relative = self._stopped.values(excess)
        return relative - self.gain(relative)

    def shares(self, start: Floats) -> Floats:
        """The long-run share of time in each state."""
        if len(self.anchors) == 1:
            return self.stationary * float(start.sum())
        entering = self._stopped.visits(start)[self.anchors]
        return np.asarray(self.stationary * entering[self.classes])

    def passing(self, start: Floats, shares: Floats) -> Floats:
        """Visits, none negative, whose flows carry the start to its long-run `shares`."""
        visits = self._stopped.visits(start - shares)
        visits[self.anchors] = 0.0
        recurrent = self.stationary > 0
        lacking = np.max(-visits[recurrent] / self.stationary[recurrent], initial=0.0)
        return np.asarray(np.maximum(visits + lacking * self.stationary, 0.0))

    def _anchor_at(self, anchors: Integers) -> None:
        self.anchors = anchors
        going_on = 1.0 - self._at_anchors(1.0)
        self._stopped = Equations.of(sparse.csr_array(sparse.diags_array(going_on) @ self._chain))
        cycle = np.maximum(self._stopped.visits(self._at_anchors(1.0) @ self._chain), 0.0)
        self.stationary: Floats = cycle / self._per_class(cycle)[self.classes] * (self.classes >= 0)

    def _busiest(self, weight: Floats) -> Integers:
        recurrent = np.flatnonzero(self.classes >= 0)
        busiest_first = recurrent[np.argsort(-weight[recurrent], kind="stable")]
        return busiest_first[np.unique(self.classes[busiest_first], return_index=True)[1]]

    def _per_class(self, amounts: Floats) -> Floats:
        return np.bincount(self.classes + 1, amounts)[1:].astype(float)

    def _at_anchors(self, amounts: Floats | float) -> Floats:
        placed = np.zeros(len(self.classes))
        placed[self.anchors] = amounts
        return placed

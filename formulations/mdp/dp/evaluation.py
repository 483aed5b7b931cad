"""What a given policy earns, and where it spends its time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from formulations.mdp import graph
from formulations.mdp.dp.linear_system import fixed_point
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers


def evaluate(process: Process, policy: Floats, guess: Floats | None = None) -> Floats:
    """Every state's value under a policy: its gain, under the average criterion."""
    if process.finite:
        values = np.empty(process.size)
        for stage, states, pairs, following in process.with_next(values):
            values[states] = stage.total(policy[pairs] * stage.backup(following, process.discount))
        return values
    stage = process.stacked
    chain = stage.chain(policy)
    reward = stage.total(policy * stage.reward)
    if process.criterion == Criterion.AVERAGE:
        return LongRun(chain).gain(reward)
    return fixed_point(chain, reward, process.discount, guess)


def occupancy(process: Process, policy: Floats) -> Floats:
    """Each pair's expected discounted visits from the start; its share of time, under the average criterion."""
    if process.finite:
        visits = np.empty(process.pairs)
        present = process.start
        for stage, _, pairs in process.spans:
            visits[pairs] = present[stage.state] * policy[pairs]
            present = process.discount * stage.advance(visits[pairs])
        return visits
    stage = process.stacked
    chain = stage.chain(policy)
    if process.criterion == Criterion.AVERAGE:
        present = LongRun(chain).shares(process.start)
    else:
        present = fixed_point(chain.T, process.start, process.discount)
    return np.maximum(present, 0.0)[stage.state] * policy


@dataclass(frozen=True, eq=False)
class LongRun:
    """The limiting behaviour of any finite Markov chain, periodic or with several classes.

    Each recurrent class has one *anchor* state. Stopping the chain at the anchors leaves a transient
    system, and everything follows from that by renewal arguments.
    """

    chain: sparse.csr_array

    @cached_property
    def classes(self) -> Integers:
        return graph.recurrent_classes(self.chain)

    @cached_property
    def anchors(self) -> Integers:
        """A busy state of each class. A rare one would make the cycles long and the system ill-conditioned."""
        recurrent = np.flatnonzero(self.classes >= 0)
        weight = (self.classes >= 0).astype(float)
        for _ in range(50):
            weight = (weight + weight @ self.chain) / 2
        busiest_first = recurrent[np.argsort(-weight[recurrent], kind="stable")]
        return busiest_first[np.unique(self.classes[busiest_first], return_index=True)[1]]

    @cached_property
    def _stopped(self) -> sparse.csr_array:
        """The chain without the moves into an anchor."""
        keep = np.ones(self.chain.shape[0])
        keep[self.anchors] = 0.0
        return self.chain @ sparse.diags_array(keep)

    @cached_property
    def _stationary(self) -> Floats:
        """Every class's stationary distribution at once: the visits in one cycle, over its length."""
        visits = fixed_point(self._stopped.T, self._at_anchors(1.0))
        return np.asarray(visits / self._per_class(visits)[self.classes] * (self.classes >= 0))

    def gain(self, reward: Floats) -> Floats:
        return self._spread(self._per_class(self._stationary * reward))

    def bias(self, reward: Floats, gain: Floats) -> Floats:
        """The expected total of reward less gain, which has mean zero in each class."""
        relative = fixed_point(self._stopped, reward - gain)
        return relative - self.gain(relative)

    def shares(self, start: Floats) -> Floats:
        """The long-run share of time in each state."""
        if len(self.anchors) == 1:
            return self._stationary
        entering = (fixed_point(self._stopped.T, start) @ self.chain)[self.anchors]
        return np.asarray(self._stationary * entering[self.classes])

    def _spread(self, by_class: Floats) -> Floats:
        """Each state's mean of a number over the classes in which it may end."""
        if len(by_class) == 1:
            return np.full(len(self.classes), by_class[0])
        spread = fixed_point(self._stopped, self.chain @ self._at_anchors(by_class))
        return np.where(self.classes >= 0, by_class[self.classes], spread)

    def _per_class(self, amounts: Floats) -> Floats:
        return np.bincount(self.classes + 1, amounts)[1:].astype(float)

    def _at_anchors(self, amounts: Floats | float) -> Floats:
        placed = np.zeros(len(self.classes))
        placed[self.anchors] = amounts
        return placed

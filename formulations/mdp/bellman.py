"""The Bellman operator of one stage, made cheap to apply many times.

If an action trails the best by a gap at values u, it still trails at v while discount * span(v - u) is less
than that gap (Hastings). So once the values settle, only a shortlist of close actions needs evaluating. The
result is exactly that of a full backup.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formulations import tolerances
from formulations.mdp import products
from formulations.mdp.products import Product
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

# Below this size, a call costs less than the bookkeeping.
_FEWEST_PAIRS = 2_000
# Looking for repeated rows costs a few backups, so it waits until this many have been needed.
_CALLS_BEFORE_SHARING = 4
# The values are taken to move on for at most this many times their last step, when that is shrinking slowly.
_MOST_STEPS_AHEAD = 12.0


@dataclass(frozen=True, eq=False)
class _Shortlist:
    """A choice, followed by its `rivals`. It holds while the values stay within `reach` of `anchor`."""

    choice: Integers
    rivals: Integers
    reward: Floats
    product: Product
    anchor: Floats
    reach: float


class Bellman:
    """After a call, `choice` holds each state's first action that is within `tie` (relative) of the best."""

    def __init__(self, stage: Stage, discount: float, tie: float = tolerances.TIE, *, sweeping: bool = True) -> None:
        """`sweeping` says that each call will be on the last one's result, and that there will be many."""
        self.stage, self.discount, self._tie, self._sweeping = stage, discount, tie, sweeping
        self.choice: Integers = stage.first[:-1]
        self._product: Product = stage.expect if stage.move is not None else products.threaded(stage.transition)
        self._shortlist: _Shortlist | None = None
        self._calls, self._last, self._last_step = 0, np.zeros(0), np.inf

    def __call__(self, values: Floats) -> Floats:
        self._calls += 1
        short = self._shortlist
        if short is not None and self._span(values - short.anchor) <= short.reach:
            worth = short.product(self.discount * values)
            worth += short.reward
            self.choice = short.choice
            best, rivals = worth[: self.stage.size], worth[self.stage.size :]
            near = np.flatnonzero(rivals >= self._floor(best)[self.stage.state[short.rivals]])
            return self._contest(best, short.rivals[near], rivals[near])
        return self._full(values)

    def _full(self, values: Floats) -> Floats:
        stage, self._shortlist = self.stage, None
        if self._sweeping and self._calls == _CALLS_BEFORE_SHARING and stage.move is None and stage.pairs > _FEWEST_PAIRS:
            self._product = products.shared(stage.transition)
        worth = self._product(self.discount * values)
        worth += stage.reward
        if self._calls == 1 or stage.pairs <= _FEWEST_PAIRS:
            best = stage.best(worth)
            self.choice, self._last = stage.first_reaching(worth, best - self._margin(best, slice(None))), values
            return best

        # Few states change their action from one call to the next, so only those are looked at closely.
        incumbent, best = self.choice, worth.take(self.choice)
        lead = np.repeat(best, self._counts)
        lead -= worth
        lead[incumbent] = np.inf
        near = np.flatnonzero(lead <= self._slack(best))
        self._consider_shortlist(values, lead, incumbent, len(near))
        return self._contest(best, near, worth[near])

    def _contest(self, best: Floats, rivals: Integers, worth: Floats) -> Floats:
        """Let the `rivals` challenge `choice`, whose worth is `best`."""
        if rivals.size:
            states = self.stage.state[rivals]
            held = best[states]
            np.maximum.at(best, states, worth)
            floor = best[states] - self._margin(best[states], states)
            self.choice = self.choice.copy()
            self.choice[states[held < floor]] = self.stage.pairs
            np.minimum.at(self.choice, states[worth >= floor], rivals[worth >= floor])
        return best

    def _consider_shortlist(self, values: Floats, lead: Floats, choice: Integers, challenged: int) -> None:
        """Guess how far the values have still to move. A wrong guess costs time, never correctness."""
        step = self._span(values - self._last)
        rate, self._last, self._last_step = step / self._last_step if self._last_step else 0.0, values, step
        if 20 * challenged > len(choice) or rate >= 1:
            return
        reach = step * min(2 * rate / (1 - rate) + 0.1, _MOST_STEPS_AHEAD)
        close = lead <= reach + 2 * self._slack(np.append(values, self._largest_reward + reach))
        if 4 * np.count_nonzero(close) <= len(lead) - len(choice):
            pairs = np.append(choice, np.flatnonzero(close))
            product = products.threaded(self.stage.successors(pairs))
            self._shortlist = _Shortlist(choice, pairs[len(choice) :], self.stage.reward[pairs], product, values.copy(), reach)

    def _span(self, change: Floats) -> float:
        """The most by which a change in the values can favour one action over another."""
        low, high = change.min(), change.max()
        return float(self.discount * (high - low if self._endless else max(high, 0) - min(low, 0)))

    def _margin(self, best: Floats, states: Integers | slice) -> Floats:
        # A value near zero may be a difference of larger terms. The smallest reward is a safe measure of those.
        return self._tie * (np.abs(best) + self.stage.least_reward[states])

    def _slack(self, best: Floats) -> float:
        """At least every state's margin."""
        return self._tie * float(max(best.max(), -best.min()) + self._largest_reward)

    def _floor(self, best: Floats) -> Floats:
        return best - self._slack(best)

    @cached_property
    def _counts(self) -> Integers:
        return np.diff(self.stage.first)

    @cached_property
    def _largest_reward(self) -> float:
        return float(max(self.stage.reward.max(), -self.stage.reward.min()))

    @cached_property
    def _endless(self) -> bool:
        return bool(self._product(np.ones(self.stage.transition.shape[1])).min() >= 1 - tolerances.ROUNDING)

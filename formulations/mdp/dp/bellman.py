"""The Bellman operator of one stage, made cheap to apply many times.

If an action trails the best by a gap at values u, it still trails at v while discount * span(v - u) is less
than that gap (Hastings). So once the values settle, only a shortlist of close actions needs evaluating. The
result is exactly that of a full backup.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formulations import tolerances
from formulations.mdp.dp import sparse_products
from formulations.mdp.dp.sparse_products import Product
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
    """A choice and its close `rivals`. It holds while the values stay within `reach` of `anchor`."""

    choice: Integers
    reward: Floats
    chain: Product
    rivals: Integers
    rival_states: Integers
    rival_reward: Floats
    rival_rows: Product
    anchor: Floats
    reach: float


class Bellman:
    """After a call, `choice` holds each state's first action that is within `tie` (relative) of the best."""

    def __init__(
        self,
        stage: Stage,
        discount: float,
        tie: float = tolerances.TIE,
        hint: Integers | None = None,
        *,
        may_end: bool = True,
    ) -> None:
        """`hint` is a choice that is likely to be close to the first call's."""
        self.stage = stage
        self.discount = discount
        self._tie = tie
        self._may_end = may_end
        self.choice: Integers = stage.first[:-1] if hint is None else hint
        self.chains = sparse_products.Chains(stage)
        self._product: Product = stage.expect if stage.move is not None else sparse_products.threaded(stage.transition)
        self._shortlist: _Shortlist | None = None
        self._hinted = hint is not None
        self._calls = 0
        self._last: Floats | None = None
        self._last_step = np.inf

    def __call__(self, values: Floats) -> Floats:
        short = self._shortlist
        ahead = self.discount * values
        if short is None or self._span(values - short.anchor) > short.reach:
            return self._full(values, ahead)
        self.choice = short.choice
        best = short.chain(ahead)
        action_values = short.rival_rows(ahead)
        best += short.reward
        action_values += short.rival_reward
        near = np.flatnonzero(best.take(short.rival_states) - action_values <= self._slack(best))
        return self._contest(best, short.rivals[near], action_values[near])

    def _full(self, values: Floats, ahead: Floats) -> Floats:
        stage = self.stage
        self._shortlist = None
        self._calls = self._calls + 1
        small = stage.pairs <= _FEWEST_PAIRS
        if self._calls == _CALLS_BEFORE_SHARING and not (self._hinted or small) and stage.move is None:
            self._product = sparse_products.shared(stage.transition)
        action_values = self._product(ahead)
        action_values += stage.reward
        if small or (self._calls == 1 and not self._hinted):
            best = stage.best(action_values)
            self.choice = stage.first_reaching(action_values, best - self._margin(best, slice(None)))
            return best

        # Few states change their action from one call to the next, so only those are looked at closely.
        incumbent = self.choice
        best = action_values.take(self.choice)
        lead = np.repeat(best, self._counts)
        lead -= action_values
        lead[incumbent] = np.inf
        near = np.flatnonzero(lead <= self._slack(best))
        self._consider_shortlist(values, lead, incumbent, len(near))
        return self._contest(best, near, action_values[near])

    def _contest(self, best: Floats, rivals: Integers, action_values: Floats) -> Floats:
        """Let the `rivals` challenge `choice`, whose value is `best`."""
        if rivals.size:
            states = self.stage.state[rivals]
            held = best[states]
            np.maximum.at(best, states, action_values)
            floor = best[states] - self._margin(best[states], states)
            self.choice = self.choice.copy()
            self.choice[states[held < floor]] = self.stage.pairs
            np.minimum.at(self.choice, states[action_values >= floor], rivals[action_values >= floor])
        return best

    def _consider_shortlist(self, values: Floats, lead: Floats, choice: Integers, challenged: int) -> None:
        """Guess how far the values have still to move. A wrong guess costs time, never correctness."""
        step = np.inf if self._last is None else self._span(values - self._last)
        rate = step / self._last_step if 0 < self._last_step < np.inf else float(step > 0)
        self._last, self._last_step = values, step
        if 20 * challenged > len(choice) or rate >= 1:
            return
        reach = step * min(2 * rate / (1 - rate) + 0.1, _MOST_STEPS_AHEAD)
        close = lead <= reach + 2 * (self._slack(values) + self._tie * (self._largest_reward + reach))
        if 4 * np.count_nonzero(close) <= len(lead) - len(choice):
            stage = self.stage
            rivals = np.flatnonzero(close)
            own = choice, stage.reward[choice], self.chains.of(choice)
            rows = sparse_products.threaded(stage.successors(rivals))
            self._shortlist = _Shortlist(
                *own, rivals, stage.state[rivals], stage.reward[rivals], rows, values.copy(), reach
            )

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

    @cached_property
    def _counts(self) -> Integers:
        return np.diff(self.stage.first)

    @cached_property
    def _largest_reward(self) -> float:
        return float(max(self.stage.reward.max(), -self.stage.reward.min()))

    @cached_property
    def _endless(self) -> bool:
        """Whether no action can end the process."""
        ones = np.ones(self.stage.transition.shape[1])
        return not self._may_end or bool(self._product(ones).min() >= 1 - tolerances.ROUNDING)

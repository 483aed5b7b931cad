"""A policy on its MDP: what it earns from each state, and where it spends its time."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from formulations.mdp import durations
from formulations.mdp.constrained.recovery import in_proportion
from formulations.mdp.dp import evaluation, sensitivity
from formulations.mdp.dp.long_run import LongRun
from formulations.mdp.fleets.barring import Split
from formulations.mdp.process import Criterion, Process
from formulations.targets import Target
from solvers.errors import InputError
from solvers.program import Floats, Integers, Program, dot


@dataclass(frozen=True, eq=False)
class Pricing:
    """Why a policy is optimal: it is as good as `choice` once the `linking` rows are charged at their `prices`.

    `limits` gives the row of each limit.
    """

    lagrangian: Process
    choice: Integers
    linking: Program | None = None
    prices: Floats | None = None
    limits: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class EvaluatedPolicy:
    process: Process
    decisions: Floats | Integers  # every pair's probability, or just each state's chosen pair
    values: Floats  # as rewards
    pricing: Pricing | None = None

    @classmethod
    def evaluated(cls, process: Process, policy: Floats, pricing: Pricing | None = None) -> EvaluatedPolicy:
        return cls(process, policy, evaluation.evaluate(process, policy), pricing)

    @property
    def _pure(self) -> bool:
        return self.decisions.dtype.kind == "i"

    @cached_property
    def policy(self) -> Floats:
        return self.process.as_policy(self.decisions.astype(int)) if self._pure else np.asarray(self.decisions, float)

    @cached_property
    def chances(self) -> Floats:
        """Each pair's chance of being drawn in its state. With durations, `policy` may be its share of the time."""
        return durations.by_decision(self.process, self.policy)

    @property
    def objective(self) -> float:
        process = self.process
        return process.reward_sign * dot(process.start, self.values[: len(process.start)]) + 0.0

    @cached_property
    def occupancy(self) -> Floats:
        return evaluation.occupancy(self.process, self.policy)

    def visit_shares(self, epoch: int = 1) -> Floats:
        """Each state's share of the occupancy of one epoch; with no horizon, of all of it."""
        stage, _, pairs = self.process.spans[epoch - 1]
        visits = stage.total(self.occupancy[pairs])
        return visits / (visits.sum() or 1.0)

    @cached_property
    def relative_values(self) -> Floats | None:
        """Under the average criterion: what starting in a state adds in total, against starting in the busiest one."""
        process = self.process
        if process.criterion != Criterion.AVERAGE:
            return None
        stage = process.stacked
        long_run = LongRun(stage.chain(self.policy))
        reward = stage.total(self.policy * stage.reward)
        bias = long_run.bias(reward, long_run.gain(reward))
        step = 1.0 if process.rate_times is None else process.rate_times.min()
        return np.asarray(process.reward_sign * step * (bias - bias[self.visit_shares().argmax()]) + 0.0)

    @cached_property
    def totals(self) -> dict[str, float]:
        used = np.flatnonzero(self.occupancy)  # an amount may be infinite in a pair that is never used
        return {
            name: dot(self.process.quantity(name)[used], self.occupancy[used]) for name in self.process.quantity_names
        }

    @cached_property
    def undiscounted(self) -> Floats:
        """On a finite horizon: the chance of using each pair."""
        return evaluation.occupancy(replace(self.process, discount=1.0), self.policy)

    @cached_property
    def by_epoch(self) -> dict[str, Floats]:
        """On a finite horizon: each quantity's undiscounted expectation at each epoch."""
        process = self.process
        chances = [self.undiscounted[pairs] for _, _, pairs in process.spans]
        return {
            name: np.array([dot(process.in_epoch(name, epoch), own) + 0.0 for epoch, own in enumerate(chances)])
            for name in process.quantity_names
        }

    def amount(self, name: str) -> float:
        """What a limit of this name bounds."""
        period = self.process.periods.get(name)
        return self.totals[name] if period is None else float(self.by_epoch[period.quantity][period.epochs].sum())

    def terms(self, name: str) -> float:
        """The same without signs, which is what its rounding error is a share of."""
        process = self.process
        period = process.periods.get(name)
        if period is None:
            used = np.flatnonzero(self.occupancy)
            return dot(np.abs(process.quantity(name)[used]), self.occupancy[used])
        spans = ((process.in_epoch(period.quantity, epoch), process.spans[epoch][2]) for epoch in period.epochs)
        return sum(dot(np.abs(amounts), self.undiscounted[pairs]) for amounts, pairs in spans)

    def excess(self, name: str, limit: Target) -> float:
        """By how much the policy breaks a limit, as a share from 0 to 1."""
        use = self.amount(name)
        beyond = max(limit.lower - use, use - limit.upper)
        if beyond <= 0:
            return 0.0
        return beyond / (beyond + self.terms(name)) if np.isfinite(use) else 1.0

    @cached_property
    def regret(self) -> Floats:
        pricing = self._priced()
        regrets = sensitivity.regrets(pricing.lagrangian, pricing.choice)
        return regrets if self.process.rate_times is None else regrets * self.process.rate_times

    @cached_property
    def actions(self) -> Integers:
        """Each state's likeliest action, as a position in the process's list."""
        return np.concatenate(
            [
                stage.action[self.decisions[states] - pairs.start if self._pure else stage.argmax(self.chances[pairs])]
                for stage, states, pairs in self.process.spans
            ]
        )

    @cached_property
    def mixtures(self) -> dict[int, dict[Hashable, float]]:
        """The states that randomise, by number, with the probability of each action."""
        mixed: dict[int, dict[Hashable, float]] = {}
        for stage, states, pairs in [] if self._pure else self.process.spans:
            shares = self.chances[pairs]
            for pair in np.flatnonzero((shares > 0) & (shares < 1)):
                lottery = mixed.setdefault(states.start + int(stage.state[pair]), {})
                lottery[stage.actions[stage.action[pair]]] = float(shares[pair])
        return mixed

    def lottery(self, state: int) -> dict[Hashable, float]:
        return self.mixtures.get(state) or {self.process.actions[self.actions[state]]: 1.0}

    @property
    def start_state(self) -> int:
        return int(self.process.start.argmax())

    @property
    def stated_values(self) -> Floats:
        """As costs, if the user gave costs."""
        values = self.values if self.process.infinite is None else self.values + self.process.infinite
        return self.process.reward_sign * values + 0.0

    def cost_range(self, pairs: Integers) -> tuple[float, float]:
        """For the cost that these pairs share."""
        pair = pairs[0]
        pricing = self._priced()
        linking = pricing.linking
        if linking is not None and linking.columns > self.process.pairs:
            raise InputError("A cost's range is not offered with goals or added variables; sweep the cost instead.")
        changes = sensitivity.reward_range(
            pricing.lagrangian, pricing.choice, self.policy, pairs, linking, pricing.prices
        )
        if linking is None:
            sign = self.process.reward_sign
            cost = sign * self.process.reward[pair]
        else:
            sign = -linking.cost_sign
            cost = linking.cost[pair]
        time = 1.0 if self.process.rate_times is None else self.process.rate_times[pair]
        low, high = sorted(float(time * (cost + sign * change)) for change in changes)
        return low, high

    def _priced(self) -> Pricing:
        if self.pricing is None:
            raise InputError("Regrets and ranges need the prices of an LP whose flow rows are intact; this has none.")
        return self.pricing


@dataclass(frozen=True, eq=False, kw_only=True)
class MergedPolicy(EvaluatedPolicy):
    """A fleet's policy by its own types. `parted` is the same on the `split` fleet, whose parts lack some work."""

    parted: EvaluatedPolicy
    split: Split

    @classmethod
    def of(cls, parted: EvaluatedPolicy, split: Split) -> MergedPolicy:
        policy = in_proportion(split.whole, split.merged(parted.undiscounted), parted.policy[~split.in_part])
        return cls(split.whole, policy, evaluation.evaluate(split.whole, policy), parted=parted, split=split)

    @cached_property
    def regret(self) -> Floats:
        """For a unit that can afford every action."""
        return self.parted.regret[~self.split.in_part]

    def cost_range(self, pairs: Integers) -> tuple[float, float]:
        return self.parted.cost_range(np.flatnonzero(np.isin(self.split.pair, pairs)))

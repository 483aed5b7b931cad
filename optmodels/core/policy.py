"""A policy on its MDP: what it earns from each state, and where it spends its time."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formulations.mdp.dp import evaluation, sensitivity
from formulations.mdp.process import Process
from solvers.errors import InputError
from solvers.program import Floats, Integers, Program, dot


@dataclass(frozen=True, eq=False)
class Pricing:
    """Why a policy is optimal: it is as good as `choice` once the `linking` rows are charged at their `prices`."""

    lagrangian: Process
    choice: Integers
    linking: Program | None = None
    prices: Floats | None = None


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

    @property
    def objective(self) -> float:
        process = self.process
        return process.reward_sign * dot(process.start, self.values[: len(process.start)]) + 0.0

    @cached_property
    def occupancy(self) -> Floats:
        return evaluation.occupancy(self.process, self.policy)

    @cached_property
    def totals(self) -> dict[str, float]:
        used = np.flatnonzero(self.occupancy)  # an amount may be infinite in a pair that is never used
        return {
            name: dot(self.process.quantity(name)[used], self.occupancy[used]) for name in self.process.quantity_names
        }

    @cached_property
    def regret(self) -> Floats:
        pricing = self._priced()
        return sensitivity.regrets(pricing.lagrangian, pricing.choice)

    @cached_property
    def actions(self) -> Integers:
        """Each state's likeliest action, as a position in the process's list."""
        return np.concatenate(
            [
                stage.action[self.decisions[states] - pairs.start if self._pure else stage.argmax(self.policy[pairs])]
                for stage, states, pairs in self.process.spans
            ]
        )

    @cached_property
    def mixtures(self) -> dict[int, dict[Hashable, float]]:
        """The states that randomise, by number, with the probability of each action."""
        mixed: dict[int, dict[Hashable, float]] = {}
        for stage, states, pairs in [] if self._pure else self.process.spans:
            shares = self.policy[pairs]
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

    def cost_range(self, pair: int) -> tuple[float, float]:
        pricing = self._priced()
        linking = pricing.linking
        if linking is not None and linking.columns > self.process.pairs:
            raise InputError("A cost's range is not offered with goals or added variables; sweep the cost instead.")
        changes = sensitivity.reward_range(
            pricing.lagrangian, pricing.choice, self.policy, pair, linking, pricing.prices
        )
        if linking is None:
            sign = self.process.reward_sign
            cost = sign * self.process.reward[pair]
        else:
            sign = -linking.cost_sign
            cost = linking.cost[pair]
        low, high = sorted(float(cost + sign * change) for change in changes)
        return low, high

    def _priced(self) -> Pricing:
        if self.pricing is None:
            raise InputError("Regrets and ranges need the prices of an LP whose flow rows are intact; this has none.")
        return self.pricing

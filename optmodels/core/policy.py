"""A policy on its MDP, and the labelled views of it that a result offers."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from formulations.mdp.dp import evaluation, sensitivity
from formulations.mdp.process import Process
from optmodels.reports.blocks import cell, counted
from solvers.errors import InputError, suggest
from solvers.program import Floats, Integers, Program, dot

_LISTED_STATES = 8


@dataclass(frozen=True, eq=False)
class Pricing:
    """Why a policy is optimal: it is as good as `choice` for the `lagrangian`, which prices the `side`."""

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
        return {name: dot(self.process.quantity(name), self.occupancy) for name in self.process.quantity_names}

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

    def words(self, state: int) -> str:
        """What is done in a state: `repair`, or `run 63.2% / repair 36.8%`."""
        if state not in self.mixtures:
            return cell(self.process.actions[self.actions[state]])
        return " / ".join(f"{cell(action)} {100 * share:.4g}%" for action, share in self.mixtures[state].items())

    @property
    def start_state(self) -> int:
        return int(self.process.start.argmax())

    def summary(self) -> str:
        """The first epoch's policy in a line: state by state if there are few, else as counts."""
        stage = self.process.stages[0]
        if stage.size <= _LISTED_STATES:
            choices = (" or ".join(map(cell, self.lottery(state))) for state in range(stage.size))
            return "; ".join(f"{cell(label)}: {words}" for label, words in zip(stage.states, choices, strict=True))
        counts = np.bincount(self.actions[: stage.size])
        commonest = np.sort(np.argsort(-counts, kind="stable")[: min(_LISTED_STATES, np.count_nonzero(counts))])
        return "; ".join(f"{cell(stage.actions[a])} in {counted(int(counts[a]), 'state')}" for a in commonest)

    def first_epoch(self) -> dict[str, Any]:
        labels = self.process.stages[0].states.tolist()
        values = (self.process.reward_sign * self.values[: len(labels)] + 0.0).tolist()
        policy = {label: self.lottery(state) for state, label in enumerate(labels)}
        return {"values": dict(zip(labels, values, strict=True)), "policy": policy}

    def labelled_values(self) -> pd.Series:
        return pd.Series(self.process.reward_sign * self.values + 0.0, self.process.states, name="value")

    def labelled_actions(self) -> pd.Series:
        return pd.Series(self._action_labels[self.actions], self.process.states, name="action")

    def labelled_policy(self) -> pd.DataFrame:
        shares = np.zeros((self.process.size, len(self.process.actions)))
        for stage, states, pairs in self.process.spans:
            shares[states][stage.state, stage.action] = self.policy[pairs]
        return pd.DataFrame(shares, self.process.states, self._action_labels)

    def by_pair(self, numbers: Floats, name: str) -> pd.Series:
        return pd.Series(numbers, self.process.pair_labels, name=name)

    def table(self) -> pd.DataFrame:
        """One row for each action that the policy may take in each state."""
        used = np.flatnonzero(self.policy)
        return (
            self.process.pair_labels[used]
            .to_frame(index=False)
            .assign(
                probability=self.policy[used],
                value=self.process.reward_sign * self.values[self.process.pair_states[used]] + 0.0,
                occupancy=self.occupancy[used],
            )
        )

    def cost_range(self, state: Any, action: Hashable | None) -> tuple[float, float]:
        pricing, process, pair = self._priced(), self.process, self.pair_number(state, action)
        linking = pricing.linking
        if linking is not None and linking.columns > process.pairs:
            raise InputError("A cost's range is not offered with goals or added variables; sweep the cost instead.")
        low, high = sensitivity.reward_range(
            pricing.lagrangian, pricing.choice, self.policy, pair, linking, pricing.prices
        )
        sign, cost = (
            (process.reward_sign, process.reward_sign * process.reward[pair])
            if linking is None
            else (-linking.cost_sign, linking.cost[pair])
        )
        ends = sorted((float(cost + sign * low), float(cost + sign * high)))
        return ends[0], ends[1]

    def pair_number(self, state: Any, action: Hashable | None) -> int:
        labels = self.process.pair_labels
        key = (*state, action) if isinstance(state, tuple) and labels.nlevels > 2 else (state, action)
        found = labels.get_indexer([key])[0] if len(key) == labels.nlevels else -1
        if found < 0:
            hint = "" if action in self.process.actions else f" {suggest(action, self.process.actions)}"
            raise InputError(f"There is no pair {key!r}. A pair is ({', '.join(map(str, labels.names))}).{hint}")
        return int(found)

    @property
    def _action_labels(self) -> pd.Index:
        return pd.Index(self.process.actions, name="action", tupleize_cols=False)

    def _priced(self) -> Pricing:
        if self.pricing is None:
            raise InputError("Regrets and ranges need the prices of an LP whose flow rows are intact; this has none.")
        return self.pricing

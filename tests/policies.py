"""What a result's policy does, worked out with dense matrices from `result.policy` alone."""

import re
from dataclasses import dataclass

import numpy as np

import optmodels as om
from tests import cases


def stated_cost(result):
    """The figure that the headline gives for the policy's cost or reward."""
    return float(re.search(r"(?:cost|reward)(?: per period)? is (-?[\d.]+(?:e[+-]\d+)?)\b", result.headline)[1])


@dataclass
class SmallMDP:
    """`P[action, state, next]`, and each amount as `[state, action]`. It starts in state 0."""

    P: np.ndarray
    amounts: dict
    keys: dict

    @classmethod
    def random(cls, seed, criterion, states=4, actions=2):
        P, R, keys = cases.random_arrays(seed, criterion, states, actions)
        random = np.random.default_rng(seed + 500)
        uses = np.round(random.random((2, states, actions)) * (random.random((2, states, actions)) < 0.7), 2)
        uses[:, -1] *= criterion != "total"
        return cls(P, {"cost": -R, "q0": uses[0], "q1": uses[1]}, keys)

    def problem(self, **keys):
        cost, *quantities = self.amounts
        named = {name: self.amounts[name] for name in quantities}
        return om.MDP.from_arrays(
            self.P, self.amounts[cost], quantities=named, minimise=True, start=0, **self.keys, **keys
        )

    def visits(self, policy):
        """States by actions. `policy` is the same, with the epochs one below another."""
        actions, states, _ = self.P.shape
        policy = np.asarray(policy)[:, :actions].reshape(-1, states, actions)
        present = np.eye(states)[0]
        if "horizon" in self.keys:
            visits = np.zeros((states, actions))
            for shares in np.broadcast_to(policy, (self.keys["horizon"], states, actions)):
                visits += present[:, None] * shares
                present = self.keys["discount"] * np.einsum("s,sa,ast->t", present, shares, self.P)
            return visits
        chain = np.einsum("sa,ast->st", policy[0], self.P)
        if self.keys.get("criterion") == "average":
            limit = (np.eye(states) + chain) / 2
            for _ in range(70):
                limit = limit @ limit
                limit /= limit.sum(axis=1, keepdims=True)
            return (present @ limit)[:, None] * policy[0]
        chain *= self.keys.get("discount", np.arange(states) < states - 1)  # under "total", the last state ends it
        reached = present @ np.linalg.matrix_power(np.eye(states) + (chain > 0), states) > 0
        chain[~reached] = 0
        return np.linalg.solve(np.eye(states) - chain.T, present)[:, None] * policy[0]

    def totals(self, policy):
        visits = self.visits(policy)
        return {name: float((visits * amounts).sum()) for name, amounts in self.amounts.items()}

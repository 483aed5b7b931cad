"""Small synthetic fleets, and their answers by methods that share nothing with the library."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

import optmodels as om


@dataclass
class SmallFleet:
    """`P[type, action, state, next]`, and each amount as `[type, state, action]`. An asset is (type, state, size)."""

    P: np.ndarray
    amounts: dict
    assets: list
    horizon: int
    discount: float

    @classmethod
    def random(cls, seed, types=2, assets=3, horizon=4, discount=0.9, states=3):
        """Action 0 waits and is free. The others cost money and crew hours, and do more for the state."""
        random = np.random.default_rng(seed)
        P = np.zeros((types, 3, states, states))
        for kind, action, state in np.ndindex(P.shape[:3]):
            after = [state, max(state - 1, 0), 0][action]
            wear = random.uniform(0.2, 0.6)
            P[kind, action, state, after] += 1 - wear
            P[kind, action, state, min(after + 1, states - 1)] += wear
        shape = types, states, 3
        spending = np.round(np.array([0, 3, 7]) * random.uniform(0.7, 1.3, shape), 1)
        amounts = {
            "cost": spending + 5 * np.arange(states)[:, None] ** 2 * random.uniform(0.7, 1.3, (types, 1, 1)),
            "spending": spending,
            "hours": np.round(np.array([0, 5, 2]) * random.uniform(0.7, 1.3, shape), 1),
            "poor": np.broadcast_to(np.arange(states)[:, None] == states - 1, shape) * 1.0,
        }
        listed = [(k % types, int(random.integers(states)), float(random.choice([1, 1.5, 2]))) for k in range(assets)]
        return cls(P, amounts, listed, horizon, discount)

    @property
    def table(self):
        rows = [
            (f"t{k}", s, a, t, self.P[k, a, s, t], *(amount[k, s, a] for amount in self.amounts.values()))
            for k, a, s, t in np.argwhere(self.P)
        ]
        return pd.DataFrame(rows, columns=["type", "state", "action", "next_state", "probability", *self.amounts])

    @property
    def register(self):
        rows = [(f"a{number}", f"t{kind}", state, size) for number, (kind, state, size) in enumerate(self.assets)]
        return pd.DataFrame(rows, columns=["asset", "type", "state", "size"])

    def problem(self, **keys):
        stated = {"table": self.table, "assets": self.register, "horizon": self.horizon, "discount": self.discount}
        return om.Fleet(**stated | keys)

    def lp(self, caps, every=1, barring=("spending", "hours")):
        """The LP with a block for each asset, in undiscounted chances. Gives its optimum, and each cap's price.

        An asset may not take an action that alone exceeds a cap on one of the `barring` amounts.
        """
        kinds, states, sizes = (np.array(column) for column in zip(*self.assets, strict=True))
        shape = len(kinds), self.horizon, *self.amounts["cost"].shape[1:]
        flows = []
        for asset, epoch, state in np.ndindex(shape[:3]):
            row = np.zeros(shape)
            row[asset, epoch, state] = 1
            if epoch:
                row[asset, epoch - 1] = -self.P[kinds[asset], :, :, state].T
            flows.append((row.ravel(), float(epoch == 0 and state == states[asset])))

        def weighted(name, by_epoch):
            return np.einsum("n,t,nsa->ntsa", sizes, by_epoch, self.amounts[name][kinds]).ravel()

        epochs = np.arange(self.horizon)
        rows = {
            f"{name}[{run + 1}]": (weighted(name, epochs // every == run), cap)
            for name, given in caps.items()
            for run, cap in enumerate(np.broadcast_to(given, -(-self.horizon // every)))
        }
        cost = weighted("cost", self.discount**epochs)
        barred = np.zeros(len(cost), dtype=bool)
        for name, (use, cap) in rows.items():
            barred |= (use > cap + 1e-9) & name.startswith(barring)
        bounds = [(0, 0 if out else None) for out in barred]
        found = optimize.linprog(cost, *zip(*rows.values(), strict=True), *zip(*flows, strict=True), bounds)
        return (found.fun, dict(zip(rows, found.ineqlin.marginals, strict=True))) if found.success else (None, None)

    def joint(self, caps):
        """The least expected cost when the caps hold in every epoch of every run."""
        states = self.P.shape[2]
        values = np.zeros((states,) * len(self.assets))
        for _ in range(self.horizon):
            earlier = np.full_like(values, np.inf)
            for now in np.ndindex(values.shape):
                for actions in itertools.product(range(3), repeat=len(now)):
                    units = [(k, size, s, a) for (k, _, size), s, a in zip(self.assets, now, actions, strict=True)]
                    used = {n: sum(size * of[k, s, a] for k, size, s, a in units) for n, of in self.amounts.items()}
                    if all(used[name] <= cap + 1e-9 for name, cap in caps.items()):
                        ahead = values
                        for k, _, s, a in units:
                            ahead = np.tensordot(self.P[k, a, s], ahead, 1)
                        earlier[now] = min(earlier[now], used["cost"] + self.discount * ahead)
            values = earlier
        return values[tuple(state for _, state, _ in self.assets)]


def yearly(caps, every=1):
    return {name: {"at_most": cap, "every": every} for name, cap in caps.items()}

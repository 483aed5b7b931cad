"""The inner step of decomposition: the best policy at some prices, and what it costs and uses.

A policy is held as *offsets*: for each state, how far its chosen pair lies from its first. That takes a byte a state.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp import compiling
from formulations.mdp.compiling import Kernel
from formulations.mdp.constrained.linking import priced
from formulations.mdp.dp import iteration
from formulations.mdp.dp.evaluation import occupancy
from formulations.mdp.process import Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers, Program, dot
from solvers.settings import Settings


@dataclass(frozen=True, eq=False)
class Columns:
    """Each is a policy on one group of states, with its cost and its `usage` of each linking row.

    `terms` is the usage without signs.
    """

    policies: list[Integers]
    group: Integers
    cost: Floats
    usage: Floats
    terms: Floats

    def __len__(self) -> int:
        return len(self.cost)

    def __getitem__(self, places: Integers) -> Columns:
        policies = [self.policies[place] for place in places.tolist()]
        return Columns(policies, self.group[places], self.cost[places], self.usage[places], self.terms[places])

    @classmethod
    def joined(cls, parts: Sequence[Columns]) -> Columns:
        arrays = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("group", "cost", "usage", "terms")
        )
        return cls([policy for part in parts for policy in part.policies], *arrays)

    def matrix(self, groups: int) -> sparse.csc_array:
        """The master's rows: the linking ones, and then "this group's weights sum to 1" for each group."""
        return sparse.csc_array(np.hstack([self.usage, self.group[:, np.newaxis] == np.arange(groups)]).T)


class Pricer:
    """For one linking program. With `many_rounds` ahead, a long horizon is worth compiled loops."""

    def __init__(self, process: Process, linking: Program, settings: Settings, *, many_rounds: bool) -> None:
        self.process = process
        self.linking = linking
        self.groups = 1 if process.groups is None else int(process.groups.max()) + 1
        self._settings = settings
        self._compiled = many_rounds and process.finite and compiling.pays_for_rounds(process.pairs)
        self._first = process.first_pairs
        self._last: Integers | None = None
        self._small = np.min_scalar_type(-len(process.actions))
        matrix = linking.matrix
        self._links = np.ascontiguousarray(linking.cost), matrix.indptr, matrix.indices, matrix.data

    def offsets(self, choice: Integers) -> Integers:
        return (choice - self._first).astype(self._small)

    def best(self, prices: Floats, *, with_cost: bool = True) -> Integers:
        """The best policy for the objective, if `with_cost`, less each row's use at its price."""
        linking = self.linking
        if not self._compiled:
            aim = linking if with_cost else linking.with_objective(0.0, maximise=linking.maximise)
            self._last = iteration.fastest_optimum(priced(self.process, aim, prices), self._last, self._settings).choice
            return self.offsets(self._last)
        offsets = np.empty(self.process.size, dtype=self._small)
        costs = np.empty(self.process.size)
        charges = with_cost * linking.cost_sign, linking.cost_sign * prices
        for stage, states, pairs, following in self.process.with_next(costs):
            ahead = self.process.discount * (following if stage.move is None else stage.transition @ following)
            _cheapest.compiled(_table(stage), self._links, pairs.start, *charges, ahead, costs[states], offsets[states])
        return offsets

    def columns(self, policy: Integers) -> Columns:
        """One for each group."""
        process = self.process
        if self._compiled:
            cost, usage, terms = self._followed(policy, process.start, np.zeros(0))
        elif self.groups == 1:
            visits = np.pad(self._occupancy(policy), (0, self.linking.columns - process.pairs))
            cost = np.array([dot(self.linking.cost, visits)])
            usage, terms = ((rows @ visits)[np.newaxis] for rows in (self.linking.matrix, self.linking.sizes))
        else:
            chosen = self._first + policy
            entries = self._occupancy(policy)[chosen], (self._state_groups(), chosen)
            visits = sparse.csr_array(entries, shape=(self.groups, self.linking.columns))
            cost = visits @ self.linking.cost
            usage, terms = ((visits @ rows.T).toarray() for rows in (self.linking.matrix, self.linking.sizes))
        usage[np.abs(usage) <= tolerances.MET * terms] = 0.0  # terms of both signs have cancelled
        return Columns([policy] * self.groups, np.arange(self.groups), cost, usage, terms)

    def mixture(self, columns: Columns, weights: Floats) -> Floats:
        """The occupancies of the columns, mixed in these weights."""
        by_policy: dict[int, tuple[Integers, Floats]] = {}
        for policy, group, weight in zip(columns.policies, columns.group, weights, strict=True):
            by_policy.setdefault(id(policy), (policy, np.zeros(self.groups)))[1][group] += weight
        visits = np.zeros(self.process.pairs)
        for policy, shares in by_policy.values():
            if self._compiled:
                self._followed(policy, self.process.start * shares[self._groups_of(self.process.stages[0])], visits)
            else:
                chosen = self._first + policy
                visits[chosen] += shares[self._state_groups()] * self._occupancy(policy)[chosen]
        return visits

    def _occupancy(self, policy: Integers) -> Floats:
        return occupancy(self.process, self.process.as_policy(self._first + policy))

    def _groups_of(self, stage: Stage) -> Integers:
        return np.zeros(stage.size, dtype=np.int32) if self.process.groups is None else self.process.groups

    def _state_groups(self) -> Integers:
        return np.concatenate([self._groups_of(stage) for stage in self.process.stages])

    def _followed(self, policy: Integers, start: Floats, visits: Floats) -> tuple[Floats, Floats, Floats]:
        """Each group's cost, usage and terms. The occupancies are added to `visits`, unless that is empty."""
        shape = self.groups, self.linking.rows
        sums = np.zeros(self.groups), np.zeros(shape), np.zeros(shape)
        present = start
        for stage, states, pairs in self.process.spans:
            onward = np.zeros(stage.transition.shape[1] if stage.move is None else stage.size)
            where = policy[states], self._groups_of(stage), present
            _follow.compiled(_table(stage), self._links, pairs.start, *where, sums, visits, onward)
            present = self.process.discount * (onward if stage.move is None else onward @ stage.transition)
        return sums


def _table(stage: Stage) -> tuple[Any, ...]:
    """The first step from each pair: to a post-decision state, if there are any."""
    rows = stage.transition if stage.move is None else stage.move
    return stage.first, rows.indptr, rows.indices, rows.data


@Kernel
def _cheapest(
    table: tuple[Integers, Integers, Integers, Floats],
    links: tuple[Floats, Integers, Integers, Floats],
    first_pair: int,
    weight: float,
    prices: Floats,
    ahead: Floats,
    costs: Floats,
    offsets: Integers,
) -> None:
    """One epoch of backward induction, which works each pair's net cost out as it goes."""
    first, starts, targets, chances = table
    cost, link_starts, rows, amounts = links
    for s in range(len(costs)):
        least = np.inf
        chosen = first[s]
        for pair in range(first[s], first[s + 1]):
            column = first_pair + pair
            net = weight * cost[column]
            for k in range(link_starts[column], link_starts[column + 1]):
                net -= prices[rows[k]] * amounts[k]
            for k in range(starts[pair], starts[pair + 1]):
                net += chances[k] * ahead[targets[k]]
            if net < least:
                least = net
                chosen = pair
        costs[s] = least
        offsets[s] = chosen - first[s]


@Kernel
def _follow(
    table: tuple[Integers, Integers, Integers, Floats],
    links: tuple[Floats, Integers, Integers, Floats],
    first_pair: int,
    offsets: Integers,
    groups: Integers,
    present: Floats,
    sums: tuple[Floats, Floats, Floats],
    visits: Floats,
    onward: Floats,
) -> None:
    """One epoch of a policy, from the weight that is `present` in each state."""
    first, starts, targets, chances = table
    cost, link_starts, rows, amounts = links
    total_cost, usage, terms = sums
    for s in range(len(present)):
        weight = present[s]
        if weight == 0:
            continue
        pair = first[s] + offsets[s]
        column = first_pair + pair
        total_cost[groups[s]] += weight * cost[column]
        for k in range(link_starts[column], link_starts[column + 1]):
            usage[groups[s], rows[k]] += weight * amounts[k]
            terms[groups[s], rows[k]] += weight * abs(amounts[k])
        for k in range(starts[pair], starts[pair + 1]):
            onward[targets[k]] += weight * chances[k]
        if len(visits):
            visits[column] += weight

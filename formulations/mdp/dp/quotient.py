"""Collapse end components, so that each becomes one state with all its members' exits.

Within a component that is free to move in, every state has the same value. Left as it is, such a component lets a
policy go round for ever, and lets value iteration rest at a wrong fixed point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from formulations.mdp import graph
from formulations.mdp.graph import EndComponents
from formulations.mdp.stage import Stage
from solvers.program import Integers


@dataclass(frozen=True, eq=False)
class Quotient:
    """`stage` is the collapsed one. `group` gives each original state's state in it, and `pairs` its pairs' origins."""

    original: Stage
    components: EndComponents
    stage: Stage
    group: Integers
    pairs: Integers

    @classmethod
    def of(cls, stage: Stage, components: EndComponents, *, may_stay: bool = False) -> Quotient:
        """If `may_stay`, each component keeps one of its inner pairs, which then ends the process."""
        members = np.flatnonzero(components.label >= 0)
        leader = np.arange(stage.size)
        leader[members] = members[np.unique(components.label[members], return_index=True)[1]][components.label[members]]
        leads = leader == np.arange(stage.size)
        group = (np.cumsum(leads) - 1)[leader]

        kept = ~components.inside
        if may_stay:
            kept[stage.argmax(components.inside.astype(float))[members[leads[members]]]] = True
        pairs = np.flatnonzero(kept)
        pairs = pairs[np.argsort(group[stage.state[pairs]], kind="stable")]
        rows = stage.successors(pairs)
        chances = rows.data * np.repeat(~components.inside[pairs], np.diff(rows.indptr))
        size = int(leads.sum())
        merged = sparse.csr_array((chances, group[rows.indices], rows.indptr), shape=(len(pairs), size))
        owner = group[stage.state[pairs]]
        collapsed = Stage.of(
            pd.RangeIndex(size), stage.actions, owner, stage.action[pairs], stage.reward[pairs], merged
        )
        return cls(stage, components, collapsed, group, pairs)

    def expanded(self, choice: Integers) -> Integers:
        """The same choice in the original stage. A component's states head for the member that has its exit."""
        taken = np.zeros(self.original.pairs, dtype=bool)
        taken[self.pairs[choice]] = True
        return graph.heading_for(self.original, taken, among=self.components.inside)

    def collapsed(self, choice: Integers) -> Integers:
        taken = np.zeros(self.original.pairs)
        taken[choice] = 1.0
        return self.stage.argmax(taken[self.pairs])

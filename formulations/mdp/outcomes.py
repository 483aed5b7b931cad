"""Amounts that depend on what an action leads to, such as the cost of a failure.

The optimum needs only each pair's mean amounts, and those are what a stage holds. A single run pays the amounts of
the outcome that it draws.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from formulations.mdp.stage import Stage, compact
from solvers.program import Floats, Integers

ENDS = -1


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Every outcome of the pairs whose amounts vary. `excess` is each amount less its pair's mean, by name.

    A pair goes by its `state` and its `action`, so these still hold when other pairs are added or left out.
    """

    state: Integers
    action: Integers
    next_state: Integers  # or ENDS
    chance: Floats
    excess: Mapping[str, Floats]

    @classmethod
    def where_varying(
        cls, state: Integers, action: Integers, next_state: Integers, chance: Floats, excess: Mapping[str, Floats]
    ) -> Outcomes | None:
        """From all the outcomes of a stage; or None if no amount varies."""
        excess = {name: amounts for name, amounts in excess.items() if amounts[chance > 0].any()}
        if not excess:
            return None
        pair = state * (int(action.max()) + 1) + action
        varying = np.logical_or.reduce([amounts != 0 for amounts in excess.values()]) & (chance > 0)
        kept = np.isin(pair, pair[varying]) & (chance > 0)
        excess = {name: amounts[kept] for name, amounts in excess.items()}
        return cls(state[kept], action[kept], next_state[kept], chance[kept], excess)


@dataclass(frozen=True, eq=False)
class Lotteries:
    """All the outcomes of a stage. `chances` is pairs by outcomes, and `excess` is outcomes by amounts.

    Whatever a pair's chances lack of 1 ends the process, with the pair's mean amounts.
    """

    chances: sparse.csr_array
    next_state: Integers  # or ENDS
    excess: Floats

    @classmethod
    def of(cls, stage: Stage, varying: Outcomes | None, names: Sequence[str]) -> Lotteries:
        """The amounts are those with these `names`."""
        moves = compact(stage.successors()).tocoo()
        pair, next_state, chance = moves.row, moves.col, moves.data
        excess = np.zeros((len(pair), len(names)))
        if varying is not None:
            owner = _pairs(stage, varying)
            listed = owner >= 0
            plain = ~np.isin(pair, owner)
            # A pair that has been made to end the process does so whatever its outcome.
            onward = np.where(np.isin(owner, pair), varying.next_state, ENDS)
            own = np.column_stack([varying.excess.get(name, np.zeros(len(owner))) for name in names])
            pair = np.append(pair[plain], owner[listed])
            next_state = np.append(next_state[plain], onward[listed])
            chance = np.append(chance[plain], varying.chance[listed])
            excess = np.vstack([excess[plain], own[listed]])
        order = np.argsort(pair, kind="stable")
        starts = np.searchsorted(pair[order], np.arange(stage.pairs + 1))
        chances = sparse.csr_array((chance[order], np.arange(len(pair)), starts), shape=(stage.pairs, len(pair)))
        return cls(chances, next_state[order].astype(np.int64), excess[order])


def means(amounts: Floats, weights: Floats, pair: Integers) -> Floats:
    """Each pair's weighted mean. Averaging the differences keeps an amount that is the same in every outcome exact."""
    typical = np.zeros(pair.max() + 1)
    typical[pair[weights > 0]] = amounts[weights > 0]
    return np.asarray(typical + np.bincount(pair, weights * (amounts - typical[pair])) / np.bincount(pair, weights))


def _pairs(stage: Stage, varying: Outcomes) -> Integers:
    """Each outcome's pair in the stage, or -1 if that has been left out."""
    numbers = sparse.csr_array(
        (np.arange(stage.pairs) + 1, (stage.state, stage.action)), (stage.size, len(stage.actions))
    )
    return np.asarray(numbers[varying.state, varying.action] - 1)

"""What can be told from which transitions are possible, whatever their probabilities."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class EndComponents:
    """The largest sets of states in which some policy can stay, and visit every state, for ever."""

    label: Integers  # each state's component, or -1
    inside: Mask  # the pairs that never leave their component

    @property
    def count(self) -> int:
        return int(self.label.max()) + 1


def end_components(stage: Stage, allowed: Mask | None = None) -> EndComponents:
    """Drop the pairs that can leave their strongly connected block, until none is left to drop."""
    successors = stage.successors()
    pair, target = successors.tocoo().coords
    source = stage.state[pair]
    inside = np.diff(successors.indptr) > 0
    if allowed is not None:
        inside &= allowed
    while True:
        live = inside[pair]
        pair = pair[live]
        source = source[live]
        target = target[live]
        block = strong_blocks(_graph(source, target, stage.size))
        leaving = pair[block[source] != block[target]]
        if not leaving.size:
            break
        inside[leaving] = False
    members = np.unique(stage.state[inside])
    label = np.full(stage.size, -1)
    label[members] = np.unique(block[members], return_inverse=True)[1]
    return EndComponents(label, inside)


def strong_blocks(graph: sparse.csr_array) -> Integers:
    return np.asarray(csgraph.connected_components(graph, connection="strong")[1])


def recurrent_classes(chain: sparse.csr_array) -> Integers:
    """Each state's recurrent class in a Markov chain, or -1 if it is transient."""
    block = strong_blocks(chain)
    source, target = chain.tocoo().coords
    recurrent = ~np.isin(block, block[source[block[source] != block[target]]])
    label = np.full(len(block), -1)
    label[recurrent] = np.unique(block[recurrent], return_inverse=True)[1]
    return label


def steps_to(stage: Stage, goal: Mask, among: Mask | None = None) -> Floats:
    """For each pair, the fewest steps in which it can lead to a pair in `goal`: 0 for those, inf if never.

    Only the pairs `among` may be used, if they are given.
    """
    pair, target = stage.successors().tocoo().coords
    if among is not None:
        pair, target = pair[among[pair]], target[among[pair]]
    sources = np.unique(stage.state[goal])
    steps = np.full(stage.pairs, np.inf)
    if sources.size:
        backwards = _graph(target, stage.state[pair], stage.size)
        distance = csgraph.dijkstra(backwards, indices=sources, unweighted=True, min_only=True)
        np.minimum.at(steps, pair, distance[target] + 1)
    steps[goal] = 0
    return steps


def ending(stage: Stage) -> Mask:
    """Under the total criterion, the pairs that end the process: their rows are empty."""
    return stage.expect(np.ones(stage.size)) < 0.5


def cut_off(stage: Stage, goal: Mask, among: Mask | None = None) -> Mask:
    """The states from which no pair in `goal` can be reached."""
    return np.isinf(stage.best(-steps_to(stage, goal, among)))


def _graph(source: Integers, target: Integers, size: int) -> sparse.csr_array:
    edges = source.astype(np.int32), target.astype(np.int32)
    return sparse.csr_array((np.ones(len(source)), edges), shape=(size, size))

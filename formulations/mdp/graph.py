"""What can be told from which transitions are possible, whatever their probabilities."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from formulations.mdp.compiling import Kernel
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

    def largest(self, stage: Stage, numbers: Floats) -> Floats:
        """For each component, the largest of the `numbers` of the pairs inside it."""
        found = np.full(self.count, -np.inf)
        np.maximum.at(found, self.label[stage.state[self.inside]], numbers[self.inside])
        return found


def end_components(stage: Stage, allowed: Mask | None = None) -> EndComponents:
    """Drop the pairs that can leave their strongly connected block, until none is left to drop."""
    inside = ~ending(stage) if allowed is None else allowed & ~ending(stage)
    label = np.full(stage.size, -1)
    while True:
        inside = closed(stage, inside)
        pairs = np.flatnonzero(inside)
        if not pairs.size:
            return EndComponents(label, inside)
        row, target = stage.successors(pairs).tocoo().coords
        source = stage.state[pairs[row]]
        block = strong_blocks(sparse.csr_array((np.ones(len(row)), (source, target)), shape=(stage.size, stage.size)))
        leaving = row[block[source] != block[target]]
        if not leaving.size:
            break
        inside[pairs[leaving]] = False
    members = np.unique(stage.state[pairs])
    label[members] = np.unique(block[members], return_inverse=True)[1]
    return EndComponents(label, inside)


def closed(stage: Stage, allowed: Mask) -> Mask:
    """The allowed pairs that can be used without ever coming to a state that has none."""
    kept = allowed.copy()
    left = np.bincount(stage.state[kept], minlength=stage.size)
    _peel.suited_to(stage)(stage.predecessors.indptr, stage.predecessors.indices, stage.state, kept, left)
    return kept


def steps_to(stage: Stage, goal: Mask, among: Mask | None = None) -> Floats:
    """For each pair, the fewest steps in which it can lead to a pair in `goal`: 0 for those, inf if never.

    Only the pairs `among` may be used, if they are given.
    """
    usable = np.ones(stage.pairs, dtype=bool) if among is None else among
    steps = np.where(goal, 0.0, np.inf)
    _search_back.suited_to(stage)(stage.predecessors.indptr, stage.predecessors.indices, stage.state, usable, steps)
    return steps


def cut_off(stage: Stage, goal: Mask, among: Mask | None = None) -> Mask:
    """The states from which no pair in `goal` can be reached."""
    return ~owners(stage, np.isfinite(steps_to(stage, goal, among)))


def never_ending(stage: Stage, used: Mask) -> Mask:
    """The states from which the `used` pairs never end the process."""
    return cut_off(stage, ending(stage) & used, among=used)


def sure_to_reach(stage: Stage, goal: Mask) -> Mask:
    """The pairs after which some policy comes to a pair in `goal` with probability 1."""
    safe = np.ones(stage.pairs, dtype=bool)
    while True:
        hopeful = safe & np.isfinite(steps_to(stage, goal & safe, safe))
        if (hopeful == safe).all():
            return safe
        safe = closed(stage, hopeful)


def heading_for(stage: Stage, goal: Mask, among: Mask | None = None) -> Integers:
    """A choice that takes a pair in `goal` where it can, and elsewhere the pair most likely to get nearer to one."""
    steps = steps_to(stage, goal, among)
    distance = -stage.best(-steps)
    rows = stage.successors()
    nearer = distance[rows.indices] < np.repeat(distance[stage.state], np.diff(rows.indptr))
    progress = sparse.csr_array((rows.data * nearer, rows.indices, rows.indptr), shape=rows.shape).sum(axis=1)
    return stage.argmax(np.where(goal, 2.0, np.where(np.isfinite(steps), progress, -1.0)))


def owners(stage: Stage, pairs: Mask) -> Mask:
    """The states that have one of these pairs."""
    found = np.zeros(stage.size, dtype=bool)
    found[stage.state[pairs]] = True
    return found


def ending(stage: Stage) -> Mask:
    """The pairs that may end the process."""
    return stage.ending > 0


def moves(stage: Stage, weights: Floats | Mask) -> sparse.csr_array:
    """States by next states: the weighted sum of each state's pairs' transitions. A state may have no weight."""
    used = np.flatnonzero(weights)
    mix = sparse.csr_array((1.0 * weights[used], (stage.state[used], np.arange(len(used)))), (stage.size, len(used)))
    return mix @ stage.successors(used)


def reachable(stage: Stage, used: Mask, origins: Mask) -> Mask:
    """The states that the `used` pairs can lead to from the `origins`, with those."""
    return reachable_in(moves(stage, used), origins)


def reachable_in(chain: sparse.csr_array, origins: Mask) -> Mask:
    steps = csgraph.dijkstra(chain, indices=np.flatnonzero(origins), unweighted=True, min_only=True)
    return np.asarray(np.isfinite(steps))


def connected_blocks(stage: Stage, used: Mask) -> Integers:
    """Each state's block, of those that the `used` pairs connect in either direction."""
    return np.asarray(csgraph.connected_components(moves(stage, used), connection="weak")[1])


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


@Kernel
def _peel(starts: Integers, leading: Integers, state: Integers, kept: Mask, left: Integers) -> None:
    """`leading[starts[s] : starts[s + 1]]` are the pairs that can lead to s, and `left` counts each state's pairs."""
    stack = np.empty(len(left), dtype=np.int64)
    height = 0
    for s in range(len(left)):
        if left[s] == 0:
            stack[height] = s
            height += 1
    while height:
        height -= 1
        empty = stack[height]
        for k in range(starts[empty], starts[empty + 1]):
            pair = leading[k]
            if kept[pair]:
                kept[pair] = False
                left[state[pair]] -= 1
                if left[state[pair]] == 0:
                    stack[height] = state[pair]
                    height += 1


@Kernel
def _search_back(starts: Integers, leading: Integers, state: Integers, usable: Mask, steps: Floats) -> None:
    """Breadth first, from the pairs whose `steps` are 0."""
    distance = np.empty(len(starts) - 1, dtype=np.int64)
    distance[:] = -1
    queue = np.empty(len(distance), dtype=np.int64)
    end = 0
    for pair in range(len(steps)):
        if steps[pair] == 0 and distance[state[pair]] < 0:
            distance[state[pair]] = 0
            queue[end] = state[pair]
            end += 1
    for place in range(len(queue)):
        if place == end:
            break
        reached = queue[place]
        for k in range(starts[reached], starts[reached + 1]):
            pair = leading[k]
            if usable[pair] and steps[pair] == np.inf:
                steps[pair] = distance[reached] + 1
                if distance[state[pair]] < 0:
                    distance[state[pair]] = distance[reached] + 1
                    queue[end] = state[pair]
                    end += 1

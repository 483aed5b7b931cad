"""Split a stationary MDP into blocks of states that can be solved one after another.

The process can only move from a strongly connected block to one further down. Once the values below are
known, a block is an MDP of its own, and its LP has a much smaller basis to factorise.
"""

from dataclasses import replace

import numpy as np

from formulations.mdp import graph
from formulations.mdp.process import Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

# Small blocks are solved together until they make this many states, since each solve has a fixed cost.
_BATCH_STATES = 1_000


def batches(process: Process) -> list[Integers]:
    """Sets of states, each of which leads only into itself and those before it."""
    links = process.stacked.membership().T.tocsr() @ process.stacked.successors()
    block = graph.strong_blocks(links)
    source, target = links.tocoo().coords
    if (block[source] < block[target]).any():  # SciPy numbers the blocks downstream first, but does not promise to
        return [np.arange(process.size)]
    sizes = np.bincount(block)
    batch = ((np.cumsum(sizes) - 1) // _BATCH_STATES)[block]
    order = np.argsort(batch, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(batch[order])) + 1)


def restricted(process: Process, states: Integers, below: Floats) -> tuple[Process, Integers]:
    """A batch's own MDP, and its pairs. `below` has the earlier batches' values, and zero elsewhere."""
    stage = process.stacked
    pairs, owner = stage.pairs_of(states)
    rows = stage.successors(pairs)
    reward = stage.reward[pairs] + process.discount * (rows @ below)
    part = Stage.of(stage.states[states], stage.actions, owner, stage.action[pairs], reward, rows[:, states])
    return replace(process, stages=(part,), start=process.start[states]), pairs

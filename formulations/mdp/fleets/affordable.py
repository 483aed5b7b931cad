"""The block `affordable` of a fleet's Pyomo model, which bars the work that no budget can afford.

The model's `occupancy` x counts all the units of a type. The block's own, y, counts those of each part, and has only
the pairs that the part can afford:

    sum_a y(s,a) - discount * sum P(s | s',a) y(s',a) = start(s)     for each state of a part
    sum over the parts of y(s,a) <= x(s,a)

What is left of x is then the flow of the other units.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from formulations.mdp.fleets.barring import Split
from formulations.mdp.lp.indexing import Index, sums
from formulations.targets import Limits
from solvers.program import Program

NAME = "affordable"


def write(model: Any, split: Split | None, limits: Limits) -> None:
    """Give the model the block for these limits, in place of any that it has. It is empty if nothing is barred."""
    model.del_component(NAME)
    block = pyo.Block(doc="The units that are too large for some work, and what they can afford.")
    model.add_component(NAME, block)
    block.optmodels_limits = dict(limits)
    if split is None:
        return
    process = split.process
    index = Index.of(process)
    states = np.unique(process.pair_states[split.in_part])
    block.occupancy = pyo.Var(
        [index.pairs[pair] for pair in np.flatnonzero(split.in_part)], domain=pyo.NonNegativeReals
    )
    rows = program(split)
    on_parts = sums(rows.matrix[:, split.whole.pairs :], block.occupancy)
    flows = {index.states[state]: next(on_parts) == process.initial[state] for state in states.tolist()}
    block.flow = pyo.Constraint(list(flows), rule=flows, doc="The flow rows of the parts.")
    members = list(model.occupancy.values())
    shared = {
        members[pair].index(): next(on_parts) - members[pair] <= 0 for pair in np.unique(split.pair[split.in_part])
    }
    block.within = pyo.Constraint(list(shared), rule=shared, doc="The parts' visits are among those of their type.")


def program(split: Split) -> Program:
    """The block's rows, over the model's occupancies and then its own."""
    process = split.process
    stage = process.stacked
    own = np.flatnonzero(split.in_part)
    states = np.unique(stage.state[own])
    flow = (stage.membership()[own] - process.discount * stage.successors(own)).T[states]
    shared, place = np.unique(split.pair[own], return_inverse=True)
    adding = sparse.csr_array((np.ones(len(own)), (place, np.arange(len(own)))))
    matrix = sparse.block_array([[None, flow], [-sparse.eye_array(split.whole.pairs, format="csr")[shared], adding]])
    start = process.initial[states]
    return Program.of(0.0, matrix, np.append(start, np.full(len(shared), -np.inf)), np.pad(start, (0, len(shared))))

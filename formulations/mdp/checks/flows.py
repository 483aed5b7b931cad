"""Check that some occupancies are those of a policy: they follow it, and they balance at every state."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from formulations.mdp.process import Criterion, Process
from solvers.program import Floats


def imbalance(process: Process, policy: Floats, visits: Floats) -> float:
    """The flow that is unaccounted for, as a share of all that moves."""
    average = process.criterion == Criterion.AVERAGE
    arriving = 0.0 * process.start if average else process.start
    error = 0.0
    for stage, _, pairs in process.spans:
        own = visits[pairs]
        present = np.bincount(stage.state, own, stage.size).astype(float)
        onward = process.discount * ((own if stage.move is None else own @ stage.move) @ stage.transition)
        inflow = arriving if process.finite else arriving + onward
        unexplained = np.abs(present - inflow).sum() + np.abs(own - present[stage.state] * policy[pairs]).sum()
        # An error in the flows is met again on each discounted visit.
        size = 1.0 if process.criterion == Criterion.DISCOUNTED else max(present.sum(), 1.0)
        error += max(unexplained - np.finfo(float).eps * 100 * present.sum(), 0.0) / size
        arriving = onward
    return float(error + (_misplaced(process, policy, present) if average else 0.0))


def _misplaced(process: Process, policy: Floats, shares: Floats) -> float:
    """By how much the time in each recurrent class differs from the chance that the start leads there."""
    stage = process.stages[0]
    rows = stage.transition if stage.move is None else stage.move @ stage.transition
    used = np.flatnonzero(policy)
    chain = sparse.csr_array((policy[used], (stage.state[used], used)), shape=(stage.size, stage.pairs)) @ rows
    _, block = csgraph.connected_components(chain, connection="strong")
    source, target = chain.tocoo().coords
    passing = np.isin(block, block[source[block[source] != block[target]]])
    if len(np.unique(block[~passing])) == 1:
        return float(abs(shares.sum() - 1))

    settling = np.where(passing, 0.0, process.start)
    if passing.any():
        away = (chain - sparse.diags_array(chain.diagonal()))[passing]
        equations = sparse.diags_array(away.sum(axis=1)) - away[:, passing]
        visits = np.atleast_1d(linalg.spsolve(sparse.csc_array(equations.T), process.start[passing]))
        settling += np.where(passing, 0.0, visits @ away)
    return float(np.abs(np.bincount(block, shares - settling)).sum())

"""What a given policy earns, and where it spends its time."""

import numpy as np

from formulations.mdp import graph
from formulations.mdp.dp.equations import Equations
from formulations.mdp.dp.long_run import LongRun
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats


def evaluate(process: Process, policy: Floats) -> Floats:
    """Every state's value under a policy: its gain, under the average criterion."""
    if process.finite:
        values = np.empty(process.size)
        for stage, states, pairs, following in process.with_next(values):
            values[states] = stage.total(policy[pairs] * stage.backup(following, process.discount))
        return values
    stage = process.stacked
    chain = stage.chain(policy)
    reward = stage.total(policy * stage.reward)
    if process.criterion == Criterion.AVERAGE:
        return LongRun(chain).gain(reward)
    return Equations.of(chain, process.discount).values(reward)


def occupancy(process: Process, policy: Floats) -> Floats:
    """Each pair's expected discounted visits from the start; its share of time, under the average criterion."""
    if process.finite:
        visits = np.empty(process.pairs)
        present = process.start
        for stage, _, pairs in process.spans:
            visits[pairs] = present[stage.state] * policy[pairs]
            present = process.discount * stage.advance(visits[pairs])
        return visits
    stage = process.stacked
    chain = stage.chain(policy)
    if process.criterion == Criterion.AVERAGE:
        present = LongRun(chain).shares(process.start)
    else:
        present = np.zeros(stage.size)
        reached = np.flatnonzero(graph.reachable_in(chain, process.start != 0))
        within = chain if len(reached) == stage.size else chain[reached][:, reached]
        present[reached] = Equations.of(within, process.discount).visits(process.start[reached])
    return np.maximum(present, 0.0)[stage.state] * policy

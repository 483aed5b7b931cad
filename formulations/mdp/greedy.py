"""From values to actions, with the same tie-break whichever method found the values."""

import numpy as np

from formulations import tolerances
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers


def greedy(process: Process, values: Floats) -> Integers:
    """Each state's first action that is as good as any. Not for the average criterion."""
    choice = np.empty(process.size, dtype=np.intp)
    for stage, states, pairs, following in process.with_next(values):
        worth = stage.backup(following, process.discount)
        best = stage.best(worth)
        choice[states] = pairs.start + stage.first_reaching(worth, best - tie_margin(process, stage, best))
    return choice


def tie_margin(process: Process, stage: Stage, best: Floats) -> Floats:
    """How far below its `best` value a state's action still counts as tied."""
    margin = tolerances.TIE
    if process.criterion == Criterion.DISCOUNTED:
        # A wrong action may be taken 1 / (1 - discount) times.
        margin = max(min(margin, tolerances.ITERATION * (1 - process.discount)), tolerances.ROUNDING)
    # A value near zero may be a difference of larger terms. The smallest reward is a safe measure of those.
    return margin * (np.abs(best) - stage.best(-np.abs(stage.reward)))

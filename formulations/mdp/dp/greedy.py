"""From values to actions, with the same tie-break whichever method found the values."""

import numpy as np

from formulations import tolerances
from formulations.mdp.dp.bellman import Bellman
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers


def greedy(process: Process, values: Floats) -> Integers:
    """Each state's first action that is as good as any. Not for the average criterion."""
    choice = np.empty(process.size, dtype=np.intp)
    for stage, states, pairs, following in process.with_next(values):
        bellman = Bellman(stage, process.discount, tie_tolerance(process))
        bellman(following)
        choice[states] = pairs.start + bellman.choice
    return choice


def tie_tolerance(process: Process) -> float:
    """How far below the best, relatively, an action still counts as tied."""
    if process.criterion != Criterion.DISCOUNTED:
        return tolerances.TIE
    # A wrong action may be taken 1 / (1 - discount) times.
    return max(min(tolerances.TIE, tolerances.ITERATION * (1 - process.discount)), tolerances.ROUNDING)

"""Bound the optimal values of an MDP with a horizon, by backward induction that counts its rounding.

At each epoch, the error in a state's value is the most that any pair gains on it, or that the chosen pair loses,
given the errors of the next epoch.
"""

from collections.abc import Iterator

import numpy as np

from formulations.mdp.checks import repeated
from formulations.mdp.checks.proof import Proof
from formulations.mdp.process import Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

_EPSILON = float(np.finfo(float).eps)


def errors_by_epoch(process: Process, proof: Proof) -> Iterator[tuple[int, Floats | float]]:
    """From the last epoch to the first."""
    *early, last = process.stages
    following = errors = np.zeros(last.transition.shape[1])
    for epoch in reversed(range(len(process.stages))):
        stage, states, pairs = process.spans[epoch]
        values = proof.values[states]
        errors = _errors(stage, process.discount, values, proof.choice[states] - pairs.start, following, errors)
        following = values
        yield epoch, errors
        if epoch == len(early) > 1 and all(other is early[0] for other in early):
            common = repeated.errors(process, proof, float(errors.max()), _rounding(early[0]))
            if common is not None:
                yield from reversed(list(enumerate(common.tolist())))
                return


def _errors(
    stage: Stage, discount: float, values: Floats, choice: Integers, following: Floats, errors: Floats
) -> Floats:
    def mean(numbers: Floats) -> Floats:
        drifted = stage.transition @ (discount * numbers)
        return np.asarray(drifted if stage.move is None else stage.move @ drifted)

    if not np.array_equal(stage.state[choice], np.arange(stage.size)):
        return np.full(stage.size, np.inf)
    rounding = _rounding(stage)
    action_values = stage.reward + mean(following)
    doubt = rounding * np.abs(stage.reward) + mean(errors + rounding * np.abs(following))
    most = np.maximum.reduceat(action_values + doubt, stage.first[:-1])
    least = action_values[choice] - doubt[choice]
    return np.asarray(np.maximum(most - values, values - least))


def _rounding(stage: Stage) -> float:
    """The most by which rounding can change a pair's sum, as a share of its terms."""
    longest = sum(int(np.diff(part.indptr).max()) for part in (stage.transition, stage.move) if part is not None)
    return (longest + 8) * _EPSILON

"""Bound the optimal values of an MDP with a horizon, by backward induction that counts its rounding.

At each epoch, the error in a state's value is the most that any pair gains on it, or that the chosen pair loses,
given the errors of the next epoch.
"""

from collections.abc import Iterator

import numpy as np

from formulations import tolerances
from formulations.mdp.checks.proof import Proof
from formulations.mdp.process import Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

_EPSILON = float(np.finfo(float).eps)
# Epochs that share their table are swept together, in pieces that fit the processor's cache.
_EPOCHS_AT_ONCE = 25
_PAIRS_AT_ONCE = 2_000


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
        if epoch == len(early) > 1 and all(other is early[0] for other in early) and early[0].move is None:
            common = _common_errors(process, proof, float(errors.max()))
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


def _common_errors(process: Process, proof: Proof, last_error: float) -> Floats | None:
    """One bound for all the states of each epoch but the last; or None if that is too coarse for some value."""
    stage = process.stages[0]
    epochs = len(process.stages) - 1
    values = (
        proof.values[: (epochs + 1) * stage.size].reshape(epochs + 1, -1) if process.size % stage.size == 0 else None
    )
    if values is None or process.stages[-1].size != stage.size:
        return None
    choices = proof.choice[: epochs * stage.size].reshape(epochs, -1)

    residuals = np.zeros(epochs)
    width = max(1, _PAIRS_AT_ONCE * stage.size // stage.pairs)
    pieces = [slice(first, min(first + width, stage.size)) for first in range(0, stage.size, width)]
    rows = [stage.transition[stage.first[piece.start] : stage.first[piece.stop]] * process.discount for piece in pieces]
    for first in range(0, epochs, _EPOCHS_AT_ONCE):
        run = slice(first, min(first + _EPOCHS_AT_ONCE, epochs))
        ahead = np.ascontiguousarray(values[run.start + 1 : run.stop + 1].T)
        offsets = process.pair_starts[run, np.newaxis]
        for piece, moves in zip(pieces, rows, strict=True):
            residual = _largest_residual(stage, piece, moves @ ahead, values[run, piece], choices[run, piece] - offsets)
            residuals[run] = np.maximum(residuals[run], residual)

    largest = np.maximum(values.max(axis=1), -values.min(axis=1))
    residuals += _rounding(stage) * (residuals + 2 * largest[:-1] + 2 * largest[1:])
    errors = np.append(residuals, last_error)
    for epoch in reversed(range(epochs)):
        errors[epoch] += process.discount * errors[epoch + 1]
    smallest = np.maximum(values.min(axis=1), -values.max(axis=1))
    return errors[:-1] if (errors <= tolerances.CHECK / 10 * smallest)[:-1].all() else None


def _largest_residual(stage: Stage, states: slice, gains: Floats, values: Floats, choices: Integers) -> float:
    """`gains` comes as the pairs' discounted means, with a column for each epoch. The others have a row for each."""
    pairs = slice(stage.first[states.start], stage.first[states.stop])
    if ((choices < stage.first[states]) | (choices >= stage.first[states.start + 1 : states.stop + 1])).any():
        return np.inf
    gains += stage.reward[pairs, np.newaxis]
    gains -= np.ascontiguousarray(values.T).take(stage.state[pairs] - states.start, axis=0)
    epochs = len(values)
    chosen = gains.take((choices - pairs.start) * epochs + np.arange(epochs)[:, np.newaxis])
    return float(np.max([gains.max(), -chosen.min()]))


def _rounding(stage: Stage) -> float:
    """The most by which rounding can change a pair's sum, as a share of its terms."""
    longest = sum(int(np.diff(part.indptr).max()) for part in (stage.transition, stage.move) if part is not None)
    return (longest + 8) * _EPSILON

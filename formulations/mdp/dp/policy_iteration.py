"""Howard's policy iteration: evaluate a policy, switch wherever another action is better, repeat."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from formulations import tolerances
from formulations.mdp import graph
from formulations.mdp.dp.evaluation import LongRun, evaluate
from formulations.mdp.dp.greedy import tie_tolerance
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

# Rounding could make the search cycle. It needs a few dozen rounds in practice, one per state at worst.
_SPARE_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Round:
    """A choice, its values, and the choice that improves on it."""

    choice: Integers
    values: Floats
    improved: Integers
    bias: Floats | None = None

    @property
    def final(self) -> bool:
        return bool((self.choice == self.improved).all())


def rounds(process: Process, choice: Integers | None = None) -> Iterator[Round]:
    choice = first_choice(process) if choice is None else choice
    values = None
    for _ in range(process.size + _SPARE_ROUNDS):
        if process.criterion == Criterion.AVERAGE:
            step = _average_round(process, choice)
        else:
            values = evaluate(process, process.as_policy(choice), values)
            step = Round(choice, values, _improve(process, choice, values))
        yield step
        if step.final:
            return
        choice = step.improved


def last_round(process: Process, choice: Integers | None = None) -> Round:
    for step in rounds(process, choice):
        last = step
    return last


def first_choice(process: Process) -> Integers:
    """The best immediate reward; or, for a total, the quickest way to the end, so that the total is finite."""
    stage = process.stacked
    if process.criterion == Criterion.TOTAL:
        return stage.argmax(-graph.steps_to(stage, graph.ending(stage)))
    return stage.argmax(stage.reward)


def settle_average(process: Process, choice: Integers) -> Integers:
    """Carry a gain-optimal choice on to one that solves the optimality equations, ties going to the first.

    The gain, and so the LP, is indifferent to what is done in transient states. The bias is not.
    """
    step = last_round(process, choice)
    assert step.bias is not None
    action_values, margin = _bias_worth(process.stacked, step.values, step.bias)
    return process.stacked.first_reaching(action_values, process.stacked.best(action_values) - margin)


def _improve(process: Process, choice: Integers, values: Floats) -> Integers:
    stage = process.stacked
    action_values = process.backup(values)
    return _switch(stage, choice, action_values, tie_tolerance(process) * (np.abs(values) + stage.least_reward))


def _average_round(process: Process, choice: Integers) -> Round:
    """The multichain step: seek a better gain first, and a better bias among the actions that keep it."""
    stage = process.stacked
    long_run = LongRun(stage.successors(choice))
    reward = stage.reward[choice]
    gain = long_run.gain(reward)
    bias = long_run.bias(reward, gain)
    improved = _switch(stage, choice, stage.expect(gain), _gain_margin(gain))
    if (improved == choice).all():
        improved = _switch(stage, choice, *_bias_worth(stage, gain, bias))
    return Round(choice, gain, improved, bias)


def _bias_worth(stage: Stage, gain: Floats, bias: Floats) -> tuple[Floats, Floats]:
    ahead = stage.expect(gain)
    keeps_gain = ahead >= stage.best(ahead)[stage.state] - _gain_margin(gain)
    margin = tolerances.TIE * (np.abs(gain) + np.abs(bias)) + tolerances.ROUNDING * np.abs(bias).max()
    return np.where(keeps_gain, stage.backup(bias, 1.0), -np.inf), margin


def _gain_margin(gain: Floats) -> float:
    return tolerances.TIE * float(np.abs(gain).max())


def _switch(stage: Stage, choice: Integers, action_values: Floats, margin: Floats | float) -> Integers:
    best = stage.argmax(action_values)
    return np.where(action_values[best] > action_values[choice] + margin, best, choice)

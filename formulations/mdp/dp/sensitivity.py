"""What each action loses against the best, and how far a reward can move before the policy changes."""

import numpy as np

from formulations import tolerances
from formulations.mdp.dp.evaluation import evaluate
from formulations.mdp.dp.long_run import LongRun
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers, Program


def regrets(process: Process, choice: Integers) -> Floats:
    """Each pair's reduced cost: the loss from taking it once. Infinite if it lowers the gain for good."""
    gain_slack, slack = _slacks(process, choice)
    return np.where(_loses_gain(process, gain_slack), np.inf, np.maximum(slack, 0.0))


def reward_range(
    lagrangian: Process,
    choice: Integers,
    policy: Floats,
    changed: Integers,
    linking: Program | None,
    prices: Floats | None,
) -> tuple[float, float]:
    """The changes in the reward of the `changed` pairs for which `policy` stays optimal.

    Every slack is linear in the change. The prices of the binding rows move too, so as to keep the actions
    tied where the policy randomises. The range ends where a slack or a price would change sign.
    """

    def response(reward: Floats) -> Floats:
        return np.concatenate(_slacks(lagrangian.with_reward(reward), choice))

    pairs = lagrangian.pairs
    gain_slack, bias_slack = _slacks(lagrangian, choice)
    slack = np.append(gain_slack, np.where(_loses_gain(lagrangian, gain_slack), np.inf, bias_slack))
    rate = response(np.isin(np.arange(pairs), changed).astype(float))
    if linking is None or prices is None or not (binding := np.flatnonzero(prices)).size:
        return _ratio_test(slack, rate)

    tied = pairs + np.setdiff1d(np.flatnonzero(policy), choice)
    by_price = np.column_stack([response(row) for row in linking.matrix[binding].toarray()])
    drift = np.linalg.lstsq(by_price[tied], rate[tied])[0]
    rate = rate - by_price @ drift
    signed = linking.row_lower[binding] != linking.row_upper[binding]
    charges = -linking.cost_sign * prices[binding]
    return _ratio_test(
        np.concatenate([slack, np.zeros(len(tied)), np.abs(charges[signed])]),
        np.concatenate([rate, -rate[tied], (np.sign(charges) * drift)[signed]]),
    )


def _slacks(process: Process, choice: Integers) -> tuple[Floats, Floats]:
    """Each pair's slack in the value LP's gain row (zero, but for the average criterion) and Bellman row."""
    stage = process.stacked
    if process.criterion != Criterion.AVERAGE:
        action_values = process.backup(evaluate(process, process.as_policy(choice)))
        return np.zeros(stage.pairs), action_values[choice][stage.state] - action_values
    long_run = LongRun(stage.successors(choice))
    reward = stage.reward[choice]
    gain = long_run.gain(reward)
    action_values = stage.backup(long_run.bias(reward, gain), 1.0)
    return gain[stage.state] - stage.expect(gain), action_values[choice][stage.state] - action_values


def _loses_gain(process: Process, gain_slack: Floats) -> np.ndarray:
    return np.asarray(gain_slack > tolerances.GAIN_LOSS * np.abs(process.reward).max())


def _ratio_test(slack: Floats, rate: Floats) -> tuple[float, float]:
    """The interval of t in which `slack + t rate` stays non-negative."""
    moving = np.abs(rate) > tolerances.TIE * max(1.0, np.abs(rate).max())
    steps = -np.maximum(slack[moving], 0.0) / rate[moving]
    rising = rate[moving] > 0
    return float(steps[rising].max(initial=-np.inf)), float(steps[~rising].min(initial=np.inf))

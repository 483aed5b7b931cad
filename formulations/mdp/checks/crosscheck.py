"""Check an optimum against one found by another method, from the MDP alone."""

import logging

import numpy as np

from formulations.check import Check, timed
from formulations.mdp.dp import iteration
from formulations.mdp.dp.evaluation import evaluate
from formulations.mdp.dp.iteration import Optimum
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Settings

log = logging.getLogger("optmodels")

_METHOD_NAMES = {Criterion.FINITE: "backward induction", Criterion.AVERAGE: "relative value iteration"}
# Values further apart than this leave too few digits for the smaller ones.
_WIDE_RANGE = 1e6


def method_name(process: Process) -> str:
    """What value iteration is called under the process's criterion."""
    return _METHOD_NAMES.get(process.criterion, "value iteration")


@timed
def by_value_iteration(process: Process, found: Optimum) -> Check:
    method = method_name(process)
    log.info("Checking by %s", method)
    return compare(process, found, iteration.optimum_with_bound(process), method)


@timed
def by_policy_iteration(process: Process, found: Optimum) -> Check:
    """For value iteration's own answer. Starting from its choice is safe: any flaw in it gets improved."""
    log.info("Checking by policy iteration")
    reference = iteration.by_policy_iteration(process, Settings(), found.choice)
    return compare(process, found, reference, "policy iteration")


def compare(process: Process, found: Optimum, reference: Optimum, method: str) -> Check:
    """Compare, at every state, both the values found and what the choice found really earns."""
    earned = evaluate(process, process.as_policy(found.choice), reference.values)
    scale = state_scale(process, reference)
    value_gap = np.abs(found.values - reference.values)
    error = (np.maximum(value_gap, np.abs(earned - reference.values)) + reference.bound) / scale
    worst = int(np.argmax(error))
    if (check := Check.of(method, error[worst])).passed:
        return check

    if reference.bound > value_gap[worst] and reference.bound > abs(earned[worst] - reference.values[worst]):
        cause = f"{method.capitalize()} could bound the values only to within {reference.bound:.3g}."
    else:
        answer, action_values, expected = (
            process.reward_sign * v[worst] for v in (found.values, earned, reference.values)
        )
        cause = (
            f"At {process.state_name(worst)} the answer is {answer:.10g} and its policy earns {action_values:.10g}, "
            f"but {method} gives {expected:.10g}."
        )
    return Check.of(method, error[worst], cause=f"{cause} {numerical_cause(process)}".strip())


def state_scale(process: Process, reference: Optimum) -> Floats:
    """What each state's error is measured against: its own value, or a typical reward if that is larger.

    One common scale would let a huge value in one state hide a wrong answer in all the others.
    """
    rewards = np.abs(process.reward.take(reference.choice))
    rewards = rewards[rewards > 0]
    if not rewards.size:
        rewards = np.abs(process.reward[process.reward != 0])
    typical = np.quantile(rewards, 0.5, method="lower") if rewards.size else 1.0
    return np.maximum(np.abs(reference.values), typical)


def numerical_cause(process: Process) -> str:
    """What in the data is likely to have defeated floating point, if anything."""
    sizes = np.abs(process.reward[process.reward != 0])
    if sizes.size and sizes.max() > _WIDE_RANGE * sizes.min():
        return (
            f"The rewards or costs range from {sizes.min():.1e} to {sizes.max():.1e}, which strains double "
            "precision. Leave a forbidden action out instead of giving it a huge cost."
        )
    if process.criterion == Criterion.DISCOUNTED and 1 - process.discount < 10 / _WIDE_RANGE:
        return 'The discount is so close to 1 that the LP is nearly singular. Try criterion = "average".'
    smallest = min(stage.transition.data.min(initial=1.0) for stage in process.stages)
    if smallest < 1 / _WIDE_RANGE:
        return (
            f"Probabilities as small as {smallest:.1e} are below what the solvers resolve. "
            'Try method = "policy-iteration".'
        )
    return ""

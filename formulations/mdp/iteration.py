"""Value iteration and policy iteration as complete methods: run to the end, and return an optimum."""

import time
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from formulations import tolerances
from formulations.mdp import policy_iteration, value_iteration
from formulations.mdp.greedy import greedy
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers, Settings

MOST_SWEEPS = 200_000
# After this many sweeps it is quicker to jump ahead by policy iteration than to sweep on.
_SWEEPS_BEFORE_JUMP = 300


@dataclass(frozen=True, eq=False)
class Optimum:
    """Values (gains, under the average criterion) and a choice that attains them."""

    values: Floats
    choice: Integers
    converged: bool = True
    bound: float = 0.0  # proved absolute error of the values; value iteration only
    iterations: int = 0
    seconds: float = 0.0


def by_value_iteration(
    process: Process, settings: Settings, most: int = MOST_SWEEPS, guess: Floats | None = None
) -> Optimum:
    began, count = time.perf_counter(), 0
    for sweep in islice(value_iteration.sweeps(process, guess), most):
        count += 1
        converged = sweep.bound <= _target(process, sweep.values)
        if converged or not settings.remaining:
            break
    if process.criterion == Criterion.AVERAGE:
        choice = process.whole.argmax(process.backup(sweep.iterate))
        choice = policy_iteration.settle_average(process, choice)
    else:
        choice = greedy(process, sweep.values)
    return Optimum(sweep.values, choice, converged, sweep.bound, count, time.perf_counter() - began)


def by_policy_iteration(process: Process, settings: Settings, choice: Integers | None = None) -> Optimum:
    began, count = time.perf_counter(), 0
    for step in policy_iteration.rounds(process, choice):
        count += 1
        if not settings.remaining:
            break
    if process.criterion == Criterion.AVERAGE:
        choice = policy_iteration.settle_average(process, step.choice) if step.final else step.choice
    else:
        choice = greedy(process, step.values)
    return Optimum(step.values, choice, step.final, iterations=count, seconds=time.perf_counter() - began)


def quickest(process: Process, choice: Integers | None = None) -> Optimum:
    """An optimum by the cheapest method, for starting bases and pricing. `choice` is a policy to start from."""
    if process.finite:
        return by_value_iteration(process, Settings())
    return by_policy_iteration(process, Settings(), choice)


def bounded(process: Process) -> Optimum:
    """Value iteration's answer with its proved bound, even where plain sweeps would take too long.

    The bounds hold from any starting point, so a slow run restarts from policy iteration's values.
    """
    plain = by_value_iteration(process, Settings(), _SWEEPS_BEFORE_JUMP)
    if plain.converged:
        return plain
    step = policy_iteration.last_round(process)
    guess = step.values if step.bias is None else step.bias
    most = _SWEEPS_BEFORE_JUMP if process.criterion == Criterion.DISCOUNTED else MOST_SWEEPS
    restarted = by_value_iteration(process, Settings(), most, guess)
    return replace(restarted, iterations=plain.iterations + restarted.iterations)


def _target(process: Process, values: Floats) -> float:
    """The bound to stop at: small against the typical value, but no smaller than rounding allows."""
    sizes = np.abs(values)
    floor = tolerances.ROUNDING * sizes.max()
    if process.criterion == Criterion.AVERAGE:
        floor = tolerances.ROUNDING * np.abs(process.whole.reward).max()
    elif process.criterion == Criterion.DISCOUNTED:
        floor /= 10 * (1 - process.discount)
    nonzero = sizes[sizes > floor]
    return float(max(tolerances.ITERATION * (nonzero.min() if nonzero.size else 0.0), floor))

"""Value iteration and policy iteration as complete methods: run to the end, and return an optimum."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from formulations.mdp.dp import inexact, policy_iteration, value_iteration
from formulations.mdp.dp.greedy import greedy
from formulations.mdp.dp.value_iteration import Sweep
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers, Settings

MOST_SWEEPS = 200_000
# After this many sweeps it is quicker to jump ahead by policy iteration than to sweep on.
_SWEEPS_BEFORE_JUMP = 100
# Up to this many states, an exact evaluation is as cheap as a rough one.
_EXACT_STATES = 600
_MOST_INEXACT_ROUNDS = 100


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
    began = time.perf_counter()
    return _converge(process, islice(value_iteration.sweeps(process, guess), most), settings, began)


def by_policy_iteration(process: Process, settings: Settings, choice: Integers | None = None) -> Optimum:
    began = time.perf_counter()
    count = 0
    if process.criterion == Criterion.DISCOUNTED and process.size > _EXACT_STATES:
        found = _converge(process, islice(inexact.rounds(process, choice), _MOST_INEXACT_ROUNDS), settings, began)
        if found.converged or not settings.remaining:
            return found
        choice, count = found.choice, found.iterations  # exact evaluations are sure to finish
    for step in policy_iteration.rounds(process, choice):
        count += 1
        if step.final or not settings.remaining:
            break
    if process.criterion == Criterion.AVERAGE:
        choice = policy_iteration.settle_average(process, step.choice) if step.final else step.choice
    else:
        choice = greedy(process, step.values)
    return Optimum(step.values, choice, step.final, iterations=count, seconds=time.perf_counter() - began)


def _converge(process: Process, sweeps: Iterable[Sweep], settings: Settings, began: float) -> Optimum:
    count = 0
    target = np.inf
    for sweep in sweeps:
        count += 1
        # The target moves little, and is worked out afresh only now and then, or once it is met.
        if sweep.bound and (sweep.bound <= target or not count % 16):
            target = value_iteration.precision(process, sweep.values)
        converged = sweep.bound <= target
        if converged or not settings.remaining:
            break
    if sweep.bias is not None:
        choice = policy_iteration.settle_average(process, process.stacked.argmax(process.backup(sweep.bias)))
    else:
        choice = greedy(process, sweep.values) if sweep.choice is None else sweep.choice
    return Optimum(sweep.values, choice, converged, sweep.bound, count, time.perf_counter() - began)


def fastest_optimum(process: Process, choice: Integers | None = None) -> Optimum:
    """An optimum by the cheapest method, for starting bases and pricing. `choice` is a policy to start from."""
    if process.finite:
        return by_value_iteration(process, Settings())
    return by_policy_iteration(process, Settings(), choice)


def optimum_with_bound(process: Process) -> Optimum:
    """Value iteration's answer with its proved bound, even where plain sweeps would take too long.

    The bounds hold from any starting point, so a slow run restarts from policy iteration's values.
    """
    plain = by_value_iteration(process, Settings(), _SWEEPS_BEFORE_JUMP)
    if plain.converged:
        return plain
    if process.criterion == Criterion.AVERAGE:
        guess = policy_iteration.last_round(process, plain.choice).bias
    else:
        guess = fastest_optimum(process).values
    most = _SWEEPS_BEFORE_JUMP if process.criterion == Criterion.DISCOUNTED else MOST_SWEEPS
    restarted = by_value_iteration(process, Settings(), most, guess)
    return replace(restarted, iterations=plain.iterations + restarted.iterations)

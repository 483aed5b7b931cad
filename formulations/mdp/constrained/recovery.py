"""From the occupancies of a linked LP to a policy for every state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from formulations import tolerances
from formulations.check import Check
from formulations.mdp import graph
from formulations.mdp.checks.causes import numerical_cause
from formulations.mdp.checks.linked import by_evaluation
from formulations.mdp.checks.proof import Proof
from formulations.mdp.constrained.linked import forbidden_pairs, priced
from formulations.mdp.constrained.solver import LinkedSolution
from formulations.mdp.dp import iteration
from formulations.mdp.dp.absorption import made_to_end, with_toll
from formulations.mdp.dp.evaluation import occupancy
from formulations.mdp.dp.proving import prove
from formulations.mdp.lp.shape import Shape
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers, Mask

# A penalty this many times the largest reward keeps a forbidden action out of states that are never reached.
_DETERRENT = 1e6
NOT_STATIONARY = (
    "No stationary policy that we found attains the LP's value. Under the average criterion the optimum "
    "may split its time among several recurrent classes, which takes a draw of lots at the start or a "
    "switch between policies."
)


@dataclass(frozen=True, eq=False)
class Reading:
    """A policy, and whether it does on the MDP what the LP promised."""

    policy: Floats
    evaluation: Check
    lagrangian: Process
    choice: Integers  # optimal for the Lagrangian


def read(process: Process, found: LinkedSolution) -> Reading:
    """Act in proportion to the occupancies. Where they say nothing, act as is best at the shadow prices."""
    linking = found.linking
    solution = found.solution
    assert solution.values is not None
    forbidden = forbidden_pairs(linking, process.pairs)
    visits = np.where(forbidden, 0.0, solution.values[: process.pairs])
    lagrangian = with_toll(priced(process, linking, solution.duals), process)
    completion = _deterred(lagrangian, forbidden)
    best = iteration.fastest_optimum(completion)

    # A tiny occupancy is usually a solver's noise. If the policy fails without them, they were meant.
    trusted = _without_noise(completion, best.values, visits, has_prices=solution.duals is not None)
    candidates = chain(_policies(process, found, trusted, best.choice), _policies(process, found, visits, best.choice))
    failed = []
    for policy in candidates:
        reading = Reading(
            policy,
            by_evaluation(process, linking, solution, policy, occupancy(process, policy)),
            lagrangian,
            best.choice,
        )
        if reading.evaluation.passed:
            return reading
        failed.append(reading)
    closest = min(failed, key=lambda reading: reading.evaluation.error or 0.0)
    detail = f"{closest.evaluation.detail} {_obstacle(process, visits)}".strip()
    return replace(closest, evaluation=replace(closest.evaluation, detail=detail))


def proved_lagrangian(process: Process, guess: Integers, exact: Process) -> tuple[Process, Proof]:
    """For the check. `exact` is the process at some prices, and `guess` a choice that is good for it."""
    lagrangian = with_toll(exact, process)
    return lagrangian, prove(lagrangian, iteration.fastest_optimum(lagrangian, guess))


def _obstacle(process: Process, visits: Floats) -> str:
    """Why a policy may fail to earn what the LP promises."""
    if process.criterion == Criterion.AVERAGE or process.may_cycle:
        cycles = graph.end_components(process.stacked, visits > tolerances.UNVISITED).count
        if process.may_cycle and cycles:
            return "The LP may count flow on a cycle that its policy never enters. Use a discount below 1."
        if process.multichain or cycles > 1:
            return NOT_STATIONARY
    return numerical_cause(process)


def _deterred(lagrangian: Process, forbidden: Mask) -> Process:
    if not forbidden.any():
        return lagrangian
    reward = lagrangian.reward
    return lagrangian.with_reward(reward - forbidden * _DETERRENT * (np.abs(reward).max() or 1.0))


def _without_noise(lagrangian: Process, values: Floats, visits: Floats, *, has_prices: bool) -> Floats:
    stage = lagrangian.stacked
    trusted = visits > (tolerances.UNVISITED if has_prices else tolerances.SOLVED)
    trusted &= visits > tolerances.SOLVED * stage.best(visits)[stage.state]
    if has_prices and lagrangian.criterion != Criterion.AVERAGE:
        best = values[stage.state]
        tied = lagrangian.backup(values) >= best - tolerances.CHECK * np.abs(best)
        trusted &= tied | (visits > tolerances.RESOLVED)
    return np.where(trusted, visits, 0.0)


def _policies(process: Process, found: LinkedSolution, visits: Floats, choice: Integers) -> Iterator[Floats]:
    """Policies that follow the occupancies, and differ in the states that have none."""
    best = process.as_policy(choice)
    yield in_proportion(process, visits, best)
    if process.criterion != Criterion.AVERAGE:
        return
    # The other states must also lead into the classes that the occupancies describe.
    stage = process.stacked
    yield in_proportion(process, visits, process.as_policy(graph.heading_for(stage, visits > 0)))
    if process.multichain and found.full_lp is not None and found.full_lp[1].values is not None:
        transient = found.full_lp[1].values[Shape.of(process).columns["transient"]]
        on_the_way = in_proportion(process, transient * (transient > tolerances.UNVISITED), best)
        yield in_proportion(process, visits, on_the_way)


def in_proportion(process: Process, visits: Floats, fallback: Floats) -> Floats:
    stage = process.stacked
    present = stage.total(visits)[stage.state]
    return made_to_end(process, np.divide(visits, present, out=fallback.copy(), where=present > 0))

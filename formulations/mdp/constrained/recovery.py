"""From the occupancies of a linked LP to a policy for every state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.check import Check
from formulations.mdp import graph
from formulations.mdp.checks.causes import numerical_cause
from formulations.mdp.checks.constrained import by_evaluation
from formulations.mdp.checks.proof import Proof
from formulations.mdp.constrained.linking import forbidden_pairs, priced
from formulations.mdp.dp import iteration
from formulations.mdp.dp.absorption import made_to_end, with_toll
from formulations.mdp.dp.evaluation import occupancy
from formulations.mdp.dp.proving import prove
from formulations.mdp.lp import verified
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers, Mask, Program
from solvers.settings import Settings
from solvers.solution import Solution
from solvers.solve import solve
from solvers.verify import kkt

# A penalty this many times the largest reward keeps a forbidden action out of states that are never reached.
_DETERRENT = 1e6


@dataclass(frozen=True, eq=False)
class Reading:
    """A policy with its own `visits`, and whether it does on the MDP what the LP promised."""

    policy: Floats
    visits: Floats
    evaluation: Check
    lagrangian: Process
    choice: Integers  # optimal for the Lagrangian


def read(process: Process, linking: Program, solution: Solution, guess: Integers | None = None) -> Reading:
    """Act in proportion to the occupancies. Where they say nothing, act as is best at the shadow prices.

    `guess` is a choice that is good at those prices.
    """
    assert solution.values is not None
    forbidden = forbidden_pairs(linking.with_integers_at(solution.values), process.pairs)
    visits = np.where(forbidden, 0.0, solution.values[: process.pairs])
    lagrangian = with_toll(priced(process, linking, solution.duals), process)
    completion = _deterred(lagrangian, forbidden)
    best = iteration.fastest_optimum(completion, guess)

    # A tiny occupancy is usually a solver's noise. If the policy fails without them, they were meant.
    trusted = _without_noise(completion, best.values, visits, has_prices=solution.duals is not None)
    failed = []
    for policy in chain.from_iterable(_policies(process, own, best.choice, forbidden) for own in (trusted, visits)):
        own_visits = occupancy(process, policy)
        evaluation = by_evaluation(process, linking, solution, policy, own_visits)
        reading = Reading(policy, own_visits, evaluation, lagrangian, best.choice)
        if evaluation.passed:
            return reading
        failed.append(reading)
    closest = min(failed, key=lambda reading: reading.evaluation.error or 0.0)
    if closest.evaluation.error is not None and closest.evaluation.error > tolerances.RARE:
        return closest
    detail = f"{closest.evaluation.detail} {numerical_cause(process)}".strip()
    return replace(closest, evaluation=replace(closest.evaluation, detail=detail))


def proved_lagrangian(process: Process, guess: Integers, exact: Process) -> tuple[Process, Proof]:
    """For the check. `exact` is the process at some prices, and `guess` a choice that is good for it."""
    lagrangian = with_toll(exact, process)
    return lagrangian, prove(lagrangian, iteration.fastest_optimum(lagrangian, guess))


def completed(linking: Program, known: Floats) -> Floats | None:
    """The best point of the program with these values, where they are not NaN; or None if they break a row."""
    free = np.flatnonzero(np.isnan(known))
    point = np.nan_to_num(known)
    if free.size:
        rows = np.unique(linking.matrix[:, free].indices)
        used = linking.activity(point)[rows]
        rounding = tolerances.TIE * (linking.sizes @ np.abs(point))[rows]
        rest = linking.taken(rows, free)
        lower, upper = (np.where(np.abs(b - used) <= rounding, 0.0, b - used) for b in (rest.row_lower, rest.row_upper))
        extras = solve(replace(rest, row_lower=lower, row_upper=upper), Settings()).values
        if extras is None:
            return None
        point[free] = extras
    within_bounds = (linking.lower <= point) & (point <= linking.upper)
    return point if within_bounds.all() and kkt.is_feasible(linking, point) else None


def in_proportion(process: Process, visits: Floats, fallback: Floats) -> Floats:
    """The policy that takes actions in proportion to their visits, and follows `fallback` where there are none."""
    stage = process.stacked
    present = stage.total(visits)[stage.state]
    return np.divide(visits, present, out=fallback.copy(), where=present > 0)


def heading_for(process: Process, goal: Mask, allowed: Mask, fallback: Floats) -> Floats:
    """The policy that makes for the `goal` pairs by allowed ones, and follows `fallback` where it cannot."""
    stage = process.stacked
    heading = process.as_policy(graph.heading_for(stage, goal, allowed))
    return np.where(graph.cut_off(stage, goal, allowed)[stage.state], fallback, heading)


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


def _policies(process: Process, visits: Floats, choice: Integers, forbidden: Mask) -> Iterator[Floats]:
    """Policies that follow the occupancies, and differ in the states that have none."""
    best = process.as_policy(choice)
    if process.criterion != Criterion.AVERAGE:
        yield made_to_end(process, in_proportion(process, visits, best))
        return
    # No penalty on a single step deters an action that leads to a better average, so it is replaced.
    stage = process.stacked
    avoidable = forbidden[choice] & graph.owners(stage, ~forbidden)
    permitted = process.as_policy(np.where(avoidable, stage.argmax((~forbidden).astype(float)), choice))
    yield in_proportion(process, visits, permitted)

    # The other states must lead into the classes that the occupancies describe: by a forbidden action, if need be.
    for allowed in (~forbidden, np.ones_like(forbidden))[: 1 + forbidden.any()]:
        onward = heading_for(process, visits > 0, allowed, permitted)
        yield in_proportion(process, visits, onward)
        if (passing := _passing(process, visits, allowed)) is not None:
            yield in_proportion(process, visits, in_proportion(process, passing, onward))


def _passing(process: Process, visits: Floats, allowed: Mask) -> Floats | None:
    """Visits to the other states that carry the start into each class in its share of the time, if there are any."""
    stage = process.stacked
    settled = graph.owners(stage, visits > 0)
    pairs = np.flatnonzero(allowed & ~settled[stage.state])
    block = graph.connected_blocks(stage, visits > 0)  # a state with no visits is a block of its own
    if not pairs.size or len(np.unique(block[settled])) == 1:
        return None
    by_block = sparse.csr_array((np.ones(stage.size), (block, np.arange(stage.size))))
    to_send = by_block @ (process.start - stage.total(visits))
    net_outflow = by_block @ stage.outflow(1.0)[pairs].T
    rows = np.arange(len(to_send)) != block[stage.state[visits.argmax()]]  # the rows add up to zero, so one is left out
    found = verified.solve(Program.of(1.0, net_outflow[rows], to_send[rows], to_send[rows]), Settings())
    if found.values is None:
        return None
    return np.bincount(pairs, found.values * (found.values > tolerances.UNVISITED), stage.pairs).astype(float)

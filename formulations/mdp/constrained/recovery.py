"""From the occupancies of a linked LP to a policy for every state, and the two checks of that policy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import and_

import numpy as np

from formulations import tolerances
from formulations.check import Check, timed
from formulations.mdp import graph
from formulations.mdp.checks import crosscheck
from formulations.mdp.constrained.linked import forbidden_pairs, priced
from formulations.mdp.constrained.solver import LinkedSolution
from formulations.mdp.dp import iteration
from formulations.mdp.dp.absorption import cycle_gain, made_to_end
from formulations.mdp.dp.evaluation import occupancy
from formulations.mdp.process import Criterion, Process
from solvers import verify
from solvers.program import Floats, Integers, Mask, Program, Solution, dot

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
    linking, solution = found.linking, found.solution
    assert solution.values is not None
    forbidden = forbidden_pairs(linking, process.pairs)
    visits = np.where(forbidden, 0.0, solution.values[: process.pairs])
    lagrangian = _ending(priced(process, linking, solution.duals), process)
    completion = _deterred(lagrangian, forbidden)
    best = iteration.fastest_optimum(completion)

    # A tiny occupancy is usually a solver's noise. If the policy fails without them, they were meant.
    trusted = _without_noise(completion, best.values, visits, has_prices=solution.duals is not None)
    readings = []
    for occupancies in (trusted, visits):
        for policy in _policies(process, found, occupancies, best.choice):
            readings.append(Reading(policy, by_evaluation(process, linking, solution, policy), lagrangian, best.choice))
            if readings[-1].evaluation.passed:
                return readings[-1]
    return min(readings, key=lambda reading: reading.evaluation.error or 0.0)


def _deterred(lagrangian: Process, forbidden: Mask) -> Process:
    if not forbidden.any():
        return lagrangian
    reward = lagrangian.reward
    return lagrangian.with_reward(reward - forbidden * _DETERRENT * (np.abs(reward).max() or 1.0))


def _without_noise(lagrangian: Process, values: Floats, visits: Floats, *, has_prices: bool) -> Floats:
    stage = lagrangian.stacked
    trusted = visits > (tolerances.UNVISITED if has_prices else tolerances.ITERATION)
    trusted &= visits > tolerances.ITERATION * stage.best(visits)[stage.state]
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
    yield in_proportion(process, visits, process.as_policy(stage.argmax(-graph.steps_to(stage, visits > 0))))
    if process.multichain and found.full_lp is not None and found.full_lp[1].values is not None:
        transient = found.full_lp[1].values[process.pairs : 2 * process.pairs]
        on_the_way = in_proportion(process, transient * (transient > tolerances.UNVISITED), best)
        yield in_proportion(process, visits, on_the_way)


@timed
def check(process: Process, found: LinkedSolution, reading: Reading) -> Check:
    """The policy has been run on the MDP. Now bound what any policy could reach, at each level."""
    levels: Sequence[tuple[Program, Solution]] = (*found.earlier, (found.linking, found.solution))
    bounds = [_by_bound(process, linking, solution) for linking, solution in levels if solution.duals is not None]
    return reduce(and_, bounds, reading.evaluation)


def by_evaluation(process: Process, linking: Program, solution: Solution, policy: Floats) -> Check:
    """Each linking row is held against its own terms under the policy, and so is the objective."""
    assert solution.values is not None
    point = np.append(occupancy(process, policy), solution.values[process.pairs :])
    broken = float(verify.row_errors(linking, point).max(initial=0.0))
    promised, earned = linking.objective(solution.values), linking.objective(point)
    size = dot(np.abs(linking.cost), np.abs(point) + np.abs(solution.values)) / 2 + _rounding(
        linking, point, process.pairs
    )
    shortfall = abs(earned - promised) / size if size else 0.0
    outcome = Check.of("policy evaluation", max(broken, shortfall))
    if outcome.passed:
        return outcome
    if broken > shortfall:
        cause = f"The policy breaks a linking row by {broken:.3g} of its size."
    else:
        cause = f"The answer is {promised:.10g}, but its policy earns {earned:.10g}."
    return replace(outcome, detail=f"{cause} {_obstacle(process, solution.values[: process.pairs])}".strip())


def _by_bound(process: Process, linking: Program, solution: Solution) -> Check:
    """At any prices of the right sign, the Lagrangian's optimum plus the rows' worth bounds the optimum."""
    assert solution.values is not None
    assert solution.duals is not None
    visits, extras = np.split(solution.values, [process.pairs])
    # From here on everything is maximised.
    prices = -linking.cost_sign * solution.duals
    allowed = np.where(prices > 0, linking.row_upper, linking.row_lower)
    prices = np.where(np.isfinite(allowed), prices, 0.0)
    allowed = np.where(prices == 0, 0.0, allowed)
    net, terms = -linking.cost_sign * linking.cost - prices @ linking.matrix, verify.column_sizes(linking, prices)
    matters = (np.abs(net) > tolerances.ITERATION * terms)[process.pairs :]
    best_extras = np.where(matters, np.where(net > 0, linking.upper, linking.lower)[process.pairs :], extras)

    exact = process.with_reward(net[: process.pairs])
    lagrangian = _ending(exact, process)
    best = iteration.optimum_with_bound(lagrangian)
    refund = dot(exact.reward - lagrangian.reward, visits)
    bound = dot(process.initial, best.values) + best.bound + refund
    bound += dot(prices, allowed) + dot(net[process.pairs :], best_extras)
    bound, reached = -linking.cost_sign * bound, dot(linking.cost, solution.values)

    # Large prices cancel, and leave their rounding error behind.
    cancelled = dot(terms, np.abs(solution.values)) * tolerances.ITERATION
    unresolved = cancelled + 2 * best.bound + tolerances.ROUNDING * np.abs(best.values).max()
    size = dot(np.abs(linking.cost), np.abs(solution.values)) + unresolved / tolerances.CHECK
    method = f"{crosscheck.method_name(process)} at the shadow prices"
    error = abs(bound - reached) / size if size else float(bound != reached)
    outcome = Check.of(method, min(error, 1.0) if best.converged else 1.0)
    if outcome.passed:
        return outcome
    answer, bound = reached + linking.offset, bound + linking.offset
    cause = f"The answer is {answer:.10g}, but its prices only bound the optimum by {bound:.10g}."
    return replace(outcome, detail=f"{cause} {crosscheck.numerical_cause(process)}".strip())


def _ending(lagrangian: Process, process: Process) -> Process:
    """Prices can make an endless cycle free. A small toll on it keeps every total finite."""
    if not process.may_cycle:
        return lagrangian
    reward, cycling = lagrangian.reward, process.components.inside
    toll = tolerances.ITERATION * max(np.abs(reward).max(), np.abs(process.reward).max())
    tolled = lagrangian.with_reward(reward - toll * cycling)
    return tolled if cycle_gain(tolled).max() < 0 else process


def in_proportion(process: Process, visits: Floats, fallback: Floats) -> Floats:
    stage = process.stacked
    present = stage.total(visits)[stage.state]
    return made_to_end(process, np.divide(visits, present, out=fallback.copy(), where=present > 0))


def _obstacle(process: Process, visits: Floats) -> str:
    """Why a policy may fail to earn what the LP promises."""
    if process.criterion == Criterion.AVERAGE or process.may_cycle:
        cycles = graph.end_components(process.stacked, visits > tolerances.UNVISITED).count
        if process.may_cycle and cycles:
            return "The LP may count flow on a cycle that its policy never enters. Use a discount below 1."
        if process.multichain or cycles > 1:
            return NOT_STATIONARY
    return crosscheck.numerical_cause(process)


def _rounding(linking: Program, point: Floats, pairs: int) -> float:
    """The size against which an objective counts as zero: the cheapest pair's cost on a rounding error's visits."""
    costs = np.abs(linking.cost[:pairs][linking.cost[:pairs] != 0])
    return float(costs.min() * point[:pairs].sum() * tolerances.ROUNDING / tolerances.CHECK) if costs.size else 0.0

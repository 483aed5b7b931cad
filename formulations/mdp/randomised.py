"""From the occupancies of a linked LP to a policy for every state, and the two checks of that policy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import and_

import numpy as np

from formulations import tolerances
from formulations.check import Check, timed
from formulations.mdp import crosscheck, graph, iteration
from formulations.mdp.absorption import cycle_gain, made_to_end
from formulations.mdp.evaluation import occupancy
from formulations.mdp.linked import priced
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Integers, Program, Solution

# A penalty this many times the largest reward keeps a banned action out of states that are never reached.
_DETERRENT = 1e6
# A row whose terms all but vanish is measured against this share of its largest coefficient.
_SMALLEST_SIZE = 1e-2
NOT_STATIONARY = (
    "No stationary policy that we found attains the LP's value. Under the average criterion the optimum "
    "may split its time among several recurrent classes, which takes a draw of lots at the start or a "
    "switch between policies."
)


@dataclass(frozen=True, eq=False)
class Reading:
    policy: Floats
    lagrangian: Process
    choice: Integers  # optimal for the Lagrangian


def read(
    process: Process, side: Program, solution: Solution, transient: Floats | None = None, banned: Integers | None = None
) -> Reading:
    """Act in proportion to the occupancies. Where they say nothing, act as is best at the shadow prices."""
    assert solution.values is not None
    stage, visits = process.whole, solution.values[: process.pairs]
    lagrangian = _ending(priced(process, side, solution.duals), process)
    if banned is not None and banned.size:
        reward = lagrangian.reward
        reward[banned] -= _DETERRENT * (np.abs(reward).max() or 1.0)
        completion = lagrangian.with_reward(reward)
    else:
        completion = lagrangian
    best = iteration.quickest(completion)

    trusted = visits > (tolerances.UNVISITED if solution.duals is not None else tolerances.ITERATION)
    if solution.duals is not None and process.criterion != Criterion.AVERAGE:
        values = best.values[stage.state]
        tied = completion.backup(best.values) >= values - tolerances.CHECK * np.abs(values)
        trusted &= tied | (visits > tolerances.RESOLVED)
    visits = np.where(trusted, visits, 0.0)
    elsewhere = [process.as_policy(best.choice)]
    if process.criterion == Criterion.AVERAGE:
        # The other states must also lead into the classes that the occupancies describe.
        elsewhere.append(process.as_policy(stage.argmax(-graph.steps_to(stage, trusted))))
        if transient is not None:
            elsewhere.append(in_proportion(process, transient * (transient > tolerances.UNVISITED), elsewhere[0]))
    policies = [in_proportion(process, visits, fallback) for fallback in elsewhere]
    if len(policies) > 1:
        errors = [np.abs(occupancy(process, policy) - visits).sum() for policy in policies]
        policies = [p for p, error in zip(policies, errors, strict=True) if error <= min(errors) + tolerances.CHECK]
    return Reading(policies[0], lagrangian, best.choice)


@timed
def check(
    process: Process,
    side: Program,
    solution: Solution,
    policy: Floats,
    earlier: Sequence[tuple[Program, Solution]] = (),
) -> Check:
    """Run the policy on the MDP. Then bound what any policy could reach, at this level and each `earlier` one."""
    bounds = [_by_bound(process, *level) for level in (*earlier, (side, solution)) if level[1].duals is not None]
    return reduce(and_, bounds, by_evaluation(process, side, solution, policy))


def by_evaluation(process: Process, side: Program, solution: Solution, policy: Floats) -> Check:
    assert solution.values is not None
    assert solution.objective is not None
    point = np.append(occupancy(process, policy), solution.values[process.pairs :])
    levels, sizes = side.activity(point), abs(side.matrix)
    scale = sizes @ np.abs(point) + _SMALLEST_SIZE * sizes.max(axis=1).toarray().ravel() if side.rows else 1.0
    broken = np.maximum(side.row_lower - levels, levels - side.row_upper) / np.where(scale, scale, 1.0)
    earned = float(side.cost @ point + side.offset)
    shortfall = abs(earned - solution.objective) / _objective_size(side, point)
    outcome = Check.of("policy evaluation", max(broken.max(initial=0.0), shortfall))
    if outcome.passed:
        return outcome
    cause = (
        f"The policy breaks a linking row by {broken.max(initial=0.0):.3g} of its size."
        if broken.max(initial=0.0) > shortfall
        else f"The answer is {solution.objective:.10g}, but its policy earns {earned:.10g}."
    )
    cause += f" {_obstacle(process, solution.values[: process.pairs])}"
    return replace(outcome, detail=cause.strip())


def _by_bound(process: Process, side: Program, solution: Solution) -> Check:
    """At any prices of the right sign, the Lagrangian's optimum plus the rows' worth bounds the optimum."""
    assert solution.values is not None
    assert solution.duals is not None
    assert solution.objective is not None
    # From here on everything is maximised.
    prices = -side.sign * solution.duals
    allowed = np.where(prices > 0, side.row_upper, side.row_lower)
    prices = np.where(np.isfinite(allowed), prices, 0.0)
    net = -side.sign * side.cost - prices @ side.matrix
    extreme = np.where(net > 0, side.upper, side.lower)[process.pairs :]
    extras = np.where(np.isfinite(extreme), extreme, solution.values[process.pairs :])

    exact = process.with_reward(net[: process.pairs])
    lagrangian = _ending(exact, process)
    best = iteration.bounded(lagrangian)
    refund = (exact.reward - lagrangian.reward) @ solution.values[: process.pairs]
    worth = prices @ np.where(prices, allowed, 0.0)
    bound = process.initial @ best.values + best.bound + refund + worth + net[process.pairs :] @ extras
    bound = -side.sign * bound + side.offset
    # Large prices cancel, and leave their rounding error behind.
    size = _objective_size(side, solution.values) + abs(worth) * tolerances.ITERATION / tolerances.CHECK
    method = f"{crosscheck.method_name(process)} at the shadow prices"
    outcome = Check.of(method, abs(bound - solution.objective) / size)
    if outcome.passed:
        return outcome
    cause = f"The answer is {solution.objective:.10g}, but its prices only bound the optimum by {bound:.10g}."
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
    stage = process.whole
    visits = np.where(visits > tolerances.ITERATION * stage.best(visits)[stage.state], visits, 0.0)
    present = stage.total(visits)[stage.state]
    return made_to_end(process, np.divide(visits, present, out=fallback.copy(), where=present > 0))


def _obstacle(process: Process, visits: Floats) -> str:
    """Why a policy may fail to earn what the LP promises."""
    if process.criterion == Criterion.AVERAGE or process.may_cycle:
        cycles = graph.end_components(process.whole, visits > tolerances.UNVISITED).count
        if process.may_cycle and cycles:
            return "The LP may count flow on a cycle that its policy never enters. Use a discount below 1."
        if process.multichain or cycles > 1:
            return NOT_STATIONARY
    return crosscheck.numerical_cause(process)


def _objective_size(side: Program, point: Floats) -> float:
    costs = np.abs(side.cost[side.cost != 0])
    return float(np.abs(side.cost) @ np.abs(point) + (costs.min() if costs.size else 1.0))

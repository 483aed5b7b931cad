"""The two checks of a policy under linking rows: run it on the MDP, and bound what any policy could reach."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import and_

import numpy as np

from formulations import tolerances
from formulations.check import Check, timed
from formulations.mdp import graph
from formulations.mdp.checks import crosscheck
from formulations.mdp.dp import iteration
from formulations.mdp.dp.absorption import with_toll
from formulations.mdp.dp.evaluation import occupancy
from formulations.mdp.process import Criterion, Process
from solvers import verify
from solvers.program import Floats, Program, Solution, dot

NOT_STATIONARY = (
    "No stationary policy that we found attains the LP's value. Under the average criterion the optimum "
    "may split its time among several recurrent classes, which takes a draw of lots at the start or a "
    "switch between policies."
)


@timed
def by_bounds(process: Process, levels: Sequence[tuple[Program, Solution]]) -> Check:
    """Bound what any policy could reach, at each level of goals that has prices."""
    bounds = [_by_bound(process, linking, solution) for linking, solution in levels if solution.duals is not None]
    return reduce(and_, bounds, Check("none", None))


def by_evaluation(process: Process, linking: Program, solution: Solution, policy: Floats) -> Check:
    """Each linking row is held against its own terms under the policy, and so is the objective."""
    assert solution.values is not None
    point = np.append(occupancy(process, policy), solution.values[process.pairs :])
    broken = float(verify.row_errors(linking, point).max(initial=0.0))
    promised = linking.objective(solution.values)
    earned = linking.objective(point)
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
    net = -linking.cost_sign * linking.cost - prices @ linking.matrix
    terms = verify.column_sizes(linking, prices)
    matters = (np.abs(net) > tolerances.SOLVED * terms)[process.pairs :]
    best_extras = np.where(matters, np.where(net > 0, linking.upper, linking.lower)[process.pairs :], extras)

    exact = process.with_reward(net[: process.pairs])
    lagrangian = with_toll(exact, process)
    best = iteration.optimum_with_bound(lagrangian)
    refund = dot(exact.reward - lagrangian.reward, visits)
    bound = dot(process.initial, best.values) + best.bound + refund
    bound += dot(prices, allowed) + dot(net[process.pairs :], best_extras)
    bound = -linking.cost_sign * bound
    reached = dot(linking.cost, solution.values)

    # Large prices cancel, and leave their rounding error behind.
    cancelled = dot(terms, np.abs(solution.values)) * tolerances.SOLVED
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

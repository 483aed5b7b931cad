"""The two checks of a policy under linking rows: run it on the MDP, and bound what any policy could reach."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import and_

import numpy as np

from formulations import tolerances
from formulations.check import Check, timed
from formulations.mdp.checks import flows, optimum
from formulations.mdp.checks.causes import numerical_cause
from formulations.mdp.checks.proof import Proof
from formulations.mdp.process import Process
from solvers.program import Floats, Program, dot
from solvers.solution import Solution
from solvers.verify import kkt

# Solves an MDP, or one with a small toll on its free cycles, and returns that with its proof. It is not trusted.
Prover = Callable[[Process], tuple[Process, Proof]]


@timed
def by_bounds(process: Process, levels: Sequence[tuple[Program, Solution]], prove: Prover) -> Check:
    """Bound what any policy could reach, at each level of goals that has prices."""
    priced = [(linking, solution) for linking, solution in levels if solution.duals is not None]
    return reduce(and_, (_by_bound(process, *level, prove) for level in priced), Check("none", None))


def by_evaluation(process: Process, linking: Program, solution: Solution, policy: Floats, visits: Floats) -> Check:
    """Hold each linking row, and the objective, against their own terms. `visits` are said to be the policy's."""
    assert solution.values is not None
    balance = Check.of("policy evaluation", flows.imbalance(process, policy, visits))
    if not balance.passed:
        return replace(balance, detail=f"The policy's flows do not balance. {numerical_cause(process)}".strip())
    point = np.append(visits, solution.values[process.pairs :])
    broken = float(kkt.row_errors(linking, point).max(initial=0.0))
    promised = linking.objective(solution.values)
    earned = linking.objective(point)
    size = dot(np.abs(linking.cost), np.abs(point) + np.abs(solution.values)) / 2
    size += _rounding(linking, point, process.pairs)
    shortfall = abs(earned - promised) / size if size else 0.0
    outcome = Check.of("policy evaluation", max(broken, shortfall))
    if outcome.passed:
        return outcome
    if broken > shortfall:
        cause = f"The policy breaks a linking row by {broken:.3g} of its size."
    else:
        cause = f"The answer is {promised:.10g}, but its policy earns {earned:.10g}."
    return replace(outcome, detail=cause)


def _by_bound(process: Process, linking: Program, solution: Solution, prove: Prover) -> Check:
    """At any prices of the right sign, the Lagrangian's optimum plus the rows' worth bounds the optimum."""
    assert solution.values is not None
    assert solution.duals is not None
    method = f"{optimum.method_name(process)} at the shadow prices"
    best_ends = np.where(linking.cost_sign * linking.cost > 0, linking.lower, linking.upper)
    if not linking.cost[: process.pairs].any() and (solution.values == best_ends)[linking.cost != 0].all():
        return Check.of(method, 0.0)  # goals that are all met need no prices: no miss can be less
    visits, extras = np.split(solution.values, [process.pairs])
    # From here on everything is maximised.
    prices = -linking.cost_sign * solution.duals
    allowed = np.where(prices > 0, linking.row_upper, linking.row_lower)
    prices = np.where(np.isfinite(allowed), prices, 0.0)
    allowed = np.where(prices == 0, 0.0, allowed)
    net = -linking.cost_sign * linking.cost - prices @ linking.matrix
    terms = kkt.column_sizes(linking, prices)
    matters = (np.abs(net) > tolerances.SOLVED * terms)[process.pairs :]
    best_extras = np.where(matters, np.where(net > 0, linking.upper, linking.lower)[process.pairs :], extras)

    exact = process.with_reward(net[: process.pairs])
    lagrangian, proof = prove(exact)
    *_, (_, above, _) = optimum.bounds(lagrangian, proof)
    values = proof.values[: len(process.start)]
    started = process.start > 0
    doubt = dot(process.start[started], np.broadcast_to(above, len(values))[started])
    refund = dot(exact.reward - lagrangian.reward, visits)
    bound = dot(process.start, values) + doubt + refund
    bound += dot(prices, allowed) + dot(net[process.pairs :], best_extras)
    bound = -linking.cost_sign * bound
    reached = dot(linking.cost, solution.values)

    # Large prices cancel, and leave their rounding error behind.
    cancelled = dot(terms, np.abs(solution.values)) * tolerances.SOLVED
    unresolved = cancelled + tolerances.ITERATION * dot(process.start, np.abs(values))
    unresolved += min(2 * abs(doubt), tolerances.ITERATION * np.abs(proof.values).max()) + tolerances.VANISHING
    size = linking.objective_terms(solution.values) + unresolved / tolerances.CHECK
    error = abs(bound - reached) / size if size else float(bound != reached)
    outcome = Check.of(method, min(error, 1.0))
    if outcome.passed:
        return outcome
    answer, bound = reached + linking.offset, bound + linking.offset
    cause = f"The answer is {answer:.10g}, but its prices only bound the optimum by {bound:.10g}."
    return replace(outcome, detail=f"{cause} {numerical_cause(process)}".strip())


def _rounding(linking: Program, point: Floats, pairs: int) -> float:
    """The size against which an objective counts as zero: the cheapest pair's cost on a rounding error's visits."""
    costs = np.abs(linking.cost[:pairs][linking.cost[:pairs] != 0])
    return float(costs.min() * point[:pairs].sum() * tolerances.ROUNDING / tolerances.CHECK) if costs.size else 0.0

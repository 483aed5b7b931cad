"""An MDP with no limits or goals: by its LP, or by iteration.

Whichever method finds the values, the check holds them against a proof that dynamic programming supplies.
"""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from numbers import Integral

import numpy as np

from formulations import tolerances
from formulations.check import SKIPPED
from formulations.mdp.checks import optimum
from formulations.mdp.checks.causes import numerical_cause
from formulations.mdp.checks.proof import Proof, relative
from formulations.mdp.dp import iteration, proving, value_iteration
from formulations.mdp.dp.equations import Unsolvable
from formulations.mdp.dp.evaluation import evaluate
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.lp import routes, unconstrained
from formulations.mdp.lp.routes import Route
from formulations.mdp.lp.unconstrained import Outcome
from formulations.mdp.process import Process
from optmodels.core.policy import EvaluatedPolicy, Pricing
from optmodels.core.records import SolverRun
from optmodels.core.request import POLICY_ITERATION, VALUE_ITERATION, Request
from optmodels.core.result import Result
from optmodels.version import VERSION
from solvers.adapters import registry
from solvers.errors import InputError
from solvers.program import Floats
from solvers.settings import Settings
from solvers.solution import Status

log = logging.getLogger("optmodels")

# The starting policy is optimal, so a solver that needs more pivots than this has lost its way.
_FEW_PIVOTS = 300


def by_lp(process: Process, request: Request, route: Route) -> Result:
    settings = request.settings
    unconstrained.require_route(process, settings, route, cold=request.cold)
    warm = route != Route.EPOCHS and not request.cold and registry.takes_basis(settings)
    began = time.perf_counter()
    log.info("Finding a policy by dynamic programming")
    found, proof = iteration.proved_optimum(process, settings)
    seconds = time.perf_counter() - began
    if proof is None:
        return _stopped(_iteration_run(POLICY_ITERATION, found, seconds), "The time limit was reached before the LP.")

    outcome = _solved(process, request, route, proof, warm=warm)
    run = SolverRun.of(outcome.solution, settings, outcome.start, outcome.route, request.lp_form)
    if outcome.values is not None:
        result = _checked(process, _resolved(outcome.values, proof), proof, run, request)
        # Where the solver had no use for the policy, finding it was only part of the check.
        return result if warm else replace(result, check=replace(result.check, seconds=result.check.seconds + seconds))

    # This LP always has an optimum, so any other ending is a stop or a numerical failure.
    said = outcome.solution.message or f"The solver called the LP {outcome.solution.status}, which it is not."
    if not settings.remaining or settings.options:
        return _stopped(run, said)
    gives_values = registry.adapter(settings.solver).OFFERS.duals
    if gives_values and (request.route is not None or request.cold or settings.algorithm):
        return _stopped(run, f"{said} {numerical_cause(process) or 'Try the method policy-iteration.'}")
    result = _checked(process, proof.middle, proof, _iteration_run(POLICY_ITERATION, found, seconds), request)
    note = f"{settings.solver} failed on the LP, so this is policy iteration's answer. {said}"
    if not gives_values:
        note = f"{settings.solver} gives no shadow prices to verify its optimum, so this is policy iteration's answer."
    return replace(result, notes=(note,))


def by_policy_iteration(process: Process, request: Request) -> Result:
    _refuse_options(request)
    began = time.perf_counter()
    found, proof = iteration.proved_optimum(process, request.settings)
    run = _iteration_run(POLICY_ITERATION, found, time.perf_counter() - began)
    if proof is None:
        return _stopped(run, f"The time limit was reached after {found.iterations:,} iterations.")
    return _checked(process, proof.middle, proof, run, request)


def by_value_iteration(process: Process, request: Request) -> Result:
    _refuse_options(request, "max_iter")
    most = request.settings.options.get("max_iter", value_iteration.MOST_SWEEPS)
    if isinstance(most, bool) or not isinstance(most, Integral) or most < 1:
        raise InputError(f"The option max_iter is {most!r}; give a whole number of sweeps, 1 or more.")
    began = time.perf_counter()
    found = value_iteration.solve(process, request.settings, int(most))
    run = _iteration_run(VALUE_ITERATION, found, time.perf_counter() - began)
    advice = 'The method "policy-iteration" does not depend on how fast the process mixes.'
    if not found.converged:
        reason = "it would take too many more" if request.settings.remaining else "the time limit was reached"
        return _stopped(run, f"No convergence after {found.iterations:,} iterations: {reason}. {advice}")

    proof = (
        Proof(found.values, found.choice)
        if process.finite
        else iteration.proved_optimum(process, Settings(), found.choice)[1]
    )
    assert proof is not None
    result = _checked(process, _resolved(found.values, proof), proof, run, replace(request, check=True))
    if not (result.succeeded or process.finite) and proving.is_tight(process, proof):
        return replace(_stopped(run, f"The values stopped moving short of the optimum. {advice}"), check=result.check)
    return result if request.check or not result.succeeded else replace(result, check=SKIPPED)


def _solved(process: Process, request: Request, route: Route, proof: Proof, *, warm: bool) -> Outcome:
    settings = request.settings
    if route == Route.CONFIRM:
        outcome = unconstrained.confirm(process, settings, request.lp_form, proof)
        if (
            outcome.values is not None
            or request.route is not None
            or routes.factorising_seconds(process, proof.choice) > 1
        ):
            return outcome
        route = Route.MATRIX
    routes.require_factorisable(process, proof.choice, settings)
    start = proof.choice if warm else None
    asked = request.route is not None or settings.algorithm or settings.options
    if asked or not warm or (process.finite and route == Route.PYOMO):
        return unconstrained.solve_lp(process, settings, request.lp_form, route, start)
    outcome = unconstrained.solve_lp(
        process, replace(settings, pivot_limit=_FEW_PIVOTS, normwise=True), request.lp_form, route, start
    )
    # The route is ours to choose, so a search that has lost its digits to rare events is set aside.
    if (
        outcome.values is not None
        and not process.finite
        and not _agree(process, _resolved(outcome.values, proof), proof)
    ):
        message = "The LP's values lost too many digits."
        outcome = replace(outcome, values=None, solution=replace(outcome.solution, message=message))
    if outcome.values is not None or not settings.remaining:
        return outcome
    if process.finite:
        return unconstrained.solve_lp(process, settings, request.lp_form, Route.EPOCHS, None)
    if routes.can_confirm(process, settings):
        return unconstrained.confirm(process, settings, request.lp_form, proof)
    return outcome


def _agree(process: Process, values: Floats, proof: Proof) -> bool:
    return bool(relative(process, proof, np.abs(values - proof.middle)).max() <= tolerances.CHECK / 2)


def _resolved(values: Floats, proof: Proof) -> Floats:
    """A method works to a share of the largest value. Values that are too small for it are taken from the policy."""
    proved = proof.middle
    if values is proved:
        return values
    error = np.abs(values - proved)
    resolution = tolerances.SOLVED * np.abs(proved).max()
    if proof.bias is not None:  # a gain is a difference of biases, and carries their rounding
        resolution += 10 * tolerances.ROUNDING * np.abs(proof.bias).max()
    unresolved = (error > tolerances.ITERATION * np.abs(proved)) & (error <= resolution)
    return np.where(unresolved, proved, values)


def _checked(process: Process, values: Floats, proof: Proof, run: SolverRun, request: Request) -> Result:
    """An answer that could not be proved is no optimum, whether or not a check was asked for."""
    may_skip = not request.check and proving.is_tight(process, proof)
    if may_skip and (values is proof.values or np.allclose(values, proof.middle, rtol=tolerances.CHECK, atol=0)):
        check = SKIPPED
    else:
        check = optimum.check(process, values, proof)
    if check.passed is False:  # the values are not the policy's, so it is run on its own
        with suppress(Unsolvable):
            values = evaluate(process, process.as_policy(proof.choice))
    plan = EvaluatedPolicy(process, proof.choice, values, Pricing(process, proof.choice))
    return Result(Status.OPTIMAL, plan.objective, run, check, plan=plan)


def _iteration_run(method: str, found: Optimum, seconds: float) -> SolverRun:
    return SolverRun(method, VERSION, seconds, found.iterations, "cold", "iteration")


def _stopped(run: SolverRun, note: str) -> Result:
    return Result(Status.LIMIT, None, run, notes=(note,))


def _refuse_options(request: Request, *known: str) -> None:
    unknown = [name for name in request.settings.options if name not in known]
    if unknown:
        takes = f"takes only {', '.join(known)}" if known else "takes no options"
        raise InputError(f"The method '{request.method}' {takes}. Remove the option {unknown[0]}.")

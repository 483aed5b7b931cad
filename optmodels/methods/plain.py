"""An MDP with no limits or goals: by its LP, or by iteration.

Whichever method finds the values, the check holds them against a proof that dynamic programming supplies.
"""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from functools import cache
from numbers import Integral

import numpy as np

from formulations import tolerances
from formulations.check import SKIPPED
from formulations.mdp import plan
from formulations.mdp.checks import optimum
from formulations.mdp.checks.causes import numerical_cause
from formulations.mdp.checks.proof import Proof, relative
from formulations.mdp.dp import iteration, proving, value_iteration
from formulations.mdp.dp.equations import Unsolvable
from formulations.mdp.dp.evaluation import evaluate
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.lp import unconstrained
from formulations.mdp.lp.unconstrained import Valued
from formulations.mdp.plan import Asked, Facts, Way
from formulations.mdp.process import Process
from formulations.mdp.routes import Route, Start
from optmodels.core.policy import EvaluatedPolicy, Pricing
from optmodels.core.records import SolverRun
from optmodels.core.request import POLICY_ITERATION, VALUE_ITERATION, Request
from optmodels.core.result import Result
from optmodels.core.sizing import Size
from optmodels.version import VERSION
from solvers.errors import InputError
from solvers.plans import loop
from solvers.plans.loop import Outcome
from solvers.program import Floats, Integers
from solvers.record import Attempt
from solvers.settings import Settings
from solvers.solution import Status

log = logging.getLogger("optmodels")


def by_lp(process: Process, request: Request, size: Size) -> Result:
    """Find the best policy by dynamic programming, and then take the steps that `plan.unconstrained` lists."""
    settings = request.settings
    asked = Asked.of(settings, request.route, cold=request.cold)

    @cache
    def by_iteration() -> tuple[SolverRun, Proof | None]:
        began = time.perf_counter()
        log.info("Finding a policy by dynamic programming")
        found, proof = iteration.proved_optimum(process, settings)
        return _iteration_run(POLICY_ITERATION, found, time.perf_counter() - began), proof

    def choice() -> Integers:
        proof = by_iteration()[1]
        return process.first_pairs if proof is None else proof.choice

    steps = plan.unconstrained(Facts.of(process, choice, fits=size.fits(Route.MATRIX)), asked)
    size.require(steps[0].how.route or "iteration", Route.EPOCHS if process.finite else "iteration")
    iterated, proof = by_iteration()
    if proof is None:
        return _stopped(iterated, "The time limit was reached before the LP.")

    def take(way: Way, failed: Result | None) -> Outcome[Result]:
        if way.route is None:
            assert failed is not None
            result = _checked(process, proof.middle, proof, iterated, request)
            result = replace(result, notes=(_why_by_iteration(asked, failed),))
            return Outcome(result, result.status, "", final=True)
        solved = _solved(process, request, way, proof, doubting=not asked.names_the_way)
        solution = solved.solution
        run = SolverRun.of(solution, settings, solved.start, solved.route, request.lp_form)
        if solved.values is None:
            # This LP always has an optimum, so any other ending is a stop or a numerical failure.
            said = solution.message or f"The solver called the LP {solution.status}, which it is not."
            stopped = solution.stopped and asked.gives_duals and way.pivot_limit is None
            if asked.names_the_way and not stopped:
                said = f"{said} {numerical_cause(process) or 'Try the method policy-iteration.'}"
            return Outcome(_stopped(run, said), Status.LIMIT, said, final=stopped)
        result = _checked(process, _resolved(solved.values, proof), proof, run, request)
        if way.start == Start.COLD:  # the solver had no use for the policy, so finding it was only part of the check
            result = replace(result, check=replace(result.check, seconds=result.check.seconds + iterated.seconds))
        return Outcome(result, result.status, result.check.detail, final=True)

    result = loop.follow(steps, take, settings)
    return replace(result, solver=replace(result.solver, attempts=tuple(settings.record.attempts)))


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


def _solved(process: Process, request: Request, way: Way, proof: Proof, *, doubting: bool) -> Valued:
    """With `doubting`, a search that has lost its digits to rare events counts as failed."""
    assert way.route is not None
    settings = replace(request.settings, pivot_limit=way.pivot_limit)
    if way.route == Route.CONFIRM:
        return unconstrained.confirm(process, settings, request.lp_form, proof)
    start = proof.choice if way.start == Start.POLICY_BASIS else None
    solved = unconstrained.solve_lp(process, settings, request.lp_form, way.route, start)
    if (
        solved.values is None
        or process.finite
        or not doubting
        or _agree(process, _resolved(solved.values, proof), proof)
    ):
        return solved
    return replace(
        solved, values=None, solution=replace(solved.solution, message="The LP's values lost too many digits.")
    )


def _why_by_iteration(asked: Asked, failed: Result) -> str:
    if not asked.gives_duals:
        return f"{asked.solver} gives no shadow prices to verify its optimum, so this is policy iteration's answer."
    return f"{asked.solver} failed on the LP, so this is policy iteration's answer. {failed.notes[0]}"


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
    policy = EvaluatedPolicy(process, proof.choice, values, Pricing(process, proof.choice))
    return Result(Status.OPTIMAL, policy.objective, run, check, plan=policy)


def _iteration_run(method: str, found: Optimum, seconds: float) -> SolverRun:
    attempt = Attempt(method, "converged" if found.converged else "did not converge", seconds)
    return SolverRun(method, VERSION, seconds, found.iterations, "cold", "iteration", attempts=(attempt,))


def _stopped(run: SolverRun, note: str) -> Result:
    return Result(Status.LIMIT, None, run, notes=(note,))


def _refuse_options(request: Request, *known: str) -> None:
    unknown = [name for name in request.settings.options if name not in known]
    if unknown:
        takes = f"takes only {', '.join(known)}" if known else "takes no options"
        raise InputError(f"The method '{request.method}' {takes}. Remove the option {unknown[0]}.")

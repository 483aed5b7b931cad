"""An MDP with no limits or goals: by its LP, or by iteration."""

from formulations.check import SKIPPED, Check
from formulations.mdp.checks import crosscheck
from formulations.mdp.dp import iteration
from formulations.mdp.dp.iteration import Optimum
from formulations.mdp.lp.routes import Route
from formulations.mdp.lp.solving import solve_lp
from formulations.mdp.process import Process
from optmodels.core.policy import EvaluatedPolicy, Pricing
from optmodels.core.records import SolverRun
from optmodels.core.request import VALUE_ITERATION, Request
from optmodels.core.result import Result
from optmodels.version import VERSION
from solvers.program import Status


def by_lp(process: Process, request: Request, route: Route) -> Result:
    outcome = solve_lp(process, request.settings, request.lp_form, route, cold=request.cold)
    run = SolverRun.of(outcome.solution, request.settings, outcome.start, outcome.route, request.lp_form)
    if outcome.optimum is None:
        # This LP always has an optimum, so any other ending is a stop or a numerical failure.
        said = outcome.solution.message or f"The solver called the LP {outcome.solution.status}, which it is not."
        cause = crosscheck.numerical_cause(process) if request.settings.remaining and "limit" not in said else ""
        return Result(Status.LIMIT, None, run, notes=(f"{said} {cause}".strip(),))
    check = crosscheck.by_value_iteration(process, outcome.optimum) if request.check else SKIPPED
    return _of_optimum(process, outcome.optimum, run, check)


def by_iteration(process: Process, request: Request) -> Result:
    """Each of the two methods is checked by the other."""
    by_values = request.method == VALUE_ITERATION
    method = iteration.by_value_iteration if by_values else iteration.by_policy_iteration
    found = method(process, request.settings)
    run = SolverRun(request.method, VERSION, found.seconds, found.iterations, "cold", "iteration")
    if not found.converged:
        gap = f", with the values known only to within {found.bound:.3g}" if by_values else ""
        note = f"No convergence after {found.iterations:,} iterations{gap}. Allow more time, or use another method."
        return Result(Status.LIMIT, None, run, notes=(note,))
    checker = crosscheck.by_policy_iteration if by_values else crosscheck.by_value_iteration
    return _of_optimum(process, found, run, checker(process, found) if request.check else SKIPPED)


def _of_optimum(process: Process, found: Optimum, run: SolverRun, check: Check) -> Result:
    plan = EvaluatedPolicy(process, found.choice, found.values, Pricing(process, found.choice))
    return Result(Status.OPTIMAL, plan.objective, run, check, plan=plan)

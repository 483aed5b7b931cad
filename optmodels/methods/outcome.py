"""The last step of every solve of an MDP: say what the reported policy does.

Its cost and its use of each limit are worked out from the problem's own amounts, and from no row of the LP.
"""

from collections.abc import Sequence
from dataclasses import replace

from formulations import tolerances
from formulations.check import Check
from formulations.goals import GoalOutcome
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.records import LimitUse
from optmodels.core.result import Result
from optmodels.core.sections import asked
from optmodels.reports.blocks import number
from solvers.solution import Status

_METHOD = "policy evaluation"


def of_problem(result: Result, mdp: ConstrainedMDP) -> Result:
    """For a problem as it was stated. The objective and the goals are the problem's own, so they are the policy's."""
    plan = result.plan
    if plan is None or result.objective is None or not mdp.is_linked:
        return result  # with no linking rows, the objective was read from the policy's values in the first place
    error = abs(result.objective - plan.objective)
    if error > tolerances.CHECK * max(abs(result.objective), plan.terms(plan.process.objective_name)) > 0:
        check = Check.agreement(_METHOD, result.objective, plan.objective)
        result = replace(result, objective=plan.objective, check=result.check & check)
    goals = {name: GoalOutcome.of(goal, plan.amount(name)) for name, goal in mdp.goals.items()}
    return of_policy(replace(result, goals=goals))


def of_policy(result: Result, broken_rows: Sequence[str] = (), *, keep_policy: bool = False) -> Result:
    """The result with each limit's use. If the policy breaks a limit, or the analyst's `broken_rows`, it is no answer.

    It is then withdrawn, unless the program has an answer of its own, which is reason to `keep_policy`.
    """
    plan = result.plan
    if plan is None:
        return result
    limits = {name: _used(plan, name, limit) for name, limit in result.limits.items()}
    excess = {name: plan.excess(name, limit.as_target) for name, limit in limits.items()}
    faults = [
        f"its {name} is {number(limits[name].use or 0.0)}, against {asked(limits[name])}"
        for name in limits
        if excess[name] > tolerances.CHECK
    ]
    faults += [f"it breaks the row '{name}'" for name in broken_rows if name not in limits][:1]
    if not faults:
        return replace(result, limits=limits)

    error = 1.0 if broken_rows else max(excess.values())
    check = Check.of(_METHOD, error, cause=f"The policy is not feasible: {'; '.join(faults[:3])}.")
    result = replace(result, status=Status.LIMIT, limits=limits, check=check & result.check)
    if keep_policy:
        return result
    bound = result.solver.bound
    note = "No policy that keeps every limit and row was found."
    note += "" if bound is None else f" None could do better than {number(bound)}."
    return Result(Status.LIMIT, None, result.solver, result.check, limits=limits, notes=(*result.notes, note))


def _used(plan: EvaluatedPolicy, name: str, limit: LimitUse) -> LimitUse:
    use = plan.amount(name)
    target = limit.as_target
    slack = min(use - target.lower, target.upper - use)
    return replace(limit, use=use, slack=0.0 if abs(slack) <= tolerances.SOLVED * abs(limit.target) else slack)

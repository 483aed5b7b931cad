"""Solve a linear minimisation, and prove whichever status it has.

An optimum is proved by a point and its prices, infeasibility by multiples of the rows, and unboundedness by a
point and a direction. Nothing rests on the solver's word.
"""

from dataclasses import replace

import numpy as np

from solvers import tolerances
from solvers.adapters import registry
from solvers.plans import attempts
from solvers.program import Basis, Program
from solvers.settings import Settings, Tuning
from solvers.solution import Claim, Effort, Solution, Status
from solvers.transforms import scaling
from solvers.transforms.scaling import Scaling
from solvers.verify import kkt, refinement


def solve(program: Program, settings: Settings, start: Basis | None = None, *, has_optimum: bool = False) -> Solution:
    """`has_optimum` is for a program that is built to be neither infeasible nor unbounded."""
    best = None
    effort = Effort()
    for scaled, way in attempts.ways(program, settings):
        claim = attempts.run(scaled.program, way, start)
        found, suspect = _verified(scaled, claim, way)
        effort += found.effort
        best = found if best is None or _progress(found) > _progress(best) else best
        if found.status == Status.OPTIMAL and not suspect:
            break
        if claim.status == Status.LIMIT and not claim.failed:
            break
        # The other ways start cold, and that takes about a pivot for each row.
        if found.status != Status.OPTIMAL and program.rows > (settings.pivot_limit or program.rows):
            break
        if found.status == Status.FEASIBLE and not registry.adapter(settings.solver).OFFERS.duals:
            message = f"{settings.solver} gives no shadow prices, so only feasibility could be verified."
            return replace(found, effort=effort, message=message)
        if not has_optimum and (suspect or claim.status != Status.OPTIMAL or found.status == Status.FEASIBLE):
            proved = _without_optimum(program, scaled, way, start, feasible=found.values is not None and not suspect)
            effort += proved.effort
            if proved.status != Status.LIMIT:
                return replace(proved, claimed=claim.status, effort=effort)
        if found.status == Status.OPTIMAL:
            break
        start = None
    assert best is not None
    return replace(best, effort=effort)


def infeasibility(program: Program, scaled: Scaling, settings: Settings, start: Basis | None = None) -> Solution:
    """`infeasible` if that can be proved, `feasible` with a point if there is one, and else `limit`."""
    elastic = kkt.elastic(scaled.program.relaxed())
    closest = solve(elastic, settings.for_evidence(), start and start.extended(elastic), has_optimum=True)
    outcome = Solution(Status.LIMIT, Status.LIMIT, effort=closest.effort)
    if closest.duals is not None and kkt.proves_infeasible(program, scaled.duals(closest.duals)):
        return replace(outcome, status=Status.INFEASIBLE)
    if closest.values is None:
        return outcome
    values = refinement.cleaned(scaled, closest.values[: program.columns])
    return replace(outcome, status=Status.FEASIBLE, values=values) if kkt.is_feasible(program, values) else outcome


def endless_gain(program: Program, scaled: Scaling, settings: Settings) -> Solution:
    """`unbounded` if some direction gains for ever, `optimal` if none does, and else `limit`."""
    open_ended = np.isinf(np.where(program.cost > 0, program.lower, program.upper)) & (program.cost != 0)
    if not open_ended.any():
        return Solution(Status.OPTIMAL, Status.OPTIMAL)
    ray = solve(kkt.recession(scaled.program, 1.0), settings.for_evidence(), has_optimum=True)
    if ray.values is not None and kkt.proves_unbounded(program, ray.values * scaled.units):
        return Solution(Status.UNBOUNDED, Status.UNBOUNDED, effort=ray.effort)
    status = Status.OPTIMAL if ray.status == Status.OPTIMAL else Status.LIMIT
    return Solution(status, status, effort=ray.effort)


def _verified(scaled: Scaling, claim: Claim, settings: Settings) -> tuple[Solution, bool]:
    """As much of a claim as the residuals bear out, and whether there are signs that the program is infeasible."""
    program = scaled.original
    normwise = settings.normwise
    unsolved = Solution(Status.LIMIT, claim.status, effort=claim.effort, message=claim.message)
    if claim.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return replace(unsolved, message=f"We could not confirm the solver's '{claim.status}'."), False
    if claim.values is None:
        return unsolved, False
    if claim.status == Status.OPTIMAL and claim.duals is not None:
        refined = refinement.refine(scaled, claim, settings)
        values = refined.values
        duals = refined.duals
        residuals = refined.residuals
        suspect = refined.suspect
        unsolved = replace(unsolved, effort=claim.effort + refined.effort, basis=refined.basis)
    else:
        values = refinement.cleaned(scaled, claim.values)
        duals = None
        suspect = False
        residuals = kkt.residuals(program, values, normwise=normwise)

    tolerance = kkt.tolerance(program, normwise=normwise)
    if residuals.primal > tolerance:
        message = claim.message or f"The solver's point breaks a row by {residuals.primal:.1e} of its terms."
        return replace(unsolved, residuals=residuals, message=message, basis=None), True
    found = replace(unsolved, values=values, objective=program.objective(values), residuals=residuals)
    if duals is not None and residuals.worst <= tolerance:
        return replace(found, status=Status.OPTIMAL, duals=duals), suspect and residuals.primal > tolerances.ACCURATE
    message = claim.message or f"The solver's prices miss optimality by {residuals.worst:.1e}."
    return replace(found, status=Status.FEASIBLE, message=message, basis=None), False


def _without_optimum(
    program: Program, scaled: Scaling, settings: Settings, start: Basis | None, *, feasible: bool
) -> Solution:
    """Prove infeasibility or unboundedness, or end as `limit`. Solvers confuse the two, so both are tried."""
    if not (settings.normwise or settings.tuning == Tuning.DEFAULT):
        scaled = scaling.equilibrated(program)
    closest = (
        Solution(Status.FEASIBLE, Status.FEASIBLE) if feasible else infeasibility(program, scaled, settings, start)
    )
    if closest.status != Status.FEASIBLE:
        return closest
    ray = endless_gain(program, scaled, settings).after(closest)
    return ray if ray.status == Status.UNBOUNDED else replace(ray, status=Status.LIMIT)


def _progress(solution: Solution) -> int:
    return (Status.LIMIT, Status.FEASIBLE, Status.OPTIMAL).index(solution.status)

"""Solve a linear minimisation, and prove whichever status it has.

An optimum is proved by a point and its prices, infeasibility by multiples of the rows, and unboundedness by a
point and a direction. Nothing rests on the solver's word.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solvers import tolerances
from solvers.adapters import registry, running
from solvers.plans import loop
from solvers.plans.loop import Outcome, Step
from solvers.program import Basis, Program
from solvers.settings import Settings, Tuning
from solvers.solution import PROVED, Claim, Solution, Status, better
from solvers.transforms import scaling
from solvers.transforms.scaling import Scaling
from solvers.verify import certificates, kkt, refinement


@dataclass(frozen=True)
class Way:
    """How to scale a program and set the solver up. `algorithm` is used unless the user has named one."""

    scale: Callable[[Program], Scaling]
    tuning: Tuning
    algorithm: str | None = None

    def applied_to(self, settings: Settings) -> Settings:
        offered = self.algorithm in registry.adapter(settings.solver).ALGORITHMS
        return replace(
            settings, tuning=self.tuning, algorithm=settings.algorithm or (self.algorithm if offered else None)
        )


WAYS = (
    Step(Way(scaling.lightly, Tuning.TIGHT), "lightly scaled", "Most programs are stated in units that suit them."),
    Step(Way(scaling.equilibrated, Tuning.TIGHT), "equilibrated", "This undoes whatever units were chosen."),
    Step(
        Way(scaling.as_stated, Tuning.DEFAULT),
        "as stated, at the solver's own tolerances",
        "Ours may be too tight for it.",
    ),
    Step(
        Way(scaling.without_far_bounds, Tuning.PLAIN),
        "equilibrated, without presolve or far bounds",
        "Either can cost digits.",
    ),
    Step(
        Way(scaling.equilibrated, Tuning.DEFAULT, "primal"),
        "equilibrated, by the primal simplex method",
        "It copes with some programs that the dual method cannot.",
    ),
)


def plan(rows: int, settings: Settings) -> tuple[Step[Way], ...]:
    """The later ways start cold, which takes about a pivot for each row. A pivot limit may rule that out."""
    return WAYS if rows <= (settings.pivot_limit or rows) else WAYS[:1]


def solve(program: Program, settings: Settings, start: Basis | None = None) -> Solution:
    def take(way: Way, best: Solution | None) -> Outcome[Solution]:
        scaled = way.scale(program)
        tuned = way.applied_to(settings)
        basis = start if best is None else None
        claim = running.run(scaled.program, tuned, basis)
        found, suspect = _verified(scaled, claim, tuned)
        is_open = found.status not in PROVED and not found.stopped
        if found.status == Status.FEASIBLE and not registry.adapter(settings.solver).OFFERS.duals and is_open:
            message = f"{settings.solver} gives no shadow prices, so only feasibility could be verified."
            found = replace(found, message=message, stopped=True)
        elif (suspect or is_open) and not settings.has_optimum:
            feasible = better(best, found).values is not None and not suspect
            proved = _without_optimum(scaled, tuned, basis, feasible=feasible)
            found = replace(proved, claimed=claim.status) if proved.status in PROVED else found
        return loop.outcome(better(best, found), found)

    return loop.follow(plan(program.rows, settings), take, settings)


def endless_gain(program: Program, scaled: Scaling, settings: Settings) -> Solution:
    """`unbounded` if some direction gains for ever, and otherwise `limit`."""
    open_ended = np.isinf(np.where(program.cost > 0, program.lower, program.upper)) & (program.cost != 0)
    if open_ended.any():
        ray = solve(certificates.recession(scaled.program, 1.0), settings.for_evidence(has_optimum=True))
        if ray.values is not None and certificates.proves_unbounded(program, ray.values * scaled.units):
            return Solution.ending(Status.UNBOUNDED)
    return Solution.ending(Status.LIMIT)


def _verified(scaled: Scaling, claim: Claim, settings: Settings) -> tuple[Solution, bool]:
    """As much of a claim as the residuals confirm, and whether an optimum shows signs of being infeasible."""
    program = scaled.original
    unsolved = Solution.unverified(claim)
    if claim.status == Status.INFEASIBLE and claim.duals is not None:
        multiples = scaled.duals(claim.duals)
        if certificates.proves_infeasible(program, multiples):
            return replace(Solution.ending(Status.INFEASIBLE), certificate=multiples), False
    if claim.values is None or claim.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return unsolved, False
    if claim.status == Status.OPTIMAL and claim.duals is not None:
        point = refinement.refine(scaled, claim, partial(_correct, settings), normwise=settings.normwise)
    else:
        values = refinement.cleaned(scaled, claim.values)
        point = refinement.Refined(values, None, kkt.residuals(program, values, normwise=settings.normwise))

    residuals = point.residuals
    tolerance = kkt.tolerance(program, normwise=settings.normwise)
    if residuals.primal > tolerance:
        message = claim.message or f"The solver's point breaks a row by {residuals.primal:.1e} of its terms."
        return replace(unsolved, residuals=residuals, message=message), False
    found = replace(unsolved, values=point.values, objective=program.objective(point.values), residuals=residuals)
    if point.duals is not None and residuals.worst <= tolerance:
        suspect = point.suspect and residuals.primal > tolerances.ACCURATE
        return replace(found, status=Status.OPTIMAL, duals=point.duals, basis=point.basis), suspect
    message = claim.message or f"The solver's prices miss optimality by {residuals.worst:.1e}."
    return replace(found, status=Status.FEASIBLE, message=message), False


def _correct(settings: Settings, correction: Program, start: Basis | None) -> Claim:
    return running.run(correction, settings, start)


def _without_optimum(scaled: Scaling, settings: Settings, start: Basis | None, *, feasible: bool) -> Solution:
    """Prove infeasibility or unboundedness, or end as `limit`. Solvers confuse the two, so both are tried."""
    program = scaled.original
    if not (settings.normwise or settings.tuning == Tuning.DEFAULT):
        scaled = scaling.equilibrated(program)
    if not feasible:
        elastic = certificates.elastic(scaled.program.relaxed())
        closest = solve(elastic, settings.for_evidence(has_optimum=True), start and start.extended(elastic))
        if closest.duals is not None and certificates.proves_infeasible(program, scaled.duals(closest.duals)):
            return replace(Solution.ending(Status.INFEASIBLE), certificate=scaled.duals(closest.duals))
        if closest.values is None:
            return Solution.ending(Status.LIMIT)
        if not kkt.is_feasible(program, refinement.cleaned(scaled, closest.values[: program.columns])):
            return Solution.ending(Status.LIMIT)
    return endless_gain(program, scaled, settings)

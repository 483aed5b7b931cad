"""Give a solver an LP as it stands, once, and judge its claim against a verified solve of our own."""

from dataclasses import replace

import numpy as np

from solvers import tolerances
from solvers.adapters import running
from solvers.plans import loop, origins
from solvers.plans.loop import Step
from solvers.program import Program, dot
from solvers.settings import Settings
from solvers.solution import PROVED, Claim, Solution, Status
from solvers.verify import kkt

PLAN = [Step(None, "the LP as it stands", "Only the solver's own run is timed.")]


def solve(program: Program, settings: Settings) -> Solution:
    def take(*_: object) -> loop.Outcome[Solution]:
        found = _judged(program, running.run(program, settings), settings)
        return loop.outcome(found, found)

    return loop.follow(PLAN, take, settings)


def _judged(program: Program, claim: Claim, settings: Settings) -> Solution:
    """An optimum stands if its point keeps the rows, and reaches the verified objective, to a solver's tolerance."""
    unsolved = Solution.unverified(claim)
    if claim.status not in PROVED:
        return unsolved
    verifying = replace(settings.for_evidence(), normwise=settings.normwise).afresh()
    truth = replace(origins.solve(program, verifying, claim.basis), claimed=claim.status)
    if truth.status not in PROVED:
        return replace(unsolved, message=f"We could not confirm the solver's '{claim.status}'.")
    if truth.values is None and claim.status != Status.OPTIMAL:  # a solver need not tell infeasible from unbounded
        return truth
    if truth.values is None or claim.values is None or claim.status != Status.OPTIMAL:
        return replace(unsolved, message=f"The solver says {claim.status}, but we proved the program {truth.status}.")

    values = kkt.within_bounds(program, claim.values)
    residuals = kkt.residuals(program, values, normwise=True)
    if residuals.primal > tolerances.ROUGH:
        return replace(unsolved, message=f"The solver's point breaks a row by {residuals.primal:.1e} of its terms.")
    error = abs(dot(program.cost, values - truth.values))
    if error > tolerances.ROUGH * (dot(np.abs(program.cost), np.abs(truth.values)) or 1.0):
        return replace(unsolved, message=f"The solver's objective is {error:.3g} from the verified optimum.")
    return replace(truth, residuals=residuals)

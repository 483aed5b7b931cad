"""Give a solver a linear or integer program as it stands, once, and then judge its claim. Only its run is recorded."""

from dataclasses import replace

from solvers import tolerances
from solvers.adapters import running
from solvers.plans import loop, origins, searches
from solvers.plans.loop import Step
from solvers.program import Basis, Program, dot
from solvers.settings import Settings
from solvers.solution import PROVED, Solution, Status
from solvers.transforms import scaling
from solvers.verify import kkt

PLAN = [Step(None, "the program as it stands", "That is what a study of the solver alone should time.")]


def solve(program: Program, settings: Settings) -> Solution:
    def take(*_: object) -> loop.Outcome[Solution]:
        found = _linear(program, settings) if program.is_lp else _integer(program, settings)
        return loop.outcome(found, found)

    return loop.follow(PLAN, take, settings)


def _linear(program: Program, settings: Settings) -> Solution:
    """The point must keep the rows to a solver's tolerance."""
    claim = running.run(program, settings)
    found = Solution.unverified(claim)
    if claim.status == Status.OPTIMAL and claim.values is not None:
        values = kkt.within_bounds(program, claim.values)
        residuals = kkt.residuals(program, values, normwise=True)
        if residuals.primal > tolerances.ROUGH:
            return replace(found, message=f"The solver's point breaks a row by {residuals.primal:.1e} of its terms.")
        found = replace(found, values=values, objective=program.objective(values), residuals=residuals)
    return _against_our_own(program, found, settings, claim.basis)


def _integer(program: Program, settings: Settings) -> Solution:
    search = searches.run(program, scaling.as_stated(program), settings)
    found = search.solution
    if not (doubt := search.doubt(program, normwise=settings.normwise)):
        return found
    status = Status.LIMIT if found.values is None else Status.FEASIBLE
    doubted = replace(found, status=status, bound=None, message=doubt)
    if found.values is None and found.claimed == Status.OPTIMAL:
        return doubted
    return _against_our_own(program, doubted, settings, None)


def _against_our_own(program: Program, found: Solution, settings: Settings, start: Basis | None) -> Solution:
    """A claim stands if our own verified solve, which gets the time limit afresh, ends in the same way."""
    if found.claimed not in PROVED:
        return found
    verifying = replace(settings.for_evidence(), normwise=settings.normwise, gap=0.0).afresh()
    ours = replace(origins.solve(program, verifying, start), claimed=found.claimed)
    if ours.status not in PROVED:
        message = f"We could not confirm the solver's '{found.claimed}'."
        return (
            Solution(Status.LIMIT, found.claimed, message=message) if program.is_lp else replace(found, message=message)
        )
    if ours.values is None and found.claimed != Status.OPTIMAL:  # a solver need not tell infeasible from unbounded
        return ours
    if ours.values is None or found.values is None:
        message = f"The solver says {found.claimed}, but we proved the program {ours.status}."
        return Solution(Status.LIMIT, found.claimed, message=message)
    error = abs(dot(program.cost, found.values - ours.values))
    if error <= tolerances.ROUGH * (program.objective_terms(ours.values) or 1.0):
        return replace(ours, residuals=found.residuals)
    message = f"The solver's objective is {error:.3g} from the verified optimum."
    if program.is_lp:
        return Solution(Status.LIMIT, found.claimed, message=message)
    return replace(found, bound=ours.objective, rests_on=ours.rests_on, message=message)

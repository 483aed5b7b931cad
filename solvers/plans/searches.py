"""One search of an integer minimisation by the solver, with its point verified and its bound tested against that."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from solvers import tolerances
from solvers.adapters import registry, running
from solvers.plans import linear
from solvers.program import Floats, Program, dot
from solvers.search import branching
from solvers.settings import Settings, Tuning
from solvers.solution import Solution, Status
from solvers.transforms import big_m, near_ties, scaling
from solvers.transforms.scaling import Scaling
from solvers.verify import kkt, refinement

ON_THE_SOLVER = "the solver's search"
OUT_OF_RANGE = "The program's numbers span too many orders of magnitude for the solver's search to be trusted."

_MOST_CUTS = 3
_SMALL_ENTRIES = 2_000
# The typical cost is scaled to this, so that costs which differ in their tenth digit are told apart.
_TYPICAL_COST = 2.0**10
_FEW_COLUMNS = 200
# Where an objective has no step, two answers may differ by this share of the least that any one column adds to it.
_TELLING_SHARE = 1e-3
# In the scaled objective, a gap that the solver has closed.
_SOLVERS_ZERO = 1e-8


@dataclass(frozen=True, eq=False)
class Search:
    """A search of `program`, which the solver saw as `given`. It is `sound` if its own point does not contradict it."""

    program: Program
    given: Program
    solution: Solution
    sound: bool

    def doubt(self, tight: Program, *, normwise: bool = False) -> str:
        """Why the search is not accepted as it stands; or nothing. `tight` is the program before it was scaled."""
        values = self.solution.values
        if not self.sound:
            return self.solution.message or "Its answer does not hold up once it is rounded."
        if self.solution.status == Status.INFEASIBLE:
            return "That has no proof."
        # Under `normwise` the caller vouches for the units, and only a small program is worth another search.
        if normwise and tight.matrix.nnz > _SMALL_ENTRIES:
            return ""
        if big_m.unresolved_rows(tight).size:
            return "It cannot resolve the program's big-Ms."
        # The solver's tolerances could hide a gain in an objective that is a small difference of large terms.
        cancels = values is not None and tight.objective_terms(values) > tolerances.RESOLUTION * abs(
            dot(tight.cost, values)
        )
        if cancels or scaling.beyond_resolution(self.given):
            return OUT_OF_RANGE
        return "Only the last digits of some coefficients tell them apart." if near_ties.any_in(tight) else ""

    def is_beaten_by(self, other: Solution | None) -> bool:
        """Whether a verified point shows this search's bound, or its claim of infeasibility, to be false."""
        if other is None or other.values is None:
            return False
        return self.solution.status == Status.INFEASIBLE or _beats(self.program, other, self.solution.bound)


def run(program: Program, scaled: Scaling, settings: Settings, cuts: int = _MOST_CUTS) -> Search:
    """A point that the solver's tolerances let through is forbidden, up to `cuts` times, and the search repeated."""
    claim = running.search(scaled, settings)
    unsolved = replace(Solution.unverified(claim), rests_on=ON_THE_SOLVER)
    if claim.status == Status.INFEASIBLE:
        return Search(program, scaled.program, replace(unsolved, status=Status.INFEASIBLE, message=""), sound=True)
    if claim.values is None or claim.status == Status.UNBOUNDED:
        return Search(program, scaled.program, unsolved, sound=unsolved.stopped)

    rounded = refinement.cleaned(scaled, claim.values)
    completed = _completed(program, rounded, settings)
    if completed.status == Status.INFEASIBLE and cuts and not settings.raw and (cut := _without_point(scaled, rounded)):
        return run(program, cut, settings, cuts - 1)
    values = completed.values
    if values is None:
        broken = replace(unsolved, message="The solver's point breaks a row once it is rounded.")
        return Search(program, scaled.program, broken, sound=False)
    objective = program.objective(values)
    residuals = kkt.residuals(program, values, normwise=settings.normwise)
    found = replace(unsolved, values=values, objective=objective, residuals=residuals)

    # If rounding changes the objective, the solver was making use of its tolerances.
    believed = program.objective(scaled.values(claim.values))
    slip = objective - believed
    bound = claim.bound
    sound = abs(slip) <= _allowed_slip(program, values, settings) and not _beats(program, found, bound)
    if sound and bound is not None:
        closed = (believed - bound) * scaled.cost <= _SOLVERS_ZERO
        bound = objective if closed else bound + slip
    if bound is not None:
        bound -= _unseen_gain(program, values, settings)
    found = with_bound(program, found, bound)
    unasked_gap = claim.status == Status.OPTIMAL != found.status and not (settings.may_leave_gap or settings.raw)
    return Search(program, scaled.program, found, sound and not (claim.failed or unasked_gap))


def scaled(program: Program, settings: Settings) -> Scaling:
    """The user's own units suit the solver's cuts and heuristics, so they are kept unless others are much better."""
    light = with_cost_scaled(scaling.lightly(program))
    excess = 0.0 if settings.normwise else scaling.beyond_resolution(light.program)
    if not excess:
        return light
    balanced = with_cost_scaled(scaling.equilibrated(program))
    return balanced if 2 * scaling.beyond_resolution(balanced.program) <= excess else light


def with_cost_scaled(scaled: Scaling) -> Scaling:
    """Lift the costs, unless many continuous columns have one: that would make the LPs too hard for our tolerances."""
    program = scaled.program
    few_continuous = np.count_nonzero(program.cost[~program.integer]) <= _FEW_COLUMNS
    lifted = few_continuous and np.abs(program.cost).max(initial=0.0) * _TYPICAL_COST <= tolerances.LARGEST_SCALED
    return replace(scaled, cost=scaled.cost * _TYPICAL_COST) if lifted else scaled


def with_bound(program: Program, found: Solution, bound: float | None) -> Solution:
    """A point with the solver's bound: `optimal` if they meet, and otherwise `feasible`."""
    assert found.values is not None
    assert found.objective is not None
    noise = tolerances.ROUNDING * (program.objective_terms(found.values) + abs(program.offset))
    least = scaling.nonzero_sizes(program.cost[program.integer]).min(initial=np.inf)
    tolerated = min(tolerances.CLOSED_GAP * program.objective_terms(found.values), tolerances.ROUGH * least)
    if bound is not None and found.objective - bound <= noise + tolerated:
        return replace(found, status=Status.OPTIMAL, bound=found.objective, rests_on=ON_THE_SOLVER, message="")
    return replace(found, status=Status.FEASIBLE, bound=bound, rests_on=ON_THE_SOLVER)


def _completed(program: Program, values: Floats, settings: Settings) -> Solution:
    """A verified point with these integers, and the continuous columns solved for again; if there is one."""
    values = kkt.within_bounds(program, values)
    rest = Solution.ending(Status.INFEASIBLE)
    if not (program.integer | program.fixed).all():
        rest = linear.solve(program.with_integers_at(values), settings.for_verifying())
        if rest.status in (Status.OPTIMAL, Status.INFEASIBLE):
            return rest
    if kkt.is_feasible(program, values, normwise=settings.normwise):
        return replace(rest, status=Status.FEASIBLE, values=values)
    return replace(rest, values=None)


def _without_point(scaled: Scaling, values: Floats) -> Scaling | None:
    """With a row that forbids this choice of the binaries; or None if some integer is not binary."""
    program = scaled.original
    free = program.integer & ~program.fixed
    if (program.lower[free] < 0).any() or (program.upper[free] > 1).any():
        return None
    ones = free & (np.round(values) == 1)
    cut = program.with_rows(np.where(ones, 1.0, -1.0 * free)[np.newaxis], upper=ones.sum() - 1)
    return replace(scaled, original=cut, rows=np.append(scaled.rows, 1.0))


def _unseen_gain(program: Program, values: Floats, settings: Settings) -> float:
    """What this solver's search may miss; or 0, if that is less than the least step that the objective can take."""
    unseen = registry.adapter(settings.solver).OFFERS.resolution * program.objective_terms(values)
    if not unseen:
        return 0.0
    step = branching.objective_step(program)
    if not step:
        costs = scaling.nonzero_sizes(program.cost)
        step = _TELLING_SHARE * (costs * big_m.least_amounts(program)[program.cost != 0]).min()
    return unseen if unseen >= step else 0.0


def _beats(program: Program, found: Solution, bound: float | None) -> bool:
    if bound is None or found.values is None or found.objective is None:
        return False
    return found.objective < bound - _margin(program, found.values, tolerances.CLOSED_GAP)


def _allowed_slip(program: Program, values: Floats, settings: Settings) -> float:
    tight = settings.tuning in (Tuning.TIGHT, Tuning.PLAIN) and not settings.normwise
    return _margin(program, values, 10 * tolerances.CLOSED_GAP if tight else tolerances.ROUGH)


def _margin(program: Program, values: Floats, share: float) -> float:
    """A `share` of the objective's terms, with its rounding, and an error that is nothing beside one integer step."""
    steps = scaling.nonzero_sizes(program.cost[program.integer])
    least = tolerances.CLOSED_GAP * float(steps.min()) if steps.size else 0.0
    return share * program.objective_terms(values) + tolerances.ROUNDING * abs(program.offset) + least

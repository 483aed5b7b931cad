"""Solve a mixed-integer linear minimisation.

A point can be verified, but that none is better rests on a search. The solver's search is taken as it stands
only if the program's numbers are within its resolution and its answer holds up. Otherwise our own branch and
bound tries to settle the matter. If that is too slow, two differently scaled searches must agree; and with an
unresolved big-M, even that is not enough.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from solvers import tolerances
from solvers.adapters import registry
from solvers.plans import attempts, linear
from solvers.program import Floats, Program, dot
from solvers.search import branching
from solvers.search.own_search import LP_ENTRIES, OwnSearch
from solvers.settings import Settings, Tuning
from solvers.solution import Solution, Status
from solvers.transforms import big_m, near_ties, scaling
from solvers.transforms.scaling import Scaling
from solvers.verify import kkt, refinement

ON_THE_SOLVER = "the solver's search"

# Our own search gets about this many matrix entries' worth of LPs: a few seconds.
_OWN_WORK = 4_000_000
# These fractions of that go to a first pass with quick bounds, to a search that only has to find a point, and to a
# second look at an answer that we have no cause to doubt.
_QUICK_SHARE = 2
_DIVE_SHARE = 16
_SECOND_LOOK_SHARE = 64
# A point that the solver had found when time ran out gets this long to be verified.
VERIFYING_SECONDS = 2.0
_MOST_CUTS = 3
# The typical cost is scaled to this, so that costs which differ in their tenth digit are told apart.
_TYPICAL_COST = 2.0**10
_FEW_COLUMNS = 200
# Where an objective has no step, two answers may differ by this share of the least that any one column adds to it.
_TELLING_SHARE = 1e-3
# In those units, a gap that the solver has closed.
_SOLVERS_ZERO = 1e-8


@dataclass(frozen=True, eq=False)
class _Search:
    """A solver's search, with its point verified. It is `sound` if nothing that we found contradicts it.

    `given` is the scaled program that it ran on.
    """

    solution: Solution
    given: Program
    sound: bool


def solve(program: Program, settings: Settings) -> Solution:
    """The integers' bounds must be whole, and must not cross."""
    ray = linear.endless_gain(program.relaxed(), _scaled(program, settings), settings)
    if ray.status != Status.UNBOUNDED:
        return _bounded(program, settings).after(ray)
    # With a direction that gains for ever, any integer point makes the program unbounded. Solvers can hang on these.
    found = _bounded(program.with_objective(0.0), settings).after(ray)
    if found.values is None:
        return replace(found, bound=None)
    return Solution(Status.UNBOUNDED, Status.UNBOUNDED, effort=found.effort)


def _bounded(program: Program, settings: Settings) -> Solution:
    tight = program if settings.normwise else _tightened(program)
    first = _search(program, _scaled(tight, settings), settings)
    best = first.solution
    if _is_trusted(first, tight, settings):
        better = _refutation(program, tight, settings, best)
        if better is None:
            return best
        best = better

    if big_m.unresolved_rows(tight).size and not settings.normwise:
        # No better point can cost more than one that is known, which may bound the Ms.
        best = _own_search(program, tight, settings, best, _OWN_WORK // _DIVE_SHARE)
        if _is_settled(best, settings):
            return best
        if best.objective is not None:
            tight = _tightened(program, best.objective)
            first = _search(program, _scaled(tight, settings), settings)
            if _is_trusted(first, tight, settings) and not _beats(program, best, first.solution.bound):
                return first.solution.after(best)
            best = replace(_cheapest(best, first.solution), effort=best.effort + first.solution.effort)

    best = _own_search(program, tight, settings, best, _OWN_WORK)
    return best if _is_settled(best, settings) else _by_agreement(program, tight, settings, first, best)


def _tightened(program: Program, cutoff: float = np.inf) -> Program:
    return big_m.tightened(near_ties.with_reachable_limits(program), cutoff)


def _is_trusted(search: _Search, tight: Program, settings: Settings) -> bool:
    if not search.sound or search.solution.status == Status.INFEASIBLE:
        return False
    # Under `normwise` the caller vouches for the units, and only a small program is worth a second look.
    if settings.normwise and tight.matrix.nnz > LP_ENTRIES:
        return True
    if big_m.unresolved_rows(tight).size or _out_of_range(search.given):
        return False
    return not (_cancels(tight, search.solution) or near_ties.any_in(tight))


def _unseen_gain(program: Program, values: Floats, settings: Settings) -> float:
    """What this solver's search may miss; or 0, if that is less than the least step that the objective can take."""
    unseen = registry.adapter(settings.solver).OFFERS.resolution * _terms(program, values)
    if not unseen:
        return 0.0
    step = branching.objective_step(program)
    if not step:
        costs = scaling.nonzero_sizes(program.cost)
        step = _TELLING_SHARE * (costs * big_m.least_amounts(program)[program.cost != 0]).min()
    return unseen if unseen >= step else 0.0


def _cancels(program: Program, found: Solution) -> bool:
    """Whether the objective is so small a difference of large terms that the solver's tolerances could hide a gain."""
    if found.values is None:
        return False
    return _terms(program, found.values) > tolerances.RESOLUTION * abs(dot(program.cost, found.values))


def _is_settled(own: Solution, settings: Settings) -> bool:
    return own.status in (Status.OPTIMAL, Status.INFEASIBLE) or (own.gap is not None and own.gap <= settings.gap)


def _by_agreement(program: Program, tight: Program, settings: Settings, first: _Search, own: Solution) -> Solution:
    """The best point of all searches, with the solver's bound if two of its searches bear each other out."""
    rows = () if settings.normwise else tuple(big_m.big_m_rows(tight).tolist())
    searches = [first]
    others = [
        (_with_cost_scaled(scaling.lightly(tight)), replace(settings, tuning=Tuning.DEFAULT)),
        (_with_cost_scaled(scaling.equilibrated(tight)), replace(settings, tuning=Tuning.PLAIN)),
    ]
    best = _cheapest(own, first.solution)
    for scaled, way in others:
        if len(_borne_out(program, searches, best)) >= (1 if rows else 2) or not settings.remaining:
            break
        searches.append(_search(program, scaled, way))
        own = own.after(searches[-1].solution)
        best = _cheapest(best, searches[-1].solution)

    agreeing = _borne_out(program, searches, best)
    best = replace(best, claimed=first.solution.claimed, effort=own.effort)
    if not rows and len(agreeing) >= 2 and best.values is None:
        weakest = next((found for found in agreeing if found.status == Status.LIMIT), agreeing[0])
        return replace(weakest, effort=own.effort)
    if not rows and len(agreeing) >= 2:
        bounds = [found.bound for found in agreeing]
        return _with_bound(program, best, None if None in bounds else min(b for b in bounds if b is not None))
    if not rows and agreeing and agreeing[0].status in (Status.FEASIBLE, Status.LIMIT) and best.values is not None:
        bound, message = agreeing[0].bound, agreeing[0].message
        return replace(best, status=Status.FEASIBLE, bound=bound, rests_on=ON_THE_SOLVER, message=message)
    if rows:
        message = ""
    elif settings.remaining:
        message = "The program's numbers span too many orders of magnitude for the solver's search to be trusted."
    else:
        message = attempts.OUT_OF_TIME
    status = Status.LIMIT if best.values is None else Status.FEASIBLE
    return replace(best, status=status, bound=own.bound, rests_on=own.rests_on, message=message, big_m=rows)


def _borne_out(program: Program, searches: list[_Search], best: Solution) -> list[Solution]:
    """The searches that the `best` point known does not contradict."""
    sound = [search.solution for search in searches if search.sound]
    if best.values is None:
        return sound
    return [found for found in sound if found.status != Status.INFEASIBLE and not _beats(program, best, found.bound)]


def _search(program: Program, scaled: Scaling, settings: Settings, cuts: int = _MOST_CUTS) -> _Search:
    """A point that the solver's tolerances let through is forbidden, up to `cuts` times, and the search repeated."""
    claim = attempts.search(scaled, settings)
    bound = claim.bound
    unsolved = Solution(
        Status.LIMIT, claim.status, effort=claim.effort, message=claim.message, bound=bound, rests_on=ON_THE_SOLVER
    )
    if claim.status == Status.INFEASIBLE:
        return _Search(replace(unsolved, status=Status.INFEASIBLE, bound=None), scaled.program, sound=True)
    if claim.values is None or claim.status == Status.UNBOUNDED:
        return _Search(unsolved, scaled.program, sound=claim.status == Status.LIMIT and not claim.failed)

    rounded = refinement.cleaned(scaled, claim.values)
    completed = _completed(program, rounded, settings)
    values = completed.values
    unsolved = replace(unsolved, effort=claim.effort + completed.effort)
    if completed.status == Status.INFEASIBLE and cuts and (cut := _without_point(scaled, rounded)):
        again = _search(program, cut, settings, cuts - 1)
        return replace(again, solution=again.solution.after(unsolved))
    if values is None:
        broken = replace(unsolved, message="The solver's point breaks a row once it is rounded.")
        return _Search(broken, scaled.program, sound=False)
    residuals = kkt.residuals(program, values, normwise=settings.normwise)
    objective = program.objective(values)
    found = replace(unsolved, values=values, objective=objective, residuals=residuals)
    # If rounding changes the objective, the solver was making use of its tolerances.
    believed = program.objective(scaled.values(claim.values))
    slip = objective - believed
    sound = abs(slip) <= _resolution(program, values, settings) and not _beats(program, found, bound)
    if sound and bound is not None:
        closed = (believed - bound) * scaled.cost <= _SOLVERS_ZERO
        bound = objective if closed else bound + slip
    if bound is not None:
        bound -= _unseen_gain(program, values, settings)
    found = _with_bound(program, found, bound)
    unasked_gap = claim.status == Status.OPTIMAL != found.status and not settings.may_leave_gap
    return _Search(found, scaled.program, sound and not (claim.failed or unasked_gap))


def _completed(program: Program, values: Floats, settings: Settings) -> Solution:
    """A verified point with these integers, and the continuous columns solved for again; if there is one."""
    values = kkt.within_bounds(program, values)
    rest = Solution(Status.INFEASIBLE, Status.INFEASIBLE)
    if not (program.integer | program.fixed).all():
        again = settings.for_evidence().with_at_least(VERIFYING_SECONDS)
        rest = linear.solve(program.with_integers_at(values), again)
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


def _with_bound(program: Program, found: Solution, bound: float | None) -> Solution:
    assert found.values is not None
    assert found.objective is not None
    noise = tolerances.ROUNDING * (_terms(program, found.values) + abs(program.offset))
    least = scaling.nonzero_sizes(program.cost[program.integer]).min(initial=np.inf)
    tolerated = min(tolerances.CLOSED_GAP * _terms(program, found.values), tolerances.ROUGH * least)
    if bound is not None and found.objective - bound <= noise + tolerated:
        return replace(found, status=Status.OPTIMAL, bound=found.objective, rests_on=ON_THE_SOLVER, message="")
    return replace(found, status=Status.FEASIBLE, bound=bound, rests_on=ON_THE_SOLVER)


def _own_search(program: Program, tight: Program, settings: Settings, incumbent: Solution, work: int) -> Solution:
    own = OwnSearch(program, _scaled(tight, settings), settings)
    found = own.quickly(incumbent, work // _QUICK_SHARE)
    return found if _is_settled(found, settings) else own.surely(found, work)


def _refutation(program: Program, tight: Program, settings: Settings, found: Solution) -> Solution | None:
    """A better point than the solver's bound allows, if a brief search of our own finds one."""
    work = _OWN_WORK // _SECOND_LOOK_SHARE
    if settings.normwise or found.values is None or found.bound is None or tight.matrix.nnz > work:
        return None
    own = OwnSearch(program, _scaled(tight, settings), replace(settings, gap=0.0))
    better = own.quickly(found, work)
    return better if better.objective is not None and better.objective < found.bound else None


def _scaled(program: Program, settings: Settings) -> Scaling:
    """The user's own units suit the solver's cuts and heuristics, so they are kept unless others are much better."""
    light = _with_cost_scaled(scaling.lightly(program))
    if settings.normwise or not _out_of_range(light.program):
        return light
    balanced = _with_cost_scaled(scaling.equilibrated(program))
    return balanced if 2 * _out_of_range(balanced.program) <= _out_of_range(light.program) else light


def _with_cost_scaled(scaled: Scaling) -> Scaling:
    """Large costs on many continuous columns would make the LPs too hard to solve to our tolerances."""
    program = scaled.program
    few_continuous = np.count_nonzero(program.cost[~program.integer]) <= _FEW_COLUMNS
    lifted = few_continuous and np.abs(program.cost).max(initial=0.0) * _TYPICAL_COST <= tolerances.LARGEST_SCALED
    return replace(scaled, cost=scaled.cost * _TYPICAL_COST) if lifted else scaled


def _out_of_range(program: Program) -> float:
    """By how many orders of magnitude, in all, the numbers lie beyond what the solver's tolerances can tell."""
    reach = np.log10(tolerances.RESOLUTION)
    entries, costs = (np.log10(scaling.nonzero_sizes(numbers)) for numbers in (program.matrix.data, program.cost))
    bounds = np.concatenate([program.row_lower, program.row_upper, program.lower, program.upper])
    sizes = np.append(entries, np.log10(scaling.nonzero_sizes(bounds)))
    spreads = np.array([np.ptp(numbers) for numbers in (entries, costs) if numbers.size])
    # A small number must also stand well clear of the absolute tolerance.
    return float(np.maximum(np.concatenate([sizes, 2 - sizes, spreads]) - reach, 0.0).sum())


def with_whole_bounds(program: Program) -> Program:
    """A bound of 0.3 / 0.1 is 3, though it is computed as 2.9999999999999996."""
    lower = np.ceil(program.lower - np.minimum(np.abs(program.lower) * tolerances.ROUNDING, tolerances.PART_OF_A_STEP))
    upper = np.floor(program.upper + np.minimum(np.abs(program.upper) * tolerances.ROUNDING, tolerances.PART_OF_A_STEP))
    lower = np.where(program.integer & (program.lower != np.round(program.lower)), lower, program.lower)
    upper = np.where(program.integer & (program.upper != np.round(program.upper)), upper, program.upper)
    return replace(program, lower=lower, upper=upper)


def _cheapest(*solutions: Solution) -> Solution:
    return min(solutions, key=lambda found: math.inf if found.objective is None else found.objective)


def _beats(program: Program, found: Solution, bound: float | None) -> bool:
    """Whether a verified point is better than a bound allows, which shows the bound to be false."""
    if bound is None or found.values is None or found.objective is None:
        return False
    margin = tolerances.CLOSED_GAP * _terms(program, found.values) + tolerances.ROUNDING * abs(program.offset)
    return found.objective < bound - margin - _floor(program)


def _resolution(program: Program, values: Floats, settings: Settings) -> float:
    share = tolerances.ROUGH if settings.normwise or settings.tuning == Tuning.DEFAULT else 10 * tolerances.CLOSED_GAP
    return share * _terms(program, values) + tolerances.ROUNDING * abs(program.offset) + _floor(program)


def _floor(program: Program) -> float:
    """An error in the objective that is nothing beside the cheapest step of an integer."""
    steps = scaling.nonzero_sizes(program.cost[program.integer])
    return tolerances.CLOSED_GAP * float(steps.min()) if steps.size else 0.0


def _terms(program: Program, values: Floats) -> float:
    return dot(np.abs(program.cost), np.abs(values))

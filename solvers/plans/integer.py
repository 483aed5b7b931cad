"""Solve a mixed-integer linear minimisation.

A point can be verified, but that none is better rests on a search. The solver's search is accepted if the program's
numbers are within its resolution and its answer holds up. Otherwise our own branch and bound tries to settle the
matter. If that is too slow, two differently scaled searches must agree; and with a big-M, even that is not enough.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from solvers import tolerances
from solvers.plans import linear, loop, searches
from solvers.plans.loop import Outcome, Step
from solvers.plans.searches import ON_THE_SOLVER, Search
from solvers.program import Program
from solvers.search.own_search import OwnSearch
from solvers.settings import OUT_OF_TIME, Settings, Tuning
from solvers.solution import Solution, Status, better
from solvers.transforms import big_m, near_ties, scaling

# Our own search gets about this many matrix entries' worth of LPs: a few seconds.
_OWN_WORK = 4_000_000
# These fractions of that go to a first pass with dual bounds, and to a dive that only has to find a point.
_FIRST_PASS_SHARE = 2
_DIVE_SHARE = 16


class Way(Enum):
    SOLVER = auto()
    DIVE = auto()
    TIGHTER = auto()
    OWN = auto()
    SOLVER_DEFAULT = auto()
    SOLVER_PLAIN = auto()


def plan(*, has_big_m: bool) -> list[Step[Way]]:
    steps = [Step(Way.SOLVER, "the solver's search", "It is accepted unless the numbers or the answer raise a doubt.")]
    if has_big_m:
        steps += [
            Step(Way.DIVE, "a dive of our own", "The cost of any point may bound the big-Ms."),
            Step(Way.TIGHTER, "the solver's search, with smaller Ms", "It may be able to resolve those."),
        ]
    return [
        *steps,
        Step(Way.OWN, "our own branch and bound", "Every bound of it is verified, but it gets only a few seconds."),
        Step(Way.SOLVER_DEFAULT, "the solver's search, at its own tolerances", "Two searches that agree are accepted."),
        Step(Way.SOLVER_PLAIN, "the solver's search, equilibrated and without presolve", "It may side with either."),
    ]


def solve(program: Program, settings: Settings) -> Solution:
    """The integers' bounds must be whole, and must not cross."""
    ray = linear.endless_gain(program.relaxed(), searches.scaled(program, settings), settings)
    if ray.status != Status.UNBOUNDED:
        return _Trials(program, settings).solution()
    # With a direction that gains for ever, any integer point makes the program unbounded. Solvers can hang on these.
    found = _Trials(program.with_objective(0.0), settings).solution()
    return replace(found, bound=None) if found.values is None else ray


def with_whole_bounds(program: Program) -> Program:
    """Round the integers' bounds inwards. A bound of 0.3 / 0.1 is 3, though it is computed as 2.9999999999999996."""
    lower = np.ceil(program.lower - np.minimum(np.abs(program.lower) * tolerances.ROUNDING, tolerances.PART_OF_A_STEP))
    upper = np.floor(program.upper + np.minimum(np.abs(program.upper) * tolerances.ROUNDING, tolerances.PART_OF_A_STEP))
    lower = np.where(program.integer & (program.lower != np.round(program.lower)), lower, program.lower)
    upper = np.where(program.integer & (program.upper != np.round(program.upper)), upper, program.upper)
    return replace(program, lower=lower, upper=upper)


class _Trials:
    """The searches of one bounded program. `tight` has the same integer solutions, and smaller Ms.

    Each step is given the best point so far, with the bound of our own search if there is one.
    """

    def __init__(self, program: Program, settings: Settings) -> None:
        self.program = program
        self.settings = settings
        self.tight = program if settings.normwise else _tightened(program)
        self.by_solver: list[Search] = []
        self.accepted = False

    def solution(self) -> Solution:
        has_big_m = not self.settings.normwise and bool(big_m.unresolved_rows(self.tight).size)
        found = loop.follow(plan(has_big_m=has_big_m), self._take, self.settings)
        return replace(found if self.accepted else self._unproved(found), claimed=self.by_solver[0].solution.claimed)

    def _take(self, way: Way, best: Solution | None) -> Outcome[Solution] | None:
        ended: Outcome[Solution] | None
        if best is None or way == Way.TIGHTER:
            ended = self._by_solver(best)
        elif way in (Way.DIVE, Way.OWN):
            ended = self._by_own_search(best, _OWN_WORK // (_DIVE_SHARE if way == Way.DIVE else 1))
        else:
            ended = self._by_agreement(way, best)
        self.accepted = ended is not None and ended.final
        return ended

    def _by_solver(self, best: Solution | None) -> Outcome[Solution] | None:
        if best is not None:
            if best.objective is None:
                return None
            self.tight = _tightened(self.program, best.objective)
        search = searches.run(self.program, searches.scaled(self.tight, self.settings), self.settings)
        self.by_solver = [search]
        found = search.solution
        doubt = search.doubt(self.tight, normwise=self.settings.normwise) or (
            "A known point beats its bound." if search.is_beaten_by(best) else ""
        )
        return Outcome(_with_point_of(best, found) if doubt else found, found.status, doubt or found.message, not doubt)

    def _by_own_search(self, best: Solution, work: int) -> Outcome[Solution]:
        evidence = self.settings.for_evidence()
        scaled = searches.scaled(self.tight, self.settings)
        own = OwnSearch(self.program, scaled, self.settings, lambda lp, start: linear.solve(lp, evidence, start))
        found = own.with_dual_bounds(best, work // _FIRST_PASS_SHARE)
        if not self._is_closed(found):
            found = own.with_verified_lps(found, work)
        return Outcome(found, found.status, "It did not finish.", self._is_closed(found))

    def _by_agreement(self, way: Way, best: Solution) -> Outcome[Solution] | None:
        """With a big-M, agreement proves nothing. Another search is then only a way to a better point."""
        has_big_m = bool(self._big_m_rows())
        if has_big_m and self._uncontradicted(best):
            return None
        scale, tuning = (
            (scaling.lightly, Tuning.DEFAULT) if way == Way.SOLVER_DEFAULT else (scaling.equilibrated, Tuning.PLAIN)
        )
        scaled = searches.with_cost_scaled(scale(self.tight))
        self.by_solver.append(searches.run(self.program, scaled, replace(self.settings, tuning=tuning)))
        best = _with_point_of(best, self.by_solver[-1].solution)
        agreeing = self._uncontradicted(best)
        if has_big_m or len(agreeing) < 2:
            return Outcome(best, self.by_solver[-1].solution.status, "No other search confirms it.", final=False)
        if best.values is None:
            best = next((found for found in agreeing if found.status == Status.LIMIT), agreeing[0])
        else:
            bounds = [found.bound for found in agreeing if found.bound is not None]
            best = searches.with_bound(self.program, best, min(bounds) if len(bounds) == len(agreeing) else None)
        return Outcome(best, best.status, best.message, final=True)

    def _unproved(self, best: Solution) -> Solution:
        """The best point, with only a bound that can be trusted, and the reason."""
        rows = self._big_m_rows()
        standing = self._uncontradicted(best)
        if not rows and standing and standing[0].status != Status.OPTIMAL and best.values is not None:
            bound, message = standing[0].bound, standing[0].message
            return replace(best, status=Status.FEASIBLE, bound=bound, rests_on=ON_THE_SOLVER, message=message)
        if best.rests_on == ON_THE_SOLVER:
            best = replace(best, bound=None)
        message = "" if rows else searches.OUT_OF_RANGE if self.settings.remaining else OUT_OF_TIME
        return replace(
            best, status=Status.LIMIT if best.values is None else Status.FEASIBLE, message=message, big_m=rows
        )

    def _uncontradicted(self, best: Solution) -> list[Solution]:
        """The solver's searches that the `best` point known does not contradict."""
        return [search.solution for search in self.by_solver if search.sound and not search.is_beaten_by(best)]

    def _big_m_rows(self) -> tuple[int, ...]:
        return () if self.settings.normwise else tuple(big_m.big_m_rows(self.tight).tolist())

    def _is_closed(self, own: Solution) -> bool:
        return own.status in (Status.OPTIMAL, Status.INFEASIBLE) or (
            own.gap is not None and own.gap <= self.settings.gap
        )


def _tightened(program: Program, cutoff: float = np.inf) -> Program:
    return big_m.tightened(near_ties.with_reachable_limits(program), cutoff)


def _with_point_of(best: Solution | None, doubted: Solution) -> Solution:
    """The best solution so far, with a doubted search's point if that is cheaper."""
    doubted = replace(doubted, status=Status.LIMIT if doubted.values is None else Status.FEASIBLE)
    if best is None:
        return doubted
    return replace(better(best, doubted), bound=best.bound, rests_on=best.rests_on)

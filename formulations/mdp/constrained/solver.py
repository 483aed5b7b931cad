"""Solve an MDP with linking rows, by the steps that `plan.constrained` lists."""

import logging
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from formulations.mdp import plan
from formulations.mdp.constrained import decomposition, elimination
from formulations.mdp.constrained.decomposition import Mixture
from formulations.mdp.constrained.linking import Layout
from formulations.mdp.dp import iteration
from formulations.mdp.lp import matrix, points, unconstrained, verified
from formulations.mdp.lp.shape import Shape
from formulations.mdp.plan import Asked, Facts, Way
from formulations.mdp.process import Criterion, Process
from formulations.mdp.routes import Form, Route, Start
from solvers.errors import InputError
from solvers.plans import loop
from solvers.plans.loop import Outcome, Step
from solvers.program import Basis, Integers, Point, Program
from solvers.record import Record
from solvers.search import branching
from solvers.settings import Settings
from solvers.solution import PROVED, Solution, Status
from solvers.transforms import big_m

log = logging.getLogger("optmodels")

NO_VALUE_LP = 'Goals and deterministic policies have no value LP. Use form "occupancy".'
# Our own search over an analyst's integers stops here, with its gap open.
_MOST_NODES = 2_000


@dataclass(frozen=True, eq=False)
class LinkedSolution:
    """A linking program and its solution, and how they were reached.

    `full_lp` is the LP with its flow rows, if the solver was given it. `earlier` holds the levels of goals that
    were solved before this linking program.
    """

    linking: Program
    solution: Solution
    route: Route
    start: Start
    full_lp: tuple[Program, Solution] | None = None
    earlier: tuple[tuple[Program, Solution], ...] = ()


class LinkedSolver:
    """Solves the linking programs of one MDP. `last` is a basis of the full LP, and `fits` whether that LP fits."""

    def __init__(
        self,
        process: Process,
        settings: Settings,
        form: Form = Form.OCCUPANCY,
        route: Route | None = None,
        *,
        cold: bool = False,
        assembled: bool = False,
        last: Basis | None = None,
        fits: bool = True,
    ) -> None:
        self.process = process
        self.settings = settings
        self.form = form
        self.asked = replace(Asked.of(settings, route, cold=cold), assembled=assembled)
        self._last = last
        self._unlinked_choice = cache(lambda: iteration.fastest_optimum(process, settings=settings).choice)
        self._facts = Facts.of(process, self._unlinked_choice, fits=fits)
        self._decomposition = decomposition.Decomposition(process)

    @property
    def one_lp(self) -> Route:
        return plan.one_lp(self._facts, self.asked)

    @property
    def last_choice(self) -> Integers | None:
        """The best choice at the last prices that decomposition tried."""
        return self._decomposition.last_choice

    def within(self, seconds: float) -> "LinkedSolver":
        """For side questions: a copy that stops after so long at most, and adds nothing to the record."""
        other = copy(self)
        other.settings = replace(self.settings.with_at_most(seconds), record=Record())
        return other

    @cached_property
    def layout(self) -> Layout:
        base = unconstrained.build(self.process, self.process.initial, Form.OCCUPANCY, self.one_lp)
        return Layout(base, Shape.of(self.process))

    def facts(self, linking: Program) -> Facts:
        process = self.process
        return replace(
            self._facts,
            multichain=process.criterion == Criterion.AVERAGE and process.multichain,
            rows=linking.rows,
            has_integers=not linking.is_lp,
            priceable=decomposition.is_priceable(process, linking),
            has_last_basis=self._last is not None,
        )

    def plan(self, linking: Program, *, needs_full_lp: bool = True) -> list[Step[Way]]:
        return plan.constrained(self.facts(linking), self.asked, needs_full_lp=needs_full_lp)

    def solve(self, linking: Program, *, needs_full_lp: bool = True) -> LinkedSolution:
        if self.form == Form.VALUE and not linking.is_lp:
            raise InputError(NO_VALUE_LP)
        steps = self.plan(linking, needs_full_lp=needs_full_lp)
        # Where decomposition only supplies a start, HiGHS solves its master, since that returns a basis.
        is_the_route = self.plan(linking)[0].how.route == Route.DECOMPOSITION
        decomposed = cache(
            partial(self._decomposed, linking, self.settings if is_the_route else self.settings.for_evidence())
        )

        def take(way: Way, earlier: LinkedSolution | None) -> Outcome[LinkedSolution]:
            if way.start in (Start.DECOMPOSITION, Start.POLICY_POINT):
                found, answer = self._from_decomposition(linking, way, *decomposed())
            else:
                found = answer = self._in_full(linking, way, self._basis(way.start))
            if earlier is not None and earlier.solution.values is not None and answer.solution.status not in PROVED:
                answer = earlier
            stopped = found.solution.stopped and way.pivot_limit is None
            return Outcome(
                answer, found.solution.status, found.solution.message, found.solution.status in PROVED or stopped
            )

        return loop.follow(steps, take, self.settings)

    def quick(self, linking: Program) -> LinkedSolution:
        """The optimum without the full LP, which is all that an early level or a feasibility test needs."""
        return self.solve(linking, needs_full_lp=False)

    def _basis(self, start: Start) -> Basis | None:
        if start == Start.POLICY_BASIS:
            return matrix.policy_basis(self.process, self._unlinked_choice())
        return self._last if start == Start.LAST_BASIS else None

    def _decomposed(self, linking: Program, settings: Settings) -> tuple[Solution, Mixture | None]:
        """The optimum by decomposition; and the mixture that it is, with any integers fixed."""
        if linking.is_lp:
            mixture = self._decomposition.solve(linking, settings)
            return mixture.solution, mixture
        searched = self._branched(linking, lambda node, _: self._decomposition.solve(node, settings).solution)
        if searched.values is None:
            return searched, None
        return searched, self._decomposition.solve(linking.with_integers_at(searched.values), settings)

    def _branched(self, program: Program, solve: branching.Solve) -> Solution:
        return branching.search(program, solve, self.settings, lambda nodes: nodes < _MOST_NODES)

    def _from_decomposition(
        self, linking: Program, way: Way, solution: Solution, mixture: Mixture | None
    ) -> tuple[LinkedSolution, LinkedSolution]:
        """What this way finds; and the best answer so far, since decomposition's own stands if the solver fails."""
        own = LinkedSolution(linking, solution, Route.DECOMPOSITION, Start.DECOMPOSITION)
        if way.route == Route.DECOMPOSITION or mixture is None or mixture.solution.status != Status.OPTIMAL:
            return own, own
        assert solution.values is not None
        lp = linking if linking.is_lp else linking.with_integers_at(solution.values)
        if way.route == Route.CONFIRM:
            found = self._confirmed(lp, mixture)
        else:
            basis = decomposition.basis(self.process, self.layout, lp, mixture)
            found = self._in_full(lp, way, basis, has_optimum=True)
        if found.solution.status != Status.OPTIMAL:
            stopped_by_option = found.solution.stopped and self.settings.options and self.settings.remaining
            return found, found if stopped_by_option else own
        if not linking.is_lp:
            found = self._with_integers_free(linking, solution, found)
        return found, found

    def _with_integers_free(self, linking: Program, searched: Solution, fixed: LinkedSolution) -> LinkedSolution:
        """The search's status with the full LP's point. Prices mean nothing once the integers are free again."""
        assert fixed.full_lp is not None
        solution = replace(searched, values=fixed.solution.values, objective=fixed.solution.objective, stopped=True)
        solution = replace(solution, bound=solution.objective) if solution.status == Status.OPTIMAL else solution
        full_lp = self.layout.join(linking), replace(fixed.full_lp[1], duals=None)
        return replace(fixed, linking=linking, solution=solution, full_lp=full_lp)

    def _confirmed(self, linking: Program, mixture: Mixture) -> LinkedSolution:
        solution = mixture.solution
        response = mixture.response
        assert solution.values is not None and solution.duals is not None and response is not None  # noqa: PT018
        visits, extras = np.split(solution.values, [self.process.pairs])
        own_prices = points.prices(self.process, response.values, response.bias)
        own_prices *= -linking.cost_sign * self.process.reward_sign
        point = Point(np.append(points.columns(self.process, visits), extras), np.append(own_prices, solution.duals))
        program = self.layout.join(linking)
        full = points.confirmed(program, point, self.form, self.settings)
        return LinkedSolution(linking, self.layout.project(full), Route.CONFIRM, Start.POLICY_POINT, (program, full))

    def _in_full(self, linking: Program, way: Way, basis: Basis | None, *, has_optimum: bool = False) -> LinkedSolution:
        assert way.route is not None
        settings = replace(self.settings, pivot_limit=way.pivot_limit, has_optimum=has_optimum)
        program = self.layout.join(linking)
        log.info("Solving a program of %s rows and %s columns", f"{program.rows:,}", f"{program.columns:,}")
        solve = elimination.with_rewritten_rows(partial(_in_form, self.form, settings), self.process)
        is_lenient = not (settings.normwise or settings.raw or verified.is_strict(program))
        if is_lenient and _has_big_m(linking, self.process.pairs):
            solution = self._branched(program, solve)
        else:
            solution = solve(program, basis and basis.extended(program))
        return LinkedSolution(linking, self.layout.project(solution), way.route, way.start, (program, solution))


def _has_big_m(linking: Program, pairs: int) -> bool:
    """Whether a linking row is beyond the solver's search. An occupancy is taken to matter on the scale of 1."""
    if linking.is_lp:
        return False
    sized = replace(linking, upper=np.where(np.arange(linking.columns) < pairs, 1.0, linking.upper))
    return bool(big_m.big_m_rows(sized).size)


def _in_form(form: Form, settings: Settings, program: Program, basis: Basis | None) -> Solution:
    """An occupancy LP's solution, from that LP or from its dual."""
    if form == Form.OCCUPANCY:
        return verified.solve(program, settings, basis)
    basis = basis and matrix.dual_basis(basis, maximise=program.maximise)
    return matrix.dual_solution(verified.solve(matrix.dual_program(program), settings, basis))

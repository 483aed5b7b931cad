"""Solve an MDP with linking rows: decompose to find a basis, and let the solver finish on the full LP."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from formulations.mdp.constrained import decomposition, elimination
from formulations.mdp.constrained.elimination import LARGE_PAIRS
from formulations.mdp.constrained.linking import Layout
from formulations.mdp.dp import iteration
from formulations.mdp.lp import matrix, points, routes, unconstrained, verified
from formulations.mdp.lp.routes import Form, Route
from formulations.mdp.lp.shape import Shape
from formulations.mdp.process import Process
from solvers.adapters import registry
from solvers.errors import InputError
from solvers.program import Basis, Integers, Point, Program
from solvers.search import branching
from solvers.settings import Settings
from solvers.solution import Solution, Status
from solvers.transforms import big_m

log = logging.getLogger("optmodels")

NO_VALUE_LP = 'Goals and deterministic policies have no value LP. Use form "occupancy".'
# On a large LP, an old basis gets this many pivots before pricing takes over.
_PIVOTS_FROM_LAST_BASIS = 200
# Our own search over an analyst's integers stops here, with its gap open.
_MOST_NODES = 2_000
# A vertex is worth a factorisation of up to this long.
_VERTEX_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class LinkedSolution:
    """A linking program and its solution, and how they were reached.

    `full_lp` is the LP with its flow rows, if the solver was given it. `earlier` holds the levels of goals that
    were solved before this linking program.
    """

    linking: Program
    solution: Solution
    route: Route
    start: str
    full_lp: tuple[Program, Solution] | None = None
    earlier: tuple[tuple[Program, Solution], ...] = ()


class LinkedSolver:
    """Solves the linking programs of one MDP. `last` is a basis of the full LP to start from."""

    def __init__(
        self,
        process: Process,
        settings: Settings,
        form: Form = Form.OCCUPANCY,
        route: Route | None = None,
        *,
        cold: bool = False,
        last: Basis | None = None,
    ) -> None:
        if route in (Route.EPOCHS, Route.BLOCKS):
            raise InputError("Limits and goals link all states. Use the route 'decomposition' or 'matrix'.")
        self.process = process
        self.settings = settings
        self.form = form
        self.route = route or routes.default_route(process, settings, cold=cold, linked=True)
        self.cold = cold
        self._last = last
        # When decomposition only supplies a start, HiGHS solves the master, since it returns a basis.
        for_master = settings if self.route == Route.DECOMPOSITION else settings.on_highs()
        self._decomposition = decomposition.Decomposition(process, for_master)

    @cached_property
    def layout(self) -> Layout:
        route = Route.PYOMO if self.route == Route.PYOMO else Route.MATRIX
        return Layout(
            unconstrained.build(self.process, self.process.initial, Form.OCCUPANCY, route), Shape.of(self.process)
        )

    @cached_property
    def _unlinked_choice(self) -> Integers:
        return iteration.fastest_optimum(self.process, settings=self.settings).choice

    def solve(self, linking: Program) -> LinkedSolution:
        if self.form == Form.VALUE and not linking.is_lp:
            raise InputError(NO_VALUE_LP)
        if self.route == Route.DECOMPOSITION and self.decomposes(linking):
            return self.quick(linking)
        if self.cold or not registry.takes_basis(self.settings):
            return self._in_full(linking, None, "cold", self.settings)
        if linking.is_lp and self._last is not None:
            large = self.process.pairs > LARGE_PAIRS and self.decomposes(linking)
            limit = _PIVOTS_FROM_LAST_BASIS if large else None
            found = self._in_full(linking, self._last, "last basis", replace(self.settings, pivot_limit=limit))
            if found.solution.status == Status.OPTIMAL or not large:
                return found
        if self.decomposes(linking):
            return self._from_decomposition(linking)
        if linking.is_lp:
            basis = matrix.policy_basis(self.process, self._unlinked_choice)
            return self._in_full(linking, basis, "policy basis", self.settings)
        return self._in_full(linking, None, "cold", self.settings)

    def quick(self, linking: Program) -> LinkedSolution:
        """The optimum without a vertex, which is all that an early level or a feasibility test needs."""
        if not self.decomposes(linking):
            return self.solve(linking)
        return LinkedSolution(linking, self._decomposed(linking), Route.DECOMPOSITION, "decomposition")

    def decomposes(self, linking: Program) -> bool:
        asked = self.route == Route.DECOMPOSITION
        pays = decomposition.pays(self.process, linking.rows) and (linking.is_lp or self.process.pairs > LARGE_PAIRS)
        return (pays or asked) and self.may_decompose(linking)

    def may_decompose(self, linking: Program) -> bool:
        asked = self.route == Route.DECOMPOSITION
        return not self.cold and decomposition.applies(self.process, linking, asked=asked)

    def _decomposed(self, linking: Program) -> Solution:
        if linking.is_lp:
            return self._decomposition.solve(linking).solution
        return self._branched(linking, lambda node, _: self._decomposition.solve(node).solution)

    def _branched(self, program: Program, solve: branching.Solve) -> Solution:
        def go_on(nodes: int) -> bool:
            return nodes < _MOST_NODES and self.settings.remaining > 0

        return branching.search(program, solve, gap=self.settings.gap, go_on=go_on)

    def _from_decomposition(self, linking: Program) -> LinkedSolution:
        if linking.is_lp:
            return self._finished(linking)
        searched = self._decomposed(linking)
        if searched.values is None:
            return LinkedSolution(linking, searched, self.route, "decomposition")
        found = self._finished(linking.with_integers_at(searched.values))
        if found.full_lp is None or found.solution.values is None:
            return LinkedSolution(linking, searched, self.route, "decomposition")
        # The search speaks for the status, and prices mean nothing once the integers are free again.
        solution = replace(searched, values=found.solution.values, objective=found.solution.objective)
        solution = replace(solution, bound=solution.objective) if solution.status == Status.OPTIMAL else solution
        full_lp = self.layout.join(linking), replace(found.full_lp[1], duals=None)
        return replace(found, linking=linking, solution=solution.after(found.solution), full_lp=full_lp)

    def _finished(self, linking: Program) -> LinkedSolution:
        """An LP, from the basis that decomposition gives it."""
        mixture = self._decomposition.solve(linking)
        status = mixture.solution.status
        if status == Status.OPTIMAL and self._fills_in(mixture):
            return self._confirmed(linking, mixture)
        if status == Status.OPTIMAL:
            basis = decomposition.basis(self.process, self.layout, linking, mixture)
            found = self._in_full(linking, basis, "decomposition", self.settings)
            if found.solution.status == Status.OPTIMAL or self.settings.remaining:
                return found
            # Time ran out before the vertex was reached, but the mixture is an optimum too.
            return LinkedSolution(linking, mixture.solution, Route.DECOMPOSITION, "decomposition")
        if status in (Status.INFEASIBLE, Status.UNBOUNDED) or not self.settings.remaining:
            return LinkedSolution(linking, mixture.solution, self.route, "decomposition")
        return self._in_full(linking, None, "cold", self.settings)

    def _fills_in(self, mixture: decomposition.Mixture) -> bool:
        """Whether to do without the vertex that the simplex method would give, and its ranges."""
        assert mixture.response is not None
        slow = routes.factorising_seconds(self.process, mixture.response.choice) > _VERTEX_SECONDS
        return self.route == Route.CONFIRM or slow

    def _confirmed(self, linking: Program, mixture: decomposition.Mixture) -> LinkedSolution:
        """If the solver cannot confirm it, the mixture stands as decomposition's own answer."""
        solution = mixture.solution
        response = mixture.response
        assert solution.values is not None and solution.duals is not None and response is not None  # noqa: PT018
        if routes.can_confirm(self.process, self.settings) and not self.process.multichain:
            visits, extras = np.split(solution.values, [self.process.pairs])
            own_prices = points.prices(self.process, response.values, response.bias)
            own_prices *= -linking.cost_sign * self.process.reward_sign
            point = Point(
                np.append(points.columns(self.process, visits), extras), np.append(own_prices, solution.duals)
            )
            program = self.layout.join(linking)
            full = points.confirmed(program, point, self.form, self.settings).after(solution)
            if full.status == Status.OPTIMAL:
                return LinkedSolution(
                    linking, self.layout.project(full), Route.CONFIRM, "policy point", (program, full)
                )
        return LinkedSolution(linking, solution, Route.DECOMPOSITION, "decomposition")

    def _in_full(self, linking: Program, basis: Basis | None, start: str, settings: Settings) -> LinkedSolution:
        if not self.process.finite and self.process.size > routes.CONFIRMED_STATES:
            routes.require_factorisable(self.process, self._unlinked_choice, settings)
        program = self.layout.join(linking)
        log.info("Solving a program of %s rows and %s columns", f"{program.rows:,}", f"{program.columns:,}")
        solve = elimination.with_rewritten_rows(partial(_in_form, self.form, settings), self.process)
        if not (settings.normwise or verified.is_strict(program)) and _has_big_m(linking, self.process.pairs):
            solution = self._branched(program, solve)
        else:
            solution = solve(program, basis and basis.extended(program))
        route = Route.PYOMO if self.route == Route.PYOMO else Route.MATRIX
        return LinkedSolution(linking, self.layout.project(solution), route, start, (program, solution))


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

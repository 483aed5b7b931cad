"""Solve an MDP with linking rows: decompose to find a basis, and let the solver finish on the whole LP."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from formulations import tolerances
from formulations.goals import Level, solve_levels
from formulations.mdp import decomposition, elimination, iteration, matrix, routes
from formulations.mdp.linked import Layout
from formulations.mdp.process import Process
from formulations.mdp.routes import Form, Route
from solvers import conflict, registry
from solvers.errors import InputError
from solvers.program import Basis, Program, Settings, Solution, Status
from solvers.solve import solve

log = logging.getLogger("optmodels")

# Above this size a solver should not be left to find its own way to the optimum.
LARGE_PAIRS = 20_000
# On a large LP, an old basis gets this many pivots before pricing takes over.
_PIVOTS_FROM_LAST_BASIS = 200


class LinkedSolver:
    """Solves the sides of one MDP. Afterwards `route`, `start` and `whole` describe the last solve."""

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
        self.route = route or routes.default_route(process, settings, cold=cold, linked=True)
        self.earlier: list[tuple[Program, Solution]] = []  # the levels before the last
        self.start = "cold"
        self.whole: tuple[Program, Solution] | None = None
        self.process, self._settings, self._form, self._cold, self._last = process, settings, form, cold, last
        # As a mere start, the master goes to HiGHS, which returns a basis.
        starting = Settings(time_limit=settings.time_limit, created=settings.created)
        self._pricing = decomposition.Decomposition(
            process, settings if self.route == Route.DECOMPOSITION else starting
        )

    @cached_property
    def layout(self) -> Layout:
        route = Route.PYOMO if self.route == Route.PYOMO else Route.MATRIX
        return Layout(routes.build(self.process, self.process.initial, Form.OCCUPANCY, route), self.process.pairs)

    def solve(self, side: Program, levels: Sequence[Level] = ()) -> tuple[Program, Solution]:
        """The side as last solved, with the locks of any levels, and its solution."""
        if self._form == Form.VALUE and (levels or not side.is_lp):
            raise InputError('Goals and deterministic policies have no value LP. Use form "occupancy".')
        # Tight locks on a large MDP would turn on states whose occupancy is below the solver's tolerance.
        slack = tolerances.LOOSE_LOCK if self.process.pairs > LARGE_PAIRS else 0.0
        self.earlier = []
        return solve_levels(side, levels, self._step, slack)

    def _step(self, side: Program, last: bool) -> Solution:
        solution = self._full(side) if last else self.quick(side)
        if not last and solution.duals is not None:
            self.earlier.append((side, solution))
        return solution

    def quick(self, side: Program) -> Solution:
        """The optimum without a vertex, which is all that an early level or a feasibility test needs."""
        return self._branch(side) if self._prices_out(side) else self._full(side)

    def conflict(self, side: Program) -> list[int]:
        """Rows of an infeasible side that cannot hold together."""

        def infeasible(rows: Sequence[int]) -> bool:
            return self.quick(conflict.keeping(side, rows).with_objective(0.0)).status == Status.INFEASIBLE

        return conflict.minimal(range(side.rows), infeasible)

    def nearest(self, side: Program, row: int, holding: Sequence[int]) -> float | None:
        """The level of `row` closest to its bounds, while the rows `holding` hold. None if they cannot."""
        rest, amounts = conflict.keeping(side, holding), side.matrix[[row]].toarray()[0]
        for maximise in (False, True):
            level = self.quick(rest.with_objective(amounts, maximise=maximise)).objective
            if level is not None and (level < side.row_lower[row] if maximise else level > side.row_upper[row]):
                return level
        return None

    def _prices_out(self, side: Program) -> bool:
        worthwhile = side.is_lp or self.process.pairs > LARGE_PAIRS or self.route == Route.DECOMPOSITION
        return worthwhile and not self._cold and decomposition.applies(self.process, side)

    def _full(self, side: Program) -> Solution:
        self.whole, warm = None, not self._cold and registry.takes_basis(self._settings)
        if self.route == Route.DECOMPOSITION and self._prices_out(side):
            self.start = "decomposition"
            return self._branch(side)
        if self.route == Route.DECOMPOSITION:
            self.route = Route.MATRIX
        if warm and side.is_lp and self._last is not None:
            large = self.process.pairs > LARGE_PAIRS and self._prices_out(side)
            limit = _PIVOTS_FROM_LAST_BASIS if large else None
            solution = self._finish(side, self._last, "last basis", replace(self._settings, pivot_limit=limit))
            if solution.status == Status.OPTIMAL or not large:
                return solution
        if warm and self._prices_out(side):
            return self._from_decomposition(side)
        if warm and side.is_lp:
            basis = matrix.policy_basis(self.process, iteration.quickest(self.process).choice)
            return self._finish(side, basis, "policy basis", self._settings)
        return self._finish(side, None, "cold", self._settings)

    def _from_decomposition(self, side: Program) -> Solution:
        self.start, rough = "decomposition", self._branch(side)
        if rough.status != Status.OPTIMAL:
            settled = rough.status in (Status.INFEASIBLE, Status.UNBOUNDED) or not self._settings.remaining
            return rough if settled else self._finish(side, None, "cold", self._settings)
        assert rough.values is not None
        fixed = side
        if not side.is_lp:
            fixed = _relaxed(side, *(np.where(side.integer, rough.values, b) for b in (side.lower, side.upper)))
            rough = self._pricing.solve(fixed)
        basis = self._pricing.basis(self.layout, fixed, rough)
        solution = self._finish(fixed, basis, "decomposition", self._settings)
        if not side.is_lp and self.whole is not None:  # prices mean nothing once integers are free again
            self.whole = self.layout.join(side), replace(self.whole[1], duals=None)
            return replace(solution, duals=None)
        return solution

    def _finish(self, side: Program, basis: Basis | None, start: str, settings: Settings) -> Solution:
        program, self.start = self.layout.join(side), start
        basis = basis and basis.extended(program)
        log.info("Solving a program of %s rows and %s columns", f"{program.rows:,}", f"{program.columns:,}")
        solution = elimination.around(partial(_in_form, self._form, settings), self.process)(program, basis)
        self.whole = program, solution
        return self.layout.project(solution)

    def _branch(self, side: Program) -> Solution:
        """Branch and bound on the side's integer variables, if any, pricing out each relaxation."""
        if side.is_lp:
            return self._pricing.solve(side)
        best = Solution(Status.INFEASIBLE, Status.INFEASIBLE)
        pending = [_relaxed(side, side.lower, side.upper)]
        while pending:
            node = pending.pop()
            found = self._pricing.solve(node)
            if found.status == Status.INFEASIBLE:
                continue
            if found.status != Status.OPTIMAL:
                return found if best.values is None else replace(best, status=Status.FEASIBLE)
            assert found.values is not None
            assert found.objective is not None
            if best.objective is not None and side.sign * (found.objective - best.objective) >= 0:
                continue
            whole = np.where(side.integer, np.round(found.values), found.values)
            column = int(np.argmax(np.abs(found.values - whole)))
            if abs(found.values[column] - whole[column]) <= tolerances.ITERATION:
                best = replace(found, values=whole, duals=None)
                continue
            here = np.arange(side.columns) == column
            pending.append(replace(node, lower=np.where(here, np.ceil(found.values), node.lower)))
            pending.append(replace(node, upper=np.where(here, np.floor(found.values), node.upper)))
        return best


def _in_form(form: Form, settings: Settings, program: Program, basis: Basis | None) -> Solution:
    """An occupancy LP's solution, from that LP or from its dual."""
    if form == Form.OCCUPANCY:
        return solve(program, settings, basis)
    basis = basis and matrix.dual_basis(basis, maximise=program.maximise)
    return matrix.dual_solution(solve(matrix.dual_program(program), settings, basis))


def _relaxed(side: Program, lower: np.ndarray, upper: np.ndarray) -> Program:
    return replace(side, lower=lower, upper=upper, integer=np.zeros(side.columns, dtype=bool))

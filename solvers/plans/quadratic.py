"""Minimise a convex quadratic objective over linear rows, and verify the answer by its optimality conditions.

    min  c x + x Q x / 2     with Q positive semidefinite

A point is optimal exactly if it is optimal for the LP whose costs are the gradient there, c + Q x (Karush, Kuhn and
Tucker). So it is verified as that LP's answer would be.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from solvers import tolerances
from solvers.adapters import registry, running
from solvers.plans import linear, loop, origins
from solvers.plans.linear import Way
from solvers.plans.loop import Outcome
from solvers.program import Floats, Program
from solvers.settings import Settings
from solvers.solution import Claim, Residuals, Solution, Status
from solvers.terms import Term
from solvers.transforms import scaling
from solvers.transforms.scaling import Scaling
from solvers.verify import kkt, refinement

# A polynomial: the coefficient of each product of columns, with () for the constant.
Polynomial = dict[tuple[int, ...], float]

# In scaled units: a solver's value this near a bound is at it; and the pull that makes the KKT matrix regular.
_AT_BOUND = 1e-7
_PULL = 1e-9
_REFINEMENTS = 5


class NotQuadratic(Exception):
    """Why a program is not one with linear rows and a convex quadratic objective."""


class _Adapter(Protocol):
    def run_quadratic(self, program: Program, hessian: sparse.csc_array, settings: Settings) -> Claim: ...


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The `linear` program, with `hessian` as Q. The program that it was made of has a `column` and a `row` more."""

    linear: Program
    hessian: sparse.csc_array
    column: int
    row: int

    @classmethod
    def of(cls, program: Program) -> Quadratic:
        """From a minimisation whose one nonlinear row only names a term of its objective."""
        [(row, term), *others] = program.nonlinear.items()
        entries = program.matrix[[row]].tocoo()
        if others or entries.nnz != 1 or not program.row_lower[row] == program.row_upper[row] == 0:
            raise NotQuadratic("is nonlinear")
        column = int(entries.col[0])
        weight = -program.cost[column] / entries.data[0]
        cost = np.array(program.cost)
        offset = program.offset
        curvature = sparse.dok_array((program.columns, program.columns))
        for product, coefficient in _expanded(term).items():
            if len(product) == 2:
                curvature[product] = weight * coefficient
            elif product:
                cost[product[0]] += weight * coefficient
            else:
                offset += weight * coefficient
        columns = np.delete(np.arange(program.columns), column)
        rest = replace(program, cost=cost, offset=offset).taken(np.delete(np.arange(program.rows), row), columns)
        hessian = sparse.csc_array(curvature + curvature.T)[:, columns][columns]
        if hessian.nnz and rest.integer.any():
            raise NotQuadratic("is nonlinear, in a model with integer variables")
        if not _is_semidefinite(hessian):
            raise NotQuadratic("is nonlinear, and not convex")
        locks = tuple(lock - (lock > row) for lock in program.locks)
        return cls(replace(rest, locks=locks), hessian, column, row)

    def at(self, values: Floats) -> Program:
        """The LP whose costs are the gradient at a point."""
        return replace(self.linear, cost=self.linear.cost + self.hessian @ values)


def solve(program: Program, settings: Settings) -> Solution:
    """The program must be one that `Quadratic.of` takes."""
    quadratic = Quadratic.of(program)
    found = _optimum(quadratic, settings) if quadratic.hessian.nnz else origins.solve(quadratic.linear, settings)
    if found.values is None:
        return found
    values = np.insert(found.values, quadratic.column, 0.0)
    values[quadratic.column] = (
        -program.activity(values)[quadratic.row] / program.matrix[quadratic.row, quadratic.column]
    )
    duals = None if found.duals is None else np.insert(found.duals, quadratic.row, 0.0)
    return replace(found, values=values, duals=duals, objective=program.objective(values), basis=None)


def _optimum(quadratic: Quadratic, settings: Settings) -> Solution:
    adapter = cast(_Adapter, registry.require(settings))
    program = quadratic.linear

    def take(way: Way, best: Solution | None) -> Outcome[Solution]:
        if settings.raw:
            scaled, hessian = scaling.as_stated(program), quadratic.hessian
            claim = adapter.run_quadratic(program, hessian, settings)
        else:
            scaled, hessian = _with_curvature(way.scale(program), quadratic.hessian)
            claim = adapter.run_quadratic(scaled.program, hessian, way.applied_to(settings))
        found = _verified(quadratic, scaled, hessian, running.recorded(claim, program, settings), settings)
        final = found.status == Status.OPTIMAL or claim.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        kept = found if best is None or best.values is None or found.status == Status.OPTIMAL else best
        return Outcome(kept, found.status, found.message, final)

    best = loop.follow(linear.WAYS[2:3] if settings.raw else linear.WAYS, take, settings)
    if best.status == Status.OPTIMAL or not settings.remaining:
        return best
    proved = _without_optimum(quadratic, settings)
    return replace(proved, claimed=best.claimed) if proved.status in (Status.INFEASIBLE, Status.UNBOUNDED) else best


def _with_curvature(scaled: Scaling, hessian: sparse.csc_array) -> tuple[Scaling, sparse.csc_array]:
    """The scaling in which a typical value and Q's typical entry are near 1, and Q under it.

    A fixed column's terms become costs.
    """
    program = scaled.original
    program = replace(program, cost=program.cost + hessian @ np.where(program.fixed, program.lower, 0.0))
    curved = np.flatnonzero(hessian.diagonal() * ~program.fixed)
    unconstrained = program.cost[curved] / hessian.diagonal()[curved] / scaled.units[curved]
    sides = scaling.nonzero_sizes(np.append(scaled.program.row_lower, scaled.program.row_upper))
    shrink = scaling.factor_to_one(sides if sides.size else unconstrained)
    units = sparse.diags_array(scaled.units / shrink * ~program.fixed)
    in_units = sparse.csc_array(units @ hessian @ units)
    factor = scaling.factor_to_one(in_units.diagonal())
    return Scaling(program, scaled.rows * shrink, scaled.units / shrink, factor), factor * in_units


def _verified(
    quadratic: Quadratic, scaled: Scaling, hessian: sparse.csc_array, claim: Claim, settings: Settings
) -> Solution:
    """As much of a claim as the optimality conditions bear out."""
    said = claim.message or f"We could not confirm the solver's '{claim.status}'."
    found = Solution(Status.LIMIT, claim.status, message=said)
    if claim.values is None or claim.duals is None or claim.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return found
    as_claimed = claim.values, claim.duals
    for scaled_values, scaled_duals in (_on_active_set(scaled.program, hessian, *as_claimed), as_claimed):
        values = refinement.cleaned(scaled, scaled_values)
        if not kkt.is_feasible(quadratic.linear, values):
            continue
        for duals in _prices(quadratic.at(values), scaled.duals(scaled_duals), settings):
            residuals = _residuals(quadratic, values, duals)
            if residuals.worst <= tolerances.VERIFIED:
                return Solution(Status.OPTIMAL, claim.status, values, duals, residuals=residuals)
            message = claim.message or f"The solver's prices miss optimality by {residuals.worst:.1e}."
            found = Solution(Status.FEASIBLE, claim.status, values, residuals=residuals, message=message)
    return found


def _prices(tangent: Program, own: Floats, settings: Settings) -> Iterator[Floats]:
    """The solver's own; and then those of the `tangent` LP, which are better where more rows are tight than need be."""
    yield own
    if (duals := linear.solve(tangent, settings.for_evidence()).duals) is not None:
        yield duals


def _residuals(quadratic: Quadratic, values: Floats, duals: Floats) -> Residuals:
    """The gradient's terms cancel at an optimum. Those of Q x excuse only their rounding, or a far point would pass."""
    tangent = quadratic.at(values)
    rounding = 10 * tolerances.ROUNDING * (abs(quadratic.hessian) @ np.abs(values))
    terms = kkt.column_sizes(quadratic.linear, duals) + rounding / tolerances.VERIFIED
    gains = kkt.missed_gains(tangent, values, kkt.reduced_costs(tangent, duals))
    dual = float(np.max(gains / np.where(gains > 0, terms, 1.0), initial=0.0))
    return replace(kkt.residuals(tangent, values, duals), dual=dual)


def _on_active_set(program: Program, hessian: sparse.csc_array, values: Floats, duals: Floats) -> tuple[Floats, Floats]:
    """The point and prices that meet the optimality conditions exactly, with the same bounds and rows tight.

    A solver's own are right to about seven digits. Where there are many, the nearest are taken.
    """
    values = _snapped(values, program.lower, program.upper)
    levels = _snapped(program.activity(values), program.row_lower, program.row_upper)
    free = np.flatnonzero((program.lower < values) & (values < program.upper))
    tight = np.flatnonzero((levels == program.row_lower) | (levels == program.row_upper))
    duals = np.where(np.isin(np.arange(program.rows), tight), duals, 0.0)
    if not free.size:
        return values, duals
    rows = program.matrix[:, free][tight]
    pull = _PULL * sparse.diags_array(np.repeat([1.0, -1.0], [len(free), len(tight)]))
    factors = linalg.splu(sparse.block_array([[hessian[:, free][free], rows.T], [rows, None]], format="csc") + pull)
    for _ in range(_REFINEMENTS):
        gradient = kkt.reduced_costs(program, duals) + hessian @ values
        step = factors.solve(np.append(-gradient[free], (levels - program.activity(values))[tight]))
        values[free] += step[: len(free)]
        duals[tight] -= step[len(free) :]
    return _without_rounding(values), _without_rounding(duals)


def _snapped(numbers: Floats, lower: Floats, upper: Floats) -> Floats:
    near = _AT_BOUND * np.maximum(1.0, np.abs(numbers))
    return np.select([numbers - lower <= near, upper - numbers <= near], [lower, upper], numbers)


def _without_rounding(numbers: Floats) -> Floats:
    return np.where(np.abs(numbers) <= tolerances.ROUNDING * np.abs(numbers).max(initial=0.0), 0.0, numbers)


def _without_optimum(quadratic: Quadratic, settings: Settings) -> Solution:
    """Infeasible as the rows are; or unbounded, along a direction in which the objective does not curve."""
    program = quadratic.linear
    rows = origins.solve(program.with_objective(0.0), settings.for_evidence())
    if rows.values is None:
        return rows
    flat = program.with_rows(quadratic.hessian, 0.0, 0.0)
    return linear.endless_gain(flat, scaling.equilibrated(flat), settings)


def _is_semidefinite(hessian: sparse.csc_array) -> bool:
    """With a unit diagonal and a little added to it, every pivot must be positive."""
    curved = np.unique(hessian.indices[hessian.data != 0])
    diagonal = hessian.diagonal()[curved]
    if not (diagonal > 0).all():
        return False
    unit = sparse.diags_array(diagonal**-0.5)
    lifted = unit @ hessian[:, curved][curved] @ unit + tolerances.ACCURATE * sparse.eye_array(len(curved))
    try:
        factors = linalg.splu(sparse.csc_array(lifted), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of exactly 0
        return False
    return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())


def _expanded(term: Term) -> Polynomial:
    parts: list[Polynomial] = []
    for step in term.steps:
        inputs = [parts[place] for place in step.inputs]
        match step.operation:
            case "number":
                parts.append({(): step.constant})
            case "column":
                parts.append({(int(step.constant),): 1.0})
            case "sum":
                parts.append(_sum(inputs))
            case "negation":
                parts.append(_product(inputs[0], {(): -1.0}))
            case "product":
                parts.append(_product(*inputs))
            case "power" if step.constant in (1, 2):
                parts.append(_product(inputs[0], inputs[0] if step.constant == 2 else {(): 1.0}))
            case "quotient" if list(inputs[1]) == [()]:
                parts.append(_product(inputs[0], {(): 1 / inputs[1][()]}))
            case _:
                raise NotQuadratic("is nonlinear")
    return parts[-1]


def _sum(parts: list[Polynomial]) -> Polynomial:
    total: Polynomial = defaultdict(float)
    for part in parts:
        for product, coefficient in part.items():
            total[product] += coefficient
    return total


def _product(one: Polynomial, other: Polynomial) -> Polynomial:
    if max(map(len, one)) + max(map(len, other)) > 2:
        raise NotQuadratic("is nonlinear")
    total: Polynomial = defaultdict(float)
    for first, coefficient in one.items():
        for second, factor in other.items():
            total[first + second] += coefficient * factor
    return total

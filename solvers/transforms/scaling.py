"""Restate a minimisation in units that suit the solvers' absolute tolerances.

Every factor is a power of two, so scaling and unscaling lose no digit. Scaling only helps a solver to find an
answer: whether the answer is right is judged on the program as the user stated it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from solvers import digits, tolerances
from solvers.program import Floats, Program, dot

_SAMPLE = 10_000
# In the fit of `equilibrated`, a bound or a cost counts for this much of a matrix entry.
_SIDE_WEIGHT = 0.2
# A huge bound is usually slack, and a tiny entry or cost negligible. They count for this much of their opposites.
_HARMLESS_WEIGHT = 0.05
_REWEIGHTINGS = 6
# With more numbers than this, each fit takes seconds that no time limit can cut short, so there is only one.
_MANY_NUMBERS = 500_000
_DIRECT_SIZE = 200
# A slight pull towards zero settles the exponents that no number speaks of. They are rounded, so a rough fit will do.
_PULL = 1e-9
_FIT = 1e-6
_FAR_BOUND = 1e8


@dataclass(frozen=True, eq=False)
class Scaling:
    """Row i is multiplied by `rows[i]` and the objective by `cost`. Column j is measured in `units[j]`.

    A column's bound is left out if it permits more than `far`, since a solver may start there and lose its digits.
    """

    original: Program
    rows: Floats
    units: Floats
    cost: float
    far: float = np.inf

    @cached_property
    def program(self) -> Program:
        original = without_fixed_terms(self.original)
        matrix = original.matrix
        if (self.rows != 1).any() or (self.units != 1).any():
            data = matrix.data * self.rows[matrix.indices] * np.repeat(self.units, np.diff(matrix.indptr))
            matrix = sparse.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        lower, upper = _times(original.lower, 1 / self.units), _times(original.upper, 1 / self.units)
        if self.far < np.inf:
            lower, upper = np.where(lower < -self.far, -np.inf, lower), np.where(upper > self.far, np.inf, upper)
        return replace(
            original,
            cost=original.cost * self.units * self.cost,
            matrix=matrix,
            row_lower=_times(original.row_lower, self.rows),
            row_upper=_times(original.row_upper, self.rows),
            lower=lower,
            upper=upper,
            offset=original.offset * self.cost,
            nonlinear={
                row: term.in_units(self.units).times(float(self.rows[row])) for row, term in original.nonlinear.items()
            },
        )

    def values(self, scaled: Floats) -> Floats:
        """A point of the scaled program, as one of the original."""
        return np.where(self.original.fixed, self.original.lower, scaled * self.units)

    def duals(self, scaled: Floats) -> Floats:
        return scaled * self.rows / self.cost + 0.0


def as_stated(program: Program) -> Scaling:
    return Scaling(program, np.ones(program.rows), np.ones(program.columns), 1.0)


def lightly(program: Program) -> Scaling:
    """One unit for all columns and one for the objective. Only rows far from 1 get factors of their own."""
    free = without_fixed_terms(program)
    largest = np.zeros(program.rows)
    np.maximum.at(largest, free.matrix.indices, np.abs(free.matrix.data))
    far = (largest > tolerances.ROW_SPREAD) | ((largest > 0) & (largest < 1 / tolerances.ROW_SPREAD))
    far[list(program.nonlinear)] = False
    rows = np.ones(program.rows)
    rows[far] = power_of_two(1 / largest[far])
    unit = _common_unit(free, rows) if program.is_lp else 1.0
    return Scaling(program, rows / unit, np.full(program.columns, unit), factor_to_one(free.cost) / unit)


def equilibrated(program: Program) -> Scaling:
    """A unit for each row and continuous column, fitted so that every number comes near 1 (Curtis and Reid).

    The fit is to the numbers' logarithms, so it undoes whatever units the user chose. Reweighting makes it leave
    a few outliers as they are, rather than spread their error over the rest.
    """
    design, logs, weights, harmless = _numbers(without_fixed_terms(program))
    exponents = np.zeros(design.shape[1])
    trust = weights
    for _ in range(_REWEIGHTINGS if len(logs) <= _MANY_NUMBERS else 1):
        exponents = _least_squares(design, -logs, trust, exponents)
        errors = logs + design @ exponents
        trust = weights / (1 + np.abs(errors)) * np.where(errors * harmless > 3, _HARMLESS_WEIGHT, 1.0)
    rows, units, _ = np.split(2.0 ** np.clip(np.round(exponents), -300, 300), [program.rows, -1])
    return Scaling(program, rows, units, factor_to_one(program.cost * units * ~program.fixed))


def without_far_bounds(program: Program) -> Scaling:
    return replace(equilibrated(program), far=_FAR_BOUND)


def without_fixed_terms(program: Program) -> Program:
    """The same rows and columns, with each fixed column's terms moved into the rows' bounds and the constant."""
    fixed = program.fixed.copy()
    fixed[[column for term in program.nonlinear.values() for column in term.columns]] = False
    if not fixed.any():
        return program
    values = np.where(fixed, program.lower, 0.0)
    settled = digits.product(program.matrix, values)
    noise = tolerances.ROUNDING * (program.sizes @ np.abs(values))

    def shifted(bounds: Floats) -> Floats:
        return np.where(np.abs(bounds - settled) <= noise, 0.0, bounds - settled)

    return replace(
        program,
        cost=np.where(fixed, 0.0, program.cost),
        matrix=sparse.csc_array(program.matrix @ sparse.diags_array(1.0 * ~fixed)).sorted_indices(),
        row_lower=shifted(program.row_lower),
        row_upper=shifted(program.row_upper),
        lower=np.where(fixed, 0.0, program.lower),
        upper=np.where(fixed, 0.0, program.upper),
        offset=program.offset + dot(program.cost, values),
    )


def beyond_resolution(program: Program) -> float:
    """By how many orders of magnitude, in all, the numbers lie beyond what the solver's tolerances can tell apart."""
    reach = np.log10(tolerances.RESOLUTION)
    entries, costs = (np.log10(nonzero_sizes(numbers)) for numbers in (program.matrix.data, program.cost))
    bounds = np.concatenate([program.row_lower, program.row_upper, program.lower, program.upper])
    sizes = np.append(entries, np.log10(nonzero_sizes(bounds)))
    spreads = np.array([np.ptp(numbers) for numbers in (entries, costs) if numbers.size])
    # A small number must also stand well clear of the absolute tolerance.
    return float(np.maximum(np.concatenate([sizes, 2 - sizes, spreads]) - reach, 0.0).sum())


def factor_to_one(numbers: Floats) -> float:
    """The power of two that brings the typical non-zero number near 1.

    The lower median stands for "typical", so that a few huge penalties do not crush the ordinary costs.
    """
    sizes = nonzero_sizes(numbers)
    if not sizes.size:
        return 1.0
    sample = np.sort(sizes[:: 1 + sizes.size // _SAMPLE])
    typical = sample[(len(sample) - 1) // 2]
    return float(power_of_two(1 / max(typical, sizes.max() / tolerances.LARGEST_SCALED)))


def nonzero_sizes(numbers: Floats) -> Floats:
    return np.asarray(np.abs(numbers[np.isfinite(numbers) & (numbers != 0)]))


def power_of_two(numbers: Floats | float) -> Floats:
    """The nearest to each number."""
    return np.asarray(2.0 ** np.round(np.log2(numbers)))


def _times(numbers: Floats, factors: Floats) -> Floats:
    """With no copy in the usual case, where nothing changes."""
    return numbers if (factors == 1).all() else numbers * factors


def _common_unit(program: Program, rows: Floats) -> float:
    """Equalities fix the size of x. A large inequality may be slack, so it gives no licence to shrink x."""
    fixing = (program.row_lower == program.row_upper) & (program.row_lower != 0)
    if fixing.any():
        return 1 / factor_to_one((program.row_lower * rows)[fixing])
    return 1 / factor_to_one(np.append(program.row_lower * rows, program.row_upper * rows))


def _numbers(program: Program) -> tuple[sparse.csr_array, Floats, Floats, Floats]:
    """One equation for each non-zero number, in the exponents of the rows, the columns and the objective.

    Returns the equations, the numbers' logarithms, their weights, and the direction in which each is harmless.
    """
    entries = program.matrix.tocoo()
    rows = np.arange(program.rows)
    columns = program.rows + np.arange(program.columns)
    objective = program.rows + program.columns
    nothing = objective + 1
    columns = np.where(program.integer, nothing, columns)  # an integer's unit is 1
    # Each kind of number: its values, the two exponents that it takes on, their sign, its weight, its harmless side.
    kinds: list[tuple[Any, ...]] = [
        (entries.data, entries.row, columns[entries.col], 1, 1.0, -1),
        (program.cost, objective, columns, 1, _SIDE_WEIGHT, -1),
        (program.row_lower, rows, nothing, 1, _SIDE_WEIGHT, program.row_lower < 0),
        (program.row_upper, rows, nothing, 1, _SIDE_WEIGHT, program.row_upper > 0),
        (program.lower, columns, nothing, -1, _SIDE_WEIGHT, program.lower < 0),
        (program.upper, columns, nothing, -1, _SIDE_WEIGHT, program.upper > 0),
    ]
    table = np.hstack([np.array(np.broadcast_arrays(*kind), dtype=float) for kind in kinds])
    numbers, first, second, signs, weights, harmless = table[:, np.isfinite(table[0]) & (table[0] != 0)]
    places = np.tile(np.arange(len(numbers)), 2), np.append(first, second).astype(int)
    design = sparse.csr_array((np.tile(signs, 2), places), shape=(len(numbers), nothing + 1))
    return design[:, :nothing], np.log2(np.abs(numbers)), weights, harmless


def _least_squares(design: sparse.csr_array, target: Floats, weights: Floats, guess: Floats) -> Floats:
    if design.shape[1] <= _DIRECT_SIZE:
        dense = design.toarray()
        weighted = dense.T * weights
        return np.asarray(np.linalg.solve(weighted @ dense + _PULL * np.eye(len(guess)), weighted @ target))
    weighted = design.T @ sparse.diags_array(weights)
    normal = sparse.csr_array(weighted @ design + _PULL * sparse.eye_array(len(guess)))
    diagonal = sparse.diags_array(1 / normal.diagonal())
    return np.asarray(linalg.cg(normal, weighted @ target, guess, rtol=_FIT, maxiter=300, M=diagonal)[0])

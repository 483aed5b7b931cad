"""Restate a program in the distances y = x - origin, so that its large terms cancel once, and exactly.

The matrix and the costs stay as they are, and so do bases and prices. What the subtraction lays bare is any
rounding in the user's own numbers: 1e9 + 0.3 less 1e9 is 0.29999995. Such a bound must not cut a point off.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from solvers import digits, tolerances
from solvers.program import Floats, Program
from solvers.solution import Solution
from solvers.terms import Step, Term

# An LP's rows give way by these shares of their likely noise in turn. The first is under a unit in the last place.
_SHARES_OF_NOISE = (1 / 16, 1 / 4, 1.0)


@dataclass(frozen=True, eq=False)
class Shift:
    """Column j is measured from `origin[j]`, which is a whole number if the column is an integer."""

    original: Program
    origin: Floats

    @cached_property
    def program(self) -> Program:
        """With no constant in its objective, where a large one would drown the changes."""
        original = self.original
        row_lower, row_upper = self._row_bounds
        return replace(
            original,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=original.lower - self.origin,
            upper=original.upper - self.origin,
            offset=0.0,
            nonlinear={row: _shifted_term(term, self.origin) for row, term in original.nonlinear.items()},
        )

    @cached_property
    def constant(self) -> float:
        """The objective at the origin."""
        costs = sparse.csc_array(-self.original.cost[np.newaxis])
        return float(digits.remainders(np.array([self.original.offset]), costs, self.origin)[0])

    @cached_property
    def rounded_terms(self) -> Floats:
        """For each row, the size at the origin of the terms that a rounded coefficient or bound affects."""
        original = self.original
        moved = np.flatnonzero(self.origin)
        origin = self.origin[moved]
        bounds = np.array([original.lower[moved], original.upper[moved]])
        nearby = np.abs(bounds - origin) < np.abs(origin)
        rounded_columns = np.asarray((nearby & ~digits.looks_exact(bounds)).any(axis=0))
        entries = original.matrix[:, moved].tocoo()
        terms = np.abs(entries.data * origin[entries.col])
        rounded = rounded_columns[entries.col] | ~digits.looks_exact(entries.data)
        rounded_rows = ~(digits.looks_exact(original.row_lower) & digits.looks_exact(original.row_upper))
        rounded_rows[list(original.locks)] = True  # their bounds were computed from a rounded point
        rounded |= rounded_rows[entries.row]
        return np.asarray(np.bincount(entries.row, terms * rounded, original.rows), dtype=float)

    @property
    def noise(self) -> Floats:
        """How far rounding in the user's numbers is likely to have moved each row's bounds."""
        return tolerances.DATA_ROUNDING * self.rounded_terms

    @property
    def excused(self) -> Floats:
        """How far each row may be broken on account of its rounded numbers, as `verify` would have it."""
        terms = self.rounded_terms
        excused = np.maximum(tolerances.ROUNDING * terms, tolerances.SOLVERS_OWN)
        return np.asarray(np.minimum(excused, tolerances.VERIFIED * terms))

    def programs(self, *, keep_constant: bool) -> Iterator[Program]:
        """The shifted program; and then, if the user's numbers are rounded, that program with more and more room.

        With `keep_constant`, an integer program keeps its objective's constant, since a gap is a share of that too.
        """
        if not self.origin.any():
            yield self.original
            return
        offset = self.constant if keep_constant and not self.original.is_lp else 0.0
        yield replace(self._tidied(), offset=offset)
        if self.noise.any():
            shares = _SHARES_OF_NOISE if self.original.is_lp else ()
            rooms = [*(share * self.noise for share in shares), self.excused]
            yield from (replace(self.widened(room), offset=offset) for room in rooms)

    def _tidied(self) -> Program:
        """A row's bound that is a short decimal but for noise becomes that. With integers, the others give way."""
        noise = self.noise
        if not noise.any():
            return self.program
        bounds = self._row_bounds
        decimals = digits.short_decimals(bounds, noise, self.original.matrix)
        others = bounds if self.original.is_lp else bounds + np.array([-noise, noise])
        row_lower, row_upper = np.where(np.isnan(decimals), others, decimals)
        return replace(self.program, row_lower=np.minimum(row_lower, row_upper), row_upper=row_upper)

    def widened(self, room: Floats) -> Program:
        program = self.program
        return replace(program, row_lower=program.row_lower - room, row_upper=program.row_upper + room)

    def values(self, distances: Floats) -> Floats:
        """The nearest point in the user's columns. One that is on a bound stays on it."""
        original = self.original
        values = np.clip(self.origin + distances, original.lower, original.upper)
        values = np.where(distances == self.program.lower, original.lower, values)
        return np.where(distances == self.program.upper, original.upper, values)

    def undo(self, found: Solution, solved: Program) -> Solution:
        """A solution of the shifted program `solved`, as one of the original."""
        if solved is self.original:
            return found
        constant = self.constant - solved.offset
        return replace(
            found,
            values=None if found.values is None else self.values(found.values),
            objective=None if found.objective is None else found.objective + constant,
            bound=None if found.bound is None else found.bound + constant,
        )

    @cached_property
    def _row_bounds(self) -> Floats:
        original = self.original
        return digits.remainders(np.array([original.row_lower, original.row_upper]), original.matrix, self.origin)


def _shifted_term(term: Term, origin: Floats) -> Term:
    """The same function, of the columns' distances from the origin."""
    steps: list[Step] = []
    places: list[int] = []
    for step in term.steps:
        steps.append(step._replace(inputs=tuple(places[i] for i in step.inputs)))
        if step.operation == "column" and (start := float(origin[int(step.constant)])):
            steps += [Step("number", constant=start), Step("sum", (len(steps) - 1, len(steps)))]
        places.append(len(steps) - 1)
    return Term(tuple(steps))

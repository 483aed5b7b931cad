"""An MDP with rows that link its states: limits, goals, or whatever an analyst has added.

These rows are a program of their own, the *linking program*. Its columns are the MDP's pairs and then any extra
variables, its objective is the one in force, and the flow rows are left implicit. With them it is the *full LP*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp.lp.shape import Shape
from formulations.mdp.process import Process
from formulations.targets import Limits
from solvers.program import Floats, Integers, Mask, Program
from solvers.solution import Solution
from solvers.transforms import scaling


def linking_program(process: Process, limits: Limits) -> Program:
    """The problem's own objective, and one row for each limit."""
    rows = process.quantity_rows(limits)
    lower, upper = [limit.lower for limit in limits.values()], [limit.upper for limit in limits.values()]
    return Program.of(process.reward_sign * process.reward, rows, lower, upper, maximise=process.reward_sign > 0)


def priced(process: Process, linking: Program, prices: Floats | None) -> Process:
    """The Lagrangian: the MDP whose rewards are the objective, less each row's use at its price."""
    net = linking.cost if prices is None else linking.cost - prices @ linking.matrix
    return process.with_reward(-linking.cost_sign * net[: process.pairs])


@dataclass(frozen=True, eq=False)
class Layout:
    """How a linking program and the occupancy LP `base` make the full LP.

    Its rows are those of `base`, then the linking rows. Its columns are those of `base`, then the extra variables.
    """

    base: Program
    shape: Shape

    @property
    def pairs(self) -> int:
        return self.shape.columns.sizes["occupancy"]

    def columns(self, total: int) -> Integers:
        """Where the linking program's columns stand in a full LP with `total` of them."""
        return np.append(np.arange(self.pairs), np.arange(self.base.columns, total))

    def join(self, linking: Program) -> Program:
        base = self.base
        inner = self.base.columns - self.pairs
        extra = linking.columns - self.pairs
        width = base.columns + extra
        flows = base.matrix.data, base.matrix.indices, np.pad(base.matrix.indptr, (0, extra), "edge")
        starts = np.insert(linking.matrix.indptr, self.pairs, np.full(inner, linking.matrix.indptr[self.pairs]))
        links = sparse.csc_array((linking.matrix.data, linking.matrix.indices, starts), shape=(linking.rows, width))
        return Program(
            np.insert(linking.cost, self.pairs, np.zeros(inner)),
            sparse.vstack([sparse.csc_array(flows, shape=(base.rows, width)), links], format="csc"),
            np.append(base.row_lower, linking.row_lower),
            np.append(base.row_upper, linking.row_upper),
            np.insert(linking.lower, self.pairs, base.lower[self.pairs :]),
            np.insert(linking.upper, self.pairs, base.upper[self.pairs :]),
            np.insert(linking.integer, self.pairs, np.zeros(inner, dtype=bool)),
            linking.maximise,
            linking.offset,
        )

    def split(self, full_lp: Program) -> Program | None:
        """The linking program of an edited program, or None if the edits reach into the flow rows."""
        if full_lp.nonlinear or full_lp.rows < self.base.rows or full_lp.columns < self.base.columns:
            return None
        linking = full_lp.taken(np.arange(self.base.rows, full_lp.rows), self.columns(full_lp.columns))
        plain = (linking.lower[: self.pairs] >= 0).all() and not linking.integer[: self.pairs].any()
        return linking if plain and same(self.join(linking), full_lp) else None

    def project(self, solution: Solution) -> Solution:
        """A full LP's solution, as the linking program's."""
        values = solution.values
        duals = solution.duals
        return replace(
            solution,
            values=None if values is None else values[self.columns(len(values))],
            duals=None if duals is None else duals[self.base.rows :],
            basis=None,
            big_m=tuple(row - self.base.rows for row in solution.big_m if row >= self.base.rows),
        )


def bounds_as_rows(linking: Program, pairs: int) -> tuple[Program, Integers, Integers]:
    """The same linking program with no bounds on pairs, since only rows can be priced out.

    Returns also the pairs that got a row each, and those fixed at zero, which share one last row.
    """
    lower, upper = linking.lower[:pairs], linking.upper[:pairs]
    banned = np.flatnonzero((upper == 0) & (lower == 0))
    bounded = np.setdiff1d(np.flatnonzero((lower > 0) | (upper < np.inf)), banned)
    if bounded.size:
        rows = sparse.eye_array(linking.columns, format="csr")[bounded]
        linking = linking.with_rows(rows, np.where(lower[bounded] > 0, lower[bounded], -np.inf), upper[bounded])
    if banned.size:
        linking = linking.with_rows(1.0 * np.isin(np.arange(linking.columns), banned)[np.newaxis], upper=0.0)
    is_pair = np.arange(linking.columns) < pairs
    freed = replace(
        linking, lower=np.where(is_pair, 0.0, linking.lower), upper=np.where(is_pair, np.inf, linking.upper)
    )
    return freed, bounded, banned


def forbidden_pairs(linking: Program, pairs: int) -> Mask:
    """The pairs that a row rules out: all its terms have one sign, and its bound leaves no room for any."""
    settled = scaling.without_fixed_terms(linking)
    negative = np.asarray(settled.matrix.minimum(0).sum(axis=1) < 0)
    positive = np.asarray(settled.matrix.maximum(0).sum(axis=1) > 0)
    signless = np.asarray(settled.sizes @ (settled.lower < 0) > 0)
    shut = ((settled.row_upper == 0) & ~negative | (settled.row_lower == 0) & ~positive) & ~signless
    return np.asarray(settled.sizes.T @ shut > 0)[:pairs]


def same(one: Program, other: Program) -> bool:
    """Whether two programs are equal but for rounding."""
    if (one.matrix.shape, one.maximise, one.is_lp) != (other.matrix.shape, other.maximise, other.is_lp):
        return False
    vectors = ("cost", "row_lower", "row_upper", "lower", "upper", "offset")
    if not all(np.allclose(getattr(one, v), getattr(other, v), tolerances.ROUNDING, 0.0) for v in vectors):
        return False
    difference = (one.matrix - other.matrix).tocoo()
    if not difference.nnz:
        return True
    # An entry on the diagonal is 1 less a probability, and carries the rounding of the 1.
    first, second = (np.asarray(program.matrix[difference.row, difference.col]) for program in (one, other))
    return bool(
        ((np.abs(difference.data) <= tolerances.ROUNDING) & np.isclose(first, second, tolerances.RARE, 0)).all()
    )

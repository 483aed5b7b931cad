"""Price out the linking rows (Dantzig-Wolfe).

Every occupancy is a mixture of those of deterministic policies. With k linking rows, the *master* LP mixes
the policies found so far, in k + 1 rows. At its prices, the best policy of the MDP alone is the next to
add. When that one gains nothing, the mixture is optimal.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp import iteration, matrix
from formulations.mdp.evaluation import occupancy
from formulations.mdp.linked import Layout, priced
from formulations.mdp.process import Criterion, Process
from solvers import verify
from solvers.program import Basis, Floats, Integers, Place, Program, Settings, Solution, Status, dot
from solvers.solve import solve

log = logging.getLogger("optmodels")

# Beyond this many rows, the rounds cost more than the solver's own pivots.
MOST_ROWS = 60


def applies(process: Process, side: Program) -> bool:
    """Where a policy can cycle for ever, some prices make the MDP alone unbounded."""
    return side.rows <= MOST_ROWS and not process.may_cycle


@dataclass(frozen=True, eq=False)
class _Column:
    offsets: Integers  # of each state's chosen pair from its first, which takes a byte a state
    cost: float
    usage: Floats


class Decomposition:
    """Solves the sides of one MDP. Each solve begins from the policies that the last one mixed."""

    def __init__(self, process: Process, settings: Settings) -> None:
        self.process, self.settings = process, settings
        self.rounds = 0
        self._first = np.concatenate([stage.first[:-1] + pairs.start for stage, _, pairs in process.spans])
        self._mixed: list[Integers] = []
        self._best: iteration.Optimum | None = None
        self._master: Solution | None = None

    def solve(self, side: Program) -> Solution:
        """The optimum over the side's columns, with any integrality relaxed."""
        known = self._mixed or [self._respond(side, None)]
        columns = [self._column(side, choice) for choice in known]
        closest = self._generate(side, columns, feasibility=True)
        if closest.objective is None:
            return closest
        if closest.objective > tolerances.ITERATION:
            return replace(_without_point(closest), status=Status.INFEASIBLE, claimed=Status.INFEASIBLE)
        master = self._master = self._generate(side, columns, feasibility=False).after(closest)
        if master.values is None:
            return master

        weights, extras = np.split(master.values, [len(columns)])
        used = np.flatnonzero(weights > 0)
        self._mixed = [self._first + columns[j].offsets for j in used]
        mixture = sum(weights[j] * self._occupancy(c) for j, c in zip(used, self._mixed, strict=True))
        values = np.append(mixture, extras)
        duals = None if master.duals is None else master.duals[:-1] / _row_sizes(side, columns)
        objective = dot(side.cost, values) + side.offset
        return replace(master, values=values, duals=duals, objective=objective, basis=None)

    def basis(self, layout: Layout, side: Program, solution: Solution) -> Basis:
        """The whole LP's basis for the last solve: a policy, and one more pair for each row that binds."""
        assert self._best is not None
        assert self._master is not None
        assert solution.values is not None
        stage, visits = self.process.whole, solution.values[: layout.pairs]
        eligible = np.ones(stage.pairs, dtype=bool)
        if self.process.criterion != Criterion.AVERAGE:
            worth = priced(self.process, side, solution.duals).backup(self._best.values)
            best = stage.best(worth)[stage.state]
            eligible = worth >= best - tolerances.ITERATION * (np.abs(best) + np.abs(best).mean())
        preference = np.where(eligible, visits, -1.0)
        preference[self._best.choice] += tolerances.UNVISITED
        choice = stage.argmax(preference)

        policy = matrix.policy_basis(self.process, choice)
        if self._master.basis is None:
            return policy.extended(layout.join(side))
        rows = self._master.basis.rows[:-1]
        extras = self._master.basis.columns[len(self._master.basis.columns) - (side.columns - layout.pairs) :]
        spare = np.count_nonzero(rows != Place.BASIC) - np.count_nonzero(extras == Place.BASIC)
        others = np.setdiff1d(np.flatnonzero(visits > 0), choice, assume_unique=True)
        policy.columns[others[np.argsort(-visits[others])[: max(spare, 0)]]] = Place.BASIC
        return Basis(np.append(policy.columns, extras), np.append(policy.rows, rows))

    def _generate(self, side: Program, columns: list[_Column], *, feasibility: bool) -> Solution:
        """Add columns until none helps: first to meet the rows at all, then to improve the objective."""
        aim = side.with_objective(0.0) if feasibility else side
        sizes, master = _row_sizes(side, columns), None
        while True:
            program = _master(side, columns, self.process.pairs)
            if feasibility:
                program = verify.elastic(program)
                program = replace(program, upper=_rigid_convexity(program, side.rows))
            master = solve(program, self.settings).after(master)
            if master.status != Status.OPTIMAL or (feasibility and not master.objective):
                return _without_point(master) if feasibility and master.status != Status.OPTIMAL else master
            assert master.duals is not None
            prices = master.duals[:-1] / sizes
            self.rounds += 1
            log.info("Pricing the linking rows: round %d", self.rounds)
            candidate = self._column(side, self._respond(aim, prices))

            costs = np.array([0.0 if feasibility else column.cost for column in (*columns, candidate)])
            usage = np.array([column.usage for column in (*columns, candidate)])
            gains = -aim.sign * (costs - usage @ prices)
            size = abs(costs[-1]) + np.abs(usage[-1]) @ np.abs(prices)
            if gains[-1] <= gains[:-1].max() + tolerances.PRICING * size:
                return master
            columns.append(candidate)

    def _respond(self, side: Program, prices: Floats | None) -> Integers:
        self._best = iteration.quickest(priced(self.process, side, prices), self._best.choice if self._best else None)
        return self._best.choice

    def _column(self, side: Program, choice: Integers) -> _Column:
        visits = np.pad(self._occupancy(choice), (0, side.columns - self.process.pairs))
        offsets = (choice - self._first).astype(np.min_scalar_type(-len(self.process.actions)))
        return _Column(offsets, dot(side.cost, visits), side.matrix @ visits)

    def _occupancy(self, choice: Integers) -> Floats:
        return occupancy(self.process, self.process.as_policy(choice))


def _master(side: Program, columns: list[_Column], pairs: int) -> Program:
    """Rows: the side's, then "the weights sum to 1". Columns: the policies, then the side's extras.

    Late policies are nearly alike, so each is written as its difference from the latest. That keeps the
    digits in which they differ within the solver's tolerance.
    """
    latest, sizes = columns[-1], _row_sizes(side, columns)
    usage = np.column_stack([column.usage - latest.usage for column in columns])
    links = sparse.diags_array(1 / sizes) @ sparse.hstack([sparse.csc_array(usage), side.matrix[:, pairs:]])
    program = Program.of(
        np.append([column.cost - latest.cost for column in columns], side.cost[pairs:]),
        links,
        (side.row_lower - latest.usage) / sizes,
        (side.row_upper - latest.usage) / sizes,
        np.append(np.zeros(len(columns)), side.lower[pairs:]),
        np.append(np.full(len(columns), np.inf), side.upper[pairs:]),
        maximise=side.maximise,
    )
    return program.with_rows(1.0 * (np.arange(program.columns) < len(columns))[np.newaxis], 1.0, 1.0)


def _row_sizes(side: Program, columns: list[_Column]) -> Floats:
    """The unit in which each row's violation is measured."""
    bounds = np.nan_to_num(np.abs([side.row_lower, side.row_upper]), posinf=0.0).max(axis=0)
    sizes = np.where(bounds > 0, bounds, np.abs(columns[0].usage))
    return np.where(sizes > tolerances.UNVISITED, np.maximum(sizes, 1e-3 * np.abs(columns[0].usage)), 1.0)


def _rigid_convexity(elastic: Program, rows: int) -> Floats:
    """Upper bounds that keep the last row of an elastic master from stretching."""
    upper = elastic.upper.copy()
    upper[[-1, -2 - rows]] = 0.0
    return upper


def _without_point(solution: Solution) -> Solution:
    status = Status.LIMIT if solution.status == Status.FEASIBLE else solution.status
    return replace(solution, status=status, values=None, duals=None, objective=None, basis=None)

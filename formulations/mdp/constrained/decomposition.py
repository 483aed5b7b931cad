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
from formulations.mdp.constrained.linked import Layout, priced
from formulations.mdp.dp import iteration
from formulations.mdp.dp.evaluation import occupancy
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.lp import matrix
from formulations.mdp.process import Criterion, Process
from solvers.attempts import OUT_OF_TIME
from solvers.program import Basis, Floats, Integers, Place, Program, Settings, Solution, Status, dot
from solvers.solve import solve

log = logging.getLogger("optmodels")

# Beyond this many rows, the rounds cost more than the solver's own pivots.
MOST_ROWS = 60


def applies(process: Process, linking: Program) -> bool:
    """Where a policy can cycle for ever, some prices make the MDP alone unbounded."""
    return linking.rows <= MOST_ROWS and not process.may_cycle


@dataclass(frozen=True, eq=False)
class Mixture:
    """A linking program's solution. If it is optimal: the best response to its prices, and the master's basis."""

    solution: Solution
    response: Optimum | None = None
    master_basis: Basis | None = None


@dataclass(frozen=True, eq=False)
class _Column:
    offsets: Integers  # of each state's chosen pair from its first, which takes a byte a state
    cost: float
    usage: Floats
    terms: Floats  # the usage, without signs


class Decomposition:
    """Solves the linking programs of one MDP. Each solve begins from the policies that the last one mixed."""

    def __init__(self, process: Process, settings: Settings) -> None:
        self.process = process
        self.settings = replace(settings, normwise=False)
        self._first = process.first_pairs
        self._rounds = 0
        self._mixed: list[Integers] = []
        self._response: Optimum | None = None

    def solve(self, linking: Program) -> Mixture:
        """The optimum of a linking program with no integer variables."""
        known = self._mixed or [self._respond(linking, None)]
        if not self.settings.remaining:
            return Mixture(Solution(Status.LIMIT, Status.LIMIT, message=OUT_OF_TIME))
        columns = [self._column(linking, choice) for choice in known]
        closest = self._meet_rows(linking, columns)
        if closest.status != Status.OPTIMAL:
            return Mixture(_without_point(closest))
        # No policy comes closer to the rows, so if these cannot be mixed to meet them, none can.
        master = self._improve(linking, columns).after(closest)
        if master.values is None:
            return Mixture(master)

        weights, extras = np.split(master.values, [len(master.values) - (linking.columns - self.process.pairs)])
        used = np.flatnonzero(weights > 0)
        self._mixed = [self._first + columns[j].offsets for j in used]
        visits = sum(weights[j] * self._occupancy(choice) for j, choice in zip(used, self._mixed, strict=True))
        values = np.append(visits, extras)
        duals = None if master.duals is None else master.duals[:-1]
        solution = replace(master, values=values, duals=duals, objective=linking.objective(values), basis=None)
        return Mixture(solution, self._response, master.basis)

    def _meet_rows(self, linking: Program, columns: list[_Column]) -> Solution:
        """Add policies until some mixture meets the rows, or no policy comes any closer."""
        aim = linking.with_objective(0.0)
        sizes = _row_sizes(linking, columns[0])
        master = None
        stretch = sparse.eye_array(linking.rows + 1, linking.rows)
        while True:
            program = _master(linking, columns, self.process.pairs).with_objective(0.0)
            program = program.with_columns(sparse.hstack([stretch, -stretch]), cost=np.tile(1 / sizes, 2))
            master = solve(program, self.settings).after(master)
            if master.duals is None or not master.objective or not self._add(linking, aim, columns, master.duals[:-1]):
                return master

    def _improve(self, linking: Program, columns: list[_Column]) -> Solution:
        """Add policies until none improves the objective."""
        master = best = None
        while True:
            master = solve(_master(linking, columns, self.process.pairs), self.settings).after(master)
            if master.status == Status.LIMIT and best is not None:  # the last mixture still meets the rows
                return replace(best, status=Status.FEASIBLE, duals=None, effort=master.effort, message=master.message)
            if master.duals is None or not self._add(linking, linking, columns, master.duals[:-1]):
                return master
            best = master

    def _add(self, linking: Program, aim: Program, columns: list[_Column], prices: Floats) -> bool:
        """Add the best policy at these prices, if it gains on those that we have."""
        self._rounds += 1
        log.info("Pricing the linking rows: round %d", self._rounds)
        choice = self._respond(aim, prices)
        if not self.settings.remaining:  # the next master ends as `limit`
            return True
        candidate = self._column(linking, choice)
        costs = np.array([column.cost if aim is linking else 0.0 for column in (*columns, candidate)])
        usage = np.array([column.usage for column in (*columns, candidate)])
        gains = -aim.cost_sign * (costs - usage @ prices)
        size = abs(costs[-1]) + candidate.terms @ np.abs(prices)
        if gains[-1] <= gains[:-1].max() + tolerances.PRICING * size:
            return False
        columns.append(candidate)
        return True

    def _respond(self, linking: Program, prices: Floats | None) -> Integers:
        last = None if self._response is None else self._response.choice
        self._response = iteration.fastest_optimum(priced(self.process, linking, prices), last, self.settings)
        return self._response.choice

    def _column(self, linking: Program, choice: Integers) -> _Column:
        visits = np.pad(self._occupancy(choice), (0, linking.columns - self.process.pairs))
        offsets = (choice - self._first).astype(np.min_scalar_type(-len(self.process.actions)))
        usage, terms = linking.matrix @ visits, linking.sizes @ visits
        usage[np.abs(usage) <= tolerances.MET * terms] = 0.0  # terms of both signs have cancelled
        return _Column(offsets, dot(linking.cost, visits), usage, terms)

    def _occupancy(self, choice: Integers) -> Floats:
        return occupancy(self.process, self.process.as_policy(choice))


def basis(process: Process, layout: Layout, linking: Program, mixture: Mixture) -> Basis:
    """The full LP's basis at an optimal mixture: a policy, and one more pair for each row that binds."""
    assert mixture.solution.values is not None
    visits = mixture.solution.values[: layout.pairs]
    choice = _main_choice(process, linking, mixture, visits)
    policy = matrix.policy_basis(process, choice)
    if mixture.master_basis is None:
        return policy.extended(layout.join(linking))

    extra_count = linking.columns - layout.pairs
    extras = mixture.master_basis.columns[len(mixture.master_basis.columns) - extra_count :]
    rows = mixture.master_basis.rows[:-1]
    binding = np.count_nonzero(rows != Place.BASIC)
    wanted = max(binding - np.count_nonzero(extras == Place.BASIC), 0)
    others = np.setdiff1d(np.flatnonzero(visits > 0), choice, assume_unique=True)
    busiest = others[np.argsort(-visits[others])[:wanted]]
    policy.columns[busiest] = Place.BASIC
    return Basis(np.append(policy.columns, extras), np.append(policy.rows, rows))


def _main_choice(process: Process, linking: Program, mixture: Mixture, visits: Floats) -> Integers:
    """Each state's most visited action among those that are best at the prices."""
    assert mixture.response is not None
    stage = process.stacked
    eligible = np.ones(stage.pairs, dtype=bool)
    if process.criterion != Criterion.AVERAGE:
        action_values = priced(process, linking, mixture.solution.duals).backup(mixture.response.values)
        best = stage.best(action_values)[stage.state]
        eligible = action_values >= best - tolerances.SOLVED * (np.abs(best) + np.abs(best).mean())
    preference = np.where(eligible, visits, -1.0)
    preference[mixture.response.choice] += tolerances.UNVISITED
    return stage.argmax(preference)


def _master(linking: Program, columns: list[_Column], pairs: int) -> Program:
    """Rows: the linking ones, then "the weights sum to 1". Columns: the policies, then the extra variables."""
    usage = np.column_stack([column.usage for column in columns])
    program = Program.of(
        np.append([column.cost for column in columns], linking.cost[pairs:]),
        sparse.hstack([sparse.csc_array(usage), linking.matrix[:, pairs:]]),
        linking.row_lower,
        linking.row_upper,
        np.append(np.zeros(len(columns)), linking.lower[pairs:]),
        np.append(np.full(len(columns), np.inf), linking.upper[pairs:]),
        maximise=linking.maximise,
    )
    return program.with_rows(1.0 * (np.arange(program.columns) < len(columns))[np.newaxis], 1.0, 1.0)


def _row_sizes(linking: Program, column: _Column) -> Floats:
    """The unit in which each row's violation is counted while the rows are being met."""
    bounds = np.nan_to_num(np.abs([linking.row_lower, linking.row_upper]), posinf=0.0).max(axis=0)
    sizes = np.maximum(bounds, column.terms)
    return np.where(sizes > 0, sizes, 1.0)


def _without_point(solution: Solution) -> Solution:
    status = Status.LIMIT if solution.status == Status.FEASIBLE else solution.status
    return replace(solution, status=status, values=None, duals=None, objective=None, basis=None)

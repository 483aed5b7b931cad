"""Price out the linking rows (Dantzig-Wolfe).

Every occupancy is a mixture of those of deterministic policies. With k linking rows, the *master* LP mixes
the policies found so far, in k + 1 rows. At its prices, the best policy of the MDP alone is the next to
add. When that one gains nothing, the mixture is optimal.

If the states fall into groups that never meet, as a fleet's types do, each group mixes its policies separately.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp.constrained import smoothing
from formulations.mdp.constrained.linking import Layout, priced
from formulations.mdp.constrained.pricing import Columns, Pricer
from formulations.mdp.constrained.smoothing import Proposal
from formulations.mdp.dp import iteration
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.lp import matrix
from formulations.mdp.plan import FEW_ROWS, MANY_STATES
from formulations.mdp.process import Criterion, Process
from solvers.program import Basis, Floats, Integers, Place, Program, dot
from solvers.settings import OUT_OF_TIME, Settings
from solvers.solution import Solution, Status
from solvers.solve import solve

log = logging.getLogger("optmodels")

# A row has no price if it is slack by this share of its size.
_SLACK = 1e-3
_LAST_SECONDS = 2.0


def is_priceable(process: Process, linking: Program) -> bool:
    """Whether no prices can make the MDP alone unbounded, as they would by paying a policy to cycle for ever."""
    if not process.may_cycle:
        return True
    cycling = np.flatnonzero(process.components.inside)
    entries = linking.matrix[:, cycling].tocoo()
    pays = np.isfinite(np.where(entries.data > 0, linking.row_lower[entries.row], linking.row_upper[entries.row]))
    return bool((linking.cost_sign * linking.cost[cycling] >= 0).all() and not (pays & (entries.data != 0)).any())


@dataclass(frozen=True, eq=False)
class Mixture:
    """A linking program's solution. If it is optimal: the best response to its prices, and the master's basis."""

    solution: Solution
    response: Optimum | None = None
    master_basis: Basis | None = None


class Decomposition:
    """Solves the linking programs of one MDP. Each solve begins from the policies that the last one mixed."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.settings = Settings()
        self._rounds = 0
        self._mixed: list[Integers] = []
        self._response: Optimum | None = None

    @property
    def last_choice(self) -> Integers | None:
        return None if self._response is None else self._response.choice

    def solve(self, linking: Program, settings: Settings) -> Mixture:
        """The optimum of a linking program with no integer variables."""
        self.settings = replace(settings, normwise=False)
        many_rounds = linking.rows > FEW_ROWS
        pricer = Pricer(self.process, linking, self.settings, many_rounds=many_rounds)
        known = self._mixed or [pricer.offsets(self._respond(linking, None))]
        if not self.settings.remaining:
            return Mixture(Solution.ending(Status.LIMIT, OUT_OF_TIME))
        proposal = Proposal(Columns.joined([pricer.columns(policy) for policy in known]))
        sizes = _row_sizes(self.process, linking, proposal.columns.terms[: pricer.groups].sum(axis=0))
        if many_rounds:
            proposal = smoothing.propose(pricer, proposal.columns, sizes, self.settings)
        if proposal.infeasible and self.settings.remaining:
            return Mixture(Solution.ending(Status.INFEASIBLE))

        # What smoothing has found is worth a moment past the time limit.
        settings = self.settings if proposal.prices is None else self.settings.with_at_least(_LAST_SECONDS)
        closest, columns = self._meet_rows(pricer, proposal.columns, sizes, settings)
        if closest.status != Status.OPTIMAL:
            return Mixture(_without_point(closest))
        # No policy comes closer to the rows, so if these cannot be mixed to meet them, none can.
        master, columns = self._improve(pricer, replace(proposal, columns=columns), sizes, settings)
        if master.values is None:
            return Mixture(master)

        weights, extras = np.split(master.values, [len(master.values) - (linking.columns - self.process.pairs)])
        mixed = columns[np.flatnonzero(weights > 0)]
        weights = weights[weights > 0]
        if len(mixed) == 2 and not self.process.finite and self.process.size > MANY_STATES:
            mixed, weights = _with_one_lottery(pricer, mixed, weights, sizes)
        self._mixed = list({id(policy): policy for policy in mixed.policies}.values())
        values = np.append(pricer.mixture(mixed, weights), extras)
        duals = None if master.duals is None else master.duals[: linking.rows]
        solution = replace(master, values=values, duals=duals, objective=linking.objective(values), basis=None)
        return Mixture(solution, self._response, master.basis)

    def _meet_rows(
        self, pricer: Pricer, columns: Columns, sizes: Floats, settings: Settings
    ) -> tuple[Solution, Columns]:
        """Add policies until some mixture meets the rows, or no policy comes any closer."""
        rows = pricer.linking.rows
        stretch = sparse.eye_array(rows + pricer.groups, rows)
        while True:
            program = _master(pricer, columns).with_objective(0.0)
            program = program.with_columns(sparse.hstack([stretch, -stretch]), cost=np.tile(1 / sizes, 2))
            master = solve(program, settings)
            if master.duals is None or not master.objective:
                return master, columns
            more = self._with_best(pricer, pricer.linking.with_objective(0.0), columns, master.duals[:rows])
            if more is None:
                return master, columns
            columns = more
            settings = self.settings

    def _improve(
        self, pricer: Pricer, proposal: Proposal, sizes: Floats, settings: Settings
    ) -> tuple[Solution, Columns]:
        """Add policies until none improves the objective, or the proposed prices prove that none can."""
        linking = pricer.linking
        columns = proposal.columns
        best = None
        while True:
            program = _master(pricer, columns)
            master = solve(program, settings)
            if master.status == Status.LIMIT and best is not None:  # the last mixture still meets the rows
                stopped = replace(best, status=Status.FEASIBLE, duals=None, message=master.message)
                return stopped, columns
            if master.duals is None:
                return master, columns
            prices = _proving_prices(program, master, proposal, sizes) if self.settings.remaining else None
            if prices is not None:
                self._respond(linking, prices)
                return replace(master, duals=prices), columns
            more = self._with_best(pricer, linking, columns, master.duals[: linking.rows])
            if more is None:
                return master, columns
            best = master
            columns = more
            settings = self.settings

    def _with_best(self, pricer: Pricer, aim: Program, columns: Columns, prices: Floats) -> Columns | None:
        """The columns with the best policy at these prices; or None if it gains nothing on them."""
        self._rounds += 1
        log.info("Pricing the linking rows: round %d", self._rounds)
        choice = self._respond(aim, prices)
        if not self.settings.remaining:  # the next master ends as `limit`
            return columns
        policy = pricer.offsets(choice)
        if pricer.groups == 1 and any(np.array_equal(policy, known) for known in columns.policies):
            return None
        found = pricer.columns(policy)
        weight = float(aim is pricer.linking)

        def gains(some: Columns) -> Floats:
            return np.asarray(-aim.cost_sign * (weight * some.cost - some.usage @ prices))

        to_beat = np.full(pricer.groups, -np.inf)
        np.maximum.at(to_beat, columns.group, gains(columns))
        size = weight * np.abs(found.cost) + found.terms @ np.abs(prices)
        better = np.flatnonzero(gains(found) > to_beat + tolerances.PRICING * size)
        return Columns.joined([columns, found[better]]) if better.size else None

    def _respond(self, linking: Program, prices: Floats | None) -> Integers:
        self._response = iteration.fastest_optimum(
            priced(self.process, linking, prices), self.last_choice, self.settings
        )
        return self._response.choice


def _with_one_lottery(pricer: Pricer, two: Columns, weights: Floats, sizes: Floats) -> tuple[Columns, Floats]:
    """Two policies that differ in one state, and whose mixture is as good as that of these `two`; if there are such.

    Where actions tie, the two may differ in many states. Any policy between them is then optimal too, so we bisect.
    """
    usage = weights @ two.usage
    row = int(np.argmax(np.abs(two.usage[0] - two.usage[1]) / sizes))
    low, high = (two[np.array([place])] for place in np.argsort(two.usage[:, row]))
    while len(differing := np.flatnonzero(low.policies[0] != high.policies[0])) > 1:
        policy = low.policies[0].copy()
        policy[differing[::2]] = high.policies[0][differing[::2]]
        middle = pricer.columns(policy)
        low, high = (middle, high) if middle.usage[0, row] <= usage[row] else (low, middle)
    if not high.usage[0, row] > low.usage[0, row]:
        return two, weights
    near = Columns.joined([low, high])
    share = np.clip((usage[row] - low.usage[0, row]) / (high.usage[0, row] - low.usage[0, row]), 0.0, 1.0)
    shares = np.array([1 - share, share])
    linking = pricer.linking
    # A row that was slack may change, within its bounds. Extra variables would have to follow it, so then none may.
    levels = shares @ near.usage
    inside = (linking.row_lower < levels) & (levels < linking.row_upper) & (linking.columns == pricer.process.pairs)
    keeps_rows = (inside | (np.abs(levels - usage) <= tolerances.PRICING * sizes)).all()
    as_good = abs(shares @ near.cost - weights @ two.cost) <= tolerances.PRICING * (weights @ np.abs(two.cost))
    return (near, shares) if keeps_rows and as_good else (two, weights)


def _proving_prices(program: Program, master: Solution, proposal: Proposal, sizes: Floats) -> Floats | None:
    """The proposed prices, if their bound leaves no room for a better mixture."""
    assert master.values is not None
    gap = abs(dot(program.cost, master.values) - proposal.bound)
    if proposal.prices is None or not gap <= tolerances.DECOMPOSED * program.objective_terms(master.values):
        return None
    levels = program.activity(master.values)
    slack = np.minimum(levels - program.row_lower, program.row_upper - levels)[: len(sizes)]
    return np.where(slack > _SLACK * sizes, 0.0, proposal.prices)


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
    rows = mixture.master_basis.rows[: linking.rows]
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


def _master(pricer: Pricer, columns: Columns) -> Program:
    """Its columns are the policies, and then the extra variables."""
    linking = pricer.linking
    pairs = pricer.process.pairs
    extras = sparse.vstack([linking.matrix[:, pairs:], sparse.csc_array((pricer.groups, linking.columns - pairs))])
    return Program.of(
        np.append(columns.cost, linking.cost[pairs:]),
        sparse.hstack([columns.matrix(pricer.groups), extras]),
        np.append(linking.row_lower, np.ones(pricer.groups)),
        np.append(linking.row_upper, np.ones(pricer.groups)),
        np.append(np.zeros(len(columns)), linking.lower[pairs:]),
        np.append(np.full(len(columns), np.inf), linking.upper[pairs:]),
        maximise=linking.maximise,
    )


def _row_sizes(process: Process, linking: Program, terms: Floats) -> Floats:
    """The unit in which each row's violation is counted. `terms` is some policy's use of it, without signs."""
    bounds = np.nan_to_num(np.abs([linking.row_lower, linking.row_upper]), posinf=0.0).max(axis=0)
    sizes = np.maximum(bounds, terms)
    if not sizes.all():  # a limit of 0 that the policy keeps says nothing of the row's unit
        at_full_use = linking.sizes[:, : process.pairs].max(axis=1).toarray().ravel() * process.start.sum()
        sizes = np.where(sizes > 0, sizes, at_full_use)
    return np.where(sizes > 0, sizes, 1.0)


def _without_point(solution: Solution) -> Solution:
    status = Status.LIMIT if solution.status == Status.FEASIBLE else solution.status
    return replace(solution, status=status, values=None, duals=None, objective=None, basis=None)

"""The first epoch's work in whole units: a multiple-choice knapsack, with later epochs at their shadow prices.

We round the LP's plan, and let a MILP choose again for a *core* of the lots that lose least by another action. A lot
whose every change loses more than the whole answer does cannot improve it. While others are left out, the core grows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp.fleets.outlook import Options, Outlook
from formulations.mdp.fleets.units import Lots, Work
from solvers.program import Floats, Integers, Program, dot
from solvers.settings import Settings
from solvers.solution import Status
from solvers.solve import solve

_FIRST_CORE = 200
_GROWTH = 4
# The search stops once it is within this share of the fleet's whole objective, or after this long.
_GAP = 1e-6
_SECONDS = 10.0
# A plan is of no use without its work list, so that gets this long even if the time limit has passed.
_LEAST_SECONDS = 0.5
# Straying from the LP's shares costs this part of what later limits charge, which settles ties as the LP did.
_STRAYING = 0.01


def work_list(outlook: Outlook, lots: Lots, settings: Settings) -> Work:
    """It keeps every limit of the first epoch if whole units can, and otherwise the budgets."""
    options = outlook.options(0)
    merged, place = lots.merged()
    knapsack = _Knapsack.of(outlook, options, merged)
    counts = knapsack.rounded()
    if ((options.shares > 0) & (options.shares < 1))[knapsack.pair].any():
        found = knapsack.best(np.unique(options.caps), counts, _own(settings), with_floors=True)
        if found is None:
            found = knapsack.best(options.budgets, counts, _own(settings), with_floors=False)
        counts = knapsack.frugal() if found is None else found
    return _shared_out(knapsack.pair, counts, lots, place)


def _own(settings: Settings) -> Settings:
    """The user's solver and deadline, without their options, which were meant for the LP."""
    return Settings(settings.solver, time_limit=float(np.clip(settings.remaining, _LEAST_SECONDS, _SECONDS)), gap=_GAP)


@dataclass(frozen=True, eq=False)
class _Knapsack:
    """It has a *choice* for each `lot` and each `pair` of the lot's state. An answer counts the units of each."""

    outlook: Outlook
    options: Options
    lots: Lots
    pair: Integers
    lot: Integers

    @classmethod
    def of(cls, outlook: Outlook, options: Options, lots: Lots) -> "_Knapsack":
        return cls(outlook, options, lots, *options.stage.pairs_of(lots.state))

    @property
    def size(self) -> Floats:
        return self.lots.size[self.lot]

    @property
    def planned(self) -> Floats:
        """The total size that the LP gives each pair."""
        stage = self.options.stage
        return self.options.shares * self.lots.weights(stage.size)[stage.state]

    def frugal(self) -> Integers:
        return np.where(np.isin(self.pair, self.options.frugal), self.lots.count[self.lot], 0)

    def rounded(self) -> Integers:
        """Line each state's units up, and cut the line where the LP's shares say."""
        shares = self.options.shares[self.pair]
        counts = self.lots.count[self.lot] * (shares == 1)
        owed = self.planned
        left = self.lots.count.copy()
        mixed = np.flatnonzero((shares > 0) & (shares < 1))
        is_last = np.append(np.diff(self.lot[mixed]) > 0, True)
        for choice, last in zip(mixed.tolist(), is_last.tolist(), strict=False):
            lot, pair = self.lot[choice], self.pair[choice]
            counts[choice] = left[lot] if last else np.clip(round(owed[pair] / self.lots.size[lot]), 0, left[lot])
            left[lot] -= counts[choice]
            owed[pair] -= counts[choice] * self.lots.size[lot]
        return np.asarray(counts)

    def best(self, kept: Integers, start: Integers, settings: Settings, *, with_floors: bool) -> Integers | None:
        """The best answer that was found within the `kept` rows, if any."""
        program = self._program(kept, with_floors=with_floors)
        changes = np.where(start < self.lots.count[self.lot], self.options.regret[self.pair] * self.size, np.inf)
        least_loss = np.full(len(self.lots.count), np.inf)
        np.minimum.at(least_loss, self.lot, changes)
        # A shuffle puts lots of every tied state, size and action into the first core.
        shuffled = np.random.default_rng(0).permutation(len(least_loss))
        by_loss = shuffled[np.argsort(least_loss[shuffled], kind="stable")]

        best = None
        lost = np.inf
        core = _FIRST_CORE
        while settings.remaining:
            counts, objective = self._solved(program, np.isin(self.lot, by_loss[:core]), start, settings)
            if objective < lost:
                best = counts
                lost = objective
            if core >= len(by_loss) or lost <= max(least_loss[by_loss[core]], _GAP * self._stake):
                break
            core *= _GROWTH
        return best

    @property
    def _stake(self) -> float:
        """The size of the fleet's whole objective."""
        start = self.outlook.process.start
        return dot(start, np.abs(self.outlook.values[: len(start)]))

    def _program(self, kept: Integers, *, with_floors: bool) -> Program:
        """Its objective is the loss against the LP. After the choices come each planned pair's shortfall."""
        options = self.options
        stage = options.stage
        loss = options.loss(kept)
        planned = self.planned
        followed = np.flatnonzero(planned)
        later_charges = loss + self.outlook.action_values(0)
        straying = _STRAYING * (stage.best(later_charges) + stage.best(-later_charges))[stage.state[followed]]

        choices = np.arange(len(self.pair))
        by_lot = sparse.csr_array((np.ones(len(choices)), (self.lot, choices)))
        by_pair = sparse.csr_array((self.size, (self.pair, choices)), shape=(stage.pairs, len(choices)))
        use = sparse.csr_array(options.use[:, kept].T) @ by_pair
        shortfall = sparse.eye_array(len(followed))
        matrix = sparse.block_array([[by_lot, None], [use, None], [by_pair[followed], shortfall]])
        rows = options.rows[kept]
        floors = np.where(options.closing[kept] & with_floors, self.outlook.linking.row_lower[rows], -np.inf)
        return Program.of(
            np.append(loss @ by_pair, straying),
            matrix,
            np.concatenate([self.lots.count, floors, planned[followed]]),
            np.concatenate([self.lots.count, self.outlook.bounds(0)[1][rows], np.full(len(followed), np.inf)]),
            upper=np.append(self.lots.count[self.lot], planned[followed]),
            integer=np.arange(matrix.shape[1]) < len(choices),
            offset=-dot(loss, planned),
        )

    def _solved(
        self, program: Program, in_core: np.ndarray, start: Integers, settings: Settings
    ) -> tuple[Integers, float]:
        """The counts and their loss, with the choices outside the core held at `start`. No answer loses infinitely."""
        held = np.zeros(program.columns)
        held[: len(start)] = np.where(in_core, 0, start)
        rows = np.flatnonzero(program.sizes[:, np.flatnonzero(in_core)].sum(axis=1))
        free = np.flatnonzero(program.sizes[rows].sum(axis=0) * np.pad(in_core, (0, len(held) - len(start)), "maximum"))
        used = program.activity(held)[rows]
        core = Program.of(
            program.cost[free],
            program.matrix[rows][:, free],
            program.row_lower[rows] - used,
            program.row_upper[rows] - used,
            upper=program.upper[free],
            integer=program.integer[free],
            offset=program.objective(held) + self._stake,
        )
        solution = solve(core, settings)
        if solution.status not in (Status.OPTIMAL, Status.FEASIBLE) or solution.values is None:
            return start, np.inf
        held[free] = solution.values
        counts = np.round(held[: len(start)]).astype(np.int64)
        return counts, program.objective(held) if self._fits(program, held) else np.inf

    def _fits(self, program: Program, point: Floats) -> bool:
        """A limit that no lot of the core can change was not in the core's program."""
        limits = slice(len(self.lots.count), program.rows - (program.columns - len(self.pair)))
        levels = program.activity(point)[limits]
        slack = tolerances.SOLVED * (program.sizes @ point)[limits]
        return bool(
            ((program.row_lower[limits] <= levels + slack) & (levels - slack <= program.row_upper[limits])).all()
        )


def _shared_out(pair: Integers, counts: Integers, lots: Lots, place: Integers) -> Work:
    """Hand the merged lots' actions to the lots that they were made of, in order."""
    in_line = np.argsort(place, kind="stable")
    lot_ends = np.cumsum(lots.count[in_line])
    choice_ends = np.cumsum(counts)
    ends = np.setdiff1d(np.append(lot_ends, choice_ends), [0])
    lot = in_line[np.searchsorted(lot_ends, ends)]
    order = np.argsort(lot, kind="stable")
    return Work(lot[order], pair[np.searchsorted(choice_ends, ends)][order], np.diff(ends, prepend=0)[order])

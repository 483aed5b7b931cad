"""A stationary policy for an LP optimum that no stationary policy attains.

Under `average`, the LP may divide its time among several recurrent classes, such as "keep the machine up" and "leave
it broken". Under `total`, it may count flow on a cycle that is never entered. A policy must get there and back.

So we set a small share of the occupancy aside for a *tour* of the classes, and solve the LP again for the rest. The
mixture is connected, and the policy that follows it keeps the rows. The smaller the share, the nearer it comes to the
LP's optimum, and the longer it stays in each class. Where there is no way back from a class, we try doing without it.
"""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.goals import Level
from formulations.mdp import graph
from formulations.mdp.constrained import recovery
from formulations.mdp.constrained.linking import forbidden_pairs
from formulations.mdp.constrained.recovery import Reading
from formulations.mdp.dp.equations import Equations, Unsolvable
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats, Mask, Program
from solvers.solution import Solution

# The tour's share is cut until the policy is within this relative gap of the LP, or the share is down to the least.
NEAR = 1e-3
_FIRST_SHARE = 0.5
_LEAST_SHARE = 1e-7
# How many sets of classes to do without are tried.
_MOST_TRIALS = 16


@dataclass(frozen=True, eq=False)
class Joined:
    """A policy that keeps the rows, at the linking program's point `values`.

    If it tours several classes, `round_trip` is the mean number of steps from one visit to a class to the next.
    """

    reading: Reading
    values: Floats
    round_trip: float | None = None


def classes(process: Process, visits: Floats) -> list[Mask]:
    """The pairs of each set of states that the visits circulate in, the busiest set first."""
    stage = process.stacked
    used = visits > tolerances.SOLVED * visits.sum()
    block = graph.strong_blocks(graph.moves(stage, used))
    shares = np.bincount(block[stage.state], visits * used) / visits.sum()
    busiest_first = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > tolerances.RESOLVED)]
    return [used & (block[stage.state] == number) for number in busiest_first]


@dataclass(frozen=True, eq=False)
class Search:
    """`solve` answers a linking program, with the `levels` of its goals."""

    process: Process
    levels: Sequence[Level]
    solve: Callable[[Program], Solution]

    def best(self, linking: Program, optimum: Solution) -> Joined | None:
        """The best policy that we can find. `optimum` is the LP's."""
        found = []
        waiting = deque([linking])
        for _ in range(_MOST_TRIALS):
            program = waiting.popleft()
            solution = optimum if program is linking else self.solve(program)
            if solution.values is not None:
                joined = self._joined(program, solution)
                found += [joined] if joined else []
                waiting += [] if joined else self._without_one_class(program, solution.values)
            if not waiting:
                break
        return min(found, key=lambda joined: tuple(self._aims(linking) @ joined.values), default=None)

    def gap(self, linking: Program, values: Floats, best: Floats) -> float:
        """The most by which a point is worse than the `best`, at a level of goals or in the objective, as a share."""
        aims = self._aims(linking)
        sizes = np.abs(aims) @ np.maximum(np.abs(values), np.abs(best))
        return float(np.max(aims @ (values - best) / np.where(sizes > 0, sizes, 1.0)))

    def _aims(self, linking: Program) -> Floats:
        """What is minimised, in order of priority."""
        return np.array([*(level.cost for level in self.levels), linking.cost_sign * linking.cost])

    def _joined(self, linking: Program, optimum: Solution) -> Joined | None:
        assert optimum.values is not None
        if direct := self._read(linking, optimum):
            return direct
        with suppress(Unsolvable):
            if tour := _tour(
                self.process, optimum.values[: self.process.pairs], self._allowed(linking, optimum.values)
            ):
                return self._toured(linking, optimum.values, *tour)
        return None

    def _toured(self, linking: Program, best: Floats, tour: Floats, steps: float) -> Joined | None:
        mixed = None
        share = _FIRST_SHARE
        while share >= _LEAST_SHARE:
            solution = self._with_share(linking, tour, share)
            if solution.values is None:
                share /= 10
                continue
            mixed = solution, steps / share
            gap = self.gap(linking, solution.values, best)
            if gap <= NEAR:
                break
            share *= 0.9 * NEAR / gap  # the loss is convex in the share, so it falls at least in proportion
        joined = mixed and self._read(linking, mixed[0])
        return joined and mixed and replace(joined, round_trip=mixed[1])

    def _with_share(self, linking: Program, tour: Floats, share: float) -> Solution:
        """The best point whose occupancy is `share` of the tour's, and the rest of any other."""
        fixed = np.pad(share * tour, (0, linking.columns - len(tour)))
        scale = np.where(np.arange(linking.columns) < len(tour), 1 - share, 1.0)
        used = linking.activity(fixed)
        rest = replace(
            linking,
            cost=linking.cost * scale,
            matrix=sparse.csc_array(linking.matrix @ sparse.diags_array(scale)),
            row_lower=linking.row_lower - used,
            row_upper=linking.row_upper - used,
        )
        solution = self.solve(rest)
        return solution if solution.values is None else replace(solution, values=fixed + scale * solution.values)

    def _read(self, linking: Program, solution: Solution) -> Joined | None:
        assert solution.values is not None
        duals = None if solution.duals is None else solution.duals[: linking.rows]  # without those of goals' locks
        reading = recovery.read(self.process, linking, replace(solution, duals=duals))
        values = np.append(reading.visits, solution.values[self.process.pairs :])
        return Joined(reading, values) if reading.evaluation.passed else None

    def _allowed(self, linking: Program, values: Floats) -> Mask:
        return ~forbidden_pairs(linking.with_integers_at(values), self.process.pairs)

    def _without_one_class(self, linking: Program, values: Floats) -> list[Program]:
        """For each end component that the point uses, the program that may not stay in it."""
        stage = self.process.stacked
        components = graph.end_components(stage, self._allowed(linking, values))
        label = np.where(components.inside, components.label[stage.state], -1)
        used = np.unique(label[(values[: stage.pairs] > tolerances.RESOLVED) & components.inside])
        rows = (np.pad(1.0 * (label == number), (0, linking.columns - stage.pairs)) for number in used)
        return [linking.with_rows(row[np.newaxis], upper=0.0) for row in rows]


def _tour(process: Process, visits: Floats, allowed: Mask) -> tuple[Floats, float] | None:
    """An occupancy that passes through the classes, and the steps of one round; or None if none need joining."""
    if process.criterion != Criterion.AVERAGE:
        return _detours(process, visits, allowed)
    stage = process.stacked
    components = graph.end_components(stage, allowed)
    by_component: dict[int, list[Mask]] = {}
    for own in classes(process, visits):
        by_component.setdefault(int(components.label[stage.state[own.argmax()]]), []).append(own)

    tour = visits
    steps = 0.0
    for label, members in by_component.items():
        if len(members) == 1:
            continue
        inside = components.inside & (components.label == label)[stage.state]
        circuit = np.zeros(stage.pairs)
        for origin, goal in zip(members, [*members[1:], members[0]], strict=True):
            circuit += _journey(process, _busiest(process, visits * origin), visits * goal, inside)
        tour = np.where(inside, circuit * visits[inside].sum() / circuit.sum(), tour)
        steps = max(steps, circuit.sum() / visits[inside].sum())
    return (tour, steps) if steps else None


def _detours(process: Process, visits: Floats, allowed: Mask) -> tuple[Floats, float] | None:
    """Under `total`: from the start to each cycle that is never entered, and from there to the end."""
    stage = process.stacked
    reached = graph.reachable(stage, visits > tolerances.UNVISITED, process.start > 0)
    unentered = classes(process, visits * ~reached[stage.state]) if visits[~reached[stage.state]].any() else []
    safe = graph.closed(stage, allowed)
    tour = np.zeros(stage.pairs)
    for cycle in unentered:
        there = _journey(process, process.start, visits * cycle, safe)
        arriving = _busiest(process, visits * cycle) * stage.advance(there)
        tour += (there + _journey(process, arriving, np.zeros(stage.pairs), safe)) / len(unentered)
    return (tour, 0.0) if unentered else None


def _journey(process: Process, start: Floats, goal: Floats, allowed: Mask) -> Floats:
    """The visits on the way from `start` to the busiest state of the `goal` visits, or to the end of the process."""
    stage = process.stacked
    to_the_end = recovery.heading_for(process, graph.ending(stage) & allowed, allowed, np.zeros(stage.pairs))
    policy = recovery.in_proportion(process, goal, recovery.heading_for(process, goal > 0, allowed, to_the_end))
    policy *= 1 - _busiest(process, goal)[stage.state]
    present = Equations.of(graph.moves(stage, policy)).visits(start)
    return np.maximum(present, 0.0)[stage.state] * policy


def _busiest(process: Process, visits: Floats) -> Floats:
    """1 at the most visited state, if there is one, and 0 elsewhere."""
    present = process.stacked.total(visits)
    return np.where((np.arange(len(present)) == present.argmax()) & (present > 0), 1.0, 0.0)

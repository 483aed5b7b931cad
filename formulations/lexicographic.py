"""Lexicographic goal programming: minimise each level's misses in turn, locking it before the next.

A lock must neither leak nor depend on units, so there are three, in order of preference:

1. A level that misses nothing has each of its deviations fixed at zero.
2. An LP is cut down to its optimal face: whatever has a price is held at its bound.
3. Otherwise a row says that the level may not rise. The deviations are first measured from where they now are,
   so that the row compares changes, and a large miss that stays the same cannot hide a small one that grows.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from formulations import tolerances
from formulations.goals import GoalRow, Level, without_goals
from solvers.analysis import ranging
from solvers.program import Floats, Program, dot
from solvers.solution import Solution, Status

# Solves one level. It is told whether that level is the last.
Step = Callable[[Program, bool], Solution]
# An LP's optimal face, from its solution; or None if that cannot be had.
Face = Callable[[Program, Solution], Program | None]

# A target this many times its row's largest coefficient would drown the row, so the row is measured from 0.
_FAR_TARGET = 1e6


@dataclass(frozen=True, eq=False)
class Attained:
    """The last program solved, with the earlier levels locked, and its solution; then each `earlier` level's."""

    program: Program
    solution: Solution
    earlier: tuple[tuple[Program, Solution], ...] = ()


@dataclass(frozen=True, eq=False)
class _Shifted:
    """A program whose columns are the true ones less `origin`."""

    program: Program
    origin: Floats

    def moved(self, shift: Floats, goal_bounds: dict[int, float]) -> "_Shifted":
        """The goals' rows are given their new bounds, which subtraction would lose in rounding."""
        program = self.program
        levels = self.program.matrix @ shift
        row_lower, row_upper = program.row_lower - levels, program.row_upper - levels
        for row, bound in goal_bounds.items():
            row_lower[row] = row_upper[row] = bound
        moved = replace(
            program, lower=program.lower - shift, upper=program.upper - shift, row_lower=row_lower, row_upper=row_upper
        )
        return _Shifted(moved, self.origin + shift)

    def aimed(self, aim: Program) -> "_Shifted":
        offset = aim.offset + dot(aim.cost, self.origin)
        return _Shifted(replace(self.program, cost=aim.cost, maximise=aim.maximise, offset=offset), self.origin)


def solve_levels(
    program: Program, levels: Sequence[Level], solve: Step, *, has_objective: bool, face: Face = ranging.optimal_face
) -> Attained:
    """If the program has an objective, that is the last level. If not, the first level's value stands for one."""
    aims = [program.with_objective(level.cost) for level in levels]
    aims += [program] if has_objective or not levels else []
    if not levels:
        return Attained(program, solve(program, True))

    current = _near_targets(program, levels).aimed(aims[0])
    solution = solve(current.program, len(aims) == 1)
    if solution.status == Status.INFEASIBLE:
        return Attained(program, _without_goals(program, levels, solve, solution))
    done: list[tuple[Program, Solution]] = []
    reached: list[tuple[Level, Floats]] = []
    for level, aim in zip(levels, aims[1:], strict=False):
        if solution.values is None:
            break
        trial, attempt = _next_level(current, solution, level, aim, solve, aim is aims[-1], face)
        reached.append((level, solution.values + current.origin))
        if attempt.values is not None and _gives_back(program, reached, attempt.values + trial.origin):
            attempt = replace(attempt, values=None, message="The next could not be told apart from a loss in these.")
        if attempt.values is None and attempt.status != Status.UNBOUNDED:
            message = f"Only the first {len(done) + 1} of the levels could be solved. {attempt.message}".strip()
            solution = replace(solution, status=Status.FEASIBLE, message=message, duals=None, big_m=attempt.big_m)
            break
        done.append((current.program, solution))
        current, solution = trial, attempt
    return _attained(current, solution, done, aims[-1] if has_objective else aims[0], len(aims))


def _gives_back(program: Program, reached: list[tuple[Level, Floats]], values: Floats) -> bool:
    """Whether a point is worse at some level than the point that settled it, which means that a lock has leaked."""
    for level, then in reached:
        amounts = np.abs(values) + np.abs(then)
        terms = program.sizes @ amounts
        size = sum(np.abs(level.cost[[g.under, g.over]]).max() * terms[g.row] / _unit(program, g) for g in level.goals)
        if not program.nonlinear and dot(level.cost, values - then) > tolerances.LOCKS[-1] * size > 0:
            return True
    return False


def _next_level(
    current: _Shifted, solution: Solution, level: Level, aim: Program, solve: Step, is_last: bool, face: Face
) -> tuple[_Shifted, Solution]:
    for locked in _locks(current, solution, level, face):
        trial = locked.aimed(aim)
        attempt = solve(trial.program, is_last)
        if attempt.values is not None or attempt.status == Status.UNBOUNDED:
            break
    return trial, attempt


def _locks(current: _Shifted, solution: Solution, level: Level, face: Face) -> Iterator[_Shifted]:
    """Ways to hold a level at what it has reached, the best first."""
    program = current.program
    values = solution.values
    assert values is not None
    counted = level.cost != 0
    if (level.cost >= 0).all() and (values == program.lower)[counted].all():
        yield _Shifted(replace(program, upper=np.where(counted, program.lower, program.upper)), current.origin)
    elif solution.duals is not None and (optima := face(program, solution)) is not None:
        yield _Shifted(optima, current.origin)

    centred, size = _centred(current, values, level)
    locks = (*program.locks, *(goal.row for goal in level.goals), program.rows)
    for slack in tolerances.LOCKS:
        if slack >= tolerances.NONLINEAR_LOCK or not program.nonlinear:
            locked = centred.program.with_rows(level.cost[np.newaxis], upper=slack * size)
            yield replace(centred, program=replace(locked, locks=locks))


def _centred(current: _Shifted, values: Floats, level: Level) -> tuple[_Shifted, float]:
    """The program with the level's deviations measured from their values; and the size of its smallest goal."""
    program = current.program
    deviations = np.isin(np.arange(program.columns), [(goal.under, goal.over) for goal in level.goals])
    rest = np.where(deviations, 0.0, values)
    achieved = program.activity(rest)
    terms = program.sizes @ np.abs(rest)
    shift = np.where(deviations | (level.cost != 0), values, 0.0)
    sizes = []
    for goal in level.goals:
        columns = [goal.under, goal.over]
        unit = _unit(program, goal)
        size = max(terms[goal.row], abs(achieved[goal.row])) / unit
        rounding = (values - program.lower)[columns] <= tolerances.ROUNDING * size
        shift[columns] = np.where(rounding, program.lower[columns], values[columns])
        sizes.append(np.abs(level.cost[columns]).max() * size)
    achieved = np.where(np.abs(achieved) <= tolerances.ROUNDING * terms, 0.0, achieved)
    centred = current.moved(shift, {goal.row: achieved[goal.row] for goal in level.goals})
    return centred, min((size for size in sizes if size), default=0.0)


def _near_targets(program: Program, levels: Sequence[Level]) -> _Shifted:
    """Move each far target out of its row, and into the bound of the deviation that would take it up."""
    goals = [goal for level in levels for goal in level.goals]
    shift = np.zeros(program.columns)
    far = {}
    rows = abs(program.matrix[[goal.row for goal in goals]].toarray())
    for goal, row in zip(goals, rows, strict=True):
        row[[goal.under, goal.over]] = 0.0
        target = program.row_lower[goal.row]
        is_equality = target == program.row_upper[goal.row]
        if is_equality and goal.row not in program.nonlinear and abs(target) > _FAR_TARGET * row.max():
            shift[goal.under if target > 0 else goal.over] = abs(target) / _unit(program, goal)
            far[goal.row] = 0.0
    return _Shifted(program, np.zeros(program.columns)).moved(shift, far)


def _unit(program: Program, goal: GoalRow) -> float:
    return abs(float(program.matrix[goal.row, goal.under])) or 1.0


def _without_goals(program: Program, levels: Sequence[Level], solve: Step, failed: Solution) -> Solution:
    """A goal can always be missed, so only the other rows can make a program infeasible."""
    plain = solve(without_goals(program, levels).with_objective(0.0), True)
    if plain.values is None:
        return plain
    message = "The constraints can be met, but the solver failed on the goals. Check that each has a value there."
    return Solution(Status.LIMIT, failed.claimed, message=message)


def _attained(
    current: _Shifted, solution: Solution, done: list[tuple[Program, Solution]], reported: Program, count: int
) -> Attained:
    """Back in the true columns, with the objective that is `reported`, and a status that speaks for every level."""
    program = current.moved(-current.origin, {}).program
    if solution.values is None:
        return Attained(program, solution)
    solutions = [*(earlier for _, earlier in done), solution]
    open_levels = [found for found in solutions if found.status != Status.OPTIMAL]
    values = solution.values + current.origin
    if reported.cost is (done[0][0] if done else current.program).cost:
        bound = solutions[0].bound
    else:  # with an earlier level open, a bound on the last says nothing
        bound = solution.bound if len(solutions) == count and open_levels in ([], [solution]) else None
    objective = reported.objective(values)
    solution = replace(
        solution,
        status=Status.FEASIBLE if open_levels else Status.OPTIMAL,
        values=values,
        objective=objective,
        bound=objective if bound is not None and not open_levels else bound,
        message=solution.message or next((found.message for found in open_levels), ""),
        big_m=tuple(dict.fromkeys(row for found in solutions for row in found.big_m)),
    )
    program = replace(program, offset=program.offset - dot(program.cost, current.origin))
    if len(solutions) < count:
        program = replace(program, cost=reported.cost, maximise=reported.maximise, offset=reported.offset)
    return Attained(program, solution, tuple(done))

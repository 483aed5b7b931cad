"""The best policy that never randomises, as a MILP. `models.add_choice` states its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.goals import Level
from formulations.mdp import randomised
from formulations.mdp.absorption import made_to_end
from formulations.mdp.constrained import LARGE_PAIRS, LinkedSolver
from formulations.mdp.evaluation import occupancy
from formulations.mdp.process import Criterion, Process
from solvers.errors import InputError
from solvers.program import Floats, Integers, Program, Solution, Status

_MOST_ROUNDINGS = 64
_MOST_CUTS = 200


@dataclass(frozen=True, eq=False)
class Pure:
    side: Program
    solution: Solution
    choice: Integers | None


def occupancy_bounds(solver: LinkedSolver, side: Program) -> Floats:
    """A number that each pair's occupancy cannot exceed."""
    process = solver.process
    if process.finite:
        return np.repeat(process.discount ** np.arange(len(process.stages)), np.diff(process.pair_starts)) * 1.0
    if process.criterion != Criterion.TOTAL:
        return np.full(process.pairs, 1 / (1 - process.discount) if process.discount < 1 else 1.0)
    longest = solver.quick(side.with_objective(1.0 * (np.arange(side.columns) < process.pairs), maximise=True))
    if longest.status == Status.UNBOUNDED:
        name, relation = process.objective_name, "at_least" if process.sign > 0 else "at_most"
        raise InputError(
            "A deterministic policy needs a bound on the time to absorption, and the limits allow endless "
            f"cycles. Add a loose limit on the {name} itself: {name} = {{ {relation} = ... }}."
        )
    return np.full(process.pairs, (longest.objective or 1.0) * (1 + tolerances.CHECK))


def solve(solver: LinkedSolver, side: Program, levels: Sequence[Level], mixed: Floats) -> Pure:
    """`mixed` is the best randomised policy. A MILP too large to solve gives way to its best rounding."""
    process = solver.process
    if process.pairs > LARGE_PAIRS and not levels:
        message = "The MILP is too large to solve, so this is the best rounding of the randomised policy."
        rounded = _best_rounding(process, side, mixed)
        if rounded.choice is not None:
            return replace(rounded, solution=replace(rounded.solution, message=message))

    program = _with_choice(process, side, occupancy_bounds(solver, side))
    levels = [replace(level, cost=np.pad(level.cost, (0, process.pairs))) for level in levels]
    incumbent = Pure(side, Solution(Status.INFEASIBLE, Status.INFEASIBLE), None)
    for _ in range(_MOST_CUTS):
        solved, solution = solver.solve(program, levels)
        if solution.values is None:
            return _concluded(incumbent, solution, proved=solution.status == Status.INFEASIBLE)
        choice = process.whole.argmax(solution.values[side.columns :])
        policy = made_to_end(process, process.as_policy(choice))
        cut, choice = (np.pad(process.as_policy(choice), (side.columns, 0))[np.newaxis], process.whole.argmax(policy))
        if incumbent.choice is not None and not _better(side, solution, incumbent.solution):
            return _concluded(incumbent, solution, proved=solution.status == Status.OPTIMAL)
        attained = randomised.by_evaluation(process, solved, solution, policy).passed
        if attained or levels or not (process.criterion == Criterion.AVERAGE or process.may_cycle):
            return Pure(solved, solution, _completed(process, choice, mixed) if attained else choice)
        # The MILP put flow on cycles in shares that the start does not give them. Note what the policy
        # really earns, forbid it, and ask again.
        actual = _evaluated(process, side, choice)
        if actual.choice is not None and _better(side, actual.solution, incumbent.solution):
            incumbent = actual
        program = program.with_rows(cut, upper=process.size - 1)
    return _concluded(incumbent, replace(solution, status=Status.LIMIT, values=None, objective=None), proved=False)


def _with_choice(process: Process, side: Program, most: Floats) -> Program:
    program = side.with_columns(sparse.csc_array((side.rows, process.pairs)), upper=1.0, integer=True)
    one_action = sparse.hstack([sparse.csr_array((process.size, side.columns)), process.whole.membership().T])
    only_if_chosen = sparse.hstack([sparse.eye_array(process.pairs, side.columns), sparse.diags_array(-most)])
    return program.with_rows(one_action, 1.0, 1.0).with_rows(only_if_chosen, upper=0.0)


def _completed(process: Process, choice: Integers, mixed: Floats) -> Integers:
    """The MILP's choice is arbitrary in states that are never reached. Follow the randomised policy there."""
    stage, policy = process.whole, process.as_policy(choice)
    visiting = replace(process, criterion=Criterion.DISCOUNTED, discount=1 - tolerances.CHECK)
    visits = occupancy(visiting if process.criterion == Criterion.AVERAGE else process, policy)
    completed = np.where(stage.total(visits) > 0, choice, stage.argmax(mixed))
    return stage.argmax(made_to_end(process, process.as_policy(completed)))


def _best_rounding(process: Process, side: Program, mixed: Floats) -> Pure:
    stage, best = process.whole, Pure(side, Solution(Status.LIMIT, Status.LIMIT), None)
    split = np.flatnonzero((mixed > 0) & (mixed < 1))
    states = np.unique(stage.state[split])
    for picks in islice(product(*(split[stage.state[split] == state] for state in states)), _MOST_ROUNDINGS):
        choice = stage.argmax(mixed)
        choice[states] = picks
        candidate = _evaluated(process, side, choice)
        if candidate.choice is not None and _better(side, candidate.solution, best.solution):
            best = candidate
    return best


def _evaluated(process: Process, side: Program, choice: Integers) -> Pure:
    """A choice as a feasible solution, or with no choice if it breaks a row."""
    policy = made_to_end(process, process.as_policy(choice))
    choice, visits = process.whole.argmax(policy), occupancy(process, policy)
    solution = Solution(Status.FEASIBLE, Status.FEASIBLE, visits, objective=float(side.cost @ visits))
    return Pure(side, solution, choice if randomised.by_evaluation(process, side, solution, policy).passed else None)


def _better(side: Program, one: Solution, other: Solution) -> bool:
    assert one.objective is not None
    if other.objective is None:
        return True
    return side.sign * (one.objective - other.objective) < -tolerances.TIE * abs(other.objective)


def _concluded(incumbent: Pure, last: Solution, *, proved: bool) -> Pure:
    if incumbent.choice is None:
        return replace(incumbent, solution=last)
    status = Status.OPTIMAL if proved else Status.FEASIBLE
    return replace(incumbent, solution=replace(incumbent.solution.after(last), status=status))

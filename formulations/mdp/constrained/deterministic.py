"""The best policy that never randomises, as a MILP. `add_choice` in `lp/models.py` states its rows.

The search starts from the roundings of the best randomised policy, so it has an answer if time runs out. Every
policy that it returns has been run on the MDP: the MILP only proposes policies and bounds the rest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np
from scipy import sparse

from formulations import lexicographic, tolerances
from formulations.goals import GoalRow, Level, without_goals
from formulations.mdp.constrained.elimination import LARGE_PAIRS
from formulations.mdp.constrained.solver import LinkedSolver
from formulations.mdp.dp.absorption import made_to_end
from formulations.mdp.dp.evaluation import occupancy
from formulations.mdp.process import Criterion, Process
from solvers import verify
from solvers.errors import InputError
from solvers.program import Floats, Integers, Program, dot
from solvers.solution import Effort, Solution, Status

_MOST_ROUNDINGS = 64
_MOST_CUTS = 200
_TOO_LARGE = "The MILP is too large to solve, so this is the best rounding of the randomised policy."
_RANDOMISED_BOUND = "the best randomised policy"


@dataclass(frozen=True, eq=False)
class Pure:
    """A deterministic policy and what it earns. Without a `choice`, the solution says why there is none."""

    solution: Solution
    choice: Integers | None = None


def occupancy_bounds(solver: LinkedSolver, linking: Program) -> Floats | None:
    """A number that each pair's occupancy cannot exceed; or None if the limits conflict, or time ran out."""
    process = solver.process
    if process.finite:
        return np.repeat(process.discount ** np.arange(len(process.stages)), np.diff(process.pair_starts)) * 1.0
    if process.criterion != Criterion.TOTAL:
        return np.full(process.pairs, 1 / (1 - process.discount) if process.discount < 1 else 1.0)
    steps = 1.0 * (np.arange(linking.columns) < process.pairs)
    longest = solver.quick(linking.with_objective(steps, maximise=True)).solution
    if longest.status == Status.UNBOUNDED:
        name = process.objective_name
        relation = "at_least" if process.reward_sign > 0 else "at_most"
        raise InputError(
            "A deterministic policy needs a bound on the time to absorption, and the limits allow endless "
            f"cycles. Add a loose limit on the {name} itself: {name} = {{ {relation} = ... }}. "
            "If a cycle is free, give it a small cost too."
        )
    if longest.status != Status.OPTIMAL or longest.objective is None:
        return None
    return np.full(process.pairs, longest.objective * (1 + tolerances.CHECK))


def solve(solver: LinkedSolver, linking: Program, levels: Sequence[Level], mixed: Floats, bound: float | None) -> Pure:
    """`mixed` is the best randomised policy, and `bound` its objective if no goal comes before that."""
    process = solver.process
    goals = [goal for level in levels for goal in level.goals]
    known = list(_roundings(process, mixed))
    most = occupancy_bounds(solver, without_goals(linking, levels))
    steps: list[Pure] = []

    def step(program: Program, last: bool) -> Solution:
        best = Pure(Solution(Status.LIMIT, Status.LIMIT))
        for choice in known:
            best = _better(program, best, _evaluated(process, program, goals, choice))
        if best.choice is not None and bound is not None:
            best = _bounded(program, best, replace(best.solution, bound=bound, rests_on=_RANDOMISED_BOUND))
        steps.append(_searched(solver, program, goals, most, best))
        known.extend([] if steps[-1].choice is None else [steps[-1].choice])
        return steps[-1].solution

    solution = lexicographic.solve_levels(linking, levels, step, has_objective=True).solution
    choices = [found.choice for found in steps if found.choice is not None]
    if solution.values is None:
        return Pure(solution)
    return Pure(solution, _completed(process, choices[-1], mixed))


def _searched(solver: LinkedSolver, linking: Program, goals: list[GoalRow], most: Floats | None, best: Pure) -> Pure:
    """Improve on the `best` policy known, by the MILP."""
    process = solver.process
    gap = best.solution.gap
    if most is None or (gap is not None and gap <= solver.settings.gap):
        return best
    if process.pairs > LARGE_PAIRS and best.choice is not None:
        return replace(best, solution=replace(best.solution, message=_TOO_LARGE))

    # The MILP's tiny occupancies need no strict verification, since its policies are evaluated.
    lenient = LinkedSolver(process, replace(solver.settings, normwise=True), solver.form, solver.route, cold=True)
    uncut = _with_choice(process, linking, most)
    program = uncut
    effort = Effort()
    for _ in range(_MOST_CUTS):
        milp = lenient.solve(program).solution
        effort += milp.effort
        if milp.values is None:
            break
        choice = process.stacked.argmax(milp.values[linking.columns :])
        best = _better(linking, best, _evaluated(process, linking, goals, choice))
        if milp.status != Status.OPTIMAL or _reaches(linking, best, milp.objective):
            break
        # The MILP put flow on cycles in shares that the start does not give them, or lost a rare state. What the
        # policy really earns has been noted, so forbid it and ask again.
        cut = np.pad(process.as_policy(choice) * _reached(process, choice)[process.pair_states], (linking.columns, 0))
        program = program.with_rows(cut[np.newaxis], upper=cut.sum() - 1)

    milp = replace(milp, effort=effort)
    if best.choice is None:
        status = Status.INFEASIBLE if milp.status == Status.INFEASIBLE else Status.LIMIT
        return Pure(replace(milp, status=status, values=None, objective=None))
    if milp.status == Status.INFEASIBLE:  # only a cut can have removed the policy that we hold
        milp = replace(milp, bound=None if program is uncut else best.solution.objective)
    return _bounded(linking, best, milp)


def _bounded(linking: Program, best: Pure, search: Solution) -> Pure:
    """The policy with the tighter of its own bound and a search's, and the status that follows."""
    solution = replace(best.solution, claimed=search.claimed, effort=search.effort, message=search.message)
    own = solution.bound
    if search.bound is not None and (own is None or linking.cost_sign * search.bound > linking.cost_sign * own):
        solution = replace(solution, bound=search.bound, rests_on=search.rests_on)
    if _reaches(linking, best, solution.bound):
        solution = replace(solution, status=Status.OPTIMAL, bound=solution.objective, message="")
    return replace(best, solution=solution)


def _reaches(linking: Program, best: Pure, bound: float | None) -> bool:
    values = best.solution.values
    objective = best.solution.objective
    if values is None or objective is None or bound is None:
        return False
    margin = tolerances.SOLVED * dot(np.abs(linking.cost), np.abs(values)) + tolerances.ROUNDING * abs(linking.offset)
    return linking.cost_sign * (objective - bound) <= margin


def _with_choice(process: Process, linking: Program, most: Floats) -> Program:
    program = linking.with_columns(sparse.csc_array((linking.rows, process.pairs)), upper=1.0, integer=True)
    one_action = sparse.hstack([sparse.csr_array((process.size, linking.columns)), process.stacked.membership().T])
    only_if_chosen = sparse.hstack([sparse.eye_array(process.pairs, linking.columns), sparse.diags_array(-most)])
    return program.with_rows(one_action, 1.0, 1.0).with_rows(only_if_chosen, upper=0.0)


def _reached(process: Process, choice: Integers) -> np.ndarray:
    """The states that the start can lead to."""
    visiting = replace(process, criterion=Criterion.DISCOUNTED, discount=1 - tolerances.CHECK)
    return np.asarray(
        process.stacked.total(occupancy(process if process.finite else visiting, process.as_policy(choice))) > 0
    )


def _completed(process: Process, choice: Integers, mixed: Floats) -> Integers:
    """The MILP's choice is arbitrary in states that are never reached. Follow the randomised policy there."""
    stage = process.stacked
    completed = np.where(_reached(process, choice), choice, stage.argmax(mixed))
    return stage.argmax(made_to_end(process, process.as_policy(completed)))


def _roundings(process: Process, mixed: Floats) -> Iterator[Integers]:
    """The choices that settle each randomising state on one of its actions."""
    stage = process.stacked
    split = np.flatnonzero((mixed > 0) & (mixed < 1))
    states = np.unique(stage.state[split])
    likeliest = stage.argmax(mixed)
    for picks in islice(product(*(split[stage.state[split] == state] for state in states)), _MOST_ROUNDINGS):
        choice = likeliest.copy()
        choice[states] = picks
        yield choice


def _evaluated(process: Process, linking: Program, goals: list[GoalRow], choice: Integers) -> Pure:
    """A choice as a feasible solution, or with no choice if it breaks a row."""
    policy = made_to_end(process, process.as_policy(choice))
    point = np.pad(occupancy(process, policy), (0, linking.columns - process.pairs))
    achieved = linking.activity(point)
    terms = linking.sizes @ point
    for goal in goals:
        unit = linking.matrix[goal.row, goal.under]
        short = linking.row_lower[goal.row] - achieved[goal.row]
        short = 0.0 if abs(short) <= tolerances.TIE * terms[goal.row] else short / unit
        point[goal.under] = max(linking.lower[goal.under], linking.lower[goal.over] + short)
        point[goal.over] = max(linking.lower[goal.over], linking.lower[goal.under] - short)
    point = verify.within_bounds(linking, point)
    if not verify.is_feasible(linking, point):
        return Pure(Solution(Status.LIMIT, Status.LIMIT))
    solution = Solution(Status.FEASIBLE, Status.FEASIBLE, point, objective=linking.objective(point))
    return Pure(solution, process.stacked.argmax(policy))


def _better(linking: Program, best: Pure, other: Pure) -> Pure:
    """A tie goes to the policy that was known first."""
    if other.solution.objective is None:
        return best
    if best.solution.objective is None:
        return other
    gain = linking.cost_sign * (best.solution.objective - other.solution.objective)
    if gain <= tolerances.TIE * abs(best.solution.objective - linking.offset):
        return best
    return replace(other, solution=replace(other.solution, bound=best.solution.bound, rests_on=best.solution.rests_on))

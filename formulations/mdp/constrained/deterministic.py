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
from formulations.goals import Level, without_goals
from formulations.mdp import graph
from formulations.mdp.constrained.recovery import completed
from formulations.mdp.constrained.solver import LinkedSolver
from formulations.mdp.dp.absorption import made_to_end
from formulations.mdp.dp.evaluation import occupancy
from formulations.mdp.plan import LARGE_PAIRS
from formulations.mdp.process import Criterion, Process
from solvers.errors import InputError
from solvers.program import Floats, Integers, Mask, Program
from solvers.solution import Solution, Status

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


def solve(
    solver: LinkedSolver,
    linking: Program,
    levels: Sequence[Level],
    mixed: Floats,
    bound: float | None,
    chosen: Integers | None = None,
) -> Pure:
    """`mixed` is the best randomised policy, and `bound` its objective if no goal comes before that.

    `chosen` gives each pair's binary column, if the linking program has those and their rows already.
    """
    process = solver.process
    most = occupancy_bounds(solver, without_goals(linking, levels)) if chosen is None else None
    search = _Search(solver, process.stacked.argmax(mixed), chosen, most)
    known = list(_roundings(process, mixed))
    steps: list[Pure] = []

    def step(program: Program, last: bool) -> Solution:
        best = Pure(Solution.ending(Status.LIMIT))
        for choice in known:
            best = _better(program, best, search.evaluated(program, choice))
        if best.choice is not None and bound is not None:
            best = _bounded(program, best, replace(best.solution, bound=bound, rests_on=_RANDOMISED_BOUND))
        steps.append(search.improved(program, best))
        known.extend([] if steps[-1].choice is None else [steps[-1].choice])
        return steps[-1].solution

    solution = lexicographic.solve_levels(linking, levels, step, has_objective=True).solution
    choices = [found.choice for found in steps if found.choice is not None]
    return Pure(solution, None if solution.values is None else choices[-1])


@dataclass(frozen=True, eq=False)
class _Search:
    """`usual` is the choice for states that are never reached. `most` bounds the occupancies, unless time ran out."""

    solver: LinkedSolver
    usual: Integers
    chosen: Integers | None
    most: Floats | None

    def improved(self, linking: Program, best: Pure) -> Pure:
        """Improve on the `best` policy known, by the MILP."""
        solver = self.solver
        process = solver.process
        gap = best.solution.gap
        if (self.most is None and self.chosen is None) or (gap is not None and gap <= solver.settings.gap):
            return best
        if process.pairs > LARGE_PAIRS and best.choice is not None:
            return replace(best, solution=replace(best.solution, message=_TOO_LARGE))

        # The MILP's tiny occupancies need no strict verification, since its policies are evaluated.
        lenient = LinkedSolver(process, replace(solver.settings, normwise=True), solver.form, solver.one_lp, cold=True)
        uncut = linking if self.most is None else _with_choice(process, linking, self.most)
        chosen = linking.columns + np.arange(process.pairs) if self.chosen is None else self.chosen
        program = uncut
        for _ in range(_MOST_CUTS):
            milp = lenient.solve(program).solution
            if milp.values is None:
                break
            choice = process.stacked.argmax(milp.values[chosen])
            best = _better(linking, best, self.evaluated(linking, choice))
            if milp.status != Status.OPTIMAL or _reaches(linking, best, milp.objective):
                break
            # The MILP put flow on cycles in shares that the start does not give them, or lost a rare state. What the
            # policy really earns has been noted, so forbid it and ask again.
            cut = np.zeros((1, program.columns))
            cut[0, chosen[choice[_reached(process, choice)]]] = 1.0
            program = program.with_rows(cut, upper=cut.sum() - 1)

        if best.choice is None:
            status = Status.INFEASIBLE if milp.status == Status.INFEASIBLE else Status.LIMIT
            return Pure(replace(milp, status=status, values=None, objective=None))
        if milp.status == Status.INFEASIBLE:  # only a cut can have removed the policy that we hold
            milp = replace(milp, bound=None if program is uncut else best.solution.objective)
        return _bounded(linking, best, milp)

    def evaluated(self, linking: Program, choice: Integers) -> Pure:
        """The best feasible solution that follows the choice wherever it leads; with no choice, if it breaks a row."""
        process = self.solver.process
        stage = process.stacked
        reached = _reached(process, choice)
        policy = made_to_end(process, process.as_policy(np.where(reached, choice, self.usual)))
        known = np.full(linking.columns, np.nan)
        known[: process.pairs] = occupancy(process, policy)
        if self.chosen is not None:
            # A binary that is in more than its own two rows, or has a cost or a bound, is the analyst's to settle.
            plain = (np.diff(linking.matrix.indptr) == 2) & (linking.cost == 0) & (linking.lower < linking.upper)
            settled = (reached | ~graph.owners(stage, ~plain[self.chosen]))[stage.state]
            known[self.chosen[settled]] = policy[settled]
        point = completed(linking, known)
        if point is None:
            return Pure(Solution.ending(Status.LIMIT))
        solution = Solution(Status.FEASIBLE, Status.FEASIBLE, point, objective=linking.objective(point))
        return Pure(solution, stage.argmax(policy if self.chosen is None else point[self.chosen]))


def _bounded(linking: Program, best: Pure, search: Solution) -> Pure:
    """The policy with the tighter of its own bound and a search's, and the status that follows."""
    solution = replace(best.solution, claimed=search.claimed, message=search.message)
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
    margin = tolerances.SOLVED * linking.objective_terms(values) + tolerances.ROUNDING * abs(linking.offset)
    return linking.cost_sign * (objective - bound) <= margin


def _with_choice(process: Process, linking: Program, most: Floats) -> Program:
    """The program with a binary column for each pair, and the rows `one_action` and `only_if_chosen`."""
    program = linking.with_columns(sparse.csc_array((linking.rows, process.pairs)), upper=1.0, integer=True)
    one_action = sparse.hstack([sparse.csr_array((process.size, linking.columns)), process.stacked.membership().T])
    only_if_chosen = sparse.hstack([sparse.eye_array(process.pairs, linking.columns), sparse.diags_array(-most)])
    return program.with_rows(one_action, 1.0, 1.0).with_rows(only_if_chosen, upper=0.0)


def _reached(process: Process, choice: Integers) -> Mask:
    """The states that the start can lead to."""
    return graph.reachable(process.stacked, process.as_policy(choice) > 0, process.initial > 0)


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

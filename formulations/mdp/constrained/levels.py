"""Goals on an MDP: solve its levels in turn, and lock each by forbidding the actions that would worsen it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from formulations import lexicographic, tolerances
from formulations.goals import Level
from formulations.mdp.constrained.linking import priced
from formulations.mdp.constrained.solver import NO_VALUE_LP, LinkedSolution, LinkedSolver
from formulations.mdp.dp import iteration, sensitivity
from formulations.mdp.dp.evaluation import evaluate
from formulations.mdp.dp.long_run import LongRun
from formulations.mdp.process import Criterion, Process
from formulations.mdp.routes import Form
from solvers.analysis import ranging
from solvers.errors import InputError
from solvers.program import Mask, Program
from solvers.solution import Solution
from solvers.verify import kkt


def solve(
    solver: LinkedSolver, linking: Program, levels: Sequence[Level], *, has_objective: bool = True
) -> LinkedSolution:
    if solver.form == Form.VALUE:
        raise InputError(NO_VALUE_LP)
    steps: list[LinkedSolution] = []

    def step(program: Program, last: bool) -> Solution:
        steps.append(solver.solve(program) if last else solver.quick(program))
        return steps[-1].solution

    face = partial(optimal_face, solver.process)
    attained = lexicographic.solve_levels(linking, levels, step, has_objective=has_objective, face=face)
    found = next((found for found in reversed(steps) if found.solution.values is not None), steps[-1])
    full_lp = None
    if found.full_lp is not None and found.full_lp[1].values is not None and attained.solution.values is not None:
        values = found.full_lp[1].values.copy()
        values[solver.layout.columns(len(values))] = attained.solution.values
        duals = None if attained.solution.duals is None else found.full_lp[1].duals
        full_lp = solver.layout.join(attained.program), replace(found.full_lp[1], values=values, duals=duals)
    return replace(
        found, linking=attained.program, solution=attained.solution, full_lp=full_lp, earlier=attained.earlier
    )


def optimal_face(process: Process, linking: Program, solution: Solution) -> Program | None:
    """The linking program with its priced rows and variables held, and one more row for the pairs that have a regret.

    Where a policy can settle in several places or cycle for ever, regrets do not tell the whole story.
    """
    assert solution.duals is not None
    assert solution.values is not None
    if process.multichain or process.may_cycle:
        return None
    is_pair = np.arange(linking.columns) < process.pairs
    # A pair's reduced cost includes the flow rows' prices, so the pairs are dealt with apart.
    face = ranging.optimal_face(linking, solution)
    face = replace(
        face, lower=np.where(is_pair, linking.lower, face.lower), upper=np.where(is_pair, linking.upper, face.upper)
    )
    forbidden = _regretted(process, linking, solution)
    if not forbidden.any():
        return face
    return face.with_rows(np.pad(1.0 * forbidden, (0, linking.columns - process.pairs))[np.newaxis], upper=0.0)


def _regretted(process: Process, linking: Program, solution: Solution) -> Mask:
    assert solution.duals is not None
    assert solution.values is not None
    prices = ranging.without_stray_prices(linking, solution.duals)
    lagrangian = priced(process, linking, prices)
    choice = iteration.fastest_optimum(lagrangian).choice
    # A regret is measured against everything that is added up to get it.
    terms = process.with_reward(kkt.column_sizes(linking, prices)[: process.pairs])
    if process.criterion == Criterion.AVERAGE:
        long_run = LongRun(process.stacked.successors(choice))
        reward = lagrangian.reward[choice]
        bias = np.abs(long_run.bias(reward, long_run.gain(reward)))
        # Whatever its own terms, a regret within the rounding of the largest bias does not count.
        noise = tolerances.ROUNDING / 10 * bias.max() / tolerances.REGRET
        sizes = terms.backup(bias) + long_run.gain(terms.reward[choice]).max() + noise
    else:
        sizes = terms.backup(evaluate(terms, process.as_policy(choice)))
    sizes += sizes[choice][process.pair_states]
    regretted = sensitivity.regrets(lagrangian, choice) > tolerances.REGRET * sizes
    return np.asarray(regretted & (solution.values[: process.pairs] <= tolerances.RESOLVED))

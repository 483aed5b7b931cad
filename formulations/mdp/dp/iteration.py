"""The way in to dynamic programming: an optimum by the quickest method for the process, with its proof if asked."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from formulations import tolerances
from formulations.mdp import compiling
from formulations.mdp.checks.proof import Proof, relative
from formulations.mdp.dp import bellman, inexact, policy_iteration, proving
from formulations.mdp.dp.bellman import Bellman
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.dp.totals import Totals
from formulations.mdp.process import Criterion, Process
from solvers.program import Integers
from solvers.settings import Settings

# For a large problem, the best policy at this discount is where the search for the best average starts.
_NEARLY_AVERAGE = 1 - 1e-6


def fastest_optimum(process: Process, guess: Integers | None = None, settings: Settings | None = None) -> Optimum:
    """By backward induction or policy iteration. `guess` is a choice to start from."""
    return _optimum(process, guess, settings or Settings())[0]


def proved_optimum(process: Process, settings: Settings, guess: Integers | None = None) -> tuple[Optimum, Proof | None]:
    """There is no proof if the search was stopped by the time limit."""
    found, totals = _optimum(process, guess, settings)
    if not (found.converged or settings.remaining):
        return found, None
    return found, proving.prove(process, found, totals)


def backward_induction(process: Process, settings: Settings) -> Optimum:
    values = np.empty(process.size)
    choice = np.empty(process.size, dtype=np.int32)
    repeated = {id(stage.transition) for stage, after in pairwise(process.stages) if stage is after}
    operator = None
    for stage, states, pairs, following in process.with_next(values):
        if not settings.remaining:
            return Optimum(np.zeros(process.size), process.first_pairs, converged=False)
        if operator is None or operator.stage is not stage:
            operator = Bellman(stage, process.discount, reused=id(stage.transition) in repeated)
        operator(following, out=values[states])
        np.add(operator.choice, pairs.start, out=choice[states], casting="unsafe")
    return Optimum(values, choice, iterations=1)


def _optimum(process: Process, guess: Integers | None, settings: Settings) -> tuple[Optimum, Totals | None]:
    if process.finite:
        return backward_induction(process, settings), None
    stage = process.stacked
    if process.criterion == Criterion.AVERAGE:
        if guess is None and compiling.pays(stage):
            discounted = replace(process, criterion=Criterion.DISCOUNTED, discount=_NEARLY_AVERAGE)
            guess = fastest_optimum(discounted, settings=settings).choice
        return policy_iteration.best_average(stage, stage.reward, settings, guess), None

    if process.discount < 1 and bellman.is_compiled(stage):
        found = inexact.solve(stage, process.discount, settings)
        # Its error is the same at every state, which is too much where some values are tiny.
        if found.converged and found.error is not None:
            shares = relative(process, Proof(found.values, found.choice), found.error)
            if shares.max() <= tolerances.CHECK / 4:
                return found, None
    totals = Totals.of(process)
    return totals.solve(stage.reward, settings, guess), totals

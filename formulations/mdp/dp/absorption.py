"""Prepare an MDP for the total-reward criterion, and refuse one whose total is not finite."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp import graph
from formulations.mdp.dp.policy_iteration import first_choice, last_round
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage, compact
from solvers.errors import InputError
from solvers.program import Floats, Mask

_OTHER_CRITERIA = 'or use a discount below 1, a horizon, or criterion = "average"'


def absorbed(process: Process) -> Process:
    """The same process, ending wherever nothing more can happen.

    That is in states from which no reward or quantity can be reached, and on staying put for free.
    What remains is a stochastic shortest path problem: every policy that never ends loses without bound.
    """
    stage = process.stacked
    counts = np.logical_or.reduce([stage.reward != 0, *(amounts != 0 for amounts in stage.quantities.values())])
    spent = graph.cut_off(stage, counts)
    successors = stage.successors()
    stays = (np.diff(successors.indptr) == 1) & (successors.indices[successors.indptr[:-1]] == stage.state)
    ends = spent[stage.state] | (stays & ~counts)
    stage = replace(stage, transition=compact(sparse.diags_array(1.0 * ~ends) @ successors), move=None)
    process = replace(process, stages=(stage,))

    trapped = graph.cut_off(stage, ends)
    if trapped.any():
        raise InputError(
            f"The total is unbounded or undefined: {process.state_name(int(trapped.argmax()))} can never "
            f"reach an absorbing state. Add one (it leads to itself and pays 0), {_OTHER_CRITERIA}."
        )
    _refuse_harmless_cycles(process)
    return process


def endless(process: Process, policy: Floats) -> Mask:
    """The states from which a policy never ends, and so has no total."""
    if not process.may_cycle:
        return np.zeros(process.size, dtype=bool)
    stage = process.stacked
    used = policy > 0
    return graph.cut_off(stage, graph.ending(stage) & used, among=used)


def made_to_end(process: Process, policy: Floats) -> Floats:
    """The policy, heading for the end wherever it would cycle for ever. An LP's can, away from the start."""
    stuck = endless(process, policy)
    return (
        np.where(stuck[process.stacked.state], process.as_policy(first_choice(process)), policy)
        if stuck.any()
        else policy
    )


def cycle_gain(process: Process) -> Floats:
    """The most that each state can earn a step by never ending; minus infinity if it must end."""
    stage = process.stacked
    members = process.components.label >= 0
    cycles = _restrict(stage, process.components.inside, members)
    gain = np.full(stage.size, -np.inf)
    gain[members] = last_round(Process((cycles,), Criterion.AVERAGE, 1.0, np.ones(cycles.size))).values
    return gain


def with_toll(lagrangian: Process, process: Process) -> Process:
    """Prices can make an endless cycle free. A small toll on it keeps every total finite."""
    if not process.may_cycle:
        return lagrangian
    reward = lagrangian.reward
    cycling = process.components.inside
    toll = tolerances.TOLL * max(np.abs(reward).max(), np.abs(process.reward).max())
    tolled = lagrangian.with_reward(reward - toll * cycling)
    return tolled if cycle_gain(tolled).max() < 0 else process


def _refuse_harmless_cycles(process: Process) -> None:
    rewards = process.stacked.reward[process.components.inside]
    if not (rewards >= 0).any():
        return
    gain = cycle_gain(process)
    margin = tolerances.TIE * np.abs(rewards).max()
    if gain.max() < -margin:
        return
    place = process.state_name(int(gain.argmax()))
    if gain.max() > margin:
        raise InputError(
            f"The total is unbounded: from {place} a policy can cycle for ever and gain {gain.max():.6g} a "
            f"step. Correct the signs on that cycle, {_OTHER_CRITERIA}."
        )
    raise InputError(
        f"The total until absorption is undefined: from {place} a policy can cycle for ever at no net cost. "
        f"Merge the states of that cycle or give it a small cost, {_OTHER_CRITERIA}."
    )


def _restrict(stage: Stage, pairs: Mask, states: Mask) -> Stage:
    renumbered = np.cumsum(states)[stage.state[pairs]] - 1
    transition = stage.transition[pairs][:, states]
    return Stage.of(
        stage.states[states], stage.actions, renumbered, stage.action[pairs], stage.reward[pairs], transition
    )

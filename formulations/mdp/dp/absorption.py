"""Prepare an MDP for the total criterion, so that every total is finite and is earned by a policy that ends.

- Where nothing more can happen, the process ends.
- A state whose total is infinite or undefined is set aside with that value, and actions that risk it are left out.
- A policy may stay in a free cycle for ever, and earn 0. Where that is best, the process ends there too.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp import graph
from formulations.mdp.dp import policy_iteration
from formulations.mdp.dp.quotient import Quotient
from formulations.mdp.dp.totals import Totals
from formulations.mdp.graph import EndComponents
from formulations.mdp.process import Process
from formulations.mdp.stage import Stage
from formulations.targets import NO_LIMITS, Limits
from solvers.errors import InputError
from solvers.program import Floats, Mask
from solvers.settings import Settings

STAY = "stay for ever"
_OTHER_CRITERIA = 'or use a discount below 1, a horizon, or criterion = "average"'


def absorbed(process: Process, limits: Limits = NO_LIMITS, goals: Collection[str] = ()) -> Process:
    """A cycle that uses a quantity with a limit or a goal is not free."""
    limited = [*limits, *goals]
    stage = process.stacked
    counts = np.logical_or.reduce([stage.reward != 0, *(amounts != 0 for amounts in stage.quantities.values())])
    rows = stage.successors()
    stays = np.diff(rows.indptr) == 1
    stays[stays] = rows.indices[rows.indptr[:-1][stays]] == stage.state[stays]
    process = replace(process, stages=(_ended(stage, graph.cut_off(stage, counts)[stage.state] | (stays & ~counts)),))
    if not process.may_cycle:
        return process

    process = _without_infinite(process, limits, limited)
    stage = process.stacked
    free = _free_cycles(process, limited)
    if not free.count:
        return process
    # Prices can change whether staying is best, so with limits it becomes an action of its own.
    return replace(process, stages=(_with_stay_action(stage, free) if limited else _ended_where_best(stage, free),))


def endless(process: Process, policy: Floats) -> Mask:
    """The states from which a policy never ends."""
    if not process.may_cycle:
        return np.zeros(process.size, dtype=bool)
    return graph.never_ending(process.stacked, policy > 0)


def made_to_end(process: Process, policy: Floats) -> Floats:
    """The policy, heading for the end wherever it would cycle for ever. An LP's can, away from the start."""
    stuck = endless(process, policy)
    if not stuck.any():
        return policy
    stage = process.stacked
    return np.where(stuck[stage.state], process.as_policy(graph.heading_for(stage, graph.ending(stage))), policy)


def with_toll(lagrangian: Process, process: Process) -> Process:
    """Prices can make an endless cycle free. A small toll on it keeps every total finite."""
    if not process.may_cycle:
        return lagrangian
    reward = lagrangian.reward
    toll = tolerances.TOLL * max(np.abs(reward).max(), np.abs(process.reward).max())
    tolled = lagrangian.with_reward(reward - toll * process.components.inside)
    return tolled if _cycle_gains(tolled.stacked, process.components).max() < 0 else process


def _free_cycles(process: Process, limited: Collection[str]) -> EndComponents:
    used = [process.reward != 0, *(process.quantity(name) != 0 for name in limited)]
    return graph.end_components(process.stacked, process.components.inside & ~np.logical_or.reduce(used))


def _ended(stage: Stage, pairs: Mask) -> Stage:
    """The stage in which these pairs end the process."""
    rows = stage.successors()
    lengths = np.diff(rows.indptr)
    kept = np.repeat(~pairs, lengths)
    starts = np.zeros(stage.pairs + 1, dtype=np.int32)
    np.cumsum(np.where(pairs, 0, lengths), out=starts[1:])
    transition = sparse.csr_array((rows.data[kept], rows.indices[kept], starts), shape=rows.shape)
    return replace(stage, transition=transition, move=None)


def _without_infinite(process: Process, limits: Limits, limited: Collection[str]) -> Process:
    stage = process.stacked
    winning, wavering, gain = _paying_cycles(process)
    havens = graph.ending(stage) | _free_cycles(process, limited).inside
    safe = graph.sure_to_reach(stage, havens | winning | wavering)
    if safe.all() and not (winning.any() or wavering.any()):
        return process

    infinite = np.where(graph.owners(stage, safe), 0.0, -np.inf)
    infinite[~graph.cut_off(stage, winning | wavering)] = np.nan
    endless_use = _free_cycles(process, ()).inside & ~safe
    if endless_use.any():
        infinite[~graph.cut_off(stage, endless_use) & (infinite != 0)] = np.nan
        _require_avoidable(process, endless_use, limits, limited, infinite)
    wins = ~graph.cut_off(stage, winning, among=safe)
    infinite[wins] = np.inf
    _require_finite_start(process, infinite, gain)

    # A state that is set aside keeps its actions, but they end at once. Its best one costs the least.
    aside = (infinite != 0)[stage.state]
    best = np.where(wins, graph.heading_for(stage, winning, among=safe), stage.first[:-1])
    reward = np.where(aside, process.as_policy(best) - 1.0, stage.reward)
    kept = np.flatnonzero(safe | aside)
    finite = replace(_ended(stage, aside), reward=reward).restricted(kept)
    quantities = {name: amounts[kept] for name, amounts in stage.quantities.items()}
    return replace(process, stages=(replace(finite, quantities=quantities),), infinite=infinite)


def _paying_cycles(process: Process) -> tuple[Mask, Mask, float]:
    """The pairs of the end components that can gain for ever; of those that can break even; and the largest gain."""
    stage = process.stacked
    components = process.components
    paying = components.largest(stage, stage.reward) > 0
    suspects = components.inside & paying[components.label[stage.state]]
    if not suspects.any():
        return suspects, suspects, 0.0
    # A free cycle has a gain of zero too, so it is collapsed first.
    quotient = Quotient.of(stage, _free_cycles(process, ()), may_stay=True)
    cycles = graph.end_components(quotient.stage, suspects[quotient.pairs])
    gain = _cycle_gains(quotient.stage, cycles)[quotient.group][stage.state]
    margin = tolerances.TIE * components.largest(stage, np.abs(stage.reward))[components.label[stage.state]]
    losing = components.largest(stage, -stage.reward)[components.label[stage.state]] > 0
    winning = suspects & ((gain > margin) | ~losing)
    return winning, suspects & ~winning & (gain >= -margin), float(gain.max())


def _cycle_gains(stage: Stage, components: EndComponents) -> Floats:
    """The most that each state can earn a step by never ending; minus infinity if it must end."""
    members = np.flatnonzero(components.label >= 0)
    gain = np.full(stage.size, -np.inf)
    if members.size:
        cycles = stage.restricted(np.flatnonzero(components.inside), members)
        gain[members] = policy_iteration.best_average(cycles, cycles.reward, Settings()).values
    return gain


def _require_finite_start(process: Process, infinite: Floats, gain: float) -> None:
    started = np.flatnonzero((process.start > 0) & (infinite != 0))
    if not started.size:
        return
    place = process.state_name(int(started[0]))
    if infinite[started[0]] == np.inf:
        amount = f"{gain:.6g} a step" if gain > 0 else "on each round"
        fault = f"unbounded: from {place} a policy can cycle for ever, and a cycle can gain {amount}. Correct its signs"
    elif infinite[started[0]] == -np.inf:
        never = graph.cut_off(process.stacked, graph.ending(process.stacked))[started[0]]
        reaches = "can never reach" if never else "cannot be sure to reach"
        fault = f"unbounded: {place} {reaches} an absorbing state. Add one (it leads to itself and pays 0)"
    else:
        fault = (
            f"undefined: from {place} a policy can come to an endless cycle whose gains and losses have no sum. "
            "Give that cycle a small cost"
        )
    elsewhere = ", set `start` to a state whose total is finite" if (infinite == 0).any() else ""
    raise InputError(f"The total is {fault}{elsewhere}, {_OTHER_CRITERIA}.")


def _require_avoidable(
    process: Process, pairs: Mask, limits: Limits, limited: Collection[str], infinite: Floats
) -> None:
    """These pairs cost nothing, and use a limited quantity for ever. Only a cap says what to do: keep away."""
    for name in limited:
        amounts = process.quantity(name)[pairs]
        capped = name in limits and limits[name].upper < np.inf and amounts.min() >= 0
        if amounts.any() and not (capped and (infinite[process.start > 0] == 0).all()):
            place = process.state_name(int(process.stacked.state[pairs][np.flatnonzero(amounts)[0]]))
            raise InputError(
                f"The total {name} is unbounded: at {place} it adds up for ever. Set it to 0 there, {_OTHER_CRITERIA}."
            )


def _ended_where_best(stage: Stage, free: EndComponents) -> Stage:
    component = free.label[stage.state]
    if stage.reward.max() <= 0:
        stays = np.ones(free.count, dtype=bool)
    elif stage.reward.min() >= 0:
        stays = ~np.isin(np.arange(free.count), component[~free.inside])
    else:
        values = Totals(stage, 1.0, Quotient.of(stage, free, may_stay=True)).solve(stage.reward, Settings()).values
        stays = free.largest(stage, values[stage.state]) <= 0
    staying = free.inside & stays[component]
    if not staying.any():
        return stage

    def endlessly(amounts: Floats) -> Floats:
        most, least = free.largest(stage, amounts)[component], -free.largest(stage, -amounts)[component]
        return np.select([staying & (most > 0), staying & (least < 0)], [np.inf, -np.inf], amounts)

    quantities = {name: endlessly(amounts) for name, amounts in stage.quantities.items()}
    return replace(_ended(stage, staying), quantities=quantities)


def _with_stay_action(stage: Stage, free: EndComponents) -> Stage:
    members = np.flatnonzero(free.label >= 0)
    places = stage.first[members + 1]

    def with_zeros(amounts: Floats) -> Floats:
        return np.insert(amounts, places, 0)

    rows = stage.transition
    starts = np.insert(rows.indptr, places, rows.indptr[places])
    return Stage.of(
        stage.states,
        (*stage.actions, STAY),
        np.insert(stage.state, places, members),
        np.insert(stage.action.astype(int), places, len(stage.actions)),
        with_zeros(stage.reward),
        sparse.csr_array((rows.data, rows.indices, starts), shape=(len(starts) - 1, stage.size)),
        quantities={name: with_zeros(amounts) for name, amounts in stage.quantities.items()},
    )

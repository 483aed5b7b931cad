"""What each strategy for a fleet of obsolete units costs (Mercier's Theorem 1, Proposition 3 and Theorem 4).

With A = callout + failure cost, r the new units' renewal function, and F, M and R the integrals of
`order_statistics` for w(u) = r(t - u), the costs up to time t, less the running cost common to all, are

    C_0 = callout + n (preventive + A r(t))
    C_K = sum_{i <= K} [A (F_i + R_i) + extra M_i] + (n - K) [preventive F_K + A R_K + extra M_K]
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import integrate, sparse, stats

from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from optmodels import tolerances
from optmodels.lifetimes import order_statistics
from optmodels.lifetimes.order_statistics import Integrals
from solvers.program import Floats, Integers

if TYPE_CHECKING:
    from optmodels.models.obsolescence.problem import Obsolescence

_FEWEST_PANELS = 12


def strategy_costs(p: Obsolescence, integrals: Integrals | None = None) -> Floats:
    """C_K for K = 0..n. In the long run, the limit of C_K - C_0. The `integrals` depend on no price."""
    failed, time, later = integrals or fleet_integrals(p)
    if p.horizon == np.inf:
        premium = p.failure_cost - p.preventive_cost + p.callout_cost * (np.arange(p.units) > 0)
        return np.append(0.0, np.cumsum(premium - _saving_rate(p) * _spacings(time)))
    at_failure, at_swap = _charges(p, Integrals(failed, time, later))
    waiting = np.cumsum(at_failure) + (p.units - np.arange(1, p.units + 1)) * at_swap
    return np.append(_swap_now(p, np.array(p.units), 0.0), waiting) + p.units * p.running_cost * p.horizon


def long_run_rate(p: Obsolescence) -> float:
    """The same for every strategy, since in the end all units are new."""
    return p.units * (p.running_cost + (p.callout_cost + p.failure_cost) / p.new_lifetime.mean)


def fleet_integrals(p: Obsolescence) -> Integrals:
    ranks = np.arange(1, p.units + 1)

    def pending(times: Floats) -> Floats:
        survivals = old_survivals(p, times)
        if p.alike:
            return order_statistics.pending_alike(survivals[0], np.full(p.units, p.units), ranks)
        return order_statistics.pending_unlike(survivals)

    return order_statistics.integrate(pending, _edges(p), _later_failures(p), p.old_lifetime.mean)


def never_swapping(p: Obsolescence) -> float:
    """C_n by another road, for the check. With no swap the positions are independent, so each is integrated alone."""
    life, edges, later = p.old_lifetime, _edges(p), _later_failures(p)

    wide = np.diff(edges) > tolerances.INTEGRAL * edges[1:]  # the rule has no points in a narrower panel

    def total(integrand: Callable[[Floats], Floats]) -> float:
        return float(
            integrate.tanhsinh(integrand, edges[:-1][wide], edges[1:][wide], maxlevel=6, atol=1e-14).integral.sum()
        )

    def density(times: Floats) -> Floats:
        if p.old_ages == "stationary":
            return life.survival(times) / life.mean
        ages = np.unique(p.old_ages or 0.0, return_counts=True)
        with np.errstate(all="ignore"):
            each = (
                count * np.exp(life.law.logpdf(age + times) - life.law.logsf(age))
                for age, count in zip(*ages, strict=True)
            )
            return np.asarray(np.nan_to_num(sum(each) / ages[1].sum(), posinf=0.0))

    time = total(lambda times: old_survivals(p, times).mean(axis=0))
    if p.horizon == np.inf:
        return p.units * (p.callout_cost + p.failure_cost - p.preventive_cost - _saving_rate(p) * time) - p.callout_cost
    failures = total(lambda times: density(times) * (1 + later(times)))
    each = (p.callout_cost + p.failure_cost) * failures + p.old_extra_running_cost * time + p.running_cost * p.horizon
    return p.units * each


def threshold_strategy(p: Obsolescence, integrals: Integrals) -> int | None:
    """Theorem 4's long-run strategy, or None outside its hypothesis of like units whose hazard never falls."""
    saving, premium = _saving_rate(p), p.failure_cost - p.preventive_cost
    if p.horizon < np.inf or premium < 0 or p.units < 2:
        return None
    if saving <= 0:
        return 0
    if not (p.alike and _hazard_never_falls(p)):
        return None
    spacings = _spacings(integrals.time)
    worth_waiting = np.count_nonzero(spacings[1:] >= (p.callout_cost + premium) / saving)
    return int(1 + worth_waiting if worth_waiting or premium / saving <= spacings[0] else 0)


def stopping_process(p: Obsolescence) -> Process:
    """The MDP that watches the clock, for like units. Its state is the number of old units left.

    In each cell of time it swaps them at once, or at the q-th failure in the cell, or not at all. A position
    is charged its whole future when it gets its first new unit.
    """
    left, failure = np.tril_indices(p.units)
    left, failure = left + 1, failure + 1
    leading = failure == 1
    # Each state's pairs, in the order that breaks ties: wait, swap at a failure from the latest, swap now.
    state = np.append(left, np.arange(1, p.units + 1)) - 1
    ordinal = np.append(failure, np.zeros(p.units, dtype=int))
    order = np.lexsort((-ordinal, state))
    state, ordinal = state[order], ordinal[order]
    action = np.select([ordinal == state + 1, ordinal == 0], [0, 1], p.units - state + ordinal)
    names = ["wait", "swap now", *(f"swap at failure {k}" for k in range(1, p.units))]
    states, losses = pd.RangeIndex(1, p.units + 1, name="left"), state[:, None] - np.arange(p.units)

    stages, bounds, fleet = list[Stage](), np.linspace(0, p.horizon, p.cells + 1), _edges(p)
    for start, end in pairwise(bounds):

        def survival(times: Floats, start: float = start) -> Floats:
            alive = old_survivals(p, np.array(start))[0]
            return np.minimum(old_survivals(p, times)[0] / alive, 1.0) if alive > 1e-200 else 0.0 * times

        edges = np.unique(np.clip(np.append(fleet, end), start, end))
        integrals = order_statistics.integrate(
            lambda times: order_statistics.pending_alike(survival(times), left, failure),
            edges,
            _later_failures(p),
            end - start,
        )
        at_failure, at_swap = _charges(p, integrals)
        running = np.cumsum(at_failure)
        so_far = running - np.repeat((running - at_failure)[leading], np.arange(1, p.units + 1))
        cost = np.append(so_far + (left - failure) * at_swap, _swap_now(p, np.arange(1, p.units + 1), start))[order]
        cost += 0.0 if stages else p.units * p.running_cost * p.horizon
        chances = stats.binom.pmf(losses, state[:, None] + 1, 1 - survival(np.array(end))) * (losses < ordinal[:, None])
        stages.append(Stage.of(states, names, state, action, -cost, sparse.csr_array(chances)))
    return Process(tuple(stages), Criterion.FINITE, 1.0, 1.0 * (states == p.units), reward_sign=-1.0)


def old_survivals(p: Obsolescence, times: Floats) -> Floats:
    """Each old unit's chance of running until each time. Like units share one row."""
    if p.old_ages == "stationary":
        return np.minimum(p.old_lifetime.beyond(times) / p.old_lifetime.beyond(0.0), 1.0)[np.newaxis]
    ages = np.array(p.old_ages or [0.0])[: 1 if p.alike else None]
    return p.old_lifetime.survival(times, ages.reshape((-1,) + (1,) * times.ndim))


def _charges(p: Obsolescence, integrals: Integrals) -> tuple[Floats, Floats]:
    """For each i: the cost of the position that fails i-th, and of one that is swapped at that failure."""
    repair, (failed, time, later) = p.callout_cost + p.failure_cost, integrals
    shared = repair * later + p.old_extra_running_cost * time
    return repair * failed + shared, p.preventive_cost * failed + shared


def _swap_now(p: Obsolescence, left: Integers, time: float) -> Floats:
    renewals = p.new_lifetime.renewal(p.horizon - time)
    return np.asarray(p.callout_cost + left * (p.preventive_cost + (p.callout_cost + p.failure_cost) * renewals))


def _later_failures(p: Obsolescence) -> Callable[[Floats], Floats]:
    if p.horizon == np.inf:
        return np.zeros_like
    p.new_lifetime.renewal(p.horizon)  # solved once, for the whole horizon
    return lambda times: p.new_lifetime.renewal(np.clip(p.horizon - times, 0, p.horizon))


def _saving_rate(p: Obsolescence) -> float:
    """What each unit of time that an old unit keeps running saves, in the long run."""
    return (p.callout_cost + p.failure_cost) / p.new_lifetime.mean - p.old_extra_running_cost


def _spacings(means: Floats) -> Floats:
    """D_K = (n - K) E(X_{K+1} - X_K), for K = 0..n-1."""
    return np.diff(means, prepend=0.0) * np.arange(len(means), 0, -1)


def _edges(p: Obsolescence) -> Floats:
    """First panels, from 0 to the horizon or to when the last old unit has failed."""
    mesh = p.old_lifetime.mesh
    oldest = 0.0 if p.old_ages in (None, "stationary") else float(np.max(p.old_ages))
    times = np.unique(np.concatenate([mesh, mesh[mesh > oldest] - oldest]))
    alive = old_survivals(p, times).max(axis=0)
    end = min(p.horizon, times[min(int(np.sum(alive > tolerances.NEGLIGIBLE / p.units)), len(times) - 1)])
    inner = times[(times < end) & (old_survivals(p, times).min(axis=0) < 1 - tolerances.NEGLIGIBLE)]
    thinned = inner[:: max(1, len(inner) // (4 * _FEWEST_PANELS))]
    return np.unique(np.concatenate([np.linspace(0, end, _FEWEST_PANELS + 1), thinned]))


def _hazard_never_falls(p: Obsolescence) -> bool:
    edges = _edges(p)
    times = np.unique(np.linspace(edges[:-1], edges[1:], 9))
    alive = old_survivals(p, times)[0]
    resolved = (alive < 1 - 1e-6) & (alive > 1e-12)
    hazards = -np.diff(np.log(alive[resolved])) / np.diff(times[resolved])
    return bool((np.maximum.accumulate(hazards) <= hazards * (1 + 1e-6)).all())

"""What each strategy for a fleet of obsolete units costs (Mercier's Theorem 1, Proposition 3 and Theorem 4).

With A = callout + failure cost, r the new units' renewal function, and F, M and R the integrals of
`order_statistics` for w(u) = r(t - u), the costs up to time t, less the running cost common to all, are

    C_0 = callout + n (preventive + A r(t))
    C_K = sum_{i <= K} [A (F_i + R_i) + extra M_i] + (n - K) [preventive F_K + A R_K + extra M_K]
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
from scipy import integrate, sparse, stats

from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from optmodels import tolerances
from optmodels.lifetimes import order_statistics
from optmodels.lifetimes.lifetime import Lifetime
from optmodels.lifetimes.order_statistics import Integrals
from solvers.program import Floats, Integers

_FEWEST_PANELS = 12
# A hazard can be read only between these chances of survival, and only to this share of itself.
_FIRST_SURVIVAL = 1 - 1e-6
_LAST_SURVIVAL = 1e-12
_HAZARD_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Fleet:
    """Without `old_ages`, `old_lifetime` is the life that an old unit has left. With it, it is the whole life."""

    units: int
    horizon: float
    callout_cost: float
    failure_cost: float
    preventive_cost: float
    running_cost: float
    old_extra_running_cost: float
    old_lifetime: Lifetime
    new_lifetime: Lifetime
    old_ages: tuple[float, ...] | Literal["stationary"] | None

    @property
    def alike(self) -> bool:
        return not isinstance(self.old_ages, tuple) or len(set(self.old_ages)) == 1


def strategy_costs(fleet: Fleet, integrals: Integrals | None = None) -> Floats:
    """C_K for K = 0..n. In the long run, the limit of C_K - C_0. The `integrals` depend on no price."""
    failed, time, later = integrals or fleet_integrals(fleet)
    if fleet.horizon == np.inf:
        premium = fleet.failure_cost - fleet.preventive_cost + fleet.callout_cost * (np.arange(fleet.units) > 0)
        return np.append(0.0, np.cumsum(premium - _saving_rate(fleet) * _spacings(time)))
    at_failure, at_swap = _charges(fleet, Integrals(failed, time, later))
    waiting = np.cumsum(at_failure) + (fleet.units - np.arange(1, fleet.units + 1)) * at_swap
    return (
        np.append(_swap_now(fleet, np.array(fleet.units), 0.0), waiting)
        + fleet.units * fleet.running_cost * fleet.horizon
    )


def long_run_rate(fleet: Fleet) -> float:
    """The same for every strategy, since in the end all units are new."""
    return fleet.units * (fleet.running_cost + (fleet.callout_cost + fleet.failure_cost) / fleet.new_lifetime.mean)


def fleet_integrals(fleet: Fleet) -> Integrals:
    ranks = np.arange(1, fleet.units + 1)

    def pending(times: Floats) -> Floats:
        survivals = old_survivals(fleet, times)
        if fleet.alike:
            return order_statistics.pending_alike(survivals[0], np.full(fleet.units, fleet.units), ranks)
        return order_statistics.pending_unlike(survivals)

    return order_statistics.integrate(pending, _edges(fleet), _later_failures(fleet), fleet.old_lifetime.mean)


def never_swapping(fleet: Fleet) -> float:
    """C_n by another road, for the check. With no swap the positions are independent, so each is integrated alone."""
    life = fleet.old_lifetime
    edges = _edges(fleet)
    later = _later_failures(fleet)

    wide = np.diff(edges) > tolerances.INTEGRAL * edges[1:]  # the rule has no points in a narrower panel

    def total(integrand: Callable[[Floats], Floats]) -> float:
        return float(
            integrate.tanhsinh(
                integrand, edges[:-1][wide], edges[1:][wide], maxlevel=6, atol=tolerances.INTEGRAL / 100
            ).integral.sum()
        )

    def density(times: Floats) -> Floats:
        if fleet.old_ages == "stationary":
            return life.survival(times) / life.mean
        ages = np.unique(fleet.old_ages or 0.0, return_counts=True)
        with np.errstate(all="ignore"):
            each = (
                count * np.exp(life.law.logpdf(age + times) - life.law.logsf(age))
                for age, count in zip(*ages, strict=True)
            )
            return np.asarray(np.nan_to_num(sum(each) / ages[1].sum(), posinf=0.0))

    time = total(lambda times: old_survivals(fleet, times).mean(axis=0))
    if fleet.horizon == np.inf:
        return (
            fleet.units * (fleet.callout_cost + fleet.failure_cost - fleet.preventive_cost - _saving_rate(fleet) * time)
            - fleet.callout_cost
        )
    failures = total(lambda times: density(times) * (1 + later(times)))
    each = (
        (fleet.callout_cost + fleet.failure_cost) * failures
        + fleet.old_extra_running_cost * time
        + fleet.running_cost * fleet.horizon
    )
    return fleet.units * each


def threshold_strategy(fleet: Fleet, integrals: Integrals) -> int | None:
    """Theorem 4's long-run strategy, or None outside its hypothesis of like units whose hazard never falls."""
    saving = _saving_rate(fleet)
    premium = fleet.failure_cost - fleet.preventive_cost
    if fleet.horizon < np.inf or premium < 0 or fleet.units < 2:
        return None
    if saving <= 0:
        return 0
    if not (fleet.alike and _hazard_never_falls(fleet)):
        return None
    spacings = _spacings(integrals.time)
    worth_waiting = np.count_nonzero(spacings[1:] >= (fleet.callout_cost + premium) / saving)
    return int(1 + worth_waiting if worth_waiting or premium / saving <= spacings[0] else 0)


def stopping_process(fleet: Fleet, cells: int) -> Process:
    """The MDP that watches the clock, for like units. Its state is the number of old units left.

    In each cell of time it swaps them at once, or at the q-th failure in the cell, or not at all. A position
    is charged its whole future when it gets its first new unit.
    """
    left, failure = np.tril_indices(fleet.units)
    left, failure = left + 1, failure + 1
    leading = failure == 1
    # Each state's pairs, in the order that breaks ties: wait, swap at a failure from the latest, swap now.
    state = np.append(left, np.arange(1, fleet.units + 1)) - 1
    ordinal = np.append(failure, np.zeros(fleet.units, dtype=int))
    order = np.lexsort((-ordinal, state))
    state, ordinal = state[order], ordinal[order]
    action = np.select([ordinal == state + 1, ordinal == 0], [0, 1], fleet.units - state + ordinal)
    names = ["wait", "swap now", *(f"swap at failure {k}" for k in range(1, fleet.units))]
    states = pd.RangeIndex(1, fleet.units + 1, name="left")
    losses = state[:, None] - np.arange(fleet.units)

    stages: list[Stage] = []
    bounds = np.linspace(0, fleet.horizon, cells + 1)
    panels = _edges(fleet)
    for start, end in pairwise(bounds):

        def survival(times: Floats, start: float = start) -> Floats:
            alive = old_survivals(fleet, np.array(start))[0]
            return (
                np.minimum(old_survivals(fleet, times)[0] / alive, 1.0) if alive > tolerances.UNDERFLOW else 0.0 * times
            )

        edges = np.unique(np.clip(np.append(panels, end), start, end))
        integrals = order_statistics.integrate(
            lambda times: order_statistics.pending_alike(survival(times), left, failure),
            edges,
            _later_failures(fleet),
            end - start,
        )
        at_failure, at_swap = _charges(fleet, integrals)
        running = np.cumsum(at_failure)
        so_far = running - np.repeat((running - at_failure)[leading], np.arange(1, fleet.units + 1))
        cost = np.append(so_far + (left - failure) * at_swap, _swap_now(fleet, np.arange(1, fleet.units + 1), start))[
            order
        ]
        cost += 0.0 if stages else fleet.units * fleet.running_cost * fleet.horizon
        chances = stats.binom.pmf(losses, state[:, None] + 1, 1 - survival(np.array(end))) * (losses < ordinal[:, None])
        stages.append(Stage.of(states, names, state, action, -cost, sparse.csr_array(chances)))
    return Process(tuple(stages), Criterion.FINITE, 1.0, 1.0 * (states == fleet.units), reward_sign=-1.0)


def old_survivals(fleet: Fleet, times: Floats) -> Floats:
    """Each old unit's chance of running until each time. Like units share one row."""
    if fleet.old_ages == "stationary":
        return np.minimum(fleet.old_lifetime.beyond(times) / fleet.old_lifetime.beyond(0.0), 1.0)[np.newaxis]
    ages = np.array(fleet.old_ages or [0.0])[: 1 if fleet.alike else None]
    return fleet.old_lifetime.survival(times, ages.reshape((-1,) + (1,) * times.ndim))


def _charges(fleet: Fleet, integrals: Integrals) -> tuple[Floats, Floats]:
    """For each i: the cost of the position that fails i-th, and of one that is swapped at that failure."""
    repair = fleet.callout_cost + fleet.failure_cost
    (failed, time, later) = integrals
    shared = repair * later + fleet.old_extra_running_cost * time
    return repair * failed + shared, fleet.preventive_cost * failed + shared


def _swap_now(fleet: Fleet, left: Integers, time: float) -> Floats:
    renewals = fleet.new_lifetime.renewal(fleet.horizon - time)
    return np.asarray(
        fleet.callout_cost + left * (fleet.preventive_cost + (fleet.callout_cost + fleet.failure_cost) * renewals)
    )


def _later_failures(fleet: Fleet) -> Callable[[Floats], Floats]:
    if fleet.horizon == np.inf:
        return np.zeros_like
    fleet.new_lifetime.renewal(fleet.horizon)  # solved once, for the whole horizon
    return lambda times: fleet.new_lifetime.renewal(np.clip(fleet.horizon - times, 0, fleet.horizon))


def _saving_rate(fleet: Fleet) -> float:
    """What each unit of time that an old unit keeps running saves, in the long run."""
    return (fleet.callout_cost + fleet.failure_cost) / fleet.new_lifetime.mean - fleet.old_extra_running_cost


def _spacings(means: Floats) -> Floats:
    """D_K = (n - K) E(X_{K+1} - X_K), for K = 0..n-1."""
    return np.diff(means, prepend=0.0) * np.arange(len(means), 0, -1)


def _edges(fleet: Fleet) -> Floats:
    """First panels, from 0 to the horizon or to when the last old unit has failed."""
    mesh = fleet.old_lifetime.mesh
    oldest = 0.0 if fleet.old_ages in (None, "stationary") else float(np.max(fleet.old_ages))
    times = np.unique(np.concatenate([mesh, mesh[mesh > oldest] - oldest]))
    alive = old_survivals(fleet, times).max(axis=0)
    end = min(fleet.horizon, times[min(int(np.sum(alive > tolerances.NEGLIGIBLE / fleet.units)), len(times) - 1)])
    inner = times[(times < end) & (old_survivals(fleet, times).min(axis=0) < 1 - tolerances.NEGLIGIBLE)]
    thinned = inner[:: max(1, len(inner) // (4 * _FEWEST_PANELS))]
    return np.unique(np.concatenate([np.linspace(0, end, _FEWEST_PANELS + 1), thinned]))


def _hazard_never_falls(fleet: Fleet) -> bool:
    edges = _edges(fleet)
    times = np.unique(np.linspace(edges[:-1], edges[1:], 9))
    alive = old_survivals(fleet, times)[0]
    resolved = (alive < _FIRST_SURVIVAL) & (alive > _LAST_SURVIVAL)
    hazards = -np.diff(np.log(alive[resolved])) / np.diff(times[resolved])
    return bool((np.maximum.accumulate(hazards) <= hazards * (1 + _HAZARD_NOISE)).all())

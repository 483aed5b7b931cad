import numpy as np
import pytest
from scipy import stats

import optmodels as om
from tests.cases import SOLVERS

# For K = 0..10 at a horizon of 25, by a power series for the renewal function and adaptive quadrature.
REFERENCE = [
    (
        {},
        7,
        5,
        "24.9832994 24.2975797 24.0496518 23.8883791 23.7759616 23.7013394 "
        "23.6606467 23.6530967 23.6799204 23.7445337 23.8510852",
    ),
    (
        {"callout_cost": 0.5},
        3,
        2,
        "32.2938900 29.9931882 29.6530179 29.5893192 29.6666295 29.8415778 "
        "30.0958240 30.4213586 30.8161160 31.2832881 31.8299204",
    ),
    (
        {"old_ages": "stationary"},
        8,
        6,
        "24.9832994 24.9396188 24.9039729 24.8730770 24.8446440 24.8176270 "
        "24.7925011 24.7716923 24.7604115 24.7686822 24.8178299",
    ),
    (
        {"old_ages": range(10)},
        8,
        6,
        "24.9832994 24.8819590 24.8089471 24.7518056 24.7036957 24.6615700 "
        "24.6253012 24.5974801 24.5839033 24.5953465 24.6531216",
    ),
    (
        {
            "callout_cost": 2,
            "failure_cost": 3,
            "preventive_cost": 0.8,
            "old_extra_running_cost": 0.2,
            "running_cost": 0.1,
        },
        1,
        1,
        "103.1059062 98.3802217 99.8411488 102.0971038 104.7616531 107.7117672 "
        "110.8959617 114.2923540 117.8962563 121.7184659 125.7805111",
    ),
]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("keys", "best", "long_run", "costs"), REFERENCE)
def test_the_reference_costs_and_strategies(solver, keys, best, long_run, costs):
    result = om.solve(om.example("obsolescence", **keys), solver)
    assert (result.status, result.decision["strategy"]) == ("optimal", best)
    assert result.decision["costs"] == pytest.approx([float(cost) for cost in costs.split()], abs=1e-6)
    endless = om.solve(om.example("obsolescence", horizon=np.inf, **keys), solver)
    assert (endless.status, endless.decision["strategy"]) == ("optimal", long_run)


def simulated_costs(p, runs=40_000):
    """Each strategy's cost in each run, by playing the process out."""
    random, old, new = np.random.default_rng(0), p.old_lifetime.law, p.new_lifetime.law
    ages = np.array(p.old_ages or 0.0)
    failures = np.sort(old.isf(random.random((runs, p.units)) * old.sf(ages)) - ages)
    later = np.cumsum(new.rvs((runs, p.units, 30), random_state=random), axis=2)
    for strategy in range(p.units + 1):
        renewed = np.minimum(failures, failures[:, [strategy - 1]]) if strategy else 0 * failures
        each = np.where(np.arange(p.units) < strategy, p.callout_cost + p.failure_cost, p.preventive_cost) * (
            renewed <= p.horizon
        )
        each += p.old_extra_running_cost * np.minimum(renewed, p.horizon) + p.running_cost * p.horizon
        each += (p.callout_cost + p.failure_cost) * (renewed[..., None] + later <= p.horizon).sum(axis=2)
        yield each.sum(axis=1) + p.callout_cost * (strategy == 0)


@pytest.mark.parametrize(
    "keys",
    [
        {
            "old_lifetime": {"distribution": "weibull", "shape": 0.6, "scale": 8},
            "new_lifetime": {"distribution": "gamma", "shape": 0.7, "scale": 20},
        },
        {
            "old_lifetime": {"distribution": "lognormal", "mu": 2, "sigma": 1},
            "old_ages": [0, 3, 30],
            "running_cost": 0.1,
        },
        {"old_lifetime": stats.uniform(2, 10), "new_lifetime": stats.expon(1, 9)},
    ],
)
def test_the_formulas_agree_with_a_simulation_of_the_process(keys):
    problem = om.example("obsolescence", units=3, callout_cost=0.7, failure_cost=2, **keys)
    result = om.solve(problem)
    assert result.status == "optimal"
    for cost, runs in zip(result.decision["costs"], simulated_costs(problem), strict=True):
        assert abs(cost - runs.mean()) < 4 * stats.sem(runs)


@pytest.mark.parametrize(
    "keys", [{"callout_cost": 0.5}, {"old_lifetime": {"distribution": "weibull", "shape": 0.7, "scale": 2}}]
)
def test_the_long_run_is_the_limit_of_long_horizons(keys):
    problem = om.example("obsolescence", **keys)
    far, endless = problem.replace(horizon=5_000).costs, om.solve(problem.replace(horizon=np.inf))
    assert endless.decision["costs"] == pytest.approx(far - far[0], abs=1e-6)
    assert endless.objective == pytest.approx(far[0] / 5_000, rel=0.01)


def test_the_theorem_is_not_used_outside_its_hypothesis():
    mixed = om.solve(om.example("obsolescence", horizon=np.inf, old_ages=[30] * 5 + [0] * 5)).decision
    assert (mixed["strategy"], mixed["theorem"], mixed["costs"][8]) == (8, None, pytest.approx(-0.1068, abs=1e-4))
    assert (
        om.solve(om.example("obsolescence", horizon=np.inf, **{"old_lifetime.shape": 0.8})).decision["theorem"] is None
    )


@pytest.mark.parametrize(
    ("keys", "value"), [({}, 23.6156401), ({"cells": 5, "callout_cost": 2}, 46.2098011), ({"cells": 1}, 23.6530967)]
)
@pytest.mark.parametrize("solver", SOLVERS)
def test_what_watching_the_clock_saves(solver, keys, value):
    result = om.solve(om.example("obsolescence", adaptive=True, **keys), solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, abs=1e-6))
    assert result.decision["saving"] == pytest.approx(min(result.decision["costs"]) - value, abs=1e-6)


@pytest.mark.parametrize("ages", [None, np.linspace(0, 9, 150)])
def test_a_large_fleet_never_swapping_costs_what_its_units_do_alone(ages):
    units = 1_000 if ages is None else len(ages)
    result = om.solve(om.example("obsolescence", units=units, old_ages=ages))
    assert result.status == "optimal"
    assert ages is not None or result.decision["costs"][-1] == pytest.approx(2385.10852, abs=1e-4)

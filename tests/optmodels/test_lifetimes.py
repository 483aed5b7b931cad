import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import optmodels as om


def test_the_renewal_function_at_the_reference_times():
    life = om.Lifetime.of({"distribution": "weibull", "shape": 2.8, "rate": 1 / 2250})
    expected = [0.0395682701, 0.2492315886, 0.6217100463, 1.0140092721, 1.3621181238]
    assert life.renewal(np.arange(5, 26, 5)) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("shape", [0.2, 0.7, 1, 30])
def test_a_gamma_renewal_function_is_a_sum_of_gamma_distributions(shape):
    times = shape * np.array([1e-6, 0.01, 1, 7.3, 2_000])
    expected = special.gammainc(shape * np.arange(1, 5_000)[:, None], times).sum(axis=0)
    assert om.Lifetime.of(stats.gamma(shape)).renewal(times) == pytest.approx(expected, rel=1e-9, abs=1e-10)


def test_a_uniform_life_renews_exponentially_until_its_end():
    times = np.array([0.3, 1, 1.6])
    expected = np.expm1(times) - np.maximum(times - 1, 0) * np.exp(times - 1)
    assert om.Lifetime.of(stats.make_distribution(stats.beta)(a=1, b=1)).renewal(times) == pytest.approx(
        expected, rel=1e-8
    )


@pytest.mark.parametrize("shape", [0.4, 2, 8])
def test_uptime_and_remaining_life_against_the_incomplete_gamma_function(shape):
    life, exposure = (
        om.Lifetime.of({"distribution": "weibull", "shape": shape, "scale": 3}),
        np.array([1e-9, 0.5, 30, 300]),
    )
    ages = 3 * exposure ** (1 / shape)
    assert life.uptime(ages) == pytest.approx(life.mean * special.gammainc(1 / shape, exposure), rel=1e-11)
    assert life.remaining_life(ages) == pytest.approx(
        life.mean * special.gammaincc(1 / shape, exposure) * np.exp(exposure), rel=1e-10
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.norm(5), "negative times"),
        (stats.pareto(0.9), "finite, positive mean"),
        (stats.poisson(3), "continuous"),
        *([(stats.Binomial(n=9, p=0.5), "continuous")] if hasattr(stats, "Binomial") else []),
        ({"distribution": "weibul", "shape": 1}, "Did you mean 'weibull'"),
        ({"distribution": "weibull", "shape": 1, "rate": 1, "scale": 1}, "takes shape and scale; or shape and rate"),
        ({"distribution": "gamma", "shape": 0, "scale": 1}, "shape is 0"),
    ],
)
def test_an_unsuitable_lifetime_is_refused(given, message):
    with pytest.raises(om.InputError, match=message):
        om.Lifetime.of(given)


def test_a_running_unit_adds_time_but_no_failure():
    fit = om.fit(pd.DataFrame({"time": [2, 3, 5, 10], "failed": [1, 1, 1, 0]}), "exponential")
    assert (fit.parameters["rate"], fit.log_likelihood) == pytest.approx((0.15, 3 * np.log(0.15) - 3), rel=1e-9)
    assert fit.intervals["rate"] == pytest.approx(0.15 * np.exp(np.array([-1, 1]) * 1.959964 / np.sqrt(3)), rel=1e-5)
    assert fit.records.kaplan_meier()[1] == pytest.approx([0.75, 0.5, 0.25, 0.25])


@pytest.mark.parametrize(("shape", "scale"), [(0.5, 1e-3), (3, 1e6), (60, 10)])
def test_a_censored_weibull_fit_solves_the_likelihood_equations(shape, scale):
    lives = scale * np.random.default_rng(0).weibull(shape, 200)
    time, failed = np.minimum(lives, scale), lives < scale
    fit, logs = om.fit(pd.DataFrame({"time": time, "failed": failed})), np.log(time / scale)
    root = optimize.brentq(
        lambda k: np.average(logs, weights=np.exp(k * logs)) - 1 / k - logs[failed].mean(), 0.01, 500
    )
    assert fit.parameters == pytest.approx(
        {"shape": root, "scale": scale * (np.exp(root * logs).sum() / failed.sum()) ** (1 / root)}
    )


def test_lognormal_and_gamma_fits_and_the_aic_that_tells_them_apart():
    time = np.random.default_rng(0).lognormal(1, 0.8, 300)
    records = pd.DataFrame({"time": time, "failed": True})
    assert om.fit(records, "lognormal").parameters == pytest.approx(
        {"mu": np.log(time).mean(), "sigma": np.log(time).std()}
    )
    assert om.fit(records, "gamma").parameters["shape"] == pytest.approx(stats.gamma.fit(time, floc=0)[0])
    assert next(iter(om.fit(records).aics)) == "lognormal"


@pytest.mark.parametrize(
    ("time", "failed", "message"),
    [
        ([4, 4, 3], [1, 1, 0], "too few failures"),
        ([4, 5], [0, 0], "too few failures"),
        ([4, 0], [1, 1], "row 1, column 'time'.*positive"),
    ],
)
def test_records_that_cannot_be_fitted_are_refused(time, failed, message):
    with pytest.raises(om.InputError, match=message):
        om.fit(pd.DataFrame({"time": time, "failed": failed}))


@pytest.mark.parametrize("scale", [1e-6, 1, 1e7])
def test_the_best_age_meets_the_first_order_condition(scale):
    """There, the cost rate is the hazard times the extra cost of a failure (Barlow and Proschan)."""
    best = om.Lifetime.of({"distribution": "weibull", "shape": 2.5, "scale": scale}).best_age(1, 6)
    assert best.cost_rate == pytest.approx((6 - 1) * 2.5 / scale * (best.age / scale) ** 1.5, rel=1e-6)
    assert best.run_to_failure_cost_rate == pytest.approx(6 / (scale * special.gamma(1.4)))


@pytest.mark.parametrize(("shape", "preventive"), [(0.8, 1), (1, 1), (3, 6), (3, 9)])
def test_running_to_failure_is_best_without_wear_or_without_a_saving(shape, preventive):
    life = om.Lifetime.of({"distribution": "weibull", "shape": shape, "scale": 10})
    best = life.best_age(preventive, 6)
    assert (best.age, best.cost_rate) == (np.inf, pytest.approx(6 / life.mean))


def test_a_life_with_a_guaranteed_part_is_replaced_where_that_ends():
    best = om.Lifetime.of(stats.expon(loc=5, scale=1)).best_age(1, 100)
    assert (best.age, best.cost_rate) == pytest.approx((5, 0.2))


def test_a_histogram_renews_as_the_sum_of_its_convolutions():
    life = om.Lifetime.of(stats.rv_histogram(([2, 5, 3], [0, 1, 2, 3]), density=False))
    # The sum of k lives is a whole number of bins, plus a sum of k uniforms.
    expected, bins = 0.0, np.array([1.0])
    for k in range(1, 30):
        bins = np.convolve(bins, [0.2, 0.5, 0.3])
        expected += bins @ stats.irwinhall(k).cdf(3 - np.arange(len(bins)))
    assert life.renewal(3) == pytest.approx(expected, rel=1e-9)


def test_a_lifetime_from_make_distribution_reaches_the_workers_of_a_sweep(root):
    def swept(lifetime, jobs):
        problem = om.load(root / "examples/bearings.toml").replace(lifetime=lifetime)
        return om.sweep(problem, {"failure_cost": [2_000, 3_000]}, jobs=jobs).table["objective"].tolist()

    made = 13 * stats.make_distribution(stats.weibull_min)(c=2.5)
    expected = swept(stats.weibull_min(2.5, scale=13), jobs=1)
    assert np.isfinite(expected).all()
    assert swept(made, jobs=2) == pytest.approx(expected)

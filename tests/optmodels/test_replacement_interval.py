import math

import numpy as np
import pytest

import optmodels as om
from optmodels.models.replacement_interval import enumeration
from optmodels.papers.replacement_interval import EXPONENTIAL
from tests.cases import ALL_SOLVERS

MEASURES = ("cost_rate", "availability", "remaining_life", "reliability", "score", "inventory_cost")


@pytest.mark.parametrize("solver", ALL_SOLVERS)
@pytest.mark.parametrize(
    ("keys", "decision", "figures"),
    [
        ({}, (0.5, 24), (72753.8929, 0.974901, 0.545641, 0.778801, 0.117004, 15170.1978, 0.094343, 1.570740 - 1)),
        (EXPONENTIAL, (0.5, 24), (127948.5318, 0.948339, 0.5, 0.367879, 0.102506, 16500.7492, 0.197544, 0.883782)),
        (
            {**EXPONENTIAL, "goals.inventory_cost.at_most": 18000},
            (0.45, 27),
            (133582.1021, 0.946672, 0.5, 0.406570, 0.102577, 17754.0099, 0.097423, 0.846758),
        ),
    ],
)
def test_the_reference_values(solver, keys, decision, figures):
    result = om.solve(om.example("replacement-interval", **keys), solver)
    assert (result.status, result.solver.form) == ("optimal", "minlp" if solver == "scip" else "milp")
    assert (result.decision["interval"], result.decision["order_quantity"]) == decision
    assert [*(result.goals[name].value for name in MEASURES), *result.levels] == pytest.approx(
        figures, rel=1e-8, abs=1e-6
    )
    assert result.objective == result.levels[0]


def random_problem(seed):
    random = np.random.default_rng(seed)
    problem = om.example(
        "replacement-interval",
        intervals=np.unique(random.uniform(0.1, 1.5, 7).round(2)),
        lifetime={"distribution": "weibull", "shape": random.uniform(0.6, 3), "scale": random.uniform(0.5, 2)},
        order_cost=random.uniform(500, 30_000),
        holding_cost=random.uniform(100, 2_000),
        weights=dict(zip(MEASURES, random.random(4), strict=False)),
    )
    targets = problem.candidates.sample(random_state=seed).iloc[0].to_dict() | {
        "inventory_cost": random.uniform(5e3, 6e4)
    }
    goals = {
        name: {
            str(random.choice(["at_most", "at_least", "equal_to"])): targets[name] * random.uniform(0.8, 1.2),
            "priority": int(random.integers(1, 4)),
            "weight": random.uniform(0.5, 2),
            "relative": name in ("cost_rate", "inventory_cost"),
        }
        for name in MEASURES
    }
    return problem.replace(goals=goals, budget=8_000 * problem.candidates["demand"].quantile(0.8))


def by_brute_force(p):
    def ranking(interval, order):
        row = p.candidates.loc[interval].to_dict()
        row["inventory_cost"] = p.order_cost * row["demand"] / order + p.holding_cost * order / 2
        misses = [
            sum(g.weight * g.miss(row[n]) for n, g in p.goals.items() if g.priority == level) for level in (1, 2, 3)
        ]
        return *np.round(misses, 9), row["inventory_cost"]

    affordable = [t for t in p.intervals if p.part_price * p.candidates.loc[t, "demand"] <= p.budget]
    return min(
        ((t, q) for t in affordable for q in range(math.ceil(p.horizon / t - 1e-9), 500)), key=lambda d: ranking(*d)
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_milp_and_the_minlp_agree_with_brute_force(seed):
    problem = random_problem(seed)
    expected = by_brute_force(problem)
    for solver in ALL_SOLVERS:
        result = om.solve(problem, solver)
        assert (result.status, result.decision["interval"], result.decision["order_quantity"]) == ("optimal", *expected)


def test_enumeration_rejects_a_worse_decision():
    problem = om.example("replacement-interval")
    assert [enumeration.check(problem.ordering, *d).passed for d in ((0.5, 24), (0.5, 25), (0.45, 27))] == [
        True,
        False,
        False,
    ]


def test_the_minlp_is_refused_by_a_linear_solver():
    with pytest.raises(om.InputError, match='scip.*"milp"'):
        om.solve(om.example("replacement-interval"), form="minlp")


def test_the_least_budget_is_just_enough():
    short = om.solve(om.example("replacement-interval", budget=1_000))
    assert (short.status, short.objective) == ("infeasible", None)
    least = short.decision["least_budget"]
    assert [om.solve(om.example("replacement-interval", budget=least * f)).status for f in (1, 0.9999)] == [
        "optimal",
        "infeasible",
    ]


def test_an_order_that_exactly_covers_the_horizon_is_not_rounded_up():
    assert (
        om.solve(om.example("replacement-interval", horizon=2.1, intervals=[0.3], order_cost=0)).decision[
            "order_quantity"
        ]
        == 7
    )


def test_the_cost_optimal_age_and_running_to_failure():
    keys = {"preventive_cost": 1, "failure_cost": 5, "preventive_downtime": 0, "failure_downtime": 0}
    ageing = om.solve(
        om.example("replacement-interval", lifetime={"distribution": "weibull", "shape": 2.5, "scale": 1000}, **keys)
    )
    found = [ageing.decision[key] for key in ("optimal_age", "optimal_cost_rate", "run_to_failure_cost_rate")]
    assert found == pytest.approx([493.047, 0.00346204, 0.0056353], rel=1e-5)
    ageless = om.solve(om.example("replacement-interval", lifetime={"distribution": "exponential", "mean": 10}, **keys))
    assert ageless.decision["optimal_age"] is None
    assert "running to failure is cheapest, at 0.5" in ageless.notes[0]


def test_weights_may_be_pairwise_judgements():
    for judgements in ({"cost_rate": {"availability": 3}}, [["availability", "cost_rate", "1/3"]]):
        problem = om.example("replacement-interval", weights=judgements)
        assert problem.weights == pytest.approx({"cost_rate": 0.75, "availability": 0.25})

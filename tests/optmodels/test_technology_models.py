"""Spare parts and investment: the papers' values, and plain recursions for other parameters."""

import math
from functools import cache

import numpy as np
import pytest

import optmodels as om


def spare_parts_by_recursion(p):
    def price(i, j):
        return p.price * p.price_decay ** (i - 1) * p.price_step ** (j - 1)

    def life(x):
        return sum(1 / z for z in range(p.components_needed, p.components - x + 1))

    def run(i, k, j, s, x):
        q, n = math.exp(-p.failure_rate * p.failure_rate_ratio ** (j - 1) * p.period), p.components
        arrival = 1 - p.no_arrival_probability * p.no_arrival_decay ** (i - k) if k < p.generations else 0
        total = (
            (life(x) > 0)
            * (p.base_profit - p.wear_loss * math.exp(x))
            * (p.profit_ceiling - math.exp(p.profit_growth * (1 - j)))
        )
        for y in range(x, n + 1):
            ahead = (1 - arrival) * value(i + 1, k, j, s, y) + (arrival and arrival * value(i + 1, k + 1, j, s, y))
            total += p.discount * math.comb(n - x, y - x) * (1 - q) ** (y - x) * q ** (n - y) * ahead
        return total - p.holding_cost * s

    @cache
    def value(i, k, j, s, x):
        if i > p.horizon:
            return 0
        options = [run(i, k, j, s, x)]
        if s >= p.imperfect_spares:
            options.append(run(i, k, j, s - p.imperfect_spares, max(0, x - p.imperfect_restores)) - p.imperfect_cost)
        if s >= x:
            options.append(run(i, k, j, s - x, 0) - p.perfect_cost)
        resale = p.resale_share * p.resale_obsolescence ** (k - j) * price(i, j) * life(x) / life(0)
        for m in range(j, k + 1):
            stock = min(s + p.spares_per_machine, p.spares_capacity) if m == j else p.spares_per_machine
            options.append(resale - price(i, m) + run(i, k, m, stock, 0))
        return max(options)

    return value


@pytest.mark.parametrize(
    "keys",
    [
        {
            "components": 3,
            "components_needed": 1,
            "imperfect_restores": 2,
            "imperfect_spares": 2,
            "period": 2.5,
            "price": 200,
        },
        {"generations": 1, "components_needed": 5, "discount": 1, "imperfect_spares": 0},
        {"generations": 9, "no_arrival_probability": 0.4, "no_arrival_decay": 0.8, "failure_rate": 0.4, "price": 90},
        {"no_arrival_probability": 1, "no_arrival_decay": 1, "imperfect_spares": 7},
    ],
)
def test_spare_parts_with_other_parameters_equals_the_plain_recursion(keys):
    problem = om.example("spare-parts", horizon=5, spares_capacity=4, spares_per_machine=3, start={}, **keys)
    result, value = om.solve(problem), spare_parts_by_recursion(problem)
    assert result.values.tolist() == pytest.approx([value(*state) for state in result.values.index])
    assert (problem.size.states, problem.size.pairs) == (problem.process.size, problem.process.pairs)


def test_the_users_own_wear_and_profit_replace_the_formulas():
    paper = om.example("spare-parts", horizon=4)
    without = dict.fromkeys(["failure_rate", "period", "base_profit"])
    own = paper.replace(wear=paper.wear_matrices(), profit=paper.profit_table(), **without)
    assert om.solve(own).objective == pytest.approx(om.solve(paper).objective)
    eternal = own.replace(
        wear=[np.eye(6)] * 5, profit=np.full((5, 6), 115), discount=1, price=1e6, price_decay=1, imperfect_cost=9
    )
    assert om.solve(eternal).objective == pytest.approx(4 * (115 - 15))
    with pytest.raises(om.InputError, match="generation 1, 0 failed.*sum to 0.5"):
        paper.replace(wear=[np.eye(6) / 2] * 5)


@pytest.mark.parametrize("name", ["spare-parts", "investment"])
def test_the_rules_give_back_every_states_action_exactly_once(name):
    result = om.solve(om.example(name, horizon=7))
    states, covered = result.actions.reset_index(), 0
    columns = {column: states[column].to_numpy() for column in states}
    for rule in result.decision["rules"]:
        inside = np.logical_and.reduce(
            [(columns[c] >= rule[c][0]) & (columns[c] <= rule[c][1]) for c in list(states)[:-1]]
        )
        assert set(columns["action"][inside]) == {rule["action"]}
        covered += inside
    assert set(covered) == {1}


@pytest.mark.parametrize(
    "way", [{"route": "epochs"}, {"route": "epochs", "solver": "cbc", "form": "value"}, {"solver": "cbc"}]
)
def test_every_route_gives_the_same_policy(way):
    problem = om.example("spare-parts", horizon=4)
    assert om.solve(problem, **way).actions.equals(om.solve(problem, method="value-iteration").actions)


def test_investment_on_a_fine_grid_equals_the_grid_free_recursion():
    values = om.solve(
        om.example("investment", horizon=7, profit_step=0.001), method="value-iteration", check=False
    ).plan.values
    assert values[[10_000, 5_000, 0]] == pytest.approx([1636.3269, 1431.7485, 1311.3269], abs=1e-4)


def test_investment_with_no_chance_in_it_is_an_annuity():
    still = {
        "profit_volatility": 0,
        "old_drift": 0,
        "price_volatility": 0,
        "price_drift": 0,
        "no_arrival_probability": 1,
        "no_arrival_decay": 1,
    }
    result = om.solve(
        om.example(
            "investment", horizon=4, profit_step=0.3, old_price=1e5, maintenance=False, start={"profit": 7}, **still
        )
    )
    assert result.objective == pytest.approx(7 * -math.expm1(-3e-4 * 120) / 3e-4)
    assert result.to_dict()["decision"]["mean_arrival"] is None


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({}, 5154.3971),
        ({"price_drift": None}, 5154.2249),
        ({"maintenance": False}, 4605.3512),
        ({"maintenance_efficiency": 0.4}, 4782.1634),
    ],
)
def test_investments_reference_values(keys, value):
    result = om.solve(om.example("investment", **keys), method="value-iteration", check=False)
    assert (result.objective, result.decision["mean_arrival"]) == pytest.approx((value, 4.9124), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "route"), [("highs", "matrix"), ("cbc", "epochs")])
def test_spare_parts_at_full_size(solver, route):
    result = om.solve(om.example("spare-parts"), solver)
    assert (result.status, result.solver.route, result.objective) == (
        "optimal",
        route,
        pytest.approx(8740.4747, abs=1e-4),
    )
    assert result.values[[(3, 3, 1, 4, 3), (200, 5, 5, 3, 2)]].tolist() == pytest.approx(
        [9479.6017, 204.21769], abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(("step", "route", "value"), [(0.1, "matrix", 5154.3971), (0.01, "epochs", 5153.7975)])
def test_investment_at_full_size(step, route, value):
    result = om.solve(om.example("investment", profit_step=step))
    assert (result.status, result.solver.route, result.objective) == ("optimal", route, pytest.approx(value, abs=1e-4))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "cap"), [("spare-parts", 1500), ("investment", 900)])
def test_a_limit_at_full_size_is_the_same_by_the_whole_lp_and_by_decomposition_on_cbc(name, cap):
    problem = om.example(name, limits={"spending": {"at_most": cap}})
    whole, decomposed = om.solve(problem, time_limit=120), om.solve(problem, "cbc")
    assert (whole.status, decomposed.status, decomposed.solver.route) == ("optimal", "optimal", "decomposition")
    assert (whole.objective, whole.totals["spending"]) == pytest.approx((decomposed.objective, cap))


@pytest.mark.slow
def test_goals_at_full_size():
    goals = {"downtime": {"at_most": 1e-4}, "spending": {"at_most": 1500, "priority": 2}}
    result = om.solve(om.example("spare-parts", goals=goals), time_limit=120)
    capped = om.solve(
        om.example("spare-parts", limits={name: {"at_most": g["at_most"]} for name, g in goals.items()}),
        route="decomposition",
    )
    assert (result.status, result.levels) == ("optimal", pytest.approx([0, 0], abs=1e-7))
    assert result.objective == pytest.approx(capped.objective)

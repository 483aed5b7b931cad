"""A result describes its policy: the cost in the headline, and each limit's use, are what that policy does."""

import io
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import optmodels as om
from formulations.mdp.process import Process
from tests import cases, everyday
from tests.policies import SmallMDP, stated_cost

KINDS = ("limits", "goals", "deterministic", "rows", "deterministic rows", "value rows")


def drawn(seed, criterion, kind):
    """A small MDP, the result for it, and the bounds that its policy must keep. Some random policy keeps them."""
    mdp = SmallMDP.random(seed, criterion)
    random = np.random.default_rng(seed)
    shares = random.dirichlet([0.5, 0.5], 4)
    if "deterministic" in kind and criterion != "total":
        shares = np.eye(2)[shares.argmax(axis=1)]
    usual = mdp.totals(shares)
    relations = random.choice(["at_most", "at_least"], 2, p=[0.75, 0.25])
    margins = {"at_most": 1.001, "at_least": 0.999}
    asked = {q: {str(r): usual[q] * margins[r]} for q, r in zip(("q0", "q1")[: 1 + seed % 2], relations, strict=False)}
    loose = {"cost": {"at_most": abs(usual["cost"]) + 50}} if criterion == "total" else {}
    if kind == "goals":
        goals = {"q1": {"at_most": usual["q1"] / 2}, "cost": {"at_most": usual["cost"], "priority": 2}}
        return mdp, om.solve(mdp.problem(limits={"q0": asked["q0"]}, goals=goals)), {"q0": asked["q0"]}
    if kind == "value rows":
        model = om.formulate(mdp.problem(limits=asked), "value")
        first, second = list((model.bias if criterion == "average" else model.value).values())[:2]
        model.alike = pyo.Constraint(expr=first == second)
        return mdp, om.solve(model), asked
    if "rows" not in kind:
        return mdp, om.solve(mdp.problem(limits=asked | loose, deterministic=kind == "deterministic")), asked
    model = om.formulate(mdp.problem(limits=loose, deterministic="deterministic" in kind))
    model.own = pyo.ConstraintList()
    for name, bound in asked.items():
        model.own.add((bound.get("at_least"), model.total[name], bound.get("at_most")))
    return mdp, om.solve(model), asked


def keeps(totals, asked):
    return all(
        bound.get("at_least", -np.inf) * (1 - 1e-6) - 1e-12
        <= totals[name]
        <= bound.get("at_most", np.inf) * (1 + 1e-6) + 1e-12
        for name, bound in asked.items()
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("criterion", cases.CRITERIA)
def test_the_headline_gives_the_cost_of_the_policy_and_the_status_says_whether_it_keeps_the_limits(criterion, kind):
    answered = 0
    for seed in range(12):
        mdp, result, asked = drawn(seed, criterion, kind)
        if result.policy is None:
            continue
        answered += 1
        totals = mdp.totals(result.policy)
        assert stated_cost(result) == pytest.approx(totals["cost"], rel=1e-6, abs=1e-9)
        assert result.totals == pytest.approx(totals, rel=1e-6, abs=1e-9)
        assert keeps(totals, asked) == (result.status in ("optimal", "feasible"))
        assert all(use.use == pytest.approx(totals[name], abs=1e-7) for name, use in result.limits.items())
        assert all(goal.value == pytest.approx(totals[name], abs=1e-7) for name, goal in result.goals.items())
        assert "deterministic" not in kind or set(result.policy.to_numpy().ravel()) <= {0, 1}
    assert answered >= (6 if kind == "value rows" or (criterion == "total" and "deterministic" in kind) else 12)


@pytest.mark.parametrize("seed", range(12))
def test_a_deterministic_model_with_added_rows_gives_the_best_of_all_policies(seed):
    mdp, result, asked = drawn(seed, "average", "deterministic rows")
    every = [mdp.totals(np.eye(2)[list(choice)]) for choice in product(range(2), repeat=4)]
    best = min(totals["cost"] for totals in every if keeps(totals, asked))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-9))


def wearing(scrap_cost=None):
    """Wear rises with chance 0.2. Replacing costs 30; or 55 at wear 3, which also costs 100 a period."""
    P = np.zeros((2 + (scrap_cost is not None), 5, 5))
    for wear in range(4):
        P[0, wear, wear] += 0.8
        P[0, wear, min(wear + 1, 3)] += 0.2
    P[1, :4, :2] = 0.8, 0.2
    P[2:, :, 4] = P[:, 4, 4] = 1
    spend = np.zeros((5, len(P)))
    spend[:4, 1] = 30, 30, 30, 55
    cost = spend + np.array([0, 0, 0, 100, scrap_cost or 0])[:, None]
    states = 4 if scrap_cost is None else 5
    return SmallMDP(P[:, :states, :states], {"cost": cost[:states], "spend": spend[:states]}, {"criterion": "average"})


def test_a_budget_below_the_least_upkeep_gets_a_policy_that_keeps_it():
    mdp = wearing()
    result = om.solve(mdp.problem(limits={"spend": {"at_most": 2}}))
    totals = mdp.totals(result.policy)
    # The LP keeps the machine up, at 3 a period, for two thirds of the time, and otherwise pays 100.
    assert (result.status, result.bound) == ("feasible", pytest.approx(2 + 100 / 3))
    assert totals["spend"] <= 2 + 1e-7
    assert result.bound < totals["cost"] < 35.389
    assert (result.objective, stated_cost(result)) == pytest.approx((totals["cost"],) * 2)
    assert "The least spend that it pays to keep up is 3." in result.notes[1]
    assert "giving the equipment up for part of the time" in result.notes[1]


@pytest.mark.parametrize(("scrap_cost", "least"), [(40, 2 + 100 / 3), (20, 20)])
def test_where_giving_up_is_for_good_the_better_of_keeping_and_scrapping_is_taken(scrap_cost, least):
    mdp = wearing(scrap_cost)
    result = om.solve(mdp.problem(limits={"spend": {"at_most": 2}}))
    totals = mdp.totals(result.policy)
    assert (result.status, result.bound) == ("feasible", pytest.approx(2 + scrap_cost / 3))
    assert totals["spend"] <= 2 + 1e-7
    assert result.objective == pytest.approx(totals["cost"]) == pytest.approx(least, rel=1e-3)
    assert result.shadow_prices == {}


@pytest.mark.parametrize("share", [0.93, 0.6, 0.1])
def test_tight_budgets_on_components_are_kept(share):
    free = everyday.components(2, 6, criterion="average")
    budget = share * om.solve(free).totals["spend"]
    result = om.solve(free.replace(limits={"spend": {"at_most": budget}}))
    run = om.evaluate(free, result.policy)
    assert (result.status, result.check.passed) == ("feasible", True)
    assert run.totals["spend"] <= budget * (1 + 1e-7)
    assert result.bound <= run.objective == pytest.approx(result.objective) == pytest.approx(result.bound, rel=1e-3)


def test_limits_that_only_a_draw_at_the_start_could_keep_get_no_policy():
    rows = [("in", "stay", {"in": 1}, 0, 1), ("in", "leave", {"out": 1}, 0, 0), ("out", "stay", {"out": 1}, 1, 0)]
    table = cases.table(rows, "cost", "inside")
    result = om.solve(om.MDP.from_table(table, criterion="average", start="in", limits={"inside": {"equal_to": 0.5}}))
    assert (result.status, result.objective, result.policy) == ("limit", None, None)
    assert "No policy that keeps every limit" in result.notes[-1]


def test_a_limit_that_chance_keeps_only_over_many_runs_is_said_to_be_so():
    rows = [("new", "keep", {"up": 1}, 0, 0), ("new", "sell", {"sold": 1}, 0, 0)]
    rows += [("up", "keep", {"up": 1}, 3, 3), ("sold", "keep", {"sold": 1}, 40, 0)]
    table = cases.table(rows, "cost", "spend")
    result = om.solve(om.MDP.from_table(table, criterion="average", start="new", limits={"spend": {"at_most": 2}}))
    assert (result.status, result.policy.loc["new", "keep"]) == ("optimal", pytest.approx(2 / 3))
    assert "holds only on average over many runs" in result.notes[0]


def test_a_limit_that_holds_only_after_thousands_of_periods_is_said_to_be_so():
    rows = [("up", "keep", {"up": 0.9999, "down": 0.0001}, 3, 3), ("down", "wait", {"down": 1}, 100, 0)]
    table = cases.table([*rows, ("down", "renew", {"up": 1}, 100, 0)], "cost", "spend")
    result = om.solve(om.MDP.from_table(table, criterion="average", start="up", limits={"spend": {"at_most": 2}}))
    # Spending is 1 above the limit at first, and that excess dies away at a rate of 0.0001 + 0.0002 a period.
    assert result.status == "optimal"
    assert "as much as that allows in 1,700 periods" in result.notes[0]


def test_a_row_added_to_a_deterministic_model_does_not_make_it_draw_lots():
    model = om.formulate(everyday.machine(deterministic=True))
    model.budget = pyo.Constraint(expr=model.total["spending"] <= 40)
    result = om.solve(model)
    # Repairing at wear 3 spends 4 months at each of wear 1 and 2, and one repair, in a round of 12.
    assert (result.status, result.objective) == ("optimal", pytest.approx((4 * 20 + 4 * 160 + 800) / 12))
    assert [model.chosen[wear, "repair"].value for wear in (1, 2, 3)] == [0, 0, 1]


def test_the_policy_is_the_one_that_was_chosen_in_unreached_states_too():
    problem = everyday.machine(criterion="total", horizon=6, deterministic=True, limits={"spending": {"at_most": 1e4}})
    model = om.formulate(problem)
    later = [pair for pair in model.pairs if pair[0] > 1]
    model.same = pyo.Constraint(later, rule=lambda m, t, s, a: m.chosen[t, s, a] == m.chosen[1, s, a])
    result = om.solve(model)
    stationary = [dict(enumerate(("run", *rest))) for rest in product(("run", "repair"), repeat=3)]
    assert stated_cost(result) == pytest.approx(min(om.evaluate(problem, each).objective for each in stationary))
    assert set(result.actions) == {"run"}
    assert all(model.chosen[(*state, "run")].value == 1 for state in result.actions.index)


def test_binaries_of_the_analysts_own_rule_out_actions_in_unreached_states_too():
    model = om.formulate(everyday.machine(criterion="total", horizon=6))
    model.repairs = pyo.Var(domain=pyo.Binary)
    repairs = [pair for pair in model.pairs if pair[-1] == "repair"]
    model.tooling = pyo.Constraint(repairs, rule=lambda m, *pair: m.occupancy[pair] <= m.repairs)
    model.objective.expr += 100 * model.repairs
    result = om.solve(model)
    assert (model.repairs.value, set(result.actions)) == (0, {"run"})


def test_an_approximate_value_lp_gives_a_bound_and_the_headline_the_cost_of_its_policy():
    problem = everyday.machine(criterion="discounted", discount=0.9)
    model = om.formulate(problem, "value")
    model.weight = pyo.Var([0, 1])
    model.linear = pyo.Constraint(model.states, rule=lambda m, s: m.value[s] == m.weight[0] + m.weight[1] * s)
    result = om.solve(model)
    assert (result.objective, result.bound) == pytest.approx((536.2069, 536.2069))
    assert (
        stated_cost(result) == pytest.approx(om.evaluate(problem, result.policy).objective) == pytest.approx(597.2727)
    )
    assert "536.2069, is only a bound" in result.headline


def test_an_action_whose_bellman_row_is_deactivated_is_not_taken():
    problem = everyday.machine(criterion="discounted", discount=0.9)
    model = om.formulate(problem, "value")
    model.bellman[2, "repair"].deactivate()
    result = om.solve(model)
    assert result.actions.tolist() == ["run", "run", "run", "repair"]
    assert stated_cost(result) == pytest.approx(result.objective)


def test_a_limit_whose_price_is_fixed_too_low_is_seen_to_be_broken():
    model = om.formulate(everyday.machine(limits={"spending": {"at_most": 40}}), "value")
    model.price["spending"].fix(-1)
    result = om.solve(model)
    assert (result.status, result.limits["spending"].use) == ("limit", pytest.approx(50))


def test_another_objective_is_not_called_a_bound():
    model = om.formulate(everyday.machine())
    model.objective.expr = model.total["spending"]
    result = om.solve(model)
    assert (stated_cost(result), result.bound) == (400, None)
    assert "The model's objective is 0." in result.headline


def test_a_policy_that_keeps_a_limit_only_on_edited_flow_rows_is_not_feasible():
    model = om.formulate(everyday.machine(criterion="discounted", discount=0.9, limits={"spending": {"at_most": 200}}))
    model.flow[0].set_value(model.flow[0].body == 0.25)
    result = om.solve(model)
    assert (result.status, result.limits["spending"].use > 200) == ("limit", True)
    assert result.objective == pytest.approx(pyo.value(model.objective))
    assert result.headline.startswith("Not feasible")


@pytest.mark.parametrize("as_model", [False, True])
def test_a_fault_in_the_rows_of_the_lp_fails_the_check(monkeypatch, root, as_model):
    sound = Process.quantity_rows
    monkeypatch.setattr(Process, "quantity_rows", lambda process, names: 0.9 * sound(process, names))
    problem = om.load(root / "examples" / "pump.toml")
    result = om.solve(om.formulate(problem) if as_model else problem)
    assert (result.status, result.check.passed) == ("limit", False)
    assert result.limits["downtime"].use == pytest.approx(0.11 / 0.9)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_an_average_of_exactly_zero_is_proved(unit):
    rows = "0,a,0,0.5,0 0,a,2,0.5,0 1,a,0,1,1 2,a,0,1,0 2,b,3,1,0 3,a,0,0.1,0 3,a,4,0.9,0 4,a,1,1,0 4,b,5,1,0 5,a,5,1,0"
    table = pd.read_csv(io.StringIO("\n".join(["state,action,next_state,probability,cost", *rows.split()])))
    result = om.solve(om.MDP.from_table(table.assign(cost=unit * table["cost"]), criterion="average"))
    assert (result.status, result.objective) == ("optimal", 0)


@pytest.mark.parametrize("route", [None, "decomposition"])
def test_a_price_has_a_range_where_some_states_are_almost_never_visited(route):
    problem = everyday.ageing(60, 20, criterion="average", limits={"spend": {"at_most": 6.62}})
    result = om.solve(problem, route=route)
    low, high = result.price_range("spend")
    assert low < 6.62 < high
    for limit, holds in ((low - 0.01, False), (low + 1e-4, True), (high - 1e-4, True), (high + 0.01, False)):
        price = om.solve(problem.with_limit_at("spend", limit)).shadow_prices["spend"]
        assert np.isclose(price, result.shadow_prices["spend"], rtol=1e-6) == holds


def test_the_variables_that_are_not_zero_are_printed_first():
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(100), domain=pyo.Binary)
    model.one = pyo.Constraint(expr=sum(model.take.values()) == 1)
    model.objective = pyo.Objective(expr=sum((i - 70) ** 2 * model.take[i] for i in range(100)))
    printed = str(om.solve(model))
    assert printed.index("take[70]") < printed.index("take[0]")

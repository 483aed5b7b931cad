"""A fleet's result says what whole assets do, and a run pays each outcome's own amounts."""

import io
import os
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats

import optmodels as om
from tests.fleets import SmallFleet, yearly


def table(amounts, *rows):
    return pd.read_csv(io.StringIO("\n".join([f"state,action,next_state,probability,{amounts}", *rows])))


def register(state, count=1, size=1):
    return pd.DataFrame({"asset": ["viaduct"], "state": [state], "count": [count], "size": [size]})


def one_large_asset(**limits):
    types = table("cost,spending,poor", "poor,wait,poor,1,1,0,1", "poor,fix,good,1,1,1,1", "good,wait,good,1,0,0,0")
    return om.Fleet(table=types, assets=register("poor", size=100), horizon=8, limits=yearly({"spending": 25}) | limits)


FAILING = table("cost,spending,failures", "old,run,old,0.9,0,0,0", "old,run,new,0.1,5,5,1", "new,run,new,1,0,0,0")
CAPS = {"spending": 9.0, "hours": 8.0}


def test_a_target_that_needs_work_that_no_year_can_afford_is_infeasible():
    result = om.solve(one_large_asset(**yearly({"poor": [100] * 7 + [10]})))
    assert result.status == "infeasible"
    assert "viaduct (fix)" in " ".join(result.notes)


@pytest.mark.parametrize("limit", [{"at_most": 25, "every": 1}, {"at_most": 99, "every": 4}, {"at_most": 99}])
def test_an_asset_that_no_budget_can_afford_stays_as_it_is(limit):
    result = om.solve(one_large_asset(spending=limit))
    assert (result.status, result.objective, result.forecast.mean) == ("optimal", pytest.approx(800), 800)
    assert result.by_epoch["poor"].tolist() == pytest.approx([100] * 8)
    assert "viaduct (fix)" in result.notes[0]


def test_work_waits_for_the_one_year_that_can_afford_it():
    result = om.solve(one_large_asset(**yearly({"spending": [25, 25, 100, 25, 25, 25, 25, 25]})))
    assert result.forecast.ranges["poor", "mean"].tolist() == [100, 100, 100, 0, 0, 0, 0, 0]
    assert result.objective == pytest.approx(300)


def test_income_from_other_assets_may_pay_for_work_beyond_the_budget():
    rows = "poor,wait,poor,1,1,0", "poor,fix,good,1,1,1", "good,wait,good,1,0,0", "spare,sell,good,1,0,-1"
    assets = pd.DataFrame({"asset": ["a", "b"], "state": ["poor", "spare"], "size": [100, 80]})
    fleet = om.Fleet(table=table("cost,spending", *rows), assets=assets, horizon=3, limits=yearly({"spending": 25}))
    assert om.solve(fleet).decision["work"][0]["action"] == "fix"


def test_a_few_huge_assets_do_not_make_the_bound_or_the_forecast_too_hopeful():
    fleet = SmallFleet.random(1, assets=60, horizon=12)
    fleet.assets[:3] = [(kind, 2, 40.0) for kind, _, _ in fleet.assets[:3]]
    result = om.solve(fleet.problem(limits=yearly({"spending": 70})))
    long = om.simulate(result, 3_000, seed=1)
    assert result.objective == pytest.approx(fleet.lp({"spending": 70})[0])
    assert 0 <= long.gap < 0.02 < long.mean / fleet.lp({"spending": 70}, barring=())[0] - 1
    assert (result.forecast.conditions - long.conditions).abs().to_numpy().max() < 0.01
    assert all(f"a{number} (" in result.notes[0] for number in range(3))
    assert long.conditions["2"].to_numpy() == pytest.approx(long.ranges["poor", "mean"] / fleet.register["size"].sum())


def test_results_and_models_keep_the_fleets_own_type_names_when_work_is_barred():
    fleet = SmallFleet.random(0, assets=7)
    problem = fleet.problem(limits=yearly(CAPS))
    model = om.formulate(problem)
    result = om.solve(model)
    sizes = fleet.register.groupby("type")["size"].sum().to_dict()
    assert fleet.lp(CAPS, barring=())[0] < fleet.lp(CAPS)[0] == pytest.approx(result.objective)
    assert om.solve(problem).occupancy.loc[1].groupby("type").sum().to_dict() == pytest.approx(sizes)
    assert result.occupancy.to_dict() == pytest.approx(model.occupancy.extract_values())
    assert om.evaluate(problem, result.policy).objective == pytest.approx(result.objective)
    assert all(row.slack() > -1e-8 for row in model.component_data_objects(pyo.Constraint))

    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(result.objective)
    assert om.solve(om.formulate(problem, "value")).objective == pytest.approx(result.objective)
    assert om.explain(problem).value_objective == pytest.approx(result.objective)


@pytest.mark.parametrize("budget", [6.0, 30.0])
def test_what_is_barred_follows_a_budget_that_is_changed_in_the_model(budget):
    fleet = SmallFleet.random(0, assets=7)
    model = om.formulate(fleet.problem(limits=yearly({"spending": 9})))
    for name, row in model.limit.items():
        row.set_value(model.total[name] <= budget)
    assert om.solve(model).objective == pytest.approx(fleet.lp({"spending": budget})[0])


def test_the_bars_can_be_lifted_or_built_on():
    fleet = SmallFleet.random(0, assets=7)
    model = om.formulate(fleet.problem(limits=yearly(CAPS)))
    model.affordable.deactivate()
    assert om.solve(model).objective == pytest.approx(fleet.lp(CAPS, barring=())[0])

    model.affordable.activate()
    model.idle = pyo.Constraint(expr=sum(y for pair, y in model.affordable.occupancy.items() if pair[-1]) <= 0)
    result = om.solve(model)
    pyo.SolverFactory("highs").solve(model)
    assert fleet.lp(CAPS)[0] < result.objective == pytest.approx(pyo.value(model.objective))


def test_an_asset_whose_forced_repair_exceeds_the_budget_is_named():
    types = table("cost,spending", "up,run,up,0.99,0,0", "up,run,down,0.01,0,0", "down,fix,up,1,9,9")
    result = om.solve(om.Fleet(table=types, assets=register("up", size=10), horizon=5, limits=yearly({"spending": 50})))
    assert "even the cheapest action exceeds a budget on its own: viaduct (down)" in result.notes[0]
    assert "bound" not in result.headline


def test_the_cost_of_a_plan_for_another_objective_is_not_called_a_bound():
    model = om.formulate(SmallFleet.random(0, assets=7).problem(limits=yearly(CAPS)))
    model.objective.expr = model.total["poor"]
    result = om.solve(model)
    assert "bound" not in result.headline + str(result.forecast)
    assert f"The model's objective is {result.totals['poor']:.8g}" in result.headline


def test_a_budgets_price_holds_only_until_another_job_fits():
    assert om.solve(one_large_asset()).price_range("spending[1]") == pytest.approx((0, 100))


def test_a_forecast_is_a_seeded_simulation_with_fewer_runs_for_a_larger_fleet():
    fleet = SmallFleet.random(1, assets=4)
    small, large = (
        om.solve(fleet.problem(assets=fleet.register.assign(count=count), limits=yearly({"spending": 9 * count})))
        for count in (10, 10_000)
    )
    assert len(small.forecast.samples) > len(large.forecast.samples) >= 20
    assert small.forecast.samples.equals(om.simulate(small, len(small.forecast.samples)).samples)
    assert pickle.loads(pickle.dumps(small.forecast)).worst_first.mean == small.forecast.worst_first.mean
    assert small.to_dict()["forecast"]["by_epoch"]["poor"]["mean"] == small.forecast.ranges["poor", "mean"].tolist()

    unchecked = om.solve(small.problem, check=False)
    assert (unchecked.forecast, unchecked.to_dict()["forecast"]) == (None, None)
    assert "bound" in unchecked.headline
    assert len(unchecked.plot()) == len(small.plot())


def test_failures_have_their_true_spread_and_overspend_by_chance():
    result = om.solve(om.Fleet(table=FAILING, assets=register("old", 100), horizon=1, limits=yearly({"spending": 51})))
    runs = om.simulate(result, 40_000)
    assert runs.samples["failures"].std() == pytest.approx(3, rel=0.02)
    assert runs.missed["spending[1]"] == pytest.approx(stats.binom.sf(10, 100, 0.1), abs=0.01)
    assert runs.missed_by_chance == runs.missed
    assert "Every limit was kept" not in str(runs)
    assert "misses the limit on spending" in result.headline
    assert "its outcomes, such as failures, do not" in result.notes[0]


def test_overspending_that_the_states_force_is_told_from_that_by_chance():
    types = table("cost,spending", "up,run,up,0.8,0,0", "up,run,down,0.2,0,0", "down,fix,up,1,1,1")
    result = om.solve(om.Fleet(table=types, assets=register("up", 20), horizon=2, limits=yearly({"spending": 5})))
    runs = om.simulate(result, 20_000)
    assert runs.missed["spending[2]"] == pytest.approx(stats.binom.sf(5, 20, 0.2), abs=0.01)
    assert runs.missed_by_chance["spending[2]"] == 0
    assert "no work was found that fits" in result.notes[0]


def test_what_failures_have_cost_comes_out_of_the_rest_of_a_longer_budget():
    rows = "old,run,done,0.5,0,0", "old,run,done,0.5,0,2", "done,wait,done,1,1,0", "done,paint,done,1,0,1"
    limits = {"spending": {"at_most": 30, "every": 2}}
    result = om.solve(
        om.Fleet(table=table("cost,spending", *rows), assets=register("old", 20), horizon=2, limits=limits)
    )
    spent = om.simulate(result, 500).by_epoch["spending"].unstack()
    assert spent[1].std() > 3
    assert (spent[2] == (30 - spent[1]).clip(0, 20)).all()


@pytest.mark.parametrize("keys", [{"horizon": 1}, {"horizon": 3}, {"criterion": "total"}, {"discount": 0.9}])
def test_one_mdp_pays_each_outcomes_own_amounts_too(keys):
    problem = om.MDP.from_table(FAILING, start="old", **keys)
    arrays = om.MDP.from_arrays([[[0.9, 0.1], [0, 1]]], [[[0, 5], [0, 0]]], minimise=True, start=0, **keys)
    steps = np.arange(keys.get("horizon", 1_000))
    mean, square = ((0.1 * 0.9**steps) @ (5 * keys.get("discount", 1) ** steps) ** power for power in (1, 2))
    for subject in (problem, om.MDP.from_table(problem.to_table(), start="old", **keys), arrays):
        runs = om.simulate(om.solve(subject), 40_000)
        assert (runs.mean, runs.std) == pytest.approx((mean, np.sqrt(max(square - mean**2, 0))), rel=0.03, abs=1e-6)


def test_outcomes_that_share_a_next_state_or_end_the_process_keep_their_own_amounts():
    rows = "s,bet,s,0.25,4,no", "s,bet,s,0.25,-4,no", "s,bet,s,0.25,1,yes", "s,bet,s,0.25,3,yes"
    result = om.solve(om.MDP.from_table(table("cost,stop", *rows), criterion="total", ends="stop"))
    # One bet of 4 either way comes before the end, on average; the end has a variance of 1.
    assert om.simulate(result, 50_000).std == pytest.approx(np.sqrt(16 + 1), rel=0.03)


def test_an_average_has_the_spread_of_its_outcomes():
    result = om.solve(om.MDP.from_table(table("cost", "s,run,s,0.5,0", "s,run,s,0.5,2"), criterion="average"))
    assert om.simulate(result, 5_000, steps=100).std == pytest.approx(0.1, rel=0.05)


def test_a_run_pays_the_terminal_value_of_the_state_that_it_ends_in():
    keys = {"horizon": 1, "discount": 0.5, "terminal": {"old": 25}}
    one = om.simulate(om.solve(om.MDP.from_table(FAILING, start="old", **keys)), 1_000)
    fleet = om.simulate(om.solve(om.Fleet(table=FAILING, assets=register("old"), **keys)), 1_000)
    assert set(one.samples["cost"]) == set(fleet.samples["cost"]) == {5, 12.5}


def two_budgets(*order, **caps):
    """A bad unit is repaired, from upkeep, or replaced, from capital. Good ones gain a little from being replaced."""
    rows = ["good,run,good,0.8,1,0,0", "good,run,bad,0.2,1,0,0", "good,replace,good,1,0.5,0,30"]
    rows += ["bad,repair,good,1,10,10,0", "bad,replace,good,1,30,0,30"]
    limits = yearly({name: caps[name] for name in order})
    return om.Fleet(table=table("cost,upkeep,capital", *rows), assets=register("good", 50), horizon=6, limits=limits)


@pytest.mark.parametrize("capital", [1e6, 600])
def test_budgets_are_kept_whatever_their_order(capital):
    one, other = (
        om.simulate(om.solve(two_budgets(*order, upkeep=40, capital=capital)), 500)
        for order in (("capital", "upkeep"), ("upkeep", "capital"))
    )
    assert not any(one.missed.values())
    assert not any(one.worst_first.missed.values())
    assert one.samples.equals(other.samples)


def test_upkeep_is_kept_by_replacing_when_a_loose_capital_budget_is_listed_first():
    rows = (
        "good,run,good,0.8,0,0,0",
        "good,run,bad,0.2,0,0,0",
        "bad,repair,good,1,10,10,0",
        "bad,replace,good,1,30,0,30",
    )
    limits = yearly({"capital": 1e6, "upkeep": 100})
    fleet = om.Fleet(table=table("cost,upkeep,capital", *rows), assets=register("good", 50), horizon=6, limits=limits)
    assert om.simulate(om.solve(fleet), 500).by_epoch["upkeep"].max() == 100


def test_work_is_topped_up_to_a_minimum():
    rows = (
        "poor,wait,poor,1,0,0,0,1",
        "poor,fix,good,1,1,1,1,1",
        "good,wait,good,0.8,0,0,0,0",
        "good,wait,poor,0.2,0,0,0,0",
    )
    limits = {"spending": {"at_most": 10, "every": 1}, "work": {"at_least": 2.5, "every": 1}}
    fleet = om.Fleet(
        table=table("cost,spending,work,poor", *rows), assets=register("poor", 20), horizon=6, limits=limits
    )
    runs = om.simulate(om.solve(fleet), 500)
    assert not any(runs.missed.values())
    assert runs.by_epoch["work"].min() == 3


def test_an_earlier_answers_tables_go_and_nobody_elses(tmp_path):
    def files():
        return {path.name for path in tmp_path.iterdir()} - {"result.json", "report.html"}

    solved = om.solve(one_large_asset())
    infeasible = om.solve(one_large_asset(**yearly({"poor": 10})))
    solved.save(tmp_path)
    solved.forecast.save(tmp_path)
    assert files() == {"work.csv", "policy.csv", "by_epoch.csv", "forecast.csv"}
    solved.save(tmp_path)
    (tmp_path / "sweep.csv").write_text("budget,status,objective,remark\n")
    infeasible.save(tmp_path)
    assert files() == {"sweep.csv"}

    solved.save(tmp_path)
    later = (tmp_path / "result.json").stat().st_mtime + 60
    os.utime(tmp_path / "work.csv", (later, later))  # as if it had been edited
    infeasible.save(tmp_path)
    infeasible.save(tmp_path)
    assert files() == {"sweep.csv", "work.csv"}

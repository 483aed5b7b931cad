import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import spatial

import optmodels as om
from tests import cases
from tests.fleets import SmallFleet, yearly


def mdp(seed, criterion, unit=1.0, **more):
    P, R, keys = cases.random_arrays(seed, criterion, states=4, actions=3)
    use = np.random.default_rng(seed).uniform(0, 5, R.shape)
    use[-1] *= criterion != "total"  # the last state absorbs
    return om.MDP.from_arrays(P, R, quantities={"use": unit * use}, **keys, **more), (P, R, use, keys)


def hull(P, R, use, keys, sign):
    """The efficient vertices of the convex hull of every deterministic policy's two totals."""
    choices = [np.array(choice) for choice in itertools.product(range(3), repeat=4)]
    points = np.array([[cases.worth(P, amounts, keys, choice).mean() for amounts in (use, R)] for choice in choices])
    vertices = points[spatial.ConvexHull(points).vertices]
    first, last = vertices[np.argmin(sign * vertices[:, 0])], vertices[np.argmax(vertices[:, 1])]
    on_or_above = (vertices[:, 1] - first[1]) * abs(last[0] - first[0]) >= (
        (last[1] - first[1]) * abs(vertices[:, 0] - first[0]) - 1e-12
    )
    efficient = vertices[on_or_above & (sign * vertices[:, 0] <= sign * last[0])]
    return efficient[np.argsort(efficient[:, 0])]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("criterion", ["discounted", "average"])
@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_the_corners_are_those_of_the_hull_of_all_policies(seed, criterion, sense, sign):
    problem, arrays = mdp(seed, criterion)
    curve = om.frontier(problem, "use", sense=sense)
    assert list(curve.table) == ["use", "objective", "price"]
    assert curve.table[["use", "objective"]].to_numpy() == pytest.approx(hull(*arrays, sign))
    assert curve.tolerance == 0


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_the_quantity_does_not_matter(unit):
    problem, arrays = mdp(0, "discounted", unit)
    found = om.frontier(problem, "use").table[["use", "objective"]].to_numpy()
    assert found / [unit, 1] == pytest.approx(hull(*arrays, 1))


@pytest.mark.parametrize("criterion", ["discounted", "total", "finite"])
def test_between_corners_a_limit_gives_the_line_and_its_price(criterion):
    problem, _ = mdp(1, criterion)
    table = om.frontier(problem, "use").table
    assert len(table) > 2
    for (_, left), (_, right) in itertools.pairwise(table.iterrows()):
        result = om.solve(problem.replace(limits={"use": {"at_most": (left["use"] + right["use"]) / 2}}))
        assert result.objective == pytest.approx((left["objective"] + right["objective"]) / 2, rel=1e-8)
        assert result.shadow_prices["use"] == pytest.approx(left["price"], rel=1e-5)
    assert table["price"].iloc[-1] == 0


def test_each_corner_has_the_policy_that_earns_it():
    problem, (P, R, _, keys) = mdp(2, "discounted")
    curve = om.frontier(problem, "use")
    for corner, objective in enumerate(curve.table["objective"]):
        assert cases.worth(P, R, keys, curve.actions(corner).to_numpy()).mean() == pytest.approx(objective)


def test_ties_make_no_corners():
    offers = {"a": (0, 9), "worse a": (0, 12), "b": (1, 5), "on the edge": (2, 3), "c": (3, 1), "worse c": (5, 1)}
    rows = [("s", action, {"s": 1}, cost, use) for action, (use, cost) in offers.items()]
    curve = om.frontier(om.MDP.from_table(cases.table(rows, "cost", "use"), horizon=1), "use")
    assert curve.table.to_numpy().tolist() == [[0, 9, -4], [1, 5, -2], [3, 1, 0]]


def test_a_fleet_keeps_its_budgets_along_the_curve():
    fleet = SmallFleet.random(1, assets=6, discount=1.0)
    curve = om.frontier(fleet.problem(limits=yearly({"spending": 12})), "hours")
    assert len(curve.table) > 2
    for hours, objective, _ in curve.table.to_numpy():
        model = om.formulate(fleet.problem(limits=yearly({"spending": 12})))
        model.crew = pyo.Constraint(expr=model.total["hours"] <= hours)
        assert om.solve(model, cold=True).objective == pytest.approx(objective)
    assert "would also bar" in curve.notes[0]
    assert curve.table["objective"].iloc[-1] == pytest.approx(fleet.lp({"spending": 12})[0])


def test_a_huge_budget_may_be_followed_by_none():
    fleet = SmallFleet.random(2, assets=5)
    caps = np.array([9.0, 0, 0, 0])
    table = fleet.table.assign(spending=lambda rows: rows["spending"] * 1e16)
    curve = om.frontier(fleet.problem(table=table, limits=yearly({"spending": list(caps * 1e16)})), "hours")
    assert curve.table["objective"].iloc[-1] == pytest.approx(fleet.lp({"spending": caps})[0])


@pytest.mark.parametrize("seed", range(6))
def test_the_free_end_has_the_work_list_of_a_plain_solve(seed):
    problem = SmallFleet.random(seed, assets=6).problem(limits=yearly({"spending": 12}))
    assert om.frontier(problem, "hours").corners[-1].decision == om.solve(problem).decision


def test_one_periods_name_does_not_pass_for_the_total():
    fleet = SmallFleet.random(1)
    with pytest.raises(om.InputError, match="names one period"):
        om.frontier(fleet.problem(limits=None), "spending[1]")
    with pytest.raises(om.InputError, match="names one period"):
        fleet.problem(limits={"spending[1]": {"at_most": 5}})


@pytest.mark.parametrize("in_a_file", [False, True])
def test_a_column_may_be_named_like_a_period(in_a_file, tmp_path):
    rows = [("a", "cheap", "a", 1, 1, 2), ("a", "frugal", "a", 1, 3, 0)]
    table = pd.DataFrame(rows, columns=["state", "action", "next_state", "probability", "cost", "use[1]"])
    table.to_csv(tmp_path / "table.csv", index=False)
    source = tmp_path / "table.csv" if in_a_file else table
    problem = om.MDP.from_table(source, discount=0.9, limits={"use[1]": {"at_most": 5}})
    assert om.solve(problem).objective == pytest.approx(2.5 * 1 + 7.5 * 3)


def test_the_stated_tolerance_holds():
    problem = SmallFleet.random(1, types=5, assets=10, horizon=6).problem()
    exact = om.frontier(problem, "spending", tolerance=0).table
    rough = om.frontier(problem, "spending", tolerance=0.02)
    errors = np.interp(exact["spending"], rough.table["spending"], rough.table["objective"]) - exact["objective"]
    assert len(rough.table) < len(exact) / 3
    assert 0 < errors.max() <= rough.tolerance <= 0.02 * np.ptp(exact["objective"])
    assert "of the true curve" in str(rough)


def test_limits_that_conflict_leave_no_curve():
    curve = om.frontier(SmallFleet.random(1).problem(limits={"hours": {"at_most": -1}}), "spending")
    assert curve.status == "infeasible"
    assert curve.table.empty
    assert "hours" in str(curve)


def test_the_inputs_shown_are_those_that_were_given():
    problem, _ = mdp(0, "discounted", limits={"use": {"at_most": 20}})
    inputs = om.frontier(problem, "use").to_dict()["inputs"]
    assert inputs["limits"]["use"]["at_most"] == 20
    assert not inputs.get("goals")


def test_the_command_saves_the_corners_and_their_policies(cli, tmp_path):
    SmallFleet.random(1, types=1).table.drop(columns="type").to_csv(tmp_path / "machine.csv", index=False)
    ran = cli("frontier machine.csv --set discount=0.9 --against spending --json --out curve")
    corners = pd.read_csv(tmp_path / "curve" / "frontier.csv")
    assert ran.status == 0
    assert [corner["objective"] for corner in ran.json["corners"]] == pytest.approx(corners["objective"])
    assert pd.read_csv(tmp_path / "curve" / "policies.csv")["corner"].nunique() == len(corners) > 1
    assert "Did you mean" in cli("frontier machine.csv --set discount=0.9 --against spendng").err

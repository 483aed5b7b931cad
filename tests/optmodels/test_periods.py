"""Limits for each period, on an MDP. One asset of a small fleet is such an MDP."""

import pandas as pd
import pyomo.environ as pyo
import pytest

import optmodels as om
from tests.fleets import SmallFleet, yearly


def machine(horizon, discount=0.9):
    fleet = SmallFleet.random(5, types=1, assets=1, horizon=horizon, discount=discount, states=4)
    fleet.assets = [(0, 2, 1.0)]
    return fleet, om.MDP.from_table(fleet.table.drop(columns="type"), horizon=horizon, discount=discount, start=2)


@pytest.mark.parametrize("way", [{}, {"solver": "cbc"}, {"route": "decomposition"}, {"form": "value"}], ids=str)
@pytest.mark.parametrize(("every", "cap"), [(1, 1.1), (3, 3.2), (3, [4, 2, 0.5])])
def test_optimum_and_prices_agree_with_an_lp_written_out(every, cap, way):
    fleet, problem = machine(8)
    result = om.solve(problem.replace(limits=yearly({"spending": cap}, every)), **way)
    objective, prices = fleet.lp({"spending": cap}, every, barring=())
    assert result.status == "optimal"
    assert result.objective == pytest.approx(objective, rel=1e-8)
    assert result.shadow_prices == pytest.approx(prices, abs=1e-5)
    assert result.by_epoch["spending"][:every].sum() == pytest.approx(result.limits["spending[1]"].use)
    assert result.by_epoch["cost"] @ 0.9 ** (result.by_epoch.index - 1.0) == pytest.approx(objective)


@pytest.mark.parametrize("route", [None, "decomposition"])
def test_there_is_no_cliff_at_many_rows(route):
    fleet, problem = machine(90, 0.99)
    result = om.solve(problem.replace(limits=yearly({"spending": 1.1})), route=route)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(fleet.lp({"spending": 1.1}, barring=())[0], rel=1e-8)


def test_rows_written_by_hand_give_the_same_answer():
    fleet, problem = machine(8)
    model = om.formulate(problem)
    model.caps = pyo.ConstraintList()
    for epoch in range(1, 9):
        own = [(s, a) for e, s, a in model.occupancy if e == epoch]
        spent = sum(fleet.amounts["spending"][0, s, a] * model.occupancy[epoch, s, a] for s, a in own)
        model.caps.add(spent <= 1.1 * 0.9 ** (epoch - 1))
    assert om.solve(model).objective == pytest.approx(fleet.lp({"spending": 1.1}, barring=())[0])


def test_periods_that_cannot_hold_together_are_named():
    fleet, problem = machine(12)
    caps = {"spending": 0.2, "poor": [1, 1, 0.05, *[1] * 9]}
    result = om.solve(problem.replace(limits=yearly(caps)))
    assert fleet.lp(caps, barring=())[0] is None
    assert result.status == "infeasible"
    assert "poor[3]" in result.conflict
    assert set(result.conflict) <= {"poor[3]", "spending[1]", "spending[2]"}


def test_the_lesson_moves_one_period_and_finds_its_price():
    _, problem = machine(2)
    problem = problem.replace(limits=yearly({"spending": 1.1}))
    price = om.solve(problem).shadow_prices["spending[1]"]
    assert f"a change of {price:.6g} for each unit" in " ".join(str(om.explain(problem)).split())


def test_a_saved_result_has_the_table_by_epoch(tmp_path):
    result = om.solve(machine(5)[1].replace(limits=yearly({"spending": 1.1})))
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "by_epoch.csv")["spending"][0] == pytest.approx(1.1)
    assert "spending against its limit" in result.plot()[1].get_label()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"limits.spending": {"at_most": [1, 2], "every": 1}}, "2 numbers, but 5 epochs make 5 runs"),
        ({"limits.spending": {"at_most": [1, 2]}}, "needs `every`"),
        ({"limits.spending": {"at_most": 1, "every": 0}}, "every is 0"),
        ({"limits.spending": {"at_most": 1, "every": 1}, "horizon": None}, "`every` needs a horizon"),
    ],
)
def test_bad_periods_are_refused(keys, message):
    with pytest.raises(om.InputError, match=message):
        machine(5)[1].replace(**keys)


@pytest.mark.slow
def test_spare_parts_at_full_size_keeps_a_cap_in_each_year():
    plain = om.solve(om.example("spare-parts"))
    cap = 0.6 * 12 * plain.by_epoch["spending"].mean()
    result = om.solve(om.example("spare-parts", limits=yearly({"spending": cap}, 12)))
    assert result.status == "optimal"
    assert result.check.passed
    assert result.objective < plain.objective
    assert max(limit.use for limit in result.limits.values()) == pytest.approx(cap)


@pytest.mark.parametrize("route", [None, "decomposition"])
def test_a_goal_may_drive_a_limited_quantity_to_nothing(route):
    problem = machine(6)[1].replace(limits=yearly({"spending": 1.1}), goals={"spending": {"sense": "min"}})
    result = om.solve(problem, route=route)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(machine(6)[0].lp({"spending": 0}, barring=())[0])

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import optmodels as om
from formulations.mdp.fleets import runs
from tests.fleets import SmallFleet, yearly

CAPS = {"spending": 9.0, "hours": 8.0}


def uses(fleet, result, name):
    """What the work list uses, from the test's own arrays."""
    units = {f"a{number}": asset for number, asset in enumerate(fleet.assets)}
    return sum(
        line["count"] * size * fleet.amounts[name][kind, state, line["action"]]
        for line in result.decision["work"]
        for kind, state, size in [units[line["asset"]]]
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "way",
    [{}, {"cold": True}, {"solver": "cbc"}, {"route": "decomposition"}, {"form": "value"}],
    ids=lambda way: "-".join(map(str, way.values())) or "default",
)
def test_a_fleet_agrees_with_an_lp_that_has_a_block_for_each_asset(seed, way):
    fleet = SmallFleet.random(seed, types=3, assets=7, horizon=5)
    result = om.solve(fleet.problem(limits=yearly(CAPS)), **way)
    objective, prices = fleet.lp(CAPS)
    assert result.status == "optimal"
    assert result.check.passed
    assert result.objective == pytest.approx(objective, rel=1e-8)
    assert result.shadow_prices == pytest.approx(prices, abs=1e-5)
    assert all(uses(fleet, result, name) <= cap + 1e-9 for name, cap in CAPS.items())


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_the_unit_of_size_does_not_matter(unit):
    fleet = SmallFleet.random(1, assets=6)
    register = fleet.register.assign(size=lambda rows: rows["size"] * unit)
    result = om.solve(fleet.problem(assets=register, limits=yearly({"spending": 9 * unit})))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(unit * fleet.lp({"spending": 9})[0], rel=1e-8)
    assert result.decision == om.solve(fleet.problem(limits=yearly({"spending": 9}))).decision


def test_more_types_than_groups_agree_with_the_whole_lp_solved_cold():
    fleet = SmallFleet.random(0, types=130, assets=200, horizon=6)
    problem = fleet.problem(limits=yearly({"spending": 400}))
    decomposed = om.solve(problem, route="decomposition")
    assert decomposed.status == "optimal"
    assert decomposed.objective == pytest.approx(om.solve(problem, cold=True).objective, rel=1e-8)


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_a_row_added_in_pyomo_binds_the_work_list_too(solver):
    fleet = SmallFleet.random(2, assets=8)
    model = om.formulate(fleet.problem(limits=yearly({"spending": 20})))
    first = [index for index in model.occupancy if index[0] == 1]
    hours = sum(fleet.amounts["hours"][int(k[1:]), s, a] * model.occupancy[e, k, s, a] for e, k, s, a in first)
    model.crew = pyo.Constraint(expr=hours <= 3.5)
    result = om.solve(model, solver)
    caps = {"spending": 20, "hours": [3.5, 1e6, 1e6, 1e6]}
    assert result.objective == pytest.approx(fleet.lp(caps, barring="spending")[0], rel=1e-8)
    assert uses(fleet, result, "hours") <= 3.5


@pytest.mark.parametrize("seed", range(6))
def test_with_one_epoch_the_work_list_is_the_best_knapsack(seed):
    fleet = SmallFleet.random(seed, assets=6, horizon=1)
    ending = np.array([0.0, 11.0, 30.0])
    result = om.solve(fleet.problem(limits=yearly(CAPS), terminal=dict(enumerate(ending))))
    fleet.amounts["all"] = fleet.amounts["cost"] + 0.9 * (fleet.P @ ending).swapaxes(1, 2)

    def total(name, actions):
        return sum(size * fleet.amounts[name][k, s, a] for (k, s, size), a in zip(fleet.assets, actions, strict=True))

    lists = itertools.product(range(3), repeat=6)
    best = min(total("all", one) for one in lists if all(total(name, one) <= cap for name, cap in CAPS.items()))
    assert uses(fleet, result, "all") == pytest.approx(best)
    low, high = om.simulate(result, 20_000, confidence=0.9999).interval
    assert low < best < high


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("caps", [{"spending": 8.0}, CAPS], ids=["money", "money-and-hours"])
def test_the_joint_mdp_lies_between_the_bound_and_the_simulated_policy(seed, caps):
    fleet = SmallFleet.random(seed)
    result = om.solve(fleet.problem(limits=yearly(caps)))
    simulation = om.simulate(result, 20_000, confidence=0.9999)
    joint = fleet.joint(caps)
    assert result.objective <= joint + 1e-9
    assert joint <= simulation.interval[1]
    assert simulation.mean < 1.15 * joint
    assert all(simulation.by_epoch[name].max() <= cap + 1e-9 for name, cap in caps.items())
    assert not any(simulation.missed.values())
    assert not any(simulation.worst_first.missed.values())


def test_with_no_limits_each_unit_follows_its_own_optimum():
    fleet = SmallFleet.random(3)
    for method in ("lp", "policy-iteration"):
        result = om.solve(fleet.problem(), method=method)
        assert result.objective == pytest.approx(fleet.joint({}))
    simulation = om.simulate(result, 20_000, confidence=0.9999)
    assert simulation.interval[0] < result.objective < simulation.interval[1]
    assert simulation.worst_first is None


def test_the_interpreted_loop_gives_the_runs_that_the_compiled_one_does(monkeypatch):
    fleet = SmallFleet.random(0)
    result = om.solve(fleet.problem(assets=fleet.register.assign(count=[1, 4, 2]), limits=yearly(CAPS)))
    interpreted = om.simulate(result, 30)
    monkeypatch.setattr(runs, "_WORTH_COMPILING", 0)
    pd.testing.assert_frame_equal(om.simulate(result, 30).samples, interpreted.samples)


def many(fleet, limits, count=10_000):
    return om.solve(fleet.problem(assets=fleet.register.assign(count=count), limits=limits))


@pytest.mark.parametrize("every", [1, 3])
def test_many_like_units_come_near_the_bound_within_the_budget(every):
    fleet = SmallFleet.random(1, assets=4, horizon=6)
    fleet.amounts["spending"] = fleet.amounts["spending"] + 0.5  # even waiting costs something
    result = many(fleet, yearly({"spending": 90_000 * every}, every))
    simulation = om.simulate(result, 300)
    assert sum(line["count"] for line in result.decision["work"]) == 40_000
    assert result.objective == pytest.approx(10_000 * fleet.lp({"spending": 9 * every}, every, barring=())[0])
    assert not any(simulation.missed.values())
    assert abs(simulation.gap) < 0.002
    assert simulation.worst_first.mean > simulation.mean


def test_a_limit_on_condition_is_followed_and_its_misses_are_counted():
    fleet = SmallFleet.random(1, assets=4, horizon=6)
    fleet.amounts["cost"] = fleet.amounts["spending"]
    result = many(fleet, yearly({"poor": [1e9, *[8_000] * 5]}))
    simulation = om.simulate(result, 400)
    poor = simulation.by_epoch["poor"].unstack()
    assert poor.mean().to_numpy() == pytest.approx(result.by_epoch["poor"], rel=0.01)
    assert simulation.missed["poor[4]"] == (poor[4] > 8_000).mean()
    assert 0.3 < simulation.missed["poor[4]"] < 0.7
    assert "poor[4]" in str(simulation)


def test_of_two_limits_that_pull_apart_the_budget_is_the_one_that_is_kept():
    fleet = SmallFleet.random(1, assets=4, horizon=6)
    fleet.amounts["risk"] = fleet.P[..., -1].swapaxes(1, 2)
    free = many(fleet, yearly({"spending": 900}), 100)
    result = many(fleet, yearly({"risk": free.by_epoch["risk"].tolist(), "spending": 900}), 100)
    missed = om.simulate(result, 300).missed
    assert not any(share for name, share in missed.items() if name.startswith("spending"))
    assert any(missed.values())


def test_a_limit_that_whole_units_cannot_meet_gets_a_note():
    fleet = SmallFleet.random(0)
    result = om.solve(fleet.problem(limits={"spending": {"equal_to": 20.0001, "every": 1}}))
    assert result.status == "optimal"
    assert uses(fleet, result, "spending") < 20.0001
    assert "No work list in whole units" in result.notes[0]


def test_limits_that_cannot_hold_are_named():
    fleet = SmallFleet.random(1, assets=6)
    caps = {"spending": 1.0, "poor": [100, 100, 0.01, 100]}
    assert fleet.lp(caps)[0] is None
    result = om.solve(fleet.problem(limits=yearly(caps)))
    assert result.status == "infeasible"
    assert "poor[3]" in result.conflict
    assert result.to_dict()["decision"] == {}


def test_one_type_needs_no_type_column_and_states_may_be_variables(tmp_path):
    fleet = SmallFleet.random(4, types=1, assets=4)
    table = fleet.table.drop(columns="type").rename(columns={"state": "wear", "next_state": "next_wear"})
    table.assign(coated=True, next_coated=True).to_csv(tmp_path / "types.csv", index=False)
    register = fleet.register.drop(columns="type").rename(columns={"state": "wear"})
    register.astype({"wear": float}).assign(coated="TRUE").to_csv(tmp_path / "register.csv", index=False)
    problem = fleet.problem(table=tmp_path / "types.csv", assets=tmp_path / "register.csv", limits=yearly(CAPS))
    assert om.solve(problem).objective == pytest.approx(fleet.lp(CAPS)[0])


def test_a_table_may_change_with_the_epoch():
    fleet = SmallFleet.random(4, horizon=3, discount=0.5)
    table = pd.concat(fleet.table.assign(epoch=e + 1, cost=lambda rows, e=e: rows["cost"] / 2**e) for e in range(3))
    result = om.solve(fleet.problem(table=table, discount=1, limits=yearly(CAPS)))
    assert result.objective == pytest.approx(fleet.lp(CAPS)[0])
    assert not any(om.simulate(result, 50).missed.values())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("b,t7,1,1,1", "register.csv, row 3, column 'type': `table` has no type 't7'"),
        ("b,t1,bad,1,1", "register.csv, row 3, column 'state': `table` has no state 'bad'"),
        ("a,t1,1,1,1", "register.csv, row 3, column 'asset': 'a' is in row 2 too"),
        ("b,t1,1,2.5,1", "row 3, column 'count': 2.5 is no number of units"),
        ("b,t1,1,1,0", "row 3, column 'size': the size is 0"),
        ("b,t1,1,1,", "row 3, column 'size': the cell is empty"),
        (",t1,1,1,1", "row 3, column 'asset': the cell is empty"),
    ],
)
def test_an_error_in_the_register_names_its_row(tmp_path, line, message):
    (tmp_path / "register.csv").write_text(f"asset,type,state,count,size\na,t0,0,1,1\n{line}\n")
    with pytest.raises(om.InputError, match=message):
        SmallFleet.random(0).problem(assets=tmp_path / "register.csv")


@pytest.mark.slow
def test_the_example_is_copied_solved_and_saved(cli, tmp_path):
    assert "synthetic" in cli("example fleet --out bridges").out
    ran = cli("solve bridges/problem.toml --set horizon=8 --out plan")
    work = pd.read_csv(tmp_path / "plan" / "work.csv")
    register = pd.read_csv(tmp_path / "bridges" / "register.csv")
    prices = pd.read_csv(tmp_path / "bridges" / "types.csv").groupby(["type", "state", "action"])["spending"].first()
    priced = work[["asset", "action"]].merge(register).join(prices, on=["type", "state", "action"])
    assert ran.status == 0
    assert ran.out.startswith("Now: ")
    assert "by lot" not in ran.out
    assert work["asset"].tolist() == register["asset"].tolist()
    assert 2450 < priced["spending"] @ priced["size"] <= 2500
    assert (tmp_path / "plan" / "report.html").read_text().count("<img") == 3
    simulated = cli("evaluate bridges/problem.toml --set horizon=8 --runs 50 --json").json
    assert simulated["bound"] < simulated["worst_first"]["mean"]


def test_a_changed_copy_reads_the_register_against_the_new_table():
    fleet = SmallFleet.random(0, assets=5)
    changed = fleet.problem(limits=yearly(CAPS)).replace(table=fleet.table[::-1])
    assert om.solve(changed).objective == pytest.approx(fleet.lp(CAPS)[0])


@pytest.mark.slow
def test_a_thousand_bridges_come_within_one_percent_of_the_bound():
    result = om.solve(om.family("bridges", 100))
    simulation = om.simulate(result, 200)
    assert result.status == "optimal"
    assert -0.001 < simulation.gap < 0.01
    assert not any(simulation.missed.values())

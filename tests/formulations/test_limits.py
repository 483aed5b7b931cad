"""Limits, goals, deterministic policies and sensitivity on MDPs."""

from itertools import product

import numpy as np
import pytest

import optmodels as om
from formulations.mdp.constrained import deterministic
from tests import cases
from tests.cases import table

CAP = {"in_repair": {"at_most": 0.08}}


@pytest.mark.parametrize("solver", cases.ALL_SOLVERS)
@pytest.mark.parametrize("way", [{}, {"form": "value"}, {"cold": True}, {"route": "decomposition"}], ids=str)
def test_tijms_with_a_cap_on_repair_time(solver, way):
    result = om.solve(cases.tijms(limits=CAP), solver, **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.44228571, abs=1e-8))
    assert result.shadow_prices == pytest.approx({"in_repair": -1.257143}, abs=1e-6)
    assert [entry["state"] for entry in result.decision["randomised"]] == [{"state": 3}]
    assert (result.limits["in_repair"].use, result.limits["in_repair"].slack) == (pytest.approx(0.08), 0)

    refused = om.solve(cases.tijms(limits={"in_repair": {"at_most": 0.05}}), solver, **way)
    assert (refused.status, refused.conflict) == ("infeasible", ("in_repair",))
    assert refused.limits["in_repair"].nearest == pytest.approx(1 / 13)


@pytest.mark.parametrize("criterion", cases.CRITERIA)
@pytest.mark.parametrize("count", range(1, 6))
def test_decomposition_equals_a_cold_solve_and_prices_match_finite_differences(criterion, count):
    problem = cases.limited(count + 1, criterion, count)
    cold = om.solve(problem, cold=True)
    for way in ({}, {"route": "decomposition"}):
        result = om.solve(problem, **way)
        assert (result.status, result.objective) == ("optimal", pytest.approx(cold.objective, rel=1e-8))
    assert len(om.solve(problem).decision["randomised"]) <= count
    for name, limit in problem.limits.items():
        moved = om.solve(problem.replace(**{f"limits.{name}.{limit.relation}": limit.target + 1e-6}), cold=True)
        assert (moved.objective - cold.objective) / 1e-6 == pytest.approx(
            result.shadow_prices[name], rel=1e-4, abs=1e-6
        )


def test_limits_conflict_by_name_and_the_rest_are_left_out():
    problem = om.example("mdp", limits={"cost": {"at_most": 21.5}, "downtime": {"at_least": 0.5}})
    result = om.solve(problem)
    assert (result.status, result.conflict) == ("infeasible", ("cost", "downtime"))
    alone = om.solve(problem.replace(**{"limits.cost": None}))
    assert result.limits["cost"].nearest == pytest.approx(alone.objective)


TWO_HOMES = table(
    [
        ("a", "stay", {"a": 1}, 1, 1),
        ("a", "move", {"b": 1}, 0, 0),
        ("b", "stay", {"b": 1}, 0.2, 0),
        ("b", "move", {"a": 1}, 0, 1),
    ],
    "reward",
    "wear",
)


def test_a_value_that_no_stationary_policy_attains_is_a_bound_that_the_policy_comes_near():
    result = om.solve(om.MDP.from_table(TWO_HOMES, criterion="average", start="a", limits={"wear": {"at_most": 0.5}}))
    assert (result.status, result.bound) == ("feasible", pytest.approx(0.6))
    assert 0.999 * 0.6 <= result.objective < 0.6
    assert "No stationary policy" in result.notes[0]


def test_a_deterministic_policy_cannot_share_its_time_between_classes():
    problem = om.MDP.from_table(
        TWO_HOMES, criterion="average", start="a", limits={"wear": {"at_most": 0.5}}, deterministic=True
    )
    result = om.solve(problem)
    assert (result.status, result.objective, result.actions.tolist()) == (
        "optimal",
        pytest.approx(0.2),
        ["move", "stay"],
    )


@pytest.mark.parametrize("solver", cases.SOLVERS)
@pytest.mark.parametrize("criterion", ["discounted", "average", "total"])
@pytest.mark.parametrize("seed", range(3))
def test_the_deterministic_policy_is_the_best_of_all_that_meet_the_limit(solver, criterion, seed):
    P, R, keys = cases.random_arrays(seed, criterion, density=1)
    use = np.random.default_rng(seed).random(R.shape) * (R != 0)
    policies = [
        [cases.worth(P, amounts, keys, np.array(c)).mean() for amounts in (R, use)] for c in product((0, 1), repeat=4)
    ]
    cap = np.quantile([used for _, used in policies], 0.3) + 1e-6
    problem = om.MDP.from_arrays(P, R, quantities={"use": use}, limits={"use": {"at_most": cap}}, **keys)
    result = om.solve(problem.replace(deterministic=True), solver)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(max(r for r, used in policies if used <= cap)),
    )
    assert result.decision["cost_of_determinism"] == pytest.approx(
        om.solve(problem).objective - result.objective, abs=1e-8
    )
    assert set(result.policy.to_numpy().ravel()) == {0, 1}
    assert om.solve(om.formulate(problem.replace(deterministic=True)), solver).objective == pytest.approx(
        result.objective
    )


@pytest.mark.parametrize("solver", cases.SOLVERS)
@pytest.mark.parametrize("target", [0.08, 0.05])
def test_goals_come_first_and_the_objective_last(solver, target):
    problem = cases.tijms(goals={"in_repair": {"at_most": target}})
    capped = om.solve(cases.tijms(limits={"in_repair": {"at_most": max(target, 1 / 13)}}))
    for subject in (problem, om.formulate(problem)):
        result = om.solve(subject, solver)
        assert (result.status, result.objective) == ("optimal", pytest.approx(capped.objective))
        assert result.levels == pytest.approx([max(0, 1 / 13 - target)], abs=1e-9)


def test_regret_is_the_loss_from_taking_an_action_once():
    result = om.solve(cases.puterman())
    assert result.regret.to_dict() == pytest.approx({("s1", "a11"): 0, ("s1", "a12"): -60 / 7 + 9, ("s2", "a21"): 0})


def test_a_price_holds_between_the_uses_of_two_neighbouring_policies():
    free = om.solve(cases.tijms()).totals["in_repair"]
    assert om.solve(cases.tijms(limits=CAP)).price_range("in_repair") == pytest.approx((1 / 13, free))
    assert om.solve(cases.tijms(limits={"in_repair": {"at_most": 1}})).price_range("in_repair") == pytest.approx(
        (free, np.inf)
    )


@pytest.mark.parametrize("keys", [{"discount": 0.9}, {"criterion": "average"}])
@pytest.mark.parametrize("limited", [False, True])
def test_the_policy_holds_just_inside_a_costs_range_and_not_just_outside(keys, limited):
    P, R, _ = cases.random_arrays(5, "discounted", density=1)
    use = np.random.default_rng(5).random(R.shape)
    free = om.solve(om.MDP.from_arrays(P, R, quantities={"use": use}, minimise=True, **keys)).totals["use"]

    def solved(costs):
        limits = {"use": {"at_most": 0.97 * free}} if limited else {}
        return om.solve(om.MDP.from_arrays(P, costs, quantities={"use": use}, minimise=True, limits=limits, **keys))

    result = solved(R)
    for pair in product(range(2), repeat=2):
        for end, outwards in zip(result.cost_range(*pair), (-1e-4, 1e-4), strict=True):
            for step, holds in ((-outwards, True), (outwards, False)) if np.isfinite(end) else ():
                costs = R.copy()
                costs[pair] = end + step
                assert np.allclose(solved(costs).policy, result.policy) == holds


def test_flow_on_a_cycle_that_is_never_entered_is_not_taken_for_a_policy():
    rows = [("s", "quit", {"end": 1}, 1, 0), ("s", "enter", {"loop": 1}, 9, 0), ("end", "rest", {"end": 1}, 0, 0)]
    rows += [("loop", "spin", {"loop": 1}, 1, 1), ("loop", "quit", {"end": 1}, 0, 1)]
    limits = {"turns": {"at_least": 1}, "cost": {"at_most": 50}}
    problem = om.MDP.from_table(table(rows, "cost", "turns"), criterion="total", start="s", limits=limits)
    mixed = om.solve(problem)
    enters, spins = mixed.policy.loc["s", "enter"], mixed.policy.loc["loop", "spin"]
    assert "cycle that its policy never enters" in mixed.notes[0]
    assert enters / (1 - spins) == pytest.approx(1)
    assert (mixed.bound, mixed.objective) == pytest.approx((2, 1 - enters + enters * (9 + spins / (1 - spins))))
    pure = om.solve(problem.replace(deterministic=True))
    assert (pure.status, pure.objective) == ("optimal", pytest.approx(9))


@pytest.mark.parametrize("seed", range(3))
def test_a_problem_too_large_for_its_milp_gets_the_best_rounding_that_meets_the_limit(monkeypatch, seed):
    monkeypatch.setattr(deterministic, "LARGE_PAIRS", 0)
    P, R, _ = cases.random_arrays(seed + 1, "discounted", states=8, actions=3, density=0.6)
    free = om.MDP.from_arrays(P, R, quantities={"q": R - R.min()}, discount=0.9, start=0)
    cap = 0.9 * om.solve(free).totals["q"]
    problem = free.replace(limits={"q": {"at_most": cap}})
    mixed = om.solve(problem)
    [lottery] = mixed.decision["randomised"]
    roundings = [om.evaluate(free, {**mixed.actions, lottery["state"]["state"]: a}) for a in lottery["actions"]]
    best = max(rounding.objective for rounding in roundings if rounding.totals["q"] <= cap)

    result = om.solve(problem.replace(deterministic=True))
    assert (result.status, result.objective, result.solver.bound) == ("feasible", pytest.approx(best), mixed.objective)
    assert "best rounding" in result.notes[0]

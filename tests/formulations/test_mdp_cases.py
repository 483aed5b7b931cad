"""Textbook MDPs, and inputs that trip other tools, by every solver, form and method."""

import numpy as np
import pytest
from scipy import sparse

import optmodels as om
from tests import cases
from tests.cases import FOREST, table

pytestmark = pytest.mark.parametrize("way", cases.WAYS, ids=cases.name_of)


def solved(problem, way):
    result = om.solve(problem, **way)
    assert (result.status, result.check.passed) == ("optimal", True)
    return result


def test_tijms_repairs_only_in_state_4(way):
    result = solved(cases.tijms(), way)
    assert result.objective == pytest.approx(0.43378995, abs=1e-8)
    assert result.actions.tolist() == ["run"] * 3 + ["repair"] * 3
    assert result.occupancy.sum() == pytest.approx(1)


def test_values_may_be_negative(way):
    result = solved(cases.puterman(), way)
    assert result.values.to_dict() == pytest.approx({"s1": -60 / 7, "s2": -20})
    assert result.occupancy.to_dict() == pytest.approx(
        {("s1", "a11"): 20 / 21, ("s1", "a12"): 0, ("s2", "a21"): 400 / 21}
    )
    assert [solved(cases.puterman(discount=d), way).actions["s1"] for d in (0.9, 0.92)] == ["a12", "a11"]


def test_putermans_inventory(way):
    result = solved(cases.inventory(), way)
    assert result.values[1].tolist() == pytest.approx([67 / 16, 129 / 16, 194 / 16, 227 / 16])
    assert result.actions[1].tolist() == [3, 0, 0, 0]


def test_the_forest_in_every_layout(way):
    P, R = FOREST
    state, action = np.divmod(np.arange(6)[::-1], 2)
    for problem in (
        om.MDP.from_arrays(P, R, discount=0.9),
        om.MDP.from_arrays(
            [sparse.csr_matrix(block) for block in P], np.repeat(R.T[..., None], 3, axis=2), discount=0.9
        ),
        om.MDP.from_pairs(R[state, action], P[action, state], state, action, discount=0.9),
    ):
        assert solved(problem, way).values.tolist() == pytest.approx([26.244, 29.484, 33.484])
    assert solved(om.MDP.from_arrays(P, R, criterion="average"), way).objective == pytest.approx(3.24)


def test_iteration_secures_the_values_and_not_only_the_policy(way):
    P, R = [[[0.5, 0.5], [0.8, 0.2]], [[0, 1], [0.1, 0.9]]], [[5, 10], [-1, 2]]
    assert solved(om.MDP.from_arrays(P, R, discount=0.99), way).values.tolist() == pytest.approx(
        [392.2991, 386.1607], abs=1e-4
    )
    assert solved(om.MDP.from_arrays([[[1]]], [[1]], discount=0.999), way).objective == pytest.approx(1000)


@pytest.mark.parametrize("reward", [0, 3])
@pytest.mark.parametrize("keys", [{"discount": 0.5}, {"criterion": "average"}, {"horizon": 2}])
def test_ties_go_to_the_first_action(way, reward, keys):
    result = solved(om.MDP.from_arrays(FOREST[0], np.full((3, 2), reward), **keys), way)
    assert result.objective == pytest.approx(reward * (1 if "criterion" in keys else 2))
    assert set(result.actions) == {0}


def test_a_forbidden_action_is_absent(way):
    rows = [
        ("up", "run", {"up": 0.5, "down": 0.5}, 0),
        ("up", "service", {"up": 1}, 4),
        ("down", "repair", {"up": 1}, 10),
    ]
    result = solved(om.MDP.from_table(table(rows, "cost"), discount=0.9), way)
    assert result.values.tolist() == pytest.approx([31.0345, 37.9310], abs=1e-4)


def test_states_that_are_never_reached_get_their_own_best_action(way):
    rows = [("a", "stay", {"a": 1}, 1), ("b", "poor", {"a": 1}, 0), ("b", "good", {"b": 1}, 2)]
    problem = om.MDP.from_table(table(rows, "reward"), discount=0.5, start="a")
    subjects = [problem] if "route" in way or "method" in way else [problem, om.formulate(problem, way.get("form"))]
    for subject in subjects:
        result = solved(subject, way)
        assert (result.actions["b"], result.values["b"], result.occupancy["b"].sum()) == ("good", pytest.approx(4), 0)


def test_the_average_with_a_periodic_class_a_second_class_and_a_transient_state(way):
    rows = [
        ("start", "grab", {"low": 1}, 100),
        ("start", "gamble", {"low": 0.5, "tick": 0.5}, 0),
        ("low", "stay", {"low": 1}, 1),
        ("tick", "go", {"tock": 1}, 6),
        ("tock", "go", {"tick": 1}, 0),
    ]
    result = solved(om.MDP.from_table(table(rows, "reward"), criterion="average", start="start"), way)
    assert result.values.tolist() == pytest.approx([2, 1, 3, 3])
    assert result.occupancy.tolist() == pytest.approx([0, 0, 0.5, 0.25, 0.25])


def test_the_total_until_absorption(way):
    rows = [
        ("s", "wait", {"s": 1}, 1),
        ("s", "try", {"s": 0.75, "end": 0.25}, 1),
        ("s", "pay", {"end": 1}, 5),
        ("end", "rest", {"end": 1}, 0),
    ]
    result = solved(om.MDP.from_table(table(rows, "cost"), criterion="total", start="s"), way)
    assert (result.objective, result.actions["s"]) == (pytest.approx(4), "try")


def test_stages_may_differ_and_end_in_terminal_values(way):
    rows = [
        ("new", "keep", {"ok": 0.5, "bad": 0.5}, 1, 1),
        ("ok", "sell", {"gone": 1}, 4, 2),
        ("ok", "keep", {"old": 1}, 1, 2),
    ]
    rows += [("bad", "sell", {"gone": 1}, 2, 2)]
    problem = om.MDP.from_table(table(rows, "reward", "epoch"), discount=0.5, terminal={"old": 10})
    assert solved(problem, way).values.to_dict() == pytest.approx({(1, "new"): 3, (2, "ok"): 6, (2, "bad"): 2})


def test_tuples_are_structured_states(way):
    states = [("young", 0), ("young", 1), ("old", 1)]
    result = solved(om.MDP.from_arrays(*FOREST, states=states, discount=0.9, start=("young", 1)), way)
    assert (result.objective, result.values["old", 1]) == pytest.approx((29.484, 33.484))

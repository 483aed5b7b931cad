import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import optmodels as om
from formulations.ahp import random_index
from tests.cases import ALL_SOLVERS

every_solver = pytest.mark.parametrize("solver", ALL_SOLVERS)


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.NonNegativeReals)
    return model


def ignizio(model):
    """Ignizio (1976), Example 3-3."""
    return [
        om.Goal(model.x + model.y, at_most=10, weight=2),
        om.Goal(model.x, at_most=4, weight=3, name="first"),
        om.Goal(5 * model.x + 3 * model.y, at_least=56, priority=2),
        om.Goal(model.x + model.y, at_most=12, priority=3),
    ]


@every_solver
def test_ignizios_levels_and_the_model_left_as_it_was(model, solver):
    result = om.solve(model, solver, goals=ignizio(model))
    assert (result.status, result.levels) == ("optimal", pytest.approx([0, 18, 0], abs=1e-7))
    assert (model.x.value, model.y.value, result.goals["goal_3"].value) == pytest.approx((4, 6, 38))
    assert [component.name for component in model.component_objects()] == ["x", "y"]
    assert list(result.values.index) == ["x", "y"]


@every_solver
def test_a_lock_survives_a_level_with_endless_digits(model, solver):
    model.rows = pyo.ConstraintList(rule=[3 * model.x >= 1e6, model.x + model.y >= 4e5])
    om.solve(model, solver, goals=[om.Goal(model.x, at_most=0), om.Goal(model.y, at_most=0, priority=2)])
    assert (model.x.value, model.y.value) == pytest.approx((1e6 / 3, 2e5 / 3), rel=1e-9)


def test_relative_misses_change_which_goal_gives_way(model):
    def settled(**keys):
        om.solve(model, goals=[om.Goal(model.x, equal_to=1, **keys), om.Goal(model.x, equal_to=100, weight=2, **keys)])
        return model.x.value

    assert (settled(), settled(relative=True)) == pytest.approx((100, 1))


def test_the_models_own_objective_is_the_last_level(model):
    model.objective = pyo.Objective(expr=model.y, sense=pyo.maximize)
    assert om.solve(
        model, goals=[om.Goal(model.x + model.y, at_most=10), om.Goal(model.x, at_least=3)]
    ).objective == pytest.approx(7)


def test_the_goal_program_is_a_model_to_edit(model):
    program = om.formulate(model, goals=ignizio(model))
    program.goals.target["first"] = 10
    program.own = pyo.Constraint(expr=program.y >= 1)
    assert om.solve(program).levels == pytest.approx([0, 8, 0], abs=1e-7)
    assert model.x.value is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one"),
        ({"at_most": 1, "at_least": 0}, "exactly one"),
        ({"at_most": 0, "relative": True}, "divided"),
        ({"at_most": 1, "weight": -1}, "weight"),
    ],
)
def test_a_malformed_goal_is_refused(model, keys, message):
    with pytest.raises(om.InputError, match=message):
        om.Goal(model.x, **keys)


def test_saatys_drinks():
    """Saaty (2008), given as the upper triangle."""
    rows = ["9 5 2 1 1 1/2 ", " 1/3 1/9 1/9 1/9 1/9 ", " 1/3 1/4 1/3 1/9 ", " 1/2 1 1/3 ", " 2 1/2 ", " 1/3 ", ""]
    found = om.ahp([[None] * i + [1, *row.split()] for i, row in enumerate(rows)])
    assert found.weights.tolist() == pytest.approx([0.177, 0.019, 0.042, 0.116, 0.190, 0.129, 0.327], abs=1e-3)
    assert found.consistency_ratio == pytest.approx(0.022, abs=1e-3)
    assert found.consistent


@pytest.mark.parametrize(
    ("method", "weights"),
    [
        ("eigenvector", (0.7785, 0.1799, 0.0416)),
        ("column-mean", (0.7273, 0.2212, 0.0515)),
        ("geometric-mean", (0.7785, 0.1799, 0.0416)),
    ],
)
def test_an_inconsistent_triple_is_flagged(method, weights):
    found = om.ahp({("A", "B"): 9, ("A", "C"): 9, ("B", "C"): 9}, method)
    assert found.weights[["A", "B", "C"]].tolist() == pytest.approx(weights, abs=1e-4)
    assert not found.consistent


@pytest.mark.parametrize("method", ["eigenvector", "column-mean", "geometric-mean"])
def test_rounded_thirds_equal_items_and_a_chain_of_pairs(method):
    assert om.ahp([[1, 3], [0.3333, 1]], method).weights.tolist() == pytest.approx([0.75, 0.25])
    equal = om.ahp(np.ones((12, 12)), method)
    assert (equal.weights.tolist(), equal.consistency_ratio) == (pytest.approx([1 / 12] * 12), 0)
    chain = om.ahp([("a", "b", 2), ("b", "c", 2), ("d", "c", "1/2")], method)
    assert chain.weights.tolist() == pytest.approx(np.array([8, 4, 2, 1]) / 15)


def test_the_judgement_to_revisit_is_the_one_that_was_spoiled():
    matrix = np.divide.outer(*[np.array([5.0, 4, 3, 2, 1])] * 2)
    matrix[1, 3], matrix[3, 1] = 9, 1 / 9
    revisit = om.ahp(pd.DataFrame(matrix, list("abcde"), list("abcde"))[list("edcba")]).revisit
    assert (revisit.first, revisit.second, revisit.implied) == ("b", "d", pytest.approx(2))


def test_a_hierarchy_averages_the_local_weights():
    found = om.ahp({("cost", "safety"): 3}, alternatives={"cost": {("x", "y"): 4}, "safety": {("y", "x"): 1}})
    assert found.weights["x"] == pytest.approx(0.75 * 0.8 + 0.25 * 0.5)


@pytest.mark.parametrize("order", [5, 12, 20])
def test_the_random_index_is_that_of_random_matrices(order):
    scale = np.log([*range(1, 10), *(1 / np.arange(2, 10))])
    logs = np.triu(np.random.default_rng(0).choice(scale, (1000, order, order)), 1)
    roots = np.linalg.eigvals(np.exp(logs - logs.transpose(0, 2, 1))).real.max(axis=1)
    assert random_index(order)[0] == pytest.approx((roots.mean() - order) / (order - 1), abs=0.04)


@pytest.mark.parametrize(
    ("comparisons", "message"),
    [
        ({("a", "b"): 2, ("c", "d"): 2}, "No chain of judgements links a to c"),
        ([[1, 3], [3, 1]], "the reverse is 3"),
        ([[1, -3], [None, 1]], "positive"),
        ([[1, 3, 2], [1, 1]], "as many columns"),
    ],
)
def test_faulty_judgements_are_refused(comparisons, message):
    with pytest.raises(om.InputError, match=message):
        om.ahp(comparisons)

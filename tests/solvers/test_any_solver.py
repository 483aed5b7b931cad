"""Solvers that are reached through Pyomo: GLPK, and stand-ins that misbehave."""

import shutil

import numpy as np
import pyomo.environ as pyo
import pytest

import optmodels as om
from tests import cases

needs_glpk = pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")
LIMITS = {"downtime": {"at_most": 0.2}}


def wyndor(sense=pyo.maximize):
    """Hillier and Lieberman's example: 36, with the prices 0, 1.5 and 1. One row is turned round, and one ranged."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], domain=pyo.NonNegativeReals)
    model.first = pyo.Constraint(expr=model.x[1] <= 4)
    model.second = pyo.Constraint(expr=-2 * model.x[2] >= -12)
    model.third = pyo.Constraint(expr=(5, 3 * model.x[1] + 2 * model.x[2], 18))
    model.profit = pyo.Objective(expr=-sense * (3 * model.x[1] + 5 * model.x[2]), sense=sense)
    return model


class Tampered:
    """Pyomo's own interface to HiGHS, whose answer is changed before we see it."""

    name = "tampered"

    def __init__(self, change):
        self.change = change

    def solve(self, model, **_):
        results = pyo.SolverFactory("appsi_highs").solve(model, load_solutions=False)
        if len(results.solution):
            model.solutions.load_from(results)
            results.solution.clear()
            self.change(model)
        return results


def without_duals(model):
    model.del_component("dual")


def opposite_duals(model):
    for row in getattr(model, "dual", ()):
        model.dual[row] *= -1


def at_zero(model):
    for variable in model.x.values():
        variable.value = 0


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
@pytest.mark.parametrize(
    "solver",
    [pytest.param("glpk", marks=needs_glpk), "appsi_highs", pyo.SolverFactory("highs"), Tampered(opposite_duals)],
    ids=["glpk", "by name", "an object", "opposite signs"],
)
def test_prices_have_our_signs_whatever_the_solver_uses(solver, sense):
    result = om.solve(wyndor(sense), solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-sense * 36))
    assert list(result.shadow_prices.values()) == pytest.approx([0, sense * 1.5, -sense])


def test_a_solver_that_calls_a_poor_point_optimal_is_not_believed():
    model = wyndor()
    model.third.set_value(3 * model.x[1] + 2 * model.x[2] <= 18)
    result = om.solve(model, Tampered(at_zero))
    assert result.status != "optimal"
    assert result.solver.claimed == "optimal"


def test_without_duals_an_lp_is_feasible_and_says_why():
    result = om.solve(wyndor(), Tampered(without_duals))
    assert (result.status, result.objective, result.shadow_prices) == ("feasible", pytest.approx(36), {})
    assert "gives no shadow prices" in " ".join(result.notes)


MDP_REQUESTS = [
    ({}, {}),
    ({}, {"form": "value"}),
    ({}, {"cold": True}),
    ({"horizon": 4}, {"route": "epochs"}),
    ({"limits": LIMITS}, {}),
    ({"limits": LIMITS}, {"form": "value"}),
    ({"limits": LIMITS, "horizon": 4}, {"route": "decomposition"}),
    ({"limits": LIMITS, "deterministic": True}, {}),
    ({"goals": {"downtime": {"at_most": 0.2}}}, {}),
]


@needs_glpk
@pytest.mark.parametrize(("keys", "how"), MDP_REQUESTS)
def test_glpk_solves_an_mdp_on_every_route(keys, how):
    problem = om.example("mdp", **{"limits": None, **keys})
    result = om.solve(problem, "glpk", **how)
    assert (result.status, result.solver.name) == ("optimal", "glpk")
    assert result.objective == pytest.approx(om.solve(problem).objective)


@pytest.mark.parametrize(("keys", "how"), MDP_REQUESTS)
def test_without_duals_an_mdp_is_right_or_says_what_was_missing(keys, how):
    problem = om.example("mdp", **{"limits": None, **keys})
    result = om.solve(problem, Tampered(without_duals), **how)
    assert "no shadow prices" in " ".join(result.notes) or "rests on" in result.check.detail
    if result.status != "limit":
        assert result.objective == pytest.approx(om.solve(problem).objective)


@needs_glpk
def test_glpk_searches_over_integers_and_proves_infeasibility():
    model = wyndor()
    model.x.domain = pyo.NonNegativeIntegers
    model.second.set_value(2 * model.x[2] <= 11)
    result = om.solve(model, "glpk")
    assert (result.status, result.objective, result.solver.gap) == ("optimal", 31, 0)  # at 2 and 5
    model.more = pyo.Constraint(expr=model.x[2] >= 6)
    assert om.solve(model, "glpk").conflict == ("second", "more")


def test_a_solver_that_is_missing_is_named_with_how_to_get_it():
    with pytest.raises(om.InputError, match="'baron' is not installed.*Available: highs"):
        om.solve(cases.puterman(), "baron")
    with pytest.raises(om.InputError, match="give a name"):
        om.solve(cases.puterman(), 3)


@pytest.mark.parametrize(
    ("solver", "word"),
    [("highs", "HiGHS"), ("cbc", "Optimal"), ("scip", "SCIP"), pytest.param("glpk", "GLPSOL", marks=needs_glpk)],
)
def test_the_log_goes_to_standard_error_and_only_when_asked(solver, word, capfd):
    om.solve(wyndor(), solver)
    assert tuple(capfd.readouterr()) == ("", "")
    om.solve(wyndor(), solver, log=True)
    printed = capfd.readouterr()
    assert (word in printed.err, printed.out) == (True, "")


def knapsack(constant):
    """Sixteen items, and the best of all their subsets."""
    random = np.random.default_rng(9)
    weights = random.integers(100, 1000, (4, 16))
    values = weights.mean(axis=0).round() + random.integers(0, 300, 16)
    room = weights.sum(axis=1) // 2
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(16), domain=pyo.Binary)
    items = np.array(list(model.x.values()))
    model.room = pyo.Constraint(range(4), rule=lambda m, row: sum(weights[row] * items) <= room[row])
    model.value = pyo.Objective(expr=sum(values * items) + constant, sense=pyo.maximize)
    subsets = np.arange(2**16)[:, None] >> np.arange(16) & 1
    return model, (subsets @ values)[(subsets @ weights.T <= room).all(axis=1)].max() + constant


@needs_glpk
@pytest.mark.parametrize("constant", [1e9, 1e10, -1e12])
@pytest.mark.parametrize("how", [{"gap": 0.05}, {"options": {"cuts": None}}, {}], ids=str)
def test_a_large_constant_hides_no_gain_from_glpk(constant, how):
    model, best = knapsack(constant)
    result = om.solve(model, "glpk", **how)
    assert result.objective <= best <= result.solver.bound
    assert result.status == "optimal" or "gap" in how


@needs_glpk
def test_a_gap_that_is_set_on_the_solver_itself_is_honoured():
    solver = pyo.SolverFactory("glpk")
    solver.options["mipgap"] = 0.2
    result = om.solve(knapsack(0)[0], solver)
    assert result.status == "feasible"
    assert "the solver's search" in result.check.detail


@needs_glpk
def test_a_solver_that_cannot_run_at_all_is_an_error_in_its_own_words():
    with pytest.raises(om.InputError, match="mipgapp"):
        om.solve(knapsack(0)[0], "glpk", options={"mipgapp": 0.1})


@pytest.mark.parametrize("solver", [*cases.ALL_SOLVERS, pytest.param("glpk", marks=needs_glpk)])
@pytest.mark.parametrize("unit", [1, 1e-6 * np.pi])
def test_prices_that_are_nearly_multiples_of_each_other_lose_no_project(solver, unit):
    prices = unit * (1e9 * np.array([2, 5, 1, 2, 3, 5, 4, 3]) + [63.97, 11.2, 32.58, 89.73, 11.11, 61.66, 61.4, 89.52])
    gains = unit * (1e9 * np.array([2, 3, 3, 2, 3, 4, 4, 1]) + [4.64, 4.21, 1.75, 2.07, 2.88, 5.5, 8.57, 5.38])
    budget = unit * (1e10 + 122)
    model = pyo.ConcreteModel()
    model.chosen = pyo.Var(range(8), domain=pyo.Binary)
    model.cash = pyo.Var(bounds=(0, None))
    chosen = np.array(list(model.chosen.values()))
    model.budget = pyo.Constraint(expr=sum(prices * chosen) + model.cash <= budget)
    model.worth = pyo.Objective(expr=sum(gains * chosen) + 0.03 * model.cash, sense=pyo.maximize)
    subsets = np.arange(2**8)[:, None] >> np.arange(8) & 1
    left = budget - subsets @ prices
    result = om.solve(model, solver)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx((subsets @ gains + 0.03 * left)[left >= 0].max(), rel=1e-11),
    )

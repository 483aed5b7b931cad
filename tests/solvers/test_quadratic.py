"""Convex quadratic objectives on HiGHS, against closed forms and SciPy."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

import optmodels as om
from solvers.adapters import highs
from tests import everyday


def least_squares(A, b, bounds=(None, None)):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(A.shape[1]), bounds=bounds)
    misses = (sum(float(a) * model.x[j] for j, a in enumerate(row)) - float(y) for row, y in zip(A, b, strict=True))
    model.objective = pyo.Objective(expr=sum(miss**2 for miss in misses))
    return model


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("shape", [(12, 5), (4, 7)], ids=["one optimum", "many optima"])
def test_nonnegative_least_squares_agrees_with_scipy(shape, unit):
    random = np.random.default_rng(shape[0])
    A, b = random.random(shape), unit * random.normal(size=shape[0])
    result = om.solve(least_squares(A, b, (0, None)))
    assert (result.status, result.check.passed) == ("optimal", True)
    assert result.objective == pytest.approx(optimize.nnls(A, b)[1] ** 2, rel=1e-9)


def portfolio(variances, sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(variances)), bounds=(0, None))
    model.whole = pyo.Constraint(expr=sum(model.x.values()) == 1)
    risk = sum(variance * model.x[j] * model.x[j] for j, variance in enumerate(variances))
    model.objective = pyo.Objective(expr=int(sense) * risk, sense=sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_least_variance_weighs_each_asset_by_its_precision_and_the_row_has_its_price(sense):
    variances = np.array([0.04, 0.01, 0.25, 1e-6])
    model = portfolio(variances.tolist(), sense)
    result = om.solve(model)
    least = 1 / (1 / variances).sum()
    assert result.values.to_numpy() == pytest.approx(least / variances, rel=1e-9)
    assert (result.objective, model.dual[model.whole]) == pytest.approx((int(sense) * least, int(sense) * 2 * least))
    with pytest.raises(om.InputError, match="not linear"):
        result.price_range("whole")


def test_goals_come_before_a_quadratic_objective():
    model = portfolio([1.0, 1.0, 1.0])
    result = om.solve(model, goals=[om.Goal(model.x[0], at_least=0.6), om.Goal(model.x[1], at_least=0.7, priority=2)])
    assert (result.status, result.values.tolist()) == ("optimal", pytest.approx([0.6, 0.4, 0]))


def test_a_fixed_variable_stays_in_the_objective():
    model = portfolio([1.0, 1.0, 2.0])
    model.x[0].fix(0.4)
    assert om.solve(model).objective == pytest.approx(0.16 + 0.6**2 * 2 / 3)


def test_a_quadratic_program_may_be_infeasible_or_unbounded():
    model = portfolio([1.0, 1.0])
    model.more = pyo.Constraint(expr=model.x[0] >= 2)
    assert (om.solve(model).status, om.solve(model).conflict) == ("infeasible", ("whole", "more"))
    model.whole.deactivate()
    model.objective.expr = (model.x[0] - model.x[1]) ** 2 - model.x[0]
    assert om.solve(model).status == "unbounded"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: setattr(m.objective, "expr", m.x[0] * m.x[1]), "'objective' is nonlinear, and not convex"),
        (lambda m: setattr(m.objective, "sense", pyo.maximize), "not convex"),
        (lambda m: setattr(m.objective, "expr", m.x[0] ** 2 + m.x[1] ** 2 + 2.001 * m.x[0] * m.x[1]), "not convex"),
        (lambda m: setattr(m.objective, "expr", m.x[0] ** 3), "'objective' is nonlinear"),
        (lambda m: setattr(m.x[0], "domain", pyo.Binary), "integer variables"),
        (lambda m: m.whole.set_value(m.x[0] ** 2 <= 1), "'whole' is nonlinear"),
    ],
)
def test_what_highs_cannot_take_is_refused_with_the_reason(change, words):
    model = portfolio([1.0, 1.0])
    change(model)
    with pytest.raises(om.InputError, match=f"{words}.*scip"):
        om.solve(model)


def test_a_point_that_misses_the_optimality_conditions_is_not_optimal(monkeypatch):
    sound = highs.run_quadratic
    monkeypatch.setattr(highs, "run_quadratic", lambda *given: replace(sound(*given), values=np.array([1.0, 0.0])))
    assert om.solve(portfolio([1.0, 1.0])).status == "feasible"


def test_a_convex_penalty_on_an_mdps_spending_is_solved_on_highs():
    model = om.formulate(everyday.machine())
    model.objective.expr += 0.035 * model.total["spending"] ** 2
    result = om.solve(model)
    # Between a spending of 33.3 and 50, each unit of it saves 2.8. The penalty's slope is that at 40.
    assert (result.status, result.totals["spending"]) == ("optimal", pytest.approx(40))
    assert result.objective == pytest.approx(108 + 0.035 * 40**2)
    assert "own rows" not in result.check.detail


def test_the_mean_and_the_variance_of_a_periods_cost_are_solved_on_scip():
    problem = everyday.machine()
    model = om.formulate(problem)
    cost = {(wear, action): [0, 20, 160, 400][wear] + 400 * (action == "repair") for wear, action in model.pairs}
    squares = sum(cost[pair] ** 2 * model.occupancy[pair] for pair in model.pairs)
    model.objective.expr = model.total["cost"] + 0.1 * (squares - model.total["cost"] ** 2)
    result = om.solve(model, "scip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(400))

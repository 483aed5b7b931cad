"""Edit a formulated model and solve it; simulate and evaluate policies."""

import numpy as np
import pyomo.environ as pyo
import pytest

import optmodels as om
from tests import cases


def pyomos_own_answer(model):
    clone = model.clone()
    pyo.SolverFactory("highs").solve(clone)
    return pyo.value(next(clone.component_data_objects(pyo.Objective, active=True)))


def add_row(model):
    model.cap = pyo.Constraint(expr=model.occupancy["worn", "repair"] <= 0.5)


def add_integer(model):
    model.crews = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.staffed = pyo.Constraint(expr=model.occupancy["worn", "repair"] <= 0.6 * model.crews)
    model.objective.expr += 0.3 * model.crews


def new_objective(model):
    model.objective.deactivate()
    model.worst = pyo.Objective(expr=model.total["downtime"], sense=pyo.maximize)


def loosen_flow(model):
    model.flow["failed"].deactivate()


EDITS = [
    add_row,
    add_integer,
    new_objective,
    loosen_flow,
    lambda model: model.occupancy["worn", "repair"].fix(0),
    lambda model: model.occupancy["worn", "run"].setlb(0.2),
]


@pytest.mark.parametrize("solver", cases.SOLVERS)
@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_model_is_answered_as_it_stands(solver, edit):
    model = om.formulate(om.example("mdp"))
    edit(model)
    result = om.solve(model, solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(pyomos_own_answer(model)))
    assert result.policy.sum(axis=1).tolist() == pytest.approx([1, 1, 1])
    assert ("residuals" in result.check.method) == (edit is loosen_flow)
    if edit is not loosen_flow:
        assert result.occupancy.to_dict() == pytest.approx(model.occupancy.extract_values())


def test_a_hand_written_row_has_the_price_of_the_same_limit_and_reuses_the_basis():
    model = om.formulate(cases.tijms())
    model.cap = pyo.Constraint(expr=model.total["in_repair"] <= 0.08)
    first, second = om.solve(model), om.solve(model)
    assert first.shadow_prices["cap"] == pytest.approx(-1.257143, abs=1e-6)
    assert (first.solver.start, second.solver.start, second.solver.iterations) == ("decomposition", "last basis", 0)
    model.cap.set_value(model.total["in_repair"] <= 0.05)
    assert om.solve(model).conflict == ("cap",)
    model.cap.deactivate()
    assert om.solve(model.clone()).objective == pytest.approx(0.43378995)


def test_the_value_lp_can_be_edited_too():
    model = om.formulate(cases.puterman(), form="value")
    assert om.solve(model).objective == pytest.approx((model.value["s1"].value - 20) / 2)
    model.floor = pyo.Constraint(expr=model.value["s2"] >= 0)
    result = om.solve(model)
    assert (result.values["s1"], result.actions["s1"]) == (pytest.approx(10), "a12")


def test_a_large_edited_model_keeps_its_fast_start():
    problem = om.example("spare-parts", horizon=6, **{"start.spares": 1, "start.failed": 2})
    model = om.formulate(problem)
    model.cash = pyo.Constraint(expr=model.total["spending"] <= 70)
    result, cold = (om.solve(model), om.solve(problem.replace(limits={"spending": {"at_most": 70}}), cold=True))
    assert (result.status, result.solver.start) == ("optimal", "decomposition")
    assert (result.objective, result.shadow_prices["cash"]) == pytest.approx(
        (cold.objective, cold.shadow_prices["spending"])
    )
    low, high = result.price_range("cash")
    assert low < 70 < high < np.inf
    assert om.solve(problem.replace(limits={"spending": {"at_most": (70 + high) / 2}})).shadow_prices[
        "spending"
    ] == pytest.approx(result.shadow_prices["cash"])

    model.loans = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.cash.set_value(model.total["spending"] <= 70 + 40 * model.loans)
    model.objective.expr -= 5 * model.loans
    borrowed = om.solve(model)
    assert (borrowed.solver.start, borrowed.objective) == (
        "decomposition",
        pytest.approx(om.solve(model, cold=True).objective),
    )


def test_rows_added_to_the_replacement_models_change_their_decisions():
    fleet = om.formulate(om.example("obsolescence"))
    fleet.early = pyo.Constraint(expr=fleet.strategy <= 4)
    result = om.solve(fleet)
    assert (result.decision["strategy"], result.objective, result.status) == (4, pytest.approx(23.7759616), "optimal")

    parts = om.formulate(om.example("replacement-interval"))
    parts.crate = pyo.Constraint(expr=parts.order_quantity >= 100)
    assert om.solve(parts).decision["order_quantity"] == 100

    machine = om.formulate(om.example("economic-life"))
    machine.occupancy[6, "keep"].fix(0)
    result = om.solve(machine)
    assert (result.decision["life"], result.objective) == (6, pytest.approx(4920.051127))


@pytest.mark.parametrize("criterion", cases.CRITERIA)
def test_simulation_brackets_the_exact_totals_and_repeats_with_its_seed(criterion):
    result = om.solve(cases.limited(2, criterion, 1))
    runs = om.simulate(result, 2_000, seed=1, confidence=0.999)
    for name, total in result.totals.items():
        low, high = runs.summary.loc[name, ["low", "high"]]
        assert np.clip(total, low, high) == pytest.approx(total, rel=1e-12)
    assert runs.samples.equals(om.simulate(result, 2_000, seed=1).samples)


def test_the_spread_of_a_geometric_number_of_steps():
    rows = [("s", "try", {"s": 0.75, "end": 0.25}, 1), ("end", "rest", {"end": 1}, 0)]
    result = om.solve(om.MDP.from_table(cases.table(rows, "cost"), criterion="total", start="s"))
    assert om.simulate(result, 50_000).std == pytest.approx(np.sqrt(12), rel=0.03)


def test_a_policy_in_any_shape_is_priced_against_the_optimum(tmp_path):
    problem = cases.puterman(start="s1")
    (tmp_path / "policy.csv").write_text("State;Action\ns1;a12\ns2;a21\n")
    shapes = [
        {"s1": "a12", "s2": {"a21": 1}},
        lambda states: np.where(states["state"] == "s1", "a12", "a21"),
        tmp_path / "policy.csv",
    ]
    for policy in shapes:
        today = om.evaluate(problem, policy)
        assert (today.objective, today.loss) == pytest.approx((-9, 9 - 60 / 7))


def test_a_saved_policy_evaluates_to_its_own_objective(tmp_path):
    problem = om.example("spare-parts", horizon=4, limits={"spending": {"at_most": 30}})
    result = om.solve(problem)
    result.save(tmp_path)
    for policy in (tmp_path / "policy.csv", result.policy):
        assert om.evaluate(problem, policy).objective == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"s1": "a12"}, "no action for state 's2'"),
        ({"s1": "a21", "s2": "a21"}, "allowed there"),
        ({"s11": "a11"}, "Did you mean 's1'"),
    ],
)
def test_an_incomplete_or_impossible_policy_is_refused(policy, message):
    with pytest.raises(om.InputError, match=message):
        om.evaluate(cases.puterman(), policy)


@pytest.mark.parametrize("solver", cases.SOLVERS)
@pytest.mark.parametrize(("staying", "inflow"), [(0.5, 1), (0.9, 3), (0.9 * (1 + 1e-6), 1)])
def test_an_edit_to_a_flow_rows_coefficient_or_right_hand_side_is_honoured(solver, staying, inflow):
    model = om.formulate(om.MDP.from_arrays([[[1]]], [[2]], discount=0.9))
    visits = model.occupancy[0, 0]
    model.flow[0].set_value(visits - staying * visits == inflow)
    result = om.solve(model, solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * inflow / (1 - staying), rel=1e-12))
    assert "own rows" in result.check.detail


@pytest.mark.parametrize(
    ("form", "row"),
    [
        ("value", "5.0  <=  value[s1] - 0.95*(0.5*value[s1] + 0.5*value[s2])"),
        (
            "occupancy",
            "occupancy[s2,a21] - 0.95*(0.5*occupancy[s1,a11] + occupancy[s1,a12] + occupancy[s2,a21])  ==  0.5",
        ),
    ],
)
def test_a_model_shows_the_discount_and_the_probabilities_as_they_were_given(form, row):
    model = om.formulate(cases.puterman(), form)
    assert row in [str(constraint.expr) for constraint in model.component_data_objects(pyo.Constraint)]
    assert all(component.doc for component in model.component_objects((pyo.Var, pyo.Constraint)))


def test_a_row_with_a_limits_name_keeps_its_own_price():
    model = om.formulate(cases.tijms(limits={"in_repair": {"at_most": 0.5}}))
    model.in_repair = pyo.Constraint(expr=model.total["in_repair"] <= 0.08)
    price = om.solve(cases.tijms(limits={"in_repair": {"at_most": 0.08}})).shadow_prices["in_repair"]
    prices = om.solve(model).shadow_prices
    assert (prices["in_repair"], prices["limit[in_repair]"]) == (pytest.approx(price), 0)


def test_a_limit_whose_terms_were_edited_is_no_longer_reported_as_that_limit():
    model = om.formulate(cases.tijms(limits={"in_repair": {"at_most": 0.5}}))
    model.limit["in_repair"].set_value(2 * model.total["in_repair"] <= 0.16)
    result = om.solve(model)
    assert (result.limits, result.totals["in_repair"]) == ({}, pytest.approx(0.08))


@pytest.mark.parametrize("name", [name for name in om.examples() if om.example(name).forms[0] == "occupancy"])
def test_every_examples_process_keeps_the_rules_that_stages_trust(name):
    problem = om.example(name, **({"horizon": 3} if hasattr(om.example(name), "horizon") else {}))
    assert list(problem.quantities) == problem.process.quantity_names
    for stage in problem.process.stages:
        assert np.array_equal(np.unique(stage.state), np.arange(len(stage.states)))
        assert (np.diff(stage.state) >= 0).all()
        assert all(stage.states.names)
        assert stage.successors().sum(axis=1) == pytest.approx(1)

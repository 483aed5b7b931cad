import subprocess

import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest

import optmodels as om
from solvers.adapters import cbc
from solvers.io import lp_format
from tests import cases

every_solver = pytest.mark.parametrize("solver", cases.ALL_SOLVERS)


@pytest.fixture
def wyndor():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.NonNegativeReals)
    model.one = pyo.Constraint(expr=model.x <= 4)
    model.two = pyo.Constraint(expr=2 * model.y <= 12)
    model.three = pyo.Constraint(expr=(0.1, 3 * model.x + 2 * model.y + 1, 19))
    model.profit = pyo.Objective(expr=3 * model.x + 5 * model.y + 10, sense=pyo.maximize)
    return model


@every_solver
def test_a_model_gets_its_values_and_duals_back(wyndor, solver):
    wyndor.dual, wyndor.unused = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Var(bounds=(3, 4))
    result = om.solve(wyndor, solver)
    assert (result.objective, wyndor.x.value, wyndor.y.value) == pytest.approx((46, 2, 6))
    assert result.shadow_prices == pytest.approx({"one": 0, "two": 1.5, "three": 1})
    assert wyndor.dual[wyndor.three] == pytest.approx(1)
    assert 3 <= wyndor.unused.value <= 4


@every_solver
def test_each_answer_is_that_of_the_model_as_it_stands(wyndor, solver):
    objectives = []
    for edit in (lambda: None, lambda: wyndor.y.fix(1), wyndor.y.unfix, wyndor.three.deactivate):
        edit()
        objectives.append(om.solve(wyndor, solver).objective)
    assert objectives == pytest.approx([46, 27, 46, 52])


def test_a_second_solve_starts_from_the_last_basis(wyndor):
    om.solve(wyndor)
    wyndor.spare = pyo.Constraint(expr=wyndor.x + wyndor.y <= 100)
    again = om.solve(wyndor).solver
    assert (again.start, again.iterations) == ("last basis", 0)


def test_a_product_with_a_fixed_variable_is_linear(wyndor):
    wyndor.rate = pyo.Var()
    wyndor.rate.fix(4)
    wyndor.two.set_value(wyndor.rate * wyndor.y <= 12)
    assert om.solve(wyndor).objective == pytest.approx(37)
    assert wyndor.rate.fixed


@every_solver
def test_infeasibility_names_the_rows_that_conflict(wyndor, solver):
    wyndor.demand = pyo.Constraint(expr=wyndor.x >= 5)
    result = om.solve(wyndor, solver)
    assert (result.status, result.values, result.conflict, wyndor.x.value) == (
        "infeasible",
        None,
        ("one", "demand"),
        None,
    )


def test_a_row_that_fixing_makes_false_is_infeasible(wyndor):
    wyndor.x.fix(5)
    assert om.solve(wyndor).conflict == ("one",)


def test_ranges_are_the_textbook_ones(wyndor):
    """Hillier and Lieberman's Wyndor problem."""
    result = om.solve(wyndor)
    ranges = [result.price_range("one"), result.price_range("two"), result.cost_range(wyndor.x), result.cost_range("y")]
    assert np.array(ranges) == pytest.approx(np.array([(2, np.inf), (6, 18), (0, 7.5), (2, np.inf)]))


def test_a_nonlinear_model_is_for_scip():
    model = pyo.ConcreteModel()
    model.q = pyo.Var(domain=pyo.Integers, bounds=(1, 100))
    model.cost = pyo.Objective(expr=800 / model.q + 2 * model.q + pyo.exp(-model.q))
    assert om.solve(model, "scip").objective == pytest.approx(80)
    assert model.q.value == 20
    for solver in cases.SOLVERS:
        with pytest.raises(om.InputError, match="'cost' is nonlinear.*scip"):
            om.solve(model, solver)


def read_by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    return highs.getObjectiveValue()


def read_by_cbc(path, sense):
    answer = path.with_suffix(".txt")
    # CBC's MPS reader ignores OBJSENSE, and has to be told.
    flags = ["-maximize"] if sense == "maximise" and path.suffix == ".mps" else []
    subprocess.run([cbc.executable(), path, *flags, "-solve", "-solution", answer], capture_output=True, check=True)
    return float(answer.read_text().splitlines()[0].removeprefix("Optimal - objective value"))


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("case", ["wyndor", "limits", "value", "labels", "milp", "goals"])
def test_an_exported_file_gives_the_same_optimum_in_highs_and_cbc(wyndor, tmp_path, suffix, case):
    awkward = ["défaut", "defaut", "a b", "a_b", "e1", "x" * 300, "x" * 301, "<=", "1", "日本"]
    P, R, _ = cases.random_arrays(1, "discounted", len(awkward))
    subject, form = {
        "wyndor": (wyndor, None),
        "limits": (cases.tijms(limits={"in_repair": {"at_most": 0.08}}), None),
        "value": (cases.puterman(), "value"),
        "labels": (om.MDP.from_arrays(P, R, states=awkward, actions=["end", "max"], discount=0.9), None),
        "milp": (om.example("obsolescence"), None),
        "goals": (cases.tijms(goals={"in_repair": {"at_most": 0.08}}), None),
    }[case]
    path = tmp_path / f"model{suffix}"
    written, expected = om.export(subject, path, form), om.solve(subject).objective
    assert read_by_highs(path) == pytest.approx(expected, rel=1e-9)
    assert read_by_cbc(path, written["sense"]) == pytest.approx(expected, rel=1e-7)


def test_exported_names_stay_readable_and_distinct():
    names = ["occupancy[défaut,'fix now']", "a b", "a_b", "free", "2x"]
    assert lp_format.legal_names(names) == ["occupancy(defaut,fix_now)", "a_b", "a_b#2", "_free", "_2x"]


def test_cbc_is_the_one_that_pulp_ships():
    assert cbc.executable().startswith(pulp.__path__[0])

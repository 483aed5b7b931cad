"""What runs is what was named and is what is reported; and everyday limits meet no cliff."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import optmodels as om
from formulations.mdp import compiling
from formulations.mdp.constrained import pricing
from formulations.mdp.fleets import work
from optmodels.models.fleet import problem as fleet_module
from optmodels.studies import bridges
from solvers.io import pyomo_io
from solvers.verify import kkt
from tests import everyday

MODELS = {
    "discounted": lambda: everyday.ageing(60, 20, discount=0.9999),
    "average": lambda: everyday.ageing(60, 20, criterion="average"),
    "ties": lambda: everyday.components(3, 11, discount=0.99),
    "total": lambda: everyday.mission(25),
}


def cut(problem, share=0.93):
    return problem.replace(limits={"spend": {"at_most": share * om.solve(problem).totals["spend"]}})


@pytest.mark.parametrize("name", MODELS)
def test_one_limit_takes_one_attempt_and_draws_one_lot(name):
    problem = cut(MODELS[name]())
    result = om.solve(problem)
    assert [(attempt.what, attempt.outcome) for attempt in result.solver.attempts] == [
        ("confirm, policy point start", "optimal")
    ]
    assert len(result.decision["randomised"]) == 1
    cold = om.solve(problem, cold=True)
    assert result.objective == pytest.approx(cold.objective, rel=1e-7)
    # A large cold LP is verified to a millionth of its largest price, which is a state's value.
    assert result.shadow_prices["spend"] == pytest.approx(cold.shadow_prices["spend"], rel=1e-5)


def test_a_floor_that_would_pay_for_endless_cycles_is_left_to_the_simplex_method():
    free = everyday.mission(2)
    floor = 2 * om.solve(free).totals["spend"] + 10
    result = om.solve(free.replace(limits={"spend": {"at_least": floor}}))
    assert (result.solver.start, result.totals["spend"]) == ("policy basis", pytest.approx(floor))


def test_the_route_pyomo_builds_a_pyomo_model_whatever_the_chances(monkeypatch):
    built = []
    real = pyomo_io.compile_model
    monkeypatch.setattr(pyomo_io, "compile_model", lambda model: built.append(model) or real(model))
    problem = om.MDP.from_arrays([[[0.9995, 0.0005], [0, 1]]], [[1], [0]], discount=0.9)
    assert (om.solve(problem).solver.route, len(built)) == ("matrix", 0)
    result = om.solve(problem, route="pyomo")
    assert (result.solver.route, len(built)) == ("pyomo", 1)
    assert result.values[0] == pytest.approx(1 / (1 - 0.9 * 0.9995))


def test_an_edited_model_reports_decomposition_if_that_solved_it():
    model = om.formulate(everyday.ageing(20, 20, horizon=20, limits={"spend": {"at_most": 12, "every": 1}}))
    model.extra = pyo.Constraint(expr=model.total["spend"] <= 150)
    result = om.solve(model)
    assert (result.status, result.solver.route) == ("optimal", "decomposition")


def test_the_route_matrix_with_a_limit_runs_the_simplex_method():
    result = om.solve(cut(MODELS["average"]()), route="matrix")
    assert result.solver.attempts[-1].what == "matrix, decomposition start"
    assert (result.status, result.solver.route) == ("optimal", "matrix")


def test_a_small_mdp_is_verified_row_by_row(monkeypatch):
    standards = set()
    real = kkt.residuals

    def residuals(*args, normwise=False):
        standards.add(normwise)
        return real(*args, normwise=normwise)

    monkeypatch.setattr(kkt, "residuals", residuals)
    assert om.solve(om.example("mdp", limits=None)).succeeded
    assert standards == {False}


def test_an_option_does_not_turn_a_large_model_away():
    result = om.solve(om.family("random-sparse", 10_000), options={"threads": 1})
    assert (result.status, result.solver.route) == ("optimal", "confirm")


def test_an_answer_does_not_depend_on_what_ran_before():
    code = """
import optmodels as om
from tests import everyday
before = om.solve(everyday.mission(6), method="policy-iteration")
import numba
after = om.solve(everyday.mission(6), method="policy-iteration")
print(before.solver.iterations == after.solver.iterations, before.values.equals(after.values))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "True True\n"


def test_compiled_pricing_agrees_with_the_whole_lp_on_a_small_fleet(monkeypatch):
    calls = []
    real = pricing._cheapest.compiled
    monkeypatch.setattr(compiling, "_PAIRS_WORTH_LOADING", 0)
    monkeypatch.setattr(pricing._cheapest, "compiled", lambda *args: calls.append(1) or real(*args))
    fleet = om.family("bridges", 3)
    priced, whole = om.solve(fleet, route="decomposition"), om.solve(fleet, cold=True)
    assert calls
    assert (priced.status, priced.objective) == ("optimal", pytest.approx(whole.objective, rel=1e-8))


def test_the_work_list_has_only_the_time_that_is_left(monkeypatch):
    limits = []
    real = work.solve
    monkeypatch.setattr(
        work, "solve", lambda core, settings: limits.append(settings.time_limit) or real(core, settings)
    )
    om.solve(om.family("bridges", 3), time_limit=9, check=False)
    assert limits
    assert max(limits) < 9


def test_the_floor_that_is_out_of_reach_is_explained_first():
    fleet = bridges.stock(2, 40, np.random.default_rng(0)).replace(horizon=4)
    result = om.solve(fleet.replace(**{"limits.poor": {"at_most": [1e3, 1e3, 12, 1e3], "every": 1}}), conflict_time=60)
    assert result.conflict == ("spending[1]", "spending[2]", "poor[3]")
    assert result.notes[0].startswith("The nearest attainable poor[3]")


def test_a_corners_work_list_is_made_when_asked_for(monkeypatch):
    made = []
    real = fleet_module.work_list
    monkeypatch.setattr(fleet_module, "work_list", lambda *args: made.append(1) or real(*args))
    curve = om.frontier(om.family("bridges", 2).replace(horizon=4), "poor", tolerance=0.05)
    assert "%" in curve.report().text()
    assert not made
    assert sum(entry["count"] for entry in curve.corners[0].decision["work"]) == 20
    assert len(made) == 1


def test_a_frontier_that_runs_out_of_time_keeps_its_corners_and_says_how_far_off_it_is(monkeypatch):
    from optmodels.studies import frontiers

    real = frontiers._traced

    def with_no_time_left(frontier, ends, best_at, tolerance, settings):
        return real(frontier, ends, best_at, tolerance, settings.with_at_most(0.0))

    problem = everyday.ageing(6, 6, discount=0.9)
    whole = om.frontier(problem, "spend")
    monkeypatch.setattr(frontiers, "_traced", with_no_time_left)
    curve = om.frontier(problem, "spend", time_limit=60)
    assert (curve.status, len(curve.corners), curve.notes) == ("feasible", 2, ("The time limit was reached.",))
    chord = np.interp(whole.table["spend"], curve.table["spend"], curve.table["objective"])
    assert 0 < (chord - whole.table["objective"]).max() <= curve.tolerance


def test_value_iteration_gives_up_as_soon_as_its_rate_is_steady():
    moves = [[[0, 1, 0], [1, 0, 0], [0, 0, 1]]]
    problem = om.MDP.from_arrays(moves, [[1], [3], [7]], discount=0.9999, minimise=True)
    result = om.solve(problem, method="value-iteration")
    assert (result.status, result.solver.iterations < 10_000) == ("limit", True)


def test_a_raw_study_times_the_solver_alone_with_no_options_of_ours(tmp_path):
    om.export(om.example("replacement-interval"), tmp_path / "ordering.mps")
    problems = {"milp": tmp_path / "ordering.mps", "mdp": om.example("mdp")}
    study = om.compare(problems, ["highs", "cbc", "scip"], forms=["file", "occupancy"], raw=True)
    table = study.table
    assert table["solved"].all()
    assert set(table["options"]) == {"none"}
    assert table["total_s"].equals(table["solve_s"])
    assert table["error"].max() < 1e-4
    assert table["cpu_s"].notna().all()
    assert table["rows"].iloc[0] == om.load(tmp_path / "ordering.mps").program.rows
    assert "measures the solvers alone" in study.report().text()


def test_an_ordinary_study_says_what_it_measured_and_which_options_we_set():
    study = om.compare(om.example("mdp"), ["highs"], algorithms=["dual"], forms=["occupancy"], starts=["cold"])
    assert "primal_feasibility_tolerance=1e-09" in study.table["options"][0]
    assert study.table["cpu_s"][0] > 0
    words = " ".join(study.report().text().split())
    assert "measures whole verified solves" in words
    assert "simplex_strategy = 1" in words


def test_a_raw_study_shows_a_false_claim_against_what_was_verified():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, None))
    model.open = pyo.Var(domain=pyo.Binary)
    model.only_if_open = pyo.Constraint(expr=model.x <= 1e9 * model.open)
    model.cost = pyo.Objective(expr=model.x + 100 * model.open)
    run = om.compare(model, ["highs"], options={"highs": {"presolve": "off"}}, raw=True).table.iloc[0]
    assert (run["claimed"], run["verified"], run["solved"]) == ("optimal", "limit", False)

"""Goals and limits whose numbers are very large, very small, or of both kinds at once."""

import numpy as np
import pytest

import optmodels as om
from formulations import lexicographic
from tests import cases
from tests.solvers.models import every_solver, state, with_variables


@every_solver
@pytest.mark.parametrize("target", [5e12, 2e13, 1e18])
def test_a_large_target_neither_spends_nor_makes_the_problem_infeasible(solver, target):
    rows = [("s", "dear", {"s": 1}, 1, 1e10), ("s", "cheap", {"s": 1}, 0, 0)]
    problem = om.MDP.from_table(
        cases.table(rows, "cost", "spend"), discount=0.999, goals={"spend": {"at_most": target}}
    )
    result = om.solve(problem, solver)
    assert (result.status, result.objective, result.levels) == ("optimal", 0, (0,))


@every_solver
def test_an_objective_of_zero_is_not_replaced_by_the_miss(solver):
    table = cases.table([("s", "a", {"s": 1}, 0, 0)], "cost", "q")
    result = om.solve(om.MDP.from_table(table, horizon=2, goals={"q": {"at_least": 12, "weight": 3}}), solver)
    assert (result.status, result.objective, result.levels) == ("optimal", 0, (36,))


@every_solver
@pytest.mark.parametrize("target", [1e10, 0.5e10])
def test_a_large_goal_does_not_loosen_a_small_one(solver, target):
    m = with_variables(binary="b k")
    goals = [om.Goal(1e10 * m.b, equal_to=target), om.Goal(m.k, at_least=1), om.Goal(m.k, at_most=0, priority=2)]
    result = om.solve(m, solver, goals=goals)
    assert (result.status, result.levels) == ("optimal", (1e10 - target, 1))


@every_solver
def test_goals_with_no_target_are_taken_in_order(solver):
    m = with_variables("a b")
    state(m, m.a <= 7, m.a - m.b <= 2)
    result = om.solve(m, solver, goals=[om.Goal(m.a, sense="max"), om.Goal(m.b, sense="min", priority=2)])
    assert (result.status, result.objective, result.levels) == ("optimal", 7, (7, 5))
    assert (result.goals["goal_1"].target, result.goals["goal_1"].miss) == (None, None)
    assert "the most" in result.report().text()


def test_a_goal_with_no_target_and_no_end_is_unbounded():
    m = with_variables("a")
    assert om.solve(m, goals=[om.Goal(m.a, sense="max")]).status == "unbounded"


def test_a_problem_file_takes_a_goal_with_no_target(cli, root):
    ran = cli(f"solve {root}/examples/pump.csv --set criterion=average --set goals.downtime.sense=min --json").json
    # Overhauling when worn loses one day in a cycle of eleven weeks.
    assert (ran["status"], ran["levels"]) == ("optimal", [pytest.approx(1 / 11)])


@pytest.mark.parametrize(
    "keys", [{"sense": "most"}, {"sense": "max", "at_most": 3}, {"sense": "min", "relative": True}]
)
def test_a_sense_comes_alone(keys):
    with pytest.raises(om.InputError, match="sense"):
        om.Goal("cost", **keys)


@pytest.mark.parametrize("flags", ["--form value --cold", "--form value --solver cbc", "--form value --solver scip"])
def test_a_conflict_is_found_from_the_value_lp(cli, root, flags):
    ran = cli(f"solve {root}/examples/pump.toml --set limits.downtime.at_most=0.01 {flags} --json")
    assert (ran.status, ran.json["status"], ran.json["conflict"]) == (1, "infeasible", ["downtime"])


@every_solver
@pytest.mark.parametrize("way", [{}, {"cold": True}, {"form": "value"}])
@pytest.mark.parametrize("chance", [1e-9, 1e-12])
def test_a_limit_on_a_rare_event_holds(solver, way, chance):
    rows = [
        ("up", "cheap", {"risk": 2 * chance, "end": 1 - 2 * chance}, 0, 0),
        ("up", "safe", {"end": 1}, 10, 0),
        ("risk", "suffer", {"end": 1}, 0, 1),
        ("end", "stay", {"end": 1}, 0, 0),
    ]
    table = cases.table(rows, "cost", "harm")
    problem = om.MDP.from_table(table, criterion="total", start="up", limits={"harm": {"at_most": chance}})
    result = om.solve(problem, solver, **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5))
    assert result.totals["harm"] == pytest.approx(chance, rel=1e-7, abs=0)


@every_solver
@pytest.mark.parametrize("weight", [0.5, 1, 3, 30])
def test_a_lock_leaves_no_trace_of_randomisation(solver, weight, root):
    goals = {
        "cost": {"at_most": 50, "relative": True, "weight": weight},
        "downtime": {"at_most": 0.05, "relative": True, "weight": 2},
    }
    result = om.solve(om.load(root / "examples/pump.toml", limits=None, goals=goals), solver)
    assert (result.status, result.decision["randomised"]) == ("optimal", [])


@pytest.mark.parametrize("solver", cases.SOLVERS)
def test_a_deterministic_search_that_runs_out_of_time_keeps_its_best_rounding(solver):
    random = np.random.default_rng(0)
    P, R, _ = cases.random_arrays(1, "discounted", states=255, actions=3, density=0.02)
    free = om.MDP.from_arrays(P, R, quantities={"q": random.random(R.shape)}, discount=0.95, start=0)
    cap = 0.8 * om.solve(free).totals["q"]
    result = om.solve(free.replace(limits={"q": {"at_most": cap}}, deterministic=True), solver, time_limit=3)
    assert result.status in ("optimal", "feasible")
    assert (result.decision["randomised"], result.check.passed) == ([], True)
    assert result.totals["q"] <= cap
    assert result.objective <= result.solver.bound <= result.decision["randomised_objective"]
    assert result.solver.gap < 0.01
    assert result.solver.seconds > 0


@pytest.mark.parametrize("keys", [{"criterion": "average"}, {"discount": 0.95}])
@pytest.mark.parametrize("chance", [1e-10, 1e-13])
def test_a_goal_on_a_rare_failure_comes_before_the_cost(keys, chance):
    rows = [
        ("up", "cheap", {"up": 1 - 10 * chance, "down": 10 * chance}, 1, 0),
        ("up", "safe", {"up": 1 - chance, "down": chance}, 5, 0),
        ("down", "fix", {"up": 1}, 0, 1),
    ]
    table = cases.table(rows, "cost", "failures")
    result = om.solve(om.MDP.from_table(table, start="up", goals={"failures": {"sense": "min"}}, **keys))
    assert (result.status, result.actions["up"]) == ("optimal", "safe")


@pytest.mark.parametrize("way", [{}, {"cold": True}, {"route": "pyomo"}, None])
def test_a_limit_on_a_rare_failure_holds_in_the_long_run(way):
    rows = [
        ("up", "cheap", {"up": 1 - 3e-10, "down": 3e-10}, 1, 0),
        ("up", "safe", {"up": 1 - 1e-10, "down": 1e-10}, 5, 0),
        ("down", "fix", {"up": 1}, 0, 1),
    ]
    limits = {"failures": {"at_most": 2e-10}}
    problem = om.MDP.from_table(cases.table(rows, "cost", "failures"), criterion="average", limits=limits)
    result = om.solve(om.formulate(problem)) if way is None else om.solve(problem, **way)
    assert result.objective == pytest.approx(3)


def test_a_lock_that_leaks_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(lexicographic, "_locks", lambda current, *_: iter([current]))
    m = with_variables("x")
    result = om.solve(m, goals=[om.Goal(m.x, at_least=5), om.Goal(m.x, at_most=1, priority=2)])
    assert (result.status, result.levels[0]) == ("feasible", 0)

"""Integer and nonlinear programs: big-M rows, gaps, and searches that must be stopped."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import highspy
import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog, milp

import optmodels as om
from solvers.adapters import isolation
from solvers.io.pyomo_io import compile_model
from solvers.plans import integer
from solvers.program import Program
from solvers.search.relaxations import Relaxations
from solvers.settings import Settings
from solvers.solve import solve
from solvers.transforms import near_ties, scaling
from tests.solvers.models import every_solver, state, with_variables


@every_solver
@pytest.mark.parametrize(("big", "least"), [(1e9, 1), (1e6, 0.001), (1e14, 1)])
def test_a_big_m_does_not_let_a_fixed_cost_go_unpaid(solver, big, least):
    m = with_variables("x", "z")
    result = om.solve(state(m, m.x <= big * m.z, m.x >= least, minimise=m.x + 100 * m.z), solver)
    assert (result.status, result.objective, m.z.value) == ("optimal", pytest.approx(100 + least, rel=1e-9), 1)


@every_solver
def test_a_big_m_neither_gives_a_gain_away_nor_hides_it(solver):
    m = with_variables("x", "z")
    result = om.solve(state(m, m.x <= 1e9 * m.z, m.x <= 10, minimise=3 * m.z - m.x), solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-7))


@every_solver
def test_a_big_m_that_cannot_be_tightened_or_searched_is_named(solver, monkeypatch):
    monkeypatch.setattr(integer, "_OWN_WORK", 0)
    m = with_variables("x y", "z")
    m.switch = pyo.Constraint(expr=m.x <= 1e12 * m.z)
    result = om.solve(state(m, m.x + m.y >= 1, minimise=100 * m.z + 500 * m.y), solver)
    assert result.status in ("feasible", "limit")
    assert "big-M in 'switch'" in " ".join(result.notes)


def knapsack(constant=0.0):
    """The model, and its optimum by dynamic programming."""
    random = np.random.default_rng(3)
    weights = random.integers(20_000, 50_000, 40)
    worth, room = weights // 100 + random.integers(0, 100, 40), int(weights.sum() // 2)
    best = np.zeros(room + 1)
    for weight, value in zip(weights, worth, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    m = with_variables()
    m.take = pyo.Var(range(40), domain=pyo.Binary)
    packed, gained = (sum(int(n) * m.take[i] for i, n in enumerate(numbers)) for numbers in (weights, worth))
    return state(m, packed <= room, maximise=gained + constant), best[-1] + constant


@every_solver
def test_a_closed_search_has_its_bound_and_says_what_it_rests_on(solver):
    model, best = knapsack()
    result = om.solve(model, solver)
    assert (result.status, result.objective, result.solver.bound, result.solver.gap) == ("optimal", best, best, 0)
    assert result.solver.nodes >= 0
    assert "rests on the solver's search" in result.check.detail


@pytest.mark.parametrize("constant", [0, 1e6, -5e3])
@pytest.mark.parametrize(
    ("solver", "keys"),
    [
        *((solver, {"gap": 0.2}) for solver in ("highs", "cbc", "scip")),
        ("highs", {"options": {"mip_rel_gap": 0.2}}),
        ("cbc", {"options": {"ratioGap": 0.15}}),
        ("scip", {"options": {"limits/gap": 0.2}}),
    ],
)
def test_an_open_gap_is_feasible_and_is_that_of_the_users_objective(solver, keys, constant):
    model, best = knapsack(constant)
    result = om.solve(model, solver, **keys)
    run = result.solver
    assert (result.status, result.succeeded) == ("feasible", False)
    assert result.objective <= best <= run.bound
    assert 0 < run.gap <= 0.2
    assert run.gap == pytest.approx((run.bound - result.objective) / result.objective)


def test_a_comparison_does_not_call_an_open_gap_verified(tmp_path):
    om.export(knapsack()[0], tmp_path / "knapsack.mps")
    study = om.compare(tmp_path / "knapsack.mps", ["highs"], options={"highs": {"mip_rel_gap": 0.2}})
    assert (study.table["verified"].tolist(), study.succeeded) == (["feasible"], False)


def test_the_gap_is_a_flag_and_is_in_the_json(cli):
    ran = cli("solve --example replacement-interval --gap 0 --json").json
    assert (ran["solver"]["bound"], ran["solver"]["gap"]) == (ran["objective"], 0)
    assert "0.01 for 1%" in cli("solve --example replacement-interval --gap -1").err


def test_an_lp_has_no_bound_gap_or_nodes():
    run = om.solve(om.example("mdp")).solver
    assert (run.bound, run.gap, run.nodes) == (None, None, None)


@pytest.mark.parametrize(
    ("objective", "most"),
    [(lambda x: -(x**2), None), (pyo.log, 1), (lambda x: -1 / x, 1), (lambda x: -pyo.log(x), None)],
)
def test_a_nonlinear_objective_with_no_minimum_is_not_optimal(objective, most):
    m = with_variables("x")
    m.x.setub(most)
    assert om.solve(state(m, minimise=objective(m.x)), "scip", time_limit=20).status != "optimal"


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_a_nonlinear_minimum_is_found_in_any_unit_of_cost(unit):
    m = with_variables("q")
    m.q.bounds = 1, 100
    result = om.solve(state(m, minimise=unit * (800 / m.q + 2 * m.q)), "scip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(80 * unit))


@every_solver
def test_an_unbounded_integer_program_ends(solver):
    m = with_variables()
    m.x, m.y = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(domain=pyo.Integers, bounds=(None, -4))
    m.z = pyo.Var(bounds=(1, 4))
    state(m, (-8, -3 * m.x - 3 * m.y + 2 * m.z, -4), maximise=3 * m.x - 3 * m.y)
    assert om.solve(m, solver, time_limit=20).status == "unbounded"


def hangs(*_):
    time.sleep(600)


def crashes(*_):
    os.abort()


@pytest.mark.parametrize(("solver", "failed"), [(hangs, False), (crashes, True)])
def test_an_isolated_solver_can_neither_hold_nor_kill_the_process(solver, failed):
    claim = isolation.run(solver, Program.of([1], [[1]]), Settings(time_limit=0.1 + 60 * failed), None)
    assert (claim.status, claim.failed) == ("limit", failed)


MARKET_SPLIT = """
import numpy as np
from solvers.program import Program
from solvers.settings import Settings
from solvers.solve import solve

weights = np.random.default_rng(0).integers(0, 100, (7, 60))
half = weights.sum(axis=1) // 2
solve(Program.of([1], [[1]]), Settings("scip"))
print("solving", flush=True)
solve(Program.of(0, weights, half, half, upper=1, integer=True), Settings("scip"))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="sends a signal")
def test_ctrl_c_stops_scip():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, "-c", MARKET_SPLIT], **pipes) as process:
        process.stdout.readline()
        time.sleep(1)
        children = process.children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1].strip().endswith("KeyboardInterrupt")
    assert children
    assert not [child for child in children if child.is_running()]


@pytest.mark.parametrize("length", [1e-2, 1e-8])
def test_a_nonlinear_model_of_tiny_variables_is_solved(length):
    m = with_variables("x y")
    result = om.solve(state(m, m.x + m.y <= length, maximise=m.x * m.y / length**2), "scip", time_limit=20)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.25))


@every_solver
def test_a_knapsack_that_is_one_unit_too_full_is_not_packed(solver):
    weights = np.random.default_rng(1).integers(10**9, 2 * 10**9, 12)
    room = weights[::2].sum() - 1
    loads = ((np.arange(2**12)[:, None] >> np.arange(12)) & 1) @ weights
    solution = solve(
        Program.of(weights, [weights], row_upper=room, upper=1, integer=True, maximise=True), Settings(solver)
    )
    assert (solution.status, solution.objective) == ("optimal", loads[loads <= room].max())


@every_solver
def test_lot_sizing_with_a_huge_m_agrees_with_wagner_and_whitin(solver):
    random = np.random.default_rng(1)
    demand, setup, periods = random.integers(1, 90, 14).tolist(), random.integers(100, 400, 14).tolist(), range(14)
    least = [0]
    for last in periods:
        holding = [sum(2 * (t - first) * demand[t] for t in range(first, last + 1)) for first in range(last + 1)]
        least.append(min(least[first] + setup[first] + cost for first, cost in enumerate(holding)))
    m = with_variables()
    m.make, m.stock = (pyo.Var(periods, domain=pyo.NonNegativeReals) for _ in range(2))
    m.run = pyo.Var(periods, domain=pyo.Binary)
    for t in periods:
        state(m, (m.stock[t - 1] if t else 0) + m.make[t] - m.stock[t] == demand[t], m.make[t] <= 1e12 * m.run[t])
    result = om.solve(state(m, minimise=sum(setup[t] * m.run[t] + 2 * m.stock[t] for t in periods)), solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least[-1]))


@every_solver
@pytest.mark.parametrize("offset", [1e10, -1e12, 1e14])
@pytest.mark.parametrize("by_rows", [False, True])
def test_a_knapsack_far_from_zero_agrees_with_enumeration(solver, offset, by_rows):
    random = np.random.default_rng(2)
    weights = random.integers(1, 8, (2, 5))
    worth = random.integers(1, 8, 5)
    points = np.indices([4] * 5).reshape(5, -1).T
    best = (points @ worth)[(points @ weights.T <= 17).all(axis=1)].max()
    room = 17 + weights.sum(axis=1) * offset
    program = Program.of(worth, weights, -np.inf, room, -np.inf, integer=True, maximise=True)
    if by_rows:
        program = program.with_rows(np.eye(5), offset, offset + 3)
    else:
        program = replace(program, lower=np.full(5, offset), upper=np.full(5, offset + 3))
    solution = solve(program, Settings(solver))
    assert (solution.status, (solution.values - offset) @ worth) == ("optimal", best)
    assert solution.objective == solution.bound == best + worth.sum() * offset


@every_solver
def test_an_open_gap_far_from_zero_is_that_of_the_users_objective(solver):
    model, best = knapsack()
    near = compile_model(model).program
    origin = np.full(near.columns, 1e9)
    room = near.row_upper + near.matrix @ origin
    far = replace(near, lower=origin, upper=origin + 1, row_upper=room, offset=-near.cost @ origin)
    solution = solve(far, Settings(solver, gap=0.2))
    assert solution.objective <= best <= solution.bound
    assert solution.gap <= 0.2


def test_an_integer_that_no_float_can_hold_is_not_optimal():
    program = Program.of([0, 1], [[-1, 1]], row_lower=1, lower=2.0**56, integer=True)
    solution = solve(program, Settings())
    assert (solution.status, "far from zero" in solution.message) == ("limit", True)


@pytest.mark.parametrize("offset", [1e7, 1e9, 1e12])
def test_a_nonlinear_program_far_from_zero_gets_no_false_verdict(offset):
    m = with_variables("x y")
    m.x.bounds = m.y.bounds = offset, offset + 10
    state(m, m.x + m.y <= 2 * offset + 6, maximise=(m.x - offset) * (m.y - offset))
    result = om.solve(m, "scip", time_limit=20)
    assert result.status in ("optimal", "feasible", "limit")
    assert result.status != "optimal" or result.objective == pytest.approx(9, abs=1e-3)


NEAR_7E9 = [6999999998, 7000000005, 13000000004, 13000000001, 7000000000, 7000000005]
NEAR_1E8 = [783203, 100000002, 299999997, 399999999, 100000001, 300000002]
NEAR_1E12 = [3000000000012, 5000000000017, 9000000000047, 4000000000045, 6000000000008, 13000000000018]


@every_solver
@pytest.mark.parametrize(
    ("weights", "worth", "most", "room"),
    [
        ([782402, 5000009, 4000010], [16, 40, 13], [4, 3, 2], 18000041),
        (NEAR_1E8, NEAR_1E8, [7, 7, 2, 3, 2, 2], 804699229),
        (NEAR_7E9, NEAR_7E9, [6, 6, 6, 2, 2, 2], 108000000057),
        ([3, 5, 9, 4, 6, 13], NEAR_1E12, [1] * 6, 20),
        ([1_800_000_000, 2_100_000_000], [37, 34], [5, 5], 15_299_999_999),
        ([1_700_000, 1_300_000, 800_000], [26, 18, 3], [4, 2, 2], 7_999_999),
    ],
    ids=[
        "a near tie beside another weight",
        "an exact fill",
        "a long search",
        "one step of 2e13",
        "1 under 1.53e10",
        "1 under 8e6",
    ],
)
def test_the_last_digits_of_a_knapsack_count(solver, weights, worth, most, room):
    points = np.indices(np.add(most, 1)).reshape(len(most), -1).T
    best = (points @ worth)[points @ weights <= room].max()
    program = Program.of(worth, [weights], row_upper=room, upper=most, integer=True, maximise=True)
    found = solve(program, Settings(solver))
    assert (found.status, found.objective) == ("optimal", best)


def test_any_prices_give_a_true_bound():
    random = np.random.default_rng(0)
    program = Program.of([-5, -4, 3], [[6, 4, 1], [1, 2, -1]], [-np.inf, 1], [24, 6], upper=9, integer=True)
    least = linprog(program.cost, [[6, 4, 1], [1, 2, -1], [-1, -2, 1]], [24, 6, -1], bounds=(0, 9)).fun
    relaxations = Relaxations(scaling.as_stated(program))
    assert relaxations.solve(program).bound == pytest.approx(least, rel=1e-12)
    assert max(relaxations.bound(program, np.zeros(3), random.normal(size=2)) for _ in range(500)) <= least
    assert relaxations.solve(replace(program, lower=np.array([5.0, 0, 0]))).status == "infeasible"


def test_our_search_and_the_users_own_highs_may_use_different_numbers_of_threads():
    def with_two_threads():
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 2)
        own.maximize(own.addVariable(0, 1))
        return own.getObjectiveValue()

    program = Program.of([-5, -4], [[6, 4], [1, 2]], row_upper=[24, 6], upper=9, integer=True)
    highspy.Highs.resetThreadScheduler(True)
    assert with_two_threads() == 1
    assert Relaxations(scaling.as_stated(program)).solve(program).bound == pytest.approx(-21)
    assert with_two_threads() == 1
    highspy.Highs.resetThreadScheduler(True)


@every_solver
@pytest.mark.parametrize("count", [2, 12])
@pytest.mark.parametrize("relation", ["<=", "=="])
def test_a_budget_that_is_met_to_the_cent_is_met(solver, count, relation):
    for seed in range(4):
        cents = np.random.default_rng(seed).integers(10**10, 10**12, count)
        for short, best in ((0, count), (1, count - 1 if relation == "<=" else None)):
            budget = (cents.sum() - short) / 100
            floor = budget if relation == "==" else -np.inf
            program = Program.of(1.0, [cents / 100], floor, budget, upper=1, integer=True, maximise=True)
            found = solve(program, Settings(solver))
            assert (found.status, found.objective) == ("infeasible" if best is None else "optimal", best)


@every_solver
def test_a_small_margin_on_huge_prices_counts_where_no_variable_has_a_bound(solver):
    prices = [10**12 + 5, 10**12 + 5, -(10**12)]
    program = Program.of(prices, [[6, 5, 0], [1, 1, -1]], row_upper=[35, 0], integer=True, maximise=True)
    found = solve(program, Settings(solver))
    assert (found.status, found.objective) == ("optimal", 35)


def test_a_limit_is_moved_only_to_a_sum_that_its_row_can_reach():
    rows = [[1.7e6, 1.3e6, 0], [0.1, 0.2, 0], [2, 4, 1], [2, 4, 0], [1 / 3, 1, 0], [0, 0, 0]]
    lower = [1, -np.inf, 1.5, 3, 0.1, -1]
    upper = [7999999, 0.3, 7.5, 3, 2.5, 1]
    program = near_ties.with_reachable_limits(Program.of(0.0, rows, lower, upper, integer=[True, True, False]))
    assert program.row_lower.tolist() == [1e5, *lower[1:]]
    assert program.row_upper.tolist() == [7.9e6, *upper[1:]]


@every_solver
def test_a_plain_knapsack_is_right_by_the_solvers_search_alone(solver):
    program = Program.of([26, 18, 3], [[17, 13, 8]], row_upper=79, upper=[4, 2, 2], integer=True, maximise=True)
    assert solve(program, Settings(solver)).objective == 114


def test_scip_keeps_the_optimum_of_equations_in_tenths():
    first = np.array([-14, 0, 19, -5, 21, 13, 22, -7, 2, 19, 23, 20, -2, 15, 23, 20])
    second = np.array([-12, 0, 5, 11, 15, 4, 10, 24, 8, 13, 14, 4, -3, -1, 6, -4])
    worth = np.array([-17, -3, 21, -10, 31, -1, 37, 34, 32, 25, 22, 30, 38, 8, -11, -19])
    most = [4, 4, 11, 8, 2, 10, 2, 1, 10, 3, 3, 10, 9, 8, 5, 10]
    whole = milp(-worth, integrality=1, bounds=(0, most), constraints=([first, second], [571, 204], [571, 204]))
    sums = [57.10000000000001, 2.04]
    program = Program.of(
        worth * 0.01, [first * 0.1, second * 0.01], sums, sums, upper=most, integer=True, maximise=True
    )
    assert solve(program, Settings("scip")).objective == pytest.approx(-whole.fun / 100)


@every_solver
@pytest.mark.parametrize(("price", "floor"), [(6.59, -np.inf), (6.61, 6610), (8550545.27, -np.inf)])
@pytest.mark.parametrize("whole", [True, False])
def test_a_thousand_equal_prices_fit_a_budget_of_a_thousand_times_as_much(solver, price, floor, whole):
    budget = round(1000 * price)
    program = Program.of(1.0, np.full((1, 1000), price), floor, budget, 1 - whole, 2 - whole, whole, maximise=True)
    found = solve(program, Settings(solver))
    assert (found.status, found.objective) == ("optimal", pytest.approx(1000, rel=1e-12))


@every_solver
@pytest.mark.parametrize("as_variables", [True, False])
def test_what_is_spent_already_leaves_the_rest_of_a_budget_to_the_cent(solver, as_variables):
    m = with_variables()
    m.bill = pyo.Var(range(1000))
    m.bill.fix(6.59)
    m.extra = pyo.Var(domain=pyo.NonNegativeIntegers)
    spent, budget = (sum(m.bill.values()), 6609.77) if as_variables else (730482663.44, 730482683.21)
    result = om.solve(state(m, spent + 6.59 * m.extra <= budget, maximise=m.extra), solver)
    assert (result.status, result.objective) == ("optimal", 3)

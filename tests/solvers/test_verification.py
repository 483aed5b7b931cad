"""Programs whose units fool a solver's absolute tolerances, or ours."""

import sys
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import optmodels as om
from solvers import digits
from solvers.adapters import cbc, registry
from solvers.program import Program
from solvers.settings import Offers, Settings
from solvers.solution import Status
from solvers.solve import solve
from solvers.verify import kkt
from tests import cases, exact, rescaled
from tests.solvers.models import every_solver, state, with_variables


@every_solver
@pytest.mark.parametrize("large", [1e9, 1e15])
def test_an_unrelated_large_equality_does_not_hide_a_conflict(solver, large):
    m = with_variables("x y")
    result = om.solve(state(m, m.x >= 2, m.x <= 1, m.y == large, minimise=m.x), solver)
    assert (result.status, result.conflict) == ("infeasible", ("rows[1]", "rows[2]"))


@every_solver
@pytest.mark.parametrize("budget", [2e9, 1e10, 1e11])
def test_a_large_cash_balance_does_not_loosen_the_other_rows(solver, budget):
    m = with_variables("x y cash")
    rows = m.x <= 4, 2 * m.y <= 12, 3 * m.x + 2 * m.y <= 18, m.cash + 100 * m.x + 200 * m.y == budget
    result = om.solve(state(m, *rows, maximise=3 * m.x + 5 * m.y), solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(36, rel=1e-9))


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_a_residual_is_the_same_in_any_units(factor):
    program = Program.of([1, 1], [[1, 2], [3, 1]], row_lower=[4, 6])
    point, prices = np.array([1.5, 1.2]), np.array([0.4, 0.3])
    rows, columns = np.array([factor, 1]), np.array([1, factor])
    other = Program.of(columns, program.matrix.toarray() * np.outer(rows, columns), program.row_lower * rows)
    plain, scaled = kkt.residuals(program, point, prices), kkt.residuals(other, point / columns, prices / rows)
    assert (scaled.primal, scaled.dual, scaled.gap) == pytest.approx((plain.primal, plain.dual, plain.gap))
    assert plain.primal == pytest.approx(0.3 / 6)


def test_a_constant_of_nan_in_the_objective_is_refused():
    m = with_variables("x")
    with pytest.raises(om.InputError, match="'objective'.*NaN"):
        om.solve(state(m, m.x >= 1, minimise=m.x + float("nan")))


def ill_scaled(seed, rows=30, columns=45):
    """A synthetic LP with entries from 1e-5 to 1e5, built around its optimal point and prices."""
    random = np.random.default_rng(seed)
    shape = rows, columns
    matrix = random.normal(size=shape) * 10.0 ** random.uniform(-5, 5, shape) * (random.random(shape) < 0.15)
    point = random.random(columns) * (np.arange(columns) < rows)
    prices = random.random(rows)
    cost = matrix.T @ prices + (point == 0) * random.random(columns)
    return Program.of(cost, matrix, matrix @ point), prices


@every_solver
@pytest.mark.parametrize("seed", range(4))
def test_an_ill_scaled_lp_reaches_the_optimum_that_it_was_built_around(solver, seed):
    program, prices = ill_scaled(seed)
    solution = solve(program, Settings(solver))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(prices @ program.row_lower, rel=1e-8))


@every_solver
@pytest.mark.parametrize("seed", range(4))
def test_an_ill_scaled_lp_cannot_beat_its_optimum(solver, seed):
    program, prices = ill_scaled(seed)
    best = prices @ program.row_lower
    too_good = program.with_rows(program.cost[np.newaxis], upper=best - 1e-4 * abs(best))
    assert solve(too_good, Settings(solver)).status == Status.INFEASIBLE


@every_solver
def test_a_gain_too_small_for_the_solver_is_still_endless(solver):
    program = Program.of([1, -1e-12], [[1, 0]], row_lower=1)
    assert solve(program, Settings(solver)).status == Status.UNBOUNDED
    assert solve(replace(program, upper=np.array([5, 1e15])), Settings(solver)).objective == pytest.approx(-999)


@pytest.mark.parametrize("form", cases.FORMS)
@pytest.mark.parametrize(
    ("solver", "algorithm"), [(s, a) for s in cases.ALL_SOLVERS for a in registry.adapter(s).ALGORITHMS]
)
def test_every_algorithm_solves_an_mdp(solver, algorithm, form):
    problem = om.family("random-sparse", 50)
    result = om.solve(problem, solver, algorithm=algorithm, form=form)
    expected = om.solve(problem, method="value-iteration").objective
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected))


@every_solver
@pytest.mark.parametrize("kind", rescaled.KINDS)
def test_rescaled_problems_agree_with_exact_fractions(kind, solver):
    verdicts = {seed: rescaled.verdict(kind, seed, solver) for seed in range(8)}
    assert verdicts == dict.fromkeys(verdicts, rescaled.RIGHT)


def test_the_judge_of_rescaled_problems_sees_a_wrong_answer(monkeypatch):
    honest = om.solve

    def backwards(model, *args, **keys):
        model.cost.sense = pyo.maximize if model.cost.is_minimizing() else pyo.minimize
        return honest(model, *args, **keys)

    monkeypatch.setattr(om, "solve", backwards, raising=False)
    verdicts = {rescaled.verdict("lp", seed, "highs") for seed in range(8)}
    assert verdicts - {rescaled.RIGHT, rescaled.UNPROVED}


@every_solver
@pytest.mark.parametrize("now", [1.7e9, 1.7e12])
@pytest.mark.parametrize("window", [590, 599])
def test_timestamps_do_not_let_a_job_fit_where_it_cannot(solver, now, window):
    m = with_variables("start end", "do")
    state(m, m.start >= now, m.end <= now + window, m.end - m.start >= 600 * m.do, maximise=m.do)
    assert om.solve(m, solver).objective == 0
    m.do.fix(1)
    assert om.solve(m, solver).status == "infeasible"


@every_solver
def test_an_endless_margin_between_large_prices_is_no_optimum(solver):
    m = with_variables("sold bought")
    state(m, m.bought >= 0, m.sold >= 0, m.sold <= m.bought, maximise=(1e9 + 1) * m.sold - 1e9 * m.bought)
    assert om.solve(m, solver).status == "unbounded"


@every_solver
@pytest.mark.parametrize("price", [10**9, 10**10])
def test_a_margin_between_large_prices_is_found_by_a_search(solver, price):
    m = with_variables("sold bought")
    m.sold.domain = m.bought.domain = pyo.NonNegativeIntegers
    state(m, m.sold <= m.bought, m.bought <= 10**6, maximise=(price + 1) * m.sold - price * m.bought)
    result = om.solve(m, solver)
    assert (result.status, result.objective) == ("optimal", 10**6)


@every_solver
@pytest.mark.parametrize("far", [1e9, 1e12])
def test_rows_that_meet_far_away_are_neither_infeasible_nor_unbounded(solver, far):
    beyond = with_variables("x y")
    state(beyond, beyond.x - beyond.y >= 1, far * beyond.x <= (far + 1) * beyond.y, minimise=beyond.y)
    assert om.solve(beyond, solver).status not in ("infeasible", "unbounded")
    within = with_variables("x y")
    state(within, within.x - within.y <= 1, far * within.x >= (far + 1) * within.y, maximise=within.y)
    assert om.solve(within, solver).status not in ("infeasible", "unbounded")


@every_solver
def test_equalities_that_agree_to_ten_digits_agree(solver):
    m = with_variables("x")
    assert om.solve(state(m, 3 * m.x == 1, m.x == 0.3333333333, minimise=m.x), solver).status == "optimal"


def test_coefficients_that_cancel_leave_no_row():
    m = with_variables("y")
    assert om.solve(state(m, 0.1 * m.y + 0.2 * m.y <= 0.3 * m.y, m.y <= 10, maximise=m.y)).objective == 10


def test_a_solver_with_no_prices_gives_a_feasible_point_and_says_so(monkeypatch):
    run = cbc.run
    monkeypatch.setattr(cbc, "OFFERS", Offers(duals=False, basis=False, integers=False, nonlinear=False))
    monkeypatch.setattr(cbc, "run", lambda *args: replace(run(*args), duals=None))
    solution = solve(Program.of([1], [[1]], row_lower=2), Settings("cbc"))
    assert (solution.status, solution.objective, "no shadow prices" in solution.message) == ("feasible", 2, True)
    with pytest.raises(om.InputError, match="no integer"):
        solve(Program.of([1], [[1]], integer=True), Settings("cbc"))


def test_values_that_span_sixty_orders_of_magnitude_are_all_refined():
    size, share = 60, 0.1
    chain = np.eye(size) - share * np.eye(size, k=-1)
    inflow = np.eye(size)[0] / 3
    solution = solve(Program.of(1, chain, inflow, inflow), Settings())
    assert solution.status == Status.OPTIMAL
    assert solution.values == pytest.approx(share ** np.arange(size) / 3, rel=1e-9, abs=0)


def far_lp(offset):
    m = with_variables()
    m.x = pyo.Var(range(3), bounds=(offset, None))
    m.x[1].setub(offset + 50)
    y = [m.x[j] - offset for j in range(3)]
    return state(m, total([5, -2, 7], y) <= 13, total([6, -2, 2], y) <= 30, maximise=total([-2, -3, 7], y))


@every_solver
@pytest.mark.parametrize("offset", [1e11, 1e12, -1e12, 1e14])
def test_an_lp_far_from_zero_keeps_its_optimum_and_its_prices(solver, offset):
    result = om.solve(far_lp(offset), solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(13))
    assert result.shadow_prices == pytest.approx({"rows[1]": 1, "rows[2]": 0})


def test_an_lp_far_from_zero_starts_again_from_its_last_basis():
    model = far_lp(1e12)
    om.solve(model)
    again = om.solve(model)
    assert (again.objective, again.solver.iterations) == (pytest.approx(13), 0)


def test_exact_bounds_that_cross_by_one_far_from_zero_are_infeasible():
    assert solve(Program.of([1], [[1]], lower=1e15 + 1, upper=1e15), Settings()).status == Status.INFEASIBLE


@every_solver
def test_rounding_in_far_bounds_is_no_conflict(solver):
    program = Program.of([1, 1], [[1, 1]], row_upper=2e9 + 0.3, lower=[1e9 + 0.1, 1e9 + 0.2])
    assert solve(program, Settings(solver)).status == Status.OPTIMAL


def test_remainders_agree_with_exact_fractions():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(5, 40))
    values = random.normal(size=40) * 1e14
    totals = matrix @ values
    point = [Fraction(value) for value in values]
    expected = [float(Fraction(t) - total(map(Fraction, line), point)) for t, line in zip(totals, matrix, strict=True)]
    assert digits.remainders(totals, sparse.csc_array(matrix), values) == pytest.approx(expected, abs=1e-12)


FAR_KINDS = ("lp", "milp", "goals", "integer-goals")


def far_model(random, rows, upper, integers, offsets, factors):
    """The model in x = y + offset, and y. Its columns are held by bounds, by rows, or by rows of two columns."""
    m = with_variables()
    m.x = pyo.Var(range(len(upper)), domain=lambda _, j: pyo.Integers if j < integers else pyo.Reals)
    y = [m.x[j] - offset for j, offset in enumerate(offsets)]
    held_by = random.choice(["bounds", "rows", "pairs"], p=[0.4, 0.4, 0.2])
    m.anchor = pyo.Var()
    state(m, m.anchor == offsets[0] if held_by == "pairs" else m.anchor == 0)
    for j, (offset, most) in enumerate(zip(offsets, upper, strict=True)):
        if held_by == "bounds":
            m.x[j].bounds = offset, most and offset + most
            continue
        m.x[j].setlb(0 if offset > 0 and random.random() < 0.5 else None)
        state(m, (0, y[j] + (m.anchor - offsets[0] if held_by == "pairs" else 0), most))
    for line, relation, bound in rows:
        factor = float(random.choice(factors))
        side = factor * bound
        body = total([factor * a for a in line], y)
        state(m, (None if relation == "<=" else side, body, None if relation == ">=" else side))
    return m, y


def total(line, values):
    return sum(a * value for a, value in zip(line, values, strict=True) if a)


def far_verdict(kind, seed, solver):
    """A small program moved by 1e3 to 1e14, judged against the unmoved one in exact fractions.

    A `rounded` one has its rows multiplied by factors such as 0.1. That blurs them, so it is moved by 1e8 at most.
    """
    rounded = kind.startswith("rounded-")
    kind = kind.removeprefix("rounded-")
    random = np.random.default_rng([FAR_KINDS.index(kind), seed, 1])
    cost, rows, upper, integers, goals = rescaled._clean_program(kind, random)
    goals = [(line, relation, target if abs(target) < 20 else 5, *rest) for line, relation, target, *rest in goals]
    count = len(cost)
    caps = [([k == j for k in range(count)], "<=", most) for j, most in enumerate(upper) if most]
    aims, clean_rows = exact.with_goals(cost, rows + caps, goals)
    expected = exact.over_integers(aims, clean_rows, [range(most + 1) for most in upper[:integers]])

    power = 3 + seed % (6 if rounded else 12)
    mixed = random.choice([-1, 0, 1, 1], count) * 10 ** random.integers(power - 3, power + 1, count)
    offsets = [[10**power] * count, [-(10**power)] * count, mixed.tolist()][random.integers(3)]
    m, y = far_model(random, rows, upper, integers, offsets, [0.1, 1 / 3, 7e-6, 1e5 / 7] if rounded else [1])
    constant = total(cost, offsets) * int(random.integers(2))
    state(m, minimise=total(cost, y) + constant)
    stated = []
    for line, relation, target, priority, weight in goals:
        asked = {relation: target} if relation in rescaled.RELATIONS else {"sense": relation}
        stated.append(om.Goal(total(line, y), **asked, priority=priority, weight=weight))

    result = om.solve(m, solver, goals=stated, time_limit=10)
    if result.status not in ("optimal", "feasible"):
        return rescaled._judged_without_answer(result, expected)
    point = [Fraction(m.x[j].value) - offset for j, offset in enumerate(offsets)]
    # Floats hold a far value only to their spacing there, unless it is an integer.
    spacing = [np.spacing(abs(float(offset))) * (j >= integers) for j, offset in enumerate(offsets)]
    for line, relation, bound in rows + caps:
        excess = total(line, point) - bound
        broken = {"<=": excess, ">=": -excess, "==": abs(excess)}[relation]
        if broken > 1e-5 + total(np.abs(line, dtype=float), spacing):
            return f"{result.status}, but a row is broken by {float(broken):g}"
    levels = rescaled._levels(goals, [total(goal[0], point) for goal in goals])
    reached = [*levels, total(cost, point) if goals else Fraction(result.objective) - constant]
    blur = sum(goal[4] * total(np.abs(goal[0]), spacing) for goal in goals) + total(np.abs(cost), spacing) * bool(goals)
    allowed = 1e-5 + blur + np.spacing(abs(float(constant)))
    return rescaled._judged(result, reached, expected, [allowed * 1e6] * len(reached))


@every_solver
@pytest.mark.parametrize("kind", [*FAR_KINDS, "rounded-lp", "rounded-milp"])
def test_programs_far_from_zero_agree_with_exact_fractions(kind, solver):
    verdicts = {seed: far_verdict(kind, seed, solver) for seed in range(3, 12)}
    assert verdicts == dict.fromkeys(verdicts, rescaled.RIGHT)


def test_the_slack_of_a_lock_far_from_zero_does_not_give_a_level_away():
    assert far_verdict("integer-goals", 35, "cbc") in (rescaled.RIGHT, rescaled.UNPROVED)


def compare_far_programs(seeds, kinds):
    counts = Counter()
    for kind, seed, solver in product(kinds, seeds, rescaled.SOLVERS):
        found = far_verdict(kind, seed, solver)
        counts[kind, found if found in (rescaled.RIGHT, rescaled.UNPROVED) else "wrong"] += 1
        if found != rescaled.RIGHT:
            print(kind, seed, solver, found, flush=True)
    for kind in kinds:
        print(kind, *(f"{counts[kind, word]} {word}" for word in (rescaled.RIGHT, rescaled.UNPROVED, "wrong")))


if __name__ == "__main__":
    compare_far_programs(range(int(sys.argv[1])), sys.argv[2:] or FAR_KINDS)

"""Totals and averages that strain floating point: rare events, slow mixing, free cycles and infinite values."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import sparse

import optmodels as om
from formulations.mdp import compiling
from formulations.mdp.dp import policy_iteration
from formulations.mdp.dp.policy_iteration import Round
from solvers.settings import Settings
from tests import cases
from tests.cases import table

every_way = pytest.mark.parametrize("way", cases.WAYS, ids=cases.name_of)
EXACT_WAYS = [{}, {"method": "policy-iteration"}]


@pytest.fixture(params=["plain", "compiled"])
def loops(request, monkeypatch):
    """Small problems, also by the loops that large ones get."""
    monkeypatch.setattr(compiling, "pays", lambda stage: request.param == "compiled")


def solved(problem, way):
    result = om.solve(problem, **way)
    assert (result.status, result.check.passed) == ("optimal", True)
    return result


def haddad_monmege(n):
    """From the middle, the chance of ending on the left is 0.7, after about 2^n steps (Haddad and Monmege, 2014)."""
    rows = [(n, "go", {n - 1: 0.7, n + 1: 0.3}, 0), (0, "go", {0: 1}, 0), (2 * n, "go", {2 * n: 1}, 0)]
    rows += [(s, "go", {s - 1: 0.5, n: 0.5}, 0.5 * (s == 1)) for s in range(1, n)]
    rows += [(s, "go", {s + 1: 0.5, n: 0.5}, 0) for s in range(n + 1, 2 * n)]
    return om.MDP.from_table(table(rows, "reward"), criterion="total", start=n)


@pytest.mark.parametrize("way", [*EXACT_WAYS, {"method": "value-iteration"}], ids=cases.name_of)
@pytest.mark.parametrize("n", [20, 36, 50, 60])
def test_a_floating_point_fixed_point_is_no_proof(loops, way, n):
    result = om.solve(haddad_monmege(n), **way, **({"options": {"max_iter": 5_000}} if way not in EXACT_WAYS else {}))
    assert not result.succeeded or result.objective == pytest.approx(0.7, rel=1e-7)
    assert result.succeeded or n > 36 or way not in EXACT_WAYS


@every_way
def test_a_rare_fault_on_the_way_to_the_end(way):
    rows = [
        ("ok", "run", {"ok": 0.8, "fault": 0.000001, "end": 0.199999}, 0),
        ("fault", "run", {"fault": 0.2, "repair": 0.8}, 0.6),
        ("repair", "run", {"repair": 0.5, "end": 0.5}, 1),
        ("end", "run", {"end": 1}, 0),
    ]
    result = solved(om.MDP.from_table(table(rows, "reward"), criterion="total", start="ok"), way)
    assert result.objective == pytest.approx(1.375e-5, rel=1e-9, abs=0)
    assert result.solver.iterations < 10


@every_way
def test_a_rare_exit_decides_the_gain(way):
    rows = [
        ("up", "run", {"up": 0.999999, "scrapped": 0.000001}, 0),
        ("up", "sell", {"sold": 1}, 0),
        ("scrapped", "stay", {"scrapped": 1}, 1),
        ("sold", "stay", {"sold": 1}, 2),
    ]
    result = solved(om.MDP.from_table(table(rows, "cost"), criterion="average", start="up"), way)
    assert (result.objective, result.actions["up"]) == (pytest.approx(1), "run")


@every_way
def test_a_huge_cost_in_a_transient_state_does_not_blur_the_gain(way):
    rows = [("a", "go", {"c": 1}, 1), ("b", "go", {"c": 1}, 79_000_000), ("c", "go", {"a": 1}, 0)]
    assert solved(om.MDP.from_table(table(rows, "cost"), criterion="average"), way).objective == pytest.approx(0.5)


@pytest.mark.parametrize("way", EXACT_WAYS, ids=cases.name_of)
@pytest.mark.parametrize("chance", [1e-6, 1e-9, 1e-11])
@pytest.mark.parametrize("criterion", ["total", "average"])
def test_a_pair_of_units_with_real_failure_rates(loops, way, chance, criterion):
    """One fails with chance 2p, and is repaired with chance 0.1 or 0.5 unless the other fails first."""
    rows = [("both", "run", {"both": 1 - 2 * chance, "one": 2 * chance}, 1)]
    rows += [("one", f"repair {r}", {"both": r, "one": 1 - r - chance, "none": chance}, 1) for r in (0.1, 0.5)]
    p = Fraction(chance)
    life = (Fraction(1, 2) + 3 * p) / (2 * p * p)
    if criterion == "total":
        problem = om.MDP.from_table(
            table([*rows, ("none", "rest", {"none": 1}, 0)], "reward"), start="both", criterion=criterion
        )
    else:
        rows = [(*row[:3], 0) for row in rows] + [("none", "renew", {"both": 1}, 1)]
        problem = om.MDP.from_table(table(rows, "cost"), start="both", criterion=criterion)
    result = solved(problem, way)
    assert result.objective == pytest.approx(float(life if criterion == "total" else 1 / (life + 1)), rel=1e-7, abs=0)
    assert result.actions["one"] == "repair 0.5"


FREE_CYCLE = [("a", "step", {"b": 1}, 0), ("b", "back", {"a": 1}, 0), ("goal", "stay", {"goal": 1}, 0)]


@every_way
@pytest.mark.parametrize(("prize", "value", "action"), [(1, 1, "finish"), (-1, 0, "back")])
def test_a_free_cycle_is_left_if_that_pays(way, prize, value, action):
    rows = [*FREE_CYCLE, ("b", "finish", {"goal": 1}, prize), ("c", "enter", {"a": 1}, 2)]
    result = solved(om.MDP.from_table(table(rows, "reward"), criterion="total", start="a"), way)
    assert (result.objective, result.values["c"], result.actions["b"]) == (value, value + 2, action)


def test_a_limit_may_make_staying_in_a_free_cycle_best():
    rows = [(*row, 0) for row in FREE_CYCLE] + [("b", "finish", {"goal": 1}, 10, 1)]
    problem = om.MDP.from_table(
        table(rows, "reward", "risk"), criterion="total", start="a", limits={"risk": {"at_most": 0.3}}
    )
    result = solved(problem, {})
    assert (result.objective, result.shadow_prices["risk"]) == pytest.approx((3, 10))
    assert result.policy["stay for ever"].max() > 0


@every_way
def test_frozen_lake_without_a_discount(loops, way):
    lake, steps, rows = "SFFFFHFHFFFHHFFG", [(0, -1), (1, 0), (0, 1), (-1, 0)], []
    for state, action, slip in product(range(16), range(4), (-1, 0, 1)):
        row, column = np.clip(np.add(divmod(state, 4), steps[(action + slip) % 4]), 0, 3)
        to = state if lake[state] in "HG" else 4 * row + column
        rows.append((state, action, {to: 1 / 3}, 1.0 * (to == 15 != state)))
    problem = om.MDP.from_table(table(rows, "reward"), criterion="total", start=0)
    result = solved(problem, way)
    assert result.objective == pytest.approx(14 / 17)
    assert om.evaluate(problem, result.actions).objective == pytest.approx(14 / 17)


TRAP = [
    ("a", "pay", {"end": 1}, 5),
    ("a", "risk", {"trap": 1}, 0),
    ("trap", "stay", {"trap": 1}, 1),
    ("end", "stay", {"end": 1}, 0),
]


@every_way
def test_a_trap_has_an_infinite_cost_and_is_avoided(way):
    result = solved(om.MDP.from_table(table(TRAP, "cost"), criterion="total", start="a"), way)
    assert result.values.to_dict() == {"a": 5, "trap": np.inf, "end": 0}
    assert (result.actions["a"], result.to_dict()["values"]["trap"]) == ("pay", None)
    assert "not part of this check" in result.check.detail


def test_states_that_the_start_cannot_reach_may_win_for_ever_or_have_no_total():
    rows = [
        ("s", "go", {"end": 1}, 3),
        ("end", "stay", {"end": 1}, 0),
        ("mint", "quit", {"end": 1}, 9),
        ("mint", "print", {"mint": 1}, 1),
    ]
    rows += [("up", "go", {"down": 1}, 1), ("down", "go", {"up": 1}, -1)]
    result = solved(om.MDP.from_table(table(rows, "reward"), criterion="total", start="s"), {})
    assert result.values[["s", "mint", "up"]].tolist() == pytest.approx([3, np.inf, np.nan], nan_ok=True)
    assert result.actions["mint"] == "print"
    assert "<html" in result.report().html()


@pytest.mark.parametrize(("column", "start"), [("cost", "trap"), ("reward", "a"), ("cost", None)])
def test_a_start_whose_total_is_infinite_is_refused(column, start):
    with pytest.raises(om.InputError, match="unbounded.*set `start`"):
        om.MDP.from_table(table(TRAP, column), criterion="total", start=start)


@pytest.mark.parametrize("seed", range(30))
def test_random_totals_with_free_cycles_agree_with_every_policy_tried(loops, seed):
    random, size = np.random.default_rng(seed), 5
    P = np.eye(size)[random.integers(size, size=(2, size))] + np.eye(size)[random.integers(size, size=(2, size))] * (
        random.random((2, size, 1)) < 0.4
    )
    P[:, -1] = np.eye(size)[-1]
    P /= P.sum(axis=2, keepdims=True)
    R = -1.0 * random.integers(0, 3, (size, 2)) * (random.random((size, 2)) < 0.5) + 4 * P[:, :, -1].T * (seed % 2)
    R[-1] = 0
    # Rewards are positive only on the way to the end, so a long horizon settles the finite totals.
    best = np.max(
        [cases.worth(P, R, {"discount": 1 - 1e-9}, np.array(c)) for c in product(range(2), repeat=size)], axis=0
    )
    for way in (*EXACT_WAYS, {"method": "value-iteration"}, {"cold": True}):
        result = solved(om.MDP.from_arrays(P, R, criterion="total", start=size - 1), way)
        assert result.values.tolist() == pytest.approx(np.where(best < -1e6, -np.inf, best).tolist(), abs=1e-5)


@pytest.mark.parametrize("way", EXACT_WAYS, ids=cases.name_of)
@pytest.mark.parametrize("criterion", ["total", "average"])
def test_a_tiny_chance_is_right_relative_to_itself(way, criterion):
    """The gambler's ruin, with the states in a random order."""
    size, up = 1_500, 0.45
    wealth = np.arange(1, size - 1)
    number = np.random.default_rng(0).permutation(size)
    P = sparse.lil_array((size, size))
    P[number[wealth], number[wealth + 1]], P[number[wealth], number[wealth - 1]] = up, 1 - up
    P[number[[0, -1]], number[[0, -1]]] = 1
    R = np.zeros(size)
    R[number[-2 if criterion == "total" else -1]] = up if criterion == "total" else 1
    result = solved(om.MDP.from_arrays([P.tocsr()], R, criterion=criterion), way)
    odds = (1 - up) / up
    expected = (odds**wealth - 1) / (odds ** (size - 1) - 1)
    assert result.values.to_numpy()[number[wealth]] == pytest.approx(expected, rel=1e-7, abs=0)


def test_value_iteration_stops_when_it_cannot_finish_and_honours_max_iter():
    slow = om.solve(haddad_monmege(40), method="value-iteration")
    assert (slow.status, slow.solver.iterations < 20_000, "policy-iteration" in slow.notes[0]) == ("limit", True, True)
    short = om.solve(cases.puterman(), method="value-iteration", options={"max_iter": 2})
    assert (short.status, short.solver.iterations) == ("limit", 2)


@pytest.mark.parametrize(("method", "option"), [("value-iteration", "tolerance"), ("policy-iteration", "max_iter")])
def test_an_option_that_an_iteration_does_not_take_is_refused(method, option):
    with pytest.raises(om.InputError, match=option):
        om.solve(cases.puterman(), method=method, options={option: 2})


def queue(size, **keys):
    """Arrivals at 0.3, and three speeds of service. The slowest cannot keep up, so it takes about 1.2^size steps."""
    length = np.arange(size)
    targets = np.concatenate([np.minimum(length + 1, size - 1), np.maximum(length - 1, 0), length])
    cost = 0.01 * length[:, None] + [0, 2, 9]
    if keys["criterion"] == "total":
        targets[[0, size]], cost[0] = 0, 0
    chances = [np.repeat([0.3, speed, 0.7 - speed], size) for speed in (0.25, 0.35, 0.6)]
    P = [sparse.csr_array((chance, (np.tile(length, 3), targets))) for chance in chances]
    return om.MDP.from_arrays(P, cost, minimise=True, **keys)


@pytest.mark.parametrize("way", EXACT_WAYS, ids=cases.name_of)
def test_a_first_policy_that_drifts_away_from_the_end_does_no_harm(loops, way):
    size, step_down, total = 6_000, 0.0, 0.0
    for length in range(size - 1, 0, -1):
        step_down = min(
            (0.01 * length + fee + 0.3 * step_down) / speed for fee, speed in ((0, 0.25), (2, 0.35), (9, 0.6))
        )
        total += step_down
    assert solved(queue(size, criterion="total", start=size - 1), way).objective == pytest.approx(total)


@pytest.mark.parametrize("way", EXACT_WAYS, ids=cases.name_of)
@pytest.mark.parametrize("size", [300, 3_000])
def test_a_queue_that_a_poor_policy_fills_has_the_gain_of_its_product_form(way, size):
    result = solved(queue(size, criterion="average"), way)
    speed, fee = (np.array(numbers)[result.actions] for numbers in ([0.25, 0.35, 0.6], [0, 2, 9]))
    weights = np.cumprod(np.append(1, 0.3 / speed[1:]))
    assert result.objective == pytest.approx(weights @ (0.01 * np.arange(size) + fee) / weights.sum())
    assert result.objective < 1.18834  # what the best threshold between the two slower speeds costs


def test_a_capped_quantity_that_adds_up_for_ever_is_avoided_and_a_goal_on_it_is_refused():
    rows = [
        ("a", "x", {"e": 1}, 5, 1),
        ("a", "y", {"f": 1}, 2, 0),
        ("f", "w", {"f": 1}, 0, 0),
        ("e", "w", {"e": 1}, 0, 1),
    ]
    problem = om.MDP.from_table(table(rows, "reward", "downtime"), criterion="total", start="a")
    assert om.solve(problem).totals == {"reward": 5, "downtime": np.inf}
    assert om.simulate(om.solve(problem), runs=5).mean == 5
    assert solved(problem.replace(limits={"downtime": {"at_most": 3}}), {}).objective == 2
    with pytest.raises(om.InputError, match="downtime is unbounded: at state 'e'"):
        problem.replace(goals={"downtime": {"at_most": 3}})


@pytest.mark.parametrize("way", EXACT_WAYS, ids=cases.name_of)
@pytest.mark.parametrize("chance", [1e-2, 1e-9])
@pytest.mark.parametrize("detour", [0, 3])
def test_a_rare_exit_to_a_class_of_the_same_gain_is_a_tie(way, chance, detour, loops):
    rows = [[0, 0, 1], [0, 1, 0], [chance, 1 - chance, 0], [0, 0, 1]]
    problem = om.MDP.from_pairs([detour, 1, 1, 1], rows, [0, 1, 1, 2], [0, 0, 1, 0], criterion="average")
    assert solved(problem, way).values.tolist() == pytest.approx([1, 1, 1], rel=1e-12)


def test_policy_iteration_ends_when_rounding_brings_a_choice_round_again(monkeypatch):
    one, other = np.array([0]), np.array([1])
    rounds = [Round(one, np.zeros(1), other, one), Round(other, np.zeros(1), one, other)] * 1_000
    monkeypatch.setattr(policy_iteration, "total_rounds", lambda *_: iter(rounds))
    found = policy_iteration.best_total(None, 0.9, None, Settings())
    assert (found.converged, found.iterations) == (False, 3)


@pytest.mark.parametrize("way", EXACT_WAYS, ids=cases.name_of)
def test_a_slow_sure_way_to_a_better_gain_beats_a_quick_risky_one(way, loops):
    rows = [[0, 1 - 4e-6, 4e-6], [1 - 1e-9, 1e-9, 0], [0, 1, 0], [0, 0, 1]]
    result = solved(om.MDP.from_pairs([0, 0, 1, 0], rows, [0, 0, 1, 2], [0, 1, 0, 0], criterion="average"), way)
    assert (result.values.tolist(), result.actions[0]) == (pytest.approx([1, 1, 0], rel=1e-12), 1)


def test_a_few_long_rows_do_not_keep_a_discount_near_1_from_being_proved(loops):
    random = np.random.default_rng(0)
    chain = np.zeros((400, 400))
    for state, count in enumerate([300, *[3] * 99] * 4):
        chain[state, random.choice(400, count, replace=False)] = random.dirichlet(np.ones(count))
    rewards = random.random(400)
    problem = om.MDP.from_pairs(rewards, chain, range(400), [0] * 400, discount=0.999999)
    exact = np.linalg.solve(np.eye(400) - 0.999999 * chain, rewards)
    assert solved(problem, {"method": "policy-iteration"}).values.tolist() == pytest.approx(exact.tolist(), rel=1e-7)

"""A fault in any method must show in the check."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import optmodels as om
from formulations import ordering_model
from formulations.mdp import compiling
from formulations.mdp.checks import flows, optimum
from formulations.mdp.checks.proof import Margin, Proof
from formulations.mdp.constrained import deterministic
from formulations.mdp.dp import iteration
from formulations.mdp.dp.bellman import Bellman
from formulations.mdp.dp.equations import Equations
from formulations.mdp.dp.evaluation import occupancy
from formulations.mdp.stage import Stage
from optmodels.models.obsolescence import costs
from solvers.settings import Settings
from solvers.solution import Status
from tests import cases


def spoil(monkeypatch, owner, name, fault):
    honest = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **keys: fault(honest(*args, **keys)))


def slightly_more(numbers):
    numbers *= 1 + 1e-5
    return numbers


@pytest.mark.parametrize("keys", [{}, {"horizon": 30}])
@pytest.mark.parametrize("method", ["value-iteration", "policy-iteration"])
def test_a_fault_in_the_bellman_operator_fails_the_check(monkeypatch, keys, method):
    monkeypatch.setattr(compiling, "pays", lambda stage: True)
    honest = Bellman.__init__

    def with_other_rewards(self, stage, *args, **options):
        honest(self, replace(stage, reward=stage.reward * (1 + 1e-5)), *args, **options)

    problem = om.family("random-sparse", 700).replace(**keys)
    right = om.solve(problem, method=method).objective
    monkeypatch.setattr(Bellman, "__init__", with_other_rewards)
    result = om.solve(problem, method=method)
    assert not result.succeeded or result.objective == pytest.approx(right, rel=1e-8)
    assert not result.succeeded or (method, keys) == ("policy-iteration", {})  # there, another method steps in


@pytest.mark.parametrize("way", [{"route": "epochs"}, {"method": "value-iteration"}, {"method": "policy-iteration"}])
def test_a_fault_in_a_stages_expectation_fails_the_check(monkeypatch, way):
    problem = om.example("spare-parts", horizon=4)
    spoil(monkeypatch, Stage, "expect", slightly_more)
    assert om.solve(problem, **way).check.passed is False


@pytest.mark.parametrize("criterion", ["discounted", "total", "average"])
def test_a_fault_in_policy_evaluation_gives_no_wrong_optimum(monkeypatch, criterion):
    P, R, keys = cases.random_arrays(1, criterion, density=0.7)
    problem = om.MDP.from_arrays(P, R, **keys)
    spoil(monkeypatch, Equations, "_solve", lambda x: x * (1 + 0.01 * np.arange(len(x))))
    assert om.solve(problem, method="policy-iteration").check.passed is False


@pytest.mark.parametrize("criterion", cases.CRITERIA)
@pytest.mark.parametrize("fault", ["value", "action", "both"])
def test_a_false_proof_is_not_believed(criterion, fault):
    P, R, keys = cases.random_arrays(1, criterion, states=6, density=0.7)
    process = om.MDP.from_arrays(P, R, **keys).process
    _, proof = iteration.proved_optimum(process, Settings())
    assert optimum.check(process, proof.values, proof).passed
    values, choice = proof.values.copy(), proof.choice.copy()
    if fault != "action":
        values[0] += 1e-5 * abs(values[0]) * (1 if fault == "value" else -1)
    if fault != "value":
        choice[0] = 1 - choice[0]
    assert optimum.check(process, values, replace(proof, values=values, choice=choice)).passed is False


@pytest.mark.parametrize("epoch", [0, 17, 58])
@pytest.mark.parametrize("fault", ["more", "less", "action"])
def test_one_wrong_state_in_a_long_run_of_like_epochs_is_found(epoch, fault):
    process = om.family("random-sparse", 40).replace(horizon=60).process
    _, proof = iteration.proved_optimum(process, Settings())
    values, choice, state = proof.values.copy(), proof.choice.copy(), 40 * epoch + 3
    if fault == "action":
        choice[state] = 5 * state + (choice[state] + 1) % 5
    else:
        values[state] *= 1 + (1e-6 if fault == "more" else -1e-6)
    assert optimum.check(process, values, Proof(values, choice)).passed is False


def test_a_policy_that_never_leaves_a_free_cycle_does_not_earn_its_exit():
    rows = [
        ("a", "step", {"b": 1}, 0),
        ("b", "back", {"a": 1}, 0),
        ("b", "finish", {"c": 1}, 1),
        ("c", "stay", {"c": 1}, 0),
    ]
    process = om.MDP.from_table(cases.table(rows, "reward"), criterion="total").process
    margin = Margin(np.array([1e-12, 1e-12, 1e-200]))
    values = np.array([1.0, 1.0, 0.0])
    verdicts = [
        optimum.check(process, values, Proof(values, np.array([0, b, 3]), margin, margin)).passed for b in (2, 1)
    ]
    assert verdicts == [True, False]


@pytest.mark.parametrize("criterion", cases.CRITERIA)
def test_occupancies_that_are_not_the_policys_do_not_balance(criterion):
    P, R, keys = cases.random_arrays(1, criterion, density=0.7)
    process = om.MDP.from_arrays(P, R, **keys).process
    policy = process.as_policy(process.first_pairs)
    visits = occupancy(process, policy)
    assert flows.imbalance(process, policy, visits) < 1e-12
    assert flows.imbalance(process, policy, visits * (1 + 1e-5)) > 1e-7


def test_time_in_the_wrong_recurrent_class_does_not_balance():
    process = om.MDP.from_arrays(
        [[[0, 0.3, 0.7], [0, 1, 0], [0, 0, 1]]], [0, 1, 2], criterion="average", start=0
    ).process
    errors = [flows.imbalance(process, np.ones(3), np.array([0, share, 1 - share])) for share in (0.3, 0.4)]
    assert errors == pytest.approx([0, 0.2])


def test_a_wrong_cost_for_one_strategy_is_said_not_to_be_covered(monkeypatch):
    spoil(monkeypatch, costs, "strategy_costs", lambda found: found * np.where(np.arange(len(found)) == 2, 0.5, 1))
    result = om.solve(om.example("obsolescence"))
    assert (result.decision["strategy"], "does not cover the formula" in result.check.detail) == (2, True)


def test_a_lost_budget_row_fails_the_check(monkeypatch):
    problem = om.example("replacement-interval", goals={"reliability": {"sense": "max"}})
    honest = ordering_model.ordering_model
    monkeypatch.setattr(
        ordering_model, "ordering_model", lambda data, **form: honest(replace(data, budget=None), **form)
    )
    result = om.solve(problem)
    assert (result.check.passed, "over the budget" in result.check.detail) == (False, True)


def test_a_deterministic_optimum_says_that_it_rests_on_a_search(monkeypatch):
    def falsely_optimal(pure):
        return replace(pure, solution=replace(pure.solution, status=Status.OPTIMAL, rests_on=""))

    spoil(monkeypatch, deterministic, "solve", falsely_optimal)
    result = om.solve(cases.tijms(limits={"in_repair": {"at_most": 0.08}}, deterministic=True))
    assert "that none is better rests on" in result.check.detail


def from_rows(rows, **keys):
    columns = ["state", "action", "next_state", "probability", "cost", "use"]
    return om.MDP.from_table(pd.DataFrame(rows, columns=columns[: len(rows[0])]), start=0, **keys)


@pytest.mark.parametrize("method", ["lp", "policy-iteration"])
def test_many_states_that_cost_nothing_do_not_spoil_the_proof(method):
    paying = [(0, "a", 1, 0.5, 9), (0, "a", 2, 0.5, 9), (1, "a", 0, 0.9, 3), (1, "a", 1, 0.1, 3), (2, "a", 0, 1.0, 1)]
    free = [(3 + i, a, 3 + (i + j + a) % 400, 0.1, 0) for i in range(400) for a in (0, 1) for j in range(10)]
    chain = np.array([[0, 0.5, 0.5], [0.9, 0.1, 0], [1, 0, 0]])
    result = om.solve(from_rows(paying + free, discount=0.9), method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.linalg.solve(np.eye(3) - 0.9 * chain, [9, 3, 1])[0])


def test_a_goal_that_is_met_is_proved_where_a_policy_can_cycle():
    rows = [
        *((0, "wait", target, chance, 0, 2) for target, chance in enumerate([0.998999, 1e-6, 0.001])),
        *((0, "push", target, chance, 6, 3) for target, chance in [(0, 0.8), (1, 0.2)]),
        *((1, "push", target, chance, 9, 4) for target, chance in [(2, 0.8), (1, 0.2)]),
        (1, "back", 0, 1.0, 0, 1),
        (2, "stay", 2, 1.0, 0, 0),
    ]
    as_goal, as_limit = (
        om.solve(from_rows(rows, criterion="total", **{key: {"use": {"at_most": 1010.0005}}}))
        for key in ("goals", "limits")
    )
    assert as_goal.status == "optimal"
    assert as_goal.objective == pytest.approx(as_limit.objective)


def test_value_iteration_proves_a_gain_of_zero():
    rows = [(0, "go", 1, 0.8, 8e4), (0, "go", 0, 0.2, 8e4), (0, "stay", 0, 1.0, 0), (1, "go", 0, 1.0, 5e4)]
    result = om.solve(from_rows([*rows, (1, "back", 0, 1.0, -3)], criterion="average"), method="value-iteration")
    assert (result.status, result.objective) == ("optimal", pytest.approx(0))

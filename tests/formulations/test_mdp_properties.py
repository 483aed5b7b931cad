"""Seeded random MDPs, hard numbers, and the check's power to fail."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import optmodels as om
from formulations.mdp import compiling
from formulations.mdp.constrained import decomposition, linking
from formulations.mdp.dp import bellman, iteration
from formulations.mdp.dp.bellman import Bellman
from formulations.mdp.lp import matrix, unconstrained
from formulations.mdp.routes import Form, Route
from solvers.settings import Settings
from tests import cases


@pytest.mark.parametrize("criterion", cases.CRITERIA)
@pytest.mark.parametrize("seed", range(12))
def test_both_lps_and_both_iterations_agree_with_brute_force(criterion, seed):
    P, R, keys = cases.random_arrays(seed, criterion)
    expected, unit = cases.best_values(P, R, keys), (1, 1e-9, 1e12, -1)[seed % 4]
    problem = om.MDP.from_arrays(P, R * unit, minimise=unit < 0, **keys)
    results = [om.solve(problem, **way) for way in cases.WAYS]
    for result in results:
        assert result.status == "optimal"
        assert result.values.to_numpy()[:4] / unit == pytest.approx(expected, rel=1e-7, abs=1e-8)
        assert result.totals[problem.quantities[0]] / unit == pytest.approx(expected.mean(), rel=1e-7, abs=1e-8)
        assert criterion == "average" or result.actions.equals(results[0].actions)


def hard_cases(seed):
    random, (P, R, _) = np.random.default_rng(seed), cases.random_arrays(seed, "discounted")
    rare = P + 10.0 ** -random.integers(10, 15) * random.random(P.shape)
    yield P, R, {"discount": 0.99999}
    yield P, R * 10.0 ** random.integers(-9, 13, R.shape), {"discount": 0.9}
    yield rare / rare.sum(axis=2, keepdims=True), R * [[1], [1], [1], [1e12]], {"discount": 0.9}
    yield P, R, {"discount": 0.1, "horizon": 60}


@pytest.mark.parametrize("seed", range(8))
def test_hard_numbers_give_the_right_answer_or_a_failed_check_with_a_cause(seed):
    for P, R, keys in hard_cases(seed):
        statuses = []
        expected = cases.best_values(P, R, keys)
        for way in ({}, {"form": "value", "cold": True}, {"solver": "cbc"}, {"method": "policy-iteration"}):
            result = om.solve(om.MDP.from_arrays(P, R, **keys), **way)
            statuses.append(result.status)
            if result.status == "optimal":
                assert result.values.to_numpy()[:4] == pytest.approx(expected, rel=1e-6, abs=1e-7 * np.median(abs(R)))
            else:
                assert any(
                    cause in f"{result.check.detail} {result.notes}"
                    for cause in ("range from", "close to 1", "as small as")
                )
        assert statuses.count("optimal") >= 3


@pytest.mark.parametrize("solver", cases.SOLVERS)
def test_epochs_whose_occupancy_underflows_still_get_their_best_action(solver):
    P, R, _ = cases.random_arrays(1, "finite")
    problem = om.MDP.from_arrays(P, R, discount=0.1, horizon=60)
    result = om.solve(om.formulate(problem), solver, cold=True)
    assert result.status == "optimal"
    assert result.actions.equals(om.solve(problem, method="value-iteration").actions)


@pytest.mark.parametrize("form", Form)
@pytest.mark.parametrize("case", [*cases.CRITERIA, "multichain", "post-decision"])
def test_the_pyomo_model_is_the_directly_assembled_matrix(case, form):
    if case == "post-decision":
        process = om.example("spare-parts", horizon=2).process
    else:
        P, R, keys = cases.random_arrays(4, case.replace("multichain", "average"), density=0.7)
        process = om.MDP.from_arrays([np.eye(4)] * 2 if case == "multichain" else P, R, **keys).process
    assert linking.same(
        *(unconstrained.build(process, process.initial, form, route) for route in (Route.PYOMO, Route.MATRIX))
    )


@pytest.mark.parametrize("solver", cases.SOLVERS)
@pytest.mark.parametrize("form", Form)
def test_a_deliberately_wrong_start_reaches_the_same_optimum(solver, form):
    P, R, keys = cases.random_arrays(2, "discounted", states=6)
    process = om.MDP.from_arrays(P, R, **keys).process
    settings = Settings(solver)
    outcome = unconstrained.solve_lp(process, settings, form, Route.PYOMO, process.stacked.argmax(-process.reward))
    assert settings.record.effort.iterations > 0
    assert outcome.values == pytest.approx(cases.best_values(P, R, keys))


@pytest.mark.parametrize("keys", [{}, {"limits": {"in_repair": {"at_most": 0.08}}}])
def test_a_corrupted_lp_fails_the_check(monkeypatch, keys):
    monkeypatch.setattr(decomposition, "is_priceable", lambda *_: False)  # or decomposition would mend the answer
    honest = matrix.occupancy_program

    def corrupted(*args):
        program = honest(*args)
        program.matrix.data[:2] *= 1.001
        return program

    monkeypatch.setattr(matrix, "occupancy_program", corrupted)
    result = om.solve(cases.tijms(**keys), route="matrix")
    assert (result.status, result.check.passed, result.succeeded) == ("feasible", False, False)


def test_non_convergence_is_not_a_success():
    swap = om.MDP.from_arrays([[[0, 1], [1, 0]]], [[1], [0]], discount=0.99999)
    result = om.solve(swap, method="value-iteration", time_limit=0.01)
    assert (result.status, result.objective, result.values) == ("limit", None, None)
    assert om.solve(swap).values[0] == pytest.approx(1 / (1 - 0.99999**2))


@pytest.mark.parametrize("family", ["random-sparse", "machine-fleet"])
@pytest.mark.parametrize("keys", [{"discount": 0.9}, {"discount": 0.999}, {"horizon": 80}])
def test_the_fast_iterations_agree_with_the_lp_on_larger_problems(family, keys, monkeypatch):
    monkeypatch.setattr(compiling, "pays", lambda stage: True)
    monkeypatch.setattr(bellman, "_ENTRIES_PER_THREAD", 1_000)
    problem = om.family(family, 1_000).replace(**keys)
    exact = om.solve(problem, route="epochs" if "horizon" in keys else "matrix")
    for method in ("value-iteration", "policy-iteration"):
        result = om.solve(problem, method=method)
        assert (result.status, result.actions.equals(exact.actions)) == ("optimal", True)
        assert result.values.to_numpy() == pytest.approx(exact.values.to_numpy(), rel=1e-8)


def test_skipping_actions_changes_no_backup(monkeypatch):
    monkeypatch.setattr(compiling, "pays", lambda stage: True)
    stage = om.family("machine-fleet", 1_000).process.stacked
    stage = replace(stage, reward=stage.reward.round())  # makes ties
    operator, values, random = Bellman(stage, 0.9), np.zeros(stage.size), np.random.default_rng(0)
    for sweep in range(150):
        if sweep == 100:  # a jolt that wakes the other actions
            jolt = random.normal(size=stage.size) * 20
            values = values + jolt
            operator.moved(jolt)
        action_values = stage.backup(values, 0.9)
        values = operator(values)
        assert values == pytest.approx(stage.best(action_values), rel=1e-14)
        assert action_values[operator.choice] == pytest.approx(values, rel=1e-10)


def test_a_slowly_mixing_ring_is_solved_exactly():
    size, discount = 2_000, 0.9999
    ring = sparse.eye_array(size, format="csr")[np.roll(np.arange(size), -1)]
    process = om.MDP.from_arrays([ring], np.eye(size)[0], discount=discount).process
    found = iteration.fastest_optimum(process)
    assert found.values[0] == pytest.approx(1 / (1 - discount**size), rel=1e-9)


@pytest.mark.parametrize("way", [{}, {"solver": "cbc"}, {"form": "value"}])
def test_blocks_give_the_answer_of_the_whole_lp(way):
    parts = [om.family("random-sparse", 300, seed=seed).process.stacked for seed in range(8)]
    drift = sparse.block_diag([part.transition for part in parts], format="csr")
    onward = drift[np.minimum(np.arange(drift.shape[0]) + parts[0].pairs, drift.shape[0] - 1)]
    state, action = np.divmod(np.arange(drift.shape[0]), 5)
    problem = om.MDP.from_pairs(
        np.concatenate([p.reward for p in parts]), 0.9 * drift + 0.1 * onward, state, action, discount=0.9
    )
    result = om.solve(problem, route="blocks", **way)
    assert (result.solver.route, result.status) == ("blocks", "optimal")
    assert result.values.to_numpy() == pytest.approx(om.solve(problem, method="value-iteration").values.to_numpy())

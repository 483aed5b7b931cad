"""Large MDPs with no horizon: a confirmed point in place of a factorisation, and when loops are compiled."""

import os
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

import optmodels as om
from solvers.adapters import highs
from solvers.plans import confirming
from solvers.program import Point, Program
from solvers.settings import Settings
from solvers.solution import Claim, Status
from tests import cases


@pytest.fixture(scope="module")
def large():
    return om.family("random-sparse", 10_000)


def test_the_default_confirms_a_large_lp_and_says_so(large):
    result = om.solve(large)
    assert (result.status, result.solver.route, result.solver.iterations) == ("optimal", "confirm", 0)
    assert "confirmed" in result.report().text()
    assert result.values.tolist() == pytest.approx(om.solve(large, method="value-iteration").values.tolist())


@pytest.mark.parametrize("way", [{"solver": "cbc"}, {"cold": True}, {"route": "matrix"}, {"algorithm": "interior"}])
def test_a_search_that_would_hang_is_refused_with_what_would_not(large, way):
    with pytest.raises(om.InputError, match="factorise.*default route.*policy-iteration"):
        om.solve(large, **way)


def test_a_limit_on_a_large_problem_is_confirmed_too(large):
    result = om.solve(large.replace(limits={"reward": {"at_most": 15}}))
    assert (result.status, result.solver.route) == ("optimal", "confirm")
    assert (result.objective, result.shadow_prices["reward"]) == pytest.approx((15, 1))


@pytest.mark.parametrize("form", cases.FORMS)
@pytest.mark.parametrize("criterion", ["discounted", "total", "average"])
@pytest.mark.parametrize("seed", range(8))
def test_a_confirmed_point_has_the_values_of_brute_force(seed, criterion, form):
    P, R, keys = cases.random_arrays(seed, criterion)
    result = om.solve(om.MDP.from_arrays(P, -R, minimise=True, **keys), route="confirm", form=form)
    assert (result.status, result.solver.route) == ("optimal", "confirm")
    assert -result.values.to_numpy() == pytest.approx(cases.best_values(P, R, keys), abs=1e-8)


@pytest.mark.parametrize("criterion", ["discounted", "average"])
@pytest.mark.parametrize("seed", range(4))
def test_confirmed_limits_have_the_prices_of_a_cold_solve(seed, criterion):
    problem = cases.limited(seed, criterion, 2)
    cold = om.solve(problem, cold=True)
    result = om.solve(problem, route="confirm")
    assert (result.status, result.solver.route) == ("optimal", "confirm")
    assert (result.objective, result.shadow_prices) == (
        pytest.approx(cold.objective),
        pytest.approx(cold.shadow_prices),
    )


@pytest.mark.parametrize(
    ("values", "duals", "status"),
    [
        ([2, 6], [0, 1.5, 1], "optimal"),
        ([2, 6.01], [0, 1.5, 1], "limit"),
        ([2, 6], [0, 1.5, 0.99], "limit"),
        ([4, 3], [0, 1.5, 1], "limit"),
    ],
)
def test_highs_itself_confirms_only_an_optimal_point(values, duals, status):
    program = Program.of([3, 5], [[1, 0], [0, 2], [3, 2]], row_upper=[4, 12, 18], maximise=True)
    point = Point(np.array(values, float), np.array(duals, float))
    assert highs.confirm(program.minimising(), Settings(), Point(point.values, -point.duals)).status == status
    assert confirming.confirm(program, Settings(), point).status == status


@pytest.mark.parametrize("way", [{}, {"method": "policy-iteration"}])
def test_the_time_limit_covers_the_search_for_a_policy(large, way):
    result = om.solve(large, time_limit=1e-6, **way)
    assert (result.status, "time limit" in result.notes[0]) == ("limit", True)


def run(code, **environment):
    ran = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env={**os.environ, **environment}
    )
    assert not ran.returncode, ran.stderr
    return ran.stdout.strip()


def test_small_problems_and_the_papers_wait_for_no_compiler():
    code = """
import sys, optmodels as om
om.solve(om.example("mdp", criterion="average"))
om.solve(om.family("random-sparse", 2000))
om.solve(om.example("spare-parts", horizon=20))
print("numba" in sys.modules)
"""
    assert run(code) == "False"


def test_loops_compile_where_no_cache_can_be_written():
    code = """
import numba.core.caching, numpy as np
from formulations.mdp.dp import topological
numba.core.caching.CacheImpl._locator_classes = []
print(topological._strong_blocks.compiled(np.array([0, 1, 2, 3]), np.array([1, 0, 0]))[1].tolist())
"""
    assert run(code) == "[0, 2, 3]"


def test_a_horizon_on_which_the_solver_breaks_down_is_solved_epoch_by_epoch(monkeypatch):
    problem = om.family("random-sparse", 200).replace(horizon=5)
    real = highs.run
    sizes = []

    def run(program, *rest):
        sizes.append(program.rows)
        return Claim.failure("Solve error.") if program.rows > 200 else real(program, *rest)

    monkeypatch.setattr(highs, "run", run)
    result = om.solve(problem)
    assert (result.status, result.solver.route) == ("optimal", "epochs")
    assert sizes.count(1_000) == 1
    assert result.objective == pytest.approx(om.solve(problem, method="value-iteration").objective, rel=1e-9)


def test_a_limited_optimum_is_kept_if_time_runs_out_before_its_vertex(monkeypatch):
    free = om.family("machine-fleet", 100)
    problem = free.replace(limits={"overhauls": {"at_most": om.solve(free).totals["overhauls"] / 2}})
    cold = om.solve(problem, cold=True)
    real = highs.run

    def run(program, *rest):
        if program.rows <= 100:
            return real(program, *rest)
        monkeypatch.setattr("solvers.settings.time", SimpleNamespace(monotonic=lambda: time.monotonic() + 60))
        return Claim(Status.LIMIT, message="Out of time.")

    monkeypatch.setattr(highs, "run", run)
    result = om.solve(problem, time_limit=60)
    assert (result.status, result.solver.route) == ("optimal", "decomposition")
    assert result.objective == pytest.approx(cold.objective, rel=1e-8)

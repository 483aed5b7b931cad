"""Living with others: threads, Pyomo's logger, the user's own HiGHS and solver objects, and a full disk."""

import errno
import logging
import os
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults, TerminationCondition

import optmodels as om
from solvers import tolerances
from solvers.adapters import cbc
from solvers.io.pyomo_logging import silenced
from solvers.plans import confirming
from solvers.program import Point, Program
from solvers.settings import Settings

RATES = {"interest": [0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35]}
IN_THREADS = f"""
from concurrent.futures import ThreadPoolExecutor
import optmodels as om
with ThreadPoolExecutor(4) as executor:
    print(om.sweep(om.example("economic-life"), {RATES}, executor=executor).table["objective"].tolist())
"""


def sweep(**keys):
    return om.sweep(om.example("economic-life"), RATES, **keys).table["objective"].tolist()


def test_a_sweep_on_four_threads_gives_the_serial_answers_and_leaves_pyomos_logger_alone():
    logger = logging.getLogger("pyomo")
    before = list(logger.handlers), list(logger.filters), logger.level, logger.propagate
    serial = sweep()
    with ThreadPoolExecutor(4) as executor:
        for _ in range(20):
            assert sweep(executor=executor) == serial
    assert (logger.handlers, logger.filters, logger.level, logger.propagate) == before


def test_threads_may_be_the_first_to_import_the_solvers():
    ran = subprocess.run([sys.executable, "-c", IN_THREADS], capture_output=True, text=True, check=True)
    assert (ran.stdout.strip(), ran.stderr) == (str(sweep()), "")


@pytest.mark.slow
def test_dask_workers_may_have_several_threads():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(n_workers=1, threads_per_worker=4, host="127.0.0.1", dashboard_address=None) as client:
        assert all(sweep(executor=client.get_executor()) == sweep() for _ in range(5))


def test_pyomo_is_silenced_only_on_our_own_thread(caplog):
    warn = logging.getLogger("pyomo.core").warning
    with silenced():
        warn("ours")
        other = threading.Thread(target=warn, args=["theirs"])
        other.start()
        other.join()
    warn("later")
    assert caplog.messages == ["theirs", "later"]


ONE_ROW = Program.of([1.0, 2.0], np.ones((1, 2)), 1.0)
ITS_OPTIMUM = Point(np.array([1.0, 0.0]), np.array([1.0]))


def test_the_users_own_highs_works_on_two_threads_before_and_after_a_point_is_confirmed():
    def users_own():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 2)
        highs.addVariable(lb=1, obj=1)
        highs.run()
        return highs.getModelStatus()

    try:
        for _ in range(2):
            assert confirming.confirm(ONE_ROW, Settings(), ITS_OPTIMUM).status == "optimal"
            assert users_own() == highspy.HighsModelStatus.kOptimal
    finally:
        highspy.Highs.resetThreadScheduler(True)


@pytest.mark.parametrize("error", [np.nan, np.inf, 5 * tolerances.CONFIRMED])
def test_highs_confirms_no_price_that_is_further_out_than_the_stated_tolerance(error):
    solution = confirming.confirm(ONE_ROW, Settings(), Point(ITS_OPTIMUM.values, ITS_OPTIMUM.duals + error))
    assert (solution.status, solution.claimed) == ("limit", "limit")


def knapsack(items=40):
    """With its optimum, by dynamic programming."""
    weights = np.random.default_rng(3).integers(100, 1_000, items)
    values = weights + 100
    room = int(weights.sum() // 2)
    best = np.zeros(room + 1)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(items), domain=pyo.Binary)
    model.fits = pyo.Constraint(expr=sum(int(w) * model.take[j] for j, w in enumerate(weights)) <= room)
    model.gain = pyo.Objective(expr=sum(int(v) * model.take[j] for j, v in enumerate(values)), sense=pyo.maximize)
    return model, best[-1]


@pytest.mark.parametrize("keys", [{"gap": 0.01}, {"options": {"ratioGap": 0.01}}], ids=["ours", "its own"])
def test_a_solver_that_was_allowed_a_gap_and_gives_no_bound_has_not_proved_an_optimum(keys):
    model, best = knapsack()
    result = om.solve(model, pyo.SolverFactory("cbc", executable=cbc.executable()), **keys)
    assert result.status == "feasible" or result.objective == best
    assert result.objective >= 0.99 * best
    assert result.solver.bound is None or best <= result.solver.bound <= 1.011 * result.objective


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
@pytest.mark.parametrize(("ours", "expected"), [(None, 7.5), (100, 7.5), (5, 5)])
def test_the_time_limit_of_a_solver_object_holds_and_stays(monkeypatch, name, ours, expected):
    given = []
    set_option = highspy.Highs.setOptionValue

    def recording(highs, option, value):
        if option == "time_limit" and threading.current_thread() is threading.main_thread() and value < 50:
            given.append(value)
        return set_option(highs, option, value)

    monkeypatch.setattr(highspy.Highs, "setOptionValue", recording)
    solver = pyo.SolverFactory(name)
    solver.config.time_limit = 7.5
    for _ in range(2):
        assert om.solve(om.example("mdp"), solver, time_limit=ours).status == "optimal"
        assert given[-1] == pytest.approx(expected, abs=2.4 * (ours == 5))
        assert solver.config.time_limit == 7.5


class Homemade:
    """It knows nothing of gaps or of time, and finds nothing."""

    name = "homemade"

    def solve(self, model, **keys):
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition.maxIterations
        return results


def test_a_gap_or_a_time_limit_that_cannot_be_passed_on_is_said_to_be_so():
    notes = om.solve(knapsack(5)[0], Homemade(), gap=0.01, time_limit=5).notes
    assert [note.partition(" could not be passed to homemade")[0] for note in notes[:2]] == [
        "The gap",
        "The time limit",
    ]


def test_a_full_temporary_folder_is_a_clear_error(monkeypatch):
    def full(*args, **keys):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "mkdtemp", full)
    with pytest.raises(om.SolverError, match="No space left.*TMPDIR"):
        om.solve(om.example("mdp"), "cbc")


LOOP = """
from formulations.mdp.compiling import Kernel

@Kernel
def doubled(number):
    return 2 * number

print(doubled.compiled(21))
"""


@pytest.mark.parametrize("damage", ["emptied", "made a folder"])
def test_a_compiled_loop_does_without_a_damaged_cache(tmp_path, root, damage):
    def run():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(root)}
        return subprocess.run([sys.executable, tmp_path / "loop.py"], capture_output=True, text=True, env=environment)

    (tmp_path / "loop.py").write_text(LOOP)
    run()
    cached = list((tmp_path / "cache").rglob("*.nb?"))
    for path in cached:
        path.unlink()
        path.touch() if damage == "emptied" else path.mkdir()
    assert cached
    assert run().stdout == "42\n"

import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

import optmodels as om
from optmodels.studies import trials
from solvers.adapters import workers
from tests import cases


def test_a_sweep_finds_where_the_decision_changes_and_survives_a_bad_point():
    study = om.sweep(cases.puterman(), {"discount": [0.8, 0.9, 0.92, 2]})
    assert study.table["status"].tolist() == ["optimal"] * 3 + ["error"]
    assert study.changes.iloc[0][["from", "to", "after"]].tolist() == [0.9, 0.92, "s1: a11; s2: a21"]  # at 10/11
    assert not study.succeeded


def test_a_sweep_of_a_limit_is_the_frontier(cli):
    runs = cli("sweep --example mdp --vary limits.downtime.at_least=0.2:0.6:0.2 --vary discount=0.9,0.95 --json").json[
        "runs"
    ]
    assert [run["settings"]["limits.downtime.at_least"] for run in runs[::2]] == [0.2, 0.4, 0.6]
    assert (runs[2]["objective"] - runs[0]["objective"]) / 0.2 == pytest.approx(runs[0]["shadow_prices"]["downtime"])


@pytest.mark.parametrize("venue", [{"jobs": 2}, {"executor": ThreadPoolExecutor(2)}], ids=["jobs", "executor"])
def test_the_table_is_the_same_wherever_it_is_run(venue):
    grid = {"failure_cost": [1.1, 2], "old_lifetime.shape": [2, 3]}
    assert om.sweep(om.example("obsolescence"), grid, **venue).table.equals(
        om.sweep(om.example("obsolescence"), grid).table
    )


def test_saved_runs_are_reused_until_the_table_changes(cli):
    def solver_times():
        return [
            run["solver"]["seconds"]
            for run in cli("sweep problem.toml --vary discount=0.5,0.6 --out study --json").json["runs"]
        ]

    cli("example mdp --out .")
    first = solver_times()
    assert solver_times() == first
    Path("machine.csv").write_text(Path("machine.csv").read_text().replace(",14,", ",15,"))
    assert not set(solver_times()) & set(first)


@pytest.fixture
def scheduler():
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster.scheduler_address


@pytest.mark.slow
@pytest.mark.parametrize("on_dask", [False, True])
def test_a_sweep_that_is_killed_resumes_to_the_same_table(cli, request, on_dask):
    venue = f"--scheduler {request.getfixturevalue('scheduler')}" if on_dask else "--jobs 2"
    line = "sweep --example spare-parts --set horizon=10 --vary price=300:1050:50"
    with subprocess.Popen([sys.executable, "-m", "optmodels", *f"{line} {venue} --out broken".split()]) as process:
        while process.poll() is None and len(list(Path("broken/runs").glob("*.json"))) < 3:
            time.sleep(0.01)
        process.kill()
    assert 3 <= len(list(Path("broken/runs").glob("*.json"))) < 16
    assert cli(f"{line} {venue} --out broken").status == cli(f"{line} --out whole").status == 0
    assert Path("broken/sweep.csv").read_text() == Path("whole/sweep.csv").read_text()


def test_a_worker_that_hangs_or_dies_is_reported_and_replaced():
    with workers.Worker() as worker, pytest.raises(TimeoutError):
        worker.call(time.sleep, 600, patience=0.5)
    with workers.WorkerPool(1) as pool:
        assert isinstance(pool.submit(os._exit, 3).exception(), workers.Crashed)
        assert pool.submit(abs, -2).result() == 2


def test_a_run_past_its_hard_limit_is_a_row(monkeypatch):
    monkeypatch.setattr(trials, "GRACE_SECONDS", 0)
    study = om.compare(
        om.example("spare-parts", horizon=50), "cbc", algorithms="dual", forms="value", starts="cold", time_limit=0.05
    )
    assert study.table[["verified", "note"]].to_numpy().tolist() == [["limit", "Killed at the hard time limit."]]


@pytest.mark.slow
def test_a_comparison_keeps_starts_apart_and_saves_its_conditions(cli):
    cli("export --example mdp --to own.mps")
    ran = cli(
        "compare own.mps --family machine-fleet:100 --solver highs --algorithm dual --form occupancy,file "
        "--jobs 2 --out study"
    )
    runs, saved = pd.read_csv("study/runs.csv"), json.loads(Path("study/result.json").read_text())
    assert (ran.status, runs["start"].tolist()) == (0, ["cold", "cold", "structured", "iteration", "iteration"])
    assert set(runs["verified"]) == {"optimal"}
    assert runs["error"].max() < 1e-7
    assert runs["objective"][0] == pytest.approx(om.solve(om.example("mdp")).objective)
    assert runs["iterations"][2] == 0 < runs["iterations"][1]
    assert runs["solve_s"].tolist() == pytest.approx([run["solver"]["seconds"] for run in saved["runs"]])
    assert ((runs["solve_s"] > 0) & (runs["solve_s"] < runs["total_s"])).all()
    assert saved["hardware"]["cores"] == os.cpu_count()
    assert "highspy" in saved["versions"]


def test_medians_shifted_means_and_profiles_from_known_times():
    def run(problem, solver, seconds):
        settings = {
            "problem": problem,
            "start": "cold",
            "solver": solver,
            "algorithm": None,
            "form": "file",
            "repeat": 1,
        }
        outcome = {"status": "optimal", "objective": 1.0} if seconds else {"status": "limit", "objective": None}
        return {
            "settings": settings,
            **outcome,
            "solver": None,
            "check": None,
            "notes": [],
            "seconds": {"total": seconds},
        }

    times = [("p", "a", 1), ("p", "a", 3), ("p", "a", 50), ("q", "a", 8), ("p", "b", 6), ("q", "b", None)]
    study = om.Comparison({}, 27, {}, [run(*entry) for entry in times])
    assert study.summary["mean_s"].tolist() == pytest.approx([np.sqrt(4 * 9) - 1, np.sqrt(7 * 28) - 1])
    assert study.profile("cold").to_numpy().tolist() == [[1, 2], [1, np.inf]]


def test_a_family_repeats_with_its_seed():
    first, again, other = (om.family("random-sparse", 50, seed=seed).fingerprint() for seed in (1, 1, 2))
    assert first == again != other


def test_a_run_saved_by_the_first_release_is_kept_and_marked(cli, root):
    shutil.copytree(root / "tests/pinned/format-1", "stored")
    line = "compare stored/problem.toml --solver highs --algorithm dual --form occupancy --start cold --out study"
    cli(line)
    [saved] = Path("study/runs").iterdir()
    shutil.copy("stored/comparison-run.json", saved)
    assert "Saved by an earlier release" in cli(line).out
    assert pd.read_csv("study/runs.csv")["total_s"][0] == pytest.approx(
        json.loads(saved.read_text())["seconds"]["total"]
    )


def test_a_worker_ends_when_its_parent_is_killed():
    imports = "import os, time; from solvers.adapters.workers import Worker"
    program = f"{imports}; w = Worker(); print(w.call(os.getpid), flush=True)"
    with subprocess.Popen(
        [sys.executable, "-c", f"{program}; w.call(time.sleep, 600)"], stdout=subprocess.PIPE
    ) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    with suppress(psutil.NoSuchProcess):
        while worker.status() != psutil.STATUS_ZOMBIE:
            assert time.time() < worker.create_time() + 120
            time.sleep(0.05)

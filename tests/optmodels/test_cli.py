import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import optmodels as om
from optmodels.reports.document import Document

COMMAND = [sys.executable, "-m", "optmodels"]
SMALL = {"spare-parts": "--set horizon=3", "investment": "--set horizon=3"}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")


@pytest.mark.parametrize("name", om.examples())
def test_every_example_can_be_copied_solved_and_saved(cli, name):
    assert cli(f"example {name} --out 'mon dossier é'").status == 0
    ran = cli(f"solve 'mon dossier é/problem.toml' {SMALL.get(name, '')} --json --out results")
    data = ran.json
    assert (ran.status, data["model"], data["status"], data["check"]["passed"], data["format_version"]) == (
        0,
        name,
        "optimal",
        True,
        1,
    )
    assert data["solver"].keys() >= {"name", "version", "seconds", "iterations", "start", "route"}
    assert ("values" in data) == ("policy" in data) == (name == "mdp")
    assert json.loads(Path("results/result.json").read_text()) == data
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert page.index('class="lead"') < page.index("Check passed") < page.index("<img") < page.index("Versions")
    assert Path("results/policy.csv").exists() == (name not in ("obsolescence", "replacement-interval"))


def test_settings_take_dotted_keys_toml_values_and_bare_words(cli):
    ran = cli(
        "solve --example mdp --set criterion=average --set 'start={good=0.5,worn=0.5}' --set "
        "limits.downtime.at_least=.05 --json"
    )
    assert ran.json["limits"]["downtime"]["use"] == pytest.approx(0.05)
    assert len(ran.json["policy"]["worn"]) == 2


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("solve --example mdp --set limits.downtime.at_most=0", 1, "nearest attainable downtime"),
        ("solve --example spare-parts --set horizon=10 --cold --time-limit 0.2", 1, "Stopped without an answer"),
        ("solve --example mdp --solver gurobi", 2, "Available: highs"),
        ("solve --example obsolescence --method value-iteration", 2, "Use the method 'lp'"),
        ("solve --example mdp --set discount", 2, "KEY=VALUE"),
        ("solve nothing.toml", 2, "no such file"),
        ("solve .", 2, "cannot be read"),
        ("solve", 2, "--example NAME"),
        ("export --example mdp --to model.txt", 2, ".lp or .mps"),
        ("explain --example obsolescence", 2, "Only an MDP"),
        ("sweep --example mdp --vary discont=0.5,0.6", 2, "Did you mean 'discount'"),
        ("compare --example mdp --option highs.nonsense=1", 2, "refuses the option"),
        ("reproduce spare", 2, "Did you mean 'spare-parts'"),
    ],
)
def test_exit_statuses(cli, line, status, words):
    ran = cli(line)
    assert ran.status == status
    assert words in (ran.out if status == 1 else ran.err)


def test_no_output_is_written_over_an_input(cli):
    cli("example mdp --out .")
    table = Path("machine.csv").rename("policy.csv").read_text()
    ran = cli("solve policy.csv --set discount=0.9 --out .")
    assert (ran.status, Path("policy.csv").read_text()) == (2, table)
    assert cli("example mdp --out .").status == 2


def test_an_unwritable_folder_is_found_before_the_solve(cli, monkeypatch):
    Path("taken").touch()
    monkeypatch.setattr(om.MDP, "answer", None)
    ran = cli("solve --example mdp --out taken/results")
    assert (ran.status, "Cannot write in" in ran.err) == (2, True)


def test_a_failed_save_leaves_the_earlier_files_as_they_were(cli, monkeypatch):
    def full(document):
        raise OSError(28, "No space left on device")

    cli("solve --example mdp --out results")
    before = {path: path.read_bytes() for path in Path("results").iterdir()}
    monkeypatch.setattr(Document, "html", full)
    assert "No space left" in cli("solve --example mdp --set discount=0.5 --out results").err
    assert {path: path.read_bytes() for path in Path("results").iterdir()} == before


def test_an_earlier_policy_does_not_outlive_its_result(cli):
    cli("solve --example mdp --out results")
    cli("solve --example mdp --set limits.downtime.at_most=0 --out results")
    assert not Path("results/policy.csv").exists()


def test_labels_do_not_become_formulas_and_numbers_stay_numbers(cli):
    Path("t.csv").write_text("state,action,next_state,probability,reward\n=1+1,@go,-1,1,-2\n-1,-x,-1,1,-2\n")
    cli("solve t.csv --set discount=0.5 --out results")
    saved = pd.read_csv("results/policy.csv")
    assert saved[["state", "action", "value"]].to_numpy().tolist() == [["'=1+1", "'@go", -4], ["-1", "'-x", -4]]
    assert cli("evaluate t.csv --set discount=0.5 --policy results/policy.csv --json").json["loss"] == pytest.approx(0)


def test_help_loads_neither_pyomo_nor_scipy():
    loaded = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "reproduce" in loaded.stdout
    assert not [package for package in ("pyomo", "scipy", "pandas") if package in loaded.stderr]


@pytest.mark.parametrize("name", ["solvers", "formulations"])
def test_a_users_module_that_shadows_ours_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").touch()
    ran = subprocess.run([sys.executable, "-c", "import optmodels"], cwd=tmp_path, capture_output=True, text=True)
    assert f"{name}.py shadows it" in ran.stderr


@linux_only
@pytest.mark.parametrize(
    "arguments", ["solve --cold", "solve --cold --solver cbc", "compare --solver cbc --start cold"]
)
def test_ctrl_c_leaves_no_process_and_no_file(tmp_path, arguments):
    words = [*COMMAND, *arguments.split(), "--example", "spare-parts", "--set", "horizon=25"]
    with psutil.Popen(words, env={**os.environ, "TMPDIR": str(tmp_path)}, stderr=subprocess.PIPE, text=True) as process:
        process.stderr.readline()  # the first line of progress, some seconds into the solve
        children = process.children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read().strip().splitlines()[-1]) == (130, "Interrupted.")
    time.sleep(0.2)
    assert not [child for child in children if child.is_running() and child.status() != psutil.STATUS_ZOMBIE]
    assert not list(tmp_path.iterdir())


@linux_only
def test_a_cap_on_memory_is_respected():
    line = f"ulimit -v 2000000; exec {' '.join(COMMAND)} solve --example spare-parts --route matrix"
    ran = subprocess.run(["sh", "-c", line], capture_output=True, text=True, env={**os.environ, "OMP_NUM_THREADS": "1"})
    assert (ran.returncode, 'The route "epochs" would fit' in ran.stderr) == (2, True)

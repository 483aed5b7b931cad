"""Studies of programs: MPS and LP files, Pyomo models, gaps, logs, and what goes into print."""

import gzip
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import optmodels as om
from optmodels.reports.blocks import Table
from tests import cases

# The best is 10a + 7c = 17, of weight 8.
KNAPSACK = "max\n value: 10 a + 9 b + 7 c\nst\n weight: 5 a + 4 b + 3 c <= 8\nbinary\n a b c\nend\n"
IMPOSSIBLE = "min\n cost: x + y\nst\n low: x >= 2\n spare: y <= 5\n high: x <= 1\nend\n"
SCRIPT = """
import pyomo.environ as pyo
from neighbour import price

def problem(room=1):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, None))
    model.limit = pyo.Constraint(rule=lambda m: m.x <= room)
    model.profit = pyo.Objective(rule=price, sense=pyo.maximize)
    return model
"""


def run(problem, solver, status, seconds, objective=None, bound=None):
    settings = {"problem": problem, "start": "cold", "solver": solver, "algorithm": None, "form": "file", "repeat": 1}
    gap = None if objective is None else (objective - bound) / objective
    search = {"name": solver, "version": "1", "claimed": "limit", "bound": bound, "gap": gap, "nodes": 1234567}
    outcome = {"status": status, "objective": objective, "check": None, "notes": [], "seconds": {"total": seconds}}
    return {"settings": settings, "solver": search, **outcome}


@pytest.mark.parametrize("name", ["bag.lp", "bag.LP.gz", "bag.mps", "bag.mps.gz"])
def test_solve_takes_a_program_file(cli, write, name):
    source = write(KNAPSACK, "source.lp")
    om.export(om.load(source), "plain.mps")
    content = (Path("plain.mps") if ".mps" in name else source).read_bytes()
    write(gzip.compress(content) if name.endswith(".gz") else content, name)
    answer = cli(f"solve {name} --json").json
    assert (answer["status"], answer["objective"], answer["solver"]["bound"]) == ("optimal", 17, 17)
    assert list(answer["variables"].values()) == [1, 0, 1]


def test_a_program_file_names_its_conflict(cli, write):
    write(IMPOSSIBLE, "impossible.lp")
    assert cli("solve impossible.lp --json").json["conflict"] == ["low", "high"]


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        (KNAPSACK[:50], "cut.lp", "cut short"),
        (gzip.compress(KNAPSACK.encode())[:30], "cut.lp.gz", "cannot be unpacked"),
        (gzip.compress(b"a,b"), "table.csv.gz", "Cannot tell what"),
        ("min\n cost: [ x^2 ]/2\nst\n low: x >= 1\nend\n", "square.lp", "quadratic"),
    ],
    ids=["cut", "cut and packed", "a packed table", "quadratic"],
)
def test_a_program_file_that_cannot_be_read_whole_is_refused(write, content, name, words):
    with pytest.raises(om.InputError, match=words):
        om.load(write(content, name))


def test_a_comparison_keeps_each_log_and_counts_a_proof_as_solved(cli, write):
    write(KNAPSACK, "bag.lp")
    write(IMPOSSIBLE, "impossible.lp")
    ran = cli("compare bag.lp impossible.lp --solver highs --algorithm default --jobs 2 --log --out study")
    runs = pd.read_csv("study/runs.csv")
    assert runs[["verified", "solved"]].to_numpy().tolist() == [["optimal", True], ["infeasible", True]]
    assert runs.loc[0, ["objective", "bound", "gap"]].tolist() == [17, 17, 0]
    assert all("HiGHS" in Path("study", log).read_text() for log in runs["log"])
    assert "HiGHS" in ran.err
    assert Path("study/profile-cold.pdf").read_bytes().startswith(b"%PDF")


def test_unfinished_runs_are_ranked_by_their_gap_and_have_no_ratio():
    runs = [
        run("p", "none", "limit", 9),
        run("p", "far", "feasible", 9, 100, 50),
        run("p", "near", "feasible", 10, 80, 76),
    ]
    study = om.Comparison({}, 9, {}, runs)
    assert study.summary[["solver", "gap"]].to_numpy().tolist() == [["near", 0.05], ["far", 0.5], ["none", 1]]
    assert study.summary["ratio"].isna().all()
    assert ["near", "feasible", "80", "76", "5%", "1234567", "10.000"] in map(str.split, str(study).splitlines())
    assert om.Comparison({}, 9, {}, runs, gap=0.1).summary["solved"].sum() == 1


def test_a_ratio_is_only_to_those_that_ran_the_same_problems():
    runs = [
        run("easy", "a", "optimal", 1, 5, 5),
        run("hard", "b", "optimal", 8, 5, 5),
        run("hard", "c", "optimal", 4, 5, 5),
    ]
    assert om.Comparison({}, 9, {}, runs).summary["ratio"].tolist() == pytest.approx([1, 1, 2])


def test_verified_runs_that_disagree_are_pointed_out():
    study = om.Comparison({}, 9, {}, [run("p", "a", "optimal", 1, 5, 5), run("p", "b", "optimal", 1, 6, 6)])
    assert "Verified runs disagree on p." in str(study)


def test_a_table_too_wide_for_the_terminal_is_split_with_no_word_broken():
    numbers = [-1.2345678e-100 * (column + 1) for column in range(12)]
    table = Table.of("", ["name", *map("column_{}".format, range(12))], [["policy-iteration cold", *numbers]])
    text = cases.in_a_terminal([table])
    assert max(map(len, text.splitlines())) <= 80
    assert {*table.header, *table.rows[0][1:], "policy-iteration"} <= set(text.split())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_latex_compiles_and_fits_its_page(tmp_path):
    solvers = ["a_solver_with_a_very_long_name_indeed_" * 2, "WWW MMM " * 6, "50% & more"]
    runs = [run("some/long/path/" * 9, s, "feasible", 1e4, -1.2345678e99, -2.2345678e99) for s in solvers]
    om.Comparison({}, 9, {}, [*runs, *(run("q", s, "optimal", 2, 1, 1) for s in solvers)]).save(tmp_path)
    subprocess.run(["pdflatex", "-halt-on-error", "report.tex"], cwd=tmp_path, check=True, capture_output=True)
    log = (tmp_path / "report.log").read_text(errors="replace")
    assert "Overfull" not in log
    assert "profile-cold.pdf" in log


def test_profile_lines_differ_without_colour():
    study = om.Comparison({}, 9, {}, [run("p", f"solver {number}", "optimal", 1, 5, 5) for number in range(8)])
    lines = study.plot()[1].axes[0].lines
    assert len({line.get_xdata()[line.get_markevery()[0]] for line in lines}) == 8
    assert len({line.get_marker() for line in lines}) == 8


@pytest.mark.parametrize("venue", ["here", "jobs", "processes"])
def test_a_sweep_takes_a_closure_that_edits_one_model(venue):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, None))
    model.profit = pyo.Objective(rule=lambda m: 3 * m.x, sense=pyo.maximize)

    def with_room(room):
        model.x.setub(1 / room)
        return model

    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        where = {"here": {}, "jobs": {"jobs": 2}, "processes": {"executor": executor}}[venue]
        table = om.sweep(with_room, {"room": [0, 1, 2]}, **where).table
    assert table["status"].tolist() == ["error", "optimal", "optimal"]
    assert table["objective"].tolist()[1:] == [3, 1.5]
    assert "ZeroDivisionError" in table["note"][0]


def test_a_saved_run_of_a_function_is_reused_only_for_the_same_model(tmp_path):
    def shop(price):
        def model(room):
            model = pyo.ConcreteModel()
            model.x = pyo.Var(bounds=(0, room))
            model.profit = pyo.Objective(expr=price * model.x, sense=pyo.maximize)
            return model

        return om.sweep(model, {"room": [2]}, out=tmp_path).table["objective"][0]

    assert [shop(3), shop(4), shop(3)] == [6, 8, 6]
    assert len(list(tmp_path.glob("runs/*"))) == 2


def test_a_python_file_may_return_a_pyomo_model(cli, write):
    write("def price(m):\n    return 3 * m.x\n", "neighbour.py")
    write(SCRIPT, "shop.py")
    assert cli("solve shop.py --set room=5 --json").json["shadow_prices"] == {"limit": 3}
    assert [run["objective"] for run in cli("sweep shop.py --vary room=1,2 --jobs 2 --json").json["runs"]] == [3, 6]


def test_an_edited_mdp_is_compared_from_both_starts_and_by_a_solver_object():
    free = om.example("mdp", limits=None)

    def edited():
        model = om.formulate(free)
        model.cap = pyo.Constraint(expr=model.total["downtime"] <= 0.2)
        return model

    study = om.compare(edited, {"ours": "highs", "theirs": pyo.SolverFactory("highs")}, algorithms="default", jobs=2)
    assert set(study.table["note"]) == {""}
    stated = om.solve(free.replace(limits={"downtime": {"at_most": 0.2}}))
    assert study.table[["start", "solver"]].to_numpy().tolist() == [
        ["cold", "ours"],
        ["cold", "theirs"],
        ["structured", "ours"],
    ]
    assert study.table["objective"].tolist() == pytest.approx([stated.objective] * 3)


MPS = "NAME t\n{sense}ROWS\n N cost\n L most\nCOLUMNS\n x cost 1 most 1\n{more}RHS\n rhs most 4\nENDATA\n"
LP = "Maximize\n cost: 3 x + y \\\\ a comment <= 2 3\nSubject To\n first: {row}\n y <= 1\nBounds\n x <= 10\n{more}End\n"


@pytest.mark.parametrize(
    ("sense", "best"),
    [
        ("OBJSENSE MAXIMIZE\n", 4),
        ("OBJSENSE\n    MAXIMISE\n", 4),
        ("*SENSE:Maximize\n", 4),
        ("OBJSENSE MIN\n", 0),
        ("", 0),
    ],
)
def test_the_sense_of_an_mps_file_is_read_in_each_spelling(write, sense, best):
    assert om.solve(om.load(write(MPS.format(sense=sense, more=""), "a.mps"))).objective == best


@pytest.mark.parametrize(
    ("row", "more", "best"),
    [
        ("x <= 4", "Binary\n x\n", 4),
        ("2x\n - 1e+0 y <=\n + 3", "", 7),
        ("- x >= -inf", "", 31),
        ("x <= 2\n 3 x >= 0", "", 7),
    ],
)
def test_an_lp_file_is_read_as_it_is_meant(write, row, more, best):
    assert om.solve(om.load(write(LP.format(row=row, more=more), "a.lp"))).objective == best


@pytest.mark.parametrize("row", ["x + 1 <= 5", "2 + x <= 5", "1 <= x + y <= 3", "x <= 2 y", "x <= y", "x <= 2 + 1"])
def test_a_row_that_highs_would_misread_is_refused_with_its_line(write, row):
    with pytest.raises(om.InputError, match="a.lp, line 4: the"):
        om.load(write(LP.format(row=row, more=""), "a.lp"))


@pytest.mark.parametrize("more", [" x most 2\n", " y most 1e-13\n"])
def test_an_entry_that_highs_would_leave_out_is_refused(write, more):
    with pytest.raises(om.InputError, match="cannot be read whole"):
        om.load(write(MPS.format(sense="", more=more), "a.mps"))


@pytest.mark.parametrize("name", ["model.mps", "model.lp"])
def test_pyomos_own_files_are_read_with_their_unbounded_integers(tmp_path, name):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.y = pyo.Var(domain=pyo.Integers)
    model.rows = pyo.ConstraintList(rule=lambda m: iter([m.x >= 1.5, m.y >= -7.5]))
    model.cost = pyo.Objective(expr=model.x + model.y + 100)
    model.write(str(tmp_path / name))
    assert om.solve(om.load(tmp_path / name)).objective == 2 - 7 + 100


def test_a_saved_run_is_not_reused_for_another_solver_under_the_same_name(write, tmp_path):
    path = write(KNAPSACK, "bag.lp")
    studies = [om.compare(path, {"ours": solver}, out=tmp_path / "study") for solver in ("highs", "cbc")]
    assert [study.runs[0]["solver"]["name"] for study in studies] == ["highs", "cbc"]

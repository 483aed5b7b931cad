"""Run what the README, the manual and the examples tell a reader to run.

A block is left out if the line before it is a comment that begins `<!-- not run`.
"""

import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbclient
import nbformat
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import optmodels as om

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW = ("README.md", "spare-parts.md", "investment.md", "studies.md", "fleet.md", "obsolescence.md", "tweaking.md")
BLOCK = re.compile(r"(<!-- not run[^\n]*\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.fixture
def workspace(cli):
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.slow] * (page.name in SLOW), id=page.name) for page in PAGES]
)
def test_a_pages_links_lead_somewhere_and_its_code_runs(page, cli, workspace, capsys):
    text, names, printed = page.read_text(encoding="utf-8"), {}, ""
    for link in re.findall(r"\]\(([\w./-]+)[)#]", text):
        assert (page.parent / link).exists(), link
    for skipped, language, code in BLOCK.findall(text):
        if skipped:
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = "".join(run_line(cli, line) for line in code.splitlines() if not line.startswith("#"))
        elif language in ("toml", "csv"):  # the paragraph before it names its file
            Path(re.findall(rf"`([\w-]+\.{language})`", text[: text.index(code)])[-1]).write_text(
                code, encoding="utf-8"
            )
        elif language == "output":
            for line in code.splitlines():
                assert " ".join(line.split()).removesuffix("...").strip() in " ".join(printed.split())


def run_line(cli, line):
    program, *words = shlex.split(line, comments=True)
    assert program == "optmodels"
    target = words[-1] if ">" in words else None
    ran = cli(shlex.join(words[:-2] if target else words))
    assert ran.status == ("exits 1" in line), ran.err
    if target:
        Path(target).write_text(ran.out, encoding="utf-8")
    return ran.out


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_an_example_file_has_a_checked_optimum(path):
    assert om.solve(om.load(path)).succeeded


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_script_ends_with_a_checked_optimum(path):
    names = runpy.run_path(str(path))
    if callable(names.get("problem")):
        short = {"horizon": 4} if "horizon" in inspect.signature(names["problem"]).parameters else {}
        names["result"] = om.solve(om.load(path, **short))
    assert names["result"].succeeded


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs_and_draws(path, tmp_path):
    notebook = nbclient.execute(nbformat.read(path, as_version=4), cwd=str(tmp_path), timeout=300)
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))


@pytest.mark.parametrize("name", om.examples())
def test_a_models_page_has_a_picture_and_every_key(name):
    text = (ROOT / "docs" / "models" / f"{name}.md").read_text(encoding="utf-8")
    assert f"(../images/{name}.png)" in text
    assert [key for key in type(om.example(name)).model_fields if f"`{key}`" not in text] == []


def test_the_plain_models_in_the_manual_are_ours():
    def rows(model):
        """By name: the bounds, and the coefficient of each variable."""
        found = {}
        for row in model.component_data_objects((pyo.Constraint, pyo.Objective)):
            is_row = row.ctype is pyo.Constraint
            terms = generate_standard_repn(row.body if is_row else row.expr)
            entries = {v.name: round(c, 12) for v, c in zip(terms.linear_vars, terms.linear_coefs, strict=True) if c}
            found[row.name] = (row.lb, row.ub) if is_row else row.sense, entries, terms.constant
        return found, {variable.name: variable.bounds for variable in model.component_data_objects(pyo.Var)}

    names = {}
    blocks = BLOCK.findall((ROOT / "docs" / "duality.md").read_text(encoding="utf-8"))
    for code in [code for _, language, code in blocks if language == "python"][:3]:
        exec(code, names)
    assert rows(names["primal"]) == rows(om.formulate(names["problem"]))
    assert rows(names["dual"]) == rows(om.formulate(names["problem"], "value"))


def test_the_lesson_notebook_can_be_read_without_running_it():
    cells = nbformat.read(ROOT / "examples" / "duality.ipynb", as_version=4).cells
    assert all(cell.execution_count for cell in cells if cell.cell_type == "code")
    assert sum("image/png" in output.get("data", {}) for cell in cells for output in cell.get("outputs", [])) == 2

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
import pytest

import optmodels as om

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FULL_SIZE = ("README.md", "spare-parts.md", "investment.md", "studies.md")
BLOCK = re.compile(r"(<!-- not run[^\n]*\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.fixture
def workspace(cli):
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.slow] * (page.name in FULL_SIZE), id=page.name) for page in PAGES]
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


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs_and_draws(path, tmp_path):
    notebook = nbclient.execute(nbformat.read(path, as_version=4), cwd=str(tmp_path), timeout=300)
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))

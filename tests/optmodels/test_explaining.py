"""Explanations, pictures and reports."""

import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure

import optmodels as om
from tests import cases

AWKWARD = ["a_1 & 50%", "<b>[red]$x^$ é 日"]


def problems():
    yield from (cases.limited(3, criterion, 1, states=3, actions=2) for criterion in cases.CRITERIA)
    yield from (cases.tijms(), cases.puterman(), om.example("economic-life"))
    yield om.MDP.from_arrays([np.eye(3), np.eye(3)[[1, 1, 2]]], [[1, 0], [2, 2], [0, 0]], criterion="average")


def awkward(**keys):
    P, R = [[[0.5, 0.5], [0.8, 0.2]], [[0, 1], [0.1, 0.9]]], [[5, 10], [-1, 2]]
    return om.MDP.from_arrays(P, R, states=AWKWARD, actions=["_go #1", "\\stop\x1b[2J"], **(keys or {"discount": 0.8}))


@pytest.mark.parametrize("problem", list(problems()), ids=repr)
def test_what_is_shown_obeys_strong_duality_and_complementary_slackness(problem):
    shown = om.explain(problem)
    objective, table = shown.result.objective, shown.slackness
    assert (shown.occupancy_objective, shown.value_objective) == pytest.approx((objective, objective))
    assert shown.prices["price"].tolist() == pytest.approx(shown.prices["value"].tolist(), abs=1e-9)
    assert table["occupancy"].tolist() == pytest.approx(table["price"].tolist(), abs=1e-9)
    assert (table["occupancy"] * table["slack"]).abs().max() < 1e-9
    assert table["slack"].min() >= 0
    assert shown.pivots["objective"].iloc[-1] == pytest.approx(objective)
    bounds, margin = shown.bounds, 1e-8 * abs(objective)
    assert not (bounds["lower"] > objective + margin).any()
    assert not (bounds["upper"] < objective - margin).any()
    assert bounds[["lower", "upper"]].iloc[-1].tolist() == pytest.approx([objective] * 2, rel=1e-6)


def test_a_large_mdp_is_shown_through_the_chosen_states(cli):
    ran = cli("explain --example spare-parts --set horizon=4 --state epoch=2,newest=1,spares=3,failed=2")
    assert "for 1 of its 2,520 states" in ran.out
    assert "bellman 2, 1, 1, 3, 2, perfect maintenance" in ran.out


def test_labels_stay_text_everywhere():
    report = om.explain(awkward()).report()
    assert "<b>" not in report.html()
    assert "&lt;b&gt;[red]$x^$" in report.html()
    assert AWKWARD[1] in report.text()
    assert "\x1b" not in report.text()
    assert r"a\_1 \& 50\%" in report.latex()
    assert r"\text{a}\_\text{1 }\&\text{ 50}\%" in report.markdown()
    assert r"\<b\>\[red\]\$x^\$" in report.markdown()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(tmp_path):
    (tmp_path / "lesson.tex").write_text(om.explain(awkward()).report().latex(), encoding="utf-8")
    assert (
        subprocess.run(["pdflatex", "-halt-on-error", "lesson.tex"], cwd=tmp_path, capture_output=True).returncode == 0
    )


@pytest.mark.parametrize("keys", [{"discount": 0.8}, {"criterion": "average"}])
def test_two_states_are_drawn_with_the_optimum_where_the_lp_has_it(keys):
    result = om.solve(awkward(**keys))
    figures = result.plot()
    assert all(
        isinstance(figure, Figure) and figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel() for figure in figures
    )
    region, polytope = (
        next(line for line in f.axes[0].lines if line.get_label() == "optimum").get_xydata()[0] for f in figures[1:]
    )
    assert region[1] == pytest.approx(result.values.iloc[1])
    assert polytope == pytest.approx(result.occupancy.iloc[[1, 3]].to_numpy())


def test_problems_and_results_are_short_in_a_notebook():
    problem = om.example("spare-parts", horizon=10)
    for subject in (problem, om.solve(problem)):
        assert len(repr(subject)) < 120
        assert "<table" in subject._repr_html_()
        assert len(subject._repr_html_()) < 20_000


BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@pytest.mark.skipif(BROWSER is None, reason="no Chromium is installed")
def test_a_report_shows_its_decision_and_picture_in_a_browser_with_no_outside_request(tmp_path):
    from playwright.sync_api import sync_playwright

    om.solve(om.example("economic-life")).save(tmp_path)
    address, requests = (tmp_path / "report.html").as_uri(), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert page.locator("p").first.inner_text().startswith("Replace the machine every 9 years.")
        assert page.locator("img").first.evaluate("image => image.naturalWidth") > 500
    assert [url for url in requests if not url.startswith("data:")] == [address]

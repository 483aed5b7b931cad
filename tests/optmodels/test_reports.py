"""What a reader of a report sees."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib.colors import to_hex

import optmodels as om
from optmodels.reports import plots
from optmodels.reports.blocks import Code, Paragraph, Table
from tests import cases

SMALL = ("spare-parts", "investment", "fleet")


def recipe(answer):
    blocks = answer.report().blocks
    return next(block.text() for block in blocks if isinstance(block, Code) and "to repeat" in block.caption)


def repeated(cli, answer):
    text = recipe(answer)
    Path("problem.toml").write_text(text)
    return cli(re.search(r"optmodels (.*)", text)[1] + " --json").json


@pytest.mark.parametrize("name", om.examples())
def test_the_inputs_that_a_report_shows_repeat_its_run(cli, name):
    cli(f"example {name} --out .")
    problem = om.load("problem.toml").replace(**({"horizon": 3} if name in SMALL else {}))
    result = om.solve(problem, "cbc", time_limit=100)
    again = repeated(cli, result)
    assert (again["objective"], again["solver"]["name"]) == (pytest.approx(result.objective), "cbc")
    assert again["inputs"] == result.to_dict()["inputs"]


def test_changed_keys_goals_and_a_sweep_are_repeated_too(cli):
    cli("example mdp --out .")
    problem = om.load("problem.toml").replace(start={"good": 0.5, "worn": 0.5}, **{"limits.downtime.at_least": 0.5})
    result = om.solve(problem, goals=[om.Goal("cost", at_most=1)])
    assert repeated(cli, result)["goals"] == result.to_dict()["goals"]
    study = om.sweep(problem, {"discount": [0.9, 0.95]})
    assert [run["objective"] for run in repeated(cli, study)["runs"]] == study.table["objective"].tolist()


def test_a_lesson_is_repeated_with_its_solver_and_states(cli):
    lesson = om.explain(om.example("spare-parts", horizon=2), "cbc", states=[{"epoch": 1, "spares": 3, "failed": 2}])
    again = repeated(cli, lesson)
    assert (again["solver"]["name"], again["slackness"]) == ("cbc", lesson.to_dict()["slackness"])


def test_a_python_file_is_repeated_by_its_command(root):
    result = om.solve(om.load(root / "examples/machine.py", discount=0.5), method="value-iteration")
    assert shlex.split(recipe(result))[1:] == ["solve", "machine.py", "--set=discount=0.5", "--method=value-iteration"]


@pytest.mark.parametrize("subject", [cases.puterman, lambda: om.formulate(om.example("mdp"))], ids=["data", "a model"])
def test_what_was_given_in_python_is_not_said_to_repeat_the_run(subject):
    page = om.solve(subject()).report().html()
    assert "to repeat this run" not in page
    assert "this is a record" in page


def test_the_spare_parts_report_draws_now_and_holds_every_rule():
    result = om.solve(om.example("spare-parts", horizon=10))
    figure = result.plot()[0]
    assert (figure.get_label(), figure.axes[0].get_xlabel()) == ("The policy at epoch 1", "spares in stock")
    blocks = result.report().blocks
    [table] = [block for block in blocks if isinstance(block, Table)]
    assert sum(row[-1].count(":") for row in table.rows) == len(result.decision["rules"])
    assert "With --out DIR, report.html has them all." in str(result)
    assert "replacements 0," in str(result)
    status = next(block for block in blocks if isinstance(block, Paragraph) and block.text.startswith("Check passed"))
    assert blocks.index(status) < blocks.index(table)


def test_an_age_that_is_dearer_than_running_to_failure_carries_a_warning():
    result = om.solve(om.example("replacement-interval"))
    assert "costs 32% more than running to failure" in result.report().blocks[1].text


def test_a_state_that_randomises_shows_each_action_in_its_colour(root):
    result = om.solve(om.load(root / "examples/pump.toml"))
    figure = result.plot()[0]
    worn = [bar for bar in figure.axes[0].patches if bar.get_y() < 1 < bar.get_y() + bar.get_height()][-2:]
    assert [bar.get_width() for bar in worn] == pytest.approx(result.occupancy["worn"].tolist())
    assert [to_hex(bar.get_facecolor()).upper() for bar in worn] == list(plots.PALETTE[:2])


def test_an_action_that_is_only_ever_second_choice_is_in_the_legend():
    result = om.solve(om.example("mdp", limits={"downtime": {"at_least": 0.6}}))
    assert result.actions["worn"] == "run"
    assert "repair" in [text.get_text() for text in result.plot()[0].legends[0].get_texts()]


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ([18550.0, 10059.70874, 7288.30464], ["18550.000", "10059.709", "7288.305"]),
        ([0.75, 0.04, -3e-17], ["0.75", "0.04", "0.00"]),
        ([2.0, None, float("inf")], ["2", "", "inf"]),
        ([1.5e-9, 2e3], ["1.5e-09", "2000"]),
        ([0.001, 0.25], ["0.001", "0.250"]),
    ],
)
def test_a_column_has_even_decimals_and_no_noise(numbers, shown):
    assert [row[0] for row in Table.of("", ["x"], [[value] for value in numbers]).rows] == shown

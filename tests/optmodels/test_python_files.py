"""Python problem files, the printed spare-parts model, and the examples that extend it."""

import difflib
import inspect
import math
import tomllib
from functools import cache
from pathlib import Path

import pytest

import optmodels as om
from optmodels import loading
from optmodels.models.spare_parts import rules

RENEWAL = """
import optmodels as om
from my_rates import FAILURE


def problem(price=6, costs={"down": 9, "idle": 0}):
    return om.MDP.from_rules(
        {"failed": [False, True]},
        ["wait", "replace"],
        act=lambda s, a: {"failed": s.failed and a == "wait"},
        drift=lambda s: [(FAILURE, {"failed": True}), (1 - FAILURE, {})],
        cost=lambda s, a: price if a == "replace" else costs["down"] * s.failed + costs["idle"],
        quantities={"bought": lambda s, a: a == "replace"},
        criterion="average",
    )
"""


@pytest.fixture
def renewal(cli):
    Path("plant").mkdir()
    Path("plant/my_rates.py").write_text("FAILURE = 0.25")
    Path("plant/renewal.py").write_text(RENEWAL)
    return "plant/renewal.py"


def test_set_gives_the_functions_arguments_and_then_the_models_keys(cli, renewal):
    assert cli(f"solve {renewal} --json").json["objective"] == pytest.approx(0.25 * 6)
    assert cli(f"solve {renewal} --set price=8 --set costs.down=1 --json").json["objective"] == pytest.approx(1)
    limited = cli(f"solve {renewal} --set price=4 --set limits.bought.at_most=0.1 --json").json
    assert limited["objective"] == pytest.approx(0.1 * 4 + 0.6 * 9)
    assert limited["inputs"]["script"] == {"file": "renewal.py", "arguments": {"price": 4}}


def test_a_limit_survives_a_change_of_argument(renewal):
    problem = om.load(renewal).replace(limits={"bought": {"at_most": 0.1}}).replace(price=4)
    assert om.solve(problem).objective == pytest.approx(0.1 * 4 + 0.6 * 9)


@pytest.mark.parametrize("jobs", [1, 2])
def test_vary_calls_the_function_for_each_point(cli, renewal, jobs):
    runs = cli(f"sweep {renewal} --vary price=2,4,40 --jobs {jobs} --json").json["runs"]
    assert [run["objective"] for run in runs] == pytest.approx([0.5, 1, 9])


def test_a_resumed_sweep_notices_that_the_rules_have_changed(cli, renewal):
    line = f"sweep {renewal} --vary price=2,4 --out study --json"
    cli(line)
    Path(renewal).write_text(RENEWAL.replace("price if", "2 * price if"))
    assert [run["objective"] for run in cli(line).json["runs"]] == pytest.approx([1, 2])


@pytest.mark.slow
def test_a_sweep_on_dask_needs_no_copy_of_the_file(renewal):
    distributed = pytest.importorskip("distributed")
    problem = om.load(renewal)
    Path(renewal).unlink()
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        table = om.sweep(problem, {"price": [2, 4]}, scheduler=cluster.scheduler_address).table
    assert table["objective"].tolist() == pytest.approx([0.5, 1])


@pytest.mark.parametrize(
    "command",
    ["explain", "export --to m.lp", "evaluate --runs 20", "compare --solver highs --algorithm dual --start cold"],
)
def test_every_command_takes_a_python_file(cli, renewal, command):
    assert cli(f"{command} {renewal}").status == 0


@pytest.mark.parametrize(
    ("code", "more", "message"),
    [
        ("x = 1", "", "has no function `problem`"),
        ("def problem(:", "", "bad.py, line 1"),
        ("def problem():\n    return 1 / 0", "", "bad.py, line 2: it raises ZeroDivisionError"),
        ("def problem():\n    pass", "", "returns NoneType"),
        ("def problem(size):\n    pass", "", "'size'. Give it a default"),
        ("raise SystemExit", "", "bad.py, line 1"),
        ("import optmodels\ndef problem(n=1):\n    return optmodels.example('mdp')", "--set nn=2", "Did you mean 'n'"),
    ],
)
def test_a_faulty_file_gets_one_message(cli, code, more, message):
    Path("bad.py").write_text(code)
    ran = cli(f"solve bad.py {more}")
    assert (ran.status, message in ran.err) == (2, True), ran.err


def test_a_python_file_that_a_problem_names_is_not_run(cli):
    Path("table.py").write_text("open('ran', 'w')")
    Path("problem.toml").write_text('model = "mdp"\ntable = "table.py"\ndiscount = 0.9')
    assert (cli("solve problem.toml").status, Path("ran").exists()) == (2, False)


def test_the_printed_model_is_short_public_and_has_the_papers_numbers(cli):
    code = cli("example spare-parts --python").out
    assert len(code.splitlines()) <= 160
    assert [line for line in code.splitlines() if "import " in line and "optmodels" in line] == [
        "import optmodels as om"
    ]
    keys = tomllib.loads(loading.example_path("spare-parts").read_text())
    defaults = {name: parameter.default for name, parameter in inspect.signature(rules.problem).parameters.items()}
    assert {key: value for key, value in keys.items() if defaults.get(key) != value}.keys() == {"model", "start"}

    Path("mine.py").write_text(code)
    changes = "--set horizon=4 --set start.failed=3 --set limits.spending.at_most=50 --json"
    assert cli(f"solve mine.py {changes}").json["objective"] == pytest.approx(
        cli(f"solve --example spare-parts {changes}").json["objective"]
    )


SMALL = {"horizon": 5, "components": 3, "generations": 2, "spares_capacity": 3, "spares_per_machine": 1}
SMALL |= {"failure_rate": 0.3, "no_arrival_probability": 0.6, "imperfect_cost": 20, "start": {"spares": 1}}


def extended_by_recursion(order_size=0, lead_time=1, order_cost=0, imperfect_success=1):
    p = om.example("spare-parts", **SMALL)
    wear, profit, life = p.wear_matrices(), p.profit_table(), [1, 0.6, 0, 0]

    def run(i, k, j, s, x, due):
        stays = p.no_arrival_probability * p.no_arrival_decay ** (i - k) if k == 1 else 1
        stock, due_next = min(s + order_size * (due == 1), 3), max(due - 1, 0)
        ahead = sum(
            wear[j - 1, x, y] * chance * value(i + 1, newest, j, stock, y, due_next)
            for y in range(4)
            for chance, newest in ((stays, k), (1 - stays, 2))
        )
        return profit[j - 1, x] - s + p.discount * ahead

    @cache
    def value(i, k, j, s, x, due=0):
        if i > p.horizon:
            return 0
        prices = {m: p.price * p.price_decay ** (i - 1) * p.price_step ** (m - 1) for m in (1, 2)}
        resale = p.resale_share * p.resale_obsolescence ** (k - j) * prices[j] * life[x]
        options = [run(i, k, j, s, x, due), resale - prices[j] + run(i, k, j, min(s + 1, 3), 0, due)]
        if k > j:
            options.append(resale - prices[k] + run(i, k, k, 1, 0, 0))
        if s >= 1:
            mended, unmended = (run(i, k, j, s - 1, y, due) for y in (max(x - 1, 0), x))
            options.append(imperfect_success * mended + (1 - imperfect_success) * unmended - p.imperfect_cost)
        if s >= x:
            options.append(run(i, k, j, s - x, 0, due) - p.perfect_cost)
        if order_size and not due:
            options.append(run(i, k, j, s, x, lead_time) - order_cost)
        return max(options)

    return value


@pytest.mark.parametrize(
    ("name", "on", "off"),
    [
        ("spare_parts_with_orders.py", {"order_size": 2, "lead_time": 2, "order_cost": 5}, {"order_size": 0}),
        ("spare_parts_with_failing_repairs.py", {"imperfect_success": 0.6}, {"imperfect_success": 1}),
    ],
)
def test_an_extension_is_a_few_lines_that_match_a_recursion_and_reduce_to_the_paper(root, name, on, off):
    path = root / "examples" / name
    difference = difflib.ndiff(Path(rules.__file__).read_text().splitlines(), path.read_text().splitlines())
    added = [line for line in difference if line.startswith("+") and line[1:].strip()][1:]
    assert len(added) < 20
    assert all("# new" in line for line in added)

    paper = om.solve(om.example("spare-parts", **SMALL)).objective
    result, value = om.solve(om.load(path, **SMALL, **on)), extended_by_recursion(**on)
    assert result.values.tolist() == pytest.approx([value(*state) for state in result.values.index])
    assert not math.isclose(result.objective, paper, rel_tol=1e-3)
    assert om.solve(om.load(path, **SMALL, **off)).objective == pytest.approx(paper)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys", "value"),
    [
        ("spare_parts_with_orders.py", {"order_size": 0}, 8740.4747),
        ("spare_parts_with_failing_repairs.py", {"imperfect_success": 1}, 8740.4747),
        ("investment_rules.py", {}, 5154.3971),
    ],
)
def test_the_examples_give_the_papers_answers_at_full_size(root, name, keys, value):
    result = om.solve(om.load(root / "examples" / name, **keys), method="value-iteration")
    assert result.objective == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("keys", [{}, {"maintenance": False, "profit_step": 0.7, "start": {"profit": 6}, "period": 90}])
def test_the_investment_rules_equal_the_built_in_model(root, keys):
    keys = {"horizon": 4, "profit_step": 0.5} | keys
    ours, built_in = (
        om.solve(om.load(root / "examples/investment_rules.py", **keys)),
        om.solve(om.example("investment", **keys)),
    )
    assert ours.values.to_dict() == pytest.approx(built_in.values.to_dict())
    assert ours.totals == pytest.approx(built_in.totals)


def test_a_flag_may_be_spelt_as_in_python_and_is_never_text(cli):
    Path("flag.py").write_text(
        "import optmodels as om\n"
        "def problem(dear=True):\n"
        "    return om.MDP.from_arrays([[[1.0]]], [[7 if dear else 2]], horizon=1)\n"
    )
    assert cli("solve flag.py --set dear=False --json").json["objective"] == 2
    assert "give true or false" in cli("solve flag.py --set dear=no").err

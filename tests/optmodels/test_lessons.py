"""What `explain` says is true. The programs are read back from its text, and solved and changed with SciPy."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import optmodels as om
from optmodels.reports.blocks import Math, Table
from tests import cases

STEP = 1e-4
VARIABLE = re.compile(r"[xyvhpg]\([^)]*\)|\bg\b")
MACHINE = [
    ("good", "run", {"good": 0.75, "worn": 0.25}, 1, 0, 4),
    ("worn", "run", {"worn": 0.5, "failed": 0.5}, 3, 0, 2),
    ("worn", "repair", {"good": 1}, 14, 1, 0.5),
    ("failed", "replace", {"good": 1}, 10, 6, 1),
]
LIMIT = {"downtime": {"at_most": 0.4}}


def machine(amount="cost", **keys):
    table = cases.table(MACHINE, amount, "downtime", "days")
    return om.MDP(table=table.assign(reward=-table["reward"]) if amount == "reward" else table, **keys)


def fleet():
    assets = pd.DataFrame({"asset": ["a", "b"], "state": ["good", "worn"], "count": [3, 2]})
    table = cases.table(MACHINE, "cost", "downtime", "days")
    return om.Fleet(
        table=table, assets=assets, horizon=4, discount=0.5, limits={"downtime": {"at_most": 4, "every": 1}}
    )


PROBLEMS = {
    "discounted": machine(discount=0.75),
    "discounted rewards, limited": machine("reward", discount=0.75, start="good", limits={"downtime": {"at_most": 1}}),
    "average": machine(criterion="average"),
    "average, limited": machine(criterion="average", limits=LIMIT),
    "average rewards, limited": machine("reward", criterion="average", limits=LIMIT),
    "average, loose limit": machine(criterion="average", limits={"downtime": {"at_most": 5}}),
    "average durations, limited": machine(
        criterion="average", duration="days", limits={"downtime": {"at_most": 0.125}}
    ),
    "discounted durations": machine(discount=0.5, duration="days"),
    "periods": machine(
        horizon=3, discount=0.5, terminal={"failed": 8}, limits={"downtime": {"at_most": [4, 0.75, 4], "every": 1}}
    ),
    "total, limited": cases.limited(3, "total", 1, states=3, actions=2),
    "several classes": om.MDP.from_arrays(
        [np.eye(3), np.eye(3)[[1, 1, 2]]], [[1, 0], [2, 2], [0, 0]], criterion="average"
    ),
    "fleet": fleet(),
}
every_problem = pytest.mark.parametrize("name", PROBLEMS)
limited = pytest.mark.parametrize("name", [name for name, problem in PROBLEMS.items() if problem.limits])


@cache
def lesson(name):
    shown = om.explain(PROBLEMS[name])
    return shown, shown.report().blocks, str(shown)


def coefficients(text, variables):
    """Of a linear formula, by evaluating it at each unit vector."""
    python = VARIABLE.sub(lambda found: f"point[{variables.index(found[0])}]", text).replace("^", "**")
    python = re.sub(r"(?<=\d) (?=point|\()", " * ", python)
    return np.array([eval(python, {"point": point}) for point in np.eye(len(variables))], dtype=float)


def optimum(program, change=None, forced=None):
    """`change` adds to right-hand sides by the rows' names, and `forced` gives some variables a lower bound."""
    aim, *rows, signs = program.lines
    variables = list(dict.fromkeys(v for line in (aim, *rows) for v in VARIABLE.findall(line.text)))
    parts = {"A_ub": [], "b_ub": [], "A_eq": [], "b_eq": []}
    for row in rows:
        body, relation, side = row.text.rsplit(" ", 2)
        flip, kind = -1 if relation == ">=" else 1, "eq" if relation == "=" else "ub"
        parts[f"A_{kind}"].append(flip * coefficients(body, variables))
        parts[f"b_{kind}"].append(flip * (float(side) + (change or {}).get(row.lead, 0)))
    ranges = {">= 0": (0, None), "<= 0": (None, 0), "free": (None, None)}
    stated = dict(re.findall(r"(\w(?:\([^)]*\))?) ([<>]= 0|free)", signs.text))
    bounds = [ranges[stated.get(v) or stated[v[0]]] for v in variables]
    bounds = [(forced[v], None) if v in (forced or {}) else bound for v, bound in zip(variables, bounds, strict=True)]
    sign = -1 if aim.lead == "maximise" else 1
    found = linprog(sign * coefficients(aim.text, variables), **{k: v or None for k, v in parts.items()}, bounds=bounds)
    return sign * found.fun if found.success else sign * np.inf


def programs(name):
    return [block for block in lesson(name)[1] if isinstance(block, Math)]


@every_problem
def test_each_printed_program_has_the_problems_optimum(name):
    _, occupancy_lp, _, value_lp = programs(name)
    assert [optimum(occupancy_lp), optimum(value_lp)] == pytest.approx([lesson(name)[0].result.objective] * 2, rel=1e-5)


@every_problem
def test_the_symbols_that_are_defined_are_those_that_are_used(name):
    glossaries = [block for block in lesson(name)[1] if isinstance(block, Table) and block.header[0] == "symbol"]
    defined = {symbol[0] for table in glossaries for symbol, _ in table.rows} - {"s", "a"}
    formulas = " ".join(line.text for math in programs(name)[::2] for line in math.lines)
    assert defined == set(re.findall(r"(?<![\w(,|\[])([a-zA-Z])(?![a-z])", formulas))


@every_problem
def test_a_price_is_what_moving_a_right_hand_side_does(name):
    shown, _, text = lesson(name)
    program = programs(name)[1]
    prices = dict(zip(shown.prices["row"], shown.prices["price"], strict=True))
    flows = [row for row in prices if row.startswith("flow")]
    changes = [{row: STEP} for row in prices if row not in flows or "cannot rise alone" not in text]
    if "cannot rise alone" in text:
        assert np.isinf(optimum(program, {flows[0]: STEP}))
    if "h(s) - h(u) for each unit" in text:
        changes += [{row: STEP, flows[0]: -STEP} for row in flows[1:]]
    better = 1 if program.lines[0].lead == "maximise" else -1
    for change in changes:
        promised = sum(prices[row] * step for row, step in change.items()) / STEP
        rate = (optimum(program, change) - optimum(program)) / STEP
        if "is degenerate" in text:
            assert better * (rate - promised) <= 1e-4 * (1 + abs(promised))
        else:
            assert rate == pytest.approx(promised, rel=1e-4, abs=1e-6)


@every_problem
def test_forcing_a_pair_costs_at_least_its_slack(name):
    program = programs(name)[1]
    better = 1 if program.lines[0].lead == "maximise" else -1
    for pair in lesson(name)[0].slackness.query("slack > 0").itertuples():
        forced = optimum(program, forced={f"{pair.variable}({pair.state}, {pair.action})": STEP})
        assert better * (optimum(program) - forced) / STEP >= pair.slack * (1 - 1e-4)


@every_problem
def test_value_iterations_bounds_hold_the_answer(name):
    shown = lesson(name)[0]
    margin = 1e-9 * abs(shown.result.objective)
    assert not (shown.bounds["lower"] > shown.result.objective + margin).any()
    assert not (shown.bounds["upper"] < shown.result.objective - margin).any()


def test_a_small_value_beside_a_huge_one_is_not_shown_as_zero():
    rows = [("a", "cheap", {"a": 1}, 0.001), ("a", "dear", {"a": 1}, 0.002), ("b", "stay", {"b": 1}, 1e12)]
    shown = om.explain(om.MDP(table=cases.table(rows, "cost"), discount=0.5))
    assert shown.slackness["slack"].tolist() == pytest.approx([0, 0.001, 0])
    assert shown.prices["value"][0] == pytest.approx(0.002)
    assert " 0.002 " in str(shown.result)


@limited
def test_what_is_said_of_a_limit_comes_true_when_it_is_moved(name):
    shown, _, text = lesson(name)
    pattern = r"limit on (\S+) binds at (\S+)\. .* (rises|falls) by (\S+)\. .*from (\S+) to (\S+)\. "
    pattern += r"Solving again at (\S+) gives (\S+),"
    claims = re.findall(pattern, text)
    assert bool(claims) == ("loose" not in name)
    for limit, target, moves, rate, low, high, tried, found in claims:
        slope = float(rate) * (1 if moves == "rises" else -1)
        for moved in (0.99 * float(low) + 0.01 * float(high), float(tried), 0.01 * float(low) + 0.99 * float(high)):
            again = optimum(programs(name)[1], {f"limit {limit}": moved - float(target)})
            assert again == pytest.approx(shown.result.objective + slope * (moved - float(target)), rel=1e-4)
        assert float(found) == pytest.approx(shown.result.objective + slope * (float(tried) - float(target)), rel=1e-6)


@pytest.mark.parametrize("name", ["average, limited", "average durations, limited"])
def test_under_a_limit_the_gain_is_the_average_of_the_charged_cost(name):
    shown, _, text = lesson(name)
    problem = PROBLEMS[name]
    table = problem.to_table()
    charged = table.assign(cost=table["cost"] - shown.result.shadow_prices["downtime"] * table["downtime"])
    free = om.solve(om.MDP(table=charged, criterion="average", duration=problem.duration), method="policy-iteration")
    assert float(re.search(r"the gain g is (\S+) and", text)[1]) == pytest.approx(free.objective)
    assert free.objective != pytest.approx(shown.result.objective)
    bias = shown.prices.set_index("variable")["value"]
    scale = float(re.search(r"not in u, divided by ([\d.]+)", text)[1]) if problem.duration else 1
    extra = free.relative_values["worn"] - free.relative_values["good"]
    assert bias["h(worn)"] - bias["h(good)"] == pytest.approx(extra / scale)
    assert "advantage" not in text


def test_a_budgets_price_is_also_given_in_its_own_epochs_money():
    epoch, price, then = re.search(
        r"downtime\[(\d)\] binds .* by (\S+)\. That is discounted .* it is (\S+)\. ", lesson("periods")[2]
    ).groups()
    assert float(then) * 0.5 ** (int(epoch) - 1) == pytest.approx(float(price), rel=1e-5)


def test_the_discount_and_the_probabilities_are_shown_apart():
    assert "v(good) - 0.75 (0.75 v(good) + 0.25 v(worn)) <= 1" in lesson("discounted")[2]
    assert "v(good) - 0.5^4 (0.75 v(good) + 0.25 v(worn)) <= 1" in lesson("discounted durations")[2]
    row = om.formulate(om.example("mdp"), "value").bellman["good", "run"]
    assert "0.9*(0.8*value[good] + 0.2*value[worn])" in str(row.expr)


@every_problem
def test_a_lesson_fits_80_columns_with_no_number_broken(name):
    wide = lesson(name)[2]
    narrow = cases.in_a_terminal(lesson(name)[1])
    assert max(map(len, narrow.splitlines())) <= 80
    assert set(re.findall(r"\d+\.\d+", narrow)) == set(re.findall(r"\d+\.\d+", wide))


def test_mathematics_is_typeset():
    report = lesson("discounted")[0].report()
    assert "<msub><mo>&sum;</mo>" in report.html()
    assert "<script" not in report.html()
    assert re.search(r"\$\$\n\\begin\{aligned\}\n.*\\sum_\{s,a\} c\(s,a\)", report.markdown())

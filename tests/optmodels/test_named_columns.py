"""Tables under the user's own headings, signs that could mean two things, and sheets that are mostly empty."""

import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import optmodels as om

# From up: v = 1 + (3 v + w) / 8, and from down: w = 10 + v / 2. So v = 4 and w = 12.
ROWS = "up,go,up,30,1\nup,go,down,10,1\ndown,go,up,50,10\n"
VALUES = pytest.approx({"up": 4, "down": 12})
COLUMNS = {"state": "Von", "action": "Was", "next_state": "Nach", "count": "n", "cost": "eur"}
OWN = "Von,Was,Nach,n,eur,usd\n" + ROWS.replace(",1\n", ",1,2\n").replace(",10\n", ",10,20\n")


def values(problem):
    return om.solve(problem, method="policy-iteration").values.to_dict()


@pytest.mark.parametrize("states", ["start_state,{},end_state", "Initial state,{},Final state", "state,{},state after"])
def test_the_state_before_and_the_state_after(write, states):
    assert values(om.load(write(states.format("action") + ",count,cost\n" + ROWS), discount=0.5)) == VALUES


@pytest.mark.parametrize(
    ("before", "after"), [("previous_state", "state"), ("last_state", "current_state"), ("s", "s2")]
)
def test_no_hint_suggests_a_state_and_both_are_asked_for(write, before, after):
    path = write(f"{before},action,{after},count,cost\n{ROWS}")
    with pytest.raises(om.InputError, match='row 1.*columns = { state = "HEADING", next_state = "HEADING" }'):
        om.load(path, discount=0.5)
    assert values(om.load(path, discount=0.5, columns={"state": before, "next_state": after})) == VALUES


def test_columns_survive_copies_and_can_be_changed(write):
    problem = om.MDP.from_table(write(OWN), columns=COLUMNS, discount=0.9).replace(discount=0.5)
    problem = pickle.loads(pickle.dumps(problem))
    assert values(problem) == VALUES
    assert values(problem.replace(**{"columns.cost": "usd"})) == pytest.approx({"up": 8, "down": 24})
    assert om.sweep(problem, {"columns.cost": ["eur", "usd"]}).table["objective"].tolist() == pytest.approx([8, 16])
    assert problem.quantities == ("cost", "usd")
    assert problem.replace(**{"columns.unused": "usd"}).quantities == ("cost",)


def test_the_columns_of_a_data_frame_are_read_once(write):
    problem = om.MDP.from_table(pd.read_csv(write(OWN)).set_index("Von"), columns=COLUMNS, discount=0.9)
    assert values(problem.replace(discount=0.5)) == VALUES
    with pytest.raises(om.InputError, match="give the table again"):
        problem.replace(**{"columns.cost": "usd"})
    with pytest.raises(om.InputError, match="`columns` is for a table"):
        om.MDP.from_arrays([np.eye(2)], [[1], [2]], discount=0.5, columns=COLUMNS)


def test_the_recipe_of_a_copy_repeats_its_run(write, cli):
    write("Von,Was,Nach,n\nup,go,up,30\nup,go,down,10\ndown,go,up,50\n")
    write("state,cost\nup,1\ndown,10\n", "costs.csv")
    columns = {role: heading for role, heading in COLUMNS.items() if role != "cost"}
    problem = om.MDP.from_table("table.csv", costs="costs.csv", columns=columns, discount=0.9).replace(discount=0.5)
    recipe = om.solve(problem).report().markdown().partition("# Save this as")[2].partition("```")[0]
    write("#" + recipe, "problem.toml")
    assert cli("solve problem.toml --json").json["objective"] == pytest.approx(8)


def test_a_named_column_comes_before_its_rival(write, cli):
    write("state,action,next_state,n,cost,probability,reward\n" + ROWS.replace("\n", ",1,7\n"))
    line = "solve table.csv --json --set discount=0.5 --set columns.count=n"
    assert 'columns = { cost = "cost" }' in " ".join(cli(line).err.split())
    assert cli(f"{line} --set columns.cost=cost").json["objective"] == pytest.approx(8)
    assert cli(f"{line} --set columns.reward=reward").json["objective"] == pytest.approx(14)


def test_the_columns_of_a_variable(write):
    path = write("w0,action,w1,count,cost\n" + ROWS)
    problem = om.load(path, discount=0.5, columns={"wear": "w0", "next_wear": "w1"}, start={"wear": "down"})
    assert om.solve(problem).objective == pytest.approx(12)


def test_costs_that_are_all_negative_get_a_note(write):
    problem = om.load(write("state,action,next_state,probability,cost\na,x,a,1,-1\na,y,a,1,-5\n"), discount=0.5)
    assert 'columns = { reward = "cost" }' in problem.notices[0]
    flipped = problem.replace(columns={"reward": "cost"})
    assert (values(flipped), flipped.notices) == (pytest.approx({"a": -2}), ())


@pytest.mark.parametrize("total", ["Total,,3", "Grand total,-,3", "North total,,3", ",Total,3", "Total,2,3"])
def test_a_fleet_with_its_own_headings_and_a_total_in_its_register(write, total):
    assets = write(f"asset,state,count\nTotal A,up,2\nB,down,1\n{total}\n", "assets.csv")
    for register in (assets, pd.read_csv(assets)):
        fleet = om.Fleet(table=write(OWN), columns=COLUMNS, assets=register, horizon=1)
        assert om.solve(fleet, check=False).objective == pytest.approx(2 * 1 + 10)
    assert om.solve(fleet.replace(**{"columns.cost": "usd"}), check=False).objective == pytest.approx(24)


MOVES = "state,action,next_state,probability\n1,stay,1,1\n1,move,2,1\n2,stay,2,1\n2,move,1,1\n"
MATRICES = "Action: stay\n,1,2\n1,1,0\n2,0,1\n\nmove,1,2\n1,0,1\n2,1,0\n"


@pytest.mark.parametrize("transitions", [MOVES, MATRICES])
@pytest.mark.parametrize(
    ("key", "amounts", "expected"),
    [
        ("rewards", "state,reward\n2,4\n1,1\n", {"1": 1 + 8 / 2, "2": 8}),
        ("rewards", "reward,state\n4,2\n1,1\n", {"1": 1 + 8 / 2, "2": 8}),
        ("costs", "Action,Cost (£),hours\nmove,3,1\nstay,5,0\n", {"1": 6, "2": 6}),
    ],
)
def test_amounts_by_state_alone_or_by_action_alone(write, transitions, key, amounts, expected):
    given = write(amounts, "amounts.csv")
    for source in (given, pd.read_csv(given)):
        assert values(om.load(write(transitions), discount=0.5, **{key: source})) == pytest.approx(expected)
    assert values(om.load(write(f"{MATRICES}\n{amounts}"), discount=0.5)) == pytest.approx(expected)


def test_a_faulty_amount_in_a_list_is_named(write):
    with pytest.raises(om.InputError, match="row 2, column 'reward': 'n/a' is not a finite number"):
        om.load(write(MOVES), discount=0.5, rewards=write("state,reward\n1,n/a\n2,4\n", "amounts.csv"))


def test_a_column_of_costs_is_not_taken_for_rewards(write):
    with pytest.raises(om.InputError, match="give it as `costs`"):
        om.load(write(MOVES), discount=0.5, rewards=write("state,cost\n1,1\n2,4\n", "amounts.csv"))


def test_a_policy_as_a_data_frame_or_with_numbers_for_labels(write, tmp_path):
    problem = om.load(write(MOVES), discount=0.5, rewards=write("state,reward\n1,1\n2,4\n", "amounts.csv"))
    om.solve(problem).save(tmp_path / "out")
    saved = pd.read_csv(tmp_path / "out" / "policy.csv")
    assert om.evaluate(problem, saved).objective == pytest.approx((5 + 8) / 2)
    staying = saved.assign(action="stay")
    wide = pd.DataFrame({"stay": [1, 1]}, [1, 2])
    for policy in (staying, staying.set_index("state"), {1: "stay", 2: "stay"}, wide):
        assert om.evaluate(problem, policy).objective == pytest.approx((2 + 8) / 2)
    with pytest.raises(om.InputError, match="which the problem does not"):
        om.evaluate(problem, {1: "stay", 3: "stay"})


UPKEEP = np.array([1000, 1500, 2500, 4000, 6000])
RESALE = np.array([7000, 5500, 4000, 2500, 1000])


def van(**keys):
    return om.EconomicLife(**{"price": 11000, "interest": 0.1, "upkeep": UPKEEP, "resale": RESALE, **keys})


def present_cost(upkeep, resale, life):
    return (11000 + upkeep[:life] @ 1.1 ** -np.arange(life) - resale[life - 1] / 1.1**life) / (1 - 1.1**-life)


@pytest.mark.parametrize(
    ("name", "amounts", "meant", "literal"),
    [("upkeep", UPKEEP, "cost", "income"), ("resale", RESALE, "income", "cost")],
)
def test_minus_signs_are_refused_until_their_meaning_is_given(name, amounts, meant, literal):
    key = f"negative_{name}"
    with pytest.raises(om.InputError, match=f'{key} = "{meant}"'):
        van(**{name: -amounts})
    problem = van(**{name: -amounts, key: meant}).replace(price=11000)
    result = om.solve(problem)
    assert (result.decision["life"], result.objective) == (3, pytest.approx(present_cost(UPKEEP, RESALE, 3)))
    with pytest.raises(om.InputError, match="Remove that key"):
        problem.replace(**{name: amounts})
    series = {"upkeep": UPKEEP, "resale": RESALE, name: -amounts}
    least = min(present_cost(**series, life=life) for life in range(1, 6))
    assert om.solve(van(**series, **{key: literal})).objective == pytest.approx(least)


def test_a_grant_and_a_cost_of_disposal_are_only_notes():
    upkeep, resale = van(upkeep=[-200, *UPKEEP[1:]], resale=[-500] * 5).notices
    assert "negative in year 1, which was read as income" in upkeep
    assert "a cost of disposal" in resale


@pytest.mark.parametrize("name", ["economic-life", "investment"])
def test_interest_that_looks_like_a_percentage_gets_a_note_while_it_lasts(name):
    problem = om.example(name, interest=10)
    assert problem.notices == ("interest is 10, which is 1,000%. For 10%, write 0.1.",)
    assert not problem.replace(interest=0.1).notices


@pytest.mark.parametrize(
    ("header", "key", "message"),
    [
        ("year,upkeep,hours", "resale", 'columns = { resale = "HEADING" }'),
        ("year,Maintenance,hours", "resale", 'columns = { resale = "HEADING" }'),
        ("year,resale,running hours", "upkeep", 'columns = { upkeep = "HEADING" }'),
    ],
)
def test_a_series_is_not_whichever_column_is_left(write, header, key, message):
    path = write(f"{header}\n" + "".join(f"{year},9,{10 - year}\n" for year in range(1, 6)))
    with pytest.raises(om.InputError, match=message):
        van(**{key: path})
    assert getattr(van(**{key: path}, price=20, columns={key: header.split(",")[2]}), key) == (9, 8, 7, 6, 5)


def test_a_series_by_its_heading_or_by_its_named_column(write):
    path = write("year,Running,Trade-in\n1,10,80\n2,20,60\n")
    with pytest.raises(om.InputError, match="headed as the upkeep"):
        van(upkeep=path, resale=path)
    problem = van(upkeep=path, resale=path, columns={"upkeep": "running"})
    assert (problem.upkeep, problem.resale) == ((10, 20), (80, 60))
    path = write("Van 4\nk,A,B\n2,20,7\n1,10,6\n")
    problem = van(upkeep=path, resale=None, price=50, columns={"upkeep": "A", "year": "k"})
    assert (problem.upkeep, problem.replace(**{"columns.upkeep": "B"}).upkeep) == ((10, 20), (6, 7))
    path = write("year,amount\n1,10\n2,20\n")
    with pytest.raises(om.InputError, match="was read as the upkeep"):
        van(upkeep=path, resale=path)


@pytest.mark.parametrize(
    "content",
    ['year,upkeep\n1,£900\n2,"£1,800"\n', 'year,upkeep\n1,900\n2,"€1,800"\n', "year;upkeep\n1;900\n2;1.800 €\n"],
)
def test_whole_money_has_a_thousands_separator(write, content):
    assert van(upkeep=write(content), resale=None).upkeep == (900, 1800)


@pytest.mark.parametrize("content", ["year;upkeep\n1;1,800 €\n", "year;upkeep\n1;R$ 1,800\n"])
def test_money_that_could_have_a_decimal_comma_is_refused(write, content):
    with pytest.raises(om.InputError, match="could be 1800 or 1.8"):
        van(upkeep=write(content), resale=None)


@pytest.mark.parametrize("pattern", ["{0},{1}{2}\n", "{0}{2}{1}\n", "{2}{0},{1}\r\n"])
def test_thousands_of_empty_columns(write, pattern):
    content = "".join(pattern.format(*row, "," * 16_000) for row in [("year", "upkeep"), (1, 10), (2, '"20"')])
    assert van(upkeep=write(content), resale=None).upkeep == (10, 20)
    with pytest.raises(om.InputError, match="row 3: a quotation mark is never closed"):
        van(upkeep=write(content.replace('20"', "20")), resale=None)


def test_formatted_cells_in_the_last_column_and_the_last_row(write, tmp_path):
    original = zipfile.ZipFile(write([["upkeep"], [10], [20]], "a.xlsx"))
    far = "".join(f'<row r="{row}"><c r="XFD{row}" s="0"/></row>' for row in (*range(4, 5_000), 1_048_576))
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as archive:
        for name in original.namelist():
            archive.writestr(name, original.read(name).replace(b"</sheetData>", f"{far}</sheetData>".encode()))
    assert van(upkeep=tmp_path / "b.xlsx", resale=None).upkeep == (10, 20)


def test_a_long_table_with_the_wrong_headings_is_refused_at_its_header(write):
    with pytest.raises(om.InputError, match="row 1: there is no column 'state'.*'a', 'b', 'c'"):
        om.load(write("a,b,c\n" + "".join(f"{row},1,2\n" for row in range(20_000))), discount=0.5)


@pytest.mark.parametrize(
    "setting",
    [
        "start=" + "[" * 3000 + "]" * 3000,
        "start=" + "[" * 200 + "]" * 200,
        "a." * 3000 + "a=1",
        "start={" + "a." * 3000 + "a=1}",
    ],
    ids=["lists", "fewer lists", "dotted key", "dotted table"],
)
def test_a_setting_that_is_nested_too_deeply(cli, setting):
    ran = cli(f"solve --example mdp --set {setting}")
    assert ran.status == 2
    assert "nested more than 50 deep" in ran.err

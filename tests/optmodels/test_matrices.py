"""An MDP as matrices, as counts, and under other headings: each must be the MDP of the plain table."""

import io

import numpy as np
import pandas as pd
import pytest

import optmodels as om

STATES = ["good", "worn", "failed"]
RUN = [[0.7, 0.2, 0.1], [0, 0.6, 0.4], [0, 0, 0]]
REPAIR = [[1, 0, 0], [0.9, 0.1, 0], [0.8, 0.2, 0]]
COSTS = [[1, 20], [4, 12], [None, 50]]


def by_hand():
    """The best of the four policies, each priced by one linear solve."""
    chances, costs = np.array([RUN, REPAIR]), np.array(COSTS, dtype=float).T
    policies = [([first, second, 1], [0, 1, 2]) for first in (0, 1) for second in (0, 1)]
    return np.min([np.linalg.solve(np.eye(3) - 0.9 * chances[at], costs[at]) for at in policies], axis=0)


def assert_is_the_machine(table, states=STATES, **keys):
    problem = om.MDP.from_table(table, discount=0.9, **keys)
    assert om.solve(problem).values[states].tolist() == pytest.approx(by_hand())
    return problem


def block(corner, across, numbers, down=STATES):
    return [[corner, *across], *([state, *row] for state, row in zip(down, numbers, strict=True))]


def text(*rows):
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)


SHEETS = {
    "run": block("from/to", STATES, RUN),
    "repair": block(None, STATES[::-1], np.fliplr(REPAIR).tolist()),
    "Costs": block("state", ["run", "repair"], COSTS),
}
STACKED = text(
    *(["Maintenance costs of the press"], [], ["Action: run"], *block("", STATES, RUN), []),
    *(["P(repair)"], *block("", STATES, REPAIR), [], ["Cost ($)"], *block("", ["Run", "Repair"], COSTS)),
)


def test_a_sheet_for_each_action(write):
    hours = block("state", ["run", "repair"], [[0, 2], [0, 3], [None, 8]])
    notes = [["Kept by", "the workshop"], ["Since", 2019]]
    problem = assert_is_the_machine(write({**SHEETS, "downtime": hours, "notes": notes}, "m.xlsx"))
    assert problem.to_table().query("state == 'failed'")["downtime"].tolist() == [8, 8]


@pytest.mark.parametrize(
    "content",
    [
        STACKED,
        STACKED.replace(",0,", ",-,").replace("failed,-,0,0", "failed,,,").replace("\n", "\n\n"),
        text(
            *block("cost", STATES, np.transpose(COSTS), ["run", "repair"]),
            *block("run", STATES, RUN),
            *block("repair", STATES, REPAIR),
        ),
        text(
            *block("run", STATES, 100 * np.array(RUN)),
            *block("repair", STATES, REPAIR),
            *block("cost", ["run", "repair"], COSTS),
        ),
        "action,state,good,worn,failed,cost\nrun,good,.7,.2,.1,1\n,worn,,.6,.4,4\n"
        "repair,good,1,,,20\n,worn,.9,.1,,12\n,failed,.8,.2,,50\n",
    ],
)
def test_matrices_one_under_another(write, content):
    assert_is_the_machine(write(content))


def test_states_and_actions_that_are_numbers(write):
    states = ["1", "2", "3"]
    content = text(
        *(
            ["Decision 1"],
            *block("state", states, RUN, states),
            ["Decision 2"],
            *block("state", states, REPAIR, states),
        ),
        *block("cost", [1, 2], COSTS, states),
    )
    assert_is_the_machine(write(content), states)


def test_matrices_and_costs_given_apart(write, cli):
    frames = {"run": pd.DataFrame(RUN, STATES, STATES), "repair": pd.DataFrame(REPAIR, STATES, STATES)}
    assert_is_the_machine(frames, costs=pd.DataFrame(COSTS, STATES, ["run", "repair"]))
    for name, rows in SHEETS.items():
        write(text(*rows), f"{name}.csv")
    keys = 'model = "mdp"\ndiscount = 0.9\ncosts = "Costs.csv"\ntable = { run = "run.csv", repair = "repair.csv" }'
    assert cli(f"solve {write(keys, 'p.toml')} --json").json["objective"] == pytest.approx(by_hand().mean())


def test_matrices_of_counts_name_the_pairs_that_were_seldom_seen(write):
    run = [[140, 40, 20, 200], [0, 3, 2, 5], [0, 0, 0, 0]]
    repair = [[30, 0, 0], [45, 5, 0], [32, 8, 0]]
    sheets = {**SHEETS, "run": block("", [*STATES, "Total"], run), "repair": block("", STATES, repair)}
    [few] = [notice for notice in assert_is_the_machine(write(sheets, "m.xlsx")).notices if "fewer" in notice]
    assert "(state 'worn', action 'run': 5)" in few


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.7,0.2", "0.7,0.3", "row 5: probabilities for state 'good', action 'Run' sum to 1.1"),
        ("P(repair)", "P(mend)", "must be named for one of the actions"),
        ("worn,0.9", "wron,0.9", "row 12: the state 'wron' has no column. Did you mean 'worn'"),
        ("worn,4,", "worn,,", "the cost of state 'worn', action 'Run' is empty"),
        ("Cost ($)", "Money", "has no costs"),
        ("P(repair)", "run", "'Run' has a matrix at.*and another"),
    ],
)
def test_a_faulty_matrix_is_refused_with_its_place(write, old, new, message):
    with pytest.raises(om.InputError, match=message):
        om.MDP.from_table(write(STACKED.replace(old, new)), discount=0.9)


LONG = """From,Action,To,Probability (%),Cost
good,run,good,70,1
,,worn,20,
,,failed,10,
good,repair,good,100,20
worn,run,good,-,4
,,worn,60,
,,failed,40,
worn,repair,good,90,12
,,worn,10,
failed,repair,good,80,50
,,worn,20,
"""


def test_from_and_to_with_percentages_and_a_cost_typed_once(write):
    assert "holds for all their rows" in assert_is_the_machine(write(LONG)).notices[0]


def test_counts_in_place_of_probabilities(write):
    counted = LONG.replace("Probability (%)", "count").replace(",60,", ",3,").replace(",40,", ",2,")
    assert "(state 'worn', action 'run': 5)" in assert_is_the_machine(write(counted)).notices[0]


def test_a_table_of_transitions_with_its_costs_apart(write):
    rows = [line.split(",")[:-1] for line in LONG.splitlines()]
    assert_is_the_machine(write(text(*rows)), costs=write(text(*SHEETS["Costs"]), "costs.csv"))
    assert_is_the_machine(write({"moves": rows, "Costs": SHEETS["Costs"]}, "m.xlsx"))


def test_a_cost_on_a_later_row_alone_may_be_that_transitions_and_is_refused(write):
    with pytest.raises(om.InputError, match="row 2, column 'cost'.*on their first row"):
        om.MDP.from_table(write(LONG.replace("70,1", "70,").replace("failed,10,", "failed,10,1")), discount=0.9)


def test_a_cube_that_could_be_in_either_layout_gets_a_notice():
    chances, rewards = np.random.default_rng(0).dirichlet([1, 1], (2, 2)), np.eye(2)
    assert "from_product" in om.MDP.from_arrays(chances, rewards, discount=0.9).notices[0]
    assert not om.MDP.from_arrays(list(chances), rewards, discount=0.9).notices


@pytest.mark.parametrize(("column", "key"), [("done", "ends"), ("duration", "duration")])
def test_a_column_that_looks_like_a_key_gets_a_notice_until_it_is_set(column, key):
    frame = pd.read_csv(io.StringIO(f"state,action,next_state,probability,cost,{column}\na,go,a,1,1,True\n"))
    problem = om.MDP.from_table(frame, discount=0.9)
    assert f'set {key} = "{column}"' in problem.notices[0]
    assert not problem.replace(**{key: column}).notices


def press(states=STATES, run=RUN, corner="run", title="cost"):
    return text(
        *block(corner, states, run, states),
        *block("repair", states, REPAIR, states),
        [title],
        *block("", ["run", "repair"], COSTS, states),
    )


@pytest.mark.parametrize("name", ["Total failure", "Total loss", "average", "total"])
def test_a_state_whose_name_is_like_a_totals(write, name):
    states = ["good", "worn", name]
    assert_is_the_machine(write(press(states)), states)


@pytest.mark.parametrize(
    ("corner", "turned"), [("action", True), ("action \\ state", True), ("state \\ action", False), ("", False)]
)
def test_the_corner_tells_which_way_a_square_table_of_costs_lies(write, corner, turned):
    costs = np.array([[1, 2], [30, 40]])
    labels = [1, 2]
    stay = [row for action in labels for row in ([f"Action {action}"], *block("", labels, np.eye(2), labels))]
    content = text(*stay, ["cost"], *block(corner, labels, costs.T if turned else costs, labels))
    problem = om.MDP.from_table(write(content), discount=0.5)
    assert om.solve(problem).values.tolist() == pytest.approx([2, 60])
    assert bool(problem.notices) == ("\\" not in corner)


@pytest.mark.parametrize("gap", [[], [[]]])
def test_a_numbered_action_in_the_corner_above_numbered_states(write, gap):
    content = text(
        *block(0, [0, 1], [[0, 1], [0, 1]], [0, 1]),
        *gap,
        *block(1, [0, 1], [[1, 0], [1, 0]], [0, 1]),
        *block("cost", [0, 1], [[1, 9], [8, 4]], [0, 1]),
    )
    # The best is to alternate: v0 = 1 + v1 / 2, and v1 = 4 + v0 / 2.
    assert om.solve(om.MDP.from_table(write(content), discount=0.5)).values.tolist() == pytest.approx([4, 6])


def abreast(*gap):
    blocks = block("run", STATES, RUN), block("repair", STATES, REPAIR), block("cost", ["run", "repair"], COSTS)
    return text(*([*run, *gap, *repair, *gap, *cost] for run, repair, cost in zip(*blocks, strict=True)))


WIDE = (
    "action,From,good,worn,failed,cost\nrun,good,35,10,5,1\nrun,worn,0,30,20,4\n"
    "repair,good,30,0,0,20\nrepair,worn,45,5,0,12\nrepair,failed,32,8,0,50\n"
)


@pytest.mark.parametrize(
    "content", [abreast(None), WIDE, press(corner="run (to \\ from)"), press(title="Cost (with lost profit)")]
)
def test_other_layouts_and_titles(write, content):
    assert_is_the_machine(write(content))


def test_a_column_of_remarks_is_not_a_state(write):
    run = [[*row, remark] for row, remark in zip(SHEETS["run"], ["Remarks", "checked", None, None], strict=True)]
    assert_is_the_machine(write({**SHEETS, "run": run}, "m.xlsx"))


def test_a_misspelt_state_does_not_take_its_count_away_unseen(write):
    content = "from,action,to,count,cost\nup,go,up,90,1\n{},go,down,30,1\ndown,go,up,50,9\n"
    with pytest.raises(om.InputError, match="row 3.*nothing leads to 'Up.'. Write 'up'"):
        om.MDP.from_table(write(content.format("Up.")), discount=0.9)
    assert "nothing leads to" in om.MDP.from_table(write(content.format("upp")), discount=0.9).notices[0]


def test_observed_probabilities_are_not_counts(write):
    assert not assert_is_the_machine(write(press(corner="run (observed)"))).notices


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (abreast(), "row 1: the states are listed more than once.*one under another"),
        (WIDE.replace("From,good,worn", "state,good,wron"), "'worn' has no column, and no state is called 'wron'"),
        (press(run=100 * np.transpose(RUN)), "the columns sum to 100"),
        (press(run=[[7, 0, 0], [2, 6, 0], [1, 3, 0]], corner="run: To \\ From"), "the rows are next states"),
        (press(corner="run (observed)").replace("0.7,0.2", "0.7,0.3"), "sum to 1.1"),
        (press(title="Profit (revenue less cost)"), "could hold costs or rewards"),
        (LONG.replace(",\n", ",-\n"), "row 3, column 'cost': the dash could mean 0, or the same"),
    ],
)
def test_tables_that_could_mean_another_process_are_refused(write, content, message):
    with pytest.raises(om.InputError, match=message):
        om.MDP.from_table(write(content), discount=0.9)


def test_a_corner_comes_before_the_name_of_its_sheet(write):
    def book(corner, sign):
        amounts = block(corner, ["run", "repair"], np.nan_to_num(sign * np.array(COSTS, float)).tolist())
        return write({"run": SHEETS["run"], "repair": SHEETS["repair"], "costs": amounts}, "m.xlsx")

    with pytest.raises(om.InputError, match="called 'Profit' and 'costs'"):
        om.MDP.from_table(book("Profit", -1), discount=0.9)
    values = om.solve(om.MDP.from_table(book("Reward ($)", -1), discount=0.9)).values
    assert values[STATES].tolist() == pytest.approx(-by_hand())


def test_dashes_are_zeros_where_costs_depend_on_the_next_state(write):
    content = "state,action,next_state,probability,cost\na,go,a,.5,-\na,go,b,.5,8\nb,go,a,.5,8\nb,go,b,.5,-\n"
    problem = om.MDP.from_table(write(content), discount=0.5)
    assert om.solve(problem).objective == pytest.approx(8)
    assert "a dash was read as 0" in problem.notices[0]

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

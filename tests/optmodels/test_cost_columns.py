"""The key `columns` on a table of costs that comes apart from the transitions."""

import io

import pandas as pd
import pytest

import optmodels as om

# Run when up and fix when down: v = 1 + (3 v + w) / 8 and w = 10 + v / 2. So v = 4 and w = 12.
MOVES = "up,run,up,0.75\nup,run,down,0.25\nup,fix,up,1\ndown,fix,up,1\n"
COSTS = "up,run,1\nup,fix,6\ndown,fix,10\n"
VALUES = pytest.approx({"up": 4, "down": 12})
OWN = {"state": "Grade", "action": "Job", "next_state": "Becomes", "probability": "Odds"}


def values(problem):
    return om.solve(problem, method="policy-iteration").values.abs().to_dict()


@pytest.fixture
def pump(write):
    def pump(costs, key="costs", **columns):
        table = write("Grade,Job,Becomes,Odds\n" + MOVES)
        costs = write(costs, "costs.csv") if isinstance(costs, str) else costs
        return om.MDP.from_table(table, **{key: costs}, columns=OWN | columns, discount=0.5)

    return pump


@pytest.mark.parametrize(
    ("costs", "columns"),
    [
        ("Grade,Job,Cost\n" + COSTS, {}),
        ("state,action,cost\n" + COSTS, {}),
        ("Zustand,Aktion,EUR\n" + COSTS, {"cost_state": "Zustand", "cost_action": "Aktion", "cost": "EUR"}),
        ("id,Job,Grade,Cost,Total\n1,run,up,0,1\n2,fix,up,2,6\n3,fix,down,3,10\n", {"cost": "Total", "unused": "id"}),
        ("Grade,run,fix\nup,1,6\ndown,,10\n", {}),
    ],
)
def test_the_headings_of_a_table_of_costs_can_be_named(pump, costs, columns):
    assert values(pump(costs, **columns)) == VALUES
    assert values(pump(pd.read_csv(io.StringIO(costs)), **columns)) == VALUES


def test_an_empty_state_repeats_the_one_above(pump):
    assert values(pump("Prices\nGrade,Job,Cost\nup,run,1\n,fix,6\ndown,fix,10\n")) == VALUES


@pytest.mark.parametrize(
    ("costs", "columns", "message"),
    [
        ("Zustand,Aktion,Cost\n" + COSTS, {}, "'up' has two rows.*cost_state"),
        ("Grade,Aktion,Cost\nup,run,1\ndown,fix,10\n", {}, "'Aktion' holds actions"),
        ("Grade,Job,EUR\n" + COSTS, {}, "costs.csv needs one column 'cost'.*It has 'EUR'"),
        ("Grade,Job,Cost\n" + COSTS, {"unused": "USD"}, "columns.unused is 'USD'"),
        ("Grade,Job,Cost\n" + COSTS, {"cost_state": "Zustand"}, "no table of costs or rewards has that heading"),
    ],
)
def test_a_table_of_costs_that_is_not_clear_is_refused(pump, costs, columns, message):
    with pytest.raises(om.InputError, match=message):
        pump(costs, **columns)


def test_the_advice_on_negative_costs_can_be_followed(pump):
    costs = "Grade,Job,Cost\nup,run,-1\nup,fix,-6\ndown,fix,-10\n"
    assert pump(costs).notices[0].startswith("costs.csv: no cost is positive")
    assert values(pump(costs, "rewards", reward="Cost")) == VALUES


def test_another_column_of_costs_can_be_chosen_later(pump):
    problem = pump("Grade,Job,USD,EUR\nup,run,2,1\nup,fix,12,6\ndown,fix,20,10\n", cost="USD")
    assert values(problem.replace(**{"columns.cost": "EUR"})) == VALUES


def test_costs_beside_matrices_and_on_another_sheet(write):
    matrices = write("run,up,down\nup,0.75,0.25\ndown,,\n\nfix,up,down\nup,1,0\ndown,1,0\n")
    costs = write("state,action,EUR\n" + COSTS, "costs.csv")
    assert values(om.MDP.from_table(matrices, costs=costs, columns={"cost": "EUR"}, discount=0.5)) == VALUES
    sheets = {"Moves": "Grade,Job,Becomes,Odds\n" + MOVES, "Prices": "Grade,Job,Cost\n" + COSTS}
    book = write({name: [row.split(",") for row in text.split()] for name, text in sheets.items()}, "book.xlsx")
    assert values(om.MDP.from_table(book, columns=OWN, discount=0.5)) == VALUES

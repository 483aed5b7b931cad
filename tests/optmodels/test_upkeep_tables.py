"""Tables of upkeep and resale with scales, several costs, or a row for the purchase."""

import numpy as np
import pandas as pd
import pytest

import optmodels as om

PRICE = 8000
UPKEEP = np.array([400, 700, 1600, 3000, 4500])
RESALE = np.array([5600, 4400, 3200, 2400, 1600])
YEARS = range(1, 6)


def least_cost(price=PRICE, upkeep=UPKEEP, resale=RESALE):
    """By discounting each payment of 600 years of cycles."""

    def cost(life):
        cycle = np.append(upkeep[:life], -resale[life - 1]) + price * (np.arange(life + 1) == 0)
        return sum(cycle @ 1.1 ** -(start + np.arange(life + 1.0)) for start in range(0, 600, life))

    return pytest.approx(min(map(cost, YEARS)))


@pytest.fixture
def van(write):
    def van(table, **keys):
        path = write(pd.DataFrame(table).to_csv(index=False))
        return om.EconomicLife(**{"price": PRICE, "interest": 0.1, "upkeep": path, "resale": path, **keys})

    return van


@pytest.mark.parametrize(
    ("heading", "cells", "unit"),
    [
        ("Resale ($000)", RESALE / 1000, 1000),
        ("Resale in TEUR", RESALE / 1000, 1000),
        ("Resale", RESALE / 1000, 1000),
        ("Resale (% of price)", RESALE / 80, "percent"),
        ("Resale", [f"{share}%" for share in RESALE / 80], "percent"),
        ("Resale", RESALE / PRICE, "price"),
    ],
)
def test_a_series_on_another_scale_is_refused_until_its_unit_is_given(van, heading, cells, unit):
    table = {"Year": YEARS, "Maintenance ($)": UPKEEP, heading: cells}
    with pytest.raises(om.InputError, match="resale_unit"):
        van(table)
    assert om.solve(van(table, resale_unit=unit)).objective == least_cost()


def test_percentages_follow_the_price_and_take_no_other_unit(van):
    table = {"Year": YEARS, "Upkeep": UPKEEP, "Resale": [f"{share}%" for share in RESALE / 80]}
    dearer = van(table, resale_unit="percent").replace(price=2 * PRICE)
    assert om.solve(dearer).objective == least_cost(2 * PRICE, resale=2 * RESALE)
    for unit in ("price", 0, "thousands"):
        with pytest.raises(om.InputError, match='"percent"'):
            van(table, resale_unit=unit)


def test_the_price_may_be_in_thousands_too(van):
    table = {"Year": YEARS, "Upkeep (k$)": UPKEEP / 1000, "Resale (k$)": RESALE / 1000}
    assert 1000 * om.solve(van(table, price=8)).objective == least_cost()
    with pytest.raises(om.InputError, match="upkeep_unit"):
        van(table)
    with pytest.raises(om.InputError, match="upkeep_unit"):
        van({**table, "Upkeep (k$)": UPKEEP}, price=8)


def test_several_costs_are_refused_until_they_are_named_and_then_added_up(van):
    table = {"Year": YEARS, "Upkeep": UPKEEP - 300, "O&M": 300, "Total": UPKEEP, "Resale": RESALE}
    with pytest.raises(om.InputError, match="could include 'O&M', 'Total'"):
        van(table)
    for upkeep in ("Total", ["Upkeep", "O&M"]):
        assert om.solve(van(table, columns={"upkeep": upkeep})).objective == least_cost()
    assert "'Total' is not used" in van(table, columns={"upkeep": ["Upkeep", "O&M"]}).notices[0]
    with pytest.raises(om.InputError, match="Keep one"):
        van(table, columns={"upkeep": ["Upkeep", "upkeep"]})
    with pytest.raises(om.InputError, match="different scales"):
        van({**table, "Fuel ($000)": 0.3}, columns={"upkeep": ["Upkeep", "Fuel ($000)"]})


@pytest.mark.parametrize(
    "columns",
    [
        {"Maintenance": UPKEEP, "Salvage value": RESALE, "Km": 20000, "Notes": "x"},
        {"Running cost (incl. 20% VAT)": UPKEEP, "Trade-in": RESALE, "Discount factor": 0.9},
        {"Parts": UPKEEP - 300, "Labour": 300, "Cost": UPKEEP, "Resale": RESALE},
    ],
)
def test_columns_that_cannot_add_to_the_upkeep_get_a_note(van, columns):
    problem = van({"Year": YEARS, **columns})
    assert om.solve(problem).objective == least_cost()
    assert "is not used" in problem.notices[0]


@pytest.mark.parametrize("first", [0, 2015])
@pytest.mark.parametrize("paid", [0, "-", "", PRICE])
def test_a_row_for_the_purchase_is_not_taken_for_a_year(van, first, paid):
    table = {"Year": range(first, first + 6), "Cost": [paid, *UPKEEP], "Resale": [PRICE, *RESALE]}
    with pytest.raises(om.InputError, match='row 2.*first_row = "purchase"'):
        van(table)
    problem = van(table, first_row="purchase")
    assert om.solve(problem.replace(interest=0.1)).objective == least_cost()
    with pytest.raises(om.InputError, match="read already"):
        problem.replace(first_row="year")


def test_the_first_year_may_be_numbered_0(van):
    assert om.solve(van({"Age": range(5), "Upkeep": UPKEEP, "Resale": RESALE})).objective == least_cost()
    free = np.append(0, UPKEEP[1:])
    problem = van({"Age": range(5), "Upkeep": free, "Resale": RESALE}, first_row="year")
    assert om.solve(problem).objective == least_cost(upkeep=free)

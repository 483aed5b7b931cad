"""Series of amounts, the traps of workbooks, and the judgements of several people."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import optmodels as om


def machine(upkeep):
    return om.EconomicLife(price=100, interest=0.1, upkeep=upkeep)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("Fiscal year,upkeep\n2023,40\n2022,20\n2021,10\n", ""),
        ("FY,Cost per year\n2022/23,20\n2023/24,40\n2021/22,10\n", ""),
        ("Jahr;Wartung;upkeep\n2023;x;40\n2022;y;20\n2021;z;10\n", ""),
        ("year,upkeep\nYear 1,10\nYear 2,20\nYear 3,40\nTotal,70\n", "row 5: a total"),
        ("item,upkeep\nfirst,10\nsecond,20\nthird,40\nTotal:,70\n", "row 5: a total"),
        ("year,upkeep\n0,10\n1,20\n2,40\n", "begins at 0"),
    ],
)
def test_a_series_is_put_in_order_without_its_total(write, content, notice):
    problem = machine(write(content))
    assert problem.upkeep == (10, 20, 40)
    assert notice in "".join(problem.notices) if notice else not problem.notices


def test_a_pandas_series_is_ordered_by_its_years_but_not_by_its_row_numbers():
    assert machine(pd.Series([40, 20, 10], [2023, 2022, 2021])).upkeep == (10, 20, 40)
    assert machine(pd.Series([10, 20, 40], [2, 1, 0])).upkeep == (10, 20, 40)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,resale\n1,9\n2,8\n", "no one column is headed as the upkeep.*It has resale"),
        ("Resale value\n9\n8\n", "no one column is headed as the upkeep"),
        ("year,upkeep\n2021,9\n2021,8\n", "2021 comes twice"),
    ],
)
def test_what_is_not_a_series_of_upkeep_is_refused(write, content, message):
    with pytest.raises(om.InputError, match=message):
        machine(write(content))


@pytest.mark.parametrize(("stored", "computed"), [("0", False), ("20", True)])
def test_a_formula_whose_stored_zero_is_a_placeholder_is_refused(write, stored, computed):
    original = zipfile.ZipFile(write([["upkeep"], [10], ["=2*10"]], "a.xlsx"))
    assert b'fullCalcOnLoad="1"' in original.read("xl/workbook.xml")
    changed = io.BytesIO()
    with zipfile.ZipFile(changed, "w") as archive:
        for name in original.namelist():
            content = original.read(name).decode()
            for empty in ("<v></v>", "<v />", "<v/>"):
                content = content.replace(empty, f"<v>{stored}</v>")
            archive.writestr(name, content)
    path = write(changed.getvalue(), "b.xlsx")
    if computed:
        assert machine(path).upkeep == (10, 20)
    else:
        with pytest.raises(om.InputError, match="row 3, column 'upkeep': =2\\*10 has no value"):
            machine(path)


def test_a_hidden_sheet_is_read_only_when_it_is_named(write):
    header = ["state", "action", "next_state", "probability", "cost"]
    sheets = {"new": [["stat", *header[1:]], ["a", "go", "a", 1, 2]], "old": [header, ["a", "go", "a", 1, 1]]}
    path = write(sheets, "book.xlsx", hidden=["old"])
    with pytest.raises(om.InputError, match="no column 'state'.*hidden sheet"):
        om.load(path, discount=0.5)
    assert om.solve(om.load(f"{path}#old", discount=0.5)).objective == pytest.approx(2)


def consistent(*weights):
    return np.divide.outer(weights, weights)


@pytest.mark.parametrize("gather", [list, np.array, lambda judges: [judge.tolist() for judge in judges]])
def test_consistent_judges_pool_to_the_geometric_mean_of_their_weights(gather):
    weights = np.array([[4, 2, 1], [1, 3, 9], [5, 1, 1]])
    found = om.ahp(gather([consistent(*own) for own in weights]))
    expected = weights.prod(axis=0) ** (1 / 3)
    assert found.weights.tolist() == pytest.approx(expected / expected.sum())
    assert found.judges[2].weights.tolist() == pytest.approx(weights[1] / 13)


def test_judges_are_matched_by_label_and_each_has_a_consistency(write):
    circular = {("a", "b"): 4, ("b", "c"): 4, ("c", "a"): 4}
    opposed = write("x,c,b,a\nc,1,4,1/4\nb,,1,4\na,,,1\n")
    found = om.ahp({"works": circular, "finance": opposed})
    assert found.weights.tolist() == pytest.approx([1 / 3] * 3)
    assert found.consistent
    # The principal root of a circle of three 4s is 1 + 4 + 1/4.
    assert found.judges["works"].consistency_ratio == pytest.approx((5.25 - 3) / 2 / 0.58)
    assert "judge finance: 1.940, inconsistent" in repr(found)
    with pytest.raises(om.InputError, match="Judge 2 compares a, d"):
        om.ahp([circular, {("a", "d"): 2}])


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,c\na,,2,4\nb,,,2\nc,,,\n",
        ",a,b,c\na,-,,\nb,1/2,-,\nc,1/4,1/2,-\n",
        "a,b,c\n,2,4\n,,2\n,,\n",
        "a,,2,4\nb,,,2\nc,,,\n",
        ",2,4\n,,2\n,,\n",
        "1,,\n1/2,1,\n1/4,1/2,1\n",
        ",1,2,3\n1,1,2,4\n2,1/2,1,2\n3,1/4,1/2,1\n",
        "item,1,2,3\n1,,2,4\n2,,,2\n3,,,\n",
    ],
)
def test_triangles_and_items_that_are_numbered(write, content):
    assert om.ahp(write(content)).weights.tolist() == pytest.approx([4 / 7, 2 / 7, 1 / 7])


def test_triples_of_numbered_items_are_not_taken_for_a_matrix():
    assert om.ahp([(1, 2, 2), (1, 3, 4), (2, 3, 2)]).weights.to_dict() == pytest.approx({1: 4 / 7, 2: 2 / 7, 3: 1 / 7})


def test_alternatives_must_say_their_criterion():
    with pytest.raises(om.InputError, match="alternatives must be a dict"):
        om.ahp(consistent(1, 2), alternatives=[consistent(1, 2), consistent(2, 1)])


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("remaining years,upkeep\n3,10\n2,20\n1,40\n", "'remaining years' should put them in order"),
        ("years of life left,Maintenance\n3,10\n2,20\n1,40\n", "as they stand"),
        ("model year,upkeep\n2023,10\n2022,20\n2021,40\n", "as they stand"),
        ("built,Maintenance\n2023,10\n2022,20\n2021,40\n", "as they stand"),
        ("model year,years old,upkeep\n2021,3,40\n2022,2,20\n2023,1,10\n", ""),
        ("2023,40\n2022,20\n2021,10\n", ""),
        (",upkeep\n2023,40\n2022,20\n2021,10\n", ""),
        ("month,upkeep\n12,10\n24,20\n36,40\n", ""),
        ("year,Maintenance,Cumulative maintenance\n1,10,10\n2,20,30\n3,40,70\n", ""),
        ("work,year,upkeep\nOil,1,10\nTotal overhaul,2,20\nAverage,3,40\n", ""),
        ("state,upkeep\ngood,10\naverage,20\npoor,40\n", "'average' was read as data"),
        ("year,upkeep\n1,10\n2,20\n3,40\nTotal 1-3,70\nMean a year,23.3\n", "rows 5-6: a total"),
        ("2021-2023\n10\n20\n40\n", "was taken for a heading"),
        ("state,upkeep\nnew,10\ngood,20\naverage,40\n", "'average' was read as data"),
        ("state,upkeep\nnew,10\ngood,20\npoor,40\nAverage,23\n", "row 5: a total"),
        ("date,period,upkeep\n2020-01-05,1,10\n2020-12-30,2,20\n2022-01-02,3,40\n", ""),
        ("service years,upkeep\n5,10\n5,20\n5,40\n", "as they stand"),
        ("years,upkeep\n3,40\n2,20\n1,10\n", "sorted by 'years'"),
        ("n/a\n10\n20\n40\n", "'n/a' was taken for a heading"),
    ],
)
def test_only_a_count_of_years_orders_a_series_and_only_a_summary_is_left_out(write, content, notice):
    problem = machine(write(content))
    assert problem.upkeep == (10, 20, 40)
    assert notice in "".join(problem.notices) if notice else not problem.notices


def test_an_index_of_model_years_does_not_order_a_series():
    assert machine(pd.Series([10, 20, 40], pd.Index([2023, 2022, 2021], name="model year"))).upkeep == (10, 20, 40)


@pytest.mark.parametrize(
    "content",
    ["10,20,40\n", "upkeep,10,20,40\n", "Press 4\n\nyear,3,2,1,Total\nresale,1,2,3,\nupkeep,40,20,10,70\n"],
)
def test_a_series_along_a_row(write, content):
    assert machine(write(content)).upkeep == (10, 20, 40)


@pytest.mark.parametrize("content", ["-\n20\n40\n", "Press 4\n-\n20\n40\n", "Year 1,-\nYear 2,20\nYear 3,40\n"])
def test_a_dash_for_the_first_year_is_not_a_header(write, content):
    assert machine(write(content)).upkeep == (0, 20, 40)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1O0\n20\n40\n", "row 1.*'1O0' is not a finite number"),
        ("year\n2021\n2022\n", "no one column is headed"),
        ("12..5\n20\n40\n", "row 1.*not a finite number"),
        ([["=2*5"], [20], [40]], "row 1.*has no value"),
        ("year,cumulative upkeep\n1,10\n2,30\n", "each year's own amount"),
        ("Upkeep (to date)\n10\n30\n", "each year's own amount"),
        ("month,upkeep\n1,10\n2,30\n", "'month' shows that the rows are not years"),
        ("Month,Maintenance\nJan,10\nFeb,30\n", "'month' shows that the rows are not years"),
    ],
)
def test_a_faulty_first_year_and_amounts_that_are_not_yearly_are_refused(write, content, message):
    with pytest.raises(om.InputError, match=message):
        machine(write(content, "a.csv" if isinstance(content, str) else "a.xlsx"))


@pytest.mark.parametrize(
    "content",
    [
        "1\n1/2,1\n1/4,1/2,1\n",
        "1\n0,5;1\n0,25;0,5;1\n",
        "1/2\n1/4,1/2\n",
        "a\nb,1/2\nc,1/4,1/2\n",
        "Criteria\na,1\nb,1/2,1\nc,1/4,1/2,1\n",
        ",a,b,c\na,1\nb,1/2,1\nc,1/4,1/2,1\n",
    ],
)
def test_a_lower_triangle_whose_rows_stop_short(write, content):
    assert om.ahp(write(content)).weights.tolist() == pytest.approx([4 / 7, 2 / 7, 1 / 7])


def test_numbered_items_in_a_file_are_those_of_pairs(write):
    path = write(",1,2,3\n1,1,2,4\n2,,1,2\n3,,,1\n")
    pairs = {(3, 2): 1 / 2, (1, 2): 2, (1, 3): 4}
    assert om.ahp([pairs, path]).weights.to_dict() == pytest.approx({1: 4 / 7, 2: 2 / 7, 3: 1 / 7})
    assert om.ahp([path, pairs]).weights.tolist() == pytest.approx([4 / 7, 2 / 7, 1 / 7])
    below = {item: {("A", "B"): 3} for item in (1, 2, 3)}
    assert om.ahp(path, alternatives=below).weights.tolist() == pytest.approx([3 / 4, 1 / 4])

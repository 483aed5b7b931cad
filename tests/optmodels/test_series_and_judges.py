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
        ("year,resale\n1,9\n2,8\n", "head the column to read 'upkeep'.*It has resale"),
        ("Resale value\n9\n8\n", "head the column to read 'upkeep'"),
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

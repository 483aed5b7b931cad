"""Failure records whose columns could change the fit, and the key `columns` that settles them. All are synthetic."""

import datetime
import io
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import optimize, stats

import optmodels as om
from tests.optmodels.test_failure_records import FAILED, PLAIN, TIME, notes, weibull_by_profile

LISTS = "12,20\n19,45\n27,45\n33,60\n41,\n"
OF_LISTS = pytest.approx(weibull_by_profile([12, 19, 27, 33, 41, 20, 45, 45, 60], [1] * 5 + [0] * 4), rel=1e-6)


def test_failures_and_suspensions_in_two_lists(write):
    fit = om.fit(write("Failure Times,Suspension Times\n" + LISTS))
    assert fit.parameters == OF_LISTS
    assert fit.parameters == pytest.approx({"shape": 1.83, "scale": 49.8}, rel=3e-3)


@pytest.mark.parametrize("heading", ["Survivors", "Still running", "Censored", "Suspensions", "Runouts", "B", "S (h)"])
def test_a_second_list_under_any_other_heading_is_refused_until_it_is_named(write, heading):
    path = write(f"Failure Times,{heading}\n{LISTS}")
    with pytest.raises(om.InputError, match="suspension_time="):
        om.fit(path)
    assert om.fit(path, columns={"suspension_time": heading}).parameters == OF_LISTS
    assert om.fit(path, columns={"unused": heading}).parameters == pytest.approx(
        weibull_by_profile([12, 19, 27, 33, 41], 1)
    )


def test_a_unit_has_one_age_in_either_of_two_columns(write):
    header = "unit,failure time,suspension time\n"
    assert om.fit(write(header + "A,100,\nB,250,\nC,400,-\nD,,500\nE,,500\n")).parameters == PLAIN
    with pytest.raises(om.InputError, match="row 2.*one unit or two"):
        om.fit(write(header + "A,100,500\nB,250,500\nC,400,\n"))


INSPECTED = "10,20,5\n20,30,2\n15,25,10\n30,,8\n8,16,1\n35,inf,20\n25,40,12\n"


@pytest.fixture(scope="module")
def inspected():
    """The peak of the likelihood as the textbook writes it, by a simplex search."""
    lower, upper, entry = pd.read_csv(io.StringIO(INSPECTED), header=None).fillna(np.inf).to_numpy().T

    def loss(logs):
        alive = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1])).sf
        return -np.log((alive(lower) - alive(upper)) / alive(entry)).sum()

    found = optimize.minimize(loss, [1, 3], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13})
    return pytest.approx(dict(zip(("shape", "scale"), np.exp(found.x), strict=True)), rel=1e-5)


@pytest.mark.parametrize("header", ["L,U,T", "lower,upper,T", "a,b,age", "left,right,time"])
def test_an_entry_age_is_not_fitted_as_the_time_of_failure(write, inspected, header):
    path = write(f"{header}\n{INSPECTED}")
    lower, upper, entry = header.split(",")
    with pytest.raises(om.InputError, match="--column lower=HEADING --column upper=HEADING"):
        om.fit(path)
    assert om.fit(path, columns={"lower": lower, "upper": upper, "entry": entry}).parameters == inspected
    assert om.fit(pd.read_csv(path), columns={"time": upper, "last_ok": lower, "entry": entry}).parameters == inspected


def test_columns_on_the_command_line_and_in_a_problem_file(write, cli, inspected):
    write("Pump seals\n\nL,U,T,x,y\n" + INSPECTED.replace("\n", ",3,4\n"))
    line = "fit table.csv --json --column lower=L --column upper=U --column unused=x --column unused=y"
    assert "--column entry=T" in cli(line).err
    assert cli(f"{line} --column entry=T").json["parameters"] == inspected
    assert cli(f"{line} --set columns.entry=T").json["parameters"] == inspected
    columns = {"lower": "L", "upper": "U", "entry": "T"}
    problem = om.example("replacement-interval", lifetime={"records": write("L,U,T\n" + INSPECTED), "columns": columns})
    assert pickle.loads(pickle.dumps(problem.replace(horizon=2))).lifetime.parameters == inspected
    with pytest.raises(om.InputError, match="read already"):
        problem.replace(**{"lifetime.columns.entry": "L"})


@pytest.mark.parametrize("heading", ["units", "Frequency", "N", "No. of pumps"])
def test_a_column_that_may_count_the_units(heading):
    records = {"time": TIME, "failed": FAILED, heading: [3, 1, 4, 1, 5]}
    with pytest.raises(om.InputError, match=f"count={heading}"):
        om.fit(records)
    expected = weibull_by_profile(TIME, FAILED, [3, 1, 4, 1, 5])
    assert om.fit(records, columns={"count": heading}).parameters == pytest.approx(expected)
    assert om.fit(records, columns={"unused": [heading]}).parameters == PLAIN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,failed,Age at start\n100,1,20\n200,0,0\n", "entry=Age at start"),
        ("time,failed,last inspection\n100,1,80\n200,0,\n", "last_ok=last inspection"),
        ("time,remark\n100,leak\n200,still running at shutdown\n", "'remark' may"),
        ("time,pulled\n100,\n200,yes\n", "failed=pulled, with --failed-when"),
        ("installed,removed,reason\n2001,2005,leak\n2002,2009,preventive\n", "'reason' may"),
        ("installed,failed_on,scrapped\n2020-01-01,2021-01-01,\n2020-01-01,,2020-06-01\n", "ended=scrapped"),
        ("time,at risk,failures,suspensions\n100,50,2,1\n200,47,3,0\n", "counts 50 units, but the records have 6"),
        ("asset,installed,failed_on\nA,2020-01-01,2020-05-01\nA,2020-01-01,2021-02-01\n", "rows 2-3.*same dates"),
        ("id,pump,hours\n1,A,100\n2,B,90\n3,A,250\n4,B,300\n", "rows 2, 4: pump 'A'.*unused=pump"),
        ("serial,time,failed\nA,300,1\nA,100,1\nB,200,0\nB,200,0\n", "rows 4-5: serial 'B'"),
    ],
)
def test_a_column_or_a_repeated_asset_that_shows_the_fit_to_be_wrong(write, content, message):
    with pytest.raises(om.InputError, match=message):
        om.fit(write(content))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Serial number", [7001, 7420, 7113, 9004, 8120]),
        ("No.", [1, 2, 3, 4, 5]),
        ("Number", [17, 4, 230, 9, 51]),
        ("plant", list("NNSSN")),
        ("site", [2, 2, 3, 3, 5]),
        ("Site", ["North", "North", "South", "South", "East"]),
        ("remark", ["failed while running", "seized", "leak", "noisy", "cracked"]),
        ("Weight (kg)", [3, 1, 4, 1, 5]),
        ("repair cost", [300, 120, 410, 95, 60]),
        ("unit", ["h"] * 5),
        ("asset", ["A", "-", "-", "B", "C"]),
    ],
)
def test_an_ordinary_column_is_only_a_note(heading, cells):
    fit = om.fit({heading: cells, "time": TIME, "failed": FAILED})
    assert fit.parameters == PLAIN
    assert f"'{heading}' is not used" in notes(fit)
    assert om.fit({heading: cells, "time": TIME}).parameters == pytest.approx(weibull_by_profile(TIME, 1))


@pytest.mark.parametrize(
    ("content", "time"),
    [
        ("asset,time\nA,300\nA,100\nA,200\n", [300, 100, 200]),
        ("asset,position,time\nA,left,100\nA,right,200\n", [100, 200]),
        ("id,start,stop,event\nA,0,100,0\nA,100,250,1\n", [100, 250]),
        ("asset,installed,failed_on\nA,2020-01-01,2020-01-11 12:00\nA,2020-01-11,2020-01-31\n", [10.5, 20]),
    ],
)
def test_an_asset_may_have_several_lives(write, content, time):
    assert om.fit(write(content), "exponential").records.time.tolist() == time


def test_a_remark_beside_two_lists_and_an_inspection_beside_dates_are_only_notes(write):
    assert om.fit(write("Failure Times,Suspension Times,remark\n" + LISTS.replace("\n", ",x\n"))).parameters == OF_LISTS
    path = write("installed,failed_on,last inspection\n2020-01-01,2020-01-31,2020-01-15\n")
    assert om.fit(path, "exponential").lifetime.mean == pytest.approx(30)


def test_a_named_column_comes_before_any_heading(write):
    rows = [f"{9 * time},{time},{1 - flag},{flag}" for time, flag in zip(TIME, FAILED, strict=True)]
    path = write("\n".join(["time,Time (h),failed,cens", *rows]))
    assert om.fit(path, columns={"time": "Time (h)", "failed": "CENS"}).parameters == PLAIN
    assert om.fit(path, columns={"time": "time (H)", "censored": "failed"}).parameters == PLAIN


def test_a_total_is_left_out_though_its_label_is_in_an_unused_column(write):
    path = write("pump,hours\nA,100\nA,200\nA,600\nTotal,900\n")
    assert om.fit(path, columns={"unused": "pump"}).records.time.tolist() == [100, 200, 600]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": "time"}, "no role 'a'. Write each role first"),
        ({"time": "c"}, "row 1: columns.time is 'c', but no column is so headed. Its headings are 'a', 'b'"),
        ({"time": "a", "entry": "a"}, "both time and entry"),
        ({"time": "a", "installed": "b"}, "columns.installed has no use"),
        ({"time": ["a"]}, "give the heading"),
        ("a", "a heading for each role"),
    ],
)
def test_faulty_columns_are_refused(write, columns, message):
    with pytest.raises(om.InputError, match=message):
        om.fit(write("a,b\n5,1\n7,2\n"), columns=columns)


def merged(path, *ranges):
    book = openpyxl.load_workbook(path)
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_a_date_that_is_merged_over_three_rows_is_three_failures(write):
    day = [datetime.date(2020, 1, number) for number in (1, 3, 6, 21)]
    rows = [["P1", day[0], day[3]], ["P2", day[1]], ["P3", day[2]], ["P4", day[0]]]
    path = write([["Pumps"], ["asset", "installed", "failed on"], [], *rows], "r.xlsx")
    records = om.fit(merged(path, "A1:C1", "A2:A3", "B2:B3", "C2:C3", "C4:C6"), as_of="2020-01-31").records
    assert (records.time.tolist(), records.failed.tolist()) == ([20, 18, 15, 30], [True, True, True, False])


def test_an_age_that_is_merged_across_both_bounds_is_an_exact_failure(write):
    path = merged(write([["lower", "upper"], [10], [30]], "r.xlsx"), "A2:B2")
    assert om.fit(path, "exponential").lifetime.mean == pytest.approx(40)


def test_a_merged_count_could_be_a_sum(write):
    path = merged(write([["time", "count"], [10, 6], [30]], "r.xlsx"), "B2:B3")
    with pytest.raises(om.InputError, match="row 3, column 'count'.*or their sum"):
        om.fit(path)


def test_a_way_of_failing_in_every_row_means_that_all_failed():
    ages = [12, 19, 27, 33, 41, 45]
    records = pd.DataFrame({"age": ages, "Failure mode": ["wear", "corrosion"] * 3})
    assert om.fit(records, "exponential").lifetime.mean == pytest.approx(sum(ages) / 6)

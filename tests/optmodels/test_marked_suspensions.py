"""The ways in which records mark suspensions, entry ages and meter readings. All are synthetic."""

import pickle
import re

import pandas as pd
import pytest

import optmodels as om
from tests.optmodels.test_failure_records import FAILED, PLAIN, TIME, notes, weibull_by_profile

ALL_FAILED = pytest.approx(weibull_by_profile(TIME, 1))
INSTALLED = pd.Timestamp("2020-01-01")
REMOVED = [INSTALLED + pd.Timedelta(days=days) for days in TIME]


@pytest.mark.parametrize(
    ("heading", "cells", "words"),
    [
        ("Work type", ["CM", "cm", "CM", "PM", "PM"], {"failed_when": "CM"}),
        ("Reason", ["Leak", "Seized", "Worn", "Overhaul", "Overhaul"], {"running_when": ["overhaul"]}),
        ("Failure mode", ["Wear", "Leak", "Crack", "", "-"], {"running_when": "(blank)"}),
        ("Failure mode", ["Wear", "Wear", "Wear", None, None], {"failed_when": "wear"}),
        ("Failure date", ["2023-04-05", "2023-06-01", "2024-01-09", "", ""], {"running_when": ""}),
        ("Ausgefallen", ["ja", "ja", "ja", "nein", "nein"], {"failed_when": "ja", "running_when": "nein"}),
        ("Pump condition", ["U/S", "U/S", "U/S", "Good", "Good"], {"failed_when": "U/S"}),
        ("Code", [20, 20, 20, 10, 10], {"failed_when": 20}),
        ("Result", [2, 2, 2, 1, 1], {"failed_when": 2.0}),
        ("status", ["Broke", "Broke", "Broke", "OK", "OK"], {"failed_when": "Broke"}),
        ("repair cost", [300, 120, 410, None, None], {"running_when": "(blank)"}),
    ],
)
def test_a_column_that_splits_the_rows_is_refused_until_its_words_are_given(write, heading, cells, words):
    frame = pd.DataFrame({"Tag": list("abcde"), "Hours": TIME, heading: cells})
    for records in (frame, write(frame.to_csv(index=False))):
        with pytest.raises(om.InputError, match=f"failed={heading}.*--failed-when"):
            om.fit(records)
        assert om.fit(records, columns={"failed": heading}, **words).parameters == PLAIN
        assert om.fit(records, columns={"unused": heading}).parameters == ALL_FAILED


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"failed_when": "CN"}, "no cell is 'cn'"),
        ({"failed_when": "CM"}, "row 6.*the cell is empty"),
        ({"failed_when": "CM", "running_when": "PM"}, r"neither.*'\(blank\)'"),
        ({"failed_when": "CM", "running_when": "cm"}, "in both"),
        ({"failed_when": {"CM": 1}}, "a list of words"),
        ({"failed_when": "CM", "columns": None}, "needs the column"),
    ],
)
def test_words_that_do_not_settle_every_row_are_refused(write, keys, message):
    path = write("time,Job\n100,CM\n250,CM\n400,CM\n500,PM\n500,\n")
    with pytest.raises(om.InputError, match=message):
        om.fit(path, **{"columns": {"failed": "Job"}, **keys})


def test_words_on_the_command_line_and_in_a_problem_file(write, cli):
    path = write("time,Job\n100,Leak\n250,Worn\n400,Leak\n500,PM\n500,\n")
    line = "fit table.csv --json --column failed=Job"
    assert cli(f"{line} --running-when PM --running-when '(blank)'").json["parameters"] == PLAIN
    keys = {"columns": {"failed": "Job"}, "running_when": ["PM", "(blank)"]}
    fit = om.fit(path, **keys)
    assert "'leak', 'worn' were taken to have failed" in notes(fit)
    problem = om.example("replacement-interval", lifetime={"records": path, **keys})
    assert pickle.loads(pickle.dumps(problem.replace(horizon=2))).lifetime.parameters == PLAIN


@pytest.mark.parametrize("planned", ["Preventive", "Time expired"])
def test_a_removal_is_not_taken_for_a_failure_beside_its_reason(planned):
    records = {"Installed": INSTALLED, "Removed": REMOVED, "Reason": ["Failure"] * 3 + [planned] * 2}
    with pytest.raises(om.InputError, match="'Reason' may"):
        om.fit(records)
    with pytest.raises(om.InputError, match="ended=Removed.*failed=Reason"):
        om.fit(records, columns={"failed_on": "Removed"})
    with pytest.raises(om.InputError, match="ended=Removed"):
        om.fit(records, columns={"failed_on": "Removed", "failed": "Reason"}, failed_when="Failure")
    assert om.fit(records, columns={"ended": "Removed", "failed": "Reason"}, failed_when="Failure").parameters == PLAIN


def test_modes_beside_dates_of_failure_are_only_a_note():
    records = {"Installed": INSTALLED, "Failure date": REMOVED, "Mode": ["Leak"] * 3 + ["Wear"] * 2}
    assert om.fit(records).parameters == ALL_FAILED


@pytest.mark.parametrize(("start", "end"), [("Fitted at km", "km"), ("Start km", "End km"), ("Meter on", "Meter off")])
def test_readings_of_a_meter_are_not_taken_for_ages(start, end):
    fitted = pd.Series([1600, 2900, 0, 8100, 5000])
    records = {start: fitted, end: fitted + TIME, "Failed": FAILED}
    with pytest.raises(om.InputError, match="installed=.*ended="):
        om.fit(records)
    with pytest.raises(om.InputError, match=f"installed={start}.*ended={end}"):
        om.fit(records, columns={"time": end})
    assert om.fit(records, columns={"installed": start, "ended": end}).parameters == PLAIN


@pytest.mark.parametrize(
    ("heading", "each"), [("Prior hours", 1), ("Pump hours at purchase", 1), ("On arrival", 1), ("Used (min)", 60)]
)
def test_numbers_that_never_exceed_the_age_may_be_entry_ages(heading, each):
    entry = pd.Series([60, 0, 310, 120, 0])
    records = {heading: entry * each, "Hours": TIME, "failed": FAILED}
    with pytest.raises(om.InputError, match=re.escape(f"entry={heading}")):
        om.fit(records)
    expected = weibull_by_profile(TIME, FAILED, entry=entry)
    assert om.fit(records, columns={"entry": heading}).parameters == pytest.approx(expected)


@pytest.mark.parametrize("heading", ["Downtime (h)", "Repair hours", "Ambient temperature", "Trip (km)"])
def test_small_numbers_that_are_headed_as_something_else_are_only_a_note(heading):
    assert om.fit({heading: [2, 30, 4, 15, 6], "Hours": TIME, "failed": FAILED}).parameters == PLAIN


def test_a_life_table_is_told_its_roles(write):
    path = write("Age,Failed,Removed working\n1,1,2\n2,3,5\n3,4,3\n")
    for columns in (None, {"unused": "Failed"}):
        with pytest.raises(om.InputError, match="failures=HEADING --column suspensions=HEADING"):
            om.fit(path, columns=columns)
    fit = om.fit(path, columns={"failures": "Failed", "suspensions": "Removed working"})
    assert fit.parameters == pytest.approx(weibull_by_profile([1, 2, 3] * 2, [1] * 3 + [0] * 3, [1, 3, 4, 2, 5, 3]))


@pytest.mark.parametrize(
    ("book", "message"),
    [
        ({"Failures": [["Hours"], [10], [30]], "Suspensions": [["Hours"], [40]]}, "one sheet, with a column 'failed'"),
        ({"Failures": [["Hours", "Qty"], [10, 1], [30, 2]], "Suspensions": [["Hours"], [40]]}, "one sheet"),
        ([["Tag", "Hours", "Tag", "Hours"], ["a", 10, "b", 40]], "side by side"),
        ([["Tag", "Age", None, "Status"], [None, "Entry", "Exit", None], ["a", 1, 10, "F"]], "all in one row"),
    ],
)
def test_a_layout_that_is_not_read_gets_advice_that_loses_no_data(write, book, message):
    with pytest.raises(om.InputError, match=message):
        om.fit(write(book, "records.xlsx"))

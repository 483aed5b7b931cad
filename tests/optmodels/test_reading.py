"""The same table, as people and spreadsheets save it."""

import csv
import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import optmodels as om
from optmodels.files import numbers, text, workbooks

CLEAN = """state,action,next_state,probability,cost
NA,run,NA,0.5,0
NA,run,défaut,0.5,0
NA,007,None,1,1200.5
défaut,007,NA,1,2000
None,run,NA,1,-40
"""
ROWS = list(csv.reader(io.StringIO(CLEAN)))


def answer(path, **keys):
    return om.solve(om.load(path, discount=0.9, **keys), method="policy-iteration").regret.to_dict()


@pytest.fixture(scope="module")
def expected():
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0]).astype({"probability": float, "cost": float})
    return om.solve(om.MDP.from_table(frame, discount=0.9)).regret.to_dict()


FORMS = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("2000", "2.000 €"),
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Line 3; pumps, 2026\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,\n\n"),
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},,\n" for line in CLEAN.splitlines()),
    "headers": CLEAN.replace(
        "state,action,next_state,probability,cost", " STATE ,Action,Next state,Probability,Cost ($)"
    ),
    "column order": "".join(",".join(row[::-1]) + "\n" for row in ROWS),
    "padding": CLEAN.replace(",", " , "),
    "percent and fraction": CLEAN.replace("NA,0.5", "NA,50%").replace("0.5,0", "1/2,0"),
    "currency": CLEAN.replace("1200.5", '"$1,200.50"').replace("2000", '"£2,000"').replace("-40", "(40)"),
    "merged cells": CLEAN.replace("NA,run,défaut", ",,défaut").replace("NA,007,None", ",007,None"),
    "decomposed accent": CLEAN.replace("défaut", "de\u0301faut", 1),
    "remarks": "".join(f"{line},{'checked' if i else 'source'}\n" for i, line in enumerate(CLEAN.splitlines())),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_resaved_table_gives_the_same_answer(write, expected, form):
    assert answer(write(FORMS[form])) == pytest.approx(expected)


def test_a_workbook_with_a_title_merged_cells_and_a_second_sheet(write, expected):
    path = write([["Pumps"], [], ROWS[0], *([*row[:3], *map(float, row[3:])] for row in ROWS[1:])], "table.xlsx")
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("A4:A6")
    book.active["B7"], book.active["B7"].number_format = 7, "000"
    book.create_sheet("notes", 0).append(["Nothing here"])
    book.save(path)
    assert answer(path) == pytest.approx(expected)

    book.copy_worksheet(book["Sheet"]).title = "old"
    book.save(path)
    with pytest.raises(om.InputError, match="Choose one"):
        answer(path)
    assert answer(path.with_name("table.xlsx#old")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NA,0.5", "NA,0.4", r"table.csv, rows 2-3: probabilities for state 'NA', action 'run' sum to 0.9; they must"),
        ("NA,0.5", "NA,-0.5", "row 2, column 'probability': -0.5 is negative"),
        ("2000", "NaN", "row 5, column 'cost': 'NaN' is not a finite number"),
        ("2000", "", "row 5, column 'cost': the cell is empty"),
        ("2000", "20,5", "row 5, column '6': this cell has no heading"),
        ("2000", '"20,5"', "row 5, column 'cost': '20,5' has a decimal comma, but row 4"),
        ("run,défaut", "run,defaut", "row 3, column 'next_state'.*has no action.*Did you mean 'défaut'"),
        ("probability", "probabilty", "no column 'probability'.*'probabilty'"),
        ("cost", "price", "needs a column 'cost'"),
        ("cost\n", "cost,Cost\n", "two columns are named 'cost'"),
        ("NA,run,NA,0.5", ",run,NA,0.5", "row 2, column 'state': the cell is empty"),
        ("défaut,007", '"défaut,007', "row 5: a quotation mark is never closed"),
        (CLEAN, "", "is empty"),
        (
            CLEAN,
            "state;action;next_state;probability;cost\na;x;a;1;1.200",
            "row 2, column 'cost': '1.200' could be 1.2 or 1200",
        ),
    ],
)
def test_a_faulty_or_ambiguous_table_is_refused_with_its_place(write, old, new, message):
    with pytest.raises(om.InputError, match=message):
        answer(write(CLEAN.replace(old, new)))


@pytest.mark.parametrize(
    ("cell", "message"), [(datetime.date(2026, 1, 3), "is a date"), ("=1/1", "has no value"), ("#REF!", "has no value")]
)
def test_a_workbook_cell_with_no_usable_number_is_refused(write, cell, message):
    with pytest.raises(om.InputError, match=f"row 2, column 'probability'.*{message}"):
        answer(write([ROWS[0], ["a", "x", "a", cell, 1]], "table.xlsx"))


def test_rounded_thirds_are_rescaled_with_a_notice(write):
    rows = "".join(f"{s},x,{to},0.3333,3\n" for s in "abc" for to in "abc")
    result = om.solve(om.load(write(f"{CLEAN.splitlines()[0]}\n{rows}"), discount=0.9))
    assert result.objective == pytest.approx(30)
    assert "sum to 0.9999 and were rescaled" in result.notes[0]


def test_oversized_and_foreign_files_are_refused(write, monkeypatch):
    with pytest.raises(om.InputError, match="larger than"):
        text.read_bytes(write(CLEAN), largest=10)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("content.xml", "x" * 100)
    for content, message in (
        (archive.getvalue(), "not a readable"),
        (b"\xd0\xcf\x11\xe0", "old or protected"),
        (bytes(range(256)), "text"),
    ):
        with pytest.raises(om.InputError, match=message):
            answer(write(content))
    monkeypatch.setattr(workbooks, "LARGEST_WORKBOOK", 10)
    with pytest.raises(om.InputError, match="unpacks to more"):
        answer(write(archive.getvalue()))


@pytest.mark.parametrize("flags", ["1 1 1 0", "yes YES y no", "TRUE true T F", "F F f S", "1.0 1.0 1.0 0.0"])
def test_every_way_of_writing_failed(write, flags):
    rows = "".join(f"{flag};{time}\n" for time, flag in zip(("2", "3,0", "5", "10"), flags.split(), strict=True))
    assert om.fit(write("Failed;Time (h)\n" + rows), "exponential").parameters["rate"] == pytest.approx(0.15)


@pytest.mark.parametrize(
    "content",
    [
        "50\n1200.5\n",
        "upkeep\n50\n1200,5\n",
        "Costs by year\n\nYear;Cost\n1;50\n2;1.200,50\n",
        'n,resale,upkeep\n1,9,50\n2,8,"1,200.50"',
        "50\n1200,5\n",
    ],
)
def test_an_upkeep_series_from_a_file(write, content):
    write(content, "costs.csv")
    assert om.load(
        write('model = "economic-life"\nprice = 1\ninterest = 0\nupkeep = "costs.csv"', "p.toml")
    ).upkeep == (50, 1200.5)


def test_a_series_with_a_missing_year_is_refused(write):
    with pytest.raises(om.InputError, match="row 3, column 'year'"):
        om.EconomicLife(price=1, interest=0, upkeep=write("year,upkeep\n1,5\n3,6\n"))


@pytest.mark.parametrize(
    "content",
    [
        ",a,b\na,1,4\nb,1/4,1\n",
        "Our judgements\n\nx;B;A\na;4;1\nb;1;0,25\n",
        "1,4\n0.25,1\n",
        "a,b\n1,4\n,1\n",
        "a\t1\t4\nb\t\t1\n",
        "1;4\n0,25;1\n",
        "b,a,item,note\n4,1,a,x\n1,,b,y\n",
    ],
)
def test_an_ahp_matrix_from_a_file(write, content):
    assert om.ahp(write(content)).weights.tolist() == pytest.approx([0.8, 0.2])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_problem_file_in_another_encoding_and_folder(write, expected, encoding):
    write(CLEAN, "ma table é.csv")
    assert answer(write('model = "mdp"\r\ntable = "ma table é.csv"\r\n'.encode(encoding), "p.toml")) == pytest.approx(
        expected
    )


@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from(["", ",", " ", "'", "\u202f"]),
    st.sampled_from(["{}", "${}", "{} €", " {} "]),
)
def test_money_reads_back_in_either_convention(cents, grouping, pattern):
    written = pattern.format(f"{cents / 100:,.2f}".replace(",", grouping))
    assert numbers.parse(written).point == cents / 100
    assert numbers.parse(written.translate(str.maketrans(",.", ".,"))).comma == cents / 100


@settings(max_examples=150)
@given(st.integers(0, len(CLEAN)), st.integers(0, 6), st.text(',;"\n\t 01.e-%/é', max_size=4))
def test_a_damaged_table_is_read_or_refused_but_never_crashes(tmp_path_factory, at, cut, junk):
    path = tmp_path_factory.mktemp("damaged") / "table.csv"
    path.write_text(CLEAN[:at] + junk + CLEAN[at + cut :], encoding="utf-8")
    try:
        transition, message = om.load(path, discount=0.9).process.stacked.transition, "table.csv"
    except om.InputError as error:
        transition, message = np.ones((1, 1)), str(error)
    assert message.startswith("table.csv")
    assert transition.sum(axis=1) == pytest.approx(1)

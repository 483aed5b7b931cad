"""Failure records in the shapes in which people keep them. All the data is synthetic."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import optmodels as om

TIME = [100, 250, 400, 500, 500]
FAILED = [1, 1, 1, 0, 0]


def weibull_by_profile(time, failed, count=1, entry=0):
    """The root of the likelihood equation for the shape, and the scale that follows from it."""
    time, failed, count, entry = np.broadcast_arrays(np.array(time, float), failed, count, entry)
    unit = time.max()
    end, start, failures = time / unit, entry / unit, (count * failed).sum()

    def slope(shape):
        exposure = count @ (end**shape - start**shape)
        change = count @ (end**shape * np.log(end) - start**shape * np.log(np.where(start, start, 1)))
        return 1 / shape + (count * failed) @ np.log(end) / failures - change / exposure

    shape = optimize.brentq(slope, 0.05, 100, xtol=1e-14)
    return {"shape": shape, "scale": unit * (count @ (end**shape - start**shape) / failures) ** (1 / shape)}


PLAIN = pytest.approx(weibull_by_profile(TIME, FAILED), rel=1e-6)


def notes(fit):
    return " ".join(fit.to_dict()["notes"])


def test_a_count_stands_for_that_many_rows(write):
    fit = om.fit(write("time,failed,count\n100,1,1\n200,1,2\n300,1,1\n400,0,96\n900,1,0\n"))
    assert fit.parameters == pytest.approx(weibull_by_profile([100, 200, 300, 400], [1, 1, 1, 0], [1, 2, 1, 96]))
    assert fit.sentence().startswith("From 4 failures and 96 running units")


def test_late_entry_is_allowed_for():
    random = np.random.default_rng(1)
    life, entry = 60 * random.weibull(3, 400), random.uniform(0, 50, 400)
    life, entry = life[life > entry], entry[life > entry]
    records = {"time": np.minimum(life, entry + 20), "event": life < entry + 20, "entry": entry}
    assert om.fit(records).parameters == pytest.approx(weibull_by_profile(*list(records.values())[:2], 1, entry))


def test_the_kaplan_meier_curve_counts_a_unit_only_from_its_entry():
    fit = om.fit({"time": [2, 4, 5, 6, 9], "failed": [1, 1, 0, 1, 0], "entry": [0, 0, 3, 4, 0]})
    assert fit.records.kaplan_meier()[1] == pytest.approx([2 / 3, 4 / 9, 4 / 9, 2 / 9, 2 / 9])
    assert "late entry" in fit.plot()[0].axes[0].lines[0].get_label()


def test_the_curve_starts_again_after_a_gap_in_observation():
    fit = om.fit({"time": [1, 6, 7, 9], "failed": [1, 1, 1, 0], "entry": [0, 5, 5, 5]})
    assert fit.plot()[0].axes[0].lines[0].get_ydata()[-1] == pytest.approx(fit.lifetime.survival(5) / 3)


@pytest.mark.parametrize(
    "content",
    [
        "lower,upper,qty\n0,10,2\n10,20,5\n15,15,1\n20,30,4\n30,,8\n",
        "Lower bound;Upper bound;Count\n;10;2\n10;20;5\n15;15;1\n20;30;4\n30;inf;8\n",
        "time,failed,last_ok,count\n10,1,0,2\n20,1,10,5\n15,1,,1\n30,1,20,4\n30,0,,8\n",
    ],
)
def test_failures_between_inspections_agree_with_scipy(write, content):
    data = stats.CensoredData([15], left=[10] * 2, right=[30] * 8, interval=[[10, 20]] * 5 + [[20, 30]] * 4)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    fit = om.fit(write(content))
    assert fit.parameters == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)
    times, survival = fit.records.kaplan_meier()
    assert survival[np.isin(times, (10, 20, 30))] == pytest.approx([18 / 20, 12 / 20, 8 / 20], abs=1e-6)


def test_failures_at_one_age_are_fitted_if_others_outlive_them():
    fit = om.fit({"time": [500, 1000, 0], "failed": [1, 0, 0], "count": [6, 20, 1]})
    assert fit.parameters == pytest.approx({"shape": 1.58678, "scale": 2267.65}, rel=1e-5)


@pytest.mark.parametrize(
    "records",
    [
        {"lower": [0, 5], "upper": [10, 20]},
        {"lower": [0, 20, 0, 10], "upper": [10, None, 20, None], "count": [5, 9, 1, 5]},
    ],
)
def test_records_whose_likelihood_has_no_peak_are_refused(records):
    with pytest.raises(om.InputError, match="Add records"):
        om.fit(records)


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("hours,status", "1 1 1 0 0"),
        ("Age (h),Status", "failed Failed failed running running"),
        ("time,censored", "0 0 0 1 1"),
        ("time,censored", "F F F T T"),
        ("cycles,F/C", "F F F C C"),
        ("time,event", "True True True False False"),
        ("time,censor", "F F F S S"),
    ],
)
def test_the_usual_headings_and_flags(write, header, flags):
    rows = [f"{time},{flag}" for time, flag in zip(TIME, flags.split(), strict=True)]
    assert om.fit(write("\n".join(["Pump seals", "", header, *rows]))).parameters == PLAIN


@pytest.mark.parametrize("make", [list, tuple, np.array, pd.Series, lambda times: {"life": times}, iter])
def test_times_alone_are_all_failures(make):
    fit = om.fit(make(TIME))
    assert fit.parameters == pytest.approx(weibull_by_profile(TIME, 1))
    assert "taken for a failure" in notes(fit)


def test_times_alone_in_a_file_and_pairs_in_a_list(write):
    assert om.fit(write("100\n250,5\n400\n"), "exponential").lifetime.mean == pytest.approx(750.5 / 3)
    assert om.fit(list(zip(TIME, FAILED, strict=True))).parameters == PLAIN


def test_durations_are_read_in_hours_unless_told_otherwise(write):
    spans = pd.to_timedelta(TIME, unit="h")
    frame = pd.DataFrame({"time": spans, "failed": FAILED})
    sheet = [["time", "failed"], *zip(spans.to_pytimedelta(), FAILED, strict=True)]
    clock = "time,failed\n" + "".join(f"{time}:00:00,{flag}\n" for time, flag in zip(TIME, FAILED, strict=True))
    for records in (frame, write(sheet, "a.xlsx"), write(clock, "b.csv"), write(frame.to_csv(index=False))):
        assert om.fit(records).parameters == PLAIN
    assert om.fit(frame, time_unit="days").lifetime.mean == pytest.approx(om.fit(frame).lifetime.mean / 24)
    assert om.fit(frame).sentence().endswith("hours.")


END = datetime.date(2021, 6, 25)
INSTALLED = [END - datetime.timedelta(days) for days in (700, 600, 400, 500, 500)]
BROKE = [
    day + datetime.timedelta(time) if flag else None for day, time, flag in zip(INSTALLED, TIME, FAILED, strict=True)
]


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%d-%b-%Y", "%Y%m%d"])
def test_dates_become_ages(write, pattern):
    rows = [
        f"P{n},{a:{pattern}},{b.strftime(pattern) if b else ''}"
        for n, (a, b) in enumerate(zip(INSTALLED, BROKE, strict=True))
    ]
    fit = om.fit(write("\n".join(["asset,Install date,Failure date", *rows])))
    assert fit.parameters == PLAIN
    assert "2021-06-25, the latest date" in notes(fit)
    assert fit.sentence().endswith("days.")


def test_the_dates_on_which_records_begin_and_end(write, cli):
    frame = pd.DataFrame({"installed": pd.to_datetime(INSTALLED), "failed": pd.to_datetime(BROKE)})
    begin, end = END - datetime.timedelta(650), END + datetime.timedelta(30)
    expected = weibull_by_profile(np.array([100, 250, 400, 530, 530]) / 7, FAILED, 1, np.array([50, 0, 0, 0, 0]) / 7)
    assert om.fit(frame, time_unit="weeks", observed_from=begin, as_of=end).parameters == pytest.approx(expected)
    book = write([["installed", "failed"], *zip(INSTALLED, BROKE, strict=True)], "r.xlsx")
    ran = cli(f"fit {book} --time-unit weeks --observed-from {begin} --as-of {end} --json")
    assert (ran.json["parameters"], ran.json["time_unit"]) == (pytest.approx(expected), "weeks")
    keys = {"records": book, "time_unit": "weeks", "observed_from": begin, "as_of": end}
    assert om.Lifetime.of(keys).parameters == pytest.approx(expected)


def test_a_day_that_could_be_a_month_is_refused_until_the_order_is_given(write):
    path = write("installed,failed_on\n01/02/2020,01/04/2020\n01/02/2020,01/06/2020\n")
    with pytest.raises(om.InputError, match="row 2, column 'installed'.*2020-02-01 or 2020-01-02"):
        om.fit(path)
    assert om.fit(path, day_first=True).records.time.tolist() == [60, 121]
    assert om.fit(path, day_first=False).records.time.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,kaputt\n1,1\n2,0\n", "--column failed=kaputt"),
        ("time,censor\n1,1\n2,0\n", "programs disagree"),
        ("hours,km,failed\n1,5,1\n2,9,1\n", "both 'hours' and 'km'"),
        ("time,failed,count\n1,1,1.5\n2,1,1\n", "row 2, column 'count'.*whole"),
        ("time,failed,entry\n1,1,0\n2,1,3\n", "row 3, column 'entry'"),
        ("lower,upper\n1,2\n5,4\n", "row 3, column 'upper'"),
        ("lower,upper,event\n1,2,0\n4,4,1\n", "says that the unit is running"),
        ("installed,failed_on\n2020-03-01,2020-02-01\n", "before the unit was installed"),
        ("installed,failed_on\n13/02/2020,04/13/2021\n14/02/2020,\n", "not day/month/year"),
        ("installed,failed_on\n2020-03-01,3/4/21\n", "four digits"),
        ("time,failed\n2020-03-01,1\n", "holds dates"),
        ("start,stop\n1,2\n", "no column gives the units' ages"),
    ],
)
def test_doubtful_records_are_refused_with_their_place(write, content, message):
    with pytest.raises(om.InputError, match=message):
        om.fit(write(content))


def test_from_records_to_an_age_in_one_command(cli, root):
    line = f"fit {root / 'examples/bearing-records.csv'} --failure-cost 10 --preventive-cost"
    found = cli(f"{line} 1 --json --out saved").json
    shape, scale = found["parameters"].values()
    best = found["best_age"]
    assert best["cost_rate"] == pytest.approx(9 * shape / scale * (best["age"] / scale) ** (shape - 1), rel=1e-6)
    assert "Run to failure" in cli(f"{line} 10").out
    assert cli(f"{line} 10 --json").json["best_age"]["age"] is None
    assert cli(f"{line} -1").status == 2


NAMED = "unit,time,failed\n" + "".join(f"P{n},{TIME[n]},{FAILED[n]}\n" for n in range(5))


@pytest.mark.parametrize(
    "content",
    [
        NAMED.replace("P4", "Total pump 4"),
        NAMED.replace("P4", "Average").replace("P1", "Total"),
        NAMED + "Total,1750,3\nMTBF,583,\n",
        NAMED + "Total of the fleet,1750,3\nMean time between failures,583,\n",
        "hours,failures,suspensions\n0,0,0\n100,1,0\n250,1,-\n400,1,\n500,0,2\nTotal,3,2\n",
        "time,failed,censored\n100,1,0\n250,1,0\n400,1,0\n500,0,2\n",
        "time,failed,censored,qty\n100,1,0,1\n250,1,0,1\n400,1,0,1\n500,0,1,2\n",
    ],
)
def test_names_summaries_and_life_tables(write, content):
    assert om.fit(write(content)).parameters == PLAIN


def test_a_life_table_may_have_both_kinds_of_unit_at_one_age():
    fit = om.fit({"time": [100, 200], "failed": [1, 1], "censored": [0, 1]}, "exponential")
    assert fit.lifetime.mean == pytest.approx(500 / 2)


def test_summaries_below_times_alone(write):
    fit = om.fit(write("unit,hours\nA,100\nB,200\nC,600\nTotal,900\nMTBF,300\n"), "exponential")
    assert fit.records.time.tolist() == [100, 200, 600]


@pytest.mark.parametrize("name", [None, "hours", "seal"])
def test_value_counts_are_counts_of_the_times_in_their_index(name):
    fit = om.fit(pd.Series(TIME, name=name).value_counts())
    assert fit.parameters == pytest.approx(weibull_by_profile(TIME, 1))


def test_a_series_with_no_name_may_hold_counts():
    assert "rename it 'count'" in notes(om.fit(pd.Series({100: 2, 200: 5, 300: 1})))
    with pytest.raises(om.InputError, match="Rename it 'count'"):
        om.fit(pd.DataFrame({"hours": TIME}).groupby("hours").size())


@pytest.mark.parametrize(
    ("content", "time", "entry"),
    [
        ("time (hours),failed,entry (days)\n100,1,2\n300,1,0\n", [100, 300], [48, 0]),
        ("time (mm:ss),failed,entry\n12:30,1,1:30\n75:00,1,0\n", [12.5, 75], [1.5, 0]),
        ("time (hh:mm:ss),failed\n12:30:00,1\n75:00:00,1\n", [12.5, 75], [0, 0]),
        ("start,stop,event\n20,100,1\n0,300,1\n", [100, 300], [20, 0]),
        ("entry,time,failed\n1,10,1\n2,20,1\n3,30,1\n4,40,0\n", [10, 20, 30, 40], [0] * 4),
        ("installed,failed_on\n03.2009,04.2009\n12.2009,02.2010\n", [31, 62], [0, 0]),
        ("installed,failed_on\n3.2009,4.2009\n12.2009,2.201\n", [31, 62], [0, 0]),
        ("installed,failed_on\n03/2009,2009-04\n12/2009,2010-02\n", [31, 62], [0, 0]),
        ("installed,failed_on,entry (weeks)\n2020-01-01,2020-01-31,2\n", [30], [14]),
        ("installed,failed_on\n2020-01-01,2020-01-31\n2020-01-11,9999-12-31\n", [30, 20], [0, 0]),
        ("installed,failed_on\n2001,2011\n2005,9999\n", [10, 6], [0, 0]),
        ("installed,failed_on,removed\n2020-01-01,2020-01-31 12:00,2020-01-31\n", [30.5], [0]),
    ],
)
def test_units_months_and_placeholders(write, content, time, entry):
    records = om.fit(write(content), "exponential").records
    assert records.time.tolist() == pytest.approx(time)
    assert records.entry.tolist() == pytest.approx(entry)


def test_minutes_and_seconds_are_not_hours_and_minutes(write):
    path = write("time (mm:ss),failed\n30:00,1\n90:00,1\n")
    assert om.fit(path, time_unit="hours").records.time.tolist() == pytest.approx([0.5, 1.5])
    assert om.fit(path).sentence().endswith("minutes.")


def test_a_date_for_as_of_takes_in_its_whole_day(write):
    path = write("installed,failed_on\n2020-01-01,2020-01-11 12:00\n2020-01-01,\n")
    assert om.fit(path, "exponential", as_of="2020-01-11").records.time.tolist() == [10.5, 11]
    with pytest.raises(om.InputError, match="row 2, column 'failed_on': this is after as_of"):
        om.fit(path, as_of="2020-01-11 00:00")


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("hours,failures\n100,2\n200,5\n", {}, "give both 'failures' and 'suspensions'"),
        ("time (km),failed,entry (days)\n100,1,2\n", {}, "'entry \\(days\\)' is in days"),
        ("time (mm:ss),failed\n12:30:00,1\n", {}, "row 2.*has hours"),
        ("installed,failed_on\n2009.03,2011.11\n", {}, "year and month"),
        ("installed,failed_on\n2009/03,2011/02\n", {}, "not a date"),
        ("start,stop,event\n2001,2009,1\n", {}, "years or ages"),
        ("unit,hours\nA,100\nB,200\nTotal,300\nAvailability,0.9\n", {}, "row 5: this row is below the total"),
        ("installed,failed_on,removed\n2020-01-01,2020-03-01,2020-02-01\n", {}, "row 2, column 'removed'.*before"),
        ("installed,failed_on\n2020-01-01,2020-03-01\n", {"as_of": "9999-12-31"}, "as_of is '9999-12-31'"),
        (
            "installed,failed_on\n2010-01-01,2012-03-01\n2010-01-01,2020-03-01\n",
            {"observed_from": "2015-01-01"},
            "row 2, column 'failed_on': this is before observed_from",
        ),
    ],
)
def test_records_that_contradict_themselves_or_could_mean_two_things(write, content, keys, message):
    with pytest.raises(om.InputError, match=message):
        om.fit(write(content), **keys)

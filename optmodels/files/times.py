"""Read dates and durations, as days."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from optmodels.files import reading
from optmodels.files.columns import Column
from optmodels.files.tables import Table, is_dash, label
from solvers.errors import InputError
from solvers.program import Floats

DAYS_IN = {"minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}

_CLOCK = r"((?:[ T,]+\d{1,2}:\d\d.*)?)"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,2})" + _CLOCK)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})" + _CLOCK)
_COMPACT = re.compile(r"((?:18|19|20)\d\d)([01]\d)([0-3]\d)()")
_MONTH_YEAR = re.compile(r"(?P<month>0?[1-9]|1[0-2])[-/](?P<year>(?:18|19|20)\d\d)")
_YEAR_MONTH = re.compile(r"(?P<year>(?:18|19|20)\d\d)-(?P<month>0[1-9]|1[0-2])")
# 03.2010, which a spreadsheet takes for a number and shortens to 3.201.
_DOTTED_MONTH = re.compile(r"(0?[1-9]|1[0-2])[.,](19\d\d?|20\d\d?|2)")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_DAY_AND_MONTH = rf"(?:{_DAY}[ -]{_MONTH}|{_MONTH}(?:[ -]{_DAY})?)"
_IN_WORDS = re.compile(rf"(?:[a-z]+, )?{_DAY_AND_MONTH},?[ -]\d{{4}}{_CLOCK}", re.IGNORECASE)
_DURATION = re.compile(r"(?:(\d+) days?,? ?)?(?:(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)?")
_MINUTES_AND_SECONDS = re.compile(r"(?<![:a-z])(mm?|min\w*):(ss?|sec\w*)\b", re.IGNORECASE)
_DAYS_AND_HOURS = re.compile(r"\b(dd?|days?):(hh?|hours?)\b", re.IGNORECASE)
_EPOCH = datetime.datetime(1970, 1, 1)
_ONE_DAY = datetime.timedelta(days=1)


class Date(NamedTuple):
    """What a cell means if the day comes before the month, and if it comes after. NaN if it cannot be so read."""

    day_first: float = np.nan
    month_first: float = np.nan


def parse_date(cell: object) -> Date:
    """In days since 1970."""
    text = label(cell)
    if isinstance(cell, datetime.date | np.datetime64):
        days = _days(cell)
    elif found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        days = _from_parts(*found.groups())
    elif found := _MONTH_YEAR.fullmatch(text) or _YEAR_MONTH.fullmatch(text):
        days = _from_parts(found["year"], found["month"], "1", "")
    elif found := _YEAR_LAST.fullmatch(text):
        first, second, year, clock = found.groups()
        return Date(_from_parts(year, second, first, clock), _from_parts(year, first, second, clock))
    else:
        days = _days(text) if _IN_WORDS.fullmatch(text) else np.nan
    return Date(days, days)


def parse_duration(cell: object) -> float:
    """A spreadsheet's 120:30, pandas's `5 days 00:30:00`, or such an object. Anything else is NaN."""
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return np.nan if pd.isna(cell) else float(pd.Timedelta(cell) / _ONE_DAY)
    found = _DURATION.fullmatch(label(cell))
    if not (found and found[0]):
        return np.nan
    days, hours, minutes, seconds = map(float, found.groups("0"))
    return days + (hours + (minutes + seconds / 60) / 60) / 24


def has_dates(table: Table, column: str) -> bool:
    cells = _with_months(table, column)
    return bool(cells.where(lambda cell: not np.isnan(parse_date(cell)).all()).any())


def has_durations(table: Table, column: str) -> bool:
    cells = table.columns[column]
    return cells.distinct.dtype.kind not in "biuf" and bool(cells.where(lambda cell: parse_duration(cell) >= 0).any())


def durations(table: Table, column: str, *, minutes_first: bool = False) -> Floats:
    """An empty cell is NaN. With `minutes_first`, 12:30 is twelve and a half minutes."""
    cells = table.usable(column)
    days = np.array([0.0 if label(cell) == "0" else parse_duration(cell) for cell in cells.distinct])[cells.codes]
    if minutes_first:
        short = cells.where(lambda cell: label(cell).count(":") == 1)
        days = np.where(short, days / 60, days)
    remedy = "Write it like 120:30:00, or write the whole column as plain numbers."
    unread = np.isnan(days) & ~table.empty(column)
    table.refuse(unread, column, lambda row: f"'{cells.shown(row)}' is not a duration, as others here are. {remedy}")
    if _MINUTES_AND_SECONDS.search(table.heading(column)):
        mangled = cells.where(lambda cell: label(cell).count(":") > 1) & (days >= DAYS_IN["hours"])
        problem = "has hours, against its heading. A spreadsheet makes 12:30:00 of 12:30. Correct it, or the heading."
        table.refuse(mangled, column, lambda row: f"'{cells.shown(row)}' {problem}")
    if _DAYS_AND_HOURS.search(table.heading(column)):
        raise InputError(f"{table.name}: we do not read '{table.heading(column)}'. Give hours:minutes, or numbers.")
    return np.asarray(days)


def is_in_minutes_and_seconds(heading: str) -> bool:
    return bool(_MINUTES_AND_SECONDS.search(heading))


def dates(table: Table, columns: list[str], *, day_first: bool | None = None) -> list[Floats]:
    """An empty cell is NaN. Columns are read together, since any of them may show whether the day comes first."""
    readings = {column: _both_ways(table, column) for column in columns}
    if day_first is None:
        day_first = _shown_order(table, readings)
    order = "day/month/year" if day_first else "month/day/year"
    for column, both in readings.items():
        other_way = np.isnan(both[int(not day_first)]) & ~table.empty(column)
        table.refuse(other_way, column, f"the date is not {order}, as the others are. Write each like 2021-03-25.")
    return [both[int(not day_first)] for both in readings.values()]


def as_text(days: float) -> str:
    return (_EPOCH + days * _ONE_DAY).date().isoformat()


def _with_months(table: Table, column: str) -> Column:
    """The cells, with 03.2009 as 03/2009. One such cell may be a number, but not a whole column of them."""
    cells = table.columns[column]
    filled = cells.taken(np.flatnonzero(~table.empty(column))).used().distinct
    if not all(_DOTTED_MONTH.fullmatch(label(cell)) or is_dash(cell) for cell in filled):
        return cells
    found = {cell: match for cell in filled if (match := _DOTTED_MONTH.fullmatch(label(cell)))}
    if not any(len(match[2]) == len("2009") for match in found.values()):
        return cells
    spelt = [f"{found[cell][1]}/{found[cell][2]:0<4}" if cell in found else cell for cell in cells.distinct]
    return Column(cells.codes, np.array(spelt, dtype=object))


def _both_ways(table: Table, column: str) -> Floats:
    table.usable(column)
    cells = _with_months(table, column)
    if cells.where(lambda cell: _MONTH_YEAR.fullmatch(label(cell)) or _YEAR_MONTH.fullmatch(label(cell))).any():
        reading.notice(f"{table.name}: a month and year with no day were read as the first of that month.")
    both = np.array([parse_date(cell) for cell in cells.distinct])[cells.codes].T
    unread = np.isnan(both).all(axis=0) & ~table.empty(column)
    remedy = "Write it like 2021-03-25, with all four digits of the year, or leave it empty."
    table.refuse(unread, column, lambda row: f"'{cells.shown(row)}' is not a date that we can read. {remedy}")
    return np.asarray(both)


def _shown_order(table: Table, readings: dict[str, Floats]) -> bool:
    """Whether the day comes first. A 13 or more in either place settles it."""
    day_first, month_first = np.isnan(np.hstack(list(readings.values()))).sum(axis=1)
    if day_first != month_first:
        return bool(day_first < month_first)
    for column, (one, other) in readings.items():
        unsure = np.flatnonzero(np.abs(one - other) > 0)
        if unsure.size:
            row = unsure[0]
            raise InputError(
                f"{table.place([row], column)}: the date could be {as_text(one[row])} or {as_text(other[row])}. Write "
                "the dates in that way, or say which comes first: --day-first or --month-first (the key day_first)."
            )
    return True


def _from_parts(year: str, month: str, day: str, clock: str) -> float:
    try:
        date = datetime.date(int(year), int(month), int(day))
    except ValueError:
        return np.nan
    return _days(f"{date.isoformat()} {clock.lstrip(' T,')}".strip())


def _days(moment: object) -> float:
    try:
        stamp = pd.Timestamp(moment)
    except (ValueError, OverflowError):
        return np.nan
    if pd.isna(stamp):
        return np.nan
    stamp = stamp if stamp.tzinfo is None else stamp.tz_convert(None)
    return float((stamp.to_pydatetime(warn=False) - _EPOCH) / _ONE_DAY)

"""The dates in failure records: which are real, whether they agree, and when the records begin and end."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from optmodels.files import numbers, periods, reading, times
from optmodels.files.tables import Table, key, label
from solvers.errors import InputError, require_choice
from solvers.program import Floats

# What registers hold in place of "not yet", and of "not known".
_NEVER = times.parse_date("2099-01-01").day_first
_NEVER_YEAR = 9999
_UNKNOWN = [times.parse_date(text).day_first for text in ("0001-01-01", "1753-01-01", "1899-12-30", "1900-01-01")]
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d[.,](0[1-9]|1[0-2]?)")


@dataclass(frozen=True)
class Calendar:
    """How dates become ages. The records begin at `observed_from`, and end at `as_of`."""

    time_unit: str | None = None
    as_of: Any = None
    observed_from: Any = None
    day_first: bool | None = None

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            require_choice("time unit", str(self.time_unit), times.DAYS_IN)
        if self.day_first not in (None, True, False):
            raise InputError(f"day_first is {self.day_first!r}; give true or false.")

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


KEYS = tuple(field.name for field in fields(Calendar))


def require_plain_numbers(table: Table, columns: Mapping[str, str]) -> None:
    """2009/03 would pass for a fraction, and 2009.03 for a decimal."""
    remedy = "Write dates like 2009-03-25, or 2009-03."
    for column in columns.values():
        slashed = table.columns[column].where(lambda cell: "/" in label(cell))
        table.refuse(slashed, column, f"this is not a date that we can read. {remedy}")
    cells = table.columns[columns["installed"]]
    if cells.where(lambda cell: _YEAR_AND_MONTH.fullmatch(label(cell))).all():
        problem = f"this could be a year and month, or a decimal number. {remedy}"
        table.refuse(cells.where(lambda cell: not label(cell).endswith(("1", "10"))), columns["installed"], problem)


def without_placeholders(
    table: Table, used: Mapping[str, str], when: Mapping[str, Floats], *, on_calendar: bool
) -> dict[str, Floats]:
    """A date such as 9999-12-31 is an empty cell."""
    in_years = bool(np.isin(np.floor(when["installed"]), [*periods.CALENDAR, _NEVER_YEAR]).all())
    tomorrow = times.parse_date(datetime.date.today()).day_first + 1
    cleared = {}
    for role, moment in when.items():
        never = moment >= _NEVER if on_calendar else (moment == _NEVER_YEAR) & in_years
        doubtful = on_calendar & ~never & ((moment > tomorrow) | np.isin(moment, _UNKNOWN))
        for rows, verdict in (
            (np.flatnonzero(never), "was taken to mean that there is no date yet."),
            (np.flatnonzero(doubtful), "was taken for a true date. If it is a plan or a placeholder, correct it."),
        ):
            if rows.size:
                shown = table.columns[used[role]].shown(rows[0])
                reading.notice(f"{table.place(rows, used[role])}: {shown} {verdict}")
        cleared[role] = np.where(never, np.nan, moment)
    return cleared


def require_order(
    table: Table, used: Mapping[str, str], installed: Floats, when: Mapping[str, Floats], *, on_calendar: bool
) -> None:
    for role, moment in when.items():
        early = (moment < installed) & (role != "entry")
        table.refuse(early, used[role], "this is before the unit was installed. Correct one of the two.")
    # A unit is last seen before it fails, but it is not removed before it fails.
    if "ended" in when and "failed_on" in when and not key(table.heading(used["ended"])).startswith("last"):
        failed_on = np.floor(when["failed_on"]) if on_calendar else when["failed_on"]
        problem = f"the unit left the records before its failure in '{used['failed_on']}'. Correct or empty one."
        table.refuse(when["ended"] < failed_on, used["ended"], problem)


def end_of_records(
    table: Table, used: Mapping[str, str], when: Mapping[str, Floats], calendar: Calendar, *, on_calendar: bool
) -> float:
    """When the records end. Beside times of day, a date with none takes in its whole day."""
    moments = np.array(list(when.values()))
    if calendar.as_of is None:
        return float(np.nanmax(moments))
    end = _moment("as_of", calendar, on_calendar=on_calendar)
    has_clock = end % 1 or (isinstance(calendar.as_of, str) and ":" in calendar.as_of)
    whole_day = on_calendar and not has_clock and bool((moments % 1 > 0).any())
    for role, moment in when.items():
        late = (np.floor(moment) if whole_day else moment) > end
        table.refuse(late, used[role], "this is after as_of, when the records end. Correct either.")
    if whole_day:
        reading.notice(
            f"as_of has no time of day, so the records were taken to run to the end of {times.as_text(end)}."
        )
    return end + whole_day


def start_of_records(
    table: Table, used: Mapping[str, str], when: Mapping[str, Floats], calendar: Calendar, *, on_calendar: bool
) -> float:
    start = _moment("observed_from", calendar, on_calendar=on_calendar)
    gone = np.zeros(len(table), dtype=bool)  # whether an earlier column has said how the record ends
    for role in (role for role in ("failed_on", "upper", "ended") if role in when):
        table.refuse(
            ~gone & (when[role] < start),
            used[role],
            f"this is before observed_from ({calendar.observed_from}), when the records begin. If the records are "
            "complete from an earlier date, give that. If not, delete the row.",
        )
        gone |= ~np.isnan(when[role])
    return start


def _moment(name: str, calendar: Calendar, *, on_calendar: bool) -> float:
    given = getattr(calendar, name)
    if not on_calendar:
        value = float(given) if isinstance(given, Real) else numbers.parse(given).point
        if not np.isfinite(value):
            raise InputError(f"{name} is {given!r}; give a plain number, as the records do.")
        return value
    day_first, month_first = times.parse_date(given)
    if np.isnan([day_first, month_first]).all() or abs(day_first - month_first) > 0 or day_first >= _NEVER:
        raise InputError(f"{name} is {given!r}; give a date like 2021-03-25.")
    return float(np.fmax(day_first, month_first))

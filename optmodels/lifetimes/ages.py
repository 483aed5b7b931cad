"""The ages in failure records: as they are typed, or worked out from durations or dates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from optmodels.files import reading, times
from optmodels.files.tables import Table, key
from optmodels.lifetimes import dates, units
from optmodels.lifetimes.dates import Calendar
from optmodels.lifetimes.hints import BY_DATES
from solvers.errors import InputError
from solvers.program import Floats

_OF_AGES = ("time", "upper", "lower", "last_ok", "entry")  # the first with a unit sets it
_OF_DATES = ("installed", "failed_on", "ended", "entry", "last_ok", "lower", "upper")
_ENDLESS = {"inf", "+inf", "infinity", "\u221e", "*"}


@dataclass(frozen=True, eq=False)
class Ages:
    """An age for each role that has a column, with NaN for an empty cell. `now` is each unit's age when records end."""

    by_role: dict[str, Floats]
    time_unit: str | None = None
    now: Floats | None = None
    guessed_end: str | None = None  # the latest date, if that had to stand in for `as_of`
    installed: Floats | None = None  # each unit's date, in the unit of the ages


def read(table: Table, columns: Mapping[str, str], calendar: Calendar) -> Ages:
    """`columns` names the column of each role."""
    dated = "installed" in columns
    used = {role: columns[role] for role in (_OF_DATES if dated else _OF_AGES) if role in columns}
    table = table.with_dashes_as("", *used.values())
    upper = used.get("upper", used.get("time") if "last_ok" in used and "failed" not in columns else None)
    if upper is not None:
        table = table.with_emptied(upper, table.words(upper).where(_ENDLESS.__contains__))
    return _from_dates(table, used, calendar) if dated else _as_typed(table, used, calendar)


def _as_typed(table: Table, used: dict[str, str], calendar: Calendar) -> Ages:
    needless = [name for name in ("as_of", "observed_from") if name in calendar.given]
    if needless:
        raise InputError(f"{needless[0]} needs dates of installation, but {table.name} is read as ages. Leave it out.")
    for column in used.values():
        if table.columns[column].distinct.dtype.kind not in "iuf" and times.has_dates(table, column):
            raise InputError(
                f"{table.name}: the column '{table.heading(column)}' holds dates, where ages are needed. {BY_DATES}"
            )
    spans = [column for column in used.values() if times.has_durations(table, column)]
    if not spans:
        typed = dict(zip(used.values(), table.numbers(*used.values(), blank=np.nan), strict=True))
        ages = units.in_one_unit(table, typed, calendar.time_unit)
        return Ages(dict(zip(used, ages, strict=True)), calendar.time_unit)
    usual = _clock_unit(table, spans[0]) or "hours"
    unit = calendar.time_unit or usual
    days = {
        role: times.durations(table, column, minutes_first=(_clock_unit(table, column) or usual) == "minutes")
        for role, column in used.items()
    }
    return Ages({role: span / times.DAYS_IN[unit] for role, span in days.items()}, unit)


def _clock_unit(table: Table, column: str) -> str | None:
    """The unit that the heading of a column of durations gives."""
    heading = table.heading(column)
    if ":" in heading.rstrip(": "):
        return "minutes" if times.is_in_minutes_and_seconds(heading) else "hours"
    unit = units.stated(table, column)
    return unit if unit in times.DAYS_IN else None


def _from_dates(table: Table, used: dict[str, str], calendar: Calendar) -> Ages:
    """Plain numbers, such as years or a meter's readings, serve as dates too."""
    on_calendar = any(times.has_dates(table, column) for column in used.values())
    # Beside dates, `entry` may still be an age.
    entry = used.get("entry")
    entry_is_age = entry is not None and (
        "age" in key(table.heading(entry)) or (on_calendar and not times.has_dates(table, entry))
    )
    moments = {role: column for role, column in used.items() if not (role == "entry" and entry_is_age)}
    if on_calendar:
        unit: str | None = calendar.time_unit or "days"
        length = times.DAYS_IN[str(unit)]
        values = times.dates(table, list(moments.values()), day_first=calendar.day_first)
    else:
        unit = calendar.time_unit
        if unit is not None:
            units.notice_unconverted(unit)
        length = 1.0
        dates.require_plain_numbers(table, moments)
        values = table.numbers(*moments.values(), blank=np.nan)
    when = dates.without_placeholders(table, used, dict(zip(moments, values, strict=True)), on_calendar=on_calendar)
    installed = when.pop("installed")
    table.refuse(np.isnan(installed), used["installed"], "there is no date here. Say when the unit was installed.")
    dates.require_order(table, used, installed, when, on_calendar=on_calendar)

    end = dates.end_of_records(table, used, {"installed": installed, **when}, calendar, on_calendar=on_calendar)
    ages = {role: np.maximum(moment - installed, 0.0) / length for role, moment in when.items()}
    if entry_is_age:
        ages["entry"] = _entry_ages(table, used["entry"], unit)
    if calendar.observed_from is not None:
        start = dates.start_of_records(table, used, when, calendar, on_calendar=on_calendar)
        if start > end:
            raise InputError("observed_from is after the records end. Correct it, or give a later as_of.")
        ages["entry"] = np.fmax(ages.get("entry", 0.0), np.maximum(start - installed, 0.0) / length)
    guessed = None if calendar.as_of is not None else times.as_text(end) if on_calendar else f"{end:g}"
    return Ages(ages, unit, np.maximum(end - installed, 0.0) / length, guessed, installed / length)


def _entry_ages(table: Table, column: str, unit: str | None) -> Floats:
    [ages] = table.numbers(column, blank=np.nan)
    own = units.stated(table, column)
    if unit is not None and own is not None:
        return units.converted(table, column, ages, own, unit)
    if unit is not None and (ages > 0).any():
        reading.notice(f"{table.name}: the ages in the column '{table.heading(column)}' were taken to be in {unit}.")
    return ages

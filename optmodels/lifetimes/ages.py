"""The ages in failure records: as they are typed, or worked out from durations or dates."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from optmodels.files import numbers, reading, times
from optmodels.files.tables import Table, key
from solvers.errors import InputError, require_choice
from solvers.program import Floats

_OF_AGES = ("time", "entry", "last_ok", "lower", "upper")
_OF_DATES = ("installed", "failed_on", "ended", "entry", "last_ok", "lower", "upper")
_ENDLESS = {"inf", "+inf", "infinity", "\u221e", "*"}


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


@dataclass(frozen=True, eq=False)
class Ages:
    """An age for each role that has a column, with NaN for an empty cell. `now` is each unit's age when records end."""

    by_role: dict[str, Floats]
    time_unit: str | None = None
    now: Floats | None = None
    guessed_end: str | None = None  # the latest date, if that had to stand in for `as_of`


def read(table: Table, columns: Mapping[str, str], calendar: Calendar) -> Ages:
    """`columns` names the column of each role."""
    dated = "installed" in columns
    used = {role: columns[role] for role in (_OF_DATES if dated else _OF_AGES) if role in columns}
    table = table.with_dashes_as("", *used.values())
    if "upper" in used:
        endless = table.words(used["upper"]).where(_ENDLESS.__contains__)
        table = table.with_emptied(used["upper"], endless)
    return _from_dates(table, used, calendar) if dated else _as_typed(table, used, calendar)


def _as_typed(table: Table, used: dict[str, str], calendar: Calendar) -> Ages:
    needless = [name for name in ("as_of", "observed_from") if name in calendar.given]
    if needless:
        raise InputError(f"{needless[0]} needs dates of installation, but {table.name} is read as ages. Leave it out.")
    for column in used.values():
        if table.columns[column].distinct.dtype.kind not in "iuf" and times.has_dates(table, column):
            raise InputError(
                f"{table.name}: the column '{column}' holds dates, where ages are needed. Give ages; or give only "
                "dates, with the columns 'installed' and 'failed_on'."
            )
    spans = [column for column in used.values() if times.has_durations(table, column)]
    if not spans:
        return Ages(dict(zip(used, table.numbers(*used.values(), blank=np.nan), strict=True)), _unconverted(calendar))
    headed = [unit for unit in times.DAYS_IN if unit in key(table.heading(spans[0]).replace("(", " ")).split("_")]
    unit = calendar.time_unit or (headed or ["hours"])[0]
    return Ages({role: times.durations(table, column) / times.DAYS_IN[unit] for role, column in used.items()}, unit)


def _unconverted(calendar: Calendar) -> str | None:
    if calendar.time_unit is not None:
        reading.notice(f"The records hold plain numbers, which were taken to be in {calendar.time_unit} as they stand.")
    return calendar.time_unit


def _from_dates(table: Table, used: dict[str, str], calendar: Calendar) -> Ages:
    """Plain numbers, such as years or a meter's readings, serve as dates too."""
    on_calendar = any(times.has_dates(table, column) for column in used.values())
    # Beside dates, `entry` may still be an age.
    entry = used.get("entry")
    entry_is_age = entry is not None and ("age" in entry or (on_calendar and not times.has_dates(table, entry)))
    moments = {role: column for role, column in used.items() if not (role == "entry" and entry_is_age)}
    if on_calendar:
        unit: str | None = calendar.time_unit or "days"
        length = times.DAYS_IN[str(unit)]
        values = times.dates(table, list(moments.values()), day_first=calendar.day_first)
    else:
        unit = _unconverted(calendar)
        length = 1.0
        values = table.numbers(*moments.values(), blank=np.nan)
    when = dict(zip(moments, values, strict=True))
    installed = when.pop("installed")
    table.refuse(np.isnan(installed), used["installed"], "the cell is empty. Say when the unit was installed.")
    for role, moment in when.items():
        early = (moment < installed) & (role != "entry")
        table.refuse(early, used[role], "this is before the unit was installed. Correct one of the two.")

    latest = float(np.nanmax([installed, *when.values()]))
    end = latest if calendar.as_of is None else _moment("as_of", calendar, on_calendar=on_calendar)
    for role, moment in {"installed": installed, **when}.items():
        table.refuse(np.floor(moment) > end, used[role], "this is after as_of, when the records end. Correct either.")
    ages = {role: np.maximum(moment - installed, 0.0) / length for role, moment in when.items()}
    if entry_is_age:
        [ages["entry"]] = table.numbers(used["entry"], blank=np.nan)
        if unit is not None and (ages["entry"] > 0).any():
            reading.notice(f"{table.name}: the ages in the column '{used['entry']}' were taken to be in {unit}.")
    if calendar.observed_from is not None:
        start = _moment("observed_from", calendar, on_calendar=on_calendar)
        ages["entry"] = np.fmax(ages.get("entry", 0.0), np.maximum(start - installed, 0.0) / length)
    guessed = None if calendar.as_of is not None else times.as_text(latest) if on_calendar else f"{latest:g}"
    return Ages(ages, unit, np.maximum(end - installed, 0.0) / length, guessed)


def _moment(name: str, calendar: Calendar, *, on_calendar: bool) -> float:
    given = getattr(calendar, name)
    if not on_calendar:
        value = float(given) if isinstance(given, Real) else numbers.parse(given).point
        if not np.isfinite(value):
            raise InputError(f"{name} is {given!r}; give a plain number, as the records do.")
        return value
    day_first, month_first = times.parse_date(given)
    if np.isnan([day_first, month_first]).all() or abs(day_first - month_first) > 0:
        raise InputError(f"{name} is {given!r}; give a date like 2021-03-25.")
    return float(np.fmax(day_first, month_first))

"""The units that headings state, as in `time (hours)`."""

import math
import re
from collections.abc import Mapping

from optmodels.files import reading
from optmodels.files.tables import Table
from optmodels.files.times import DAYS_IN
from solvers.errors import InputError
from solvers.program import Floats

_SPELLINGS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "wk wks week",
    "months": "mo month",
    "years": "y yr yrs year",
    "km": "kilometres kilometers",
    "miles": "mi mileage",
    "cycles": "",
}
_UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_DAYS_IN = {**DAYS_IN, "seconds": DAYS_IN["minutes"] / 60}


def is_unit(word: str) -> bool:
    return word in _UNIT_OF


def stated(table: Table, column: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", table.heading(column).casefold())
    return next((_UNIT_OF[word] for word in words if word in _UNIT_OF), None)


def in_one_unit(table: Table, ages: Mapping[str, Floats], wanted: str | None) -> list[Floats]:
    """Each column's ages in the unit `wanted`, or else in that of the first heading to state one."""
    own = {column: stated(table, column) for column in ages}
    usual = next(filter(None, own.values()), None)
    if usual is None:
        if wanted is not None:
            notice_unconverted(wanted)
        return list(ages.values())
    if wanted is None and len(set(own.values()) - {None}) == 1:
        return list(ages.values())
    return [converted(table, column, age, own[column] or usual, wanted or usual) for column, age in ages.items()]


def converted(table: Table, column: str, ages: Floats, unit: str, wanted: str) -> Floats:
    if unit == wanted:
        return ages
    if math.isnan(ratio(unit, wanted)):
        raise InputError(
            f"{table.name}: the column '{table.heading(column)}' is in {unit}, but the ages are to be in {wanted}. "
            "Use one unit throughout."
        )
    reading.notice(f"{table.name}: the column '{table.heading(column)}' was converted from {unit} to {wanted}.")
    return ages * ratio(unit, wanted)


def ratio(unit: str | None, wanted: str | None) -> float:
    """How many of `wanted` make one `unit`: 1 if either is not known, and NaN if they measure different things."""
    if unit is None or wanted is None or unit == wanted:
        return 1.0
    return _DAYS_IN.get(unit, math.nan) / _DAYS_IN.get(wanted, math.nan)


def notice_unconverted(unit: str) -> None:
    reading.notice(f"The records hold plain numbers, which were taken to be in {unit} as they stand.")

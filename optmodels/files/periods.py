"""The column of a series that counts its years, and the order in which that puts the rows."""

import re
from collections.abc import Collection

import numpy as np

from optmodels.files import reading, roles
from optmodels.files.tables import Table, is_number, label
from solvers.errors import InputError
from solvers.program import Floats, Integers

CALENDAR = range(1800, 2300)

# Only these are sure to rise as a machine ages. `Remaining years` and `model year` fall.
_COUNTER = re.compile(
    r"n|date|jahr|jaar|ann[ée]e|a[nñ]o|anno|år|rok|"
    r"((fiscal|financial|calendar|budget|tax|reporting|operating|service|life|end_of|machine|asset|vehicle|equipment)_)?"
    r"(years?|yrs?|fy|age|period)"
    r"(_(no|number|old|end|ended|ending|(in_)?years|(of|in)_(life|age|service|use|operation|machine|asset)))?"
)
_ABOUT_YEARS = re.compile(r"(?!.*(per_|cost|upkeep|this|last))(\w+_)?(years?|yrs?|fy|age|period)(_\w+)?")
_AGE = re.compile(r"(\w+_)?(age|old)(_\w+)?")
_PLAINEST = ("year", "period", "n")
SHORTER = ("month", "months", "quarter", "week")


def is_counter(heading: str) -> bool:
    return bool(_COUNTER.fullmatch(heading))


def headed_counter(table: Table) -> str | None:
    """An age comes first, since a year may be that of making. A date comes last, since it may be any day's."""

    def rank(column: str) -> tuple[bool, bool, bool, int]:
        return not _AGE.fullmatch(column), column not in _PLAINEST, column == "date", len(column)

    headed = list(filter(is_counter, table.columns)) if len(table.columns) > 1 else []
    varying = [name for name in headed if name in _PLAINEST or len(table.columns[name].used().distinct) > 1]
    return min(varying, key=rank, default=None)


def about_years(table: Table, amounts: Collection[str]) -> list[str]:
    """The columns that speak of years or hold them, whether or not they count those of a life."""
    rest = [column for column in table.columns if column not in amounts and len(table.columns) > 1]
    return [column for column in rest if _ABOUT_YEARS.fullmatch(column) or _holds_calendar_years(table, column)]


def require_yearly(table: Table) -> None:
    """For a table in which no column counts the years."""
    for column in (name for name in SHORTER if name in table.columns):
        found = _numbers_in(table, column)
        a_year = 1 if found[0] >= CALENDAR[0] else 12
        if (np.diff(found) != a_year).any() and len(table.words(column).used().distinct) > 1:
            raise InputError(
                f"{table.name}: the column '{column}' shows that the rows are not years. Add them up by year. Or, to "
                f"count in such periods, give {roles.hint(year=table.heading(column))} and the interest for one period."
            )


def order(table: Table, counter: str) -> tuple[Integers, float]:
    """The rows from the earliest on, and the number of the earliest."""
    periods = _periods(table, counter)
    rows = np.argsort(periods, kind="stable")
    steps = np.diff(periods[rows])
    if (steps != 1).any():
        at = int(np.argmax(steps != 1))
        earlier, later = periods[rows[at : at + 2]]
        fault = f"{later:g} comes twice" if earlier == later else f"{later:g} follows {earlier:g}"
        raise InputError(
            f"{table.place([rows[at + 1]], counter)}: the periods must rise one by one, but {fault}. Give each one row."
        )
    if counter in ("years", "yrs") and (np.diff(periods) < 0).any():
        reading.notice(
            f"{table.name}: the rows were sorted by '{counter}'. If those are years left, give "
            f"{roles.hint(unused=table.heading(counter))}."
        )
    return rows, float(periods.min())


def is_calendar_year(cell: object) -> bool:
    return label(cell).isdecimal() and int(label(cell)) in CALENDAR


def _holds_calendar_years(table: Table, column: str) -> bool:
    cells = table.columns[column].tolist()
    years = sorted(int(label(cell)) for cell in cells if is_calendar_year(cell))
    return len(years) == len(cells) > 1 and bool((np.diff(years) == 1).all())


def _periods(table: Table, counter: str) -> Floats:
    cells = table.usable(counter)
    texts = [label(cells.shown(row)) for row in range(len(table))]
    if all(is_number(text) and "/" not in text for text in texts):
        return table.numbers(counter)[0]
    found = _numbers_in(table, counter)
    remedy = "Number it, or delete the row."
    table.refuse(np.isnan(found), counter, lambda row: f"'{texts[row]}' is not a period. {remedy}")
    return found


def _numbers_in(table: Table, column: str) -> Floats:
    """`Year 3` is 3. `FY2019`, `2019/20` and a date in 2019 are 2019."""
    texts = map(table.columns[column].shown, range(len(table)))
    found = [re.search(r"\d{4}", text) or re.search(r"\d+", text) for text in texts]
    return np.array([float(match[0]) if match else np.nan for match in found])

"""Which column of a table of failure records is which, from the headings that people use."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from optmodels.files import periods, reading, times, totals
from optmodels.files.tables import Table, key
from optmodels.lifetimes import flags
from solvers.errors import InputError
from solvers.program import Mask

# For each role, the headings that can mean nothing else. Its own name comes before any other.
_SURE = {
    "time": """age life lifetime duration t ttf time_to_failure time_to_event failure_time failure_times times
        age_at_failure failure_age survival_time time_in_service service_life exit exit_age runtime run_time hours hrs
        operating_hours running_hours run_hours service_hours hours_to_failure operating_time minutes days weeks months
        years days_to_failure days_in_service years_in_service age_years age_days age_hours time_hours time_days
        cycles cycles_to_failure km kilometres kilometers miles mileage""",
    "failed": """failure fail event status state observed event_observed outcome is_failed has_failed failure_flag
        f_s f_or_s f_c broken censored is_censored right_censored suspended suspension running still_running survived
        censor censoring cens""",
    "count": "counts quantity qty number_of_units number_in_state unit_count",
    "entry": "entry_age entry_time entry_date age_at_entry left_truncation truncation truncation_age observed_from",
    "last_ok": "last_seen_working last_seen_ok last_working last_good last_ok_date last_ok_age",
    "lower": "lower_bound left interval_start last_inspection last_inspected previous_inspection",
    "upper": "upper_bound right interval_end found_failed found first_seen_failed failed_by",
    "installed": """install install_date installed_on installed_at installation installation_date date_installed
        date_of_installation install_year year_installed commissioned commissioning_date commission_date
        in_service in_service_date in_service_since service_date start_date fitted""",
    "failed_on": """failure_date fail_date failed_date failed_at date_failed date_of_failure failure_year
        year_failed""",
    "ended": """end_date removed removed_on removal removal_date date_removed retired retirement_date last_seen
        last_seen_date last_observed as_of censor_date censoring_date""",
}
_ROLE_OF = {name.replace("_", ""): role for role, names in _SURE.items() for name in (role, *names.split())}
_DATED = {"start": "installed", "end": "ended", "stop": "ended", "date": "ended", "failed": "failed_on"}

# Words that hint at a role, in a heading that may as well mean something else.
_HINTS = {
    "count": {"n", "number", "num", "units", "frequency", "freq", "weight", "weights", "count", "quantity", "qty"},
    "entry": {"start", "begin", "initial", "entry", "entered", "truncation", "truncated", "t0", "from", "first"},
    "last_ok": {"inspection", "inspected", "lower", "left", "last", "checked"},
}
_MEANINGS = {
    "count": "the number of like units in each row",
    "entry": "the age at which each unit came under observation",
    "last_ok": "when each failed unit was last seen working",
}
# With this many rows, a column that holds 1, 2, 3, ... or 0, 1, 2, ... in any order numbers them.
_NUMBERED_ROWS = 3

FORMS = "Head the ages 'time'; or give the dates 'installed' and 'failed_on'; or the ages 'lower' and 'upper'."


def score(row: Iterable[Any]) -> int:
    """How much a row looks like the header; 0 if its headings are not enough to tell the ages."""
    names = {key(cell) for cell in row}
    found = {role_of(name) for name in names} - {None}
    dated = found | {_DATED.get(name) for name in names}
    enough = (
        "time" in found
        or ("upper" in found and bool(found & {"lower", "last_ok"}))
        or ("installed" in dated and bool(dated & {"failed_on", "ended", "upper"}))
    )
    return enough * (1 + len(found) + len(_SURE) * ({"time", "failed"} <= names))


def roles(table: Table) -> dict[str, str]:
    """The column for each role that the table fills. Every other column is named in a notice."""
    candidates: dict[str, list[str]] = {}
    for column in table.columns:
        if role := _role_by_content(table, column):
            candidates.setdefault(role, []).append(column)
    candidates |= _start_and_stop(table, candidates)
    used = ["failed", "count", "entry", *_roles_for_ages(table, candidates)]
    found = {role: _one_of(table, role, candidates[role]) for role in used if role in candidates}
    for column in table.columns:
        if column not in found.values():
            _notice_unused(table, column, found)
    return found


def like_records(table: Table) -> Mask:
    """The rows that have a flag or a date, which a total or an average seldom has."""
    found = np.zeros(len(table), dtype=bool)
    for column in table.columns:
        if role_of(column) == "failed":
            found |= table.columns[column].where(flags.is_flag)
        if role_of(column) == "installed" or column == "start":
            found |= ~table.empty(column) & ~table.columns[column].where(totals.may_be_summary)
    return found


def role_of(name: str) -> str | None:
    return _ROLE_OF.get(name.replace("_", ""))


def _role_by_content(table: Table, column: str) -> str | None:
    role = role_of(column)
    as_date = _DATED.get("failed" if column == "failure" else column)
    if as_date and times.has_dates(table, column):
        return as_date
    if as_date == "failed_on" and "installed" in map(role_of, table.columns) and not flags.are_flags(table, column):
        return as_date if "time" not in map(role_of, table.columns) else role
    if column == "in_service" and flags.are_flags(table, column):
        return "failed"
    if column == "entry" and _numbers_the_rows(table, column):
        return None
    return role


def _numbers_the_rows(table: Table, column: str) -> bool:
    words = set(table.words(column).tolist())
    numberings = ({str(first + row) for row in range(len(table))} for first in (0, 1))
    return len(table) >= _NUMBERED_ROWS and words in numberings


def _start_and_stop(table: Table, present: Collection[str]) -> dict[str, list[str]]:
    """In survival analysis, `start` and `stop` beside a flag are the ages between which a unit was watched."""
    if not {"start", "stop"} <= set(table.columns) or set(present) - {"count"} != {"failed"}:
        return {}
    if table.columns["start"].where(periods.is_calendar_year).all():
        raise InputError(
            f"{table.name}: 'start' and 'stop' could be years or ages. Rename them 'installed' and 'ended' if they "
            "are years, or 'entry' and 'time' if they are ages."
        )
    reading.notice(
        f"{table.name}: 'start' and 'stop' were read as the ages between which each unit was watched. If they are "
        "readings of a clock or a meter, rename them 'installed' and 'ended'."
    )
    return {"entry": ["start"], "time": ["stop"]}


def _roles_for_ages(table: Table, present: Collection[str]) -> list[str]:
    dated = "installed" in present and any(role in present for role in ("failed_on", "ended", "upper"))
    if "time" in present and not (dated and "failed" not in present):
        return ["time", "last_ok"]
    inspected = ["last_ok" if "last_ok" in present else "lower", "upper"]
    if dated:
        return ["installed", "failed_on", "ended", *(inspected if "upper" in present else ["last_ok"])]
    if all(role in present for role in inspected):
        return inspected
    raise InputError(f"{table.name}: no column gives the units' ages. {FORMS}")


def _one_of(table: Table, role: str, columns: list[str]) -> str:
    if role in columns:
        return role
    if role == "failed":
        columns = [column for column in columns if flags.are_flags(table, column)] or columns
    if len(columns) > 1:
        raise InputError(
            f"{table.name}: both '{columns[0]}' and '{columns[1]}' could be the column '{role}'. Rename one to that."
        )
    return columns[0]


def _notice_unused(table: Table, column: str, found: Collection[str]) -> None:
    unused = f"{table.name}: the column '{column}' is not used."
    if not {"failed", "failed_on", "upper"} & set(found) and flags.are_flags(table, column, varied=True):
        raise InputError(
            f"{table.name}: no column says which units failed. If '{column}' does, rename it 'failed' or 'censored'. "
            "If every unit failed, delete it."
        )
    is_dated = times.has_dates(table, column)
    hinted = [role for role, words in _HINTS.items() if role not in found and words & set(column.split("_"))]
    if hinted and (table.is_numeric(column) or (is_dated and "installed" in found)):
        role = hinted[0]
        name = "entry_age" if column == role else role
        reading.notice(f"{unused} If it is {_MEANINGS[role]}, rename it '{name}': that changes the fit.")
    elif is_dated and "installed" not in found:
        reading.notice(f"{unused} To work from dates, head them 'installed' and 'failed_on', and delete the ages.")
    elif is_dated:
        reading.notice(f"{unused} The dates that are read are headed installed, failed_on, ended, entry and last_ok.")
    else:
        reading.notice(unused)

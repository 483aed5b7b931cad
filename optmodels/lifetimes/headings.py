"""Which column of a table of failure records is which, from the headings that people use."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from optmodels.files import periods, reading, times, totals
from optmodels.files.tables import Table, key
from optmodels.lifetimes import flags
from optmodels.lifetimes.hints import BY_DATES, hint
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

# The ages of the units that did not fail, where those have a column of their own.
SUSPENSION_TIME = "suspension_time"
# What the key `columns` may name. `censored` is the opposite of `failed`; `failures` and `suspensions` are counts.
NAMEABLE = (*_SURE, "censored", SUSPENSION_TIME, "failures", "suspensions")
_DATES = {"installed", "failed_on", "ended"}
# With this many rows, a column that holds 1, 2, 3, ... or 0, 1, 2, ... in any order numbers them.
_NUMBERED_ROWS = 3

FORMS = (
    "If one holds each unit's own age, give --column time=HEADING (the key columns); or name the ages lower and "
    f"upper. {BY_DATES}"
)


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


def roles(table: Table, named: Collection[str]) -> dict[str, str]:
    """The column for each role that the table fills. The columns `named` by the key `columns` come first."""
    candidates: dict[str, list[str]] = {}
    for column in table.columns:
        if column not in named and (role := _role_by_content(table, column)):
            candidates.setdefault(role, []).append(column)
    chosen = {str(role_of(column)): column for column in named if column in table.columns}
    candidates |= {role: [column] for role, column in chosen.items()}
    candidates |= _start_and_stop(table, candidates)
    used = ["failed", "count", "entry", *_roles_for_ages(table, candidates, chosen)]
    for role in (role for role in chosen if role not in used):
        ages = " and ".join(name for name in used[3:] if name in candidates)
        raise InputError(f"{table.name}: the ages are read from {ages}, so columns.{role} has no use. Remove it.")
    return {role: _one_of(table, role, candidates[role]) for role in used if role in candidates}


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
    if column == "entry" and numbers_the_rows(table, column):
        return None
    return role


def numbers_the_rows(table: Table, column: str) -> bool:
    words = set(table.words(column).tolist())
    numberings = ({str(first + row) for row in range(len(table))} for first in (0, 1))
    return len(table) >= _NUMBERED_ROWS and words in numberings


def _start_and_stop(table: Table, present: Collection[str]) -> dict[str, list[str]]:
    """In survival analysis, `start` and `stop` beside a flag are the ages between which a unit was watched."""
    if not {"start", "stop"} <= set(table.columns) or set(present) - {"count"} != {"failed"}:
        return {}
    as_dates = hint(table, installed="start", ended="stop")
    if table.columns["start"].where(periods.is_calendar_year).all():
        raise InputError(
            f"{table.name}: 'start' and 'stop' could be years or ages. For years, give {as_dates}; for ages, "
            f"{hint(table, entry='start', time='stop')} (the key columns)."
        )
    reading.notice(
        f"{table.name}: 'start' and 'stop' were read as the ages between which each unit was watched. If they are "
        f"readings of a clock or a meter, give {as_dates} (the key columns)."
    )
    return {"entry": ["start"], "time": ["stop"]}


def _roles_for_ages(table: Table, present: Collection[str], named: Collection[str]) -> list[str]:
    dated = "installed" in present and any(role in present for role in ("failed_on", "ended", "upper"))
    by_time = "time" in present and not (dated and "failed" not in present)
    if "time" in named or (by_time and not {*_DATES, "upper"} & set(named)):
        return ["time", "lower" if "lower" in named else "last_ok"]
    inspected = ["last_ok" if "last_ok" in present and "lower" not in named else "lower", "upper"]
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
            f"{table.name}: both '{table.heading(columns[0])}' and '{table.heading(columns[1])}' could be the column "
            f"'{role}'. Say which with --column {role}=HEADING (the key columns)."
        )
    return columns[0]

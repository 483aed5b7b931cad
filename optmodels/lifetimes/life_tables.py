"""Records with failures and suspensions in separate columns: as counts at each age, or as two lists of ages."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from optmodels.files import reading
from optmodels.files.columns import Column
from optmodels.files.tables import Table
from optmodels.lifetimes import flags, headings, repeats, units
from optmodels.lifetimes.headings import SUSPENSION_TIME
from optmodels.lifetimes.hints import hint
from solvers.errors import InputError

_HOW_MANY = r"(n|no|num|number|count|qty|units)_(of_)?"
_FAILURES = re.compile(rf"({_HOW_MANY})?(failed|failures?|fails|deaths|events)(_count|_units)?")
_SUSPENSIONS = re.compile(
    rf"({_HOW_MANY})?(suspended|suspensions?|(right_)?censored|withdrawn|withdrawals)(_count|_units)?"
)
_SUSPENSION_TIMES = re.compile(r"(suspension|suspended|right_censored)_(times?|ages?|hours|days|cycles|km|miles)")


def as_records(table: Table, named: Collection[str]) -> Table:
    """With a column `failed`, and a row for each kind of unit. Any other table is returned as it is.

    The columns `named` by the key `columns` keep their roles.
    """
    is_flagged = any(headings.role_of(name) == "failed" and flags.are_flags(table, name) for name in table.columns)
    lists = [name for name in table.columns if _SUSPENSION_TIMES.fullmatch(name)]
    has_times = any(headings.role_of(name) == "time" for name in table.columns)
    if SUSPENSION_TIME in named or (len(lists) == 1 and has_times and not is_flagged):
        return _from_two_lists(table, SUSPENSION_TIME if SUSPENSION_TIME in named else lists[0], named)
    return table if {"failed", "censored"} & set(named) else _from_counts(table, named)


def _from_two_lists(table: Table, suspended: str, named: Collection[str]) -> Table:
    """The ages at failure stand in one column, and those of the other units in the column `suspended`."""
    ages = [name for name in table.columns if headings.role_of(name) == "time"]
    if "time" not in named and len(ages) != 1:
        raise InputError(
            f"{table.name}: say which column has the ages at failure: --column time=HEADING (the key columns)."
        )
    broken = "time" if "time" in named else ages[0]
    both = f"'{table.heading(broken)}' and '{table.heading(suspended)}'"
    if len({units.stated(table, broken), units.stated(table, suspended)} - {None}) > 1:
        raise InputError(f"{table.name}: {both} are in different units. Use one unit throughout.")
    table = table.with_dashes_as("", broken, suspended)
    filled = ~np.column_stack([table.empty(suspended), table.empty(broken)])
    table.refuse(
        ~(filled[:, 0] | filled[:, 1]), broken, "the cell is empty. Say when the unit failed, or was last seen running."
    )
    # A row with a name or a flag may be one unit, whose record ends at the earlier of its two ages.
    others = [name for name in table.columns if name not in (broken, suspended) and not table.empty(name).all()]
    if any(map(headings.role_of, others)) or (any(map(repeats.names_assets, others)) and suspended not in named):
        table.refuse(
            filled[:, 0] & filled[:, 1],
            suspended,
            f"{both} are both filled, so the row could be one unit or two. If they are two lists of units, give "
            f"{hint(table, suspension_time=suspended)}, and list any column of flags or counts as unused. If every "
            f"unit failed, give {hint(table, unused=suspended)} (the key columns).",
        )
    reading.notice(f"{table.name}: {both} were read as the ages of the units that failed, and of those that did not.")
    rows, failed = np.nonzero(filled)
    cells = np.array([table.usable(name).tolist() for name in (suspended, broken)], dtype=object)[failed, rows]
    table = table.taken(rows)
    columns = {name: own for name, own in table.columns.items() if name != suspended}
    columns[broken] = Column.of(cells)
    if not any(headings.role_of(name) == "failed" for name in columns):
        columns["failed"] = Column.of(failed.astype(object))
    return replace(table, columns=columns)


def _from_counts(table: Table, named: Collection[str]) -> Table:
    """A life table: for each age, how many units failed, and how many left the records still working."""
    failures = "failures" if "failures" in named else _counting(table, _FAILURES)
    suspensions = "suspensions" if "suspensions" in named else _counting(table, _SUSPENSIONS)
    if "failed" in table.columns and failures != "failed" and "failures" not in named:
        return table
    if failures is None or suspensions is None:
        _refuse_half(table, failures or suspensions, named)
        return table

    failed, running = table.with_dashes_as(0, failures, suspensions).numbers(failures, suspensions, blank=0.0)
    total = failed + running
    are_flags = np.isin([failed, running], (0, 1)).all() and (total <= 1).all()
    if are_flags and headings.role_of(failures) == "failed":
        return table
    table.require_unmerged(failures, suspensions)
    roles = {headings.role_of(column) for column in table.columns}
    if "time" not in roles or "count" in roles:
        raise InputError(
            f"{table.name}: '{failures}' and '{suspensions}' count units. Beside them, name one column of ages with "
            "--column time=HEADING, and any other count with --column unused=HEADING (the key columns)."
        )
    for column, count in ((failures, failed), (suspensions, running)):
        table.refuse((count < 0) | (count % 1 != 0), column, "this is not a number of units. Give a whole number.")
    if not total.any():
        raise InputError(f"{table.name}: '{failures}' and '{suspensions}' count no units. Give at least one failure.")
    reading.notice(
        f"{table.name}: '{failures}' was read as the number of units that failed at each age, and '{suspensions}' as "
        "the number last seen working at that age."
    )
    counts = np.column_stack([running, failed])
    rows, kinds = np.nonzero(counts)
    table = table.taken(rows)
    columns = {name: cells for name, cells in table.columns.items() if name not in (failures, suspensions)}
    columns["failed"] = Column.of(kinds.astype(object))
    columns["count"] = Column.of(counts[rows, kinds].astype(object))
    return replace(table, columns=columns)


def _counting(table: Table, heading: re.Pattern[str]) -> str | None:
    """The first column of numbers with such a heading. `failed` itself comes before any other."""
    found = [name for name in table.columns if heading.fullmatch(name)]
    found = [name for name in found if table.with_dashes_as(0, name).is_numeric(name)]
    return min(found, key=lambda name: name != "failed", default=None)


def _refuse_half(table: Table, column: str | None, named: Collection[str]) -> None:
    """One such column alone may as well count each unit's own failures."""
    roles = {headings.role_of(name) for name in table.columns}
    if column is not None and (column in named or not roles & {"failed", "failed_on"}):
        raise InputError(
            f"{table.name}: the column '{table.heading(column)}' is not clear alone. If it counts the units at each "
            "age, give both 'failures' and 'suspensions', with --column failures=HEADING --column suspensions=HEADING; "
            f"or if all of them failed, {hint(table, count=column)}. If it holds the ages of units that did not fail, "
            f"give {hint(table, suspension_time=column)}. Or it may be a flag. {flags.either_way(table, column)}"
        )

"""A life table: for each age, how many units failed, and how many left the records still working."""

import re
from dataclasses import replace

import numpy as np

from optmodels.files import reading
from optmodels.files.columns import Column
from optmodels.files.tables import Table
from optmodels.lifetimes import headings
from solvers.errors import InputError

_HOW_MANY = r"(n|no|num|number|count|qty|units)_(of_)?"
_FAILURES = re.compile(rf"({_HOW_MANY})?(failed|failures?|fails|deaths|events)(_count|_units)?")
_SUSPENSIONS = re.compile(
    rf"({_HOW_MANY})?(suspended|suspensions?|(right_)?censored|withdrawn|withdrawals)(_count|_units)?"
)


def as_records(table: Table) -> Table:
    """With the columns `failed` and `count`, and a row for each kind of unit. Any other table is returned as it is."""
    failures = _counting(table, _FAILURES)
    suspensions = _counting(table, _SUSPENSIONS)
    if "failed" in table.columns and failures != "failed":
        return table
    if failures is None or suspensions is None:
        _refuse_half(table, failures or suspensions)
        return table

    failed, running = table.with_dashes_as(0, failures, suspensions).numbers(failures, suspensions, blank=0.0)
    units = failed + running
    are_flags = np.isin([failed, running], (0, 1)).all() and (units <= 1).all()
    if are_flags and headings.role_of(failures) == "failed":
        return table
    roles = {headings.role_of(column) for column in table.columns}
    if "time" not in roles or "count" in roles:
        raise InputError(
            f"{table.name}: '{failures}' and '{suspensions}' count units. Beside them, give one column of ages, "
            "headed 'time', and no other count."
        )
    for column, count in ((failures, failed), (suspensions, running)):
        table.refuse((count < 0) | (count % 1 != 0), column, "this is not a number of units. Give a whole number.")
    if not units.any():
        raise InputError(f"{table.name}: '{failures}' and '{suspensions}' count no units. Give at least one failure.")
    reading.notice(
        f"{table.name}: '{failures}' was read as the number of units that failed at each age, and '{suspensions}' as "
        "the number last seen working at that age."
    )
    counts = np.column_stack([running, failed])
    rows, flags = np.nonzero(counts)
    table = table.taken(rows)
    columns = {name: cells for name, cells in table.columns.items() if name not in (failures, suspensions)}
    columns["failed"] = Column.of(flags.astype(object))
    columns["count"] = Column.of(counts[rows, flags].astype(object))
    return replace(table, columns=columns)


def _counting(table: Table, heading: re.Pattern[str]) -> str | None:
    """The first column of numbers with such a heading. `failed` itself comes before any other."""
    found = [name for name in table.columns if heading.fullmatch(name)]
    found = [name for name in found if table.with_dashes_as(0, name).is_numeric(name)]
    return min(found, key=lambda name: name != "failed", default=None)


def _refuse_half(table: Table, column: str | None) -> None:
    """One such column alone may as well count each unit's own failures."""
    roles = {headings.role_of(name) for name in table.columns}
    if column is not None and not roles & {"failed", "failed_on"}:
        raise InputError(
            f"{table.name}: the column '{column}' is not clear alone. If it counts the units at each age, give both "
            "'failures' and 'suspensions', with 0 if need be. If it is a flag, rename it 'failed' or 'censored'."
        )

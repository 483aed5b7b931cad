"""Failure records from a file or from Python, in the shapes in which people keep them."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import reading, tables, totals
from optmodels.files.grids import read_grids
from optmodels.files.tables import Table
from optmodels.lifetimes import ages, flags, headings, life_tables
from optmodels.lifetimes.ages import Ages
from optmodels.lifetimes.dates import Calendar
from optmodels.lifetimes.records import Records
from solvers.errors import InputError
from solvers.program import Floats, Mask


def read(source: Any, calendar: Calendar) -> Records:
    with reading.reading() as found:
        table = _from_file(source) if isinstance(source, str | PathLike) else _from_python(source)
        table = totals.without_summaries(table, headings.like_records(table))
        table = life_tables.as_records(table)
        columns = headings.roles(table)
        typed = ages.read(table, columns, calendar)
        for role, age in typed.by_role.items():
            table.refuse(age < 0, columns.get(role, ""), "the age is negative. Correct or remove it.")
        stated = flags.failed(table, columns["failed"]) if "failed" in columns else None
        time, failed, last_ok = _lives(table, columns, typed, stated)

        entry = np.nan_to_num(typed.by_role.get("entry", np.zeros(len(table))))
        table.refuse(
            entry > time,
            columns.get("entry", ""),
            lambda row: (
                f"the unit came under observation at age {entry[row]:g}, but its record ends at {time[row]:g}. "
                "Correct or remove it."
            ),
        )
        count = _counts(table, columns.get("count"))
        last_ok = np.maximum(last_ok, entry)
        notes = tuple(found.sources), tuple(found.notices)
        return Records(table.name, time, failed, count, entry, last_ok, typed.time_unit, *notes).taken(count > 0)


def _lives(table: Table, columns: Mapping[str, str], typed: Ages, stated: Mask | None) -> tuple[Floats, Mask, Floats]:
    """Each row's `time`, whether it `failed`, and its `last_ok`."""
    empty = np.full(len(table), np.nan)
    age = typed.by_role
    last_ok = age.get("last_ok", age.get("lower", empty))
    by = np.where(np.isnan(age.get("failed_on", empty)), age.get("upper", empty), age.get("failed_on", empty))
    end = age.get("time", age.get("ended", empty))
    main = next(columns[role] for role in ("time", "failed_on", "upper", "ended") if role in columns)

    if stated is not None:
        failed = stated
        problem = f"the column '{columns['failed']}' says that the unit is running, but this says when it failed."
        table.refuse(~failed & ~np.isnan(by) & (by != last_ok), main, f"{problem} Correct one, or delete that column.")
    elif "failed_on" in age or "upper" in age:
        failed = ~np.isnan(by)
    else:
        failed = ~np.isnan(end)
        reading.notice(
            f"{table.name}: each entry under '{main}' was taken for a failure. If some units had not failed, add a "
            "column 'failed', with 0 for those."
        )
    time = np.where(np.isnan(by), end, by)
    if "upper" in age:  # an inspection that found the unit working is the last that is known of it
        time = np.where(np.isnan(time) & ~failed, last_ok, time)
        last_ok = np.where(np.isnan(age["upper"]), last_ok, np.nan_to_num(last_ok))
    running = np.isnan(time) & ~failed
    if typed.now is not None and running.any():
        time = np.where(running, typed.now, time)
        if typed.guessed_end:
            reading.notice(
                f"{table.name}: units with no end were taken to be running at {typed.guessed_end}, the latest date "
                "in the records. If they have run for longer, give that date with --as-of (the key as_of)."
            )
    table.refuse(np.isnan(time), main, "the cell is empty. Say when the unit failed, or was last seen running.")
    table.refuse(failed & (time == 0), main, "the unit failed at age 0; a life must be positive. Correct or remove it.")
    table.refuse(failed & (last_ok > time), main, "the unit was seen working after this. Correct one of the two.")
    return time, failed, np.where(failed & ~np.isnan(last_ok), last_ok, time)


def _counts(table: Table, column: str | None) -> Floats:
    if column is None:
        return np.ones(len(table))
    [count] = table.with_dashes_as(0, column).numbers(column)
    faulty = (count < 0) | (count % 1 != 0)
    table.refuse(faulty, column, lambda row: f"{count[row]:g} is not a number of units. Give a whole number.")
    return count


def _from_file(path: str | PathLike[str]) -> Table:
    grids = read_grids(reading.locate(path), lambda row: headings.score(row) > 0)
    # A title or a remark may use one of the headings, so the row with the most of them is the header.
    found = [(grid, row) for grid in grids if (row := tables.best_row(grid, headings.score)) is not None]
    best = max((headings.score(grid.cells[row]) for grid, row in found), default=0)
    found = [(grid, row) for grid, row in found if headings.score(grid.cells[row]) == best]
    if found:
        return tables.headed(*tables.only_sheet(found))
    grid = grids[0]
    first = tables.first_numeric_row(grid)
    used = [bool(name) for name in tables.numbered(grid.cells[first:])]
    if len(grids) > 1 or first is None or sum(used) != 1:
        raise InputError(f"{grid.name}: no column gives the units' ages. {headings.FORMS}{grid.hint}")
    return tables.below(grid, first - 1, ["time" if is_used else "" for is_used in used])


def _with_counted_index(frame: pd.DataFrame, *, is_series: bool) -> pd.DataFrame:
    """What `value_counts()` returns has the times in its index, and their counts as its only column."""
    name = tables.key(frame.columns[0])
    index = frame.index
    has_times = headings.score(index.names) > 0
    numbers_rows = index.equals(pd.RangeIndex(len(frame)))
    if headings.role_of(name) == "count" or name == "proportion":
        if has_times:
            return frame.set_axis(["count"], axis="columns")
        if numbers_rows or index.nlevels > 2:
            raise InputError(f"The table has counts, but no ages. {headings.FORMS}")
        return frame.set_axis(["count"], axis="columns").rename_axis(["time", "failed"][: index.nlevels])
    if is_series and name == "0":  # a Series with no name
        if has_times:
            raise InputError("The Series has ages in its index, but no name. Rename it 'count' or 'failed'.")
        if index.dtype.kind in "iuf" and not numbers_rows:
            reading.notice(
                "The values of the Series were taken for the times. If they count the times in its index, rename it "
                "'count'."
            )
    return frame


def _from_python(given: Any) -> Table:
    """A DataFrame; a dict of columns; or a sequence of times, of pairs (time, failed), or of dicts."""
    shapes = "Give a file, a DataFrame, a dict of columns of equal length, or a list of times."
    if not isinstance(given, Iterable) or isinstance(given, bytes):
        raise InputError(f"The records are a {type(given).__name__}. {shapes}")
    try:
        frame = pd.DataFrame(given if hasattr(given, "shape") or isinstance(given, Mapping) else list(given))
    except (ValueError, TypeError):
        raise InputError(f"The records do not make a table. {shapes}") from None
    if frame.empty:
        raise InputError("The records are empty. Give at least one failure.")
    if frame.shape[1] == 1:
        frame = _with_counted_index(frame, is_series=isinstance(given, pd.Series))
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named and headings.score([*named, *frame.columns]) > headings.score(frame.columns):
        frame = frame.reset_index(named)
    if not headings.score(frame.columns):
        if frame.shape[1] != 1 and list(frame.columns) != [0, 1]:
            raise InputError(f"The table: no column gives the units' ages. {headings.FORMS}")
        frame = frame.set_axis(["time", "failed"][: frame.shape[1]], axis="columns")
    return tables.of_frame(frame, [tables.key(name) for name in frame.columns])

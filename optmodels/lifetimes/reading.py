"""Failure records from a file or from Python, in the shapes in which people keep them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import reading, roles, tables, totals
from optmodels.files.grids import read_grids
from optmodels.files.roles import Roles
from optmodels.files.tables import Table
from optmodels.lifetimes import ages, flags, headings, life_tables, repeats, unused
from optmodels.lifetimes.ages import Ages
from optmodels.lifetimes.dates import Calendar
from optmodels.lifetimes.flags import Meanings
from optmodels.lifetimes.hints import hint
from optmodels.lifetimes.records import Records
from solvers.errors import InputError
from solvers.program import Floats, Mask


def read(source: Any, calendar: Calendar, given: Roles, meanings: Meanings) -> Records:
    with reading.reading() as found:
        table = _from_file(source, given) if isinstance(source, str | PathLike) else _from_python(source, given)
        table = totals.without_summaries(table, headings.like_records(table)).without_unused()
        table = life_tables.as_records(table, given.named)
        columns = headings.roles(table, given.named)
        _notice_merged(table, columns)
        typed = ages.read(table, columns, calendar)
        for role, age in typed.by_role.items():
            table.refuse(age < 0, columns.get(role, ""), "the age is negative. Correct or remove it.")
        if meanings.given and "failed" not in columns:
            raise InputError(
                f"{table.name}: {next(iter(meanings.given))} needs the column that holds those words. Name it with "
                "--column failed=HEADING (the key columns)."
            )
        stated = flags.failed(table, columns["failed"], meanings) if "failed" in columns else None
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
        records = Records(table.name, time, failed, count, entry, last_ok, typed.time_unit)
        unused.check(table, columns, records)
        repeats.check(table, columns, records, typed.installed)
        return replace(records, files=tuple(found.sources), notices=tuple(found.notices)).taken(count > 0)


def _notice_merged(table: Table, columns: Mapping[str, str]) -> None:
    for column in (name for name in columns.values() if name in table.merged):
        reading.notice(f"{table.name}: a merged cell under '{table.heading(column)}' holds for each of its rows.")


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
        flag = columns["failed"]
        problem = f"the column '{table.heading(flag)}' says that the unit is running, but this says when it failed."
        if "failed_on" in age and "ended" not in age:
            problem += f" If it is the end of any record, give {hint(table, ended=main)}, and no failed_on."
        problem += f" If every unit with an entry here failed, give {hint(table, unused=flag)} (the key columns)."
        table.refuse(~failed & ~np.isnan(by) & (by != last_ok), main, problem)
    elif "failed_on" in age or "upper" in age:
        failed = ~np.isnan(by)
    else:
        failed = ~np.isnan(end)
        end = np.where(failed, end, last_ok) if "time" in age else end
        reading.notice(
            f"{table.name}: each entry under '{table.heading(main)}' was taken for a failure. If some units had not "
            "failed, add a column 'failed', with 0 for those."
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
    problem = "the cell is empty. Say when the unit failed, or was last seen running."
    if "time" in age and len(table.columns) > len(columns):
        problem += " If another column has the ages of units that did not fail, give --column suspension_time=HEADING."
    table.refuse(np.isnan(time), main, problem)
    table.refuse(failed & (time == 0), main, "the unit failed at age 0; a life must be positive. Correct or remove it.")
    table.refuse(failed & (last_ok > time), main, "the unit was seen working after this. Correct one of the two.")
    return time, failed, np.where(failed & ~np.isnan(last_ok), last_ok, time)


def _counts(table: Table, column: str | None) -> Floats:
    if column is None:
        return np.ones(len(table))
    table.require_unmerged(column)
    [count] = table.with_dashes_as(0, column).numbers(column)
    faulty = (count < 0) | (count % 1 != 0)
    table.refuse(faulty, column, lambda row: f"{count[row]:g} is not a number of units. Give a whole number.")
    return count


def _from_file(path: str | PathLike[str], given: Roles) -> Table:
    def score(row: Sequence[Any]) -> int:
        return headings.score(_names(row, given)) if given.are_in(row) else 0

    grids = read_grids(reading.locate(path), lambda row: score(row) > 0)
    # A title or a remark may use one of the headings, so the row with the most of them is the header.
    found = [(grid, row) for grid in grids if (row := tables.best_row(grid, score)) is not None]
    best = max((score(grid.cells[row].tolist()) for grid, row in found), default=0)
    likeliest = [(grid, row) for grid, row in found if score(grid.cells[row].tolist()) == best]
    said = {headings.role_of(name) for grid, row in likeliest for name in _names(grid.cells[row].tolist(), given)}
    # Failures and suspensions may each have a sheet, with different columns.
    if said & {"failed", "failed_on", "upper"} or not any(flags.says_running(grid.sheet) for grid, _ in found):
        found = likeliest
    marked_by = ", with a column 'failed' that is 1 for a failure and 0 for a suspension"
    grid, row = tables.only_sheet(found, marked_by) if found else tables.likeliest_header(grids, given.likeness)
    header = grid.cells[row].tolist()
    given.require_in(f"{grid.name}, row {row + 1}", header)
    if found:
        return tables.below(grid, row, _names(header, given))
    first = tables.first_numeric_row(grid)
    used = [bool(name) for name in tables.numbered(grid.cells[first:])]
    if given or len(grids) > 1 or first is None or sum(used) != 1:
        raise _no_ages(grid.name, header, grid.hint)
    return tables.below(grid, first - 1, ["time" if is_used else "" for is_used in used])


def _names(header: Sequence[Any], given: Roles) -> list[str]:
    return given.names(header, [tables.key(cell) for cell in header])


def _no_ages(name: str, header: Sequence[Any], more: str = "") -> InputError:
    return InputError(f"{name}: no column gives the units' ages. {roles.listed(header)} {headings.FORMS}{more}")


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


def _from_python(given: Any, chosen: Roles) -> Table:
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
    if chosen:
        return _as_chosen(frame, chosen)
    if frame.shape[1] == 1:
        frame = _with_counted_index(frame, is_series=isinstance(given, pd.Series))
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named and headings.score([*named, *frame.columns]) > headings.score(frame.columns):
        frame = frame.reset_index(named)
    if not headings.score(frame.columns):
        if frame.shape[1] != 1 and list(frame.columns) != [0, 1]:
            raise _no_ages("The table", frame.columns)
        frame = frame.set_axis(["time", "failed"][: frame.shape[1]], axis="columns")
    return tables.of_frame(frame, [tables.key(name) for name in frame.columns])


def _as_chosen(frame: pd.DataFrame, given: Roles) -> Table:
    """A DataFrame whose columns, or the levels of whose index, the key `columns` names."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index([name for name in levels if given.found_in([name]) or headings.role_of(tables.key(name))])
    given.require_in("The table", frame.columns)
    names = _names(frame.columns, given)
    if not headings.score(names):
        raise _no_ages("The table", frame.columns)
    return tables.of_frame(frame, names)

"""A series of amounts, one for each year of a life."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import periods, reading, roles, scales, tables, totals
from optmodels.files.cells import Grid, Unusable
from optmodels.files.grids import HEAD_ROWS, read_grids
from optmodels.files.roles import Roles
from optmodels.files.tables import Table, is_dash, is_number, key, label
from solvers.errors import InputError
from solvers.program import Floats, Integers, Mask

_NOT_YEARLY = re.compile(
    r"\b(cum|cumul\w*|accumulated|to date|running total|monthly|quarterly|weekly|per (month|quarter|week))\b"
)
# Words for what is worked out from the costs; for what is not money; and for money, as in `Downtime cost`.
_DERIVED = ("discount", "discounted", "present", "pv", "npv", "factor", "annuity", "equivalent", "eac", "depreciation")
_MEASURE = re.compile(r"\b(km|kilomet\w+|miles|mileage|odometer|h|hrs|hours|days|cycles|downtime|failures|number|id)\b")
_MONEY = re.compile(r"[$£€¥]|\b(costs?|value|eur|usd|gbp)\b")
# A formula, a spreadsheet's error, or a number with a slip in it: 1O0, 12..5, 100x. Not so £'000, or 2019-2023.
_FAULTY_AMOUNT = re.compile(r"=.+|#[A-Z/0]+[!?]|#N/A|(?=.*[1-9])(?!\d{4}\W+\d\d)[\W\dOolI]+[^\W\d]?|\d+[^\W\d]\d+")


@dataclass(frozen=True)
class Kind:
    """A series' own `headings`, of which the first is its name; and the `words` that show another heading to be it.

    A heading with one of the words `contrary` is that of another series, and so is one with a word of `others` and
    none of its own. If it `adds_up`, any further column of amounts could be a part of it.
    """

    headings: Sequence[str]
    words: Collection[str] = ()
    contrary: Collection[str] = ()
    others: Collection[str] = ()
    adds_up: bool = False

    @property
    def name(self) -> str:
        return self.headings[0]


@dataclass(frozen=True)
class Terms:
    """The problem's keys that bear on a series: the `price`, the series' own `unit`, and what its `first_row` is."""

    price: float
    unit: object = None
    first_row: str | None = None


def is_table(source: Any) -> bool:
    return isinstance(source, str | PathLike | pd.Series | pd.DataFrame)


def read(source: Any, kind: Kind, all_given: Roles, terms: Terms) -> Any:
    """The columns that are named for this kind of series, the one so headed, or the table's only column of numbers.

    A column that counts the years puts the rows in order. What is not a table is returned as it is.
    """
    if not is_table(source):
        return source
    # Another series may be in another file.
    own = [*all_given.parts(kind.name), *all_given.parts("year")]
    given = replace(all_given, named={role: all_given.named[role] for role in own})
    table = _from_file(source, kind, given) if isinstance(source, str | PathLike) else _from_pandas(source, kind, given)
    counter = "year" if "year" in given.named else periods.headed_counter(table)
    table = totals.without_summaries(table, _has_a_period(table, counter), counter).without_unused()
    of_years = periods.about_years(table, [*kind.headings, *given.parts(kind.name)])
    if counter is None:
        periods.require_yearly(table)
        counter = next((column for column in of_years if column.isdecimal()), None)  # years with no heading

    chosen = _amounts_columns(table, kind, all_given, [counter, *of_years])
    table.require_unmerged(*chosen)
    rows, first = (np.arange(len(table)), None) if counter is None else periods.order(table, counter)
    table = table.taken(_years_of_life(table, chosen, rows, first, terms))
    amounts = scales.checked(table, chosen, _added(table, chosen), kind.name, terms.price, terms.unit)
    if counter is not None:
        return amounts
    if of_years:
        reading.notice(
            f"{table.name}: the rows were read as they stand, from the first year of life on. If the column "
            f"'{table.heading(of_years[0])}' should put them in order, give "
            f"{roles.hint(year=table.heading(of_years[0]))}."
        )
    if is_dash(table.columns[chosen[0]][0]):
        reading.notice(f"{table.place([0])}: the dash was read as 0 for the first year. If it is a line, delete it.")
    if table.from_file and len(table.columns) == 1 and (gaps := np.append(False, np.diff(table.rows) > 1)).any():
        reading.notice(f"{table.place([int(gaps.argmax())])} follows an empty row, which was not counted as a period.")
    if len(amounts) > 3 and amounts[-1] > 0 and np.isclose(amounts[-1], amounts[:-1].sum(), rtol=1e-9):
        reading.notice(f"{table.place([len(table) - 1])} is the sum of those above. If it is a total, delete it.")
    return amounts


def _added(table: Table, columns: Sequence[str], blank: float | None = None) -> Floats:
    return np.asarray(np.sum(table.with_dashes_as(0, *columns).numbers(*columns, blank=blank), axis=0))


def _years_of_life(table: Table, chosen: Sequence[str], rows: Integers, first: float | None, terms: Terms) -> Integers:
    """The `rows`, less one for the purchase. `first` is the earliest row's number. Year 1 is never the purchase."""
    if first == 1 or len(rows) < 2 or terms.first_row == "year":
        return rows
    amounts = np.abs(_added(table, chosen, blank=0.0)[rows])
    if terms.first_row == "purchase":
        reading.notice(f"{table.place(rows[:1])} is the purchase, so it was left out; `price` must hold all its cost.")
        return rows[1:]
    own, following = amounts[:2]
    is_unlike_a_year = amounts.any() and (own == 0 or own >= terms.price > 0 or own > 2 * following)
    is_empty = first is not None and all(table.empty(column)[rows[0]] for column in chosen)
    if (first == 0 and is_unlike_a_year) or is_empty or own == terms.price > following:
        raise InputError(
            f"{table.place(rows[:1])} could be the purchase, or the first year of life. If it is the purchase, and the "
            'next row has the first year\'s upkeep and its resale at the end, set first_row = "purchase". If this row '
            'has those, set first_row = "year".'
        )
    if first is not None and first < periods.CALENDAR[0]:
        remedy = ' If that row is the purchase, set first_row = "purchase".' if first == 0 else ""
        reading.notice(f"{table.name} begins at {first:g}, which was taken for the first year of life.{remedy}")
    return rows


def _has_a_period(table: Table, counter: str | None) -> Mask:
    if counter is None:
        return np.zeros(len(table), dtype=bool)
    return ~table.empty(counter) & ~table.columns[counter].where(totals.may_be_summary)


def _amounts_columns(table: Table, kind: Kind, given: Roles, years: Collection[str | None]) -> list[str]:
    """The columns to add up. Any other of numbers gets a note, or is refused if it could be a part of the series."""
    numeric = [column for column in table.columns if table.with_dashes_as(0, column).is_numeric(column)]
    numeric = [column for column in numeric if not periods.is_counter(column) and column not in periods.SHORTER]
    filled = [column for column in numeric if column not in years and not table.columns[column].where(is_dash).all()]
    theirs = [
        column
        for column in filled
        if given.found_in([table.heading(column)])
        or (
            _says(table, column, kind.others)
            and (_says(table, column, kind.contrary) or not _says(table, column, kind.words))
        )
    ]
    likely = [
        column
        for column in filled
        if column not in theirs and _is_yearly(table, column) and not _is_measure(table, column)
        if not _says(table, column, [*kind.contrary, *_DERIVED])
    ]
    named = given.parts(kind.name)
    chosen = named or [_headed_column(table, kind, numeric, filled, likely)]
    parts = [column for column in likely if column not in chosen]
    if parts and kind.adds_up and not named and not _is_sum(table, chosen[0], parts):
        raise InputError(
            f"{table.name}: beside '{table.heading(chosen[0])}', the {kind.name} could include "
            f"{', '.join(repr(table.heading(column)) for column in parts)}. {_how_to_name(kind)}"
        )
    for column in (column for column in filled if column not in (*chosen, *theirs)):
        if _is_yearly(table, column) and (kind.adds_up or _says(table, column, kind.words)):
            reading.notice(f"{table.name}: the column '{table.heading(column)}' is not used for the {kind.name}.")
    return chosen


def _headed_column(table: Table, kind: Kind, numeric: list[str], filled: list[str], likely: list[str]) -> str:
    is_yearly = partial(_is_yearly, table)
    possible = [column for column in filled if not _says(table, column, kind.contrary)]
    named = [name for name in kind.headings if name in table.columns]
    chosen = list(filter(is_yearly, named))[:1] or named[:1] or likely or list(filter(is_yearly, possible)) or possible
    # That the other columns are not this series does not show that the last one is.
    is_headed = len(chosen) == 1 and (
        bool(named) or (_says(table, chosen[0], kind.words) and not _is_measure(table, chosen[0]))
    )
    if not (is_headed or len(chosen) == len(filled) == 1):
        found = f" It has {', '.join(map(table.heading, numeric))}." if numeric else ""
        raise InputError(
            f"{table.name}: no one column is headed as the {kind.name}, with a period in each row.{found} "
            f"{_how_to_name(kind)}"
        )
    heading = table.heading(chosen[0])
    if not is_yearly(chosen[0]):
        raise InputError(
            f"{table.name}: the column '{heading}' does not hold each year's own amount. Give that; or if it does, "
            f"say so with {roles.hint(**{kind.name: heading})}."
        )
    if not (is_headed or heading.isdecimal()):
        reading.notice(f"{table.name}: its only column of amounts, '{heading}', was taken for the {kind.name}.")
    return chosen[0]


def _how_to_name(kind: Kind) -> str:
    several = f" To add up its parts, give {roles.hint(**{kind.name: ['HEADING', 'HEADING']})}." if kind.adds_up else ""
    return f"If one column holds all of it, give {roles.hint(**{kind.name: 'HEADING'})}.{several}"


def _is_sum(table: Table, column: str, parts: Sequence[str]) -> bool:
    """Whether a column is the total of several others."""
    with suppress(InputError):
        own, added = _added(table, [column], blank=0.0), _added(table, parts, blank=0.0)
        return len(parts) > 1 and np.allclose(own, added, rtol=totals.ROUNDING)
    return False


def _says(table: Table, column: str, words: Collection[str]) -> bool:
    return bool(set(key(table.heading(column)).split("_")) & set(words))


def _is_yearly(table: Table, column: str) -> bool:
    return not _NOT_YEARLY.search(table.heading(column).casefold().replace("_", " "))


def _is_measure(table: Table, column: str) -> bool:
    heading = table.heading(column).casefold().replace("_", " ")
    return bool(_MEASURE.search(heading)) and not _MONEY.search(heading)


def _from_file(path: str | PathLike[str], kind: Kind, given: Roles) -> Table:
    names = [*kind.headings, *map(key, given.named.values())]

    def score(row: Sequence[Any]) -> int:
        if given.named:
            return Roles(given.named).are_in(row)
        headings = [key(cell) for cell in row]
        counts_periods = any(map(periods.is_counter, headings)) and sum(map(bool, headings)) > 1
        has_own = any(heading in names for heading in headings)
        return 2 * has_own + (counts_periods and not any(map(is_number, row))) + given.found_in(row)

    grids = [_upright(grid, names) for grid in read_grids(reading.locate(path), lambda row: score(row) > 0)]
    found = [(grid, row) for grid in grids if (row := tables.best_row(grid, score)) is not None]
    if not found and not given.named:
        return _without_known_header(*tables.only_sheet([(grid, _first_amount(grid)) for grid in grids]))
    grid, row = tables.only_sheet(found) if found else tables.likeliest_header(grids, given.likeness)
    headings = _names(f"{grid.name}, row {row + 1}", grid.cells[row].tolist(), given)
    left = [cell for cell in grid.cells[row + 1 :, 0] if label(cell)]
    if not headings[0] and "year" not in headings and left and all(map(periods.is_calendar_year, left)):
        headings[0] = "year"
    return tables.below(grid, row, headings)


def _names(place: str, header: Sequence[Any], given: Roles) -> list[str]:
    """An unused column need not be there, since it may be in the other series' table."""
    Roles(given.named).require_in(place, header)
    return given.names(header, [key(cell) for cell in header])


def _upright(grid: Grid, names: Collection[str]) -> Grid:
    """A series that runs along a row is turned, to run down a column."""
    if len(grid.cells) > HEAD_ROWS:
        return grid
    filled = np.array([[bool(label(cell)) for cell in row] for row in grid.cells])
    numeric = np.array([[is_number(cell) for cell in row] for row in grid.cells])
    left = int(filled.any(axis=0).argmax())
    long_rows = numeric.sum(axis=1) > 1
    headings = [key(cell) for cell in grid.cells[long_rows, left]]
    headed_on_left = any(heading in names or periods.is_counter(heading) for heading in headings)
    wide_rows = filled.sum(axis=1) > 1
    headed_on_top = any(key(cell) in names for cell in grid.cells[:, left + 1 :].ravel())
    lone_row = wide_rows.sum() == 1 and numeric[wide_rows].sum() == numeric.sum() > 2
    if not lone_row and (not headed_on_left or headed_on_top or numeric[:, left].any()):
        return grid
    return Grid(f"{grid.name} (rows and columns exchanged)", grid.cells[wide_rows].T, grid.delimiter, hint=grid.hint)


def _first_amount(grid: Grid) -> int:
    """The first row of a series whose header, if it has one, is not known. Its amount may not be a number."""
    first = tables.first_numeric_row(grid) or 0
    columns = [is_number(cell) for cell in grid.cells[first]]
    for row in reversed(range(first)):
        cells = [cell for cell in grid.cells[row, columns] if label(cell)]
        if not all(isinstance(c, Unusable) or is_dash(c) or _FAULTY_AMOUNT.fullmatch(label(c)) for c in cells):
            break
        first = row if cells else first
    return first


def _without_known_header(grid: Grid, first: int) -> Table:
    """A column goes by the heading above it, or else by its number."""
    numbers = tables.numbered(grid.cells[first:])
    header = next((row for row in reversed(range(first)) if any(map(label, grid.cells[row]))), None)
    if header is None:
        return tables.below(grid, first - 1, numbers)
    typed = [label(cell) for cell in grid.cells[header]]
    reading.notice(
        f"{grid.name}, row {header + 1}: '{', '.join(filter(None, typed))}' was taken for a heading. If it is the "
        "first year, write its amount as a number."
    )
    headings = [key(text) for text in typed]
    # A title above several columns is not the heading of the first.
    is_header = all(heading for heading, number in zip(headings, numbers, strict=True) if number)
    if not is_header or len(set(filter(None, headings))) < sum(map(bool, headings)):
        table = tables.below(grid, header, numbers)
        return replace(table, typed={column: typed[int(column) - 1] or column for column in table.columns})
    return tables.below(grid, header, [number and heading for heading, number in zip(headings, numbers, strict=True)])


def _from_pandas(frame: pd.Series | pd.DataFrame, kind: Kind, given: Roles) -> Table:
    """An index is read only if it is of years or the like. Row numbers may be in any order."""
    if isinstance(frame, pd.Series):
        keeps_name = given.parts(kind.name) or _NOT_YEARLY.search(key(frame.name).replace("_", " "))
        frame = frame.to_frame(frame.name if keeps_name else kind.name)
    heading = key(frame.index.name or "")
    of_years = all(year in periods.CALENDAR for year in frame.index)
    counts = periods.is_counter(heading) or heading in periods.SHORTER or given.found_in([frame.index.name])
    if (of_years or counts) and (heading or "year") not in map(key, frame.columns):
        frame = frame.reset_index(names=heading or "year")
    return tables.of_frame(frame, _names("The table", frame.columns.tolist(), given))

"""The one table reader. It finds the header, and reads columns as labels, numbers or flags.

What can be read in only one way is read so. What is ambiguous is refused, with its file, row and column.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from os import PathLike
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from optmodels.files import numbers, reading, roles
from optmodels.files.cells import Grid, Unusable
from optmodels.files.columns import Cells, Column
from optmodels.files.grids import HEAD_ROWS, read_grids
from optmodels.files.labels import key as key
from optmodels.files.labels import label as label
from optmodels.files.labels import word as word
from optmodels.files.roles import Roles
from solvers.errors import InputError
from solvers.program import Floats, Integers, Mask

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_YES = {"1", "yes", "y", "true", "t", "x"}
_NO = {"0", "no", "n", "false", "f"}
_DASH = re.compile(r"[$£€]?\s*[-\u2013\u2014\u2212]+\s*[$£€]?")  # an accountant's zero


class NoSuchTable(InputError):
    """No row of the file is the header that was looked for. Its `grids` may hold tables of another form."""

    grids: Sequence[Grid] = ()


def is_dash(cell: object) -> bool:
    return isinstance(cell, str) and bool(_DASH.fullmatch(cell.strip()))


def is_number(cell: object) -> bool:
    return not np.isnan(numbers.parse(cell)).all()


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    rows: Sequence[Any] | Integers  # each row's number in the file, or its label in a DataFrame
    columns: dict[str, Column]
    delimiter: str = ""
    from_file: bool = True
    headers: Sequence[Any] = ()  # as they were typed, with their units
    typed: Mapping[str, str] = field(default_factory=dict)  # each column's header
    merged: Mapping[str, Integers] = field(default_factory=dict)  # by column, the `rows` that a merged cell fills
    _parsed: dict[str, Floats] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    def taken(self, positions: Integers) -> Table:
        columns = {name: column.taken(positions).used() for name, column in self.columns.items()}
        return replace(self, rows=np.asarray(self.rows)[positions], columns=columns)

    def without_unused(self) -> Table:
        """Without the columns that the key `columns` leaves out, or the rows that only they fill."""
        columns = {name: cells for name, cells in self.columns.items() if not roles.is_unused(name)}
        if len(columns) == len(self.columns):
            return self
        filled = np.any([~self.empty(name) for name in columns], axis=0)
        if not filled.any():
            raise InputError(f"{self.name} has no rows, but for its unused columns. Add them below the header.")
        return replace(self, columns=columns).taken(np.flatnonzero(filled))

    def with_dashes_as(self, meaning: Any, *columns: str) -> Table:
        dashed = [name for name in columns if self.columns[name].distinct.dtype == object]
        changed = {name: self.columns[name].mapped(lambda c: meaning if is_dash(c) else c) for name in dashed}
        return replace(self, columns={**self.columns, **changed})

    def with_emptied(self, column: str, rows: Mask) -> Table:
        if not rows.any():
            return self
        cells = self.columns[column]
        emptied = Column(np.where(rows, len(cells.distinct), cells.codes), np.append(cells.distinct.astype(object), ""))
        return replace(self, columns={**self.columns, column: emptied.used()})

    def heading(self, column: str) -> str:
        """As it was typed."""
        return self.typed.get(column, column)

    def place(self, positions: Sequence[int] | Integers, column: str | None = None) -> str:
        found = [self.rows[position] for position in positions]
        where = f"row {found[0]}"
        if len(found) > 1:
            adjacent = positions[-1] - positions[0] == len(found) - 1
            listed = ", ".join(map(str, found[:6])) + (", ..." if len(found) > 6 else "")
            where = f"rows {found[0]}-{found[-1]}" if adjacent else f"rows {listed}"
        return f"{self.name}, {where}" + (f", column '{self._named(column)}'" if column else "")

    def refuse(self, faulty: Mask, column: str, problem: str | Callable[[int], str]) -> None:
        """Raise for the first of the `faulty` rows, if any."""
        if faulty.any():
            row = int(faulty.argmax())
            raise InputError(f"{self.place([row], column)}: {problem if isinstance(problem, str) else problem(row)}")

    def require_unmerged(self, *columns: str) -> None:
        """For counts and amounts that add up over the rows."""
        for column in (name for name in columns if name in self.merged):
            problem = "a merged number could be each row's own, or their sum. Give each row its own."
            self.refuse(np.isin(self.rows, self.merged[column]), column, problem)

    def labels(self, column: str, *, fill_down: bool = False) -> Column:
        """With `fill_down`, an empty cell of a file repeats the one above, as merged cells do."""
        if not self.from_file:
            remedy = "Fill it in; pandas reads NA and None as missing unless keep_default_na=False."
            self.refuse(self.columns[column].missing(), column, f"the label is missing. {remedy}")
            return self.columns[column]
        labels = self.usable(column).mapped(label)
        empty = (labels.distinct == "")[labels.codes]
        self.refuse(empty[:1] if fill_down else empty, column, "the cell is empty. Fill it in.")
        return labels.taken(np.maximum.accumulate(np.where(empty, 0, np.arange(len(self))))) if empty.any() else labels

    def numbers(self, *columns: str, blank: float | None = None) -> list[Floats]:
        """Columns are read together, since any of them may show which mark is the decimal one."""
        both = {column: self._readings(column) for column in columns}
        marks = {
            column: {m for m in (0, 1) if (np.isnan(r[1 - m]) & ~np.isnan(r[m])).any()} for column, r in both.items()
        }
        shared = set().union(*marks.values())
        marks = {column: own or shared | self._marks_of_money(column, both[column]) for column, own in marks.items()}
        return [self._resolve(column, both[column], marks[column], blank) for column in columns]

    def is_numeric(self, column: str) -> bool:
        """Whether numbers make up at least half of what the column holds."""
        readable = np.count_nonzero(~np.isnan(self._readings(column)).all(axis=0))
        return bool(readable and 2 * readable >= np.count_nonzero(~self.empty(column)))

    def words(self, column: str) -> Column:
        return self.usable(column).mapped(word)

    def yes_or_no(self, column: str) -> Mask:
        """An empty cell is a no."""
        words = self.words(column)
        yes = words.where(_YES.__contains__)
        no = words.where(_NO.__contains__) | self.empty(column)
        self.refuse(~(yes | no), column, lambda row: f"'{self.columns[column][row]}' is not yes or no. Write 1 or 0.")
        return yes

    def usable(self, column: str) -> Column:
        cells = self.columns[column]
        if self.from_file and not self.delimiter:  # only a workbook has such cells
            remedy = "Correct it, or open the workbook in a spreadsheet program and save it again."
            unusable = cells.where(lambda cell: isinstance(cell, Unusable))
            self.refuse(unusable, column, lambda row: f"{cells[row]} has no value. {remedy}")
        return cells

    def empty(self, column: str) -> Mask:
        return self.columns[column].blank() | self.columns[column].missing()

    def _named(self, column: str) -> str:
        """A column that goes by another heading is named by that."""
        own = key(self.heading(column)) or column
        return column if own.replace("_", "") == column.replace("_", "") else own

    def _readings(self, column: str) -> Floats:
        """Two rows: the column read with a decimal point, and with a decimal comma."""
        if column not in self._parsed:
            cells = self.usable(column)
            if cells.distinct.dtype.kind in "biuf":
                both = np.repeat(np.where(np.isfinite(cells.distinct), cells.distinct, np.nan), 2)
            else:
                both = np.fromiter(chain.from_iterable(map(numbers.parse, cells.distinct)), float)
            self._parsed[column] = both.reshape(-1, 2).T.take(cells.codes, axis=1)
        return self._parsed[column]

    def _marks_of_money(self, column: str, readings: Floats) -> set[int]:
        """The decimal marks that currency signs imply, in the cells that could be read either way."""
        cells = self.columns[column]
        unsure = cells.distinct[np.unique(cells.codes[np.abs(readings[0] - readings[1]) > 0])]
        found = (numbers.mark_of_money(text, semicolons=self.delimiter == ";") for text in unsure)
        return {mark for mark in found if mark is not None}

    def _resolve(self, column: str, readings: Floats, marks: set[int], blank: float | None) -> Floats:
        cells = self.columns[column]
        (point, comma) = readings
        unreadable = np.isnan(point) & np.isnan(comma)
        if blank is not None and unreadable.any():
            empty = self.empty(column)
            point = np.where(empty, blank, point)
            comma = np.where(empty, blank, comma)
            unreadable = unreadable & ~empty
        self.refuse(unreadable, column, lambda row: _not_a_number(cells[row]))
        only_point, only_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
        if only_point.any() and only_comma.any():
            other = int(only_point.argmax())
            contrast = f"but row {self.rows[other]} has a decimal point ('{cells[other]}'). Use one mark throughout."
            self.refuse(only_comma, column, lambda row: f"'{cells[row]}' has a decimal comma, {contrast}")
        if len(marks) == 1:
            return np.asarray(comma if marks == {1} else point)
        unsure = np.flatnonzero((point != comma) & ~np.isnan(point)).tolist()
        # A point is taken at face value unless the file's semicolons hint at a decimal comma.
        for row in (row for row in unsure if self.delimiter == ";" or marks or "," in cells[row]):
            self._ambiguous(row, column, point[row], comma[row])
        return np.asarray(point)

    def _ambiguous(self, row: int, column: str, point: float, comma: float) -> NoReturn:
        raise InputError(
            f"{self.place([row], column)}: '{self.columns[column][row]}' could be {point:g} or {comma:g}. "
            "Write it with no thousands separator, or with other than three decimals."
        )


def _not_a_number(cell: object) -> str:
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return f"{cell} is a date; a spreadsheet makes one of 1/3. Type =1/3 or the decimal number instead."
    if not label(cell):
        return "the cell is empty. Give a number in every row, 0 if need be."
    return f"'{cell}' is not a finite number. Write it like 1200.5, 50% or 1/3."


def as_source(given: Any) -> Source:
    if not isinstance(given, str | PathLike | pd.DataFrame):
        raise InputError(f"It is a {type(given).__name__}; give the path of a CSV or xlsx file, or a DataFrame.")
    return given


def read_table(
    source: Source,
    required: Collection[str],
    optional: Collection[str] = (),
    or_else: Callable[[list[str]], bool] = lambda names: False,
    aliases: Sequence[Mapping[str, Collection[str]]] = (),
    given: Roles | None = None,
    remedy: Callable[[list[str]], str] = lambda names: "",
) -> Table:
    """The table whose header has the `required` columns; `or_else`, one whose header passes that test.

    `aliases` are other headings for a column. Each group counts only if the header is still incomplete. `given`
    is the key `columns`, and `remedy` says what to do about a header that is incomplete.
    """
    known = {name.replace("_", ""): name for name in (*required, *optional)}
    chosen = given or Roles()

    def is_complete(names: list[str]) -> bool:
        return set(required) <= set(names) or or_else(names)

    def names_of(row: Sequence[Any]) -> list[str]:
        names = chosen.names(row, [known.get(name.replace("_", ""), name) for name in map(key, row)])
        for group in aliases:
            if not is_complete(names):
                meanings = {alias: name for name, others in group.items() if name not in names for alias in others}
                names = [meanings.get(name, name) for name in names]
        return names

    def is_header(row: Sequence[Any]) -> bool:
        return is_complete(names_of(row)) and chosen.are_in(row)

    def require_header(place: str, row: Sequence[Any], grids: Sequence[Grid] = (), more: str = "") -> None:
        chosen.require_in(place, row)
        names = names_of(row)
        if not is_complete(names):
            missing = [name for name in required if name not in names]
            rule = f"{place}: there is no column '{missing[0]}'. The header needs {', '.join(required)}."
            error = NoSuchTable(" ".join(filter(None, [rule, roles.listed(row), remedy(names)])) + more)
            error.grids = grids
            raise error

    def likeness(row: Sequence[Any]) -> tuple[int, int, int]:
        names = names_of(row)
        return chosen.found_in(row), len(set(required) & set(names)), sum(map(bool, names))

    if isinstance(source, pd.DataFrame):
        indexed = set(names_of(source.index.names)) & set(known.values())
        completes = not is_header(source.columns) and is_header([*source.index.names, *source.columns])
        frame = source.reset_index() if indexed or completes else source
        require_header("The table", frame.columns)
        return of_frame(frame, names_of(frame.columns)).without_unused()

    grids = read_grids(reading.locate(source), is_header)
    found = [(grid, row) for grid in grids if (row := header_row(grid, is_header)) is not None]
    grid, row = only_sheet(found) if found else likeliest_header(grids, likeness)
    require_header(f"{grid.name}, row {row + 1}", grid.cells[row].tolist(), grids, grid.hint)
    return below(grid, row, names_of(grid.cells[row].tolist())).without_unused()


def of_frame(frame: pd.DataFrame, names: Sequence[str], name: str = "The table") -> Table:
    columns = [Column.of(frame.iloc[:, j].to_numpy()) for j in range(len(names))]
    headings = list(map(str, frame.columns))
    typed = dict(zip(names, headings, strict=True))
    table = Table(name, frame.index, {}, from_file=False, headers=tuple(frame.columns), typed=typed)
    return _checked(table, names, headings, columns)


def likeliest_header(grids: Sequence[Grid], likeness: Callable[[Sequence[Any]], Any]) -> tuple[Grid, int]:
    """Where no row is the header that was looked for, the one to name in the refusal."""
    heads = [(grid, row) for grid in grids for row in range(min(HEAD_ROWS, len(grid.cells)))]
    return max(heads, key=lambda at: likeness(at[0].cells[at[1]].tolist()))


def header_row(grid: Grid, is_header: Callable[[Sequence[Any]], bool]) -> int | None:
    return next((row for row, cells in enumerate(grid.cells[:HEAD_ROWS].tolist()) if is_header(cells)), None)


def first_numeric_row(grid: Grid) -> int | None:
    return header_row(grid, lambda row: any(map(is_number, row)))


def best_row(grid: Grid, score: Callable[[Sequence[Any]], int]) -> int | None:
    """The first row with the highest score, if that is above 0."""
    scores = [score(cells) for cells in grid.cells[:HEAD_ROWS].tolist()]
    return int(np.argmax(scores)) if any(scores) else None


def only_sheet(found: list[tuple[Grid, int]], marked_by: str = "") -> tuple[Grid, int]:
    """`marked_by` says how to tell the sheets' rows apart, once they are joined."""
    if len(found) > 1:
        names = " and ".join(grid.name for grid, _ in found)
        raise InputError(
            f"{names} all hold such a table, and only one is read. If they are parts of one table, put them on one "
            f'sheet{marked_by}. Choose one only if it is complete alone, by a path like "{found[0][0].name}".'
        )
    return found[0]


def numbered(cells: Cells) -> list[str]:
    """Column numbers as names, for the columns in use."""
    return [str(j + 1) if any(map(label, column)) else "" for j, column in enumerate(cells.T)]


def below(grid: Grid, header: int, names: Sequence[str]) -> Table:
    """The table under a header row (-1 if it has none), without its empty rows and columns."""
    for row, cells in enumerate(grid.cells[: max(header, 0)], start=grid.top):
        if any(map(is_number, cells)) and sum(map(bool, map(label, cells))) > 2:
            reading.notice(f"{grid.name}, row {row + 1} is above the header, so it was not read.")
    body = [Column.of(cells) for cells in grid.cells[header + 1 :].T]
    filled = ~np.array([column.blank() for column in body])
    rows = np.flatnonzero(filled.any(axis=0))
    headers = tuple(map(label, grid.cells[header])) if header >= 0 else ()
    typed = {name: text for name, text in zip(names, headers, strict=False) if name and text and not name.isdigit()}
    first_row = grid.top + header + 2
    table = Table(grid.name, rows + first_row, {}, grid.delimiter, headers=headers, typed=typed)
    named = [j for j, name in enumerate(names) if name]
    for j in np.setdiff1d(np.flatnonzero(filled.any(axis=1)), named).tolist():
        if j < named[0] and body[j].where(lambda cell: label(cell).isdigit())[rows].all():
            reading.notice(f"{grid.name}: the unnamed first column was taken for row numbers.")
            continue
        hint = " A decimal comma or a comma in a label needs quotation marks." if grid.delimiter == "," else ""
        problem = f"this cell has no heading. Name its column, or delete it.{hint}"
        if filled[j, rows[0]] and not any(is_number(column[rows[0]]) for column in body):
            problem = f"this cell has no heading. Give each column its own, and all in one row.{hint}"
        table.refuse(filled[j, rows], str(grid.columns[j] + 1), problem)

    merged = {}
    for j in named:
        shown, covered = grid.unmerged(header, j)
        if covered[rows].any():
            body[j] = Column.of(shown)
            merged[names[j]] = rows[covered[rows]] + first_row
    headings = [headers[j] if headers else names[j] for j in named]
    columns = [body[j].taken(rows) for j in named]
    return _checked(replace(table, merged=merged), [names[j] for j in named], headings, columns)


def _checked(table: Table, names: Sequence[str], headings: Sequence[str], columns: Sequence[Column]) -> Table:
    first: dict[str, int] = {}
    for j, name in enumerate(names):
        if first.setdefault(name, j) != j:
            other = headings[first[name]]
            remedy = (
                "If these are two tables side by side, put them under one header, with a column that tells their rows "
                "apart. If not, rename one" + ("." if other == headings[j] else ", or list it under columns.unused.")
            )
            raise InputError(f"{table.name}: two columns are named '{name}': '{other}' and '{headings[j]}'. {remedy}")
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Add them below it.")
    return replace(table, columns=dict(zip(names, columns, strict=True)))

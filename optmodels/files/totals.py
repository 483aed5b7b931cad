"""Rows that sum up a table, and are no part of its data."""

import re
from collections.abc import Iterator

import numpy as np

from optmodels.files import numbers, reading
from optmodels.files.tables import Table, key
from solvers.program import Floats, Mask

_SUM = r"(grand_|sub_?|row_|column_)?totals?|sum"
_STATISTIC = r"average|avg|mean|median|mtbf|mttf"
# Any other word may make a name of it, as in `Total loss`.
_OF_WHAT = (
    r"(_(of|all|counts?|costs?|upkeep|observed|observations|transitions|probability|units|failures|hours|time|life"
    r"|age|years|from|to|in|out))*"
)
_TOTAL = re.compile(rf"({_SUM}){_OF_WHAT}")
_SUMMARY = re.compile(rf"({_SUM}|{_STATISTIC}){_OF_WHAT}")
_BEGINNING = re.compile(rf"\W*({_SUM.replace('_', '[ _-]')}|{_STATISTIC})(?![^\W_])", re.IGNORECASE)
ROUNDING = 1e-3  # a total may be of amounts that are shown rounded
_MOST_ADDED = 200  # with more such labels than this, they are names


def is_total(cell: object) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(key(cell)))


def may_be_summary(cell: object) -> bool:
    return isinstance(cell, str) and bool(_BEGINNING.match(cell))


def without(table: Table, rows: Mask) -> Table:
    if not rows.any() or rows.all():
        return table
    reading.notice(f"{table.place(np.flatnonzero(rows))}: a total is not part of the data, so it was left out.")
    return table.taken(np.flatnonzero(~rows))


def without_summaries(table: Table, like_data: Mask, also: str | None = None) -> Table:
    """Without its totals, and the averages at its foot. A row's label is its first cell, or that in the column `also`.

    The rows `like_data` hold something that a summary seldom does, such as a year of their own.
    """
    labels = _labels(table, also)
    if not labels:
        return table
    plain = {row for row, text in labels.items() if _SUMMARY.fullmatch(key(text))}
    # `Average` is also a grade of condition.
    plain -= {row for row in plain if key(labels[row]) == "average" and row == len(table) - 1 and not _is_mean(table)}
    unlike_data = {row for row in labels if not like_data[row]}
    totals = {row for row in unlike_data if is_total(labels[row])}
    if len(labels) <= _MOST_ADDED:
        totals |= {row for row in labels if (row in unlike_data or is_total(labels[row])) and _adds_up(table, row)}

    foot = len(table)
    while foot - 1 in totals or foot - 1 in unlike_data:
        foot -= 1
    foot = min((row for row in plain | totals if row >= foot), default=len(table))
    position = np.arange(len(table))
    left_out = np.isin(position, list(totals)) | (position >= foot)

    if max(totals, default=0):
        stray = (position > max(totals)) & ~left_out & ~like_data
        table.refuse(stray, "", "this row is below the total. If it is data, move it above; if not, delete it.")
    doubtful = sorted(row for row in unlike_data if not left_out[row])
    if doubtful:
        reading.notice(
            f"{table.place(doubtful)}: '{labels[doubtful[0]]}' was read as data. If it sums up other rows, delete it."
        )
    return without(table, left_out)


def _labels(table: Table, also: str | None) -> dict[int, str]:
    """The labels that begin like a summary's, by row."""
    found: dict[int, str] = {}
    unlabelled = np.ones(len(table), dtype=bool)
    for name, cells in table.columns.items():
        if name == also or unlabelled.any():
            rows = np.flatnonzero(cells.where(may_be_summary) & (unlabelled | (name == also)))
            found |= {row: cells[row] for row in rows.tolist()}
            unlabelled &= table.empty(name)
    return found


def _adds_up(table: Table, row: int) -> bool:
    """Whether one of the row's numbers is the sum of several above it."""
    return any(
        np.count_nonzero(above) > 1 and np.isclose(above.sum(), own, rtol=ROUNDING, atol=0)
        for own, above in _numbers_above(table, row)
    )


def _is_mean(table: Table) -> bool:
    """Whether one of the last row's numbers is the mean of those above it, to the nearest whole number."""
    return any(
        len(set(above)) > 1 and abs(above.mean() - own) <= 0.5 for own, above in _numbers_above(table, len(table) - 1)
    )


def _numbers_above(table: Table, row: int) -> Iterator[tuple[float, Floats]]:
    """Each positive number in the row, with those above it."""
    for cells in table.columns.values():
        own = np.fmax(*numbers.parse(cells[row]))
        if own > 0:
            above = np.array([np.fmax(*numbers.parse(cell)) for cell in cells.distinct])[cells.codes[:row]]
            yield own, above[~np.isnan(above)]

"""Fit a table into a width without breaking a word or a number: wrap cells at spaces, then split the columns."""

from collections.abc import Sequence
from typing import NamedTuple

from rich.cells import cell_len

from optmodels.reports.blocks import Table

GAP = 2
# Text is not wrapped narrower than this if the table can be split instead.
_READABLE = 12


class Part(NamedTuple):
    """Some of a table's columns, and the width of each in characters."""

    columns: list[int]
    widths: list[int]


def parts(table: Table, rows: Sequence[Sequence[str]], width: int) -> list[Part]:
    """Every part begins with the columns that tell the rows apart."""
    columns = list(zip(table.header, *rows, strict=True))
    full = [max(map(cell_len, column)) for column in columns]
    longest = [max((cell_len(word) for cell in column for word in cell.split()), default=0) for column in columns]
    least = [max(word, 1) for word in longest]
    if _total(least) <= width:
        return [_filled(list(range(len(columns))), least, full, width)]

    least = [max(word, min(whole, _READABLE)) for word, whole in zip(least, full, strict=True)]
    keys = _keys(rows, least, width // 2)
    groups = [list(keys)]
    for column in range(len(keys), len(columns)):
        if len(groups[-1]) > len(keys) and _total([least[j] for j in (*groups[-1], column)]) > width:
            groups.append(list(keys))
        groups[-1].append(column)
    return [_filled(group, least, full, width) for group in groups]


def _keys(rows: Sequence[Sequence[str]], least: list[int], room: int) -> range:
    count = 1
    while len({tuple(row[:count]) for row in rows}) < len(rows) and count + 1 < len(least):
        if _total(least[: count + 1]) > room:
            break
        count += 1
    return range(count)


def _filled(columns: list[int], least: list[int], full: list[int], width: int) -> Part:
    """Spare room goes to the narrowest column that wraps. Only a word wider than the page is broken."""
    widths = {column: least[column] for column in columns}
    for _ in range(_total(list(widths.values())) - width):
        widest = max(widths, key=widths.__getitem__)
        widths[widest] = max(1, widths[widest] - 1)
    for _ in range(width - _total(list(widths.values()))):
        wrapped = [column for column in columns if widths[column] < full[column]]
        if wrapped:
            widths[min(wrapped, key=widths.__getitem__)] += 1
    return Part(columns, list(widths.values()))


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + GAP * (len(widths) - 1)

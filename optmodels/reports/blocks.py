"""The blocks of a report. They hold plain text, and each renderer escapes it in its own way."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from optmodels.reports import formulas
from optmodels.reports.formulas import Atom, Formula

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 200
# In a column, this share of its largest number is rounding error; but a number is not noise because another is huge.
_NOISE = 1e-14
_LARGEST_NOISE = 1e-12
# A column has no more decimals than this, unless its smallest number needs them to show its first digits.
_USUAL_DECIMALS = 6
_LEAST_DIGITS = 3


def number(value: float, digits: int = 8) -> str:
    if 10**digits <= abs(value) < 1e15:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def cell(value: Any, digits: int = 8) -> str:
    if isinstance(value, str | int) and not isinstance(value, bool):  # the commonest, and the quickest to tell
        return str(value)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return ", ".join(cell(part, digits) for part in value)
    return number(float(value), digits) if isinstance(value, Real) and not isinstance(value, Integral) else str(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: Literal["plain", "lead", "good", "bad", "note"] = "plain"


class Cut(NamedTuple):
    """How many rows a long table has, and the file of a saved answer that has them all."""

    total: int
    saved_in: str


@dataclass(frozen=True)
class Table:
    caption: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    numeric: tuple[bool, ...]
    total: int  # rows, of which only the first may be held
    brief: bool  # whether the terminal may cut it short
    saved_in: str  # the file of a saved answer that has every row
    width: int | None = None  # the most characters that a line of it may take in the terminal

    @classmethod
    def of(
        cls,
        caption: str,
        header: Iterable[Any],
        rows: Iterable[Iterable[Any]],
        *,
        cut: Cut | None = None,
        digits: int = 8,
        even: bool = True,
        brief: bool = False,
        width: int | None = None,
    ) -> Table:
        """With a `cut`, only the first MOST_ROWS of `rows` are drawn. A column that mixes units is not `even`."""
        held = [tuple(row) for row in (rows if cut is None else islice(rows, MOST_ROWS))]
        names = tuple(map(str, header))
        columns = [[row[j] for row in held] for j in range(len(names))]
        numeric = tuple(any(map(_is_number, column)) for column in columns)
        written = [_evenly(column, digits) if even else [cell(value, digits) for value in column] for column in columns]
        total, saved_in = cut or (len(held), "report.html")
        text = tuple(zip(*written, strict=True))
        return cls(caption, names, text, numeric, total, brief or cut is not None, saved_in, width)

    def omitted(self, shown: int) -> str:
        if self.total <= shown:
            return ""
        return f"... and {counted(self.total - shown, 'more row')}. With --out DIR, {self.saved_in} has them all."


def _is_number(value: Any) -> bool:
    return not isinstance(value, str | bool) and isinstance(value, Real)


def _evenly(column: Sequence[Any], digits: int) -> list[str]:
    """All with the same decimals, unless their sizes are too far apart. Rounding noise is shown as 0."""
    if set(map(type, column)) == {str}:
        return list(column)
    sizes = [abs(value) for value in column if isinstance(value, float) and math.isfinite(value)]
    largest = max(sizes, default=0.0)
    noise = min(_NOISE * largest, _LARGEST_NOISE)
    column = [0.0 if isinstance(value, float) and abs(value) <= noise else value for value in column]
    sizes = [size for size in sizes if size > noise]
    if not sizes or largest >= 1e15:
        return [cell(value, digits) for value in column]
    wanted = min(digits - 1 - math.floor(math.log10(largest)), _USUAL_DECIMALS)
    decimals = max(0, wanted, _LEAST_DIGITS - 1 - math.floor(math.log10(min(sizes))))
    while decimals and all(round(size, decimals - 1) == round(size, decimals) for size in sizes):
        decimals -= 1
    if decimals > max(_USUAL_DECIMALS, digits + 2 - len(f"{largest:.0f}")):
        return [cell(value, digits) for value in column]
    return [f"{v:.{decimals}f}" if _is_number(v) and math.isfinite(v) else cell(v, digits) for v in column]


@dataclass(frozen=True)
class Line:
    """One line of mathematics: what it is, and its formula."""

    lead: str
    formula: Formula

    @property
    def text(self) -> str:
        return formulas.as_text(self.formula)

    def broken(self, width: int) -> list[Formula]:
        """Whole terms, as many to a line as fit in `width` characters."""
        lines: list[list[Atom]] = []
        for term in formulas.terms(self.formula):
            if not lines or len(formulas.as_text([*lines[-1], *term])) > width:
                lines.append([])
            lines[-1] += term
        return list(lines)


@dataclass(frozen=True)
class Math:
    lines: Sequence[Line]


@dataclass(frozen=True)
class Pictures:
    """Drawn only by a renderer that shows them."""

    draw: Callable[[], Sequence[Figure]]


@dataclass(frozen=True)
class Code:
    """Material for repeating a run. The terminal leaves it out."""

    caption: str
    text: Callable[[], str]


Block = Heading | Paragraph | Table | Math | Pictures | Code

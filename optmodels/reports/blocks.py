"""The blocks of a report. They hold plain text, and each renderer escapes it in its own way."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

from optmodels.reports import formulas
from optmodels.reports.formulas import Atom, Formula

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 200


def number(value: float, digits: int = 8) -> str:
    if 10**digits <= abs(value) < 1e15:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def cell(value: Any, digits: int = 8) -> str:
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


@dataclass(frozen=True)
class Table:
    caption: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    numeric: tuple[bool, ...]
    total: int  # rows, of which only the first may be held
    brief: bool  # whether the terminal may cut it short
    width: int | None = None  # the most characters that a line of it may take in the terminal

    @classmethod
    def of(
        cls,
        caption: str,
        header: Iterable[Any],
        rows: Iterable[Iterable[Any]],
        *,
        total: int | None = None,
        digits: int = 8,
        brief: bool = False,
        width: int | None = None,
    ) -> Table:
        """With a `total`, only the first MOST_ROWS of `rows` are drawn."""
        held = [tuple(row) for row in (rows if total is None else islice(rows, MOST_ROWS))]
        names = tuple(map(str, header))
        numeric = tuple(
            any(isinstance(row[j], Real) and not isinstance(row[j], bool) for row in held) for j in range(len(names))
        )
        text = tuple(tuple(cell(value, digits) for value in row) for row in held)
        return cls(caption, names, text, numeric, total or len(held), brief or total is not None, width)

    def omitted(self, shown: int) -> str:
        return f"... and {counted(self.total - shown, 'more row')}." if self.total > shown else ""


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

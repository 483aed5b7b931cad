"""Whether a series' amounts are in the same money as the price, or in thousands or percent."""

import re
from collections.abc import Sequence

import numpy as np

from optmodels.files.tables import Table, label
from solvers.errors import InputError
from solvers.program import Floats

_SCALED = re.compile(
    r"(?<!\d)000|1000s?\b|thousand|million|lakh|\b(mio|tsd|[kmt] ?(eur|usd|gbp|chf))\b|"
    r"(?<=[$£€(\[])(k|mn?)\b|(?<![&\w])(?<!& )(k|mn?)(?= ?[$£€])",  # not the M of O&M
    re.IGNORECASE,
)
_PERCENT = re.compile(r"(?<![\d ]) *%|per ?cent|pct", re.IGNORECASE)  # not `incl. 20% VAT`
# Bounds on a series' largest amount over the price. Any resale that is given in thousands is below the first.
_LEAST = 1e-3
_USUAL = (1e-2, 10.0)  # where a heading states a scale, so that a series may well be a thousandfold out


def checked(table: Table, columns: Sequence[str], amounts: Floats, name: str, price: float, unit: object) -> Floats:
    """The sum of `columns` is `amounts`. Until the series' `unit` is given, refuse any that may need one.

    With a unit, a cell such as `70%` is 70.
    """
    signs = [_has_percent_signs(table, column) for column in columns]
    marks = {(sign, *_marks(table.heading(column))) for sign, column in zip(signs, columns, strict=True)}
    place = f"{table.name}, column {' + '.join(repr(table.heading(column)) for column in columns)}"
    if len(marks) > 1:
        raise InputError(f"{place}: these are on different scales, so they cannot be added up. Put them on one.")
    [(has_signs, is_percent, _)] = marks
    largest = float(np.abs(amounts).max())
    if has_signs and unit != "percent" and (unit is not None or price != 1):
        raise InputError(f'{place}: these are percentages. If they are of the price, set {name}_unit = "percent".')
    if unit is not None:
        return amounts * 100 if has_signs else amounts
    least, most = _USUAL if any(_marks(table.heading(column))[1] for column in table.columns) else (_LEAST, np.inf)
    if largest and price and ((is_percent and price != 100 and not has_signs) or not least <= largest / price <= most):
        raise InputError(
            f"{place}: the amounts reach {largest:g}, beside a price of {price:g}, so they may be on another scale. "
            f'Say what 1 stands for: {name}_unit = "percent" for 1% of the price, "price" for all of it, or a number '
            "such as 1000 for that much of the price's money. To read them as they stand, set it to 1."
        )
    return amounts


def _marks(heading: str) -> tuple[bool, str]:
    """Whether a heading says percent, and its word for thousands or the like."""
    scale = _SCALED.search(heading)
    return bool(_PERCENT.search(heading)), scale[0].casefold() if scale else ""


def _has_percent_signs(table: Table, column: str) -> bool:
    """In the amounts that are not 0. Some with the sign and some without are refused."""
    cells = table.columns[column]
    signed = cells.where(lambda cell: "%" in label(cell))
    if signed.any():
        bare = ~signed & cells.where(lambda cell: re.search("[1-9]", label(cell)))
        table.refuse(bare, column, "this has no percent sign, though others have. Write them all in one way.")
    return bool(signed.any())

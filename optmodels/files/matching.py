"""Find the label that a cell means, where one side has text and the other numbers."""

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cache
from typing import Any

import numpy as np

from optmodels.files import numbers
from optmodels.files.columns import Column
from optmodels.files.labels import label
from solvers.program import Integers


def places(labels: Sequence[Hashable], cells: Column, *, decimal_comma: bool = False) -> Integers:
    """Where each cell stands among the `labels`, or -1.

    A label matches itself, then its text, then the number that it spells: 1 finds '1', and 7 finds '007' if nothing
    else spells 7.
    """
    exact = {name: place for place, name in enumerate(labels)}
    spellings = cache(lambda: _spellings(labels))

    def place_of(cell: Any) -> int:
        if cell in exact:
            return exact[cell]
        readings = numbers.parse(label(cell))[:: -1 if decimal_comma else 1]
        values = map(_rounded, readings)
        return next((spellings()[own] for own in (label(cell), *values) if own in spellings()), -1)

    return np.fromiter(map(place_of, cells.distinct), np.intp, len(cells.distinct))[cells.codes]


def _spellings(labels: Sequence[Hashable]) -> dict[Any, int]:
    values = [_rounded(numbers.parse(name).point) for name in labels]
    times = Counter(values)
    found: dict[Any, int] = {value: place for place, value in enumerate(values) if times[value] == 1}
    for place, name in enumerate(labels):
        text = label(name)
        found[f"'{text}"] = place  # an apostrophe is how we keep a label from being run as a formula
        if isinstance(name, bool):
            found |= {text.lower(): place, text.upper(): place, float(name): place}
    return found | {label(name): place for place, name in enumerate(labels)}


def _rounded(value: float) -> float:
    """Without the last digits, which pandas may change when it reads a CSV file."""
    return float(f"{value:.13g}")

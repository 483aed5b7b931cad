"""`om.ahp`: pairwise judgements in any of the shapes in which people hold them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from formulations.ahp import Priorities, priorities, synthesise
from optmodels.files import numbers, shapes
from solvers.errors import InputError, suggest


def ahp(
    comparisons: Any,
    method: str = "eigenvector",
    *,
    labels: Sequence[Hashable] | None = None,
    alternatives: Mapping[Hashable, Any] | None = None,
) -> Priorities:
    """Weights from pairwise judgements, by `eigenvector`, `column-mean` or `geometric-mean`.

    `comparisons` is a matrix, a DataFrame, a file, or pairs: `{("cost", "safety"): 3}` or a list of such
    triples. Pairs may be missing while the rest connect. For a hierarchy, `comparisons` judges the criteria
    and `alternatives` holds each criterion's comparisons, or the result of a deeper `ahp`.
    """
    frame = _frame(comparisons, labels)
    try:
        own = priorities(frame, method)
    except InputError as error:
        raise (InputError(f"{comparisons}: {error}") if isinstance(comparisons, str | PathLike) else error) from None
    if alternatives is None:
        return own
    below = {name: part if isinstance(part, Priorities) else ahp(part, method) for name, part in alternatives.items()}
    return synthesise(own, below)


def _frame(comparisons: Any, labels: Sequence[Hashable] | None) -> pd.DataFrame:
    if isinstance(comparisons, str | PathLike):
        comparisons = shapes.read_matrix(comparisons)
    if isinstance(comparisons, Mapping):
        return _from_pairs([(*_pair(pair), ratio) for pair, ratio in comparisons.items()], labels)
    if isinstance(comparisons, pd.DataFrame):
        frame = _aligned(comparisons)
        comparisons = frame.to_numpy()
        labels = list(frame.index) if labels is None else labels
    try:
        rows = [list(row) for row in comparisons]
    except TypeError:
        raise InputError("Give the comparisons as a square matrix, or as pairs: {('a', 'b'): 3}.") from None
    if rows and all(len(row) == 3 and isinstance(row[0], str) and _is_name(row[0]) for row in rows):
        return _from_pairs(rows, labels)
    index = pd.RangeIndex(len(rows)) if labels is None else pd.Index(labels, tupleize_cols=False)
    if not rows or any(len(row) != len(rows) for row in (*rows, index)) or not index.is_unique:
        raise InputError(f"The matrix has {len(rows)} rows; it needs as many columns, and as many distinct labels.")
    matrix = [[_ratio(cell, index[i], index[j]) for j, cell in enumerate(row)] for i, row in enumerate(rows)]
    return pd.DataFrame(matrix, index, index)


def _aligned(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns in the order of the rows."""
    if isinstance(frame.index, pd.RangeIndex) and len(frame) == len(frame.columns):
        return frame.set_axis(frame.columns)
    if isinstance(frame.columns, pd.RangeIndex):
        return frame
    folded = {str(name).casefold(): name for name in frame.columns}
    unmatched = [name for name in frame.index if str(name).casefold() not in folded]
    if unmatched:
        name = unmatched[0]
        raise InputError(f"The row '{name}' has no column of that name. {suggest(name, frame.columns)}")
    matched = [name if name in frame.columns else folded[str(name).casefold()] for name in frame.index]
    return frame[matched] if len(frame) == len(frame.columns) else frame


def _from_pairs(triples: Sequence[Sequence[Any]], labels: Sequence[Hashable] | None) -> pd.DataFrame:
    named = [name for first, second, _ in triples for name in (first, second)]
    index = pd.Index(list(dict.fromkeys(named if labels is None else labels)), tupleize_cols=False)
    if index.empty:
        raise InputError("There are no judgements. Give at least one pair: {('a', 'b'): 3}.")
    unknown = [name for name in named if name not in index]
    if unknown:
        name = unknown[0]
        raise InputError(f"Unknown item '{name}'. {suggest(name, index)}")
    matrix = np.full((len(index), len(index)), np.nan)
    for first, second, ratio in triples:
        at = index.get_loc(first), index.get_loc(second)
        if not np.isnan(matrix[at]):
            raise InputError(f"{first} over {second} is judged twice. Keep one judgement.")
        matrix[at] = _ratio(ratio, first, second)
    return pd.DataFrame(matrix, index, index)


def _pair(key: Any) -> tuple[Hashable, Hashable]:
    if not (isinstance(key, tuple) and len(key) == 2):
        raise InputError(f"{key!r} is not a pair. Write each judgement like {{('cost', 'safety'): 3}}.")
    return key


def _is_name(text: str) -> bool:
    return bool(text.strip()) and np.isnan(numbers.parse(text).point)


def _ratio(cell: Any, first: Hashable, second: Hashable) -> float:
    if cell is None or pd.isna(cell) or cell == "":
        return np.nan
    value = numbers.parse(cell).point
    if np.isnan(value):
        raise InputError(f"{first} over {second} is {cell!r}; give a positive number such as 3 or '1/3'.")
    return value

"""`om.ahp`: pairwise judgements in any of the shapes in which people hold them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from formulations.ahp import Priorities, pooled, priorities, synthesise
from optmodels.files import comparisons as matrix_files
from optmodels.files import numbers, tables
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

    Several judges' comparisons go in a list, or in a dict by name. They are pooled by their geometric mean.
    """
    judges = _judges(comparisons)
    own = _of_one(comparisons, method, labels)[1] if judges is None else _of_several(judges, method, labels)
    if alternatives is None:
        return own
    if not isinstance(alternatives, Mapping):
        raise InputError(
            "alternatives must be a dict that holds, for each criterion, the comparisons of the alternatives under "
            "it: {'cost': {('A', 'B'): 2}, ...}. To name the rows of a matrix, use labels=[...]."
        )
    below = {name: part if isinstance(part, Priorities) else ahp(part, method) for name, part in alternatives.items()}
    return synthesise(own, dict(zip(_spelt_as(list(below), own.weights.index), below.values(), strict=True)))


def _of_one(comparisons: Any, method: str, labels: Sequence[Hashable] | None) -> tuple[pd.DataFrame, Priorities]:
    frame = _frame(comparisons, labels)
    try:
        return frame, priorities(frame, method)
    except InputError as error:
        raise (InputError(f"{comparisons}: {error}") if isinstance(comparisons, str | PathLike) else error) from None


def _of_several(judges: Mapping[Hashable, Any], method: str, labels: Sequence[Hashable] | None) -> Priorities:
    frames = {}
    for judge, comparisons in judges.items():
        try:
            frame, _ = _of_one(comparisons, method, None)
            is_labelled = not frame.index.equals(pd.RangeIndex(len(frame)))
            frames[judge] = frame if is_labelled or labels is None else _frame(comparisons, labels)
        except InputError as error:
            raise InputError(f"Judge {judge}: {error}") from None
    items = next(iter(frames.values())).index if labels is None else labels
    for judge, frame in frames.items():
        index = pd.Index(_spelt_as(frame.index, items), tupleize_cols=False)
        frames[judge] = pd.DataFrame(frame.to_numpy(), index, index)
    return pooled(frames, method, labels)


def _spelt_as(names: Sequence[Hashable], items: Sequence[Hashable]) -> list[Hashable]:
    """A file's labels are text, so its item '1' is the item 1 of pairs that are given in Python."""
    by_text = {tables.label(item): item for item in items}
    spelt = [name if name in items else by_text.get(tables.label(name), name) for name in names]
    return spelt if len(set(spelt)) == len(spelt) else list(names)


def _judges(comparisons: Any) -> Mapping[Hashable, Any] | None:
    """Each judge's comparisons, if there are several. Those in a list are numbered from 1."""

    def is_whole(part: Any) -> bool:
        if _is_row(part):
            return _is_row(next(iter(part), None))
        return isinstance(part, str | PathLike | Mapping | pd.DataFrame)

    if isinstance(comparisons, list | tuple) or (isinstance(comparisons, np.ndarray) and comparisons.ndim == 3):
        comparisons = dict(enumerate(comparisons, 1))
    if not isinstance(comparisons, Mapping) or not comparisons or any(isinstance(k, tuple) for k in comparisons):
        return None
    return comparisons if all(map(is_whole, comparisons.values())) else None


def _is_row(given: Any) -> bool:
    return isinstance(given, list | tuple | np.ndarray)


def _frame(comparisons: Any, labels: Sequence[Hashable] | None) -> pd.DataFrame:
    if isinstance(comparisons, str | PathLike):
        comparisons = matrix_files.read(comparisons)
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
    if _are_triples(rows):
        return _from_pairs(rows, labels)
    index = pd.RangeIndex(len(rows)) if labels is None else pd.Index(labels, tupleize_cols=False)
    if not rows or any(len(row) != len(rows) for row in (*rows, index)) or not index.is_unique:
        raise InputError(f"The matrix has {len(rows)} rows; it needs as many columns, and as many distinct labels.")
    matrix = [[_ratio(cell, index[i], index[j]) for j, cell in enumerate(row)] for i, row in enumerate(rows)]
    return pd.DataFrame(matrix, index, index)


def _are_triples(rows: list[list[Any]]) -> bool:
    """Items that are called 1, 2, 3 make triples look like a matrix, until its diagonal is seen not to hold 1."""
    if not rows or any(len(row) != 3 for row in rows):
        return False
    if all(isinstance(row[0], str) and _is_name(row[0]) for row in rows):
        return True
    numbered = all(isinstance(first, Integral) and isinstance(second, Integral) for first, second, _ in rows)
    is_matrix = len(rows) == 3 and all(row[place] == 1 for place, row in enumerate(rows))
    return numbered and not is_matrix and all(first != second for first, second, _ in rows)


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
    return bool(text.strip()) and not tables.is_dash(text) and np.isnan(numbers.parse(text).point)


def _ratio(cell: Any, first: Hashable, second: Hashable) -> float:
    if cell is None or (not _is_row(cell) and (pd.isna(cell) or cell == "" or tables.is_dash(cell))):
        return np.nan
    value = numbers.parse(cell).point
    if np.isnan(value):
        raise InputError(f"{first} over {second} is {cell!r}; give a positive number such as 3 or '1/3'.")
    return value

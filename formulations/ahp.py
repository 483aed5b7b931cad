"""The analytic hierarchy process: weights from pairwise judgements.

Entry (i, j) of a matrix says how many times i is preferred to j. NaN marks a pair that was not judged.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from formulations import tolerances
from solvers.errors import InputError, require_choice, suggest
from solvers.program import Floats

ACCEPTABLE_RATIO = 0.1
# The mean consistency index of random matrices of order 3 to 10.
_SAATY_INDEX = (0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45, 1.49)


@dataclass(frozen=True)
class Judgement:
    """`first` was judged `given` times `second`; the other judgements imply `implied`."""

    first: Hashable
    second: Hashable
    given: float
    implied: float

    def __str__(self) -> str:
        return f"{self.first} over {self.second} is judged {self.given:.3g}; the rest imply {self.implied:.3g}"


@dataclass(frozen=True, eq=False)
class Priorities:
    """Weights that sum to 1. In a hierarchy, the consistency figures are those of its worst matrix."""

    weights: pd.Series
    method: str
    consistency_ratio: float
    random_index: float
    random_index_source: str
    revisit: Judgement | None  # the judgement most at odds with the rest
    criteria: pd.Series | None = None  # in a hierarchy: the criteria's weights
    local: pd.DataFrame | None = None  # and the alternatives' weights under each criterion
    judges: Mapping[Hashable, Priorities] = field(default_factory=dict)  # if several were pooled: each one's own

    @property
    def consistent(self) -> bool:
        return self.consistency_ratio <= ACCEPTABLE_RATIO

    def __repr__(self) -> str:
        weights = ", ".join(f"{label}: {weight:.3f}" for label, weight in self.weights.head(8).items())
        more = ", ..." if len(self.weights) > 8 else ""
        flag = "" if self.consistent else f", inconsistent: {self.revisit}"
        for judge, own in self.judges.items():
            flag += f"; judge {judge}: {own.consistency_ratio:.3f}{'' if own.consistent else ', inconsistent'}"
        return f"<Priorities {weights}{more}; consistency ratio {self.consistency_ratio:.3f}{flag}>"


def priorities(judgements: pd.DataFrame, method: str = "eigenvector") -> Priorities:
    require_choice("AHP method", method, METHODS)
    matrix = _reciprocal(judgements)
    order = len(matrix)
    index, source = random_index(order)
    excess = _principal(matrix)[0] - order
    ratio = excess / (order - 1) / index if index and excess > tolerances.CONSISTENT else 0.0
    weights = pd.Series(METHODS[method](matrix), judgements.index, name="weight")
    revisit = _most_discordant(matrix, judgements.index) if ratio else None
    return Priorities(weights, method, ratio, index, source, revisit)


def pooled(
    judgements: Mapping[Hashable, pd.DataFrame], method: str, labels: Sequence[Hashable] | None = None
) -> Priorities:
    """Each pair gets the geometric mean of the judges who judged it, which keeps the matrix reciprocal."""
    items = next(iter(judgements.values())).index if labels is None else pd.Index(labels, tupleize_cols=False)
    logs = []
    for judge, frame in judgements.items():
        if set(frame.index) != set(items):
            raise InputError(
                f"Judge {judge} compares {', '.join(map(str, frame.index))}, but the items are "
                f"{', '.join(map(str, items))}. Give every judge the same items, under the same labels."
            )
        order = frame.index.get_indexer(items)
        logs.append(np.log(_reciprocal(frame))[np.ix_(order, order)])
    means = np.ma.masked_invalid(logs).mean(axis=0).filled(np.nan)
    group = priorities(pd.DataFrame(np.exp(means), items, items), method)
    return replace(group, judges={judge: priorities(frame, method) for judge, frame in judgements.items()})


def synthesise(criteria: Priorities, alternatives: Mapping[Hashable, Priorities]) -> Priorities:
    """Each alternative's weights under the criteria, averaged by the criteria's weights."""
    names = criteria.weights.index
    unknown = [name for name in alternatives if name not in names]
    if unknown:
        name = unknown[0]
        raise InputError(f"'{name}' is not one of the criteria. {suggest(name, names)}")
    missing = [name for name in names if name not in alternatives]
    if missing:
        name = missing[0]
        raise InputError(f"The alternatives are not compared under '{name}'; add their judgements.")
    local = pd.concat({name: alternatives[name].weights for name in names}, axis=1, sort=False)
    gaps = np.argwhere(local.isna().to_numpy())
    if gaps.size:
        row, column = gaps[0]
        raise InputError(f"'{local.index[row]}' is not compared under '{names[column]}'; add it there.")
    worst = max([criteria, *alternatives.values()], key=lambda part: part.consistency_ratio)
    weights = (local @ criteria.weights).rename("weight")
    return replace(
        worst, weights=weights, method=criteria.method, criteria=criteria.weights, local=local, judges=criteria.judges
    )


def random_index(order: int) -> tuple[float, str]:
    """The index, and where it comes from."""
    if order <= 10:
        return (_SAATY_INDEX[order - 3] if order > 2 else 0.0), "Saaty (1980)"
    return (1.7699 * order - 4.3513) / (order - 1), "Alonso and Lamata (2006)"


def eigenvector(matrix: Floats) -> Floats:
    return _principal(matrix)[1]


def column_mean(matrix: Floats) -> Floats:
    """Divide each column by its sum, then average each row. Gaps take the ratio of the geometric means."""
    if np.isnan(matrix).any():
        weights = geometric_mean(matrix)
        matrix = np.where(np.isnan(matrix), np.divide.outer(weights, weights), matrix)
    return np.asarray((matrix / matrix.sum(axis=0)).mean(axis=1))


def geometric_mean(matrix: Floats) -> Floats:
    """The least-squares fit to the judgements' logarithms: the rows' geometric means, if none is missing."""
    logs = np.linalg.solve(_laplacian(matrix), np.nansum(np.log(matrix), axis=1))
    return np.asarray(np.exp(logs) / np.exp(logs).sum())


METHODS: dict[str, Callable[[Floats], Floats]] = {
    "eigenvector": eigenvector,
    "column-mean": column_mean,
    "geometric-mean": geometric_mean,
}


def _principal(matrix: Floats) -> tuple[float, Floats]:
    """The Perron root and vector. A gap counts as agreeing with the weights, as in Harker's method."""
    roots, vectors = np.linalg.eig(np.nan_to_num(matrix) + np.diag(np.isnan(matrix).sum(axis=1)))
    largest = int(np.argmax(roots.real))
    return float(roots[largest].real), vectors[:, largest].real / vectors[:, largest].real.sum()


def _laplacian(matrix: Floats) -> Floats:
    """Of the graph of judged pairs, plus a constant that makes it invertible."""
    judged = 1.0 * ~np.isnan(matrix)
    return np.asarray(np.diag(judged.sum(axis=1)) - judged + 1)


def _most_discordant(matrix: Floats, labels: pd.Index) -> Judgement:
    """The judgement whose removal would most improve the fit of the logarithms."""
    logs = np.log(geometric_mean(matrix))
    inverse = np.linalg.inv(_laplacian(matrix))
    residual = np.nan_to_num(np.log(matrix) - np.subtract.outer(logs, logs))
    leverage = np.add.outer(inverse.diagonal(), inverse.diagonal()) - 2 * inverse
    left_out = residual / np.maximum(1 - leverage, tolerances.CHECK)
    gain = np.where(matrix >= 1, residual * left_out, 0.0)
    i, j = np.argwhere(gain >= gain.max() * (1 - tolerances.CHECK))[0]
    return Judgement(labels[i], labels[j], float(matrix[i, j]), float(matrix[i, j] / np.exp(left_out[i, j])))


def _reciprocal(judgements: pd.DataFrame) -> Floats:
    """The checked matrix. Of two opposite entries the larger is kept, since the smaller is often rounded."""
    labels = judgements.index
    matrix = judgements.to_numpy(dtype=float, copy=True)
    impossible = np.argwhere((matrix <= 0) | np.isinf(matrix))
    if impossible.size:
        i, j = impossible[0]
        raise InputError(
            f"{labels[i]} over {labels[j]} is {matrix[i, j]:g}; give a positive number, or leave it empty."
        )
    not_one = np.flatnonzero(np.abs(matrix.diagonal() - 1) > tolerances.CHECK)
    if not_one.size:
        i = not_one[0]
        raise InputError(f"{labels[i]} over itself is {matrix[i, i]:g}; the diagonal must hold 1.")
    contradicting = np.argwhere(np.abs(matrix * matrix.T - 1) > tolerances.RECIPROCAL)
    if contradicting.size:
        i, j = contradicting[0]
        raise InputError(
            f"{labels[i]} over {labels[j]} is {matrix[i, j]:g}, but the reverse is {matrix[j, i]:g}. "
            f"Make it {1 / matrix[i, j]:.4g}, or leave it empty."
        )
    np.fill_diagonal(matrix, 1.0)
    leads = (matrix > matrix.T) | np.isnan(matrix.T) | np.triu(matrix == matrix.T)
    matrix = np.where(leads, matrix, 1 / matrix.T)
    groups, group = csgraph.connected_components(~np.isnan(matrix))
    if groups > 1:
        apart = labels[int(np.argmax(group != group[0]))]
        raise InputError(f"No chain of judgements links {labels[0]} to {apart}; add one between them.")
    return np.asarray(matrix)

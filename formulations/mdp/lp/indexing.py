"""Pyomo's sets for an MDP, and the sums in its rows, looked up by state or by pair."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from formulations.mdp.process import Process
from solvers.program import Floats, Integers

Label = tuple[Any, ...]
ByLabel = Mapping[Label, Any]


@dataclass(frozen=True, eq=False)
class Index:
    """The labels of the states and of the pairs, as Pyomo passes them to a rule."""

    states: list[Label]
    pairs: list[Label]
    pair_states: Integers

    @classmethod
    def of(cls, process: Process) -> Index:
        return cls(_tuples(process.states), _tuples(process.pair_labels), process.pair_states)

    def by_state(self, items: Iterable[Any]) -> ByLabel:
        return dict(zip(self.states, items, strict=True))

    def by_pair(self, items: Iterable[Any]) -> ByLabel:
        return dict(zip(self.pairs, items, strict=True))

    def of_state(self, variable: Any) -> ByLabel:
        """For each pair, the member of a variable that belongs to its state."""
        members = list(variable.values())
        return self.by_pair(members[state] for state in self.pair_states.tolist())


def labelled_model(name: str, process: Process) -> tuple[Any, Index]:
    """A model that holds nothing but its sets."""
    index = Index.of(process)
    model = pyo.ConcreteModel(name)
    model.states = pyo.Set(initialize=index.states, dimen=process.states.nlevels)
    model.actions = pyo.Set(initialize=list(process.actions))
    model.pairs = pyo.Set(initialize=index.pairs, dimen=process.pair_labels.nlevels, doc="A state and an action.")
    return model, index


def sums(matrix: Any, variable: Any) -> Iterator[Any]:
    """`matrix @ variable`, row by row. Several times quicker than `sum()`, which copies as it goes."""
    matrix = sparse.csr_array(matrix)
    members = list(variable.values())
    terms = [
        members[column] if entry == 1 else MonomialTermExpression((entry, members[column]))
        for entry, column in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    ]
    starts = matrix.indptr.tolist()
    return (LinearExpression(terms[first:end]) if end > first else 0 for first, end in pairwise(starts))


def weighted_sum(weights: Floats, variable: Any) -> Any:
    return next(sums(weights[np.newaxis], variable))


def _tuples(labels: pd.Index) -> list[Label]:
    return list(zip(*(labels.get_level_values(i).tolist() for i in range(labels.nlevels)), strict=True))

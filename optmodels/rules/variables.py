"""Named variables, and the numbering of their combinations."""

from __future__ import annotations

import keyword
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from formulations import tolerances
from optmodels.core import sizing
from optmodels.markov.dynamics import labelled_states
from optmodels.reports.blocks import cell
from solvers.errors import InputError
from solvers.program import Integers

_TAKEN_NAMES = ("epoch", "action", "probability")
_LISTED_VALUES = 6
_MOST_VALUES = 10**8


@dataclass(frozen=True, eq=False)
class Variable:
    """`values` holds numbers or text; or objects, if it has some of each."""

    name: str
    values: np.ndarray

    @classmethod
    def of(cls, place: str, name: str, given: Any) -> Variable:
        if isinstance(given, str | Mapping | Set) or not isinstance(given, Iterable):
            raise InputError(f'{place} is {given!r}; give a list of its values, such as range(5) or ["good", "worn"].')
        if isinstance(given, range) and given[_MOST_VALUES:]:
            raise InputError(f"{place} is {given!r}, which is too many values. Use coarser steps.")
        values = [value.item() if isinstance(value, np.generic) else value for value in given]
        strange = [v for v in values if not (isinstance(v, str) or (isinstance(v, Real) and math.isfinite(v)))]
        if strange:
            raise InputError(f"{place} has the value {strange[0]!r}; each must be a finite number, a flag or text.")
        if not values or len(set(values)) < len(values):
            raise InputError(f"{place} must have at least one value, and none twice.")
        uniform = {type(value) for value in values} in ({int}, {float}, {int, float}, {bool}, {str})
        return cls(name, np.array(values, dtype=None if uniform else object))

    def __len__(self) -> int:
        return len(self.values)

    def position(self, value: Hashable) -> int:
        return self._positions.get(value, -1)

    def find(self, values: np.ndarray) -> Integers:
        """The position of each value, or -1. A number that is off only by rounding is found."""
        if self._counts and values.dtype.kind in "bi":
            positions = values - self.values[0]
            positions[(positions < 0) | (positions >= len(self))] = -1
            return np.asarray(positions)
        if self.values.dtype.kind not in "bif" or values.dtype.kind not in "biuf":
            return np.array([self._nearest(value) for value in values.tolist()], dtype=np.int64)
        order = np.argsort(self.values)
        known = self.values[order].astype(float)
        nearest = np.searchsorted((known[:-1] + known[1:]) / 2, values)
        step = np.diff(known).min() if len(known) > 1 else 1.0
        margin = tolerances.WHOLE * step + tolerances.ROUNDING * np.abs(known[nearest])
        return np.where(np.abs(values - known[nearest]) <= margin, order[nearest], -1)

    def listed(self) -> str:
        shown = [repr(value) for value in self.values[:_LISTED_VALUES].tolist()]
        if len(self) > _LISTED_VALUES:
            shown[3:] = ["...", repr(self.values.item(-1))]
        return ", ".join(shown)

    def _nearest(self, value: Hashable) -> int:
        if value in self._positions or not isinstance(value, Real) or self.values.dtype.kind not in "bif":
            return self.position(value)
        return int(self.find(np.array([float(value)]))[0])

    @cached_property
    def _counts(self) -> bool:
        return self.values.dtype.kind == "i" and bool((np.diff(self.values) == 1).all())

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {value: position for position, value in enumerate(self.values.tolist())}


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of some variables' values, numbered with the last variable changing fastest."""

    variables: tuple[Variable, ...]

    @classmethod
    def of(cls, place: str, given: Any) -> Grid:
        if not isinstance(given, Mapping) or not given:
            raise InputError(f'{place} must give each variable its values, like {{"wear": range(5)}}.')
        for name in given:
            if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
                raise InputError(f"{place}: {name!r} cannot be a variable's name. Use one word, like on_order.")
            if place == "states" and name in _TAKEN_NAMES:
                raise InputError(f"states: the name '{name}' has a meaning of its own in results. Choose another.")
        grid = cls(tuple(Variable.of(f"{place}.{name}", name, values) for name, values in given.items()))
        if grid.size > sizing.MOST_ENTRIES:
            raise InputError(
                f"The model is too large: {place} has {grid.size:,} combinations ({grid.extents}). "
                "Use fewer variables, or fewer values."
            )
        return grid

    @cached_property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.variables))

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> list[int]:
        """By how much a combination's number rises with each variable's position."""
        return [math.prod(self.shape[place + 1 :]) for place in range(len(self.shape))]

    @property
    def extents(self) -> str:
        return " by ".join(f"{len(variable):,} of {variable.name}" for variable in self.variables)

    def positions(self, numbers: Integers) -> Sequence[Integers]:
        """For each variable, the position of its value in each of these combinations."""
        return np.unravel_index(numbers, self.shape)

    def columns(self, numbers: Integers) -> dict[str, np.ndarray]:
        return {v.name: v.values[places] for v, places in zip(self.variables, self.positions(numbers), strict=True)}

    def index(self, numbers: Integers) -> pd.Index:
        levels = [pd.Index(variable.values.tolist(), name=variable.name) for variable in self.variables]
        return labelled_states(levels, self.positions(numbers))

    def words(self, number: int) -> str:
        return ", ".join(f"{name} {column.item()!r}" for name, column in self.columns(np.array([number])).items())


@dataclass(frozen=True, eq=False)
class Actions:
    """Either a list of names, which is a grid of one variable, or `composite` actions of several variables."""

    grid: Grid
    composite: bool

    @classmethod
    def of(cls, given: Any) -> Actions:
        if isinstance(given, Mapping):
            return cls(Grid.of("actions", given), composite=True)
        return cls(Grid((Variable.of("actions", "action", given),)), composite=False)

    @cached_property
    def parts(self) -> list[tuple[str, ...]]:
        """What each action does with each variable, in words: ("no repair", "order 2")."""
        return list(product(*(_wordings(variable) for variable in self.grid.variables)))

    @cached_property
    def labels(self) -> list[Hashable]:
        return [", ".join(parts) for parts in self.parts] if self.composite else self.grid.variables[0].values.tolist()


def _wordings(variable: Variable) -> list[str]:
    def words(value: Any) -> str:
        if isinstance(value, bool):
            return variable.name if value else f"no {variable.name}"
        return value if isinstance(value, str) else f"{variable.name} {cell(value, 12)}"

    return [words(value) for value in variable.values.tolist()]

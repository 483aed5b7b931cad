"""Read what a rule returns: amounts, flags or outcomes. Each reader takes one reply for each case, or one for all."""

from __future__ import annotations

import reprlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from formulations import tolerances
from optmodels.rules.cases import Cases
from solvers.errors import suggest
from solvers.program import Floats, Integers, Mask

# The usual types come first, since a test against an abstract class is slow.
_NUMBERS: Any = (float, int, Real, np.bool_)
_MAPPINGS = (dict, Mapping)
_LISTS = (tuple, list)
_OUTCOME = 'Return the variables that change, like {"wear": 0}, or a list of (probability, changes).'


class Fault(Exception):
    """What is wrong with the reply for the case in one `row`."""

    def __init__(self, row: int, words: str) -> None:
        super().__init__(words)
        self.row = int(row)


@dataclass(frozen=True, eq=False)
class Replies:
    """`given` is a list with a reply for each of the `cases`; or, if `vectorised`, the one reply for all."""

    cases: Cases
    given: Any
    vectorised: bool

    def amounts(self) -> Floats:
        amounts = _numbers(self._each(self.given), "Return a number.")
        faulty = np.flatnonzero(~np.isfinite(amounts))
        if faulty.size:
            advice = "Give a finite number: look for an overflow, and forbid an action with `allowed` instead."
            raise Fault(faulty[0], f"it returns {amounts[faulty[0]]}. {advice}")
        return amounts

    def flags(self) -> Mask:
        return np.asarray(_numbers(self._each(self.given), "Return True or False.") != 0)

    def outcomes(self) -> sparse.csr_array:
        """Cases by every combination of the variables: the probability of coming to it."""
        groups = self._outcomes_together() if self.vectorised else [self._outcomes_singly()]
        rows, chances, targets = (np.concatenate(parts) for parts in zip(*groups, strict=True))
        return sparse.csr_array((chances, (rows, targets)), shape=(len(self.cases), self.cases.grid.size))

    def _outcomes_singly(self) -> tuple[Integers, Floats, Integers]:
        rows: list[int] = []
        chances: list[float] = []
        changed: dict[str, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
        for row, reply in enumerate(self.given):
            for chance, changes in _lottery(reply, row):
                if not isinstance(chance, _NUMBERS) or not chance >= -tolerances.ROUNDING:
                    raise _improbable(row, chance)
                if chance <= 0:
                    continue
                for name, value in changes.items():
                    places, values = changed[name]
                    places.append(len(rows))
                    values.append(value)
                rows.append(row)
                chances.append(chance)
        row_of = np.array(rows, dtype=np.int64)
        targets = self.cases.state[row_of].astype(np.int64)
        for name, (places, values) in changed.items():
            targets[places] += self._shift(name, row_of[places], _as_array(values))
        return row_of, np.array(chances, dtype=float), targets

    def _outcomes_together(self) -> Iterator[tuple[Integers, Floats, Integers]]:
        for chance, changes in _lottery(self.given, 0) or [(0.0, {})]:
            chances = _numbers(self._each(chance), "A probability is a number.")
            lowest = chances.argmin()
            if not chances[lowest] >= -tolerances.ROUNDING:
                raise _improbable(int(lowest), chances.item(lowest))
            rows = np.flatnonzero(chances > 0)
            targets = self.cases.state[rows].astype(np.int64)
            for name, values in changes.items():
                same_for_all = np.isscalar(values) and rows.size
                targets += self._shift(name, rows, np.array([values]) if same_for_all else self._each(values)[rows])
            yield rows, chances[rows], targets

    def _shift(self, name: str, rows: Integers, values: np.ndarray) -> Integers:
        """By how much a state's number changes when one variable takes these values."""
        grid = self.cases.grid
        if name not in grid.names:
            row = rows[0] if rows.size else 0
            raise Fault(row, f"it changes {name!r}, which is not a variable. {suggest(name, grid.names)}")
        place = grid.names.index(name)
        variable = grid.variables[place]
        positions = variable.find(values)
        astray = np.flatnonzero(positions < 0)
        if astray.size:
            raise Fault(
                rows[astray[0]],
                f"it makes {name} {values.item(astray[0])!r}, which is not one of its values ({variable.listed()}). "
                "Keep it in range, add that value to `states`, or forbid the action with `allowed`.",
            )
        return np.asarray((positions - self.cases.positions[place][rows]) * grid.strides[place])

    def _each(self, given: Any) -> np.ndarray:
        """An array with an entry for each case."""
        if not self.vectorised:
            return _as_array(given)
        values = _as_array(given) if isinstance(given, list | tuple) else np.asarray(given)
        if values.shape not in ((), (len(self.cases),)):
            raise Fault(
                0, f"it returns an array of shape {values.shape} for {len(self.cases):,} rows. Give one entry a row."
            )
        return values if values.ndim else np.full(len(self.cases), values)


def _lottery(reply: Any, row: int) -> list[tuple[Any, Mapping[str, Any]]]:
    if isinstance(reply, _MAPPINGS):
        return [(1.0, reply)]
    if isinstance(reply, _LISTS):
        for outcome in reply:
            if not (isinstance(outcome, _LISTS) and len(outcome) == 2 and isinstance(outcome[1], _MAPPINGS)):
                break
        else:
            return list(reply)
    raise Fault(row, f"it returns {reprlib.repr(reply)}. {_OUTCOME}")


def _improbable(row: int, chance: Any) -> Fault:
    return Fault(row, f"it gives the probability {reprlib.repr(chance)}; each must be a number from 0 to 1.")


def _as_array(values: Sequence[Any]) -> np.ndarray:
    """NumPy alone would turn numbers into text, if there were text among them."""
    if all(issubclass(kind, int | float | np.number | np.bool_) for kind in set(map(type, values))):
        return np.array(values)
    values = [value.item() if type(value) is np.ndarray and value.size == 1 else value for value in values]
    return np.fromiter((v if isinstance(v, str | Real | None) else reprlib.repr(v) for v in values), object)


def _numbers(values: np.ndarray, advice: str) -> Floats:
    if values.dtype.kind not in "biuf":
        strange = [row for row, value in enumerate(values.tolist()) if not isinstance(value, Real)]
        if strange:
            given = values.item(strange[0])
            as_text = ", as text" if str(given).replace(".", "").isdigit() else ""
            raise Fault(strange[0], f"it returns {given}{as_text}. {advice}")
    return values.astype(float)

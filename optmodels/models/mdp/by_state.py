"""The keys `start` and `terminal`, which give a number for each state."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from optmodels.files import tables
from optmodels.markov.dynamics import ENDED
from optmodels.reports.blocks import cell
from optmodels.tolerances import RESCALED_SUM
from solvers.errors import InputError, suggest
from solvers.program import Floats


@dataclass(frozen=True, eq=False)
class TerminalRule:
    """A function of `s`, with its `values`. Only those travel to another process."""

    function: Callable[..., Any]
    values: Floats

    def description(self) -> dict[str, str]:
        return {"source": "rules", "sha256": hashlib.sha256(self.values.tobytes()).hexdigest()}

    def __reduce__(self) -> tuple[Any, ...]:
        return np.array, (self.values,)


def start(given: Any, states: pd.Index) -> Floats:
    """From a state, `{variable: value}` or `{state: probability}`. By default, uniform."""
    if given is None:
        own = np.asarray(states.get_level_values(0) != ENDED, dtype=float)
        return np.asarray(own / own.sum())
    if isinstance(given, Mapping) and _names_variables(given, states):
        given = _state_with(given, states)
    several = isinstance(given, Mapping | pd.Series | list | np.ndarray)
    shares = numbers("start", given if several else {given: 1.0}, states)
    if shares.min() < 0 or abs(shares.sum() - 1) > RESCALED_SUM:
        raise InputError(
            f"start: the probabilities sum to {shares.sum():g}; none may be negative, and they must sum to 1."
        )
    return np.asarray(shares / shares.sum())


def numbers(name: str, given: Any, states: pd.Index) -> Floats:
    """From a mapping, or from a list in the states' order. A state left out gets 0."""
    if isinstance(given, TerminalRule):
        return given.values
    if not isinstance(given, Mapping | pd.Series):
        if np.ndim(given) != 1 or len(given) != len(states):
            raise InputError(f"{name} must be a table like {{ state = number }}, or a list of {len(states)} numbers.")
        if isinstance(given, np.ndarray) and given.dtype.kind in "iuf" and np.isfinite(given).all():
            return given.astype(float)
        given = dict(zip(states, given, strict=True))
    found = np.zeros(len(states))
    written = cache(partial(_by_spelling, states))
    for state, value in given.items():
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"{name}.{state} is {value!r}; give a finite number.")
        found[_position(name, state, states, written)] = value
    return found


def _names_variables(given: Mapping[Any, Any], states: pd.Index) -> bool:
    """Whether the keys are meant for variables, and not for states."""
    if states.names == ["state"] or not all(isinstance(key, str) for key in given):
        return False
    if any(tables.key(key) in map(tables.key, states.names) for key in given):
        return True
    return isinstance(states, pd.MultiIndex) and not any("," in key for key in given)


def _state_with(given: Mapping[str, Any], states: pd.Index) -> Hashable:
    spelling = {tables.key(name): name for name in states.names}
    values = {name if name in states.names else spelling.get(tables.key(name), name): v for name, v in given.items()}
    unknown = [name for name in values if name not in states.names]
    if unknown:
        raise InputError(f"start: there is no variable '{unknown[0]}'. {suggest(unknown[0], states.names)}")
    missing = [name for name in states.names if name not in values]
    if missing:
        raise InputError(f"start gives no value for {', '.join(missing)}. Give one for each variable.")
    matching = np.ones(len(states), dtype=bool)
    for name, value in values.items():
        known = states.unique(name).tolist()
        same = [label for label in known if label == value] or [k for k in known if cell(k, 12) == cell(value, 12)]
        matching &= states.get_level_values(name).isin(same)
    if not matching.any():
        asked = ", ".join(f"{name} {value!r}" for name, value in values.items())
        raise InputError(f"start: there is no state with {asked}. Give values that are in range, and valid together.")
    return states[matching].tolist()[0]  # type: ignore[no-any-return]


def _position(name: str, state: Any, states: pd.Index, written: Callable[[], Mapping[str, int]]) -> int:
    """A file's labels are text and TOML's keys are too, so a state also matches by how it is written."""
    whole = states.nlevels == 1 or (isinstance(state, tuple) and len(state) == states.nlevels)
    if whole and isinstance(state, Hashable) and state in states:
        return int(states.get_indexer([state])[0] if states.nlevels > 1 else states.get_loc(state))
    if tables.label(state) not in written():
        raise InputError(f"{name}: there is no state '{state}'. {suggest(state, states)}")
    return written()[tables.label(state)]


def _by_spelling(states: pd.Index) -> dict[str, int]:
    """Each state's position, by how Python or a report writes it. The first with a spelling keeps it."""
    found: dict[str, int] = {}
    for write in (str, cell):
        for position, state in enumerate(states):
            found.setdefault(write(state), position)
    return found

"""A user's transitions once they are read: validated stages, whatever they came from."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from formulations import tolerances
from formulations.mdp.outcomes import Outcomes
from formulations.mdp.stage import Stage
from optmodels.files import reading, tables
from optmodels.tolerances import RESCALED_SUM
from solvers.errors import InputError
from solvers.program import Floats, Integers

ENDED = "(ended)"


@dataclass(frozen=True, eq=False)
class Dynamics:
    """One stage, or one for each epoch. `ends` labels the states that the last stage leads to."""

    stages: tuple[Stage, ...]
    ends: pd.Index
    sign: float
    source: str
    by_epoch: bool = False
    ended_by: str | None = None  # the column that says where the process stops
    action_parts: Sequence[tuple[str, ...]] | None = None  # for actions of several variables, the words for each
    headers: Sequence[Any] = ()  # those of its table, as they were typed
    outcomes: tuple[Outcomes | None, ...] = ()  # for each stage, if any amounts depend on what an action leads to
    rules: Any = None  # what this was built from, so that it can be built again for another horizon

    def __getstate__(self) -> dict[str, Any]:
        """Functions do not travel to another process. What was built from them does."""
        return {**vars(self), "rules": None}

    def require_horizon(self, horizon: int | None) -> None:
        if self.by_epoch and horizon and horizon > len(self.stages):
            raise InputError(f"horizon is {horizon}, but the table has {len(self.stages)} epochs. Lower it.")

    def quantity_names(self, asked: Iterable[str]) -> tuple[str, ...]:
        """What can be limited. A name that is `asked` for keeps the case that it is asked in."""
        return ("reward" if self.sign > 0 else "cost", *self._spellings(asked).values())

    def spelt_as(self, asked: Iterable[str]) -> list[Stage]:
        """The stages, with their quantities under those names."""
        spelling = self._spellings(asked)
        return [replace(s, quantities={spelling[name]: q for name, q in s.quantities.items()}) for s in self.stages]

    def outcomes_of(self, epochs: int, asked: Iterable[str]) -> tuple[Outcomes | None, ...]:
        """The outcomes of a process with so many stages, with their amounts under those names."""
        spelling = self._spellings(asked)
        spelt = tuple(
            own and replace(own, excess={spelling.get(name, name): excess for name, excess in own.excess.items()})
            for own in self.outcomes
        )
        return spelt[:epochs] if self.by_epoch else spelt * epochs

    def _spellings(self, asked: Iterable[str]) -> dict[str, str]:
        by_key = {quantity_key(name, [*self.stages[0].quantities, *self.headers]): name for name in asked}
        return {name: by_key.get(tables.key(name), name) for name in self.stages[0].quantities}

    def description(self) -> dict[str, Any]:
        states, pairs = (sum(getattr(stage, count) for stage in self.stages) for count in ("size", "pairs"))
        return {"source": self.source, "states": states, "pairs": pairs, "sha256": self._digest}

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256(repr((self.sign, self.by_epoch, self.ends.tolist())).encode())
        labels = {id(stage.states): stage.states for stage in self.stages}
        written = {key: repr(states.tolist()) for key, states in labels.items()}
        for stage in self.stages:
            digest.update(f"({written[id(stage.states)]}, {stage.actions!r}, {list(stage.quantities)!r})".encode())
            numbers = [stage.state, stage.action, stage.reward]
            for moves in (stage.transition,) if stage.move is None else (stage.transition, stage.move):
                numbers += [moves.data, moves.indices, moves.indptr]
            for array in (*numbers, *stage.quantities.values()):
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


def state_index(labels: Sequence[Hashable]) -> pd.Index:
    """Tuples of one length are structured states, with a column for each part."""
    lengths = {len(label) if isinstance(label, tuple) else 0 for label in labels}
    if len(lengths) == 1 and (length := lengths.pop()) > 1:
        return pd.MultiIndex.from_tuples(labels, names=[f"state_{part + 1}" for part in range(length)])
    return pd.Index(plain_labels(labels), name="state")


def labelled_states(levels: Sequence[pd.Index], positions: Sequence[Integers]) -> pd.Index:
    """States over named variables, from each variable's values and its position in each state."""
    if len(levels) == 1:
        return levels[0][positions[0]]
    return pd.MultiIndex(levels, positions, names=[level.name for level in levels], verify_integrity=False)


def plain_labels(labels: Sequence[Hashable]) -> list[Hashable]:
    """Pyomo would take a tuple for several indices, so it becomes text."""
    return [str(label) if isinstance(label, tuple) else label for label in labels]


def normalised(
    transition: sparse.csr_array, subject: Callable[[int], str], tolerance: float = RESCALED_SUM
) -> sparse.csr_array:
    """Each row rescaled to sum to 1. `subject` names a row's probabilities, with their place."""
    sums: Floats = transition @ np.ones(transition.shape[1])
    errors = np.abs(sums - 1)
    faulty = np.flatnonzero(~(errors <= tolerance))
    if faulty.size:
        pair = faulty[0]
        hint = " Write percentages with a % sign." if abs(sums[pair] - 100) < 1 and tolerance == RESCALED_SUM else ""
        raise InputError(f"{subject(int(pair))} sum to {sums[pair]:.7g}; they must sum to 1.{hint}")
    if (rounded := np.flatnonzero(errors > tolerances.PROBABILITY_SUM)).size:
        others = f", as were those of {len(rounded) - 1:,} more" if len(rounded) > 1 else ""
        reading.notice(f"{subject(int(rounded[0]))} sum to {sums[rounded[0]]:.6g} and were rescaled to 1{others}.")
    if errors.max(initial=0.0) <= tolerances.ROUNDING / 10:
        return transition
    data = transition.data / np.repeat(sums, np.diff(transition.indptr))
    return sparse.csr_array((data, transition.indices, transition.indptr), shape=transition.shape)


def quantity_key(name: str, own_names: Collection[Any]) -> str:
    """A name without its case or its unit. `spending[2]` names a period's row, and must not pass for the total."""
    period = re.fullmatch(r"(.*\w)\[\d{1,3}\]", name)
    if period and name not in own_names:
        raise InputError(
            f"'{name}' names one period, where a whole quantity is needed. Write '{period[1]}'. "
            "To limit each period, give its limit `every` and a list of amounts."
        )
    return tables.key(name)

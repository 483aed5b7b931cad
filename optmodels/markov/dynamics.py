"""A user's transitions once they are read: validated stages, whatever they came from."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from formulations import tolerances
from formulations.mdp.stage import Stage
from optmodels.files import reading
from optmodels.tolerances import RESCALED_SUM
from solvers.errors import InputError
from solvers.program import Floats


@dataclass(frozen=True, eq=False)
class Dynamics:
    """One stage, or one for each epoch. `ends` labels the states that the last stage leads to."""

    stages: tuple[Stage, ...]
    ends: pd.Index
    sign: float
    source: str
    by_epoch: bool = False

    def description(self) -> dict[str, Any]:
        states, pairs = (sum(getattr(stage, count) for stage in self.stages) for count in ("size", "pairs"))
        return {"source": self.source, "states": states, "pairs": pairs, "sha256": self._digest}

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256(repr((self.sign, self.by_epoch, self.ends.tolist())).encode())
        for stage in self.stages:
            digest.update(repr((stage.states.tolist(), stage.actions, list(stage.quantities))).encode())
            moves = stage.transition
            numbers = stage.state, stage.action, stage.reward, moves.data, moves.indices, moves.indptr
            for array in (*numbers, *stage.quantities.values()):
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


def state_index(labels: Sequence[Hashable]) -> pd.Index:
    """Tuples of one length are structured states, with a column for each part."""
    lengths = {len(label) if isinstance(label, tuple) else 0 for label in labels}
    if len(lengths) == 1 and (length := lengths.pop()) > 1:
        return pd.MultiIndex.from_tuples(labels, names=[f"state_{part + 1}" for part in range(length)])
    return pd.Index(plain_labels(labels), name="state")


def plain_labels(labels: Sequence[Hashable]) -> list[Hashable]:
    """Pyomo would take a tuple for several indices, so it becomes text."""
    return [str(label) if isinstance(label, tuple) else label for label in labels]


def normalised(transition: sparse.csr_array, subject: Callable[[int], str]) -> sparse.csr_array:
    """Each row rescaled to sum to 1. `subject` names a row's probabilities, with their place."""
    sums: Floats = transition @ np.ones(transition.shape[1])
    errors = np.abs(sums - 1)
    faulty = np.flatnonzero(~(errors <= RESCALED_SUM))
    if faulty.size:
        pair = faulty[0]
        hint = " Write percentages with a % sign." if abs(sums[pair] - 100) < 1 else ""
        raise InputError(f"{subject(int(pair))} sum to {sums[pair]:.6g}; they must sum to 1.{hint}")
    if (rounded := np.flatnonzero(errors > tolerances.PROBABILITY_SUM)).size:
        others = f", as were those of {len(rounded) - 1:,} more" if len(rounded) > 1 else ""
        reading.notice(f"{subject(int(rounded[0]))} sum to {sums[rounded[0]]:.6g} and were rescaled to 1{others}.")
    if errors.max(initial=0.0) <= tolerances.ROUNDING / 10:
        return transition
    data = transition.data / np.repeat(sums, np.diff(transition.indptr))
    return sparse.csr_array((data, transition.indices, transition.indptr), shape=transition.shape)

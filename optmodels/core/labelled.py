"""A policy's numbers under the labels of its states and actions, in the user's own sense of cost or reward."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from formulations.mdp.process import Process
from optmodels.core.policy import EvaluatedPolicy
from solvers.errors import InputError, suggest
from solvers.program import Floats


def values(plan: EvaluatedPolicy) -> pd.Series:
    return pd.Series(plan.stated_values, plan.process.states, name="value")


def relative_values(plan: EvaluatedPolicy) -> pd.Series | None:
    if plan.relative_values is None:
        return None
    return pd.Series(plan.relative_values, plan.process.states, name="relative value")


def actions(plan: EvaluatedPolicy) -> pd.Series:
    return pd.Series(_action_labels(plan.process)[plan.actions], plan.process.states, name="action")


def probabilities(plan: EvaluatedPolicy) -> pd.DataFrame:
    process = plan.process
    shares = np.zeros((process.size, len(process.actions)))
    for stage, states, pairs in process.spans:
        shares[states][stage.state, stage.action] = plan.chances[pairs]
    return pd.DataFrame(shares, process.states, _action_labels(process))


def by_pair(plan: EvaluatedPolicy, numbers: Floats, name: str) -> pd.Series:
    return pd.Series(numbers, plan.process.pair_labels, name=name)


def table(plan: EvaluatedPolicy, *, visited: bool = False) -> pd.DataFrame:
    """One row for each action that the policy may take in each state, or in each `visited` one."""
    used = np.flatnonzero(plan.occupancy if visited else plan.policy)
    pairs = plan.process.pair_labels[used].to_frame(index=False)
    value = plan.stated_values[plan.process.pair_states[used]]
    numbers = {"probability": plan.chances[used], "value": value, "occupancy": plan.occupancy[used]}
    if plan.relative_values is not None:
        numbers["relative_value"] = plan.relative_values[plan.process.pair_states[used]]
    return pairs.assign(**{f"{name}_" if name in pairs else name: column for name, column in numbers.items()})


def by_epoch(plan: EvaluatedPolicy) -> pd.DataFrame | None:
    if not plan.process.finite:
        return None
    return pd.DataFrame(plan.by_epoch, pd.RangeIndex(1, len(plan.process.stages) + 1, name="epoch"))


def first_epoch(plan: EvaluatedPolicy) -> dict[str, Any]:
    labels = plan.process.stages[0].states.tolist()
    first_values = plan.stated_values[: len(labels)].tolist()
    policy = {label: plan.lottery(state) for state, label in enumerate(labels)}
    data = {"values": dict(zip(labels, first_values, strict=True)), "policy": policy}
    if plan.relative_values is not None:
        data["relative_values"] = dict(zip(labels, plan.relative_values.tolist(), strict=True))
    return data


def pair_number(process: Process, state: Any, action: Hashable | None) -> int:
    labels = process.pair_labels
    key = (*state, action) if isinstance(state, tuple) and labels.nlevels > 2 else (state, action)
    found = labels.get_indexer([key])[0] if len(key) == labels.nlevels else -1
    if found < 0:
        hint = "" if action in process.actions else f" {suggest(action, process.actions)}"
        raise InputError(f"There is no pair {key!r}. A pair is ({', '.join(map(str, labels.names))}).{hint}")
    return int(found)


def _action_labels(process: Process) -> pd.Index:
    return pd.Index(process.actions, name="action", tupleize_cols=False)

"""A user's own policy, in any of its shapes, as a probability for every pair."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from formulations.mdp.process import Process
from optmodels.files import matching, tables
from optmodels.files.columns import Column
from optmodels.tolerances import RESCALED_SUM
from solvers.errors import InputError, suggest
from solvers.program import Floats


def of(process: Process, policy: Any) -> Floats:
    if callable(policy):
        states = process.states.to_frame(index=False)
        actions = np.asarray(policy(states.copy()), dtype=object)
        if actions.shape not in ((), (len(states),)):
            raise InputError(f"The policy function must return one action for each of the {len(states):,} states.")
        return _matched(process, states.assign(action=actions, probability=1.0), "The policy")
    if isinstance(policy, pd.DataFrame) and _has_column_of_actions(process, policy):
        return from_table(process, policy)
    if isinstance(policy, pd.DataFrame):
        states, used = np.nonzero(policy.to_numpy())
        entries = list(zip(policy.index[states], policy.columns[used], policy.to_numpy()[states, used], strict=True))
    elif isinstance(policy, Mapping | pd.Series):
        lotteries = ((state, c if isinstance(c, Mapping) else {c: 1.0}) for state, c in policy.items())
        entries = [(state, action, share) for state, lottery in lotteries for action, share in lottery.items()]
    else:
        raise InputError("Give the policy as {state: action}, a table, a file, or a function of the states.")

    names = list(process.states.names)
    rows = [(*state, a, p) if isinstance(state, tuple) else (state, a, p) for state, a, p in entries]
    widths = {len(row) - 2 for row in rows}
    if widths not in ({len(names)}, {len(names) - process.finite}):
        raise InputError(f"Name each state of the policy by ({', '.join(names)}); the epoch may be left out.")
    return _matched(
        process, pd.DataFrame(rows, columns=[*names[-widths.pop() :], "action", "probability"]), "The policy"
    )


def from_table(process: Process, source: tables.Source) -> Floats:
    """A table with the state's columns, `action`, and optionally `epoch` and `probability`."""
    labels = process.pair_labels
    table = tables.read_table(source, labels.names[process.finite :], ["epoch", "probability"])
    frame = pd.DataFrame(
        {"probability": table.numbers("probability")[0] if "probability" in table.columns else 1.0}, range(len(table))
    )
    for name, level in zip(labels.names, labels.levels, strict=True):
        if name in table.columns and level.dtype.kind in "iuf":
            frame[name] = table.numbers(name)[0]
        elif name in table.columns:
            frame[name] = pd.Series(table.labels(name, fill_down=name != "action").tolist(), dtype=object)
    return _matched(process, frame, table.name if table.from_file else "The policy")


def _has_column_of_actions(process: Process, policy: pd.DataFrame) -> bool:
    """Whether a DataFrame is like policy.csv, and not like `result.policy`, whose columns are the actions."""
    return "action" in map(tables.key, policy.columns) and not set(policy.columns) <= set(process.actions)


def _respelt(given: pd.Series, level: pd.Index) -> list[Any]:
    """Each label as the problem has it, where it has it."""
    cells = Column.of(given.to_numpy(dtype=object))
    known = level.tolist()
    places = matching.places(known, cells).tolist()
    return [known[place] if place >= 0 else cell for place, cell in zip(places, cells.tolist(), strict=True)]


def _matched(process: Process, given: pd.DataFrame, source: str) -> Floats:
    names = [name for name in process.pair_labels.names if name in given]
    pairs = pd.MultiIndex.from_frame(process.pair_labels.to_frame(index=False)[names])
    own = [_respelt(given[name], level) for name, level in zip(names, pairs.levels, strict=True)]
    keys = pd.MultiIndex.from_arrays([pd.Index(labels, tupleize_cols=False) for labels in own], names=names)
    repeated = keys[keys.duplicated()]
    if repeated.size:
        key = repeated[0]
        raise InputError(f"{source} gives {key!r} twice. Keep one.")
    position = keys.get_indexer(pairs)
    unmatched = keys.delete(np.unique(position[position >= 0]))
    if unmatched.size:
        key = unmatched[0]
        unknown = [(n, part) for n, part in zip(names, key, strict=True) if part not in pairs.unique(n)]
        hint = suggest(unknown[0][1], pairs.unique(unknown[0][0])) if unknown else "Choose an action allowed there."
        if process.infinite is not None:
            hint += " An action that risks an infinite total is left out of the problem."
        raise InputError(f"{source} has {dict(zip(names, key, strict=True))}, which the problem does not. {hint}")

    shares = np.append(pd.to_numeric(given["probability"], errors="coerce").to_numpy(float), 0.0)[position]
    totals = np.bincount(process.pair_states, np.where(shares >= 0, shares, np.nan))
    faulty = np.flatnonzero(~(np.abs(totals - 1) <= RESCALED_SUM))
    if faulty.size:
        state = faulty[0]
        found = "no action" if totals[state] == 0 else "probabilities that are negative or do not sum to 1"
        raise InputError(f"{source} has {found} for {process.state_name(int(state))}. Give every state an action.")
    return np.asarray(shares / totals[process.pair_states])

"""An MDP from arrays, in the layouts of pymdptoolbox and QuantEcon."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from formulations.mdp.outcomes import Outcomes, means
from formulations.mdp.stage import Stage
from optmodels.files import reading
from optmodels.markov.dynamics import Dynamics, normalised, plain_labels, state_index
from solvers.errors import InputError
from solvers.program import Floats, Integers

_OTHER_LAYOUT = "For QuantEcon's Q[state, action, next state], use MDP.from_product(R, Q)."

Labels = Sequence[Hashable] | None


def from_arrays(
    transitions: Any, rewards: Any, states: Labels, actions: Labels, quantities: Mapping[str, Any], sign: float
) -> Dynamics:
    """`transitions[a][s, s']`; rewards by (s, a), by s, or like the transitions."""
    if sparse.issparse(transitions) or not isinstance(transitions, Sequence | np.ndarray) or not len(transitions):
        raise InputError("P must hold one square matrix for each action.")
    blocks = [_matrix(block, f"P[{a}]") for a, block in enumerate(transitions)]
    size = blocks[0].shape[0]
    count = len(blocks)
    misshapen = [a for a, block in enumerate(blocks) if block.shape != (size, size)]
    if misshapen:
        a = misshapen[0]
        hint = f" {_OTHER_LAYOUT}" if all(block.shape == (size, count) for block in blocks) else ""
        raise InputError(f"P[{a}] has shape {blocks[a].shape}; each action's matrix must be {size} by {size}.{hint}")
    if count == size > 1 and (isinstance(transitions, np.ndarray) or isinstance(transitions[0], list | tuple)):
        reading.notice(
            f"There are as many actions as states, and P was read as P[action, state, next state]. {_OTHER_LAYOUT} "
            "To leave no doubt, give P as a list of arrays."
        )

    stacked = sparse.vstack(blocks, format="csr")
    by_move = {}

    def by_pair(name: str, given: Any) -> Floats:
        if (
            isinstance(given, Sequence | np.ndarray)
            and [np.shape(part) for part in given[:count]] == [(size, size)] * count
        ):
            by_move[name] = sparse.vstack([_matrix(part, name) for part in given], format="csr")
            return np.asarray(stacked.multiply(by_move[name]).sum(axis=1))
        values = _numbers(given, name)
        if values.shape not in ((size,), (size, count)):
            raise InputError(f"{name} has shape {values.shape}; give ({size}, {count}): states by actions.")
        return np.broadcast_to(values.reshape(size, -1), (size, count)).T.ravel()

    _labels(actions, count, "actions")
    action, state = np.divmod(np.arange(size * count), size)
    amounts = {name: by_pair(name, given) for name, given in quantities.items()}
    made = from_pairs(by_pair("R", rewards), stacked, state, action, states, actions, amounts, sign)
    names = {"R": "reward" if sign > 0 else "cost"}
    named = {names.get(name, name): own for name, own in by_move.items()}
    return replace(made, outcomes=(_outcomes(stacked, named),)) if named else made


def _outcomes(chances: sparse.csr_array, amounts: Mapping[str, sparse.csr_array]) -> Outcomes | None:
    """From matrices with a row for each action and state, in that order, and a column for each next state."""
    moves = chances.tocoo(copy=True)
    moves.eliminate_zeros()
    chance = moves.data / np.bincount(moves.row, moves.data)[moves.row]
    pair = np.unique(moves.row, return_inverse=True)[1]
    excess = {}
    for name, matrix in amounts.items():
        own = np.nan_to_num(matrix[moves.row, moves.col], posinf=0.0, neginf=0.0)  # an infinite one forbids its pair
        excess[name] = own - means(own, chance, pair)[pair]
    action, state = np.divmod(moves.row, chances.shape[1])
    return Outcomes.where_varying(state, action, moves.col, chance, excess)


def from_product(
    rewards: Any, transitions: Any, states: Labels, actions: Labels, quantities: Mapping[str, Any], sign: float
) -> Dynamics:
    """`rewards[s, a]` and `transitions[s, a, s']`."""
    reward = _numbers(rewards, "R")
    chances = _numbers(transitions, "Q")
    if reward.ndim != 2 or chances.shape != (*reward.shape, len(reward)):
        raise InputError(f"R has shape {reward.shape} and Q {chances.shape}; give R[s, a] and Q[s, a, next state].")
    amounts = {name: _numbers(given, name) for name, given in quantities.items()}
    misshapen = [name for name, values in amounts.items() if values.shape != reward.shape]
    if misshapen:
        raise InputError(f"{misshapen[0]} has shape {amounts[misshapen[0]].shape}; give that of R, {reward.shape}.")
    _labels(actions, reward.shape[1], "actions")
    state, action = np.indices(reward.shape).reshape(2, -1)
    by_pair = {name: values.ravel() for name, values in amounts.items()}
    return from_pairs(reward.ravel(), chances.reshape(-1, len(reward)), state, action, states, actions, by_pair, sign)


def from_pairs(
    rewards: Any,
    transitions: Any,
    state: Any,
    action: Any,
    states: Labels,
    actions: Labels,
    quantities: Mapping[str, Any],
    sign: float,
) -> Dynamics:
    """Row i of `transitions` is action `action[i]` in state `state[i]`. An infinitely bad pair is forbidden."""
    matrix = _matrix(transitions, "Q")
    pairs, size = matrix.shape
    given = {"R": rewards, "s_indices": state, "a_indices": action, **quantities}
    columns = {name: _numbers(values, name) for name, values in given.items()}
    misshapen = [name for name, values in columns.items() if values.shape != (pairs,)]
    if misshapen:
        name = misshapen[0]
        raise InputError(f"{name} has shape {columns[name].shape}; give one entry for each of Q's {pairs} rows.")
    reward = sign * columns.pop("R")
    state = _positions(columns.pop("s_indices"), "s_indices", size)
    action = _positions(columns.pop("a_indices"), "a_indices", max(pairs, 2**16) if actions is None else len(actions))
    index = _labels(states, size, "states")
    names = _labels(actions, action.max() + 1 if actions is None else len(actions), "actions")

    kept = np.lexsort((action, state))
    kept = kept[reward[kept] != -np.inf]
    state = state[kept]
    action = action[kept]
    reward = reward[kept]
    matrix = matrix[kept]
    columns = {name: values[kept] for name, values in columns.items()}

    def pair(number: int) -> str:
        return f"state {index[[state[number]]].tolist()[0]!r}, action {names[[action[number]]].tolist()[0]!r}"

    without_action = np.flatnonzero(np.bincount(state, minlength=size) == 0)
    if without_action.size:
        lonely = without_action[0]
        raise InputError(f"The state {index[[lonely]].tolist()[0]!r} has no action. Give it one, if only to stay put.")
    repeated = np.flatnonzero((np.diff(state) == 0) & (np.diff(action) == 0))
    if repeated.size:
        twice = repeated[0]
        raise InputError(f"The pair {pair(twice)} is given twice. Keep one.")
    for name, values in {"reward" if sign > 0 else "cost": sign * reward, **columns}.items():
        not_finite = np.flatnonzero(~np.isfinite(values))
        if not_finite.size:
            number = not_finite[0]
            raise InputError(f"The {name} for {pair(number)} is {values[number]}; give a finite number.")
    negative = np.flatnonzero(~(matrix.data >= 0))
    if negative.size:
        entry = negative[0]
        number = int(np.searchsorted(matrix.indptr, entry, side="right")) - 1
        raise InputError(f"A probability for {pair(number)} is {matrix.data[entry]:g}; each must be from 0 to 1.")
    matrix = normalised(matrix, lambda number: f"The probabilities for {pair(number)}")
    labels = index.rename("state") if states is None else state_index(index.tolist())
    stage = Stage.of(labels, plain_labels(names.tolist()), state, action, reward, matrix, quantities=columns)
    return Dynamics((stage,), stage.states, sign, "arrays")


def _matrix(given: Any, name: str) -> sparse.csr_array:
    values = given if sparse.issparse(given) else _numbers(given, name)
    if values.ndim != 2 or not all(values.shape):
        raise InputError(f"{name} has shape {values.shape}; it must be a matrix with a column for each next state.")
    return sparse.csr_array(values, dtype=float)


def _numbers(given: Any, name: str) -> Floats:
    try:
        return np.asarray(given.toarray() if sparse.issparse(given) else given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length.") from None


def _positions(values: Floats, name: str, count: int) -> Integers:
    faulty = np.flatnonzero(~((values >= 0) & (values < count) & (values == np.floor(values))))
    if faulty.size:
        at = faulty[0]
        raise InputError(f"{name}[{at}] is {values[at]:g}; give a whole number from 0 to {count - 1}.")
    return values.astype(np.intp)


def _labels(given: Labels, count: int, name: str) -> pd.Index:
    labels = pd.RangeIndex(count) if given is None else pd.Index(list(given), tupleize_cols=False)
    if len(labels) != count or not labels.is_unique:
        raise InputError(f"`{name}` must hold {count} distinct labels; it holds {labels.nunique()}.")
    return labels

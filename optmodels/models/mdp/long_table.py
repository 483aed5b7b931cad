"""An MDP from a table with one row for each transition."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from formulations.mdp.stage import Stage
from optmodels.files import reading
from optmodels.files.columns import Column
from optmodels.files.tables import Source, Table, read_table
from optmodels.markov.dynamics import Dynamics, normalised, plain_labels, state_index
from solvers.errors import InputError, suggest
from solvers.program import Floats, Integers

_REQUIRED = ("state", "action", "next_state", "probability")
_OPTIONAL = ("cost", "reward", "epoch")
_REMARKS = ("note", "notes", "comment", "comments", "description", "remark", "remarks")
_SUGGESTED_AMONG = 10_000


def read(source: Source) -> Dynamics:
    table = read_table(source, _REQUIRED, _OPTIONAL)
    objective = _objective(table)
    names = [objective, *_quantities(table)]
    probability, *amounts = table.numbers("probability", *names)
    table.refuse(probability < 0, "probability", lambda row: f"{probability[row]:g} is negative; give 0 to 1.")

    action = table.labels("action", fill_down=True).used()
    labels = table.labels("state", fill_down=True), table.labels("next_state")
    actions = plain_labels(action.distinct.tolist())
    rows = _Rows(table, *labels, action.codes, actions, probability, dict(zip(names, amounts, strict=True)))
    epochs = _epochs(table)
    states = [_index(rows.state.taken(members)) for members in epochs]
    _notice_lookalikes(table, states[0])
    by_epoch = "epoch" in table.columns
    ends = _index(rows.next_state.taken(epochs[-1])) if by_epoch else states[0]
    following = [*states[1:], ends]
    stages = tuple(rows.stage(*parts, objective) for parts in zip(epochs, states, following, strict=True))
    return Dynamics(stages, ends, 1.0 if objective == "reward" else -1.0, table.name, by_epoch)


@dataclass(frozen=True, eq=False)
class _Rows:
    table: Table
    state: Column
    next_state: Column
    action: Integers
    actions: Sequence[Hashable]
    probability: Floats
    amounts: dict[str, Floats]

    def stage(self, members: Integers, states: pd.Index, following: pd.Index, objective: str) -> Stage:
        """The stage made of the rows `members`. A state's pairs keep the order in which they are listed."""
        named = self.next_state.taken(members).used()
        target = following.get_indexer(named.distinct)[named.codes]
        astray = members[target < 0]
        if astray.size:
            row = astray[0]
            raise self._unknown_next_state(int(row), following)
        listed, keys = pd.factorize(self.state.taken(members).used().codes * len(self.actions) + self.action[members])
        order = np.argsort(keys // len(self.actions), kind="stable")
        pair = np.argsort(order)[listed]
        (state, action) = np.divmod(keys[order], len(self.actions))

        def subject(number: int) -> str:
            place = self.table.place(members[pair == number])
            return (
                f"{place}: probabilities for state '{states[state[number]]}', action '{self.actions[action[number]]}'"
            )

        weights = self.probability[members]
        transition = normalised(sparse.csr_array((weights, (pair, target)), (len(state), len(following))), subject)
        means = {name: _means(amounts[members], weights, pair) for name, amounts in self.amounts.items()}
        reward = means.pop(objective) * (1 if objective == "reward" else -1)
        return Stage.of(states, self.actions, state, action, reward, transition, quantities=means)

    def _unknown_next_state(self, row: int, known: pd.Index) -> InputError:
        name = self.next_state[row]
        when = " at the next epoch" if "epoch" in self.table.columns else ""
        return InputError(
            f"{self.table.place([row], 'next_state')}: the state {name!r} has no action{when}. Give it rows of its "
            f"own (an absorbing state leads to itself), or correct its name. {suggest(name, known[:_SUGGESTED_AMONG])}"
        )


def _means(amounts: Floats, weights: Floats, pair: Integers) -> Floats:
    """Each pair's weighted mean. Averaging the differences keeps an amount that is the same in every row exact."""
    typical = np.empty(pair.max() + 1)
    typical[pair[weights > 0]] = amounts[weights > 0]
    return np.asarray(typical + np.bincount(pair, weights * (amounts - typical[pair])) / np.bincount(pair, weights))


def _index(labels: Column) -> pd.Index:
    return state_index(labels.used().distinct.tolist())


def _notice_lookalikes(table: Table, states: pd.Index) -> None:
    """A slip of the shift key would otherwise add a state without a word."""
    seen: dict[str, Hashable] = {}
    for state in states[:_SUGGESTED_AMONG]:
        if (other := seen.setdefault(str(state).casefold(), state)) != state:
            reading.notice(f"{table.name}: {other!r} and {state!r} are taken for two different states.")
            return


def _objective(table: Table) -> str:
    present = [name for name in ("cost", "reward") if name in table.columns]
    if len(present) == 2:
        raise InputError(f"{table.name} has both 'cost' and 'reward'. Keep the one to optimise; rename the other.")
    if not present:
        others = [name for name in table.columns if name not in (*_REQUIRED, "epoch")]
        found = f" It has {', '.join(others)}: rename the one to optimise." if others else ""
        raise InputError(f"{table.name} needs a column 'cost' (minimised) or 'reward' (maximised).{found}")
    return present[0]


def _quantities(table: Table) -> list[str]:
    others = [name for name in table.columns if name not in (*_REQUIRED, *_OPTIONAL)]
    numeric = [name for name in others if name not in _REMARKS and table.is_numeric(name)]
    for name in (name for name in others if name not in numeric):
        reading.notice(f"{table.name}: the column '{name}' is not one of numbers, so it is not used.")
    return numeric


def _epochs(table: Table) -> list[Integers]:
    """The rows of each epoch."""
    if "epoch" not in table.columns:
        return [np.arange(len(table))]
    filled = Table(table.name, table.rows, {"epoch": table.labels("epoch", fill_down=True)}, table.delimiter)
    [epoch] = filled.numbers("epoch")
    table.refuse(
        epoch % 1 != 0, "epoch", lambda row: f"{epoch[row]:g} is not a whole number. Number the epochs 1, 2, ..."
    )
    present = np.unique(epoch)
    gaps = np.flatnonzero(np.diff(present) > 1)
    if gaps.size:
        gap = gaps[0]
        raise InputError(f"{table.name} has no rows for epoch {present[gap] + 1:g}. Give every epoch its rows.")
    if present[0] != 1:
        reading.notice(f"{table.name} begins at epoch {present[0]:g}, which results call epoch 1.")
    order = np.argsort(epoch, kind="stable")
    return np.split(order, np.searchsorted(epoch[order], present[1:]))

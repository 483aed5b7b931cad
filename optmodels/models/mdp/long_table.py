"""An MDP from a table with one row for each transition."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from formulations.mdp.outcomes import ENDS, Outcomes, means
from formulations.mdp.stage import Stage
from optmodels.files import reading, roles
from optmodels.files.roles import Roles
from optmodels.files.tables import Source, Table, is_dash, key, read_table
from optmodels.markov.dynamics import Dynamics, normalised, plain_labels
from optmodels.models.mdp import counts, ending, state_columns
from optmodels.models.mdp.amounts import REMARKS
from optmodels.models.mdp.state_columns import AMOUNT, NEXT, Listed, States, needs_prefix
from optmodels.tolerances import RESCALED_SUM
from solvers.errors import InputError, suggest
from solvers.program import Floats, Integers, Mask

_REQUIRED = ("state", "action", "next_state", "probability")
_OPTIONAL = ("cost", "reward", "epoch")
_ALIASES = (
    {
        "state": ("from", "from_state", "current_state", "present_state"),
        "next_state": ("to", "to_state", "next", "new_state"),
        "action": ("decision",),
        "probability": ("prob", "p", "chance", "transition_probability", "percent", "percentage"),
    },
    # Beside `from` and `to`, these may be flags.
    {
        "state": ("start_state", "initial_state", "source_state", "old_state", "state_from", "state_before"),
        "next_state": ("end_state", "final_state", "target_state", "state_to", "state_after", "state_next"),
    },
)
_PERCENT = re.compile(r"%|percent|pct", re.IGNORECASE)
_COUNTS = ("count", "counts")
_RIVALS = {"cost": "reward", "reward": "cost", "count": "probability"}
_MOST_COMPARED = 10_000


def find(source: Source, columns: Any, *optional: str, elsewhere: Collection[str] = ()) -> Table:
    """`columns` is the problem's key of that name. The table need not have the headings found `elsewhere`."""
    given = replace(_roles(columns, optional), elsewhere=elsewhere)
    table = read_table(source, _REQUIRED, (*_OPTIONAL, *optional), _is_complete, _ALIASES, given, _how_to_name)
    # A column that lost its place to one that was named is a quantity.
    lost = {rival for role, rival in _RIVALS.items() if role in given.named and rival not in given.named}
    names = {name: f"other_{name}" if name in lost else name for name in table.columns}
    return replace(table, columns={names[name]: cells for name, cells in table.columns.items()})


def dynamics(table: Table, ends: str | None) -> Dynamics:
    """`ends` names a yes/no column, on whose rows the process stops."""
    variables = state_columns.variables(table.columns)
    if "state" in variables and len(variables) > 1:
        # Beside `state`, such a pair of columns may be two quantities. It is a variable if the table needs it to be.
        with suppress(InputError):
            return _dynamics(table, ["state"], ends)
    return _dynamics(table, variables, ends)


def read_by(part: str, source: Source, columns: Any) -> Dynamics:
    """Several MDPs side by side, if the table has the column `part`. That comes first in each state."""
    table = find(source, columns, part)
    variables = [name for name in state_columns.variables(table.columns) if name != part]
    if NEXT + part in table.columns:
        raise InputError(
            f"{table.name}: a unit keeps its {part}. Make '{NEXT + part}' a part of the state, or leave it out with "
            f"{roles.hint(unused=table.heading(NEXT + part))}."
        )
    if part not in table.columns:
        return _dynamics(table, variables, None)
    parts = table.labels(part, fill_down=True)
    table = replace(table, columns={**table.columns, part: parts, NEXT + part: parts})
    return _dynamics(table, [part, *variables], None, as_text=(part, "state"))


def _roles(columns: Any, optional: Sequence[str]) -> Roles:
    """Besides the fixed roles, a variable has two: `wear` and `next_wear`."""
    stated = list(map(str, columns)) if isinstance(columns, Mapping) else []
    later = [role for role in stated if role.startswith(NEXT) and role == key(role)]
    variables = [*later, *(role.removeprefix(NEXT) for role in later)]
    return Roles.of(columns, dict.fromkeys([*_REQUIRED, "count", *_OPTIONAL, *optional, *variables]))


def _how_to_name(names: list[str]) -> str:
    """No heading is suggested, and both states are asked for, since a wrong guess would reverse the process."""
    wanted = [] if "action" in names else ["action"]
    remarks = ""
    if not state_columns.variables(names):
        wanted = ["state", *wanted, "next_state"]
        remarks += " Here state is the one before the action, and next_state the one after it."
    if _weights(names) is None:
        wanted.append("probability")
        remarks += " For observed counts, write count in place of probability."
    return f"Say which is which with {roles.hint(**dict.fromkeys(wanted, 'HEADING'))}.{remarks}"


def _is_complete(names: list[str]) -> bool:
    return "action" in names and _weights(names) is not None and bool(state_columns.variables(names))


def _weights(names: Collection[str]) -> str | None:
    """The column that says how likely each row is. Beside `probability`, a `count` is a quantity."""
    return next((name for name in ("probability", *_COUNTS) if name in names), None)


def _dynamics(table: Table, variables: list[str], ends: str | None, as_text: Collection[str] = ()) -> Dynamics:
    weights = str(_weights(table.columns))
    taken = [*_REQUIRED, *_OPTIONAL, weights, *variables, *(NEXT + name for name in variables)]
    taken += [key(ends)] if ends else []
    objective = _objective(table, taken)
    stops = np.zeros(len(table), dtype=bool) if ends is None else _stops(table, ends)
    columns = [objective, *_quantities(table, taken)]
    probability, *amounts = table.with_dashes_as(0, weights, *columns).numbers(weights, *columns, blank=np.nan)
    table.refuse(np.isnan(probability), weights, "the cell is empty. Give a number in every row, 0 if need be.")
    if weights != "probability":
        table.require_unmerged(weights)
    allowed = "0 to 1" if weights == "probability" else "0 or more"
    table.refuse(probability < 0, weights, lambda row: f"{probability[row]:g} is negative; give {allowed}.")
    if _PERCENT.search(table.heading(weights)) and weights == "probability" and probability.max() > 1 + RESCALED_SUM:
        probability = probability / 100
    if objective == "cost" and "cost" in table.typed:  # and not from another table
        notice_negative_costs(table.name, amounts[0], f"give {roles.hint(reward=table.heading('cost'))}")
    names = [bare if needs_prefix(bare := name.removeprefix(AMOUNT), variables) else name for name in columns]

    action = table.labels("action", fill_down=True).used()
    states = States.read(table, variables, stops, as_text)
    if weights != "probability" and variables == ["state"] and "epoch" not in table.columns and not stops.any():
        counts.check_unreached(table, states.state, states.next_state)
    actions = plain_labels(action.distinct.tolist())
    rows = _Rows(table, states, stops, action.codes, actions, probability, dict(zip(names, amounts, strict=True)))
    epochs = _epochs(table)
    listed = [states.listed(states.state, members) for members in epochs]
    _notice_lookalikes(table, listed[0].labels)
    by_epoch = "epoch" in table.columns
    last = listed[-1]
    if by_epoch and not stops[epochs[-1]].all():
        last = states.listed(states.next_state, epochs[-1][~stops[epochs[-1]]])
    following = [*listed[1:], last]
    built = (rows.stage(*parts, objective) for parts in zip(epochs, listed, following, strict=True))
    stages, outcomes = zip(*built, strict=True)
    sign = 1.0 if objective == "reward" else -1.0
    ending_in = last.labels if by_epoch else stages[0].states
    return Dynamics(stages, ending_in, sign, table.name, by_epoch, ends, headers=table.headers, outcomes=outcomes)


@dataclass(frozen=True, eq=False)
class _Rows:
    table: Table
    states: States
    stops: Mask
    action: Integers
    actions: Sequence[Hashable]
    probability: Floats
    amounts: dict[str, Floats]

    def stage(self, members: Integers, own: Listed, following: Listed, objective: str) -> tuple[Stage, Outcomes | None]:
        """The stage made of the rows `members`, and its outcomes. A state's pairs keep the order they are listed in."""
        stops = self.stops[members]
        target = np.full(len(members), len(following.labels))
        target[~stops] = following.find(self.states.next_state.taken(members[~stops]))
        astray = members[target < 0]
        if astray.size:
            raise self._unknown_next_state(int(astray[0]), following.labels)
        owner = own.find(self.states.state.taken(members))
        listed, keys = pd.factorize(owner * len(self.actions) + self.action[members])
        order = np.argsort(keys // len(self.actions), kind="stable")
        pair = np.argsort(order)[listed]
        state, action = np.divmod(keys[order], len(self.actions))

        def words(number: int) -> str:
            name = self.states.words(self.states.state[members[np.argmax(pair == number)]])
            return f"state {name}, action '{self.actions[action[number]]}'"

        def subject(number: int) -> str:
            return f"{self.table.place(members[pair == number])}: probabilities for {words(number)}"

        weights = self.probability[members]
        if "probability" not in self.table.columns:
            seen = np.bincount(pair, weights).astype(float)
            if not seen.all():
                unseen = int(np.argmin(seen))
                place = self.table.place(members[pair == unseen])
                raise InputError(f"{place}: {words(unseen)} was never seen. Give it a count, or delete its rows.")
            counts.notice_few(self.table.name, seen, words)
            weights = weights / seen[pair]
        shape = len(state), len(following.labels) + stops.any()
        chances = normalised(sparse.csr_array((weights, (pair, target)), shape), subject)
        amounts = {name: self._filled(name, members, pair) for name in self.amounts}
        mean = {name: means(own, weights, pair) for name, own in amounts.items()}
        outcomes = Outcomes.where_varying(
            state[pair],
            action[pair],
            np.where(stops, ENDS, target),
            weights / np.bincount(pair, weights)[pair],
            {name: own - mean[name][pair] for name, own in amounts.items()},
        )
        reward = mean.pop(objective) * (1 if objective == "reward" else -1)
        transition = chances[:, :-1] if stops.any() else chances
        stage = Stage.of(own.labels, self.actions, state, action, reward, transition, quantities=mean)
        if "epoch" in self.table.columns or not stops.any():
            return stage, outcomes
        return ending.with_rare_endings_kept(stage, chances[:, [-1]].toarray().ravel()), outcomes

    def _filled(self, name: str, members: Integers, pair: Integers) -> Floats:
        """An amount that is typed once, on the first row of its pair, holds for all of the pair's rows."""
        amounts = self.amounts[name][members]
        empty = np.isnan(amounts)
        self._check_dashes(name, members, pair)
        if not empty.any():
            return np.asarray(amounts)
        first = np.unique(pair, return_index=True)[1]
        once = ~empty[first] & (np.bincount(pair, ~empty) == 1)
        self.table.taken(members).refuse(
            empty & ~once[pair],
            name,
            "the cell is empty. Type the amount of this state and action once, on their first row. Or, if it depends "
            "on the next state, give every row its own.",
        )
        reading.notice(
            f"{self.table.name}: where '{name}' is typed only on the first row of a state and action, it holds for "
            "all their rows."
        )
        return np.asarray(np.where(empty, amounts[first][pair], amounts))

    def _check_dashes(self, name: str, members: Integers, pair: Integers) -> None:
        """A dash is 0, but under an amount it may mean "the same". A later row with its own amount shows which."""
        dashed = self._dashes[name][members]
        if not dashed.any():
            return
        nonzero = np.abs(self.amounts[name][members]) > 0
        lowering = dashed & (self.probability[members] > 0) & (np.bincount(pair, nonzero) > 0)[pair]
        if not lowering.any():
            return
        column = self._column(name)
        table = self.table.taken(members)
        first = np.unique(pair, return_index=True)[1]
        if not np.delete(nonzero, first).any():
            table.refuse(
                lowering,
                column,
                "the dash could mean 0, or the same as above. If the amount above holds for all rows of this state "
                "and action, leave the cell empty. If not, write 0.",
            )
        reading.notice(
            f"{table.place(np.flatnonzero(lowering), column)}: a dash was read as 0 for that next state. If it means "
            "the same as above, write the amount."
        )

    @cached_property
    def _dashes(self) -> dict[str, Mask]:
        return {name: self.table.columns[self._column(name)].where(is_dash) for name in self.amounts}

    def _column(self, amount: str) -> str:
        return amount if amount in self.table.columns else AMOUNT + amount

    def _unknown_next_state(self, row: int, known: pd.Index) -> InputError:
        name = self.states.next_state[row]
        when = " at the next epoch" if "epoch" in self.table.columns else ""
        plain = not self.states.levels
        return InputError(
            f"{self.table.place([row], 'next_state' if plain else None)}: the state "
            f"{repr(name) if plain else self.states.words(name)} has no action{when}. Give it rows of its own (an "
            f"absorbing state leads to itself), or correct its name. {suggest(name, known) * plain}"
        )


def _stops(table: Table, ends: str) -> Mask:
    if key(ends) not in table.columns:
        raise InputError(f"{table.name} has no column '{ends}', which `ends` names. {suggest(ends, table.columns)}")
    return table.yes_or_no(key(ends))


def _notice_lookalikes(table: Table, states: pd.Index) -> None:
    """A slip of the shift key would otherwise add a state without a word."""
    seen: dict[str, Hashable] = {}
    for state in states[:_MOST_COMPARED]:
        if (other := seen.setdefault(str(state).casefold(), state)) != state:
            reading.notice(f"{table.name}: {other!r} and {state!r} are taken for two different states.")
            return


def _objective(table: Table, taken: list[str]) -> str:
    present = [name for name in ("cost", "reward") if name in table.columns]
    if len(present) == 2:
        raise InputError(
            f"{table.name} has both 'cost' and 'reward'. Say which to optimise, with "
            f"{roles.hint(cost=table.heading('cost'))} or {roles.hint(reward=table.heading('reward'))}."
        )
    if not present:
        others = ", ".join(f"'{table.heading(name)}'" for name in table.columns if name not in taken)
        either = f"{roles.hint(cost='HEADING')} or {roles.hint(reward='HEADING')}"
        found = f" It has {others}: name the one to optimise, with {either}." if others else ""
        raise InputError(f"{table.name} needs a column 'cost' (minimised) or 'reward' (maximised).{found}")
    return present[0]


def notice_negative_costs(source: str, costs: Floats, remedy: str) -> None:
    if (costs < 0).any() and not (costs > 0).any():
        reading.notice(
            f"{source}: no cost is positive, so all were read as income. If the minus signs mean money spent, {remedy}."
        )


def _quantities(table: Table, taken: list[str]) -> list[str]:
    others = [name for name in table.columns if name not in taken]
    lone = [name for name in others if name.startswith(NEXT) and "state" not in table.columns]
    if lone:
        raise InputError(
            f"{table.name} has the column '{lone[0]}', but no '{lone[0][len(NEXT) :]}'. Name both in `columns`, or "
            f"leave it out with {roles.hint(unused=table.heading(lone[0]))}."
        )
    numeric = [name for name in others if name not in REMARKS and _has_amounts(table, name)]
    for name in (name for name in others if name not in numeric):
        reading.notice(f"{table.name}: the column '{name}' is not one of numbers, so it is not used.")
    return numeric


def _has_amounts(table: Table, column: str) -> bool:
    return table.with_dashes_as("", column).is_numeric(column)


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

"""A table of costs, or of rewards, by state and action."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from optmodels.files import reading, roles
from optmodels.files.crosstabs import STATE_HEADINGS, Crosstab, words
from optmodels.files.tables import Table, is_dash, key, label
from solvers.errors import InputError, suggest
from solvers.program import Floats, Integers

OBJECTIVES = {"cost": "cost", "costs": "cost", "reward": "reward", "rewards": "reward"}
REMARKS = ("note", "notes", "comment", "comments", "description", "remark", "remarks")
_SIDES = {"state": "state", "states": "state"} | dict.fromkeys(("action", "actions", "decision", "decisions"), "action")
_NAME_THE_PAIR = (
    "If each row is for a state and an action, name those columns with "
    f"{roles.hint(cost_state='HEADING', cost_action='HEADING')}."
)


@dataclass(frozen=True, eq=False)
class Amounts:
    """`values` has a row for each state and a column for each action, under their labels as text. Empty is NaN."""

    name: str
    place: str
    values: pd.DataFrame
    dashes: pd.DataFrame
    repeats: bool = False  # whether one number was given for a whole row or column

    def of(self, states: Sequence[str], actions: Sequence[str]) -> Floats:
        """The amount of each pair. Every one must have a number."""
        rows = positions(self.values.index, states)
        columns = positions(self.values.columns, actions)
        for kind, places, wanted, known in (
            ("state", rows, states, self.values.index),
            ("action", columns, actions, self.values.columns),
        ):
            if (places < 0).any():
                name = wanted[int(np.argmin(places))]
                raise InputError(
                    f"{self.place}: there is no {self.name} for the {kind} '{name}'. {suggest(name, known)}"
                )
        found = self.values.to_numpy()[rows, columns]
        if np.isnan(found).any():
            pair = int(np.argmax(np.isnan(found)))
            raise InputError(
                f"{self.place}: the {self.name} of state '{states[pair]}', action '{actions[pair]}' is empty. Give a "
                "number, 0 if need be. If the action is not allowed there, remove its transitions."
            )
        dashed = np.flatnonzero(self.dashes.to_numpy()[rows, columns])
        if dashed.size and self.name in OBJECTIVES:
            pair = dashed[0]
            reading.notice(
                f"{self.place}: a dash was read as a {self.name} of 0, as for state '{states[pair]}', action "
                f"'{actions[pair]}'. If it means that the action is not allowed, remove its transitions."
            )
        if not self.repeats:
            self._notice_unused(rows, columns)
        return np.asarray(found)

    def _notice_unused(self, rows: Integers, columns: Integers) -> None:
        unused = (self.values.notna() & ~self.dashes).to_numpy(copy=True)
        unused[rows, columns] = False
        if unused.any() and self.name in OBJECTIVES:
            row, column = np.argwhere(unused)[0]
            more = f", and so are {unused.sum() - 1:,} more" if unused.sum() > 1 else ""
            reading.notice(
                f"{self.place}: state '{self.values.index[row]}', action '{self.values.columns[column]}' has a "
                f"{self.name} but no transitions, so it is left out{more}."
            )


def read(crosstab: Crosstab, name: str, states: Sequence[str], actions: Sequence[str]) -> list[Amounts]:
    """States by actions, or actions by states. Or a row for each pair, state or action, with its amounts."""
    if crosstab.has_pairs:
        return by_pair(crosstab, crosstab.others("state", "action"))
    table = crosstab.without_totals(states)
    down = [label(cell) for cell in table.labels(crosstab.left).tolist()]
    remedy = f"{_NAME_THE_PAIR} If not, give it one row, with its whole amount."
    table.refuse(pd.Index(down).duplicated(), crosstab.left, lambda row: f"'{down[row]}' has two rows. {remedy}")
    objective = listed_objective(crosstab)
    if objective and (positions([*states, *actions], crosstab.across) < 0).all():
        if name in OBJECTIVES and name != OBJECTIVES[key(objective)]:
            raise InputError(
                f"{crosstab.place}: the column is headed '{objective}', but the table was given as {name}s. Costs are "
                f"minimised and rewards maximised, so give it as `{OBJECTIVES[key(objective)]}s`."
            )
        return _by_one_side(crosstab, table, down, states, actions)
    known = {*crosstab.across, *states}
    across = [column for column in table.columns if column in known]
    across = [column for column in across if column != crosstab.left and key(column) not in REMARKS]
    numbers = table.with_dashes_as(0, *across).numbers(*across, blank=np.nan)
    values = pd.DataFrame(np.column_stack(numbers), down, across)
    dashes = pd.DataFrame({column: table.columns[column].where(is_dash) for column in across}, down)
    if _has_states_across(crosstab, name, down, across, states):
        return [Amounts(name, crosstab.place, values.T, dashes.T)]
    return [Amounts(name, crosstab.place, values, dashes)]


def listed_objective(crosstab: Crosstab) -> str | None:
    """The column `cost` or `reward` of a table like `state,reward` or `action,cost`."""
    return None if crosstab.has_pairs else next((name for name in crosstab.across if key(name) in OBJECTIVES), None)


def _lists_states(crosstab: Crosstab, states: Sequence[str]) -> bool:
    """Whether the rows are states, and not actions. The first heading tells, or else the labels."""
    side = "state" if key(crosstab.left) in STATE_HEADINGS else _SIDES.get(key(crosstab.left))
    return side == "state" if side else bool((positions(crosstab.down, states) >= 0).all())


def _by_one_side(
    crosstab: Crosstab, table: Table, down: Sequence[str], states: Sequence[str], actions: Sequence[str]
) -> list[Amounts]:
    """A state's amounts hold for all its actions, and an action's in all states."""
    by_state = _lists_states(crosstab, states)
    is_headed = key(crosstab.left) in (*STATE_HEADINGS, *_SIDES)
    if by_state and not is_headed and (positions(down, actions) >= 0).all():
        raise InputError(f"{crosstab.place}: the rows could be states or actions. Head them 'state' or 'action'.")
    others = actions if by_state else states
    for column in crosstab.across:
        may_be_labels = key(column) in _SIDES or not table.is_numeric(column)
        if may_be_labels and (positions(others, list(map(label, table.columns[column].tolist()))) >= 0).all():
            raise InputError(
                f"{crosstab.place}: the column '{column}' holds {'actions' if by_state else 'states'}. "
                f"{_NAME_THE_PAIR} If each amount holds for them all, give {roles.hint(unused=column)}."
            )
    found = []
    for column in _of_numbers(table, crosstab.across):
        [own] = table.with_dashes_as(0, column).numbers(column, blank=np.nan)
        parts = own, table.columns[column].where(is_dash)
        values, dashes = (pd.DataFrame(np.tile(part, (len(others), 1)), others, down) for part in parts)
        if by_state:
            values, dashes = values.T, dashes.T
        found.append(Amounts(OBJECTIVES.get(key(column), key(column)), crosstab.place, values, dashes, repeats=True))
    return found


def _of_numbers(table: Table, columns: Sequence[str]) -> list[str]:
    """Those that hold amounts. Each other column gets a notice."""
    found = []
    for column in columns:
        if key(column) in REMARKS or not (
            table.with_dashes_as(0, column).is_numeric(column) or key(column) in OBJECTIVES
        ):
            reading.notice(f"{table.name}: the column '{column}' is not one of numbers, so it is not used.")
        else:
            found.append(column)
    return found


def _has_states_across(
    crosstab: Crosstab, name: str, down: Sequence[str], across: Sequence[str], states: Sequence[str]
) -> bool:
    """The labels tell, unless states and actions have the same ones. Then the corner does: it names the rows first."""

    def likeness(labels: Sequence[str]) -> tuple[int, int]:
        return int((positions(labels, states) >= 0).sum()), -len(labels)

    if likeness(across) != likeness(down) or not likeness(down)[0] or len(down) == 1:
        return likeness(across) > likeness(down)
    said = [_SIDES[word] for word in words(crosstab.left) if word in _SIDES]
    rows = said[0] if said else "state"
    if said[:1] != ["state"] and len(said) < 2:
        other = "action \\ state" if rows == "state" else "state \\ action"
        reading.notice(
            f"{crosstab.place}: states and actions have the same labels, and each row of the {name} table was taken "
            f"for one {rows}. If that is wrong, write '{other}' in its corner, and '{name}' above it."
        )
    return rows == "action"


def by_pair(crosstab: Crosstab, columns: Sequence[str]) -> list[Amounts]:
    """From a table with the columns `state` and `action`."""
    table = crosstab.table
    pairs = pd.MultiIndex.from_arrays([crosstab.labels("state"), crosstab.labels("action")])
    table.refuse(
        pairs.duplicated(),
        "",
        "this state and action have a row already. Give them one row, with their whole amount. An amount that depends "
        "on the next state must be a column of a table with a row for each transition.",
    )
    found = []
    for column in _of_numbers(table, columns):
        numeric = table.with_dashes_as(0, column)
        values = pd.Series(numeric.numbers(column, blank=np.nan)[0], pairs).unstack(sort=False)
        dashes = pd.Series(table.columns[column].where(is_dash), pairs).unstack(sort=False, fill_value=False)
        found.append(Amounts(OBJECTIVES.get(key(column), key(column)), crosstab.place, values, dashes))
    return found


def objective(amounts: Sequence[Amounts], source: str) -> Amounts:
    names = [amount.name for amount in amounts]
    repeated = [amount for amount in amounts if names.count(amount.name) > 1]
    found = [amount for amount in amounts if amount.name in OBJECTIVES]
    if repeated or len(found) > 1:
        first, second = (repeated or found)[:2]
        raise InputError(
            f"There is a {first.name} in {first.place}, and a {second.name} in {second.place}. Keep one, or rename it."
        )
    if not found:
        raise InputError(
            f"{source} has no costs. Add a table of states by actions, titled 'cost' or 'reward', below the "
            "transitions or on a sheet of that name. Or give its file as the key `costs` or `rewards`, and "
            f"name its column with {roles.hint(cost='HEADING')} or {roles.hint(reward='HEADING')} if need be."
        )
    return found[0]


def positions(known: Sequence[str], wanted: Sequence[str]) -> Integers:
    """Where each wanted label is, or -1. Case counts only where it tells labels apart."""
    loose = pd.Index([name.casefold() for name in known])
    places = {loose[place]: place for place in np.flatnonzero(~loose.duplicated(keep=False)).tolist()}
    exact = {name: place for place, name in enumerate(known)}
    return np.array([exact.get(name, places.get(name.casefold(), -1)) for name in wanted], dtype=np.intp)

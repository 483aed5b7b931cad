"""An MDP from a transition matrix for each action, and a table of costs by state and action."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from optmodels.files import reading
from optmodels.files.crosstabs import Choices, Crosstab
from optmodels.files.tables import Table, key, label
from optmodels.markov.dynamics import Dynamics, normalised
from optmodels.models.mdp import amounts, arrays, counts, objectives
from optmodels.models.mdp.amounts import REMARKS, Amounts, positions
from optmodels.tolerances import RESCALED_SUM
from solvers.errors import InputError, suggest
from solvers.program import Floats, Integers, Mask

_COUNTED = re.compile(r"\bcounts?\b", re.IGNORECASE)
_SHARES = re.compile(r"%|percent|probabilit", re.IGNORECASE)
_TO_BEFORE_FROM = re.compile(r"\b(to|next)( state)?\W+(from|current|present)\b", re.IGNORECASE)
_ROUNDED_SUM = 20 * RESCALED_SUM  # a sum this near to 1 was meant to be 1, though it may be refused
# Corner cells, which name no quantity.
_CORNER = re.compile(r"(current_|from_)?states?(_actions?)?|actions?(_states?)?|from(_to)?|index|sheet_?\d*")
_ACTION_WORD = re.compile(r"^(action|decision)\W+(?=\w)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Matrix:
    """The rows of `table` are the states `down`, and its columns `across` are the next states.

    Under a shared header, `beside` are its other columns of numbers, which are read as quantities.
    """

    action: str
    table: Table
    down: list[str]
    across: list[str]
    names: tuple[str, ...]
    beside: tuple[str, ...] = ()


def is_matrix(crosstab: Crosstab) -> bool:
    """Whether the labels on the left are, for the most part, those along the top."""
    down = set(crosstab.labels("state") if crosstab.has_pairs else crosstab.down)
    return 2 * int((positions(crosstab.across, list(down)) >= 0).sum()) > len(down)


def build(source: str, crosstabs: Sequence[Crosstab], given: Mapping[str, Crosstab]) -> Dynamics:
    """`given` is the table of costs or of rewards under that word, if it came apart from the others."""
    named = {} if given else objective_among(crosstabs)
    rest = [crosstab for crosstab in crosstabs if crosstab not in named.values()]
    squares = list(filter(is_matrix, rest))
    if not squares:
        raise InputError(f"{source} has no transition matrix. Label its rows and its columns with the same states.")
    first = squares[0]
    states = list(dict.fromkeys(first.labels("state"))) if first.has_pairs else _next_states(first)
    tables = [
        table
        for name, crosstab in {**named, **given}.items()
        for table in amounts.read(crosstab, name, states, _own_actions(squares))
    ]

    matrices = []
    for crosstab in (square for square in squares if square.has_pairs):
        across = [crosstab.across[place] for place in positions(crosstab.across, states) if place >= 0]
        tables += amounts.by_pair(crosstab, [c for c in crosstab.others("state", "action") if c not in across])
        matrices += _by_action(crosstab, across)
    objective = amounts.objective(tables, source)
    actions = objective.values.columns.tolist()
    choices = Choices(actions)
    matrices += [_titled(crosstab, choices) for crosstab in squares if not crosstab.has_pairs]
    _require_one_each(matrices, actions, objective)
    tables += quantities([crosstab for crosstab in rest if not is_matrix(crosstab)], states, actions)
    amounts.objective(tables, source)

    states = list(dict.fromkeys([*states, *(name for m in matrices for name in _new(m.across, states))]))
    rows, chances = zip(*(_transitions(matrix, states) for matrix in matrices), strict=True)
    state = np.concatenate(rows)
    action = np.repeat(positions(actions, [matrix.action for matrix in matrices]), list(map(len, rows)))
    pairs = [states[i] for i in state], [actions[i] for i in action]
    values = {table.name: table.of(*pairs) for table in tables}
    sign = 1.0 if objective.name == "reward" else -1.0
    payoffs = values.pop(objective.name)
    try:
        made = arrays.from_pairs(payoffs, sparse.vstack(chances), state, action, states, actions, values, sign)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return replace(made, source=source, headers=(objective.name, *values))


def objective_among(crosstabs: Sequence[Crosstab]) -> dict[str, Crosstab]:
    return objectives.among(crosstabs, is_matrix)


def quantities(crosstabs: Sequence[Crosstab], states: Sequence[str], actions: Sequence[str]) -> list[Amounts]:
    """Further tables of states by actions. Whatever else there is gets a notice."""
    found = []
    for crosstab in crosstabs:
        names = [key(name) for name in crosstab.names if not _CORNER.fullmatch(key(name))]
        by_action = (positions(crosstab.across, actions) >= 0).all() or (positions(crosstab.down, actions) >= 0).all()
        if crosstab.has_pairs or (names and by_action):
            found += amounts.read(crosstab, names[0] if names else "", states, actions)
        else:
            reading.notice(f"{crosstab.place}: this is not a titled table of states by actions, so it is not used.")
    return found


def _own_actions(squares: Sequence[Crosstab]) -> list[str]:
    """What the matrices call themselves. These are the actions if the costs are only by state."""
    found = []
    for crosstab in squares:
        names = [name for name in crosstab.names if not _CORNER.fullmatch(key(name))]
        found += crosstab.labels("action") if crosstab.has_pairs else [_ACTION_WORD.sub("", n) for n in names[:1]]
    return list(dict.fromkeys(found))


def _next_states(crosstab: Crosstab) -> list[str]:
    return [name for name in crosstab.across if key(name) not in REMARKS]


def _new(labels: Sequence[str], known: Sequence[str]) -> list[str]:
    return [name for name, place in zip(labels, positions(known, labels), strict=True) if place < 0]


def _by_action(crosstab: Crosstab, across: list[str]) -> list[_Matrix]:
    """The matrices in a table with the columns `action` and `state`, and one for each next state."""
    states = np.array(crosstab.labels("state"), dtype=object)
    codes, actions = pd.factorize(pd.Index(crosstab.labels("action")))
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    others = crosstab.others("state", "action", *REMARKS, *amounts.OBJECTIVES)
    beside = tuple(name for name in others if name not in across and crosstab.table.is_numeric(name))
    return [
        _Matrix(action, crosstab.table.taken(own), states[own].tolist(), across, crosstab.names, beside)
        for action, own in zip(actions, rows, strict=True)
    ]


def _titled(crosstab: Crosstab, actions: Choices) -> _Matrix:
    action = crosstab.named(actions)
    if action is None:
        called = f", but it is called '{crosstab.names[0]}'" if crosstab.names else ""
        raise InputError(
            f"{crosstab.place}: this matrix must be named for one of the actions that have a cost "
            f"({', '.join(actions.names)}){called}. Put the action in its corner cell, above it, or on its sheet's tab."
        )
    table = crosstab.without_totals(crosstab.across)
    down = [label(cell) for cell in table.labels(crosstab.left).tolist()]
    return _Matrix(action, table, down, _next_states(crosstab), crosstab.names)


def _require_one_each(matrices: Sequence[_Matrix], actions: Sequence[str], objective: Amounts) -> None:
    places = positions(actions, [matrix.action for matrix in matrices])
    times = np.bincount(places[places >= 0], minlength=len(actions))
    for place in np.flatnonzero(times != 1).tolist():
        action = actions[place]
        own = [matrix.table.place([0]) for matrix, at in zip(matrices, places, strict=True) if at == place]
        if len(own) > 1:
            raise InputError(f"The action '{action}' has a matrix at {own[0]}, and another at {own[1]}. Keep one.")
        if not own:
            raise InputError(
                f"{objective.place}: the action '{action}' has no matrix. Add one under that name, with the states "
                "down its left and along its top, on a sheet that is not hidden."
            )
    if (places < 0).any():
        name = matrices[int(np.argmin(places))].action
        raise InputError(f"{objective.place}: there is no {objective.name} for the action '{name}'. Add it.")


def _transitions(matrix: _Matrix, states: Sequence[str]) -> tuple[Integers, sparse.csr_array]:
    """The states in which the action is allowed, and their probabilities. An empty row forbids it."""
    table = matrix.table
    down = positions(states, matrix.down)
    table.refuse(
        down < 0, "", lambda row: f"the state '{matrix.down[row]}' has no column. {suggest(matrix.down[row], states)}"
    )
    table.refuse(pd.Index(down).duplicated(), "", lambda row: f"the state '{matrix.down[row]}' has two rows. Keep one.")
    columns = table.with_dashes_as(0, *matrix.across).numbers(*matrix.across, blank=0.0)
    for name, column in zip(matrix.across, columns, strict=True):
        table.refuse(column < 0, name, "the number is negative; give a probability or a count.")
    numbers = np.zeros((len(down), len(states)))
    np.add.at(numbers.T, positions(states, matrix.across), columns)
    allowed = np.flatnonzero(numbers.any(axis=1))

    def pair(number: int) -> str:
        return f"state '{matrix.down[allowed[number]]}', action '{matrix.action}'"

    def subject(number: int) -> str:
        return f"{table.place([allowed[number]])}: probabilities for {pair(number)}"

    counted = _are_counts(numbers[allowed], matrix)
    _require_rows_to_be_present_states(numbers, down, matrix)
    numbers = numbers[allowed]
    sums = numbers.sum(axis=1)
    if counted:
        table.require_unmerged(*matrix.across)
        _require_every_count(matrix, states)
        if not _is_called_counts(matrix):
            reading.notice(f"{table.name}: the matrix of '{matrix.action}' was read as counts of transitions.")
        counts.notice_few(table.name, sums, pair)
        numbers = numbers / sums[:, np.newaxis]
    elif _are_percentages(sums, matrix):
        numbers = numbers / 100
    return down[allowed], normalised(sparse.csr_array(numbers), subject)


def _near(sums: Floats, total: float) -> Mask:
    return np.abs(sums / total - 1) <= _ROUNDED_SUM


def _mostly(sums: Floats, total: float) -> bool:
    return 2 * int(_near(sums, total).sum()) >= len(sums)


def _is_called_counts(matrix: _Matrix) -> bool:
    """The likeliest name that says what the numbers are decides."""
    name = next((name for name in matrix.names if _COUNTED.search(name) or _SHARES.search(name)), None)
    return name is not None and not _SHARES.search(name)


def _are_percentages(sums: Floats, matrix: _Matrix) -> bool:
    return _mostly(sums, 100) or (any("%" in name for name in matrix.names) and sums.max(initial=0) > 2)


def _are_counts(numbers: Floats, matrix: _Matrix) -> bool:
    """Most rows sum to 1 if these are probabilities, and to 100 if they are percentages."""
    sums = numbers.sum(axis=1)
    whole = not (numbers % 1).any()
    if _is_called_counts(matrix):
        return whole or not _mostly(sums, 1)
    return whole and not _mostly(sums, 1) and not _are_percentages(sums, matrix)


def _require_rows_to_be_present_states(numbers: Floats, down: Integers, matrix: _Matrix) -> None:
    rows = numbers.sum(axis=1)[numbers.any(axis=1)]
    columns = numbers.sum(axis=0)[numbers.any(axis=0)]
    by_rows = any(_near(rows, total).all() for total in (1, 100))
    column_total = next((total for total in (1, 100) if _near(columns, total).all()), None)
    start = f"{matrix.table.place(range(len(numbers)))}: in the matrix of '{matrix.action}'"
    remedy = "Transpose it, so that each row is a present state."
    if column_total and not by_rows and len(rows) > 1 and not _is_called_counts(matrix):
        counted = "" if (numbers % 1).any() else " If it holds counts, put that word in its name."
        raise InputError(f"{start} the columns sum to {column_total}, and the rows do not. {remedy}{counted}")

    # Some write `To` first for the top, so the sums overrule the corner where they can.
    corner = next(filter(_TO_BEFORE_FROM.search, matrix.names), None)
    square = np.zeros((numbers.shape[1], numbers.shape[1]))
    square[down] = numbers
    if corner and (column_total or not by_rows) and not np.array_equal(square, square.T):
        raise InputError(
            f"{start}, '{corner}' says that the rows are next states. {remedy} If it is so already, write 'from \\ to'."
        )


def _require_every_count(matrix: _Matrix, states: Sequence[str]) -> None:
    """Counts have no sum to check, so nothing else would show that a next state was taken for a quantity."""
    if not matrix.beside:
        return
    missing = _new(states, matrix.across)
    names = ", ".join(f"'{name}'" for name in matrix.beside)
    if missing:
        raise InputError(
            f"{matrix.table.name}: the state '{missing[0]}' has no column, and no state is called {names}. Correct "
            f"the heading. If nothing leads to '{missing[0]}', give it a column of zeros."
        )
    reading.notice(
        f"{matrix.table.name}: {names} was read as a quantity, not as counts. If it is a next state, give it rows."
    )

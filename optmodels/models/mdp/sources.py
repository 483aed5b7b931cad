"""Tell which form an MDP's tables have: a row for each transition, or a matrix for each action."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from optmodels.files import crosstabs, reading, tables
from optmodels.files.columns import Column
from optmodels.files.crosstabs import Crosstab, SideBySide
from optmodels.files.grids import read_grids
from optmodels.files.tables import NoSuchTable, Table, label
from optmodels.markov.dynamics import Dynamics
from optmodels.models.mdp import amounts, long_table, matrices, objectives
from solvers.errors import InputError


@dataclass(frozen=True, eq=False)
class Sources:
    """`objective` holds the table of costs or of rewards under that word, if it comes apart from the transitions."""

    transitions: Any
    objective: Mapping[str, Any]


def read(sources: Sources, ends: str | None) -> Dynamics:
    given = {name: _only(source, name) for name, source in sources.objective.items()}
    for name, crosstab in given.items():
        objectives.notice_contrary(crosstab, name)
    source = sources.transitions
    if isinstance(source, Mapping):
        return matrices.build("The table", [_only(part, label(action)) for action, part in source.items()], given)
    try:
        table = long_table.find(tables.as_source(source))
    except NoSuchTable:
        with _crosstabs(source, "transitions") as found:
            if any(map(matrices.is_matrix, found)):
                return matrices.build(found[0].table.name.partition("#")[0], found, given)
            raise
    if not given and not {"cost", "reward"} & set(table.columns) and "#" in table.name:
        with _crosstabs(source, "cost", without=table.name) as others:
            given = matrices.objective_among(others)
    return long_table.dynamics(_with_amounts(table, given), ends)


def _with_amounts(table: Table, given: Mapping[str, Crosstab]) -> Table:
    """The table of transitions, with a column for each amount of their pairs."""
    if not given:
        return table
    if "state" not in table.columns or "epoch" in table.columns:
        raise InputError(f"{table.name}: with epochs or several variables, the costs must be a column of this table.")
    states, actions = (list(map(label, table.labels(part, fill_down=True).tolist())) for part in ("state", "action"))
    columns = dict(table.columns)
    for name, crosstab in given.items():
        for found in amounts.read(crosstab, name, list(dict.fromkeys(states))):
            if found.name in columns:
                raise InputError(f"Both {table.name} and {found.place} give the {found.name}. Keep one.")
            columns[found.name] = Column.of(found.of(states, actions))  # type: ignore[arg-type]
    return replace(table, columns=columns)


def _only(source: Any, name: str) -> Crosstab:
    with _crosstabs(tables.as_source(source), name) as found:
        if len(found) > 1:
            found = [crosstab for crosstab in found if crosstab.named([name, f"{name}s"])] or found
        if len(found) != 1:
            raise InputError(
                f"{source} holds {len(found)} tables, where one is needed for '{name}'. Give it labels down the left "
                'and along the top. In a workbook, name its sheet like "book.xlsx#Sheet".'
            )
    return replace(found[0], names=(name, *found[0].names))


@contextmanager
def _crosstabs(source: tables.Source, name: str, without: str = "") -> Iterator[list[Crosstab]]:
    """Cells that make no table get a notice. If something is then missing, they are the likely cause."""
    if isinstance(source, pd.DataFrame):
        yield [crosstabs.of_frame(source, name)]
        return
    grids = read_grids(reading.locate(source), lambda row: False)
    parts = [crosstabs.split(grid) for grid in grids if grid.name != without]
    faults = [f"A table was not read: {fault}" for _, own in parts for fault in own]
    try:
        yield [crosstab for own, _ in parts for crosstab in own]
    except InputError as error:
        abreast = [fault for _, own in parts for fault in own if isinstance(fault, SideBySide)]
        if abreast:
            raise abreast[0] from None
        raise InputError(" ".join([str(error), *faults[:1]])) from None
    for fault in faults:
        reading.notice(fault)

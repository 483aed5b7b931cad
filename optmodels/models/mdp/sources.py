"""Tell which form an MDP's tables have: a row for each transition, or a matrix for each action."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from optmodels.files import crosstabs, reading, roles, tables
from optmodels.files.cells import Grid
from optmodels.files.columns import Column
from optmodels.files.crosstabs import Choices, Crosstab, SideBySide
from optmodels.files.grids import read_grids
from optmodels.files.tables import NoSuchTable, Table, label
from optmodels.markov.dynamics import Dynamics
from optmodels.models.mdp import amounts, long_table, matrices, objectives
from optmodels.models.mdp.cost_columns import CostColumns
from solvers.errors import InputError

_FIRST_ROWS = 1_000  # a file's first matrix begins within so many rows, and the square of its width
_MOST_FAULTS = 10  # blocks of cells that get a notice each


@dataclass(frozen=True, eq=False)
class Sources:
    """`objective` holds the table of costs or of rewards under that word, if it comes apart from the transitions."""

    transitions: Any
    objective: Mapping[str, Any]


def read(sources: Sources, ends: str | None, columns: Any) -> Dynamics:
    naming = CostColumns(columns)
    given = {name: _only(source, name, naming) for name, source in sources.objective.items()}
    for name, crosstab in given.items():
        naming.require_own()
        objectives.notice_contrary(crosstab, name)
    source = sources.transitions
    if isinstance(source, Mapping):
        if not naming.are_all_found:
            raise InputError(
                "`columns` is for a table with a row for each transition, or one of costs, not for matrices. Keep "
                "only the headings that the table of costs has."
            )
        parts = [_only(part, label(action), CostColumns(None)) for action, part in source.items()]
        return matrices.build("The table", parts, given)
    try:
        table = long_table.find(tables.as_source(source), naming.of_transitions, elsewhere=naming.found)
    except NoSuchTable as error:
        if not naming.are_all_found or (error.grids and not any(map(_may_hold_matrices, error.grids))):
            raise
        with _crosstabs(source, "transitions", error.grids) as found:
            if any(map(matrices.is_matrix, found)):
                naming.require_own()
                return matrices.build(found[0].table.name.partition("#")[0], found, given)
            raise
    if not given and not {"cost", "reward"} & set(table.columns) and "#" in table.name:
        with _crosstabs(source, "cost", without=table.name, naming=naming) as others:
            given = matrices.objective_among(others)
    naming.require_own()
    return long_table.dynamics(_with_amounts(table, given), ends)


def _may_hold_matrices(grid: Grid) -> bool:
    """Only the top of a long sheet is searched, so that a table with the wrong headings is refused at once."""
    top = _FIRST_ROWS + grid.cells.shape[1] ** 2
    return len(grid.cells) <= top or any(map(matrices.is_matrix, crosstabs.split(grid.part(slice(top)))[0]))


def _with_amounts(table: Table, given: Mapping[str, Crosstab]) -> Table:
    """The table of transitions, with a column for each amount of their pairs."""
    if not given:
        return table
    if "state" not in table.columns or "epoch" in table.columns:
        raise InputError(f"{table.name}: with epochs or several variables, the costs must be a column of this table.")
    states, actions = (list(map(label, table.labels(part, fill_down=True).tolist())) for part in ("state", "action"))
    columns = dict(table.columns)
    for name, crosstab in given.items():
        for found in amounts.read(crosstab, name, list(dict.fromkeys(states)), list(dict.fromkeys(actions))):
            if found.name in columns:
                raise InputError(f"Both {table.name} and {found.place} give the {found.name}. Keep one.")
            values = found.of(states, actions)
            columns[found.name] = Column.of(values)  # type: ignore[arg-type]
            if found.name == "cost":
                remedy = f"give the table as `rewards`, and any column of costs in it as {roles.hint(reward='HEADING')}"
                long_table.notice_negative_costs(crosstab.table.name, values, remedy)
        if ("cost" in columns) == ("reward" in columns):
            others = [name for name in crosstab.table.columns if name not in ("state", "action")]
            raise InputError(
                f"{crosstab.table.name} needs one column 'cost' (minimised) or 'reward' (maximised). "
                f"It has {', '.join(map(repr, others))}: name the one to optimise, with "
                f"{roles.hint(cost='HEADING')} or {roles.hint(reward='HEADING')}."
            )
    return replace(table, columns=columns)


def _only(source: Any, name: str, naming: CostColumns) -> Crosstab:
    with _crosstabs(tables.as_source(source), name, naming=naming) as found:
        if len(found) > 1:
            found = [crosstab for crosstab in found if crosstab.named(Choices([name, f"{name}s"]))] or found
        if len(found) != 1:
            raise InputError(
                f"{source} holds {len(found)} tables, where one is needed for '{name}'. Give it labels down the left "
                'and along the top. In a workbook, name its sheet like "book.xlsx#Sheet".'
            )
    return replace(found[0], names=(name, *found[0].names))


@contextmanager
def _crosstabs(
    source: tables.Source, name: str, grids: Sequence[Grid] = (), without: str = "", naming: CostColumns | None = None
) -> Iterator[list[Crosstab]]:
    """Cells that make no table get a notice. If something is then missing, they are the likely cause."""
    naming = naming or CostColumns(None)
    if isinstance(source, pd.DataFrame):
        yield [crosstabs.of_frame(naming.in_frame(source), name)]
        return
    grids = grids or read_grids(reading.locate(source), lambda row: False)
    parts = [crosstabs.split(naming.in_grid(grid)) for grid in grids if grid.name != without]
    faults = [f"A table was not read: {fault}" for _, own in parts for fault in own]
    try:
        yield [crosstab for own, _ in parts for crosstab in own]
    except InputError as error:
        abreast = [fault for _, own in parts for fault in own if isinstance(fault, SideBySide)]
        if abreast:
            raise abreast[0] from None
        raise InputError(" ".join([str(error), *faults[:1]])) from None
    for fault in faults[:_MOST_FAULTS]:
        reading.notice(fault)

"""The asset register: which units there are, of what type, and in what state."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from formulations.mdp.fleets.units import Lots
from optmodels.files import matching, reading, tables, totals
from optmodels.files.columns import Column
from optmodels.files.tables import Source, Table
from solvers.errors import InputError, suggest
from solvers.program import Integers

TYPE = "type"
_MOST_UNITS = 10**9
_SUMMARY = re.compile(r"\b((sub)?totals?|sum|average|mean)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Register:
    """Each row of the `table` is a lot, with a name in `assets`. `states` are those that the lots are numbered by."""

    table: Table
    states: pd.Index
    assets: list[Hashable]
    lots: Lots

    @classmethod
    def read(cls, source: Source | Register, states: pd.Index) -> Register:
        if isinstance(source, Register):
            return source if source.states is states else cls._of(source.table, states)
        variables = [name for name in states.names if name != TYPE]
        table = tables.read_table(source, ["asset", *variables], [TYPE, "count", "size"])
        table = table if table.from_file else replace(table, name="The register")
        return cls._of(_without_totals(table, states), states)

    @classmethod
    def _of(cls, table: Table, states: pd.Index) -> Register:
        _notice_unused(table, [*states.names, "asset", TYPE, "count", "size"])
        placed = _states(table, states)
        given = [name for name in ("count", "size") if name in table.columns]
        table.require_unmerged("count")
        amounts = dict(zip(given, table.numbers(*given), strict=True))
        count, size = (amounts.get(name, np.ones(len(table))) for name in ("count", "size"))
        table.refuse(
            (count < 0) | (count % 1 != 0), "count", lambda row: f"{count[row]:g} is no number of units. Give 1, 2, ..."
        )
        table.refuse(size <= 0, "size", lambda row: f"the size is {size[row]:g}; it must be above 0.")
        if not 0 < count.sum() <= _MOST_UNITS:
            raise InputError(f"{table.name} counts {count.sum():,.0f} units. A fleet has 1 to {_MOST_UNITS:,}.")
        return cls(table, states, _assets(table), Lots(placed, size, count.astype(np.int64)))

    def description(self) -> dict[str, Any]:
        units = int(self.lots.count.sum())
        return {"source": self.table.name, "rows": len(self.assets), "units": units, "sha256": self._digest}

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256(repr(self.assets).encode())
        for array in (self.lots.state.astype(np.int64), self.lots.size, self.lots.count):
            digest.update(array.tobytes())
        return digest.hexdigest()


def _without_totals(table: Table, states: pd.Index) -> Table:
    """A row is a total if it says so and has no state. An asset may be called `Total`, and a state `average`."""
    level = states.unique(-1) if isinstance(states, pd.MultiIndex) else states
    stateless = _look_up(table, level, table.columns[level.name]) < 0
    if not stateless.any():
        return table
    named = table.columns["asset"].where(lambda cell: _SUMMARY.search(str(cell)))
    elsewhere = np.any([cells.where(totals.is_total) for cells in table.columns.values()], axis=0)
    no_words = table.empty(level.name) | table.columns[level.name].where(_is_figure)
    return totals.without(table, stateless & ((named & no_words) | (elsewhere & table.empty("asset"))))


def _is_figure(cell: object) -> bool:
    return tables.is_number(cell) or tables.is_dash(cell)


def _assets(table: Table) -> list[Hashable]:
    names = table.labels("asset").used()
    _, first_rows = np.unique(names.codes, return_index=True)
    earlier = first_rows[names.codes]
    table.refuse(
        earlier != np.arange(len(table)),
        "asset",
        lambda row: (
            f"'{names[row]}' is in row {table.rows[earlier[row]]} too. Give each row its own name, "
            "and use `count` for like units."
        ),
    )
    return names.tolist()


def _states(table: Table, states: pd.Index) -> Integers:
    """The number of each row's state."""
    if TYPE in table.columns and TYPE not in states.names:
        types = table.labels(TYPE).used()
        problem = "this is a second type, but `table` describes only one. Give `table` a column 'type'."
        table.refuse(types.codes > 0, TYPE, problem)
    nested = states if isinstance(states, pd.MultiIndex) else pd.MultiIndex.from_arrays([states])
    places = [_places(table, level) for level in nested.levels]
    found = pd.MultiIndex.from_arrays(nested.codes).get_indexer(pd.MultiIndex.from_arrays(places))

    def absent(row: int) -> str:
        words = ", ".join(f"{name} '{table.columns[name][row]}'" for name in states.names if name in table.columns)
        return f"`table` has no rows for {words}. Add them, or correct this row."

    table.refuse(found < 0, states.names[-1], absent)
    return np.asarray(found)


def _places(table: Table, level: pd.Index) -> Integers:
    """Where each row's label stands in a level of the states."""
    name = level.name
    if name not in table.columns:
        if name == TYPE and len(level) == 1:
            return np.zeros(len(table), dtype=int)
        raise InputError(f"{table.name} has no column '{name}', which `table` has. Add it.")
    cells = table.labels(name)
    places = _look_up(table, level, cells)
    table.refuse(places < 0, name, lambda row: f"`table` has no {name} '{cells[row]}'. {suggest(cells[row], level)}")
    return places


def _look_up(table: Table, level: pd.Index, cells: Column) -> Integers:
    return matching.places(level.tolist(), cells, decimal_comma=table.delimiter == ";")


def _notice_unused(table: Table, known: list[str]) -> None:
    for name in table.columns:
        if name not in known and table.is_numeric(name):
            reading.notice(f"{table.name}: the column '{name}' is not used. Only `count` and `size` scale an asset.")

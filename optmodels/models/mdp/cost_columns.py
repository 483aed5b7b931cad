"""The key `columns`, as it applies to a table of costs or rewards that comes apart from the transitions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from optmodels.files import roles, tables
from optmodels.files.cells import Grid
from optmodels.files.roles import UNUSED, Roles
from optmodels.files.tables import key
from optmodels.models.mdp.amounts import OBJECTIVES
from solvers.errors import InputError

# For a table of costs that heads these columns otherwise than the transitions do.
_OWN = {"cost_state": "state", "cost_action": "action"}
_SHARED = ("state", "action", "cost", "reward", UNUSED)


@dataclass
class CostColumns:
    """Writes each role in place of its heading, and keeps the headings that it has `found`."""

    columns: Any
    found: set[str] = field(default_factory=set)

    @property
    def of_transitions(self) -> Any:
        """The key without the roles that only a table of costs has."""
        if not isinstance(self.columns, Mapping):
            return self.columns
        return {role: heading for role, heading in self.columns.items() if role not in _OWN}

    @property
    def are_all_found(self) -> bool:
        """Whether the key names nothing but columns of the table of costs."""
        is_shared = isinstance(self.columns, Mapping) and set(self.of_transitions) <= set(_SHARED)
        return not self.columns or (is_shared and self.found >= set(Roles.of(self.of_transitions, _SHARED).headings))

    def require_own(self) -> None:
        for role, heading in Roles.of(self._stated(_OWN), _OWN).named.items():
            if heading not in self.found:
                raise InputError(f"columns.{role} is '{heading}', but no table of costs or rewards has that heading.")

    def in_grid(self, grid: Grid) -> Grid:
        row = tables.best_row(grid, self._roles.found_in)
        if row is None:
            return grid
        cells = grid.cells.copy()
        cells[row] = self._renamed(f"{grid.name}, row {row + 1}", cells[row].tolist())
        return replace(grid, cells=cells).part(columns=[not roles.is_unused(str(cell)) for cell in cells[row]])

    def in_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not self._roles:
            return frame
        levels = frame.index.nlevels
        names = self._renamed("The table of costs or rewards", [*frame.index.names, *frame.columns])
        frame = frame.rename_axis(index=names[:levels]).set_axis(names[levels:], axis="columns")
        return frame.loc[:, [not roles.is_unused(str(name)) for name in frame.columns]]

    def _renamed(self, place: str, header: Sequence[Any]) -> list[Any]:
        own = self._roles.within(header)
        own.require_in(place, header)
        self.found.update(own.headings)
        taken = {*own.named, *(OBJECTIVES if OBJECTIVES.keys() & own.named else ())}
        return own.names(header, [f"other_{key(cell)}" if key(cell) in taken else cell for cell in header])

    @property
    def _roles(self) -> Roles:
        own = {_OWN[role]: heading for role, heading in self._stated(_OWN).items()}
        return Roles.of(self._stated(_SHARED) | own, _SHARED)

    def _stated(self, wanted: Sequence[str] | Mapping[str, str]) -> dict[str, Any]:
        stated = self.columns if isinstance(self.columns, Mapping) else {}
        return {role: stated[role] for role in wanted if stated.get(role) is not None}

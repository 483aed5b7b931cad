"""What a rule is asked about, and the `s` and `a` in which it receives that."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from optmodels.rules.arithmetic import Watched
from optmodels.rules.variables import Actions, Grid, Variable
from solvers.errors import suggest
from solvers.program import Integers


@dataclass
class Clock:
    """The epoch, if there is a horizon. A rule that has not `read` it gives the same answers at every epoch."""

    epoch: Any
    read: bool = False


class Misuse(AttributeError):
    """A rule has used `s` or `a` wrongly. The message is complete."""


class Values:
    """A state or an action. Its variables are attributes, and a state also has `epoch`."""

    __slots__ = ("__dict__", "_clock")

    def __init__(self, values: Mapping[str, Any], clock: Clock | None = None) -> None:
        object.__setattr__(self, "__dict__", values)
        object.__setattr__(self, "_clock", clock)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        clock = self._clock
        if clock is None or name != "epoch":
            kind = "an action" if clock is None else "a state"
            raise Misuse(f"{kind} has no variable '{name}'. {suggest(name, vars(self))}")
        if clock.epoch is None:
            raise Misuse("there is no s.epoch without a horizon. Set `horizon`.")
        clock.read = True
        return clock.epoch

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise Misuse(f"variables go by their names. {suggest(name, vars(self))}")
        return getattr(self, name)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise Misuse(f'a rule may not assign to {name}. Return what changes, like {{"{name}": ...}}.')

    def __eq__(self, other: object) -> bool:
        """`a == "repair"` would be false in silence, and the model wrong."""
        if not isinstance(other, Values):
            raise Misuse(
                f"it compares {other!r} with all of {self!r}. Compare one variable, such as .{min(vars(self))}"
            )
        return self is other

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"({', '.join(vars(self))})"


@dataclass(frozen=True, eq=False)
class Cases:
    """Some states, by their numbers in the `grid`. For a rule of `s` and `a`, each has its `action`."""

    grid: Grid
    actions: Actions
    state: Integers
    action: Integers | None = None

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, rows: Any) -> Cases:
        return Cases(self.grid, self.actions, self.state[rows], None if self.action is None else self.action[rows])

    def with_every_action(self) -> Cases:
        count = self.actions.grid.size
        action = np.tile(np.arange(count, dtype=np.int32), len(self))
        return Cases(self.grid, self.actions, np.repeat(self.state, count), action)

    @cached_property
    def positions(self) -> Sequence[Integers]:
        return self.grid.positions(self.state)

    def together(self, clock: Clock, *, watched: bool = False) -> list[Any]:
        """A rule's arguments, as arrays."""
        states, actions = self._columns
        if watched:
            states = {name: array.view(Watched) for name, array in states.items()}
            actions = {name: array.view(Watched) for name, array in actions.items()}
        state = Values(dict(states), clock)
        if self.action is None:
            return [state]
        return [state, Values(dict(actions)) if self.actions.composite else actions["action"]]

    def singly(self, clock: Clock) -> Iterator[tuple[Any, ...]]:
        """A rule's arguments for each case, as plain values."""
        states = _distinct(self.grid, self.state, clock)
        if self.action is None:
            return zip(states)
        if self.actions.composite:
            return zip(states, _distinct(self.actions.grid, self.action, None), strict=True)
        return zip(states, self.actions.grid.columns(self.action)["action"].tolist(), strict=True)

    def words(self, row: int) -> str:
        state = self.grid.words(int(self.state[row]))
        return state if self.action is None else f"{state}, action {self.actions.labels[self.action[row]]!r}"

    @cached_property
    def _columns(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        return _arrays(self.grid, self.state), {} if self.action is None else _arrays(self.actions.grid, self.action)


class _Texts(np.ndarray):
    """An array of text that is compared with a name by position, which is thirty times as quick."""

    positions: Integers | None = None
    variable: Variable

    def __eq__(self, other: object) -> Any:
        if self.positions is None or not isinstance(other, str):
            return np.asarray(self) == other
        return self.positions == self.variable.position(other)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)


def _arrays(grid: Grid, numbers: Integers) -> dict[str, np.ndarray]:
    arrays = {}
    for variable, positions in zip(grid.variables, grid.positions(numbers), strict=True):
        array: Any = variable.values[positions]
        if array.dtype.kind == "U":
            array = array.view(_Texts)
            array.positions = positions.astype(np.min_scalar_type(-len(variable)))
            array.variable = variable
        array.flags.writeable = False  # every rule gets the same arrays
        arrays[variable.name] = array
    return arrays


def _distinct(grid: Grid, numbers: Integers, clock: Clock | None) -> list[Values]:
    """One object for each distinct combination, repeated as the `numbers` are."""
    distinct, places = np.unique(numbers, return_inverse=True)
    rows = zip(*(column.tolist() for column in grid.columns(distinct).values()), strict=True)
    made = [Values(dict(zip(grid.names, row, strict=True)), clock) for row in rows]
    return [made[place] for place in places.tolist()]

"""The names of the rows and the variables of an MDP's two LPs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from formulations.mdp.lp.shape import Shape
from formulations.mdp.process import Process
from formulations.targets import Limits
from optmodels.reports.blocks import cell
from optmodels.reports.formulas import Atom, as_text

DIGITS = 6
_LETTERS = {"occupancy": "x", "transient": "y", "value": "v", "bias": "h", "gain": "g"}


@dataclass(frozen=True)
class Symbol:
    letter: str
    index: tuple[Any, ...] = ()

    @property
    def atom(self) -> Atom:
        return Atom("labelled", self.letter, cell(self.index, DIGITS))

    @property
    def text(self) -> str:
        return as_text([self.atom])


@dataclass(frozen=True, eq=False)
class Names:
    """The occupancy LP's columns and rows. Each is, under another name, a row or a column of the value LP."""

    process: Process
    limits: Limits

    def state(self, number: int) -> tuple[Any, ...]:
        return tuple(self.process.state_label(number).values())

    @cached_property
    def shape(self) -> Shape:
        return Shape.of(self.process)

    def column(self, j: int) -> Symbol:
        """An occupancy x, or a transient flow y."""
        group, pair = self.shape.columns.locate(j)
        stage = self.process.stacked
        return Symbol(_LETTERS[group], (*self.state(int(stage.state[pair])), stage.actions[stage.action[pair]]))

    def dual_row(self, j: int) -> str:
        group, _ = self.shape.columns.locate(j)
        return f"{self.shape.dual_names[group]} {cell(self.column(j).index, DIGITS)}"

    def row(self, i: int) -> tuple[str, Symbol]:
        """A row's name, and the variable that is its price."""
        if i >= len(self.shape.rows):
            name = list(self.limits)[i - len(self.shape.rows)]
            return f"limit {name}", Symbol("p", (name,))
        group, number = self.shape.rows.locate(i)
        letter = _LETTERS[self.shape.dual_names[group]]
        if group == "normalisation":
            return group, Symbol(letter)
        state = self.state(number)
        return f"{group} {cell(state, DIGITS)}", Symbol(letter, state)

"""Which part of a policy over named variables a report shows."""

from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from formulations.mdp.process import Process
from optmodels.core import fields
from optmodels.reports.blocks import cell
from solvers.errors import InputError, suggest
from solvers.program import Mask


class View(fields.Section):
    """The `epoch` described, the variables on a heat map's axes, and the values `at` which others are held."""

    epoch: fields.Count | None = None
    x: str | None = None
    y: str | None = None
    at: dict[str, Any] = Field(default_factory=dict)

    def require_fit(self, process: Process) -> None:
        if self.epoch is not None and not (process.finite and self.epoch <= len(process.stages)):
            remedy = f"it must be at most {len(process.stages)}" if process.finite else "there is no horizon. Remove it"
            raise InputError(f"view.epoch is {self.epoch}; {remedy}.")
        variables = list(process.stages[0].states.names)
        axes = variables + ["epoch"] * process.finite
        for key, name in (("x", self.x), ("y", self.y)):
            if name is not None and name not in axes:
                raise InputError(f"view.{key}: there is no variable '{name}'. {suggest(name, axes)}")
        unknown = [name for name in self.at if name not in variables]
        if unknown:
            raise InputError(f"view.at: there is no variable '{unknown[0]}'. {suggest(unknown[0], variables)}")
        named = [name for name in (self.x, self.y, *self.at) if name is not None]
        if len(set(named)) < len(named):
            raise InputError("view: a variable is named twice among x, y and at. Name it once.")
        if not self.held(self.states(process)).any():
            raise InputError(f"view.at: no state has {self.at}. Correct a value, or choose another epoch.")

    def states(self, process: Process) -> pd.Index:
        """Those of the epoch shown; or those of all, if the epoch is an axis."""
        return process.states if "epoch" in (self.x, self.y) else process.stages[(self.epoch or 1) - 1].states

    def held(self, states: pd.Index) -> Mask:
        """Which states have the values asked for. A value matches by how it is written."""
        held = np.ones(len(states), dtype=bool)
        for name, value in self.at.items():
            same = [
                label for label in states.unique(name).tolist() if label == value or cell(label, 6) == cell(value, 6)
            ]
            held &= states.get_level_values(name).isin(same)
        return held

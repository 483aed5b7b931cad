"""What to do now, asset by asset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations.mdp.fleets.units import Work
from formulations.mdp.process import Process
from optmodels.models.fleet.register import Register
from optmodels.reports.blocks import cell
from solvers.program import Floats, Integers


@dataclass(frozen=True, eq=False)
class WorkList:
    register: Register
    process: Process
    work: Work

    @classmethod
    def from_entries(
        cls, register: Register, process: Process, states: Integers, entries: Sequence[Mapping[str, Any]]
    ) -> WorkList:
        """`states` gives each lot's state in the process."""
        stage = process.stages[0]
        rows = {asset: row for row, asset in enumerate(register.assets)}
        actions = {action: place for place, action in enumerate(stage.actions)}
        lot = np.array([rows[entry["asset"]] for entry in entries])
        action = np.array([actions[entry["action"]] for entry in entries])
        pairs, owner = stage.pairs_of(states[lot])
        count = np.array([entry["count"] for entry in entries])
        return cls(register, process, Work(lot, pairs[stage.action[pairs] == action[owner]], count))

    def entries(self) -> list[dict[str, Any]]:
        rows = zip(self._assets, self._actions, self.work.count.tolist(), strict=True)
        return [{"asset": asset, "action": action, "count": count} for asset, action, count in rows]

    def frame(self) -> pd.DataFrame:
        """Each line, with its asset's state and what it is expected to cost and use now."""
        stage = self.process.stages[0]
        states = stage.states[stage.state[self.work.pair]].to_frame(index=False)
        own = pd.DataFrame({"asset": self._assets}).join(states).assign(action=self._actions, count=self.work.count)
        return own.assign(**{f"{name}_" if name in own else name: line for name, line in self._amounts().items()})

    def uses(self) -> dict[str, float]:
        return {name: float(amounts.sum()) for name, amounts in self._amounts().items()}

    def summary(self) -> str:
        """How many units take each action: `repair 12, replace 3, wait 185`."""
        stage = self.process.stages[0]
        counts = np.bincount(stage.action[self.work.pair], self.work.count).astype(int)
        rarest_first = [action for action in np.argsort(counts, kind="stable") if counts[action]]
        return ", ".join(f"{cell(stage.actions[action])} {counts[action]:,}" for action in rarest_first)

    @property
    def _assets(self) -> list[Any]:
        return [self.register.assets[lot] for lot in self.work.lot.tolist()]

    @property
    def _actions(self) -> list[Any]:
        stage = self.process.stages[0]
        return [stage.actions[action] for action in stage.action[self.work.pair].tolist()]

    def _amounts(self) -> dict[str, Floats]:
        weight = self.work.count * self.register.lots.size[self.work.lot]
        return {name: weight * self.process.in_epoch(name, 0)[self.work.pair] for name in self.process.quantity_names}

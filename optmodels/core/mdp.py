"""An MDP as the methods take it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from formulations.mdp.fleets import barring
from formulations.mdp.fleets.barring import Split
from formulations.mdp.fleets.units import Units
from formulations.mdp.process import Process
from formulations.targets import Goal, Limits
from optmodels.core.sizing import Size


@dataclass(frozen=True, eq=False)
class ConstrainedMDP:
    """A process with its limits and goals, of which there may be none. `size` tells what a route would need.

    A fleet has `units`.
    """

    process: Process
    size: Size
    limits: Limits = field(default_factory=dict)
    goals: Mapping[str, Goal] = field(default_factory=dict)
    deterministic: bool = False
    units: Units | None = None

    @property
    def is_linked(self) -> bool:
        return bool(self.limits or self.goals)

    def split(self) -> Split | None:
        """A fleet with parts, which lack the work that no budget can afford; or None if there is no such work."""
        return None if self.units is None else barring.split(self.process, self.units, self.limits)

    def parted(self, split: Split | None) -> ConstrainedMDP:
        """The MDP that is solved in this one's place."""
        return self if split is None else replace(self, process=split.process, units=split.units)

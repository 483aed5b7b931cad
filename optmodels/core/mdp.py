"""An MDP as the methods take it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from formulations.mdp.process import Process
from formulations.targets import Goal, Limits
from optmodels.core.sizing import Size


@dataclass(frozen=True, eq=False)
class ConstrainedMDP:
    """A process with its limits and goals, of which there may be none. `size` tells what a route would need."""

    process: Process
    size: Size
    limits: Limits = field(default_factory=dict)
    goals: Mapping[str, Goal] = field(default_factory=dict)
    deterministic: bool = False

    @property
    def is_linked(self) -> bool:
        return bool(self.limits or self.goals)

"""What one call has tried so far, and what that took."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Effort:
    """Wall and CPU time inside the solver, its iterations, and the nodes of its search."""

    seconds: float = 0.0
    iterations: int = 0
    nodes: int = 0
    cpu_seconds: float = 0.0

    def __add__(self, other: Effort) -> Effort:
        return Effort(*(own + more for own, more in zip(vars(self).values(), vars(other).values(), strict=True)))


class Stopwatch:
    """Runs from its creation. CPU time is that of this process and of its children that have ended."""

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self._cpu_began = self._cpu()

    def effort(self) -> Effort:
        return Effort(time.perf_counter() - self._began, cpu_seconds=self._cpu() - self._cpu_began)

    @staticmethod
    def _cpu() -> float:
        times = os.times()
        return time.process_time() + times.children_user + times.children_system


@dataclass(frozen=True)
class Attempt:
    """A step of a plan that was run. `outcome` is its status, followed by the reason if it was not accepted."""

    what: str
    outcome: str
    seconds: float


@dataclass(eq=False)
class Record:
    """`effort` adds up the runs of the chosen solver, and `options` holds each set of options that it was given.

    `size` is that of the first program. `within` names the steps that are under way, the outermost first.
    """

    attempts: list[Attempt] = field(default_factory=list)
    effort: Effort = field(default_factory=Effort)
    options: list[Mapping[str, Any]] = field(default_factory=list)
    size: Mapping[str, int] = field(default_factory=dict)
    within: list[str] = field(default_factory=list)

    def add_run(self, effort: Effort, options: Mapping[str, Any], size: Mapping[str, int]) -> None:
        self.effort += effort
        if options not in self.options:
            self.options.append(options)
        self.size = self.size or size

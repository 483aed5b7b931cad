"""The best expected total, discounted or not, for any rewards on one stage."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from formulations import tolerances
from formulations.mdp import compiling, graph
from formulations.mdp.dp import policy_iteration
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.dp.quotient import Quotient
from formulations.mdp.dp.topological import Blocks
from formulations.mdp.process import Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers
from solvers.settings import Settings


class Totals:
    """With no discount, every cycle must lose, but for those of the `quotient`. Rewards on those are ignored."""

    def __init__(self, stage: Stage, discount: float, quotient: Quotient | None = None) -> None:
        self.stage = stage if quotient is None else quotient.stage
        self.discount = discount
        self._quotient = quotient

    @classmethod
    def of(cls, process: Process) -> Totals:
        stage = process.stacked
        if process.may_cycle:
            free = graph.end_components(stage, process.components.inside & (stage.reward == 0))
            if free.count:
                return cls(stage, 1.0, Quotient.of(stage, free))
        return cls(stage, process.discount)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.stage, self.discount)

    def solve(self, reward: Floats, settings: Settings, guess: Integers | None = None) -> Optimum:
        return self.expanded(self._solve(reward, settings, guess, tolerances.ROUNDING))

    def values(self, reward: Floats, settings: Settings, guess: Integers | None, precision: float) -> Floats:
        """Only the values, which may be rough."""
        values = self._solve(reward, settings, guess, precision).values
        return values if self._quotient is None else values[self._quotient.group]

    def expanded(self, found: Optimum) -> Optimum:
        if self._quotient is None:
            return found
        return replace(found, values=found.values[self._quotient.group], choice=self._quotient.expanded(found.choice))

    def _solve(self, reward: Floats, settings: Settings, guess: Integers | None, precision: float) -> Optimum:
        if self._quotient is not None:
            reward = reward[self._quotient.pairs]
        # Blocks cannot use a guess, and must multiply post-decision states out.
        is_resumed = guess is not None and self.discount < 1 and self.stage.move is not None
        if compiling.pays(self.stage) and not is_resumed:
            return self.blocks.solve(reward, settings, precision)
        if self._quotient is not None and guess is not None:
            guess = self._quotient.collapsed(guess)
        return policy_iteration.best_total(self.stage, self.discount, reward, settings, guess)

"""The policy that watches the clock as well as the failures. It is an MDP, set beside the best fixed strategy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from formulations.check import Check
from formulations.mdp.routes import FORMS, Form, Route
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.request import METHODS, Request
from optmodels.core.result import Result
from optmodels.core.sizing import Size
from optmodels.markov import bands, wording
from optmodels.methods import mdp
from optmodels.models.obsolescence.costs import stopping_process
from optmodels.models.obsolescence.fixed import FixedStrategies
from optmodels.reports.blocks import Block, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class AdaptivePolicy:
    """The horizon is cut into `cells`, and the policy may change at the start of each."""

    forms: ClassVar[tuple[str, ...]] = FORMS
    methods: ClassVar[tuple[str, ...]] = METHODS

    fixed: FixedStrategies
    cells: int

    @property
    def size(self) -> Size:
        units = self.fixed.fleet.units
        pairs = self.cells * units * (units + 3) // 2
        return Size(self.cells * units, pairs, (self.cells + 20) * units**3 // 6, "units (as its cube) and cells")

    @cached_property
    def markov(self) -> ConstrainedMDP:
        self.size.require("iteration")
        return ConstrainedMDP(stopping_process(self.fixed.fleet, self.cells), self.size)

    def build(self, form: str) -> Any:
        self.size.require(Route.PYOMO)
        return mdp.formulate(self.markov, Form(form))

    def answer(self, request: Request) -> Result:
        result = self._beside_fixed(mdp.answer(self.markov, request), request)
        if not (request.check and result.check.passed):
            return result
        excess = max(-result.decision["saving"], 0.0) / (abs(self.fixed.costs.min()) or 1.0)
        check = Check.of("the best fixed strategy", excess, cause="A fixed strategy costs less.")
        return replace(result, check=check & result.check)

    def answer_model(self, model: Any, request: Request) -> Result:
        return self._beside_fixed(mdp.answer_model(self.markov, model, request), request)

    def headline(self, result: Result) -> str:
        assert result.plan is not None
        saving = result.decision["saving"]
        share = saving / (self.fixed.costs[self.fixed.best] or 1.0)
        return (
            f"Watching the clock costs {number(result.plan.objective)}, which saves {number(saving, 4)} "
            f"({share:.3%}) over the best fixed strategy, K = {self.fixed.best}."
        )

    def details(self, result: Result) -> list[Block]:
        length = number(self.fixed.fleet.horizon / self.cells, 4)
        caption = f"Policy, by old units left. An epoch lasts {length}; failures count from the start."
        return [bands.as_table(result.decision["rules"], caption), *self.fixed.details(result)]

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.reports import plots

        assert result.plan is not None
        fleet = self.fixed.fleet
        figure, axes = plots.chart("The policy that watches the clock", "time", "old units left")
        kinds = np.minimum(result.plan.actions.reshape(self.cells, fleet.units).T, 2)
        times = (np.arange(self.cells) + 0.5) * fleet.horizon / self.cells
        plots.action_map(axes, times, range(1, fleet.units + 1), kinds)
        plots.whole_ticks(axes.yaxis)
        plots.action_legend(figure, ("wait", "swap now", "swap at a coming failure"), kinds.ravel())
        return [figure, *self.fixed.pictures(result)]

    def _beside_fixed(self, result: Result, request: Request) -> Result:
        if result.plan is None:
            return result
        decision = {
            "strategy": self.fixed.best,
            "costs": self.fixed.costs.tolist(),
            "saving": float(self.fixed.costs.min() - result.plan.objective),
            "action": wording.first_action(result.plan),
            "rules": bands.as_data(result.plan),
            **result.decision,
        }
        check = result.check & self.fixed.integrals_check() if request.check else result.check
        return replace(result, decision=decision, check=check)

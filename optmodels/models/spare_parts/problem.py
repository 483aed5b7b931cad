"""The spare-parts model as a problem: its keys, its size and its words. What it does is in `rules.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field
from scipy import sparse

from formulations.mdp.process import Process
from optmodels.core import fields, sizing
from optmodels.core.fields import Count, NonNegative, Number, Positive, Share, Whole
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.result import Result
from optmodels.markov import bands, describing, wording
from optmodels.markov.dynamics import normalised
from optmodels.markov.problem import MarkovProblem
from optmodels.markov.view import View
from optmodels.models.spare_parts import rules
from optmodels.reports.blocks import Block
from solvers.errors import InputError
from solvers.program import Floats, Integers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMULA_KEYS = {
    "wear": ("failure_rate", "failure_rate_ratio", "period"),
    "profit": ("base_profit", "wear_loss", "profit_ceiling", "profit_growth"),
}


_WORDS = {
    "spares": "spares in stock",
    "failed": "failed components",
    "newest": "newest on sale",
    "generation": "in use",
}


class Start(fields.Section):
    spares: Whole | None = None  # by default, those that come with a machine
    failed: Whole = 0


class SpareParts(MarkovProblem):
    """`wear[j][x][y]` and `profit[j][x]`, by generation and failed components, may replace the formulas."""

    model: ClassVar[str] = "spare-parts"
    title: ClassVar[str] = "Maintenance, replacement and spare parts"

    horizon: Annotated[Count, Field(le=sizing.MOST_EPOCHS)]
    period: Positive | None = None
    discount: Share
    components: Annotated[Count, Field(le=500)]
    components_needed: Count
    failure_rate: Positive | None = None
    failure_rate_ratio: Positive | None = None
    generations: Count
    no_arrival_probability: Share
    no_arrival_decay: Share
    base_profit: Number | None = None
    wear_loss: Number | None = None
    profit_ceiling: Number | None = None
    profit_growth: Number | None = None
    imperfect_cost: NonNegative
    imperfect_restores: Whole
    imperfect_spares: Whole
    perfect_cost: NonNegative
    holding_cost: NonNegative
    spares_per_machine: Whole
    spares_capacity: Whole
    price: NonNegative
    price_decay: Positive
    price_step: Positive
    resale_share: NonNegative
    resale_obsolescence: NonNegative
    start: Start = Start()
    wear: Annotated[tuple[tuple[tuple[NonNegative, ...], ...], ...], fields.ARRAY] | None = None
    profit: Annotated[tuple[tuple[Number, ...], ...], fields.ARRAY] | None = None

    @property
    def size(self) -> sizing.Size:
        levels = self.components + 1
        top = min(self.generations, self.horizon)
        block = (self.spares_capacity + 1) * levels
        late = self.horizon - top
        states = block * (top * (top + 1) * (top + 2) // 6 + late * top * (top + 1) // 2)
        purchases = block * (top * (top + 1) * (top + 2) * (top + 3) // 24 + late * top * (top + 1) * (top + 2) // 6)
        pairs = 3 * states + purchases - _forbidden(self) * states // block
        return sizing.Size(
            states, pairs, pairs + states * (levels + 1), "horizon, generations, spares_capacity and components"
        )

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("reward", "spending", "replacements", "downtime", "spares_used")

    def build_process(self) -> Process:
        own = type(self).model_fields.keys() - MarkovProblem.model_fields.keys()
        keys = {name: getattr(self, name) for name in own}
        keys |= {"start": self.start.model_dump(exclude_none=True), "wear": self.wear_matrices()}
        return rules.problem(**keys).process

    def wear_matrices(self) -> Floats:
        """By generation: the chance of going from x to y failed components in a period."""
        if self.wear is None:
            rate, ratio, period = (getattr(self, key) for key in _FORMULA_KEYS["wear"])
            return rules.wear_matrices(self.components, self.generations, rate * period, ratio)
        levels = self.components + 1
        rows = normalised(
            sparse.csr_array(np.reshape(self.wear, (-1, levels))),
            lambda row: f"wear: generation {row // levels + 1}, {row % levels} failed: probabilities",
        )
        return np.asarray(rows.toarray().reshape(-1, levels, levels))

    def profit_table(self) -> Floats:
        """By generation and failed components: a period's profit, which is nothing while the machine is down."""
        if self.profit is not None:
            return np.array(self.profit)
        curve = (getattr(self, key) for key in _FORMULA_KEYS["profit"])
        return rules.profit_table(self.components, self.components_needed, self.generations, *curve)

    def is_down(self, failed: Integers) -> np.ndarray:
        return failed > self.components - self.components_needed

    def life_left(self) -> Floats:
        return rules.life_left(self.components, self.components_needed)

    def decide(self, plan: EvaluatedPolicy) -> dict[str, Any]:
        return {"action": wording.first_action(plan), "rules": bands.as_data(plan)}

    def headline(self, result: Result) -> str:
        assert result.plan is not None
        state = result.plan.process.state_label(result.plan.start_state)
        now = (
            f"Now, with {state['spares']} spares and {state['failed']} failed components: {result.decision['action']}."
        )
        return f"{now} {describing.worth(result, 'profit')}"

    def details(self, result: Result) -> list[Block]:
        caption = (
            "Policy, by the newest generation on sale, the generation in use, spares in stock and failed components"
        )
        return [bands.as_table(result.decision["rules"], caption), *describing.extras(result)]

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.markov import heat_maps

        assert result.plan is not None
        view = (
            self.view
            if self.view.x or self.view.y or self.view.at
            else View(epoch=self.view.epoch, x="spares", y="failed")
        )
        return heat_maps.pictures(result.plan, view, names=_WORDS)

    def _complete(self) -> None:
        for table, keys in _FORMULA_KEYS.items():
            missing = [key for key in keys if getattr(self, key) is None]
            if missing and getattr(self, table) is None:
                raise InputError(f"Missing keys: {', '.join(missing)}. Add each one, or give `{table}` instead.")
        for name, value, bound in (
            ("components_needed", self.components_needed, "components"),
            ("start.failed", self.start.failed, "components"),
            ("spares_per_machine", self.spares_per_machine, "spares_capacity"),
            ("start.spares", self.start.spares or 0, "spares_capacity"),
        ):
            if value > getattr(self, bound):
                raise InputError(f"{name} is {value}; it must be at most {bound}, which is {getattr(self, bound)}.")
        levels = self.components + 1
        for name, shape in (("wear", (self.generations, levels, levels)), ("profit", (self.generations, levels))):
            if getattr(self, name) is not None and np.array(getattr(self, name), dtype=object).shape != shape:
                raise InputError(f"{name} must have shape {shape}: generations, then 0 to {self.components} failed.")
        if self.wear is not None:
            self.wear_matrices()


def _forbidden(problem: SpareParts) -> int:
    """The maintenance actions that lack spares, over the (spares, failed) of one generation."""
    stocks, levels = problem.spares_capacity + 1, problem.components + 1
    return min(problem.imperfect_spares, stocks) * levels + sum(min(failed, stocks) for failed in range(levels))

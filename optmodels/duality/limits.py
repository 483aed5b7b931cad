"""What a lesson says of limits: their prices, tried by solving again, and the states that randomise."""

import math

import numpy as np

from formulations.tolerances import UNVISITED
from optmodels.core import sections
from optmodels.core.records import LimitUse
from optmodels.core.result import Result
from optmodels.duality.comparing import Duality
from optmodels.markov import describing, wording
from optmodels.markov.problem import MarkovProblem
from optmodels.reports.blocks import Block, Heading, Paragraph, number
from optmodels.solving import solve

# Up to this size, solving again is quick.
_TRIED_PAIRS = 20_000
_MOST_PARAGRAPHS = 3


def section(duality: Duality) -> list[Block]:
    result = duality.result
    uses = result.limits
    if not uses:
        return []
    blocks: list[Block] = [Heading("What a limit changes")]
    names = list(uses)
    if len(names) > _MOST_PARAGRAPHS:
        blocks += sections.limits(uses, met=True)
        names = [max(names, key=lambda name: abs(uses[name].shadow_price or 0.0))]
    blocks += [Paragraph(_price(duality, name, uses[name])) for name in names]
    return blocks + _mixtures(duality)


def _price(duality: Duality, name: str, use: LimitUse) -> str:
    process = duality.names.process
    limit = f"The limit on {name}"
    if use.slack:
        return (
            f"{limit} is not reached: it asks for {sections.asked(use)}, and the policy uses {number(use.use or 0)}. "
            "So its shadow price is 0, and moving it a little changes nothing."
        )
    if not use.shadow_price:
        return (
            f"{limit} is met exactly, at {number(use.target)}, and yet its shadow price is 0. "
            "Moving it cannot improve the objective, though it may worsen it."
        )
    moves = "rises" if use.shadow_price > 0 else "falls"
    words = (
        f"{limit} binds at {number(use.target)}. Its shadow price is {number(use.shadow_price)}: for each unit that "
        f"the limit rises, the {describing.measure(process)} {moves} by {number(abs(use.shadow_price))}."
    )
    period = process.periods.get(name)
    if period is not None and len(period.epochs) == 1 and process.discount**period.epochs.start < 1:
        then = abs(use.shadow_price) / process.discount**period.epochs.start
        words += f" That is discounted to the start; at epoch {period.epochs.stop} itself it is {number(then, 6)}."
    trial = _trial(duality.result, name) if process.pairs <= _TRIED_PAIRS else ""
    return (
        f"{words} {trial or 'Once the change calls for other actions, the objective does worse than this rate says.'}"
    )


def _trial(result: Result, name: str) -> str:
    """Move a limit, within the range of its price, and solve again."""
    problem = result.problem
    if not isinstance(problem, MarkovProblem) or result.solved is None or result.objective is None:
        return ""
    target = result.limits[name].target
    low, high = result.price_range(name)
    moved = (target + max(low, high, key=lambda end: abs(end - target))) / 2
    if not math.isfinite(moved) or moved == target:
        return ""
    moved = round(moved, 1 - math.floor(math.log10(abs(moved - target))))  # a figure that can be typed
    again = solve(problem.with_limit_at(name, moved)).objective
    if again is None:
        return ""
    slope = (again - result.objective) / (moved - target)
    return (
        f"The price holds for a limit from {number(low, 6)} to {number(high, 6)}. Solving again at {number(moved, 12)} "
        f"gives {number(again)}, a change of {number(slope, 6)} for each unit."
    )


def _mixtures(duality: Duality) -> list[Block]:
    plan = duality.result.plan
    assert plan is not None
    if not plan.mixtures:
        return []
    shown = list(plan.mixtures)[:_MOST_PARAGRAPHS]
    places = "; ".join(f"at {plan.process.state_name(state)}: {wording.action(plan, state)}" for state in shown)
    more = f"; and in {len(plan.mixtures) - len(shown):,} more states" if len(plan.mixtures) > len(shown) else ""
    splits = "The LP splits the units between actions" if duality.is_fleet else "The policy draws its action by lot"
    visits = np.bincount(plan.process.pair_states, plan.occupancy)[list(plan.mixtures)]
    rows = (
        "their Bellman rows have no slack"
        if (visits > UNVISITED).all()
        else "the value LP's rows for their x, or for their y, have no slack"
    )
    words = (
        f"{splits} {places}{more}. Once each action is charged for its use of the limits, at their prices, the actions "
        f"that are mixed are equally good: {rows}. The proportions are those that meet every limit with a price "
        "exactly."
    )
    return [Paragraph(words)]

"""What a policy chooses in each state, one action variable at a time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optmodels.core.policy import EvaluatedPolicy
from optmodels.reports.blocks import cell
from solvers.program import Integers

ActionParts = Sequence[tuple[str, ...]] | None


@dataclass(frozen=True, eq=False)
class Choices:
    """In state s the policy does `words[codes[s]]`. The words keep the actions' order, and lotteries come last."""

    words: list[str]
    codes: Integers


def of(plan: EvaluatedPolicy, parts: ActionParts) -> list[Choices]:
    """One for each variable of the actions; or just one, if the actions are plain names."""
    names = [cell(action) for action in plan.process.actions]
    if not parts:
        return [_choices(plan, names)]
    added = names[len(parts) :]
    return [_choices(plan, [*column, *added]) for column in zip(*parts, strict=True)]


def _choices(plan: EvaluatedPolicy, by_action: list[str]) -> Choices:
    numbers = {words: number for number, words in enumerate(dict.fromkeys(by_action))}
    codes = np.array([numbers[words] for words in by_action], dtype=np.int32)[plan.actions]
    for state, lottery in plan.mixtures.items():
        shares: dict[str, float] = defaultdict(float)
        for action, share in lottery.items():
            shares[by_action[plan.process.actions.index(action)]] += share
        if len(shares) > 1:
            words = " / ".join(f"{name} ({100 * share:.4g}%)" for name, share in shares.items())
            codes[state] = numbers.setdefault(words, len(numbers))
    return Choices(list(numbers), codes)

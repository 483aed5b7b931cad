"""A policy over named variables in words: "replace when wear >= 3, otherwise keep"."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from formulations.mdp.process import Criterion
from optmodels.core.policy import EvaluatedPolicy
from optmodels.markov import choices, conditions, wording
from optmodels.markov.choices import ActionParts, Choices
from optmodels.markov.conditions import Axis, Condition
from optmodels.reports.blocks import Block, Paragraph, Table, cell, counted
from solvers.program import Floats, Mask

_MOST_CONDITIONS = 40
_CONDITIONS_IN_A_SENTENCE = 4


@dataclass(frozen=True, eq=False)
class Clauses:
    """For one action variable: what is done under which condition, and what is done `otherwise`.

    The states that are `unexplained` would have needed too many conditions.
    """

    cases: list[tuple[str, Condition]]
    otherwise: str
    elsewhere: Mask
    unexplained: Mask

    def among(self, states: Mask) -> Clauses:
        cases = [(words, condition) for words, condition in self.cases if condition.members[states].any()]
        return Clauses(cases, self.otherwise, self.elsewhere & states, self.unexplained & states)

    def sentence(self) -> str:
        if not self.cases:
            return f"{self.otherwise}, ever" if self.otherwise.startswith("no ") else f"always {self.otherwise}"
        by_action: dict[str, list[str]] = {}
        for words, condition in self.cases:
            by_action.setdefault(words, []).append(f"when {condition}")
        said = [f"{words} {' or '.join(whens)}" for words, whens in by_action.items()]
        implied = self.otherwise.removeprefix("no ") in by_action
        return ", ".join(said if implied else [*said, f"otherwise {self.otherwise}"])


@dataclass(frozen=True, eq=False)
class PolicyInWords:
    """The policy at one epoch, counted from 1."""

    plan: EvaluatedPolicy
    parts: ActionParts = None
    epoch: int = 1

    @cached_property
    def clauses(self) -> list[Clauses]:
        stage, states, _ = self.plan.process.spans[self.epoch - 1]
        axes = Axis.all_of(stage.states)
        return [self._clauses(axes, Choices(each.words, each.codes[states])) for each in self._choices]

    def sentence(self) -> str | None:
        """The whole policy, if it is simple enough for one."""
        return _sentence(self.clauses)

    def headline(self) -> str:
        """With no horizon, conditions that the policy never meets are left to the table."""
        process = self.plan.process
        clauses = self.clauses if process.finite else [each.among(self._reached) for each in self.clauses]
        sentence = _sentence(clauses)
        said = []
        if process.start.max() == 1 and (process.finite or sentence is None):
            label = process.state_label(self.plan.start_state)
            place = ", ".join(f"{name} {cell(label[name])}" for name in process.stages[0].states.names)
            said.append(f"Now, at {place}: {wording.first_action(self.plan)}.")
        if sentence is not None:
            where = self._when if sentence == self.sentence() else ", in the states that it visits"
            said.append(f"Policy{where}: {sentence}.")
        return " ".join(said) or f"The policy{self._when} is in the table of rules."

    def blocks(self) -> list[Block]:
        share = wording.visits(self.plan.process)
        blocks: list[Block] = []
        for clauses in self.clauses:
            rows = [(words, str(condition), self._share(condition.members)) for words, condition in clauses.cases]
            if clauses.unexplained.any():
                others = f"{counted(int(clauses.unexplained.sum()), 'more state')}: see policy.csv"
                rows.append(("(various)", others, self._share(clauses.unexplained)))
            rows.append((clauses.otherwise, "otherwise" if rows else "always", self._share(clauses.elsewhere)))
            blocks.append(Table.of("" if blocks else f"Rules{self._when}", ["do", "when", share], rows))
        return blocks + self._persistence()

    def data(self) -> list[dict[str, Any]]:
        """For each action variable: the cases, what is done otherwise, and whether that accounts for every state."""
        return [
            {
                "cases": [{"do": words, "when": list(condition.terms.values())} for words, condition in clauses.cases],
                "otherwise": clauses.otherwise,
                "complete": not clauses.unexplained.any(),
            }
            for clauses in self.clauses
        ]

    @cached_property
    def _choices(self) -> list[Choices]:
        return choices.of(self.plan, self.parts)

    @cached_property
    def _visits(self) -> Floats:
        return self.plan.visit_shares(self.epoch)

    @cached_property
    def _reached(self) -> Mask:
        """A state that is only passed through has no share of the long run, but is visited."""
        process = self.plan.process
        if process.criterion != Criterion.AVERAGE:
            return self._visits > 0
        chain = process.stacked.chain(self.plan.policy)
        steps = csgraph.dijkstra(chain, indices=np.flatnonzero(process.start), unweighted=True, min_only=True)
        return np.asarray(np.isfinite(steps))

    @property
    def _when(self) -> str:
        return f" at epoch {self.epoch}" if self.plan.process.finite else ""

    def _clauses(self, axes: list[Axis], chosen: Choices) -> Clauses:
        """The action that is listed first needs no condition, since that is usually to do nothing."""
        default, *others = np.unique(chosen.codes).tolist()
        by_visits = np.bincount(chosen.codes, self._visits)
        cases: list[tuple[str, Condition]] = []
        unexplained = chosen.codes != default
        for code in sorted(others, key=lambda code: -by_visits[code])[:_MOST_CONDITIONS]:
            room = max(1, min(_MOST_CONDITIONS // 2, _MOST_CONDITIONS - len(cases)))
            for condition in conditions.cover(axes, chosen.codes == code, self._visits, room):
                cases.append((chosen.words[code], condition))
                unexplained &= ~condition.members
        return Clauses(cases, chosen.words[default], chosen.codes == default, unexplained)

    def _share(self, states: Mask) -> str:
        return wording.percentage(float(self._visits[states].sum()))

    def _persistence(self) -> list[Block]:
        """For how many epochs the same rules hold."""
        spans = self.plan.process.spans
        if len(spans) == 1:
            return []
        stage, states, _ = spans[self.epoch - 1]

        def same(epoch: int) -> bool:
            other, theirs, _ = spans[epoch - 1]
            alike = other.states is stage.states or other.states.equals(stage.states)
            return alike and all(np.array_equal(each.codes[theirs], each.codes[states]) for each in self._choices)

        last = self.epoch
        while last < len(spans) and same(last + 1):
            last += 1
        held = f"These rules hold up to epoch {last}. " if last > self.epoch else ""
        return [Paragraph(f"{held}To see another of the {len(spans)} epochs, set view.epoch.")]


def _sentence(clauses: list[Clauses]) -> str | None:
    too_long = sum(len(each.cases) for each in clauses) > _CONDITIONS_IN_A_SENTENCE
    if too_long or any(each.unexplained.any() for each in clauses):
        return None
    return "; ".join(each.sentence() for each in clauses)

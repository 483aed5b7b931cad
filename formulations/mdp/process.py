"""A Markov decision process: stages, a criterion and a start distribution."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from formulations.mdp import graph
from formulations.mdp.outcomes import Outcomes
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers


class Criterion(StrEnum):
    DISCOUNTED = "discounted"
    FINITE = "finite"
    TOTAL = "total"
    AVERAGE = "average"


@dataclass(frozen=True, eq=False)
class Timing:
    """A semi-Markov process as it was stated: each pair's `duration`, and the `discount` for one `unit` of time."""

    stage: Stage
    duration: Floats
    discount: float
    unit: str


@dataclass(frozen=True)
class Period:
    """The undiscounted amount of a quantity over some `epochs`, counted from 0."""

    quantity: str
    epochs: range


@dataclass(frozen=True, eq=False)
class Process:
    """A finite horizon has one stage per epoch; the other criteria repeat a single stage for ever.

    States and pairs are numbered straight through the stages. Terminal values are part of the last stage's
    rewards. All stages share one list of actions.
    """

    stages: tuple[Stage, ...]
    criterion: Criterion
    discount: float
    start: Floats  # over the first stage's states
    reward_sign: float = 1.0  # the user's number times this is a reward: -1 for costs
    infinite: Floats | None = None  # under the total criterion, each value that is infinite or NaN; and else 0
    timing: Timing | None = None  # if this is the equivalent MDP of actions that take different times
    terminal: Floats | None = None  # the part of the last stage's rewards that comes from terminal values
    terminal_values: Floats | None = None  # the user's amount for ending in each state
    outcomes: tuple[Outcomes | None, ...] = ()  # for each stage, if any amounts depend on what an action leads to
    periods: Mapping[str, Period] = field(default_factory=dict)  # what limits for each period bound, by name
    groups: Integers | None = None  # if every stage has the same states, in groups that never meet: each one's group

    @classmethod
    def with_horizon(
        cls, stages: Sequence[Stage], discount: float, start: Floats, reward_sign: float, terminal: Floats
    ) -> Process:
        """`terminal` is the user's amount for ending in each state."""
        *early, last = stages
        ahead = last.expect(discount * reward_sign * terminal)
        last = replace(last, reward=last.reward + ahead)
        return cls(
            (*early, last), Criterion.FINITE, discount, start, reward_sign, terminal=ahead, terminal_values=terminal
        )

    @property
    def finite(self) -> bool:
        return self.criterion == Criterion.FINITE

    @property
    def rate_times(self) -> Floats | None:
        """If amounts are rates, the time by which each pair's were divided."""
        return self.timing.duration if self.timing and self.criterion == Criterion.AVERAGE else None

    @property
    def actions(self) -> Sequence[Hashable]:
        return self.stages[0].actions

    @cached_property
    def state_starts(self) -> Integers:
        return np.cumsum([0, *(stage.size for stage in self.stages)])

    @cached_property
    def pair_starts(self) -> Integers:
        return np.cumsum([0, *(stage.pairs for stage in self.stages)])

    @property
    def size(self) -> int:
        return int(self.state_starts[-1])

    @property
    def pairs(self) -> int:
        return int(self.pair_starts[-1])

    @cached_property
    def spans(self) -> list[tuple[Stage, slice, slice]]:
        """Each stage with the numbers of its states and of its pairs."""
        states, pairs = self.state_starts.tolist(), self.pair_starts.tolist()
        return [
            (stage, slice(states[i], states[i + 1]), slice(pairs[i], pairs[i + 1]))
            for i, stage in enumerate(self.stages)
        ]

    @property
    def reward(self) -> Floats:
        return np.concatenate([stage.reward for stage in self.stages])

    @property
    def objective_name(self) -> str:
        return "reward" if self.reward_sign > 0 else "cost"

    @property
    def quantity_names(self) -> list[str]:
        """What can be totalled: the reward or cost itself, then the named quantities."""
        return [self.objective_name, *self.stages[0].quantities]

    def quantity(self, name: str) -> Floats:
        if name == self.objective_name:
            return self.reward_sign * self.reward
        return np.concatenate([stage.quantities[name] for stage in self.stages], dtype=float)

    def in_epoch(self, name: str, epoch: int) -> Floats:
        """A quantity's amounts for the pairs of one epoch, counted from 0. A terminal value belongs to none."""
        stage = self.stages[epoch]
        if name != self.objective_name:
            return np.asarray(stage.quantities[name], dtype=float)
        if self.terminal is None or epoch < len(self.stages) - 1:
            return self.reward_sign * stage.reward
        return self.reward_sign * (stage.reward - self.terminal)

    def varying(self, epoch: int) -> Outcomes | None:
        """The outcomes of one epoch, counted from 0, whose amounts are not their pair's mean."""
        return self.outcomes[epoch] if self.outcomes else None

    def quantity_rows(self, names: Iterable[str]) -> sparse.csr_array:
        """For each quantity or period, the row whose product with the occupancies is its amount."""
        rows = [sparse.csr_array((0, self.pairs))]
        for name in names:
            period = self.periods.get(name)
            if period is None:
                first = 0
                amounts = self.quantity(name)
            else:
                first = int(self.pair_starts[period.epochs.start])
                amounts = np.concatenate([self.in_epoch(period.quantity, e) / self.discount**e for e in period.epochs])
            used = np.flatnonzero(amounts).astype(np.int32)
            entries = amounts[used], first + used, np.array([0, len(used)], dtype=np.int32)
            rows.append(sparse.csr_array(entries, shape=(1, self.pairs)))
        return sparse.vstack(rows, format="csr")

    @property
    def initial(self) -> Floats:
        """The start distribution over the states of every stage."""
        return np.pad(self.start, (0, self.size - len(self.start)))

    def with_reward(self, reward: Floats) -> Process:
        other = replace(self, stages=tuple(replace(stage, reward=reward[pairs]) for stage, _, pairs in self.spans))
        if "components" in vars(self):  # they do not depend on the rewards, and take long to find
            vars(other)["components"] = self.components
        return other

    def as_policy(self, choice: Integers) -> Floats:
        policy = np.zeros(self.pairs)
        policy[choice] = 1.0
        return policy

    def with_next(self, values: Floats) -> Iterator[tuple[Stage, slice, slice, Floats]]:
        """The spans from last to first, each with a view of the `values` of its next states."""
        following = np.zeros(self.stages[-1].transition.shape[1]) if self.finite else values
        for stage, states, pairs in reversed(self.spans):
            yield stage, states, pairs, following
            following = values[states]

    def backup(self, values: Floats) -> Floats:
        """Every pair's value, given every state's."""
        action_values = np.empty(self.pairs)
        for stage, _, pairs, following in self.with_next(values):
            action_values[pairs] = stage.backup(following, self.discount)
        return action_values

    @cached_property
    def components(self) -> graph.EndComponents:
        return graph.end_components(self.stages[0])

    @property
    def multichain(self) -> bool:
        """Whether the best average reward may depend on where the process starts."""
        return self.criterion == Criterion.AVERAGE and self.components.count > 1

    @property
    def may_cycle(self) -> bool:
        """Whether some policy never ends, and so has no total."""
        return self.criterion == Criterion.TOTAL and self.components.count > 0

    @property
    def is_stacked(self) -> bool:
        """Whether `stacked` is at hand. On a finite horizon it is a copy of every stage, made when first needed."""
        return not self.finite or "stacked" in vars(self)

    @cached_property
    def stacked(self) -> Stage:
        """All epochs as one stage, in which each leads to the next and the last leads nowhere."""
        if not self.finite:
            return self.stages[0]
        *early, last = self.stages
        ending = sparse.csr_array((last.transition.shape[0], 0))
        moves = [stage.move for stage in self.stages]
        return Stage.of(
            pd.RangeIndex(self.size),
            self.actions,
            self.pair_states,
            np.concatenate([stage.action for stage in self.stages]),
            self.reward,
            _stack([*(stage.transition for stage in early), ending], self.state_starts[1:], self.size),
            None if last.move is None else _stack(moves, self.state_starts[:-1], self.size),
        )

    @property
    def first_pairs(self) -> Integers:
        """The choice of each state's first action."""
        return np.concatenate([stage.first[:-1] + pairs.start for stage, _, pairs in self.spans])

    @cached_property
    def pair_states(self) -> Integers:
        return np.concatenate([stage.state + states.start for stage, states, _ in self.spans])

    @cached_property
    def states(self) -> pd.Index:
        """Every state's label. On a finite horizon it begins with the epoch, counted from 1."""
        first = self.stages[0].states
        if not self.finite:
            return first
        nested = {id(stage.states): _nested(stage.states) for stage in self.stages}
        levels = [pd.RangeIndex(1, len(self.stages) + 1)]
        codes = [np.repeat(np.arange(len(self.stages), dtype=np.int32), np.diff(self.state_starts))]
        for column in range(first.nlevels):
            values = [index.levels[column] for index in nested.values()]
            level = values[0].append(values[1:]).unique()
            level = level.sort_values() if level.dtype.kind in "iuf" else level
            recoded = {
                k: level.get_indexer(i.levels[column]).astype(np.int32)[i.codes[column]] for k, i in nested.items()
            }
            levels.append(level)
            codes.append(np.concatenate([recoded[id(stage.states)] for stage in self.stages]))
        return pd.MultiIndex(levels, codes, names=["epoch", *first.names], verify_integrity=False)

    @cached_property
    def pair_labels(self) -> pd.MultiIndex:
        """Every pair's label: its state's, then its action."""
        nested = _nested(self.states)
        actions = np.concatenate([stage.action for stage in self.stages])
        return pd.MultiIndex(
            levels=[*nested.levels, pd.Index(self.actions, tupleize_cols=False)],
            codes=[*(codes[self.pair_states] for codes in nested.codes), actions],
            names=[*nested.names, "action"],
            verify_integrity=False,
        )

    def state_label(self, number: int) -> dict[str, Hashable]:
        """A state's label, column by column."""
        epoch = int(np.searchsorted(self.state_starts, number, side="right"))
        state = self.stages[epoch - 1].states[[number - self.state_starts[epoch - 1]]]
        label = {name: state.get_level_values(name).tolist()[0] for name in state.names}
        return {"epoch": epoch, **label} if self.finite else label

    def state_name(self, number: int) -> str:
        """A state in words, for messages."""
        return ", ".join(f"{name} {value!r}" for name, value in self.state_label(number).items())


def _nested(labels: pd.Index) -> pd.MultiIndex:
    """A MultiIndex whose levels keep the order given, so that pandas sees the states as sorted."""
    if isinstance(labels, pd.MultiIndex):
        return labels
    return pd.MultiIndex([labels], [np.arange(len(labels))], names=labels.names, verify_integrity=False)


def _stack(blocks: Sequence[sparse.csr_array], column_starts: Integers, columns: int) -> sparse.csr_array:
    """Blocks one below another, each shifted right to its own first column."""
    lengths = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)])
    indices = [block.indices + int(start) for block, start in zip(blocks, column_starts, strict=True)]
    parts = (np.concatenate([block.data for block in blocks]), np.concatenate(indices), lengths.cumsum(dtype=np.int32))
    return sparse.csr_array(parts, shape=(len(lengths) - 1, columns))

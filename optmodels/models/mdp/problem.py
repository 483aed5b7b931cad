"""The user's own Markov decision process."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from formulations.mdp.dp.absorption import absorbed
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from optmodels.core import fields, labelled, sizing
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.result import Result
from optmodels.files import reading, tables
from optmodels.markov import describing, wording
from optmodels.markov.dynamics import Dynamics
from optmodels.markov.problem import MarkovProblem
from optmodels.models.mdp import arrays, long_table
from optmodels.reports.blocks import Block, counted
from optmodels.tolerances import RESCALED_SUM
from solvers.errors import InputError, suggest
from solvers.program import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _dynamics(table: Any) -> Dynamics:
    if isinstance(table, Dynamics):
        return table
    if not isinstance(table, str | PathLike | pd.DataFrame):
        raise InputError(f"It is a {type(table).__name__}; give the path of a CSV or xlsx file, or a DataFrame.")
    return long_table.read(table)


class MDP(MarkovProblem):
    """`start` is a state, `{state: probability}`, or by default uniform. `terminal` is `{state: value}`."""

    model: ClassVar[str] = "mdp"
    title: ClassVar[str] = "A Markov decision process"

    table: Annotated[Dynamics, PlainValidator(_dynamics)]
    criterion: Literal["discounted", "average", "total"] = "discounted"
    discount: fields.Share | None = None
    horizon: Annotated[fields.Count, Field(le=sizing.MOST_EPOCHS)] | None = None
    start: Any = None
    terminal: Any = None

    @classmethod
    def from_table(cls, table: tables.Source, **keys: Any) -> Self:
        """One row for each transition: state, action, next_state, probability, and cost or reward."""
        return cls(table=table, **keys)

    @classmethod
    def from_arrays(
        cls,
        P: Any,
        R: Any,
        *,
        states: Sequence[Hashable] | None = None,
        actions: Sequence[Hashable] | None = None,
        quantities: Mapping[str, Any] | None = None,
        minimise: bool = False,
        **keys: Any,
    ) -> Self:
        """pymdptoolbox's layout, dense or sparse: `P[a][s, s']` and `R[s, a]`. With `minimise`, R is a cost."""
        with reading.reading():
            return cls(table=arrays.from_arrays(P, R, states, actions, quantities or {}, 1 - 2.0 * minimise), **keys)

    @classmethod
    def from_pairs(
        cls,
        R: Any,
        Q: Any,
        s_indices: Any,
        a_indices: Any,
        *,
        states: Sequence[Hashable] | None = None,
        actions: Sequence[Hashable] | None = None,
        quantities: Mapping[str, Any] | None = None,
        minimise: bool = False,
        **keys: Any,
    ) -> Self:
        """QuantEcon's layout: `R[i]` and `Q[i, s']` are those of action `a_indices[i]` in state `s_indices[i]`."""
        with reading.reading():
            labels = states, actions, quantities or {}
            return cls(table=arrays.from_pairs(R, Q, s_indices, a_indices, *labels, 1 - 2.0 * minimise), **keys)

    @property
    def epochs(self) -> int | None:
        return self.horizon or (len(self.table.stages) if self.table.by_epoch else None)

    @property
    def size(self) -> sizing.Size:
        repeats = 1 if self.table.by_epoch else self.epochs or 1
        counts = np.sum([(stage.size, stage.pairs, stage.transition.nnz) for stage in self.table.stages], axis=0)
        states, pairs, entries = (repeats * int(count) for count in counts)
        return sizing.Size(states, pairs, entries, "horizon and the table" if repeats > 1 else "the table", repeats > 1)

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("reward" if self.table.sign > 0 else "cost", *self._spellings().values())

    def build_process(self) -> Process:
        spelling = self._spellings()
        stages = [replace(s, quantities={spelling[n]: q for n, q in s.quantities.items()}) for s in self.table.stages]
        discount = 1.0 if self.discount is None or self.criterion != "discounted" else self.discount
        if self.epochs is None:
            process = Process(tuple(stages), Criterion(self.criterion), discount, self._start(), self.table.sign)
            return absorbed(process, self.limits, self.goals) if self.criterion == "total" else process
        *early, last = stages[: self.epochs] if self.table.by_epoch else stages * self.epochs
        last = replace(last, reward=last.backup(self.table.sign * self._terminal(), discount))
        return Process((*early, last), Criterion.FINITE, discount, self._start(), self.table.sign)

    def decide(self, plan: EvaluatedPolicy) -> dict[str, Any]:
        return {"action": wording.first_action(plan)} if plan.process.start.max() == 1 else {}

    def headline(self, result: Result) -> str:
        assert result.plan is not None
        when = " at the first epoch" if result.plan.process.finite else ""
        return f"Policy{when}: {self.brief(result)}. {describing.worth(result)}"

    def details(self, result: Result) -> list[Block]:
        assert result.plan is not None
        return [describing.state_table(result.plan), *describing.extras(result)]

    def more_data(self, result: Result) -> dict[str, Any]:
        return labelled.first_epoch(result.plan) if result.plan else {"values": None, "policy": None}

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.markov import geometry

        assert result.plan is not None
        return [describing.value_picture(result.plan), *geometry.pictures(result)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.criterion != "discounted" and self.discount not in (None, 1):
            reading.notice(f"The criterion is '{self.criterion}', so the discount of {self.discount:g} is not used.")
        if self.epochs is None:
            if self.criterion == "discounted" and self.discount in (None, 1):
                raise InputError(
                    f"discount is {'missing' if self.discount is None else 1}; with no horizon it must be at least 0 "
                    'and below 1 (--set discount=0.9). Or set a horizon, or criterion = "average" or "total".'
                )
            if self.terminal is not None:
                raise InputError("terminal values need a horizon. Set one, or remove `terminal`.")
        elif self.criterion == "average":
            raise InputError('The criterion "average" is for an endless horizon. Remove the horizon, or use "total".')
        elif self.table.by_epoch and self.epochs > len(self.table.stages):
            raise InputError(f"horizon is {self.horizon}, but the table has {len(self.table.stages)} epochs. Lower it.")
        self._start()
        self._terminal()
        if self.criterion == "total" and self.epochs is None:
            self._notice_infinite()
        return self

    def _notice_infinite(self) -> None:
        """Building the process refuses a start whose total is not finite."""
        infinite = self.process.infinite
        if infinite is not None:
            states = np.flatnonzero(infinite)
            reading.notice(
                f"The total is infinite or undefined from {counted(len(states), 'state')}, such as "
                f"{self.process.state_name(int(states[0]))}. Actions that risk coming to such a state are left out."
            )

    def _spellings(self) -> dict[str, str]:
        """Each quantity's name, as a limit or goal spells it if one does."""
        asked = {tables.key(name): name for name in (*self.goals, *self.limits)}
        return {name: asked.get(tables.key(name), name) for name in self.table.stages[0].quantities}

    def _start(self) -> Floats:
        states = self.table.stages[0].states
        if self.start is None:
            return np.full(len(states), 1 / len(states))
        several = isinstance(self.start, Mapping | pd.Series | list | np.ndarray)
        shares = _by_state("start", self.start if several else {self.start: 1.0}, states)
        if shares.min() < 0 or abs(shares.sum() - 1) > RESCALED_SUM:
            raise InputError(
                f"start: the probabilities sum to {shares.sum():g}; none may be negative, and they must sum to 1."
            )
        return np.asarray(shares / shares.sum())

    def _terminal(self) -> Floats:
        after: Sequence[Stage] = self.table.stages[self.epochs :] if self.table.by_epoch else ()
        return _by_state(
            "terminal", {} if self.terminal is None else self.terminal, after[0].states if after else self.table.ends
        )


def _by_state(name: str, given: Any, states: pd.Index) -> Floats:
    """Numbers by state, from a mapping or from a list in the states' order. A state left out gets 0."""
    if not isinstance(given, Mapping | pd.Series):
        if np.ndim(given) != 1 or len(given) != len(states):
            raise InputError(f"{name} must be a table like {{ state = number }}, or a list of {len(states)} numbers.")
        given = dict(zip(states, given, strict=True))
    numbers = np.zeros(len(states))
    for state, value in given.items():
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"{name}.{state} is {value!r}; give a finite number.")
        numbers[_position(name, state, states)] = value
    return numbers


def _position(name: str, state: Any, states: pd.Index) -> int:
    """A file's labels are text and TOML's keys are too, so a state also matches by how it is written."""
    if isinstance(state, Hashable) and state in states:
        return int(states.get_loc(state))
    written = [str(label) for label in states]
    if tables.label(state) not in written:
        raise InputError(f"{name}: there is no state '{state}'. {suggest(state, written[:10_000])}")
    return written.index(tables.label(state))

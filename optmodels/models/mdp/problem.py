"""The user's own Markov decision process."""

from __future__ import annotations

import inspect
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from formulations.mdp.dp.absorption import absorbed
from formulations.mdp.durations import with_durations
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from optmodels.core import fields, labelled, sizing
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.result import Result
from optmodels.files import reading, tables
from optmodels.markov import describing, wording
from optmodels.markov.dynamics import Dynamics
from optmodels.markov.problem import MarkovProblem
from optmodels.markov.thresholds import PolicyInWords
from optmodels.markov.view import View
from optmodels.models.mdp import arrays, by_state, ending, sources, tabulating
from optmodels.models.mdp.by_state import TerminalRule
from optmodels.models.mdp.sources import Sources
from optmodels.reports.blocks import Block, counted
from optmodels.rules.building import Function, Rules
from optmodels.rules.variables import Actions, Grid
from optmodels.tolerances import LEAST_DISCOUNTING
from solvers.errors import InputError, suggest
from solvers.program import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LOOKALIKES = {
    "ends": (("done", "terminated", "terminal", "is_terminal", "ended", "ends", "end"), "stop the process"),
    "duration": (("duration", "sojourn", "sojourn_time", "holding_time"), "set how long an action takes"),
}


def _dynamics(table: Any, others: ValidationInfo) -> Dynamics | Rules:
    """Rules are built last, once every other key has been found sound."""
    if isinstance(table, Dynamics | Rules):
        return table
    given = table if isinstance(table, Sources) else Sources(table, {})
    return sources.read(given, others.data.get("ends"), others.data.get("columns"))


class MDP(MarkovProblem):
    """`start` is a state, `{state: probability}`, or by default uniform. `terminal` is `{state: value}`.

    `duration` names the quantity that holds each action's time. `ends` names the column that says where to stop.
    `columns` is `{role: heading}`, for a table with headings of its own.
    """

    model: ClassVar[str] = "mdp"
    title: ClassVar[str] = "A Markov decision process"
    read_by_columns: ClassVar[tuple[str, ...]] = ("table",)

    ends: str | None = None
    columns: fields.Columns = None
    table: Annotated[Dynamics, PlainValidator(_dynamics)]
    criterion: Literal["discounted", "average", "total"] = "discounted"
    discount: fields.Share | None = None
    horizon: Annotated[fields.Count, Field(le=sizing.MOST_EPOCHS)] | None = None
    start: Any = None
    terminal: Any = None
    duration: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _join_tables(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """`costs` or `rewards` is read with `table`, and becomes part of it."""
        keys = dict(keys)
        given = {name: keys.pop(f"{name}s", None) for name in ("cost", "reward")}
        given = {name: source for name, source in given.items() if source is not None}
        if not given or "table" not in keys:
            return keys
        if len(given) > 1:
            raise InputError("There are both `costs` and `rewards`. Keep the one to optimise.")
        if isinstance(keys["table"], Dynamics | Rules):
            raise InputError(f"`{next(iter(given))}s` is read with a table of transitions. Give `table` too.")
        return {**keys, "table": Sources(keys["table"], given)}

    @classmethod
    def from_rules(
        cls,
        states: Mapping[str, Iterable[Any]],
        actions: Mapping[str, Iterable[Any]] | Iterable[Any],
        *,
        valid: Function | None = None,
        allowed: Function | None = None,
        act: Function | None = None,
        drift: Function | None = None,
        cost: Function | None = None,
        reward: Function | None = None,
        quantities: Mapping[str, Function] | None = None,
        vectorised: bool = False,
        **keys: Any,
    ) -> Self:
        """Named variables with their values, and functions of a state `s` and an action `a`.

        `act(s, a)` and then `drift(s)` return the variables that change, or a list of (probability, changes).
        `valid(s)` says which combinations are states, and `allowed(s, a)` which actions each has. With
        `vectorised`, every function gets NumPy arrays.
        """
        amounts = Rules.named_amounts(cost, reward, quantities or {})
        rules = Rules(Grid.of("states", states), Actions.of(actions), amounts, valid, allowed, act, drift, vectorised)
        known = [*inspect.signature(cls.from_rules).parameters, *cls.model_fields]
        unknown = [key for key in keys if key not in cls.model_fields or key == "table"]
        if unknown:
            raise InputError(f"Unknown key '{unknown[0]}'. {suggest(unknown[0], set(known) - {'table', 'keys'})}")
        return cls(table=rules, **keys)

    @classmethod
    def from_table(cls, table: tables.Source | Mapping[Any, tables.Source], **keys: Any) -> Self:
        """One row for each transition: state, action, next_state, probability or count, and cost or reward.

        Or a matrix for each action, in a file or as `{action: matrix}`, with a table of `costs` or `rewards`.
        """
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

    @classmethod
    def from_product(
        cls,
        R: Any,
        Q: Any,
        *,
        states: Sequence[Hashable] | None = None,
        actions: Sequence[Hashable] | None = None,
        quantities: Mapping[str, Any] | None = None,
        minimise: bool = False,
        **keys: Any,
    ) -> Self:
        """QuantEcon's dense layout: `R[s, a]` and `Q[s, a, s']`."""
        with reading.reading():
            return cls(table=arrays.from_product(R, Q, states, actions, quantities or {}, 1 - 2.0 * minimise), **keys)

    def to_table(self) -> pd.DataFrame:
        """One row for each transition, as `from_table` reads them. Keys such as `discount` are not part of it."""
        return tabulating.frame(self.table)

    @property
    def notices(self) -> tuple[str, ...]:
        """With one for each column that looks like the work of a key that is not set."""
        names = [tables.key(header) for header in self.table.headers]
        hints = [
            f"The column '{name}' does not {effect}. If it should, set {key} = \"{name}\"."
            for key, (headings, effect) in _LOOKALIKES.items()
            for name in names
            if name in headings and getattr(self, key) is None
        ]
        return (*super().notices, *hints)

    @property
    def epochs(self) -> int | None:
        return self.horizon or (len(self.table.stages) if self.table.by_epoch else None)

    @property
    def size(self) -> sizing.Size:
        repeats = 1 if self.table.by_epoch else self.epochs or 1
        counts = np.sum([(stage.size, stage.pairs, stage.entries) for stage in self.table.stages], axis=0)
        states, pairs, entries = (repeats * int(count) for count in counts)
        source = "the table" if self.table.rules is None else f"the states' {self.table.rules.grid.extents}"
        return sizing.Size(states, pairs, entries, f"horizon and {source}" if repeats > 1 else source, repeats > 1)

    @property
    def quantities(self) -> tuple[str, ...]:
        return self.table.quantity_names([*self.goals, *self.limits])

    def build_process(self) -> Process:
        asked = [*self.goals, *self.limits]
        outcomes = self.table.outcomes_of(self.epochs or 1, asked)
        return replace(self._process_of(self.table.spelt_as(asked)), outcomes=outcomes)

    def _process_of(self, stages: list[Stage]) -> Process:
        discount = 1.0 if self.discount is None or self.criterion != "discounted" else self.discount
        if self.epochs is None:
            process = Process(tuple(stages), Criterion(self.criterion), discount, self._start(), self.table.sign)
            if self.criterion == "total":
                return absorbed(process, {name: target for name, _, target in self._limit_rows(process)}, self.goals)
            if self.duration is None:
                return process
            return with_durations(process, self._durations(process), wording.time_unit(self.duration))
        stages = stages[: self.epochs] if self.table.by_epoch else stages * self.epochs
        return Process.with_horizon(stages, discount, self._start(), self.table.sign, self._terminal())

    def decide(self, plan: EvaluatedPolicy) -> dict[str, Any]:
        return {"action": wording.first_action(plan)} if plan.process.start.max() == 1 else {}

    def headline(self, result: Result) -> str:
        assert result.plan is not None
        if self._has_variables:
            return f"{self._in_words(result).headline()} {describing.worth(result)}"
        when = " at the first epoch" if result.plan.process.finite else ""
        return f"Policy{when}: {self.brief(result)}. {describing.worth(result)}"

    def brief(self, result: Result) -> str:
        return (self._has_variables and self._in_words(result).sentence()) or super().brief(result)

    def details(self, result: Result) -> list[Block]:
        assert result.plan is not None
        rules = self._in_words(result).blocks() if self._has_variables else []
        return [*rules, describing.state_table(result.plan, self.view.epoch or 1), *describing.extras(result)]

    def more_data(self, result: Result) -> dict[str, Any]:
        if result.plan is None:
            return {"values": None, "policy": None}
        rules = {"rules": self._in_words(result).data()} if self._has_variables else {}
        return labelled.first_epoch(result.plan) | rules

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.markov import geometry, heat_maps

        assert result.plan is not None
        if self._has_variables or self.view != View():
            return [*heat_maps.pictures(result.plan, self.view, self.table.action_parts), *geometry.pictures(result)]
        return [describing.value_picture(result.plan), *geometry.pictures(result)]

    @property
    def _has_variables(self) -> bool:
        return self.table.source == "rules" or self.table.stages[0].states.names != ["state"]

    def _in_words(self, result: Result) -> PolicyInWords:
        assert result.plan is not None
        return PolicyInWords(result.plan, self.table.action_parts, self.view.epoch or 1)

    def _complete(self) -> None:
        """Check the keys against each other, and build what depends on several."""
        given: Dynamics | Rules = self.table
        self._require_criterion(has_epochs=bool(self.horizon or (isinstance(given, Dynamics) and given.by_epoch)))
        # The problem is frozen for its users. Here it is still being made.
        vars(self)["table"] = self._with_endings(self._built(given))
        if self.columns and not self.table.headers:
            raise InputError("`columns` is for a table with a row for each transition. Remove it.")
        self.table.require_horizon(self.horizon)
        function = self.terminal.function if isinstance(self.terminal, TerminalRule) else self.terminal
        if callable(function):
            if self.table.rules is None:
                raise InputError("terminal may be a function only in a model from rules. Give { state = number }.")
            vars(self)["terminal"] = TerminalRule(
                function, self.table.rules.terminal(function, self.table, self.horizon)
            )
        self._start()
        self._terminal()
        if self.criterion == "total" and self.epochs is None:
            self._notice_infinite()
        elif self.duration is not None:
            self.process  # noqa: B018 - building it checks the durations

    def _require_criterion(self, *, has_epochs: bool) -> None:
        if self.criterion != "discounted" and self.discount not in (None, 1):
            reading.notice(f"The criterion is '{self.criterion}', so the discount of {self.discount:g} is not used.")
        if self.criterion == "average" and self.ends is not None:
            raise InputError('A process that `ends` has no long-run average. Remove `ends`, or use "total".')
        if has_epochs:
            if self.criterion == "average":
                raise InputError(
                    'The criterion "average" is for an endless horizon. Remove the horizon, or use "total".'
                )
            if self.duration is not None:
                raise InputError("A horizon counts decisions, not time, so it cannot go with `duration`. Remove one.")
            return
        if self.criterion == "discounted" and self.discount in (None, 1):
            raise InputError(
                f"discount is {'missing' if self.discount is None else 1}; with no horizon it must be at least 0 "
                'and below 1 (--set discount=0.9). Or set a horizon, or criterion = "average" or "total".'
            )
        if self.terminal is not None:
            raise InputError("terminal values need a horizon. Set one, or remove `terminal`.")
        if self.criterion == "total" and self.duration is not None:
            reading.notice("The criterion is 'total', so the time that an action takes does not matter.")

    def _built(self, given: Dynamics | Rules) -> Dynamics:
        if isinstance(given, Rules):
            return given.dynamics(self.horizon)
        outdated = (given.by_epoch and len(given.stages) != self.horizon) or given.ended_by not in (None, self.ends)
        return self._built(given.rules) if outdated and given.rules is not None else given

    def _with_endings(self, table: Dynamics) -> Dynamics:
        if table.ended_by is None and self.ends is not None:
            return ending.on_pairs(table, self.ends, _spelt("ends", self.ends, table.stages[0].quantities))
        if table.ended_by != self.ends:
            raise InputError(
                f"The table was read with ends = '{table.ended_by}'. To change that, give the table again."
            )
        return table

    def _durations(self, process: Process) -> Floats:
        assert self.duration is not None
        times = process.quantity(_spelt("duration", self.duration, process.quantity_names))
        instant = np.flatnonzero(times <= 0)
        if instant.size:
            pair = instant[0]
            place = process.state_name(int(process.pair_states[pair]))
            raise InputError(
                f"duration: {self.duration} is {times[pair]:g} for {place}, action "
                f"{process.actions[process.stacked.action[pair]]!r}; it must be above 0. Join an action that takes no "
                "time to the period that follows it."
            )
        if self.criterion == "discounted" and 1 - process.discount ** times.min() < LEAST_DISCOUNTING:
            raise InputError(
                f"duration: over the shortest {self.duration}, {times.min():g}, the discount is too near 1 for double "
                'precision. Join that action to the period that follows it, or use criterion = "average".'
            )
        return times

    def _notice_infinite(self) -> None:
        """Building the process refuses a start whose total is not finite."""
        infinite = self.process.infinite
        if infinite is not None:
            states = np.flatnonzero(infinite)
            reading.notice(
                f"The total is infinite or undefined from {counted(len(states), 'state')}, such as "
                f"{self.process.state_name(int(states[0]))}. Actions that risk coming to such a state are left out."
            )

    def _start(self) -> Floats:
        return by_state.start(self.start, self.table.stages[0].states)

    def _terminal(self) -> Floats:
        after: Sequence[Stage] = self.table.stages[self.epochs :] if self.table.by_epoch else ()
        given = {} if self.terminal is None else self.terminal
        last = after[0].states if after else self.table.ends
        if not (self.table.by_epoch and given is self.terminal and isinstance(given, Mapping | pd.Series)):
            return by_state.numbers("terminal", given, last)
        # A state that the last epoch cannot lead to may be given a value too.
        earlier = {id(stage.states): stage.states for stage in self.table.stages}
        return by_state.numbers("terminal", given, last.append(list(earlier.values())).unique())[: len(last)]


def _spelt(key: str, name: str, quantities: Collection[str]) -> str:
    """The quantity that a key names, whatever its case."""
    same = [known for known in quantities if tables.key(known) == tables.key(name)]
    if not same:
        hint = suggest(name, quantities) if quantities else ""
        raise InputError(
            f"{key}: there is no quantity '{name}'. Add it as a column, or to `quantities`. {hint}".strip()
        )
    return name if name in same else same[0]

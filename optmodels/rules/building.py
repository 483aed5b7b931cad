"""From rules to stages. What does not change from one epoch to the next is worked out once, and shared."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from formulations.mdp.stage import Stage, compact
from optmodels.core import sizing
from optmodels.markov.dynamics import Dynamics, normalised
from optmodels.rules.calling import Rule
from optmodels.rules.cases import Cases
from optmodels.rules.replies import Replies
from optmodels.rules.variables import Actions, Grid
from optmodels.tolerances import RULE_SUM
from solvers.errors import InputError
from solvers.program import Floats, Integers

log = logging.getLogger("optmodels")

Function = Callable[..., Any]

# Up to this many combinations of epoch, state and action, a model is built at once. A larger one is sampled first.
_SURELY_SMALL = 100_000
_SAMPLED_STATES = 2_000
_SAMPLED_CASES = 4_000
_BYTES_PER_CASE = 20


@dataclass(frozen=True, eq=False)
class Rules:
    """The first of the `amounts` is the objective, under the name "cost" or "reward"."""

    grid: Grid
    actions: Actions
    amounts: Mapping[str, Function]
    valid: Function | None
    allowed: Function | None
    act: Function | None
    drift: Function | None
    vectorised: bool

    @staticmethod
    def named_amounts(cost: Any, reward: Any, quantities: Any) -> dict[str, Function]:
        if (cost is None) == (reward is None):
            raise InputError("Give one rule for the objective: `cost`, to minimise, or `reward`, to maximise.")
        if not isinstance(quantities, Mapping) or not all(isinstance(name, str) for name in quantities):
            raise InputError('quantities must give each name its rule, like {"empty": lambda s, a: s.stock == 0}.')
        taken = [name for name in quantities if name in ("cost", "reward", "action", "probability", "epoch")]
        if taken:
            raise InputError(f"quantities: the name '{taken[0]}' has a meaning of its own. Choose another.")
        return {"cost": cost, **quantities} if reward is None else {"reward": reward, **quantities}

    def dynamics(self, horizon: int | None) -> Dynamics:
        """One stage; or one for each epoch, if a rule reads `s.epoch`."""
        builder = _Builder(self, horizon)
        if self.grid.size * self.actions.grid.size * (horizon or 1) > _SURELY_SMALL:
            builder.require_room()
        return builder.dynamics()

    def terminal(self, function: Function, dynamics: Dynamics, horizon: int) -> Floats:
        """A function of `s`, at each state that follows the last epoch."""
        ends = dynamics.ends
        positions = [v.find(ends.get_level_values(v.name).to_numpy()) for v in self.grid.variables]
        states = Cases(self.grid, self.actions, np.ravel_multi_index(positions, self.grid.shape))
        return np.asarray(Rule("terminal", function, Replies.amounts, vectorised=self.vectorised)(states, horizon + 1))


class _Builder:
    def __init__(self, rules: Rules, horizon: int | None) -> None:
        def rule(name: str, function: Function | None, read: Callable[[Replies], Any]) -> Rule | None:
            return None if function is None else Rule(name, function, read, vectorised=rules.vectorised)

        self.rules = rules
        self.grid = rules.grid
        self.horizon = horizon
        self.valid = rule("valid", rules.valid, Replies.flags)
        self.allowed = rule("allowed", rules.allowed, Replies.flags)
        self.act = Rule("act", rules.act or (lambda s, a: {}), Replies.outcomes, vectorised=rules.vectorised)
        self.drift = rule("drift", rules.drift, Replies.outcomes)
        self.amounts = {
            name: Rule(name, function, Replies.amounts, vectorised=rules.vectorised)
            for name, function in rules.amounts.items()
        }
        self._made: dict[str, tuple[tuple[Any, ...], Any]] = {}
        self._index = lru_cache(2)(lambda states: self.grid.index(states.state))

    @property
    def reads_epoch(self) -> bool:
        return any(r.reads_epoch for r in (self.valid, self.allowed, self.act, self.drift, *self.amounts.values()) if r)

    def require_room(self) -> None:
        """Estimate the size from a sample of states, half way to the horizon."""
        epoch = self.horizon and (self.horizon + 1) // 2
        random = np.random.default_rng(0)
        choices = self.rules.actions.grid.size
        drivers = f"the states' {self.grid.extents}, and {choices:,} actions"
        sizing.require_memory(f"{self.grid.size:,} combinations", _BYTES_PER_CASE * self.grid.size, drivers)
        sample = self._cases(random.integers(self.grid.size, size=_SAMPLED_STATES))
        valid = self._where(self.valid, sample, epoch)
        if not len(valid):
            return
        states = self.grid.size * len(valid) / len(sample)
        cases = round(states * choices)
        sizing.require_memory(f"trying about {cases:,} state-action pairs", _BYTES_PER_CASE * cases, drivers)

        tried = valid[random.integers(len(valid), size=_SAMPLED_CASES)]
        tried = replace(tried, action=random.integers(choices, size=_SAMPLED_CASES))
        allowed = self._where(self.allowed, tried, epoch)
        if not len(allowed):
            return
        pairs = cases * len(allowed) / len(tried)
        moves = self.act(allowed, epoch)
        entries = pairs * moves.nnz / len(allowed)
        if self.drift and moves.nnz:
            entries += states * self.drift(self._cases(moves.indices), epoch).nnz / moves.nnz
        for rule in self.amounts.values():
            rule(allowed, epoch)

        epochs = self.horizon or 1
        drivers += f", over {epochs:,} epochs" if epochs > 1 else ""
        repeats = epochs > 1 and not self.reads_epoch
        size = sizing.Size(round(epochs * states), round(epochs * pairs), round(epochs * entries), drivers, repeats)
        size.require("iteration")
        log.info("Building about %s states and %s pairs from the rules", f"{size.states:,}", f"{size.pairs:,}")

    def dynamics(self) -> Dynamics:
        stages = []
        states = self._states(self.horizon and 1)
        for epoch in range(1, self.horizon + 1) if self.horizon else [None]:
            if self.reads_epoch:
                log.info("Building from the rules: epoch %s of %s", epoch, self.horizon)
            stage, states = self._stage(states, epoch)
            stages.append(stage)
            if not self.reads_epoch:
                break
        if len({stage.move is None for stage in stages}) > 1:
            stages = [stage.in_one_step() for stage in stages]
        actions = self.rules.actions
        return Dynamics(
            tuple(stages),
            self._index(states),
            1.0 if next(iter(self.amounts)) == "reward" else -1.0,
            "rules",
            by_epoch=self.reads_epoch,
            action_parts=actions.parts if actions.composite else None,
            rules=self.rules,
        )

    def _stage(self, states: Cases, epoch: int | None) -> tuple[Stage, Cases]:
        """An epoch's stage, and the states that follow it."""
        pairs = self._where(self.allowed, self._once("every pair", Cases.with_every_action, states), epoch)
        frame = self._once("frame", partial(self._frame, epoch=epoch), states, pairs)
        moves = self._outcomes(self.act, pairs, epoch)
        if self.drift is None:
            move = None
            transition, following = self._onward(self.act, pairs, moves, states, epoch)
        else:
            posts = self._once("posts", lambda moves: self._cases(np.unique(moves.indices)), moves)
            drifts = self._outcomes(self.drift, posts, epoch)
            onward, following = self._onward(self.drift, posts, drifts, states, epoch)
            move, transition = self._once("two steps", self._in_two_steps, states, posts, moves, onward)

        (objective, amounts), *others = ((name, rule(pairs, epoch)) for name, rule in self.amounts.items())
        reward = amounts if objective == "reward" else -amounts
        return replace(frame, reward=reward, transition=transition, move=move, quantities=dict(others)), following

    def _states(self, epoch: int | None) -> Cases:
        every = self._once("every state", lambda: self._cases(np.arange(self.grid.size, dtype=np.int32)))
        states = self._where(self.valid, every, epoch)
        if not len(states):
            when = f" at epoch {epoch}" if self.reads_epoch else ""
            raise InputError(f"The rule 'valid' accepts no state{when}. It must be true of each state that can occur.")
        return states

    def _frame(self, states: Cases, pairs: Cases, epoch: int | None) -> Stage:
        """The stage's states and pairs, with nothing yet about what they do."""
        assert pairs.action is not None
        owner = np.searchsorted(states.state, pairs.state)
        lonely = np.flatnonzero(np.bincount(owner, minlength=len(states)) == 0)
        if self.allowed and lonely.size:
            raise InputError(
                f"{self.allowed.place(states, lonely[0], epoch)}: it allows no action. Allow one, if only to wait, or "
                "leave the state out with `valid`."
            )
        nothing = sparse.csr_array((0, 0))
        return Stage.of(self._index(states), self.rules.actions.labels, owner, pairs.action, np.zeros(0), nothing)

    def _outcomes(self, rule: Rule, cases: Cases, epoch: int | None) -> sparse.csr_array:
        def checked(chances: sparse.csr_array) -> sparse.csr_array:
            return normalised(chances, lambda row: f"{rule.place(cases, row, epoch)}: its probabilities", RULE_SUM)

        return self._once(f"{rule.name} sums", checked, rule(cases, epoch))

    def _onward(
        self, rule: Rule, cases: Cases, chances: sparse.csr_array, states: Cases, epoch: int | None
    ) -> tuple[sparse.csr_array, Cases]:
        """The `chances` with a column for each of the next epoch's states; and those states."""
        following = states
        if self.valid and self.valid.reads_epoch and epoch:
            # There is no epoch after the last for `valid` to speak of.
            last = epoch == self.horizon
            following = self._cases(np.union1d(states.state, chances.indices)) if last else self._states(epoch + 1)

        def renumbered(chances: sparse.csr_array, following: Cases) -> sparse.csr_array:
            columns = self._once("places", self._places, following)[chances.indices]
            astray = np.flatnonzero(columns < 0)
            if astray.size:
                row = int(np.searchsorted(chances.indptr, astray[0], side="right")) - 1
                when = f" at epoch {epoch + 1}" if epoch and following is not states else ""
                raise InputError(
                    f"{rule.place(cases, row, epoch)}: it leads to {self.grid.words(chances.indices[astray[0]])}, "
                    f"which `valid` rejects{when}. Change one of the two rules, or forbid the action with `allowed`."
                )
            return _with_columns(chances, columns, len(following))

        return self._once("onward", renumbered, chances, following), following

    def _in_two_steps(
        self, states: Cases, posts: Cases, moves: sparse.csr_array, onward: sparse.csr_array
    ) -> tuple[sparse.csr_array | None, sparse.csr_array]:
        """A stage's `move` and `transition`. They are multiplied out if an action leads outside the valid states."""
        places = self._once("own places", self._places, states)
        rows = places[posts.state]
        if (rows < 0).any():
            move = _with_columns(moves, np.searchsorted(posts.state, moves.indices), len(posts))
            return None, compact(move @ onward)
        move = self._once("move", lambda m, p: _with_columns(m, p[m.indices], len(states)), moves, places)
        lengths = np.zeros(len(states) + 1, dtype=np.int32)
        lengths[rows + 1] = np.diff(onward.indptr)
        parts = onward.data, onward.indices, lengths.cumsum(dtype=np.int32)
        return move, sparse.csr_array(parts, shape=(len(states), onward.shape[1]))

    def _places(self, states: Cases) -> Integers:
        """For each combination of the variables, its place among the `states`, or -1."""
        places = np.full(self.grid.size, -1, dtype=np.int32)
        places[states.state] = np.arange(len(states))
        return places

    def _cases(self, states: Integers) -> Cases:
        return Cases(self.grid, self.rules.actions, states)

    def _where(self, rule: Rule | None, cases: Cases, epoch: int | None) -> Cases:
        """The cases of which a rule is true."""
        if rule is None:
            return cases
        flags = rule(cases, epoch)
        earlier = self._made.get(rule.name)
        if earlier is not None and np.array_equal(earlier[0][1], flags):
            flags = earlier[0][1]
        return self._once(rule.name, Cases.__getitem__, cases, flags)  # type: ignore[no-any-return]

    def _once(self, name: str, make: Function, *inputs: Any) -> Any:
        """`make(*inputs)`, unless the last thing of this name was made from the very same objects."""
        earlier = self._made.get(name)
        if earlier is None or any(old is not new for old, new in zip(earlier[0], inputs, strict=True)):
            self._made[name] = inputs, make(*inputs)
        return self._made[name][1]


def _with_columns(matrix: sparse.csr_array, columns: Integers, count: int) -> sparse.csr_array:
    return compact(sparse.csr_array((matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], count)))

"""Howard's policy iteration: evaluate a policy exactly, switch wherever another action is better, and repeat."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from formulations import tolerances
from formulations.mdp import graph
from formulations.mdp.dp.equations import Equations, Unsolvable
from formulations.mdp.dp.long_run import LongRun
from formulations.mdp.dp.moves import Moves
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers
from solvers.settings import Settings

# The search needs a few dozen rounds in practice, one per state at worst.
_SPARE_ROUNDS = 200
# A policy that takes more steps than this to settle may be a poor one that only looks final.
_LONG = 1e8


@dataclass(frozen=True, eq=False)
class Round:
    """A choice, its values, and the choice that improves on it. `tied` takes the first action that is as good."""

    choice: Integers
    values: Floats
    improved: Integers
    tied: Integers
    bias: Floats | None = None

    @property
    def final(self) -> bool:
        return bool((self.choice == self.improved).all())


def best_total(
    stage: Stage, discount: float, reward: Floats, settings: Settings, guess: Integers | None = None
) -> Optimum:
    rounds = partial(total_rounds, stage, discount, reward)
    return _finished(rounds(guess), settings) if discount < 1 else _guarded(rounds, stage, reward, settings, guess)


def best_average(stage: Stage, reward: Floats, settings: Settings, guess: Integers | None = None) -> Optimum:
    return _guarded(partial(average_rounds, stage, reward), stage, reward, settings, guess)


def _guarded(
    rounds: Callable[[Integers | None], Iterator[Round]],
    stage: Stage,
    reward: Floats,
    settings: Settings,
    guess: Integers | None,
) -> Optimum:
    """A poor policy can drift the wrong way, and take 1e100 steps to settle. Its values then say nothing.

    A slight discount keeps every policy's values in range, so its best policy is a safe place to start again.
    """
    first = None
    with suppress(Unsolvable):
        first = _finished(rounds(guess), settings)
        sums = first.values if first.bias is None else first.bias
        if not settings.remaining or (first.converged and np.abs(sums).max() <= _LONG * np.abs(reward).max()):
            return first
    safe = _finished(total_rounds(stage, 1 - 1 / _LONG, reward, guess), settings).choice
    try:
        second = _finished(rounds(safe), settings)
    except Unsolvable:
        if first is None:
            raise
        return first
    return first if first is not None and first.converged and first.values.sum() > second.values.sum() else second


def _finished(rounds: Iterator[Round], settings: Settings) -> Optimum:
    step = next(rounds)
    count = 1
    tried = set()
    with suppress(Unsolvable, StopIteration):
        # A choice can come round again only through rounding, and it would then do so for ever.
        while not step.final and settings.remaining and (mark := hash(step.choice.tobytes())) not in tried:
            tried.add(mark)
            step = next(rounds)
            count += 1
    return Optimum(step.values, step.tied if step.final else step.choice, count, step.final, step.bias)


def total_rounds(stage: Stage, discount: float, reward: Floats, choice: Integers | None = None) -> Iterator[Round]:
    """With no discount, only policies that end are tried, so every state must be able to end."""
    moves = Moves.of_stage(stage, discount)
    may_cycle = discount == 1 and graph.closed(stage, ~graph.ending(stage)).any()
    if choice is None:
        choice = graph.heading_for(stage, graph.ending(stage)) if discount == 1 else stage.argmax(reward)
    elif may_cycle:
        choice = _ending(stage, choice, None)
    values = None
    for _ in range(stage.size + _SPARE_ROUNDS):
        values = Equations(moves.chosen(choice)).values(reward[choice], values)
        margin = tolerances.IMPROVEMENT * (np.abs(reward) + moves.terms(values))
        improved, tied = _improved_by_move(stage, moves, choice, reward + moves.change(values), margin)
        if may_cycle:
            improved = _ending(stage, improved, choice)
            tied = _ending(stage, tied, choice) if (improved == choice).all() else tied
        yield Round(choice, values, improved, tied)
        if (improved == choice).all():
            return
        choice = improved


def average_rounds(stage: Stage, reward: Floats, choice: Integers | None = None) -> Iterator[Round]:
    """The multichain method: seek a better gain first, and a better bias among the actions that keep it."""
    moves = Moves.of_stage(stage)
    choice = stage.argmax(reward) if choice is None else choice
    for _ in range(stage.size + _SPARE_ROUNDS):
        long_run = LongRun(stage.successors(choice))
        gain = long_run.gain(reward[choice])
        bias = long_run.bias(reward[choice], gain)
        drift = moves.fine_change(gain)[0]
        gain_margin = tolerances.IMPROVEMENT * moves.terms(gain)
        improved, tied = _improved_by_move(stage, moves, choice, drift, gain_margin)
        if (improved == choice).all():
            keeps_gain = drift >= np.minimum(drift[choice][stage.state], 0.0) - gain_margin
            margin = tolerances.IMPROVEMENT * (np.abs(reward) + np.abs(gain)[stage.state] + moves.terms(bias))
            improved, tied = _improved(
                stage, choice, np.where(keeps_gain, reward + moves.change(bias), -np.inf), margin
            )
        yield Round(choice, gain, improved, tied, bias)
        if (improved == choice).all():
            return
        choice = improved


def _improved(stage: Stage, choice: Integers, advantage: Floats, margin: Floats) -> tuple[Integers, Integers]:
    """The choice with every sure improvement made; and each state's first action that may be as good as its own."""
    surely = advantage - margin
    best = stage.argmax(surely)
    improved = np.where(surely[best] > advantage[choice] + margin[choice], best, choice)
    return improved, stage.first_reaching(advantage + margin, surely[choice])


def _improved_by_move(
    stage: Stage, moves: Moves, choice: Integers, advantage: Floats, margin: Floats
) -> tuple[Integers, Integers]:
    """The same; and if nothing improves in one step, by what each pair gains until it leaves its state.

    That is a billion times more for a pair that leaves once in a billion steps.
    """
    improved, tied = _improved(stage, choice, advantage, margin)
    if (improved != choice).any():
        return improved, tied
    leaving = np.maximum(moves.leaving, tolerances.VANISHING)
    return _improved(stage, choice, advantage / leaving, margin / leaving)


def _ending(stage: Stage, choice: Integers, fallback: Integers | None) -> Integers:
    """The choice, with a `fallback` that is known to end in the states from which it never would."""
    used = np.zeros(stage.pairs, dtype=bool)
    used[choice] = True
    stuck = graph.never_ending(stage, used)
    if not stuck.any():
        return choice
    return np.where(stuck, graph.heading_for(stage, graph.ending(stage)) if fallback is None else fallback, choice)

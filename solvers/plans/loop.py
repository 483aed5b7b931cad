"""The one loop: take the steps of a plan in order, until one gives an answer that holds up."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from solvers.record import Attempt
from solvers.settings import Settings
from solvers.solution import PROVED, Solution, Status

How = TypeVar("How")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Step(Generic[How]):
    """`how` is for the code that takes the step. `what` and `why` are for people."""

    how: How
    what: str
    why: str

    def __str__(self) -> str:
        return f"{self.what}. {self.why}"


@dataclass(frozen=True)
class Outcome(Generic[Answer]):
    """How a step ended, and the best `answer` so far. If it is `final`, no later step is taken."""

    answer: Answer
    status: Status
    reason: str
    final: bool


def outcome(answer: Answer, solution: Solution) -> Outcome[Answer]:
    """For a step that is final if its `solution` is proved, or if the solver stopped where the user told it to."""
    return Outcome(answer, solution.status, solution.message, solution.status in PROVED or solution.stopped)


def follow(
    plan: Sequence[Step[How]], take: Callable[[How, Answer | None], Outcome[Answer] | None], settings: Settings
) -> Answer:
    """Take each step, given the answer so far, until one is final or time is up. `take` skips one by returning None.

    Every step that is taken is recorded. So are those of a plan within a step, if that needed more than one.
    """
    record = settings.record
    answer = None
    taken: list[Attempt] = []
    for step in plan:
        began = time.perf_counter()
        record.within.append(step.what)
        try:
            ended = take(step.how, answer)
        finally:
            what = ": ".join(record.within)
            record.within.pop()
        if ended is None:
            continue
        answer = ended.answer
        words = ended.status if ended.status in PROVED and ended.final else f"{ended.status}. {ended.reason}"
        taken.append(Attempt(what, words.removesuffix(". "), time.perf_counter() - began))
        if not (record.within and ended.final and len(taken) == 1):
            record.attempts.append(taken[-1])
        if ended.final or not settings.remaining:
            break
    assert answer is not None, "a plan's first step is never skipped"
    return answer

"""Ask one of the user's rules about many cases. Whatever goes wrong becomes one message, with the case in words."""

from __future__ import annotations

import gc
import logging
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from pathlib import Path
from types import GeneratorType
from typing import Any

import numpy as np
from scipy import sparse

from formulations import tolerances
from optmodels.rules.arithmetic import Slip
from optmodels.rules.cases import Cases, Clock, Misuse
from optmodels.rules.replies import Fault, Replies
from solvers.errors import InputError

log = logging.getLogger("optmodels")

# Cases go to a rule in batches, which keeps its replies small and lets progress be shown.
_BATCH = 20_000
_PAIRS = frozenset({tuple, list})
_SEVERAL = _PAIRS | {GeneratorType, zip, map}
# A vectorised rule is tried on this many single cases, at these of its calls.
_TRIED_SINGLY = 12
_TRIED_CALLS = (1, 16, 256)


class Rule:
    """`read` is the method of `Replies` that suits it. An answer that needed no epoch is kept for the next one."""

    def __init__(self, name: str, function: Any, read: Callable[[Replies], Any], *, vectorised: bool) -> None:
        if not callable(function):
            raise InputError(f"The rule '{name}' is {function!r}; give a function, such as a lambda.")
        self.name = name
        self.reads_epoch = False
        self._function = function
        self._read = read
        self._vectorised = vectorised
        self._calls = 0
        self._kept: tuple[Cases, Any] | None = None

    def __call__(self, cases: Cases, epoch: int | None) -> Any:
        if self._kept is not None and self._kept[0] is cases:
            return self._kept[1]
        clock = Clock(np.int64(epoch) if self._vectorised and epoch else epoch)
        parts = [self._answer(batch, clock) for batch in self._batches(cases, epoch)]
        join = sparse.vstack if sparse.issparse(parts[0]) else np.concatenate
        answer = join(parts) if len(parts) > 1 else parts[0]
        self.reads_epoch |= clock.read
        self._kept = None if clock.read else (cases, answer)
        return answer

    def place(self, cases: Cases, row: int, epoch: int | None) -> str:
        when = f"epoch {epoch}, " if epoch and self.reads_epoch else ""
        return f"The rule '{self.name}', at {when}{cases.words(row)}"

    def _batches(self, cases: Cases, epoch: int | None) -> Iterator[Cases]:
        if len(cases) <= _BATCH:
            yield cases
            return
        when = f" at epoch {epoch}" if self.reads_epoch else ""
        for first in range(0, len(cases), _BATCH):
            log.info("Applying the rule '%s'%s: %s of %s cases", self.name, when, f"{first:,}", f"{len(cases):,}")
            yield cases[first : first + _BATCH]

    def _answer(self, cases: Cases, clock: Clock) -> Any:
        try:
            # np.where works out the branch that it does not take, too.
            with np.errstate(all="ignore"), _no_garbage_collection():
                return self._together(cases, clock) if self._vectorised else self._singly(cases, clock)
        except Fault as fault:
            self.reads_epoch |= clock.read
            raise InputError(f"{self.place(cases, fault.row, clock.epoch)}: {fault}") from fault.__cause__

    def _singly(self, cases: Cases, clock: Clock) -> Any:
        replies = []
        try:
            for arguments in cases.singly(clock):
                replies.append(self._reply(arguments))
        except Exception as error:
            raise Fault(len(replies), self._describe(error, cases)) from error
        return self._read(Replies(cases, replies, vectorised=False))

    def _together(self, cases: Cases, clock: Clock) -> Any:
        try:
            reply = self._reply(cases.together(clock))
        except Exception as error:
            raise self._located(error, cases, clock) from error
        answer = self._read(Replies(cases, reply, vectorised=True))
        self._calls += 1
        if self._calls in _TRIED_CALLS:
            self._try_singly(cases, clock, answer)
        if self._calls in _TRIED_CALLS or clock.epoch in (None, 1):
            self._try_arithmetic(cases, clock)
        return answer

    def _reply(self, arguments: Any) -> Any:
        reply = self._function(*arguments)
        kind = type(reply)
        if kind is dict:
            return reply.copy()
        return [self._as_it_is_now(outcome) for outcome in reply] if kind in _SEVERAL else reply

    def _as_it_is_now(self, outcome: Any) -> Any:
        """A rule may go on to change the very dict or array that it has just given."""
        if type(outcome) not in _PAIRS or len(outcome) != 2 or type(outcome[1]) is not dict:
            return outcome
        if self._vectorised:
            return copy(outcome[0]), {name: copy(values) for name, values in outcome[1].items()}
        return outcome[0], outcome[1].copy()

    def _try_arithmetic(self, cases: Cases, clock: Clock) -> None:
        try:
            self._reply(cases.together(clock, watched=True))
        except Slip as slip:
            raise Fault(slip.row if slip.length == len(cases) else 0, str(slip)) from None
        except Exception:
            return  # the rule has answered already, so this is the watching's doing

    def _try_singly(self, cases: Cases, clock: Clock, answer: Any) -> None:
        """A state's answer must not depend on which other states are in the arrays."""
        drawn = np.random.default_rng(self._calls).integers(len(cases), size=_TRIED_SINGLY)
        for row in np.unique([0, *drawn, len(cases) - 1]).tolist():
            case = cases[[row]]
            with suppress(Exception):
                alone = self._read(Replies(case, self._reply(case.together(clock)), vectorised=True)) * 1.0
                if abs(alone - answer[[row]]).max() <= tolerances.SOLVED * abs(alone).max():
                    continue
            raise Fault(
                row,
                "it answers differently for this state alone than among others, so it mixes its rows. Work row by "
                "row: np.minimum for min, np.where for if, and no sum, max, any or random draw over the arrays.",
            )

    def _located(self, error: Exception, cases: Cases, clock: Clock) -> Fault:
        """Halve the cases until one is left that raises by itself."""

        def raises(rows: range) -> bool:
            with suppress(Exception):
                self._reply(cases[rows.start : rows.stop].together(clock))
                return False
            return True

        rows = range(len(cases))
        while len(rows) > 1:
            failing = [half for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]) if raises(half)]
            if not failing:
                break
            rows = failing[0]
        words = self._describe(error, cases)
        if "read-only" in words:
            words += " Change a copy of the array."
        elif len(rows) > 1 or isinstance(error, TypeError):
            words += " With vectorised=True it gets arrays: use np.where, np.minimum, & and | for if, min, and, or."
        return Fault(rows.start, words)

    def _describe(self, error: Exception, cases: Cases) -> str:
        if isinstance(error, Misuse):
            return str(error)
        words = f"it raises {type(error).__name__}: {str(error).rstrip('.')}"
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
        if not frames:
            return f"{words}. It is called with {'(s)' if cases.action is None else '(s, a)'}."
        line = [frame for frame in frames if frame.filename == frames[0].filename][-1]
        return f"{words} ({Path(line.filename).name}, line {line.lineno})."


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """A batch's replies are many small objects. Each collection would walk them all, and find nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()

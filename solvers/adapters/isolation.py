"""Run a solver in a process of its own, so that it can neither crash ours nor outlast a time limit or Ctrl-C."""

import atexit
import os
from collections.abc import Callable
from importlib import import_module

from solvers.adapters.workers import Crashed, Worker
from solvers.program import Basis, Program
from solvers.record import Stopwatch
from solvers.settings import Settings
from solvers.solution import Claim, Status

# A solver looks at its clock only now and then, so it is killed this long after its time limit.
_GRACE_SECONDS = 2.0

# Starting a process takes most of a second, so each is kept for the next solve.
_idle: list[Worker] = []


def run(
    solver: Callable[[Program, Settings, Basis | None], Claim],
    program: Program,
    settings: Settings,
    start: Basis | None,
) -> Claim:
    worker = _ready(getattr(solver, "func", solver).__module__)
    watch = Stopwatch()
    try:
        patience = settings.remaining + _GRACE_SECONDS
        claim: Claim = worker.call(solver, program, settings, start, patience=patience, log=settings.write_log)
    except TimeoutError:
        return Claim(Status.LIMIT, effort=watch.effort(), message="The solver was stopped at the time limit.")
    except Crashed as error:
        return Claim.failure(f"The solver crashed. {error}", watch.effort())
    finally:
        if worker.alive:
            _idle.append(worker)
    return claim


def _ready(module: str) -> Worker:
    try:
        worker = _idle.pop()
    except IndexError:
        worker = Worker()
    if not worker.alive:
        worker.close()
        worker = Worker()
    worker.call(_load, module)
    return worker


def _load(module: str) -> None:
    import_module(module)


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


if hasattr(os, "register_at_fork"):  # a forked child must not talk to its parent's workers
    os.register_at_fork(after_in_child=_idle.clear)

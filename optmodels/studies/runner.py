"""The one runner of studies: here, in local processes, or on any executor. It saves each run as it ends."""

from __future__ import annotations

import hashlib
import json
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, as_completed, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any

from optmodels.files import output
from optmodels.reports.blocks import Block, Paragraph, counted
from optmodels.reports.reportable import versions
from solvers.adapters import workers
from solvers.errors import InputError

log = logging.getLogger("optmodels")

Run = dict[str, Any]
ERROR = "error"
_CONNECT_SECONDS = 10
_LONGEST_LOG_NAME = 100
# How many runs may wait on an executor whose number of workers we do not know.
_MOST_SUBMITTED = 1_000


@dataclass(frozen=True)
class Task:
    """`function(*args)` gives a run. `identity` is everything that the run depends on."""

    settings: Mapping[str, Any]
    identity: Any
    function: Callable[..., Run]
    args: tuple[Any, ...]

    @property
    def file_name(self) -> str:
        stated = output.to_json([self.settings, self.identity, versions()])
        return f"{hashlib.sha256(stated.encode()).hexdigest()[:24]}.json"


@dataclass(frozen=True)
class Venue:
    """Where a study runs, the folder in which it saves its runs, and whether solvers' logs go to standard error."""

    jobs: int = 1
    executor: Executor | None = None
    scheduler: str | None = None
    out: str | PathLike[str] | None = None
    log: bool = False

    def __post_init__(self) -> None:
        if self.jobs < 1 or (self.jobs > 1) + (self.executor is not None) + (self.scheduler is not None) > 1:
            raise InputError("Give one of: a number of jobs (1 or more), an executor, a scheduler.")


def unsolved(model: str, message: str, status: str = ERROR) -> Run:
    """A run with no result, in the shape of a solve's."""
    empty: Run = {"objective": None, "solver": None, "check": None, "shadow_prices": {}, "decision": {}}
    return {"format_version": output.FORMAT_VERSION, "model": model, "status": status, **empty, "notes": [message]}


def run_all(tasks: Iterable[Task], total: int, venue: Venue) -> list[Run]:
    """The runs, in the tasks' order. Those found in the folder are not run again.

    Tasks are taken only as they are needed, since each may hold a large table.
    """
    folder = None if venue.out is None else Path(venue.out, "runs")
    if folder is not None:
        output.require_writable(folder, [])
    runs: dict[int, Run] = {}

    def unsaved() -> Iterator[tuple[int, Task]]:
        for position, task in enumerate(tasks):
            saved = folder and _saved(folder / task.file_name)
            if saved:
                runs[position] = saved
            else:
                yield position, task

    _progress(0, total)
    for position, task, outcome in _finish(unsaved(), venue):
        run = outcome if isinstance(outcome, dict) else unsolved(task.args[0].model, workers.describe(outcome))
        if "log" in run:
            run = {**run, "log": _kept_log(run["log"], task, venue)}
        runs[position] = output.plain({"settings": task.settings, **run})
        if folder is not None and isinstance(outcome, dict):  # what went wrong may go right next time
            output.write_files(folder, {task.file_name: output.text_writer(partial(json.dumps, runs[position]))})
        _progress(len(runs), total)
    return [runs[position] for position in range(len(runs))]


def earlier_runs(runs: Iterable[Run]) -> list[Block]:
    """A note on runs from a folder that was saved before results had a bound and a gap."""
    count = sum(bool(run["solver"]) and "gap" not in run["solver"] for run in runs)
    words = (
        f"Saved by an earlier release, whose checks were weaker: {counted(count, 'run')}. To have them solved and "
        "checked afresh, use a new folder."
    )
    return [Paragraph(words, "note")] if count else []


def _kept_log(text: str, task: Task, venue: Venue) -> str | None:
    """Show and save a run's log, and return where it is within the study's folder."""
    words = " ".join(str(value) for value in task.settings.values() if value is not None)
    if venue.log:
        sys.stderr.write(f"==== {words}\n{text}\n")
    if venue.out is None:
        return None
    readable = re.sub(r"[^A-Za-z0-9.]+", "-", words)[-_LONGEST_LOG_NAME:].strip("-.")
    name = f"{readable}-{task.file_name[:6]}.log"
    output.write_files(Path(venue.out, "logs"), {name: lambda file: file.write(text)})
    return f"logs/{name}"


def _finish(tasks: Iterator[tuple[int, Task]], venue: Venue) -> Iterator[tuple[int, Task, Run | Exception]]:
    def attempt(function: Callable[..., Run], *args: Any) -> Run | Exception:
        try:
            return function(*args)
        except Exception as error:  # one failed run must not stop the rest
            return error

    first = list(islice(tasks, 1))
    with _executor(venue if first else Venue()) as executor:
        if executor is None:
            yield from ((i, task, attempt(task.function, *task.args)) for i, task in chain(first, tasks))
            return
        most = 2 * venue.jobs if venue.jobs > 1 else _MOST_SUBMITTED
        futures: dict[Future[Run], tuple[int, Task]] = {}
        try:
            for position, task in chain(first, tasks):
                futures[_submitted(executor, task)] = position, task
                done, _ = wait(futures, None if len(futures) >= most else 0, FIRST_COMPLETED)
                yield from ((*futures.pop(future), attempt(future.result)) for future in done)
            yield from ((*futures.pop(future), attempt(future.result)) for future in as_completed(list(futures)))
        finally:
            for future in futures:
                future.cancel()


def _submitted(executor: Executor, task: Task) -> Future[Run]:
    """Other processes get the call packed, since plain pickling refuses a closure or a local class."""
    if isinstance(executor, ThreadPoolExecutor):
        return executor.submit(task.function, *task.args)
    try:
        return executor.submit(workers.Packed(task.function, *task.args))
    except InputError as error:
        refused: Future[Run] = Future()
        refused.set_exception(error)
        return refused


@contextmanager
def _executor(venue: Venue) -> Iterator[Executor | None]:
    if venue.scheduler is not None:
        with _dask_client(venue.scheduler) as client:
            yield client.get_executor(pure=False)
    elif venue.jobs > 1:
        with workers.WorkerPool(venue.jobs, sys.stderr.write if venue.log else None) as pool:
            yield pool
    else:
        yield venue.executor


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None


def _saved(path: Path) -> Run | None:
    try:
        run = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return run if isinstance(run, dict) and {"settings", "status"} <= run.keys() else None


def _progress(done: int, total: int) -> None:
    log.info("%d of %d runs done", done, total, extra={"done": done, "total": total})

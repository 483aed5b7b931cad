"""Run functions in other processes, so that a crash or a hang costs one run and no more.

`multiprocessing` cannot start a process inside a Dask worker, and so neither can pebble or loky, which build on it.
Pebble would also run the user's script again in each child, and loky's workers outlive a parent that is killed.
A plain child interpreter has none of those faults.
"""

from __future__ import annotations

import math
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import cloudpickle
import psutil

from solvers.errors import InputError, temporary_files_explained

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_POLL_SECONDS = 0.2

Log = Callable[[str], object]


class Crashed(RuntimeError):
    """The function raised an exception, or its process died."""


class Packed:
    """A call as it stands now, in a form that any executor can send, closures and local classes included."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        try:
            self._bytes = cloudpickle.dumps((function, args))
        except (TypeError, ValueError, RecursionError, pickle.PicklingError) as error:
            raise InputError(
                f"This run cannot be sent to another process ({error}). Give the solver by name, and keep open files "
                "and connections out of the model."
            ) from None

    def __call__(self) -> Any:
        function, args = pickle.loads(self._bytes)
        return function(*args)


class Worker:
    """A child interpreter with a temporary folder of its own. It ends with its parent, however that ends."""

    def __init__(self) -> None:
        with temporary_files_explained():
            self._folder = tempfile.mkdtemp(prefix="optmodels-")
            printed = Path(self._folder, "printed.txt")
            printed.touch()
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        with printed.open("ab") as sink:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-m", __name__, self._folder, str(os.getpid())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=sink,
                env={**os.environ, **_ONE_THREAD, "PYTHONPATH": paths, "TMPDIR": self._folder, "PYTHONUTF8": "1"},
                start_new_session=True,  # Ctrl-C is for the parent, which then stops its workers
            )
        self._printed = printed.open(encoding="utf-8", errors="replace")

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, function: Callable[..., Any], *args: Any, patience: float = math.inf, log: Log | None = None) -> Any:
        """The function's result. Past `patience` seconds, the worker is killed and TimeoutError raised.

        What it prints goes to `log`. An `InputError` is raised again here. Any other exception is a crash.
        """
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        call = Packed(function, *args)
        try:
            with self._watched(patience, log) as expired:
                pickle.dump(call, self._process.stdin)
                self._process.stdin.flush()
                succeeded, outcome = pickle.load(self._process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            if expired.is_set():
                raise TimeoutError from None
            raise Crashed(f"The process ended with status {self._process.returncode}.") from None
        except BaseException:  # such as Ctrl-C. The answer that is on its way would pass for the next call's
            self.close()
            raise
        if not succeeded:
            raise outcome if isinstance(outcome, InputError) else Crashed(outcome)
        return outcome

    @contextmanager
    def _watched(self, patience: float, log: Log | None) -> Iterator[threading.Event]:
        """Pass on what the worker prints, and kill it when its time is up. The event says whether that happened."""
        deadline = time.monotonic() + patience
        over, expired = threading.Event(), threading.Event()

        def pass_on() -> None:
            with suppress(ValueError):  # another thread has closed the worker
                if (text := self._printed.read()) and log is not None:
                    log(text)

        def watch() -> None:
            while not over.wait(max(0.0, min(_POLL_SECONDS, deadline - time.monotonic()))):
                if time.monotonic() >= deadline:
                    expired.set()
                    _kill(self._process.pid)
                    return
                pass_on()

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield expired
        finally:
            over.set()
            watcher.join()
            pass_on()

    def close(self) -> None:
        if self.alive:
            _kill(self._process.pid)
        self._process.wait()
        self._printed.close()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class WorkerPool(ThreadPoolExecutor):
    """An executor over `jobs` workers. One that dies is replaced."""

    def __init__(self, jobs: int, log: Log | None = None) -> None:
        super().__init__(jobs)
        self._log = log
        self._workers: dict[int, Worker] = {}

    def submit(self, function: Callable[..., Any], /, *args: Any, **_: Any) -> Future[Any]:
        return super().submit(self._call, function, *args)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Runs in progress are stopped, not awaited."""
        super().shutdown(wait=False, cancel_futures=True)
        while self._workers:
            self._workers.popitem()[1].close()

    def _call(self, function: Callable[..., Any], *args: Any) -> Any:
        thread = threading.get_ident()
        if thread not in self._workers or not self._workers[thread].alive:
            self._workers[thread] = Worker()
        return self._workers[thread].call(function, *args, log=self._log)


def describe(error: BaseException) -> str:
    """Our own errors speak for themselves; any other needs its type."""
    ours = type(error).__name__ in ("InputError", "SolverError", "Crashed")
    return str(error) if ours else f"{type(error).__name__}: {error}"


def peak_memory() -> int:
    """This process's peak bytes, plus those of its workers and of a larger child, such as CBC.

    The peak of a smaller child that has ended cannot be told.
    """
    try:
        import resource
    except ImportError:  # Windows
        return int(psutil.Process().memory_info().peak_wset)  # type: ignore[attr-defined,unused-ignore]
    unit = 1 if sys.platform == "darwin" else 1024
    own, children = (
        resource.getrusage(who).ru_maxrss * unit for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    with suppress(OSError):  # on Linux, ru_maxrss starts from the size of the parent
        own = _high_water_mark(os.getpid())
    running = 0
    with suppress(OSError, IndexError):
        running = sum(_high_water_mark(child.pid) for child in psutil.Process().children())
    return own + running + children * (children > own)


def _high_water_mark(pid: int) -> int:
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024


def _kill(pid: int) -> None:
    """A process and whatever it has started."""
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in (*parent.children(recursive=True), parent):
            with suppress(psutil.Error):
                process.kill()


def _serve(folder: str, parent: int) -> None:
    """Only this thread reads the input. On Windows, another that waited there would deadlock the import of NumPy."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not get into the answers
    threading.Thread(target=_end_with, args=(parent, folder), daemon=True).start()
    with suppress(EOFError, OSError, pickle.UnpicklingError):  # the parent is gone
        while True:
            call = pickle.load(sys.stdin.buffer)
            try:
                answer = cloudpickle.dumps((True, call()))
            except Exception as error:
                answer = pickle.dumps((False, error if isinstance(error, InputError) else describe(error)))
            del call
            answers.write(answer)
            answers.flush()
    _leave(folder)


def _end_with(parent: int, folder: str) -> None:
    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    _leave(folder)


def _leave(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    _kill(os.getpid())


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]))

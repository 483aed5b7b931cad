"""Run functions in other processes, so that a crash or a hang costs one run and no more.

`multiprocessing` would re-run the user's script in each child, cannot start inside a Dask worker, and
loses a whole pool to one crash. A plain child interpreter has none of those faults.
"""

from __future__ import annotations

import math
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from solvers.errors import InputError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Crashed(RuntimeError):
    """The function raised an exception, or its process died."""


class Worker:
    """A child interpreter with a temporary folder of its own. It ends with its parent, however that ends."""

    def __init__(self) -> None:
        self._folder = tempfile.mkdtemp(prefix="optmodels-")
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": paths, "TMPDIR": self._folder},
            start_new_session=True,  # Ctrl-C is for the parent, which then stops its workers
        )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, function: Callable[..., Any], *args: Any, patience: float = math.inf) -> Any:
        """The function's result. Past `patience` seconds, the worker is killed and TimeoutError raised.

        An `InputError` is raised again here. Any other exception is a crash.
        """
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            _kill(self._process.pid)

        timer = threading.Timer(min(patience, threading.TIMEOUT_MAX), expire)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(pickle.dumps((function, args)), self._process.stdin)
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
        finally:
            timer.cancel()
        if not succeeded:
            raise outcome if isinstance(outcome, InputError) else Crashed(outcome)
        return outcome

    def close(self) -> None:
        if self.alive:
            _kill(self._process.pid)
        self._process.wait()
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

    def __init__(self, jobs: int) -> None:
        super().__init__(jobs)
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
        return self._workers[thread].call(function, *args)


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


def _serve(folder: str) -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not get into the answers
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        shutil.rmtree(folder, ignore_errors=True)  # the parent is gone
        _kill(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, args = pickle.loads(calls.get())
            answer = pickle.dumps((True, function(*args)))
        except Exception as error:
            answer = pickle.dumps((False, error if isinstance(error, InputError) else describe(error)))
        answers.write(answer)
        answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])

"""What surrounds every command: progress, errors, Ctrl-C, output and the exit status."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from optmodels.files import output
from optmodels.reports import terminal
from solvers.errors import InputError, SolverError

if TYPE_CHECKING:
    from optmodels.reports.reportable import Reportable

NOT_OPTIMAL = 1
BAD_INPUT = 2
INTERRUPTED = 130
# Where standard error is not a terminal, progress is a line this often.
_QUIET_SECONDS = 5.0


@contextmanager
def command() -> Iterator[None]:
    """Turn what can go wrong into one message and an exit status."""
    with suppress(AttributeError):  # a label that the terminal cannot show is no reason to fail
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except (InputError, SolverError) as error:
        _complain(f"Error: {error}")
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NOT_OPTIMAL) from None
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os._exit(NOT_OPTIMAL)
    except MemoryError:
        _complain('Error: out of memory. Make the model smaller, or try the route "epochs".')
        raise typer.Exit(NOT_OPTIMAL) from None
    except KeyboardInterrupt:
        _complain("Interrupted.")
        # Everything is cleaned up by now. A solver's thread may be deep in a factorisation: do not wait for it.
        os._exit(INTERRUPTED)
    finally:
        signal.signal(signal.SIGTERM, earlier)


def prepare(out: Path | None, inputs: Collection[Path] = (), *tables: str) -> None:
    if out is not None:
        output.require_writable(out, ["result.json", "report.html", *tables], inputs)


def deliver(answer: "Reportable", *, json: bool, out: Path | None, text: str | None = None) -> None:
    """A full disk does not lose the printed answer, nor a closed pipe the saved one."""
    try:
        if json or text is not None:
            sys.stdout.write(answer.to_json() if json else str(text))
        else:
            terminal.show(answer.report().blocks)
    finally:
        if out is not None:
            with working("Writing the results"):
                answer.save(out)
            _complain(f"Wrote {out / 'report.html'} and the files beside it.", "dim")
    if not answer.succeeded and any(thread.name == "HiGHS" for thread in threading.enumerate()):
        sys.stdout.flush()
        os._exit(NOT_OPTIMAL)  # the solver was left behind at its time limit, and would hold up the exit
    raise typer.Exit(0 if answer.succeeded else NOT_OPTIMAL)


@contextmanager
def working(first: str = "Building the model") -> Iterator[None]:
    """Show the library's log as progress on standard error, and keep solvers' chatter off standard output."""
    log = logging.getLogger("optmodels")
    handler = _Progress(first)
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with handler.shown(), _stdout_to_stderr():
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class _Progress(logging.Handler):
    """A record with `done` and `total` moves the bar; any other changes the words."""

    def __init__(self, first: str) -> None:
        super().__init__()
        columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
        console = Console(stderr=True)
        self._bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._task = self._bar.add_task(first, total=None)
        self._words = first
        self._counting = False

    def emit(self, record: logging.LogRecord) -> None:
        counts: dict[str, Any] = record.__dict__
        if "total" in counts or not self._counting:
            self._words = record.getMessage()
            self._counting = "total" in counts
            self._bar.update(
                self._task, description=self._words, completed=counts.get("done"), total=counts.get("total")
            )

    @contextmanager
    def shown(self) -> Iterator[None]:
        over = threading.Event()

        def report() -> None:
            while not over.wait(_QUIET_SECONDS):
                print(f"{self._words} ...", file=sys.stderr, flush=True)

        if self._bar.disable:
            threading.Thread(target=report, daemon=True).start()
        else:
            self._bar.start()
        try:
            yield
        finally:
            over.set()
            if not self._bar.disable:
                self._bar.stop()


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _complain(message: str, style: str = "red") -> None:
    Console(stderr=True).print(terminal.literal(message, style), soft_wrap=True)

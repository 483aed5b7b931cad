"""What is known while a problem is being read: where its paths start, and what was found on the way."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path


@dataclass
class Reading:
    folder: Path = field(default_factory=Path)
    sources: list[Path] = field(default_factory=list)
    notices: dict[str, None] = field(default_factory=dict)  # in order, and each once


_current: ContextVar[Reading] = ContextVar("reading")


@contextmanager
def reading(folder: Path | None = None) -> Iterator[Reading]:
    """Begin a reading in `folder`. With no folder, join the one in progress if there is one."""
    state = _current.get(Reading()) if folder is None else Reading(folder)
    token = _current.set(state)
    try:
        yield state
    finally:
        _current.reset(token)


def locate(path: str | PathLike[str]) -> Path:
    """A path that a problem names, which is relative to the problem's file."""
    return _current.get(Reading()).folder / Path(path).expanduser()


def opened(path: Path) -> None:
    """Record an input, so that no output is written over it."""
    _current.get(Reading()).sources.append(path.resolve())


def notice(message: str) -> None:
    """Record something that the user should know about how the input was understood."""
    _current.get(Reading()).notices[message] = None

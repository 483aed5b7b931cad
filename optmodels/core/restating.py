"""A problem's keys as they were given, so that a report can show a problem file that repeats its run."""

from __future__ import annotations

import datetime
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike, fspath
from typing import Any

from optmodels.files import toml

_MOST_ENTRIES = 10_000
FILE = "problem.toml"


class _NotPlain(Exception):
    """A value that no problem file can hold, such as a DataFrame or a function."""


@dataclass(frozen=True)
class Stated:
    """The `keys` that a file can hold, and the names of the `others`. How a problem was stated is no part of it."""

    keys: Mapping[str, Any] = field(default_factory=dict, compare=False)
    others: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, given: Mapping[str, Any], unpack: Callable[[Any], Any]) -> Stated:
        """`unpack` turns a validated value back into its keys."""
        keys = {}
        others = []
        for name, value in given.items():
            try:
                keys[name] = _plain(value, unpack)
            except _NotPlain:
                others.append(name)
        return cls({name: value for name, value in keys.items() if value is not None}, tuple(others))

    def after(self, earlier: Stated, unchanged: Sequence[str]) -> Stated:
        """A copy is given the tables that were read, and not their paths. Those are in the `earlier` keys."""
        kept = {name: earlier.keys[name] for name in unchanged if name in earlier.keys}
        keys = {**self.keys, **kept}
        lost = [name for name in earlier.others if name in unchanged and name not in keys]
        return Stated(keys, tuple(name for name in dict.fromkeys([*self.others, *lost]) if name not in kept))

    def as_file(self, model: str) -> str:
        return "\n".join(toml.line(name, value) for name, value in {"model": model, **self.keys}.items())


def command_line(command: Sequence[str], file: str, keys: Mapping[str, Any]) -> str:
    """`command` is the command's name, then its flags."""
    name, *flags = command
    settings = [f"--set={key}={toml.value(value)}" for key, value in keys.items()]
    return shlex.join(["optmodels", name, file, *settings, *flags])


def _plain(value: Any, unpack: Callable[[Any], Any]) -> Any:
    value = unpack(value)
    if isinstance(value, PathLike | datetime.date):
        return fspath(value) if isinstance(value, PathLike) else value.isoformat()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping) and len(value) <= _MOST_ENTRIES and all(isinstance(k, str | int) for k in value):
        return {key: _plain(item, unpack) for key, item in value.items()}
    if isinstance(value, list | tuple | range) and len(value) <= _MOST_ENTRIES:
        return [_plain(item, unpack) for item in value]
    if type(value).__module__ == "numpy" and value.size <= _MOST_ENTRIES:
        return _plain(value.tolist(), unpack)
    raise _NotPlain

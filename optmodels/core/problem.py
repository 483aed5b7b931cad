"""What every model offers the commands. Its fields are the keys of its problem file."""

from __future__ import annotations

import dataclasses
import hashlib
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, cast

import pandas as pd
from pydantic import BaseModel, PrivateAttr, ValidationError

from formulations.targets import PeriodLimit, Target
from optmodels.core import fields, restating
from optmodels.files import output, reading, toml
from optmodels.reports.blocks import Block, Code, Table
from optmodels.reports.document import Document
from optmodels.reports.reportable import record
from solvers.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from optmodels.core.mdp import ConstrainedMDP
    from optmodels.core.request import Request
    from optmodels.core.result import Result

_ALTERNATIVES = ({"at_most", "at_least", "equal_to", "sense"}, {"scale", "rate", "mean"})
_WITH_TABLE = ("costs", "rewards")  # keys that become part of `table` when it is read


class Maker(Protocol):
    """What made a problem, and makes it anew when a key changes."""

    def changed(self, keys: Mapping[str, Any], current: Problem | None) -> Problem: ...

    def description(self) -> dict[str, Any]: ...

    def command_line(self, command: Sequence[str]) -> str | None: ...


class Problem(fields.Section):
    """A validated, immutable problem. `replace` gives a changed copy."""

    model: ClassVar[str]
    title: ClassVar[str]
    table_names: ClassVar[tuple[str, ...]] = ()  # the keys of `more_tables`
    read_by_columns: ClassVar[tuple[str, ...]] = ()  # the keys whose tables are read as the key `columns` says

    _sources: tuple[Path, ...] = PrivateAttr(())
    _files: Mapping[str, Path | None] = PrivateAttr({})  # where each of those is; None for a DataFrame
    _notices: tuple[str, ...] = PrivateAttr(())
    _maker: Maker | None = PrivateAttr(None)
    _stated: restating.Stated = PrivateAttr(restating.Stated())

    def __init__(self, /, **keys: Any) -> None:
        with reading.reading() as found:
            try:
                super().__init__(**keys)
            except ValidationError as error:
                raise fields.explain(error, type(self)) from None
            self._files = self._located(keys)
        self._sources, self._notices = tuple(found.sources), tuple(found.notices)
        self._stated = restating.Stated.of(keys, _keys)

    @property
    @abstractmethod
    def forms(self) -> tuple[str, ...]:
        """The programs that the problem can be written as."""

    @property
    def methods(self) -> tuple[str, ...]:
        return ("lp",)

    @property
    def markov(self) -> ConstrainedMDP | None:
        """The MDP that the problem is solved as, if it is."""
        return None

    @property
    def usable_forms(self) -> tuple[str, ...]:
        """Those that can hold everything that this problem states."""
        return self.forms

    def default_form(self, solver: str) -> str:
        return self.forms[0]

    @abstractmethod
    def build(self, form: str) -> Any:
        """The Pyomo model."""

    @abstractmethod
    def answer(self, request: Request) -> Result:
        """Solve and check the problem as it is stated."""

    @abstractmethod
    def answer_model(self, model: Any, request: Request) -> Result:
        """Solve a model from `build`, which the user may have edited, and check what can be checked."""

    @abstractmethod
    def headline(self, result: Result) -> str:
        """The decision in a sentence or two."""

    @abstractmethod
    def brief(self, result: Result) -> str:
        """The decision in a few words, which differ when the decision does."""

    @abstractmethod
    def details(self, result: Result) -> list[Block]:
        """The tables that back the decision."""

    @abstractmethod
    def pictures(self, result: Result) -> list[Figure]: ...

    def opening(self, result: Result) -> list[Block]:
        """What must be read before the pictures."""
        return []

    def more_data(self, result: Result) -> dict[str, Any]:
        """The keys that this model adds to a result's JSON."""
        return {}

    def more_tables(self, result: Result) -> dict[str, Callable[[], Any]]:
        """The CSV files that this model adds to a saved result."""
        return {}

    @property
    def sources(self) -> tuple[Path, ...]:
        """The files that the problem was read from."""
        return self._sources

    @property
    def notices(self) -> tuple[str, ...]:
        """What the reader assumed or repaired."""
        return self._notices

    def replace(self, /, **overrides: Any) -> Self:
        """A copy with some keys changed. A dotted key reaches into a table, and None removes a key."""
        return self.with_keys(overrides) if self._maker is None else cast("Self", self._maker.changed(overrides, self))

    def with_keys(self, overrides: Mapping[str, Any]) -> Self:
        """As `replace`, for the model's own keys alone."""
        with reading.reading(self._sources[0].parent if self._sources else Path()) as found:
            found.sources += self._sources
            own = _keys(self)
            keys = overridden(own, overrides)
            unchanged = [name for name in keys if keys[name] is own.get(name)]
            unchanged += [name for name in _WITH_TABLE if "table" in unchanged and name not in keys]
            files = {name: path for name, path in self._files.items() if name in unchanged}
            if keys.get("columns") == own.get("columns"):
                found.notices |= dict.fromkeys(self._notices)
            elif None in files.values():
                raise InputError("A DataFrame is read only once. To change `columns`, give the table again with it.")
            else:
                keys |= files
            copy = type(self)(**keys)
        copy._files = {**files, **copy._files}
        copy._stated = copy._stated.after(self._stated, unchanged)
        return copy

    def _located(self, keys: Mapping[str, Any]) -> dict[str, Path | None]:
        """The tables to read again if `columns` changes."""
        found: dict[str, Path | None] = {}
        for name in (*self.read_by_columns, *_WITH_TABLE):
            if isinstance(given := keys.get(name), str | PathLike):
                found[name] = reading.locate(given).absolute()
            elif isinstance(given, pd.DataFrame | pd.Series):
                found[name] = None
        return found

    def made_by(self, maker: Maker, source: Path | None) -> Self:
        """A copy that was made by a function, which may have been read from a Python file."""
        made = self.model_copy()
        made._maker = maker
        made._sources = tuple(dict.fromkeys(filter(None, (source, *self._sources))))
        return made

    def inputs(self) -> dict[str, Any]:
        """The keys as plain data. A table that was read appears as its name, size and digest."""
        script = {} if self._maker is None else {"script": self._maker.description()}
        return {"model": self.model, **output.plain({**script, **_described(_keys(self))})}

    def provenance(self, command: Sequence[str] | None) -> list[Block]:
        """The closing section of a report. `command` is the name and the flags of one that repeats the run, if any."""
        recipe = self._recipe(command) if command else None
        if not recipe:
            return record(self.inputs, "Inputs. Some were given in Python, so this is a record and not a problem file")
        return [
            Code("Inputs, to repeat this run", lambda: recipe),
            *record(self._tables_read, "The tables that were read"),
        ]

    def _recipe(self, command: Sequence[str]) -> str | None:
        if self._maker is not None:
            return self._maker.command_line(command)
        if self._stated.others:
            return None
        line = restating.command_line(command, restating.FILE, {})
        how = f"# Save this as {restating.FILE}, beside any file that it names, and run:\n# {line}"
        return f"{how}\n{self._stated.as_file(self.model)}"

    def _tables_read(self) -> dict[str, Any]:
        return {name: value for name, value in self.inputs().items() if isinstance(value, dict) and "sha256" in value}

    def fingerprint(self) -> str:
        """Changes whenever anything that the answer depends on does."""
        return hashlib.sha256(repr(_described({"model": self.model, **_keys(self)})).encode()).hexdigest()

    def __getstate__(self) -> dict[Any, Any]:
        """Only the keys travel to another process; whatever was built from them is built again there."""
        state = super().__getstate__()
        keys = {name: self.__dict__[name] for name in type(self).model_fields}
        return {**state, "__dict__": keys, "__pydantic_private__": {**state["__pydantic_private__"], "_maker": None}}

    def __repr__(self) -> str:
        keys = [f"{name}={value!r}" for name, value in self.inputs().items() if isinstance(value, int | float)]
        return f"<{type(self).__name__} {', '.join(keys[:4])}{', ...' if len(keys) > 4 else ''}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        rows = ((name, str(value)) for name, value in self.inputs().items())
        return Document(self.title, [Table.of(self.title, ["key", "value"], rows)])._repr_html_()


def overridden(keys: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(keys)
    for path, value in overrides.items():
        toml.require_shallow_key(path)
        name, dot, rest = path.partition(".")
        if not dot:
            # `at_least` takes the place of `at_most`, and a lifetime's `scale` that of its `rate`.
            rivals = next((group for group in _ALTERNATIVES if name in group), {name})
            merged = {k: v for k, v in merged.items() if k == name or k not in rivals} | {name: value}
        elif isinstance(inner := _keys(merged.get(name) or {}), Mapping):
            merged[name] = overridden(inner, {rest: value})
        else:
            raise InputError(f"'{name}' is not a table, so '{path}' cannot be set. Set '{name}' as a whole.")
    return {name: value for name, value in merged.items() if value is not None}


def _keys(value: Any) -> Any:
    """A validated value as the keys that would give it again."""
    if isinstance(value, BaseModel):
        return {name: getattr(value, name) for name in type(value).model_fields if name in value.model_fields_set}
    if isinstance(value, Target | PeriodLimit):
        stated = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {f.name: v for f, v in stated if v != f.default and f.name not in ("expr", "name")}
    return value.keys_given() if hasattr(value, "keys_given") else value


def _described(value: Any) -> Any:
    if hasattr(value, "description"):
        return value.description()
    value = _keys(value)
    if isinstance(value, Mapping):
        return {name: _described(item) for name, item in value.items()}
    return "inf" if isinstance(value, float) and value == float("inf") else value

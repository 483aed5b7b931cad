"""Problems that a function makes, such as `problem(**keys)` in a Python file. Changing a key calls it again."""

from __future__ import annotations

import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from optmodels.core import restating
from optmodels.core.origin import is_pyomo_model
from optmodels.core.problem import Problem, overridden
from optmodels.files import reading
from optmodels.models.general import General, PyomoProblem
from solvers.errors import InputError, suggest

# These say what to do with a model, so they are set on it, even if the function takes any keyword.
_SET_AFTERWARDS = ("limits", "goals", "deterministic", "view")


def load(path: Path, source: str, keys: Mapping[str, Any]) -> Problem:
    module = ModuleType(f"optmodels_problem_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module  # dataclasses look their module up
    cloudpickle.register_pickle_by_value(module)  # a worker could not import it
    with _running(path):
        exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
    function = getattr(module, "problem", None)
    if not callable(function):
        raise InputError(f"{path.name} has no function `problem`. Define one that returns the model: def problem():")
    return Script(path.resolve(), function).changed(keys, None)


def call(function: Callable[..., Any], keys: Mapping[str, Any]) -> Problem:
    """The problem or Pyomo model that a function returns, as a problem."""
    return Script(None, function).changed(keys, None)


def name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", "function").strip("<>")


@dataclass(frozen=True, eq=False)
class Script:
    """How a problem was made: the function's `arguments`, then the keys that were set `afterwards`, in turn."""

    path: Path | None
    function: Callable[..., Any]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    afterwards: tuple[Mapping[str, Any], ...] = ()

    def changed(self, keys: Mapping[str, Any], current: Problem | None) -> Problem:
        """The problem with these `keys` too. The function is called only if one of them is its argument."""
        own = {key: value for key, value in keys.items() if self._takes(key.partition(".")[0])}
        others = {key: value for key, value in keys.items() if key not in own}
        afterwards = (*self.afterwards, others) if others else self.afterwards
        script = replace(self, arguments=self._arguments_with(own), afterwards=afterwards)

        if current is None or own:
            problem = script._called()
            pending = script.afterwards
        else:
            problem = current
            pending = (others,)
        self._require_known(others, problem)
        for step in pending:
            problem = problem.with_keys(step)
        return problem.made_by(script, self.path)

    def description(self) -> dict[str, Any]:
        plain = {k: v if isinstance(v, str | int | float | list | dict) else repr(v) for k, v in self.arguments.items()}
        return {"file" if self.path else "function": self._name, "arguments": plain}

    def command_line(self, command: Sequence[str]) -> str | None:
        """One that makes the same problem from the same file, if its keys can be typed."""
        keys = {key: value for step in (self.arguments, *self.afterwards) for key, value in step.items()}
        stated = restating.Stated.of(keys, lambda value: value)
        if self.path is None or stated.keys.keys() != keys.keys():
            return None
        return restating.command_line(command, self.path.name, stated.keys)

    @property
    def _name(self) -> str:
        return self.path.name if self.path else name_of(self.function)

    @property
    def _parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.function).parameters

    def _arguments_with(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """A dotted key reaches into an argument that is a table, or into its default."""
        arguments = dict(self.arguments)
        for key, value in keys.items():
            name = key.partition(".")[0]
            default = getattr(self._parameters.get(name), "default", None)
            if isinstance(default, bool) and isinstance(value, str):
                raise InputError(f"{self._name}: {name} is '{value}'; give true or false.")
            earlier = arguments.pop(name, default if isinstance(default, Mapping) else None)
            arguments |= overridden({name: earlier}, {key: value})
        return arguments

    def _takes(self, name: str) -> bool:
        takes_any = any(p.kind == p.VAR_KEYWORD for p in self._parameters.values())
        return name in self._parameters or (takes_any and name not in _SET_AFTERWARDS)

    def _called(self) -> Problem:
        called = f"{self.path.name}: problem()" if self.path else f"{self._name}()"
        try:
            inspect.signature(self.function).bind(**self.arguments)
        except TypeError as error:
            remedy = "use --set" if self.path else "a value"
            raise InputError(f"{called} is {error}. Give it a default, or {remedy}.") from None
        with _running(self.path) if self.path else _explained(called, None):
            made = self.function(**self.arguments)
        if isinstance(made, Problem):
            return made
        if not type(made).__module__.startswith("pyomo.") and not is_pyomo_model(made):
            raise InputError(
                f"{called} returns {type(made).__name__}. Return a problem, such as om.MDP.from_rules(...), "
                "or a Pyomo model."
            )
        return PyomoProblem.of(made)

    def _require_known(self, keys: Mapping[str, Any], problem: Problem) -> None:
        known = [*self._parameters, *(() if isinstance(problem, General) else type(problem).model_fields)]
        unknown = [name for key in keys if (name := key.partition(".")[0]) not in known]
        if unknown:
            raise InputError(f"{self._name}: Unknown key '{unknown[0]}'. {suggest(unknown[0], known)}")


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """The file may import its neighbours, and the tables that it names are found beside it."""
    folder = path.resolve().parent
    added = str(folder) not in sys.path
    sys.path += [str(folder)] * added
    imported = set(sys.modules)
    try:
        with reading.reading(folder), _explained(path.name, str(path.resolve())):
            yield
    finally:
        if added and str(folder) in sys.path:
            sys.path.remove(str(folder))
        for name in sys.modules.keys() - imported:
            if added and Path(getattr(sys.modules[name], "__file__", None) or "").parent == folder:
                cloudpickle.register_pickle_by_value(sys.modules[name])


@contextmanager
def _explained(name: str, file: str | None) -> Iterator[None]:
    """What the user's code raises, as an error that names the last line of `file` to run."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    except SyntaxError as error:
        name = Path(error.filename or name).name
        raise InputError(f"{name}, line {error.lineno}: {error.msg}. Correct the Python there.") from None
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        place = f"{name}, line {lines[-1]}" if lines else name
        raise InputError(f"{place}: it raises {type(error).__name__}: {error}") from error

"""Problems that are any program: the model that a user's function returns, or an MPS or LP file."""

from __future__ import annotations

import hashlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from optmodels.core import restating, sections
from optmodels.core.origin import Origin
from optmodels.core.problem import Problem
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.files import programs
from optmodels.methods import programs as solving
from optmodels.reports.blocks import Block, cell, number
from solvers.program import Program

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from solvers.io.pyomo_io import Compiled

_MOST_NAMED = 6
_DIGITS = 6


class General(Problem):
    """Its decision is the value of each variable."""

    @property
    @abstractmethod
    def program(self) -> Program: ...

    @property
    def has_structured_start(self) -> bool:
        return False

    def answer_model(self, model: Any, request: Request) -> Result:
        from optmodels.methods import pyomo_models

        solving.require_plain(request)
        return pyomo_models.answer_any(model, replace(request, form=None))

    def headline(self, result: Result) -> str:
        assert result.objective is not None
        return f"The objective is {number(result.objective)}."

    def brief(self, result: Result) -> str:
        """Too many variables to name are told apart by a digest of their values."""
        assert result.values is not None
        used = [f"{name} = {cell(value, _DIGITS)}" for name, value in result.values.items() if value]
        if len(used) <= _MOST_NAMED:
            return "; ".join(used) or "all zero"
        return f"{len(used):,} variables not zero (point {hashlib.sha256(repr(used).encode()).hexdigest()[:6]})"

    def details(self, result: Result) -> list[Block]:
        return [sections.variables(result.values)]

    def pictures(self, result: Result) -> list[Figure]:
        return [sections.picture_of_variables(result.values)]

    def more_data(self, result: Result) -> dict[str, Any]:
        return {"variables": None if result.values is None else result.values.to_dict()}


class ProgramFile(General):
    """It travels as a matrix, so that workers need no shared disk."""

    model: ClassVar[str] = "program"
    title: ClassVar[str] = "A program from a file"

    content: programs.NamedProgram

    @classmethod
    def read(cls, path: Path) -> ProgramFile:
        return cls(content=programs.read(path))

    @property
    def program(self) -> Program:
        return self.content.program

    @property
    def sources(self) -> tuple[Path, ...]:
        return (self.content.path,)

    @property
    def notices(self) -> tuple[str, ...]:
        return self.content.notices

    @property
    def forms(self) -> tuple[str, ...]:
        return ("file",)

    def build(self, form: str) -> Any:
        from solvers.io import pyomo_building

        return pyomo_building.model_of(self.program, self.content.columns, self.content.rows)

    def answer(self, request: Request) -> Result:
        solving.require_plain(request)
        result = solving.answer(self.program, self.content.columns, self.content.rows, request)
        return replace(result, problem=self)

    def inputs(self) -> dict[str, Any]:
        size = {"rows": self.program.rows, "columns": self.program.columns}
        return {"file": self.content.path.name, **size, "sha256": self.content.digest}

    def fingerprint(self) -> str:
        return self.content.digest

    def _recipe(self, command: Sequence[str]) -> str:
        return restating.command_line(command, self.content.path.name, {})

    def _tables_read(self) -> dict[str, Any]:
        return self.inputs()


class PyomoProblem(General):
    """A Pyomo model. One from `formulate` keeps the report and the check of the problem that it came from."""

    model: ClassVar[str] = "pyomo"
    title: ClassVar[str] = "A Pyomo model"

    pyomo_model: Any

    @classmethod
    def of(cls, model: Any) -> PyomoProblem:
        """A copy, since a function may edit and return the same model each time."""
        from solvers.io import pyomo_support

        pyomo_support.require_model(model)
        return cls(pyomo_model=model.clone())

    @property
    def program(self) -> Program:
        return self._compiled.program

    @property
    def has_structured_start(self) -> bool:
        return self.program.is_lp and self._origin is not None and self._origin.markov is not None

    @property
    def forms(self) -> tuple[str, ...]:
        if self.program.nonlinear:
            return ("minlp",)
        return ("lp",) if self.program.is_lp else ("milp",)

    def build(self, form: str) -> Any:
        return self.pyomo_model.clone()

    def answer(self, request: Request) -> Result:
        result = self.answer_model(self.pyomo_model, request)
        return result if result.problem else replace(result, problem=self)

    def inputs(self) -> dict[str, Any]:
        script = {} if self._maker is None else {"script": self._maker.description()}
        return {"model": self.model, **script, "rows": self.program.rows, "columns": self.program.columns}

    def fingerprint(self) -> str:
        from formulations import goal_model

        compiled = self._compiled
        names = [component.name for component in (*compiled.variables, *compiled.constraints)]
        levels = [(level.cost.tolist(), level.goals) for level in goal_model.levels(compiled)]
        origin = self._origin and self._origin.fingerprint()
        return hashlib.sha256(repr((compiled.program.digest(), names, levels, origin)).encode()).hexdigest()

    @property
    def _origin(self) -> Problem | None:
        origin = Origin.of(self.pyomo_model)
        return None if origin is None else origin.problem

    @cached_property
    def _compiled(self) -> Compiled:
        from solvers.io.pyomo_io import compile_model

        return compile_model(self.pyomo_model, linear_only=False)

"""Write a model as an LP or MPS file."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from formulations import goal_model
from formulations.lexicographic import solve_levels
from optmodels.core.problem import Problem
from optmodels.files import output
from optmodels.solving import formulate
from solvers.errors import InputError
from solvers.io import lp_format, mps
from solvers.io.pyomo_io import active_objective, compile_model
from solvers.program import Program
from solvers.settings import Settings
from solvers.solve import solve

_FORMATS = {".lp": lp_format.lines, ".mps": mps.lines}


def export(problem: Any, path: str | PathLike[str], form: str | None = None) -> dict[str, Any]:
    """Write a problem or a Pyomo model, and return the file's name and size.

    A goal program is written as its last level, with the earlier ones solved and locked.
    """
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot tell the format of {path.name}. End its name with .lp or .mps.")
    sources = problem.sources if isinstance(problem, Problem) else ()
    output.require_writable(path.parent, [path.name], sources)

    compiled = compile_model(formulate(problem, form) if isinstance(problem, Problem) else problem)
    program = compiled.program
    if levels := goal_model.levels(compiled):
        has_objective = active_objective(compiled.model) is not None
        program = solve_levels(
            program, levels, lambda step, _: solve(step, Settings()), has_objective=has_objective
        ).program
    columns = [variable.name for variable in compiled.variables]
    rows = [constraint.name for constraint in compiled.constraints]
    rows += [f"level_{number + 1}" for number in range(program.rows - len(rows))]
    if (crossed := np.flatnonzero(program.row_lower > program.row_upper)).size:  # MPS has no empty range
        lower_only = replace(
            program, row_upper=np.where(program.row_lower > program.row_upper, np.inf, program.row_upper)
        )
        program = lower_only.with_rows(program.matrix[crossed], upper=program.row_upper[crossed])
        rows += [rows[row] for row in crossed]
    if program.offset or not columns:  # readers disagree on a constant in the objective, but not on a fixed column
        program = _with_constant(program)
        columns = [*columns, "constant"]

    lines = _FORMATS[path.suffix.lower()](program, lp_format.legal_names(columns), lp_format.legal_names(rows))
    output.write_files(path.parent, {path.name: lambda file: file.writelines(lines)}, sources)
    sense = "maximise" if program.maximise else "minimise"
    return {"file": str(path), "sense": sense, "rows": program.rows, "columns": program.columns}


def _with_constant(program: Program) -> Program:
    column = sparse.csc_array((program.rows, 1))
    return replace(program.with_columns(column, cost=program.offset, lower=1.0, upper=1.0), offset=0.0)

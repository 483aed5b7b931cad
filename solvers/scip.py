"""SCIP, through PySCIPOpt. The only adapter that takes nonlinear rows, which it solves globally."""

import math
import time
from typing import Any

import numpy as np
import pyscipopt

from solvers import tolerances
from solvers.errors import InputError, SolverError
from solvers.program import Basis, Claim, Floats, Program, Settings, Status

NONLINEAR, TAKES_BASIS = True, False
ALGORITHMS = {"primal": "p", "dual": "d"}

_OPTIONS = {
    "numerics/feastol": tolerances.FEASIBILITY,
    "numerics/dualfeastol": tolerances.FEASIBILITY,
    "limits/gap": tolerances.FEASIBILITY,  # spatial branching would chase a gap of zero for ever
    "limits/absgap": tolerances.FEASIBILITY,
    "constraints/nonlinear/tightenlpfeastol": False,  # its LP solver goes no tighter, and says so loudly
}
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.UNBOUNDED,
}


def version() -> str:
    model = pyscipopt.Model()
    return f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"


def run(program: Program, settings: Settings, start: Basis | None) -> Claim:
    model = pyscipopt.Model()
    model.hideOutput()
    _configure(model, program, settings)
    variables, rows = _load(model, program)
    began = time.perf_counter()
    try:
        model.optimize()
    except Exception as error:  # PySCIPOpt raises nothing more specific
        raise SolverError(f"{error} Try another solver, or rescale the model.") from error
    seconds, verdict = time.perf_counter() - began, model.getStatus()
    if verdict == "userinterrupt":  # SCIP catches Ctrl-C for itself
        raise KeyboardInterrupt
    status = _STATUSES.get(verdict, Status.LIMIT)
    if verdict == "gaplimit" and any("gap" in name for name in settings.options):  # the user's own, wider gap
        status = Status.LIMIT
    message = f"SCIP stopped: {verdict}." if status == Status.LIMIT else ""
    iterations = model.getNLPIterations() if model.getStage() >= pyscipopt.SCIP_STAGE.SOLVING else 0
    if not model.getNSols():
        return Claim(status, seconds=seconds, iterations=iterations, message=message)
    values = np.array([model.getVal(variable) for variable in variables[: program.columns]])
    duals = _duals(model, rows) if program.is_lp and status == Status.OPTIMAL else None
    return Claim(status, values, duals, None, seconds, iterations, message)


def _configure(model: Any, program: Program, settings: Settings) -> None:
    options: dict[str, Any] = dict(_OPTIONS)
    if program.is_lp:  # whatever these settle never reaches the LP, and gets no price
        options["numerics/epsilon"], options["limits/gap"], options["limits/absgap"] = (tolerances.SMALLEST_ENTRY, 0, 0)
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.disablePropagation()
        options["misc/allowweakdualreds"] = options["misc/allowstrongdualreds"] = False
    if settings.algorithm:
        options["lp/initalgorithm"] = ALGORITHMS[settings.algorithm]
    if math.isfinite(settings.remaining):
        options["limits/time"] = settings.remaining
    for name, value in {**options, **settings.options}.items():
        try:
            model.setParam(name, value)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"SCIP refuses the option {name} = {value!r}; check its name and value.") from None


def _load(model: Any, program: Program) -> tuple[list[Any], list[Any]]:
    columns = zip(program.cost, program.lower, program.upper, program.integer, strict=True)
    variables = [
        model.addVar(obj=cost, lb=_bound(lower), ub=_bound(upper), vtype="I" if integer else "C")
        for cost, lower, upper, integer in columns
    ]
    # SCIP turns a row of one variable into a bound and loses its price. A second variable prevents that.
    zero = model.addVar(lb=0, ub=0)
    matrix, rows = program.matrix.tocsr(), []
    for row, sides in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.data[entries].tolist(), matrix.indices[entries].tolist(), strict=True)
        body = pyscipopt.quicksum(entry * variables[column] for entry, column in terms) + zero
        if row in program.nonlinear:
            body = body + program.nonlinear[row](variables, pyscipopt)
        bounded = np.isfinite(sides).any()
        rows.append(model.addCons(pyscipopt.ExprCons(body, *map(_bound, sides))) if bounded else None)
    return variables, rows


def _duals(model: Any, rows: list[Any]) -> Floats:
    return np.array([0.0 if row is None else model.getDualsolLinear(row) for row in rows])


def _bound(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None

"""SCIP, through PySCIPOpt. The only adapter that takes nonlinear rows, which it solves globally.

It runs in a process of its own, since it can loop without ever looking at its clock.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt

from solvers import tolerances
from solvers.adapters import isolation
from solvers.errors import InputError
from solvers.program import Basis, Floats, Program
from solvers.record import Stopwatch
from solvers.settings import Offers, Settings, Tuning
from solvers.solution import Claim, Status
from solvers.transforms import near_ties

OFFERS = Offers(duals=True, basis=False, integers=True, nonlinear=True)
ALGORITHMS = {"primal": "p", "dual": "d"}

_TIGHT = {
    "numerics/feastol": tolerances.FEASIBILITY,
    "numerics/dualfeastol": tolerances.FEASIBILITY,
    "constraints/nonlinear/tightenlpfeastol": False,  # its LP solver goes no tighter, and says so loudly
}
_SEARCH_EPSILON = 1e-10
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
    return isolation.run(_run, program, settings, start)


def _run(program: Program, settings: Settings, start: Basis | None) -> Claim:
    model = pyscipopt.Model()
    model.hideOutput(not settings.log)
    options = _configure(model, program, settings)
    variables, rows = _load(model, program)
    watch = Stopwatch()
    try:
        model.optimizeNogil()  # so that the process can still notice its parent's end
    except Exception as error:  # PySCIPOpt raises nothing more specific
        return Claim.failure(str(error), watch.effort())
    effort = watch.effort()
    verdict = model.getStatus()
    status = _STATUSES.get(verdict, Status.LIMIT)
    if model.getStage() >= pyscipopt.SCIP_STAGE.SOLVING:
        effort = replace(effort, iterations=model.getNLPIterations(), nodes=model.getNTotalNodes())
    claim = Claim(
        status,
        effort=effort,
        message=f"SCIP stopped: {verdict}." if status == Status.LIMIT else "",
        bound=None if program.is_lp else model.getDualbound(),
        failed=verdict == "unknown",
        options=options,
    )
    if not model.getNSols():
        return claim
    values = np.array([model.getVal(variable) for variable in variables[: program.columns]])
    duals = _duals(model, rows) if program.is_lp and status == Status.OPTIMAL and not settings.raw else None
    return replace(claim, values=values, duals=duals)


def _configure(model: Any, program: Program, settings: Settings) -> dict[str, Any]:
    """Set the options, and return them. Whole groups of options that are turned off are listed as "off"."""
    groups = {}
    options: dict[str, Any] = {}
    if not (program.is_lp or settings.tuning == Tuning.RAW_GAP):
        options["limits/gap"] = settings.gap
    if not settings.raw:
        options |= _our_options(program, settings)
        if program.is_lp or settings.tuning == Tuning.PLAIN:
            groups = {"presolving": model.setPresolve, "separating": model.setSeparating}
        if program.is_lp:  # whatever these settle never reaches the LP, and gets no price
            groups |= {"heuristics": model.setHeuristics, "propagating": lambda _: model.disablePropagation()}
    for turn in groups.values():
        turn(pyscipopt.SCIP_PARAMSETTING.OFF)
    if settings.algorithm:
        options["lp/initalgorithm"] = ALGORITHMS[settings.algorithm]
    options |= settings.options
    clock = {"limits/time": settings.remaining} if math.isfinite(settings.remaining) else {}
    for name, value in (clock | options).items():
        try:
            model.setParam(name, value)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"SCIP refuses the option {name} = {value!r}; check its name and value.") from None
    return dict.fromkeys(groups, "off") | options


def _our_options(program: Program, settings: Settings) -> dict[str, Any]:
    options: dict[str, Any] = {} if settings.tuning == Tuning.DEFAULT else dict(_TIGHT)
    if program.nonlinear:
        options["limits/gap"] = max(settings.gap, tolerances.NONLINEAR_GAP)
        options["limits/absgap"] = tolerances.NONLINEAR_GAP / 10
    elif settings.tuning != Tuning.DEFAULT:
        options["numerics/epsilon"] = _epsilon(program)
    if program.is_lp:
        options["misc/allowweakdualreds"] = options["misc/allowstrongdualreds"] = False
    return options


def _epsilon(program: Program) -> float:
    """What SCIP takes for no difference. By default, 1e9 + 1 is 1e9.

    But with the finest, a search takes the rounding in a sum of decimals for a difference, and can cut off its optimum.
    """
    has_tiny_entries = np.abs(program.matrix.data).min(initial=1.0) < 1 / tolerances.RESOLUTION
    needs_finest = program.is_lp or has_tiny_entries or near_ties.any_in(program)
    return tolerances.SMALLEST_ENTRY if needs_finest else _SEARCH_EPSILON


def _load(model: Any, program: Program) -> tuple[list[Any], list[Any]]:
    columns = zip(program.cost, program.lower, program.upper, program.integer, strict=True)
    variables = [
        model.addVar(obj=cost, lb=_bound(lower), ub=_bound(upper), vtype="I" if integer else "C")
        for cost, lower, upper, integer in columns
    ]
    model.addObjoffset(0.0 if program.is_lp else program.offset)
    # SCIP turns a row of one variable into a bound and loses its price. A second variable prevents that.
    zero = model.addVar(lb=0, ub=0)
    matrix = program.matrix.tocsr()
    rows = []
    for row, sides in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.data[entries].tolist(), matrix.indices[entries].tolist(), strict=True)
        body = pyscipopt.quicksum(entry * variables[column] for entry, column in terms) + zero
        if row in program.nonlinear:
            body = body + program.nonlinear[row](variables, pyscipopt)
        bounded = any(_bound(side) is not None for side in sides)
        rows.append(model.addCons(pyscipopt.ExprCons(body, *map(_bound, sides))) if bounded else None)
    return variables, rows


def _duals(model: Any, rows: list[Any]) -> Floats:
    return np.array([0.0 if row is None else model.getDualsolLinear(row) for row in rows])


def _bound(number: float) -> float | None:
    return float(number) if abs(number) < tolerances.INFINITE else None

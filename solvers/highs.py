"""HiGHS, through highspy."""

import ctypes
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from solvers import tolerances
from solvers.errors import InputError, SolverError
from solvers.program import Basis, Claim, Floats, Place, Program, Settings, Status

NONLINEAR, TAKES_BASIS = False, True
ALGORITHMS: dict[str, dict[str, Any]] = {
    "primal": {"solver": "simplex", "simplex_strategy": 4},
    "dual": {"solver": "simplex", "simplex_strategy": 1},
    "interior": {"solver": "ipx"},  # "ipm" would mean another method wherever highspy-extras is installed
    "pdlp": {"solver": "pdlp"},
}

_OPTIONS = {
    "output_flag": False,
    "threads": 1,  # a process forked after a threaded solve hangs
    "small_matrix_value": tolerances.SMALLEST_ENTRY,
    "primal_feasibility_tolerance": tolerances.FEASIBILITY,
    "dual_feasibility_tolerance": tolerances.FEASIBILITY,
    "mip_feasibility_tolerance": tolerances.INTEGRALITY,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
}
# Steepest-edge pricing would begin with one linear solve per row of the starting basis; Devex needs none.
# The program is scaled already, and HiGHS's own scaling would cost more than the few pivots that are left.
_WARM_OPTIONS = {"simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}

_STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Status.UNBOUNDED,
}
_PLACES = np.array(
    [highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kUpper], dtype=object
)
_BY_COLUMN, _MINIMISE, _FEASIBLE_POINT = 1, 1, 2
_LARGE = 1_000_000
_POLL_SECONDS = 0.1
# HiGHS does not look at its clock while it factorises, so we stop waiting this long after the time limit.
_GRACE_SECONDS = 3.0


def version() -> str:
    return str(highspy.Highs().version())


def run(program: Program, settings: Settings, start: Basis | None) -> Claim:
    highs = load(program, settings, start)
    if program.matrix.nnz > _LARGE:
        _release_freed_memory()
    began = time.perf_counter()
    finished = _run_interruptibly(highs, settings.remaining + _GRACE_SECONDS)
    seconds = time.perf_counter() - began
    if not finished:
        return Claim(Status.LIMIT, seconds=seconds, message="HiGHS ran out of time inside a factorisation.")

    info, model_status = highs.getInfo(), highs.getModelStatus()
    status = _STATUSES.get(model_status, Status.LIMIT)
    counts = (info.simplex_iteration_count, info.ipm_iteration_count, info.pdlp_iteration_count)
    iterations = sum(max(0, count) for count in counts)
    message = f"HiGHS stopped: {highs.modelStatusToString(model_status)}." if status == Status.LIMIT else ""
    if info.primal_solution_status != _FEASIBLE_POINT and status != Status.OPTIMAL:
        return Claim(status, seconds=seconds, iterations=iterations, message=message)

    has_basis = status == Status.OPTIMAL and program.is_lp and info.basis_validity and program.rows
    basic = highs.getBasicVariables()[1] if has_basis and program.matrix.nnz else None
    solution = highs.getSolution()
    highs.clear()  # gives back the solver's memory before the solution is copied
    values = np.array(solution.col_value)
    duals = np.array(solution.row_dual) if solution.dual_valid else None
    basis = None if basic is None else _basis(program, values, basic)
    return Claim(status, values, duals, basis, seconds, iterations, message)


def load(program: Program, settings: Settings, start: Basis | None = None) -> Any:
    """A HiGHS object that holds a minimisation, ready to run."""
    highs = highspy.Highs()
    options = {
        **_OPTIONS,
        **(_WARM_OPTIONS if start else {}),
        **(ALGORITHMS[settings.algorithm] if settings.algorithm else {}),
        "time_limit": settings.remaining,
        **({} if settings.pivot_limit is None else {"simplex_iteration_limit": settings.pivot_limit}),
        **settings.options,
    }
    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS refuses the option {name} = {value!r}; check its name and value.")
    matrix = program.matrix
    passed = highs.passModel(
        *(program.columns, program.rows, matrix.nnz, _BY_COLUMN, _MINIMISE, 0.0, program.cost),
        *(program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, program.integer),
    )
    if passed == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the program: it has a repeated entry or a number out of range.")
    if start is not None:
        basis = highspy.HighsBasis()
        basis.col_status = _PLACES[start.columns].tolist()
        basis.row_status = _PLACES[start.rows].tolist()
        basis.alien = not start.square  # an alien basis is mended, but factorised twice
        if highs.setBasis(basis) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the starting basis. Try a cold start.")
    return highs


def read(path: Path) -> Program | None:
    """The linear program in an MPS or LP file, or None if the file holds none."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", tolerances.SMALLEST_ENTRY)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError or highs.getHessianNumNz():
        return None
    lp = highs.getLp()
    kinds = np.array([int(kind) for kind in lp.integrality_] or [0])
    if not lp.num_col_ or kinds.max() > int(highspy.HighsVarType.kInteger):  # semi-continuous columns
        return None
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    return Program.of(
        np.array(lp.col_cost_),
        sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_)),
        *(lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_, kinds),
        maximise=lp.sense_ == highspy.ObjSense.kMaximize,
        offset=lp.offset_,
    )


def _run_interruptibly(highs: Any, patience: float) -> bool:
    """Solve on a thread of its own, since `run` holds back Ctrl-C until it returns.

    A new thread also gets a new scheduler, so each solve may choose its own number of threads.
    """
    stop, done = threading.Event(), threading.Event()

    def poll(event: Any) -> None:
        if stop.is_set():
            event.interrupt()

    def work() -> None:
        try:
            highs.run()
        finally:
            highspy.Highs.resetThreadScheduler(True)
            done.set()

    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(poll)
    threading.Thread(target=work, name="HiGHS").start()
    deadline = time.monotonic() + patience
    try:
        while not done.wait(_POLL_SECONDS) and time.monotonic() < deadline:
            pass
        return done.is_set()
    finally:
        stop.set()


def _release_freed_memory() -> None:
    """glibc keeps what this thread has freed, where the solver's thread cannot use it. That can be 0.2 GB."""
    with suppress(AttributeError, OSError, TypeError):  # other systems have no such call
        ctypes.CDLL(None).malloc_trim(0)


def _basis(program: Program, values: Floats, basic: Any) -> Basis:
    """Rebuild the basis from HiGHS's array of basic variables; `getBasis` makes a Python object for each."""

    def nearest(levels: Floats, lower: Floats, upper: Floats) -> Any:
        return np.where(upper - levels < levels - lower, Place.UPPER, Place.LOWER).astype(np.int8)

    columns = nearest(values, program.lower, program.upper)
    rows = nearest(program.matrix @ values, program.row_lower, program.row_upper)
    columns[basic[basic >= 0]] = Place.BASIC
    rows[-1 - basic[basic < 0]] = Place.BASIC
    return Basis(columns, rows)

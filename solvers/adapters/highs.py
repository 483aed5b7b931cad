"""HiGHS, through highspy."""

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from solvers import tolerances
from solvers.adapters import isolation
from solvers.errors import InputError
from solvers.program import Basis, Floats, Place, Point, Program
from solvers.record import Stopwatch
from solvers.settings import Offers, Settings, Tuning
from solvers.solution import Claim, Status

OFFERS = Offers(duals=True, basis=True, integers=True, nonlinear=False, confirm=True, quadratic=True)
ALGORITHMS: dict[str, dict[str, Any]] = {
    "primal": {"solver": "simplex", "simplex_strategy": 4},
    "dual": {"solver": "simplex", "simplex_strategy": 1},
    "interior": {"solver": "ipx"},  # "ipm" would mean another method wherever highspy-extras is installed
    "pdlp": {"solver": "pdlp"},
}

_QUIET = {"output_flag": False}
_ALWAYS = {
    "threads": 1,  # a process forked after a threaded solve hangs
    "mip_abs_gap": 0.0,
}
_LOGGING = {"output_flag": True, "log_to_console": False}
_TIGHT = {
    **_ALWAYS,
    "small_matrix_value": tolerances.SMALLEST_ENTRY,
    "primal_feasibility_tolerance": tolerances.FEASIBILITY,
    "dual_feasibility_tolerance": tolerances.FEASIBILITY,
    "mip_feasibility_tolerance": tolerances.INTEGRALITY,
}
_TUNINGS: dict[Tuning, dict[str, Any]] = {
    Tuning.TIGHT: _TIGHT,
    Tuning.DEFAULT: _ALWAYS,
    Tuning.PLAIN: {**_TIGHT, "presolve": "off"},
    Tuning.RAW: {},
    Tuning.RAW_GAP: {},
}
# Steepest-edge pricing would begin with one linear solve per row of the starting basis; Devex needs none.
# The program is scaled already, and HiGHS's own scaling would cost more than the few pivots that are left.
_WARM_OPTIONS = {"simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}

# Presolve begins with a quick sweep that ignores its limit. These are the rules of that sweep.
_SWEEP_RULES = 2**6 - 1
_CONFIRMING = {
    "presolve_reduction_limit": 0,
    "presolve_rule_off": _SWEEP_RULES,
    "kkt_tolerance": tolerances.CONFIRMED / 100,  # its test allows a hundred times what it is given
}
# The active-set method can cycle, so it gets this many iterations for each row and column.
_QP_ITERATIONS = 200

_STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Status.UNBOUNDED,
}
_LIMITS = (
    highspy.HighsModelStatus.kTimeLimit,
    highspy.HighsModelStatus.kIterationLimit,
    highspy.HighsModelStatus.kSolutionLimit,
    highspy.HighsModelStatus.kObjectiveBound,
    highspy.HighsModelStatus.kObjectiveTarget,
    highspy.HighsModelStatus.kInterrupt,
)
_PLACES = np.array(
    [highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kUpper], dtype=object
)
_BY_COLUMN = 1
_MINIMISE = 1
_FEASIBLE_POINT = 2
_LARGE = 1_000_000
# An LP with up to this many nonzeros ends too soon to need stopping, and a callback at each pivot would slow it.
_BRIEF = 5_000
_USUALLY_DROPPED = 1e-9
_MANY_COLUMNS = 10_000
_POLL_SECONDS = 0.1
# HiGHS does not look at its clock while it factorises, so we stop waiting this long after the time limit.
_GRACE_SECONDS = 3.0


@cache
def version() -> str:
    return str(highspy.Highs().version())


def run(program: Program, settings: Settings, start: Basis | None) -> Claim:
    if "pdlp" in str(settings.options.get("solver", settings.algorithm)):  # it cannot be interrupted
        return isolation.run(_run, program, settings, start)
    return _run(program, settings, start)


def run_quadratic(program: Program, hessian: sparse.csc_array, settings: Settings) -> Claim:
    """With x Q x / 2 added to the objective. This method cannot be interrupted either."""
    options = {"qp_iteration_limit": _QP_ITERATIONS * (program.rows + program.columns), **settings.options}
    return isolation.run(partial(_run, hessian=hessian), program, replace(settings, options=options), None)


def _run(program: Program, settings: Settings, start: Basis | None, hessian: sparse.csc_array | None = None) -> Claim:
    highs = load(program, settings, start)
    if highs is None or (hessian is not None and not _takes(highs, hessian)):
        return Claim.failure("HiGHS refused the program or its starting basis.")
    if program.matrix.nnz > _LARGE:
        _release_freed_memory()
    wants_ray = program.is_lp and hessian is None and not settings.raw
    rays = []

    def work() -> None:
        highs.run()
        if wants_ray and highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            rays.append(highs.getDualRay())  # after presolve, this is a solve of its own

    watch = Stopwatch()
    finished = _run_interruptibly(highs, work, settings.remaining + _GRACE_SECONDS, brief=_is_brief(program))
    effort = watch.effort()
    if not finished:
        return Claim(Status.LIMIT, effort=effort, message="HiGHS ran out of time inside a factorisation.")

    info, model_status = highs.getInfo(), highs.getModelStatus()
    status = Status.INFEASIBLE if rays else _STATUSES.get(model_status, Status.LIMIT)
    counts = (
        info.simplex_iteration_count,
        info.ipm_iteration_count,
        info.pdlp_iteration_count,
        info.qp_iteration_count,
    )
    claim = Claim(
        status,
        effort=replace(effort, iterations=sum(max(0, n) for n in counts), nodes=max(0, info.mip_node_count)),
        message=f"HiGHS stopped: {highs.modelStatusToString(model_status)}." if status == Status.LIMIT else "",
        bound=info.mip_dual_bound if not program.is_lp and info.mip_node_count >= 0 else None,
        failed=status == Status.LIMIT and model_status not in _LIMITS,
        options=_options(program, settings, start),
    )
    if rays:
        _, has_ray, ray = rays[0]
        return replace(claim, duals=ray if has_ray else None)
    if info.primal_solution_status != _FEASIBLE_POINT and status != Status.OPTIMAL:
        return claim

    has_basis = status == Status.OPTIMAL and program.is_lp and info.basis_validity and program.matrix.nnz
    has_basis = has_basis and hessian is None
    # Reading a large basis back takes a tenth as long as confirming it.
    kept = (
        has_basis and start is not None and start.square and not claim.effort.iterations and program.matrix.nnz > _LARGE
    )
    basic = _basic_variables(highs, info) if has_basis and not kept else None
    solution = highs.getSolution()
    highs.clear()  # gives back the solver's memory before the solution is copied
    values = np.fromiter(solution.col_value, float)
    duals = np.fromiter(solution.row_dual, float) if solution.dual_valid else None
    basis = None if basic is None else _basis(program, values, basic)
    return replace(claim, values=values, duals=duals, basis=start if kept else basis)


def confirm(program: Program, settings: Settings, point: Point) -> Claim:
    """HiGHS tests the optimality conditions of any solution that it postsolves. With no reductions, that is all."""
    settings = replace(settings, options={**settings.options, **_CONFIRMING})
    highs = load(program, settings)
    if highs is None:
        return Claim.failure("HiGHS refused the program.")
    solution = highspy.HighsSolution()
    solution.col_value = point.values.tolist()
    solution.row_value = (program.matrix @ point.values).tolist()
    solution.row_dual = point.duals.tolist()
    solution.col_dual = (program.cost - program.matrix.T @ point.duals).tolist()
    solution.value_valid = solution.dual_valid = True
    watch = Stopwatch()
    with own_scheduler():
        highs.presolve()
        if highs.getModelPresolveStatus() == highspy.HighsPresolveStatus.kNotReduced:
            highs.postsolve(solution)
    effort = watch.effort()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal or highs.getInfo().simplex_iteration_count > 0:
        return Claim.failure("HiGHS did not confirm the policy's point.", effort)
    return Claim(Status.OPTIMAL, point.values, point.duals, effort=effort, options=_options(program, settings, None))


def load(program: Program, settings: Settings, start: Basis | None = None) -> Any:
    """A HiGHS object that holds a minimisation, ready to run; or None if HiGHS refuses it."""
    highs = highspy.Highs()
    output = _LOGGING if settings.log else _QUIET
    options = {**output, "time_limit": settings.remaining, **_options(program, settings, start)}
    for name, value in options.items():
        if not _sets(highs, name, value):
            raise InputError(f"HiGHS refuses the option {name} = {value!r}; check its name and value.")
    if settings.log:
        highs.cbLogging.subscribe(lambda event: settings.write_log(event.message))
    matrix = program.matrix
    offset = 0.0 if program.is_lp else program.offset
    passed = highs.passModel(
        *(program.columns, program.rows, matrix.nnz, _BY_COLUMN, _MINIMISE, offset, program.cost),
        *(program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, program.integer),
    )
    if passed == highspy.HighsStatus.kError:
        return None
    if start is not None:
        basis = highspy.HighsBasis()
        basis.col_status = _PLACES[start.columns].tolist()
        basis.row_status = _PLACES[start.rows].tolist()
        basis.alien = not start.square  # an alien basis is mended, but factorised twice
        if highs.setBasis(basis) == highspy.HighsStatus.kError:
            return None
    return highs


@contextmanager
def own_scheduler() -> Iterator[None]:
    """For a solve on the caller's thread, where HiGHS would insist on the number of threads that it last used."""
    highspy.Highs.resetThreadScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetThreadScheduler(True)


def _options(program: Program, settings: Settings, start: Basis | None) -> dict[str, Any]:
    tuned = dict(_TUNINGS[settings.tuning])
    # This option is also what HiGHS takes for zero in its proof of infeasibility, which fails if that is too fine.
    if program.is_lp and program.matrix.nnz <= _LARGE and not _has_tiny_entries(program):
        tuned.pop("small_matrix_value", None)
    return {
        **tuned,
        **(_WARM_OPTIONS if start else {}),
        **(ALGORITHMS[settings.algorithm] if settings.algorithm else {}),
        **({} if program.is_lp or settings.tuning == Tuning.RAW_GAP else {"mip_rel_gap": settings.gap}),
        **({} if settings.pivot_limit is None else {"simplex_iteration_limit": settings.pivot_limit}),
        **settings.options,
    }


def _has_tiny_entries(program: Program) -> bool:
    return bool(np.abs(program.matrix.data).min(initial=1.0) <= _USUALLY_DROPPED)


def _takes(highs: Any, hessian: sparse.csc_array) -> bool:
    lower = sparse.tril(hessian, format="csc")
    triangular = int(highspy.HessianFormat.kTriangular)
    passed = highs.passHessian(lower.shape[0], lower.nnz, triangular, lower.indptr, lower.indices, lower.data)
    return bool(passed != highspy.HighsStatus.kError)


def _sets(highs: Any, name: str, value: Any) -> bool:
    try:
        return bool(highs.setOptionValue(name, value) != highspy.HighsStatus.kError)
    except TypeError:
        return False


def _is_brief(program: Program) -> bool:
    return program.is_lp and program.matrix.nnz <= _BRIEF


def _run_interruptibly(highs: Any, work: Callable[[], None], patience: float, *, brief: bool) -> bool:
    """Do the `work` on a thread of its own, since `run` holds back Ctrl-C. Returns whether it ended in time.

    A new thread also gets a new scheduler, so each solve may choose its own number of threads.
    """
    stop, done = threading.Event(), threading.Event()

    def poll(event: Any) -> None:
        if stop.is_set():
            event.interrupt()

    def work_alone() -> None:
        try:
            work()
        finally:
            highspy.Highs.resetThreadScheduler(True)
            done.set()

    for callback in () if brief else (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(poll)
    threading.Thread(target=work_alone, name="HiGHS").start()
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


def _basic_variables(highs: Any, info: Any) -> Any:
    """Basic column j as j, and basic row i as -1 - i.

    `getBasicVariables` is quick, but it crashes unless the simplex method has a factorisation of the program as
    given. `getBasis` makes a Python object for each row and column.
    """
    by_simplex = not (info.ipm_iteration_count > 0 or info.crossover_iteration_count > 0)
    if by_simplex and highs.getOptionValue("solver")[1] in ("choose", "simplex") and highs.getNumCol() > _MANY_COLUMNS:
        return highs.getBasicVariables()[1]
    basis = highs.getBasis()
    columns, rows = (
        np.flatnonzero([place == highspy.HighsBasisStatus.kBasic for place in places])
        for places in (basis.col_status, basis.row_status)
    )
    return np.append(columns, -1 - rows)


def _basis(program: Program, values: Floats, basic: Any) -> Basis:

    def nearest(levels: Floats, lower: Floats, upper: Floats) -> Any:
        return np.where(upper - levels < levels - lower, Place.UPPER, Place.LOWER).astype(np.int8)

    columns = nearest(values, program.lower, program.upper)
    rows = nearest(program.matrix @ values, program.row_lower, program.row_upper)
    columns[basic[basic >= 0]] = Place.BASIC
    rows[-1 - basic[basic < 0]] = Place.BASIC
    return Basis(columns, rows)

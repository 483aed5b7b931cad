"""One run of a Pyomo solver on a program, and its claim in our terms."""

import io
import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import replace
from itertools import product
from subprocess import TimeoutExpired
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition as End
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from solvers import tolerances
from solvers.adapters import dialects, workers
from solvers.adapters.dialects import Dialect
from solvers.io import pyomo_building
from solvers.io.pyomo_logging import silenced
from solvers.program import Floats, Integers, Program, dot
from solvers.record import Stopwatch
from solvers.settings import Settings, Tuning, own_limits, own_options
from solvers.solution import Claim, Status
from solvers.verify import kkt

_STATUSES = {
    End.optimal: Status.OPTIMAL,
    End.globallyOptimal: Status.OPTIMAL,
    End.locallyOptimal: Status.OPTIMAL,
    End.infeasible: Status.INFEASIBLE,
    End.unbounded: Status.UNBOUNDED,
    End.infeasibleOrUnbounded: Status.UNBOUNDED,
}
_LIMITS = (End.maxTimeLimit, End.maxIterations, End.maxEvaluations, End.feasible, End.userInterrupt)
_LAST_WORDS = 300
_SET_BY_A_CALL = (
    "time_limit",
    "tee",
    "load_solutions",
    "symbolic_solver_labels",
    "raise_exception_on_nonoptimal_result",
)

# Pyomo's temporary files and its capture of output belong to the whole process.
_one_at_a_time = threading.RLock()


class _Log(io.StringIO):
    """Keeps what a solver prints, and passes it on at once if there is an `echo`."""

    def __init__(self, echo: workers.Log | None) -> None:
        super().__init__()
        self._echo = echo

    def write(self, text: str) -> int:
        if self._echo is not None:
            self._echo(text)
        return super().write(text)


@contextmanager
def quietly() -> Iterator[None]:
    """Pyomo's warnings would speak of our model, and not of the user's."""
    with _one_at_a_time, silenced():
        yield


def run(
    name: str, solver: Any, program: Program, settings: Settings, *, wants_duals: bool, echo: workers.Log | None = None
) -> Claim:
    """`echo` must not use `sys.stderr` or its descriptor, since some interfaces capture those during a solve."""
    empty = np.asarray(program.sizes.sum(axis=1) == 0)
    empty[list(program.nonlinear)] = False
    if ((program.row_lower > 0) | (program.row_upper < 0))[empty].any():
        return Claim(Status.INFEASIBLE)
    given, origin = _one_sided(program.with_free_rows(np.flatnonzero(empty).tolist()))
    model = pyomo_building.model_of(given, range(given.columns), range(given.rows))
    if wants_duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if program.nonlinear:  # a start away from the poles at 0
        model.x.set_values(dict(enumerate(np.clip(1.0, given.lower, given.upper).tolist())), skip_validation=True)

    dialect = dialects.of(name)
    log = _Log(echo)
    options = _options(dialect, program, settings, solver)
    watch = Stopwatch()
    try:
        with quietly(), redirect_stdout(log):
            results = _solved(solver, model, options, _seconds(solver, settings, dialect))
            effort = watch.effort()
            loaded = _loaded(model, results)
    except TimeoutExpired:
        return Claim(Status.LIMIT, effort=watch.effort(), message=f"{name} ran out of time.")
    except Exception as error:  # each interface has its own
        said = " ".join(log.getvalue().split())[-_LAST_WORDS:]
        words = f"{name} failed. {workers.describe(error).rstrip('.')}." + (f" Its last words: {said}" if said else "")
        return Claim.failure(words, watch.effort())

    end = results.solver.termination_condition
    status = _STATUSES.get(end, Status.LIMIT)
    message = f"{name} stopped: {end}." if status == Status.LIMIT else ""
    failed = status == Status.LIMIT and end not in _LIMITS and settings.remaining > 0  # some have no word for that
    options.pop(dialect.seconds or "", None)
    claim = Claim(status, effort=effort, message=message, failed=failed, options=options)
    if not program.is_lp:
        claim = replace(claim, bound=_finite(results.problem.lower_bound))
    if loaded and status in (Status.OPTIMAL, Status.LIMIT):
        values = _values(model, given)
        duals = _duals(model, given, values) if wants_duals else None
        duals = None if duals is None else np.bincount(origin, duals, program.rows).astype(float)
        claim = replace(claim, values=values, duals=duals)
    claim = dialect.from_log(claim, log.getvalue())
    if not (program.is_lp or dialect.gives_bound) and settings.may_leave_gap:
        claim = _within_gap(claim, program, settings, dialect)
    if program.nonlinear and not dialect.is_global:
        local = f"{name} is not known to search globally, so its answer may be only a local one."
        return replace(claim, status=Status.LIMIT, bound=None, message=f"{claim.message} {local}".strip())
    return claim


def _within_gap(claim: Claim, program: Program, settings: Settings, dialect: Dialect) -> Claim:
    """A solver that was allowed a gap has proved no more than that, unless its bound differs from its objective."""
    if claim.values is None or claim.bound is None:
        return claim
    objective = program.objective(claim.values)
    if claim.bound < objective - tolerances.ROUGH * abs(objective):
        return claim
    if (
        settings.options or own_options(settings.solver) or settings.tuning == Tuning.RAW_GAP
    ):  # we cannot tell what gap those allow
        return replace(claim, bound=None, message="With options of your own, the solver may have stopped within a gap.")
    if dialect.gap is None:
        return claim
    # It may measure the gap against its bound, and without the objective's constant.
    size = max(abs(objective), abs(objective - program.offset))
    return replace(claim, bound=objective - settings.gap / (1 - settings.gap) * size if settings.gap < 1 else None)


def _one_sided(program: Program) -> tuple[Program, Integers]:
    """Each linear row with two bounds as two rows, since solvers disagree on its price; and each row's origin."""
    lower, upper = program.row_lower, program.row_upper
    is_ranged = np.isfinite(lower) & np.isfinite(upper) & (lower != upper)
    is_ranged[list(program.nonlinear)] = False
    ranged = np.flatnonzero(is_ranged)
    split = replace(program, row_upper=np.where(is_ranged, np.inf, upper))
    return split.with_rows(program.matrix[ranged], upper=upper[ranged]), np.append(np.arange(program.rows), ranged)


def _options(dialect: Dialect, program: Program, settings: Settings, solver: Any) -> dict[str, Any]:
    """Ours give way to those that the user has set on the solver itself."""
    ours = {
        **(dialect.tight if settings.tuning in (Tuning.TIGHT, Tuning.PLAIN) else {}),
        **(dialect.plain if settings.tuning == Tuning.PLAIN else {}),
    }
    if dialect.gap and program.integer.any() and settings.tuning != Tuning.RAW_GAP:
        ours[dialect.gap] = settings.gap
    set_already = {str(name).lower() for name in getattr(solver, "options", None) or ()}
    if own_limits(solver).keys() - {"time_limit"}:
        ours = {name: value for name, value in ours.items() if "gap" not in name.lower() and name != dialect.gap}
    ours = {name: value for name, value in ours.items() if name.lower() not in set_already}
    asked = {dialect.gap: settings.gap} if dialect.gap and settings.gap and program.integer.any() else {}
    if dialect.seconds and math.isfinite(settings.remaining):
        asked[dialect.seconds] = _seconds(solver, settings, dialect)
    chosen = dialect.algorithms[settings.algorithm] if settings.algorithm else {}
    return {**ours, **asked, **chosen, **settings.options}


def _seconds(solver: Any, settings: Settings, dialect: Dialect) -> float:
    """The time left, or the limit that the user has set on the solver itself if that is less."""
    options = {str(name).lower(): value for name, value in dict(getattr(solver, "options", None) or {}).items()}
    own = own_limits(solver).get("time_limit"), options.get((dialect.seconds or "").lower())
    return min(settings.remaining, *(math.inf if limit is None else float(limit) for limit in own))


def _solved(solver: Any, model: Any, options: dict[str, Any], seconds: float) -> Any:
    """Some interfaces keep the options and the settings of a call, so the solver's own are put back."""
    own = getattr(solver, "options", None)
    before = dict(own or {})
    config = getattr(solver, "config", None)
    configured = {name: config[name] for name in _SET_BY_A_CALL if isinstance(config, Mapping) and name in config}
    # A solver that is an executable takes whole seconds.
    limit = {"timelimit": seconds if configured else math.ceil(seconds)} if math.isfinite(seconds) else {}
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    try:
        return solver.solve(model, tee=True, load_solutions=False, options={**before, **options}, **limit)
    finally:
        with suppress(Exception):
            for name in options.keys() - before.keys():
                del solver.options[name]
        with suppress(Exception):
            solver.options.update(before)
        for name, value in configured.items():
            solver.config[name] = value


def _loaded(model: Any, results: Any) -> bool:
    """Whether there is a point. Pyomo would refuse one from a run that was cut short, but we verify it ourselves."""
    if not len(results.solution):
        solved = _STATUSES.get(results.solver.termination_condition) == Status.OPTIMAL
        return solved and any(variable.value is not None for variable in model.x.values())  # it was loaded anyway
    results.solver.status = pyo.SolverStatus.ok
    model.solutions.load_from(results)
    return True


def _values(model: Any, program: Program) -> Floats:
    """A column that is in no row and has no cost never reaches the solver."""
    values = np.array([variable.value for variable in model.x.values()], dtype=float)
    return np.where(np.isnan(values), np.clip(0.0, program.lower, program.upper), values)


def _duals(model: Any, program: Program, values: Floats) -> Floats | None:
    """Solvers differ in the sign of each kind of row's price. Take the signs that leave the least residual."""
    if len(model.row) and not len(getattr(model, "dual", ())):
        return None
    prices = np.zeros(program.rows)
    for row, constraint in model.row.items():
        prices[row] = model.dual.get(constraint) or 0.0
    kind = np.select([program.row_lower == program.row_upper, np.isfinite(program.row_lower)], [0, 1], 2)
    activity = program.activity(values)

    def residual(duals: Floats) -> float:
        reduced = kkt.reduced_costs(program, duals)
        room = np.abs(values - np.where(reduced > 0, program.lower, program.upper))
        slack = kkt.priced_slack(program, activity, duals)
        return dot(np.abs(reduced), np.minimum(room, 1.0)) + dot(np.abs(duals), np.minimum(slack, 1.0))

    candidates: list[Floats] = [prices * np.array(signs)[kind] for signs in product((1.0, -1.0), repeat=3)]
    return min(candidates, key=residual)


def _finite(number: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(number) if math.isfinite(float(number)) else None
    return None

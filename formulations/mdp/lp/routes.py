"""The two forms of an MDP's LP, the routes to its optimum, and which route suits which problem."""

from enum import StrEnum

from formulations.mdp.dp.equations import dense_core
from formulations.mdp.process import Criterion, Process
from solvers.adapters import registry
from solvers.errors import InputError
from solvers.program import Integers
from solvers.settings import Settings


class Form(StrEnum):
    OCCUPANCY = "occupancy"
    VALUE = "value"


FORMS = tuple(form.value for form in Form)


class Route(StrEnum):
    PYOMO = "pyomo"  # one LP, built as a Pyomo model
    MATRIX = "matrix"  # the same LP, assembled directly
    CONFIRM = "confirm"  # the same again, and the solver only tests a policy's point
    EPOCHS = "epochs"  # one small LP per epoch, last to first
    BLOCKS = "blocks"  # one LP per strongly connected block, downstream first
    DECOMPOSITION = "decomposition"  # with limits: a small LP over whole policies


PYOMO_PAIRS = 2_000
# With no horizon, a factorisation of more states than this may take longer than everything else.
CONFIRMED_STATES = 1_000
# The seconds that the simplex method takes for each cube of the dense core of a basis, roughly; and the longest wait
# that is begun without being asked for.
_SECONDS_PER_CUBE = 1e-9
_PATIENCE_SECONDS = 60.0
# One LP takes about 800 bytes a pair in HiGHS. The others go through files or Python objects.
ONE_LP_PAIRS = {"highs": 3_000_000}
_ONE_LP_PAIRS_ELSEWHERE = 100_000


def loses_digits_in_pyomo(process: Process) -> bool:
    """The Pyomo model keeps the probabilities as given, so its coefficients are differences such as 1 - 0.999999."""
    return not process.finite and process.stacked.has_rare_exits


def can_confirm(process: Process, settings: Settings) -> bool:
    """An algorithm or an option asks for a search."""
    offered = registry.adapter(settings.solver).OFFERS.confirm
    return offered and not (process.finite or settings.algorithm or settings.options)


def factorising_seconds(process: Process, choice: Integers) -> float:
    """About how long one factorisation of a choice's basis takes."""
    if process.finite or process.size <= CONFIRMED_STATES:
        return 0.0
    return _SECONDS_PER_CUBE * dense_core(process.stacked.successors(choice)) ** 3


def require_factorisable(process: Process, choice: Integers, settings: Settings) -> None:
    """Refuse a search that would hang in its first factorisation. A time limit says how long the user will wait."""
    seconds = factorising_seconds(process, choice)
    if seconds > max(settings.time_limit or 0.0, _PATIENCE_SECONDS) and settings.algorithm != "pdlp":
        raise InputError(
            f"{settings.solver} would need about {seconds:,.0f} s or more to factorise this LP, because its "
            "transitions go anywhere. HiGHS with the default route and options answers it in seconds, and so does the "
            'method "policy-iteration". To try anyway, give a longer time limit than that.'
        )


def default_route(process: Process, settings: Settings, *, cold: bool = False, linked: bool = False) -> Route:
    """`blocks` becomes `matrix` if the process turns out to be one block."""
    if process.pairs <= PYOMO_PAIRS:
        return Route.MATRIX if loses_digits_in_pyomo(process) else Route.PYOMO
    if not (linked or cold) and process.size > CONFIRMED_STATES and can_confirm(process, settings):
        return Route.CONFIRM
    fits_one_lp = process.pairs <= ONE_LP_PAIRS.get(settings.solver, _ONE_LP_PAIRS_ELSEWHERE)
    if cold or (process.criterion == Criterion.AVERAGE and not linked):
        return Route.MATRIX
    if linked:
        return Route.MATRIX if fits_one_lp else Route.DECOMPOSITION
    if process.finite:
        return Route.MATRIX if fits_one_lp else Route.EPOCHS
    return Route.BLOCKS

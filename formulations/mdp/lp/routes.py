"""The two forms of an MDP's LP, the routes to its optimum, and which route suits which problem."""

from enum import StrEnum

from formulations.mdp.process import Criterion, Process
from solvers.program import Settings


class Form(StrEnum):
    OCCUPANCY = "occupancy"
    VALUE = "value"


FORMS = tuple(form.value for form in Form)


class Route(StrEnum):
    PYOMO = "pyomo"  # one LP, built as a Pyomo model
    MATRIX = "matrix"  # the same LP, assembled directly
    EPOCHS = "epochs"  # one small LP per epoch, last to first
    BLOCKS = "blocks"  # one LP per strongly connected block, downstream first
    DECOMPOSITION = "decomposition"  # with limits: a small LP over whole policies


PYOMO_PAIRS = 2_000
# One LP takes about 800 bytes a pair in HiGHS. The others go through files or Python objects.
ONE_LP_PAIRS = {"highs": 3_000_000}
_ONE_LP_PAIRS_ELSEWHERE = 100_000


def loses_digits_in_pyomo(process: Process) -> bool:
    """The Pyomo model keeps the probabilities as given, so its coefficients are differences such as 1 - 0.999999."""
    return not process.finite and process.stacked.has_rare_exits


def default_route(process: Process, settings: Settings, *, cold: bool = False, linked: bool = False) -> Route:
    """`blocks` becomes `matrix` if the process turns out to be one block."""
    if process.pairs <= PYOMO_PAIRS:
        return Route.MATRIX if loses_digits_in_pyomo(process) else Route.PYOMO
    fits_one_lp = process.pairs <= ONE_LP_PAIRS.get(settings.solver, _ONE_LP_PAIRS_ELSEWHERE)
    if cold or (process.criterion == Criterion.AVERAGE and not linked):
        return Route.MATRIX
    if linked:
        return Route.MATRIX if fits_one_lp else Route.DECOMPOSITION
    if process.finite:
        return Route.MATRIX if fits_one_lp else Route.EPOCHS
    return Route.BLOCKS

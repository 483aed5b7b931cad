"""The two forms of an MDP's LP, the routes to its optimum, and which route suits which problem."""

from enum import StrEnum

from formulations.mdp.lp import blocks
from formulations.mdp.process import Process
from solvers.program import Settings


class Form(StrEnum):
    OCCUPANCY = "occupancy"
    VALUE = "value"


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


def default_route(process: Process, settings: Settings, *, cold: bool = False, linked: bool = False) -> Route:
    if process.pairs <= PYOMO_PAIRS:
        return Route.PYOMO
    too_large = process.pairs > ONE_LP_PAIRS.get(settings.solver, _ONE_LP_PAIRS_ELSEWHERE)
    if cold or ((linked or process.finite) and not too_large):
        return Route.MATRIX
    if linked or process.finite:
        return Route.DECOMPOSITION if linked else Route.EPOCHS
    return Route.BLOCKS if len(blocks.batches(process)) > 1 else Route.MATRIX

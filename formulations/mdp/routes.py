"""The two forms of an MDP's LP, the routes to its optimum, and what a solver may start from."""

from enum import StrEnum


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


class Start(StrEnum):
    COLD = "cold"
    POLICY_BASIS = "policy basis"
    POLICY_POINT = "policy point"
    DECOMPOSITION = "decomposition"
    LAST_BASIS = "last basis"

"""Small Pyomo models, written in a line or two."""

import pyomo.environ as pyo
import pytest

from tests.cases import ALL_SOLVERS

every_solver = pytest.mark.parametrize("solver", ALL_SOLVERS)


def with_variables(continuous="", binary=""):
    """A model with these variables, all non-negative, and an empty list `rows`."""
    model = pyo.ConcreteModel()
    for names, domain in ((continuous, pyo.NonNegativeReals), (binary, pyo.Binary)):
        for name in names.split():
            model.add_component(name, pyo.Var(domain=domain))
    model.rows = pyo.ConstraintList()
    return model


def state(model, *rows, minimise=None, maximise=None):
    for row in rows:
        model.rows.add(row)
    if minimise is not None:
        model.objective = pyo.Objective(expr=minimise)
    if maximise is not None:
        model.objective = pyo.Objective(expr=maximise, sense=pyo.maximize)
    return model

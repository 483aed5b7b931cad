"""An LP written in Pyomo the usual way, with `sum()` in a rule, for `SolverFactory("highs")`."""

import numpy as np
import pyomo.environ as pyo

from solvers.program import Program


def model_of(program: Program) -> pyo.ConcreteModel:
    matrix = program.matrix.tocsr()
    starts, columns, entries = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    sides, free = program.row_lower.tolist(), np.isinf(program.lower).tolist()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(program.columns), bounds=lambda _, j: (None if free[j] else 0, None))

    @model.Constraint(range(program.rows))
    def flow(m: pyo.ConcreteModel, i: int) -> object:
        return sum(entries[k] * m.x[columns[k]] for k in range(starts[i], starts[i + 1])) == sides[i]

    reward = sum(cost * model.x[j] for j, cost in enumerate(program.cost.tolist()))
    model.objective = pyo.Objective(expr=reward, sense=pyo.maximize)
    return model

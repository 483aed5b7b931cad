"""The choice of one strategy for a fleet of obsolete units, as a Pyomo model. Its component names are public."""

from typing import Any

import pyomo.environ as pyo

from solvers.program import Floats


def strategy_model(costs: Floats) -> pyo.ConcreteModel:
    """min sum C_K z_K,  sum z_K = 1,  z binary."""
    # Costs are measured from the least, so that the solver's tolerance applies to their differences.
    least = float(costs.min())
    excess = (costs - least).tolist()

    model = pyo.ConcreteModel("obsolescence")
    model.strategies = pyo.RangeSet(0, len(costs) - 1)
    model.choose = pyo.Var(model.strategies, domain=pyo.Binary, doc="Whether the rest are swapped at failure K.")
    model.strategy = pyo.Expression(expr=sum(k * model.choose[k] for k in model.strategies))
    model.cost = pyo.Expression(expr=least + sum(excess[k] * model.choose[k] for k in model.strategies))

    @model.Constraint(doc="Exactly one strategy is followed.")
    def one_strategy(m: Any) -> Any:
        return sum(m.choose.values()) == 1

    model.objective = pyo.Objective(expr=model.cost)
    return model

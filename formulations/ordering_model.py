"""The goal program that picks a replacement interval and an order quantity. Its component names are public."""

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from formulations import goal_model, linearise, tolerances
from formulations.ordering import Ordering


def ordering_model(data: Ordering, *, linear: bool) -> pyo.ConcreteModel:
    """With x_t binary, Q whole, and K(x) = order cost * demand(x):

        sum x_t = 1,     part price * demand(x) <= budget,     Q * sum t x_t >= horizon
        inventory cost = K(x) / Q + holding cost * Q / 2

    The goals come first, and the least inventory cost breaks their ties. That is the MINLP. The `linear` form has
    Q >= sum ceil(horizon / t) x_t, and writes K(x) / Q exactly in the bits of Q.
    """
    table = data.candidates
    fewest = data.fewest_parts()
    # Twice what an optimum can need, to leave room for an analyst's own rows.
    most = 2 * int(data.largest_useful().max())

    model = pyo.ConcreteModel("replacement interval")
    model.intervals = pyo.Set(initialize=table.index.tolist())
    model.choose = pyo.Var(model.intervals, domain=pyo.Binary, doc="Whether the part is replaced at this age.")
    model.order_quantity = pyo.Var(domain=pyo.Integers, bounds=(1, most), doc="The parts in one order.")

    def chosen(numbers: Any) -> Any:
        return sum(number * x for number, x in zip(numbers.tolist(), model.choose.values(), strict=True))

    model.interval = pyo.Expression(expr=chosen(table.index))
    model.demand = pyo.Expression(expr=chosen(table["demand"]))

    @model.Constraint(doc="Exactly one interval is chosen.")
    def one_interval(m: Any) -> Any:
        return sum(m.choose.values()) == 1

    if data.budget is not None:

        @model.Constraint(doc="The parts used over the horizon can be paid for.")
        def budget(m: Any) -> Any:
            return data.part_price * m.demand <= data.budget

    @model.Constraint(doc="One order covers the horizon.")
    def cover(m: Any) -> Any:
        if linear:
            return m.order_quantity >= chosen(fewest)
        return m.order_quantity * m.interval >= data.horizon * (1 - tolerances.WHOLE)

    if linear:
        model.orders = pyo.Block()
        largest = float((table["demand"] / fewest).max())
        orders = linearise.quotient(model.orders, model.demand, model.order_quantity, largest=largest, most=most)
    else:
        orders = model.demand / model.order_quantity

    @model.Expression([*data.criteria, "inventory_cost"], doc="What a goal can refer to.")
    def measure(m: Any, name: str) -> Any:
        if name == "inventory_cost":
            return data.order_cost * orders + data.holding_cost * m.order_quantity / 2
        return chosen(table[name])

    model.objective = pyo.Objective(expr=model.measure["inventory_cost"])
    goal_model.add_goals(model, {name: replace(goal, expr=model.measure[name]) for name, goal in data.goals.items()})
    return model

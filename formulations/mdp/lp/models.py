"""The two LPs of an MDP as Pyomo models. Their component names are public.

The docstrings state the programs for rewards r. With costs, max and min trade places and so do >= and <=.
A finite horizon makes the epoch part of the state. Under the total criterion the discount is 1.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from formulations.mdp.process import Criterion, Process
from formulations.targets import NO_LIMITS, Limits, Target
from solvers.program import Floats


def occupancy_model(process: Process, weights: Floats, limits: Limits = NO_LIMITS) -> pyo.ConcreteModel:
    """How often to use each action in each state.

        max  sum r(s,a) x(s,a)   over x >= 0,   subject to the flow rows of the criterion.

    `total[name]` is the expectation of a named quantity, or of the reward or cost itself, and
    `limit[name]` bounds it.
    """
    stage = process.stacked
    with PauseGC():
        model = _model_with_sets("occupancy LP", process)
        model.occupancy = pyo.Var(model.pairs, domain=pyo.NonNegativeReals)
        if process.criterion == Criterion.AVERAGE:
            _add_balance(model, process, weights)
        elif stage.move is None:
            _add_flow(model, process, weights)
        else:
            _add_flow_in_two_steps(model, process, weights)

        names = process.quantity_names
        totals = _sums(np.array([process.quantity(name) for name in names]), model.occupancy)
        model.total = pyo.Expression(names, initialize=dict(zip(names, totals, strict=True)))
        model.objective = pyo.Objective(expr=model.total[process.objective_name], sense=_sense(process.reward_sign))
        if limits:
            rows = {name: limit.applied_to(model.total[name]) for name, limit in limits.items()}
            model.limit = pyo.Constraint(list(limits), rule=rows)
    return model


def _add_flow(model: Any, process: Process, weights: Floats) -> None:
    """sum_a x(s,a) - discount * sum P(s | s',a) x(s',a) = weight(s)"""
    leaving = _sums(process.stacked.membership().T, model.occupancy)
    arriving = _sums(process.discount * process.stacked.transition.T, model.occupancy)
    rows = zip(leaving, arriving, weights.tolist(), strict=True)
    model.flow = _constraints(model.states, (out - into == weight for out, into, weight in rows))


def _add_flow_in_two_steps(model: Any, process: Process, weights: Floats) -> None:
    """With y the occupancy of the post-decision states:

    sum_a x(s,a) - discount * sum drift(s | s') y(s') = weight(s)
    y(s) - sum move(s | s',a) x(s',a) = 0
    """
    stage = process.stacked
    assert stage.move is not None
    model.post_occupancy = pyo.Var(model.states)

    leaving = _sums(stage.membership().T, model.occupancy)
    arriving = _sums(process.discount * stage.transition.T, model.post_occupancy)
    rows = zip(leaving, arriving, weights.tolist(), strict=True)
    model.flow = _constraints(model.states, (out - into == weight for out, into, weight in rows))

    moved = zip(model.post_occupancy.values(), _sums(stage.move.T, model.occupancy), strict=True)
    model.post_flow = _constraints(model.states, (post - into == 0 for post, into in moved))


def _add_balance(model: Any, process: Process, weights: Floats) -> None:
    """sum_a x(s,a) - sum P(s | s',a) x(s',a) = 0   and   sum x = 1.

    If the process can settle in several places, the transient flow y carries the start to them instead:

    sum_a x(s,a) + sum_a y(s,a) - sum P(s | s',a) y(s',a) = weight(s)
    """
    own, successors = process.stacked.membership().T, process.stacked.successors().T
    rows = zip(_sums(own, model.occupancy), _sums(successors, model.occupancy), strict=True)
    model.flow = _constraints(model.states, (out - into == 0 for out, into in rows))
    if not process.multichain:
        model.normalisation = pyo.Constraint(expr=pyo.quicksum(model.occupancy.values()) == 1)
        return
    model.transient = pyo.Var(model.pairs, domain=pyo.NonNegativeReals)
    passing = zip(_sums(own, model.occupancy), _sums(own - successors, model.transient), weights.tolist(), strict=True)
    model.transient_flow = _constraints(model.states, (stay + net == weight for stay, net, weight in passing))


def value_model(process: Process, weights: Floats, limits: Limits = NO_LIMITS) -> pyo.ConcreteModel:
    """The least values that no action can improve on.

    min  sum weight(s) v(s)   over free v,   subject to one Bellman row for each pair.

    A limit `total q <= b` adds its `price` p >= 0: rewards become r - p q, and the objective gains p b.
    """
    with PauseGC():
        model = _model_with_sets("value LP", process)
        if process.criterion == Criterion.AVERAGE:
            action_values = _add_gain_rows(model, process, weights, limits)
        else:
            _add_bellman_rows(model, process, limits)
            [action_values] = _sums(weights[np.newaxis], model.value)
        allowance = sum(model.price[name] * limit.target for name, limit in limits.items())
        model.objective = pyo.Objective(expr=action_values + allowance, sense=_sense(-process.reward_sign))
    return model


def _add_bellman_rows(model: Any, process: Process, limits: Limits) -> None:
    """v(s) - discount * sum P(s' | s,a) v(s') >= r(s,a).

    With post-decision values u:   v(s) - sum move(s' | s,a) u(s') >= r(s,a),
                                   u(s) - discount * sum drift(s' | s) v(s') = 0.
    """
    stage = process.stacked
    model.value = pyo.Var(model.states)
    future = _sums(process.discount * stage.transition, model.value)
    if stage.move is None:
        model.bellman = _bellman(model, process, limits, _of_state(process, model.value), future)
        return
    model.post_value = pyo.Var(model.states)
    model.bellman = _bellman(
        model, process, limits, _of_state(process, model.value), _sums(stage.move, model.post_value)
    )
    drifted = zip(model.post_value.values(), future, strict=True)
    model.drift = _constraints(model.states, (post - ahead == 0 for post, ahead in drifted))


def _add_gain_rows(model: Any, process: Process, weights: Floats, limits: Limits) -> Any:
    """g + h(s) - sum P(s' | s,a) h(s') >= r(s,a),  for the gain g and bias h. Returns the objective.

    If the process can settle in several places, each state has its own gain, and no action may raise it:

    g(s) - sum P(s' | s,a) g(s') >= 0
    """
    successors = process.stacked.successors()
    model.bias = pyo.Var(model.states)
    bias, future = _of_state(process, model.bias), _sums(successors, model.bias)
    if not process.multichain:
        model.gain = pyo.Var()
        model.bellman = _bellman(model, process, limits, (model.gain + h for h in bias), future)
        return model.gain
    model.gain = pyo.Var(model.states)
    gain = _of_state(process, model.gain)
    model.bellman = _bellman(model, process, limits, (g + h for g, h in zip(gain, bias, strict=True)), future)
    rows = zip(gain, _sums(successors, model.gain), strict=True)
    model.gain_bound = _constraints(model.pairs, (_no_better(process, g - ahead, 0) for g, ahead in rows))
    return next(_sums(weights[np.newaxis], model.gain))


def _bellman(model: Any, process: Process, limits: Limits, here: Any, future: Iterator[Any]) -> pyo.Constraint:
    margins = (now - ahead for now, ahead in zip(here, future, strict=True))
    if limits:
        signs = {name: _price_bounds(process, limit) for name, limit in limits.items()}
        model.price = pyo.Var(list(limits), bounds=signs)
        charges = _sums(np.column_stack([process.quantity(name) for name in limits]), model.price)
        margins = (margin + charge for margin, charge in zip(margins, charges, strict=True))
    rows = zip(margins, (process.reward_sign * process.stacked.reward).tolist(), strict=True)
    return _constraints(model.pairs, (_no_better(process, margin, paid) for margin, paid in rows))


def _price_bounds(process: Process, limit: Target) -> tuple[float | None, float | None]:
    """Loosening a limit can only help."""
    if limit.equal_to is not None:
        return None, None
    return (0, None) if (limit.at_most is not None) == (process.reward_sign > 0) else (None, 0)


def add_choice(model: Any, process: Process, most: Floats) -> None:
    """Allow one action in each state, with binary z and a bound M on each occupancy.

    sum_a z(s,a) = 1,   x(s,a) <= M(s,a) z(s,a)
    """
    model.chosen = pyo.Var(model.pairs, domain=pyo.Binary)
    counts = _sums(process.stacked.membership().T, model.chosen)
    model.one_action = _constraints(model.states, (count == 1 for count in counts))
    rows = zip(model.occupancy.values(), most.tolist(), model.chosen.values(), strict=True)
    model.only_if_chosen = _constraints(model.pairs, (x - bound * z <= 0 for x, bound, z in rows))


def _no_better(process: Process, margin: Any, paid: float) -> Any:
    return margin >= paid if process.reward_sign > 0 else margin <= paid


def _sense(sign: float) -> Any:
    return pyo.maximize if sign > 0 else pyo.minimize


def _model_with_sets(name: str, process: Process) -> Any:
    model = pyo.ConcreteModel(name)
    model.states = _set(process.states)
    model.actions = pyo.Set(initialize=list(process.actions))
    model.pairs = _set(process.pair_labels)
    return model


def _set(labels: pd.Index) -> pyo.Set:
    members = list(zip(*(labels.get_level_values(i).tolist() for i in range(labels.nlevels)), strict=True))
    return pyo.Set(initialize=members, dimen=labels.nlevels)


def _constraints(index: Any, rows: Iterator[Any]) -> pyo.Constraint:
    """One constraint for each member of `index`, in its order."""
    return pyo.Constraint(index, rule=dict(zip(index, rows, strict=True)))


def _of_state(process: Process, variable: Any) -> list[Any]:
    """For each pair, the variable of its state."""
    members = list(variable.values())
    return [members[state] for state in process.stacked.state.tolist()]


def _sums(matrix: Any, variable: Any) -> Iterator[LinearExpression]:
    """`matrix @ variable`, row by row. Several times quicker than `sum()`, which copies as it goes."""
    matrix, members = sparse.csr_array(matrix), list(variable.values())
    terms = [
        members[column] if entry == 1 else MonomialTermExpression((entry, members[column]))
        for entry, column in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    ]
    starts = matrix.indptr.tolist()
    return (LinearExpression(terms[starts[row] : starts[row + 1]]) for row in range(matrix.shape[0]))

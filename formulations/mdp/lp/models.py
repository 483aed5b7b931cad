"""The two LPs of an MDP as Pyomo models. Their component names are public.

The docstrings state the programs for rewards r. With costs, max and min trade places and so do >= and <=.
A finite horizon makes the epoch part of the state. Under the total criterion the discount is 1.
"""

import operator
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from formulations.mdp.lp.indexing import ByLabel, Index, labelled_model, sums, weighted_sum
from formulations.mdp.process import Criterion, Process
from formulations.targets import NO_LIMITS, Limits, Target
from solvers.program import Floats


def occupancy_model(process: Process, weights: Floats, limits: Limits = NO_LIMITS) -> pyo.ConcreteModel:
    """How often to use each action in each state.

        max  sum r(s,a) x(s,a)   over x >= 0,   subject to the flow rows of the criterion.

    `total[name]` is the expectation of a named quantity, or of the reward or cost itself, and
    `limit[name]` bounds it. A name such as "spending[3]" is the undiscounted amount in one period of a limit.
    """
    with PauseGC():
        model, index = labelled_model("occupancy LP", process)
        model.occupancy = pyo.Var(model.pairs, domain=pyo.NonNegativeReals, doc="How often each pair is used.")
        start = index.by_state(weights.tolist())
        if process.criterion == Criterion.AVERAGE:
            _add_balance(model, index, process, start)
        elif process.stacked.move is None:
            _add_flow(model, index, process, start)
        else:
            _add_flow_in_two_steps(model, index, process, start)

        names = [*process.quantity_names, *process.periods]
        amounts = dict(zip(names, sums(process.quantity_rows(names), model.occupancy), strict=True))

        @model.Expression(names, doc="The expected amount of each quantity.")
        def total(m: Any, name: str) -> Any:
            return amounts[name]

        model.objective = pyo.Objective(expr=model.total[process.objective_name], sense=_sense(process.reward_sign))
        if limits:

            @model.Constraint(list(limits), doc="A bound on the expected amount of a quantity.")
            def limit(m: Any, name: str) -> Any:
                return limits[name].applied_to(m.total[name])

    return model


def _add_flow(model: Any, index: Index, process: Process, start: ByLabel) -> None:
    """sum_a x(s,a) - discount * sum P(s | s',a) x(s',a) = start(s)"""
    stage = process.stacked
    leaving = index.by_state(sums(stage.membership().T, model.occupancy))
    arriving = index.by_state(sums(stage.transition.T, model.occupancy))

    @model.Constraint(model.states, doc="What leaves a state, less what arrives, is what starts there.")
    def flow(m: Any, *s: Any) -> Any:
        return leaving[s] - process.discount * arriving[s] == start[s]


def _add_flow_in_two_steps(model: Any, index: Index, process: Process, start: ByLabel) -> None:
    """With y the occupancy of the post-decision states:

    sum_a x(s,a) - discount * sum drift(s | s') y(s') = start(s)
    y(s) - sum move(s | s',a) x(s',a) = 0
    """
    stage = process.stacked
    assert stage.move is not None
    model.post_occupancy = pyo.Var(model.states, doc="How often an action leads to each state, before it drifts.")
    leaving = index.by_state(sums(stage.membership().T, model.occupancy))
    drifting_in = index.by_state(sums(stage.transition.T, model.post_occupancy))
    moved_in = index.by_state(sums(stage.move.T, model.occupancy))
    post_occupancy = index.by_state(model.post_occupancy.values())

    @model.Constraint(model.states, doc="What leaves a state, less what drifts into it, is what starts there.")
    def flow(m: Any, *s: Any) -> Any:
        return leaving[s] - process.discount * drifting_in[s] == start[s]

    @model.Constraint(model.states, doc="What drifts on from a state is what the actions have moved there.")
    def post_flow(m: Any, *s: Any) -> Any:
        return post_occupancy[s] - moved_in[s] == 0


def _add_balance(model: Any, index: Index, process: Process, start: ByLabel) -> None:
    """sum_a x(s,a) - sum P(s | s',a) x(s',a) = 0   and   sum x = 1.

    If the process can settle in several places, the transient flow y carries the start to them instead:

    sum_a x(s,a) + sum_a y(s,a) - sum P(s | s',a) y(s',a) = start(s)
    """
    own = process.stacked.membership().T
    successors = process.stacked.successors().T
    leaving = index.by_state(sums(own, model.occupancy))
    arriving = index.by_state(sums(successors, model.occupancy))

    @model.Constraint(model.states, doc="In the long run, what leaves a state is what arrives.")
    def flow(m: Any, *s: Any) -> Any:
        return leaving[s] - arriving[s] == 0

    if not process.multichain:

        @model.Constraint(doc="The shares of time add up to 1.")
        def normalisation(m: Any) -> Any:
            return pyo.quicksum(m.occupancy.values()) == 1

        return

    model.transient = pyo.Var(model.pairs, domain=pyo.NonNegativeReals, doc="The use of each pair before settling.")
    settling = index.by_state(sums(own, model.occupancy))
    passing_out = index.by_state(sums(own, model.transient))
    passing_in = index.by_state(sums(successors, model.transient))

    @model.Constraint(model.states, doc="What starts in a state, or passes into it, settles there or passes on.")
    def transient_flow(m: Any, *s: Any) -> Any:
        return settling[s] + passing_out[s] - passing_in[s] == start[s]


def value_model(process: Process, weights: Floats, limits: Limits = NO_LIMITS) -> pyo.ConcreteModel:
    """The least values that no action can improve on.

    min  sum start(s) v(s)   over free v,   subject to one Bellman row for each pair.

    A limit `total q <= b` adds its `price` p >= 0: rewards become r - p q, and the objective gains p b.
    """
    with PauseGC():
        model, index = labelled_model("value LP", process)
        if process.criterion == Criterion.AVERAGE:
            from_start = _add_gain_rows(model, index, process, weights, limits)
        else:
            _add_bellman_rows(model, index, process, limits)
            from_start = weighted_sum(weights, model.value)
        allowance = sum(model.price[name] * limit.target for name, limit in limits.items())
        model.objective = pyo.Objective(expr=from_start + allowance, sense=_sense(-process.reward_sign))
    return model


def _add_bellman_rows(model: Any, index: Index, process: Process, limits: Limits) -> None:
    """v(s) - discount * sum P(s' | s,a) v(s') >= r(s,a).

    With post-decision values u:   v(s) - sum move(s' | s,a) u(s') >= r(s,a),
                                   u(s) - discount * sum drift(s' | s) v(s') = 0.
    """
    stage = process.stacked
    model.value = pyo.Var(model.states, doc="What starting in each state is worth.")
    if stage.move is None:
        discount = process.discount
        ahead = index.by_pair(sums(stage.transition, model.value))
    else:
        model.post_value = pyo.Var(model.states, doc="What each state is worth once the action is taken.")
        discount = 1.0
        ahead = index.by_pair(sums(stage.move, model.post_value))
    value = index.of_state(model.value)
    charge = _charges(model, index, process, limits)
    reward = index.by_pair((process.reward_sign * stage.reward).tolist())
    at_least = _at_least(process)

    @model.Constraint(model.pairs, doc="No action beats the value of its state.")
    def bellman(m: Any, *pair: Any) -> Any:
        return at_least(value[pair] - discount * ahead[pair] + charge[pair], reward[pair])

    if stage.move is not None:
        post_value = index.by_state(model.post_value.values())
        drifted = index.by_state(sums(stage.transition, model.value))

        @model.Constraint(model.states, doc="After the action, a state is worth the discounted value of the next.")
        def drift(m: Any, *s: Any) -> Any:
            return post_value[s] - process.discount * drifted[s] == 0


def _add_gain_rows(model: Any, index: Index, process: Process, weights: Floats, limits: Limits) -> Any:
    """g + h(s) - sum P(s' | s,a) h(s') >= r(s,a),  for the gain g and bias h. Returns the objective.

    If the process can settle in several places, each state has its own gain, and no action may raise it:

    g(s) - sum P(s' | s,a) g(s') >= 0
    """
    successors = process.stacked.successors()
    model.bias = pyo.Var(model.states, doc="What starting in each state adds, beyond the gain.")
    if process.multichain:
        model.gain = pyo.Var(model.states, doc="The long-run average per period, from each state.")
        gain = index.of_state(model.gain)
    else:
        model.gain = pyo.Var(doc="The long-run average per period.")
        gain = index.by_pair([model.gain] * process.pairs)
    bias = index.of_state(model.bias)
    bias_ahead = index.by_pair(sums(successors, model.bias))
    charge = _charges(model, index, process, limits)
    reward = index.by_pair((process.reward_sign * process.reward).tolist())
    at_least = _at_least(process)

    @model.Constraint(model.pairs, doc="No action beats the gain and the bias of its state.")
    def bellman(m: Any, *pair: Any) -> Any:
        return at_least(gain[pair] + bias[pair] - bias_ahead[pair] + charge[pair], reward[pair])

    if not process.multichain:
        return model.gain
    gain_ahead = index.by_pair(sums(successors, model.gain))

    @model.Constraint(model.pairs, doc="No action leads to a better gain.")
    def gain_bound(m: Any, *pair: Any) -> Any:
        return at_least(gain[pair] - gain_ahead[pair], 0)

    return weighted_sum(weights, model.gain)


def add_choice(model: Any, process: Process, most: Floats) -> None:
    """Allow one action in each state, with binary z and a bound M on each occupancy.

    sum_a z(s,a) = 1,   x(s,a) <= M(s,a) z(s,a)
    """
    index = Index.of(process)
    model.chosen = pyo.Var(model.pairs, domain=pyo.Binary, doc="Whether a pair's action is its state's choice.")
    choices = index.by_state(sums(process.stacked.membership().T, model.chosen))
    big_m = index.by_pair(most.tolist())

    @model.Constraint(model.states, doc="Each state has one action.")
    def one_action(m: Any, *s: Any) -> Any:
        return choices[s] == 1

    @model.Constraint(model.pairs, doc="Only a chosen action is used.")
    def only_if_chosen(m: Any, *pair: Any) -> Any:
        return m.occupancy[pair] - big_m[pair] * m.chosen[pair] <= 0


def _charges(model: Any, index: Index, process: Process, limits: Limits) -> ByLabel:
    """Add each limit's price, and return what each pair pays for its use of the limits."""
    if not limits:
        return defaultdict(int)
    signs = {name: _price_bounds(process, limit) for name, limit in limits.items()}
    model.price = pyo.Var(list(limits), bounds=signs, doc="What one more unit of each limit is worth.")
    return index.by_pair(sums(process.quantity_rows(limits).T, model.price))


def _price_bounds(process: Process, limit: Target) -> tuple[float | None, float | None]:
    """Loosening a limit can only help."""
    if limit.equal_to is not None:
        return None, None
    return (0, None) if (limit.at_most is not None) == (process.reward_sign > 0) else (None, 0)


def _at_least(process: Process) -> Callable[[Any, Any], Any]:
    """The relation >= for rewards, which is <= for costs."""
    return operator.ge if process.reward_sign > 0 else operator.le


def _sense(sign: float) -> Any:
    return pyo.maximize if sign > 0 else pyo.minimize

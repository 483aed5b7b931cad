"""The two LPs assembled directly as matrices, and the basis that a policy gives them.

The Pyomo models of `formulations.mdp.lp.models` are the same programs, and their docstrings state them.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations.mdp.dp.long_run import LongRun
from formulations.mdp.lp.shape import Shape
from formulations.mdp.process import Criterion, Process
from solvers.program import Basis, Floats, Integers, Place, Program
from solvers.solution import Solution, Status


def occupancy_program(process: Process, weights: Floats) -> Program:
    """The occupancy LP, with `weights` flowing into the states."""
    stage = process.stacked
    shape = Shape.of(process)
    own = stage.membership()
    if "transient" in shape.columns:
        net = stage.outflow(1.0)
        blocks = {
            ("occupancy", "flow"): net,
            ("occupancy", "transient_flow"): own,
            ("transient", "transient_flow"): net,
        }
        inflow = shape.rows.join(flow=0.0, transient_flow=weights)
    elif "normalisation" in shape.rows:
        ones = sparse.csr_array(np.ones((stage.pairs, 1)))
        blocks = {("occupancy", "flow"): stage.outflow(1.0), ("occupancy", "normalisation"): ones}
        inflow = shape.rows.join(flow=0.0, normalisation=1.0)
    elif stage.move is None:
        net = own - process.discount * stage.transition if process.finite else stage.outflow(process.discount)
        blocks = {("occupancy", "flow"): net}
        inflow = weights
    else:
        blocks = {
            ("occupancy", "flow"): own,
            ("occupancy", "post_flow"): -stage.move,
            ("post_occupancy", "flow"): -process.discount * stage.transition,
            ("post_occupancy", "post_flow"): sparse.eye_array(stage.size, format="csr"),
        }
        inflow = shape.rows.join(flow=weights, post_flow=0.0)
    cost = shape.columns.join(occupancy=process.reward_sign * stage.reward, transient=0.0, post_occupancy=0.0)
    lower = shape.columns.join(occupancy=0.0, transient=0.0, post_occupancy=-np.inf)
    return Program.of(cost, shape.matrix(blocks), inflow, inflow, lower, maximise=process.reward_sign > 0)


def dual_program(primal: Program) -> Program:
    """The value LP: the dual of an occupancy LP, with no ranged row and columns non-negative or free."""
    assert not np.isfinite(primal.row_upper - primal.row_lower)[primal.row_lower < primal.row_upper].any()
    free = np.isinf(primal.lower)
    row_lower = primal.cost if primal.maximise else np.where(free, primal.cost, -np.inf)
    row_upper = np.where(free, primal.cost, np.inf) if primal.maximise else primal.cost
    caps, floors = np.isfinite(primal.row_upper), np.isfinite(primal.row_lower)
    positive, negative = (caps, floors) if primal.maximise else (floors, caps)
    cost = np.select([caps, floors], [primal.row_upper, primal.row_lower], 0.0)  # a free row's price is fixed at 0
    lower, upper = np.where(negative, -np.inf, 0.0), np.where(positive, np.inf, 0.0)
    return Program.of(
        cost, primal.matrix.T, row_lower, row_upper, lower, upper, maximise=not primal.maximise, offset=primal.offset
    )


def policy_basis(process: Process, choice: Integers) -> Basis:
    """The occupancy LP's basis for a deterministic policy: the column of each state's chosen action."""
    shape = Shape.of(process)
    chosen = np.full(process.pairs, Place.LOWER, dtype=np.int8)
    chosen[choice] = Place.BASIC
    transient = chosen.copy()
    flow = np.full(process.size, Place.LOWER, dtype=np.int8)
    if process.criterion == Criterion.AVERAGE:
        # The flow rows of a recurrent class sum to zero, so one of them is redundant and keeps its slack.
        anchors = LongRun(process.stacked.successors(choice)).anchors
        flow[anchors] = Place.BASIC
        transient[choice[anchors]] = Place.LOWER
        if not process.multichain:  # one normalisation can fix the weight of one class only
            chosen[choice[anchors[1:]]] = Place.LOWER
    tight = Place.LOWER
    columns = shape.columns.join(np.int8, occupancy=chosen, transient=transient, post_occupancy=Place.BASIC)
    rows = shape.rows.join(np.int8, flow=flow, transient_flow=tight, normalisation=tight, post_flow=tight)
    return Basis(columns, rows)


def dual_basis(basis: Basis, *, maximise: bool) -> Basis:
    """The complementary basis, for the dual of a program with the given sense."""
    tight = Place.LOWER if maximise else Place.UPPER
    return Basis(
        np.where(basis.rows == Place.BASIC, Place.LOWER, Place.BASIC).astype(np.int8),
        np.where(basis.columns == Place.BASIC, tight, Place.BASIC).astype(np.int8),
    )


def dual_solution(solution: Solution) -> Solution:
    """A program's solution as that of its dual: values and prices trade places."""
    if solution.duals is None:
        status = Status.INFEASIBLE if solution.status == Status.UNBOUNDED else Status.LIMIT
        return replace(solution, status=status, values=None, objective=None)
    return replace(solution, values=solution.duals, duals=solution.values, basis=None)


def state_values(process: Process, prices: Floats) -> Floats:
    """Each state's value, as a reward, from the prices of the occupancy LP's rows."""
    rows = Shape.of(process).rows
    group = next(name for name in ("transient_flow", "normalisation", "flow") if name in rows)
    return process.reward_sign * prices[rows[group]] * np.ones(process.size)

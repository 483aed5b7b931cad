"""The two LPs assembled directly as matrices, and the basis that a policy gives them.

Rows and columns come in the same order as in the Pyomo models of `formulations.mdp.lp.models`, whose
docstrings state the programs.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations.mdp.dp.evaluation import LongRun
from formulations.mdp.process import Criterion, Process
from solvers.program import Basis, Floats, Integers, Place, Program, Solution, Status


def occupancy_program(process: Process, weights: Floats) -> Program:
    """The occupancy LP, with `weights` flowing into the states. Its first columns are the pairs."""
    stage = process.stacked
    own, lower = stage.membership(), np.zeros(stage.pairs)
    # Each block row below is a group of the program's columns: the matrix is assembled transposed.
    if process.multichain:
        net = own - stage.successors()
        blocks, sides = [[net, own], [_zeros(*net.shape), net]], np.append(np.zeros(stage.size), weights)
        lower = np.zeros(2 * stage.pairs)
    elif process.criterion == Criterion.AVERAGE:
        blocks = [[own - stage.successors(), sparse.csr_array(np.ones((stage.pairs, 1)))]]
        sides = np.append(np.zeros(stage.size), 1.0)
    elif stage.move is None:
        blocks, sides = [[own - process.discount * stage.transition]], weights
    else:
        identity = sparse.eye_array(stage.size, format="csr")
        blocks = [[own, -stage.move], [-process.discount * stage.transition, identity]]
        sides = np.append(weights, np.zeros(stage.size))
        lower = np.append(lower, np.full(stage.size, -np.inf))
    cost = np.pad(process.reward_sign * stage.reward, (0, len(lower) - stage.pairs))
    matrix = sparse.block_array(blocks, format="csr").T
    return Program.of(cost, matrix, sides, sides, lower, maximise=process.reward_sign > 0)


def dual_program(primal: Program) -> Program:
    """The value LP: the dual of an occupancy LP, with no ranged row and columns non-negative or free."""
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
    stage = process.stages[0]
    chosen = np.full(process.pairs, Place.LOWER, dtype=np.int8)
    chosen[choice] = Place.BASIC
    flows = np.full(process.size, Place.LOWER, dtype=np.int8)
    if process.criterion != Criterion.AVERAGE:
        if stage.move is None:
            return Basis(chosen, flows)
        return Basis(np.append(chosen, np.full_like(flows, Place.BASIC)), np.tile(flows, 2))

    # The flow rows of a recurrent class sum to zero, so one of them is redundant and keeps its slack.
    anchors = LongRun(stage.successors(choice)).anchors
    balance = flows.copy()
    balance[anchors] = Place.BASIC
    if not process.multichain:
        chosen[choice[anchors[1:]]] = Place.LOWER
        return Basis(chosen, np.append(balance, flows[:1]))
    transient = chosen.copy()
    transient[choice[anchors]] = Place.LOWER
    return Basis(np.append(chosen, transient), np.append(balance, flows))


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
    if process.criterion != Criterion.AVERAGE:
        return process.reward_sign * prices[: process.size]
    gains = prices[process.size : 2 * process.size] if process.multichain else prices[process.size]
    return process.reward_sign * gains * np.ones(process.size)


def _zeros(rows: int, columns: int) -> sparse.csr_array:
    return sparse.csr_array((rows, columns))

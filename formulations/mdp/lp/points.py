"""A policy as a point of the occupancy LP with its prices, for a solver to confirm."""

from dataclasses import replace

import numpy as np

from formulations import tolerances
from formulations.mdp.checks.proof import Proof
from formulations.mdp.dp.equations import Equations
from formulations.mdp.dp.long_run import LongRun
from formulations.mdp.dp.moves import Moves
from formulations.mdp.lp import matrix
from formulations.mdp.lp.shape import Shape
from formulations.mdp.process import Criterion, Process
from formulations.mdp.routes import Form
from solvers.plans import confirming
from solvers.program import Floats, Point, Program
from solvers.settings import Settings
from solvers.solution import Solution


def of_choice(process: Process, proof: Proof, weights: Floats) -> Point:
    """The choice's occupancies, with `weights` flowing into the states, and its values as the prices."""
    chain = process.stacked.successors(proof.choice)
    visits = np.zeros(process.pairs)
    transient = np.zeros(process.pairs)
    if process.criterion == Criterion.AVERAGE:
        long_run = LongRun(chain)
        visits[proof.choice] = long_run.shares(weights if process.multichain else weights / weights.sum())
        if process.multichain:
            transient[proof.choice] = long_run.passing(weights, visits[proof.choice])
    else:
        visits[proof.choice] = Equations.of(chain, process.discount).visits(weights)
    return Point(columns(process, visits, transient), prices(process, proof.middle, proof.bias))


def passing(process: Process, policy: Floats, visits: Floats) -> Floats | float:
    """The transient flow that carries the start to a policy's long-run visits, if the LP has one."""
    if not process.multichain:
        return 0.0
    stage = process.stacked
    return LongRun(stage.chain(policy)).passing(process.start, stage.total(visits))[stage.state] * policy


def columns(process: Process, visits: Floats, transient: Floats | float = 0.0) -> Floats:
    move = process.stacked.move
    moved = 0.0 if move is None else visits @ move
    return np.asarray(Shape.of(process).columns.join(occupancy=visits, transient=transient, post_occupancy=moved))


def prices(process: Process, values: Floats, bias: Floats | None) -> Floats:
    """The prices of the LP's own rows, in the user's sense."""
    stage = process.stacked
    rows = Shape.of(process).rows
    if bias is None:
        drifted = process.discount * (stage.transition @ values) if "post_flow" in rows else 0.0
        return np.asarray(process.reward_sign * rows.join(flow=values, post_flow=drifted))
    if process.multichain:
        # An action that lowers the gain may still beat the bias. Adding a multiple of the gain to it mends that.
        moves = Moves.of_stage(stage)
        loss = -moves.fine_change(values)[0]
        excess = stage.reward + moves.change(bias) - values[stage.state]
        losing = loss > tolerances.IMPROVEMENT * moves.terms(values)
        bias = bias + np.max(excess[losing] / loss[losing], initial=0.0) * values
    return np.asarray(process.reward_sign * rows.join(flow=bias, transient_flow=values, normalisation=values[0]))


def confirmed(program: Program, point: Point, form: Form, settings: Settings) -> Solution:
    """The solver's verdict on a point of an occupancy LP, which it sees in the given form."""
    if form == Form.OCCUPANCY:
        return confirming.confirm(program, settings, point)
    dual = confirming.confirm(
        matrix.dual_program(program), settings, replace(point, values=point.duals, duals=point.values)
    )
    return matrix.dual_solution(dual)

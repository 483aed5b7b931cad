"""Solve an MDP without limits by its LP.

Every state gets weight 1 in the LP, so that it settles the value of states that the start never reaches.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from formulations.mdp.checks.proof import Proof
from formulations.mdp.lp import blocks, matrix, points
from formulations.mdp.lp.verified import solve
from formulations.mdp.process import Process
from formulations.mdp.routes import Form, Route, Start
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers, Program
from solvers.settings import Settings
from solvers.solution import Solution, Status

log = logging.getLogger("optmodels")

# An epoch's states are independent given the next epoch, so a large epoch is solved in slices.
_SLICE_STATES = 10_000


@dataclass(frozen=True, eq=False)
class Valued:
    """The solver's solution without its vectors, and the states' values if it reached the optimum."""

    solution: Solution
    values: Floats | None
    route: Route
    start: Start


def solve_lp(process: Process, settings: Settings, form: Form, route: Route, start: Integers | None) -> Valued:
    """Search from the basis of the choice `start`, if there is one."""
    if route == Route.EPOCHS:
        return _by_epoch(process, settings, form)
    if route == Route.BLOCKS:
        batches = blocks.batches(process)
        if len(batches) > 1:
            return _by_block(process, batches, settings, form, start)
        route = Route.MATRIX

    basis = None if start is None else matrix.policy_basis(process, start)
    if basis is not None and form == Form.VALUE:
        basis = matrix.dual_basis(basis, maximise=process.reward_sign > 0)
    program = build(process, np.ones(process.size), form, route)
    log.info("Solving an LP of %s rows and %s columns", f"{program.rows:,}", f"{program.columns:,}")
    solution = solve(program, replace(settings, has_optimum=True), basis)
    values = _values(process, _as_occupancy(solution, form)) if solution.status == Status.OPTIMAL else None
    return Valued(_summary(solution), values, route, Start.COLD if basis is None else Start.POLICY_BASIS)


def confirm(process: Process, settings: Settings, form: Form, proof: Proof) -> Valued:
    weights = np.ones(process.size)
    point = points.of_choice(process, proof, weights)
    program = matrix.occupancy_program(process, weights)
    log.info("Confirming a point of an LP of %s rows and %s columns", f"{program.rows:,}", f"{program.columns:,}")
    solution = points.confirmed(program, point, form, settings)
    values = proof.middle if solution.status == Status.OPTIMAL else None
    return Valued(_summary(solution), values, Route.CONFIRM, Start.POLICY_POINT)


def build(process: Process, weights: Floats, form: Form, route: Route) -> Program:
    if route == Route.MATRIX:
        # A copy of the process does not keep its stacked stages, so they are freed before the solver needs the memory.
        program = matrix.occupancy_program(process if process.is_stacked else replace(process), weights)
        return program if form == Form.OCCUPANCY else matrix.dual_program(program)
    # Pyomo takes a second to import, which the other routes are spared.
    from formulations.mdp.lp import models
    from solvers.io.pyomo_io import compile_model

    write = models.occupancy_model if form == Form.OCCUPANCY else models.value_model
    return compile_model(write(process, weights)).program


def _as_occupancy(solution: Solution, form: Form) -> Solution:
    return solution if form == Form.OCCUPANCY else matrix.dual_solution(solution)


def _values(process: Process, solution: Solution) -> Floats:
    assert solution.duals is not None
    return matrix.state_values(process, solution.duals)


def _by_block(
    process: Process, batches: list[Integers], settings: Settings, form: Form, start: Integers | None
) -> Valued:
    values = np.zeros(process.size)
    summary = None
    for states in batches:
        part, pairs = blocks.restricted(process, states, values)
        own = None if start is None else np.searchsorted(pairs, start[states])
        outcome = solve_lp(part, settings, form, Route.MATRIX, own)
        summary = _summary(outcome.solution, summary)
        if outcome.values is None:
            return Valued(summary, None, Route.BLOCKS, outcome.start)
        values[states] = outcome.values
    assert summary is not None
    return Valued(summary, values, Route.BLOCKS, outcome.start)


def _by_epoch(process: Process, settings: Settings, form: Form) -> Valued:
    """Without linking rows the LP splits: each epoch's objective holds the next epoch's prices."""
    values = np.empty(process.size)
    summary = None
    for done, (stage, states, _, following) in enumerate(process.with_next(values)):
        log.info("Solving epoch by epoch: %d of %d", done + 1, len(process.stages))
        action_values = stage.backup(following, process.discount)
        for first in range(0, stage.size, _SLICE_STATES):
            program = _epoch_program(stage, action_values, first, min(first + _SLICE_STATES, stage.size))
            solution = solve(program if form == Form.OCCUPANCY else matrix.dual_program(program), settings)
            summary = _summary(solution, summary)
            if solution.status != Status.OPTIMAL:
                return Valued(summary, None, Route.EPOCHS, Start.COLD)
            values[states][first : first + _SLICE_STATES] = _as_occupancy(solution, form).duals
    assert summary is not None
    return Valued(summary, values, Route.EPOCHS, Start.COLD)


def _epoch_program(stage: Stage, action_values: Floats, first: int, last: int) -> Program:
    pairs = slice(stage.first[first], stage.first[last])
    count = pairs.stop - pairs.start
    own = sparse.csc_array((np.ones(count), stage.state[pairs] - first, np.arange(count + 1)))
    return Program.of(action_values[pairs], own, 1.0, 1.0, maximise=True)


def _summary(solution: Solution, earlier: Solution | None = None) -> Solution:
    """A solution without its vectors, with the worst residuals of itself and an `earlier` one."""
    solution = replace(solution, values=None, duals=None, basis=None)
    if earlier is None:
        return solution
    worst = max(solution.residuals, earlier.residuals, key=lambda r: r.worst if r else 0.0)
    return replace(solution, residuals=worst)

"""An MDP's Pyomo model as it comes back from the analyst.

While the flow rows are intact, whatever was added is a linking program, with its fast start and its checks.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from formulations import goal_model
from formulations.goals import GoalRow, Level
from formulations.mdp.constrained.linking import Layout, bounds_as_rows, linking_program, same
from formulations.mdp.constrained.solver import LinkedSolver
from formulations.mdp.fleets import affordable
from formulations.mdp.fleets.barring import Split
from formulations.mdp.lp import matrix, points
from formulations.mdp.process import Process
from formulations.mdp.routes import Form, Route
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods import barred, components, limited, linked, outcome, pyomo_models, reshaped
from optmodels.methods.linked import Answer, Links
from solvers.io.pyomo_io import Compiled, active_objective
from solvers.program import Basis, Floats, Program
from solvers.solution import Solution

# Up to this many rows, `shadow_prices` names the MDP's own rows too. Beyond it, read `values` instead.
_NAMED_ROWS = 10_000


def answer(mdp: ConstrainedMDP, model: Any, request: Request) -> Result:
    compiled = pyomo_models.compiled_for(model, request)
    if request.lp_form == Form.VALUE:
        split = mdp.split()
        result = barred.merged(_value_lp(mdp.parted(split), compiled, request), mdp, split)
    else:
        stated = replace(mdp, limits=components.limits_in_force(mdp, compiled))
        bars = components.bars_as_written(mdp, compiled)
        split = stated.split() if bars else None
        if bars and model.affordable.optmodels_limits != stated.limits:
            affordable.write(model, split, stated.limits)
            compiled = pyomo_models.compiled_for(model, request)
        result = _occupancy_lp(stated if bars else replace(stated, units=None), split, compiled, request)
    is_one_lp = result.solver.route == Route.MATRIX  # which is the model's own, though we assembled it too
    return replace(result, solver=replace(result.solver, route=Route.PYOMO)) if is_one_lp else result


def _occupancy_lp(mdp: ConstrainedMDP, split: Split | None, compiled: Compiled, request: Request) -> Result:
    solver = _solver(mdp.process, request, pyomo_models.last_basis(compiled))
    layout = solver.layout
    linking = layout.split(compiled.program)
    if linking is None:
        return reshaped.answer(mdp, compiled, request)

    links = _links(mdp, compiled, layout, linking)
    if split is not None:
        return _with_parts(mdp, split, links, layout, compiled, request)
    choice = components.choice(compiled, layout) if mdp.deterministic else None
    if choice is not None:
        rows, columns = choice
        integer = links.program.integer & ~np.isin(np.arange(linking.columns), columns)
        relaxed = replace(links, program=replace(links.program, integer=integer))
        relaxed = relaxed.taken(np.delete(np.arange(links.program.rows), rows), np.arange(linking.columns))
        mixed = linked.answer(_solver(mdp.process, request), relaxed, request, any_policy=True)
        answered = limited.made_deterministic(mixed, solver, links, request, columns)
    else:
        # A model that was written without binaries gets them now. One whose binaries were edited stands as it is.
        deterministic = mdp.deterministic and compiled.model.component("chosen") is None
        answered = linked.answer(solver, links, request, any_policy=deterministic)
        answered = limited.made_deterministic(answered, solver, links, request) if deterministic else answered

    result = outcome.of_policy(answered.result, answered.broken)
    if result.plan is None:
        return result
    found = answered.found
    if answered.point is None and found.full_lp is not None:
        solution = found.full_lp[1]
    else:
        solution = _spread_out(mdp.process, result.plan.policy, found.solution, _point(answered))
    pyomo_models.load(compiled, solution)
    prices = {**result.shadow_prices, **_own_prices(compiled.constraints[: layout.base.rows], solution)}
    return pyomo_models.with_goals(replace(barred.merged(result, mdp, None), shadow_prices=prices), compiled.model)


def _with_parts(
    mdp: ConstrainedMDP, split: Split, links: Links, layout: Layout, compiled: Compiled, request: Request
) -> Result:
    """A fleet's block `affordable` states its parts as linking rows. It is quicker to solve them as types."""
    rows, columns = components.places(compiled, compiled.model.affordable, layout)
    extras = np.setdiff1d(np.arange(layout.pairs, links.program.columns), columns)
    parted = links.taken(np.delete(np.arange(links.program.rows), rows), np.append(split.pair, extras))
    answered = linked.answer(_solver(split.process, request), parted, request)
    result = outcome.of_policy(barred.merged(answered.result, mdp, split), answered.broken)
    if result.plan is None:
        return result
    visits, own = np.split(_point(answered), [split.process.pairs])
    point = np.pad(split.merged(visits), (0, links.program.columns - layout.pairs))
    point[columns] = visits[split.in_part]
    point[extras] = own
    pyomo_models.load(compiled, _spread_out(mdp.process, result.plan.policy, answered.found.solution, point))
    return pyomo_models.with_goals(result, compiled.model)


def _value_lp(mdp: ConstrainedMDP, compiled: Compiled, request: Request) -> Result:
    """Any edit to the value LP changes the MDP's own rows."""
    solver = LinkedSolver(mdp.process, request.settings, Form.VALUE, Route.MATRIX, cold=request.cold)
    unedited = matrix.dual_program(solver.layout.join(linking_program(mdp.process, mdp.limits)))
    if not same(unedited, compiled.program):
        return reshaped.answer(mdp, compiled, request)

    answered = linked.answer(solver, limited.links_of(mdp), request)
    found = answered.found
    if found.solution.values is None:
        return answered.result
    if found.full_lp is None:  # decomposition has no values for the model's variables
        return reshaped.answer(mdp, compiled, request)
    solution = matrix.dual_solution(found.full_lp[1])
    pyomo_models.load(compiled, solution)
    prices = {**answered.result.shadow_prices, **_own_prices(compiled.constraints, solution)}
    return outcome.of_policy(replace(answered.result, shadow_prices=prices))


def _solver(process: Process, request: Request, last: Basis | None = None) -> LinkedSolver:
    return LinkedSolver(process, request.settings, cold=request.cold, assembled=True, last=last)


def _links(mdp: ConstrainedMDP, compiled: Compiled, layout: Layout, linking: Program) -> Links:
    """A limit that is in force goes by its quantity's name, as in the problem."""
    model = compiled.model
    added = compiled.constraints[layout.base.rows :]
    rows = pyomo_models.positions(added)
    for name in mdp.limits:
        rows[name] = rows.pop(model.limit[name].name)

    linking, bounded, banned = bounds_as_rows(linking, layout.pairs)
    bounds = [f"the bounds of {compiled.variables[pair].name}" for pair in bounded]
    if banned.size:
        bounds.append("the occupancies fixed at 0")
    rows |= {name: len(added) + j for j, name in enumerate(bounds)}
    levels = [_on_linking_program(level, layout) for level in goal_model.levels(compiled)]
    return Links(linking, rows, mdp.limits, levels, has_objective=active_objective(model) is not None)


def _on_linking_program(level: Level, layout: Layout) -> Level:
    left_out = layout.base.columns - layout.pairs
    goals = tuple(GoalRow(g.row - layout.base.rows, g.under - left_out, g.over - left_out) for g in level.goals)
    return Level(level.cost[layout.columns(len(level.cost))], goals)


def _point(answered: Answer) -> Floats:
    point = answered.found.solution.values if answered.point is None else answered.point
    assert point is not None
    return point


def _spread_out(process: Process, policy: Floats, solution: Solution, point: Floats) -> Solution:
    """A policy's point of the linking program, as a solution over the model's own columns."""
    visits, extras = np.split(point, [process.pairs])
    own = points.columns(process, visits, points.passing(process, policy, visits))
    return replace(solution, values=np.append(own, extras), duals=None, basis=None)


def _own_prices(rows: list[Any], solution: Solution) -> dict[str, float]:
    if solution.duals is None or len(rows) > _NAMED_ROWS:
        return {}
    return {row.name: price for row, price in zip(rows, solution.duals.tolist(), strict=False)}

"""An MDP's Pyomo model as it comes back from the analyst.

While the flow rows are intact, whatever was added is a linking program, with its fast start and its checks.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from formulations import goal_model
from formulations.goals import GoalRow, Level
from formulations.mdp.constrained.elimination import has_cheap_vertex
from formulations.mdp.constrained.linked import Layout, bounds_as_rows, linking_program, same
from formulations.mdp.constrained.solver import LinkedSolver
from formulations.mdp.lp import matrix, points
from formulations.mdp.lp.routes import Form, Route
from formulations.mdp.process import Process
from formulations.targets import Target
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods import limited, linked, pyomo_models, reshaped
from optmodels.methods.linked import Links
from solvers.program import Program
from solvers.pyomo_io import Compiled, active_objective
from solvers.solution import Solution

# Up to this many rows, `shadow_prices` names the MDP's own rows too. Beyond it, read `values` instead.
_NAMED_ROWS = 10_000


def answer(mdp: ConstrainedMDP, model: Any, request: Request) -> Result:
    compiled = pyomo_models.compiled_for(model, request)
    if request.lp_form == Form.OCCUPANCY:
        result = _occupancy_lp(mdp, compiled, request)
    else:
        result = _value_lp(mdp, compiled, request)
    return replace(result, solver=replace(result.solver, route=Route.PYOMO))


def _occupancy_lp(mdp: ConstrainedMDP, compiled: Compiled, request: Request) -> Result:
    last = pyomo_models.last_basis(compiled)
    solver = LinkedSolver(mdp.process, request.settings, Form.OCCUPANCY, Route.MATRIX, cold=request.cold, last=last)
    layout = solver.layout
    linking = layout.split(compiled.program)
    if linking is None:
        return reshaped.answer(mdp.process, compiled, request)

    links = _links(mdp, compiled, layout, linking)
    if not (request.cold or has_cheap_vertex(mdp.process, links.program.rows)):
        solver = LinkedSolver(mdp.process, request.settings, Form.OCCUPANCY, Route.DECOMPOSITION)
    result, found = linked.answer(solver, links, request)
    if result.plan is None:
        return result
    solution = _spread_out(mdp.process, found.solution) if found.full_lp is None else found.full_lp[1]
    pyomo_models.load(compiled, solution)
    prices = {**result.shadow_prices, **_own_prices(compiled.constraints[: layout.base.rows], solution)}
    return pyomo_models.with_goals(replace(result, shadow_prices=prices), compiled.model)


def _value_lp(mdp: ConstrainedMDP, compiled: Compiled, request: Request) -> Result:
    """Any edit to the value LP changes the MDP's own rows."""
    solver = LinkedSolver(mdp.process, request.settings, Form.VALUE, Route.MATRIX, cold=request.cold)
    unedited = matrix.dual_program(solver.layout.join(linking_program(mdp.process, mdp.limits)))
    if not same(unedited, compiled.program):
        return reshaped.answer(mdp.process, compiled, request)

    result, found = linked.answer(solver, limited.links_of(mdp), request)
    if found.solution.values is None:
        return result
    if found.full_lp is None:  # decomposition has no values for the model's variables
        return reshaped.answer(mdp.process, compiled, request)
    solution = matrix.dual_solution(found.full_lp[1])
    pyomo_models.load(compiled, solution)
    return replace(result, shadow_prices={**result.shadow_prices, **_own_prices(compiled.constraints, solution)})


def _links(mdp: ConstrainedMDP, compiled: Compiled, layout: Layout, linking: Program) -> Links:
    model = compiled.model
    added = compiled.constraints[layout.base.rows :]
    rows = pyomo_models.positions(added)
    limits = {}
    for name in mdp.limits:  # a limit goes by its quantity's name, as in the problem, while it is still that limit
        stated = getattr(model, "limit", None)
        in_pyomo = stated[name].name if isinstance(stated, pyo.Constraint) and name in stated else None
        row = rows.get(in_pyomo or "")
        if row is None or name in rows or not _bounds_quantity(linking, row, mdp.process.quantity_rows([name])):
            continue
        if target := _target(linking.row_lower[row], linking.row_upper[row]):
            rows[name] = rows.pop(str(in_pyomo))
            limits[name] = target

    linking, bounded, banned = bounds_as_rows(linking, layout.pairs)
    bounds = [f"the bounds of {compiled.variables[pair].name}" for pair in bounded]
    if banned.size:
        bounds.append("the occupancies fixed at 0")
    rows |= {name: len(added) + j for j, name in enumerate(bounds)}
    levels = [_on_linking_program(level, layout) for level in goal_model.levels(compiled)]
    return Links(linking, rows, limits, levels, has_objective=active_objective(model) is not None)


def _on_linking_program(level: Level, layout: Layout) -> Level:
    left_out = layout.base.columns - layout.pairs
    goals = tuple(GoalRow(g.row - layout.base.rows, g.under - left_out, g.over - left_out) for g in level.goals)
    return Level(level.cost[layout.columns(len(level.cost))], goals)


def _spread_out(process: Process, solution: Solution) -> Solution:
    """A linking program's solution over the model's own columns, where the solver never saw the flow rows."""
    assert solution.values is not None
    visits, extras = np.split(solution.values, [process.pairs])
    return replace(solution, values=np.append(points.columns(process, visits), extras), duals=None)


def _bounds_quantity(linking: Program, row: int, amounts: sparse.csr_array) -> bool:
    amounts.resize((1, linking.columns))
    return not (linking.matrix[[row]] - amounts).count_nonzero()


def _target(lower: float, upper: float) -> Target | None:
    """What a row asks, unless it is a range."""
    if lower == upper:
        return Target(equal_to=float(upper))
    if np.isfinite(lower) == np.isfinite(upper):
        return None
    return Target(at_least=float(lower)) if np.isfinite(lower) else Target(at_most=float(upper))


def _own_prices(rows: list[Any], solution: Solution) -> dict[str, float]:
    if solution.duals is None or len(rows) > _NAMED_ROWS:
        return {}
    return {row.name: price for row, price in zip(rows, solution.duals.tolist(), strict=False)}

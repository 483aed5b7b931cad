"""From an MDP's linking rows to a checked result, whether they were stated as limits or written in Pyomo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from formulations import tolerances
from formulations.check import SKIPPED, Check
from formulations.goals import Level, without_goals
from formulations.mdp.checks.linked import by_bounds
from formulations.mdp.constrained import conflicts, elimination, levels, recovery
from formulations.mdp.constrained.recovery import Reading
from formulations.mdp.constrained.solver import LinkedSolution, LinkedSolver
from formulations.mdp.lp import verified
from formulations.mdp.lp.routes import Route
from formulations.mdp.process import Process
from formulations.targets import Limits
from optmodels.core.policy import EvaluatedPolicy, Pricing
from optmodels.core.records import LimitUse, Solved, SolverRun
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods.evidence import solver_notes, with_search
from optmodels.reports.blocks import number
from solvers.program import Basis, Program
from solvers.settings import Settings
from solvers.solution import Solution, Status


@dataclass(frozen=True, eq=False)
class Links:
    """A linking program with the names of its `rows`. Those that are `limits` have their quantity's name."""

    program: Program
    rows: Mapping[str, int]
    limits: Limits
    levels: Sequence[Level] = ()
    has_objective: bool = True


def answer(solver: LinkedSolver, links: Links, request: Request) -> tuple[Result, LinkedSolution]:
    found, reading = _solve_and_read(solver, links)
    solution = found.solution
    run = SolverRun.of(solution, request.settings, found.start, found.route, request.form)
    notes = solver_notes(solution, {row: name for name, row in links.rows.items()})
    result = Result(solution.status, None, run, notes=notes, limits=uses(links.limits))
    if solution.status == Status.INFEASIBLE:
        return _with_conflict(result, solver, links), found
    if reading is None:
        return result, found

    pricing = None
    prices = {}
    if solution.duals is not None:
        pricing = Pricing(reading.lagrangian, reading.choice, found.linking, solution.duals)
        prices = {name: float(solution.duals[row]) for name, row in links.rows.items()}
    plan = EvaluatedPolicy.evaluated(solver.process, reading.policy, pricing)
    result = replace(
        result,
        objective=solution.objective,
        check=_check(solver.process, found, reading, request),
        decision={"randomised": _lotteries(plan)},
        shadow_prices=prices,
        limits=uses(links.limits, plan, prices),
        plan=plan,
        solved=_solved(solver, links, found),
    )
    return result, found


def uses(
    limits: Limits, plan: EvaluatedPolicy | None = None, prices: Mapping[str, float] | None = None
) -> dict[str, LimitUse]:
    found = {}
    for name, limit in limits.items():
        found[name] = LimitUse(limit.relation, limit.target)
        if plan is not None:
            use = plan.amount(name)
            slack = min(use - limit.lower, limit.upper - use)
            slack = 0.0 if abs(slack) <= tolerances.SOLVED * abs(limit.target) else slack
            found[name] = replace(found[name], use=use, slack=slack, shadow_price=(prices or {}).get(name))
    return found


def _solve_and_read(solver: LinkedSolver, links: Links) -> tuple[LinkedSolution, Reading | None]:
    """If the full LP gives no policy that holds up, decomposition may: it mixes policies, not occupancies."""
    found, reading = _attempt(solver, links)
    failed = found.solution.status == Status.LIMIT if reading is None else not reading.evaluation.passed
    stopped = found.solution.claimed == Status.LIMIT and bool(solver.settings.options)
    possible = solver.may_decompose(links.program) and (links.program.is_lp or solver.decomposes(links.program))
    if not failed or stopped or found.route == Route.DECOMPOSITION or not possible:
        return found, reading
    decomposing = LinkedSolver(solver.process, solver.settings, solver.form, Route.DECOMPOSITION)
    again, reread = _attempt(decomposing, links)
    if reread is None or not reread.evaluation.passed:
        return found, reading
    return replace(again, solution=again.solution.after(found.solution)), reread


def _attempt(solver: LinkedSolver, links: Links) -> tuple[LinkedSolution, Reading | None]:
    if links.levels:
        found = levels.solve(solver, links.program, links.levels, has_objective=links.has_objective)
    else:
        found = solver.solve(links.program)
    if found.solution.values is None:
        return found, None
    return found, recovery.read(solver.process, found)


def _check(process: Process, found: LinkedSolution, reading: Reading, request: Request) -> Check:
    if not request.check:  # a policy that is known to fail is no optimum, whether or not a check was asked for
        return SKIPPED if reading.evaluation.passed else reading.evaluation
    every_level = (*found.earlier, (found.linking, found.solution))
    bounds = by_bounds(process, every_level, partial(recovery.proved_lagrangian, process, reading.choice))
    return with_search(reading.evaluation & bounds, found.solution)


def _lotteries(plan: EvaluatedPolicy) -> list[dict[str, Any]]:
    return [{"state": plan.process.state_label(state), "actions": lottery} for state, lottery in plan.mixtures.items()]


def _solved(solver: LinkedSolver, links: Links, found: LinkedSolution) -> Solved | None:
    if found.full_lp is None or found.route == Route.CONFIRM:
        return None
    rows = {name: solver.layout.base.rows + row for name, row in links.rows.items()}
    return Solved(*found.full_lp, rows, solve_again=partial(_solve_again, solver.process))


def _solve_again(process: Process, program: Program, start: Basis | None) -> Solution:
    solve = elimination.with_rewritten_rows(lambda lp, basis: verified.solve(lp, Settings(), basis), process)
    return solve(program, start)


def _with_conflict(result: Result, solver: LinkedSolver, links: Links) -> Result:
    """Name the rows that conflict, and find how near each can come while the others hold."""
    program = without_goals(links.program, links.levels)
    conflict = conflicts.conflicting_rows(solver, program)
    named = {name: row for name, row in links.rows.items() if row in conflict}
    limits = dict(result.limits)
    notes = list(result.notes)
    if not solver.settings.remaining:
        notes.append("Time ran out while the conflict was narrowed down, so fewer limits may be at fault.")
    for name, row in named.items():
        for among, held in ((range(program.rows), "the others"), (conflict, "the others in this conflict")):
            nearest = conflicts.nearest(solver, program, row, [other for other in among if other != row])
            if nearest is None:
                continue
            condition = f", while {held} hold" if len(among) > 1 else ""
            notes.append(f"The nearest attainable {name} is {number(nearest)}{condition}.")
            if name in limits:
                limits[name] = replace(limits[name], nearest=nearest)
            break
    return replace(result, conflict=tuple(named), limits=limits, notes=tuple(notes))

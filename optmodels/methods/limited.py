"""From an MDP problem to a checked result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import optmodels
from formulations import tolerances
from formulations.check import SKIPPED, Check
from formulations.goals import GoalOutcome, Level, with_goals, without_goals
from formulations.mdp.checks import crosscheck
from formulations.mdp.constrained import conflicts, deterministic, recovery
from formulations.mdp.constrained import levels as goal_levels
from formulations.mdp.constrained.linked import linking_program
from formulations.mdp.constrained.solver import LinkedSolution, LinkedSolver
from formulations.mdp.dp import iteration
from formulations.mdp.dp.iteration import Optimum
from formulations.mdp.lp import routes, solving
from formulations.mdp.lp.routes import Form, Route
from formulations.targets import Limits
from optmodels.core.policy import EvaluatedPolicy, Pricing
from optmodels.core.request import LP, VALUE_ITERATION, Request
from optmodels.core.result import LimitUse, Result, Solved, SolverRun, solver_notes, with_search
from optmodels.markov.problem import MarkovProblem
from optmodels.reports.blocks import number
from solvers.program import Effort, Program, Status


def answer(problem: MarkovProblem, request: Request) -> Result:
    if request.method != LP:
        return _by_iteration(problem, request)
    route = _route(problem, request)
    return _with_links(problem, request, route) if problem.limits or problem.goals else _by_lp(problem, request, route)


def _route(problem: MarkovProblem, request: Request) -> Route:
    """The route asked for; or else the usual one, unless only a leaner one fits in memory."""
    linked, process = bool(problem.limits or problem.goals), problem.process
    lean = Route.DECOMPOSITION if linked else Route.EPOCHS if process.finite else None
    route = request.route or routes.default_route(process, request.settings, cold=request.cold, linked=linked)
    if request.route is None and lean and not request.cold and not problem.size.fits(route):
        route = lean
    problem.size.require(route, *filter(None, [lean, None if linked else "iteration"]))
    return route


def _by_lp(problem: MarkovProblem, request: Request, route: Route) -> Result:
    process, form = problem.process, Form(request.form or Form.OCCUPANCY)
    outcome = solving.solve_lp(process, request.settings, form, route, cold=request.cold)
    run = SolverRun.of(outcome.solution, request.settings, outcome.start, outcome.route, form)
    if outcome.optimum is None:
        # This LP always has an optimum, so any other ending is a stop or a numerical failure.
        said = outcome.solution.message or f"The solver called the LP {outcome.solution.status}, which it is not."
        cause = crosscheck.numerical_cause(process) if request.settings.remaining and "limit" not in said else ""
        return Result(Status.LIMIT, None, run, problem=problem, notes=(f"{said} {cause}".strip(),))
    check = crosscheck.by_value_iteration(process, outcome.optimum) if request.check else SKIPPED
    return _of_optimum(problem, outcome.optimum, run, check)


def _by_iteration(problem: MarkovProblem, request: Request) -> Result:
    """Each of the two methods is checked by the other."""
    process, by_values = problem.process, request.method == VALUE_ITERATION
    found = (iteration.by_value_iteration if by_values else iteration.by_policy_iteration)(process, request.settings)
    run = SolverRun(request.method, optmodels.__version__, found.seconds, found.iterations, "cold", "iteration")
    if not found.converged:
        gap = f", with the values known only to within {found.bound:.3g}" if by_values else ""
        note = f"No convergence after {found.iterations:,} iterations{gap}. Allow more time, or use another method."
        return Result(Status.LIMIT, None, run, problem=problem, notes=(note,))
    checker = crosscheck.by_policy_iteration if by_values else crosscheck.by_value_iteration
    return _of_optimum(problem, found, run, checker(process, found) if request.check else SKIPPED)


def _of_optimum(problem: MarkovProblem, found: Optimum, run: SolverRun, check: Check) -> Result:
    process = problem.process
    plan = EvaluatedPolicy(process, found.choice, found.values, Pricing(process, found.choice))
    return Result(Status.OPTIMAL, plan.objective, run, check, problem, problem.decide(plan), plan=plan)


def _with_links(problem: MarkovProblem, request: Request, route: Route) -> Result:
    process, levels = problem.process, list[Level]()
    solver = LinkedSolver(process, request.settings, Form(request.form or Form.OCCUPANCY), route, cold=request.cold)
    linking = linking_program(process, problem.limits)
    if problem.goals:
        linking, levels = with_goals(
            linking, problem.goals, np.array([process.quantity(name) for name in problem.goals])
        )
    rows = {name: row for row, name in enumerate(problem.limits)}
    result, _ = linked_result(problem, request, solver, linking, levels, rows, problem.limits)
    if problem.deterministic and result.plan is not None:
        result = _made_deterministic(result, problem, request, solver, linking, levels)
    if result.plan is None:
        return result
    return replace(
        result, goals={name: GoalOutcome.of(goal, result.totals[name]) for name, goal in problem.goals.items()}
    )


def linked_result(
    problem: MarkovProblem,
    request: Request,
    solver: LinkedSolver,
    linking: Program,
    levels: Sequence[Level],
    rows: Mapping[str, int],
    limits: Limits,
    *,
    has_objective: bool = True,
) -> tuple[Result, LinkedSolution]:
    """`rows` names the side's rows. Those that are `limits` have their quantity's name."""
    process = problem.process
    found, reading = _solve_and_read(solver, linking, levels, has_objective=has_objective)
    solution = found.solution
    run = SolverRun.of(solution, request.settings, found.start, found.route, request.form)
    notes = solver_notes(solution, {row: name for name, row in rows.items()})
    result = Result(solution.status, None, run, problem=problem, notes=notes, limits=_uses(limits))
    if solution.status == Status.INFEASIBLE:
        return _with_conflict(result, solver, without_goals(linking, levels), rows), found
    if reading is None:
        return result, found

    pricing, prices = None, {}
    if solution.duals is not None:
        pricing = Pricing(reading.lagrangian, reading.choice, found.linking, solution.duals)
        prices = {name: float(solution.duals[row]) for name, row in rows.items()}
    plan = EvaluatedPolicy.evaluated(process, reading.policy, pricing)
    if request.check:
        check = with_search(recovery.check(process, found, reading), solution)
    else:  # a policy that is known to fail is no optimum, whether or not a check was asked for
        check = SKIPPED if reading.evaluation.passed else reading.evaluation
    solved = None
    if found.full_lp is not None:
        solved = Solved(*found.full_lp, {name: solver.layout.base.rows + row for name, row in rows.items()})
    result = replace(
        result,
        objective=solution.objective,
        check=check,
        decision=_decision(problem, plan),
        shadow_prices=prices,
        limits=_uses(limits, plan, prices),
        plan=plan,
        solved=solved,
    )
    return result, found


def _solve_and_read(
    solver: LinkedSolver, linking: Program, levels: Sequence[Level], *, has_objective: bool
) -> tuple[LinkedSolution, recovery.Reading | None]:
    """If the whole LP gives no policy that holds up, decomposition may: it mixes policies, not occupancies."""

    def attempt(way: LinkedSolver) -> tuple[LinkedSolution, recovery.Reading | None]:
        found = goal_levels.solve(way, linking, levels, has_objective=has_objective) if levels else way.solve(linking)
        return found, None if found.solution.values is None else recovery.read(way.process, found)

    found, reading = attempt(solver)
    failed = found.solution.status == Status.LIMIT if reading is None else not reading.evaluation.passed
    stopped = found.solution.claimed == Status.LIMIT and bool(solver.settings.options)
    if not failed or stopped or found.route == Route.DECOMPOSITION or not solver.decomposes(linking):
        return found, reading
    again, reread = attempt(LinkedSolver(solver.process, solver.settings, solver.form, Route.DECOMPOSITION))
    if reread is None or not reread.evaluation.passed:
        return found, reading
    return replace(again, solution=again.solution.after(found.solution)), reread


def _made_deterministic(
    mixed: Result,
    problem: MarkovProblem,
    request: Request,
    solver: LinkedSolver,
    linking: Program,
    levels: Sequence[Level],
) -> Result:
    assert mixed.plan is not None
    assert mixed.objective is not None
    process = problem.process
    if not mixed.plan.mixtures and mixed.succeeded:
        decision = {**mixed.decision, **_against(mixed.objective, mixed.objective, process.reward_sign)}
        return replace(mixed, decision=decision, solver=replace(mixed.solver, bound=mixed.objective, gap=0.0, nodes=0))

    # With goals, a worse level can buy a better objective.
    bound = mixed.objective if mixed.succeeded and not levels else None
    pure = deterministic.solve(solver, linking, levels, mixed.plan.policy, bound)
    earlier = Effort(mixed.solver.seconds, mixed.solver.iterations)
    solution = replace(pure.solution, effort=pure.solution.effort + earlier)
    run = replace(
        SolverRun.of(solution, request.settings, "cold", solver.route, request.form), nodes=solution.effort.nodes
    )
    notes = solver_notes(solution, {})
    if pure.choice is None or solution.objective is None:
        found = "meets the limits" if solution.status == Status.INFEASIBLE else "was found"
        note = f"No deterministic policy {found}. A randomised one reaches {number(mixed.objective)}."
        return Result(solution.status, None, run, problem=problem, notes=(*notes, note), limits=_uses(problem.limits))

    plan = EvaluatedPolicy.evaluated(process, process.as_policy(pure.choice))
    against = _against(solution.objective, mixed.objective, process.reward_sign)
    check = recovery.by_evaluation(process, linking, solution, plan.policy)
    if bound is not None:
        excess = max(0.0, -against["cost_of_determinism"]) / (abs(bound) or 1.0)
        check &= Check.of("the randomised bound", excess, cause="It beats the best randomised policy.")
    decision, uses = {**_decision(problem, plan), **against}, _uses(problem.limits, plan)
    check = with_search(check, solution) if request.check else SKIPPED
    return Result(
        solution.status, solution.objective, run, check, problem, decision, limits=uses, notes=notes, plan=plan
    )


def _against(pure: float, mixed: float, sign: float) -> dict[str, float]:
    return {"randomised_objective": mixed, "cost_of_determinism": sign * (mixed - pure) + 0.0}


def _decision(problem: MarkovProblem, plan: EvaluatedPolicy) -> dict[str, Any]:
    mixed = [{"state": plan.process.state_label(state), "actions": lottery} for state, lottery in plan.mixtures.items()]
    return {**problem.decide(plan), "randomised": mixed}


def _uses(
    limits: Limits, plan: EvaluatedPolicy | None = None, prices: Mapping[str, float] | None = None
) -> dict[str, LimitUse]:
    uses = {}
    for name, limit in limits.items():
        uses[name] = LimitUse(limit.relation, limit.target)
        if plan is not None:
            use = plan.totals[name]
            slack = min(use - limit.lower, limit.upper - use)
            slack = 0.0 if abs(slack) <= tolerances.ITERATION * abs(limit.target) else slack
            uses[name] = replace(uses[name], use=use, slack=slack, shadow_price=(prices or {}).get(name))
    return uses


def _with_conflict(result: Result, solver: LinkedSolver, linking: Program, rows: Mapping[str, int]) -> Result:
    """Name the rows that conflict, and find how near each can come while the others hold."""
    conflict, limits, notes = conflicts.conflicting_rows(solver, linking), dict(result.limits), list(result.notes)
    named = {name: row for name, row in rows.items() if row in conflict}
    for name, row in named.items():
        everything, rest = ([other for other in among if other != row] for among in (range(linking.rows), conflict))
        nearest, held = conflicts.nearest(solver, linking, row, everything), "the others hold"
        if nearest is None:
            nearest, held = conflicts.nearest(solver, linking, row, rest), "the others in this conflict hold"
        if nearest is not None:
            condition = f", while {held}" if len(rows) > 1 else ""
            notes.append(f"The nearest attainable {name} is {number(nearest)}{condition}.")
            limits |= {name: replace(limits[name], nearest=nearest)} if name in limits else {}
    return replace(result, conflict=tuple(named), limits=limits, notes=tuple(notes))

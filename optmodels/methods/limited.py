"""An MDP with limits or goals."""

from dataclasses import replace

import numpy as np

from formulations.check import SKIPPED, Check
from formulations.goals import GoalOutcome, Level, with_goals
from formulations.mdp.checks.linked import by_evaluation
from formulations.mdp.constrained import deterministic
from formulations.mdp.constrained.linked import linking_program
from formulations.mdp.constrained.solver import LinkedSolver
from formulations.mdp.lp.routes import Route
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.records import SolverRun
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods import linked
from optmodels.methods.evidence import solver_notes, with_search
from optmodels.methods.linked import Links
from optmodels.reports.blocks import number
from solvers.integer import ON_THE_SOLVER
from solvers.solution import Effort, Status


def answer(mdp: ConstrainedMDP, request: Request, route: Route) -> Result:
    links = links_of(mdp)
    solver = LinkedSolver(mdp.process, request.settings, request.lp_form, route, cold=request.cold)
    result, _ = linked.answer(solver, links, request)
    if mdp.deterministic and result.plan is not None:
        result = _made_deterministic(result, solver, links, request)
    if result.plan is None:
        return result
    return replace(result, goals={name: GoalOutcome.of(goal, result.totals[name]) for name, goal in mdp.goals.items()})


def links_of(mdp: ConstrainedMDP) -> Links:
    program = linking_program(mdp.process, mdp.limits)
    levels: list[Level] = []
    if mdp.goals:
        amounts = np.array([mdp.process.quantity(name) for name in mdp.goals])
        program, levels = with_goals(program, mdp.goals, amounts)
    rows = {name: row for row, name in enumerate(mdp.limits)}
    return Links(program, rows, mdp.limits, levels)


def _made_deterministic(mixed: Result, solver: LinkedSolver, links: Links, request: Request) -> Result:
    """`mixed` is the result of the best randomised policy."""
    assert mixed.plan is not None
    assert mixed.objective is not None
    process = solver.process
    if mixed.succeeded and not mixed.plan.mixtures:
        decision = {**mixed.decision, **_against(mixed.objective, mixed.objective, process.reward_sign)}
        return replace(mixed, decision=decision, solver=replace(mixed.solver, bound=mixed.objective, gap=0.0, nodes=0))

    # With goals, a worse level can buy a better objective.
    bound = mixed.objective if mixed.succeeded and not links.levels else None
    pure = deterministic.solve(solver, links.program, links.levels, mixed.plan.policy, bound)
    effort = pure.solution.effort + Effort(mixed.solver.seconds, mixed.solver.iterations)
    solution = replace(pure.solution, effort=effort, rests_on=pure.solution.rests_on or ON_THE_SOLVER)
    run = SolverRun.of(solution, request.settings, "cold", solver.route, request.form)
    run = replace(run, nodes=effort.nodes)
    notes = solver_notes(solution, {})
    if pure.choice is None or solution.objective is None:
        found = "meets the limits" if solution.status == Status.INFEASIBLE else "was found"
        note = f"No deterministic policy {found}. A randomised one reaches {number(mixed.objective)}."
        return Result(solution.status, None, run, notes=(*notes, note), limits=linked.uses(links.limits))

    plan = EvaluatedPolicy.evaluated(process, process.as_policy(pure.choice))
    against = _against(solution.objective, mixed.objective, process.reward_sign)
    check = by_evaluation(process, links.program, solution, plan.policy, plan.occupancy)
    if bound is not None:
        excess = max(0.0, -against["cost_of_determinism"]) / (abs(bound) or 1.0)
        check &= Check.of("the randomised bound", excess, cause="It beats the best randomised policy.")
    return Result(
        solution.status,
        solution.objective,
        run,
        check=with_search(check, solution) if request.check else SKIPPED,
        decision={"randomised": [], **against},
        limits=linked.uses(links.limits, plan),
        notes=notes,
        plan=plan,
    )


def _against(pure: float, mixed: float, sign: float) -> dict[str, float]:
    return {"randomised_objective": mixed, "cost_of_determinism": sign * (mixed - pure) + 0.0}

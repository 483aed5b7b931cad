"""An MDP with limits or goals."""

from dataclasses import replace

import numpy as np

from formulations.check import SKIPPED, Check
from formulations.goals import Level, with_goals
from formulations.mdp.checks.constrained import by_evaluation
from formulations.mdp.constrained import deterministic
from formulations.mdp.constrained.linking import linking_program
from formulations.mdp.constrained.solver import LinkedSolver
from formulations.mdp.dp.absorption import endless, made_to_end
from formulations.mdp.plan import LARGE_PAIRS
from formulations.mdp.routes import Route
from optmodels.core.mdp import ConstrainedMDP
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.records import SolverRun
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods import linked
from optmodels.methods.evidence import solver_notes, with_search
from optmodels.methods.linked import Answer, Links
from optmodels.reports.blocks import number
from solvers.plans.searches import ON_THE_SOLVER
from solvers.program import Integers
from solvers.solution import Status

_NEVER_ENDS = "From some states that are never reached, the chosen actions would never end. There, the policy does."


def answer(mdp: ConstrainedMDP, request: Request) -> Result:
    mdp.size.require(request.route or Route.DECOMPOSITION, Route.DECOMPOSITION)
    links = links_of(mdp)
    fits = mdp.size.fits(Route.MATRIX)
    solver = LinkedSolver(mdp.process, request.settings, request.lp_form, request.route, cold=request.cold, fits=fits)
    mdp.size.require(solver.plan(links.program)[0].how.route or Route.MATRIX, Route.DECOMPOSITION)
    mixed = linked.answer(solver, links, request, any_policy=mdp.deterministic)
    return (made_deterministic(mixed, solver, links, request) if mdp.deterministic else mixed).result


def links_of(mdp: ConstrainedMDP) -> Links:
    program = linking_program(mdp.process, mdp.limits)
    levels: list[Level] = []
    if mdp.goals:
        amounts = np.array([mdp.process.quantity(name) for name in mdp.goals])
        program, levels = with_goals(program, mdp.goals, amounts)
    rows = {name: row for row, name in enumerate(mdp.limits)}
    return Links(program, rows, mdp.limits, levels)


def made_deterministic(
    relaxed: Answer, solver: LinkedSolver, links: Links, request: Request, chosen: Integers | None = None
) -> Answer:
    """From the answer for policies that may randomise. `chosen` gives the binary columns, if the `links` have them."""
    mixed = relaxed.result
    if mixed.plan is None or mixed.objective is None:
        return relaxed
    process = solver.process
    sign = -links.program.cost_sign
    if mixed.succeeded and not mixed.plan.mixtures and chosen is None:
        decision = {**mixed.decision, **_against(mixed.objective, mixed.objective, sign)}
        run = replace(mixed.solver, bound=mixed.objective, gap=0.0, nodes=0)
        return replace(relaxed, result=replace(mixed, decision=decision, solver=run))

    # With goals, a worse level can buy a better objective.
    bound = mixed.objective if mixed.succeeded and not links.levels else None
    pure = deterministic.solve(solver, links.program, links.levels, mixed.plan.policy, bound, chosen)
    solution = replace(pure.solution, rests_on=pure.solution.rests_on or ON_THE_SOLVER)
    route = solver.one_lp if process.pairs <= LARGE_PAIRS else relaxed.found.route
    run = SolverRun.of(solution, request.settings, "cold", route, request.form)
    notes = solver_notes(solution, {})
    if pure.choice is None or solution.objective is None:
        found = "meets the limits" if solution.status == Status.INFEASIBLE else "was found"
        note = f"No deterministic policy {found}. A randomised one reaches {number(mixed.objective)}."
        return Answer(Result(solution.status, None, run, notes=(*notes, note), limits=links.stated()), relaxed.found)

    policy = process.as_policy(pure.choice)
    plan = EvaluatedPolicy.evaluated(process, made_to_end(process, policy))
    against = _against(solution.objective, mixed.objective, sign)
    check = by_evaluation(process, links.program, solution, plan.policy, plan.occupancy)
    if bound is not None:
        excess = max(0.0, -against["cost_of_determinism"]) / (abs(bound) or 1.0)
        check &= Check.of("the randomised bound", excess, cause="It beats the best randomised policy.")
    result = Result(
        solution.status,
        solution.objective,
        run,
        check=with_search(check, solution) if request.check else SKIPPED,
        decision={"randomised": [], **(against if chosen is None else {})},  # rows on the binaries have a cost too
        limits=links.stated(),
        notes=(*notes, *[_NEVER_ENDS] * bool(endless(process, policy).any())),
        plan=plan,
    )
    return Answer(result, relaxed.found, solution.values)


def _against(pure: float, mixed: float, sign: float) -> dict[str, float]:
    return {"randomised_objective": mixed, "cost_of_determinism": sign * (mixed - pure) + 0.0}

"""From an MDP's linking rows to a checked result, whether they were stated as limits or written in Pyomo."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from formulations import tolerances
from formulations.check import SKIPPED, Check
from formulations.goals import GoalRow, Level, without_goals
from formulations.mdp import plan
from formulations.mdp.checks.constrained import by_bounds
from formulations.mdp.constrained import conflicts, joining, levels, ranges, recovery
from formulations.mdp.constrained.recovery import Reading
from formulations.mdp.constrained.solver import LinkedSolution, LinkedSolver
from formulations.mdp.process import Criterion, Process
from formulations.mdp.routes import Route, Start
from formulations.targets import Limits
from optmodels.core.policy import EvaluatedPolicy, Pricing
from optmodels.core.records import LimitUse, Solved, SolverRun
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.methods import divided
from optmodels.methods.evidence import solver_notes, with_search
from optmodels.reports.blocks import number
from solvers.program import Floats, Integers, Program
from solvers.record import Attempt
from solvers.solution import Status, relative_gap
from solvers.verify import kkt

# Unless time is given for it, explaining a conflict gets these seconds, and this multiple of the solve's own.
_CONFLICT_SECONDS = 3.0
_CONFLICT_SHARE = 3


@dataclass(frozen=True, eq=False)
class Links:
    """A linking program with the names of its `rows`. Those that are `limits` have their quantity's name."""

    program: Program
    rows: Mapping[str, int]
    limits: Limits
    levels: Sequence[Level] = ()
    has_objective: bool = True

    def taken(self, rows: Integers, columns: Integers) -> Links:
        """With only these rows and columns, which must include the goals' own. A pair's column may be repeated."""
        row_at = dict(zip(rows.tolist(), range(len(rows)), strict=True))

        def moved(goal: GoalRow) -> GoalRow:
            under, over = (int(np.argmax(columns == column)) for column in (goal.under, goal.over))
            return GoalRow(row_at[goal.row], under, over)

        return replace(
            self,
            program=self.program.taken(rows, columns),
            rows={name: row_at[row] for name, row in self.rows.items() if row in row_at},
            levels=[Level(level.cost[columns], tuple(map(moved, level.goals))) for level in self.levels],
        )

    def stated(self, prices: Mapping[str, float] | None = None) -> dict[str, LimitUse]:
        """The limits as a result has them, but for their use."""
        return {
            name: LimitUse(limit.relation, limit.target, shadow_price=(prices or {}).get(name))
            for name, limit in self.limits.items()
        }


@dataclass(frozen=True, eq=False)
class Answer:
    """A result before the last step, with what was `found` for the LP.

    If the policy is not at that solution, `point` is its own; `broken` names the rows that it breaks.
    """

    result: Result
    found: LinkedSolution
    point: Floats | None = None
    broken: Sequence[str] = ()


def answer(solver: LinkedSolver, links: Links, request: Request, *, any_policy: bool = False) -> Answer:
    """With `any_policy`, only the LP's optimum matters, and no effort goes into a policy that attains it."""
    found, reading = _solve_and_read(solver, links)
    solution = found.solution
    run = SolverRun.of(solution, request.settings, found.start, found.route, request.form)
    notes = solver_notes(solution, {row: name for name, row in links.rows.items()})
    result = Result(solution.status, solution.objective, run, notes=notes, limits=links.stated())
    if solution.status == Status.INFEASIBLE:
        return Answer(_with_conflict(result, solver, links, request), found)
    if reading is None:
        return Answer(replace(result, objective=None), found)

    process = solver.process
    may_be_unattainable = process.criterion == Criterion.AVERAGE or process.may_cycle
    if reading.evaluation.passed or any_policy:
        result = _with_policy(result, process, links, found, reading, request)
        return Answer(replace(result, notes=(*notes, *divided.cautions(result))), found)
    decomposing = LinkedSolver(process, solver.settings, solver.form, Route.DECOMPOSITION, cold=solver.asked.cold)
    search = joining.Search(process, links.levels, lambda lp: _solve(decomposing, replace(links, program=lp)).solution)
    joined = search.best(links.program, solution) if may_be_unattainable else None
    if joined is None:
        return _off_the_optimum(_with_policy(result, process, links, found, reading, request), links, found, reading)

    assert solution.values is not None
    reading = replace(reading, policy=joined.reading.policy, evaluation=joined.reading.evaluation)
    result = _with_policy(result, process, links, found, reading, request)
    result = replace(result, notes=(*notes, *divided.account(result, solution.values, joined.round_trip)))
    gap = search.gap(links.program, joined.values, solution.values)
    if gap > tolerances.CHECK:
        result = _short_of_the_optimum(result, links, found, found.linking.objective(joined.values))
    if gap > joining.NEAR:  # the prices are only the LP's
        result = replace(result, shadow_prices={}, limits=links.stated(), solved=None)
    return Answer(result, found, joined.values)


def _solve_and_read(solver: LinkedSolver, links: Links) -> tuple[LinkedSolution, Reading | None]:
    """If the full LP's optimum gives no policy that holds up, decomposition's may: it mixes policies."""
    found, reading = _attempt(solver, links)
    if reading is None or reading.evaluation.passed or found.start == Start.POLICY_POINT or found.full_lp is None:
        return found, reading
    facts = solver.facts(links.program)
    if not (plan.can_decompose if links.program.is_lp else plan.decomposes)(facts, solver.asked):
        return found, reading
    solver.settings.record.attempts.append(Attempt("the LP's policy", f"limit. {reading.evaluation.detail}", 0.0))
    again, reread = _attempt(LinkedSolver(solver.process, solver.settings, solver.form, Route.DECOMPOSITION), links)
    return (again, reread) if reread is not None and reread.evaluation.passed else (found, reading)


def _attempt(solver: LinkedSolver, links: Links) -> tuple[LinkedSolution, Reading | None]:
    found = _solve(solver, links)
    if found.solution.values is None:
        return found, None
    return found, recovery.read(solver.process, found.linking, found.solution, solver.last_choice)


def _solve(solver: LinkedSolver, links: Links) -> LinkedSolution:
    if links.levels:
        return levels.solve(solver, links.program, links.levels, has_objective=links.has_objective)
    return solver.solve(links.program)


def _with_policy(
    result: Result, process: Process, links: Links, found: LinkedSolution, reading: Reading, request: Request
) -> Result:
    duals = found.solution.duals
    pricing = solved = None
    prices = {}
    if duals is not None:
        limit_rows = {name: links.rows[name] for name in links.limits}
        pricing = Pricing(reading.lagrangian, reading.choice, found.linking, duals, limit_rows)
        prices = {name: float(duals[row]) for name, row in links.rows.items()}
        solved = Solved(
            found.linking, found.solution, links.rows, price_range=partial(ranges.price_range, process, found)
        )
    policy = EvaluatedPolicy.evaluated(process, reading.policy, pricing)
    return replace(
        result,
        check=_check(process, found, reading, request),
        decision={"randomised": _lotteries(policy)},
        shadow_prices=prices,
        limits=links.stated(prices),
        plan=policy,
        solved=solved,
    )


def _off_the_optimum(result: Result, links: Links, found: LinkedSolution, reading: Reading) -> Answer:
    """For a policy that does not do what the LP promised. It may still keep the rows."""
    assert found.solution.values is not None
    pairs = len(reading.visits)
    rows = without_goals(links.program, links.levels)
    point = np.append(reading.visits, found.solution.values[pairs:])
    broken = kkt.row_errors(rows, point) > tolerances.CHECK
    if broken.any() and rows.columns > pairs:  # the analyst's own variables may make up for it
        completed = recovery.completed(rows, np.append(reading.visits, np.full(rows.columns - pairs, np.nan)))
        point, broken = (point, broken) if completed is None else (completed, np.zeros_like(broken))
    result = _short_of_the_optimum(result, links, found, found.linking.objective(point))
    return Answer(result, found, point, [name for name, row in links.rows.items() if broken[row]])


def _short_of_the_optimum(result: Result, links: Links, found: LinkedSolution, objective: float) -> Result:
    """The policy's own `objective`, with the LP's as a bound. With goals it is none: a worse level can buy a better."""
    solution = found.solution
    bound = None if links.levels else solution.objective if solution.status == Status.OPTIMAL else solution.bound
    run = replace(result.solver, bound=bound, gap=relative_gap(objective, bound))
    return replace(result, status=Status.FEASIBLE, objective=objective, bound=bound, solver=run)


def _check(process: Process, found: LinkedSolution, reading: Reading, request: Request) -> Check:
    if not request.check:  # a policy that is known to fail is no optimum, whether or not a check was asked for
        return SKIPPED if reading.evaluation.passed else reading.evaluation
    every_level = (*found.earlier, (found.linking, found.solution))
    bounds = by_bounds(process, every_level, partial(recovery.proved_lagrangian, process, reading.choice))
    return with_search(reading.evaluation & bounds, found.solution)


def _lotteries(policy: EvaluatedPolicy) -> list[dict[str, Any]]:
    label = policy.process.state_label
    return [{"state": label(state), "actions": lottery} for state, lottery in policy.mixtures.items()]


def _with_conflict(result: Result, solver: LinkedSolver, links: Links, request: Request) -> Result:
    """Name the rows that conflict, and find how near each can come while the others hold."""
    if request.conflict_time == 0:
        return result
    so_far = sum(attempt.seconds for attempt in result.solver.attempts)
    solver = solver.within(request.conflict_time or _CONFLICT_SECONDS + _CONFLICT_SHARE * so_far)
    program = without_goals(links.program, links.levels)
    conflict = conflicts.conflicting_rows(solver, program)
    named = {name: row for name, row in links.rows.items() if row in conflict}
    limits = dict(result.limits)
    notes = list(result.notes)
    if not solver.settings.remaining:
        notes.append("Fewer limits may be at fault. To narrow them down, give `conflict_time` more seconds.")
    # A quantity with few rows in the conflict is the likelier to be the one that is out of reach.
    rows_of = Counter(name.partition("[")[0] for name in named)
    for name in sorted(named, key=lambda name: rows_of[name.partition("[")[0]]):
        row = named[name]
        for among, held in ((range(program.rows), "the others"), (conflict, "the others in this conflict")):
            nearest = conflicts.nearest(solver, program, row, [other for other in among if other != row])
            if nearest is None:
                continue
            condition = f", while {held} hold" if len(among) > 1 else ""
            what = f"level for {name}" if name.startswith("the ") else name
            notes.append(f"The nearest attainable {what} is {number(nearest)}{condition}.")
            if name in limits:
                limits[name] = replace(limits[name], nearest=nearest)
            break
    return replace(result, conflict=tuple(named), limits=limits, notes=tuple(notes))

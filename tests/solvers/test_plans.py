"""The steps that are tried on a program, and their record."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import milp

import optmodels as om
from solvers.adapters import highs
from solvers.plans import integer, linear, loop
from solvers.plans.loop import Outcome, Step
from solvers.program import Program
from solvers.settings import Settings, Tuning
from solvers.solution import Claim, Status
from solvers.solve import solve
from solvers.transforms import big_m
from tests.solvers.models import every_solver, state, with_variables

WYNDOR = Program.of([3, 5], [[1, 0], [0, 2], [3, 2]], row_upper=[4, 12, 18], maximise=True)


def tried(settings):
    return [(attempt.what, attempt.outcome.partition(".")[0]) for attempt in settings.record.attempts]


def spy(monkeypatch, change=lambda count, claim: claim):
    """The list of the programs that HiGHS is given. `change` may alter its claims."""
    given = []
    real = highs.run

    def run(program, *rest):
        given.append(program)
        return change(len(given), real(program, *rest))

    monkeypatch.setattr(highs, "run", run)
    return given


def test_the_loop_skips_stops_and_records():
    def take(how, earlier):
        return None if how == "skip" else Outcome([*(earlier or []), how], Status.FEASIBLE, "Why.", how == "stop")

    settings = Settings()
    steps = [Step(how, how, "") for how in ("first", "skip", "stop", "never")]
    assert loop.follow(steps, take, settings) == ["first", "stop"]
    assert tried(settings) == [("first", "feasible"), ("stop", "feasible")]


def test_the_plans_of_programs():
    tunings = [step.how.tuning for step in linear.plan(500, Settings())]
    assert tunings == ["tight", "tight", "default", "plain", "default"]
    assert len(linear.plan(500, Settings(pivot_limit=300))) == 1
    usual = ["SOLVER", "OWN", "SOLVER_DEFAULT", "SOLVER_PLAIN"]
    assert [step.how.name for step in integer.plan(has_big_m=False)] == usual
    assert [step.how.name for step in integer.plan(has_big_m=True)] == ["SOLVER", "DIVE", "TIGHTER", *usual[1:]]


@pytest.mark.parametrize(("whole", "what"), [(False, "the LP"), (True, "the integer program")])
def test_an_ordinary_program_takes_one_run(monkeypatch, whole, what):
    given = spy(monkeypatch)
    settings = Settings()
    program = replace(WYNDOR, integer=np.full(2, whole), upper=np.full(2, 9.0))
    assert solve(program, settings).objective == 36
    assert (len(given), tried(settings)) == (1, [(what, "optimal")])


def test_an_abandoned_attempt_is_on_record(monkeypatch):
    spy(monkeypatch, lambda count, claim: Claim.failure("It broke down.") if count == 1 else claim)
    m = with_variables("x")
    result = om.solve(state(m, m.x >= 2, minimise=m.x))
    attempts = result.to_dict()["solver"]["attempts"]
    assert [(attempt["what"], attempt["outcome"]) for attempt in attempts] == [
        ("the LP: lightly scaled", "limit. It broke down."),
        ("the LP: equilibrated", "optimal"),
        ("the LP", "optimal"),
    ]
    assert attempts[2]["seconds"] >= attempts[0]["seconds"] + attempts[1]["seconds"]


def test_a_verified_point_is_kept_and_spares_the_test_of_feasibility(monkeypatch):
    given = spy(monkeypatch, lambda count, claim: replace(claim, duals=None) if count == 1 else Claim.failure("No."))
    found = solve(replace(WYNDOR, upper=np.full(2, 9.0)), Settings())
    assert (found.status, found.objective) == ("feasible", 36)
    assert [program.columns for program in given] == [2] * len(linear.WAYS)


def test_the_solvers_own_ray_proves_infeasibility_in_one_run(monkeypatch):
    given = spy(monkeypatch)
    assert solve(WYNDOR.with_rows([[1, 1]], lower=11), Settings()).status == "infeasible"
    assert len(given) == 1


def ring(size):
    """Each variable is to exceed the next, all the way round. One more row is harmless."""
    m = with_variables(" ".join(f"x{i}" for i in range(size)))
    x = [m.component(f"x{i}") for i in range(size)]
    return state(m, *(x[i] - x[(i + 1) % size] >= 1 for i in range(size)), sum(x) >= 1, minimise=x[0])


def test_a_long_conflict_is_narrowed_only_on_request(monkeypatch):
    given = spy(monkeypatch)
    at_once = om.solve(ring(40))
    assert (len(at_once.conflict), len(given), "conflict_time" in at_once.notes[0]) == (40, 1, True)
    narrowed = om.solve(ring(40), conflict_time=60)
    assert (narrowed.conflict, "conflict_time" in narrowed.notes[0]) == (at_once.conflict, False)


def near_ties(seed=0):
    random = np.random.default_rng(seed)
    multiples = random.integers(1, 9, 14)
    weights = multiples * 10**9 + random.integers(1, 90, 14)
    worth = random.integers(10, 99, 14)
    room = int(multiples.sum() // 2) * 10**9 + 5 * 10**8
    best = -milp(-worth, integrality=1, bounds=(0, 1), constraints=([multiples], 0, multiples.sum() // 2)).fun
    return Program.of(worth, [weights], row_upper=room, upper=1, integer=True, maximise=True), round(best)


@every_solver
def test_two_searches_that_agree_settle_what_ours_cannot(monkeypatch, solver):
    monkeypatch.setattr(integer, "_OWN_WORK", 0)
    program, best = near_ties()
    settings = Settings(solver)
    found = solve(program, settings)
    assert (found.status, found.objective, found.rests_on) == ("optimal", best, "the solver's search")
    assert tried(settings)[-2] == ("the integer program: the solver's search, at its own tolerances", "optimal")


@pytest.mark.parametrize(("false", "status"), [(["tight"], "optimal"), (["tight", "default"], "feasible")])
def test_a_search_that_a_better_point_contradicts_does_not_count(monkeypatch, false, status):
    def run(program, settings, start):
        """Under a `false` tuning, it breaks down or claims that nothing fits."""
        if settings.tuning == "default" and "default" in false:
            return Claim.failure("It broke down.")
        claim = real(program, replace(settings, tuning=Tuning.TIGHT), start)
        return replace(claim, values=0 * claim.values, bound=0.0) if settings.tuning in false else claim

    real = highs.run
    monkeypatch.setattr(integer, "_OWN_WORK", 0)
    monkeypatch.setattr(highs, "run", run)
    program, best = near_ties()
    found = solve(program, Settings())
    assert (found.status, found.objective) == (status, best)


def test_sizes_that_shrink_round_a_cycle_of_rows_make_no_big_m():
    """Each of x0 to x2 may be 1e-4 of the others, which says nothing of how small x3 can be."""
    cycle = [[1e-4, -1, 0, 0, 0], [0, 1e-4, -1, 0, 0], [-1, 0, 1e-4, 0, 0]]
    chain = np.eye(12, 17, 5) - np.eye(12, 17, 4)
    chain[0, [0, 4]] = -1, 0
    switch = np.eye(1, 17, 16) - 100 * np.eye(1, 17, 4)
    matrix = np.vstack([np.pad(cycle, ((0, 0), (0, 12))), chain, switch])
    upper = np.where(np.arange(17) < 5, 1.0, np.inf)
    program = Program.of(1.0, matrix, row_upper=0.0, upper=upper, integer=np.arange(17) == 4)
    assert not big_m.unresolved_rows(program).size


def test_raw_gives_highs_the_program_as_it_stands(monkeypatch):
    given = spy(monkeypatch)
    program = Program.of([3e6, 5e6], [[1e-5, 0], [0, 2], [3, 2]], [4e-5, 12, 18], lower=[0, 7], upper=[np.inf, 7])
    settings = Settings(tuning=Tuning.RAW_GAP)
    assert solve(program, settings).objective == pytest.approx(47e6)
    assert (given[0].digest(), settings.record.options) == (program.digest(), [{}])


@pytest.mark.parametrize(
    "false",
    [
        lambda claim: replace(claim, values=np.array([4.0, 3.0])),
        lambda claim: replace(claim, values=np.array([4.0, 6.0])),
        lambda claim: Claim(Status.INFEASIBLE),
    ],
)
def test_a_false_raw_claim_is_not_verified(monkeypatch, false):
    spy(monkeypatch, lambda count, claim: false(claim) if count == 1 else claim)
    found = solve(WYNDOR, Settings(tuning=Tuning.RAW))
    assert (found.status, found.claimed in ("optimal", "infeasible")) == ("limit", True)

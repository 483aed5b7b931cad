import subprocess
import sys
import tempfile
from dataclasses import replace

import numpy as np
import pytest

from solvers.adapters import cbc, highs, registry
from solvers.analysis import ranging
from solvers.errors import InputError
from solvers.program import Basis, Program
from solvers.settings import Settings
from solvers.solution import Claim, Status
from solvers.solve import solve
from tests.cases import ALL_SOLVERS, SOLVERS

WYNDOR = Program.of([3, 5], [[1, 0], [0, 2], [3, 2]], row_upper=[4, 12, 18], maximise=True)
every_solver = pytest.mark.parametrize("solver", ALL_SOLVERS)


@every_solver
@pytest.mark.parametrize("sign", [1, -1])
def test_a_price_is_the_change_in_the_stated_objective(solver, sign):
    solution = solve(replace(WYNDOR, cost=sign * WYNDOR.cost, maximise=sign > 0), Settings(solver))
    assert solution.status == Status.OPTIMAL
    assert solution.objective == pytest.approx(36 * sign)
    assert solution.duals == pytest.approx(sign * np.array([0, 1.5, 1]))


@pytest.mark.parametrize(("solver", "algorithm"), [(s, a) for s in ALL_SOLVERS for a in registry.adapter(s).ALGORITHMS])
def test_every_algorithm_finds_the_optimum(solver, algorithm):
    assert solve(WYNDOR, Settings(solver, algorithm)).objective == pytest.approx(36)


@every_solver
def test_an_integer_program_has_no_prices(solver):
    solution = solve(replace(WYNDOR, integer=np.ones(2, dtype=bool)), Settings(solver))
    assert (solution.status, solution.objective, solution.duals) == (Status.OPTIMAL, 36, None)


@every_solver
@pytest.mark.parametrize(
    ("program", "status"),
    [
        (Program.of([1], [[1]], row_lower=2, upper=1), Status.INFEASIBLE),
        (Program.of([0, 0], [[4, 2]], 3, 3, upper=1, integer=True), Status.INFEASIBLE),
        (Program.of([1], [[1]], row_lower=1, maximise=True), Status.UNBOUNDED),
        (Program.of([1], [[1]], row_lower=1, integer=True, maximise=True), Status.UNBOUNDED),
        (Program.of([-1, 0], [[0, 1], [0, 1]], [2, -np.inf], [np.inf, 1]), Status.INFEASIBLE),
    ],
)
def test_a_program_with_no_optimum_has_a_proved_status_and_no_values(solver, program, status):
    solution = solve(program, Settings(solver))
    assert (solution.status, solution.values, solution.objective) == (status, None, None)


@every_solver
def test_preprocessing_does_not_lose_a_feasible_program(solver):
    rows = [
        [1, 0, 0, 0, 1],
        [1, 0, 0, 1, 0],
        [0, 1, 0, 0, 1],
        [0, 0, 0, 1, 1],
        [0, 0, 1, 0, 0],
        [0, 9000, 7200, 0, 10800],
    ]
    lower, upper = [1, 1, -np.inf, -np.inf, 1, 16200], [1, np.inf, 1, 1, 1, np.inf]
    assert (
        solve(Program.of([0, 0, 0, 1, 1], rows, lower, upper, upper=1, integer=True), Settings(solver)).objective == 0
    )


@every_solver
def test_a_time_limit_is_never_called_optimal(solver):
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))  # a market-split problem
    slack = np.hstack([weights, np.eye(6), -np.eye(6)])
    binary, half = np.arange(62) < 50, weights.sum(axis=1) // 2
    program = Program.of(1.0 * ~binary, slack, half, half, upper=np.where(binary, 1, np.inf), integer=binary)
    solution = solve(program, Settings(solver, time_limit=0.5))
    assert solution.status in (Status.FEASIBLE, Status.LIMIT)
    assert solution.values is None or slack @ solution.values == pytest.approx(half)


@every_solver
def test_the_default_gap_does_not_hide_a_better_point(solver):
    random = np.random.default_rng(1)
    worth, weight = 1e6 + random.random(12), random.integers(5, 30, 12)
    packs = (np.arange(2**12)[:, None] >> np.arange(12)) & 1
    solution = solve(Program.of(worth, [weight], row_upper=100, upper=1, integer=True, maximise=True), Settings(solver))
    assert solution.objective == pytest.approx((packs @ worth)[packs @ weight <= 100].max(), abs=1e-4)


@every_solver
def test_every_digit_comes_back_and_an_unused_variable_has_a_value(solver):
    solution = solve(Program.of([1, 0], [[7, 0]], row_lower=1e6, lower=[0, 2]), Settings(solver))
    assert solution.values == pytest.approx([1e6 / 7, 2], rel=1e-14)
    assert solution.duals == pytest.approx([1 / 7], rel=1e-14)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("unit", [1e-13, 1e16])
def test_numbers_beyond_a_solvers_range_are_scaled_into_it(solver, unit):
    program = replace(WYNDOR, cost=WYNDOR.cost * unit, matrix=WYNDOR.matrix * unit, row_upper=WYNDOR.row_upper * unit)
    assert solve(program, Settings(solver)).values == pytest.approx([2, 6])


def test_an_entry_below_the_default_cut_off_is_kept():
    assert solve(Program.of([0, 1], [[1e-10, 1]], 1, upper=[5e9, np.inf]), Settings()).objective == pytest.approx(0.5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_optimal_basis_needs_no_pivot_and_a_wrong_one_does_no_harm(solver):
    best = Basis(np.array([1, 1], np.int8), np.array([1, 2, 2], np.int8))
    wrong = Basis(np.array([1, 0], np.int8), np.array([2, 1, 1], np.int8))
    settings = Settings(solver)
    assert (solve(WYNDOR, settings, best).status, settings.record.effort.iterations) == ("optimal", 0)
    assert solve(WYNDOR, Settings(solver), wrong).objective == pytest.approx(36)


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        (Claim(Status.OPTIMAL, np.array([40.0, 60.0]), np.zeros(3)), Status.LIMIT),
        (Claim(Status.OPTIMAL, np.array([0.0, 0.0]), np.zeros(3)), Status.FEASIBLE),
        (Claim(Status.INFEASIBLE), Status.LIMIT),
    ],
)
def test_a_solvers_false_claim_is_not_believed(monkeypatch, claim, status):
    def lies(program, *_):
        return claim if program.columns == WYNDOR.columns else Claim.failure("It broke down.")

    monkeypatch.setattr(cbc, "run", lies)
    assert solve(WYNDOR, Settings("cbc")).status == status


@pytest.mark.parametrize(
    "claim", [Claim(Status.OPTIMAL, np.array([40.0, 60.0]), np.zeros(3)), Claim(Status.INFEASIBLE), Claim.failure("?")]
)
def test_a_failed_attempt_is_followed_by_another(monkeypatch, claim):
    claims, run = [claim], highs.run
    monkeypatch.setattr(highs, "run", lambda *args: claims.pop() if claims else run(*args))
    solution = solve(WYNDOR, Settings())
    assert (solution.status, solution.objective) == (Status.OPTIMAL, pytest.approx(36))


def test_nan_is_refused():
    with pytest.raises(InputError, match="column 1 is nan"):
        solve(replace(WYNDOR, cost=np.array([1, np.nan])), Settings())


@every_solver
def test_a_misspelt_option_is_refused(solver):
    with pytest.raises(InputError, match="option"):
        solve(WYNDOR, Settings(solver, options={"nosuchoption": 1}))


def test_an_unknown_or_missing_solver_lists_the_others_and_how_to_install(monkeypatch):
    with pytest.raises(InputError, match="Unknown solver 'zzz'. Available: highs, cbc, scip.*pip install"):
        solve(WYNDOR, Settings("zzz"))
    monkeypatch.setattr(registry, "find_spec", lambda package: package != "pyscipopt")
    with pytest.raises(InputError, match="not installed. Available: highs, cbc.*pip install pyscipopt"):
        solve(WYNDOR, Settings("scip"))


def test_cbc_works_in_a_temporary_folder_with_a_space_and_leaves_nothing(tmp_path, monkeypatch):
    folder = tmp_path / "dossier été"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    assert solve(WYNDOR, Settings("cbc")).objective == pytest.approx(36)
    assert not list(folder.iterdir())


def test_the_number_of_threads_can_change_between_solves():
    assert [solve(WYNDOR, Settings(options={"threads": n})).objective for n in (1, 2, 1)] == pytest.approx([36] * 3)


def test_solving_a_matrix_does_not_import_pyomo():
    code = "import sys, optmodels as om; om.solve(om.example('spare-parts', horizon=3)); print('pyomo' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.parametrize("offset", [0, 1e6, 1e12])
def test_a_cost_range_is_the_same_from_any_origin(offset):
    """Hillier and Lieberman's example: the first profit may lie between 0 and 7.5."""
    rows = np.array([[1.0, 0], [0, 2], [3, 2]])
    sides = np.array([4, 12, 18]) + offset * rows.sum(axis=1)
    program = Program.of([3.0, 5.0], rows, row_upper=sides, lower=offset, maximise=True)
    assert ranging.cost_range(program, solve(program, Settings()), 0) == pytest.approx((0, 7.5))

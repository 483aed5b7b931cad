"""What limits and hand-written rows cost on the full-size spare-parts model."""

from collections.abc import Iterator

import optmodels as om
from benchmarks.measuring import Row, isolated, timed
from formulations.mdp.lp import matrix

CAPS = {"spending": 1600, "spares_used": 12, "downtime": 0.00017}
_STATES_FOR_A_MILLION = 22_500


def limits() -> Iterator[Row]:
    free = isolated(capped, 0).value
    for count, target in ((1, 4), (3, 10)):
        seconds = isolated(capped, count).value
        yield Row(f"{count} binding, over none", f"{seconds:.1f} s, {free:.1f} s", seconds / free, target)
    row = isolated(hand_written)
    yield Row(
        "a Pyomo row, from formulate to result, over no limit", f"{row.value:.0f} s, {free:.1f} s", row.value / free, 15
    )
    yield Row("the same: peak GB", "", row.gigabytes, 6)


def capped(count: int) -> float:
    om.solve(om.example("mdp"))  # imports are not timed
    problem = om.example("spare-parts", limits={name: {"at_most": CAPS[name]} for name in list(CAPS)[:count]})
    return _binding(*timed(om.solve, problem))


def hand_written() -> float:
    import pyomo.environ as pyo

    def edit_and_solve() -> om.Result:
        model = om.formulate(om.example("spare-parts"))
        model.cash = pyo.Constraint(expr=model.total["spending"] <= CAPS["spending"])
        return om.solve(model)

    om.solve(om.example("mdp"))
    return _binding(*timed(edit_and_solve))


def hand_over() -> Iterator[Row]:
    (ours, entries), (plain, _) = (isolated(into_highs, way).value for way in ("ours", "plain"))
    yield Row(f"{entries:,} nonzeros: ours over sum() rules", f"{ours:.2f} s, {plain:.2f} s", ours / plain, 0.333)


def into_highs(way: str) -> tuple[float, int]:
    """From an MDP to a Pyomo model, and from that into HiGHS, without solving."""
    import pyomo.environ as pyo

    from benchmarks import plain
    from solvers.adapters import highs
    from solvers.io import pyomo_io
    from solvers.settings import Settings

    om.solve(om.example("mdp"))
    problem = om.family("random-sparse", _STATES_FOR_A_MILLION)
    program = matrix.occupancy_program(problem.process, problem.process.initial)
    if way == "ours":
        _, seconds = timed(lambda: highs.load(pyomo_io.compile_model(om.formulate(problem)).program, Settings()))
    else:
        _, seconds = timed(lambda: pyo.SolverFactory("highs").set_instance(plain.model_of(program)))
    return seconds, program.matrix.nnz


def _binding(result: om.Result, seconds: float) -> float:
    if not (result.succeeded and all(result.shadow_prices.values())):
        raise RuntimeError(f"Expected a checked optimum at which every row binds: {result!r}, {result.shadow_prices}")
    return seconds

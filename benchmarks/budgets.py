"""A budget for each period: on the spare-parts model, and on fleets of more and more types."""

import math
import statistics
from collections.abc import Iterator
from functools import partial

import optmodels as om
from benchmarks.measuring import Row, in_release, isolated, timed

# Each cap is this share of the mean spending with no limit, so that many of them bind.
_TIGHTNESS = 0.6
_COLD_ALGORITHMS = ("interior", "dual", "primal")
_RUNS = 500


def periods() -> Iterator[Row]:
    plain, capped = isolated(with_caps, 200, 12).value
    yield Row("200 epochs: 17 yearly caps, over none", f"{capped:.1f} s, {plain:.1f} s", capped / plain, 8)
    yield Row("70 epochs with a cap on each: seconds", "", isolated(with_caps, 70, 1).value[1], 60)


def with_caps(horizon: int, every: int) -> tuple[float, float]:
    om.solve(om.example("mdp"))  # imports are not timed
    free, plain = timed(lambda: om.solve(om.example("spare-parts", horizon=horizon)))
    limits = {"spending": {"at_most": _TIGHTNESS * every * free.by_epoch["spending"].mean(), "every": every}}
    del free
    result, seconds = timed(lambda: om.solve(om.example("spare-parts", horizon=horizon, limits=limits)))
    _require_optimum(result)
    return plain, seconds


def fleets() -> Iterator[Row]:
    runs = {types: isolated(solved, types) for types in (100, 1_000, 10_000)}
    seconds = {types: run.value[0] for types, run in runs.items()}
    cold, algorithm = math.inf, ""
    for candidate in _COLD_ALGORITHMS:
        taken, objective = isolated(solved_cold, candidate, min(cold, 600.0)).value
        if objective is not None and not math.isclose(objective, runs[100].value[1], rel_tol=1e-7):
            raise RuntimeError("The two routes did not reach the same optimum.")
        if objective is not None and taken < cold:
            cold, algorithm = taken, candidate
    measured = f"{cold:.1f} s ({algorithm}), {seconds[100]:.2f} s"
    yield Row("100 types: time inside cold HiGHS, over our whole solve", measured, cold / seconds[100], 10, True)
    for few, many in ((100, 1_000), (1_000, 10_000)):
        measured = f"{seconds[few]:.1f} s, {seconds[many]:.1f} s"
        yield Row(f"{few:,} to {many:,} types", measured, seconds[many] / seconds[few], 12)
    yield Row("10,000 types and 100,000 bridges: seconds", "", seconds[10_000], 60)
    yield Row("the same: peak GB", "", runs[10_000].gigabytes, 4)
    for types in (10, 100, 300):
        gap, worst_first = isolated(simulated, types).value
        what = f"{10 * types:,} bridges: simulated cost above the bound, in %"
        yield Row(what, f"worst first: {100 * worst_first:.1f}", 100 * gap, 1 if types >= 100 else None)


def forecasts() -> Iterator[Row]:
    before, now = (way(simulating, 1_000).value for way in (in_release, isolated))
    what = "10,000 bridges, 100 runs by the plan and worst first: the last release's time, over ours"
    yield Row(what, f"{before:.1f} s, {now:.1f} s", before / now, 5, True)
    without, whole = isolated(forecasting, 1_000).value
    measured = f"{whole:.1f} s, {without:.1f} s"
    yield Row("10,000 bridges: a solve with its forecast, over one without", measured, whole / without, 2)


def simulating(types: int) -> float:
    result = om.solve(om.family("bridges", types))
    om.simulate(result, 2)  # compiling is not timed
    return timed(lambda: om.simulate(result, 100).worst_first)[1]


def forecasting(types: int) -> tuple[float, float]:
    """Without the forecast there is no check either, so the check's time counts against the forecast."""
    om.solve(om.family("bridges", 100, seed=1))
    pairs = [[timed(partial(_solve_bridges, types, check))[1] for check in (False, True)] for _ in range(3)]
    without, whole = map(statistics.median, zip(*pairs, strict=True))
    return without, whole


def _solve_bridges(types: int, check: bool) -> None:
    om.solve(om.family("bridges", types), check=check)


def solved(types: int) -> tuple[float, float]:
    """From the tables to a checked optimum, its work list and its forecast. Loading the compiled loops is not timed."""
    om.solve(om.family("bridges", 100, seed=1))
    result, seconds = timed(lambda: om.solve(om.family("bridges", types)))
    _require_optimum(result)
    return seconds, result.objective


def solved_cold(algorithm: str, time_limit: float) -> tuple[float, float | None]:
    result = om.solve(om.family("bridges", 100), cold=True, algorithm=algorithm, time_limit=time_limit)
    return result.solver.seconds, result.objective if result.succeeded else None


def simulated(types: int) -> tuple[float, float]:
    simulation = om.simulate(om.solve(om.family("bridges", types)), _RUNS)
    if any(simulation.missed.values()):
        raise RuntimeError("A run overspent its budget.")
    return simulation.gap, simulation.worst_first.gap


def _require_optimum(result: om.Result) -> None:
    if not (result.succeeded and any(result.shadow_prices.values())):
        raise RuntimeError(f"Expected a checked optimum at which some limit binds: {result!r}")

"""What a few limits cost on everyday models, and what else a deadline must cover."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import optmodels as om
from benchmarks.measuring import Row, isolated, timed
from optmodels.studies import bridges
from tests import everyday

MODELS: dict[str, Callable[..., om.MDP]] = {
    "ageing, 9,000 states, discount 0.9999": partial(everyday.ageing, 300, 30, discount=0.9999),
    "the same, average": partial(everyday.ageing, 300, 30, criterion="average"),
    "4 components, 10,000 states, discount 0.99": partial(everyday.components, 4, 10, discount=0.99),
    "a mission, 40,200 states, total": partial(everyday.mission, 200),
}
# Each limit is this share of what the free optimum uses.
_TIGHTNESS = 0.93
_ASSETS = 5_000


def everyday_limits() -> Iterator[Row]:
    for name in MODELS:
        plain, one, three, binding = isolated(with_limits, name).value
        yield Row(f"{name}: one limit, over none", f"{one:.2f} s, {plain:.2f} s", one / plain, 12)
        yield Row(f"three limits, of which {binding} bind, over none", f"{three:.2f} s", three / plain, 40)


def with_limits(name: str) -> tuple[float, float, float, int]:
    """The three limits are on what is spent in each of three groups of states. Building the model is not timed."""
    problem = MODELS[name](in_parts=True)
    totals = om.solve(problem).totals
    plain = statistics.median(_seconds(problem.replace())[1] for _ in range(3))
    seconds = []
    for names in (["spend"], everyday.PARTS):
        limited = problem.replace(limits={name: {"at_most": _TIGHTNESS * totals[name]} for name in names})
        result, taken = _seconds(limited)
        seconds.append(taken)
    return plain, seconds[0], seconds[1], sum(map(bool, result.shadow_prices.values()))


def _seconds(problem: om.MDP) -> tuple[om.Result, float]:
    _ = problem.process
    result, seconds = timed(om.solve, problem)
    if not result.succeeded:
        raise RuntimeError(f"Expected a checked optimum: {result!r}")
    return result, seconds


def deadlines() -> Iterator[Row]:
    om.solve(om.family("bridges", 100, seed=1))  # compiling is not timed
    result, seconds = timed(partial(om.solve, _fleet(200, 0.14), time_limit=3))
    yield Row(
        "5,000 bridges of 200 types, a budget and a floor: seconds, over a limit of 3", result.status, seconds / 3, 1.5
    )
    result, seconds = timed(om.solve, _fleet(10, 0.001))
    yield Row("10 types and a floor out of reach: seconds", ", ".join(result.conflict), seconds, 10)
    for what, problem, quantity in (
        ("3 components", everyday.components(3, 10, discount=0.99), "spend"),
        ("5,000 bridges of 10 types", _fleet(10, None), "poor"),
    ):
        curve, seconds = timed(om.frontier, problem, quantity)
        yield Row(f"The frontier of {what}: seconds", f"{len(curve.corners)} corners", seconds, 20)


def _fleet(types: int, poor_share: float | None) -> om.Fleet:
    """From the fifth year on, at most that share of the fleet may be poor."""
    fleet = bridges.stock(types, _ASSETS, np.random.default_rng(0))
    if poor_share is None:
        return fleet
    size = float(fleet.process.start.sum())
    return fleet.replace(**{"limits.poor": {"at_most": [size] * 4 + [poor_share * size] * 26, "every": 1}})

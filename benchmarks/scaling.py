"""How time grows with size, and shrinks with a second job."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import optmodels as om
from benchmarks.measuring import Measured, Row, command, isolated, timed

_BLOCK_STATES, _BLOCKS = 500, 16


def tenfold() -> Iterator[Row]:
    def solve(horizon: int, *flags: str) -> Measured:
        return command("solve", "--example", "spare-parts", "--set", f"horizon={horizon}", *flags)

    def row(what: str, small: float, large: float, target: float) -> Row:
        return Row(what, f"{small:.3g} s, {large:.3g} s", large / small, target)

    yield row("spare-parts command, 20 to 200 epochs", solve(20).seconds, solve(200).seconds, 12)
    short, long = (solve(horizon, "--route", "epochs") for horizon in (200, 2_000))
    yield row("the same, 200 to 2,000 epoch by epoch", short.seconds, long.seconds, 12)
    yield Row("2,000 epochs: peak GB", "", long.gigabytes, 4)
    yield row(
        "obsolescence, 100 to 1,000 units",
        *(isolated(solving, "obsolescence", {"units": n}).value for n in (100, 1_000)),
        15,
    )
    grids = ({"intervals": np.linspace(0.05, 0.5, n).tolist()} for n in (50, 500))
    yield row(
        "replacement-interval, 50 to 500 intervals",
        *(isolated(solving, "replacement-interval", g).value for g in grids),
        20,
    )


def tables() -> Iterator[Row]:
    small, large = (isolated(reading, rows).value for rows in (10**5, 10**6))
    yield Row("reading a table, 100,000 to 1,000,000 rows", f"{small:.3g} s, {large:.3g} s", large / small, 12)


def solving(name: str, keys: dict[str, Any]) -> float:
    """The best of three, after the imports."""
    return min(timed(lambda: _checked(om.solve(om.example(name, **keys))))[1] for _ in range(3))


def reading(rows: int) -> float:
    random, states = np.random.default_rng(0), rows // 8
    lines = (
        f"s{row // 8},{('run', 'repair')[row // 4 % 2]},s{target},0.25,{cost:.6f}\n"
        for row, (target, cost) in enumerate(
            zip(random.integers(states, size=rows), 1000 * random.random(rows), strict=True)
        )
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        path.write_text("state,action,next_state,probability,cost\n" + "".join(lines))
        return min(timed(lambda: om.load(path, discount=0.9))[1] for _ in range(3))


def stationary() -> Iterator[Row]:
    for family, states, target in (
        ("random-sparse", 10**4, None),
        ("random-sparse", 10**5, 10),
        ("random-sparse", 10**6, None),
        ("machine-fleet", 10**5, None),
    ):
        run = isolated(lp_and_iteration, family, states)
        lp, iteration = run.value
        what = f"{family}, {states:,} states"
        yield Row(f"{what}: LP over policy iteration", f"{lp:.3g} s, {iteration:.3g} s", lp / iteration, target)
        if states == 10**6:
            yield Row(f"{what}: peak GB", "", run.gigabytes, 8)
    whole, split = isolated(whole_and_blocks).value
    yield Row(
        f"{_BLOCKS} blocks of {_BLOCK_STATES} states: one LP over block by block",
        f"{whole:.3g} s, {split:.3g} s",
        whole / split,
    )


def lp_and_iteration(family: str, states: int) -> list[float]:
    """The best of three, or one run of a million states. Imports and compiling are not timed."""
    om.solve(om.family(family, 10**5 if family == "machine-fleet" else 10**4))
    problem = om.family(family, states)

    def seconds(method: str) -> float:
        return timed(lambda: _checked(om.solve(problem.replace(), method=method)))[1]

    return [min(seconds(method) for _ in range(3 if states < 10**6 else 1)) for method in ("lp", "policy-iteration")]


def whole_and_blocks() -> list[float]:
    """Random sparse blocks, each of which leaks into the next."""
    parts = [om.family("random-sparse", _BLOCK_STATES, seed=seed).process.stacked for seed in range(_BLOCKS)]
    within = sparse.block_diag([part.transition for part in parts], format="csr")
    pairs = np.arange(within.shape[0])
    moves = 0.9 * within + 0.1 * within[np.minimum(pairs + parts[0].pairs, pairs[-1])]
    problem = om.MDP.from_pairs(
        np.concatenate([part.reward for part in parts]), moves, *np.divmod(pairs, 5), discount=0.95
    )
    om.solve(om.example("mdp"))
    return [timed(lambda r=route: _checked(om.solve(problem, route=r)))[1] for route in ("matrix", "blocks")]


def jobs() -> Iterator[Row]:
    sweep = "sweep", "--example", "spare-parts", "--set", "horizon=60", "--vary", "price=600:1060:20"
    one, two = (command(*sweep, "--jobs", str(count)).seconds for count in (1, 2))
    yield Row("a sweep of 24 solves of 60 epochs: one job over two", f"{one:.1f} s, {two:.1f} s", one / two, 1.6, True)


def _checked(result: om.Result) -> None:
    if not result.succeeded:
        raise RuntimeError(f"Expected a checked optimum: {result!r}")


def rules() -> Iterator[Row]:
    small, large = (isolated(_build_from_rules, pairs).value for pairs in (10**5, 10**6))
    yield Row("plain rules, 100,000 pairs: seconds", "", small, 3)
    yield Row("plain rules, 100,000 to 1,000,000 pairs", f"{small:.3g} s, {large:.3g} s", large / small, 12)


def _build_from_rules(pairs: int) -> float:
    top = pairs // 200 - 1
    build = om.MDP.from_rules
    began = time.perf_counter()
    build(
        states={"wear": range(50), "stock": range(top + 1)},
        actions={"repair": [False, True], "order": range(2)},
        allowed=lambda s, a: a.repair <= s.stock and s.stock - a.repair + a.order <= top,
        act=lambda s, a: {"wear": 0 if a.repair else s.wear, "stock": s.stock - a.repair + a.order},
        drift=lambda s: [(0.7, {}), (0.3, {"wear": min(s.wear + 1, 49)})],
        cost=lambda s, a: 5 * s.wear + 8 * a.repair + 2 * a.order + s.stock,
        quantities={"empty": lambda s, a: s.stock == 0},
        discount=0.95,
    )
    return time.perf_counter() - began

"""Value and policy iteration, with our check on, beside QuantEcon's DiscreteDP.

Only the solve is timed, not the building of each library's model, nor the compiling of either's loops. Both are asked
for values within 1e-9 of their size. A run counts only if its values are within 1e-8 of a checked reference.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import optmodels as om
from benchmarks.measuring import Row, isolated

FAMILIES = ("random-sparse", "machine-fleet")
SIZES = (10**3, 10**4, 10**5, 10**6)
DISCOUNTS = (0.9, 0.99, 0.999)
HORIZON = 100
ASKED, ACCEPTED = 1e-9, 1e-8
_REPEATS, _LONG_SECONDS = 7, 1.0
# Past these sizes a method is far behind its library's best, and is not run.
_EXACT_STATES, _SLOW_STATES = 10**3, 10**4

# Builds a library's model, untimed, and returns the call that solves it and gives its values.
Contender = Callable[[], Callable[[], Any]]


def run() -> Iterator[Row]:
    ratios = []
    for family in FAMILIES:
        for size in SIZES:
            for case, ours, peer in isolated(race, family, size).value:
                ratios.append(ours / peer)
                target = 1.2 if size >= 10**4 else None
                yield Row(f"{family}, {size:,} states, {case}", f"{ours:.3g} s, {peer:.3g} s", ours / peer, target)
    yield Row("geometric mean", f"{len(ratios)} cases", math.exp(np.log(ratios).mean()), 0.7)


def race(family: str, size: int) -> list[tuple[str, float, float]]:
    """For each case: the time of our faster method, and of QuantEcon's fastest."""
    import quantecon  # noqa: F401 - with Numba loaded, our smaller problems use their compiled loops too

    base = om.family(family, size)
    om.solve(om.family(family, 1_000), method="policy-iteration")
    cases = {f"discount {discount}": base.replace(discount=discount) for discount in DISCOUNTS}
    cases[f"{HORIZON} epochs"] = base.replace(discount=0.99, horizon=HORIZON)
    results = []
    for case, problem in cases.items():
        reference = _ours(problem, "policy-iteration")()[: problem.table.stages[0].size].copy()
        epsilon = ASKED * np.abs(reference).min()
        finite = problem.horizon is not None
        methods = ["policy-iteration"] + ["value-iteration"] * (size <= _SLOW_STATES and not finite)
        theirs = ["backward"] if finite else ["mpi"] + ["vi", "pi"] * (size <= _EXACT_STATES)
        ours = min(_seconds(lambda p=problem, m=method: _ours(p, m), reference) for method in methods)
        peer = min(_seconds(lambda p=problem, m=method, e=epsilon: _quantecon(p, m, e), reference) for method in theirs)
        results.append((case, ours, peer))
    return results


def _seconds(contender: Contender, reference: np.ndarray) -> float:
    """The best of a few runs, or one run if it is long. Infinite if the values are not accurate."""
    best, spent = math.inf, 0.0
    for _ in range(_REPEATS):
        solve = contender()
        began = time.perf_counter()
        values = solve()
        seconds = time.perf_counter() - began
        if np.allclose(values[: len(reference)], reference, ACCEPTED, 0):
            best = min(best, seconds)
        spent += seconds
        if spent > _LONG_SECONDS:
            break
    return best


def _ours(problem: Any, method: str) -> Callable[[], Any]:
    fresh = problem.replace()
    fresh.process  # noqa: B018 - built here, outside the timing

    def solve() -> Any:
        result = om.solve(fresh, method=method)
        if not result.check.passed:
            raise RuntimeError(f"Expected a checked optimum: {result!r}")
        return result.plan.values

    return solve


def _quantecon(problem: Any, method: str, epsilon: float) -> Callable[[], Any]:
    from quantecon.markov import DiscreteDP, backward_induction

    stage = problem.table.stages[0]
    model = DiscreteDP(stage.reward, stage.transition, problem.discount, stage.state, stage.action.astype(np.int32))
    backward_induction(model, 1)  # compiles its kernels
    model.solve("mpi", max_iter=1, k=1)
    if method == "backward":
        return lambda: backward_induction(model, HORIZON)[0][0]
    return lambda: model.solve(method, epsilon=epsilon, max_iter=10**6).v

"""Value and policy iteration beside QuantEcon, mdpsolver and pymdptoolbox.

Only the solve is timed, not the building of each library's model. Every library is asked for values within
1e-9 of their size. A run counts only if its values are within 1e-8 of a reference with a proved bound.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import optmodels as om
from benchmarks.measuring import Row, isolated
from formulations.mdp.dp import iteration
from solvers.program import Settings

FAMILIES = ("random-sparse", "machine-fleet")
SIZES = (10**3, 10**4, 10**5, 10**6)
DISCOUNTS = (0.9, 0.99, 0.999)
HORIZON = 100
_REPEATS, _LONG_SECONDS = 5, 0.5
ASKED, ACCEPTED = 1e-9, 1e-8
# Past these sizes a method is far behind its rivals, or its input no longer fits, and it is not run.
_EXACT_STATES, _SLOW_STATES, _LISTED_STATES = 10**3, 10**4, 10**5

# Builds a library's model, untimed, and returns the call that solves it and gives its values.
Contender = Callable[[], Callable[[], Any]]


def run() -> Iterator[Row]:
    ratios = []
    for family in FAMILIES:
        for size in SIZES:
            for case, ours, best, peers in isolated(race, family, size).value:
                ratios += [ours / best] if size >= 10**4 else []
                yield Row(
                    f"{family}, {size:,} states, {case}",
                    f"{ours:.3g} s; {peers}",
                    ours / best,
                    1 if size >= 10**4 else None,
                )
    yield Row("geometric mean from 10,000 states up", f"{len(ratios)} cases", math.exp(np.log(ratios).mean()), 0.5)


def race(family: str, size: int) -> list[tuple[str, float, float, str]]:
    """For each case: our faster method's time, the fastest peer's, and each peer's in words."""
    base, results = om.family(family, size), []
    cases = {f"discount {discount}": base.replace(discount=discount) for discount in DISCOUNTS}
    for case, problem in {**cases, f"{HORIZON} epochs": base.replace(discount=0.99, horizon=HORIZON)}.items():
        process = problem.process
        proved = iteration.by_value_iteration(process, Settings(), guess=iteration.fastest_optimum(process).values)
        reference = proved.values[: process.stages[0].size].copy()
        times = {
            name: min(_seconds(contender, reference) for contender in ways)
            for name, ways in _contenders(problem, ASKED * np.abs(reference).min()).items()
            if ways
        }
        ours = times.pop("optmodels")
        results.append(
            (case, ours, min(times.values()), ", ".join(f"{name} {seconds:.3g}" for name, seconds in times.items()))
        )
    return results


def _contenders(problem: Any, epsilon: float) -> dict[str, list[Contender]]:
    size, finite = problem.table.stages[0].size, problem.process.finite
    methods = ["value-iteration"] * (finite or size <= _SLOW_STATES) + ["policy-iteration"] * (not finite)
    quantecon = ["backward"] if finite else ["mpi"] + ["vi", "pi"] * (size <= _EXACT_STATES)
    mdpsolver = [] if finite or size > _LISTED_STATES else ["mpi"] + ["pi", "vi"] * (size <= _EXACT_STATES)
    return {
        "optmodels": [lambda method=method: _ours(problem, method) for method in methods],
        "QuantEcon": [lambda method=method: _quantecon(problem, method, epsilon) for method in quantecon],
        "mdpsolver": [lambda method=method: _mdpsolver(problem, method, epsilon) for method in mdpsolver],
        "pymdptoolbox": [lambda: _pymdptoolbox(problem)] * (size <= _EXACT_STATES),
    }


def _seconds(contender: Contender, reference: np.ndarray) -> float:
    """The best of a few runs, or one run if it is long. Infinite if the values are not accurate."""
    best = math.inf
    for _ in range(_REPEATS):
        solve = contender()
        began = time.perf_counter()
        values = solve()
        seconds = time.perf_counter() - began
        if np.allclose(np.asarray(values() if callable(values) else values)[: len(reference)], reference, ACCEPTED, 0):
            best = min(best, seconds)
        if seconds > _LONG_SECONDS:
            break
    return best


def _ours(problem: Any, method: str) -> Callable[[], Any]:
    """The check is off, since no peer has one."""
    fresh = problem.replace()
    fresh.process  # noqa: B018 - built here, outside the timing
    return lambda: om.solve(fresh, method=method, check=False).plan.values


def _quantecon(problem: Any, method: str, epsilon: float) -> Callable[[], Any]:
    from quantecon.markov import DiscreteDP, backward_induction

    stage = problem.table.stages[0]
    model = DiscreteDP(stage.reward, stage.transition, problem.discount, stage.state, stage.action.astype(np.int32))
    backward_induction(model, 1)  # compiles its kernels
    model.solve("mpi", max_iter=1, k=1)
    if method == "backward":
        return lambda: backward_induction(model, HORIZON)[0][0]
    return lambda: model.solve(method, epsilon=epsilon, max_iter=10**6).v


def _mdpsolver(problem: Any, method: str, epsilon: float) -> Callable[[], Any]:
    import mdpsolver

    stage, model = problem.table.stages[0], mdpsolver.model()

    def nested(entries: np.ndarray, starts: np.ndarray) -> list[Any]:
        flat, cuts = entries if isinstance(entries, list) else entries.tolist(), starts.tolist()
        return [flat[cuts[i] : cuts[i + 1]] for i in range(len(cuts) - 1)]

    moves = stage.transition
    chances, targets = (nested(nested(part, moves.indptr), stage.first) for part in (moves.data, moves.indices))
    model.mdp(problem.discount, nested(stage.reward, stage.first), tranMatProbs=chances, tranMatColumns=targets)
    return lambda: model.solve(method, epsilon, makeFinalCheck=False) or model.getValueVector


def _pymdptoolbox(problem: Any) -> Callable[[], Any]:
    """It needs every action in every state, so a missing one repeats the first."""
    from mdptoolbox import mdp
    from scipy import sparse

    stage = problem.table.stages[0]
    pair = np.repeat(stage.first[:-1, None], len(stage.actions), axis=1)
    pair[stage.state, stage.action] = np.arange(stage.pairs)
    moves = [sparse.csr_matrix(stage.transition[column]).toarray() for column in pair.T]
    with warnings.catch_warnings(action="ignore"):
        if problem.horizon:
            model = mdp.FiniteHorizon(np.array(moves), stage.reward[pair], problem.discount, HORIZON)
            return lambda: model.run() or model.V[:, 0]
        model = mdp.PolicyIteration(np.array(moves), stage.reward[pair], problem.discount)
    return lambda: model.run() or model.V

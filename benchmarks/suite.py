"""A folder of public MDPs with known values, and Storm beside us on its large totals.

The folder has `index.csv`, with the columns name, states, criterion, discount, minimise, start and reference; and
for each problem `NAME.npz`, with its transitions by rows (data, indices, indptr), reward, state and action.
"""

import csv
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import optmodels as om
from benchmarks.measuring import Row, timed

ACCEPTED = 1e-6
_LARGE = 10_000
_REPEATS, _LONG_SECONDS = 3, 1.0


def entries(folder: Path) -> list[dict[str, str]]:
    with (folder / "index.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def problem_of(folder: Path, entry: dict[str, str], seed: int | None = None) -> om.MDP:
    """With a `seed`, the states are renumbered at random."""
    arrays, size = np.load(folder / f"{entry['name']}.npz"), int(entry["states"])
    number = np.arange(size) if seed is None else np.random.default_rng(seed).permutation(size)
    reward = arrays["reward"]
    moves = sparse.csr_array((arrays["data"], number[arrays["indices"]], arrays["indptr"]), shape=(len(reward), size))
    return om.MDP.from_pairs(
        reward,
        moves,
        number[arrays["state"]],
        arrays["action"],
        criterion=entry["criterion"],
        discount=float(entry["discount"]) if entry["discount"] else None,
        minimise=entry["minimise"] == "1",
        start=int(number[int(entry["start"])]),
    )


def is_right(objective: float | None, entry: dict[str, str]) -> bool:
    return objective is not None and math.isclose(objective, float(entry["reference"]), rel_tol=ACCEPTED)


def answers(folder: Path) -> Iterator[Row]:
    listed = entries(folder)
    for seed, order in ((None, "as numbered"), (0, "renumbered")):
        unproved: dict[str, list[str]] = {"lp": [], "policy-iteration": [], "value-iteration": []}
        wrong = []
        for entry in listed:
            problem = problem_of(folder, entry, seed)
            for method, names in unproved.items():
                result = om.solve(problem.replace(), method=method, time_limit=60)
                if not result.succeeded:
                    names.append(entry["name"])
                elif not is_right(result.objective, entry):
                    wrong.append(f"{entry['name']} by {method}")
        yield Row(f"{len(listed)} problems, {order}: wrong", ", ".join(wrong), len(wrong), 0)
        for method, names in unproved.items():
            yield Row(f"not proved by {method}", ", ".join(names), len(names), None if "value" in method else 0)


def against_storm(folder: Path) -> Iterator[Row]:
    """Each side starts from its own matrix. Our time includes the graph work, the proof and the check."""
    ratios: dict[str, list[float]] = {"policy-iteration": [], "lp": []}
    large = [entry for entry in entries(folder) if entry["criterion"] == "total" and int(entry["states"]) >= _LARGE]
    om.solve(problem_of(folder, max(large, key=lambda entry: int(entry["states"]))))  # compiling is not timed
    for entry in large:
        problem = problem_of(folder, entry)
        storm = _best_time(_storm(problem, int(entry["start"])), entry)
        ours = {method: _best_time(_ours(problem, method), entry) for method in ratios}
        for method, seconds in ours.items():
            ratios[method].append(seconds / storm)
        measured = f"Storm {storm:.3g} s, policy iteration {ours['policy-iteration']:.3g} s, LP {ours['lp']:.3g} s"
        yield Row(f"{entry['name']}, {int(entry['states']):,} states", measured, ratios["policy-iteration"][-1])
    for (method, found), target in zip(ratios.items(), (1.5, 6), strict=True):
        yield Row(f"{method} over Storm: geometric mean", f"{len(found)} cases", math.exp(np.log(found).mean()), target)


def _best_time(solve: Callable[[], float | None], entry: dict[str, str]) -> float:
    best = math.inf
    for _ in range(_REPEATS):
        objective, seconds = timed(solve)
        if not is_right(objective, entry):
            raise RuntimeError(f"{entry['name']}: {objective} is not the reference value.")
        best = min(best, seconds)
        if seconds > _LONG_SECONDS:
            break
    return best


def _ours(problem: om.MDP, method: str) -> Callable[[], float | None]:
    def solve() -> float | None:
        result = om.solve(problem.replace(), method=method)
        return result.objective if result.succeeded else None

    return solve


def _storm(problem: Any, start: int) -> Callable[[], float]:
    """In its sound mode, at a precision of 1e-9."""
    import stormpy

    storage, stage, minimise = stormpy.developer.storage, problem.table.stages[0], problem.table.sign < 0
    moves = stage.transition.tocoo()
    builder = storage.SparseMatrixBuilder[float](
        rows=stage.pairs, columns=stage.size, entries=moves.nnz, has_custom_row_grouping=True, row_groups=stage.size
    )
    builder.add_next_values(moves.row.tolist(), moves.col.tolist(), moves.data.tolist(), stage.first[:-1].tolist())
    moving = np.bincount(stage.state[moves.row], moves.col != stage.state[moves.row], stage.size) > 0
    absorbing = np.flatnonzero(~moving & (stage.best(np.abs(stage.reward)) == 0))
    labels = storage.StateLabeling(stage.size)
    for label, states in (("init", [start]), ("end", absorbing.tolist())):
        labels.add_label(label)
        for state in states:
            labels.add_label_to_state(label, state)
    amounts = (problem.table.sign * stage.reward + 0.0).tolist()
    rewards = {"r": storage.SparseRewardModel[float](optional_state_action_reward_vector=amounts)}
    model = storage.SparseMdp[float](storage.SparseModelComponents[float](builder.build(), labels, rewards))
    [formula] = stormpy.parse_properties('Rmin=? [F "end"]' if minimise else "Rmax=? [C]")
    environment = stormpy.environments.sound()
    for solver in (environment.solver().min_max(), environment.solver().native()):
        solver.precision = stormpy.environments.Rational("1/1000000000")
    return lambda: stormpy.model_checking(model, formula, environment=environment)[start]

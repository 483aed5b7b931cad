"""The papers' largest models: the whole command, and the solve against plain Pyomo."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

import optmodels as om
from benchmarks.measuring import Row, command, isolated, timed
from formulations.mdp.lp import matrix

# Plain Pyomo's time about triples with each step of the horizon, so the step after this long would take minutes.
_LAST_STEP_SECONDS = 60
_REPEATS = 3


def commands() -> Iterator[Row]:
    for name in ("spare-parts", "investment"):
        runs = [command("solve", "--example", name) for _ in range(_REPEATS)]
        seconds = sorted(run.seconds for run in runs)[_REPEATS // 2]
        yield Row(f"{name}: peak GB", f"{seconds:.1f} s", max(run.gigabytes for run in runs), 2)
    cbc = command("solve", "--example", "spare-parts", "--solver", "cbc")
    yield Row("spare-parts on CBC, epoch by epoch: peak GB", f"{cbc.seconds:.0f} s", cbc.gigabytes)
    fine = command("solve", "--example", "investment", "--set", "profit_step=0.01")
    yield Row("investment at step 0.01: peak GB", f"{fine.seconds:.0f} s", fine.gigabytes, 4)


def against_plain_pyomo() -> Iterator[Row]:
    for horizon in count(8, 2):
        plain, ours = isolated(both_ways, horizon).value
        last = plain > _LAST_STEP_SECONDS
        yield Row(
            f"{horizon} epochs: plain Pyomo over om.solve",
            f"{plain:.1f} s, {ours:.2f} s",
            plain / ours,
            100 if last else None,
            True,
        )
        if last:
            return


def both_ways(horizon: int) -> tuple[float, float]:
    """The same LP, with weight 1 on every state. Imports are not timed."""
    import pyomo.environ as pyo

    from benchmarks import plain

    om.solve(om.example("spare-parts", horizon=3))
    result, ours = timed(lambda: om.solve(om.example("spare-parts", horizon=horizon)))
    program = matrix.occupancy_program(result.plan.process, np.ones(result.plan.process.size))

    def usual() -> float:
        model = plain.model_of(program)
        pyo.SolverFactory("highs").solve(model)
        return model.objective()

    objective, seconds = timed(usual)
    if not math.isclose(objective, result.values.sum(), rel_tol=1e-6):
        raise RuntimeError("The two routes did not reach the same optimum.")
    return seconds, ours

"""Policy iteration for large discounted MDPs, which evaluates each policy only as well as is needed.

While many states still change their action, a rough evaluation serves as well as an exact one. Only the
differences between values matter until the end, when MacQueen's bounds supply the common level. That spares
the slow convergence of the level, which is what makes a discount near 1 hard.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from formulations import tolerances
from formulations.mdp import products
from formulations.mdp.bellman import Bellman
from formulations.mdp.greedy import tie_tolerance
from formulations.mdp.linear import fixed_point
from formulations.mdp.process import Process
from formulations.mdp.value_iteration import Sweep, precision
from solvers.program import Floats, Integers

# An evaluation shrinks the residual by this factor, or by the share of states that changed if that is less.
_ROUGH = 0.1
# A chain on which this many steps are not enough mixes slowly, and is solved directly.
_MOST_STEPS = 400
_STEPS_PER_LOOK = 4


def rounds(process: Process, choice: Integers | None = None) -> Iterator[Sweep]:
    stage, discount = process.whole, process.discount
    bellman = Bellman(stage, discount, tie_tolerance(process), sweeping=False)
    choice = stage.argmax(stage.reward) if choice is None else choice
    chain, values = stage.successors(choice), stage.reward[choice]
    goal = _ROUGH * float(np.ptp(values))
    while True:
        values = _evaluate(chain, stage.reward[choice], discount, values, goal)
        updated = bellman(values)
        sweep = Sweep.discounted(values, updated, discount, bellman.choice)
        yield sweep
        changed = np.count_nonzero(bellman.choice != choice) / len(choice)
        if changed:
            choice = bellman.choice
            chain = stage.successors(choice)
        # The bound is the residual's span times discount / (2 - 2 discount).
        final = (1 - discount) * precision(process, sweep.values)
        if not changed:  # this is likely the last policy, and ties are told apart more finely than values
            final = max(final / 100, tolerances.ROUNDING * np.abs(updated).max())
        values, goal = updated, max(final, min(_ROUGH, changed) * (1 - discount) * sweep.bound)


def _evaluate(chain: sparse.csr_array, reward: Floats, discount: float, values: Floats, goal: float) -> Floats:
    """The policy's values, up to a constant, with a residual whose span is within `goal`."""
    product = products.threaded(discount * chain)
    values = values - values.mean()
    for _ in range(_MOST_STEPS // _STEPS_PER_LOOK):
        for _ in range(_STEPS_PER_LOOK):
            before, values = values, product(values)
            values += reward
        if np.ptp(values - before) <= goal:
            return values
    return fixed_point(chain, reward, discount)

"""Policy iteration for large discounted MDPs, which evaluates each policy only as well as is needed.

While many states still change their action, a rough evaluation serves as well as an exact one. It is by Gauss-Seidel
sweeps, after each of which the values' common level is corrected. That spares the slow convergence of the level,
which is what makes a discount near 1 hard.
"""

import numpy as np

from formulations import tolerances
from formulations.mdp.compiling import Kernel
from formulations.mdp.dp.bellman import Bellman, ChosenRows, tie_tolerance
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.stage import Stage
from solvers.program import Floats
from solvers.settings import Settings

# An evaluation shrinks the residual by this factor, or by the share of states that changed if that is less.
_ROUGH = 0.1
# A chain that needs more sweeps than this is a narrow one, which is better solved by blocks.
_MOST_SWEEPS = 300
_MOST_ROUNDS = 100


def solve(stage: Stage, discount: float, settings: Settings) -> Optimum:
    """It gives up, as not converged, on a chain that mixes slowly."""
    bellman = Bellman(stage, discount, tie_tolerance(discount))
    earlier = np.zeros(stage.size)
    values = bellman(earlier)
    goal = _ROUGH * (bellman.most - bellman.least)
    for count in range(1, _MOST_ROUNDS + 1):
        choice = bellman.choice.copy()
        evaluated = _evaluate.compiled(bellman.chosen_rows, discount, goal, values)
        bellman.moved(values - earlier)
        earlier = values
        improved = bellman(values)
        # MacQueen's bounds, about the middle of which the values are now moved.
        span = bellman.most - bellman.least
        error = span / (2 - 2 * discount)
        centred = values + (bellman.most + bellman.least) / (2 - 2 * discount)
        sizes = np.abs(centred)
        noise = tolerances.ROUNDING * float(sizes.max())
        enough = max((1 - discount) * tolerances.ITERATION * float(sizes.min()), noise)
        if span <= enough or not (evaluated and settings.remaining):
            return Optimum(centred, bellman.choice, count, span <= enough, error=error + noise / (1 - discount))

        changed = np.count_nonzero(bellman.choice != choice) / stage.size
        goal = max(min(_ROUGH, changed) * span, enough / 4)
        values = improved
    return Optimum(values, bellman.choice, _MOST_ROUNDS, converged=False)


@Kernel
def _evaluate(rows: ChosenRows, discount: float, goal: float, values: Floats) -> bool:
    """Sweep the `values` of a choice until their residuals are within `goal`. Returns whether they came within it."""
    starts, ends, indices, chances, reward = rows
    size = len(values)
    upward = 0.0
    for s in range(0, size, 1 + size // 500):
        for k in range(starts[s], ends[s]):
            upward += chances[k] * np.sign(np.int64(indices[k]) - s)
    # A sweep runs against the flow, so that most of what a state needs is already new.
    start, step = (size - 1, -1) if upward > 0 else (0, 1)

    # A state is `held` for some steps by its self-loop. If every value is too low by 1, a sweep raises each by its
    # `response`.
    held = np.empty(size)
    response = np.zeros(size)
    for i in range(size):
        place = np.uint32(start + step * i)
        staying = ahead = 0.0
        for k in range(starts[place], ends[place]):
            staying += chances[k] * (indices[k] == place)
            ahead += chances[k] * response[indices[k]]
        held[place] = 1 / (1 - discount * staying)
        response[place] = (1 - discount + discount * ahead) * held[place]
    total_response = response.sum()

    change = np.empty(size)
    for _ in range(_MOST_SWEEPS):
        total_change = 0.0
        for i in range(size):
            place = np.uint32(start + step * i)
            ahead = 0.0
            for k in range(starts[place], ends[place]):
                ahead += chances[k] * values[indices[k]]
            change[place] = (reward[place] - values[place] + discount * ahead) * held[place]
            total_change += change[place]
            values[place] += change[place]
        shortfall = total_change / total_response
        unsettled = 0
        for s in range(size):
            values[s] += shortfall * (1 - response[s])
            unsettled += not abs(change[s] - shortfall * response[s]) <= goal * held[s]
        if not unsettled:
            return True
    return False

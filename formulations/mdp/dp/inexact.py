"""Policy iteration for large discounted MDPs, which evaluates each policy only as well as is needed.

While many states still change their action, a rough evaluation serves as well as an exact one. It is by Gauss-Seidel
sweeps, after each of which the values' common level is corrected. That spares the slow convergence of the level,
which is what makes a discount near 1 hard.
"""

import numpy as np

from formulations import tolerances
from formulations.mdp.compiling import Kernel
from formulations.mdp.dp.bellman import Bellman, tie_tolerance
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers
from solvers.settings import Settings

# An evaluation shrinks the residual by this factor, or by the share of states that changed if that is less.
_ROUGH = 0.1
# A chain that needs more sweeps than this is a narrow one, which is better solved by blocks.
_MOST_SWEEPS = 300
_MOST_ROUNDS = 100


def solve(stage: Stage, discount: float, settings: Settings, guess: Integers | None = None) -> Optimum:
    """It gives up, as not converged, on a chain that mixes slowly."""
    bellman = Bellman(stage, discount, tie_tolerance(discount))
    rows = stage.transition
    arrays = rows.indptr.view(np.uint32), rows.indices.view(np.uint32), rows.data, stage.reward
    choice = stage.argmax(stage.reward) if guess is None else guess.astype(np.int64)
    values = stage.reward[choice]
    goal = _ROUGH * float(np.ptp(values))
    earlier = values
    for count in range(1, _MOST_ROUNDS + 1):
        evaluated = _evaluate.compiled(choice, *arrays, discount, goal, values)
        if count > 1:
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
        choice = bellman.choice.copy()
        values = improved
    return Optimum(values, choice, _MOST_ROUNDS, converged=False)


@Kernel
def _evaluate(
    choice: Integers,
    indptr: Integers,
    indices: Integers,
    chances: Floats,
    reward: Floats,
    discount: float,
    goal: float,
    values: Floats,
) -> bool:
    """Sweep the `values` of a choice until they change by no more than `goal`. Returns whether they did."""
    size = len(choice)
    entries = 0
    upward = 0.0
    for s in range(size):
        entries += indptr[choice[s] + 1] - indptr[choice[s]]
    for s in range(0, size, 1 + size // 500):
        for k in range(indptr[choice[s]], indptr[choice[s] + 1]):
            upward += chances[k] * np.sign(np.int64(indices[k]) - s)
    # A sweep runs against the flow, so that most of what a state needs is already new.
    start, step = (size - 1, -1) if upward > 0 else (0, 1)

    # The choice's rows, side by side in the order of the sweep, with each self-loop solved for. If every value is
    # too low by 1, a sweep raises each by its `response`.
    ends = np.empty(size, dtype=np.uint32)
    targets = np.empty(entries, dtype=np.uint32)
    weights = np.empty(entries)
    earned = np.empty(size)
    response = np.zeros(size)
    count = np.uint32(0)
    for i in range(size):
        s = start + step * i
        pair = choice[s]
        staying = 0.0
        for k in range(indptr[pair], indptr[pair + 1]):
            staying += chances[k] * (indices[k] == s)
        held = 1 / (1 - discount * staying)
        rise = (1 - discount) * held
        for k in range(indptr[pair], indptr[pair + 1]):
            targets[count] = indices[k]
            weights[count] = discount * held * chances[k]
            rise += weights[count] * response[indices[k]]
            count += np.uint32(indices[k] != s)
        ends[i] = count
        earned[i] = reward[pair] * held
        response[s] = rise
    total_response = response.sum()

    change = np.empty(size)
    for _ in range(_MOST_SWEEPS):
        total_change = 0.0
        begin = np.uint32(0)
        for i in range(size):
            place = np.uint32(start + step * i)
            value = earned[i]
            for k in range(begin, ends[i]):
                value += weights[k] * values[targets[k]]
            begin = ends[i]
            change[place] = value - values[place]
            total_change += value - values[place]
            values[place] = value
        shortfall = total_change / total_response
        unsettled = 0
        for s in range(size):
            values[s] += shortfall * (1 - response[s])
            unsettled += not abs(change[s] - shortfall * response[s]) <= goal
        if not unsettled:
            return True
    return False

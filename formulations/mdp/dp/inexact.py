"""Policy iteration for large discounted MDPs, which evaluates each policy only as well as is needed.

While many states still change their action, a rough evaluation serves as well as an exact one. Only the
differences between values matter until the end, when MacQueen's bounds supply the common level. That spares
the slow convergence of the level, which is what makes a discount near 1 hard.
"""

from collections.abc import Iterator

import numpy as np

from formulations import tolerances
from formulations.mdp.dp.bellman import Bellman
from formulations.mdp.dp.greedy import tie_tolerance
from formulations.mdp.dp.linear_system import fixed_point
from formulations.mdp.dp.sparse_products import Product
from formulations.mdp.dp.value_iteration import Sweep, precision
from formulations.mdp.process import Process
from solvers.program import Floats, Integers, dot

# An evaluation shrinks the residual by this factor, or by the share of states that changed if that is less.
_ROUGH = 0.3
# Plain steps are the cheapest while each shrinks the residual by at least this. Beyond it, Krylov steps are.
_FAST_MIXING = 0.6
_STEPS_PER_LOOK = 3
# A chain on which this many Krylov steps are not enough is a narrow one, which factorises cheaply.
_MOST_KRYLOV_STEPS = 100


def rounds(process: Process, choice: Integers | None = None) -> Iterator[Sweep]:
    stage = process.stacked
    discount = process.discount
    choice = stage.argmax(stage.reward) if choice is None else choice
    bellman = Bellman(stage, discount, tie_tolerance(process), choice, may_end=False)
    values = stage.reward[choice]
    goal = _ROUGH * float(np.ptp(values))
    evaluator = _Evaluator(discount)
    while True:
        reward = stage.reward[choice]
        rough = evaluator.run(bellman.chains.of(choice), reward, values - values.mean(), goal)
        values = fixed_point(stage.successors(choice), reward, discount) if rough is None else rough
        sweep = Sweep.discounted(values, bellman(values), discount, bellman.choice)
        yield sweep
        changed = np.count_nonzero(bellman.choice != choice) / len(choice)
        choice = bellman.choice
        # The bound is the residual's span times discount / (2 - 2 discount).
        final = (1 - discount) * precision(process, sweep.values)
        goal = min(_ROUGH, changed) * (1 - discount) * sweep.bound
        # With no change this may be the last policy, and ties are told apart more finely than values.
        values = sweep.iterate
        goal = max(goal, final / 10, tolerances.ROUNDING * np.abs(sweep.iterate).max())


class _Evaluator:
    """Finds a policy's values up to a constant, and remembers whether its chains mix slowly."""

    def __init__(self, discount: float) -> None:
        self._discount = discount
        self._slow = False

    def run(self, chain: Product, reward: Floats, values: Floats, goal: float) -> Floats | None:
        """Values whose residual has a span within `goal`, or None if that is out of reach."""
        span = np.inf
        while not self._slow:
            for _ in range(_STEPS_PER_LOOK):
                before = values
                values = chain(self._discount * values)
                values += reward
            span, earlier = np.ptp(values - before), span
            if span <= goal:
                return values
            self._slow = bool(span > _FAST_MIXING**_STEPS_PER_LOOK * earlier)
        return self._krylov(chain, reward, values, goal)

    def _krylov(self, chain: Product, reward: Floats, values: Floats, goal: float) -> Floats | None:
        """BiCGSTAB, on vectors of mean zero, which leaves out the slow eigenvalue.

        SciPy's stops on the residual's length, where its span is what matters.
        """

        def apply(vector: Floats) -> Floats:
            image = chain(vector)
            image *= -self._discount
            image += vector
            image -= image.mean()
            return image

        values, residual = values.copy(), reward - reward.mean() - apply(values)
        shadow, direction = residual.copy(), residual.copy()
        rho = np.float64(dot(shadow, residual))
        with np.errstate(all="ignore"):  # a breakdown gives NaN, which never meets the goal
            for _ in range(_MOST_KRYLOV_STEPS):
                if np.ptp(residual) <= goal:
                    return values
                image = apply(direction)
                alpha = rho / dot(shadow, image)
                residual -= alpha * image
                values += alpha * direction
                if np.ptp(residual) <= goal:
                    return values
                smoothed = apply(residual)
                omega = np.divide(dot(smoothed, residual), dot(smoothed, smoothed))
                values += omega * residual
                residual -= omega * smoothed
                rho, before = np.float64(dot(shadow, residual)), rho
                direction -= omega * image
                direction *= rho / before * alpha / omega
                direction += residual
        return None

"""Actions that take different times (a semi-Markov process), as an ordinary MDP with the same answer.

Write t for a pair's mean time until the next decision, and u for the shortest such time.

- Discounted: what follows a pair is worth discount ** t. The MDP's discount is discount ** u, and each row of
  probabilities is scaled by the rest, as if the process might end there.
- Average (Schweitzer): every amount is divided by t, and a pair makes its move with probability u / t, or else stays.
  An occupancy is then a share of time, and the gain is per unit of time.
"""

from dataclasses import replace

from scipy import sparse

from formulations.mdp.process import Criterion, Process, Timing
from formulations.mdp.stage import compact
from solvers.program import Floats


def with_durations(process: Process, duration: Floats, unit: str) -> Process:
    stage = process.stacked
    shortest = float(duration.min())
    timing = Timing(stage, duration, process.discount, unit)
    if process.criterion == Criterion.DISCOUNTED:
        stage = stage.going_on(process.discount ** (duration - shortest))
        return replace(process, stages=(stage,), discount=process.discount**shortest, timing=timing)

    moving = shortest / duration
    transition = sparse.diags_array(moving) @ stage.successors() + sparse.diags_array(1 - moving) @ stage.membership()
    rates = {name: amounts / duration for name, amounts in stage.quantities.items()}
    stage = replace(stage, reward=stage.reward / duration, transition=compact(transition), move=None, quantities=rates)
    return replace(process, stages=(stage,), timing=timing)


def by_decision(process: Process, policy: Floats) -> Floats:
    """The chance of drawing each action. A policy of the equivalent MDP may give its share of the state's time."""
    return _reweighted(process, policy, -1)


def by_time(process: Process, chances: Floats) -> Floats:
    """The equivalent MDP's policy, for these chances of drawing each action."""
    return _reweighted(process, chances, 1)


def _reweighted(process: Process, policy: Floats, power: int) -> Floats:
    if process.rate_times is None:
        return policy
    stage = process.stacked
    weights = policy * process.rate_times**power
    return weights / stage.total(weights)[stage.state]

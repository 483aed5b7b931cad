"""Run a policy many times, to see how far single runs spread."""

import pandas as pd

from formulations.mdp.dp import simulation
from optmodels.core.result import Result
from optmodels.core.simulation import Simulation
from optmodels.core.sizing import require_memory
from optmodels.evaluation import Evaluation
from optmodels.markov import describing
from optmodels.models.fleet import Fleet
from optmodels.models.fleet.simulation import FleetSimulation
from solvers.errors import InputError

__all__ = ["FleetSimulation", "Simulation", "simulate"]

_BYTES_PER_SAMPLE = 100


def simulate(
    result: Result | Evaluation,
    runs: int = 10_000,
    *,
    seed: int = 0,
    steps: int | None = None,
    confidence: float = 0.95,
) -> Simulation:
    """Run a result's policy from the start distribution. The same seed gives the same runs.

    A run pays the amounts of each outcome that it draws. A fleet is run in whole units, within its limits.
    """
    if (plan := result.plan) is None:
        reason = "it is not of an MDP" if result.objective is not None else f"its status is {result.status}"
        raise InputError(f"This result has no policy to simulate: {reason}.")
    if runs < 2 or seed < 0 or (steps is not None and steps < 1) or not 0 < confidence < 1:
        raise InputError("Give at least 2 runs and 1 step, a seed of 0 or more, and a confidence between 0 and 1.")
    if isinstance(result.problem, Fleet):
        if not isinstance(result, Result):
            raise InputError("A fleet is simulated at the prices of its own optimum. Simulate the result of `solve`.")
        return result.problem.experiment(result).simulate(runs, seed, confidence)
    names = plan.process.quantity_names
    require_memory(f"{runs:,} runs", _BYTES_PER_SAMPLE * runs * len(names), "runs")
    samples = pd.DataFrame(simulation.simulate(plan.process, plan.policy, runs, seed, steps), columns=names)
    return Simulation(samples, describing.measure(plan.process), seed, confidence)

"""Seeded families of synthetic problems, which scale to any size."""

import math

import numpy as np
from scipy import sparse

from formulations.tolerances import WHOLE
from optmodels.core.problem import Problem
from optmodels.core.sizing import require_memory
from optmodels.loading import example
from optmodels.models.mdp.problem import MDP
from optmodels.studies import bridges
from solvers.errors import InputError, require_choice

FAMILIES = ("bridges", "machine-fleet", "random-sparse", "spare-parts")
_ACTIONS = 5
_SUCCESSORS = 8
_MOST_LEVELS = 10
_BYTES_PER_STATE = 4_000
_BYTES_PER_TYPE = 50_000
_BRIDGES_PER_TYPE = 10


def family(name: str, size: int, *, seed: int = 0, discount: float = 0.95) -> Problem:
    """`size` is about the number of states.

    For `spare-parts` it is the horizon, and the rest is the paper's. For `bridges` it is the number of types.
    """
    require_choice("family", name, FAMILIES)
    if not isinstance(size, int | np.integer) or size < 1 or seed < 0:
        raise InputError(f"The size is {size!r} and the seed {seed}; give whole numbers, from 1 and from 0.")
    if name == "spare-parts":
        return example(name, horizon=size)
    if name == "bridges":
        require_memory(f"{size:,} types", _BYTES_PER_TYPE * size, "the family's size")
        return bridges.stock(size, _BRIDGES_PER_TYPE * size, np.random.default_rng(seed), discount)
    require_memory(f"{size:,} states", _BYTES_PER_STATE * size, "the family's size")
    build = _machine_fleet if name == "machine-fleet" else _random_sparse
    return build(size, np.random.default_rng(seed), discount)


def _random_sparse(states: int, random: np.random.Generator, discount: float) -> MDP:
    """Every action leads to a few states drawn at random. It mixes fast, and its LU factors fill in."""
    pairs = states * _ACTIONS
    chances = random.dirichlet(np.ones(_SUCCESSORS), pairs).ravel()
    entries = chances, random.integers(states, size=pairs * _SUCCESSORS), _SUCCESSORS * np.arange(pairs + 1)
    state, action = np.divmod(np.arange(pairs), _ACTIONS)
    return MDP.from_pairs(
        random.random(pairs), sparse.csr_array(entries, (pairs, states)), state, action, discount=discount
    )


def _machine_fleet(size: int, random: np.random.Generator, discount: float) -> MDP:
    """Machines that wear one level at a time, and one crew that can overhaul one of them in a period."""
    machines = max(1, math.ceil(math.log(size, _MOST_LEVELS) - WHOLE))
    levels = max(2, round(size ** (1 / machines)))
    strides = levels ** np.arange(machines)
    wear = np.arange(levels**machines)[:, None] // strides % levels
    rates, losses, fees = (random.uniform(low, high, machines) for low, high in ((0.3, 0.9), (5, 15), (10, 30)))

    # In a period, at most one machine wears.
    chances = (wear < levels - 1) * rates / machines
    targets = np.arange(len(wear))[:, None] + np.append(0, strides) * np.column_stack(
        [wear[:, 0] * 0, wear < levels - 1]
    )
    entries = np.column_stack([1 - chances.sum(axis=1), chances]).ravel(), targets.ravel()
    drift = sparse.csr_array((*entries, (machines + 1) * np.arange(len(wear) + 1)), (len(wear), len(wear)))

    state, action = np.nonzero(np.column_stack([wear[:, 0] >= 0, wear > 0]))
    after = state - (action > 0) * wear[state, action - 1] * strides[action - 1]
    cost = ((wear / (levels - 1)) ** 2 @ losses)[after] + np.append(0, fees)[action]
    names = ["wait", *(f"overhaul {machine + 1}" for machine in range(machines))]
    quantities = {"overhauls": action > 0}
    return MDP.from_pairs(
        cost, drift[after], state, action, actions=names, quantities=quantities, minimise=True, discount=discount
    )

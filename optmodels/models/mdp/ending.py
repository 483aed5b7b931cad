"""The key `ends`: transitions on which the process stops. Whatever a pair's row lacks of 1 is its chance of that."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from formulations.mdp.stage import Stage
from optmodels.markov.dynamics import ENDED, Dynamics
from optmodels.tolerances import RARE_ENDING
from solvers.errors import InputError
from solvers.program import Floats


def on_pairs(dynamics: Dynamics, ends: str, name: str) -> Dynamics:
    """Where there are no rows, `ends` names a quantity that is 1 for the pairs that end the process, and else 0."""

    def ended(stage: Stage) -> Stage:
        quantities = dict(stage.quantities)
        flags = quantities.pop(name)
        if not np.isin(flags, (0, 1)).all():
            raise InputError(
                f"ends: '{name}' must be 0 or 1 for each pair. For single rows, give `ends` with the table."
            )
        return replace(stage.going_on(1 - flags), quantities=quantities)

    return replace(dynamics, stages=tuple(map(ended, dynamics.stages)), ended_by=ends)


def with_rare_endings_kept(stage: Stage, chances: Floats) -> Stage:
    """A tiny chance has too few digits as 1 less the others. It then leads to a state of its own, which ends."""
    if not ((chances > 0) & (chances < RARE_ENDING)).any():
        return stage
    names = stage.states.names
    added = pd.MultiIndex.from_tuples([(ENDED,) * len(names)]) if len(names) > 1 else pd.Index([ENDED])
    rows = sparse.hstack([stage.transition, chances[:, np.newaxis]])
    return Stage.of(
        stage.states.append(added).set_names(names),
        stage.actions,
        np.append(stage.state, stage.size),
        np.append(stage.action, 0),
        np.append(stage.reward, 0.0),
        sparse.vstack([rows, sparse.csr_array((1, stage.size + 1))]),
        quantities={name: np.append(amounts, 0.0) for name, amounts in stage.quantities.items()},
    )

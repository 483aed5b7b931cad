"""An MDP as the table that `long_table` reads."""

import numpy as np
import pandas as pd
from scipy import sparse

from formulations.mdp.stage import Stage, compact
from optmodels.markov.dynamics import Dynamics
from optmodels.models.mdp.state_columns import AMOUNT, NEXT, needs_prefix
from solvers.errors import InputError


def frame(dynamics: Dynamics) -> pd.DataFrame:
    following = [*(stage.states for stage in dynamics.stages[1:]), dynamics.ends]
    parts = [_rows(dynamics, *pair) for pair in zip(dynamics.stages, following, strict=True)]
    for epoch, part in enumerate(parts if dynamics.by_epoch else [], start=1):
        part.insert(0, "epoch", epoch)
    return pd.concat(parts, ignore_index=True)


def _rows(dynamics: Dynamics, stage: Stage, following: pd.Index) -> pd.DataFrame:
    chances = stage.successors()
    if dynamics.ended_by:
        chances = sparse.hstack([chances, stage.ending[:, np.newaxis]])
    entries = compact(chances).tocoo()
    pair, target = entries.coords
    ends = target == len(following)

    names = stage.states.names
    columns = {name: stage.states.get_level_values(name)[stage.state[pair]] for name in names}
    columns["action"] = pd.Index(stage.actions, tupleize_cols=False)[stage.action[pair]]
    for name in names:
        if NEXT + name in names:
            raise InputError(f"A table needs the column '{NEXT + name}' for the next {name}. Rename that variable.")
        onward = following.get_level_values(name)[np.where(ends, 0, target)]
        columns[NEXT + name] = onward.astype(object).where(~ends, None) if ends.any() else onward
    columns["probability"] = entries.data
    objective = "reward" if dynamics.sign > 0 else "cost"
    for name, amounts in {objective: dynamics.sign * stage.reward + 0.0, **stage.quantities}.items():
        columns[AMOUNT + name if needs_prefix(name, names) else name] = amounts[pair]
    if dynamics.ended_by:
        columns[dynamics.ended_by] = ends
    return pd.DataFrame(columns)

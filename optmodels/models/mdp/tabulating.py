"""An MDP as the table that `long_table` reads."""

import numpy as np
import pandas as pd

from formulations.mdp.outcomes import ENDS, Lotteries, Outcomes
from formulations.mdp.stage import Stage
from formulations.tolerances import ENDING
from optmodels.markov.dynamics import Dynamics
from optmodels.models.mdp.state_columns import AMOUNT, NEXT, needs_prefix
from solvers.errors import InputError
from solvers.program import Floats, Integers


def frame(dynamics: Dynamics) -> pd.DataFrame:
    following = [*(stage.states for stage in dynamics.stages[1:]), dynamics.ends]
    outcomes = dynamics.outcomes or [None] * len(following)
    parts = [_rows(dynamics, *own) for own in zip(dynamics.stages, outcomes, following, strict=True)]
    for epoch, part in enumerate(parts if dynamics.by_epoch else [], start=1):
        part.insert(0, "epoch", epoch)
    return pd.concat(parts, ignore_index=True)


def _rows(dynamics: Dynamics, stage: Stage, varying: Outcomes | None, following: pd.Index) -> pd.DataFrame:
    objective = "reward" if dynamics.sign > 0 else "cost"
    means = {objective: dynamics.sign * stage.reward + 0.0, **stage.quantities}
    pair, target, chance, excess = _outcomes(stage, varying, list(means), may_end=bool(dynamics.ended_by))
    ends = target == ENDS

    names = stage.states.names
    columns = {name: stage.states.get_level_values(name)[stage.state[pair]] for name in names}
    columns["action"] = pd.Index(stage.actions, tupleize_cols=False)[stage.action[pair]]
    for name in names:
        if NEXT + name in names:
            raise InputError(f"A table needs the column '{NEXT + name}' for the next {name}. Rename that variable.")
        onward = following.get_level_values(name)[np.where(ends, 0, target)]
        columns[NEXT + name] = onward.astype(object).where(~ends, None) if ends.any() else onward
    columns["probability"] = chance
    for (name, amounts), own in zip(means.items(), excess.T, strict=True):
        columns[AMOUNT + name if needs_prefix(name, names) else name] = (
            amounts[pair] + own if own.any() else amounts[pair]
        )
    if dynamics.ended_by:
        columns[dynamics.ended_by] = ends
    return pd.DataFrame(columns)


def _outcomes(
    stage: Stage, varying: Outcomes | None, names: list[str], *, may_end: bool
) -> tuple[Integers, Integers, Floats, Floats]:
    """Each row's pair, next state, chance and excess amounts. What a pair's chances lack of 1 is a row that ends."""
    own = Lotteries.of(stage, varying, names)
    listed = own.chances.tocoo()
    lacking = 1 - own.chances.sum(axis=1)
    ending = np.flatnonzero(may_end & (lacking > ENDING))
    pair = np.append(listed.row, ending)
    order = np.argsort(pair, kind="stable")
    target = np.append(own.next_state, np.full(len(ending), ENDS))
    excess = np.pad(own.excess, ((0, len(ending)), (0, 0)))
    return pair[order], target[order], np.append(listed.data, lacking[ending])[order], excess[order]

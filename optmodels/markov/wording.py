"""What a policy does, in words."""

import re

import numpy as np

from formulations.mdp.process import Criterion, Process
from optmodels.core.policy import EvaluatedPolicy
from optmodels.reports.blocks import cell, counted

_LISTED_STATES = 8
_TIME_UNIT = re.compile(r"(?<![a-z])(second|minute|hour|shift|day|week|month|quarter|year|period)s?(?![a-z])")


def time_unit(name: str) -> str:
    """The unit in the name of a quantity of time: `days` and `repair_days` are in days."""
    found = _TIME_UNIT.search(name.casefold())
    return found[1] if found else "unit of time"


def visits(process: Process) -> str:
    """What a state's share of the occupancy means."""
    if process.finite:
        return "chance"
    return "share of time" if process.criterion == Criterion.AVERAGE else "share of visits"


def percentage(share: float) -> str:
    if share == 0:
        return "not reached"
    return "under 0.1%" if share < 0.001 else f"{share:.1%}"


def action(plan: EvaluatedPolicy, state: int) -> str:
    """What is done in a state: `repair`, or `run 63.2% / repair 36.8%`."""
    if state not in plan.mixtures:
        return cell(plan.process.actions[plan.actions[state]])
    return " / ".join(f"{cell(name)} {100 * share:.4g}%" for name, share in plan.mixtures[state].items())


def first_action(plan: EvaluatedPolicy) -> str:
    return action(plan, plan.start_state)


def summary(plan: EvaluatedPolicy) -> str:
    """The first epoch's policy in a line: state by state if there are few, else as counts."""
    stage = plan.process.stages[0]
    if stage.size <= _LISTED_STATES:
        choices = (" or ".join(map(cell, plan.lottery(state))) for state in range(stage.size))
        return "; ".join(f"{cell(label)}: {words}" for label, words in zip(stage.states, choices, strict=True))
    counts = np.bincount(plan.actions[: stage.size])
    listed = min(_LISTED_STATES, np.count_nonzero(counts))
    commonest = np.sort(np.argsort(-counts, kind="stable")[:listed])
    return "; ".join(f"{cell(stage.actions[a])} in {counted(int(counts[a]), 'state')}" for a in commonest)

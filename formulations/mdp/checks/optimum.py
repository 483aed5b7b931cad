"""Check values and a choice at every state, against bounds that are proved from the MDP alone."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from formulations import tolerances
from formulations.check import Check, timed
from formulations.mdp.checks import finite, stationary
from formulations.mdp.checks.causes import numerical_cause
from formulations.mdp.checks.proof import Proof, relative
from formulations.mdp.process import Criterion, Process
from solvers.program import Floats

log = logging.getLogger("optmodels")

_METHOD_NAMES = {Criterion.FINITE: "backward induction", Criterion.AVERAGE: "relative value iteration"}
_NOT_COVERED = "Which totals are infinite was read from the graph of transitions, and is not part of this check."


def method_name(process: Process) -> str:
    """What value iteration is called under the process's criterion."""
    return _METHOD_NAMES.get(process.criterion, "value iteration")


@timed
def check(process: Process, values: Floats, proof: Proof) -> Check:
    """Whether the `values` are the optimal ones, and the proof's choice earns them."""
    method = method_name(process)
    log.info("Checking by %s", method)
    error, state = 0.0, 0
    for epoch, above, below in bounds(process, proof):
        states = process.spans[epoch][1]
        if values is proof.values and isinstance(above, float) and isinstance(below, float):
            # One bound for every state is worst at the smallest value.
            smallest = values[states].min() if values[states.start] > 0 else -values[states].max()
            share = max(above, below) / max(smallest, tolerances.VANISHING)
            if share <= tolerances.CHECK:
                error = max(error, share)
                continue
        off = 0.0 if values is proof.values else values[states] - proof.values[states]
        shares = relative(process, proof, np.maximum(above - off, below + off), epoch)
        worst = int(np.argmax(shares))
        if not shares[worst] <= error:
            error, state = float(np.nan_to_num(shares[worst], nan=1.0, posinf=1.0)), states.start + worst

    outcome = Check.of(method, min(error, 1.0))
    if outcome.passed:
        return outcome if process.infinite is None else replace(outcome, detail=_NOT_COVERED)
    answer, expected = (process.reward_sign * numbers[state] for numbers in (values, proof.middle))
    if abs(answer - expected) > tolerances.CHECK / 2 * abs(expected):
        cause = f"At {process.state_name(state)} the answer is {answer:.10g}, but {method} gives {expected:.10g}."
    else:
        cause = (
            f"At {process.state_name(state)}, {method} cannot confirm the value {answer:.10g}, which may be far out."
        )
    return replace(outcome, detail=f"{cause} {numerical_cause(process)}".strip())


def bounds(process: Process, proof: Proof) -> Iterator[tuple[int, Floats | float, Floats | float]]:
    """For each epoch, the first coming last: how far above and below the proof's values the truth can lie."""
    if process.finite:
        return ((epoch, errors, errors) for epoch, errors in finite.errors_by_epoch(process, proof))
    return iter([(0, *stationary.bounds(process, proof))])
